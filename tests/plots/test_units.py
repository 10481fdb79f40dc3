import numpy as np
import pytest

import nbkin
from nbkin import Estimate, InputError
from nbkin.core._summary import Summary
from nbkin.core._text import time_text
from nbkin.data._units import Clock
from nbkin.plots._ticks import log_scale, time_axis


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (46400, "ps", "46.4 ns"),
        (5e7, "ps", "50.0 µs"),
        (999.9, "ps", "1.00 ns"),
        (0.5, "ns", "0.500 ns"),
        (-0.002, "ps", "-2.00 fs"),
        (2e-5, "per ps", "20.0 per µs"),
        (4000, "per us", "4.00 per ns"),
        (5000, "s", "5000 s"),
        (np.inf, "ps", "inf ps"),
        (np.nan, "ps", "n/a ps"),
        (46400, "frames", "46400 frames"),
    ],
)
def test_a_time_or_a_rate_gets_a_unit_that_fits(value, unit, text):
    assert time_text(value, unit) == text


@pytest.mark.parametrize("frames", [1, 7, 23_200, 25_000_000])
def test_a_lag_as_it_is_shown_can_be_typed_back(frames):
    clock = Clock(2, "ps")
    assert clock.frames(clock.time(frames)) == frames


def test_rows_share_a_unit_while_values_and_tables_keep_that_of_the_data():
    values = np.array([46400, 800, 2.0])
    times = Estimate(values, values / 2, values * 2, _exact=values, unit="ps")
    assert repr(times).splitlines() == [
        "0: 46.4 [23.2, 92.8] ns (exact 46.4)",
        "1: 0.800 [0.400, 1.60] ns (exact 0.800)",
        "2: 2.00 [1.00, 4.00] ps (exact 2.00)",
    ]
    summary = Summary("", rows=[("slow", times[0])])
    assert summary.text(()).split()[-5:] == ["46.4", "[23.2,", "92.8]", "46.4", "ns"]
    assert summary.frame().loc["slow", ["value", "unit"]].tolist() == [46400, "ps"]


def test_a_summary_gives_each_period_once():
    angles = np.zeros((2, 3))
    assert "all, with period 2π" in repr(nbkin.load(angles, periodic="radians"))
    assert "x, z, with period 360" in repr(nbkin.load(angles, periodic={"x": 360, "z": 360}))


def ticks(axis):
    """The labels in view, by their positions."""
    axis.figure.canvas.draw()
    low, high = sorted(axis.get_view_interval())
    pairs = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    return {place: label.get_text() for place, label in pairs if low <= place <= high}


def test_ticks_change_their_unit_and_coordinates_do_not(ax, reduced):
    reduced.plot_timescales(ax, k=1, time_unit="ns")
    assert (ax.get_xlabel(), ax.lines[0].get_xdata()[0]) == ("lag (ns)", 100)
    assert ticks(ax.xaxis)[1000] == "1"
    assert [line.get_label() for line in ax.lines if "process" in line.get_label()] == ["process 1"]


def test_ticks_never_disagree_with_a_label_after_a_users_change(ax):
    ax.set_xlim(1000, 50_000)
    time_axis(ax.xaxis, "time", "ps")
    assert ticks(ax.xaxis)[20_000] == "20"
    ax.set_xlabel("t / ps")
    assert ticks(ax.xaxis)[20_000] == "20000"
    ax.set_xlabel("time (ns)")
    ax.set_xscale("log")
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "time (ps)"


def test_a_unit_that_cannot_apply_is_refused(ax, saved):
    with pytest.raises(InputError, match="needs data in real time"):
        saved("lag_scan").plot(ax, time_unit="ns")
    with pytest.raises(InputError, match="time_unit cannot be 'days'"):
        saved("trajectories").plot(ax, time_unit="days")


def test_a_logarithmic_axis_has_a_few_distinct_labels_at_any_zoom(ax):
    log_scale(ax, "x")
    rng = np.random.default_rng(0)
    for low, decades in 10 ** rng.uniform((-8, -7), (8, 1.5), (300, 2)):
        ax.set_xlim(low, low * 10**decades)
        places = ax.xaxis.get_major_locator()()
        labels = ax.xaxis.get_major_formatter().format_ticks(places)
        assert 2 <= len(set(labels)) == len(labels) <= 8
        assert low <= min(places) < max(places) <= low * 10**decades


@pytest.mark.parametrize("ends", [(5e4, 5e7), (5e7, 5e4), (500, 5e4), (5e4, 500)])
def test_axes_that_share_their_ticks_name_one_unit(ax, ends):
    both = [ax, ax.figure.add_subplot(sharey=ax)]
    for one, end in zip(both, ends, strict=True):
        one.set_ylim(0, end)
        time_axis(one.yaxis, "timescale", "ps")
    place, text = max(ticks(ax.yaxis).items())
    unit = {1: "ps", 10**3: "ns", 10**6: "µs"}[round(place / float(text))]
    assert [one.get_ylabel() for one in both] == [f"timescale ({unit})"] * 2
