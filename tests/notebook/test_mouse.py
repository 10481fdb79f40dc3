"""What the mouse and the sliders do, as the kernel sees it. test_browser.py uses a real mouse."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from ipywidgets.widgets.widget import _instances
from matplotlib.backend_bases import MouseEvent

import nbkin
from nbkin.data._units import Clock
from nbkin.notebook.widgets import _results
from nbkin.notebook.widgets._controls import lag_slider
from nbkin.notebook.widgets._picture import Picture
from nbkin.plots._marks import Mark
from tests.known_chains import TWO_WELLS, walk

LABELS = walk(TWO_WELLS, 3000, 0)[0]


def gesture(widget, start, end=None):
    """Press at the data coordinates `start` of the open plot, and release at `end`."""
    picture = widget._pictures[widget._pages.selected_index]
    pixels = picture.figure.axes[0].transData.transform([start, end or start])
    for kind, (x, y) in zip(("press", "release"), pixels, strict=True):
        event = MouseEvent(f"button_{kind}_event", picture.canvas, x, y, button=1)
        picture.canvas.callbacks.process(event.name, event)
    return picture


def test_the_estimate_shows_before_its_interval():
    widget, tables = nbkin.msm(LABELS, lag=1, draws=20).widget(), []
    widget._table.numbers.observe(lambda change: tables.append(change["new"]), "value")
    widget._controls["lag"].value = 5
    value = repr(widget.result.timescales(1)[0]).split()[0]
    assert [(value in table, "interval" in table) for table in tables] == [(1, 0), (1, 1)]


def test_a_failure_after_the_estimate_brings_the_last_result_back():
    widget = nbkin.msm(LABELS, lag=1, draws=20).widget()
    table = widget._table.numbers.value

    def interrupted(**settings):
        raise KeyboardInterrupt

    widget._results.compute = interrupted
    widget._controls["lag"].value = 5
    assert (widget._table.numbers.value, widget.result.lag) == (table, 1)
    assert "Interrupted. The last result" in widget._status.value


def test_neighbouring_lags_are_computed_in_the_kernels_pauses(monkeypatch):
    monkeypatch.setattr(_results, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr(_results, "_QUICK_SECONDS", np.inf)
    widget = nbkin.msm(LABELS, lag=1, draws=10).widget()
    slider = widget._controls["lag"]

    async def move():
        slider.index = 3
        for _ in range(10):
            await asyncio.sleep(0)

    # A thread has a loop of its own, whatever other tests have left running.
    with ThreadPoolExecutor() as pool:
        pool.submit(asyncio.run, move()).result()
    lags = [slider.options[i][1] for i in (0, 2, 3, 4)]
    assert sorted(result.lag for result in widget._results._kept.values()) == lags
    assert widget.result.lag == slider.value


def test_a_lag_that_the_slider_lacks_gets_a_stop_and_one_computation():
    widget = nbkin.msm(LABELS, lag=2, draws=10).widget()
    widget._on_click(Mark("", "lag", 37))
    assert [result.lag for result in widget._results._kept.values()] == [2, 37]
    assert (widget._controls["lag"].label, widget.result.lag) == ("37 frames", 37)


@pytest.mark.parametrize("lag", [1, 3, 5, 9])
def test_the_lag_slider_tells_of_one_change_wherever_the_stop_is(lag):
    slider, seen = lag_slider([2, 5, 7], 7, Clock(1, "frames")), []
    slider.observe(lambda change: seen.append((change.old, change.new)), "value")
    slider.move_to(lag)
    assert (seen, slider.value, slider.options[slider.index][1]) == ([(7, lag)], lag, lag)
    assert [stop for _, stop in slider.options] == sorted({2, 5, 7, lag})


def test_a_zoom_outlasts_the_slider(double_well):
    widget = nbkin.msm(double_well, states=10, lag=20, draws=10).widget()
    toolbar, figure = widget._pictures[0].canvas.toolbar, widget._pictures[0].figure
    toolbar.zoom()
    gesture(widget, (-2, 1), (1, 3))
    widget._controls["lag"].index += 1
    np.testing.assert_allclose(figure.axes[0].get_xlim(), (-2, 1), atol=0.05)
    toolbar.home()
    assert figure.axes[0].get_xlim()[0] < -4


def test_a_drag_along_one_odd_feature_gives_a_line_that_runs(double_well, shell):
    shell.user_ns["data"] = pd.DataFrame({"d(1-2)": double_well[0][:40_000, 0]})
    line = 'data --A "`d(1-2)` < -2" --B "`d(1-2)` > 2" --lag 5 --basis gaussians(10) --draws 10'
    widget = shell.run_line_magic("dga", line).widget()
    # The second corner lies outside the axes.
    picture = gesture(widget, (-2.5, 0.2), (-9, 0.3))
    low, high = (float(end) for end in widget.result.settings["A"].split("< `d(1-2)` <"))
    assert (low, high) == pytest.approx((picture.figure.axes[0].get_xlim()[0], -2.5), abs=0.06)
    assert repr(shell.run_line_magic("dga", widget.line[5:])) == repr(widget.result)


def test_a_click_on_a_contact_opens_its_posterior():
    contacts = nbkin.fingerprint(np.random.default_rng(1).random((200, 3)) < [0.5, 0.2, 0.8])
    widget = contacts.widget()
    row = widget._pictures[0].figure.axes[0].get_yticks()[2]
    gesture(widget, (contacts.probability.value[1], row))
    assert widget._pages.titles[widget._pages.selected_index] == "Posterior"
    assert widget._tabs[-1].controls["row"].value == 3


def test_a_widget_leaves_the_users_backend_alone():
    code = (
        "import matplotlib as mpl; mpl.use('svg')\n"
        "from nbkin.notebook.widgets._picture import Picture\n"
        "Picture(print).show(lambda figure: figure.add_subplot(), False); print(mpl.get_backend())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "svg"


def test_an_interrupt_of_a_magic_takes_one_line(shell):
    def region(points):
        raise KeyboardInterrupt

    shell.user_ns.update(region=region, data=np.sin(np.arange(500.0)))
    with pytest.raises(KeyboardInterrupt) as caught:
        shell.run_line_magic("dga", 'data --A region --B "x > 0.5"')
    assert len(caught.value._render_traceback_()) == 1


def test_nothing_is_computed_ahead_after_an_interrupt():
    widget, ahead = nbkin.msm(LABELS, lag=1, errors="none").widget(), []

    def interrupted(**settings):
        raise KeyboardInterrupt

    widget._results.compute, widget._results.work_ahead = interrupted, ahead.extend
    widget._controls["lag"].value = 5
    assert ahead == []


def test_a_picture_that_fails_as_it_is_rendered_hides_the_old_one():
    picture = Picture(print)
    picture.show(lambda figure: figure.text(0, 0, "fine"), False)
    with pytest.raises(ValueError, match="nonsense"):
        picture.show(lambda figure: figure.text(0, 0, r"$\nonsense$"), True)
    assert picture.layout.visibility == "hidden"


@pytest.mark.parametrize("columns", [range(2), (0, 2), ["y", "z"], np.array([1, 2])])
def test_the_line_repeats_columns_that_were_given_in_code(shell, columns):
    data = shell.user_ns["data"] = np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=0)
    widget = nbkin.vac(data, lag=1, columns=columns, errors="none").widget()
    assert repr(shell.run_line_magic("vac", widget.line[5:])) == repr(widget.result)


def test_a_closed_widget_leaves_none_of_its_controls_behind():
    contacts, before = nbkin.fingerprint(LABELS[:200, None] > 0), set(_instances)
    contacts.widget().close()
    assert set(_instances) <= before
