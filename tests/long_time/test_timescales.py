"""The rule for long-time timescales, which `msm` and `vac` share."""

import re

import numpy as np
import pytest
from scipy import signal, stats

import nbkin
from benchmarks import systems_with_memory as systems
from tests.known_chains import (
    HIDDEN_LABELS,
    HIDDEN_WELLS,
    TWO_WELLS,
    slowest_timescale,
    walk,
    walks_from,
)

both = pytest.mark.parametrize("analysis", [nbkin.msm, nbkin.vac], ids=["msm", "vac"])
TIMESCALE = 100


def noisy_signal(seed, frames=40_000, noise=1.0):
    """A process with the one timescale `TIMESCALE`, under white noise."""
    white = np.random.default_rng(seed).standard_normal(frames)
    return systems.noise(seed, frames, TIMESCALE) + noise * white


def doubts(result):
    return [note for note in result.notes if "holds state labels" not in note]


@both
def test_intervals_cover_and_are_as_wide_as_the_spread(analysis):
    replicates = 40
    found = [analysis(noisy_signal(seed), draws=100).timescales(1)[0] for seed in range(replicates)]
    assert sum(time.covers(TIMESCALE) for time in found) >= stats.binom.ppf(0.001, replicates, 0.94)
    errors = np.log([time.value / TIMESCALE for time in found])
    spread = errors.std(ddof=1)
    assert abs(errors.mean()) < 4 * spread / np.sqrt(replicates)
    half_width = np.median([np.log(time.high / time.low) for time in found]) / 2
    # The spread of this many values is known to 11%.
    assert half_width / 2 == pytest.approx(spread, rel=4 * 0.11)


#: The standard deviation of log(estimate / exact) over many replicates, with any bias added.
ERRORS = {"hidden": 0.45, "rough": 0.2}


@pytest.mark.parametrize("system", systems.TUNING[:8], ids=lambda system: system.__name__)
def test_features_that_hide_slow_motion_give_the_right_timescale(system):
    sample, error = system(1), ERRORS.get(system.__name__, 0.15)
    model = nbkin.msm(sample.data, draws=50)
    time = model.timescales(1)[0]
    assert abs(np.log(time.value / sample.timescale)) < 3 * error
    assert error / 2 < np.log(time.value / time.low) / 2 < 2 * error or error == 0.45
    for ask, truth in sample.others.values():
        assert abs(np.log(ask(model).value / truth)) < 3 * error


@both
def test_a_model_that_passes_stays_plain(analysis):
    labels = walk(TWO_WELLS, 30_000, seed=1)[0]
    result = analysis(labels)
    assert (result.long_time, result.settings["long_time"], doubts(result)) == (False, False, [])
    assert result.timescales(1)[0].value == pytest.approx(
        -result.lag / np.log(result.eigenvalues(1)[0].value)
    )


@both
def test_a_given_lag_stays_plain_and_its_note_gives_the_long_time_value(analysis):
    data = noisy_signal(1)
    plain, corrected = analysis(data, lag=5), analysis(data, lag=5, long_time=True)
    assert (plain.long_time, corrected.long_time) == (False, True)
    # Noise of the signal's own variance halves its autocorrelation.
    assert plain.timescales(1)[0].value == pytest.approx(5 / (np.log(2) + 5 / TIMESCALE), rel=0.2)
    (note,) = plain.notes
    stated = re.search(r"still rises.*long-time value is ([\d.]+) \[", note)[1]
    assert float(stated) == pytest.approx(corrected.timescales(1)[0].value, rel=0.01)
    assert corrected.notes == ()
    np.testing.assert_array_equal(corrected.eigenvalues(1), plain.eigenvalues(1))
    assert "corrected for memory" in repr(corrected)


@both
def test_the_flag_turns_the_correction_off_and_settings_repeat_either(analysis, shell):
    shell.user_ns["data"] = data = noisy_signal(2)
    for flag, corrected in (("", True), ("--no-long-time", False), ("--lag 3 --long-time", True)):
        result = shell.run_line_magic(analysis.__name__, f"data {flag}")
        again = analysis(data, **result.settings)
        assert (result.long_time, again.long_time, again.notes) == (
            corrected,
            corrected,
            result.notes,
        )
        assert repr(again.timescales(1)) == repr(result.timescales(1))


@both
def test_units_and_a_fast_column_of_large_variance_change_nothing(analysis):
    slow, fast = noisy_signal(3, noise=0.5), systems.noise(30, 40_000, 2)
    alone, beside, rescaled = (
        analysis(data).timescales(1)[0]
        for data in (slow, np.c_[slow, fast], np.c_[slow / 1000 + 5, 360 * fast])
    )
    assert rescaled.value == pytest.approx(beside.value, rel=1e-3)
    # The data hold 400 timescales, so the standard error is at least √(2 / 400).
    assert beside.value == pytest.approx(alone.value, rel=np.sqrt(2 / 400))


