import pickle

import numpy as np
import pytest

import nbkin
from nbkin.plots._fingerprint import barcode, forest, lifetimes
from nbkin.plots._marks import Mark, mark_at, name_areas, name_points


def test_the_nearest_point_on_the_screen_comes_before_the_area(ax):
    ax.set(xlim=(0, 1000), ylim=(0, 1))
    name_areas(ax, lambda x, y: Mark("right") if x > 500 else None)
    name_points(ax, [600, 610, np.nan], [0.5, 0.52, 0.5], lambda i: Mark(f"point\n{i}", "set", i))
    assert mark_at(ax, 602, 0.52).key == 1
    assert ax.format_coord(600, 0.5) == "point 0"
    assert ax.format_coord(600, 0.9) == "right"
    assert mark_at(ax, 100, 0.5) is None
    assert "100" in ax.format_coord(100, 0.5)


def test_marks_go_when_the_axes_are_cleared(ax):
    name_areas(ax, lambda x, y: Mark("old"))
    ax.clear()
    assert mark_at(ax, 0.5, 0.5) is None


@pytest.mark.parametrize("name", ["trajectories", "metastable_sets", "msm_matrix"])
def test_a_figure_can_be_pickled(ax, saved, name):
    copy = pickle.loads(pickle.dumps(saved(name).plot(ax).figure))
    assert copy.axes[0].get_xlabel() == ax.get_xlabel()


def test_a_state_is_named_all_over_its_area_with_the_population_of_the_table(ax, saved):
    model = saved("msm_long_time")
    assert model.long_time
    model.plot_states(ax, variables="y,x")
    points = np.random.default_rng(0).uniform(-3, 3, (20, 2))
    for (x, y), label in zip(points, model.assign(points)[0], strict=True):
        mark = mark_at(ax, y, x)
        assert (mark.kind, model.labels[mark.key]) == ("state", label)
        assert mark.text == f"state {label}: population {model.populations[mark.key]!r}"


def test_a_projection_names_the_set_that_is_seen(ax, reduced):
    sets = reduced.pcca(2)
    sets.plot_states(ax, variables=["a", "c"])
    left, right = mark_at(ax, 0, 0), mark_at(ax, 4, 0)
    assert (left.kind, {left.key, right.key}) == ("set", {0, 1})
    assert repr(sets.populations[left.key]) in left.text
    assert mark_at(ax, 40, 0) is None


@pytest.mark.parametrize("name", ["lag_scan", "dga_scan", "vac_errors"])
def test_every_scan_names_the_nearest_lag(ax, saved, name):
    scan = saved(name)
    scan.plot(ax)
    for lag in scan.lags:
        assert mark_at(ax, 0.4 * lag * 1.1, ax.get_ylim()[1])[1:] == ("lag", lag)


def test_a_scan_tells_plain_timescales_from_corrected_ones(ax, saved):
    scan = saved("lag_scan_long_time")
    scan.plot(ax)
    plain = scan.timescales[0, 0]
    assert mark_at(ax, scan.dt, plain.value).text.endswith(f"plain timescale 1 is {plain!r}")
    (diamond,) = (line for line in ax.lines if line.get_label() == "long time")
    text = mark_at(ax, *diamond.get_xydata()[0]).text
    assert text.endswith(f"corrected for memory: {scan.long_time_timescales[0]!r}")


@pytest.mark.parametrize("plot", [forest, lifetimes, barcode])
def test_a_contact_keeps_its_position_in_any_order(ax, saved, plot):
    plot(saved("fingerprint"), ax, np.array([1, 0]))
    mark = mark_at(ax, np.mean(ax.get_xlim()), 0)
    assert (mark.text[:2], mark.kind, mark.key) == ("y:", "contact", 1)


def test_a_committor_on_a_plane_comes_with_its_interval(ax, three_features):
    options = {"columns": "a,b", "basis": nbkin.gaussians(6), "lag": 1, "draws": 8}
    result = nbkin.dga(three_features, A="a < 0", B="a > 4", **options)
    result.plot_committor(ax, variables="b,a")
    assert (
        mark_at(ax, 0.1, 0.5).text
        == f"b = 0.100, a = 0.500: committor {result.committor([[0.5, 0.1]])[0]!r}"
    )


def test_a_bin_gives_its_value_and_interval(ax, three_features):
    surface = nbkin.free_energy(three_features, columns="a,b", bins=(6, 5), draws=8)
    surface.plot(ax)
    text = mark_at(ax, surface.centers[0][4], surface.centers[1][1]).text
    assert text.endswith(f"free energy {surface.energy[4, 1]!r}")


@pytest.mark.parametrize(
    "name",
    [
        "binding",
        "calibration",
        "chapman_kolmogorov",
        "comparison",
        "curve",
        "dga",
        "dwell_rates",
        "effective_counts",
        "msd",
        "feynman_kac",
        "fingerprint_comparison",
        "histogram",
        "moments",
        "msm_cores",
        "msm_matrix",
        "mutant",
        "scores",
        "vac",
        "projected_model",
        "reweight_matrix",
        "set_description",
        "simulation",
        "wells",
    ],
)
def test_each_main_plot_names_what_it_draws_in_one_short_line(ax, saved, name):
    saved(name).plot(ax)
    drawn = [line.get_xydata()[:40] for line in ax.lines]
    drawn += [dots.get_offsets() for dots in ax.collections] + [np.zeros((1, 2))]
    marks = [mark for point in np.vstack(drawn)[::3] if (mark := mark_at(ax, *point))]
    marks += filter(None, [mark_at(ax, *points[0]) for points in drawn if len(points)])
    assert 0 < max(len(mark.text) for mark in marks) <= 100


def test_long_labels_that_differ_only_at_their_ends_get_different_ticks(ax):
    labels = np.array(["conformation_open", "conformation_shut"])[np.arange(400) // 20 % 2]
    nbkin.msm(labels, lag=1, errors="none").plot(ax)
    assert [ax.xaxis.get_major_formatter()(i)[-4:] for i in (0, 1)] == ["open", "shut"]


def test_a_calibration_of_one_case_names_only_the_quantity(ax, saved):
    saved("calibration").plot(ax)
    assert ax.format_coord(*ax.lines[0].get_xydata()[0]).startswith("slowest timescale:")
