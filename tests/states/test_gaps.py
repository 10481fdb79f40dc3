"""The note on crossings that gaps hide, where its cause is known."""

import numpy as np
import pytest

import nbkin
from nbkin.core._records import internals
from nbkin.states._gaps import lost_crossing_notes

LAG = 20


def notes_for(offsets, scattered, lag=LAG):
    """Two states, with no label at `offsets` from each crossing, nor at a `scattered` share."""
    generator = np.random.default_rng(0)
    dwells = 3 * LAG + generator.geometric(1 / 140, 1000)
    labels = np.repeat(np.resize([0, 1], len(dwells)), dwells)
    labels[np.cumsum(dwells)[:-1, None] + np.array(offsets, int)] = -1
    labels[generator.random(len(labels)) < scattered] = -1
    return lost_crossing_notes(internals(nbkin.load(labels)), np.array([-1, 1]), lag)


def test_a_gap_beside_each_crossing_loses_its_share_of_the_windows():
    (note,) = notes_for(range(2, 7), 0)
    assert note.startswith("25% of")


def test_scattered_gaps_do_not_hide_a_gap_at_each_crossing():
    assert notes_for(range(-5, 5), 0.3)


@pytest.mark.parametrize("lag", [1, LAG])
@pytest.mark.parametrize("share", [0.05, 0.3, 0.7])
def test_scattered_gaps_alone_do_no_harm(share, lag):
    assert not notes_for([], share, lag)
