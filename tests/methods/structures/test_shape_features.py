"""RMSD, radius of gyration, positions and distances between selections; patterns for columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import nbkin
from nbkin import InputError

md = pytest.importorskip("mdtraj")


@pytest.fixture(scope="module")
def peptide(shared_data):
    folder = shared_data / "pentapeptide"
    run = next(md.iterload(f"{folder}/job1-protein.xtc", 40, top=f"{folder}/init-ww-penta.pdb"))
    return md.Trajectory(run.xyz, run.topology, run.time)


@pytest.fixture(params=["whole", "broken"])
def as_written(request, scattered):
    return (lambda run: run) if request.param == "whole" else (lambda run: scattered(run, 4.0))


def test_rmsd_and_positions_agree_with_mdtraj(peptide, as_written):
    as_written(peptide[7]).save("my native.h5")
    features = "rmsd: to my native.h5, positions: backbone and resid 0 to 3 to my native.h5"
    data = nbkin.load(as_written(peptide), features=features)
    alpha, backbone = map(peptide.topology.select, ("name CA", "backbone and resid 0 to 3"))
    assert data.names[:5] == ("rmsd_my_native", "x_TRP1_N", "y_TRP1_N", "z_TRP1_N", "x_TRP1")
    expected = md.rmsd(peptide[:], peptide[7], atom_indices=alpha)
    np.testing.assert_allclose(data[0][:, 0] ** 2, expected**2, atol=1e-5)
    fitted = peptide[:].superpose(peptide[7], atom_indices=backbone).xyz[:, backbone]
    # A reference that was broken is whole again at some image of the box.
    shift = data[0][7, 1:4] - fitted[7, 0]
    np.testing.assert_allclose(data[0][:, 1:], (fitted + shift).reshape(40, -1), atol=1e-3)


def test_a_mirror_image_is_not_the_same_structure(short):
    turned = short.xyz[0] @ Rotation.random(random_state=1).as_matrix() + 3
    run = md.Trajectory([short.xyz[0], turned, -turned], short.topology)
    same, moved, mirrored = nbkin.load(run, features="rmsd")[0][:, 0]
    assert max(same, moved) < 1e-5
    assert mirrored > 0.03


def test_all_runs_share_the_default_reference(short):
    data = nbkin.load([short[5:20], short[:10]], features="rmsd")
    assert any("first frame of MDTraj trajectory 0" in note for note in data.notes)
    assert data[1][5, 0] < 1e-5 < data[1][0, 0]
    short.save("run.xtc")
    data = nbkin.load("run.xtc", top=short[9], features="rmsd")
    assert data[0][:, 0].argmin() == 9
    assert not data.notes


def test_the_references_atoms_are_paired_by_name(short):
    lines = [line for line in open("top.pdb") if line.startswith("ATOM")]  # noqa: SIM115
    lines[6], lines[8] = lines[8], lines[6]
    with open("swapped.pdb", "w") as file:
        file.writelines(line for line in lines if line[77] != "H")
    assert nbkin.load(short, features="rmsd: to swapped.pdb")[0][0, 0] < 1e-3
    with pytest.raises(InputError, match="22 atoms in the trajectory and 10 in swapped"):
        nbkin.load(short, features="rmsd: all to swapped.pdb")


def test_the_radius_of_gyration_of_a_complex(with_ligand_and_water, as_written):
    data = nbkin.load(as_written(with_ligand_and_water), features="rg, rg: not water")
    for column, count in enumerate((22, 25)):
        masses = [atom.element.mass for atom in with_ligand_and_water.topology.atoms][:count]
        expected = [
            np.sqrt(np.cov(xyz.T, aweights=masses, ddof=0).trace())
            for xyz in with_ligand_and_water.xyz[:, :count]
        ]
        np.testing.assert_allclose(data[0][:, column], expected, atol=1e-5)


def test_a_chain_of_molecules_is_gathered_where_they_touch(scattered):
    """The third rod touches only the second, and lies over half a box from the first."""
    topology = md.Topology()
    for _ in range(3):
        residue = topology.add_residue("ROD", topology.add_chain())
        for i in range(8):
            topology.add_atom(f"C{i}", md.element.carbon, residue)
    x = (np.array([0, 2.8, 1.4])[:, None] + 0.15 * np.arange(8)).ravel()
    run = md.Trajectory(np.tile(np.outer(x, [1, 0, 0]), (5, 1, 1)), topology)
    found = nbkin.load(scattered(run, 4.6), features="rg: all")[0]
    np.testing.assert_allclose(found, x.std(), atol=1e-5)


def test_distances_between_two_selections(with_ligand_and_water, as_written):
    run = with_ligand_and_water
    features = "distances: resname LIG to resid 0 to 2, contacts: resid 3 to protein"
    data = nbkin.load(as_written(run), features=f"{features}, distances: name C3 to name CA")
    assert data.names[:4] == ("d_LIG4_ACE1", "d_LIG4_ALA2", "d_LIG4_NME3", "LIG4_ACE1")
    assert data.names[-1] == "d_LIG4_C3_ALA2"
    heavy = [run.topology.select(f"resid {i} and not element H") for i in range(3)]
    least = np.array([[cdist(xyz[22:25], xyz[own]).min() for own in heavy] for xyz in run.xyz])
    np.testing.assert_allclose(data[0][:, :3], least, atol=1e-5)
    np.testing.assert_array_equal(data[0][:, 3:6], least < 0.45)
    np.testing.assert_allclose(data[0][:, 6:], md.compute_distances(run, [(24, 8)]), atol=1e-5)
    assert len(nbkin.load(run, features="distances: protein to protein").names) == 3


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ("rmsd: name CA", "at least 3 atoms"),
        ("rmsd: all to absent.pdb", "no such file 'absent.pdb'"),
        ("rg: resname LIG", "holds no atoms"),
        ("rg: protein to water", "leads to a second selection"),
        ("distances: protein to", "leads to a second selection"),
        ("distances: protein to water", "'water' holds no atoms"),
    ],
)
def test_bad_features(short, features, message):
    with pytest.raises(InputError, match=message):
        nbkin.load(short, features=features)


def test_patterns_choose_columns(shell):
    names = ["psi_1", "phi_1", "phi_10", "c[1]", "c1", "a*", "ab"]
    table = pd.DataFrame(np.random.default_rng(0).random((50, 7)), columns=names)
    for columns, expected in {
        "phi*": ("phi_1", "phi_10"),
        "p?i_1": ("psi_1", "phi_1"),
        "phi_10,phi*,*_1": ("phi_10", "phi_1", "psi_1"),
        "c[*": ("c[1]",),
        "a*": ("a*",),
    }.items():
        assert nbkin.load(table, columns=columns).names == expected
    assert nbkin.load(table, periodic={"phi*": 2}).periods[:4] == (None, 2, 2, None)
    with pytest.raises(InputError, match=r"no column 'chi\*'"):
        nbkin.load(table, columns="chi*")
    shell.user_ns["table"] = table
    result = shell.run_line_magic("vac", "table --columns phi*,c? --lag 1 --errors none")
    assert result.transform().lengths == [50]
    assert result.basis.features == ("phi_1", "phi_10", "c1")
