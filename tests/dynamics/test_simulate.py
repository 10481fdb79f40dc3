import _thread
import hashlib
import os
import re
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nbkin
from nbkin import InputError, bd_simulate
from nbkin.core._records import internals
from nbkin.dynamics.integrator import _integrator, _schedule

WELLS = {"potential": "four_wells", "dt": 0.01, "x0": (0, 0), "seed": 3}


@pytest.mark.parametrize("name", ["three_wells", "four_wells", "x**4 + sin(x*y) + y**2 + z**2"])
@pytest.mark.parametrize("particles", [1, 5, 40])
def test_it_is_the_euler_scheme(name, particles):
    landscape = nbkin.potential(name)
    starts = np.random.default_rng(0).normal(size=(particles, landscape.dimensions))
    common = {"steps": 60, "dt": 0.004, "x0": starts, "D": 1.5, "kT": 0.7, "seed": 1}
    kicks = np.diff(np.asarray(bd_simulate("flat", **common)), axis=1)
    expected = [starts]
    for kick in kicks.swapaxes(0, 1):
        expected.append(
            expected[-1] + 1.5 / 0.7 * 0.004 * landscape.force(expected[-1], 0.7) + kick
        )
    found = np.asarray(bd_simulate(name, **common))
    np.testing.assert_allclose(found, np.stack(expected, axis=1), atol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from(["three_wells", "four_wells"]),
    st.integers(1, 100),
    st.integers(1, 70),
    st.integers(1, 3),
    st.integers(17, 24),
)
def test_threads_chunks_stride_and_company_change_no_bit(name, particles, stride, threads, work):
    common = WELLS | {"potential": name, "x0": [0] * nbkin.potential(name).dimensions, "steps": 700}
    whole = np.asarray(bd_simulate(**common, particles=100))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nbkin.config, "threads", threads)
        patch.setattr(_schedule, "_TASK_WORK", 2**work)
        part = np.asarray(bd_simulate(**common, particles=particles, stride=stride))
    np.testing.assert_array_equal(part, whole[:particles, ::stride])


DIGEST = """
import hashlib, numpy as np, nbkin
digest = hashlib.sha256()
for name in ("four_wells", "x**4 + exp(-y**2) + sin(x)*log(2 + y**2)"):
    run = nbkin.bd_simulate(name, steps=300, dt=0.01, x0=(0, 0), particles=3, seed=1)
    digest.update(np.asarray(run).tobytes())
print(digest.hexdigest())
"""


def test_a_cpu_without_vectors_or_fused_multiplication_gives_the_same_bits(capsys):
    exec(DIGEST, {})
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    other = subprocess.check_output([sys.executable, "-c", DIGEST], env=environment, text=True)
    assert other == capsys.readouterr().out


def test_a_seed_keeps_its_meaning():
    """Users' notebooks hold numbers from these streams, so a change here breaks them."""
    run = np.asarray(bd_simulate("flat", steps=100, dt=0.5, x0=(0, 0), particles=2, seed=1))
    assert hashlib.sha256(run.astype("<f8").tobytes()).hexdigest()[:16] == "b619940c9adc2227"


def test_the_result_describes_the_run():
    run = bd_simulate("harmonic", steps=105, dt=0.01, x0=[1, 2, 3], stride=10)
    assert (len(run), run[0].shape, run.names, run.unit) == (3, (11, 1), ("x",), "time units")
    assert run.dt == pytest.approx(0.1)
    assert [frames[0, 0] for frames in run] == [1, 2, 3]
    np.testing.assert_array_equal(bd_simulate(**run.settings), run)
    assert f"seed {run.seed}" in repr(run)
    assert bd_simulate("harmonic", steps=1, dt=0.01, x0=0).seed != run.seed
    assert internals(run).system == internals(bd_simulate("x**2/2", steps=1, dt=0.01, x0=0)).system


def test_many_dimensions():
    run = bd_simulate(
        nbkin.wells(np.zeros((1, 300))),
        steps=600,
        dt=0.01,
        x0=[0] * 300,
        particles=9,
        stride=600,
        seed=0,
    )
    assert run.names[-1] == "x300"
    assert np.asarray(run)[:, -1].var() == pytest.approx(1, abs=4 * np.sqrt(2 / 2700))


def test_a_formula_compiles_once():
    bd_simulate("x**4 - x**2", steps=10, dt=0.01, x0=0)
    compiled = _integrator._compiled.cache_info().misses
    bd_simulate("x**4  -  x**2", steps=20, dt=0.02, x0=1, D=2, kT=3)
    assert _integrator._compiled.cache_info().misses == compiled


