"""The same answers from memory, from files on disk, and from a real Dask cluster on loopback."""

import contextlib
import functools
import multiprocessing
import multiprocessing.forkserver
import os
import pickle
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from scipy.signal import lfilter

import nbkin
from nbkin.core._records import internals
from nbkin.dynamics.integrator import _schedule
from nbkin.io.formats import _npy
from nbkin.long_time import _bins
from nbkin.methods.dga import _sample as _dga_sample
from nbkin.methods.dga import _windows as _dga_windows
from tests.saved.open_afresh import LIBRARIES

WELL = "2*(x**2 - 1)**2 + y**2"
REGIONS = {"A": "x < -0.7", "B": "x > 0.7"}


def msm(data, **keywords):
    return nbkin.msm(data, lag=10, states=12, draws=40, **keywords).timescales(2)


def vac(data, **keywords):
    return nbkin.vac(data, lag=10, basis=nbkin.gaussians(12), draws=40, **keywords).timescales(2)


def dga(data, **keywords):
    basis = nbkin.indicators(12)
    return nbkin.dga(data, **REGIONS, lag=10, basis=basis, draws=40, **keywords).rate


ANALYSES = pytest.mark.parametrize("analyse", [msm, vac, dga])


def assert_same(actual, expected):
    for part in ("value", "low", "high", "samples"):
        np.testing.assert_allclose(getattr(actual, part), getattr(expected, part), rtol=1e-8)


def allowance(analyse, path):
    """A twentieth of a file's bytes; msm also keeps each frame's state, in one byte."""
    return 0.05 * path.stat().st_size + (_npy.NpyFile(path).shape[0] if analyse is msm else 0)


@pytest.fixture(scope="module")
def runs():
    made = nbkin.bd_simulate(
        WELL, steps=100_000, dt=0.005, stride=5, x0=(1, 0), particles=4, seed=1
    )
    return [run[: len(run) - 1000 * i] for i, run in enumerate(made)]


@pytest.fixture(scope="module")
def from_arrays(runs):
    """The answer of an analysis to the runs in memory."""
    return functools.cache(lambda analyse: analyse(runs))


@pytest.fixture
def files(runs, tmp_path, monkeypatch):
    """A glob of files that are streamed as large ones are."""
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)
    for i, run in enumerate(runs):
        np.save(tmp_path / f"run{i}.npy", run)
    return str(tmp_path / "run*.npy")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    settings = {"distributed.worker.profile.enabled": False}
    if "forkserver" in multiprocessing.get_all_start_methods():
        # A new worker then inherits these libraries, but nothing of nbkin or of this process.
        settings["distributed.worker.multiprocessing-method"] = "forkserver"
        multiprocessing.set_forkserver_preload(["distributed", *LIBRARIES])
        multiprocessing.forkserver.ensure_running()
    layout = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    with (
        # Dask sets variables that slow down malloc in every process that later tests start.
        mock.patch.dict(os.environ),
        dask.config.set(settings),
        distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **layout) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@ANALYSES
def test_files_give_the_answers_of_arrays(analyse, files, from_arrays):
    assert not internals(nbkin.load(files)).in_memory
    assert_same(analyse(files), from_arrays(analyse))


@ANALYSES
def test_memory_does_not_grow_with_the_data(analyse, runs, from_arrays, tmp_path, monkeypatch):
    # With more threads, the peak depends on which chunks happen to be in flight together.
    monkeypatch.setattr(nbkin.config, "threads", 1)
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)
    np.save(path := tmp_path / "run.npy", np.tile(np.concatenate(runs), (8, 1)))
    # Imports and compilation must be over before the memory is traced.
    from_arrays(analyse)
    peaks = []
    for copies in (3, 8):
        tracemalloc.start()
        analyse(nbkin.load([nbkin.load(path)] * copies))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 5 * allowance(analyse, path)


@ANALYSES
def test_a_cluster_gives_the_local_answers(analyse, files, from_arrays, client):
    from distributed import get_task_stream

    with get_task_stream(client) as stream:
        remote = analyse(files, client=client)
    assert stream.data
    assert_same(remote, from_arrays(analyse))


@ANALYSES
def test_workers_read_the_files_and_return_little(analyse, runs, tmp_path, client, monkeypatch):
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)
    np.save(path := tmp_path / "run.npy", np.tile(np.concatenate(runs), (20, 1)))
    submit, sent, futures = client.submit, [], []

    def watched(function, **options):
        sent.append(len(pickle.dumps(function)))
        futures.append(submit(function, **options))
        return futures[-1]

    monkeypatch.setattr(client, "submit", watched)
    analyse(path, client=client)
    returned = sum(len(pickle.dumps(future.result())) for future in futures)
    assert 0 < sum(sent) < 0.05 * path.stat().st_size
    # dga also gets a sample of fixed size: two features, a block and a count for each frame.
    sample = 32 * _dga_sample._MOST_FRAMES if analyse is dga else 0
    # vac gets 12 numbers and a frame for each bin of its long-time test, at three sizes of bin.
    bins = 13 * 8 * 3 * _bins.MOST_BINS if analyse is vac else 0
    assert 0 < returned < allowance(analyse, path) + sample + bins


