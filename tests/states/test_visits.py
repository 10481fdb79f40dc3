"""Filling gaps, at the edges of runs and of pieces."""

import tracemalloc

import numpy as np
import pytest

import nbkin
from nbkin.core._records import internals
from nbkin.states import _cleanup, _gaps, _visits
from nbkin.states._series import from_labels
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
@pytest.mark.parametrize("piece", [1, 4, 5, 100])
def test_no_gap_takes_a_state_from_another_run(monkeypatch, longest, first_run, piece):
    monkeypatch.setattr(_visits, "_PIECE_FRAMES", piece)
    codes = np.concatenate(RUNS)
    fill_gaps(codes, np.cumsum([0, *map(len, RUNS)]), longest)
    assert codes.tolist() == [*first_run, -1, -1, -1, 1, 2]


@pytest.mark.parametrize("piece", [1, 2, 3, 8])
def test_the_last_core_carries_over_from_piece_to_piece(monkeypatch, piece):
    monkeypatch.setattr(_visits, "_PIECE_FRAMES", piece)
    series = _cleanup.from_cores(internals(nbkin.load(RUNS)), [[0], [2]])
    assert series.flat.tolist() == [-1, 0, 0, 0, 0, 0, 1, 1, -1, -1, -1, -1, 1]


@pytest.mark.parametrize(
    "clean",
    [
        lambda series: _gaps.with_gaps_bridged(series.codes),
        lambda series: _gaps.lost_crossing_notes(series.codes, np.array([-1, 1]), 2),
        lambda series: _cleanup.without_short_visits(series, 2),
    ],
)
def test_cleaning_takes_little_more_than_one_copy_of_the_codes(monkeypatch, clean):
    monkeypatch.setattr(_visits, "_PIECE_FRAMES", 1000)
    series = from_labels(internals(nbkin.load(np.random.default_rng(0).integers(-1, 2, 100_000))))
    clean(series)
    tracemalloc.start()
    try:
        clean(series)
        assert tracemalloc.get_traced_memory()[1] < 1.5 * series.flat.nbytes
    finally:
        tracemalloc.stop()
