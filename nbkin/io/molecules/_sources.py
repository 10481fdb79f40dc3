"""The frames of each kind of molecular trajectory, a piece at a time."""

from __future__ import annotations

import importlib.util
import itertools
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from nbkin.core._errors import InputError
from nbkin.data._units import FRAMES
from nbkin.io._disk import shown
from nbkin.io.molecules._cut_files import is_cut_dcd, is_cut_netcdf, whole_mdcrd_frames
from nbkin.io.molecules._lammps_dump import dump_frames, is_dump
from nbkin.io.molecules._piece import Piece, in_pieces
from nbkin.io.molecules._trr import trr_frames
from nbkin.io.molecules._xtc import suits_threads, xtc_pieces
from nbkin.io.text._text_file import open_text

WITH_TOPOLOGY = (".h5", ".pdb", ".pdb.gz", ".gro", ".gsd")
NETCDF = (".nc", ".ncdf", ".netcdf")
_WITH_TIMES = (".xtc", ".trr", *NETCDF, ".h5")
#: These formats are known by their endings, as in MDTraj. A LAMMPS dump may have any name.
ENDINGS = (*dict.fromkeys(_WITH_TIMES + WITH_TOPOLOGY), ".dcd", ".mdcrd", ".lammpstrj")
UNREAD_ENDINGS = (".xyz", ".crd", ".trj", ".rst7", ".inpcrd", ".tng", ".cif", ".mol2", ".psf")
OTHER_FORMATS = (
    f"It reads LAMMPS dumps and {', '.join(ENDINGS)}. For another format, pass "
    "mdtraj.load(path, top=...); an Amber text trajectory needs only the ending .mdcrd."
)
_PACKAGES = {".h5": "tables", ".gsd": "gsd"}


def require_packages(path: str) -> None:
    """Raise `InputError` unless all is installed that MDTraj needs for the file `path`."""
    package = _PACKAGES.get(os.path.splitext(path.lower())[1])
    if package and not importlib.util.find_spec(package):
        raise InputError(f"Reading {shown(path)} needs another package: pip install {package}.")


def pieces(md: Any, source: Any, topology: Any, size: int) -> Iterator[Piece]:
    """Yield the frames of a path or an ``mdtraj.Trajectory``, up to `size` at a time.

    If a frame cannot be read, all frames before it come first, and then the error.
    """
    if not isinstance(source, str):
        # Where it knows no times, MDTraj numbers the frames.
        numbered = source.time.dtype.kind != "f" and (np.diff(source.time) == 1).all()
        yield from _split(_piece(source, timed=not numbered), size)
    elif source.lower().endswith(".trr"):
        yield from in_pieces(trr_frames(source), size)
    elif is_dump(source) or source.lower().endswith(".lammpstrj"):
        yield from in_pieces(dump_frames(source), size)
    elif source.lower().endswith((".pdb", ".pdb.gz")):
        yield from _pdb_pieces(md, source, size)
    elif source.lower().endswith(".gro"):
        yield from in_pieces(_gro_frames(md, source), size)
    elif source.lower().endswith(".gsd"):
        yield from in_pieces(_gsd_frames(source), size)
    elif source.lower().endswith(NETCDF) and is_cut_netcdf(source):
        yield from in_pieces(_before_cut(_by_mdtraj(md, source, topology, 1)), size)
    elif source.lower().endswith(".mdcrd"):
        yield from _mdcrd_pieces(md, source, topology, size)
    else:
        yield from _by_mdtraj(md, source, topology, size)
        if source.lower().endswith(".dcd") and is_cut_dcd(source):
            raise EOFError("it ends within a frame")


def _mdcrd_pieces(md: Any, path: str, topology: Any, size: int) -> Iterator[Piece]:
    left, is_cut = whole_mdcrd_frames(path, topology.n_atoms)
    for piece in _by_mdtraj(md, path, topology, size):
        if left > 0:
            yield piece.frames(slice(left))
        left -= len(piece.xyz)
    if is_cut:
        raise EOFError("it ends within a frame")


