"""The widget of `dga`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nbkin.bases._recipes import basis_size, resized
from nbkin.core._records import internals
from nbkin.data._lags import lag_ladder
from nbkin.methods.dga._analysis import analyse
from nbkin.methods.dga._bins import CURRENT_BINS
from nbkin.methods.dga._preview import rough_analysis
from nbkin.methods.dga._result import DGA, result_of
from nbkin.methods.dga._scan import DgaScan, setup_like
from nbkin.methods.dga._structures import (
    DEFAULT_WIDTH,
    reader_for,
    region_frames,
    transition_frames,
)
from nbkin.notebook.widgets._controls import (
    Controls,
    axis_menus,
    check_box,
    chosen_axes,
    lag_slider,
    menu,
    row,
    slider,
)
from nbkin.notebook.widgets._explorer import Explorer, Preview, Tab
from nbkin.notebook.widgets._regions import RegionBoxes, region_from
from nbkin.notebook.widgets._viewer import FRAMES_SHOWN, Group, Viewer
from nbkin.plots import _dga as plots

_BARRIER = "transition state"
_PREVIEW = "The picture is a preview from part of the data. The numbers are still the old ones…"
_READING = ("columns", "dt", "periodic", "top", "features")


def build(result: DGA) -> Explorer:
    """Return tabs for the committor, current, free energy and rate, under the settings."""
    transition = internals(result)
    viewer = None
    if transition.origins and transition.origins.sources:
        viewer = Viewer(_structures, {"which": menu("show", [_BARRIER, "A", "B", "all three"])})
    if transition.data is None:
        return Explorer(result, _map_tabs(result, None), viewer=viewer)
    sliders, regions = _sliders(result), RegionBoxes(result.settings, transition.space)
    return Explorer(
        result,
        [*_map_tabs(result, regions), Tab("Rate against lag", _Scans())],
        controls={**sliders, **regions.texts},
        panel=[row(sliders.values()), regions],
        recompute=(solve := _solver(result)),
        preview=Preview(functools.partial(solve, rough=True), _PREVIEW, final_values=False),
        line="dga",
        viewer=viewer,
    )


def _map_tabs(result: DGA, regions: RegionBoxes | None) -> list[Tab]:
    """Without the data, as for a saved result, there are no `regions` to drag out."""
    axes = axis_menus(internals(result).space.names)
    exact = {"exact": check_box("exact", False)} if axes and _has_exact_maps(result) else {}
    direction = menu("", [("forward", False), ("backward", True)])
    drag = regions.on_drag if regions is not None and regions.can_drag else None
    committor_view = {"backward": direction, **axes, **exact}
    return [
        Tab("Committor", _committor, committor_view, drag, quick=True, main=True),
        Tab("Current", _current, exact if regions is None else {**axes, **exact}, drag),
        Tab("Free energy", _free_energy, {**axes, **exact}, drag, quick=True),
    ]


def _structures(result: DGA, which: str) -> list[Group]:
    transition, names = internals(result), ("A", "B", _BARRIER)
    reader = reader_for(transition, None, None)
    shown = [name for name in names if which in (name, "all three")]
    count = FRAMES_SHOWN // len(shown)
    frames = [
        transition_frames(transition, reader, DEFAULT_WIDTH, count, seed=0)
        if name == _BARRIER
        else region_frames(transition, reader, result.settings[name], count, seed=0)
        for name in shown
    ]
    found = zip(shown, reader.read(frames), strict=True)
    return [Group(name, names.index(name), molecules) for name, molecules in found]


def _sliders(result: DGA) -> Controls:
    data, steps = internals(result).data, internals(result).steps
    assert data is not None
    longest = int(np.median(data.lengths)) - 1 - internals(result).space.basis.history
    longest = max(min(longest, 100 * result.lag, data.frame_count // 50), result.lag)
    lags = {lag * steps for lag in (*lag_ladder(longest / steps), longest // steps)}
    controls: Controls = {
        "lag": lag_slider(sorted(lags), result.lag, internals(result).space.clock)
    }
    if size := basis_size(result.settings["basis"]):
        is_degree = internals(result.settings["basis"]).name in ("polynomials", "fourier")
        factors = (0.5, 0.75, 1, 1.25, 1.5) if is_degree else (0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.5, 2)
        sizes = sorted({size, *(max(round(size * f), 1 if is_degree else 2) for f in factors)})
        label = "degree" if is_degree else "basis size"
        controls["size"] = slider(label, [(str(n), n) for n in sizes], size)
    return controls


def _solver(result: DGA) -> Callable[..., Any]:
    given, transition = result.settings, internals(result)

    # Keeping the last basis saves fitting and evaluating it when only the lag or a region moves.
    @functools.lru_cache(maxsize=1)
    def setup_for(size: int | None) -> Any:
        return setup_like(
            transition, resized(given["basis"], size) if size else transition.space.basis
        )

    def solve(lag: int, size: int | None = None, rough: bool = False, **texts: str) -> DGA | None:
        A, B = (region_from(texts[name]) if name in texts else given[name] for name in "AB")
        kept = {key: given[key] for key in _READING if key in given}
        if not size:
            kept["basis"] = given["basis"]
        found = (rough_analysis if rough else analyse)(setup_for(size), A, B, lag, kept)
        return None if found is None else result_of(found)

    return solve


def _has_exact_maps(result: DGA) -> bool:
    regions_are_text = not any(callable(result.settings[name]) for name in "AB")
    return regions_are_text and result.rate.exact is not None and np.isfinite(result.rate.exact)


def _draw_map(figure: Figure, draw: Callable[..., Any], exact: bool, **axes: str) -> None:
    # Along one variable, the exact curve is drawn beside the estimate anyway.
    exact = exact and len(chosen_axes(**axes) or "xy") == 2
    ax = draw(figure.add_subplot(), exact=exact)
    if exact:
        ax.set_title("exact", loc="left", fontsize="medium")


def _committor(
    result: DGA, figure: Figure, backward: bool, exact: bool = False, **axes: str
) -> None:
    view: dict[str, Any] = {"variables": chosen_axes(**axes), "backward": backward}
    _draw_map(figure, functools.partial(plots.committor, result, **view), exact, **axes)


def _current(result: DGA, figure: Figure, exact: bool = False, **axes: str) -> None:
    transition = internals(result)
    current = transition.current(transition.bins(chosen_axes(**axes), CURRENT_BINS))
    _draw_map(figure, functools.partial(plots.map_of, current), exact, **axes)


def _free_energy(result: DGA, figure: Figure, exact: bool = False, **axes: str) -> None:
    surface = result.free_energy(chosen_axes(**axes))
    _draw_map(figure, functools.partial(plots.map_of, surface), exact, **axes)


class _Scans:
    """Draws the rate against the lag. Moving the lag only moves a marker on the last scan."""

    _key = ""
    _scan: DgaScan | None = None

    def __call__(self, result: DGA, figure: Figure) -> None:
        key = repr([result.settings[name] for name in ("A", "B", "basis")])
        if self._scan is None or key != self._key:
            self._key, self._scan = key, result.scan(bases=[result.settings["basis"]])
        ax = figure.add_subplot()
        time = result.lag * internals(result).space.clock.dt
        ax.plot(time, result.rate.value, "o", ms=11, mfc="none", color="black", label="this lag")
        self._scan.plot(ax)
