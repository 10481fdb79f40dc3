"""Opening and writing files, with errors that name the file."""

from __future__ import annotations

import io
import os
import re
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from nbkin.core._errors import InputError

PathLike = str | os.PathLike[str]

#: Up to 16 MB are checked in full, and more at places spread over all of it.
_PLACES, _BYTES_AT_EACH = 256, 2**16
#: The number of frames stands within these first bytes of a DCD or NetCDF file, and grows.
HEADER_BYTES = 24


def absolute(path: PathLike) -> Path:
    """Return `path` as it is spelt, but from the root, so that it outlasts a change of folder."""
    try:
        return Path(os.path.expanduser(path)).absolute()
    except FileNotFoundError:
        raise InputError(
            f"Cannot find {os.fspath(path)}, since the working folder was deleted. Give the whole "
            "path, or change to another folder."
        ) from None


def full_path(path: PathLike) -> str:
    """Return the absolute path, without ``..``, of the file that `path` opens.

    ``abspath`` would drop ``link/..``, which is the folder above the link's target. Other links
    stay, since the target of one may lack the ending that tells its format.
    """
    full = Path()
    for part in absolute(path).parts:
        if part != os.pardir:
            full /= part
        elif os.name == "posix" and os.path.islink(full):  # Windows goes by the spelling.
            full = Path(os.path.realpath(full)).parent
        else:
            full = full.parent
    return str(full)


def working_folder() -> str | None:
    """Return the folder from which relative paths start, or None if it was deleted."""
    try:
        return os.getcwd()
    except FileNotFoundError:
        return None


def shown(path: PathLike) -> str:
    """Return a path as messages give it: from the working folder, if it lies below."""
    path = Path(path)
    try:
        return str(path.relative_to(Path.cwd()))
    except (ValueError, OSError):
        return str(path)


@contextmanager
def opened(path: PathLike) -> Iterator[io.BufferedReader]:
    """Yield a file to read bytes from."""
    try:
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {shown(path)}: {error.strerror or error}.") from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` only once it is written in full."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"The path must be text such as 'model.nbkin'; got {path!r:.60}.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {shown(path)}: it is a folder or a device. Name a file.")
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {shown(path)}: {error.strerror or error}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def file_checksum(path: PathLike, size: int) -> int:
    """Return `checksum_of` the first `size` bytes of a file, without its `HEADER_BYTES`."""
    with opened(path) as file:

        def read(low: int, high: int) -> bytes:
            file.seek(low)
            return file.read(high - low)

        return checksum_of(read, min(HEADER_BYTES, size), size)


def checksum_of(read: Callable[[int, int], bytes], start: int, stop: int) -> int:
    """Return the CRC of the bytes that end each of `_PLACES` equal shares of a range."""
    if stop - start <= _PLACES * _BYTES_AT_EACH:
        return zlib.crc32(read(start, stop))
    checksum = 0
    for place in range(_PLACES):
        low, high = (start + (stop - start) * i // _PLACES for i in (place, place + 1))
        checksum = zlib.crc32(read(max(low, high - _BYTES_AT_EACH), high), checksum)
    return checksum


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts run2 before run10."""
    pieces = re.split(r"([0-9]{1,100})", name)
    return [int(piece) if i % 2 else piece.lower() for i, piece in enumerate(pieces)]
