"""The numbers of `reweight`, against independent calculations and closed forms."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.signal import lfilter

import nbkin

CENTERS = np.linspace(-2, 2, 7)


def gaussian_windows(frames, seed=0, decay=0.0, centers=CENTERS, spring=4.0):
    """Windows on U = x²/2, in which x is normal. Each frame keeps `decay` of the one before."""
    noise = np.random.default_rng(seed).standard_normal((len(centers), frames + 200))
    noise = lfilter([np.sqrt(1 - decay**2)], [1, -decay], noise)[:, 200:]
    return list(spring * centers[:, None] / (1 + spring) + noise / np.sqrt(1 + spring))


def plain_mbar(energies, counts):
    """The free energies and the log denominators, by SciPy's root finder on the whole matrix."""

    def denominators(f):
        return special.logsumexp(f[:, None] - energies, b=np.c_[counts], axis=0)

    def iterated(f):
        new = -special.logsumexp(-energies - denominators(f), axis=1)
        return new - new[0]

    f = optimize.root(lambda f: iterated(f) - f, np.zeros(len(counts)), tol=1e-13).x
    return f, denominators(f)


def test_everything_agrees_with_the_equations_solved_on_the_whole_matrix():
    runs = [run[: 6000 - 900 * i] for i, run in enumerate(gaussian_windows(6000))]
    result = nbkin.reweight(runs, centers=CENTERS, springs=10, kT=2.5)
    x, counts = np.concatenate(runs), np.array([len(run) for run in runs])
    energies = 2 * (x - CENTERS[:, None]) ** 2
    f, denominators = plain_mbar(energies, counts)
    weights = special.softmax(-denominators)
    each = np.exp(f[:, None] - energies - denominators)

    np.testing.assert_allclose(result.free_energies.value, f, atol=1e-8)
    np.testing.assert_allclose(np.concatenate(result.weights), weights, rtol=1e-7)
    np.testing.assert_allclose(result.overlap, each @ each.T * counts, atol=1e-8)
    assert result.population("x > 1").value == pytest.approx(weights @ (x > 1))
    assert result.expectation("x**2").value == pytest.approx(weights @ x**2)
    assert result.expectation([run**2 for run in runs]).value == pytest.approx(weights @ x**2)
    difference = np.log(weights @ (x < 0) / (weights @ (x > 1)))
    assert result.free_energy_difference("x < 0", "x > 1").value == pytest.approx(difference)
    masses = np.histogram(x, 8, (-2, 2), weights=weights)[0]
    profile = result.free_energy(bins=8, box=(-2, 2)).energy
    np.testing.assert_allclose(profile.value, np.log(masses.max() / masses), atol=1e-7)
    assert result.notes == ()


def test_errors_match_the_scatter_between_correlated_replicates():
    replicates, found = 50, []
    for seed in range(replicates):
        result = nbkin.reweight(gaussian_windows(600, seed, 0.9), centers=CENTERS, springs=4, kT=1)
        both = result.free_energies[-1], result.free_energy_difference("x < -1", "x > 1")
        found.append([(one.value, one.samples.var(), one.covers(0)) for one in both])
    values, variances, covers = np.transpose(found)
    ratios = (values**2).mean(axis=1) / variances.mean(axis=1)
    assert np.all(np.abs(ratios - 1) < 3 * np.sqrt(2 / replicates))
    assert np.all(covers.mean(axis=1) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / replicates))


def test_the_window_with_a_slow_run_is_the_one_to_extend():
    runs = gaussian_windows(4000)
    runs[4] = gaussian_windows(4000, 1, 0.97)[4]
    result = nbkin.reweight(runs, centers=CENTERS, springs=4, kT=1)
    shares = result.error_shares("x < -1", "x > 1")
    assert (shares.argmax(), shares.sum()) == (4, pytest.approx(1))
    assert "extend window 4" in " ".join(repr(result).split())


def test_a_window_that_is_listed_twice_is_one_ensemble():
    runs = gaussian_windows(400)
    split = [*runs[:-1], runs[-1], runs[2][100:]]
    split[2] = runs[2][:100]
    twice = nbkin.reweight(split, centers=[*CENTERS, CENTERS[2]], springs=4, kT=1)
    once = nbkin.reweight(runs, centers=CENTERS, springs=4, kT=1).free_energies
    for name in ("value", "high"):
        expected = getattr(once, name)[[*range(7), 2]]
        np.testing.assert_allclose(getattr(twice.free_energies, name), expected, atol=0.01)
    np.testing.assert_allclose(twice.overlap.sum(axis=1), 1)


def test_windows_in_two_angles_go_the_short_way_round():
    grid = np.arange(-180.0, 180, 60)
    centers = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
    points = centers[:, None] + [25, 20] * np.random.default_rng(0).standard_normal((36, 100, 2))
    springs = np.array([25.0, 20.0]) ** -2
    wrapped = (points + 180) % 360 - 180
    result = nbkin.reweight(wrapped, centers=centers, springs=springs, kT=1, periodic="degrees")
    apart = (points.reshape(-1, 2) - centers[:, None] + 180) % 360 - 180
    expected = plain_mbar(apart**2 @ springs / 2, [100] * 36)[0]
    np.testing.assert_allclose(result.free_energies.value, expected, atol=1e-7)
    assert result.free_energy(bins=6).energy.shape == (6, 6)


