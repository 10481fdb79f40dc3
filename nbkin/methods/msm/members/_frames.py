"""The methods of a Markov model that lead from its states back to frames and molecules."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._result import Result
from nbkin.core._types import Array
from nbkin.data._columns import Columns
from nbkin.data._regions import RegionLike
from nbkin.io._input import Reading
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._structures import region_frames
from nbkin.methods.structures._reader import StructureReader


class FrameMethods(Result):
    """A part of `MarkovModel`."""

    _internals: FittedModel

    def assign(
        self,
        data: Any = None,
        *,
        columns: Columns = None,
        top: Any = None,
        features: str | None = None,
    ) -> list[Array]:
        """Return the state of every frame.

        Parameters
        ----------
        data
            Trajectories in any form that `load` takes; by default the model's own. Features are
            matched to the model's by name, and those of a bare array are taken in order. Cores and
            the removal of short visits apply only to the model's own data.
        columns
            The features to use, by name or by position from 0; by default all.
        top
            The topology of molecular trajectory files such as XTC.
        features
            What to compute from molecular trajectory files; see `load`.

        Returns
        -------
        list of numpy.ndarray
            The labels along each trajectory. Unassigned frames have the label -1.

        Examples
        --------
        >>> import numpy as np
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.assign()[0].shape
        (20001,)
        >>> model.assign(np.array([-9.5, 9.5]))[0].tolist()
        [0, 29]
        """
        series = self._internals.series
        if data is None:
            return series.labelled(series.flat, series.codes.offsets)
        return series.assign(Reading(columns=columns, top=top, features=features).read(data))

    def per_frame(self, values: Any) -> list[Array]:
        """Give every frame the value that belongs to its state.

        Parameters
        ----------
        values
            One value or array for each state, shape ``(states, …)``, in the order of `labels`.

        Returns
        -------
        list of numpy.ndarray
            For each trajectory, shape ``(frames, …)``. A frame whose state was dropped gets NaN.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.per_frame(model.committor("x < -4", "x > 4"))[0].shape
        (20001,)
        """
        model = self._internals
        model.need_frames("per_frame")
        values = np.asarray(values, dtype=float)
        if values.shape[:1] != model.active.shape:
            raise InputError(f"Give one value for each of the {len(model.active)} states.")
        table = np.full((len(model.series.labels) + 1, *values.shape[1:]), np.nan)
        table[model.active] = values
        return np.split(table[model.series.flat], model.series.codes.offsets[1:-1])

    def representatives(
        self, region: RegionLike, n: int = 1, seed: int = 0
    ) -> list[tuple[int, int]]:
        """Return where to find frames from equilibrium within a region.

        Parameters
        ----------
        region
            A condition such as ``"x < -2"``, a function of points, or a list of labels.
        n
            The largest number of frames.
        seed
            The seed of the choice of frames.

        Returns
        -------
        list of tuple
            Up to `n` pairs ``(trajectory, frame)``, both counted from 0.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> trajectory, frame = model.representatives("x > 4")[0]
        >>> bool(run[trajectory][frame, 0] > 4)
        True
        """
        return self._internals.representatives(region, n, seed)

    def structures(
        self,
        region: RegionLike,
        n: int = 10,
        *,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> Any:
        """Return molecules from equilibrium within a region.

        Parameters
        ----------
        region
            A condition such as ``"x < -2"``, a function of points, or a list of labels.
        n
            The largest number of frames.
        atoms
            An MDTraj selection of the atoms to keep, such as ``"protein"``; by default all.
        superpose
            Whether to fit each frame's backbone to that of the first; or the selection to fit. The
            periodic box is kept only if this is False.
        seed
            The seed of the choice of frames.
        coordinates
            The molecular trajectory files, if they have moved or if the features came from
            elsewhere; see `load`.
        top
            The topology of those files.

        Returns
        -------
        mdtraj.Trajectory
            Up to `n` frames, with positions in nm.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> model.structures("0 < phi_ALA2 < 2", 5).n_frames
        5
        """
        reader = StructureReader(self._internals.series.codes, coordinates, top)
        frames = region_frames(self._internals, reader, region, n, seed)
        return reader.read([frames], atoms, superpose)[0]

    def save_structures(
        self,
        path: str | os.PathLike[str],
        region: RegionLike,
        n: int = 10,
        *,
        atoms: str | None = None,
        superpose: bool | str = True,
        seed: int = 0,
        coordinates: Any = None,
        top: Any = None,
    ) -> list[str]:
        """Write the molecules of `structures` to one file or to several.

        Parameters
        ----------
        path
            The name of the file, whose ending sets the format. With ``{}`` in it, each frame gets a
            file of its own.
        region
            A condition such as ``"x < -2"``, a function of points, or a list of labels.
        n
            The largest number of frames.
        atoms
            An MDTraj selection of the atoms to keep, such as ``"protein"``; by default all.
        superpose
            Whether to fit each frame's backbone to that of the first; or the selection to fit. The
            periodic box is kept only if this is False.
        seed
            The seed of the choice of frames.
        coordinates
            The molecular trajectory files, if they have moved or if the features came from
            elsewhere; see `load`.
        top
            The topology of those files.

        Returns
        -------
        list of str
            The names of the files.

        Examples
        --------
        >>> import nbkin
        >>> alanine = nbkin.load("alanine_trajectory")
        >>> model = nbkin.msm(alanine, lag=1, states=20)
        >>> model.save_structures("rare_{}.pdb", "0 < phi_ALA2 < 2", 2)
        ['rare_0.pdb', 'rare_1.pdb']
        """
        reader = StructureReader(self._internals.series.codes, coordinates, top)
        frames = region_frames(self._internals, reader, region, n, seed)
        return reader.save_group(path, frames, atoms, superpose)
