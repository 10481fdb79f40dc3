"""A quick, rough solution from a small part of the data, to show until the real one is ready.

DGA holds for windows that start anywhere, so long as their future plays no part in choosing them.
An even share of a long run would hold hardly any frame on a barrier. The part therefore consists of
short pieces whose *first* frames are spread evenly over the bins of the picture.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from nbkin.bases._fitted import row_width
from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._regions import RegionLike
from nbkin.methods.dga._analysis import analyse
from nbkin.methods.dga._bins import CURRENT_BINS, bins_over
from nbkin.methods.dga._setup import Setup
from nbkin.methods.dga._transition import Transition
from nbkin.methods.dga._windows import Passes

#: The frames in the part: for a smooth basis, and for indicators, which cost far less.
_FRAMES, _FRAMES_FOR_INDICATORS = 24_000, 100_000
#: With less than this many times the frames of the part, the whole is about as quick.
_LEAST_SAVING = 3
_CANDIDATES = 2**17
_FEWEST_PIECES = 200
#: A longer step of a window is thinned to about this many frames.
_FRAMES_IN_STEP = 4


def rough_analysis(
    setup: Setup, A: RegionLike, B: RegionLike, lag: int | str, other_settings: dict[str, Any]
) -> Transition | None:
    """Return what `analyse` would, but from a part of the data. Only its pictures are of use.

    The answer is None if all the data take little longer, or if the part gives no solution.
    """
    data, space = setup.passes.data, setup.space
    frames = _FRAMES_FOR_INDICATORS if row_width(space.basis) == 1 else _FRAMES
    if data.frame_count < _LEAST_SAVING * frames:
        return None
    try:
        whole_lag = setup.layout(lag)[0].lag
        # A delayed basis counts its delays in frames, so it needs every one.
        step, history = whole_lag // setup.steps, space.basis.history
        stride = 1 if history else max(step // _FRAMES_IN_STEP, 1)
        thinned_lag = round(step / stride) * setup.steps
        # Where the runs allow, a piece holds as many windows as one window has frames.
        length = min(history + 2 * thinned_lag, (int(np.median(data.lengths)) - 1) // stride + 1)
        if length <= history + thinned_lag or frames // length < _FEWEST_PIECES:
            return None
        starts = _spread_starts(setup, (length - 1) * stride, frames // length)
        part = _pieces(data, starts, length, stride)
        rough = dataclasses.replace(
            setup,
            data=part,
            space=dataclasses.replace(space, clock=part.clock),
            passes=Passes(part, space.basis, None),
            options=dataclasses.replace(setup.options, errors="none"),
        )
        found = analyse(rough, A, B, thinned_lag, other_settings)
    except InputError:
        return None
    if not found.flux.value > 0:
        return None
    return dataclasses.replace(found, notes=())


def _spread_starts(setup: Setup, span: int, count: int) -> Array:
    """About `count` frames with `span` more after them, as evenly over the bins as can be."""
    data = setup.passes.data
    frames, points = data.sample(_CANDIDATES, setup.options.seed)
    fits = frames + span < data.offsets[data.locate(frames)[0] + 1]
    bins = bins_over(setup.space, points, None, CURRENT_BINS)
    frames, cells = frames[fits], bins.cells(bins.coordinates(points))[fits]
    # Each bin gives the same number of frames, or all that it has.
    crowds = np.bincount(cells)
    rising = np.sort(crowds)
    taken = np.cumsum(rising) + rising * np.arange(len(rising))[::-1]
    quota = np.interp(count, np.append(0, taken), np.append(0, rising))
    chances = np.random.default_rng(setup.options.seed).random(len(frames))
    return frames[chances * crowds[cells] < quota]


def _pieces(data: FrameStore, starts: Array, length: int, stride: int) -> FrameStore:
    """One trajectory from each of `starts`, of `length` frames that lie `stride` apart."""
    indices, places = np.unique(starts[:, None] + stride * np.arange(length), return_inverse=True)
    return data.replace(
        parts=(data.take(indices)[places.ravel()],),
        lengths=np.full(len(starts), length),
        clock=dataclasses.replace(data.clock, dt=data.dt * stride),
        origins=None,
    )
