import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import nbkin
from nbkin.methods.counts import _direct
from tests.known_chains import TWO_WELLS, walk

RUNS = st.lists(
    st.lists(st.sampled_from([-1, 0, 3, 3, 3, 10**9]), min_size=1, max_size=40),
    min_size=1,
    max_size=4,
)


def pairs(run, lag, step=1):
    return [(a, b) for a, b in list(zip(run, run[lag:], strict=False))[::step] if -1 not in (a, b)]


def slow_inefficiency(runs, lag, start):
    """Noé's definitions, word for word; the damping 1 - t/N is the share of pairs at distance t."""
    sequences = [np.array([b for a, b in pairs(run, lag) if a == start]) for run in runs]
    targets = np.concatenate(sequences)
    effective = 0
    for target in np.unique(targets):
        mean, time = np.mean(targets == target), 0.5
        for t in range(1, max(map(len, sequences)) if mean < 1 else 0):
            products = np.concatenate([(y[:-t] == target) * (y[t:] == target) for y in sequences])
            correlation = (products.mean() - mean**2) / (mean - mean**2)
            if correlation <= 1e-10:
                break
            time += correlation * len(products) / len(targets)
        effective += np.sum(targets == target) / (2 * time)
    return effective / len(targets) if len(targets) else 1


@settings(derandomize=True, deadline=None, max_examples=60)
@given(RUNS, st.integers(1, 5))
def test_every_mode_against_plain_loops(runs, lag):
    runs = [*runs, [0] * 6]
    for mode, step, factor in (("sliding", 1, 1), ("sample", lag, 1), ("scaled", 1, lag)):
        table = nbkin.count_matrix(runs, lag, counts=mode)
        seen = [pair for run in runs for pair in pairs(run, lag, step)]
        expected = [[seen.count((a, b)) / factor for b in table.columns] for a in table.index]
        np.testing.assert_allclose(table, expected)
    found = nbkin.effective_counts(runs, lag)
    np.testing.assert_allclose(
        found.inefficiency, [slow_inefficiency(runs, lag, a) for a in found.labels]
    )


@pytest.mark.parametrize(
    ("odd_one", "dtype"),
    [(9, np.int32), (-1, np.int32), (-7, np.int32), (2**30, np.int32), (-128, np.int8)],
)
@pytest.mark.parametrize("lag", [3, 100_000])
def test_long_runs_with_one_odd_label(monkeypatch, odd_one, dtype, lag):
    monkeypatch.setattr(_direct, "_TASK_WINDOWS", 50_000)
    runs = np.random.default_rng(0).choice([0, 2, 3], (2, 2**17)).astype(dtype)
    # At the longer lag, no window starts or ends on this frame.
    runs[1, 2**16] = odd_one
    labels = sorted({0, 2, 3, odd_one} - {-1})
    expected = [
        [np.sum((runs[:, :-lag] == a) & (runs[:, lag:] == b)) for b in labels] for a in labels
    ]
    table = nbkin.count_matrix(list(runs), lag)
    assert table.index.tolist() == table.columns.tolist() == labels
    np.testing.assert_array_equal(table, expected)


@pytest.mark.parametrize("lag", [1, 7, 13])
@pytest.mark.parametrize(("mode", "suffix"), [("sliding", "sliding"), ("sample", "lag")])
def test_deeptimes_counts(shared_data, lag, mode, suffix):
    labels = np.loadtxt(shared_data / "counts/dtraj.dat", dtype=int)
    expected = np.loadtxt(shared_data / f"counts/C_{lag}_{suffix}.dat")
    np.testing.assert_array_equal(nbkin.count_matrix(labels, lag, counts=mode), expected)


@pytest.mark.parametrize(("mode", "step"), [("sliding", 1), ("sample", 7)])
def test_counts_across_chunks(mode, step):
    runs = [np.random.default_rng(n).integers(0, 3, n) for n in (700_001, 5, 300_000)]
    keys = np.concatenate([(3 * run[:-7] + run[7:])[::step] for run in runs])
    np.testing.assert_array_equal(
        nbkin.count_matrix(runs, 7, counts=mode), np.bincount(keys).reshape(3, 3)
    )


def test_noes_ten_step_example():
    steps = [1, 0, 0, 0, 0, 1, 1, 1, 0, 0]
    model = nbkin.msm(steps, lag=1, counts="effective", errors="none")
    np.testing.assert_allclose(model.transition_matrix, [[0.8, 0.2], [0.5, 0.5]])
    # By hand: only the signal (0, 1, 1, 0) is correlated, with A(1) = 1/3 and so Δ = 3/4.
    np.testing.assert_allclose(model.inefficiency, [1, (2 + 2 / 1.5) / 4])
    np.testing.assert_allclose(nbkin.effective_counts(steps), model.count_matrix)


def test_long_correlations_take_the_fourier_path():
    runs = [
        np.repeat(run, 150)[:length]
        for run, length in zip(walk(TWO_WELLS, 60, 0, 3), (9000, 4000, 700), strict=True)
    ]
    found = nbkin.effective_counts(runs, 300)
    assert found.inefficiency.min() < 0.01
    np.testing.assert_allclose(
        found.inefficiency,
        [slow_inefficiency([r.tolist() for r in runs], 300, a) for a in found.labels],
    )


def test_inefficiency_of_an_autoregressive_series():
    size, rho = 400_000, 0.9
    noise = np.random.default_rng(0).normal(size=size)
    series = np.column_stack([lfilter([1], [1, -rho], noise) + 1e6, noise, np.ones(size)])
    # A sum over M lags has a relative variance of 4 M / N (Madras and Sokal); M stays below 150.
    expected = [(1 - rho) / (1 + rho), 1, 1]
    np.testing.assert_allclose(
        nbkin.statistical_inefficiency(series), expected, rtol=3 * np.sqrt(600 / size)
    )


def test_counts_among_more_pairs_than_frames():
    labels = np.random.default_rng(0).integers(0, 900, 3000).repeat(3)
    table = nbkin.count_matrix(labels, 2)
    expected = np.zeros((900, 900))
    np.add.at(expected, (labels[:-2], labels[2:]), 1)
    np.testing.assert_array_equal(table, expected[np.ix_(table.index, table.index)])


def test_a_column_can_be_chosen():
    labels = np.tile([0, 0, 0, 1, 1], 20)
    table = np.column_stack([np.linspace(0, 1, 100), labels])
    assert nbkin.count_matrix(table, columns=1).to_numpy().tolist() == [[40, 20], [19, 20]]
    assert nbkin.statistical_inefficiency(table, columns=1) == nbkin.statistical_inefficiency(
        labels
    )
    found = nbkin.effective_counts(table, "4 ps", columns=1, dt="2 ps")
    assert repr(nbkin.effective_counts(table, **found.settings)) == repr(found)
