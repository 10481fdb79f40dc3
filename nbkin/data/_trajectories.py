"""The container in which users see time series."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nbkin.core._errors import InputError, listing, whole_number
from nbkin.core._records import read_only, record
from nbkin.core._result import Result
from nbkin.core._summary import Summary
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore
from nbkin.data._origins import NO_SOURCE

if TYPE_CHECKING:
    import pandas as pd


@record
class Trajectories(Result):
    """Trajectories with the same features and time step; made by `load` or `bd_simulate`.

    ``len(t)`` is their number, ``t[i]`` is a read-only frames × features array, and a slice or a
    list of indices gives `Trajectories`.
    """

    _internals: FrameStore

    _plots = "_trajectories"
    _default_plot = "series"

    @property
    def lengths(self) -> Array:
        """The frames in each trajectory, shape ``(len(t),)``."""
        return self._internals.lengths

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each feature."""
        return self._internals.names

    @property
    def periods(self) -> tuple[float | None, ...]:
        """The period of each feature, or None where it has none."""
        return self._internals.periods

    @property
    def dt(self) -> float:
        """The time between frames, in `unit`."""
        return self._internals.dt

    @property
    def unit(self) -> str:
        """The unit of time: ``"ps"`` and the like, ``"time units"`` or ``"frames"``."""
        return self._internals.unit

    def __len__(self) -> int:
        return len(self.lengths)

    def __iter__(self) -> Iterator[Array]:
        return iter(self._internals)

    def __getitem__(self, index: Any) -> Any:
        store = self._internals
        if isinstance(index, slice | list | np.ndarray):
            chosen = np.arange(len(self))[index]
            runs = store.ranges(store.offsets[chosen], store.offsets[chosen + 1])
            return for_users(runs, self.settings)
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no trajectory {index} among {len(self)}.")
        return store.run(index % len(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if np.ptp(self.lengths):
            raise InputError("The trajectories differ in length, so they do not form one array.")
        store = self._internals
        frames = store.read(0, store.frame_count).reshape(len(self), -1, len(self.names))
        return np.array(read_only(frames), dtype=dtype, copy=copy or None)

    def cut(self, start: int | str = 0, stop: int | str | None = None) -> Trajectories:
        """Keep a range of frames from each trajectory, for example to drop the equilibration.

        Parameters
        ----------
        start
            The first frame to keep, from 0, or its time, such as ``"2 ns"``.
        stop
            The first frame to leave out, or its time. By default each trajectory is kept to its
            end.

        Returns
        -------
        Trajectories
            The shorter trajectories, with the same features and time step.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> runs = nbkin.load(np.arange(100.0) / 7, dt="2 ps")
        >>> runs.cut("20 ps", "50 ps").lengths
        array([15])
        """
        return for_users(self._internals.cut(start, stop), self.settings)

    def frame_origin(self, trajectory: int, frame: int) -> tuple[str, int]:
        """Return the molecular trajectory file that holds a frame, and its place in that file.

        Parameters
        ----------
        trajectory
            The position of the trajectory in these data, from 0.
        frame
            The position of the frame in that trajectory, from 0.

        Returns
        -------
        tuple of str and int
            The path of the file, and the index of the frame in it, from 0.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> path, index = alanine.cut(start=100).frame_origin(1, 5)
        >>> path.endswith("alanine_2.xtc"), index
        (True, 105)
        """
        store = self._internals
        run = whole_number("trajectory", trajectory, least=0, most=len(self) - 1)
        frame = whole_number("frame", frame, least=0, most=self.lengths[run] - 1)
        origins = store.frame_origins
        (owner,), (place,) = origins.locate(store.offsets[[run]] + frame)
        if owner == NO_SOURCE:
            raise InputError(
                f"No molecular trajectory is known to hold frame {frame} of trajectory {run}. "
                "Name the one that does with nbkin.load(..., coordinates='run.xtc', top=...)."
            )
        source = origins.sources[owner]
        return source.path or source.name, int(place)

    def to_frame(self) -> pd.DataFrame:
        """Return all frames as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each frame, indexed by trajectory and time, and one column for each feature.

        Examples
        --------
        >>> import nbkin
        >>> nbkin.load([0.5, 0.7, 0.2], dt="2 ps").to_frame()
                           x
        trajectory time
        0          0.0   0.5
                   2.0   0.7
                   4.0   0.2
        """
        import pandas as pd

        store = self._internals
        run, frame = store.locate(np.arange(store.frame_count))
        index = pd.MultiIndex.from_arrays([run, frame * self.dt], names=["trajectory", "time"])
        return pd.DataFrame(store.read(0, store.frame_count), index=index, columns=list(self.names))

    def _summary(self) -> Summary:
        facts = {"data": self._internals.describe(), "features": listing(self.names)}
        if any(self.periods):
            facts["periodic"] = _periods_text(self.names, self.periods)
        return Summary("Trajectories", facts)


def _periods_text(names: Sequence[str], periods: Sequence[float | None]) -> str:
    """Each period once, with the features that have it."""
    groups = []
    for period in dict.fromkeys(filter(None, periods)):
        having = [name for name, own in zip(names, periods, strict=True) if own == period]
        which = "all" if len(having) == len(names) > 1 else listing(having)
        length = "2π" if np.isclose(period, 2 * np.pi) else f"{period:g}"
        groups.append(f"{which}, with period {length}")
    return "; ".join(groups)


def for_users(store: FrameStore, settings: Mapping[str, Any] | None = None) -> Trajectories:
    """Return `store` as the public container."""
    return Trajectories(store, notes=store.notes, settings=dict(settings or {}))
