import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermeval
from scipy.stats import norm

import nbkin
from nbkin import InputError, indicators, polynomials, projection_distance, vac
from nbkin.methods.vac import _lag_choice

CENTRES = norm.ppf((np.arange(20) + 0.5) / 20)
LAGS = [1, 2, 5, 10, 20, 30]


def harmonic(time, runs=1, seed=0):
    starts = np.random.default_rng(seed).standard_normal((runs, 1))
    return nbkin.bd_simulate("harmonic", steps=100 * time, dt=0.01, stride=10, x0=starts, seed=seed)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 4), st.integers(0, 3), st.integers(0, 99))
def test_projection_distance_comes_from_the_principal_angles(k, extra, seed):
    rng = np.random.default_rng(seed)
    left, right, weights = rng.random((20, k)), rng.random((20, k + extra)), rng.integers(1, 4, 20)
    angles = scipy.linalg.subspace_angles(*(np.repeat(m, weights, axis=0) for m in (left, right)))
    distance = projection_distance(left * np.geomspace(1, 1e-20, k), right, weights)
    assert distance == pytest.approx(np.linalg.norm(np.sin(angles)))


def test_projection_distance_by_hand():
    assert projection_distance([1, 0], [1, 1]) == pytest.approx(0.5**0.5)
    assert projection_distance([1, 0, 0], [[1, 0], [0, 1], [0, 0]]) == pytest.approx(0)
    assert projection_distance(np.eye(3)[:, :2], [1, 0, 0]) == pytest.approx(1)
    with pytest.raises(InputError, match="same points"):
        projection_distance([1, 0], [1, 1, 1])
    with pytest.raises(InputError, match="negative"):
        projection_distance([1, 0], [1, 1], [1, -1])


@pytest.fixture(scope="module")
def result():
    return vac(harmonic(5000), basis=indicators(CENTRES), k=2)


def by_hermite_functions(time):
    """The floor, error and bounds for cells of the Ornstein–Uhlenbeck process, in closed form."""
    edges, orders = (CENTRES[1:] + CENTRES[:-1]) / 2, np.arange(1, 150)
    shares = np.diff(norm.cdf(edges), prepend=0, append=1)
    # The integral of He_m φ is -He_{m-1} φ.
    primitives = [
        -hermeval(edges, np.eye(m)[-1]) * norm.pdf(edges) / math.sqrt(math.factorial(m))
        for m in orders
    ]
    overlaps = (np.diff(primitives, prepend=0, append=0) / np.sqrt(shares)).T
    once, twice = (overlaps * np.exp(-orders * t) @ overlaps.T for t in (time, 2 * time))
    values, vectors = np.linalg.eigh(once)
    floor = np.sqrt(2 - (overlaps[:, :2] ** 2).sum())
    error = np.sqrt(2 - ((vectors[:, -2:].T @ overlaps[:, :2]) ** 2).sum())
    leak = np.linalg.eigvalsh(twice - once @ once)[-1]
    classic = 1 + leak / (np.exp(-2 * time) - values[-3]) ** 2
    sharp = 1 + (np.exp(-3 * time) / (values[-2] - np.exp(-3 * time))) ** 2 / 4
    return floor, error, floor * np.sqrt(classic), floor * np.sqrt(sharp)


def test_exact_errors_and_bounds_equal_the_closed_form(result):
    errors = result.error_analysis(LAGS[1:])
    found = errors.to_frame()[
        ["projection_error", "approximation_error", "rayleigh_ritz_bound", "sharp_bound"]
    ]
    # The grid places the edges of cells to within 0.005.
    np.testing.assert_allclose(
        found, [by_hermite_functions(0.1 * lag) for lag in LAGS[1:]], rtol=0.02
    )
    assert np.all(
        errors.approximation_error <= np.minimum(errors.rayleigh_ritz_bound, errors.sharp_bound)
    )
    assert np.all(np.diff(errors.approximation_error) < 0)
    assert (
        errors.sharp_bound[-1]
        < 1.01 * errors.projection_error[-1]
        < errors.rayleigh_ritz_bound[-1] / 2
    )


