"""The plots, widget, magic and saved form of VAC results."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nbkin
from nbkin import InputError, vac
from nbkin.notebook._pictures import png

PLOTS = ("plot", "plot_eigenfunctions", "plot_free_energy", "plot_drivers")
ERROR_PLOTS = ("plot", "plot_bounds", "plot_condition", "plot_timescales")


@pytest.fixture(scope="module")
def line():
    return nbkin.bd_simulate("three_wells", steps=300_000, dt=0.01, stride=50, x0=0, seed=0)


def picture(result, plot):
    return png(lambda figure: getattr(result, plot)(figure.add_subplot()), (5, 3), dpi=30)


def reloaded(result, tmp_path):
    result.save(tmp_path / "result.nbkin")
    return nbkin.load(tmp_path / "result.nbkin")


@pytest.mark.parametrize(
    "options",
    [
        {"basis": "gaussians(15)"},
        {"basis": "delayed(polynomials(2), 1, 2)", "max_lag": 4, "weights": "koopman"},
    ],
)
def test_a_saved_result_has_the_same_numbers_text_and_plots(line, tmp_path, options):
    result = vac(line, **options)
    loaded = reloaded(result, tmp_path)
    assert (tmp_path / "result.nbkin").stat().st_size < 100_000
    assert repr(loaded) == repr(result) == repr(pickle.loads(pickle.dumps(result)))
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    np.testing.assert_array_equal(loaded.transform(line)[0], result.transform()[0])
    assert vac(loaded.transform(line), lag=1).timescales(1).exact == result.timescales(1).exact
    for plot in PLOTS:
        assert picture(loaded, plot) == picture(result, plot)
    for method in (loaded.transform, loaded.error_analysis):
        with pytest.raises(InputError, match="needs the data"):
            method()


def test_a_saved_error_analysis_is_the_same(line, tmp_path):
    errors = vac(line, lag=2, basis="indicators(12)").error_analysis()
    loaded = reloaded(errors, tmp_path)
    assert repr(loaded) == repr(errors) == repr(pickle.loads(pickle.dumps(errors)))
    pd.testing.assert_frame_equal(loaded.to_frame(), errors.to_frame())
    for plot in ERROR_PLOTS:
        assert picture(loaded, plot) == picture(errors, plot)


def test_a_saved_callable_still_plots_but_cannot_transform(line, tmp_path):
    result = vac(line, lag=2, basis=[np.tanh, "x"], weights=lambda x: 1 + x**2)
    loaded = reloaded(result, tmp_path)
    assert picture(loaded, "plot_eigenfunctions") == picture(result, "plot_eigenfunctions")
    with pytest.raises(InputError, match="files hold no code"):
        loaded.transform(line)


def test_exact_eigenfunctions_are_drawn_with_the_sign_of_the_estimate(line):
    ax = vac(line, lag=2, basis="gaussians(15)", k=2).plot_eigenfunctions()
    first, second, *exact = (curve.get_ydata() for curve in ax.lines)
    assert np.corrcoef(first, exact[0])[0, 1] > 0.9
    assert np.corrcoef(second, exact[1])[0, 1] > 0.9


def test_the_free_energy_of_a_harmonic_well_is_a_parabola_once_reweighted():
    x = np.linspace(-3.5, 3.5, 50_000)
    ax = vac(x, lag=1, weights=np.exp(-(x**2) / 2)).plot_free_energy()
    assert np.polyfit(*ax.lines[0].get_data(), 2)[0] == pytest.approx(0.5, rel=0.1)


def test_the_magic_and_its_widget(line, shell, exercise_widget, tmp_path):
    shell.user_ns["run"] = line
    result = shell.run_line_magic("vac", "run --lag 5 --basis gaussians(15)")
    widget = exercise_widget(result.widget())
    assert widget.line == "%vac run --lag 2 --basis gaussians(15) --long-time"
    assert repr(widget.result) == repr(vac(line, lag=2, basis="gaussians(15)", long_time=True))
    assert not exercise_widget(reloaded(result, tmp_path).widget())._controls


def test_the_widget_on_two_features_with_exact_answers(exercise_widget):
    plane = nbkin.bd_simulate("two_wells_2d", steps=200_000, dt=0.01, stride=50, x0=(2, 2), seed=0)
    widget = exercise_widget(vac(plane, basis="gaussians(20)").widget())
    legend = widget.result.plot_eigenfunctions().get_legend()
    assert [text.get_text() for text in legend.texts] == ["estimate", "exact"]


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame(np.random.default_rng(0).random((40, 3)), columns=["<b>&", r"$\x$", "=1+1"]),
        np.array(["a", r"$\b$", "a", "a", "c", "c", "a"] * 3),
        [[0, 1, 0, 1], [2, 3, 2, 3]],
        np.array([0.5, 0.1]),
    ],
)
def test_odd_data_can_be_shown(data, tmp_path):
    result = vac(data)
    assert "<b>&" not in result._repr_mimebundle_()["text/html"].replace("<b>Slow", "")
    assert repr(reloaded(result, tmp_path)) == repr(result)
    for shown, plots in ((result, PLOTS), (result.error_analysis(), ("plot", "plot_timescales"))):
        assert all(picture(shown, plot).startswith(b"\x89PNG") for plot in plots)
