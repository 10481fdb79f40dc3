"""A simulation that writes to a .npy file as it runs, and goes on after it was stopped.

The frames go to ``NAME.npy.partial``, which takes its real name when it is whole, so no analysis
ever reads half a run. ``NAME.npy.checkpoint`` says which run that is, and how far it has come.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import math
import os
import shutil
import sys
import time
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._limits import byte_size
from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.dynamics.integrator._schedule import BlowUp, Cursor, Run, integrate
from nbkin.io._disk import atomic_write, shown
from nbkin.io.formats._npy import NpyFile

_SECONDS_BETWEEN_CHECKPOINTS = 2.0


def run_on_disk(run: Run, path: Any, client: Any, any_seed: bool) -> tuple[Run, NpyFile]:
    """Finish `run` in the file `path`. With `any_seed`, take the seed of a run that is there."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix != ".npy":
        raise InputError(f"path must name a .npy file, such as 'run.npy'; got {path!r}.")
    final = Path(path).expanduser()
    partial, checkpoint = Path(f"{final}.partial"), Path(f"{final}.checkpoint")
    cursor = None
    if final.exists() or (partial.exists() and checkpoint.exists()):
        run, cursor = _restored(run, checkpoint, final if final.exists() else partial, any_seed)
        if final.exists() and len(cursor.positions):
            raise _taken(final)
    if not final.exists():
        try:
            _write(run, partial, checkpoint, cursor, client)
            partial.replace(final)
        except OSError as error:
            raise InputError(f"Cannot write {shown(final)}: {error.strerror}.") from None
    frames = NpyFile(final)
    if frames.shape != (run.shape[0] * run.shape[1], run.shape[2]):
        raise _taken(final)
    return run, frames


def _write(run: Run, partial: Path, checkpoint: Path, cursor: Cursor | None, client: Any) -> None:
    size = 8 * math.prod(run.shape)
    if cursor is None and size > (free := shutil.disk_usage(partial.parent).free):
        raise InputError(
            f"The frames need {byte_size(size)}, and {byte_size(free)} of the disk is free. "
            f"Use stride = {run.stride * 10 ** len(str(size // max(free, 1))):_}."
        )
    partial.touch()
    with partial.open("r+b") as file:
        _lock(file, partial)
        header = {"descr": "<f8", "fortran_order": False, "shape": run.shape}
        np.lib.format.write_array_header_1_0(file, header)
        frames = _Frames(file, run.shape)
        if os.fstat(file.fileno()).st_size != file.tell() + size:
            # New, or cut short by a copy: what the checkpoint counts on is not there.
            checkpoint.unlink(missing_ok=True)
            cursor = None
            file.truncate(file.tell() + size)

        def save(reached: Cursor) -> None:
            # The frames have to be safe before the checkpoint counts them.
            file.flush()
            os.fsync(file.fileno())
            with atomic_write(checkpoint) as record:
                np.savez(record, run=_identity(run), seed=str(run.seed), **vars(reached))

        due = 0.0
        try:
            for cursor in integrate(run, frames, cursor, client):  # noqa: B020
                if time.monotonic() > due:
                    save(cursor)
                    due = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS
        except BlowUp:
            # The same settings would fail again, and must not stand in the way of better ones.
            checkpoint.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                partial.unlink()
            raise
        except KeyboardInterrupt:
            if cursor is not None:
                save(cursor)
            raise
        save(Cursor(run.shape[0], 0, run.starts[:0]))


def _lock(file: IO[bytes], path: Path) -> None:
    """Keep a second process out, where the system has locks. A kill releases them."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another run is writing {shown(path)}. Wait, or stop it.") from None
        except OSError:
            pass


class _Frames:
    """Takes ``frames[particles, times] = values``, for the array that starts here in `file`."""

    def __init__(self, file: IO[bytes], shape: tuple[int, int, int]) -> None:
        self._file, self._start, self._shape = file, file.tell(), shape

    def __setitem__(self, place: tuple[slice, slice], values: Array) -> None:
        _, frames, dimensions = self._shape
        first = place[0].start * frames + place[1].start
        pieces = values.reshape(1, -1) if values.shape[1] == frames else values
        for i, piece in enumerate(pieces if values.size else ()):
            self._file.seek(self._start + 8 * dimensions * (first + i * frames))
            self._file.write(np.ascontiguousarray(piece, "<f8").data)


def _identity(run: Run) -> str:
    """A digest of all that fixes the numbers, other than the seed."""
    system = run.system
    source = internals(system.potential).source
    settings = source, system.D, system.kT, system.dt, run.steps, run.stride
    digest = hashlib.sha256(repr((settings, run.shape)).encode())
    digest.update(np.ascontiguousarray(run.starts, "<f8").data)
    if run.restraints is not None:
        digest.update(np.ascontiguousarray(run.restraints, "<f8").data)
    return digest.hexdigest()


def _restored(run: Run, checkpoint: Path, frames: Path, any_seed: bool) -> tuple[Run, Cursor]:
    try:
        with np.load(checkpoint, allow_pickle=False) as saved:
            identity, seed = str(saved["run"]), int(str(saved["seed"]))
            cursor = Cursor(int(saved["first"]), int(saved["step"]), saved["positions"])
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise _taken(frames) from None
    if identity != _identity(run) or not (any_seed or seed == run.seed):
        raise _taken(frames)
    return dataclasses.replace(run, seed=seed), cursor


def _taken(path: Path) -> InputError:
    return InputError(
        f"{shown(path)} exists, and is not from a run with these settings. "
        "Choose another path, or delete that file."
    )
