import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import nbkin
from nbkin import InputError, potential, wells
from nbkin.core._records import internals
from nbkin.dynamics.potentials._presets import PRESETS


def slopes(landscape, points, kT=1, step=1e-6):
    nudges = step * np.eye(points.shape[1])
    rises = [landscape.energy(points + n, kT) - landscape.energy(points - n, kT) for n in nudges]
    return np.column_stack(rises) / (2 * step)


@pytest.mark.parametrize(
    "name",
    [
        *PRESETS,
        "x*y*z + sin(x)*cos(2*y) + tan(z/2) + pi*e",
        "log(2 + x) + sqrt(3 + y) + (2 + x)**1.3 + 2**y + (2 + x)**y + 1/(3 + x*y)**2",
        "sinh(x) + cosh(y)*tanh(x) + asin(x/2) + acos(y/2) + atan(x*y)",
        "atan2(y, x + 3) + hypot(x, y) + abs(x - y)^3 + min(x, y**2) + max(0, x)**2",
        "x1*x12 - x5**4/12",
    ],
)
def test_the_force_is_minus_the_gradient(name):
    landscape = potential(name)
    points = np.random.default_rng(0).uniform(-1, 1, (50, landscape.dimensions or 2))
    expected = -slopes(landscape, points, kT=2)
    np.testing.assert_allclose(landscape.force(points, kT=2), expected, rtol=1e-6, atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.sampled_from([(1, 1), (3, 2), (12, 2), (2, 11), (10, 9)]), st.integers(0, 100))
def test_any_wells_have_the_force_of_their_energy(shape, seed):
    rng = np.random.default_rng(seed)
    landscape = wells(
        rng.normal(0, 2, shape), rng.uniform(0.5, 2, shape), rng.uniform(1, 9, shape[0])
    )
    points = rng.normal(0, 3, (20, shape[1]))
    np.testing.assert_allclose(landscape.force(points), -slopes(landscape, points), atol=1e-6)
    assert eval(internals(landscape).source, vars(nbkin) | {"wells": wells}) == landscape


def test_wells_are_the_logarithm_of_gaussians_and_scale_with_kt():
    landscape = wells([(0, 0), (2, 1)], widths=[(1, 2), (0.5, 1)], amplitudes=[1, 3])
    density = np.exp(-1 / 2 - 1 / 8) + 3 * np.exp(-2)
    assert landscape.energy((1, 1), kT=2.5) == pytest.approx(-2.5 * np.log(density))


@pytest.mark.parametrize("far", [50, 1e4, 1e12, 1e100])
def test_wells_do_not_underflow_far_out(far):
    landscape = wells([-3, 3], widths=[1, 2])
    assert landscape.energy(far) == pytest.approx((far - 3) ** 2 / 8)
    assert landscape.force(far) == pytest.approx([-(far - 3) / 4])


def test_box_integrals():
    landscape = wells([(0, 0), (2, 1)], widths=[(1, 2), (0.5, 1)], amplitudes=[1, 3])
    numeric = integrate.dblquad(lambda y, x: np.exp(-landscape.energy((x, y))), -1, 2, 0, 3)[0]
    assert landscape.integral([(-1, 2), (0, 3)]) == pytest.approx(numeric)
    assert landscape.integral() == pytest.approx(2 * np.pi * (2 + 1.5))
    assert wells([0]).probability((10, np.inf)) == pytest.approx(7.619853e-24, rel=1e-6, abs=0)
    with pytest.raises(InputError, match="2 pairs"):
        landscape.integral((0, 1))


def test_muller_brown_has_its_published_minima():
    minima = [(-0.558, 1.442), (0.623, 0.028), (-0.050, 0.467)]
    assert potential("muller_brown").energy(minima) == pytest.approx(
        [-146.70, -108.17, -80.77], abs=0.01
    )


@pytest.mark.parametrize("name", ["flat", "three_wells", "four_wells", "x**2 + y**4"])
def test_potentials_are_values_that_save_and_plot(name, tmp_path):
    landscape = potential(name)
    landscape.save(tmp_path / "potential")
    for copy in (
        potential(name),
        nbkin.load(tmp_path / "potential"),
        pickle.loads(pickle.dumps(landscape)),
    ):
        assert copy == landscape != potential("harmonic")
        assert hash(copy) == hash(landscape)
    for ax in (landscape.plot(), landscape.plot_force(box=(-2, 2))):
        assert ax.has_data()
        assert ax.get_xlabel() == "x"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: potential("four_well"), "Did you mean 'four_wells'"),
        (lambda: potential("k*x**2"), "unknown name 'k'.*f-string"),
        (lambda: potential("x + x2"), "not both"),
        (lambda: potential("x < 1"), "condition"),
        (lambda: potential("x5000"), "limit"),
        (lambda: potential("open('a')"), "not a known function"),
        (lambda: potential(lambda x: x**2), "formula in quotes"),
        (lambda: potential("x*9**9**9**9").force(1), "not a finite number"),
        (lambda: potential("x/0").force(1), "not a finite"),
        (lambda: potential("(-2)**x").force(1), "real number"),
        (lambda: wells([]), "centers"),
        (lambda: wells([(0, 0), (1,)]), "rows of equal length"),
        (lambda: wells([0, np.nan]), "finite"),
        (lambda: wells([0, 1], widths=[1, 2, 3]), "each of the 2 wells"),
        (lambda: wells([0, 1], amplitudes=[1, 0]), "above zero"),
    ],
)
def test_bad_potentials(make, message):
    with pytest.raises(InputError, match=message):
        make()
