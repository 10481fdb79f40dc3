import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import nbkin
from nbkin import InputError, fingerprint
from nbkin.methods.fingerprint import _lag
from nbkin.methods.fingerprint._bits import Bits


def chains(forming, breaking, frames, contacts, seed):
    rng = np.random.default_rng(seed)
    out = np.empty((frames, contacts), dtype=bool)
    state = rng.random(contacts) < forming / (forming + breaking)
    for t in range(frames):
        out[t] = state = state ^ (rng.random(contacts) < np.where(state, breaking, forming))
    return out


def with_counts(c00, c01, c10, c11):
    """Replicas of two frames, one for each count."""
    return np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [c00, c01, c10, c11], axis=0)[:, :, None]


def ends(estimate):
    return np.array([estimate.value, estimate.low, estimate.high]).squeeze()


def within(share, expected, trials):
    return abs(share - expected) < 3.5 * np.sqrt(expected * (1 - expected) / trials)


def test_reference_counts_give_the_reference_posterior():
    series = np.array([0] * 889 + [1] * 90 + [0, 1] * 11)
    result = fingerprint(series, lag=1)
    assert result.counts[0].tolist() == [[888, 12], [11, 89]]
    assert ends(result.probability) == pytest.approx([0.1079, 0.0512, 0.2152], abs=6e-5)
    assert ends(result.lifetime) == pytest.approx([9.31, 5.62, 17.61], abs=6e-3)
    assert ends(result.lifetime_broken) == pytest.approx(
        1 / stats.beta(12, 888).ppf([0.5, 0.975, 0.025]), rel=1e-3
    )
    assert result.events[0] == 23


@pytest.mark.parametrize(
    "counts", [(5, 1, 1, 5), (900, 300, 1, 4000), (2, 40, 40, 1), (500, 0, 0, 0), (50, 1, 0, 49)]
)
def test_probability_matches_direct_integration_of_equation_2(counts):
    c00, c01, c10, c11 = np.array(counts) + 0.5 * (0 in counts)
    u = (np.arange(20_000) + 0.5) / 20_000
    forming, breaking = stats.beta(c01, c00), stats.beta(c10, c11).ppf(u)
    result = fingerprint(with_counts(*counts), lag=1, widen=False, level=0.9)
    for x, expected in zip(ends(result.probability), [0.5, 0.05, 0.95], strict=True):
        if x > 0:
            assert forming.cdf(breaking * x / (1 - x)).mean() == pytest.approx(expected, abs=1e-3)


def test_samples_are_joint_draws_of_the_same_posterior():
    result = fingerprint(chains(0.02, 0.05, 2000, 1, 0), draws=20_000)
    formed, broken = result.lifetime.samples, result.lifetime_broken.samples
    np.testing.assert_allclose(result.probability.samples, formed / (formed + broken))
    assert within(result.probability.covers(result.probability.samples).mean(), 0.95, 20_000)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    lengths=st.lists(st.integers(1, 300), min_size=0, max_size=3),
    contacts=st.sampled_from([1, 3, 40]),
    lag=st.integers(1, 130),
    kind=st.sampled_from([bool, np.uint8, np.int64, np.float32]),
    order=st.sampled_from("CF"),
)
def test_counts_match_a_plain_loop(lengths, contacts, lag, kind, order):
    rng = np.random.default_rng(lag)
    shares = rng.random(contacts) ** 3
    runs = [(rng.random((n, contacts)) < shares).astype(kind, order) for n in [*lengths, 136]]
    result = fingerprint(runs, lag=lag)
    expected = np.zeros((contacts, 2, 2))
    for run in runs:
        for early, late in zip(run.astype(int), run[lag:].astype(int), strict=False):
            expected[np.arange(contacts), early, late] += 1 / lag
    np.testing.assert_allclose(result.counts, expected)
    np.testing.assert_allclose(result.replicas.T, [run.mean(axis=0) for run in runs], atol=1e-6)
    assert result.events.tolist() == sum((r[1:] != r[:-1]).sum(axis=0) for r in runs).tolist()
    for estimate in (result.probability, result.lifetime, result.lifetime_broken):
        value, low, high = ends(estimate)
        assert np.isfinite([value, low, high]).all()
        assert np.all((low <= value) & (value <= high) & (low < high))


