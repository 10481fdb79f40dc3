import subprocess
import sys

import numpy as np
import pytest

import nbkin
from nbkin import InputError, bd_simulate
from nbkin.core._records import internals
from nbkin.dynamics.integrator import _integrator, _schedule

RUN = {"potential": "four_wells", "dt": 0.01, "x0": (0, 0), "steps": 3000, "stride": 7}


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(_schedule, "_TASK_VALUES", 2**12)


@pytest.mark.parametrize(("particles", "steps"), [(1, 30_000), (70, 3000), (500, 14)])
def test_the_file_holds_the_numbers_of_a_run_in_memory(tmp_path, small_tasks, particles, steps):
    settings = RUN | {"particles": particles, "steps": steps, "seed": 1}
    run = bd_simulate(**settings, path=tmp_path / "run.npy")
    expected = bd_simulate(**settings)
    np.testing.assert_array_equal(np.load(tmp_path / "run.npy"), expected)
    np.testing.assert_array_equal(run[-1], expected[-1])
    assert not internals(run).in_memory
    assert repr(run) == repr(expected)


KILLED = """
import os, signal, sys, nbkin
from nbkin.dynamics.integrator import _integrator
from nbkin.dynamics.integrator import _on_disk
from nbkin.dynamics.integrator import _schedule
_schedule._TASK_VALUES, _on_disk._SECONDS_BETWEEN_CHECKPOINTS, nbkin.config.threads = 2**12, 0, 1
calls = []
def advance(*arguments):
    calls.append(1)
    if len(calls) == 39:
        os.kill(os.getpid(), signal.SIGKILL)
    return _integrator.advance(*arguments)
_schedule.advance = advance
nbkin.bd_simulate(**{settings}, path=sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_goes_on_with_the_numbers_of_an_unbroken_one(tmp_path, monkeypatch):
    settings, path = RUN | {"particles": 300}, tmp_path / "run.npy"
    child = subprocess.run([sys.executable, "-c", KILLED.format(settings=settings), path])
    assert child.returncode == -9
    assert not path.exists()
    with pytest.raises(InputError, match="not from a run with these settings"):
        bd_simulate(**settings, D=2, path=path)
    work = []

    def counted(system, seed, first, positions, steps, *rest):
        work.append(len(positions) * len(steps))
        return _integrator.advance(system, seed, first, positions, steps, *rest)

    monkeypatch.setattr(_schedule, "advance", counted)
    monkeypatch.setattr(nbkin.config, "threads", 2)
    resumed = bd_simulate(**settings, path=path)
    assert 0 < sum(work) < 0.5 * 300 * 3000
    np.testing.assert_array_equal(resumed, bd_simulate(**settings, seed=resumed.seed))


def test_an_interrupted_run_goes_on(tmp_path, small_tasks, monkeypatch):
    settings = RUN | {"steps": 100_000, "seed": 1}

    def interrupted(system, seed, first, positions, steps, *rest):
        if steps.start > 50_000:
            raise KeyboardInterrupt
        return _integrator.advance(system, seed, first, positions, steps, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(_schedule, "advance", interrupted)
        with pytest.raises(KeyboardInterrupt):
            bd_simulate(**settings, path=tmp_path / "run.npy")
    assert np.load(tmp_path / "run.npy.checkpoint")["step"] > 50_000
    resumed = bd_simulate(**settings, path=tmp_path / "run.npy")
    np.testing.assert_array_equal(resumed, bd_simulate(**settings))


def test_a_finished_run_is_reused_and_nothing_is_overwritten(tmp_path, monkeypatch):
    path = tmp_path / "run.npy"
    first = bd_simulate(**RUN, path=path)
    monkeypatch.setattr(_schedule, "advance", None)
    np.testing.assert_array_equal(bd_simulate(**RUN, path=path), first)
    np.save(tmp_path / "mine.npy", [1.0])
    for change in ({"seed": first.seed + 1}, {"x0": (1, 0)}, {"path": tmp_path / "mine.npy"}):
        with pytest.raises(InputError, match="Choose another path"):
            bd_simulate(**(RUN | {"path": path} | change))
    assert np.load(tmp_path / "mine.npy") == [1.0]


def test_failures_leave_nothing_behind(tmp_path):
    with pytest.raises(InputError, match="blew up"):
        bd_simulate("x**4", steps=1000, dt=1, x0=3, path=tmp_path / "run.npy")
    with pytest.raises(InputError, match="Cannot write"):
        bd_simulate(**RUN, path=tmp_path / "absent" / "run.npy")
    with pytest.raises(InputError, match="of the disk is free"):
        bd_simulate(**(RUN | {"steps": 10**15}), path=tmp_path / "run.npy")
    assert not list(tmp_path.iterdir())
