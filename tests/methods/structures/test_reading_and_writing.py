"""Structures are whole, superposed and typical, and are written all or not at all."""

import os
from pathlib import Path

import numpy as np
import pytest

import nbkin
from nbkin import InputError
from nbkin.core._records import internals
from nbkin.methods.structures._call import structures
from nbkin.methods.structures._reader import StructureReader
from nbkin.methods.structures._typical import evenly_by_weight, typical_frames

md = pytest.importorskip("mdtraj")
PAIRS = [(0, 5), (0, 20), (0, 11)]


def test_a_broken_complex_is_mended_gathered_and_superposed(with_ligand_and_water, scattered):
    scattered(with_ligand_and_water).save("run.h5")
    data = nbkin.load("run.h5")
    found = structures(data, PAIRS)
    expected = with_ligand_and_water[[5, 20, 11]]
    expected.superpose(found, atom_indices=expected.topology.select("name N CA C"))
    np.testing.assert_allclose(found.xyz, expected.xyz, atol=1e-3)
    assert found.unitcell_vectors is None
    ligand = structures(data, PAIRS, atoms="resname LIG", superpose="name N CA C")
    np.testing.assert_allclose(ligand.xyz, found.xyz[:, 22:25], atol=1e-5)


def test_without_superposition_atoms_move_only_by_whole_boxes(with_ligand_and_water, scattered):
    broken = scattered(with_ligand_and_water)
    found = structures(broken, PAIRS, superpose=False)
    np.testing.assert_allclose(found.unitcell_vectors, broken.unitcell_vectors[:3], atol=1e-5)
    boxes = (found.xyz - broken.xyz[[5, 20, 11]]) @ np.linalg.inv(broken.unitcell_vectors[0])
    np.testing.assert_allclose(boxes, np.rint(boxes), atol=1e-4)
    within = [(0, 21), (22, 24), (25, 27)]
    np.testing.assert_allclose(
        md.compute_distances(found, within, periodic=False),
        md.compute_distances(with_ligand_and_water[[5, 20, 11]], within),
        atol=1e-4,
    )


def test_only_the_wanted_frames_are_read(short, monkeypatch):
    for ending in ("xtc", "dcd", "nc", "h5", "trr"):
        short.save(f"run.{ending}")
        data = nbkin.load(f"run.{ending}", top="top.pdb")
        with monkeypatch.context() as patch:
            patch.delattr("nbkin.io.molecules._chosen_frames._in_turn")
            assert len(structures(data, PAIRS)) == 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"frames": [(0, 60)]}, "no frame 60 in trajectory 0"),
        ({"frames": [(0, -1)]}, "no frame -1"),
        ({"frames": [1, 2, 3]}, "pairs"),
        ({"frames": []}, "pairs"),
        ({"atoms": "resname LIG"}, "holds no atoms"),
        ({"superpose": "what ever ("}, "Cannot read the selection"),
        ({"superpose": 2}, "True or False"),
    ],
)
def test_bad_requests(short, keywords, message):
    with pytest.raises(InputError, match=message):
        structures(short, **{"frames": PAIRS, **keywords})


def test_runs_with_other_atoms_do_not_borrow_the_first_topology(short):
    other = short[:]
    other.topology.atom(10).name = "SB"
    for second in (other, short.atom_slice(range(21))):
        data = nbkin.load([nbkin.load(run, features="backbone") for run in (short, second)])
        assert structures(data, (1, 0)).topology == second.topology
        with pytest.raises(InputError, match="do not form one structure"):
            structures(data, [(0, 0), (1, 0)])


def test_files_are_written_all_or_not_at_all(short, monkeypatch):
    short.save("set_b.xtc")
    reader = StructureReader(internals(nbkin.load("set_b.xtc", top="top.pdb")))
    groups = [np.array([1, 2]), np.array([3])]
    assert reader.save("set_{}.pdb", ["a", "../b"], groups) == ["set_a.pdb", "set____b.pdb"]
    assert len(md.load("set_a.pdb")) == 2
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for path, message in {
        "set_{}.xtc": "set_b.xtc is one of the files behind",
        "set.pdb": "a name of its own",
        "set_{name}.pdb": "Cannot fill in",
        "set_{}.docx": "Cannot tell the format",
        "set_{}.rst7": "can hold one frame",
        "absent/set_{}.pdb": "No such file",
    }.items():
        with pytest.raises(InputError, match=message):
            reader.save(path, ["a", "b"], groups)

    def fills_the_disk(trajectory, path):
        Path(path).write_text("half")
        if len(trajectory) == 1:
            raise OSError(28, os.strerror(28))

    monkeypatch.setattr(md.Trajectory, "save", fills_the_disk)
    with pytest.raises(InputError, match=r"set_b\.pdb: No space"):
        reader.save("set_{}.pdb", ["a", "b"], groups)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_analysed_file_is_kept_when_the_atoms_come_from_another(short):
    short.atom_slice(range(21)).save("dry.h5")
    short.save("full.xtc")
    reader = StructureReader(internals(nbkin.load("dry.h5")), "full.xtc", "top.pdb")
    for name in ("dry.h5", "full.xtc", "top.pdb"):
        with pytest.raises(InputError, match="one of the files behind"):
            reader.save_group(name, np.array([3]))


def test_typical_frames_follow_the_weights_and_avoid_the_edges(short):
    labels = np.repeat([0, 1, 2, 0], 15)
    series = internals(nbkin.msm(nbkin.load(labels, coordinates=short), lag=1)).series
    reader = StructureReader(series.codes)
    frames = typical_frames(reader, series, np.array([0, 0.2, 0.8]), 5)
    assert labels[frames].tolist() == [2, 2, 2, 2, 1]
    assert set(typical_frames(reader, series, np.array([0, 1, 0]), 13)) == set(range(16, 29))
    assert set(typical_frames(reader, series, np.array([0, 1, 0]), 99)) == set(range(15, 30))
    among = np.array([3, 20, 21])
    assert set(typical_frames(reader, series, np.array([0, 1, 0]), 5, among=among)) == {20, 21}


def test_a_heavy_frame_is_taken_only_once():
    assert evenly_by_weight(np.array([100.0, 1, 1, 1]), 3).tolist() == [0, 1, 2]
    assert evenly_by_weight(np.array([1, 1, 1, 100.0]), 3).tolist() == [1, 2, 3]
    assert evenly_by_weight(np.array([]), 3).tolist() == []
