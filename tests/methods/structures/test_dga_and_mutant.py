"""The transition state of a DGA, and the next starts of a mutant."""

import os
from pathlib import Path

import numpy as np
import pytest

import nbkin
from nbkin import InputError

md = pytest.importorskip("mdtraj")
A, B = "-2.9 < phi_ALA2 < -1", "0.7 < phi_ALA2 < 1.6"


def torsions(run):
    return np.hstack([md.compute_phi(run)[1], md.compute_psi(run)[1]])


@pytest.fixture(scope="module")
def data():
    return nbkin.load("alanine_trajectory")


@pytest.fixture(scope="module")
def transition(data):
    return nbkin.dga(data, A=A, B=B, lag=1, basis=nbkin.gaussians(40), errors="none")


def test_the_shipped_runs_agree_with_the_independent_reference(data):
    assert (data.names, data.lengths.tolist(), data.dt) == (("phi_ALA2", "psi_ALA2"), [4000] * 4, 4)
    shares = [
        np.mean([np.mean((run[:, 0] > 0) & (run[:, 0] < top)) for run in runs])
        for runs, top in ((data, np.radians(120)), (nbkin.load("alanine_reference"), 120))
    ]
    # Each rests on some 60 visits of exponential length: a relative error of (2/60)^½ in each.
    assert abs(np.log(shares[0] / shares[1])) < 3 * np.sqrt(4 / 60)


def test_the_transition_state_has_a_committor_near_a_half(transition):
    found = transition.transition_state(6, width=0.2)
    assert len(set(map(bytes, found.xyz))) == 6
    assert np.abs(transition.committor(torsions(found)).value - 0.5).max() < 0.201
    transition.save("dga.nbkin")
    names = nbkin.load("dga.nbkin").save_transition_state("ts_{}.pdb", 6, width=0.2)
    np.testing.assert_allclose(md.load(names).xyz, found.xyz, atol=1e-3)
    for width, message in ((1e-9, "Raise width"), (0.5, "below 0.5")):
        with pytest.raises(InputError, match=message):
            transition.transition_state(width=width)


def test_structures_of_a_region_lie_within_it(transition):
    (name,) = transition.save_structures("alanine.pdb", B, 20, atoms="not element H")
    phi = md.compute_phi(md.load(name))[1]
    assert phi.shape == (20, 1)
    assert ((phi > 0.69) & (phi < 1.61)).all()
    with pytest.raises(InputError, match="Widen or move"):
        transition.structures("phi_ALA2 > 9")


@pytest.mark.parametrize("names", [[0, 1, 2, 3], ["beta", "c7", "barrier", "axial"]])
def test_labels_and_rare_frames_are_looked_up_in_all_the_data(alanine, names):
    labels = np.array(names)[np.digitize(torsions(alanine)[:, 0], [-2, -1, 0.7])]
    result = nbkin.dga(labels, A=names[:1], B=names[3:], lag=1, errors="none")
    with pytest.raises(InputError, match="knows no molecular trajectory"):
        result.structures([names[1]])
    for n in (5, 300):
        phi = torsions(result.structures([names[1]], n, coordinates=alanine))[:, 0]
        assert len(phi) == n
        assert ((phi > -2.001) & (phi < -0.999)).all()


def test_a_result_of_the_first_format_says_what_it_lacks():
    for path in (Path(__file__).parents[2] / "saved" / "format_1").glob("*.nbkin"):
        if path.name.startswith("dga") and isinstance(old := nbkin.load(path), nbkin.DGA):
            break
    with pytest.raises(InputError, match="earlier nbkin"):
        old.transition_state()


@pytest.fixture
def systems(alanine, with_ligand_and_water, scattered):
    """The wild type visits all states. The mutant has more atoms and a box, and visits few."""
    alanine[:600].save("wild.h5")
    scattered(with_ligand_and_water[:8]).save("mutant.h5")
    wild = nbkin.msm("wild.h5", states=8, lag=1, errors="none")
    return nbkin.mutant(wild, "mutant.h5", draws=2, policy="even")


def test_next_structures_are_the_next_starts_ready_to_run(systems, alanine, with_ligand_and_water):
    starts = systems.next_starts(12)
    assert {start.source for start in starts} == {"wild", "mutant"}
    os.mkdir("out")
    systems.save("mutant.nbkin")
    names = nbkin.load("mutant.nbkin").save_next_structures("out/start_{}.gro", 12)
    for i, (start, found) in enumerate(zip(starts, systems.next_structures(12), strict=True)):
        is_wild = start.source == "wild"
        expected = (alanine if is_wild else with_ligand_and_water)[start[1]]
        assert names[i] == f"out/start_{i}{'_wild' * is_wild}.gro"
        assert found.n_atoms == expected.n_atoms
        peptide, original = found.xyz[0, :22], expected.xyz[0, :22]
        np.testing.assert_allclose(peptide - peptide[0], original - original[0], atol=1e-5)
        if not is_wild:
            box = md.load("mutant.h5").unitcell_vectors[0]
            np.testing.assert_allclose(md.load(names[i]).unitcell_vectors[0], box, atol=1e-4)
    assert {found.n_atoms for found in systems.next_structures(12, source="mutant")} == {28}


def test_a_start_of_the_mutant_never_replaces_the_wild_type(systems):
    with pytest.raises(InputError, match="one of the files behind"):
        systems.save_next_structures("wild.h5", source="mutant")


def test_one_of_two_systems_may_move(systems):
    systems.save("mutant.nbkin")
    os.rename("wild.h5", "elsewhere.h5")
    with pytest.raises(InputError, match=r"wild\.h5 is no longer there"):
        systems.next_structures(12)
    assert len(nbkin.load("mutant.nbkin", coordinates="elsewhere.h5").next_structures(12)) == 12


def test_a_moved_topology_serves_only_its_own_system(alanine):
    alanine[:300].save("wild.xtc")
    alanine[300:600].save("mutant.xtc")
    alanine[0].save("wild.pdb")
    Path("mutant.pdb").write_text(Path("wild.pdb").read_text().replace("ALA", "SER"))
    wild = nbkin.msm("wild.xtc", top="wild.pdb", features="rg", states=3, lag=1, errors="none")
    nbkin.mutant(wild, "mutant.xtc", top="mutant.pdb", features="rg", draws=2).save("m.nbkin")
    os.rename("wild.pdb", "moved.pdb")
    result = nbkin.load("m.nbkin", top=Path("moved.pdb"))
    for source, name in (("wild", "ALA"), ("mutant", "SER")):
        assert result.next_structures(source=source)[0].topology.residue(1).name == name


def test_starts_are_chosen_among_the_frames_with_coordinates(alanine):
    rows = np.column_stack([alanine.time, torsions(alanine)])[:900]
    np.savetxt("COLVAR", rows, header="#! FIELDS time phi psi", comments="")
    wild = nbkin.msm("COLVAR", states=4, lag=1, errors="none")
    result = nbkin.mutant(wild, "COLVAR", draws=2)
    found = result.next_structures(5, coordinates=alanine[:900:5])
    assert [start.time[0] % 20 for start in found] == [0] * 5
    with pytest.raises(InputError, match="count matrices"):
        nbkin.mutant(np.array([[9, 1], [1, 9]]), draws=2).next_structures()
