"""Features are those of the real molecule, in every molecular format."""

import gzip
import importlib.util
import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nbkin
from nbkin import InputError

md = pytest.importorskip("mdtraj")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def peptide(case_files):
    """Six frames of a whole peptide of 15 residues, 2 ps apart."""
    run = md.load(case_files / "velocity_frames.trr", top=case_files / "peptide.gro")[:12:2]
    run.time = 2.0 * np.arange(6)
    return run


def beads(xyz, chains=None, box=None):
    """Residues with one Cα each; `chains` gives the number in each chain."""
    top = md.Topology()
    for size in chains or [xyz.shape[1]]:
        chain = top.add_chain()
        for i in range(size):
            top.add_atom("CA", md.element.carbon, top.add_residue("ALA", chain, i + 1))
    run = md.Trajectory(xyz, top)
    if box:
        run.unitcell_vectors = np.tile(box * np.eye(3), (len(xyz), 1, 1))
    return run


def straight_chain(count=11):
    xyz = np.full((3, count, 3), 0.5)
    xyz[:, :, 0] += 0.38 * np.arange(count)
    return xyz


def plain_distances(run):
    pairs = np.array(list(itertools.combinations(run.top.select("name CA"), 2)))
    return np.linalg.norm(run.xyz[:, pairs[:, 0]] - run.xyz[:, pairs[:, 1]], axis=2)


def scattered(run, box):
    """Each atom at a random image."""
    images = np.random.default_rng(0).integers(-1, 2, run.xyz.shape)
    moved = md.Trajectory(run.xyz + images @ box, run.top, run.time)
    moved.unitcell_vectors = np.tile(box, (len(run), 1, 1))
    return moved


@pytest.mark.parametrize("shift", [0, 3])
def test_a_chain_longer_than_half_the_box_is_not_folded(shift):
    run = beads((straight_chain() + shift) % 5, box=5)
    run.save("run.dcd")
    data = nbkin.load("run.dcd", top=run, features="distances", columns="d_ALA1_ALA11")
    assert_allclose(data[0], 3.8, atol=1e-5)


def test_between_molecules_the_nearest_image_counts():
    data = nbkin.load(beads(straight_chain(), [10, 1], box=5), features="distances")
    distances = dict(zip(data.names, data[0][0], strict=True))
    assert_allclose([distances["d_ALA1_A_ALA10"], distances["d_ALA1_A_ALA1_B"]], [3.42, 1.2], 1e-5)


@pytest.mark.parametrize("bonds", ["the topology's", "none"])
def test_a_molecule_split_by_a_triclinic_box_is_made_whole(peptide, bonds):
    features = "distances, contacts, backbone"
    whole = nbkin.load(md.Trajectory(peptide.xyz, peptide.top), features=features)
    split = scattered(peptide, np.array([[3.2, 0, 0], [0, 3.2, 0], [1.6, 1.6, 2.3]]))
    if bonds == "none":
        split.topology = md.Topology.from_dataframe(peptide.top.to_dataframe()[0])
    data = nbkin.load(split, features=features)
    assert (data.names, data.notes) == (whole.names, ())
    assert_allclose(data[0], whole[0], atol=1e-4)
    assert_allclose(data[0][:, :105], plain_distances(peptide), atol=1e-5)


@pytest.mark.parametrize("side", [0, 0.1, 1.0])
def test_a_box_that_cannot_be_real_is_not_used(peptide, side):
    pair = peptide.stack(md.Trajectory(peptide.xyz + np.array([2.05, 0, 0]), peptide.top))
    pair.unitcell_lengths = np.full((6, 3), side)
    data = nbkin.load(pair, features="distances")
    assert_allclose(data[0], plain_distances(pair), atol=1e-5)
    assert ("ignored its box" in "".join(data.notes)) == (side > 0)


def test_the_cell_of_a_crystal_is_no_box():
    beads(straight_chain(), [10, 1], box=5)[0].save("a.pdb")
    Path("b.pdb").write_text(Path("a.pdb").read_text().replace("P 1       ", "P 21 21 21"))
    found = [nbkin.load(f, features="distances", columns=9)[0].item() for f in ("a.pdb", "b.pdb")]
    assert_allclose(found, [1.2, 3.8], 1e-5)


def test_no_torsion_spans_two_molecules(case_files):
    data = nbkin.load(case_files / "dimer.xtc", top=case_files / "dimer.gro", features="backbone")
    assert (len(data.names), data.names[0], data.names[14]) == (56, "phi_MET1_A", "phi_MET1_B")


def test_columns_may_count_the_chains_through(case_files):
    options = {"top": case_files / "dimer.gro", "features": "backbone"}
    marked = nbkin.load(case_files / "dimer.xtc", columns="phi_MET1_A,phi_MET1_B", **options)
    counted = nbkin.load(case_files / "dimer.xtc", columns="phi_MET1,phi_MET1_2", **options)
    assert counted.names == ("phi_MET1", "phi_MET1_2")
    assert_array_equal(counted[0], marked[0])


