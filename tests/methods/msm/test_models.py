"""Whole analyses of simulated data, against the exact answers."""

import numpy as np
import pandas as pd
import pytest

import nbkin
from nbkin.core._records import internals
from tests.known_chains import (
    CYCLE,
    TWO_WELLS,
    ladder,
    spread,
    stationary,
    two_well_error,
    walk,
    within,
)

A, B = "hypot(x + 6, y + 6) < 1.5", "hypot(x - 5, y - 1) < 1"
FOUR_WELLS_TIME, DOUBLE_WELL_TIME = 100_000, 20_000


@pytest.fixture(scope="module")
def model(four_wells):
    return nbkin.msm(four_wells)


@pytest.fixture(scope="module")
def sets(model):
    return model.with_lag("5 time units").pcca()


def test_no_options_are_needed(model):
    assert repr(model).count("(chosen:") == 2
    assert not model.notes
    quantities = (
        model.timescales(1)[0],
        model.mfpt(A, B),
        model.flux(A, B),
        model.rate(A, B),
        model.population("x + y < -5"),
    )
    exacts = np.array([572.2, 1135, 4.02e-4, 8.84e-4, 2.25 / 5.25])
    # As for two states: a dwell in A has an exponential length, and a round trip holds two dwells.
    trips = 4.02e-4 * FOUR_WELLS_TIME
    errors = exacts / np.sqrt([2 * trips, trips, 2 * trips, trips, 1])
    errors[-1] = np.sqrt(2 * exacts[-1] * (1 - exacts[-1]) * exacts[0] / FOUR_WELLS_TIME)
    for estimate, exact, error in zip(quantities, exacts, errors, strict=True):
        assert estimate.exact == pytest.approx(exact, rel=0.01)
        assert within(estimate, exact, error, 3)


def test_the_choice_does_not_look_at_the_answer(model, four_wells):
    blind = nbkin.msm(four_wells[0], dt=four_wells.dt)
    assert blind.timescales().exact is None
    np.testing.assert_array_equal(blind.timescales().high, model.timescales().high)


def test_settings_repeat_the_model(model, four_wells, monkeypatch):
    monkeypatch.setattr(nbkin.config, "threads", 3)
    again = nbkin.msm(four_wells, **model.settings)
    np.testing.assert_array_equal(again.timescales().samples, model.timescales().samples)


def test_exact_populations_of_states(double_well):
    edges = np.linspace(-6, 6, 25)
    model = nbkin.msm(double_well, states=nbkin.grid(24, (-6, 6)), lag=20)
    exact = nbkin.boltzmann_bins("double_well", edges)
    np.testing.assert_allclose(model.populations.exact[1:-1], exact[1:-1], rtol=0.005)
    assert np.abs(model.eigenvectors(1).exact - model.eigenvectors(1).value)[[6, 18]].max() < 0.3


def test_a_poor_lag_is_noted(four_wells):
    assert "still rises" in nbkin.msm(four_wells, states=4, lag=4).notes[0]
    pieces = four_wells[0][:200_000].reshape(-1, 4, 2)
    assert "No lag is good enough" in nbkin.msm(pieces, states=4).notes[-1]


def test_many_features_are_reduced_first(double_well):
    generator = np.random.default_rng(0)
    noise = 5 * generator.normal(size=(100_001, 11))
    features = np.hstack([double_well[0], noise]) @ generator.normal(size=(12, 12))
    model = nbkin.msm(features, dt=double_well.dt)
    assert "12 reduced by VAC to the 1 slowest" in repr(model)
    assert within(model.timescales(1), 69.847, two_well_error(69.847, DOUBLE_WELL_TIME), 3)
    np.testing.assert_array_equal(model.assign(features)[0], model.assign()[0])
    assert model.plot().get_xlabel() == "slow1"


def test_metastable_sets(sets, four_wells):
    assert len(sets) == 4
    assert not sets.notes
    np.testing.assert_allclose(sets.populations.exact * 5.25, [1, 1, 1, 2.25], rtol=0.03)
    np.testing.assert_allclose(sets.memberships.sum(axis=1), 1)
    frames = sets.representatives(3, n=20)
    assert len(set(frames)) == 20
    assert all(four_wells[run][frame].sum() < -5 for run, frame in frames)
    rate, jumps = sets.rate(3, 0), sets.flux(3, 0).exact * FOUR_WELLS_TIME
    assert within(rate, rate.exact, rate.exact / np.sqrt(jumps), 3)


def test_every_pathway_from_the_far_well_passes_the_middle(sets, four_wells):
    places = [
        np.mean([four_wells[0][t] for _, t in sets.representatives(i, 30)], axis=0)
        for i in range(4)
    ]
    middle, right = np.argmin(np.linalg.norm(places, axis=1)), np.argmax(np.array(places)[:, 0])
    routes = sets.pathways(3, right)
    assert routes.paths[0] == (3, middle, right)
    assert routes.shares.value.sum() == pytest.approx(1, abs=1e-4)
    assert (
        sum(
            share
            for path, share in zip(routes.paths, routes.shares.value, strict=True)
            if middle in path
        )
        > 0.99
    )
    assert routes.net_flux.value[3].sum() == pytest.approx(sets.flux(3, right).value, rel=0.1)
    assert sets.committor(3, right).value[[3, right]].tolist() == [0, 1]


