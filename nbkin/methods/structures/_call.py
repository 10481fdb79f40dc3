"""The call `structures`: the molecules in any frames."""

from __future__ import annotations

from typing import Any

from nbkin.io._input import read_data
from nbkin.methods.structures._reader import StructureReader, frames_of


def structures(
    data: Any,
    frames: Any,
    *,
    atoms: str | None = None,
    superpose: bool | str = True,
    coordinates: Any = None,
    top: Any = None,
) -> Any:
    """Return some frames of `data` as an ``mdtraj.Trajectory``, with whole molecules, in nm.

    Parameters
    ----------
    data
        `Trajectories`, also after ``cut``, slicing or ``transform``.
    frames
        Pairs ``(trajectory, frame)``, as from ``model.representatives``.
    atoms
        An MDTraj selection, such as ``"protein"``. The default is all atoms.
    superpose
        Whether to fit each frame's backbone to that of the first; or the selection to fit. The
        periodic box is kept only if this is False.
    coordinates, top
        The trajectory files and their topology, if they have moved or if the features came from
        elsewhere; see `load`.

    Returns
    -------
    mdtraj.Trajectory
        The frames in the order given, with positions in nm.

    Examples
    --------
    >>> import nbkin
    >>> alanine = nbkin.load("alanine_trajectory")
    >>> frames = nbkin.structures(alanine, [(0, 10), (3, 500)])
    >>> frames.n_frames, frames.n_atoms
    (2, 22)
    """
    store = read_data(data)
    wanted = frames_of(store, frames)
    return StructureReader(store, coordinates, top).read([wanted], atoms, superpose)[0]
