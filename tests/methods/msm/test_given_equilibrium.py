"""Markov models whose equilibrium is fixed by a reweighting."""

import numpy as np
import pytest
from scipy import optimize, sparse

import nbkin
from nbkin.chains._constrained import constrained_flux
from nbkin.chains._pattern import Pattern

WELL, A, B = "12*(x**2 - 1)**2", "x < -0.8", "x > 0.8"


def windows(steps):
    centers = np.linspace(-1.4, 1.4, 21)
    return nbkin.bd_simulate(
        WELL, steps=steps, dt=1e-4, stride=50, centers=centers, springs=200, seed=1
    )


@pytest.fixture(scope="module")
def weights():
    return nbkin.reweight(windows(100_000), start=10)


@pytest.fixture(scope="module")
def falls():
    return nbkin.bd_simulate(WELL, steps=3000, dt=1e-4, stride=50, x0=0, particles=400, seed=2)


@pytest.fixture(scope="module")
def model(falls, weights):
    return nbkin.msm(falls, weights=weights, draws=40)


def test_the_estimate_is_the_most_likely_chain_with_that_equilibrium():
    # No window stays in the middle state, and none climbs to it.
    counts, stationary = np.array([[50.0, 0, 1], [7, 0, 4], [0, 0, 9]]), np.array([0.6, 0.1, 0.3])
    pattern = Pattern.of(sparse.csr_array(counts))
    flux, _, converged = constrained_flux(pattern, counts.ravel(), stationary)

    def matrix(links):
        upper = np.zeros((3, 3))
        upper[np.triu_indices(3, 1)] = links
        return upper + upper.T + np.diag(stationary - (upper + upper.T).sum(axis=1))

    best = optimize.minimize(
        lambda links: -counts[counts > 0] @ np.log(np.maximum(matrix(links)[counts > 0], 1e-99)),
        [0.02] * 3,
        constraints={"type": "ineq", "fun": lambda links: np.diag(matrix(links))},
        bounds=[(1e-6, 0.1)] * 3,
        tol=1e-12,
    )
    assert converged
    np.testing.assert_allclose(pattern.dense(flux), matrix(best.x), atol=1e-4)


def test_runs_that_never_climb_give_the_rate_over_twelve_kt(falls, model):
    x = np.abs(np.array(falls)[:, :, 0])
    assert not np.any((np.maximum.accumulate(x, axis=1) > 0.8) & (x < 0.1))
    # The logarithm of the rate has a standard error of about 0.15.
    for estimate in (model.rate(A, B), model.rate(A, B, stopped=False), model.mfpt(B, A)):
        assert abs(np.log(estimate.value / estimate.exact)) < 0.45
        assert estimate.covers()
    assert model.notes == ()


def test_the_populations_are_those_of_the_weights_at_any_lag(model, weights):
    labels = np.concatenate(model.assign(windows(100_000)))
    expected = np.bincount(labels, np.concatenate(weights.weights))
    np.testing.assert_allclose(model.populations.value, expected, rtol=1e-6)
    np.testing.assert_allclose(model.with_lag(2).populations.value, expected, rtol=1e-6)


def test_both_sources_of_error_are_in_the_interval(falls, model, weights):
    def spreads(found):
        """The slowest timescale depends on the barrier's height, and the next on the counts."""
        return np.log(found.timescales(2).samples).std(axis=0)

    # Each has a twentieth of the data, which should widen its part four times.
    rough = nbkin.reweight(windows(5000), start=10)
    assert spreads(nbkin.msm(falls, weights=rough, lag=1, draws=40))[0] > 2 * spreads(model)[0]
    few = nbkin.msm(falls[:20], weights=weights, lag=1, states=20, draws=40)
    assert spreads(few)[1] > 2 * spreads(model)[1]


def test_a_saved_model_keeps_its_equilibrium(model, tmp_path):
    model.save(tmp_path / "model.nbkin")
    again = nbkin.load(tmp_path / "model.nbkin")
    assert repr(again.rate(A, B)) == repr(model.rate(A, B))
    assert repr(again.with_lag(2).timescales(1)) == repr(model.with_lag(2).timescales(1))


def test_runs_that_stop_short_of_the_basins_are_noted(falls, weights):
    brief = nbkin.msm(falls.cut(0, 4), weights=weights, lag=1, errors="none")
    assert any("beyond the range that these runs visit" in note for note in brief.notes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": [0.5, 0.5]}, "result of reweight"),
        ({"reversible": False}, "cannot have reversible=False"),
        ({"errors": "bayes"}, "cannot have errors"),
        ({"long_time": True}, "no long-time values"),
        ({"data": [0, 1, 1, 0, 1]}, "not state labels"),
    ],
)
def test_what_cannot_go_with_weights_is_refused(falls, weights, keywords, message):
    with pytest.raises(nbkin.InputError, match=message):
        nbkin.msm(**{"data": falls[:20], "weights": weights, "lag": 1} | keywords)


@pytest.mark.parametrize(
    ("basins", "periodic"),
    [([[-1.05], [1.05], [3.14]], "radians"), ([[-1, -1], [1, -1], [-1, 1], [1, 1]], None)],
)
def test_a_basin_that_no_run_visits_is_noted_even_within_their_range(basins, periodic):
    generator = np.random.default_rng(0)

    def hopping(among):
        places = np.array(among)[generator.integers(len(among), size=3000)]
        return places + 0.1 * generator.standard_normal(places.shape)

    weights = nbkin.reweight(hopping(basins), bias="0*x", kT=1, periodic=periodic)

    def notes(among):
        options = {"periodic": periodic, "lag": 1, "states": 12, "errors": "none"}
        found = nbkin.msm(hopping(among), weights=weights, **options).notes
        return [note for note in found if "beyond the range" in note]

    assert notes(basins) == []
    (note,) = notes(basins[:-1])
    assert float(note.split("%")[0]) == pytest.approx(100 / len(basins), abs=4)


def test_its_sets_have_first_passage_times(model):
    times = model.pcca(2).mfpts.value
    # Nearly all of the time is spent waiting, so the exact edges of the sets do not matter.
    expected = [[0, model.mfpt(A, B).value], [model.mfpt(B, A).value, 0]]
    np.testing.assert_allclose(times, expected, rtol=0.02)


def test_its_lag_scan_shows_no_long_time_value(model):
    assert model.lag_scan([1, 2]).long_time_timescales is None


def test_its_sets_need_not_be_left(model):
    assert model.pcca(2).notes == ()


def test_weights_and_runs_at_another_kt_than_their_simulation_are_refused(weights):
    hot = nbkin.bd_simulate(WELL, steps=200, dt=1e-4, x0=0, particles=5, kT=2, seed=2)
    with pytest.raises(nbkin.InputError, match="kT = 2, and not 1"):
        nbkin.msm(hot, weights=weights, lag=1)
    with pytest.raises(nbkin.InputError, match="kT = 2, and not 1"):
        nbkin.reweight(hot, bias="x", kT=1)
    with pytest.raises(nbkin.InputError, match="kT = 1, and not 2"):
        nbkin.reweight(windows(500), kT=2)