def test_a_frame_without_a_box_leaves_the_others_theirs():
    run = beads((straight_chain() + 3) % 5, box=5)
    run.xyz[1], run.unitcell_lengths[1] = straight_chain()[1], 0
    data = nbkin.load(run, features="distances", columns="d_ALA1_ALA11")
    assert_allclose(data[0], 3.8, atol=1e-5)
    assert data.notes == ()


def test_a_split_molecule_without_a_box_earns_a_note():
    data = nbkin.load(beads((straight_chain() + 3) % 5), features="distances")
    assert "ALA4 and ALA5 are 4.6 nm apart" in data.notes[0]


def test_the_sulfur_of_methionine_is_no_standard_deviation(peptide):
    data = nbkin.load(peptide, features="distances: name CA SD and resid 0 1")
    assert data.names == ("d_SER0_MET1", "d_SER0_MET1_SD", "d_MET1_MET1_SD")


def test_an_mdcrd_that_is_cut_within_its_last_number(peptide):
    md.Trajectory(peptide.xyz, peptide.top).save("run.mdcrd")
    Path("run.mdcrd").write_bytes(Path("run.mdcrd").read_bytes()[:-6])
    data = nbkin.load("run.mdcrd", top=peptide)
    assert (data.lengths.tolist(), "half written" in data.notes[0]) == ([5], True)


def test_capped_peptides_in_one_chain_are_two_molecules():
    top = md.Topology()
    chain = top.add_chain()
    for number, name in enumerate(["ACE", "ALA", "NME"] * 2):
        residue = top.add_residue(name, chain, number)
        for atom in {"ACE": ["C"], "ALA": ["N", "CA", "C"], "NME": ["N", "C"]}[name]:
            top.add_atom(atom, md.element.get_by_symbol(atom[0]), residue)
    top.create_standard_bonds()
    xyz = np.ones((2, 12, 3))
    xyz[:, :, 0] = np.r_[0.15 * np.arange(6), 3 + 0.15 * np.arange(6)]
    run = md.Trajectory(xyz, top, None, np.full((2, 3), 5), np.full((2, 3), 90))
    run.xyz[:, 6:, 0] += [[-1.5], [0.2]]
    assert_allclose(nbkin.load(run, features="distances")[0][:, 0], [1.5, 1.8], 1e-5)


def test_torsions_follow_bonds_and_not_chains_or_numbers(peptide):
    right = nbkin.load(peptide, features="backbone")
    atoms, _ = peptide.top.to_dataframe()
    atoms["chainID"] = (atoms["resSeq"] > 6).astype(int)
    in_two = md.Trajectory(peptide.xyz, md.Topology.from_dataframe(atoms))
    assert_allclose(nbkin.load(in_two, features="backbone")[0], right[0], atol=1e-5)
    gapped = nbkin.load(peptide.atom_slice(peptide.top.select("resid != 7")), features="backbone")
    assert set(right.names) - set(gapped.names) == {"psi_VAL6", "phi_LEU7", "psi_LEU7", "phi_LYS8"}
    assert "No bond joins VAL6 and LYS8" in gapped.notes[0]


@pytest.mark.parametrize("name", ["ASH", "HISD", "HISE", "LYSH", "CYS2", "NALA", "XYZ"])
def test_every_amino_acid_is_protein(peptide, name):
    features = ["distances", "contacts", "torsions", "distances: protein and name N"]
    right = nbkin.load(peptide, features=features)
    peptide.top.residue(9).name = name
    data = nbkin.load(peptide, features=features)
    assert (data.names, data.notes) == (tuple(n.replace("ASP", name) for n in right.names), ())
    assert_array_equal(data[0], right[0])


def test_what_is_left_out_is_named():
    run = beads(straight_chain(5), [3, 1, 1])
    run.top.residue(3).name, run.top.residue(4).name = "LIG", "HOH"
    assert "Left out the residues LIG, which" in nbkin.load(run, features="distances").notes[0]


def test_amber_counts_residues_from_one():
    sections = {
        "POINTERS": ("10I8", f"{2:8}" + f"{0:8}" * 9),
        "ATOM_NAME": ("20a4", "CA  CA  "),
        "RESIDUE_LABEL": ("20a4", "ALA GLY "),
        "RESIDUE_POINTER": ("10I8", f"{1:8}{2:8}"),
        "BONDS_INC_HYDROGEN": ("10I8", ""),
        "BONDS_WITHOUT_HYDROGEN": ("10I8", f"{0:8}{3:8}{1:8}"),
    }
    flags = (f"%FLAG {flag}\n%FORMAT({form})\n{row}\n" for flag, (form, row) in sections.items())
    Path("a.prmtop").write_text("".join(flags))
    data = nbkin.load(beads(straight_chain(2)), top="a.prmtop", features="distances")
    assert (data.names, data.notes) == (("d_ALA1_GLY2",), ())
    Path("a.top").write_text(Path("a.prmtop").read_text())
    assert (
        nbkin.load(beads(straight_chain(2)), top="a.top", features="distances").names == data.names
    )
    data = nbkin.load(
        beads(straight_chain(2)), top=md.load_prmtop("a.prmtop"), features="distances"
    )
    assert (data.names, "from 0" in data.notes[0]) == (("d_ALA0_GLY1",), True)


