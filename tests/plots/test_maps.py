import numpy as np
import pytest
from matplotlib.contour import ContourSet

import nbkin
from nbkin import InputError
from nbkin.plots._maps import map_variables
from nbkin.plots._marks import mark_at


def bar(ax):
    return ax.collections[0].colorbar


def levels(ax):
    return [list(one.levels) for one in ax.collections if isinstance(one, ContourSet)]


def test_a_reduced_model_offers_its_components_and_then_its_features(ax, reduced):
    assert map_variables(reduced) == map_variables(reduced.pcca(2)) == ("slow1", "slow2", *"abc")
    reduced.plot(ax, variables="c, a")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "a")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), reduced.centers[:, [2, 0]])


def test_a_single_component_is_drawn_as_a_curve_although_features_are_on_offer(ax, saved):
    model = saved("msm_components")
    assert map_variables(model) == ("slow1", "x")
    assert model.plot(ax).get_ylabel() == "free energy (kT)"


@pytest.mark.parametrize(
    ("name", "offered"),
    [
        ("msm_matrix", ()),
        ("lag_scan", ()),
        ("dga", ("x",)),
        ("reweight_windows", ("x",)),
        ("vac", ("slow1",)),
        ("comparison", ("x",)),
        ("exact", ("x",)),
        ("feynman_kac", ("x",)),
    ],
)
def test_what_other_results_offer(saved, name, offered):
    assert map_variables(saved(name)) == offered


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "slow3"}, "no variable 'slow3'"),
        ({"variables": "a,a"}, "'a' twice"),
        ({"variables": "a,b,c"}, "one or two names"),
        ({"variables": 1}, "one or two names"),
        ({"vmax": -1}, "vmax must be"),
        ({"cmap": "viridiss"}, "viridis"),
        ({"contours": "many"}, "contours must be"),
        ({"unit": "kJ/mol"}, "need the temperature"),
        ({"colour": "red"}, "no option 'colour'. It takes variables, vmax"),
    ],
)
def test_a_bad_option_is_named(ax, reduced, options, message):
    with pytest.raises(InputError, match=message):
        reduced.plot(ax, **options)


def test_a_free_energy_has_contours_and_takes_a_unit_and_a_top(ax, reduced):
    in_kT = reduced.plot_states()
    assert len(levels(in_kT)[0]) >= 3
    assert bar(in_kT).extend == "neither"
    reduced.plot_states(ax, unit="kJ/mol", temperature=300, vmax=5, contours=[1, 4], cmap="magma")
    mesh = ax.collections[0]
    np.testing.assert_allclose(mesh.get_array(), 2.49434 * in_kT.collections[0].get_array(), 1e-5)
    assert (mesh.get_clim(), mesh.cmap.name, levels(ax)) == ((0, 5), "magma", [[1, 4]])
    assert (bar(ax).extend, bar(ax).ax.get_ylabel()) == ("max", "free energy (kJ/mol)")


def test_the_colours_of_an_eigenvector_reach_the_rare_state_that_carries_it(ax):
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(20_000, 2))
    frames[5000:5040] += 12
    frames[15_000:15_040] += 12
    model = nbkin.msm(frames, states=[[-1, 0], [1, 0], [12, 12]], lag=1, errors="none")
    extreme = np.abs(model.eigenvectors(1).value).max()
    assert extreme > 15
    dots = model.plot_eigenvector(1, ax).collections[0]
    assert dots.get_clim() == pytest.approx((-extreme, extreme))
    assert abs(dots.get_array()[-1]) == pytest.approx(extreme)
    assert bar(model.plot_eigenvector(vmax=1)).extend in ("min", "max")


def test_vac_draws_over_features_with_its_weights(ax):
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 40_000))
    result = nbkin.vac(np.column_stack([x, y]), lag=1, weights=np.exp(-(y**2)), errors="none")
    assert map_variables(result) == ("slow1", "slow2", "x", "y")
    curve = result.plot_free_energy(ax, variables="y").lines[0]
    assert np.polyfit(*curve.get_data(), 2)[0] == pytest.approx(1, abs=0.03)
    mesh = result.plot_eigenfunctions(variables="y,x").collections[0]
    corners = mesh.get_coordinates()
    place = (corners[40, 5] + corners[41, 6]) / 2
    assert mesh.get_array()[40, 5] == pytest.approx(result.eigenfunctions(place[::-1])[0], abs=0.05)


def test_a_saved_vac_says_why_it_has_no_other_variables(saved):
    with pytest.raises(InputError, match="a saved result lacks"):
        saved("vac").plot_free_energy(variables="x")


def test_a_landscape_in_three_dimensions_is_drawn_to_scale_over_any_two(ax):
    wells = nbkin.wells([(-3, 0, 5), (3, 0, -5)])
    wells.plot_energy(ax, variables="z,x")
    energy = [float(mark_at(ax, z, -3).text.split()[-1]) for z in (5, -5)]
    assert energy[1] - energy[0] > 10
    assert (ax.get_xlabel(), ax.get_aspect()) == ("z", 1)


def test_the_chapman_kolmogorov_grid_says_which_sets_it_leaves_out(ax):
    weights = np.arange(1, 13) ** 2
    labels = np.random.default_rng(0).choice(12, 20_000, p=weights / weights.sum())
    test = nbkin.msm(labels, lag=1, errors="none").chapman_kolmogorov(
        {i: [i] for i in range(12)}, 2
    )
    panels = test.plot_grid(ax.figure)
    assert [panel.get_title() for panel in panels] == [f"from {i}" for i in range(2, 12)]
    assert "the 10 heaviest of 12 sets" in ax.figure.get_supxlabel()
