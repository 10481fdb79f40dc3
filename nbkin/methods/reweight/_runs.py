"""Biased runs, ready to be solved: what each kind of input is turned into."""

from __future__ import annotations

import dataclasses
from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.dynamics.potentials._system import System
from nbkin.methods.reweight._ensembles import Ensembles
from nbkin.methods.reweight._layout import Layout


@record
class BiasedRuns:
    """Frames, and the ensembles that they were drawn from."""

    data: FrameStore
    ensembles: Ensembles
    #: What the reduced energies are computed from, with a row for each frame of `data`.
    inputs: Array
    #: The runs from their beginnings.
    whole: Layout
    #: For each ensemble that the user listed, its index in `ensembles`. Equal ones share an index,
    #: so that repeated runs of one window are compared with each other.
    listed: Array
    #: For each run of `whole`, which of the listed ensembles it is.
    listed_runs: Array
    #: The features that describe the molecule, as opposed to the bias.
    coordinates: tuple[str, ...]
    #: What was given and assumed, for a summary.
    facts: dict[str, str] = field(default_factory=dict)
    #: The unbiased system, where it is known.
    system: System | None = None
    #: The one temperature of the runs, where it is known.
    kelvin: float | None = None
    #: The frames that are left out at the beginning of each run.
    start: int = 0

    @cached_property
    def layout(self) -> Layout:
        """The frames in use."""
        starts, stops = self.whole.starts + self.start, self.whole.stops
        kept = starts < stops
        return Layout(starts[kept], stops[kept], self.whole.ensembles[kept], self.whole.size)

    @property
    def listed_counts(self) -> Array:
        """The frames of each ensemble that the user listed."""
        lengths = np.maximum(self.whole.stops - self.whole.starts - self.start, 0)
        return np.bincount(self.listed_runs, lengths, len(self.listed)).astype(np.int64)

    def name(self, ensemble: int) -> str:
        """Name one of `ensembles` as the user would, such as ``window 3 (x = 0.2)``."""
        place = self.ensembles.place(ensemble)
        label = f"{self.ensembles.noun} {np.argmax(self.listed == ensemble)}"
        return f"{label} ({place})" if place else label

    def part(self, first: float, last: float) -> BiasedRuns:
        """What is in use of the same runs, between two fractions of its length."""
        kept = self.whole.starts + self.start < self.whole.stops
        changes: Any = {"listed_runs": self.listed_runs[kept], "start": 0}
        return dataclasses.replace(self, whole=self.layout.part(first, last), **changes)

    def from_frame(self, start: int) -> BiasedRuns:
        """The same runs without their first `start` frames."""
        runs = dataclasses.replace(self, start=start)
        if len(short := np.flatnonzero((self.whole.counts > 0) & (runs.layout.counts < 2))):
            raise InputError(
                f"There are fewer than two frames in {self.name(short[0])}"
                + (f" after the first {start:,}. Choose an earlier start." if start else ".")
            )
        return runs


def whole_runs(data: FrameStore, ensembles: Array, size: int) -> Layout:
    """Return the layout in which trajectory i samples ``ensembles[i]`` throughout."""
    return Layout(data.offsets[:-1], data.offsets[1:], np.asarray(ensembles, np.int64), size)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return where each distinct row first appears, in order, and which of those each row is."""
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse.ravel()]
