"""Telling runs, features, blocks and sets apart, and paths from labels."""

import bz2
import collections
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nbkin
from nbkin import InputError

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("shape", [(300, 100), (3, 2000)])
def test_rows_that_look_like_runs_earn_a_note_whose_remedy_works(shape, noise):
    runs = np.cumsum(RNG.random(shape) < 0.05, axis=1) % 2 + noise * RNG.normal(size=shape)
    np.save("runs.npy", runs)
    for data in (nbkin.load(runs), nbkin.load("runs.npy")):
        assert (data[0].shape, "pass list(array)" in data.notes[0]) == (shape, True)
    assert nbkin.load(list(runs)).notes == nbkin.load(runs.T).notes == ()


def test_so_do_positions_of_atoms_and_lists_of_frames():
    xyz = RNG.normal(size=(30, 3)) + np.cumsum(0.01 * RNG.normal(size=(50, 30, 3)), axis=0)
    assert "frames × atoms × 3" in nbkin.load(xyz).notes[0]
    assert nbkin.load(xyz.swapaxes(0, 1)).notes == nbkin.load(xyz.reshape(50, -1)).notes == ()
    assert "np.array(data)" in nbkin.load(xyz[:, 0].tolist()).notes[0]
    np.savez("a.npz", *xyz[:, 0].T)
    assert "save them by name" in nbkin.load("a.npz").notes[0]


