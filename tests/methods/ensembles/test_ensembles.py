import numpy as np
import pytest
from scipy import stats

import nbkin
from nbkin import InputError, bd_simulate, free_energy, histogram, moments, msd


@pytest.fixture(scope="module")
def free():
    return bd_simulate("flat", steps=100, dt=0.01, x0=(0, 0, 0), particles=2000, D=2, seed=0)


@pytest.fixture(scope="module")
def relaxing():
    starts = np.random.default_rng(0).normal(4, 0.5, (2000, 2))
    formula = "(x - 1)**2 + y**2/2"
    return bd_simulate(formula, steps=2000, dt=0.001, x0=starts, kT=1.5, stride=100, seed=0)


@pytest.fixture(scope="module")
def hopping():
    return bd_simulate(
        "two_wells_2d", steps=10**6, dt=0.005, x0=(2, 2), stride=100, particles=32, seed=0
    )


def scores(estimate):
    return np.abs(estimate.value - estimate.exact) / estimate.samples.std(axis=0)


def test_displacement_of_free_particles(free):
    found, paths = msd(free), np.asarray(free)
    plain = (paths**2).sum(axis=2).mean(axis=0)
    np.testing.assert_allclose(found.msd.value, plain)
    slope, intercept = np.polyfit(found.times[1:], plain[1:], 1, w=1 / found.times[1:])
    assert (found.slope.value, found.intercept.value) == pytest.approx((slope, intercept))
    assert (found.slope.exact, found.diffusion.exact) == pytest.approx((12, 2))
    assert scores(found.diffusion) < 4
    assert msd(free, columns="y").slope.exact == pytest.approx(4)
    assert not found.notes


def test_displacement_of_one_long_run_and_of_an_angle():
    walk = np.cumsum(np.random.default_rng(0).normal(0, 20, 50_000))
    found = msd(walk, lag="1 ns", dt="10 ps")
    assert abs(found.diffusion.value - 20) < 4 * found.diffusion.samples.std()
    assert found.diffusion.unit == "per ps"
    angle = msd((walk + 180) % 360 - 180, lag=100, periodic="degrees")
    np.testing.assert_allclose(angle.msd.value, found.msd.value)
    assert msd(walk).settings["lag"] < 500


def test_a_confined_displacement_is_exact_and_noted(relaxing):
    found = msd(relaxing)
    assert scores(found.msd[1:]).max() < 4
    assert found.slope.exact is None
    assert "bends away" in found.notes[0]


def test_moments(relaxing):
    found, paths = moments(relaxing), np.asarray(relaxing)
    np.testing.assert_allclose(found.mean.value, paths.mean(axis=0))
    np.testing.assert_allclose(found.variance.value, paths.var(axis=0, ddof=1))
    assert max(scores(found.mean).max(), scores(found.variance).max()) < 4
    errors = paths.std(axis=0) / np.sqrt(len(paths))
    np.testing.assert_allclose(found.mean.samples.std(axis=0), errors, rtol=0.35)
    assert moments(bd_simulate("x**4", steps=5, dt=0.01, x0=[0, 1], seed=0)).mean.exact is None


def test_moments_of_angles_and_of_unequal_lengths():
    found = moments([np.array([179.0, -179, 0]), np.array([-179.0, -177])], periodic="degrees")
    assert found.mean.value[:, 0].tolist() == [180, 182]
    assert "cut to 2 frames" in found.notes[0]


def test_a_histogram_is_the_thesis_recipe(hopping):
    found = histogram(hopping, columns="y", bins=40, box=(-5, 5), start=100)
    each = np.array([np.histogram(run[100:, 1], found.edges[0])[0] for run in hopping]) / 9901
    np.testing.assert_allclose(found.probability.value, each.mean(axis=0))
    np.testing.assert_allclose(found.standard_error, stats.sem(each))
    middle = found.edges[0]
    boltzmann = np.diff(stats.norm.cdf(middle, -2) + stats.norm.cdf(middle, 2)) / 2
    np.testing.assert_allclose(found.probability.exact, boltzmann)
    assert found.within_one_error == np.mean(np.abs(each.mean(0) - boltzmann) <= stats.sem(each))
    assert scores(found.probability).max() < 4.5
    assert not found.notes


