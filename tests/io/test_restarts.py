from pathlib import Path

import numpy as np
import pytest

import nbkin
from nbkin import InputError


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_load(*files, header="time_ps,d"):
        for number, rows in enumerate(files):
            Path(f"run{number}.csv").write_text(f"{header}\n{rows}")
        return nbkin.load("run*.csv")

    return write_and_load


def rows(times, shift=0.5):
    """Rows whose value is their time plus `shift`, which tells runs apart."""
    return "".join(f"{time},{time + shift}\n" for time in times)


def values(data):
    return [run[:, 0].tolist() for run in data]


@pytest.mark.parametrize("restart", [10, 9, 6, 1])
@pytest.mark.parametrize("same_file", [True, False])
def test_a_restart_that_continues_is_joined_without_repeats(read, restart, same_file):
    pieces = [rows(range(10)), rows(range(restart, 15))]
    data = read("".join(pieces)) if same_file else read(*pieces)
    assert values(data) == [[time + 0.5 for time in range(15)]]
    assert (f"without {10 - restart} repeated" in "".join(data.notes)) == (restart < 10)


def test_frames_past_a_checkpoint_give_way_to_those_of_the_restart(read):
    assert values(read(rows(range(6)) + rows(range(4, 7), 0.25))) == [
        [0.5, 1.5, 2.5, 3.5, 4.25, 5.25, 6.25]
    ]


@pytest.mark.parametrize("first", [0, 1])
def test_a_reset_starts_a_new_trajectory(read, first):
    data = read(rows(range(5)) + rows(range(first, first + 3), 0.25))
    assert data.lengths.tolist() == [5, 3]
    assert data.notes == (
        f"run0.csv, line 7: time is reset to {first}, so a new trajectory starts.",
    )


def test_replicas_stay_apart(read):
    assert read(rows(range(5)), rows(range(5))).lengths.tolist() == [5, 5]
    data = read(rows(range(9)), rows(range(4, 12), 0.25))
    assert data.lengths.tolist() == [9, 8]
    assert "not in values" in data.notes[0]


def test_no_transition_is_counted_across_a_gap(read):
    data = read(rows([0, 2, 4, 6, 10, 12, 14]))
    assert (data.lengths.tolist(), data.dt) == ([4, 3], 2)
    assert "line 6: time jumps from 6 to 10" in data.notes[0]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([*range(10), 11, 13, 15, 17], "line 12: the spacing is uneven.* 2 ps apart here and 1 ps"),
        ([0, 1, 2.5, 3, 4.75, 5, 9, 9.125, 12], "the spacing is uneven, here and in"),
        ([5, 4, 3, 2, 1], "line 3: time runs backwards"),
        ([0, 0, 1, 1, 2, 2, 3, 3], "line 3: the time repeats, here and in 3 more"),
        ([0, 0, 0, 0, 0], "time stands still"),
    ],
)
def test_uneven_spacing_is_refused(read, times, message):
    with pytest.raises(InputError, match=message):
        read(rows(times))


def test_slight_unevenness_is_reported(read):
    data = read(rows([0, 1, 2.02, 3, 4]))
    assert data.dt == 1
    assert "uneven by up to 4" in data.notes[0]


def test_different_time_steps_are_refused(read):
    with pytest.raises(InputError, match=r"differ: 1 ps in run0\.csv, and 2 ps in run1\.csv"):
        read(rows(range(6)), rows(range(0, 6, 2)))


def test_units_are_converted_and_files_without_time_have_a_way_out(read):
    read(rows([0, 500, 1000]))
    Path("ns.csv").write_text("time_ns,d\n" + rows([0, 0.5, 1]))
    Path("none.csv").write_text("d\n0.5\n0.25\n")
    data = nbkin.load(["run0.csv", "ns.csv"])
    assert (len(data), data.dt, data.unit) == (2, 500, "ps")
    with pytest.raises(InputError, match="Load each with its dt"):
        nbkin.load(["run0.csv", "none.csv"])
    assert len(nbkin.load([nbkin.load(f, dt="500 ps") for f in ("run0.csv", "none.csv")])) == 2


def test_single_precision_times_give_the_round_step(read):
    data = read(rows((50_000 + 0.1 * np.arange(3000)).astype(np.float32).tolist()))
    assert (data.dt, data.lengths.tolist(), data.notes) == (0.1, [3000], ())


def test_many_restarts_make_one_note(read):
    data = read(*(rows(range(5 * i, 5 * i + 6)) for i in range(12)))
    assert values(data) == [[time + 0.5 for time in range(61)]]
    assert len(data.notes) == 1
    assert "10 more places" in data.notes[0]


def test_strided_frame_numbers_are_reported(read):
    data = read(rows([1, 11, 21]), header="Frame,d")
    assert (data.dt, data.unit) == (1, "frames")
    assert "go up by 10" in data.notes[0]
