"""The error bars of DGA, and its accuracy on diffusions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nbkin
from nbkin.core._records import internals
from nbkin.methods.dga._maps import exact_map
from nbkin.methods.dga._windows import lay_out

A, B = "hypot(x + 6, y + 6) < 1.5", "hypot(x - 5, y - 1) < 1"


def double_well(count, seed, steps=100, stride=5):
    starts = np.random.default_rng(seed).uniform(-1.5, 1.5, (count, 1))
    return nbkin.bd_simulate(
        "2*(x**2 - 1)**2", steps=steps, dt=0.002, stride=stride, x0=starts, seed=seed
    )


@pytest.mark.parametrize(("basis", "memory"), [("gaussians(5)", 0), ("polynomials(3)", 2)])
def test_draws_follow_the_change_from_adding_a_fragment(basis, memory):
    """Each draw must be the first-order effect of its block weights, through every step."""
    runs = np.asarray(double_well(40, 1, steps=400, stride=10))
    options = {"A": "x < -0.8", "B": "x > 0.8", "lag": 6, "memory": memory}
    fitted = internals(nbkin.dga(runs, basis=basis, **options)).space.basis

    def quantities(data):
        d = nbkin.dga(data, basis=fitted, **options)
        density = d.reactive_density(bins=2).values[0]
        logs = [d.rate, d.flux, d.first_passage, d.mfpt(0.1)]
        return d, logs, [d.committor(0.1), d.backward_committor(0.1), density]

    def numbers(logs, plain, part):
        return np.array(
            [*(np.log(getattr(e, part)) for e in logs), *(getattr(e, part) for e in plain)]
        )

    result, *estimates = quantities(runs)
    moves = numbers(*estimates, "samples").T - numbers(*estimates, "value")
    shifts = np.linalg.lstsq(internals(result).bootstrap.weights - 1, moves)[0]
    owners = lay_out(internals(nbkin.load(runs)), 6, memory + 1, 0, 0).owners
    copies = np.tile(runs, (30, 1, 1))
    for gains, loses in ((3, 17), (20, 8)):
        ends = []
        for more, less in ((gains, loses), (loses, gains)):
            changed = copies.copy()
            changed[less] = runs[more]
            ends.append(numbers(*quantities(changed)[1:], "value"))
        slope = (ends[0] - ends[1]) * 30 / 2
        assert_allclose(shifts[owners[gains]] - shifts[owners[loses]], slope, rtol=0.01, atol=1e-5)


def test_intervals_are_as_wide_as_the_scatter_even_if_fragments_are_in_order():
    values, errors = [], []
    for seed in range(40):
        runs = np.asarray(double_well(1000, seed))
        runs = runs[np.argsort(runs[:, 0, 0])]
        d = nbkin.dga(runs, A="x < -0.8", B="x > 0.8", lag=10, basis="gaussians(10)")
        found = [d.rate, d.committor(0), d.population("x < 0"), d.current(bins=5).values[2, 0]]
        values.append([e.value for e in found])
        errors.append([e.samples.std() for e in found])
    # The standard deviation of 40 values is known to 11%.
    assert_allclose(np.mean(errors, axis=0), np.std(values, axis=0, ddof=1), rtol=0.35)


@pytest.fixture(scope="module")
def four_wells():
    starts = nbkin.even_starts("four_wells", 100_000, below=9, seed=1)
    runs = nbkin.bd_simulate("four_wells", steps=200, dt=0.01, stride=10, x0=starts, seed=1)
    return nbkin.dga(runs, A=A, B=B)


def test_defaults_are_accurate_on_four_wells(four_wells):
    points, weights = nbkin.exact("four_wells").quadrature()
    for found in (four_wells.committor(points), four_wells.backward_committor(points)):
        assert np.sqrt(weights @ (found.value - found.exact) ** 2) < 0.02
    assert four_wells.flux.value == pytest.approx(4.02e-4, rel=0.1)
    assert four_wells.rate.value == pytest.approx(8.84e-4, rel=0.1)
    assert four_wells.mfpt((-6, -6)).value == pytest.approx(1135, rel=0.1)
    assert four_wells.rate.exact == pytest.approx(8.84e-4, rel=0.005)
    assert not four_wells.notes
    assert "spread evenly" in " ".join(repr(four_wells).split())
    assert "settled" in repr(four_wells)


def test_maps_agree_with_the_exact_ones(four_wells):
    energy = four_wells.free_energy("x + y", 12).values[2:-2]
    assert np.all(abs(energy.value - energy.exact) < 4 * energy.samples.std(axis=0))
    # Frames miss brief visits, as if each border had moved in by 0.5826 √(2 D dt) = 0.26.
    seen = "hypot(x + 6, y + 6) < 1.24", "hypot(x - 5, y - 1) < 0.74"
    density = four_wells.reactive_density("x + y", 12)
    exact = exact_map(nbkin.exact("four_wells"), internals(density).bins, density.quantity, *seen)
    errors = (density.values - exact / np.diff(density.edges[0])) / density.values.samples.std(0)
    assert np.all(abs(errors[2:-2]) < 4), errors
    current = internals(four_wells).current(internals(four_wells).bins(None, 20))
    overlap = np.vdot(current.values.value, current.values.exact)
    assert (
        overlap / np.linalg.norm(current.values.value) / np.linalg.norm(current.values.exact) > 0.97
    )
    x, y = current.centers
    across = current.values.value[np.argmin(abs(x + 2)), :, 0].sum() * (y[1] - y[0])
    assert across == pytest.approx(four_wells.flux.value, rel=0.1)


def test_a_poor_basis_earns_notes_and_a_longer_lag():
    runs = double_well(8000, 0)
    options = {"A": "x < -0.8", "B": "x > 0.8", "basis": "indicators(5)"}
    short = nbkin.dga(runs, lag=4, **options)
    assert "no plateau" in " ".join(short.notes)
    assert nbkin.dga(runs, **options).lag == 10
    scan = short.scan([2, 4, 8], [5, "gaussians(20)"])
    assert scan.bases == ("indicators(5)", "gaussians(20)")
    assert scan.rate.value[0, 1] == short.rate.value
    assert scan.to_frame().loc[("gaussians(20)", 8), "value"] == scan.rate.value[1, 2]
    assert [note[:22] for note in scan.notes] == [
        "With indicators(5) the",
        "The rate has no platea",
    ]


def test_negative_weights_and_committors_off_the_range_are_reported():
    result = nbkin.dga(
        double_well(2000, 0), A="x < -1.4", B="x > 1.4", basis="polynomials(4)", lag=1
    )
    assert result.negative_weight > 0
    assert "of the stationary weight is negative" in repr(result)
    # Gaussians much wider than the barrier ring around the step that they have to fit.
    starts = nbkin.even_starts("four_wells", 4000, below=9)
    runs = nbkin.bd_simulate("four_wells", steps=200, dt=0.01, stride=10, x0=starts, seed=0)
    coarse = nbkin.dga(runs, A=A, B=B, basis="gaussians(60)", lag=1, errors="none")
    values = coarse.committor().value
    assert (values.min(), values.max()) == pytest.approx(coarse.committor_range, abs=0.02)
    assert values.min() < -0.01
    assert "outside [0, 1]" in " ".join(coarse.notes)


def test_few_transitions_widen_the_interval_and_earn_a_note():
    rng = np.random.default_rng(0)
    rests = [rng.integers(0, 2, 3000) + 3 * (visit % 2) for visit in range(4)]
    labels = np.concatenate([np.append(rest, 2) for rest in rests])
    result = nbkin.dga(labels, A=[0], B=[4], lag=5)
    assert "the rate rests on" in " ".join(result.notes)
    assert result.rate.high > 8 * result.rate.low


def test_the_rate_of_alanine_dipeptide_agrees_with_counting():
    from scipy import stats

    count, waited = 0, 0.0
    for run in nbkin.load("alanine_reference"):
        phi = run[:, 0]
        side = np.select([(phi > -170) & (phi < -60), (phi > 40) & (phi < 90)], [1, 2])
        side = side[np.maximum.accumulate(np.arange(len(side)) * (side > 0))]
        count += np.sum((side[:-1] == 1) & (side[1:] == 2))
        waited += 0.2 * np.sum(side == 1)
    assert count >= 30
    rate = nbkin.dga("alanine_fragments", A="-170 < phi < -60", B="40 < phi < 90").rate
    low, high = stats.gamma.ppf([0.025, 0.975], count) / waited
    assert rate.unit == "per ps"
    assert rate.low < high
    assert low < rate.high
