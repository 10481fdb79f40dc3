import numpy as np
import pandas as pd
import pytest

import nbkin

NAMES = ["<b>&", "$x^$", "=1+1", "_never"]


@pytest.fixture(scope="module")
def runs():
    rng = np.random.default_rng(0)
    flips = rng.random((3, 2000, 4)) < [0.02, 0.1, 0.3, 0]
    return [pd.DataFrame(run, columns=NAMES) for run in np.cumsum(flips, axis=1) % 2]


@pytest.fixture(scope="module")
def result(runs):
    return nbkin.fingerprint(runs, dt="10ps", draws=20)


def test_plots_show_the_numbers_and_keep_names_as_text(result, tmp_path):
    ax = result.plot_forest(sort="input")
    points = {line.get_label(): line.get_xdata() for line in ax.lines}
    np.testing.assert_allclose(points["95% interval"], result.probability.value[:3])
    np.testing.assert_allclose(points["replicas"], result.replicas.ravel())
    x, density = result.plot_posterior(contact="$x^$").lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)
    barcode = result.plot_barcode(sort="input").images[0].get_array()
    np.testing.assert_allclose(barcode.mean(axis=1), result.occupancy, atol=0.005)
    for ax in (result.plot(), result.plot_lifetimes(), result.compare(result).plot()):
        ax.figure.canvas.draw()
    assert "<b>&" not in result._repr_mimebundle_()["text/html"]
    result.to_csv(tmp_path / "table.csv")
    assert "'=1+1" in (tmp_path / "table.csv").read_text()


def test_the_plot_of_differences_sorts_searches_and_marks_what_differs(result, runs):
    changed = [run.assign(**{"=1+1": run["=1+1"] * run["$x^$"]}) for run in runs]
    change = result.compare(nbkin.fingerprint(changed, dt="10ps"), labels=("apo", "bound"))
    ax = change.plot_differences(most=2)
    points = {line.get_label(): line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(points["differs"], [[change.difference.value[2], 0]])
    assert change.difference.value[2] == pytest.approx(0.25, abs=0.04)
    assert len(points["within chance"]) == 1
    assert "apo minus bound" in ax.get_xlabel()
    found = change.plot_differences(sort="name", search="NEVER").get_yticklabels()
    assert [label.get_text().strip() for label in found] == ["_never"]


def test_settings_repeat_the_result(runs):
    result = nbkin.fingerprint(runs, columns=[2, 0], dt="10ps", lag="30ps", split=2, draws=20)
    again = nbkin.fingerprint(runs, **result.settings)
    pd.testing.assert_frame_equal(again.to_frame(), result.to_frame())
    assert (again.names, again.lifetime.unit) == (("=1+1", "<b>&"), "ps")


def test_search_finds_names_and_flags(result):
    assert len(result.plot_forest(search="NEVER formed").get_yticks()) == 1
    with pytest.raises(nbkin.InputError, match="No contact matches"):
        result.plot_forest(search="[")
    with pytest.raises(nbkin.InputError, match="Did you mean 'lifetime'"):
        result.plot_forest(sort="lifetimes")


def test_the_widget_refits_as_the_function_would(result, runs, exercise_widget):
    widget = exercise_widget(result.widget())
    widget._controls["lag"].value = 4
    assert repr(widget.result) == repr(nbkin.fingerprint(runs, dt="10ps", lag=4, widen=False))
    assert "--lag 4" in widget.line


def test_the_widget_pages_through_many_contacts():
    many = nbkin.fingerprint(np.random.default_rng(1).random((200, 2000)) < 0.3)
    widget = many.widget()
    view, pictures = widget._tabs[0].controls, {bytes(widget._pictures[0].image.value)}
    for name, value in [("page", 100), ("search", "x199"), ("page", 50), ("sort", "events")]:
        view[name].value = value
        assert widget._status.value == ""
        pictures.add(bytes(widget._pictures[0].image.value))
    assert len(pictures) == 4


@pytest.mark.parametrize("compared", [False, True])
def test_a_saved_result_is_the_same(result, runs, compared, tmp_path, exercise_widget):
    original = result.compare(nbkin.fingerprint(runs[0], dt="1ns")) if compared else result
    original.save(tmp_path / "saved.nbkin")
    loaded = nbkin.load(tmp_path / "saved.nbkin")
    assert repr(loaded) == repr(original)
    pd.testing.assert_frame_equal(loaded.to_frame(), original.to_frame())
    assert loaded._repr_mimebundle_() == original._repr_mimebundle_()
    assert not exercise_widget(loaded.widget())._controls


def test_the_magic_reads_a_file(shell, runs, tmp_path):
    runs[0].to_csv(tmp_path / "ifp.csv", index=False)
    result = shell.run_line_magic("fingerprint", f"{tmp_path / 'ifp.csv'} --dt 10ps --lag 20ps")
    assert repr(result.lifetime) == repr(nbkin.fingerprint(runs[0], dt="10ps", lag=2).lifetime)
