"""Awkward input, saving, streaming and widgets."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import nbkin
from nbkin import InputError
from nbkin.data import _frames
from nbkin.io.formats import _npy
from nbkin.methods.dga import _windows as _dga_windows
from nbkin.notebook._pictures import png

WALK = np.abs((np.cumsum(np.random.default_rng(0).choice([-1, 0, 1], 4000)) + 4) % 8 - 4)
SIDES = {"A": "x < -0.8", "B": "x > 0.8"}


@pytest.fixture(scope="module")
def runs():
    starts = np.random.default_rng(0).uniform(-1.5, 1.5, (1500, 2))
    return nbkin.bd_simulate(
        "2*(x**2 - 1)**2 + 2*y**2", steps=100, dt=0.002, stride=5, x0=starts, seed=0
    )


@pytest.fixture(scope="module")
def result(runs):
    return nbkin.dga(runs, **SIDES, lag=4, basis="gaussians(40)")


def said(result):
    return " ".join(result.notes)


@pytest.mark.parametrize("names", [[1, 2, 3, 4, 5], [7, 8, 90, 10**6, 10**9], list("vwxyz")])
def test_labels_are_the_users(names):
    plain = nbkin.dga(WALK, A=[0], B=[4], lag=2)
    named = nbkin.dga(np.array(names)[WALK], A=names[:1], B=names[-1:], lag=2)
    assert_allclose(named.committor(names), plain.committor(range(5)))
    assert_allclose(named.committor(), plain.committor(WALK))
    assert named.population(names[1:3]).value == pytest.approx(plain.population([1, 2]).value)
    assert named.free_energy().centers[0].tolist() == names
    assert named.plot().get_xticklabels()[-1].get_text() == str(names[-1])


def test_one_series_in_any_shape():
    forms = WALK, WALK[:, None], [WALK], WALK.astype(float)
    assert len({repr(nbkin.dga(form, A=[0], B=[4])) for form in forms}) == 1
    with pytest.raises(InputError, match="transpose"):
        nbkin.dga(WALK[None], A=[0], B=[4])


def test_a_state_with_no_way_out_is_dropped_and_drains_nothing():
    clean = nbkin.dga(WALK, A=[0], B=[4], lag=1)
    result = nbkin.dga([WALK, [2, 7, 7, 7], [1, 8], [9, 9]], A=[0], B=[4], lag=1)
    assert np.isnan(result.committor([7, 8, 9, 55]).value).all()
    assert np.isnan(result.population([7]).value)
    assert_allclose(result.committor(range(5)), clean.committor(range(5)), atol=1e-12)
    assert_allclose(result.mfpt(0), clean.mfpt(0), rtol=0.005)
    assert "neither A nor B (state 7, state 9)" in said(result)
    assert "too few windows start in, or that repeat others: state 8" in said(result)


@pytest.mark.parametrize(
    ("labels", "goal", "missing"),
    [
        ([0, 0, 0, 1, 1, 1], 1, "B to A"),
        ([1, 1, 1, 0, 0, 0], 1, "A to B"),
        ([[0, 1, 0, 1], [2, 3, 2, 3]], 3, "A to B"),
    ],
)
def test_a_missing_direction_is_named(labels, goal, missing):
    result = nbkin.dga(labels, A=[0], B=[goal], lag=1)
    assert f"leads from {missing}" in said(result)
    assert np.isnan([result.rate.value, result.flux.value]).all()
    assert_allclose(result.mfpt(0), 3 if missing == "B to A" else np.nan)
    assert result.plot() is not None


def test_shots_that_end_on_arrival_give_a_committor():
    shots = [[1, 0]] * 30 + [[1, 2]] * 10
    assert nbkin.dga(shots, A=[0], B=[2]).committor(1).value == pytest.approx(0.25)


def test_minus_one_is_unassigned():
    result = nbkin.dga([0, 1, 1, -1, 4, 1, 2, 0, 1, 4, 2, 1], A="x < 0.5", B=[4], lag=1)
    assert "Skipped 2 windows" in said(result)
    assert np.isnan(result.committor().value).tolist() == [i == 3 for i in range(12)]


def test_minus_one_is_unassigned_as_text_too():
    numbers = np.where(np.arange(len(WALK)) % 17 == 3, -1, WALK)
    plain = nbkin.dga(numbers, A=[0], B=[4], lag=2)
    text = nbkin.dga(numbers.astype(str), A=["0"], B=["4"], lag=2)
    assert text.rate.value == pytest.approx(plain.rate.value)
    assert text.notes == plain.notes
    assert text.free_energy().centers[0].tolist() == list("01234")
    assert np.isnan(text.committor("-1").value)
    assert_allclose(text.committor(), plain.committor())
    exit_time = nbkin.feynman_kac(numbers.astype(str), domain=list("123"), h=1, lag=2)
    assert_allclose(exit_time(), nbkin.feynman_kac(numbers, domain=[1, 2, 3], h=1, lag=2)())


def test_new_points_are_matched_by_name(runs):
    tables = [pd.DataFrame(run, columns=["a", "b"]) for run in runs[:400]]
    result = nbkin.dga(tables, A="a < -0.8", B="a > 0.8", lag=4, basis="gaussians(20)")
    expected = result.committor(tables[0].to_numpy()).value
    assert_array_equal(result.committor(tables[0][["b", "a"]]).value, expected)
    assert_array_equal(result.committor([tables[0][["b", "a"]]]).value, expected)
    with pytest.raises(InputError, match="fitted to 2 features"):
        result.committor([tables[0].set_axis(["rmsd", "rg"], axis=1)])


def test_short_runs_are_counted_and_lags_are_checked():
    assert "Skipped 1 of 2" in said(nbkin.dga([WALK[:8], WALK], A=[0], B=[4], lag=10))
    with pytest.raises(InputError, match="largest usable lag is 99"):
        nbkin.dga(WALK[:100], A=[0], B=[4], lag=100)
    with pytest.raises(InputError, match="4 ps or 6 ps"):
        nbkin.dga(WALK, A=[0], B=[4], lag="5ps", dt="2ps")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": "x < -9"}, "No frame lies in A"),
        ({"B": "x > -1"}, "overlap, as at x ="),
        ({"A": "z < 0"}, "unknown name 'z'"),
        ({"A": [0]}, "must be a condition"),
        ({"lag": 4, "memory": 2}, "Use 3 or 6 frames"),
        ({"errors": "bayes"}, "errors cannot be"),
        ({"client": "cluster"}, "dask.distributed.Client"),
    ],
)
def test_bad_options_are_named(runs, options, message):
    with pytest.raises(InputError, match=message):
        nbkin.dga(runs[:200], **SIDES | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": "x < 99"}, "No trajectory leaves"),
        ({"domain": "x > 99"}, "No window starts"),
        ({"g": "log(-x)"}, "g is not finite"),
        ({"h": [1, 2]}, "h must be a number"),
        ({"h": lambda x: x}, "one real number for each frame"),
    ],
)
def test_bad_feynman_kac_problems_are_named(runs, options, message):
    with pytest.raises(InputError, match=message):
        nbkin.feynman_kac(runs[:200], **{"domain": "x < 0"} | options)


def test_nan_is_located_and_repeated_columns_are_cut(runs):
    frames = np.array(runs)
    twice = np.dstack([frames[..., :1], frames[..., :1], np.ones_like(frames[..., :1])])
    cut = nbkin.dga(twice, **SIDES, basis="linear", lag=5)
    alone = nbkin.dga(frames[..., :1], **SIDES, basis="linear", lag=5)
    assert cut.rate.value == pytest.approx(alone.rate.value)
    assert "Dropped 2 functions" in said(cut)
    frames[3, 2, 1] = np.nan
    with pytest.raises(InputError, match="Trajectory 3, frame 2, column 'y'"):
        nbkin.dga(frames, **SIDES)


def test_diffusion_on_a_ring_crosses_the_seam():
    angles = (np.cumsum(np.random.default_rng(0).normal(0, 8, 200_000)) + 180) % 360 - 180
    result = nbkin.dga(angles, A="80 < x < 100", B="-100 < x < -80", periodic="degrees", lag=4)
    assert_allclose(result.committor([-179.9, 179.9, 0]), 0.5, atol=0.04)
    current = result.current(bins=12).values.value[:, 0] / result.flux.value
    assert_allclose(current[[0, 11, 5, 6]], [0.5, 0.5, -0.5, -0.5], atol=0.08)


def test_a_delayed_basis_needs_and_uses_the_past(runs, result, tmp_path):
    delayed = nbkin.dga(runs, **SIDES, lag=4, basis="delayed(gaussians(40), 1)")
    assert delayed.rate.covers(result.rate.value)
    values = delayed.committor(np.array([[[0.0, 0], [0.1, 0], [0.2, 0]]] * 2)).value
    assert np.isnan(values).tolist() == [True, False, False] * 2
    with pytest.raises(InputError, match="2 consecutive frames"):
        delayed.committor((0, 0))
    delayed.save(tmp_path / "d")
    assert repr(nbkin.load(tmp_path / "d").population("x < 0")) == repr(delayed.population("x < 0"))


def test_settings_repeat_a_result_and_errors_can_be_left_out(runs):
    chosen = nbkin.dga(runs, **SIDES)
    assert nbkin.dga(runs, **chosen.settings).to_frame().equals(chosen.to_frame())
    bare = nbkin.dga(runs, **chosen.settings, errors="none")
    assert bare.rate.value == chosen.rate.value
    assert np.isnan([bare.rate.low, bare.committor((0, 0)).low, bare.population("x < 0").low]).all()


def picture(result, method="plot"):
    return png(lambda figure: getattr(result, method)(figure.add_subplot()), (4, 3))


def test_saved_results_give_the_same_numbers_and_pictures(runs, result, tmp_path):
    own = nbkin.dga(runs, A=lambda x: x[:, 0] < -0.8, B="x > 0.8", basis=lambda x: x, lag=3)
    exit_time = nbkin.feynman_kac(runs, domain="abs(x) < 1", h=1)
    for made in (own, exit_time, result.scan([2, 4], [20]), result.free_energy("x"), result):
        made.save(tmp_path / "result")
        loaded = nbkin.load(tmp_path / "result")
        assert repr(loaded) == repr(made)
        assert loaded.to_frame().equals(made.to_frame())
        assert picture(loaded) == picture(made)
    assert picture(loaded, "plot_current") == picture(result, "plot_current")
    assert_array_equal(loaded.mfpt((0, 0)).samples, result.mfpt((0, 0)).samples)
    assert repr(loaded.population("y > x")) == repr(result.population("y > x"))
    assert_array_equal(loaded.current("y", data=runs).values, result.current("y").values)
    for needs_data in (loaded.current, loaded.committor, loaded.scan):
        with pytest.raises(InputError, match="does not hold its trajectories"):
            needs_data()
    with pytest.raises(InputError, match="made from"):
        loaded.current(data=runs[:500])


def test_the_split_into_chunks_changes_nothing(runs, monkeypatch):
    long = nbkin.bd_simulate("2*(x**2 - 1)**2", steps=20_000, dt=0.005, x0=[[-1], [1]], seed=0)
    for data, lag in ((runs, 6), (long, 150)):
        options = {**SIDES, "lag": lag, "memory": 1, "basis": "gaussians(12)"}
        whole = nbkin.dga(data, **options)
        with monkeypatch.context() as patch:
            patch.setattr(_dga_windows, "_MOST_CHUNK_FRAMES", 997)
            split = nbkin.dga(data, **options)
        assert_allclose(split.rate.samples, whole.rate.samples, rtol=1e-8)
        assert_allclose(split.current().values, whole.current().values, atol=1e-12)


def test_files_are_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(nbkin.config, "threads", 1)
    monkeypatch.setattr(_dga_windows, "_MOST_CHUNK_FRAMES", 2**14)
    monkeypatch.setattr(_frames, "CHUNK_VALUES", 2**14)
    labels = np.tile(WALK, 50).astype(float)
    expected = nbkin.dga(labels, A=[0], B=[4], lag=3).rate.value
    for i in range(10):
        np.save(tmp_path / f"run{i}.npy", labels)
    data = nbkin.load(str(tmp_path / "run*.npy"))
    tracemalloc.start()
    try:
        result = nbkin.dga(data, A=[0], B=[4], lag=3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.rate.value == pytest.approx(expected)
    assert peak < 10 * labels.nbytes / 2


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.lists(st.integers(-1, 4), min_size=1, max_size=14), min_size=1, max_size=4),
    st.sampled_from([None, "linear", "gaussians(3)", "indicators(2)", "delayed(indicators, 1)"]),
    st.sampled_from([None, 1, 2, 4]),
    st.sampled_from([0, 0, 1]),
    st.sampled_from([0, 0.25]),
    st.sampled_from([[1], [1], [1, 0], [1, 2]]),
)
def test_scraps_of_data_give_a_result_or_a_named_error(scraps, basis, lag, memory, offset, powers):
    data = [(np.array(scrap) + offset)[:, None] ** powers for scrap in scraps]
    try:
        result = nbkin.dga(data, A="x < 1", B="x > 2.5", basis=basis, lag=lag, memory=memory)
    except InputError:
        return
    assert result.rate.value > 0 or result.notes
    frames = np.concatenate(data)[:, 0]
    assert np.all(result.committor().value[frames > 2.5] == 1)
    everything = result.population("x < 9").value
    assert everything == pytest.approx(1) or (np.isnan(everything) and result.notes)
    assert result.free_energy().values.shape == result.reactive_density().values.shape


def test_the_magic_and_its_widget(shell, runs, exercise_widget):
    shell.user_ns["runs"] = runs
    result = shell.run_line_magic(
        "dga", 'runs --A "x < -0.8" --B "x > 0.8" --lag 4 --basis gaussians(30)'
    )
    widget = exercise_widget(result.widget())
    widget._pages.selected_index = 0
    widget._controls["B"].value = "x > 0.5"
    assert widget.result.settings["B"] == "x > 0.5"
    repeated = shell.run_line_magic("dga", widget.line.removeprefix("%dga "))
    assert repr(repeated) == repr(widget.result) != repr(result)
    widget._controls["A"].value = "x < 1"
    assert "overlap" in widget._status.value


def test_widgets_of_labels_and_of_saved_results(result, tmp_path, exercise_widget):
    widget = exercise_widget(nbkin.dga(WALK, A=[0], B=[4]).widget())
    widget._controls["A"].value = "[0, 1]"
    assert widget.result.committor(1).value == 0
    result.save(tmp_path / "result")
    assert not nbkin.load(tmp_path / "result").widget()._controls


def test_odd_column_names_stay_text(runs):
    data = [pd.DataFrame(run, columns=["$x$", "<b>&"]) for run in runs]
    result = nbkin.dga(data, A="`$x$` < -0.8", B="`$x$` > 0.8", lag=4, basis="gaussians(20)")
    assert result.plot_current().get_xlabel() == r"\$x\$"
    assert result.free_energy("<b>&").plot().get_xlabel() == "<b>&"
    assert result.rate.exact is None


@pytest.mark.parametrize("name", ["alanine_fragments", "alanine_reference", "alanine_contacts"])
def test_data_sets_load_by_name(name):
    data = nbkin.load(name)
    assert (data.dt, data.unit) == (pytest.approx(0.2), "ps")
    if name == "alanine_contacts":
        assert 0.1 < np.min(data) < np.max(data) < 0.8
    else:
        assert (data.names, data.periods) == (("phi", "psi"), (360, 360))
        assert np.abs(data).max() <= 180
