"""Reading some frames of a molecular trajectory, and no others where its format allows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.io.molecules._piece import Piece
from nbkin.io.molecules._sources import NETCDF, file_piece, pieces
from nbkin.io.molecules._topology import reason
from nbkin.io.molecules._trr import trr_frames

_SEEKABLE = (".xtc", ".dcd", ".h5", *NETCDF)
_VALUES_PER_PIECE = 2**21


def chosen_frames(md: Any, source: Any, name: str, topology: Any, wanted: Array) -> list[Piece]:
    """Return the frames with the sorted, distinct indices `wanted`, each as a piece of its own."""
    path = source.lower() if isinstance(source, str) else ""
    if path.endswith(_SEEKABLE):
        try:
            return list(_by_seeking(md, source, topology, wanted))
        except Exception:  # Seeking needs a whole file, and each reader fails in its own way.
            pass
    try:
        if path.endswith(".trr"):
            found = list(trr_frames(source, set(wanted.tolist())))
        else:
            found = list(_in_turn(md, source, topology, wanted))
    except Exception as error:
        raise InputError(f"Cannot read the frames of {name}: {reason(error)}.") from None
    if len(found) < len(wanted):
        raise InputError(f"{name} has no frame {wanted[len(found)]:,}. Run the analysis again.")
    return found


def _by_seeking(md: Any, path: str, topology: Any, wanted: Array) -> Iterator[Piece]:
    with md.open(path) as file:
        given = {} if path.lower().endswith(".h5") else {"topology": topology}
        for frame in wanted.tolist():
            file.seek(frame)
            if len(found := file.read_as_traj(n_frames=1, **given)) != 1:
                raise EOFError
            yield file_piece(found, path)


def _in_turn(md: Any, source: Any, topology: Any, wanted: Array) -> Iterator[Piece]:
    start = 0
    for piece in pieces(md, source, topology, _VALUES_PER_PIECE // (3 * topology.n_atoms) + 1):
        stop = start + len(piece.xyz)
        for frame in wanted[(wanted >= start) & (wanted < stop)]:
            yield piece.frames(np.array([frame - start]))
        if stop > wanted[-1]:
            return
        start = stop
