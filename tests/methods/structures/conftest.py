import numpy as np
import pytest

from nbkin.io._datasets import files_with_atoms

md = pytest.importorskip("mdtraj")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def alanine():
    """The first of the runs that come with nbkin."""
    files, top = files_with_atoms()
    return md.load(files[0], top=top)


@pytest.fixture
def short(alanine):
    """Sixty frames, 4 ps apart, whose topology is in top.pdb."""
    alanine[0].save("top.pdb")
    return alanine[:60]


@pytest.fixture
def scattered():
    """Give a trajectory a triclinic box, and move each atom to an image of its own."""

    def scatter(run, side=3.0):
        box = side * np.array([[1, 0, 0], [0.2, 1.1, 0], [-0.3, 0.1, 1.2]])
        images = np.random.default_rng(0).integers(-1, 2, run.xyz.shape)
        broken = md.Trajectory(run.xyz + images @ box, run.topology, run.time)
        broken.unitcell_vectors = np.tile(box, (len(run), 1, 1))
        return broken

    return scatter


@pytest.fixture(scope="session")
def with_ligand_and_water(alanine):
    """The peptide, a rod of three carbons that lies 0.7 nm from its centre, and a water."""
    topology = alanine.topology.copy()
    chain = topology.add_chain()
    for name, number, atoms in (("LIG", 4, "C1 C2 C3"), ("HOH", 5, "O H1 H2")):
        residue = topology.add_residue(name, chain, number)
        for atom in atoms.split():
            topology.add_atom(atom, md.element.get_by_symbol(atom[0]), residue)
    rod = [[0.7, 0.15 * i, 0] for i in range(3)]
    water = [[0, 0, 0.9], [0.1, 0, 0.9], [0, 0.1, 0.9]]
    xyz = np.hstack([alanine.xyz[:30], np.tile([*rod, *water], (30, 1, 1))])
    return md.Trajectory(xyz, topology, alanine.time[:30])
