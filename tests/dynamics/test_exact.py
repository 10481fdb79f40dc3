import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import nbkin
from nbkin import InputError, exact, wells
from nbkin.core._records import internals
from nbkin.dynamics.reference._exact import reference_for

A, B = "(x + 6)**2 + (y + 6)**2 < 1.5**2", "(x - 5)**2 + (y - 1)**2 < 1"


def by_quadrature(landscape, low, a, b, kT=1):
    """In 1-D: points from a to b, the committor on them, the passage time and the flux."""
    x = np.linspace(low, a, 20_001)
    before = integrate.simpson(np.exp(-landscape.energy(x, kT) / kT), x=x)
    x = np.linspace(a, b, 20_001)
    u = landscape.energy(x, kT) / kT
    resistance = integrate.cumulative_simpson(np.exp(u), x=x, initial=0)
    behind = before + integrate.cumulative_simpson(np.exp(-u), x=x, initial=0)
    whole = np.linspace(low, -low, 40_001)
    partition = integrate.simpson(np.exp(-landscape.energy(whole, kT) / kT), x=whole)
    passage = integrate.simpson(np.exp(u) * behind, x=x)
    return x, resistance / resistance[-1], passage, 1 / (partition * resistance[-1])


@pytest.mark.parametrize(
    ("half", "timescale", "passage", "kramers"),
    [(3, 69.847, 144.60, 99.98), (3.5, 292.30, 590.33, 428.18), (4, 1612.6, 3231.7, 2418.0)],
)
def test_two_unit_wells(half, timescale, passage, kramers):
    landscape = wells([-half, half])
    assert exact(landscape).timescales(1) == pytest.approx([timescale], rel=1e-4)
    assert exact(landscape).mfpt(f"x > {half}")(-half) == pytest.approx(passage, rel=1e-4)
    assert 1 / nbkin.kramers_rate(landscape, -half, half) == pytest.approx(kramers, rel=1e-4)


def test_other_timescales_in_one_dimension():
    assert exact("4*(x**2-1)**2").timescales(1) == pytest.approx([8.3950], rel=1e-4)
    assert exact("three_wells").timescales(2) == pytest.approx([40.327, 8.8642], rel=1e-4)


def test_four_wells():
    reference = exact("four_wells")
    assert reference.timescales(4) == pytest.approx([572.2, 25.73, 16.46, 2.246], rel=1e-3)
    assert reference.flux(A, B) == pytest.approx(4.02e-4, rel=2e-3)
    assert reference.rate(A, B) == pytest.approx(8.84e-4, rel=2e-3)
    points = [(-3, -3), (-2.5, -2.5), (0, 0), (-6, -6), (5, 1)]
    assert reference.committor(A, B)(points) == pytest.approx([0.131, 0.444, 0.915, 0, 1], abs=6e-4)
    assert reference.backward_committor(A, B)((0, 0)) == pytest.approx(0.085, abs=6e-4)
    assert reference.mfpt(B)((-6, -6)) == pytest.approx(1135, rel=2e-3)
    assert reference.equilibrium_passage(A, B) == pytest.approx(1135, rel=2e-3)
    corner = reference.potential.probability([(-np.inf, -3), (-np.inf, -3)])
    assert reference.population(lambda p: (p < -3).all(axis=1)) == pytest.approx(corner, rel=1e-3)
    assert (
        max(reference.error, reference.error_of("rate", A, B), reference.error_of("mfpt", B)) < 1e-3
    )


def test_the_current_through_a_dividing_line_is_the_flux():
    reference, y = exact("four_wells", D=2), np.linspace(-14, 10, 2000)
    current = reference.current(A, B)(np.column_stack([np.full_like(y, -2.5), y]))
    assert integrate.trapezoid(current[:, 0], y) == pytest.approx(reference.flux(A, B), rel=3e-3)


@pytest.mark.parametrize(
    ("formula", "rates", "tolerance"),
    [
        ("x**2/2", np.arange(1, 13), 1e-6),
        ("(x**2 + y**2)/2", [1, 1, 2, 2, 2, 3], 1e-4),
        ("(x**2 + 1.3*y**2 + 1.7*z**2)/2", [1, 1.3, 1.7], 1e-3),
        ("x**2 + x*y + y**2", [1, 2, 3, 3], 1e-4),
        ("1e6*(x - 40)**2", [2e6, 4e6], 1e-6),
        ("1e-6*x**2", [2e-6, 4e-6], 1e-6),
    ],
)
def test_harmonic_spectra_and_honest_errors(formula, rates, tolerance):
    reference = exact(formula, D=3, kT=2)
    errors = np.abs(reference.timescales(len(rates)) * 1.5 * np.array(rates) - 1)
    assert errors.max() < tolerance
    assert np.all(errors < 3 * reference.error_of("timescales", len(rates)) + 1e-7)


