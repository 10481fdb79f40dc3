import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import nbkin
from nbkin import InputError, delayed, gaussians, indicators, polynomials, vac
from nbkin.methods.vac import _fit


def processes(times, frames, seed=0):
    """Independent stationary autoregressive processes with these timescales, in frames."""
    rng = np.random.default_rng(seed)
    columns = []
    for factor in np.exp(-1 / np.asarray(times, dtype=float)):
        noise = rng.standard_normal(frames)
        noise[1:] *= np.sqrt(1 - factor**2)
        columns.append(lfilter([1], [1, -factor], noise))
    return np.transpose(columns)


def decay(time):
    """The autocorrelation of such a process, as a function of lags."""
    return lambda lags: np.exp(-np.abs(lags) / time)


def bartlett_score(found, correlation, lags, frames):
    """How many standard errors a mean autocorrelation over `lags` lies from the truth.

    The error is Bartlett's, for a Gaussian process with the autocorrelation `correlation`.
    """
    lags, shifts = np.array(lags), np.arange(1, 2000)[:, None]
    terms = correlation(shifts + lags) + correlation(shifts - lags)
    terms -= 2 * correlation(lags) * correlation(shifts)
    error = np.sqrt((terms.mean(axis=1) ** 2).sum() / frames)
    return abs(found - correlation(lags).mean()) / error


def assert_timescales_are_near(found, truth, lags, frames):
    for estimate, time in zip(found, truth, strict=True):
        implied = decay(estimate)(np.array(lags)).mean()
        assert bartlett_score(implied, decay(time), lags, frames) < 4


def plain_eigenvalues(runs, lags, weights=None, history=0):
    """VAC from explicit lists of pairs."""
    weights = weights or [np.ones(len(run)) for run in runs]
    triples = [
        (run[t], run[t + lag], weight[t])
        for run, weight in zip(runs, weights, strict=True)
        for t in range(history, len(run) - lags[-1])
        for lag in lags
    ]
    x, y, w = map(np.array, zip(*triples, strict=True))
    mean = w @ (x + y) / (2 * w.sum())
    x, y = (x - mean) * np.sqrt(w)[:, None], (y - mean) * np.sqrt(w)[:, None]
    white = scipy.linalg.orth(np.vstack([x, y]), rcond=1e-7)
    product = white[: len(x)].T @ white[len(x) :]
    return np.linalg.eigvalsh(product + product.T)[::-1]


def spectrum(result):
    return result.eigenvalues(result.rank).value


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(st.integers(1, 400), max_size=4),
    st.integers(1, 6),
    st.sampled_from([0, 0, 1, 5]),
    st.sampled_from(
        [
            "linear",
            "polynomials(4)",
            "indicators(40)",
            "gaussians(14)",
            "delayed(indicators(20), 1, 2)",
        ]
    ),
    st.booleans(),
)
def test_sums_equal_explicit_pairs(lengths, lag, extra, basis, weighted):
    rng = np.random.default_rng(lag)
    runs = [rng.random((length, 2)) for length in [*lengths, 600]]
    weights = [rng.random(len(run)) for run in runs] if weighted else None
    result = vac(runs, lag=lag, max_lag=lag + extra, basis=basis, weights=weights, draws=5)
    values = [scipy.sparse.csr_array(result.basis.evaluate(run)).toarray() for run in runs]
    lags = range(lag, lag + extra + 1)
    expected = plain_eigenvalues(values, lags, weights, result.basis.history)
    np.testing.assert_allclose(spectrum(result), expected, atol=1e-8)


@pytest.fixture(scope="module")
def angles(shared_data):
    return np.load(shared_data / "pentapeptide" / "torsions.npz")["angles"]


@pytest.mark.parametrize(
    ("count", "lag", "published"),
    [
        (12, 20, [0.672147, 0.661013, 0.597225, 0.470302]),
        (8, 5, [0.873680, 0.834618, 0.778329, 0.650962]),
    ],
)
def test_pentapeptide_eigenvalues(angles, count, lag, published):
    result = vac(angles[:, :, :count], lag=lag, periodic="radians")
    np.testing.assert_allclose(result.eigenvalues(4).value, published, atol=1e-5)