def test_swapping_formed_and_broken_mirrors_the_result():
    data = chains(0.01, 0.03, 3000, 20, 1) ^ chains(0.02, 0.9, 3000, 20, 2)
    result, mirror = fingerprint(data), fingerprint(~data)
    assert result.lags.tolist() == mirror.lags.tolist()
    np.testing.assert_allclose(result.probability.low, 1 - mirror.probability.high, atol=1e-4)
    np.testing.assert_allclose(ends(result.lifetime), ends(mirror.lifetime_broken))


@pytest.mark.parametrize(("forming", "breaking", "frames"), [(0.01, 0.01, 3000), (0.6, 0.7, 1000)])
def test_two_state_chains_are_covered_and_keep_lag_one(forming, breaking, frames):
    result = fingerprint(chains(forming, breaking, frames, 1500, 3))
    assert within(result.probability.covers(forming / (forming + breaking)).mean(), 0.95, 1500)
    assert within(result.lifetime.covers(1 / breaking).mean(), 0.95, 1500)
    assert np.mean(result.lags > 1) < 0.03


def test_flickering_brownian_contacts_are_covered_only_with_a_longer_lag():
    def weight(x):
        return np.exp(-4 * (x**2 - 1) ** 2)

    truth = integrate.quad(weight, -3, 0.9)[0] / integrate.quad(weight, -3, 3)[0]
    starts = np.resize([-1.0, 1.0], 400)
    runs = nbkin.bd_simulate("4*(x**2-1)**2", steps=200_000, dt=0.002, stride=25, x0=starts, seed=0)
    distances = np.asarray(runs)[:, :, 0].T + 5
    result = fingerprint(distances, cutoff=5.9)
    assert result.probability.covers(truth).mean() >= 0.9
    assert result.binomial.covers(truth).mean() < 0.3
    one_frame = fingerprint(distances, cutoff=5.9, lag=1)
    assert one_frame.probability.covers(truth).mean() < 0.5
    assert np.mean(["lag too short" in flags for flags in one_frame.flags]) > 0.95


def test_a_weak_slow_process_under_heavy_noise_is_found():
    noise = np.random.default_rng(4).random((20_000, 300)) < 0.4
    result = fingerprint(chains(0.002, 0.002, 20_000, 300, 5) ^ noise)
    assert result.probability.covers(0.5).mean() >= 0.9


def test_a_state_briefer_than_the_lag_gets_only_an_upper_limit():
    result = fingerprint(np.tile([1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0], 200), lag=5, dt=2)
    assert "brief state" in result.flags[0]
    assert result.dwell == pytest.approx([4])
    assert result.lifetime.covers(4).all()


def test_simulated_positions_carry_the_exact_probability():
    runs = nbkin.bd_simulate("x**2 / 2", steps=20_000, dt=0.01, stride=10, x0=0, seed=0)
    assert fingerprint(runs, cutoff=1).probability.exact == pytest.approx([0.8413], abs=2e-3)
    assert fingerprint(runs, cutoff=(1, 1.2)).probability.exact is None


def test_contacts_without_events_get_finite_flagged_intervals():
    data = pd.DataFrame(
        {"no": [0] * 100, "yes": [1] * 100, "once": [0] * 50 + [1] * 50, "blip": np.eye(100)[9]}
    )
    result = fingerprint(data)
    assert result.flags == (
        ("never formed",),
        ("never broken",),
        ("one change",),
        ("sparse counts",),
    )
    assert np.isfinite(result.to_frame().select_dtypes("number")).all(axis=None)
    assert result.probability.covers([0, 1, 0.5, 0.01]).all()
    assert np.all(result.probability.high - result.probability.low > 0.05)
    assert len(result.notes) == 4


