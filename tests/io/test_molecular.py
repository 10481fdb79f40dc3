import sys

import numpy as np
import pytest

import nbkin
from nbkin import InputError
from nbkin.io.molecules import _features, _reducer

md = pytest.importorskip("mdtraj")


@pytest.fixture(scope="module")
def peptide(shared_data):
    folder = shared_data / "pentapeptide"
    return folder / "job1-protein.xtc", folder / "init-ww-penta.pdb"


@pytest.fixture(scope="module")
def short(peptide):
    return md.load(peptide[0], top=peptide[1], stride=50)


@pytest.fixture
def dcd(short, tmp_path):
    short.save(str(tmp_path / "a.dcd"))
    return tmp_path / "a.dcd"


def test_an_xtc_read_in_pieces_gives_the_stored_torsions(peptide, monkeypatch):
    monkeypatch.setattr(_reducer, "_VALUES_PER_PIECE", 200_000)
    data = nbkin.load(peptide[0], top=peptide[1])
    with np.load(peptide[0].with_name("torsions.npz")) as stored:
        assert data.names == tuple(stored["names"])
        np.testing.assert_allclose(data[0], stored["angles"][0], atol=1e-5)
    assert (data.dt, data.unit, set(data.periods), data.notes) == (100, "ps", {2 * np.pi}, ())


def test_distances_and_a_format_without_times(short, dcd):
    data = nbkin.load(dcd, top=short, features="backbone, distances", columns="d_TRP1_LEU5")
    first, *_, last = short.top.select("name CA")
    expected = np.linalg.norm(short.xyz[:, first] - short.xyz[:, last], axis=1)
    np.testing.assert_allclose(data[0][:, 0], expected, atol=1e-5)
    assert (data.unit, data.periods) == ("frames", (None,))


def test_contacts_agree_with_mdtraj(short, dcd):
    data = nbkin.load(dcd, top=short.top, features="contacts")
    assert data.names == ("TRP1_LEU4", "TRP1_LEU5", "LEU2_LEU5")
    np.testing.assert_array_equal(data[0], md.compute_contacts(short)[0] < 0.45)
    assert 0 < data[0].mean() < 1
    of_one = nbkin.load(dcd, top=short.top, features="contacts: resname TRP")
    np.testing.assert_array_equal(of_one[0], data[0][:, :2])


def test_parts_of_a_run_are_joined(short, tmp_path):
    short[:60].save(str(tmp_path / "md.part1.xtc"))
    short[55:].save(str(tmp_path / "md.part2.xtc"))
    data = nbkin.load(tmp_path / "md.*.xtc", top=short, features="phi")
    np.testing.assert_allclose(data[0], md.compute_phi(short)[1], atol=1e-4)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ("torsion", "Did you mean 'torsions'"),
        ("distances: name (", "selection"),
        ("contacts: resname LIG", "no contacts for the atoms 'resname LIG'"),
    ],
)
def test_bad_features(short, dcd, features, message):
    with pytest.raises(InputError, match=message):
        nbkin.load(dcd, top=short, features=features)


def test_bad_topologies_and_files(short, dcd, peptide, tmp_path):
    with pytest.raises(InputError, match="holds no topology"):
        nbkin.load(dcd)
    with pytest.raises(InputError, match=r"there is no 'gone\.pdb'"):
        nbkin.load(dcd, top="gone.pdb")
    with pytest.raises(InputError, match="same atoms"):
        nbkin.load(dcd, top=short.atom_slice(range(60)))
    (tmp_path / "cut.xtc").write_bytes(peptide[0].read_bytes()[:100])
    with pytest.raises(InputError, match="Check that it is whole"):
        nbkin.load(tmp_path / "cut.xtc", top=short)
    np.save(tmp_path / "a.npy", np.ones(3))
    with pytest.raises(InputError, match=r"a\.npy is not one"):
        nbkin.load(tmp_path / "a.npy", top=short)


def test_limits_and_a_missing_extra(short, dcd, monkeypatch):
    monkeypatch.setattr(_features, "MAX_FEATURES", 1000)
    with pytest.raises(InputError, match="4,371 distances, and the limit is 1,000"):
        nbkin.load(dcd, top=short, features="distances: all")
    monkeypatch.setitem(sys.modules, "mdtraj", None)
    with pytest.raises(InputError, match="pip install mdtraj"):
        nbkin.load(dcd, top=short)
