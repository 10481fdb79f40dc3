"""Molecular trajectories, read by MDTraj a piece at a time and reduced to features."""

from __future__ import annotations

import itertools
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, one_of
from nbkin.core._limits import require_memory
from nbkin.core._types import Array
from nbkin.io._disk import shown
from nbkin.io._tables import Table, distinct

_WITH_TOPOLOGY = (".h5", ".pdb", ".pdb.gz", ".gro", ".gsd")
_WITH_TIMES = (".xtc", ".trr", ".nc", ".ncdf", ".netcdf", ".h5")
#: These formats are known by their endings, as in MDTraj.
ENDINGS = (*_WITH_TIMES, *_WITH_TOPOLOGY, ".dcd", ".mdcrd", ".lammpstrj")
CONTACT_NM = 0.45
MAX_FEATURES = 100_000

_TORSIONS = {
    "torsions": ("phi", "psi", "chi1"),
    "backbone": ("phi", "psi"),
    "sidechains": ("chi1", "chi2", "chi3", "chi4"),
    **{name: (name,) for name in ("phi", "psi", "omega", "chi1", "chi2", "chi3", "chi4")},
}
_VALUES_PER_PIECE = 2**23


@dataclass(frozen=True)
class _Features:
    names: list[str]
    compute: Callable[[Any], Array]
    #: The numbers computed for each frame on the way.
    cost: int
    period: float | None = None


