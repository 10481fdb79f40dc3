"""Saved results: a ZIP archive of .npy arrays and one versioned JSON manifest."""

from __future__ import annotations

import functools
import hashlib
import json
import zipfile
from collections.abc import Callable
from typing import Any

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._version import __version__
from nbkin.data._parts import Part
from nbkin.io._disk import PathLike, atomic_write, opened, shown
from nbkin.io.formats import _archive, _npy
from nbkin.io.saved._encoding import Encoder, built, decode
from nbkin.io.saved.format_1._migration import migrated

FORMAT_VERSION = 2
MANIFEST = "nbkin.json"

_MEMORY_PER_JSON_BYTE = 30


def save(result: Any, path: PathLike) -> None:
    """Write a result to `path`, which is replaced only once the new file is whole."""
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:

        def store(array: Part) -> str:
            member = f"arrays/{len(archive.infolist())}.npy"
            _archive.write_member(archive, member, array)
            return member

        content = Encoder(store).encode(result, "the result")
        manifest = {
            "format_version": FORMAT_VERSION,
            "nbkin_version": __version__,
            "checksum": _checksum(content, archive),
            "result": content,
        }
        text = json.dumps(manifest, allow_nan=False)
        archive.writestr(_archive.new_member(MANIFEST, 0), text)


def is_saved(path: PathLike) -> bool:
    """Whether `path` is a saved result."""
    with opened(path) as file:
        if file.read(4) not in _archive.MAGICS:
            return False
    with _archive.open_archive(path) as archive:
        names = archive.namelist()
        return MANIFEST in names or "arrays/0.npy" in names


def load_saved(path: PathLike, adapt: Callable[[Any], Any] = lambda made: made) -> Any:
    """Return the result in `path`. Large trajectories stay on disk.

    Each object within the result is passed through `adapt` as soon as it is built.
    """
    with _archive.open_archive(path) as archive:
        manifest = _read_manifest(archive, shown(path))
        large = sum(info.file_size for info in archive.infolist()) > _npy.IN_MEMORY_BYTES

        @functools.cache
        def fetch(member: str, frames: bool) -> Part:
            on_disk = _archive.member_on_disk(archive, member) if frames and large else None
            return on_disk or _archive.read_member(archive, member)

        try:
            content = decode(manifest["result"], fetch)
            return built(migrated(content) if manifest["format_version"] == 1 else content, adapt)
        except (TypeError, LookupError, AttributeError) as error:
            raise InputError(
                f"{shown(path)} holds something that nbkin {__version__} does not know "
                f"({error!s:.80}). It was saved by nbkin {manifest['nbkin_version']!s:.20}; "
                "open it with that release or a later one."
            ) from None


def _read_manifest(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    edited = InputError(f"{name} is damaged, or was edited after saving. Save the result again.")
    if MANIFEST not in archive.namelist():
        raise edited
    size = archive.getinfo(MANIFEST).file_size
    require_memory(_MEMORY_PER_JSON_BYTE * size, f"Opening {name}", "It may be damaged.")
    match manifest := json.loads(archive.read(MANIFEST)):
        case {"format_version": int(version)} if version > FORMAT_VERSION:
            raise InputError(
                f"{name} has format version {version}, from a later nbkin "
                f"({manifest.get('nbkin_version')!s:.20}). This one reads up to version "
                f"{FORMAT_VERSION}: upgrade nbkin."
            )
        case {"format_version": int(version), "nbkin_version": _, "checksum": _, "result": _}:
            if version > 0 and manifest["checksum"] == _checksum(manifest["result"], archive):
                return manifest
    raise edited


def _checksum(content: Any, archive: zipfile.ZipFile) -> str:
    """Ties the JSON to the arrays, so that no edit passes for the result that was saved."""
    arrays = {i.filename: i.CRC for i in archive.infolist() if i.filename.endswith(".npy")}
    return hashlib.sha256(json.dumps([content, arrays], sort_keys=True).encode()).hexdigest()