def test_pentapeptide_from_vac_into_msm(angles, shell):
    shell.user_ns["backbone"] = backbone = angles[:, :, :8]
    result = shell.run_line_magic("vac", "backbone --lag 0.5ns --dt 0.1ns --periodic radians")
    shell.user_ns["slow"] = result.transform(backbone, 4)
    times = shell.run_line_magic("msm", "slow --states 75 --lag 5 --errors none").timescales(4)
    assert times.unit == "ns"
    np.testing.assert_allclose(times.value, [8.75, 6.03, 4.21, 2.47], rtol=0.03)


def test_indicators_equal_the_model_of_symmetrised_counts(shared_data):
    (path,) = (shared_data / "double_well").glob("*.npz")
    labels = np.load(path)["dtraj"]
    states, codes = np.unique(labels, return_inverse=True)
    counts = np.zeros((len(states), len(states)))
    np.add.at(counts, (codes[:-10], codes[10:]), 1)
    counts += counts.T
    expected = np.sort(np.linalg.eigvals(counts / counts.sum(axis=1)[:, None]).real)[::-1]
    np.testing.assert_allclose(spectrum(vac(labels, lag=10)), expected[1:], atol=1e-10)


@pytest.fixture(scope="module")
def mixed():
    """Processes of 50, 10 and 2 frames, and features that mix them."""
    sources = processes([50, 10, 2], 100_000)
    features = sources @ [[0.1, 1, 0], [0, 0.3, -1], [1, 0, 0.2]]
    return sources, pd.DataFrame(features, columns=["fast", "slow", "middle"])


def test_timescales_coordinates_and_drivers_of_known_processes(mixed):
    sources, table = mixed
    result = vac(table, lag="1 ns", dt="0.5 ns")
    assert_timescales_are_near(result.timescales(3).value / 0.5, [50, 10, 2], [2], len(table))
    assert result.timescales(3).unit == "ns"
    slow = result.transform(table, 3, scale=False)
    assert (slow.names, slow.dt, slow.unit) == (("slow1", "slow2", "slow3"), 0.5, "ns")
    np.testing.assert_allclose(np.cov(slow[0].T), np.eye(3), atol=1e-3)
    np.testing.assert_allclose(result.transform(k=3)[0], slow[0] * spectrum(result))
    assert nbkin.projection_distance(slow[0][:, 0], sources[:, 0]) < 4 * result.estimation_error(1)
    drivers = result.drivers(3)
    assert drivers.abs().idxmax().tolist() == ["slow", "middle", "fast"]
    direct = np.corrcoef(table[drivers.index].to_numpy().T, slow[0].T)[:3, 3:]
    np.testing.assert_allclose(drivers, direct, atol=1e-3)


def test_signs_follow_the_strongest_driver(mixed):
    table = mixed[1][:20_000]
    for basis in ("linear", gaussians(30)):
        for sign in (1, -1):
            drivers = vac(sign * table, lag=2, basis=basis).drivers(3)
            assert (drivers.max() == drivers.abs().max()).all()


def test_transform_matches_features_by_name_or_else_by_place(mixed):
    table = mixed[1][:500]
    result = vac(table, lag=2, columns="slow,fast")
    expected = result.transform()[0]
    for data in (table, table.iloc[:, ::-1], table[["slow", "fast"]].to_numpy()):
        np.testing.assert_allclose(result.transform(data)[0], expected)
    with pytest.raises(InputError, match=r"fitted to 2 features \(slow, fast\)"):
        result.transform(table[["slow", "middle"]])


@pytest.mark.parametrize("features", [3, 20])
def test_offsets_and_units_do_not_matter(features):
    data = processes(np.geomspace(100, 1, features), 5000)
    moved = (data + 1e8) * np.geomspace(1e-30, 1e30, features)
    np.testing.assert_allclose(spectrum(vac(moved, lag=3)), spectrum(vac(data, lag=3)), atol=1e-7)


