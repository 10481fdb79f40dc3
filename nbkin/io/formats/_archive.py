"""ZIP archives of .npy arrays: NumPy's .npz files, and the container of saved results."""

from __future__ import annotations

import lzma
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.data._parts import Part
from nbkin.io._disk import PathLike, opened, shown
from nbkin.io.formats import _npy

MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_PIECE_BYTES = 8 * 2**20
_DEFLATED_BYTES = 2**20
_LOCAL_HEADER = struct.Struct("<26xHH")
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error)
_DAMAGE_ELSEWHERE = (EOFError, OSError, RuntimeError, ValueError, OverflowError)


@contextmanager
def open_archive(path: PathLike) -> Iterator[zipfile.ZipFile]:
    """Yield an archive. Damage, found now or while reading, becomes an `InputError`."""
    with opened(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                yield archive
        except InputError:
            raise
        except _DAMAGE + _DAMAGE_ELSEWHERE:
            raise InputError(
                f"{shown(path)} is cut short or damaged. Copy or save it again."
            ) from None


def read_member(archive: zipfile.ZipFile, member: str) -> Array:
    """Return one array of an archive."""
    with archive.open(member) as file:
        array = _npy.read_array(file, archive.getinfo(member).file_size, _name(archive, member))
        file.read(1)  # The checksum is compared at the end of the member.
    return array


def member_on_disk(archive: zipfile.ZipFile, member: str) -> _npy.NpyFile | None:
    """Return a handle on an array that stays on disk, or None if it is compressed."""
    info = archive.getinfo(member)
    if info.compress_type != zipfile.ZIP_STORED:
        return None
    with archive.open(member) as file:
        _npy.read_header(file, info.file_size, _name(archive, member))
        while file.read(_PIECE_BYTES):  # Compares the checksum, which later reads cannot.
            pass
    with opened(str(archive.filename)) as file:
        file.seek(info.header_offset)
        extras = sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
    return _npy.NpyFile(str(archive.filename), info.header_offset + _LOCAL_HEADER.size + extras)


def new_member(name: str, size: int) -> zipfile.ZipInfo:
    """Return an entry without a date, so that equal results make equal files.

    Large ones are not compressed, so that they can be read in part.
    """
    info = zipfile.ZipInfo(name)
    info.file_size = size
    info.external_attr = 0o644 << 16
    info.compress_type = zipfile.ZIP_DEFLATED if size < _DEFLATED_BYTES else zipfile.ZIP_STORED
    return info


def write_member(archive: zipfile.ZipFile, name: str, array: Part) -> None:
    """Write an array, or a part that is not in memory, a few rows at a time."""
    shape, dtype = tuple(map(int, array.shape)), array.dtype
    row_bytes = int(np.prod(shape[1:])) * dtype.itemsize
    rows = shape[0] if shape else 1
    step = max(_PIECE_BYTES // max(row_bytes, 1), 1)
    header: dict[str, Any] = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    with archive.open(new_member(name, rows * row_bytes), "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, rows, step):
            piece = array[start : start + step] if shape else array
            file.write(np.asarray(piece, dtype).tobytes())


def _name(archive: zipfile.ZipFile, member: str) -> str:
    return f"{shown(str(archive.filename))} (array {member.removesuffix('.npy')})"
