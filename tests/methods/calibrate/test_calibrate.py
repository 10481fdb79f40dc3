import numpy as np
import pytest
from scipy import stats

import nbkin
from nbkin import Estimate, InputError

# About 50 transitions of the double well in each replicate.
RUN = {"steps": 700_000, "dt": 0.01, "stride": 100}


def plausible(coverage, replicates, level=0.95):
    low, high = stats.binom(replicates, level).interval(0.999)
    return np.all((low <= coverage * replicates) & (coverage * replicates <= high))


@pytest.mark.parametrize("layout", [RUN, {**RUN, "steps": 3500, "particles": 200}])
def test_the_default_intervals_cover(layout):
    quantities = {
        "timescale": lambda model: model.timescales(1),
        "population": lambda model: model.population("x < 0"),
        "passage": lambda model: model.mfpt("x < -2", "x > 2"),
    }
    found = nbkin.calibrate(
        "double_well", replicates=128, quantities=quantities, draws=60, **layout
    )
    assert plausible(found.coverage.value, 128)
    # The spread of 128 replicates has a relative error of 1/16.
    assert np.all(found.width_ratio < 1 + 4 / 16)


def test_a_sweep_shows_a_bad_method_failing():
    sweep = {"counts": ["sliding", "scaled"], "steps": [700_000, 350_000]}
    found = nbkin.calibrate(
        "double_well",
        replicates=32,
        sweep=sweep,
        states=8,
        lag=15,
        errors="bayes",
        draws=100,
        **RUN,
    )
    table = found.to_frame().sort_index()
    assert table.loc["sliding", "coverage"].max() < 0.7
    assert plausible(table.loc["scaled", "coverage"], 32)
    assert table.loc["scaled", "width"].is_monotonic_decreasing
    assert table.loc["sliding", "noted"].min() == 1
    for ax in (found.plot(), found.plot_bias(), found.plot_intervals(1)):
        assert ax.get_ylabel()


def test_the_statistics_of_a_known_analysis():
    def end_point(data, shift=0):
        # One free step of unit variance from 100, with the exact interval.
        value = data[0][-1, 0] + shift
        return Estimate(value, value - 1.96, value + 1.96, _exact=100.0)

    found = nbkin.calibrate(
        "flat",
        end_point,
        steps=1,
        dt=0.5,
        x0=100,
        replicates=1000,
        quantities={"end": lambda e: e},
        sweep={"shift": [0, 1.96]},
    )
    assert plausible(found.coverage.value[0], 1000)
    assert plausible(found.coverage.value[1], 1000, 0.5)
    np.testing.assert_allclose(found.bias.value[:, 0], [0, 0.0196], atol=4 * 0.0125 / np.sqrt(1000))
    np.testing.assert_allclose(found.width_ratio, 1, rtol=4 / np.sqrt(2000))


def test_settings_repeat_another_analysis_and_its_quantities():
    run = {"steps": 20, "dt": 0.1, "x0": 0, "particles": 30, "replicates": 4, "draws": 20}
    found = nbkin.calibrate("flat", nbkin.msd, quantities={"D": lambda fit: fit.diffusion}, **run)
    assert nbkin.calibrate("flat", **found.settings).to_frame().equals(found.to_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": {"lagg": [1]}}, "Did you mean 'lag'"),
        ({"sweep": {"lag": 5}}, "list of values"),
        ({"lag": 10**6}, "failed on every"),
    ],
)
def test_bad_calibrations(options, message):
    with pytest.raises(InputError, match=message):
        nbkin.calibrate("double_well", steps=100, dt=0.01, replicates=3, **options)