def test_few_events_are_flagged_below_twenty():
    frames = np.arange(2000)
    result = fingerprint(np.column_stack([frames // 125 % 2, frames // 80 % 2]), lag=1)
    assert result.events.tolist() == [15, 24]
    assert ["few events" in flags for flags in result.flags] == [True, False]
    assert "Few events: x. It rests on 15 events" in result.notes[0]


def test_two_cutoffs_match_a_plain_loop_across_chunks_and_replicas():
    rng = np.random.default_rng(6)
    runs = [rng.uniform(0, 1, (n, 700)) for n in (1700, 1500)]
    formed = [np.empty(run.shape, bool) for run in runs]
    for run, out in zip(runs, formed, strict=True):
        out[0] = run[0] < 0.4
        for t in range(1, len(run)):
            out[t] = (run[t] < 0.1) | (out[t - 1] & (run[t] < 0.7))
    result = fingerprint(runs, cutoff=(0.1, 0.7), lag=1)
    np.testing.assert_array_equal(result.counts, fingerprint(formed, lag=1).counts)


def test_each_column_may_have_its_own_cutoff():
    data = pd.DataFrame({"a": [1.0, 3, 1, 3], "b": [1.0, 3, 5, 3]})
    assert fingerprint(data, cutoff={"b": 4, "a": 2}).occupancy.tolist() == [0.5, 0.75]


@pytest.mark.parametrize("form", ["tables", "files", "loaded"])
@pytest.mark.parametrize("cutoff", [None, 0.5])
def test_replicas_are_joined_by_name_and_absent_is_not_formed(form, cutoff, tmp_path):
    runs = [pd.DataFrame({"a": [1, 1, 0, 1], "b": [0, 0, 0, 0]}), pd.DataFrame({"b": [1, 1, 1, 1]})]
    runs = runs if cutoff is None else [0.9 - 0.8 * run for run in runs]
    if form == "files":
        for i, run in enumerate(runs):
            run.to_csv(tmp_path / f"run{i}.csv", index=False)
        runs = str(tmp_path / "run*.csv")
    elif form == "loaded":
        runs = [nbkin.load(run) for run in runs]
    result = fingerprint(runs, lag=1, cutoff=cutoff)
    assert result.names == ("a", "b")
    assert result.replicas.tolist() == [[0.75, 0], [0, 1]]
    assert result.counts[1].tolist() == [[3, 0], [0, 3]]


def test_replicas_that_agree_are_seldom_flagged():
    result = fingerprint([chains(0.02, 0.04, n, 2000, n) for n in (500, 1000, 1500)])
    assert within(result.disagree.mean(), 0.01, 2000)
    assert within(np.mean(result.agreement < 0.5), 0.5, 2000)


@pytest.mark.parametrize("lag", [None, 1])
def test_replicas_that_disagree_are_flagged_and_widened_to_students_interval(lag):
    runs = [chains(0.1 * p, 0.1 * (1 - p), 20_000, 1, i) for i, p in enumerate([0.4, 0.5, 0.6] * 2)]
    result, pooled = fingerprint(runs, lag=lag), fingerprint(runs, lag=lag, widen=False)
    assert "replicas disagree" in result.flags[0]
    assert result.probability.value == pytest.approx(pooled.probability.value)
    means = result.replicas[0]
    student = stats.t.interval(0.95, 5, means.mean(), stats.sem(means))
    assert ends(result.probability)[1:] == pytest.approx(student, abs=0.005)
    assert np.ptp(ends(result.lifetime)) > 3 * np.ptp(ends(pooled.lifetime))


def test_lifetimes_and_lags_take_the_time_unit():
    data = chains(0.02, 0.05, 5000, 2, 7)
    timed = fingerprint(data, dt="10 ps", lag="30ps")
    assert timed.lifetime.unit == "ps"
    np.testing.assert_allclose(ends(timed.lifetime), 10 * ends(fingerprint(data, lag=3).lifetime))
    leaving = timed.counts[:, 1, 0] / timed.counts[:, 1].sum(axis=1)
    np.testing.assert_allclose(timed.lifetime.value, 30 / leaving, rtol=0.02)


def test_one_series_in_any_shape_gives_one_result_and_short_runs_are_noted():
    series = chains(0.1, 0.1, 200, 1, 8)
    assert len({repr(fingerprint(d)) for d in (series, series[:, 0], [series], series * 1.0)}) == 1
    assert "Skipped 1 of 2" in fingerprint([series, series[:8]], lag=10).notes[0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([0, 1, 0.4], {}, "frame 2, column 'x' is 0.4.*cutoff"),
        ([0, 1, -1], {}, "not 0 or 1"),
        ([[0, 1], [0, np.nan]], {}, "Trajectory 1, frame 1"),
        ([0.2, np.inf], {"cutoff": 1}, "frame 1"),
        (["a", "b"], {}, "text"),
        (np.zeros((1, 9)), {}, "transpose"),
        ([0, 1, 0], {"lag": 3}, "largest usable lag is 2"),
        ([0, 1, 0, 1], {"lag": "5ps", "dt": "2ps"}, "4 ps or 6 ps"),
        ([True, False], {"cutoff": 0.4}, "Leave out cutoff"),
        ([0.1, 0.2], {"cutoff": (2, 1)}, "rising order"),
        ([0.1, 0.2], {"cutoff": {"y": 1}}, "not a column"),
        ([0.1, 0.2], {"cutoff": {}}, "no distance for 'x'"),
        ([0, 1, 0], {"split": 2}, "Lower split"),
        ([0, 1, 0], {"level": 95}, "level"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        fingerprint(data, **options)


def test_a_real_prolif_export(shared_data):
    path = shared_data / "formats" / "Interactions_lig1_allreps_Mn.csv"
    result = fingerprint(path)
    assert result.occupancy == pytest.approx([0.695928, 0.005476, 0.012678, 0.061188], abs=1e-6)
    assert result.probability.covers(result.occupancy).all()
    table = pd.read_csv(path, header=[0, 1, 2], index_col=0)
    pd.testing.assert_frame_equal(fingerprint(table).to_frame(), result.to_frame())
    assert "MN400" in result.names[1]
    # The file holds three runs, in which the first water is bound for 92%, 16% and 100% of frames.
    replicas = fingerprint(path, split=3)
    assert replicas.disagree[0]
    assert replicas.probability[0].covers(np.array([0.2, 0.9])).all()


def test_many_contacts_take_less_memory_than_their_input(monkeypatch):
    monkeypatch.setattr(nbkin.config, "threads", 1)
    data = np.random.default_rng(9).integers(0, 2, (40_000, 600), dtype=np.uint8)
    fingerprint(data[:100]).to_frame()
    tracemalloc.start()
    try:
        fingerprint(data).to_frame()
        assert tracemalloc.get_traced_memory()[1] < data.nbytes
    finally:
        tracemalloc.stop()


def test_many_short_replicas_are_measured_a_few_contacts_at_a_time(monkeypatch):
    words = np.random.default_rng(9).integers(0, 2**64, (50, 102), dtype=np.uint64)
    bits = Bits(words, np.full(100, 64))
    together = _lag.measured_inefficiency(bits)
    monkeypatch.setattr(_lag, "_BINS_AT_ONCE", 20_000)
    tracemalloc.start()
    try:
        in_groups = _lag.measured_inefficiency(bits)
        # That is less than one number for each contact in each frame.
        assert tracemalloc.get_traced_memory()[1] < 8 * len(bits) * bits.lengths.sum()
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(in_groups, together, rtol=1e-12)


def test_differences_match_plain_sampling():
    first, second = (fingerprint(chains(k, 0.05, 1500, 1, 10), lag=1) for k in (0.01, 0.04))
    rng, draws = np.random.default_rng(0), 200_000
    (on_1, off_1), (on_2, off_2) = (
        [rng.beta(one.counts[0, i, 1 - i], one.counts[0, i, i], draws) for i in (0, 1)]
        for one in (first, second)
    )
    change = first.compare(second)
    shares = on_1 / (on_1 + off_1) - on_2 / (on_2 + off_2)
    for estimate, sample in ((change.difference, shares), (change.lifetime_ratio, off_2 / off_1)):
        for x, expected in zip(ends(estimate), [0.5, 0.025, 0.975], strict=True):
            assert within(np.mean(sample < x), expected, draws)
    assert within(2 * np.mean(shares > 0), change.p_value[0], draws / 2)


def test_differences_are_covered_and_false_discoveries_are_controlled():
    forming = np.where(np.arange(600) < 100, 0.08, 0.02)
    first = fingerprint(chains(forming, 0.02, 4000, 600, 11))
    change = first.compare(fingerprint(chains(0.02, 0.02, 4000, 600, 12)))
    assert within(change.difference.covers(forming / (forming + 0.02) - 0.5).mean(), 0.95, 600)
    assert change.differs[:100].mean() > 0.8
    assert change.differs[100:].sum() < 0.12 * change.differs.sum()


def test_comparison_joins_names_and_converts_units():
    data = pd.DataFrame(chains(0.05, 0.05, 3000, 3, 13), columns=list("abc"))
    first, second = fingerprint(data[["a", "b"]], dt="1ns"), fingerprint(data[["c", "b"]], dt="1ps")
    change = first.compare(second, labels=("apo", "bound"))
    assert change.names == ("a", "b", "c")
    assert change.differs.tolist() == [True, False, True]
    assert change.difference.value == pytest.approx(data.mean() * [1, 0, -1], abs=0.01)
    np.testing.assert_allclose(change.lifetime_ratio.value, [np.nan, 1000, np.nan], rtol=1e-3)
    assert "Absent from apo" in change.notes[0]
    with pytest.raises(InputError, match="timed in"):
        first.compare(fingerprint(data))
    with pytest.raises(InputError, match="another result"):
        first.compare(data)