def test_eigenfunctions_are_hermite_polynomials():
    reference, x = exact("harmonic"), np.linspace(-4, 4, 41)
    expected = [special.eval_hermitenorm(n, x) / np.sqrt(special.factorial(n)) for n in (1, 2, 3)]
    np.testing.assert_allclose(reference.eigenfunctions(3)(x), np.transpose(expected), atol=2e-3)
    points, weights = exact("four_wells").quadrature()
    functions = np.column_stack(
        [np.ones(len(points)), exact("four_wells").eigenfunctions(4)(points)]
    )
    np.testing.assert_allclose(functions.T * weights @ functions, np.eye(5), atol=1e-3)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.floats(1, 4), st.floats(0.6, 1.5), st.floats(0.1, 5), st.floats(0.5, 3))
def test_any_two_wells_against_quadrature(half, width, amplitude, D):
    landscape = wells([-half, half], [1, width], [1, amplitude])
    x, committor, passage, flux = by_quadrature(landscape, -20, -half, half)
    reference, left, right = exact(landscape, D=D), f"x < {-half}", f"x > {half}"
    np.testing.assert_allclose(reference.committor(left, right)(x), committor, atol=2e-3)
    assert reference.mfpt(right)(-half) == pytest.approx(passage / D, rel=2e-3)
    assert reference.flux(left, right) == pytest.approx(flux * D, rel=1e-3)


@pytest.mark.parametrize(("barrier", "rest"), [(20, ""), (40, ""), (20, "+ y**2")])
def test_high_barriers(barrier, rest):
    well = f"{barrier}*(x**2 - 1)**2"
    _, _, passage, flux = by_quadrature(nbkin.potential(well), -2, -1, 1)
    reference = exact(well + rest)
    assert reference.timescales(1) == pytest.approx([passage / 2], rel=1e-3)
    assert reference.mfpt("x > 1")([-1, 0] if rest else -1) == pytest.approx(passage, rel=1e-3)
    assert reference.flux("x < -1", "x > 1") == pytest.approx(flux, rel=1e-3, abs=0)


def test_three_dimensions():
    reference = exact(wells([(-3, 0, 0), (3, 0, 0)]))
    assert reference.timescales(1) == pytest.approx([69.847], rel=1e-3)
    assert reference.mfpt("x > 3")((-3, 0.5, 0)) == pytest.approx(144.60, rel=1e-2)


def test_a_target_high_above_the_well():
    passage = by_quadrature(nbkin.potential("harmonic"), -12, 0, 7)[2]
    assert exact("(x**2 + y**2)/2").mfpt("x > 7")((0, 0)) == pytest.approx(passage, rel=1e-2)


def test_a_simulation_reaches_a_target_in_the_exact_time():
    run = np.asarray(
        nbkin.bd_simulate("two_wells", steps=100_000, dt=0.002, x0=-3, particles=64, seed=0)
    )
    arrived = run[..., 0] > 0
    assert arrived.any(axis=1).all()
    times = 0.002 * arrived.argmax(axis=1)
    assert exact("two_wells").mfpt("x > 0")(-3) == pytest.approx(
        times.mean(), abs=4 * times.std() / 8
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        *[(lambda f=f: exact(f), "does not confine") for f in ("flat", "x", "cos(x)", "y**2")],
        *[(lambda f=f: exact(f), "does not confine") for f in ("-9*exp(-x**2)", "x**2 - x**3/99")],
        (lambda: exact("x1**2 + x4**2"), "at most 3 dimensions"),
        (lambda: exact(wells([(0, 0), (1, 1)], [1e-3, 5])), "too narrow"),
        (lambda: exact("70*(x**2 - 1)**2").timescales(1), "barrier is too high"),
        (lambda: exact(wells([-100, 100])), "hundreds of kT"),
        (lambda: exact("double_well").flux("x < 1", "x > 0"), "overlap"),
        (lambda: exact("double_well").rate("x < 0.1", "x >= 0.1"), "touch"),
        (lambda: exact("double_well").mfpt("x > 1000"), "B is empty"),
        (lambda: exact("double_well").population("q > 0"), "unknown name 'q'"),
        (lambda: exact("double_well").timescales(0), "k must"),
    ],
)
def test_what_cannot_be_done_is_said(ask, message):
    with pytest.raises(InputError, match=message):
        ask()


def test_the_reference_beside_an_estimate_is_shared_and_never_fails():
    def system(name):
        return internals(nbkin.bd_simulate(name, steps=1, dt=1e-3, x0=0)).system

    assert reference_for(None) is reference_for(system("flat")) is None
    reference = reference_for(system("double_well"))
    assert reference is reference_for(system(wells([-3, 3])))
    assert np.isnan(reference.rate("x < 0", "x >= 0"))
    assert np.isnan(reference.mfpt("x > 1000")([0, 1])).all()
    assert reference.population("x > 1000") == 0
    assert np.isnan(reference_for(system("70*(x**2 - 1)**2")).timescales(1)).all()


@pytest.mark.parametrize(
    ("name", "regions"), [("double_well", ("x < -2", "x > 2")), ("four_wells", (A, B))]
)
def test_a_reference_saves_and_plots(name, regions, tmp_path):
    reference = exact(name, D=2)
    reference.save(tmp_path / "exact")
    loaded = nbkin.load(tmp_path / "exact")
    assert repr(loaded) == repr(reference)
    assert loaded.to_frame()["timescale"].tolist() == reference.timescales(3).tolist()
    assert "timescale" in loaded.plot().get_title()
    assert loaded.plot_committor(*regions).has_data()
