"""Unpacking XTC frames while other threads run.

MDTraj unpacks them with GROMACS's C library xdrfile, but holds Python's global lock meanwhile, so
only one file can be read at a time. Called through ctypes, the same library runs without the lock.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from nbkin.io.molecules._piece import Piece

#: With fewer atoms, threads spend longer on handing over the lock than on a frame.
FEWEST_ATOMS = 500

_OK, _END_OF_FILE = 0, 11


@functools.cache
def xdrfile() -> Any:
    """Return the library within MDTraj, or None where its functions are hidden, as on Windows."""
    text, pointer, integer = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int
    try:
        library = ctypes.CDLL(importlib.import_module("mdtraj.formats.xtc").__file__)
        library.xdrfile_open.argtypes, library.xdrfile_open.restype = [text, text], pointer
        library.xdrfile_close.argtypes = [pointer]
        library.read_xtc_natoms.argtypes = [text, pointer]
        # The file and its atoms; then where to put the step, time, box, positions and precision.
        library.read_xtc.argtypes = [pointer, integer, *[pointer] * 5]
    except (ImportError, OSError, AttributeError):
        return None
    return library


def suits_threads(source: Any, atoms: int) -> bool:
    """Whether `source` is an XTC file that `xtc_pieces` can read, with these many `atoms`."""
    is_xtc = isinstance(source, str) and source.lower().endswith(".xtc")
    if not is_xtc or atoms < FEWEST_ATOMS or xdrfile() is None:
        return False
    stated = ctypes.c_int()
    status = xdrfile().read_xtc_natoms(os.fsencode(source), ctypes.byref(stated))
    return status == _OK and stated.value == atoms


def xtc_pieces(path: str, atoms: int, size: int) -> Iterator[Piece]:
    """Yield the frames of a file that `suits_threads`, up to `size` at a time."""
    library, step, precision = xdrfile(), ctypes.c_int(), ctypes.c_float()
    if not (file := library.xdrfile_open(os.fsencode(path), b"r")):
        raise OSError("it cannot be opened")
    try:
        status = _OK
        while status == _OK:
            times, boxes, xyz = (
                np.zeros((size, *shape), np.float32) for shape in ((), (3, 3), (atoms, 3))
            )
            places = (
                range(array.ctypes.data, array.ctypes.data + array.nbytes, array.strides[0])
                for array in (times, boxes, xyz)
            )
            count = 0
            for frame in zip(*places, strict=True):
                status = library.read_xtc(
                    file, atoms, ctypes.byref(step), *frame, ctypes.byref(precision)
                )
                if status != _OK:
                    break
                count += 1
            if status not in (_OK, _END_OF_FILE):
                raise OSError("a frame is damaged")
            if count:
                yield Piece(xyz[:count], boxes[:count], times[:count])
    finally:
        library.xdrfile_close(file)