def file_piece(frames: Any, path: str) -> Piece:
    """Return the ``mdtraj.Trajectory`` that was read from `path`, with its times if it has any."""
    # A NetCDF file need not hold times, and those that MDTraj then makes up are integers.
    return _piece(frames, path.lower().endswith(_WITH_TIMES) and frames.time.dtype.kind == "f")


def _by_mdtraj(md: Any, path: str, topology: Any, size: int) -> Iterator[Piece]:
    done, atoms = 0, topology.n_atoms
    try:
        if suits_threads(path, atoms):
            found = xtc_pieces(path, atoms, size)
        else:
            found = (file_piece(frames, path) for frames in md.iterload(path, size, top=topology))
        for piece in found:
            yield piece
            done += len(piece.xyz)
    except Exception:  # Each of MDTraj's readers fails in its own way.
        # The piece that failed may begin with whole frames. Seeking needs a whole file.
        singly = itertools.islice(md.iterload(path, 1, top=topology), done, None)
        yield from in_pieces((file_piece(frame, path) for frame in singly), size)


def _gro_frames(md: Any, path: str) -> Iterator[Piece]:
    with md.formats.GroTrajectoryFile(path) as file:
        while len((frame := file.read(1))[0]):
            yield Piece(frame[0], frame[2])


def _gsd_frames(path: str) -> Iterator[Piece]:
    import gsd.hoomd

    with gsd.hoomd.open(path) as file:
        for frame in file:
            x, y, z, xy, xz, yz = frame.configuration.box
            # A system in two dimensions has no height.
            box = np.array([[[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z or x]]])
            step = np.array([frame.configuration.step], np.int64)
            yield Piece(frame.particles.position[None], box, step, FRAMES, box_is_sure=True)


def _before_cut(frames: Iterator[Piece]) -> Iterator[Piece]:
    """All but the last frame that has positions, since the cut may lie within it."""
    written = itertools.takewhile(lambda frame: frame.xyz.any(), frames)
    yield from (frame for frame, _ in itertools.pairwise(written))
    raise EOFError("it ends within a frame")


def _piece(frames: Any, timed: bool) -> Piece:
    return Piece(frames.xyz, frames.unitcell_vectors, frames.time if timed else None)


def _split(whole: Piece, size: int) -> Iterator[Piece]:
    return (whole.frames(slice(at, at + size)) for at in range(0, len(whole.xyz), size))


def whole_models(md: Any, path: str) -> tuple[Any, bool]:
    """Return a PDB file as an ``mdtraj.Trajectory``, and whether its last model was cut."""
    try:
        return md.load_pdb(path), False
    except Exception:
        with open_text(path) as file:
            models, end, _ = file.read().rpartition("ENDMDL")
        if not end:
            raise
    with tempfile.TemporaryDirectory() as folder:
        with open(copy := os.path.join(folder, "whole.pdb"), "w", encoding="utf-8") as file:
            file.write(f"{models}{end}\n")
        return md.load_pdb(copy), True


def _pdb_pieces(md: Any, path: str, size: int) -> Iterator[Piece]:
    """MDTraj gives all models one cell, and takes that of a crystal for a periodic box."""
    frames, was_cut = whole_models(md, path)
    with open_text(path) as file:
        cells = [line for line in file if line.startswith("CRYST1")]
    # A simulation's box has the space group P 1, or none.
    if any(line[55:66].replace(" ", "").strip() not in ("", "P1") for line in cells):
        frames.unitcell_vectors = None
    elif frames.unitcell_lengths is not None and len(cells) >= len(frames):
        angstroms = [[float(line[at : at + 9]) for at in (6, 15, 24)] for line in cells]
        frames.unitcell_lengths = np.array(angstroms[: len(frames)]) / 10
    yield from _split(_piece(frames, timed=False), size)
    if was_cut:
        raise EOFError("it ends within a frame")
