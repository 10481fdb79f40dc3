"""Runs on disk that release 0.1 left unfinished still resume, and its seeds keep their paths.

That release made all the files in ``unfinished_runs``, with the settings below. Each run was
interrupted at step 160, and NAME.expected.npy holds its numbers from an unbroken run.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import nbkin

FOLDER = Path(__file__).with_name("unfinished_runs")
RUN = {"steps": 300, "dt": 0.001, "x0": [(0, 0.5), (-0.5, 1)], "D": 1.5, "kT": 20, "stride": 10}
SEED = 7
# A checkpoint knows its run by the spelling of the potential, so each kind of spelling is here.
POTENTIALS = {
    "wells": nbkin.wells([(-1, 0), (1.5, 0.5)], widths=[1, 0.7], amplitudes=[2, 1]),
    "formula": "x**4 + exp(-y**2) + sin(x)*log(2 + y**2)",
    "preset": "muller_brown",
    "flat": "flat",
}


@pytest.mark.parametrize("name", POTENTIALS)
def test_a_seed_keeps_its_trajectory(name):
    run = nbkin.bd_simulate(POTENTIALS[name], **RUN, seed=SEED)
    np.testing.assert_array_equal(run, np.load(FOLDER / f"{name}.expected.npy"))


@pytest.mark.parametrize("name", POTENTIALS)
def test_an_unfinished_run_resumes_to_the_same_numbers(name, tmp_path):
    expected = np.load(FOLDER / f"{name}.expected.npy")
    shutil.copyfile(FOLDER / f"{name}.npy.checkpoint", tmp_path / "run.npy.checkpoint")
    frames = np.load(FOLDER / f"{name}.npy.partial")
    assert not frames[:, -1].any()
    # Starting again would give the same numbers too, but would overwrite this mark.
    frames[0, 3, 0] = expected[0, 3, 0] = 0.125
    with open(tmp_path / "run.npy.partial", "wb") as file:
        np.save(file, frames)
    run = nbkin.bd_simulate(POTENTIALS[name], **RUN, path=tmp_path / "run.npy")
    assert run.seed == SEED
    np.testing.assert_array_equal(run, expected)
