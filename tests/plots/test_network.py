import itertools

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.sparse.csgraph import connected_components

import nbkin
from nbkin.plots._marks import mark_at
from nbkin.plots._network import draw_network
from nbkin.plots._style import color


def known(values, unit=""):
    return nbkin.Estimate(values, 0.5 * values, 2 * values, unit=unit)


def random_network(ax, count, seed):
    """Draw a connected network in detailed balance, with rates over several decades."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(count, 0.5))
    linked = (rng.random((count, count)) < 0.5) | np.eye(count, k=1, dtype=bool)
    flux = np.triu(linked * 10 ** rng.uniform(-8, -5, (count, count)), 1)
    flux += flux.T
    return draw_network(
        ax, known(shares), known(flux / shares[:, None], "per ps"), flux, "rate", None
    )


def checked(ax):
    """Assert that nothing overlaps, is clipped or is cut off. Return the caption and the arrows."""
    ax.figure.set_layout_engine("constrained")
    ax.figure.canvas.draw()
    middles = np.array([ax.transData.transform(disc.get_xydata()[0]) for disc in ax.lines])
    radii = np.array([disc.get_markersize() / 2 * ax.figure.dpi / 72 for disc in ax.lines])
    *labels, caption = ax.texts[len(middles) :]
    written = [text for text in (*labels, caption) if text.get_visible() and text.get_text()]
    boxes = [text.get_window_extent() for text in written]
    assert (middles - radii[:, None] >= ax.bbox.min - 0.5).all()
    assert (middles + radii[:, None] <= ax.bbox.max + 0.5).all()
    for i, j in itertools.combinations(range(len(middles)), 2):
        assert np.linalg.norm(middles[i] - middles[j]) > radii[i] + radii[j]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    for box in boxes:
        assert ax.figure.bbox.contains(*box.min)
        assert ax.figure.bbox.contains(*box.max)
        assert (np.linalg.norm(middles - np.clip(middles, box.min, box.max), axis=1) > radii).all()
    links = np.zeros((len(middles),) * 2)
    for arrow in ax.patches:
        path = ax.transData.transform_path(arrow.get_path())
        pieces = path.to_polygons(closed_only=False)
        ends = [(piece[0], piece[-1]) for piece in pieces[:1]] + list(itertools.pairwise(pieces[1]))
        points = np.vstack([np.linspace(*pair, 200) for pair in ends])
        gaps = np.linalg.norm(points[:, None] - middles, axis=2) - radii
        assert gaps.min() > 0
        assert not any(box.count_contains(points) for box in boxes)
        links[gaps[0].argmin(), gaps[199].argmin()] = 1
    assert connected_components(links, connection="strong")[0] == 1
    hidden = sum(not label.get_visible() for label in labels)
    assert (f"No room for {hidden} number" in caption.get_text()) == bool(hidden)
    return caption.get_text(), links


@pytest.mark.parametrize(("count", "seed"), [(2, 0), (3, 1), (5, 2), (7, 3), (10, 4), (10, 5)])
def test_nothing_overlaps_at_the_size_of_a_widget(ax, count, seed):
    caption, _ = checked(random_network(ax, count, seed))
    assert "No room" not in caption


@pytest.mark.parametrize("count", [5, 10])
def test_nothing_overlaps_at_half_the_width(ax, count):
    ax.figure.set_figwidth(2.7)
    checked(random_network(ax, count, seed=6))


def test_the_pentapeptide_has_every_number_and_counts_the_arrows_left_out(ax, shared_data):
    angles = np.load(shared_data / "pentapeptide/torsions.npz")["angles"][:, :, :8]
    options = {"components": 4, "states": 75, "errors": "none"}
    model = nbkin.msm(list(angles), periodic="radians", dt="100 ps", lag=5, **options)
    for count in (5, 7):
        sets = model.pcca(count, keep_rare=True)
        ax.clear()
        caption, links = checked(sets.plot(ax))
        assert "No room" not in caption
        assert caption.startswith(f"{np.count_nonzero(sets.rates.value) - links.sum():.0f} minor")


def test_a_weak_bridge_between_two_busy_groups_is_drawn(ax):
    flux = np.kron(np.eye(2), 1 - np.eye(4)) * 1e-3
    flux[3, 4] = flux[4, 3] = 1e-9
    _, links = checked(
        draw_network(ax, known(np.full(8, 1 / 8)), known(8 * flux), flux, "rate", None)
    )
    assert links[3, 4] == links[4, 3] == 1


def test_discs_and_arrows_are_named(ax):
    rates = np.array([[0, 3e-5], [1e-5, 0]])
    draw_network(ax, known(np.array([0.25, 0.75])), known(rates, "per ps"), rates, "rate", None)
    ax.figure.canvas.draw()
    assert ax.get_title() == "rate (per µs)"
    assert mark_at(ax, *ax.lines[0].get_xydata()[0]) == (
        "set 0: population 0.250 [0.125, 0.500]",
        "set",
        0,
    )
    (label,) = (text for text in ax.texts if text.get_text() == "30")
    assert mark_at(ax, *label.get_position()).text == "rate 0 → 1: 30.0 [15.0, 60.0] per µs"


def test_ten_sets_have_ten_colours():
    pairs = itertools.combinations([to_rgb(color(i)) for i in range(10)], 2)
    assert min(np.linalg.norm(np.subtract(*pair)) for pair in pairs) > 0.25