def test_memory_is_the_frames_and_a_constant(monkeypatch):
    monkeypatch.setattr(nbkin.config, "threads", 1)
    bd_simulate(**WELLS, steps=1, particles=64)
    tracemalloc.start()
    run = bd_simulate(**WELLS, steps=200_000, particles=64, stride=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < np.asarray(run).nbytes + 2**20


def test_a_blow_up_names_its_step_and_a_smaller_dt():
    common = {"potential": "x**4", "dt": 0.2, "x0": 0, "particles": 20, "seed": 1}
    with pytest.raises(InputError, match=r"blew up at step (\d+) .*dt = 0.02") as caught:
        bd_simulate(**common, steps=10_000, stride=1000)
    step = int(re.search(r"step (\d+)", str(caught.value))[1])
    assert np.isfinite(bd_simulate(**common, steps=step - 1)).all()
    with pytest.raises(InputError, match=f"step {step} "):
        bd_simulate(**common, steps=step)


def test_slow_growth_and_undefined_forces_are_errors_too():
    with pytest.raises(InputError, match="blew up"):
        bd_simulate("harmonic", steps=100, dt=3, x0=1, seed=0)
    with pytest.raises(InputError, match=r"step 1 .*undefined at \(0, 0\)"):
        bd_simulate("(sqrt(x**2 + y**2) - 1)**2", steps=100, dt=0.01, x0=(0, 0), seed=0)


def test_a_coarse_step_earns_a_note():
    assert "dt = 0.03" in bd_simulate("harmonic", steps=1000, dt=0.5, x0=0, seed=0).notes[0]
    assert not bd_simulate(
        "muller_brown", steps=10**5, dt=1e-4, kT=15, x0=(-0.55, 1.44), seed=0
    ).notes


def test_a_run_too_large_is_refused_with_a_stride_that_fits(monkeypatch):
    monkeypatch.setattr("nbkin.core._limits.available_memory", lambda: 10**6)
    with pytest.raises(InputError, match=r"need 16 MB, and 1 MB .*stride = 100,"):
        bd_simulate(**WELLS, steps=10**6)
    assert len(bd_simulate(**WELLS, steps=10**6, stride=100)[0]) == 10_001


@pytest.fixture
def _interruptible():
    """A process that a shell starts in the background ignores interrupts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_interruptible")
@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_stops_an_endless_run_within_a_few_short_tasks(monkeypatch, threads):
    sizes = []

    def counted(system, seed, first, positions, steps, *rest):
        sizes.append(len(positions) * len(steps))
        assert sum(sizes) < 1e9, "The run goes on after the interrupt."
        if len(sizes) == 2:
            _thread.interrupt_main()
        return _integrator.advance(system, seed, first, positions, steps, *rest)

    monkeypatch.setattr(_schedule, "advance", counted)
    monkeypatch.setattr(nbkin.config, "threads", threads)
    with pytest.raises(KeyboardInterrupt):
        bd_simulate(**WELLS, steps=10**12, stride=10**11, particles=1000)
    assert sum(sizes) < 6e7


def test_a_long_run_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(nbkin.config, "progress", True)
    monkeypatch.setattr("nbkin.core._progress._DELAY_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    bd_simulate(**WELLS, steps=10**6, stride=1000)
    assert "Simulating" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 0}, "steps must"),
        ({"steps": 10.5}, "steps must"),
        ({"dt": -1}, "dt must"),
        ({"D": 0}, "D must"),
        ({"kT": np.nan}, "kT must"),
        ({"x0": 0}, "one point in 2-D"),
        ({"x0": (0, np.inf)}, "finite"),
        ({"x0": [(0, 0)] * 3, "particles": 2}, "3 points for 2 particles"),
        ({"stride": 11}, "no frame"),
        ({"seed": -1}, "seed must"),
        ({"client": "cluster"}, "Client"),
        ({"path": "run.txt"}, r"\.npy"),
    ],
)
def test_bad_settings(change, message):
    with pytest.raises(InputError, match=message):
        bd_simulate(**(WELLS | {"steps": 10} | change))


def test_a_saved_run_is_the_same(tmp_path):
    run = bd_simulate(**WELLS, steps=200, particles=3)
    run.save(tmp_path / "run")
    loaded = nbkin.load(tmp_path / "run")
    np.testing.assert_array_equal(loaded, run)
    assert (repr(loaded), loaded.seed, internals(loaded).system) == (
        repr(run),
        3,
        internals(run).system,
    )
    assert loaded.plot().has_data()
