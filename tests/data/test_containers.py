"""Trajectories, time, regions and block sums: what every analysis starts from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nbkin
from nbkin import InputError
from nbkin.core._records import internals
from nbkin.data._blocks import block_edges, block_sums
from nbkin.data._regions import inside
from nbkin.data._units import Clock


def test_trajectories_index_slice_and_cut():
    runs = [np.arange(12.0).reshape(6, 2) + 0.5, np.ones((3, 2))]
    data = nbkin.load(runs, dt="2 ps")
    assert (len(data), data.names, data.dt, data.unit) == (2, ("x", "y"), 2.0, "ps")
    np.testing.assert_array_equal(data[-1], runs[1])
    np.testing.assert_array_equal(data[::-1][1], runs[0])
    np.testing.assert_array_equal(data.cut(1, "8 ps")[0], runs[0][1:4])
    assert data.cut(4).lengths.tolist() == [2]
    assert data.to_frame().loc[(0, 4.0), "y"] == 5.5
    assert not data[0].flags.writeable
    assert runs[0].flags.writeable


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros((1, 50)), "transpose"),
        ([], "empty"),
        ([np.zeros((5, 2)), np.zeros((5, 3))], "Trajectory 1 has 3 features"),
        (np.zeros((2, 2, 2, 2)), "frames × features"),
        (np.ones(5) * 1j, "real"),
        ({"a": 1}, "Cannot use dict"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(InputError, match=message):
        nbkin.load(data)


def test_a_lag_in_time():
    clock = Clock(2.0, "ps")
    assert [clock.frames(lag) for lag in (3, "4ps", "0.01 ns", "7 frames")] == [3, 2, 5, 7]
    with pytest.raises(InputError, match="Use 4 ps or 6 ps"):
        clock.frames("5ps")
    with pytest.raises(InputError, match=r"'2\.5 ps'"):
        clock.frames(2.5)
    with pytest.raises(InputError, match="dt="):
        Clock().frames("2ns")


@pytest.mark.parametrize(
    "region",
    [
        "170 < phi < 190",
        "-190 < phi < -170",
        "phi > 170 and phi < -170",
        "abs(phi - 180) < 5",
        "(phi + 180)**2 < 25",
    ],
)
def test_regions_wrap_around(region):
    angles = np.array([[-179.0], [179.0], [0.0], [160.0]])
    assert inside(region, angles, ["phi"], [360]).tolist() == [True, True, False, False]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.integers(1, 90), min_size=1, max_size=25), st.integers(1, 12), st.integers(1, 40)
)
def test_blocks_hold_every_window_once(lengths, lag, chunk):
    runs = [np.random.default_rng(n).random(n) for n in lengths]
    data = nbkin.load(runs)

    def products(piece):
        starts = piece.window_starts(lag)
        return len(starts), piece.frames[starts, 0] @ piece.frames[starts + lag, 0]

    edges = block_edges(data.lengths, lag)
    sums = np.array(
        list(block_sums(internals(data), edges, products, after=lag, chunk_frames=chunk))
    )
    assert sums[:, 0].sum() == sum(max(n - lag, 0) for n in lengths)
    assert sums[:, 1].sum() == pytest.approx(sum(run[:-lag] @ run[lag:] for run in runs))
    assert max(lengths) <= lag or sums[:, 0].all()


def test_short_trajectories_are_resampled_whole():
    assert not np.any(block_edges(np.full(1000, 21), 5) % 21)
    assert np.diff(block_edges(np.array([100_000]), 1, memory=2000)).min() >= 2000
