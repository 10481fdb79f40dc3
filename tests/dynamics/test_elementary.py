"""The hand-written functions and the noise, against NumPy and published vectors."""

import numpy as np
import pytest
from scipy import stats

import nbkin
from nbkin.dynamics.codegen import _elementary
from nbkin.dynamics.codegen._lanes import lanewise
from nbkin.dynamics.integrator._noise import key_for, philox

RNG = np.random.default_rng(0)
SIZES = np.geomspace(1e-300, 1e300, 20_001)
AROUND_ZERO = np.concatenate([np.geomspace(1e-200, 1, 2000), -np.geomspace(1e-200, 1, 2000)])


def compiled(function, inputs=1):
    def emit(code, given, found, _):
        found[0] = function(*(given[i] for i in range(inputs)))

    run = lanewise(emit, inputs, 1)
    return lambda *columns: run(np.column_stack(columns))[:, 0]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("exp", RNG.uniform(-708, 709, 50_000)),
        ("log", np.concatenate([SIZES, RNG.uniform(0.5, 2, 50_000), [5e-324, 1e-310]])),
        ("sin", RNG.uniform(-10, 10, 50_000)),
        ("sin", RNG.uniform(-1e12, 1e12, 50_000)),
        ("cos", np.append(RNG.uniform(-1e4, 1e4, 50_000), np.arange(100) * np.pi / 2)),
        ("tan", RNG.uniform(-10, 10, 50_000)),
        ("sinh", RNG.uniform(-9, 9, 50_000) ** 3 * 0.9),
        ("cosh", RNG.uniform(-700, 700, 50_000)),
        ("tanh", RNG.uniform(-4, 4, 50_000) ** 5),
        ("asin", RNG.uniform(-1, 1, 50_000)),
        ("acos", RNG.uniform(-1, 1, 50_000)),
        ("atan", np.append(RNG.standard_cauchy(50_000), SIZES)),
    ],
)
def test_functions_are_good_to_a_few_units_in_the_last_place(name, arguments):
    arguments = np.append(arguments, np.abs(AROUND_ZERO) if name == "log" else AROUND_ZERO)
    found, expected = compiled(_elementary.FUNCTIONS[name])(arguments), getattr(np, name)(arguments)
    assert np.max(np.abs(found - expected) / np.spacing(np.abs(expected))) <= 5


def test_functions_at_the_ends_of_their_range():
    special = np.array([-np.inf, -1e300, -800, 0, 800, np.inf, np.nan])
    with np.errstate(all="ignore"):
        for name in ("exp", "log", "tanh", "atan", "asin"):
            found = compiled(_elementary.FUNCTIONS[name])(special)
            np.testing.assert_allclose(found, getattr(np, name)(special), rtol=1e-15)


def test_two_argument_functions():
    y, x = RNG.standard_normal((2, 10_000))
    y[:4], x[:4] = [0, 0, 1, 0], [1, -1, 0, 0]
    found = compiled(_elementary.FUNCTIONS["atan2"], 2)(y, x)
    np.testing.assert_allclose(found, np.atan2(y, x), rtol=1e-15)
    base = np.abs(x[4:])
    np.testing.assert_allclose(compiled(_elementary.power, 2)(base, y[4:]), base ** y[4:], 1e-13)
    for exponent in (-7, -1.5, 0, 0.5, 1, 2, 5, 2.3):
        found = compiled(lambda value, exponent=exponent: _elementary.power(value, exponent))(base)
        np.testing.assert_allclose(found, base**exponent, rtol=1e-13)


def test_philox_gives_the_known_answers_of_random123():
    assert philox((0,) * 4, (0, 0)) == (0x6627E8D5_E169C58D, 0xBC57AC4C_9B00DBD8)
    ones = 0xFFFFFFFF
    assert philox((ones,) * 4, (ones, ones)) == (0x408F276D_41C83B0E, 0xA20BC7C6_6D5451FD)
    counter, key = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), (0xA4093822, 0x299F31D0)
    assert philox(counter, key) == (0xD16CFE09_94FDCCEB, 0x5001E420_24126EA1)


def noise(particles, steps, dimensions, seed):
    """The standard normals of a run, shape (particles, steps, dimensions)."""
    run = nbkin.bd_simulate(
        "flat", steps=steps, dt=0.5, x0=[0] * dimensions, particles=particles, seed=seed
    )
    return np.diff(np.asarray(run), axis=1)


@pytest.mark.parametrize(("particles", "dimensions"), [(1, 1), (3, 3), (35, 2)])
def test_the_noise_is_box_muller_of_philox(particles, dimensions):
    found = noise(particles, 1100, dimensions, seed=7)[-1].ravel()
    expected = []
    for pair in range(len(found) // 2):
        b, d = philox((pair, 0, particles - 1, 0), key_for(7))
        radius = np.sqrt(-2 * np.log(((b >> 12) + 0.5) / 2**52)) * (-1) ** (d & 1)
        angle = ((d >> 12) / 2**52 - 0.5) * np.pi / 2
        expected += [radius * np.sin(angle), radius * np.cos(angle)][:: -1 if d & 2 else 1]
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.fixture(scope="module")
def normals():
    return noise(64, 60_000, 2, seed=1)


def test_moments_and_tails(normals):
    flat = normals.ravel()
    power = np.ones_like(flat)
    for order in range(1, 7):
        power *= flat
        spread = np.sqrt(stats.norm.moment(2 * order) - stats.norm.moment(order) ** 2)
        assert abs(power.mean() - stats.norm.moment(order)) < 4 * spread / np.sqrt(flat.size)
    edges = np.concatenate([[-np.inf], np.linspace(-4.5, 4.5, 91), [np.inf]])
    counts = np.histogram(flat, edges)[0]
    assert stats.chisquare(counts, flat.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    beyond = counts[0] + counts[-1]
    assert stats.binomtest(int(beyond), flat.size, 2 * stats.norm.sf(4.5)).pvalue > 1e-3


@pytest.mark.parametrize("power", [1, 2])
def test_particles_axes_steps_and_seeds_are_independent(normals, power):
    streams = np.vstack([normals[..., 0], normals[..., 1], noise(8, 60_000, 1, seed=2)[..., 0]])
    streams = np.vstack([streams[:, 1:], streams[:16, :-1]]) ** power
    scores = np.corrcoef(streams)[np.triu_indices(len(streams), 1)] * np.sqrt(streams.shape[1])
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert np.abs(scores).max() < 5.5
