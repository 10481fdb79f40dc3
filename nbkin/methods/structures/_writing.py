"""Writing structures to files: all of them, or none."""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
import warnings
from collections.abc import Sequence
from typing import Any

from nbkin.core._errors import InputError, listing
from nbkin.io._disk import shown
from nbkin.io.molecules._topology import reason

_ONE_FRAME = (".rst7", ".ncrst")
_ENDINGS = (".pdb", ".pdb.gz", ".gro", ".xtc", ".trr", ".dcd", ".nc", ".h5", ".xyz", *_ONE_FRAME)


def file_names(path: Any, labels: Sequence[Any]) -> list[str]:
    """Return `path` once for each of `labels`, with the label in place of ``{}``."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"The path must be text such as 'set_{{}}.pdb'; got {path!r:.60}.")
    pattern = os.path.expanduser(os.fsdecode(path))
    if not pattern.endswith(_ENDINGS):
        raise InputError(f"Cannot tell the format of {pattern!r}. End it in {listing(_ENDINGS)}.")
    # A label is the user's text, and must not lead into another folder.
    safe = [re.sub(r"[^\w+-]", "_", label) if isinstance(label, str) else label for label in labels]
    try:
        names = [pattern.format(label) for label in safe]
    except (LookupError, ValueError, AttributeError, TypeError):
        raise InputError(
            f"Cannot fill in {pattern!r}. Write {{}} once, as in 'set_{{}}.pdb'."
        ) from None
    if len(set(names)) < len(names):
        raise InputError(
            f"There are {len(names):,} files to write, and {pattern!r} does not give each a name "
            "of its own. Write {} where they differ, as in 'set_{}.pdb'."
        )
    return names


def write_all(trajectories: Sequence[Any], names: Sequence[str], sources: Sequence[str]) -> None:
    """Write each ``mdtraj.Trajectory`` under its name, which must not be one of `sources`.

    All are written as drafts first, so an error leaves the files that were there as they were.
    """
    targets, protected = list(map(os.path.realpath, names)), set(map(os.path.realpath, sources))
    for trajectory, name, target in zip(trajectories, names, targets, strict=True):
        if target in protected:
            raise InputError(
                f"{shown(name)} is one of the files behind this result. Choose another name."
            )
        if os.path.exists(target) and not os.path.isfile(target):
            raise InputError(f"Cannot write {shown(name)}: it is a folder or a device.")
        if name.endswith(_ONE_FRAME) and len(trajectory) > 1:
            raise InputError(
                f"{shown(name)} can hold one frame, and there are {len(trajectory):,}. "
                "Choose another format, such as .pdb."
            )
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        drafts = []
        try:
            for trajectory, name, target in zip(trajectories, names, targets, strict=True):
                beside = tempfile.TemporaryDirectory(".part", ".", os.path.dirname(target))
                drafts.append(os.path.join(stack.enter_context(beside), os.path.basename(name)))
                trajectory.save(drafts[-1])
            for draft, name, target in zip(drafts, names, targets, strict=True):  # noqa: B007
                os.replace(draft, target)
        except Exception as error:  # Each of MDTraj's writers fails in its own way.
            why = getattr(error, "strerror", None) or reason(error)
            raise InputError(f"Cannot write {shown(name)}: {why}.") from None
