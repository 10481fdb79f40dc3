"""Each kind of work that is spread over threads gives the bits that one thread gives.

`make test` runs most other tests on one thread. Those of the simulator, of k-means and of the
posterior's sampler set the threads themselves.
"""

import numpy as np
import pytest

import nbkin
from nbkin.chains import _counts, _draws
from nbkin.data import _frames

SIDES = {"A": "x < -0.7", "B": "x > 0.7"}
FEW = {"draws": 40}


@pytest.fixture(scope="module")
def runs():
    well = "2*(x**2 - 1)**2 + y**2"
    return nbkin.bd_simulate(well, steps=20_000, dt=0.005, stride=5, x0=[(1, 0)] * 4, seed=1)


@pytest.fixture
def same_on_threads(monkeypatch):
    def check(work):
        answers = []
        for threads in (1, 3):
            monkeypatch.setattr(nbkin.config, "threads", threads)
            answers.append(work())
        np.testing.assert_array_equal(*answers)

    return check


def msm(runs, **options):
    return nbkin.msm(runs, states=12, **FEW, **options)


def lag_scan(runs):
    return msm(runs, lag=5, errors="bayes", counts="effective").lag_scan([2, 5]).to_frame()


def dga(runs):
    result = nbkin.dga(runs, **SIDES, lag=4, memory=1, basis="gaussians(12)", **FEW)
    return np.c_[result.rate.samples, result.current("x").values.samples.reshape(40, -1)]


def calibration(runs):
    run = {"steps": 10_000, "dt": 0.005, "stride": 5, "x0": (1, 0), "replicates": 4}
    return nbkin.calibrate("2*(x**2 - 1)**2 + y**2", **run, lag=10, states=8, **FEW).estimates.high


WORK = {
    "msm": lambda runs: msm(runs, long_time=True).mfpt(*SIDES.values()).samples,
    "stopped windows": lambda runs: msm(runs, lag=5).rate(*SIDES.values(), stopped=True).samples,
    "lag scan": lag_scan,
    "vac": lambda runs: nbkin.vac(runs, basis="gaussians(12)", **FEW).timescales(1).samples,
    "dga": dga,
    "reweight": lambda runs: (
        nbkin.reweight(runs, energy="y**2", kT=[1, 2, 3, 4], **FEW).expectation("x").samples
    ),
    "contacts": lambda runs: nbkin.fingerprint(np.tile(runs[0] > 0, 130), **FEW).to_frame(),
    "calibration": calibration,
}


@pytest.mark.parametrize("name", WORK)
def test_an_analysis(name, runs, same_on_threads, monkeypatch):
    # These data are small, so the tasks must be too.
    monkeypatch.setattr(_frames, "CHUNK_VALUES", 2**12)
    monkeypatch.setattr(_counts, "_TASK_FRAMES", 2**12)
    monkeypatch.setattr(_draws, "worth_threads", lambda states: True)
    same_on_threads(lambda: WORK[name](runs))