def test_integrated_vac_recovers_timescales(mixed):
    result = vac(mixed[1], lag=1, max_lag=20)
    lags, frames = range(1, 21), len(mixed[1])
    assert_timescales_are_near(result.timescales(3).value, [50, 10, 2], lags, frames)
    assert bartlett_score(spectrum(result)[0], decay(50), lags, frames) < 4
    assert "integrated TICA" in repr(result)
    assert vac(mixed[1][:1000], max_lag=20).lag == 1


def test_delays_recover_a_hidden_process(mixed):
    seen = mixed[0][:, 0] + mixed[0][:, 2]
    basis = delayed("linear", 10, 2)
    plain, embedded = vac(seen, lag=21), vac(seen, lag=21, basis=basis)

    def correlation(lags):
        return (decay(50)(lags) + decay(2)(lags)) / 2

    assert bartlett_score(spectrum(plain)[0], correlation, [21], len(seen)) < 4
    assert abs(embedded.timescales(1) - 50) < abs(plain.timescales(1) - 50) / 3
    assert embedded.transform([seen[:100], seen[:20], seen[:21]]).lengths.tolist() == [80, 1]
    assert vac(seen[:5000], basis=basis).lag > 20
    assert noted(vac(seen[:5000], lag=20, basis=basis), "the same frames")


FLOWS = np.array([[80, 1, 0.2], [1, 12, 1], [0.2, 1, 3]])
CHAIN = FLOWS / FLOWS.sum(axis=1)[:, None]
STARTS = np.array([0.2, 0.2, 0.6])


def chain_fragments(count, seed):
    """Steps of a reversible three-state chain, started mostly in its rarest state."""
    rng = np.random.default_rng(seed)
    starts = rng.choice(3, count, p=STARTS)
    ends = (rng.random(count)[:, None] > CHAIN.cumsum(axis=1)[starts]).sum(axis=1)
    weights = (FLOWS.sum(axis=1) / STARTS)[starts]
    return (
        np.stack([starts, ends], axis=1)[:, :, None],
        np.sort(np.linalg.eigvals(CHAIN))[1::-1],
        weights,
    )


def fragment_errors(count):
    """The standard errors of the eigenvalues under the true weights, over multinomial counts."""
    chances = (STARTS[:, None] * CHAIN).ravel()
    counts = np.random.default_rng(0).multinomial(count, chances, 1000).reshape(-1, 3, 3)
    flows = counts * (FLOWS.sum(axis=1) / STARTS)[:, None]
    flows += flows.mT
    eigenvalues = np.linalg.eigvals(flows / flows.sum(axis=2, keepdims=True)).real
    return np.sort(eigenvalues)[:, 1::-1].std(axis=0)


def test_weights_repair_data_out_of_equilibrium():
    fragments, truth, weights = chain_fragments(40_000, 0)
    biased = vac(fragments, lag=1)
    errors = fragment_errors(len(fragments))
    assert np.any(np.abs(spectrum(biased) - truth) > 8 * errors)
    assert any("koopman" in note for note in biased.notes)
    by_state = np.array([weights[fragments[:, 0, 0] == state][0] for state in range(3)])
    given = (weights, np.repeat(weights[:, None], 2, axis=1), lambda x: by_state[x.astype(int)])
    results = [vac(fragments, lag=1, weights=form) for form in ("koopman", *given)]
    for result in results:
        assert np.all(np.abs(spectrum(result) - truth) < 4 * errors)
    for result in results[2:]:
        np.testing.assert_allclose(spectrum(result), spectrum(results[1]))


def test_koopman_weights_of_indicators_are_the_stationary_ones():
    fragments = chain_fragments(3000, 1)[0]
    counts = np.zeros((3, 3))
    np.add.at(counts, tuple(fragments[:, :, 0].T), 1)
    stationary = scipy.linalg.null_space((counts / counts.sum(axis=1)[:, None]).T - np.eye(3))[:, 0]
    weights = np.abs(stationary / counts.sum(axis=1))[fragments[:, 0, 0]]
    koopman, explicit = (vac(fragments, lag=1, weights=form) for form in ("koopman", weights))
    np.testing.assert_allclose(spectrum(koopman), spectrum(explicit), atol=1e-10)


