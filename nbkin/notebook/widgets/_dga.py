"""The widget of `dga`."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable
from typing import Any

import ipywidgets as w
import numpy as np
from matplotlib.figure import Figure

from nbkin.bases._recipes import basis_size, resized
from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.data._lags import lag_ladder
from nbkin.data._regions import describe
from nbkin.methods.dga._analysis import analyse
from nbkin.methods.dga._bins import CURRENT_BINS
from nbkin.methods.dga._result import DGA, result_of
from nbkin.methods.dga._scan import DgaScan, setup_like
from nbkin.methods.dga._structures import (
    DEFAULT_WIDTH,
    reader_for,
    region_frames,
    transition_frames,
)
from nbkin.notebook.widgets._explorer import Explorer, Tab, lag_slider, slider
from nbkin.notebook.widgets._viewer import FRAMES_SHOWN, Group, Viewer
from nbkin.plots import _dga as plots

_BARRIER = "transition state"
_SIZE = (8.4, 3.8)
_READING = ("columns", "dt", "periodic", "top", "features")


def build(result: DGA) -> Explorer:
    """Return tabs for the committor, current, free energy and rate, under the settings."""
    names, live = internals(result).space.names, internals(result).data is not None
    direction = w.ToggleButtons(options=[("forward", False), ("backward", True)])
    tabs = [
        Tab("Committor", _committor, {"backward": direction, **_axes(names)}, _SIZE),
        Tab("Current", _current, _axes(names) if live else {}, _SIZE),
        Tab("Free energy", _free_energy, _axes(names), _SIZE),
    ]
    viewer = None
    if (origins := internals(result).origins) and origins.sources:
        options = [_BARRIER, "A", "B", "all three"]
        which = w.Dropdown(description="show", options=options, layout={"width": "18em"})
        viewer = Viewer(_structures, {"which": which})
    if not live:
        return Explorer(result, tabs, viewer=viewer)
    tabs.append(Tab("Rate against lag", _Scans(), size=_SIZE))
    controls = _controls(result)
    return Explorer(
        result, tabs, controls=controls, recompute=_recomputing(result), line="dga", viewer=viewer
    )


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


def _controls(result: DGA) -> dict[str, w.ValueWidget]:
    data, steps = internals(result).data, internals(result).steps
    assert data is not None
    longest = int(np.median(data.lengths)) - 1 - internals(result).space.basis.history
    longest = max(min(longest, 100 * result.lag, data.frame_count // 50), result.lag)
    lags = {lag * steps for lag in (*lag_ladder(longest / steps), longest // steps)}
    controls = {"lag": lag_slider(sorted(lags), result.lag, internals(result).space.clock)}
    if size := basis_size(result.settings["basis"]):
        is_degree = internals(result.settings["basis"]).name in ("polynomials", "fourier")
        factors = (0.5, 0.75, 1, 1.25, 1.5) if is_degree else (0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.5, 2)
        sizes = sorted({size, *(max(round(size * f), 1 if is_degree else 2) for f in factors)})
        label = "degree" if is_degree else "basis size"
        controls["size"] = slider(label, [(str(n), n) for n in sizes], size)
    for name in "AB":
        if not callable(region := result.settings[name]):
            controls[name] = w.Text(
                describe(sorted(region) if isinstance(region, set | frozenset) else region),
                description=name,
                continuous_update=False,
                style={"description_width": "initial"},
                layout={"width": "26em"},
            )
    return controls


def _recomputing(result: DGA) -> Callable[..., DGA]:
    given, transition = result.settings, internals(result)

    # Keeping the last basis saves fitting and evaluating it when only the lag or a region moves.
    @functools.lru_cache(maxsize=1)
    def setup_for(size: int | None) -> Any:
        return setup_like(
            transition, resized(given["basis"], size) if size else transition.space.basis
        )

    def recompute(lag: int, size: int | None = None, **texts: str) -> DGA:
        A, B = (_region(texts[name]) if name in texts else given[name] for name in "AB")
        kept = {key: given[key] for key in _READING if key in given}
        if not size:
            kept["basis"] = given["basis"]
        return result_of(analyse(setup_for(size), A, B, lag, kept))

    return recompute


def _region(text: str) -> Any:
    """Read a list of labels; any other text is a condition."""
    if not (text.strip().startswith("[") or text.strip().isdecimal()):
        return text
    try:
        return ast.literal_eval(text.strip())
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read {text[:60]!r} as a list of labels, such as [0, 1]."
        ) from None


def _axes(names: tuple[str, ...]) -> dict[str, w.ValueWidget]:
    if len(names) == 1:
        return {}
    options = [(name, name) for name in names]
    return {
        "x": w.Dropdown(options=options, value=names[0], description="across"),
        "y": w.Dropdown(options=[*options, ("nothing", "")], value=names[1], description="up"),
    }


def _variables(x: str = "", y: str = "") -> list[str] | None:
    return list(dict.fromkeys(filter(None, [x, y]))) or None


def _beside_exact(figure: Figure, draw: Callable[..., Any], both: bool) -> None:
    if not both:
        draw(figure.add_subplot())
        return
    for ax, exact in zip(figure.subplots(1, 2), (False, True), strict=True):
        draw(ax, exact=exact).set_title("exact" if exact else "DGA", loc="left", fontsize="medium")


def _has_exact_plane(result: DGA, variables: list[str] | None) -> bool:
    regions_are_text = not any(callable(result.settings[name]) for name in "AB")
    known = result.rate.exact is not None and np.isfinite(result.rate.exact)
    return known and regions_are_text and len(variables or internals(result).space.names[:2]) == 2


def _committor(result: DGA, figure: Figure, backward: bool, **view: str) -> None:
    variables = _variables(**view)
    draw = functools.partial(plots.committor, result, variables=variables, backward=backward)
    _beside_exact(figure, draw, _has_exact_plane(result, variables))


def _current(result: DGA, figure: Figure, **view: str) -> None:
    variables = _variables(**view)
    transition = internals(result)
    current = transition.current(transition.bins(variables, CURRENT_BINS))
    draw = functools.partial(plots.map_of, current)
    _beside_exact(figure, draw, _has_exact_plane(result, variables))


def _free_energy(result: DGA, figure: Figure, **view: str) -> None:
    variables = _variables(**view)
    draw = functools.partial(plots.map_of, result.free_energy(variables))
    _beside_exact(figure, draw, _has_exact_plane(result, variables))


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
