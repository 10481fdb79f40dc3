import numpy as np
import pytest

import nbkin

md = pytest.importorskip("mdtraj")


@pytest.fixture(scope="module")
def sets():
    return nbkin.msm("alanine_trajectory", states=30, lag=2, draws=10).pcca(2)


def phi(structures):
    return np.degrees(md.compute_phi(structures)[1][:, 0])


def test_each_set_has_structures_from_its_own_basin(sets):
    rare, common = sets.structures(12)
    assert (len(rare), len(common), rare.n_atoms) == (12, 12, 22)
    assert np.all((phi(rare) > 0) & (phi(rare) < 130))
    assert np.all((phi(common) < -30) | (phi(common) > 150))


def test_saved_sets_write_the_same_structures(sets, tmp_path):
    sets.save(tmp_path / "sets.nbkin")
    opened = nbkin.load(tmp_path / "sets.nbkin")
    names = opened.save_structures(tmp_path / "set_{}.pdb", 3, atoms="backbone")
    assert names == [str(tmp_path / f"set_{index}.pdb") for index in range(2)]
    for name, expected in zip(names, sets.structures(3, atoms="backbone"), strict=True):
        np.testing.assert_allclose(md.load(name).xyz, expected.xyz, atol=1e-4)


def test_sets_without_molecules_say_so():
    sets = nbkin.msm(count_matrix=[[90, 2], [2, 50]], draws=10).pcca()
    with pytest.raises(nbkin.InputError, match="made from a matrix"):
        sets.structures()
