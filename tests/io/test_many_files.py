"""Files are reduced side by side, and only once for as long as they stay the same."""

import os
import time
import weakref
from pathlib import Path

import mdtraj as md
import numpy as np
import pytest

import nbkin
from nbkin.core import _limits
from nbkin.io import _cache, _files
from nbkin.io.molecules import _contacts, _molecular, _periodic, _reducer, _xtc
from nbkin.io.molecules._piece import Piece

BEADS = 30


def chain(seed, frames=12, beads=BEADS):
    """A coiled chain with two beads to a residue, which the box splits."""
    topology, rng = md.Topology(), np.random.default_rng(seed)
    owner = topology.add_chain()
    for number in range(1, beads // 2 + 1):
        residue = topology.add_residue("ALA", owner, number)
        for name in ("CA", "CB"):
            topology.add_atom(name, md.element.carbon, residue)
    angles = np.arange(beads) / 2
    coil = np.column_stack([0.4 * np.cos(angles), 0.4 * np.sin(angles), 0.07 * angles])
    xyz = coil + rng.normal(0, 0.02, (beads, 3)) + rng.normal(0, 0.01, (frames, beads, 3))
    box = np.full((frames, 3), 5.0), np.full((frames, 3), 90.0)
    return md.Trajectory(xyz % 5, topology, 2.0 * np.arange(frames), *box)


@pytest.fixture
def computed(tmp_path, monkeypatch):
    """Writes a.xtc, b.xtc and top.pdb, and lists the files from which features are computed."""
    monkeypatch.chdir(tmp_path)
    chain(0).save("a.xtc"), chain(1).save("b.xtc"), chain(0)[0].save("top.pdb")
    names, table = [], _reducer.Reducer.table

    def noted(self, source, name, abandoned):
        names.append(name)
        return table(self, source, name, abandoned)

    monkeypatch.setattr(_reducer.Reducer, "table", noted)
    return names


@pytest.fixture
def side_by_side(monkeypatch):
    if _xtc.xdrfile() is None:
        pytest.skip("This MDTraj hides its XTC library.")
    monkeypatch.setattr(_xtc, "FEWEST_ATOMS", 1)
    monkeypatch.setattr(nbkin.config, "threads", 2)
    monkeypatch.setattr(_reducer, "_VALUES_PER_PIECE", 400)


def load(files="?.xtc", features="distances", **keywords):
    return nbkin.load(files, top="top.pdb", features=features, **keywords)


def afresh(*arguments, **keywords):
    _cache.file_cache.clear()
    return load(*arguments, **keywords)


def assert_same(ours, theirs):
    assert (repr(ours), ours.notes) == (repr(theirs), theirs.notes)
    np.testing.assert_array_equal(np.vstack(list(ours)), np.vstack(list(theirs)))
    assert ours.frame_origin(len(ours) - 1, 3) == theirs.frame_origin(len(ours) - 1, 3)


def test_features_are_computed_once_with_their_notes_and_origins(computed):
    Path("b.xtc").write_bytes(Path("b.xtc").read_bytes()[:-20])
    first = load()
    assert "half written" in first.notes[0]
    assert_same(load(), first)
    np.testing.assert_array_equal(load("b.xtc", columns=[2])[0], first[1][:, [2]])
    assert computed == ["a.xtc", "b.xtc"]
    assert load(features="rg").names == ("rg",)


@pytest.mark.parametrize("name", ["a.xtc", "b.xtc"])
def test_only_the_file_that_grew_is_computed_again(computed, name):
    load()
    chain("ab".index(name[0]), frames=20).save(name)
    assert sorted(load().lengths) == [12, 20]
    assert computed[2:] == [name]


def test_another_topology_or_reference_gives_other_features(computed):
    chain(2)[0].save("native.pdb")
    for changed, features in (("native.pdb", "rmsd: all to native.pdb"), ("top.pdb", "rmsd")):
        before = load(features=features)
        chain(3)[0].save(changed)
        after = load(features=features)
        assert not np.allclose(before[0], after[0])
        assert_same(after, afresh(features=features))


def test_a_first_frame_as_the_reference_follows_the_files(computed):
    chain(0, frames=4).save("a.pdb"), chain(1, frames=4).save("b.pdb")
    assert nbkin.load("b.pdb", features="rmsd")[0][0, 0] < 1e-5
    assert nbkin.load(["a.pdb", "b.pdb"], features="rmsd")[1][0, 0] > 0.02


def test_a_topology_in_memory_may_change(computed):
    top = chain(0).topology
    nbkin.load("a.xtc", top=top, features="distances")
    top.residue(0).resSeq = 0
    assert nbkin.load("a.xtc", top=top, features="distances").names[0] == "d_ALA0_ALA2"


def test_a_rewritten_table_is_seen_even_if_the_file_system_hides_it(tmp_path, monkeypatch):
    (path := tmp_path / "run.txt").write_text("1.5\n2.5\n")
    status = path.stat()
    monkeypatch.setattr(os, "fstat", lambda descriptor: status)
    assert nbkin.load(path)[0][0] == 1.5
    path.write_text("3.5\n2.5\n")
    assert nbkin.load(path)[0][0] == 3.5


def test_a_reference_behind_a_link_follows_the_link(computed):
    found = []
    for seed in (2, 3):
        Path(f"{seed}/run").mkdir(parents=True)
        chain(seed)[0].save(f"{seed}/native.pdb")
        Path("link").unlink(missing_ok=True)
        Path("link").symlink_to(f"{seed}/run")
        found.append(load(features="rmsd: all to link/../native.pdb")[0])
    np.testing.assert_array_equal(found[1], load(features="rmsd: all to 3/native.pdb")[0])
    assert not np.allclose(*found)


def test_a_linked_file_keeps_the_ending_that_tells_its_format(computed):
    Path("scratch/run").mkdir(parents=True)
    Path("link").symlink_to("scratch/run")
    Path("scratch/top.pdb").symlink_to(Path("top.pdb").rename("blob").absolute())
    assert nbkin.load("a.xtc", top="link/../top.pdb", features="rg").lengths == (12,)


def test_whole_paths_need_no_working_folder(computed, tmp_path):
    Path("gone").mkdir()
    os.chdir("gone")
    (tmp_path / "gone").rmdir()
    assert len(nbkin.load(tmp_path / "a.xtc", top=tmp_path / "top.pdb", features="rg")) == 1
    for path in ("../top.pdb", "a.txt"):
        with pytest.raises(nbkin.InputError, match="working folder was deleted"):
            nbkin.load(path)


def test_kept_features_give_way_to_a_job_that_they_would_keep_out(computed, monkeypatch):
    _cache.file_cache.clear()
    features = [weakref.ref(load(name)[0].base) for name in ("a.xtc", "b.xtc")]
    # The machine is pretended to be full, but for what the features leave when they are freed.
    size = features[0]().nbytes
    monkeypatch.setattr(_limits, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(
        _limits, "available_memory", lambda: size * sum(f() is None for f in features)
    )
    with pytest.raises(nbkin.InputError, match="needs 1 GB"):
        _limits.require_memory(10**9, "A hopeless job", "")
    assert all(kept() is not None for kept in features)
    _limits.require_memory(size, "A job", "")
    assert [kept() is None for kept in features] == [True, False]
    _limits.require_memory(2 * size, "A larger job", "")


def test_nothing_but_the_cache_keeps_features_that_the_user_has_dropped(computed):
    features = weakref.ref(load("a.xtc")[0].base)
    _cache.file_cache.clear()
    assert features() is None


def test_kept_frames_cannot_be_changed(computed):
    Path("run.txt").write_text("1.5 2\n2.5 3\n")
    for read in (lambda: load("a.xtc"), lambda: nbkin.load("run.txt")):
        with pytest.raises(ValueError, match="WRITEABLE"):
            read()[0].setflags(write=True)


def test_the_files_used_longest_ago_make_room(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_cache, "_MOST_BYTES", 50_000)
    parsed, parse = [], _files._parsed
    monkeypatch.setattr(_files, "_parsed", lambda *given: parsed.append(given[1]) or parse(*given))
    for name, rows in {"a": 2000, "b": 2000, "c": 2000, "L": 7000}.items():
        Path(name).write_text("0.5\n1.5\n" * (rows // 2))
    for name in "abacLLab":
        nbkin.load(name)
    assert "".join(parsed) == "abcLLb"


@pytest.mark.parametrize("cut", [0, 20, 150])
def test_threads_read_what_mdtraj_does(computed, cut, request):
    content = Path("b.xtc").read_bytes()
    Path("b.xtc").write_bytes(content[: len(content) - cut])
    plain = load(features="distances, contacts, positions")
    request.getfixturevalue("side_by_side")
    assert_same(afresh(features="distances, contacts, positions"), plain)


def test_a_file_with_other_atoms_is_refused_by_name(computed, side_by_side):
    chain(1, beads=BEADS + 10).save("b.xtc")
    with pytest.raises(nbkin.InputError, match=r"b\.xtc"):
        load()


def test_an_error_in_one_file_stops_the_others(computed, side_by_side, monkeypatch):
    waited = []

    def table(self, setup, source, name):
        if name == "b.xtc":
            waited.append(None)
            waited.append(self._abandoned.wait(10))
        while not waited:
            time.sleep(0.001)
        raise nbkin.InputError(name)

    monkeypatch.setattr(_molecular._Reading, "_table", table)
    with pytest.raises(nbkin.InputError, match=r"a\.xtc"):
        load()
    assert waited[-1]


@pytest.mark.parametrize("angles", [(90, 90, 90), (60, 60, 90)])
def test_torsions_across_the_sides_of_a_box_are_those_of_mdtraj(angles, monkeypatch):
    monkeypatch.setattr(_periodic, "_AT_ONCE", 110)
    run = chain(0)
    run.unitcell_angles = np.tile(np.float32(angles), (len(run), 1))
    run.xyz = (run.xyz + 2.5) % 5 - 2.5
    run.xyz += np.random.default_rng(0).integers(-1, 2, (BEADS, 3)) @ run.unitcell_vectors
    quartets = np.arange(BEADS - 3)[:, None] + np.arange(4)
    found = _periodic.dihedrals(Piece(run.xyz, run.unitcell_vectors), quartets)
    np.testing.assert_allclose(found, md.compute_dihedrals(run, quartets), atol=1e-4)


def test_distances_are_those_of_mdtraj_on_the_whole_chain(monkeypatch):
    monkeypatch.setattr(_periodic, "_AT_ONCE", 110)
    run = chain(0)
    pairs = run.topology.select_pairs("name CA", "name CA")
    found = nbkin.load(run, features="distances")[0]
    np.testing.assert_allclose(found, md.compute_distances(run, pairs), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_skipping_far_residues_loses_no_contact(seed, monkeypatch):
    monkeypatch.setattr(_contacts, "_DISTANCES_AT_ONCE", 500)
    run = chain(seed, beads=60)
    least = md.compute_contacts(run, ignore_nonprotein=False)[0]
    found = nbkin.load(run, features="contacts")[0]
    np.testing.assert_array_equal(found, least < 0.45)
    assert 0 < found.mean() < 0.5