def test_free_energy_in_two_dimensions(hopping):
    found = free_energy(hopping, bins=(12, 10), box=(-4, 4))
    counts = np.histogramdd(np.asarray(hopping).reshape(-1, 2), found.edges)[0]
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(found.energy.value, np.log(counts.max() / counts), atol=1e-12)
    low = counts > 200
    assert scores(found.energy[low]).max() < 4.5
    assert (
        found.to_frame().loc[found.centers[0][3], found.centers[1][2]]["value"]
        == found.energy.value[3, 2]
    )


def test_weights_and_angles():
    x = np.random.default_rng(0).uniform(-3, 3, 100_000)
    found = free_energy(x, bins=15, box=(-3, 3), weights=np.exp(-(x**2) / 2))
    expected = -np.log(np.diff(stats.norm.cdf(found.edges[0])))
    np.testing.assert_allclose(found.energy.value, expected - expected.min(), atol=0.08)
    assert found.energy.exact is None
    across = histogram([179.0, -179, 0.5], periodic="degrees", bins=1, box=(170, 190))
    assert across.probability.value == pytest.approx([2 / 3])


def test_data_out_of_equilibrium_are_noted(relaxing):
    assert "still drifting" in free_energy(relaxing).notes[0]
    walk = np.cumsum(np.random.default_rng(0).normal(size=20_000))
    assert "too narrow" in free_energy(walk, bins=10).notes[0]


@pytest.mark.parametrize("analysis", [msd, moments, histogram, free_energy])
@pytest.mark.parametrize("columns", ["x", "x,y"])
def test_results_save_plot_and_repeat(analysis, columns, relaxing, tmp_path):
    found = analysis(relaxing[:40], columns=columns, level=0.9)
    found.save(tmp_path / "result")
    for other in (nbkin.load(tmp_path / "result"), analysis(relaxing[:40], **found.settings)):
        assert repr(other) == repr(found)
        assert other.to_frame().equals(found.to_frame())
    assert other.plot().has_data()
    assert np.isnan(analysis(relaxing, errors="none").to_frame()["low"]).all()


@pytest.mark.parametrize("analysis", [msd, moments, histogram, free_energy])
def test_settings_hold_how_the_data_were_read(analysis, tmp_path):
    rng = np.random.default_rng(0)
    for run in range(3):
        np.savetxt(tmp_path / f"{run}.txt", rng.normal(0, 100, (60, 4)).cumsum(axis=0) % 360)
    files = tmp_path / "*.txt"
    found = analysis(files, columns=[3, 0, 1], dt="2 ps", periodic={"x2": 360, "x4": 360})
    again = analysis(files, **found.settings)
    assert repr(again) == repr(found)
    assert again.to_frame().equals(found.to_frame())


@pytest.mark.parametrize("analysis", [histogram, free_energy])
def test_settings_keep_the_weights(analysis, tmp_path):
    runs = list(np.random.default_rng(0).uniform(-2, 2, (2, 300)))
    weights = [np.exp(-(run[10:] ** 2)) for run in runs]
    found = analysis(runs, bins=5, start=10, weights=weights)
    assert not analysis(runs, bins=5, start=10).to_frame().equals(found.to_frame())
    weights[0][:] = 0
    found.save(tmp_path / "result")
    for result in (found, nbkin.load(tmp_path / "result")):
        assert analysis(runs, **result.settings).to_frame().equals(found.to_frame())


def test_odd_names_stay_text():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({"$x$": [0.1, 0.5, 0.2], "<b>&": [1.0, 1.0, 1.0]})
    found = free_energy(table)
    assert found.plot().get_xlabel() == r"\$x\$"
    assert "<b>&" not in found._repr_mimebundle_()["text/html"]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: moments(np.ones(5)), "two or more"),
        (lambda: msd(np.arange(5.0), lag=9), "largest usable lag"),
        (lambda: msd(np.arange(5.0), lag=1), "at least 2"),
        (lambda: free_energy([0.5, np.nan]), "frame 1"),
        (lambda: msd([0.5, 1, np.inf, 2]), "frame 2"),
        (lambda: histogram([0.5, 1], bins=0), "bins must"),
        (lambda: histogram([0.5, 1], bins=10**9), "limit"),
        (lambda: histogram([0.5, 1], box=(2, 3)), "No frame"),
        (lambda: histogram([0.5, 1], box=(3, 2)), "pair"),
        (lambda: histogram([0.5, 1], weights=[1]), "each of the 2 frames"),
        (lambda: histogram(["a", "b"]), "needs numbers"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(InputError, match=message):
        ask()
