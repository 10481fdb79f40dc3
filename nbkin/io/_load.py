"""The public way to read files and open saved results."""

from __future__ import annotations

from typing import Any

from nbkin.core._errors import InputError
from nbkin.core._records import internals
from nbkin.data._columns import Columns, Periodic
from nbkin.data._origins import Origins
from nbkin.data._trajectories import Trajectories, for_users
from nbkin.io._coordinates import with_coordinates
from nbkin.io._disk import shown
from nbkin.io._input import read_data
from nbkin.io._paths import find_files, is_dataset, is_files, listed
from nbkin.io.molecules._molecular import is_molecular
from nbkin.io.saved._saving import is_saved, load_saved


def load(
    source: Any,
    *,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
    coordinates: Any = None,
) -> Any:
    """Read trajectories from files or from memory, or open a saved result.

    The format is told from the content: .npy, .npz, CSV, TSV and whitespace text (also gzipped),
    GROMACS .xvg, PLUMED COLVAR, Colvars .traj, cpptraj, LAMMPS logs and fix ave/time, OpenMM's
    reporter, ProLIF and GetContacts. With MDTraj, XTC, DCD and the like are read too. Names, time
    step and periods come from the files, restarts are joined, and large .npy files stay on disk.

    Parameters
    ----------
    source
        A path, a glob such as ``"runs/*/COLVAR"``, or any container of them; the name of a data set
        that comes with nbkin; or an array, a DataFrame, `Trajectories`, an ``mdtraj.Trajectory``,
        or a list of one of these.
    columns
        The features to keep: names, ``"phi,psi"``, a pattern such as ``"phi*"``, or positions from
        0. A time or frame column is not a feature, and has no position. For a .npz file, also the
        name of an array in it.
    dt
        The time between frames, such as ``"10 ps"``. It replaces the one in the files, also where
        their times are wrong.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by name.
    top
        The topology of a molecular trajectory: a PDB, GRO, PSF or prmtop file, or MDTraj's own.
    features
        What to compute from a molecular trajectory: ``"torsions"`` (the default: phi, psi and chi1,
        in radians), ``"backbone"``, ``"sidechains"``, ``"distances"`` (between Cα atoms, in nm),
        ``"contacts"`` (0 or 1), ``"rg"``, ``"rmsd"`` or superposed ``"positions"`` (all in nm).
        Commas join several, and a colon adds an MDTraj selection, as in
        ``"contacts: resname LIG"``, ``"distances: resname LIG to protein"`` or
        ``"rmsd: name CA to native.pdb"``.
    coordinates
        Where to read structures from. For features from a table or an array: the molecular
        trajectories of the same runs, in the same order, whose frames are matched by time or else
        row by row. For files that have moved since a result was saved: their new folder or paths.

    Returns
    -------
    Trajectories or Result
        The data, or the result that a saved file holds. For data ``t``, ``t[i]`` is an array of
        shape ``(frames, features)``, and ``t.notes`` lists what was mended or is in doubt.

    Examples
    --------
    >>> import nbkin
    >>> runs = nbkin.load("alanine_reference", columns="phi")
    >>> len(runs), runs.names, runs.dt, runs.unit
    (8, ('phi',), 0.2, 'ps')
    >>> runs[0].shape
    (30000, 1)
    """
    source = listed(source)
    if is_files(source) and not is_dataset(source):
        paths = find_files(source)
        if len(paths) == 1 and is_saved(paths[0]):
            path, source = paths[0], load_saved(paths[0])
            if not isinstance(source, Trajectories):
                if any(option is not None for option in (columns, dt, periodic, features)):
                    raise InputError(
                        f"{shown(path)} holds a saved result, which opens without keywords, "
                        "other than coordinates and top."
                    )
                is_plain = coordinates is None and top is None
                return source if is_plain else _saved_with_coordinates(path, coordinates, top)
    # The topology belongs to the structures alone, unless features are computed from molecules.
    is_traced = isinstance(source, Trajectories) and bool(internals(source).frame_origins.sources)
    names_atoms = coordinates is not None or (is_traced and top is not None)
    own_top = None if names_atoms and not _is_molecular(source) else top
    store = read_data(
        source, columns=columns, dt=dt, periodic=periodic, top=own_top, features=features
    )
    if names_atoms:
        store = store.replace(origins=with_coordinates(store.frame_origins, coordinates, top))
    if not isinstance(source, Trajectories):
        return for_users(store)
    return source if store is internals(source) else for_users(store, source.settings)


def _is_molecular(source: Any) -> bool:
    if is_files(source) and not is_dataset(source):
        source = find_files(source)
    return any(map(is_molecular, source if isinstance(source, list | tuple) else [source]))


def _saved_with_coordinates(path: str, coordinates: Any, top: Any) -> Any:
    """The result in `path`, with its frames looked for in the files that the user named."""
    held: list[Origins] = []
    failures: list[InputError] = []

    def noted(made: Any) -> Any:
        held.extend([made] if isinstance(made, Origins) else [])
        return made

    def relocated(made: Any) -> Any:
        if not isinstance(made, Origins):
            return made
        try:
            # Of two systems, only the contents of the files can tell which one is meant.
            return with_coordinates(made, coordinates, top, only_moved=len(held) > 1)
        except InputError as error:
            failures.append(error)
            return made

    load_saved(path, noted)
    if not held:
        raise InputError(
            f"{shown(path)} holds a saved result that names no molecular trajectory, so it opens "
            "without keywords. Give coordinates and top when you ask it for structures."
        )
    result = load_saved(path, relocated)
    if len(failures) == len(held):
        raise failures[0]
    return result