def read_molecular(path: str, top: Any, features: str | None) -> Table:
    """Return the `features` of each frame in a trajectory file."""
    try:
        import mdtraj as md
    except ImportError:
        raise InputError(f"Reading {shown(path)} needs MDTraj: pip install mdtraj.") from None
    if not isinstance(features := features or "torsions", str | list | tuple):
        raise InputError("features must be text, such as 'torsions' or 'distances: name CA'.")
    if top is None and not path.lower().endswith(_WITH_TOPOLOGY):
        raise InputError(f"{shown(path)} holds no topology. Give one with top, such as a PDB file.")
    topology = _topology(md, path if top is None else top)
    asked = features.split(",") if isinstance(features, str) else features
    groups = [_features(md, topology, str(request)) for request in asked]
    cost = 3 * topology.n_atoms + sum(group.cost for group in groups)
    pieces, times = [], []
    try:
        with warnings.catch_warnings(action="ignore"):
            for piece in md.iterload(path, max(_VALUES_PER_PIECE // cost, 1), top=topology):
                pieces.append(np.hstack([group.compute(piece) for group in groups]))
                times.append(piece.time)
                size = sum(values.nbytes for values in pieces)
                require_memory(size, f"Keeping the features of {shown(path)}", "Choose fewer.")
    except InputError:
        raise
    except Exception as error:  # Each of MDTraj's readers fails in its own way.
        raise InputError(
            f"MDTraj cannot read {shown(path)} after {sum(map(len, pieces)):,} frames: "
            f"{_reason(error)}. Check that it is whole, and that top has the same atoms."
        ) from None
    if not pieces:
        raise InputError(f"{shown(path)} holds no frames.")
    names = distinct(name for group in groups for name in group.names)
    periods = (group.period for group in groups for _ in group.names)
    table = Table(shown(path), np.concatenate(pieces), names, "MDTraj")
    table.periods = {name: period for name, period in zip(names, periods, strict=True) if period}
    # For the other formats MDTraj makes up the times 0, 1, 2, …
    if path.lower().endswith(_WITH_TIMES) and np.ptp(stated := np.concatenate(times)) > 0:
        table.times, table.unit = stated, "ps"
    return table


def _topology(md: Any, top: Any) -> Any:
    if isinstance(top, md.Topology | md.Trajectory):
        return getattr(top, "topology", top)
    if not isinstance(top, str | os.PathLike) or not os.path.isfile(os.path.expanduser(top)):
        raise InputError(f"top must be a file such as 'protein.pdb'; there is no {top!r:.80}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return md.load_topology(os.path.abspath(os.path.expanduser(top)))
    except Exception as error:
        raise InputError(
            f"MDTraj cannot read the topology {shown(top)}: {_reason(error)}. Try a PDB file."
        ) from None


def _features(md: Any, topology: Any, request: str) -> _Features:
    """The features for a request such as ``torsions`` or ``contacts: resname LIG``."""
    kind, _, selection = (word.strip() for word in request.partition(":"))
    one_of("features", kind, [*_TORSIONS, "distances", "contacts"])
    default = {"distances": "name CA and protein", "contacts": "protein"}.get(kind, "all")
    try:
        atoms = topology.select(selection or default)
    except Exception:
        raise InputError(
            f"Cannot read the selection {selection!r:.80}. Use MDTraj's words, as in "
            "'distances: name CA and resid 0 to 9'."
        ) from None
    if kind == "distances":
        made = _distances(md, topology, atoms)
    elif kind == "contacts":
        made = _contacts(md, topology, atoms)
    else:
        made = _torsions(md, topology, atoms, _TORSIONS[kind])
    if not made.names:
        raise InputError(
            f"There are no {kind} for the atoms {selection or default!r}. Select others with "
            "features, as in 'distances: name CA' or 'contacts: resname LIG'."
        )
    return made


def _torsions(md: Any, topology: Any, atoms: Array, kinds: tuple[str, ...]) -> _Features:
    names, quartets, selected = [], [], set(atoms.tolist())
    for kind in kinds:
        for quartet in getattr(md.geometry, f"indices_{kind}")(topology).tolist():
            if quartet[1] in selected:
                names.append(f"{kind}_{_label(topology.atom(quartet[1]).residue)}")
                quartets.append(quartet)
    return _Features(names, lambda t: md.compute_dihedrals(t, quartets), len(names), 2 * math.pi)


def _distances(md: Any, topology: Any, atoms: Array) -> _Features:
    _limit(len(atoms) * (len(atoms) - 1) // 2, "distances")
    pairs = list(itertools.combinations(atoms.tolist(), 2))
    labels = {i: f"{_label(topology.atom(i).residue)}_{topology.atom(i).name}" for i in atoms}
    names = [f"d_{labels[i]}_{labels[j]}".replace("_CA", "") for i, j in pairs]
    return _Features(names, lambda t: md.compute_distances(t, pairs), len(names))


def _contacts(md: Any, topology: Any, atoms: Array) -> _Features:
    """Contacts among the selected residues, or of a ligand's with those of the protein."""
    heavy = {
        residue: [a.index for a in residue.atoms if getattr(a.element, "symbol", "") != "H"]
        for residue in topology.residues
        if not residue.is_water
    }
    selected = dict.fromkeys(topology.atom(i).residue for i in atoms)
    chosen = [residue for residue in selected if heavy.get(residue)]
    others = [r for r in heavy if r.is_protein and heavy[r] and r not in selected]
    _limit(len(chosen) * len(others) or len(chosen) * (len(chosen) - 1) // 2, "contacts")
    candidates = itertools.product(chosen, others) if others else itertools.combinations(chosen, 2)
    # Neighbours in a chain always touch.
    pairs = [
        (a, b)
        for a, b in candidates
        if not (a.is_protein and b.is_protein and a.chain is b.chain and abs(a.index - b.index) < 3)
    ]
    if not pairs:
        return _Features([], np.asarray, 0)
    blocks = [np.stack(np.meshgrid(heavy[a], heavy[b]), -1).reshape(-1, 2) for a, b in pairs]
    atom_pairs = np.concatenate(blocks)
    starts = np.cumsum([0, *map(len, blocks[:-1])])

    def formed(piece: Any) -> Array:
        closest = np.minimum.reduceat(md.compute_distances(piece, atom_pairs), starts, axis=1)
        return (closest < CONTACT_NM).view(np.int8)

    return _Features([f"{_label(a)}_{_label(b)}" for a, b in pairs], formed, len(atom_pairs))


def _limit(count: int, kind: str) -> None:
    if count > MAX_FEATURES:
        raise InputError(
            f"That makes {count:,} {kind}, and the limit is {MAX_FEATURES:,}. "
            f"Select fewer atoms, as in features='{kind}: name CA and resid 0 to 99'."
        )


def _label(residue: Any) -> str:
    return f"{residue.name}{residue.resSeq}"


def _reason(error: Exception) -> str:
    return " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