def test_a_constant_column_changes_no_state():
    features = np.c_[noisy_signal(3, noise=0.5), systems.noise(30, 40_000, 2)]
    alone, beside = (
        nbkin.msm(data, states=20, lag=5, metric="kinetic", errors="none").assign()[0]
        for data in (features, np.c_[features, np.full(len(features), 0.1)])
    )
    np.testing.assert_array_equal(beside, alone)


@both
def test_runs_that_end_before_the_plateau_give_a_lower_bound(analysis):
    # Three processes of equal strength, in runs a twentieth as long as the slowest.
    shape = (40 * 20 + 50, 1500)
    runs = sum(systems.noise(time, shape, time)[-50:] for time in (3, 20, 1000))
    result = analysis(runs.T[:, :, None])
    time = result.timescales(1)[0]
    assert (time.low <= time.value < 1000, time.high) == (True, np.inf)
    assert any("only a lower bound" in note for note in result.notes)


def test_an_oscillation_is_named_and_not_corrected():
    kicks = np.random.default_rng(0).standard_normal(40_000)
    ringing = signal.lfilter([1], [1, -2 * 0.998 * np.cos(0.03), 0.998**2], kicks)
    result = nbkin.vac(ringing)
    assert not result.long_time
    assert any("oscillation" in note for note in result.notes)
    # States also see the amplitude of the oscillation, whose decay does not settle either.
    assert any("one exponential" in note for note in nbkin.msm(ringing).notes)


@both
def test_long_time_values_of_noise_are_refused(analysis):
    white = np.random.default_rng(0).standard_normal(5000)
    assert not analysis(white).long_time
    with pytest.raises(nbkin.InputError, match="no long-time timescale"):
        analysis(white, long_time=True)
    with pytest.raises(nbkin.InputError, match="True or False"):
        analysis(white, long_time="no")


@both
def test_a_faint_slow_process_beside_a_strong_fast_one_comes_first(analysis):
    data = np.c_[noisy_signal(4, 100_000, noise=2), systems.noise(40, 100_000, 20)]
    times = analysis(data, long_time=True).timescales(2).value
    if analysis is nbkin.vac:
        stated = re.search(r"long-time value is ([\d.]+)", analysis(data, lag=2).notes[0])[1]
        assert float(stated) == pytest.approx(times[0], rel=0.01)
    # Four standard errors, each about 1.5 × √(2 × timescale / frames) with this noise.
    assert times[0] == pytest.approx(TIMESCALE, rel=0.3)
    assert times[1] == pytest.approx(20, rel=0.12)


@both
def test_short_runs_from_one_well_with_gaps_give_the_timescale(analysis):
    exact = slowest_timescale(HIDDEN_WELLS)
    labels = HIDDEN_LABELS[walks_from(HIDDEN_WELLS, 0, int(1.5 * exact), 600, seed=1)]
    labels[np.random.default_rng(0).random(labels.shape) < 0.05] = -1
    time = analysis(list(labels)).timescales(1)[0]
    # About 400 transitions, and the correction doubles the error of counting them.
    assert time.value == pytest.approx(exact, rel=4 * 2 / np.sqrt(400))


@both
def test_a_corrected_result_is_saved_whole_and_does_not_need_its_intervals(analysis, tmp_path):
    result = analysis(noisy_signal(5))
    result.save(tmp_path / "result.nbkin")
    assert repr(nbkin.load(tmp_path / "result.nbkin")) == repr(result)
    bare = analysis(noisy_signal(5), errors="none").timescales(1)[0]
    assert (bare.value, np.isnan(bare.high)) == (result.timescales(1)[0].value, True)


def test_given_weights_are_not_corrected_but_keep_their_note():
    data = noisy_signal(6)
    result = nbkin.vac(data, weights=np.ones(len(data)))
    assert not result.long_time
    assert any("still rises with the lag" in note for note in result.notes)
    with pytest.raises(nbkin.InputError, match="given weights"):
        nbkin.vac(data, weights=np.ones(len(data)), long_time=True)


def test_a_late_rise_that_lasts_until_the_runs_end_leaves_the_interval_open():
    """Most of the signal is gone after 8 frames, and the runs show only the start of the rest."""
    replicates, shape, opened = 8, (500, 1500), 0
    for seed in range(replicates):
        runs = systems.noise(seed, shape, 8) + 0.25 * systems.noise(100 + seed, shape, 150)
        time = nbkin.vac(runs[-100:].T[:, :, None], draws=30).timescales(1)[0]
        opened += time.low < 150 and time.high == np.inf
    # The slow part is faint, and about nine in ten data sets of this size show it.
    assert opened >= stats.binom.ppf(0.001, replicates, 0.9)
