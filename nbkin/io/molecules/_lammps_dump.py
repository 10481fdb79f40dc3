"""LAMMPS' text dumps. MDTraj would take scaled positions for lengths, and every box as periodic."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from nbkin.core._types import Array
from nbkin.data._units import FRAMES
from nbkin.io.molecules._piece import Piece
from nbkin.io.text._text_file import open_text

#: The unit of length in each of LAMMPS' styles of units, in nm. A dump seldom names its style.
_ANGSTROM = 0.1
_LENGTHS = {"nano": 1.0, "micro": 1e3, "cgs": 1e7, "si": 1e9, "electron": 0.052917721, "lj": 1.0}
#: After x, y and z, u means unwrapped, and s scaled to fractions of the box.
_STYLES = ("", "u", "s", "su")
#: A direction that is not periodic gets a box this many times as long, so no image is nearer.
_FAR = 100


def is_dump(path: str) -> bool:
    """Whether a file, which may be compressed, begins as a dump does."""
    try:
        with open_text(path) as file:
            return file.read(10) in ("ITEM: TIME", "ITEM: UNIT")
    except Exception:  # The reader of tables names the damage.
        return False


def dump_frames(path: str) -> Iterator[Piece]:
    """Yield each frame, with its atoms in the order of their ids and its step as the time."""
    style, step, count, cell = "", 0, 0, None
    with open_text(path) as file:
        for line in file:
            words = line.split()[1:]
            if words == ["UNITS"]:
                style = _lines(file, 1)[0].strip()
            elif words == ["TIMESTEP"]:
                step = int(_lines(file, 1)[0])
            elif words == ["NUMBER", "OF", "ATOMS"]:
                count = int(_lines(file, 1)[0])
            elif words[:2] == ["BOX", "BOUNDS"]:
                cell = _cell(words[2:], np.loadtxt(_lines(file, 3)))
            elif words[:1] == ["ATOMS"] and cell:
                vectors, periodic = cell
                scale = _LENGTHS.get(style, _ANGSTROM)
                xyz = scale * _positions(words[1:], _lines(file, count), vectors)
                box = scale * vectors * np.where(periodic, 1, _FAR)[:, None]
                note = "lengths are in LAMMPS' reduced units, and not nm" if style == "lj" else ""
                yield Piece(
                    xyz[None].astype(np.float32), box[None], np.array([step]), FRAMES, True, note
                )
                cell = None
    if cell:
        raise EOFError("it ends within a frame")


def _lines(file: Iterator[str], count: int) -> list[str]:
    lines = list(itertools.islice(file, count))
    if len(lines) < count or not lines or not lines[-1].endswith("\n"):
        raise EOFError("it ends within a frame")
    return lines


def _cell(words: list[str], bounds: Array) -> tuple[Array, list[bool]]:
    """The box's vectors, and whether each direction is periodic."""
    flags = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    periodic = [flag == "pp" for flag in flags] or [True] * 3
    if "abc" in words:
        return bounds[:, :3], periodic
    xy, xz, yz = bounds[:, 2] if "xy" in words else (0, 0, 0)
    # The bounds enclose the tilted box, so they are wider than it by its tilts.
    x, y, z = bounds[:, 1] - bounds[:, 0] - [abs(xy) + abs(xz), abs(yz), 0]
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]]), periodic


def _positions(names: list[str], lines: list[str], vectors: Array) -> Array:
    style = next((s for s in _STYLES if all(axis + s in names for axis in "xyz")), None)
    if style is None or "id" not in names:
        raise ValueError("the dump must have the columns id, x, y and z, or scaled ones")
    wanted = [names.index(name) for name in ("id", *(axis + style for axis in "xyz"))]
    table = np.loadtxt(lines, usecols=wanted, ndmin=2)
    xyz = table[np.argsort(table[:, 0]), 1:]
    return xyz @ vectors if "s" in style else xyz
