"""Filling gaps, at the edges of runs and of pieces."""

import numpy as np
import pytest

import nbkin
from nbkin.core._records import internals
from nbkin.states import _cleanup
from nbkin.states._visits import fill_gaps

RUNS = [[-1, 0, -1, -1, 1, -1, 2, -1], [-1, -1], [-1, 1], [2]]


@pytest.mark.parametrize(
    ("longest", "first_run"),
    [
        (None, [-1, 0, 0, 0, 1, 1, 2, 2]),
        (2, [-1, 0, 0, 0, 1, 1, 2, -1]),
        (1, [-1, 0, -1, -1, 1, 1, 2, -1]),
    ],
)
def test_no_gap_takes_a_state_from_another_run(longest, first_run):
    codes = np.concatenate(RUNS)
    fill_gaps(codes, np.cumsum([0, *map(len, RUNS)]), longest)
    assert codes.tolist() == [*first_run, -1, -1, -1, 1, 2]


@pytest.mark.parametrize("piece", [1, 2, 3, 8])
def test_the_last_core_carries_over_from_piece_to_piece(monkeypatch, piece):
    monkeypatch.setattr(_cleanup, "CHUNK_VALUES", piece)
    series = _cleanup.from_cores(internals(nbkin.load(RUNS)), [[0], [2]])
    assert series.flat.tolist() == [-1, 0, 0, 0, 0, 0, 1, 1, -1, -1, -1, -1, 1]
