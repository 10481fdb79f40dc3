"""Times that are rounded, repeated, made up or wrong."""

import numpy as np
import pandas as pd
import pytest

import nbkin
from nbkin import InputError

VALUES = np.random.default_rng(0).random(400).round(6)


def xvg(times, style, unit="ps"):
    rows = (f"{time:{style}} {value}\n" for time, value in zip(times, VALUES, strict=False))
    return f'@ xaxis label "Time ({unit})"\n' + "".join(rows)


def colvar(times):
    return "#! FIELDS time d\n" + "".join(
        f"{t:f} {v}\n" for t, v in zip(times, VALUES, strict=False)
    )


@pytest.mark.parametrize(
    ("start", "step", "style"),
    [
        (999_900, 2, "g"),
        (999_250, 2, "g"),
        (99_990, 0.2, "g"),
        (99_900, 0.02, "g"),
        (999_500, 0.0025, ".3f"),
        (5e6, 25, "g"),
        (0, 0.0025, ".3f"),
        (7, 0.0004, ".3f"),
        (0, 0.0005, ".3f"),
        (0, 0.00125, ".3f"),
        (0, 0.0001, ".3f"),
        (0, 0.25, ".1f"),
    ],
)
def test_times_that_the_format_rounds_are_an_even_series(load_text, start, step, style):
    data = load_text(xvg(start + step * np.arange(400), style))
    assert (data.dt, data.unit, data[0][:, 0].tolist()) == (step, "ps", VALUES.tolist())


@pytest.mark.parametrize(("start", "step"), [(2e7, 1), (3e6, 0.1), (5e6, 2.2), (4e7, 10)])
def test_so_are_late_times_in_single_precision(start, step):
    times = (start + step * np.arange(400)).astype(np.float32)
    data = nbkin.load(pd.DataFrame({"time_ps": times, "d": VALUES}))
    assert (data.dt, data.lengths.tolist(), data.notes) == (step, [400], ())


def test_a_step_that_few_coarse_times_leave_in_doubt_earns_a_note(load_text):
    text = xvg(99_900 + 0.0125 * np.arange(60), "g")
    assert "step may be off" in load_text(text).notes[0]
    assert load_text(text, dt="12.5fs").notes == ()


def test_rounding_hides_no_gap_and_no_restart(load_text):
    frames = np.r_[0:100, 101:200, 190:300]
    data = load_text(xvg(0.0025 * frames, ".3f", "ns"))
    assert (data.dt, data.lengths.tolist()) == (0.0025, [100, 199])
    # One frame more or less would also fit a line, where the step is the last decimal.
    assert load_text(xvg(0.001 * frames[:199], ".3f")).lengths.tolist() == [100, 99]
    assert load_text(xvg(0.001 * np.r_[0:100, 99:200], ".3f")).lengths.tolist() == [200]


def test_rounded_times_without_a_header_are_still_the_clock(load_text):
    data = load_text(xvg(0.0025 * np.arange(400), ".3f").split("\n", 1)[1])
    assert (data.dt, data[0].shape) == (0.0025, (400, 1))


def test_two_rows_for_each_time_are_not_taken_for_rounding(load_text):
    with pytest.raises(InputError, match="the time repeats"):
        load_text(xvg(np.arange(400) // 2 / 10, ".1f"))


WRONG_TIMES = {
    "zeros": np.zeros(40),
    "backwards": -np.arange(40.0),
    "random": VALUES[:40],
    "two steps": np.r_[0:20, 20:60:2],
    "not a number": np.r_[0:39, np.nan],
}


@pytest.mark.parametrize("fault", WRONG_TIMES)
def test_dt_rescues_wrong_times(load_text, fault):
    times = WRONG_TIMES[fault]
    with pytest.raises(InputError):
        load_text(colvar(times))
    frame = pd.DataFrame({"time": times, "d": VALUES[:40]})
    for data in (load_text(colvar(times), dt="2ps"), nbkin.load(frame, dt="2ps")):
        assert (data.dt, data.unit, data[0][:, 0].tolist()) == (2, "ps", VALUES[:40].tolist())
        assert "Since dt was given" in data.notes[0]


def test_dt_rescues_files_whose_clocks_disagree_and_still_joins_restarts(load_text):
    files = (colvar(range(5)), colvar(range(4, 9)), colvar(range(10, 20, 2)), "d\n0.5\n0.25\n")
    assert load_text(*files, dt="1ns").lengths.tolist() == [9, 5, 2]


def test_times_that_may_be_frame_numbers_earn_a_note_until_dt_is_given(load_text):
    data = load_text(colvar(range(10)))
    assert "may be mere frame numbers" in data.notes[0]
    assert nbkin.load(data, dt="5ps").notes == load_text(colvar(range(0, 20, 2))).notes == ()


def test_a_step_that_each_short_run_repeats_is_dropped(load_text):
    steps = np.repeat(np.arange(10), 2)[1:]
    data = load_text("step d\n" + "".join(f"{100 * i} {VALUES[i]}\n" for i in steps))
    assert (data.dt, data[0][:, 0].tolist()) == (100, VALUES[:10].tolist())


@pytest.mark.parametrize("early", [2, 5, 8])
def test_the_row_written_when_a_run_ends_is_no_frame(load_text, early):
    first, second = [*range(0, 60, 10), 50 + early], [50 + early, *range(60, 100, 10)]
    for data in (load_text(colvar(first), colvar(second)), load_text(colvar(first + second[1:]))):
        assert (data.dt, data.lengths.tolist()) == (10, [10])
        assert "between the regular frames" in data.notes[0]


def test_frame_numbers_are_suspected_in_other_formats(load_text):
    assert "frame numbers" in load_text(xvg(range(10), "g")).notes[0]
    # MDAnalysis takes frames to be 1 ps apart if a file does not say.
    strided = pd.DataFrame(
        {"Frame": range(0, 50, 5), "Time (ps)": range(0, 50, 5), "d": VALUES[:10]}
    )
    assert "frame numbers" in load_text(strided.to_csv(index=False)).notes[0]
    assert nbkin.load(strided.assign(Frame=range(10))).notes == ()


def test_dt_rescues_sets_with_a_time_that_overflowed(load_text):
    one_set = xvg(range(0, 20, 2), "g").replace("\n18 ", "\n**** ") + "&\n"
    assert load_text(2 * one_set, dt="2ps")[0].shape == (10, 2)