def test_temperatures_give_the_closed_forms_of_harmonic_oscillators():
    kTs, half = np.geomspace(1, 2, 6), 50
    energies = -1e5 + kTs[:, None] * np.random.default_rng(0).gamma(half, size=(6, 3000))
    result = nbkin.reweight(list(energies), energy="x", kT=kTs, at=1.3)
    exact = -1e5 / kTs - half * np.log(kTs)
    # Five links, each with a standard error of about 0.02.
    np.testing.assert_allclose(result.free_energies.value, exact - exact[0], atol=0.2)
    error = 1.7 * np.sqrt(half / 3000)
    assert result.expectation("x").value == pytest.approx(-1e5 + half * 1.3, abs=4 * error)
    assert result.at(1.7).expectation("x").value == pytest.approx(-1e5 + half * 1.7, abs=4 * error)
    assert result.settings["exchange"]
    assert "outside the runs" in result.at(2.1).notes[0]


def test_a_matrix_may_have_states_without_frames_and_frames_that_a_state_forbids():
    x = np.concatenate(gaussian_windows(300))
    energies = np.vstack([x**2, 2 * (x - CENTERS[:, None]) ** 2, np.where(x > 0, 0, np.inf)])
    counts = [0, *[300] * 7, 0]
    result = nbkin.reweight(reduced_energies=energies, counts=counts)
    np.testing.assert_allclose(
        result.free_energies.value, plain_mbar(energies, counts)[0], atol=1e-8
    )
    assert np.all(np.diff(result.free_energies.to_frame()[["low", "high"]][1:]) > 0)

    by_state = np.split(energies[1:-1].T, 7)
    listed = nbkin.reweight(list(x.reshape(7, -1)), reduced_energies=by_state, at=3)
    np.testing.assert_allclose(np.diff(listed.free_energies), np.diff(result.free_energies)[1:-1])
    assert listed.expectation("x**2").value == pytest.approx(0.2, abs=4 * 0.2 * np.sqrt(2 / 300))


def test_a_printed_bias_is_undone_for_all_walkers():
    walkers = list(2 * np.random.default_rng(0).standard_normal((3, 4000)))
    result = nbkin.reweight(walkers, bias=[-0.75 * x**2 for x in walkers], kT=2)
    x = np.concatenate(walkers)
    np.testing.assert_allclose(np.concatenate(result.weights), special.softmax(-0.375 * x**2))
    error = np.sqrt(0.16 / result.effective_frames)
    assert result.population("x > 1").value == pytest.approx(stats.norm.sf(1), abs=4 * error)
    as_formula = nbkin.reweight(walkers, bias="-0.75*x**2", kT=2, start=1000)
    assert [np.count_nonzero(weights) for weights in as_formula.weights] == [3000] * 3


def test_simulated_windows_bring_their_settings_and_their_exact_values(tmp_path):
    runs = nbkin.bd_simulate(
        "x**2",
        steps=4000,
        dt=0.005,
        stride=10,
        centers=CENTERS,
        springs=8,
        kT=2,
        particles=14,
        seed=0,
    )
    runs.cut(10).save(tmp_path / "windows.nbkin")
    result = nbkin.reweight(tmp_path / "windows.nbkin")
    exact = 0.4 * CENTERS**2
    np.testing.assert_allclose(result.free_energies.exact, exact - exact[0], atol=1e-4)
    assert result.population("x > 1").exact == pytest.approx(stats.norm.sf(1), rel=1e-3)
    assert result.expectation("x**2").exact == pytest.approx(1, rel=1e-3)
    masses = np.diff(stats.norm.cdf([-1, 0, 1, 2]))
    profile = result.free_energy(bins=3, box=(-1, 2)).energy
    np.testing.assert_allclose(np.diff(profile.exact), -np.diff(np.log(masses)), atol=1e-4)
    assert result.notes == ()


def test_a_formula_that_holds_its_bias_is_not_taken_for_the_unbiased_system():
    run = nbkin.bd_simulate("x**2/2 - x", steps=2000, dt=0.02, x0=0, seed=0)
    assert nbkin.reweight(run, bias="-x", kT=1).population("x > 0").exact == pytest.approx(0.5)
    from_values = nbkin.reweight(run, bias=[-run[0][:, 0]], kT=1)
    assert from_values.population("x > 0").exact is None
    assert from_values.free_energy().energy.exact is None


def test_convergence_is_the_answer_from_parts_of_the_runs():
    runs, windows = gaussian_windows(400), {"centers": CENTERS, "springs": 4, "kT": 1}
    result, regions = nbkin.reweight(runs, **windows), ("x < 0", "x > 1")
    late = nbkin.reweight(runs, start=300, **windows).free_energy_difference(*regions)
    curve = result.convergence(*regions, steps=4, from_end=True)
    assert (curve[0].value, curve[0].high) == pytest.approx((late.value, late.high))
    assert curve[-1].value == result.free_energy_difference(*regions).value


@pytest.mark.parametrize(
    "keywords",
    [
        {"centers": CENTERS, "springs": 4, "kT": 1, "start": 20},
        {"bias": "x/4", "kT": 1, "errors": "none"},
        {"energy": "x", "temperature": np.linspace(300, 330, 7), "energy_unit": "kJ/mol"},
        {"reduced_energies": np.outer(CENTERS, np.concatenate(gaussian_windows(200))), "at": 2},
    ],
    ids=["windows", "bias", "temperatures", "matrix"],
)
def test_a_result_repeats_from_its_settings_and_from_a_file(keywords, tmp_path):
    runs = gaussian_windows(200)
    result = nbkin.reweight(runs, **keywords)
    result.save(tmp_path / "result.nbkin")
    expected = result.population("x > 0.5")
    for again in (nbkin.reweight(runs, **result.settings), nbkin.load(tmp_path / "result.nbkin")):
        assert repr(again) == repr(result)
        assert again.to_frame().equals(result.to_frame())
        assert again.population("x > 0.5").to_frame().equals(expected.to_frame())
