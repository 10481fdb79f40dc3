"""Values over a plane, as colours and contours."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LogNorm
from matplotlib.ticker import MaxNLocator

from nbkin.core._errors import InputError, positive_number, suggestion, whole_number
from nbkin.core._types import Array
from nbkin.data._energies import EnergyUnit
from nbkin.plots._style import ENERGY_MAP, axes, color, named, plain
from nbkin.plots._ticks import log_ticks

_CONTOURS = 6
#: In kT. Higher free energies rest on a frame or two, and would take up the colour scale.
_HIGHEST_ENERGY = 10.0
#: In bins. The contours of a raw histogram would trace its noise.
_SMOOTHING = 0.8


def colormap(cmap: Any) -> Colormap:
    """Return the colour map that a user gave, or named."""
    if isinstance(cmap, Colormap):
        return cmap
    if not isinstance(cmap, str) or cmap not in colormaps:
        raise InputError(f"cmap cannot be {cmap!r:.40}. {suggestion(cmap, colormaps)}")
    return colormaps[cmap]


def scale_top(vmax: float | None, default: float) -> float:
    """Return a user's `vmax`, or else `default`, for a scale that starts or is centred at zero."""
    return (float(default) or 1.0) if vmax is None else positive_number("vmax", vmax)


def colorbar(ax: Axes, artist: Any, label: str) -> Any:
    """Put a labelled colour scale beside `ax`, with an arrow at each end that values pass."""
    values, norm = np.ma.masked_invalid(artist.get_array()).compressed(), artist.norm
    options: dict[str, Any] = {"label": label, "fraction": 0.06, "pad": 0.02}
    # Filled contours have their own arrows.
    if len(values) and not hasattr(artist, "levels"):
        artist.autoscale_None()
        rounding = 0 if isinstance(norm, LogNorm) else 1e-6 * (norm.vmax - norm.vmin)
        below, above = values.min() < norm.vmin - rounding, values.max() > norm.vmax + rounding
        options["extend"] = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    bar = ax.figure.colorbar(artist, ax=ax, **options)
    if isinstance(norm, LogNorm):
        log_ticks(bar.ax.yaxis)
    else:
        bar.locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
        bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
    return bar


def colored_bins(
    ax: Axes, edges: Sequence[Array], values: Array, label: str, cmap: Any, **limits: Any
) -> Any:
    """Colour the bins by `values`, shape ``(x bins, y bins)``, and return their colour bar."""
    shown = np.ma.masked_invalid(values).T
    # As an image in a PDF, since viewers draw seams between thousands of rectangles.
    mesh = ax.pcolormesh(*edges, shown, cmap=colormap(cmap), rasterized=True, **limits)
    return colorbar(ax, mesh, label)


def contour_levels(contours: Any, low: float, high: float) -> Array:
    """Return the levels between `low` and `high` that a user's `contours` asks for."""
    if isinstance(contours, bool | np.bool_):
        contours = _CONTOURS if contours else 0
    if isinstance(contours, numbers.Real):
        count = whole_number("contours", contours, least=0, most=100)
        locator = MaxNLocator(count + 1, steps=[1, 2, 2.5, 5, 10])
        levels = np.asarray(locator.tick_values(low, high) if count else [])
    else:
        try:
            levels = np.unique(np.asarray(contours, dtype=float))
        except (TypeError, ValueError):
            raise InputError(
                "contours must be True, False, a number or a list of levels."
            ) from None
    return levels[(low < levels) & (levels < high)]


def middles(edges: Array) -> Array:
    """Return the middle of each bin."""
    return (edges[1:] + edges[:-1]) / 2


def contour_lines(ax: Axes, edges: Sequence[Array], values: Array, levels: Any, **pen: Any) -> Any:
    """Draw the contours of binned `values`, if there are any, and return them."""
    if not len(levels) or min(values.shape) < 2 or not np.isfinite(values).any():
        return None
    style = {"colors": "white", "linewidths": 0.7, "linestyles": "solid", **pen}
    return ax.contour(*map(middles, edges), np.ma.masked_invalid(values).T, levels, **style)


def energy_map(
    ax: Axes,
    edges: Sequence[Array],
    energy: Array,
    unit: EnergyUnit,
    *,
    vmax: float | None = None,
    cmap: Any = ENERGY_MAP,
    contours: Any = True,
    highest: float = _HIGHEST_ENERGY,
    smooth: bool = False,
) -> Array:
    """Draw a free energy that is in `unit`, with contours, and return their levels.

    The colours end at `highest` kT by default. If `smooth`, the contours are those of the
    probability after a slight blur, and the colours remain those of the bins themselves.
    """
    largest = energy[np.isfinite(energy)].max(initial=0)
    top = scale_top(vmax, min(largest, highest * unit.kT))
    levels = contour_levels(contours, 0, min(top, largest))
    bar = colored_bins(ax, edges, energy, named("free energy", unit.name), cmap, vmin=0, vmax=top)
    if smooth:
        from scipy import ndimage

        shares = ndimage.gaussian_filter(np.nan_to_num(np.exp(-energy / unit.kT)), _SMOOTHING)
        energy = np.where(np.isfinite(energy), -unit.kT * np.log(shares + 1e-300), np.nan)
    if contour_lines(ax, edges, energy, levels, alpha=0.8) is not None:
        bar.ax.hlines(levels, 0, 1, color="white", linewidth=0.7)
    return levels


def energy_curve_or_map(
    ax: Axes | None,
    names: Sequence[str],
    edges: Sequence[Array],
    energy: Array,
    unit: EnergyUnit,
    *,
    vmax: float | None,
    cmap: Any,
    contours: Any,
    **pen: Any,
) -> Axes:
    """Draw a binned free energy: over one of `names` as a curve in `pen`, and over two as a map."""
    if len(names) == 2:
        ax = axes(ax, *map(plain, names))
        energy_map(ax, edges, energy, unit, vmax=vmax, cmap=cmap, contours=contours, smooth=True)
        return ax
    ax = axes(ax, plain(names[0]), named("free energy", unit.name))
    ax.plot(middles(edges[0]), energy, color=color(0), **pen)
    if vmax is not None:
        ax.set_ylim(np.array([-0.05, 1]) * scale_top(vmax, 0))
    return ax


def energy_of(mass: Array, unit: EnergyUnit) -> Array:
    """Return -kT log of each bin's `mass` above the fullest bin's, and NaN for an empty bin."""
    return unit.kT * np.log(mass.max() / np.where(mass > 0, mass, np.nan))


def to_scale(ax: Axes, alike: bool = False) -> None:
    """Give both axes one scale, so that round wells stay round, unless that leaves a sliver.

    Variables that are known to be `alike`, such as a particle's coordinates, may be further apart.
    """
    widest = 6 if alike else 2.5
    if 1 / widest < np.ptp(ax.get_xlim()) / np.ptp(ax.get_ylim()) < widest:
        ax.set_aspect("equal")
