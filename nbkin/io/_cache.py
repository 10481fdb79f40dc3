"""What was read or computed from files, kept for as long as those files stay the same.

A notebook names the same files in one magic after another. Each entry has a key, which says what
was asked, and a `FileStamp` for every file that it rests on. The entries used longest ago make room
for new ones, and for any job that would otherwise be refused for lack of memory.
"""

from __future__ import annotations

import dataclasses
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._limits import available_memory, caches
from nbkin.core._types import Array
from nbkin.io._disk import HEADER_BYTES, PathLike, absolute, file_checksum, full_path, opened
from nbkin.io._table import Table

#: The cache holds no more than this, and no more than this share of the memory that is free.
_MOST_BYTES, _SHARE_OF_MEMORY = 2**30, 0.25
_BYTES_PER_ENTRY, _BYTES_PER_NAME = 2**12, 64


class FileStamp(NamedTuple):
    """What changes whenever a file does. Take it before reading, so that no write slips by."""

    #: Its links are followed anew at each check, since they may lead elsewhere by then.
    path: str
    size: int
    status: tuple[int, ...]
    #: Some file systems keep times too coarsely to show that a file was quickly written again.
    header: bytes
    checksum: int

    @classmethod
    def of(cls, path: PathLike) -> FileStamp:
        """Return the stamp that the file `path` has at present."""
        path = str(absolute(path))
        with opened(path) as file:
            found, header = os.fstat(file.fileno()), file.read(HEADER_BYTES)
        status = found.st_ino, found.st_mtime_ns, found.st_ctime_ns
        return cls(path, found.st_size, status, header, file_checksum(path, found.st_size))

    def is_current(self) -> bool:
        """Whether the file is still there, and the same."""
        try:
            return FileStamp.of(self.path) == self
        except InputError:
            return False


class _Entry(NamedTuple):
    value: Any
    stamps: tuple[FileStamp, ...]
    size: int


class _Cache:
    """Entries in the order of their last use."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._held, self._lock = 0, threading.RLock()

    def recall(self, key: Hashable) -> Any:
        """Return what is kept under `key`; None if nothing is, or one of its files has changed."""
        if (entry := self._entries.get(key)) is None:
            return None
        is_current = all(stamp.is_current() for stamp in entry.stamps)
        with self._lock:
            if not is_current:
                self._drop(key)
            elif key in self._entries:
                self._entries.move_to_end(key)
        return entry.value if is_current else None

    def keep(self, key: Hashable, value: Any, stamps: Sequence[FileStamp], size: int) -> None:
        """Keep `value`, of about `size` bytes, until a file with one of these `stamps` changes."""
        entry, free = _Entry(value, tuple(stamps), size + _BYTES_PER_ENTRY), available_memory()
        with self._lock:
            self._drop(key)
            room = min(_MOST_BYTES, _SHARE_OF_MEMORY * (free + self._held))
            if entry.size <= room:
                self._entries[key] = entry
                self._held += entry.size
            self.release(self._held - room)

    @property
    def size(self) -> int:
        """About how many bytes are held."""
        return self._held

    def release(self, size: float) -> None:
        """Drop the entries used longest ago, until they make up `size` bytes or none is left."""
        with self._lock:
            left = self._held - size
            while self._entries and self._held > left:
                self._drop(next(iter(self._entries)))

    def clear(self) -> None:
        """Forget everything."""
        with self._lock:
            self._entries.clear()
            self._held = 0

    def _drop(self, key: Hashable) -> None:
        if (entry := self._entries.pop(key, None)) is not None:
            self._held -= entry.size


file_cache = _Cache()
caches.append(file_cache)


def tables_of(path: str, how: Hashable, read: Callable[[FileStamp], list[Table]]) -> list[Table]:
    """Return ``read(stamp)``, or what it gave before for the same file and the same `how`.

    The tables share their arrays with the cache, so those cannot be written to.
    """
    key = full_path(path), how
    if (tables := file_cache.recall(key)) is None:
        stamp = FileStamp.of(path)
        tables = read(stamp)
        owners = {id(owner): owner for t in tables for owner in map(_frozen, _arrays(t))}
        size = sum(owner.nbytes for owner in owners.values())
        size += _BYTES_PER_NAME * sum(len(table.names) for table in tables)
        file_cache.keep(key, tables, [stamp], size)
    return [dataclasses.replace(table, notes=list(table.notes)) for table in tables]


def _arrays(table: Table) -> list[Array]:
    fields = [*vars(table).values(), *table.labels.values()]
    return [field for field in fields if isinstance(field, np.ndarray)]


def _frozen(array: Array) -> Array:
    """Forbid writing to `array` and to the array that owns its memory, and return that one."""
    array.flags.writeable = False
    return _frozen(array.base) if isinstance(array.base, np.ndarray) else array
