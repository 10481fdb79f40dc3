"""Telling whether a file is still the one that was read, and finding it after a move.

A source is known by its size and a checksum of the bytes up to that size. A file to which a running
simulation has since added frames is therefore still the same.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.data._origins import Source
from nbkin.io._cache import FileStamp
from nbkin.io._disk import checksum_of, file_checksum, full_path, shown

#: The files that come with nbkin, which lie elsewhere in each installation.
SHIPPED = Path(__file__).parents[1] / "datasets"


def source_of(given: Any, name: str = "") -> Source:
    """Return the identity of a path or its stamp, or of a trajectory or topology of MDTraj's."""
    if isinstance(given, str | os.PathLike):
        given = FileStamp.of(given)
    if isinstance(given, FileStamp):
        path = full_path(given.path)
        if Path(path).parent == SHIPPED:
            name = os.path.basename(path)
            return Source(name, name, given.size, given.checksum)
        return Source(shown(path), path, given.size, given.checksum)
    if not hasattr(given, "xyz"):
        return Source(name, held=given)
    return Source(name, None, given.xyz.nbytes, _array_checksum(given.xyz, given.xyz.nbytes), given)


def current(source: Source) -> Any:
    """Return the path or the object of `source`, or say why it can no longer be read."""
    keyword = "coordinates" if source.atom_count else "top"
    if source.path is None:
        if source.held is None:
            raise InputError(
                f"{source.name} was in memory, and is not part of a saved result. Give it again, "
                f"or its file, with {keyword}=..."
            )
        if source.size and _array_checksum(source.held.xyz, source.size) != source.checksum:
            raise InputError(
                f"{source.name} has changed since it was analysed, as it does when superposed. "
                "If its frames are still the same ones, give it with coordinates=..."
            )
        return source.held
    if found := next((place for place in known_places(source) if is_same(source, place)), None):
        return found
    if os.path.isfile(source.path):
        raise InputError(
            f"{shown(source.path)} has changed since it was analysed, so its contents may no "
            f"longer match the result. Run the analysis again, or name a copy of the old file "
            f"with {keyword}=..."
        )
    example = "new/folder" if source.atom_count else f"new/{os.path.basename(source.path)}"
    raise InputError(
        f"{shown(source.path)} is no longer there. If it has moved, name the new place with "
        f"{keyword}={example!r}, here or in nbkin.load."
    )


def known_places(source: Source) -> list[str]:
    """Return the paths at which the file of `source` is looked for, unless a user names others."""
    if source.path is None:
        return []
    if not os.path.isabs(source.path):
        return [str(SHIPPED / source.path)]
    # The name leads to the file if the working folder was moved together with it.
    return [source.path, source.name]


def is_same(source: Source, path: str) -> bool:
    """Whether the file `path` begins with all that the file of `source` held."""
    if not os.path.isfile(path) or os.path.getsize(path) < source.size:
        return False
    return file_checksum(path, source.size) == source.checksum


def moved(source: Source, files: Sequence[str], folders: Sequence[str]) -> Source | None:
    """Return `source` at its new place, if it is among `files` or in one of `folders`."""
    if source.path is None:
        return None
    name = os.path.basename(source.path)
    # The likeliest files come first, since each one tried is read.
    likely = sorted(files, key=lambda f: (os.path.getsize(f) != source.size, Path(f).name != name))
    for path in (*likely, *_places_in(folders, source.path)):
        if is_same(source, path):
            return dataclasses.replace(source, name=shown(path), path=full_path(path))
    return None


def _places_in(folders: Sequence[str], old_path: str) -> Iterator[str]:
    """For /a/b/run.xtc, that is run.xtc, b/run.xtc and a/b/run.xtc in each folder."""
    levels = Path(old_path).parts[1:]
    for folder in folders:
        for depth in range(1, len(levels) + 1):
            yield os.path.join(folder, *levels[-depth:])


def _array_checksum(array: np.ndarray, size: int) -> int:
    content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return checksum_of(lambda start, stop: content[start:stop].tobytes(), 0, size)
