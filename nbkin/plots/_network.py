"""Sets as discs, with arrows for the rates or fluxes between them."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from scipy.sparse.csgraph import minimum_spanning_tree

from nbkin.core._estimate import Estimate
from nbkin.core._text import counted, number
from nbkin.core._types import Array
from nbkin.methods.msm.sets._tables import ways_shown
from nbkin.plots._marks import Mark, name_areas
from nbkin.plots._network_layout import disc_places, distances, label_places, right_of
from nbkin.plots._style import axes, color, dark_color, ink_on
from nbkin.plots._ticks import display_unit

_WEAKEST_ARROW = 0.01
#: More linked pairs than this for each set make a picture that no one can follow.
_LINKS_PER_SET = 2
#: In typographic points: the side of the square that a set needs at full size, the size of the
#: text, and how far each of two opposite arrows runs from the line between their discs.
_ROOM_PER_SET, _FONT_SIZE, _LANE = 85, 8, 2.6
#: Numbers shrink down to this size before any is left out.
_SMALLEST_FONT = 6.4


def draw_network(
    ax: Axes | None,
    populations: Estimate,
    traffic: Estimate,
    flux: Array,
    quantity: str,
    time_unit: str | None,
) -> Axes:
    """Draw the sets, and label arrows with `traffic`. Their widths go by `flux`."""
    values, flux = np.nan_to_num(traffic.value), np.nan_to_num(flux)
    ways = np.argwhere(_ways(values, flux))
    numbers = values[tuple(ways.T)]
    factor, unit = display_unit(np.median(numbers) if len(numbers) else 0, traffic.unit, time_unit)
    ax = axes(ax)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    ax.set_title(f"{quantity} ({unit})", fontsize="medium")
    left_out = int(np.sum(values > 0)) - len(ways)
    caption = ""
    if left_out:
        hidden = values.copy()
        hidden[tuple(ways.T)] = 0
        largest = _two_digits(hidden.max() * factor)
        caption = f"{counted(left_out, 'minor arrow')} left out (at most {largest})."
    strengths = flux[tuple(ways.T)] / (flux.max() or 1)
    network = _Network(ax, populations.value, ways, numbers * factor, strengths, caption)

    def mark(x: float, y: float) -> Mark | None:
        disc, arrow = network.under(x, y)
        if disc is not None:
            return Mark(f"set {disc}: population {populations[disc]!r}", "set", disc)
        if arrow is None:
            return None
        i, j = ways[arrow]
        return Mark(f"{quantity} {i} → {j}: {traffic[i, j]!r}")

    name_areas(ax, mark)
    return ax


def _ways(values: Array, flux: Array) -> Array:
    """Mark the arrows to draw: those that hold the network together, and then the main ones."""
    wanted, exists = ways_shown(values, flux, _WEAKEST_ARROW), values > 0
    shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)
    # A link matters if it is a main way out of either of its sets.
    merit = np.maximum(shares, shares.T) + (wanted | wanted.T)
    tree = minimum_spanning_tree(np.triu(np.where(exists | exists.T, 3 - merit, 0))).toarray() > 0
    others = np.triu(np.where(tree, 0, merit * (wanted | wanted.T)))
    best = np.argsort(-others.round(9), axis=None, kind="stable")
    links = tree.copy()
    links.flat[best[: _LINKS_PER_SET * len(values) - tree.sum()]] = True
    return exists & (tree | tree.T | wanted & (links | links.T))


def _two_digits(value: float) -> str:
    return number(value, 2).replace("e-0", "e-")


class _Network(Artist):
    """Arranges the parts of the network before they are drawn, when the size of the axes is known.

    Discs and text have their sizes in typographic points, so each size needs its own arrangement.
    """

    zorder = -math.inf

    def __init__(
        self, ax: Axes, shares: Array, ways: Array, numbers: Array, strengths: Array, caption: str
    ) -> None:
        super().__init__()
        self.ax, self.shares, self.ways, self.left_out = ax, shares, ways, caption
        self.widths = 0.7 + 1.8 * np.sqrt(strengths)
        centred: dict[str, Any] = {"ha": "center", "va": "center", "clip_on": True}
        self.discs = [ax.plot(0.5, 0.5, "o", color=color(i), mew=0)[0] for i in range(len(shares))]
        self.names = [
            ax.text(0.5, 0.5, f"{i}\n{_share(share)}", color=ink_on(i), linespacing=1, **centred)
            for i, share in enumerate(shares)
        ]
        self.arrows = [
            FancyArrowPatch(
                (0, 0), (1, 1), arrowstyle="-|>", shrinkA=0, shrinkB=0, color=color(i), lw=width
            )
            for i, width in zip(ways[:, 0], self.widths, strict=True)
        ]
        self.labels = [
            ax.text(0.5, 0.5, _two_digits(value), color=dark_color(i), **centred)
            for i, value in zip(ways[:, 0], numbers, strict=True)
        ]
        self.caption = ax.text(0.5, 0, "", transform=ax.transAxes, ha="center", va="bottom")
        backing = {"facecolor": "white", "linewidth": 0, "pad": 0}
        self.caption.set(fontsize=_FONT_SIZE - 1, color="0.3", bbox=backing)
        for artist in (self, *self.arrows):
            ax.add_artist(artist)
        for artist in (self, self.caption, *self.discs, *self.names, *self.arrows, *self.labels):
            artist.set_in_layout(False)
        self._arranged_for: tuple[float, ...] = ()

    def draw(self, renderer: Any) -> None:
        self._arrange()

    def under(self, x: float, y: float) -> tuple[int | None, int | None]:
        """Return the disc, and else the arrow, at a place in the coordinates of the axes."""
        self._arrange()
        place = self._in_points(np.array([x, y]))
        gaps = np.linalg.norm(self.middles - place, axis=1) - self.radii
        if gaps.min() < 2:
            return int(gaps.argmin()), None
        to_labels = np.linalg.norm(self.label_middles - place, axis=1) - 4
        gaps = np.fmin(distances(place, self.segments), to_labels)
        return None, int(gaps.argmin()) if gaps.min(initial=np.inf) < 6 else None

    def _in_points(self, places: Array) -> Array:
        return self.ax.transData.transform(places) * 72 / self.ax.figure.dpi

    def _in_data(self, places: Array) -> Array:
        return self.ax.transData.inverted().transform(places * self.ax.figure.dpi / 72)

    def _arrange(self) -> None:
        box = self.ax.bbox.get_points() * 72 / self.ax.figure.dpi
        view = (*box.ravel().round(1), *self.ax.viewLim.extents)
        if view == self._arranged_for:
            return
        self._arranged_for = view
        size, count = box[1] - box[0], len(self.shares)
        letters = max(int(size[0] / (0.55 * self.caption.get_fontproperties().get_size())), 10)
        # The caption gets a line more than it needs, to say if some numbers have no room.
        foot = (len(textwrap.wrap(self.left_out, letters)) + 1) * (_FONT_SIZE + 0.5)
        box[0, 1] += foot
        # After a zoom, the network reaches beyond the axes, and its labels may too.
        bounds = self._in_points(np.array([(0, foot / size[1]), (1, 1)]))
        scale = float(np.clip(np.sqrt(size.prod() / count) / _ROOM_PER_SET, 0.72, 1.15))
        self.radii = scale * (15.5 + 4 * np.sqrt(np.nan_to_num(self.shares)))
        links = tuple(sorted({(min(way), max(way)) for way in self.ways.tolist()}))
        # Rounded down, so that a slight change of size finds the places in the cache.
        room = np.maximum((box[1] - box[0]) // 4 * 4, 4)
        places = disc_places(links, count, math.ceil(self.radii.max()), tuple(room))
        places = (places * (box[1] - box[0]) / room + (0, foot)) / size
        self.middles = self._in_points(places)
        for disc, name, place, radius in zip(
            self.discs, self.names, places, self.radii, strict=True
        ):
            disc.set(data=place[:, None], markersize=2 * radius)
            name.set(position=place, fontsize=_FONT_SIZE * min(scale, 1))
        self._arrange_arrows(scale)
        for font_size in np.linspace(_FONT_SIZE * np.clip(scale, 0.8, 1.05), _SMALLEST_FONT, 3):
            if not (unlabelled := self._arrange_labels(font_size, bounds)):
                break
        lines = textwrap.wrap(self.left_out, letters)
        if unlabelled:
            lines.append(f"No room for {counted(unlabelled, 'number')}.")
        self.caption.set_text("\n".join(lines))

    def _arrange_arrows(self, scale: float) -> None:
        """Run each arrow from rim to rim, and to the right of its opposite."""
        lines, ways = self.middles[self.ways], set(map(tuple, self.ways.tolist()))
        right = right_of(lines)
        ahead = right[:, ::-1] * (-1, 1)
        lanes = np.array([_LANE * ((j, i) in ways) for i, j in self.ways.tolist()])
        rims = (self.radii[self.ways] + 1.5) * (1, -1)
        self.segments = lines + (lanes[:, None] * right)[:, None] + rims[..., None] * ahead[:, None]
        for arrow, segment in zip(self.arrows, self.segments, strict=True):
            arrow.set_positions(*self._in_data(segment))
            arrow.set_mutation_scale(10 * min(scale, 1))

    def _arrange_labels(self, font_size: float, box: Array) -> int:
        """Put each number beside its arrow, and return how many have no room."""
        # Digits are 0.64 of the font's size wide, and a point half of that.
        texts = [label.get_text() for label in self.labels]
        sizes = [(0.64 * (len(text) - text.count(".") / 2), 1) for text in texts]
        self.label_middles = label_places(
            self.segments,
            self.widths,
            font_size * np.reshape(sizes, (-1, 2)),
            self.middles,
            self.radii,
            box,
        )
        has_room = ~np.isnan(self.label_middles[:, 0])
        for label, place, shown in zip(self.labels, self.label_middles, has_room, strict=True):
            label.set(
                position=self._in_data(np.nan_to_num(place)), fontsize=font_size, visible=shown
            )
        return int(np.sum(~has_room))


def _share(share: float) -> str:
    """A population that is short enough to stand in its disc."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if 0.1 <= share <= 0.99 else f"{share:.1%}"