def test_frames_without_positions_are_no_frames(case_files, peptide):
    data = nbkin.load(case_files / "velocity_frames.trr", top=peptide, features="distances")
    assert (data.lengths.tolist(), data.dt, data.notes) == ([21], 0.1, ())
    assert_allclose(data[0][:6], plain_distances(peptide), atol=1e-5)
    peptide.xyz[1::2] = 0
    data = nbkin.load(peptide)
    assert (data.lengths.tolist(), data.dt, "without positions" in data.notes[0]) == ([3], 4, True)


def test_a_half_written_xtc_gives_its_whole_frames(case_files):
    data = nbkin.load(case_files / "half_written.xtc", top=case_files / "peptide.gro")
    assert (data.lengths.tolist(), "half written" in data.notes[0]) == ([40], True)


TIMED = ["xtc", "trr", "nc", "ncdf", "netcdf", "h5"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "ending", [*TIMED, "dcd", "pdb", "pdb.gz", "gro", "mdcrd", "lammpstrj", "gsd"]
)
def test_every_listed_format_loads(peptide, ending):
    peptide.save(f"run.{ending}")
    data = nbkin.load(f"run.{ending}", top=peptide, features="distances")
    assert_allclose(data[0], plain_distances(peptide), atol=2e-3)
    assert (data.dt, data.unit) == ((2, "ps") if ending in TIMED else (1, "frames"))
    assert data.notes == ()
    if ending in ("h5", "pdb", "pdb.gz", "gro", "gsd"):
        assert nbkin.load(f"run.{ending}", features="distances: index 0 1")[0].shape == (6, 1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ending", ["xtc", "trr", "nc", "dcd", "gro", "mdcrd", "lammpstrj", "pdb"])
def test_a_last_frame_that_is_cut_is_left_out(peptide, ending):
    peptide.save(path := f"run.{ending}")
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[: -len(content) // 12])
    data = nbkin.load(path, top=peptide, features="distances")
    assert_allclose(data[0], plain_distances(peptide)[:5], atol=2e-3)
    assert "half written" in data.notes[0]


@pytest.mark.parametrize(("ending", "package"), [("h5", "tables"), ("gsd", "gsd")])
def test_a_missing_package_is_named(monkeypatch, ending, package):
    Path(f"run.{ending}").write_bytes(bytes(100))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        nbkin.load(f"run.{ending}")


def test_no_time_is_made_up(peptide, monkeypatch):
    monkeypatch.setattr("nbkin.io.molecules._reducer._VALUES_PER_PIECE", 1000)
    with md.formats.NetCDFTrajectoryFile("no_time.nc", "w") as file:
        file.write(10 * peptide.xyz)
    numbered = md.Trajectory(peptide.xyz, peptide.top)
    for data in (nbkin.load("no_time.nc", top=peptide), nbkin.load(numbered)):
        assert (data.unit, data.lengths.tolist(), data.notes) == ("frames", [6], ())
    numbered.save("numbered.xtc")
    assert "frame numbers" in nbkin.load("numbered.xtc", top=peptide).notes[0]


def test_a_late_xtc_and_a_list_of_mdtraj_trajectories():
    run = beads(np.random.default_rng(0).random((200, 3, 3)))
    run.time = 2e7 + np.arange(200.0)
    run.save("late.xtc")
    data = nbkin.load("late.xtc", top=run, features="distances")
    assert (data.lengths.tolist(), data.dt, data.notes) == ([200], 1, ())
    data = nbkin.load([run, run[:50]], features="distances")
    assert (data.lengths.tolist(), data.unit) == ([200, 50], "ps")


def dump(bounds, atoms, steps=(0, 100, 100, 200)):
    frame = "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS {}ITEM: ATOMS {}"
    return "".join(frame.format(step, bounds, atoms) for step in steps).encode()


@pytest.mark.parametrize(
    ("bounds", "atoms", "distance"),
    [
        ("pp pp pp\n" + "0 50\n" * 3, "id type xs ys zs\n1 1 0.1 0.5 0.5\n2 1 0.3 0.5 0.5\n", 1),
        ("pp pp pp\n" + "0 50\n" * 3, "xu yu zu id\n45 1 1 2\n5 1 1 1\n", 1),
        ("ff pp pp\n" + "0 50\n" * 3, "id x y z\n1 5 1 1\n2 45 1 1\n", 4),
        (
            "xy xz yz pp pp pp\n-15 50 -15\n0 20 0\n0 50 0\n",
            "id xs ys zs\n1 0 0 .1\n2 0 .4 .1\n",
            1,
        ),
    ],
    ids=["scaled", "nearest image", "not periodic", "triclinic"],
)
def test_lammps_dumps_under_any_name(bounds, atoms, distance):
    Path("dump.atom").write_bytes(gzip.compress(dump(bounds, atoms)))
    data = nbkin.load("dump.atom", top=beads(straight_chain(2), [1, 1]), features="distances")
    assert_allclose(data[0], np.full((3, 1), distance), 1e-5)
