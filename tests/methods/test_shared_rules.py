"""The rules that every analysis shares, each tested across all that it applies to."""

import inspect

import numpy as np
import pandas as pd
import pytest

import nbkin
from tests.known_chains import TWO_WELLS, walk

FEW = {"draws": 8}
ENDS = {"A": "phi < -1", "B": "phi > 1"}
WELL = nbkin.wells([(-1.5, 0), (1.5, 0)])


def simulated(steps, particles=2):
    starts = [(-1.5, 0), (1.5, 0)] * (particles // 2)
    return nbkin.bd_simulate(WELL, x0=starts, steps=steps, dt=0.02, stride=20, seed=1)


@pytest.fixture(scope="module")
def runs():
    return simulated(60_000)


@pytest.fixture(scope="module")
def tables(runs):
    """Named features, and a third column that only `columns` leaves out."""
    return [
        pd.DataFrame({"spare": np.cos(np.arange(len(run))), "phi": run[:, 0], "psi": run[:, 1]})
        for run in runs
    ]


def assert_same_numbers(first, second):
    one, other = (result.to_frame().select_dtypes("number") for result in (first, second))
    np.testing.assert_array_equal(one.to_numpy(float), other.to_numpy(float))


WEIGHTS = [np.linspace(1, 2, 3001)] * 2
ANALYSES = {
    "msm": (nbkin.msm, FEW),
    "msm at a lag": (nbkin.msm, {"lag": "4 ps", "states": 6, "long_time": True, **FEW}),
    "vac": (nbkin.vac, FEW),
    "weighted vac": (nbkin.vac, {"weights": WEIGHTS, **FEW}),
    "reweight": (nbkin.reweight, {"bias": "phi / 4", "kT": 1, **FEW}),
    "score": (nbkin.score, {"lag": "4 ps", **FEW}),
    "dga": (nbkin.dga, ENDS | FEW),
    "feynman_kac": (nbkin.feynman_kac, {"domain": "abs(phi) < 1", "h": 1, **FEW}),
    "dwell_rates": (nbkin.dwell_rates, {"cores": list(ENDS.values())}),
    "fingerprint": (nbkin.fingerprint, {"cutoff": 0.5, **FEW}),
    "histogram": (nbkin.histogram, {"bins": 5, "weights": WEIGHTS, **FEW}),
    "free_energy": (nbkin.free_energy, {"bins": 5, "weights": WEIGHTS, **FEW}),
    "msd": (nbkin.msd, FEW),
    "moments": (nbkin.moments, FEW),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_settings_repeat_the_result(name, tables):
    analysis, keywords = ANALYSES[name]
    accepted = inspect.signature(analysis).parameters
    assert {"columns", "dt", "top", "features"} <= set(accepted)
    reading = {"columns": ["phi", "psi"], "dt": "2 ps"}
    reading |= {"periodic": {"psi": 40}} if "periodic" in accepted else {}
    result = analysis(tables, **keywords, **reading)
    assert_same_numbers(analysis(tables, **result.settings), result)


def test_settings_repeat_results_from_labels():
    labels = pd.DataFrame({"spare": 0.5, "state": walk(TWO_WELLS, 3000, seed=1)[0]})
    reading = {"columns": "state", "dt": "2 ps"}
    counts = nbkin.effective_counts(labels, "4 ps", **reading)
    assert_same_numbers(nbkin.effective_counts(labels, **counts.settings), counts)
    wild = nbkin.msm(labels, lag=2, **reading, **FEW)
    changed = nbkin.mutant(wild, labels[:500], **reading, **FEW)
    assert_same_numbers(nbkin.mutant(wild, labels[:500], **changed.settings), changed)


OF_LABELS = {
    "msm": lambda labels, name: nbkin.msm(labels, lag=1, **FEW).timescales(),
    "vac": lambda labels, name: nbkin.vac(labels, lag=1, **FEW).timescales(3),
    "dga": lambda labels, name: nbkin.dga(labels, A=[name(0)], B=[name(4)], lag=1, **FEW).rate,
    "dwell_rates": lambda labels, name: nbkin.dwell_rates(labels).rates,
    "count_matrix": lambda labels, name: nbkin.count_matrix(labels),
    "effective_counts": lambda labels, name: nbkin.effective_counts(labels).to_frame()["sliding"],
    "mutant": lambda labels, name: nbkin.mutant(labels, **FEW).timescales(1),
}


@pytest.mark.parametrize("name", [int, float, str])
@pytest.mark.parametrize("analysis", OF_LABELS)
def test_the_label_minus_one_is_a_gap_in_any_type(analysis, name):
    labels = walk(TWO_WELLS, 3000, seed=2)[0]
    gapped = labels.copy()
    gapped[1000:1200] = -1
    found = OF_LABELS[analysis](gapped.astype(name), name)
    expected = OF_LABELS[analysis]([labels[:1000], labels[1200:]], int)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def _mutant_counts(fitted):
    wild = nbkin.msm(fitted, states=4, lag=2, **FEW)
    return lambda new: nbkin.mutant(wild, new, **FEW).timescales(1)


ON_NEW_DATA = {
    "cluster": lambda fitted: nbkin.cluster(fitted, 5).assign,
    "grid": lambda fitted: nbkin.cluster(fitted, nbkin.grid([4, 2])).assign,
    "msm": lambda fitted: nbkin.msm(fitted, states=5, **FEW).assign,
    "vac.transform": lambda fitted: nbkin.vac(fitted, lag=2, **FEW).transform,
    "vac.eigenfunctions": lambda fitted: nbkin.vac(fitted, lag=2, **FEW).eigenfunctions,
    "dga": lambda fitted: nbkin.dga(fitted, lag=2, basis="gaussians(9)", **ENDS, **FEW).committor,
    "mutant": _mutant_counts,
}


@pytest.mark.parametrize("name", ON_NEW_DATA)
def test_new_data_are_matched_to_the_fitted_features_by_name(name, tables):
    apply = ON_NEW_DATA[name](tables[0][["phi", "psi"]])
    new = tables[1][:600]
    expected = np.asarray(apply(new[["phi", "psi"]]))
    numbered = new[["phi", "psi"]].set_axis(["0", "1"], axis=1)
    for same in (new[["psi", "spare", "phi"]], numbered, numbered.to_numpy()):
        np.testing.assert_allclose(np.asarray(apply(same)), expected)
    with pytest.raises(nbkin.InputError, match=r"phi, psi.*rmsd, rg"):
        apply(new[["phi", "psi"]].set_axis(["rmsd", "rg"], axis=1))


def test_states_histograms_and_maps_lay_the_same_grid():
    angles = np.random.default_rng(0).uniform(-180, 180, 4000)
    data = nbkin.load(angles, periodic="degrees")
    expected = np.bincount((angles + 180).astype(int) // 45) / len(angles)
    cells = nbkin.cluster(data, nbkin.grid(8)).assign(angles + 360)
    np.testing.assert_allclose(np.bincount(cells) / len(angles), expected)
    histogram = nbkin.histogram(data, bins=8, **FEW)
    np.testing.assert_allclose(histogram.probability, expected)
    paths = nbkin.dga(data, A="-90 < x < -45", B="45 < x < 90", lag=1, basis="fourier(1)", **FEW)
    for edges in (histogram.edges, paths.free_energy("x", 8).edges):
        np.testing.assert_allclose(edges[0], np.linspace(-180, 180, 9))


X_ENDS = {"A": "x < -1", "B": "x > 1"}
#: An analysis of simulated runs, its headline estimate, and the same from the exact reference.
OF_SIMULATIONS = {
    "msm": (
        lambda runs, **more: nbkin.msm(runs, states=8, lag=2, **more),
        lambda result: result.timescales(1)[0],
        lambda exact: exact.timescales(1)[0],
    ),
    "vac": (
        lambda runs, **more: nbkin.vac(runs, lag=2, **more),
        lambda result: result.timescales(1)[0],
        lambda exact: exact.timescales(1)[0],
    ),
    "dga": (
        lambda runs, **more: nbkin.dga(runs, lag=2, basis="gaussians(12)", **X_ENDS, **more),
        lambda result: result.rate,
        lambda exact: exact.rate(**X_ENDS),
    ),
    "dwell_rates": (
        lambda runs, **more: nbkin.dwell_rates(runs, cores=list(X_ENDS.values()), **more),
        lambda result: result.rate(0, 1),
        lambda exact: exact.rate(**X_ENDS),
    ),
    "histogram": (
        lambda runs, **more: nbkin.histogram(runs, columns="x", bins=1, box=(0, 20), **more),
        lambda result: result.probability[0],
        lambda exact: exact.population("x > 0"),
    ),
    "fingerprint": (
        lambda runs, **more: nbkin.fingerprint(runs, cutoff=1.0, **more),
        lambda result: result.probability[0],
        lambda exact: exact.population("x < 1"),
    ),
}


@pytest.mark.parametrize("name", OF_SIMULATIONS)
def test_the_exact_value_stands_beside_simulated_data_alone(name, runs):
    analysis, headline, truth = OF_SIMULATIONS[name]
    assert headline(analysis(runs)).exact == pytest.approx(truth(nbkin.exact(WELL)), rel=0.01)
    assert headline(analysis(list(runs))).exact is None


@pytest.mark.parametrize("name", ["msm", "vac", "dga", "histogram"])
def test_draws_follow_the_seed_the_level_and_their_number(name, runs):
    analysis, headline, _ = OF_SIMULATIONS[name]
    first, again, other = (headline(analysis(runs, draws=30, seed=seed)) for seed in (1, 1, 2))
    assert first.samples.shape == (30,)
    np.testing.assert_array_equal(first.samples, again.samples)
    assert not np.array_equal(first.samples, other.samples)
    narrow = headline(analysis(runs, draws=30, seed=1, level=0.5))
    assert first.low < narrow.low < narrow.high < first.high
    bare = headline(analysis(runs, errors="none", seed=1))
    assert (bare.value, np.isnan(bare.low), len(bare.samples)) == (first.value, True, 0)


@pytest.mark.parametrize("name", ["msm", "vac", "dga", "dwell_rates"])
def test_few_events_earn_the_same_note(name, runs):
    analysis = OF_SIMULATIONS[name][0]
    words = "counting both directions. No interval is reliable on so few."
    assert any(words in note for note in analysis(simulated(2500)).notes)
    assert not any(words in note for note in analysis(runs).notes)


SCANS = {
    "msm": lambda result, lags: result.lag_scan(lags),
    "vac": lambda result, lags: result.error_analysis(lags),
    "dga": lambda result, lags: result.scan(lags, [12]),
}


@pytest.mark.parametrize("name", SCANS)
def test_scans_read_their_lags_alike(name, runs):
    result = OF_SIMULATIONS[name][0](list(runs), dt="2 ps", **FEW)
    assert SCANS[name](result, [4, "2 ps", 1]).lags.tolist() == [1, 4]
    assert SCANS[name](result, "4 ps").lags.tolist() == [2]
    for lags, cause in (([], "at least one lag"), ([10**6], "No trajectory is longer")):
        with pytest.raises(nbkin.InputError, match=cause):
            SCANS[name](result, lags)
