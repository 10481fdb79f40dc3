import numpy as np
import pytest
from scipy import stats

import nbkin
from nbkin import InputError, boltzmann_bins, even_starts, kramers_rate


def test_free_diffusion_and_ornstein_uhlenbeck():
    assert nbkin.free_diffusion([0, 2], D=1.5, dimensions=3).tolist() == [0, 18]
    mean, variance = nbkin.ornstein_uhlenbeck([0, 1, 1e3], 1.5, k=2, D=3, kT=4)
    assert mean == pytest.approx([1.5, 1.5 * np.exp(-1.5), 0])
    assert variance == pytest.approx([0, 2 * (1 - np.exp(-3)), 2])


def test_bins_of_a_formula_agree_with_the_closed_form_for_wells():
    formula = "-log(exp(-(x**2 + y**2/4)/2) + 3*exp(-((x - 2)**2 + (y - 1)**2)/2))"
    landscape = nbkin.wells([(0, 0), (2, 1)], [(1, 2), (1, 1)], [1, 3])
    x, y = [-np.inf, -1, 0.3, 2], np.linspace(-3, 3, 6)
    for edges, columns in (([x, y], None), ([y, x], "y,x"), (x, None), (y, "y")):
        expected = boltzmann_bins(landscape, edges, columns=columns)
        np.testing.assert_allclose(boltzmann_bins(formula, edges, columns=columns), expected, 1e-8)
    assert boltzmann_bins(landscape, [x, y])[1, 2] == pytest.approx(
        landscape.probability([x[1:3], y[2:4]])
    )
    assert boltzmann_bins("harmonic", y, kT=4) == pytest.approx(np.diff(stats.norm.cdf(y / 2)))


def test_kramers_rate_of_a_quartic_well_and_of_a_tilted_one():
    expected = 3 * np.sqrt(32 * 16) / (2 * np.pi * 0.5) * np.exp(-8)
    assert kramers_rate("4*(x**2 - 1)**2", 0.8, -1.1, D=3, kT=0.5) == pytest.approx(expected)
    tilted = "15*(x**2 - 1)**2 + x"
    for start, regions in ((-1, ("x < -0.9", "x > 0.9")), (1, ("x > 0.9", "x < -0.9"))):
        true_rate = nbkin.exact(tilted).rate(*regions)
        assert kramers_rate(tilted, start, -start) == pytest.approx(true_rate, rel=0.04)


def test_starts_are_even_below_the_cap():
    points = even_starts("(x**2 + y**2)/2", 20_000, below=8, kT=3)
    assert stats.kstest((points**2).sum(axis=1) / 16, "uniform").pvalue > 1e-3
    assert stats.kstest(np.atan2(*points.T), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    np.testing.assert_array_equal(points, even_starts("(x**2 + y**2)/2", 20_000, below=8, kT=3))
    ball = even_starts(nbkin.wells([[0] * 5]), 5000, below=2)
    assert stats.kstest(((ball**2).sum(axis=1) / 4) ** 2.5, "uniform").pvalue > 1e-3
    assert np.abs(even_starts("flat", 100, box=[(-1, 1)] * 4)).max() < 1


def test_starts_are_even_in_a_variable_and_boltzmann_across_it():
    x, y = even_starts(
        "abs(x + y) + (x - y)**2/2", 3000, below=30, box=(-7, 7), variables="x + y"
    ).T
    middle = np.abs(x + y) < 9
    assert stats.kstest((x + y)[middle], "uniform", (-9, 18)).pvalue > 1e-3
    assert stats.kstest((x - y)[middle], "norm").pvalue > 1e-3


def test_the_default_cap_joins_all_wells():
    points = even_starts("double_well", 2000)
    assert np.histogram(points, np.arange(-6, 7))[0].min() > 50


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: nbkin.free_diffusion(-1), "negative"),
        (lambda: boltzmann_bins("harmonic", [1, 0]), "rising"),
        (lambda: boltzmann_bins("harmonic", 10), "rising"),
        (lambda: boltzmann_bins("harmonic", [[0, 1], [0, 1]]), "edges for 2 axes"),
        (lambda: boltzmann_bins("flat", [0, 1]), "does not confine"),
        (lambda: kramers_rate("harmonic", 0, 3), "no barrier"),
        (lambda: kramers_rate("four_wells", 0, 3), "one dimension"),
        (lambda: kramers_rate("(abs(x) - 3)**2", -3, 3), "kink"),
        (lambda: even_starts("harmonic", 10, below=-1), "minimum is"),
        (lambda: even_starts("flat", 10, below=1), "give the box"),
        (lambda: even_starts("harmonic", 10, below=1, box=(5, 6)), "Almost none"),
        (lambda: even_starts("harmonic", 10, variables="q"), "unknown name"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(InputError, match=message):
        ask()
