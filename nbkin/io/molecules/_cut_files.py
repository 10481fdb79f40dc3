"""Finding a half-written last frame in the formats for which MDTraj reports none."""

from __future__ import annotations

import math
import os
import struct

from scipy.io import netcdf_file

from nbkin.io._disk import opened

_DCD_HEADER_BYTES = 84
_NUMBERS_PER_MDCRD_LINE = 10


def is_cut_netcdf(path: str) -> bool:
    """Whether a file holds fewer frames than it declares. MDTraj would read the rest as zeros."""
    with opened(path) as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return False
    try:
        netcdf_file(path, mmap=True).close()
    except ValueError:
        return True
    return False


def is_cut_dcd(path: str) -> bool:
    """Whether the bytes after the header are not a whole number of frames.

    The file consists of Fortran records, each with its length in four bytes before and after it:
    settings, title and number of atoms; then for each frame the cell, if any, and x, y and z.
    """
    with opened(path) as file:
        start = file.read(_DCD_HEADER_BYTES + 12)
        order = "<" if start[0] else ">"
        length, word, *settings, _, title_bytes = struct.unpack(f"{order}i4s20iii", start)
        fixed_atoms, has_cell, has_fourth_axis, charmm_version = (
            settings[i] for i in (8, 10, 11, 19)
        )
        if (length, word) != (_DCD_HEADER_BYTES, b"CORD") or fixed_atoms:
            return False  # These rare variants have frames of other sizes.
        file.seek(title_bytes + 8, os.SEEK_CUR)
        atoms, _ = struct.unpack(f"{order}ii", file.read(8))
        frame_bytes = 3 * (4 * atoms + 8)
        if charmm_version:
            frame_bytes += bool(has_cell) * (6 * 8 + 8) + bool(has_fourth_axis) * (4 * atoms + 8)
        return bool((os.fstat(file.fileno()).st_size - file.tell()) % frame_bytes)


def whole_mdcrd_frames(path: str, atoms: int) -> tuple[int, bool]:
    """Return the number of frames whose lines are all whole, and whether more text follows."""
    lines_per_frame = math.ceil(3 * atoms / _NUMBERS_PER_MDCRD_LINE)
    whole_lines, has_box, line = 0, False, b"\n"
    with opened(path) as file:
        file.readline()  # The title.
        for line in filter(bytes.strip, file):
            has_box |= whole_lines == lines_per_frame and len(line.split()) == 3
            whole_lines += line.endswith(b"\n")
    frames, extra_lines = divmod(whole_lines, lines_per_frame + has_box)
    return frames, bool(extra_lines) or not line.endswith(b"\n")
