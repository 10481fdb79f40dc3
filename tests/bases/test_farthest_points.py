"""Skipping distant slabs must not change which points are picked."""

import numpy as np
import pytest

from nbkin.bases._local import _farthest_points

CLOUD = np.random.default_rng(0).random((3000, 2))


@pytest.mark.parametrize(
    ("points", "period"), [(CLOUD, 0.0), (CLOUD, 1.0), (np.floor(12 * CLOUD), 0.0)]
)
def test_picks_are_those_of_a_plain_search(points, period):
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < 200:
        steps = points - points[chosen[-1]]
        gaps = np.minimum(gaps, ((steps - period * np.rint(steps)) ** 2).sum(axis=1))
        if not gaps.any():
            break
        chosen.append(gaps.argmax())
    assert _farthest_points(points, np.full(2, period), 200).tolist() == chosen