def test_a_cluster_takes_the_bases_and_weights_of_vac(client, tmp_path, monkeypatch):
    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)
    kicks = [np.random.default_rng(frames).random((frames, 3)) for frames in (3000, 4, 1500)]
    arrays = [lfilter([1], [1, -0.9], run, axis=0) for run in kicks]
    for i, array in enumerate(arrays):
        np.save(tmp_path / f"run{i}.npy", array)
    on_disk = nbkin.load(tmp_path / "run*.npy")
    assert not internals(on_disk).in_memory
    analyses = [
        {"lag": 30, "basis": "indicators(30)", "weights": "koopman"},
        {"lag": 20, "max_lag": 40, "basis": [lambda x: x**2, "x"], "weights": [1, 2, 3]},
        {"basis": "linear"},
    ]
    before = executed()
    remote = [nbkin.vac(on_disk.cut(0, 600), client=client, **options) for options in analyses]
    assert all(count > before[worker] for worker, count in executed().items())
    for result, options in zip(remote, analyses, strict=True):
        local = nbkin.vac([array[:600] for array in arrays], **options)
        assert result.lag == local.lag
        np.testing.assert_allclose(result.eigenvalues(2).samples, local.eigenvalues(2).samples)
    assert remote[-1].error_analysis([1]).lags.tolist() == [1]


def test_a_cluster_gives_the_local_currents_and_exit_times(client, tmp_path, monkeypatch):
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(_dga_windows, "_MOST_CHUNK_FRAMES", 1000)
    starts = np.random.default_rng(0).uniform(-1.5, 1.5, (1500, 2))
    fragments = nbkin.bd_simulate(
        "2*(x**2 - 1)**2 + 2*y**2", steps=100, dt=0.002, stride=5, x0=starts, seed=0
    )
    np.save(tmp_path / "runs.npy", np.asarray(fragments))
    data, options = nbkin.load(tmp_path / "runs.npy"), {"lag": 4, "basis": "gaussians(30)"}
    found = []
    for where in (None, client):
        result = nbkin.dga(data, A="x < -0.8", B="x > 0.8", **options, client=where)
        exit_time = nbkin.feynman_kac(data, domain="x < 0", h=1, **options, client=where)
        found.append([result.rate, result.current("x").values, exit_time.mean])
    for local, remote in zip(*found, strict=True):
        np.testing.assert_allclose(remote.samples, local.samples, rtol=1e-9, atol=1e-14)


def test_the_magic_takes_a_client_by_name(files, client, shell):
    shell.user_ns["client"] = client
    remote = shell.run_line_magic("vac", f"{files} --lag 10 --client client")
    assert_same(remote.timescales(1), nbkin.vac(files, lag=10).timescales(1))


def test_a_worker_reports_bad_data_as_the_notebook_would(runs, files, client):
    broken = runs[2].copy()
    broken[777, 1] = np.nan
    np.save(files.replace("*", "2"), broken)
    with pytest.raises(nbkin.InputError, match="Trajectory 2, frame 777, column 'y' is nan"):
        nbkin.vac(files, lag=10, client=client)


def test_simulation_on_a_cluster_equals_the_local_one(client):
    settings = {"steps": 2000, "dt": 0.005, "stride": 10, "x0": (1, 0), "particles": 200, "seed": 3}
    remote = nbkin.bd_simulate(WELL, **settings, client=client)
    np.testing.assert_allclose(remote, nbkin.bd_simulate(WELL, **settings), rtol=1e-9)


def test_calibration_on_a_cluster_equals_the_local_one(client):
    settings = {"steps": 20_000, "dt": 0.005, "stride": 5, "x0": (1, 0), "replicates": 4}
    options = {"lag": 10, "states": 8, "draws": 40}
    remote = nbkin.calibrate(WELL, **settings, **options, client=client)
    assert repr(remote) == repr(nbkin.calibrate(WELL, **settings, **options))


@contextlib.contextmanager
def a_worker_dying(client, folder):
    """The worker that gets the first task dies of it, once."""
    submit, tasks, died = client.submit, [], folder / "died"

    def sabotaged(function, **options):
        def die_once_then_work():
            if not died.exists():
                died.write_text(str(os.getpid()))
                os._exit(1)
            return function()

        tasks.append(function)
        return submit(die_once_then_work if len(tasks) == 1 else function, **options)

    client.wait_for_workers(2, timeout=120)
    workers = set(client.run(os.getpid).values())
    with mock.patch.object(client, "submit", sabotaged):
        yield
    assert int(died.read_text()) in workers


def test_a_cluster_simulates_the_local_bits_though_a_worker_dies(client, tmp_path, monkeypatch):
    monkeypatch.setattr(_schedule, "_TASK_VALUES", 2**12)
    run = {"dt": 0.01, "x0": (0, 0), "steps": 3000, "stride": 7, "particles": 200, "seed": 1}
    simulate = functools.partial(nbkin.bd_simulate, "four_wells", **run)
    expected = simulate()
    np.testing.assert_array_equal(simulate(client=client), expected)
    with pytest.raises(nbkin.InputError, match="blew up"):
        simulate(dt=50, client=client)
    with a_worker_dying(client, tmp_path):
        on_disk = simulate(client=client, path=tmp_path / "run.npy")
    np.testing.assert_array_equal(on_disk, expected)


@ANALYSES
def test_a_killed_worker_changes_nothing(analyse, files, from_arrays, client, tmp_path):
    with a_worker_dying(client, tmp_path):
        remote = analyse(files, client=client)
    assert_same(remote, from_arrays(analyse))
