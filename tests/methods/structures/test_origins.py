"""Each frame leads back to the right atoms, or to a clear error."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nbkin
from nbkin import InputError
from nbkin.core._records import internals
from nbkin.data._origins import NO_SOURCE, Origins, links_between
from nbkin.methods.structures._call import structures

md = pytest.importorskip("mdtraj")


def torsions(run):
    return np.hstack([md.compute_phi(run)[1], md.compute_psi(run)[1]])


def every_frame(data):
    return [(run, frame) for run, length in enumerate(data.lengths) for frame in range(length)]


def assert_atoms_match(data, **keywords):
    """The torsions of the structures must be the features of their frames."""
    found = torsions(structures(data, every_frame(data), **keywords))
    np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * np.vstack(list(data))), atol=1e-3)


def write_colvar(path, run, times=None):
    rows = np.column_stack([run.time if times is None else times, torsions(run)])
    np.savetxt(path, rows, header="#! FIELDS time phi psi", comments="")


@pytest.mark.parametrize("ending", ["xtc", "trr", "dcd", "nc", "h5", "pdb", "gro", "mdcrd"])
def test_each_format_gives_its_frames_back(short, ending):
    short[:12].save(f"run.{ending}")
    data = nbkin.load(f"run.{ending}", top="top.pdb")
    assert_atoms_match(data.cut(3))
    picked = structures(data, [(0, 9), (0, 2), (0, 9)], superpose=False)
    np.testing.assert_allclose(picked.xyz, short.xyz[[9, 2, 9]], atol=1e-3)


def test_origins_survive_restarts_cuts_slices_joins_and_saving(short):
    short[:30].save("a1.xtc")
    short[25:].save("a2.xtc")
    short[::-1][:20].save("b.dcd")
    first = nbkin.load("a*.xtc", top="top.pdb")
    assert first.frame_origin(0, 24) == (os.path.abspath("a1.xtc"), 24)
    assert first.frame_origin(0, 25) == (os.path.abspath("a2.xtc"), 0)
    second = nbkin.load("b.dcd", top="top.pdb", dt="4 ps")
    data = nbkin.load([first.cut(2), second, first]).cut(5, 40)[[2, 1, 0]].cut("8 ps")
    assert data.frame_origin(2, 0) == (os.path.abspath("a1.xtc"), 9)
    data.save("data.nbkin")
    assert_atoms_match(nbkin.load("data.nbkin"))
    assert len(internals(first).origins.links) == 2


def test_frames_without_positions_are_counted_in_the_file(short):
    short.xyz[1::2] = 0
    short.save("run.dcd")
    data = nbkin.load("run.dcd", top="top.pdb")
    assert data.frame_origin(0, 7)[1] == 14
    assert len(internals(data).origins.links) == 1
    assert_atoms_match(data)


def test_a_half_written_file_gives_its_whole_frames(short):
    short.save("run.xtc")
    os.truncate("run.xtc", os.path.getsize("run.xtc") - 30)
    assert_atoms_match(nbkin.load("run.xtc", top="top.pdb"))


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_transform_with_delays_keeps_the_origins(alanine, monkeypatch, on_disk):
    runs = [alanine[:200], alanine[200:400]]
    np.save("angles.npy", [torsions(run) for run in runs])
    monkeypatch.setattr("nbkin.io.formats._npy.IN_MEMORY_BYTES", 0 if on_disk else 2**30)
    runs[1].time = runs[0].time
    data = nbkin.load("angles.npy", coordinates=runs)
    assert internals(data).in_memory != on_disk
    basis = nbkin.delayed(nbkin.linear(), 2)
    slow = nbkin.vac(data, lag=1, basis=basis, errors="none").transform()
    dropped = 200 - slow.lengths[1]
    assert dropped > 0
    assert slow.frame_origin(1, 0) == ("MDTraj trajectory 1", dropped)


def test_a_trajectory_in_memory_is_used_until_it_changes(short):
    thinned = short[::3]
    data = nbkin.load(thinned)
    assert_atoms_match(data)
    data.save("data.nbkin")
    with pytest.raises(InputError, match="was in memory"):
        structures("data.nbkin", (0, 0))
    assert_atoms_match(nbkin.load("data.nbkin", coordinates=thinned))
    thinned.xyz[:] = thinned.xyz[::-1]
    with pytest.raises(InputError, match="has changed"):
        structures(data, (0, 0))


def test_runs_in_another_order_get_their_own_atoms_or_none(short):
    runs = [short[:30], short[30:]]
    runs[1].time = runs[0].time
    nbkin.load(runs)[::-1].save("data.nbkin")
    for named in (runs, runs[::-1]):
        assert_atoms_match(nbkin.load("data.nbkin", coordinates=named))
    swapped = nbkin.load([torsions(run) for run in runs])[::-1]
    with pytest.raises(InputError, match="put in another order"):
        structures(swapped, (0, 5), coordinates=runs[::-1])


def test_files_that_have_moved_are_found_by_their_contents(short):
    for run in (1, 2):
        os.makedirs(f"old/{run}")
        short[run::2].save(f"old/{run}/run.dcd")
    shutil.move("top.pdb", "old")
    data = nbkin.load("old/*/run.dcd", top="old/top.pdb")
    nbkin.msm(data, states=2, lag=1, errors="none").save("model.nbkin")
    os.rename("old", "new")
    with pytest.raises(InputError, match=r"run\.dcd is no longer there.*coordinates="):
        structures(data, (0, 0))
    assert_atoms_match(data, coordinates="new")
    assert_atoms_match(data, coordinates=["new/2/run.dcd", Path("new/1/run.dcd")])
    assert_atoms_match(nbkin.load(data, coordinates="new/*/*.dcd", top="new/top.pdb"))
    codes = internals(nbkin.load("model.nbkin", coordinates="new")).series.codes
    assert codes.origins.sources[1].path == os.path.abspath("new/2/run.dcd")
    short[:30].save("other.dcd")
    with pytest.raises(InputError, match="none of the files that were analysed"):
        nbkin.load("model.nbkin", coordinates="other.dcd")


def test_a_folder_that_moves_as_a_whole_needs_no_keyword(short, monkeypatch):
    os.mkdir("old")
    short.save("old/run.h5")
    monkeypatch.chdir("old")
    nbkin.load("run.h5").save("data.nbkin")
    monkeypatch.chdir("..")
    os.rename("old", "new")
    monkeypatch.chdir("new")
    assert_atoms_match(nbkin.load("data.nbkin"))


@pytest.mark.parametrize("ending", ["xtc", "dcd"])
def test_a_file_may_grow_but_not_change(short, ending):
    short[:40].save(path := f"run.{ending}")
    data = nbkin.load(path, top="top.pdb")
    before = Path(path).read_bytes()
    short.save(path)
    # A DCD file's title holds the minute in which it was written.
    grown = Path(path).read_bytes()
    Path(path).write_bytes(grown[:24] + before[24:] + grown[len(before) :])
    assert_atoms_match(data)
    short.xyz[17] = short.xyz[3]
    short[:40].save(path)
    with pytest.raises(InputError, match="has changed since"):
        structures(data, (0, 17))


def test_a_changed_topology_is_refused(short):
    short.save("run.xtc")
    data = nbkin.load("run.xtc", top="top.pdb")
    Path("top.pdb").write_text(Path("top.pdb").read_text().replace("ALA", "GLY"))
    with pytest.raises(InputError, match=r"top\.pdb has changed.*top="):
        structures(data, (0, 0))
    assert_atoms_match(data, top=short.topology)
    assert_atoms_match(nbkin.load(data, top=short))


def test_a_colvar_is_matched_to_coordinates_by_time(short):
    write_colvar("COLVAR", short)
    short[3:40:3].save("a1.xtc")
    short[36::3].save("a2.xtc")
    data = nbkin.load("COLVAR").cut(10)
    with pytest.raises(InputError, match="knows no molecular trajectory"):
        structures(data, (0, 2))
    data = nbkin.load(data, coordinates="a*.xtc", top="top.pdb")
    found = structures(data, [(0, 2), (0, 47)])
    np.testing.assert_allclose(torsions(found), torsions(short[[12, 57]]), atol=1e-3)
    assert found.time.tolist() == [48, 228]
    with pytest.raises(InputError, match="no coordinates for 1 frame"):
        structures(data, (0, 3))
    write_colvar("SPARSE", short[::4])
    short.save("all.xtc")
    assert_atoms_match(nbkin.load("SPARSE", coordinates="all.xtc", top="top.pdb"))


def test_a_restart_that_is_out_of_step_is_matched_by_its_own_times(short):
    write_colvar("COLVAR", short)
    short[:30:4].save("a1.xtc")
    short[33::4].save("a2.xtc")
    data = nbkin.load([nbkin.load("COLVAR")] * 2)
    data = nbkin.load(data, coordinates=["a1.xtc", "a2.xtc"] * 2, top="top.pdb")
    assert structures(data, [(0, 28), (0, 33), (1, 57)]).time.tolist() == [112, 132, 228]
    with pytest.raises(InputError, match="no coordinates for 1 frame"):
        structures(data, (0, 32))


@pytest.mark.parametrize(("stride", "shift"), [(1, 4), (1, 20), (3, 24), (3, -24)])
def test_a_clock_that_starts_elsewhere_is_refused(short, stride, shift):
    write_colvar("COLVAR", short)
    short.time = short.time + shift
    with pytest.raises(InputError, match="times do not match"):
        nbkin.load("COLVAR", coordinates=short[::stride])


@pytest.mark.parametrize(("rows", "frames"), [(60, slice(1, 60)), (55, slice(4, 60, 4))])
def test_a_first_or_last_step_may_be_missing(short, rows, frames):
    write_colvar("COLVAR", short[:rows])
    data = nbkin.load("COLVAR", coordinates=short[frames])
    assert structures(data, (0, 8)).time == 32


def test_rows_without_real_times_are_matched_one_by_one(short):
    short.save("run.xtc")
    named = {"coordinates": "run.xtc", "top": "top.pdb"}
    write_colvar("COLVAR", short, np.arange(60))
    assert_atoms_match(nbkin.load("COLVAR", **named))
    assert_atoms_match(nbkin.load(torsions(short)).cut(7), **named)
    with pytest.raises(InputError, match="one frame for each row"):
        nbkin.load(torsions(short)[::2], **named)
    write_colvar("COLVAR", short[::2], np.arange(30))
    with pytest.raises(InputError, match="times do not match"):
        nbkin.load("COLVAR", **named)
    write_colvar("COLVAR", short, short.time + 240)
    with pytest.raises(InputError, match="check that the files belong together"):
        nbkin.load("COLVAR", **named)
    unknown_times = md.Trajectory(short.xyz, short.topology, 3 * np.arange(60))
    assert_atoms_match(nbkin.load("COLVAR", coordinates=unknown_times))
    with pytest.raises(InputError, match="read as 2 trajectories"):
        nbkin.load([torsions(short)] * 2, **named)
    with pytest.raises(InputError, match="must be molecular trajectories"):
        nbkin.load(torsions(short), coordinates="COLVAR")


def test_features_from_a_dry_copy_can_lead_to_the_full_system(with_ligand_and_water):
    with_ligand_and_water.save("full.h5")
    with_ligand_and_water.atom_slice(range(22)).save("dry.h5")
    named = {"coordinates": "full.h5", "top": "full.h5"}
    assert structures(nbkin.load("dry.h5"), (0, 4), **named).n_atoms == 28


@settings(max_examples=50, deadline=None)
@given(st.sets(st.integers(0, 39), min_size=1), st.data())
def test_stretches_say_what_a_table_of_every_frame_would(linked, data):
    frames = np.array(sorted(linked))
    pairs = st.lists(st.tuples(st.integers(0, 1), st.integers(0, 3)), min_size=40, max_size=40)
    sources, steps = np.array(data.draw(pairs)).T
    table = np.column_stack([np.full(40, NO_SOURCE), np.cumsum(steps)])
    table[frames, 0] = np.sort(sources)[frames]
    links = links_between(frames, *table[frames].T)
    origins = Origins.as_read(np.array([40])).replace(links=links)
    for _ in range(2):
        ends = st.tuples(*[st.integers(0, len(table) - 1)] * 2).map(sorted)
        starts, lasts = np.array(data.draw(st.lists(ends, min_size=1, max_size=4))).T
        origins = origins.ranges(starts, lasts + 1)
        table = np.vstack([table[a : b + 1] for a, b in zip(starts, lasts, strict=True)])
    owners, places = origins.locate(np.arange(len(table)))
    np.testing.assert_array_equal(owners, table[:, 0])
    np.testing.assert_array_equal(places[owners >= 0], table[owners >= 0, 1])