def test_the_total_error_is_the_distance_from_the_exact_eigenfunctions(result):
    points, weights = nbkin.exact("harmonic").quadrature()
    spans = [np.hstack([points**0, f]) for f in (result.eigenfunctions(points), points ** [1, 2])]
    errors = result.error_analysis([result.lag])
    assert errors.total_error[0] == pytest.approx(projection_distance(*spans, weights), rel=1e-3)
    assert errors.estimation_error[0] == pytest.approx(result.estimation_error())
    assert errors.condition_number[0] == pytest.approx(result.condition_number())
    assert result.condition_number(1) == pytest.approx(-1 / np.diff(result.eigenvalues(2).value)[0])


def test_a_basis_that_holds_the_eigenfunctions_has_no_approximation_error():
    exact = vac(harmonic(500), lag=2, basis=polynomials(3), k=2)
    assert exact.error_analysis([2, 5]).approximation_error.max() < 1e-3
    np.testing.assert_allclose(exact.timescales(3).exact, [1, 1 / 2, 1 / 3], rtol=1e-5)
    np.testing.assert_allclose(exact.eigenvalues(2).exact, np.exp([-0.2, -0.4]), rtol=1e-5)


def test_the_predicted_estimation_error_is_the_spread_over_replicates():
    runs = harmonic(3000, runs=20, seed=1)
    options = {"lag": 1, "basis": indicators(CENTRES), "k": 2, "errors": "none", "draws": 2}
    studies = [vac(runs[i : i + 1], **options).error_analysis([4]) for i in range(len(runs))]
    predicted = np.mean([study.estimation_error**2 for study in studies], axis=0)
    squares = np.array([study.actual_estimation_error**2 for study in studies])
    noise = squares.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert np.all(np.abs(squares.mean(axis=0) - predicted) < 3.5 * noise)


def test_the_chosen_lag_is_near_the_best_and_grows_with_the_data(result):
    errors = result.error_analysis(LAGS)
    assert errors.total_error[LAGS.index(result.lag)] < 1.05 * errors.total_error.min()
    assert result.error_analysis().recommended_lag == result.lag == result.settings["lag"]
    assert vac(harmonic(200), basis=indicators(CENTRES), k=2).lag < result.lag


def test_a_poor_basis_is_corrected_and_a_gap_sets_k(monkeypatch):
    run = nbkin.bd_simulate("three_wells", steps=2_000_000, dt=0.01, stride=20, x0=0, seed=0)
    rich = vac(run, basis="gaussians(25)")
    assert (rich.k, rich.notes) == (2, ())
    noisy = run[0] + 4 * np.random.default_rng(0).standard_normal(run[0].shape)
    # A good basis may be corrected by chance as well, which costs only some width.
    poor = vac(noisy, dt=run.dt)
    assert poor.long_time
    assert rich.timescales(1).covers().all()
    assert poor.timescales(1).covers(rich.timescales(1).exact).all()
    monkeypatch.setattr(_lag_choice, "_EXCERPT_FRAMES", (40_000, 40_000))
    from_excerpt = vac(run, basis="gaussians(25)")
    assert from_excerpt.k == 2
    assert 0.3 < from_excerpt.lag / rich.lag < 3


def test_without_a_system_the_errors_come_from_the_data_alone():
    errors = vac(harmonic(200)[0], lag=2, basis=polynomials(3)).error_analysis(k=1)
    assert errors.approximation_error is None
    assert errors.timescales.exact is None
    assert np.all(errors.estimation_error <= errors.predicted_error)
    with pytest.raises(InputError, match="bd_simulate"):
        errors.plot_bounds()


def test_powers_that_rest_on_few_excursions_earn_a_note():
    for seed in range(5):
        (note,) = vac(harmonic(200, seed=seed), lag=5, basis=polynomials(2)).notes
        assert "excursions that dominate slow2. " in note
    assert vac(harmonic(200, runs=50), lag=5, basis=polynomials(2)).notes == ()
    assert vac(harmonic(200), lag=5, basis=polynomials(1)).notes == ()
