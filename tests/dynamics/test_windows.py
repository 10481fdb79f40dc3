"""Umbrella windows in `bd_simulate`."""

import numpy as np
import pytest

import nbkin

RUN = {"steps": 200, "dt": 0.002, "seed": 3}


@pytest.mark.parametrize("particles", [3, 39])
def test_a_window_moves_as_if_its_spring_were_in_the_formula(particles):
    centers, springs, each = [-1.0, 0.2, 1.5], [40.0, 10.0, 25.0], particles // 3
    settings = {**RUN, "x0": (0.1, 0.3), "particles": particles, "kT": 2, "D": 0.7}
    windows = nbkin.bd_simulate("x*y + y**2", centers=centers, springs=springs, **settings)
    formula = f"x*y + y**2 + {springs[2]}/2*(x - {centers[2]})**2"
    written_out = nbkin.bd_simulate(formula, **settings)
    np.testing.assert_allclose(windows[2 * each :], written_out[2 * each :], atol=1e-12)
    assert not np.allclose(windows[0], written_out[0])


def test_springs_of_zero_leave_the_trajectories_of_a_seed_as_they_are():
    plain = nbkin.bd_simulate("x*y + y**2", x0=(0, 1), particles=3, **RUN)
    slack = nbkin.bd_simulate("x*y + y**2", x0=(0, 1), centers=[1, 2, 3], springs=0, **RUN)
    np.testing.assert_array_equal(slack, plain)


def test_windows_start_at_their_centres_and_repeat_from_their_settings(tmp_path):
    run = nbkin.bd_simulate("x*y + y**2", centers=[-1, 0, 1], springs=9, particles=6, **RUN)
    np.testing.assert_array_equal(np.array(run)[::2, 0], [[-1, 0], [0, 0], [1, 0]])
    assert "umbrella" in run.notes[0]
    on_disk = nbkin.bd_simulate(**run.settings, path=tmp_path / "run.npy")
    np.testing.assert_array_equal(on_disk, run)
    with pytest.raises(nbkin.InputError, match="not from a run with these settings"):
        nbkin.bd_simulate(**{**run.settings, "springs": 8}, path=tmp_path / "run.npy")


def test_a_stiff_spring_counts_towards_a_coarse_time_step():
    run = nbkin.bd_simulate("x*y + y**2", centers=[0, 1], springs=300, **RUN)
    assert "time step is coarse" in run.notes[-1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "Give x0"),
        ({"centers": [0, 1]}, "both centers and springs"),
        ({"centers": [0, 1], "springs": -1}, "negative"),
        ({"centers": [0, 1], "springs": [1, 2, 3]}, "each of the 2 windows"),
        ({"centers": [[0, 1], [1, 1]], "springs": [1, 2]}, "each window or one for each axis"),
        ({"centers": [[0, 1, 2]], "springs": 1}, "potential is 2-D"),
        ({"centers": [0, 1], "springs": 1, "particles": 3}, "shared equally"),
    ],
)
def test_bad_windows_are_refused(keywords, message):
    with pytest.raises(nbkin.InputError, match=message):
        nbkin.bd_simulate("x*y + y**2", **RUN, **keywords)
