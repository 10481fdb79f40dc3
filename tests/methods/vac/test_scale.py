"""VAC on data that stay on disk, and on threads."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import nbkin
from nbkin import InputError, vac
from nbkin.core._records import internals
from nbkin.io.formats import _npy


def wandering(frames, features, seed):
    return lfilter([1], [1, -0.9], np.random.default_rng(seed).random((frames, features)), axis=0)


@pytest.fixture(autouse=True)
def _leave_files_on_disk(monkeypatch):
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)


@pytest.fixture
def runs(tmp_path):
    """Three runs, and the same as `Trajectories` that read them from disk."""
    arrays = [wandering(frames, 3, frames) for frames in (3000, 4, 1500)]
    for i, array in enumerate(arrays):
        np.save(tmp_path / f"run{i}.npy", array)
    on_disk = nbkin.load(tmp_path / "run*.npy")
    assert not internals(on_disk).in_memory
    return arrays, on_disk


@pytest.mark.parametrize("basis", ["linear", "gaussians(20)", "delayed(linear, 2, 3)"])
def test_data_on_disk_give_the_same_and_transform_lazily(runs, basis):
    arrays, on_disk = runs
    streamed, held = vac(on_disk, lag=2, basis=basis), vac(arrays, lag=2, basis=basis)
    np.testing.assert_allclose(streamed.timescales(2).high, held.timescales(2).high)
    lazy, computed = streamed.transform(on_disk, 2), held.transform(arrays, 2)
    assert not internals(lazy).in_memory
    assert lazy.lengths.tolist() == computed.lengths.tolist()
    np.testing.assert_allclose(lazy.to_frame(), computed.to_frame(), atol=1e-9)
    np.testing.assert_allclose(lazy.cut(700, 900)[1], computed.cut(700, 900)[1], atol=1e-9)


def test_a_lazy_transform_says_where_a_frame_is_bad(runs, tmp_path):
    arrays, on_disk = runs
    result = vac(on_disk, lag=2)
    arrays[2][40, 1] = np.nan
    np.save(tmp_path / "run2.npy", arrays[2])
    with pytest.raises(InputError, match="Trajectory 2, frame 40, column 'y'"):
        result.transform(tmp_path / "run*.npy")[2]


def test_memory_stays_far_below_the_size_of_the_data(tmp_path, monkeypatch):
    monkeypatch.setattr(nbkin.config, "threads", 1)
    np.save(tmp_path / "run.npy", wandering(200_000, 20, 0))
    run = nbkin.load(tmp_path / "run.npy")
    vac(run.cut(0, 100), lag=1)
    tracemalloc.start()
    slow = vac([run] * 16, lag=5).transform(k=1)[15]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert slow.shape == (200_000, 1)
    assert peak < 16 * run[0].nbytes / 8


def test_threads_change_nothing(runs, monkeypatch):
    samples = []
    for threads in (1, 3):
        monkeypatch.setattr(nbkin.config, "threads", threads)
        samples.append(vac(runs[0], lag=2, basis="polynomials(3)").eigenvalues(3).samples)
    np.testing.assert_array_equal(*samples)
