"""GROMACS' TRR files, in which a frame may hold velocities or forces and no positions.

MDTraj returns such a frame with whatever its buffer held, so only the frame's header can tell.
"""

from __future__ import annotations

import math
import os
import struct
from collections.abc import Iterator

import numpy as np

from nbkin.io._disk import opened
from nbkin.io.molecules._piece import Piece

_MAGIC = 1993
# After the magic number and a name come the sizes in bytes of the blocks that follow: box, virial,
# pressure, positions, velocities and forces. Then the number of atoms. The rest is not needed.
_HEADER = struct.Struct(">i20x8x3i8x3ii8x")


def trr_frames(path: str, chosen: set[int] | None = None) -> Iterator[Piece]:
    """Yield each frame that has positions, or those among them with the indices `chosen`."""
    index, last = -1, math.inf if chosen is None else max(chosen)
    with opened(path) as file:
        while index < last and (header := file.read(_HEADER.size)):
            if len(header) < _HEADER.size:
                raise EOFError("it ends within a frame")
            magic, box, virial, pressure, positions, velocities, forces, atoms = _HEADER.unpack(
                header
            )
            width = box // 9 or max(positions, velocities, forces) // max(3 * atoms, 1)
            sizes = (box, virial, pressure, positions, velocities, forces)
            if magic != _MAGIC or width not in (4, 8) or min(sizes) < 0:
                raise ValueError("this is not the header of a TRR frame")
            # The time and lambda stand before the blocks.
            wanted = 2 * width + box + virial + pressure + positions
            if file.tell() + wanted > os.fstat(file.fileno()).st_size:
                raise EOFError("it ends within a frame")
            index += bool(positions)
            if not positions or (chosen is not None and index not in chosen):
                file.seek(wanted + velocities + forces, os.SEEK_CUR)
                continue
            numbers = np.frombuffer(file.read(wanted), f">f{width}").astype(float)
            file.seek(velocities + forces, os.SEEK_CUR)
            xyz = numbers[-3 * atoms :].reshape(1, atoms, 3).astype(np.float32)
            vectors = numbers[2:11].reshape(1, 3, 3) if box else None
            yield Piece(xyz, vectors, numbers[:1].copy())