@pytest.mark.parametrize("weights", [None, "koopman"])
def test_the_bootstrap_spread_is_the_spread_over_replicates(weights):
    replicates = 50
    options = {"lag": 1, "weights": weights, "draws": 50}
    found = [vac(chain_fragments(4000, i)[0], **options).eigenvalues(2) for i in range(replicates)]
    spread = np.std([estimate.value for estimate in found], axis=0, ddof=1)
    claimed = np.sqrt(np.mean([estimate.samples.var(axis=0) for estimate in found], axis=0))
    np.testing.assert_allclose(claimed, spread, rtol=3 / np.sqrt(2 * replicates))


def test_intervals_cover_on_one_correlated_run():
    replicates = 150
    hits = [
        vac(processes([20], 2000, i), lag=2).timescales(1).covers(20) for i in range(replicates)
    ]
    assert abs(np.mean(hits) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / replicates)


def test_level_errors_seed_and_settings(mixed):
    table = mixed[1][:10_000]
    wide, narrow = (vac(table, lag=2, level=level).timescales(1) for level in (0.99, 0.5))
    assert wide.low < narrow.low < narrow.value < narrow.high < wide.high
    bare = vac(table, lag=2, errors="none")
    assert bare.timescales(1).value == wide.value
    assert np.isnan([bare.timescales(1).low[0], bare.estimation_error()]).all()
    chosen = vac(table, basis=gaussians(20), seed=3)
    repeated = vac(table, **chosen.settings)
    np.testing.assert_array_equal(repeated.timescales().samples, chosen.timescales().samples)


@pytest.mark.parametrize("options", [{}, {"max_lag": "8 ps"}, {"weights": "koopman", "lag": 2}])
def test_settings_repeat_a_result_with_its_reading_keywords_and_weights(mixed, options):
    table = mixed[1][:3000]
    reading = {"columns": "slow,fast", "dt": "2 ps", "periodic": {"fast": 9}}
    first = vac(table, **{"weights": np.linspace(1, 2, len(table)), **reading, **options})
    again = vac(table, **first.settings)
    assert again.basis.names == ("slow", "cos(fast)", "sin(fast)")
    assert again.timescales().unit == "ps"
    np.testing.assert_array_equal(again.timescales().samples, first.timescales().samples)


def test_blocks_too_large_to_keep_give_the_same_intervals(mixed, monkeypatch):
    kept = vac(mixed[1][:10_000], lag=2, basis=polynomials(5))
    monkeypatch.setattr(_fit, "_KEPT_BYTES", 10**5)
    again = vac(mixed[1][:10_000], lag=2, basis=polynomials(5))
    np.testing.assert_array_equal(again.eigenvalues(55).low, kept.eigenvalues(55).low)
    assert np.isfinite(kept.eigenvalues(55).low).sum() == 30


def noted(result, text):
    return any(text in note for note in result.notes)


def test_rank_is_cut_and_reported():
    x = processes([5], 300)[:, 0]
    repeated = vac(np.column_stack([x, x, np.full(300, 0.1)]), lag=1)
    np.testing.assert_allclose(spectrum(repeated), spectrum(vac(x, lag=1)))
    assert noted(repeated, "rank was cut to 1. Of 3 basis functions, z had no data or never varied")
    assert noted(repeated, "1 depended on the others")
    wide = vac(np.random.default_rng(0).random((9, 10)), lag=1)
    assert wide.rank == 8
    assert np.abs(spectrum(wide)).max() <= 1
    assert noted(wide, "fit noise")
    for lag in (1, None):
        with pytest.raises(InputError, match="rank is 0"):
            vac(np.zeros((50, 3)), lag=lag)


def test_a_function_without_data_is_dropped():
    result = vac(processes([5], 500), lag=1, basis=indicators([-1, 0, 1, 99]))
    assert result.rank == 2
    assert noted(result, "cell 3 had no data")
    assert np.isnan(result.eigenfunctions(99.0, 2)).all()


