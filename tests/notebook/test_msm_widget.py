import ipywidgets as w
import matplotlib.pyplot as plt
import numpy as np
import pytest

import nbkin
from tests.known_chains import CYCLE, TWO_WELLS, walk

LABELS = walk(TWO_WELLS, 3000, 0)[0]


@pytest.mark.parametrize("kind", ["plane", "line", "labels", "cores", "matrix", "cycle", "single"])
def test_every_tab_and_control(kind, four_wells, double_well, exercise_widget):
    data, options = {
        "plane": (four_wells, {"states": 12, "lag": 20}),
        "line": (double_well, {"states": 10, "lag": 20}),
        "labels": (LABELS, {"errors": "bayes", "lag": 2}),
        "cores": (double_well, {"cores": {"$a": "x < -2", "<b>": "x > 2"}}),
        "matrix": (None, {"count_matrix": 1000 * TWO_WELLS}),
        "cycle": (LABELS, {"reversible": False, "errors": "none"}),
        "single": ([0] * 20, {}),
    }[kind]
    exercise_widget(nbkin.msm(data, draws=20, **options).widget())


def test_the_slider_estimates_again_and_hands_over(shell):
    shell.user_ns["labels"] = LABELS
    widget = shell.run_line_magic("msm", "labels --lag 2 --no-reversible --dt 2ps").widget()
    widget._controls["lag"].value = 5
    assert widget.line == "%msm labels --lag 5 --no-reversible --dt 2ps"
    assert repr(shell.run_line_magic("msm", widget.line[5:])) == repr(widget.result)
    keep = widget.children[-1].children[-1]
    keep.name.value = "kept"
    keep.button.click()
    assert shell.user_ns["kept"] is widget.result
    keep.name.value = "labels"
    keep.button.click()
    assert (shell.user_ns["labels"] is LABELS, keep.button.description) == (True, "Replace")
    keep.button.click()
    assert shell.user_ns["labels"] is widget.result


def test_moves_and_closing_leave_nothing_behind():
    before = len(w.widgets.widget._instances)
    widget = nbkin.msm(LABELS, lag=1, draws=10).widget()
    first, widgets = widget.result, len(w.widgets.widget._instances)
    for move in range(12):
        widget._controls["lag"].index = (move + 1) % 4
    assert widget.result is first
    assert (len(w.widgets.widget._instances), plt.get_fignums()) == (widgets, [])
    widget.close()
    assert len(w.widgets.widget._instances) == before


def test_an_error_shows_in_the_widget():
    widget = nbkin.msm(LABELS, lag=1).widget()
    widget._results.compute = lambda **_: nbkin.msm(LABELS, counts="<b>")
    widget._controls["lag"].value = 2
    assert "&lt;b&gt;" in widget._status.value
    assert widget.result.lag == 1
    widget._controls["lag"].value = 1
    assert widget._status.value == ""


def test_without_a_kernel_there_is_a_table_and_a_picture():
    bundle = nbkin.msm(transition_matrix=CYCLE)._repr_mimebundle_()
    assert set(bundle) == {"text/plain", "text/html", "image/png"}
    assert "<table" in bundle["text/html"]
    assert "<img" in bundle["text/html"]


def test_named_plots_and_tables(double_well):
    model = nbkin.msm(double_well, states=20, lag=20, draws=20)
    sets = model.pcca(2)
    assert model.plot_committor("x < -2", "x > 2").get_ylabel() == "committor"
    assert model.plot_timescales().get_xlabel() == "lag (time units)"
    others = (
        sets,
        sets.pathways(0, 1),
        model.chapman_kolmogorov(),
        model.lag_scan([1, 2]),
        nbkin.effective_counts(LABELS, 3),
    )
    for result in (model, *others, nbkin.dwell_rates(LABELS)):
        _, ax = plt.subplots()
        assert result.plot(ax) is ax
        assert np.isfinite(result.to_frame().iloc[:, 0]).all()


def test_a_table_with_columns_of_its_own_keeps_them_in_the_widget(double_well):
    description = nbkin.msm(double_well, states=10, lag=20, draws=10).pcca(2).describe()
    assert "mean elsewhere" in description.widget()._table.numbers.value
