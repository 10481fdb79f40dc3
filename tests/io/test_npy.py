import gzip
import os
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest

import nbkin
from nbkin import InputError
from nbkin.io.formats import _npy
from nbkin.io.formats._npy import NpyFile

STACK = np.arange(60.0).reshape(2, 10, 3) ** 2


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f4", "i2", "?"])
@pytest.mark.parametrize("array", [STACK, STACK[0], STACK[0, :, 0]], ids=["3-D", "2-D", "1-D"])
def test_any_rows_equal_those_of_the_array(array, dtype, order):
    np.save("a.npy", array.astype(dtype, order=order))
    expected = array.astype(dtype).reshape(-1, 3 if array.ndim > 1 else 1)
    file = pickle.loads(pickle.dumps(NpyFile("a.npy")))
    assert file.shape == expected.shape
    for rows in (slice(None), slice(3, 14), slice(4, 4), slice(-2, None), slice(0, 9, 2)):
        np.testing.assert_array_equal(file[rows], expected[rows])
        assert file[rows].dtype.isnative


def test_large_files_are_not_read_until_needed(monkeypatch):
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 1000)
    frames = np.random.default_rng(0).normal(size=(500_000, 2))
    np.save("a.npy", frames)
    nbkin.load(STACK)
    tracemalloc.start()
    data = nbkin.load("a.npy", columns="y").cut(100, 110)
    np.testing.assert_array_equal(data[0], frames[100:110, 1:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames.nbytes / 10


def test_small_files_may_be_deleted_after_loading():
    np.save("a.npy", STACK)
    data = nbkin.load("a.npy")
    os.remove("a.npy")
    np.testing.assert_array_equal(data, STACK)


def test_a_file_that_changed_or_went_is_not_misread():
    np.save("a.npy", STACK)
    file = NpyFile("a.npy")
    np.save("a.npy", STACK[0])
    with pytest.raises(InputError, match=r"a\.npy changed"):
        file[:2]
    os.remove("a.npy")
    with pytest.raises(InputError, match=r"Cannot read a\.npy"):
        file[:2]


def test_a_declared_size_is_checked_before_allocating():
    with open("a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.write("a.npy")
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="declares 24 TB"):
            nbkin.load(name)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[1.0], [1.0, 2.0]], dtype=object), "pickled objects"),
        (np.ones(3, complex), "real numbers"),
        (np.ones((2, 2, 2, 2)), r"shape \(2, 2, 2, 2\)"),
        (np.ones((0, 2)), r"shape \(0, 2\)"),
        (np.ones((1, 50)), "transpose"),
        (np.array([["a", "b"], ["a", "a"]]), "one column"),
    ],
)
def test_unusable_arrays_are_refused(array, message):
    np.save("a.npy", array)
    with pytest.raises(InputError, match=message):
        nbkin.load("a.npy")


def test_labels_structured_and_gzipped_arrays():
    np.save("a.npy", np.array([b"open", b"shut"]))
    assert nbkin.load("a.npy")[0].tolist() == [["open"], ["shut"]]
    np.save("a.npy", np.array([(0, 5.0), (2, 6.0)], dtype=[("time_ps", "f8"), ("d", ">f4")]))
    data = nbkin.load("a.npy")
    assert (data.names, data.dt, data.unit, data[0].tolist()) == (("d",), 2, "ps", [[5], [6]])
    with gzip.open("b.npy.gz", "wb") as file:
        np.save(file, STACK)
    np.testing.assert_array_equal(nbkin.load("b.npy.gz"), STACK)


def test_npz_with_numbered_runs_in_natural_order():
    np.savez_compressed("a.npz", **{f"run{i}": np.full(3, i) for i in (10, 2, 1)})
    assert [run[0, 0] for run in nbkin.load("a.npz")] == [1, 2, 10]


def test_npz_with_columns_names_or_times():
    np.savez("a.npz", time=[0, 0.5, 1], phi=[1, 2, 4], psi=[0, 1, 0])
    data = nbkin.load("a.npz", columns="psi,phi")
    assert (data.names, data.dt, data[0][2].tolist()) == (("psi", "phi"), 0.5, [0, 4])
    np.savez("a.npz", values=STACK, names=["a", "b", "c"], time_ns=np.arange(10) / 4)
    data = nbkin.load("a.npz", columns="c")
    assert (len(data), data.dt, data.unit) == (2, 0.25, "ns")
    np.testing.assert_array_equal(data, STACK[..., 2:])


def test_an_unclear_npz_offers_a_way_out_that_works():
    np.savez("a.npz", angles=STACK, weights=np.ones(4))
    with pytest.raises(InputError, match=r"angles \(2, 10, 3\), weights \(4,\).*columns"):
        nbkin.load("a.npz")
    np.testing.assert_array_equal(nbkin.load("a.npz", columns="angles"), STACK)


def test_globs_sort_naturally_and_the_summary_has_no_full_path(tmp_path):
    for i in (1, 2, 10):
        os.makedirs(f"runs/run{i}")
        np.save(f"runs/run{i}/x.npy", np.full(4, i))
    data = nbkin.load(tmp_path / "runs" / "*" / "x.npy")
    assert [run[0, 0] for run in data] == [1, 2, 10]
    assert f"from 3 files, run1{os.sep}x.npy to run10{os.sep}x.npy (.npy)" in " ".join(
        repr(data).split()
    )


def test_missing_and_mismatched_files_are_named():
    np.save("run1.npy", STACK[0])
    np.save("run[2].npy", STACK[0, :, :2])
    with pytest.raises(InputError, match=r"no file 'rum1\.npy'\. Did you mean 'run1\.npy'"):
        nbkin.load("rum1.npy")
    with pytest.raises(InputError, match="No file matches"):
        nbkin.load("*.csv")
    with pytest.raises(InputError, match="is a folder"):
        nbkin.load(".")
    with pytest.raises(InputError, match=r"run\[2\]\.npy has 2 features .* run1\.npy has 3"):
        nbkin.load(["run1.npy", "run[2].npy"])