def test_labels_stay_the_users():
    codes = np.digitize(processes([5], 400)[:, 0], [-0.5, 0.5])
    expected = vac(codes, lag=1)
    for labels in ([1, 7, 10**9], ["a", "b", "<c>"], [1.0, 2.0, 3.0]):
        result = vac(np.array(labels)[codes], lag=1)
        np.testing.assert_allclose(spectrum(result), spectrum(expected))
        assert f"state {str(labels[2]).removesuffix('.0')}" in result.drivers().index
        np.testing.assert_allclose(
            result.eigenfunctions(labels), expected.eigenfunctions([0, 1, 2])
        )
        assert np.isnan(result.transform([labels[0], labels[0] * 9])[0][:, 0]).tolist() == [
            False,
            True,
        ]


@pytest.mark.parametrize("kind", [int, float, str])
def test_windows_that_touch_an_unassigned_frame_are_skipped(kind):
    result = vac(np.array([0, 1, 1, -1, 4, 1, 2, 0]).astype(kind), lag=1)
    assert result.basis.names == ("state 0", "state 1", "state 2", "state 4")
    np.testing.assert_allclose(spectrum(result), spectrum(vac([[0, 1, 1], [4, 1, 2, 0]], lag=1)))
    assert noted(result, "Skipped 2 of 7 windows")
    assert np.isnan(result.transform()[0][3]).all()


def test_separate_pieces_have_no_finite_timescale():
    result = vac([[0, 1, 0, 1], [2, 3, 2, 3]], lag=1)
    assert result.timescales(1).value == np.inf
    assert noted(result, "2 pieces")


def test_a_single_crossing_earns_a_note():
    for repeats in (3, 300):
        assert noted(vac([0] * repeats + [1] * repeats, lag=1), "rests on one event")


def test_a_flipping_chain_has_a_negative_eigenvalue_and_no_timescale():
    result = vac(np.cumsum(np.random.default_rng(0).random(5000) < 0.9) % 2, lag=1)
    # The eigenvalue is 1 - 2 p, and the share p of flips is binomial.
    assert abs(spectrum(result)[0] + 0.8) < 4 * 2 * np.sqrt(0.9 * 0.1 / 5000)
    assert np.isnan(result.timescales(1).value)
    assert noted(result, "has no timescale")


def test_short_runs_and_shapes_of_one_series():
    x = processes([3], 100)[:, 0]
    assert noted(vac([x[:8], x[:16]], lag=10), "Skipped 1 of 2")
    assert len({repr(vac(form, lag=2)) for form in (x, x[:, None], [x])}) == 1
    assert vac([x[:2], x[2:4], x[4:5]]).lag == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": 100}, "largest usable lag is 99"),
        ({"lag": "5ps", "dt": "2ps"}, "4 ps or 6 ps"),
        ({"lag": 5, "max_lag": 4}, "max_lag cannot be below"),
        ({"k": 3}, "rank 2"),
        ({"k": 3, "lag": 1}, "rank 2"),
        ({"errors": "bayes"}, "errors cannot be"),
        ({"weights": "kopman"}, "Did you mean 'koopman'"),
        ({"weights": np.ones(99)}, "each of the 100 frames"),
        ({"weights": -np.ones(100)}, "one is -1"),
        ({"weights": np.full(100, np.nan)}, "'weights' is nan"),
        ({"weights": np.zeros(100)}, "weight above zero"),
        ({"weights": lambda x: x**2}, "one real number for each frame"),
        ({"basis": delayed("linear", 10, 10)}, "reach back 100 frames"),
        ({"client": "cluster"}, "client must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        vac(processes([5, 2], 100), **options)


def test_bad_data_are_refused():
    data = [processes([5, 2], 3000), processes([5, 2], 3000)]
    with pytest.raises(InputError, match="overflow"):
        vac(data[0] * 1e200, lag=1)
    with pytest.raises(InputError, match="transpose"):
        vac(data[0][None, :, 0])
    data[1][77, 1] = np.inf
    with pytest.raises(InputError, match="Trajectory 1, frame 77, column 'y'"):
        vac(data, lag=1)
