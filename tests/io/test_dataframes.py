import tracemalloc

import numpy as np
import pandas as pd
import pytest

import nbkin
from nbkin import InputError


def test_prolif_levels_become_names_and_booleans_take_one_byte():
    columns = pd.MultiIndex.from_tuples(
        [("LIG1", "TYR38", "HBDonor"), ("LIG1", "PHE40", "PiStacking")],
        names=["ligand", "protein", "interaction"],
    )
    frame = pd.DataFrame([[True, False], [False, False]], pd.Index([0, 1], name="Frame"), columns)
    data = nbkin.load(frame)
    assert data.names == ("LIG1 TYR38 HBDonor", "LIG1 PHE40 PiStacking")
    assert (data[0].tolist(), data[0].itemsize, data.unit) == ([[1, 0], [0, 0]], 1, "frames")


@pytest.mark.parametrize("dtype", [bool, int, float, object, "boolean", "Int64", "category"])
def test_zeros_and_ones_of_any_type_give_the_same(dtype):
    data = nbkin.load(pd.DataFrame({"a": [1, 0, 1], "b": [0, 0, 1]}).astype(dtype))
    np.testing.assert_array_equal(data[0], np.int8([[1, 0], [0, 0], [1, 1]]), strict=True)


@pytest.mark.parametrize(
    ("name", "dt", "unit"),
    [
        ("Time (ps)", 2, "ps"),
        ("time_ns", 2, "ns"),
        ("t / µs", 2, "us"),
        ("Time [nanoseconds]", 2, "ns"),
        ("time", 2, "time units"),
        ("t", 2, "time units"),
        ("Step", 2, "steps"),
        ("#Frame", 1, "frames"),
        ("Unnamed: 0", 1, "frames"),
    ],
)
def test_time_is_never_a_feature(name, dt, unit):
    data = nbkin.load(pd.DataFrame({name: [0, 2, 4], "d": [0.3, 0.1, 0.2]}))
    assert (data.names, data.dt, data.unit) == (("d",), dt, unit)


@pytest.mark.parametrize("name", ["T", "T (K)", "t", "lifetime", "ts", "steps_taken"])
def test_lookalikes_of_time_are_features(name):
    assert nbkin.load(pd.DataFrame({name: [3.0, 1.0, 2.5], "d": 0.5})).names == (name, "d")


def test_to_frame_and_to_csv_come_back(tmp_path):
    runs = [pd.DataFrame({"=1+1": np.sin(np.arange(n)), "<b>&": 0.5}) for n in (4, 6)]
    data = nbkin.load(runs, dt=0.25)
    data.to_csv(tmp_path / "a.csv")
    for again in (nbkin.load(data.to_frame()), nbkin.load(tmp_path / "a.csv")):
        assert (again.names, again.dt, again.lengths.tolist()) == (("=1+1", "<b>&"), 0.25, [4, 6])
        np.testing.assert_allclose(again[1], data[1], rtol=1e-14)


def test_alternating_runs_are_sorted():
    data = nbkin.load(pd.DataFrame({"time": [0, 0, 1, 1], "replica": list("abab"), "d": range(4)}))
    assert [run[:, 0].tolist() for run in data] == [[0, 2], [1, 3]]


def test_columns_are_matched_by_name():
    first = pd.DataFrame({"a": [1.5, 2.5], "b": [3.5, 4.5], "c": 0.5})
    second = pd.DataFrame({"b": [7.5], "a": [5.5]})
    data = nbkin.load([first, second])
    assert (data.names, data[1].tolist()) == (("a", "b"), [[5.5, 7.5]])
    assert data.notes == ("Left out c: not present throughout the data.",)
    contacts = nbkin.fingerprint([first, second], cutoff=6, lag=1)
    assert contacts.replicas[:, 1].tolist() == [1, 0, 0]
    with pytest.raises(InputError, match=r"Trajectory 1.*no column 'c'"):
        nbkin.load([first, second], columns="a,c")


def test_an_absent_contact_is_not_formed():
    replicas = [pd.DataFrame({"a": [1, 0], "b": [0, 1]}), pd.DataFrame({"b": [True, True]})]
    data = nbkin.load(replicas)
    assert (data.names, data[1].tolist(), data[1].itemsize) == (("a", "b"), [[0, 1], [0, 1]], 1)
    contacts = nbkin.fingerprint(replicas, lag=1)
    assert contacts.replicas.tolist() == [[0.5, 0], [0.5, 1]]
    assert all("not formed there: a" in result.notes[0] for result in (data, contacts))


def test_text_is_labels_alone_and_an_error_among_numbers():
    frame = pd.DataFrame({"d": [0.1, 0.2], "state": ["open", "shut"]})
    assert nbkin.load(frame, columns="state")[0].tolist() == [["open"], ["shut"]]
    assert nbkin.load(frame, columns="d")[0].tolist() == [[0.1], [0.2]]
    with pytest.raises(InputError, match="'state' holds text"):
        nbkin.load(frame)
    with pytest.raises(InputError, match="frame 1: column 'state' has no label"):
        nbkin.load(pd.DataFrame({"state": ["open", None]}))


def test_unnamed_repeated_and_angle_columns():
    assert nbkin.load(pd.DataFrame(np.eye(2))).names == ("x", "y")
    assert nbkin.load(pd.DataFrame(np.eye(3), columns=list("aab"))).names == ("a", "a_2", "b")
    data = nbkin.load(pd.DataFrame({"phi (deg)": [1.5, 2], "psi [rad]": 0.1, "d (nm)": 0.2}))
    assert data.periods == (360, 2 * np.pi, None)


def test_a_boolean_table_is_not_copied():
    frame = pd.DataFrame(np.zeros((20_000, 300), bool), columns=[f"c{i}" for i in range(300)])
    nbkin.load(frame[:2])
    tracemalloc.start()
    data = nbkin.load(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data[0].shape == frame.shape
    assert peak < frame.size / 5