@pytest.mark.parametrize("from_frames", [True, False])
def test_rates_between_sets_count_core_to_core_jumps(from_frames):
    matrix = ladder([0, 4, 0.5, 4, 1])
    labels = walk(matrix, 300_000, 0)[0]
    model = (
        nbkin.msm(labels, lag=20)
        if from_frames
        else nbkin.msm(count_matrix=nbkin.count_matrix(labels))
    )
    # Half of the steps onto a barrier go on to the next well, and half of a barrier's time counts.
    weights = stationary(matrix)
    wells, barriers = [4, 2, 2, 0], [3, 3, 1, 1]
    last_in = np.convolve(weights, [0.5, 1, 0.5], "same")
    leaving = weights[wells] * matrix[wells, barriers] / 2 / last_in[wells]
    error = leaving / np.sqrt(leaving * last_in[wells] * len(labels))
    assert within(model.pcca(3).rates[[0, 1, 1, 2], [1, 0, 2, 1]], leaving, error)


def test_eight_sets_asked_of_two_wells(double_well):
    model = nbkin.msm(double_well, states=30, lag=20, draws=20)
    assert len(model.pcca()) == 2
    sets = model.pcca(8)
    assert "spectral gap" in sets.notes[0]
    assert "supports 2" in sets.notes[0]
    assert any("empty" in note for note in sets.notes) == any(not len(s) for s in sets.sets)
    sets.plot()


def test_chapman_kolmogorov():
    labels = walk(TWO_WELLS, 100_000, 0)[0]
    test = nbkin.msm(labels, lag=3).chapman_kolmogorov([[0], [4]], steps=4)
    assert test.passed
    exact = [
        np.linalg.matrix_power(TWO_WELLS, lag)[np.ix_([0, 4], [0, 4])] for lag in (3, 6, 9, 12)
    ]

    def measure(labels):
        replicate = nbkin.msm(labels, lag=3, errors="none").chapman_kolmogorov([[0], [4]], steps=4)
        return replicate.predicted.value, replicate.observed.value

    errors = spread(measure, TWO_WELLS, len(labels))
    assert within(test.predicted, exact, errors[0])
    assert within(test.observed, exact, errors[1])
    lumped = nbkin.msm(np.minimum(labels, 1), lag=1).chapman_kolmogorov()
    assert lumped.passed is False
    assert "longer lag" in lumped.notes[0]


def test_a_process_that_is_lost_is_not_replaced():
    # The slowest process is one visit to label 9, and the way back is seen only at short lags.
    fast = walk(ladder([0, 2, 0]), 4000, 0)[0]
    runs = [np.r_[fast, [9] * 3000], np.r_[9, 9, fast[:3]]]
    model = nbkin.msm(runs, lag=1)
    scan = model.lag_scan([1, 2, 10], k=2)
    assert scan.connected.tolist() == [4, 4, 3]
    assert np.isnan(scan.timescales.value[2, 0])
    wells = ladder([0, 2, 0])
    exact = -1 / np.log(np.sort(np.linalg.eigvals(wells))[-2])
    error = two_well_error(exact, len(fast))
    assert scan.timescales.value[2, 1] == pytest.approx(exact, abs=4 * error)
    assert "lags of 10 frames" in scan.notes[0]
    assert model.chapman_kolmogorov(steps=10).names[-1] == "state 9"


def test_two_events_are_called_two_events(four_wells):
    far = four_wells[0].sum(axis=1)
    out = np.argmax(far < -12)
    back = out + np.argmax(far[out:] > 0)
    model = nbkin.msm(
        four_wells.cut(0, back + 400), states=[(-6, -6), (0, 0), (1, 5), (5, 1)], lag=15
    )
    assert "rests on two events" in model.notes[0]
    assert model.timescales(1).high > 10 * model.timescales(1).low


def test_new_data_are_matched_to_the_features_by_name():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["phi", "psi"])
    model = nbkin.msm(table, states=4, lag=1, errors="none")
    for data in (table[["psi", "phi"]], table.assign(rg=1.0), table.to_numpy()):
        np.testing.assert_array_equal(model.assign(data), model.assign())
    with pytest.raises(nbkin.InputError, match=r"phi, psi.*rmsd, rg"):
        model.assign(table.set_axis(["rmsd", "rg"], axis=1))


@pytest.mark.parametrize("errors", ["bootstrap", "bayes"])
@pytest.mark.parametrize("reversible", [True, False])
def test_a_saved_model_gives_the_same_draws(errors, reversible, tmp_path):
    labels = walk(CYCLE, 2000, 0)[0]
    model = nbkin.msm(labels, lag=2, errors=errors, reversible=reversible, draws=8)
    model.save(tmp_path / "model.nbkin")
    loaded = nbkin.load(tmp_path / "model.nbkin")
    np.testing.assert_array_equal(loaded.mfpt([0], [2]).samples, model.mfpt([0], [2]).samples)
    assert repr(loaded.with_lag(3)) == repr(model.with_lag(3))


def test_results_are_immutable(model):
    for array in (model.transition_matrix, model.labels, model.populations.samples):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(TypeError, match="immutable"):
        model.settings["lag"] = 1


def test_the_states_of_huge_data_go_to_a_temporary_file(double_well, monkeypatch):
    options = {"states": 2, "cores": 1.0, "lag": 5}
    expected = nbkin.msm(double_well, **options)
    monkeypatch.setattr("nbkin.states._series.CODES_IN_MEMORY", 0)
    assert repr(nbkin.msm(double_well, **options)) == repr(expected)


def test_the_spread_of_draws_matches_full_eigenproblems(model):
    full = internals(model).analysis.samples(lambda chain: chain.eigenvalues(3))
    spreads = [
        np.std(np.log(1 - values), axis=0) for values in (full, model.eigenvalues(3).samples)
    ]
    # 200 draws fix a spread only to 5%.
    np.testing.assert_allclose(*spreads, rtol=0.02)
