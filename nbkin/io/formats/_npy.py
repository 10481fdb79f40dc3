"""NumPy's array format: checked before anything is allocated, and read on demand."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._limits import byte_size, require_memory
from nbkin.core._types import Array
from nbkin.io._disk import PathLike, full_path, opened, shown

MAGIC = b"\x93NUMPY"
#: Data of up to this many bytes are read at once, and so outlive their files.
IN_MEMORY_BYTES = 32 * 2**20
_PIECE_BYTES = 8 * 2**20
#: Enough for a structured array of some 100,000 fields.
_MOST_HEADER_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Header:
    """What the start of an array declares. `length` is the header's own size in bytes."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    length: int

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(file: IO[bytes], size: int, name: str) -> Header:
    """Read the header of an array that has `size` bytes, the header included, to fit in."""
    start, npy = file.tell(), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            version = npy.read_magic(file)
            reader = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            shape, fortran_order, dtype = reader(file, max_header_size=_MOST_HEADER_BYTES)
            if version >= (3, 0) and dtype.names:
                # Version 3 differs only in that its names are UTF-8, and has no reader of its own.
                dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    except Exception:  # NumPy passes on whatever Python's tokenizer and parser raise.
        raise InputError(f"{name} has a damaged .npy header. Write the file again.") from None
    header = Header(shape, fortran_order, dtype, file.tell() - start)
    if header.dtype.hasobject:
        raise InputError(
            f"{name} holds pickled objects, which could run code. Save one plain array for "
            "each trajectory, as with np.savez(path, *runs); or, if you trust the file, pass "
            "list(np.load(path, allow_pickle=True))."
        )
    if not all(0 <= n < 2**60 for n in header.shape) or not header.dtype.itemsize:
        raise InputError(f"{name} has a damaged .npy header. Write the file again.")
    if header.nbytes > size - header.length:
        raise InputError(
            f"{name} is cut short: it declares {byte_size(header.nbytes)} (shape {header.shape}) "
            f"and holds {byte_size(size - header.length)}. Copy or write it again."
        )
    return header


def read_array(file: IO[bytes], size: int, name: str) -> Array:
    """Read a whole array that has `size` bytes to fit in."""
    header = read_header(file, size, name)
    if header.nbytes > IN_MEMORY_BYTES:
        require_memory(
            header.nbytes,
            name,
            "Store the data as plain .npy files, which are read a piece at a time.",
        )
    flat = _read_values(file, math.prod(header.shape), header.dtype, name)
    return flat.reshape(header.shape, order="F" if header.fortran_order else "C")


def _read_values(file: Any, count: int, dtype: np.dtype[Any], name: str) -> Array:
    values = np.empty(count, dtype)
    raw = values.view(np.uint8)
    for start in range(0, len(raw), _PIECE_BYTES):
        piece = raw[start : start + _PIECE_BYTES]
        if file.readinto(piece) != len(piece):
            raise InputError(f"{name} is cut short. Copy or write it again.")
    return values.astype(dtype.newbyteorder("="), copy=False)


def run_lengths(shape: tuple[int, ...], dtype: np.dtype[Any], name: str) -> Array:
    """Return the frames in each trajectory of an array, if it can hold trajectories."""
    if dtype.kind not in "fiubUS":
        raise InputError(f"{name} holds {dtype}; the data must be real numbers or text labels.")
    if not 1 <= len(shape) <= 3 or 0 in shape:
        raise InputError(
            f"{name} has shape {shape}. Use frames, frames × features, or trajectories × "
            "frames × features."
        )
    return np.broadcast_to(shape[1], shape[0]) if len(shape) == 3 else np.array(shape[:1])


class NpyFile:
    """A .npy file as a frames × features `Part`, which reads only the rows asked for.

    A 1-D array is one column. A 3-D array is several trajectories, laid end to end. `offset` is
    where the array starts, for one inside an archive.
    """

    def __init__(self, path: PathLike, offset: int = 0) -> None:
        self.path = full_path(path)
        with opened(self.path) as file:
            self._stamp = _stamp(file)
            file.seek(offset)
            self._header = header = read_header(file, self._stamp[0] - offset, shown(path))
        self._start = offset + header.length
        lengths = run_lengths(header.shape, header.dtype, shown(path))
        features = header.shape[-1] if len(header.shape) > 1 else 1
        self.shape: tuple[int, ...] = (len(lengths) * int(lengths[0]), features)
        self.dtype: np.dtype[Any] = (
            np.dtype((str, header.dtype.itemsize))
            if header.dtype.kind == "S"
            else header.dtype.newbyteorder("=")
        )

    @property
    def lengths(self) -> Array:
        """The frames in each trajectory."""
        return run_lengths(self._header.shape, self.dtype, self.path)

    def __getitem__(self, rows: slice) -> Array:
        start, stop, step = rows.indices(self.shape[0])
        if step != 1:
            return self[:][rows]
        count, features, header = max(stop - start, 0), self.shape[1], self._header
        size = count * features * self.dtype.itemsize
        if size > 8 * IN_MEMORY_BYTES:
            require_memory(size, f"Reading {shown(self.path)}", "Take less of it with .cut().")
        with opened(self.path) as file:
            if _stamp(file) != self._stamp:
                raise InputError(f"{shown(self.path)} changed after it was opened. Load it again.")
            if header.fortran_order and len(header.shape) > 1:
                mapped = np.memmap(file, header.dtype, "r", self._start, header.shape, "F")
                frames = np.arange(start, start + count)
                values = np.asarray(mapped[np.unravel_index(frames, header.shape[:-1])])
            else:
                # Read and not mapped, so that the pages never count as this process's memory.
                file.seek(self._start + start * features * header.dtype.itemsize)
                values = _read_values(file, count * features, header.dtype, self.path)
        return plain_text(values).astype(self.dtype, copy=False).reshape(count, features)


def plain_text(values: Array) -> Array:
    """Return an array of bytes as text, and any other as it is."""
    return np.strings.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values


def _stamp(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns
