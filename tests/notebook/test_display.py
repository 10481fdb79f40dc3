import base64
from collections import deque
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from IPython.core.interactiveshell import InteractiveShell

import nbkin
from nbkin.core._jit import kernel
from nbkin.notebook import _display
from nbkin.notebook._compiling import compile_notice
from nbkin.notebook._pictures import png
from nbkin.notebook.widgets._picture import SIZE
from tests.known_chains import TWO_WELLS, walk


@pytest.fixture
def front_end(monkeypatch):
    """A shell that looks as it does under Jupyter, and records what is published."""
    published = []
    shell = SimpleNamespace(
        kernel=None,
        display_formatter=SimpleNamespace(active_types=["text/plain", "text/html"]),
        display_pub=SimpleNamespace(publish=published.append),
        parent_header={},
        published=published,
    )
    monkeypatch.setattr(_display, "get_ipython", lambda: shell)
    monkeypatch.setattr(_display, "_live", deque())
    return shell


def test_running_a_cell_again_closes_its_old_widget(front_end):
    model, widgets = nbkin.msm(transition_matrix=TWO_WELLS), []
    for cell, run in (("a", 1), ("a", 1), ("b", 2), ("a", 3)):
        front_end.parent_header = {"metadata": {"cellId": cell}, "header": {"msg_id": run}}
        assert _display._WIDGET_VIEW in model._repr_mimebundle_()
        widgets.append(_display._live[-1][2])
    assert [widget.comm is None for widget in widgets] == [True, True, False, False]


def test_static_display_keeps_the_numbers_apart_from_the_pixels(front_end, monkeypatch):
    monkeypatch.setattr(nbkin.config, "static", True)
    bundle = nbkin.msm(transition_matrix=TWO_WELLS)._repr_mimebundle_()
    assert set(bundle) == {"text/plain", "image/png"}
    assert "timescale 1" in front_end.published[0]["text/html"]


def test_compiling_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(nbkin.config, "progress", True)
    # A function made by eval has no file, so no cache can hold it.
    fresh = kernel(eval("lambda x: x + 1"))
    for _ in range(2):
        with compile_notice(InteractiveShell):
            assert fresh(1) == 2
    assert capsys.readouterr().err.count("Compiling") == 1


def test_a_front_end_without_widgets_shows_the_table_and_picture_once(front_end):
    model = nbkin.msm(transition_matrix=TWO_WELLS)
    for shown in (model, model.widget()):
        bundle, stand_in = shown._repr_mimebundle_(), front_end.published.pop()
        assert all(part in stand_in["text/html"] for part in ("timescale 1", "<img"))
        assert (bundle["text/plain"], bundle["text/html"]) == (repr(model), "<span></span>")


def test_a_live_display_summarises_and_draws_once(front_end, monkeypatch):
    model = nbkin.msm(transition_matrix=TWO_WELLS)
    main_plot = png(lambda figure: model.plot(figure.add_subplot()), SIZE)
    spies = {name: Mock(wraps=getattr(model, name)) for name in ("_summary", "_draw")}
    for name, spy in spies.items():
        monkeypatch.setattr(type(model), name, spy)
    model._repr_mimebundle_()
    assert [spy.call_count for spy in spies.values()] == [1, 1]
    assert base64.b64decode(front_end.published.pop()["image/png"]) == main_plot


def test_a_widget_that_is_shown_again_stores_its_current_result(front_end):
    widget = nbkin.msm(list(walk(TWO_WELLS, 500, 0)), lag=1, errors="none").widget()
    widget._controls["lag"].value = 5
    assert widget._repr_mimebundle_()["text/plain"] == repr(widget.result)
    stored = base64.b64decode(front_end.published.pop()["image/png"])
    assert stored == _display._main_picture(widget.result)


def test_a_result_with_nothing_to_draw_still_shows_its_table(front_end, monkeypatch):
    def refuse(*arguments, **options):
        raise nbkin.InputError("Nothing to draw for $a^$.")

    model = nbkin.msm(transition_matrix=TWO_WELLS)
    monkeypatch.setattr(type(model), "_draw", refuse)
    assert _display._WIDGET_VIEW in model._repr_mimebundle_()
    assert "timescale 1" in front_end.published.pop()["text/html"]