CONTAINERS = {
    "array": np.array,
    "objects": lambda names: np.array(list(map(Path, names))),
    "Series": pd.Series,
    "set": set,
    "generator": lambda names: (name for name in names),
    "glob": lambda names: Path().glob("run*"),
    "dict": lambda names: dict(enumerate(names)),
    "values": lambda names: dict(enumerate(names)).values(),
    "nested": lambda names: [names[:1], names[1:]],
    "deque": collections.deque,
    "pandas array": pd.array,
    "DataFrame": lambda names: pd.DataFrame({"path": names}),
    "dict of arrays": lambda names: {"a": np.array(names[:1]), "b": np.array(names[1:])},
    "mapped glob": lambda names: map(str, Path().glob("run*")),
    "iterdir": lambda names: Path().iterdir(),
    "globs": lambda names: [Path().glob("run?"), Path().glob("run??")],
    "bytes": lambda names: [name.encode() for name in names],
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_paths_in_any_container_are_paths(container):
    names = [f"run{i}" for i in (1, 2, 10)]
    for i, name in enumerate(names):
        Path(name).write_text(f"{i}.5\n0.25\n")
    data = nbkin.load(CONTAINERS[container](names))
    assert [run[0, 0] for run in data] == [0.5, 1.5, 2.5]


def test_an_order_that_the_user_chose_is_kept():
    for i in (1, 2):
        Path(f"run{i}").write_text(f"{i}.5\n0.25\n")
    for paths in (map(Path, ["run2", "run1"]), (Path(f"run{i}") for i in (2, 1))):
        assert [run[0, 0] for run in nbkin.load(paths)] == [2.5, 1.5]


def test_a_few_very_long_rows_and_blocks_between_blank_lines_earn_a_note(load_text):
    assert "transpose" in nbkin.load(RNG.normal(size=(3, 500))).notes[0]
    rows = "0.5 1.5\n0.25 1.25\n"
    assert "line 4: the rows after" in load_text(f"a b\n{rows}\n\n{rows}").notes[0]
    assert load_text(f"a b\n{rows}\n{rows}\n\n").notes == ()


def test_labels_in_those_containers_are_still_labels():
    labels = ["a/b", "c"] * 6
    for container in (np.array, pd.Series, iter):
        assert nbkin.load(container(labels))[0][:, 0].tolist() == labels


def test_real_sets_and_compression(case_files):
    data = nbkin.load(case_files / "cpptraj.agr")
    assert (data.names, data.lengths.tolist()) == (("rmsd", "radgyr"), [20])
    assert data[0][0].tolist() == [0.8208, 12.5588]
    assert nbkin.load(case_files / "level1.dat.bz2")[0][:2, 0].tolist() == [0.955085, 0.683901]


def test_the_projections_of_gmx_anaeig(load_text):
    graphs = (
        f'@ with g{k}\n{axis}@ yaxis  label "vec {k + 1}"\n0.0 {k}.5\n100.0 {k}.25\n&\n'
        for k, axis in enumerate(['@ title "p"\n', "", '@ xaxis  label "Time (ps)"\n'])
    )
    data = load_text("".join(graphs))
    assert (data.names, data.dt, data.unit) == (("vec 1", "vec 2", "vec 3"), 100, "ps")
    assert data[0].tolist() == [[0.5, 1.5, 2.5], [0.25, 1.25, 2.25]]
    axes = (f'@ {a}axis label "projection on eigenvector {k} (nm)"\n' for k, a in enumerate("xy"))
    data = load_text("".join(axes) + "0.5 -1.5\n-0.25 2\n0.75 1\n", dt="10ps")
    assert data[0].tolist() == [[0.5, -1.5], [-0.25, 2], [0.75, 1]]


@pytest.mark.parametrize("end", ["", "&\n"])
def test_xvg_files_joined_by_cat_are_runs(load_text, end):
    file = '# by me@home\n@ title "RMSD"\n@ xaxis label "Time (ps)"\n0 {}\n2 0.5\n4 0.25\n' + end
    data = load_text(file.format(1.5) + file.format(2.5))
    assert np.asarray(data)[..., 0].tolist() == [[1.5, 0.5, 0.25], [2.5, 0.5, 0.25]]


@pytest.mark.parametrize("first_row", ["missing,0,0", "oops,0,1", "0,x,y", "none,none,none"])
def test_a_word_in_the_first_row_is_an_error_for_that_line(load_text, first_row):
    with pytest.raises(InputError, match=r"line 2 .*column '(hbond|bridge)' holds"):
        load_text(f"hbond,bridge,stack\n{first_row}\n1,1,0\n0,1,0\n0,1,1\n1,0,1\n")


def blocks(values, header="# TimeStep Number-of-rows\n# Row c_com\n", total=""):
    return (
        "# Time-averaged data for fix com\n"
        + header
        + "".join(
            f"{100 * i} {len(frame)}{total}\n"
            + "".join(f"{j + 1} {' '.join(map(str, row))}\n" for j, row in enumerate(frame))
            for i, frame in enumerate(values)
        )
    )


def test_lammps_blocks_are_frames(load_text):
    values = RNG.normal(size=(20, 3, 1))
    data = load_text(blocks(values))
    assert (data.names, data.dt, data.unit) == (("c_com_1", "c_com_2", "c_com_3"), 100, "steps")
    assert_array_equal(data[0], values[..., 0])
    cut = load_text(blocks(values)[:-5])
    assert (cut.lengths.tolist(), "half written" in cut.notes[0]) == ([19], True)
    with pytest.raises(InputError, match="line 8: this frame has 4 rows"):
        load_text(blocks(values).replace("100 3", "100 4", 1))
    header = "# Timestep Number-of-chunks Total-count\n# Chunk Coord1 vx\n"
    assert load_text(blocks(RNG.random((5, 2, 2)), header, " 90")).names == ("vx_1", "vx_2")


def test_lammps_blocks_under_the_users_own_titles(load_text):
    values = RNG.normal(size=(5, 3, 1))
    data = load_text(blocks(values, "when how_many\naxis com\n"))
    assert (data.names, data.dt) == (("com_1", "com_2", "com_3"), 100)
    assert_array_equal(data[0], values[..., 0])


def test_a_molecular_format_that_is_not_read_is_named():
    Path("run.xyz").write_text("1\nframe 0\nAr 0.5 0.5 0.5\n" * 3)
    with pytest.raises(InputError, match=r"molecular file .*mdtraj.load"):
        nbkin.load("run.xyz")


MEMORY = "Per MPI rank memory allocation (min/avg/max) = 6.7 | 6.7 | 6.7 Mbytes\n"
THERMO_STYLES = {
    "custom": ("   Step  Temp  CPU \n", "{0} {1} 0.5\nWARNING: 1 2\n"),
    "multi": ("", "------ Step {0} ----- CPU = 0.1 (sec) ------\nTemp   =  {1} \n"),
    "yaml": ("---\nkeywords: ['Step', 'Temp', ]\ndata:\n", "  - [{0}, {1}, ]\n"),
}


def thermo(style, steps):
    header, row = THERMO_STYLES[style]
    rows = "".join(row.format(step, 300 + step % 7) for step in steps)
    return f"{MEMORY}{header}{rows}Loop time of 1.5 on 1 procs for 900 steps with 100 atoms\n"


@pytest.mark.parametrize("style", THERMO_STYLES)
def test_a_lammps_log_gives_the_frames_of_its_runs(load_text, style):
    log = "LAMMPS (2 Aug 2023)\n" + thermo(style, [0, 10, 13]) + "Minimization stats:\n"
    log += thermo(style, [*range(0, 60, 10), 55]) + thermo(style, [55, *range(60, 110, 10)])
    data = load_text(log + thermo(style, [100, 110, 120]))
    assert (data.names, data.dt, data.unit) == (("Temp",), 10, "steps")
    assert data[0][:, 0].tolist() == [300 + step % 7 for step in range(0, 130, 10)]
    assert "left out 1 minimization" in data.notes[0]


def test_the_units_biases_and_intervals_of_a_lammps_log(load_text):
    run = MEMORY + "Step Time Temp\n0 0 300\n100 0.2 310\n200 0.4 305\n300 0.6 301\n"
    start = "LAMMPS (2 Aug 2023)\nunits metal\n"
    data = load_text(start + "fix 2 all plumed plumedfile in\n" + run + "400 0.8 30")
    assert (data.dt, data.unit, data.lengths.tolist()) == (0.2, "ps", [4])
    assert ("half-written" in data.notes[0], "fix plumed" in data.notes[1]) == (True, True)
    data = load_text(start + thermo("custom", [0, 500]) + thermo("custom", range(500, 600, 10)))
    assert (data.dt, data.lengths.tolist(), "not those from" in data.notes[0]) == (10, [10], True)
    with pytest.raises(InputError, match="LAMMPS log without the thermo output"):
        load_text(start)
    with pytest.raises(InputError, match="stopped with 'ERROR: Lost atoms"):
        load_text(start + "ERROR: Lost atoms\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps([np.zeros(5)]), "a pickle"),
        (bz2.compress(pickle.dumps([1], 2), 3), "a pickle"),
        (b"\x89HDF\r\n\x1a\n" + bytes(9), "HDF5"),
        (b"\xff\xff\x26\xfd" + bytes(9), "gmx energy"),
        (b"    :-) GROMACS - gmx mdrun, 2022 (-:\n", "GROMACS log"),
    ],
    ids=["pickle", "compressed pickle", "HDF5", "edr", "log"],
)
def test_a_refusal_names_what_the_file_is(load_text, content, cause):
    with pytest.raises(InputError, match=cause):
        load_text(content)
