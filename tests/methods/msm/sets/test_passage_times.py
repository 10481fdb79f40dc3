import pickle

import numpy as np
import pytest

import nbkin
from tests.known_chains import ladder, walk


def test_the_times_of_a_matrix_solve_the_first_passage_equations():
    matrix = ladder([0, 4, 0.5, 4, 1])
    sets = nbkin.msm(transition_matrix=matrix).pcca(3)
    wells = np.concatenate(sets.cores)
    assert sorted(wells) == [0, 2, 4]
    for column, target in enumerate(wells):
        others, steps = np.arange(5) != target, np.zeros(5)
        steps[others] = np.linalg.solve((np.eye(5) - matrix)[others][:, others], np.ones(4))
        np.testing.assert_allclose(sets.mfpts.value[:, column], steps[wells])
    assert "interval" not in repr(sets.mfpts)


@pytest.mark.parametrize("long_time", [False, True])
def test_each_entry_is_the_models_own(long_time):
    labels = walk(ladder([0, 3, 0.5, 3, 1]), 60_000, 0)[0]
    model = nbkin.msm(labels, lag=5, dt="2 ns", long_time=long_time, draws=10)
    sets = model.pcca(3)
    entry, own = sets.mfpts[0, 2], model.mfpt(sets.cores[0], sets.cores[2], stopped=True)
    assert (entry.value, entry.low, entry.high) == pytest.approx((own.value, own.low, own.high))
    assert sets.mfpts.to_frame().loc[(0, 2), "high"] == entry.high
    text = repr(pickle.loads(pickle.dumps(sets.mfpts)))
    assert all(part in text for part in ("in ns, with 95% intervals", "from 2", "to 1"))


def test_no_core_reaches_the_barrier_to_a_distant_well(four_wells):
    times = nbkin.msm(four_wells, lag=10, draws=10).pcca(4).mfpts
    # Some 40 passages leave the far well, so one standard error is about 16%.
    np.testing.assert_allclose(times.value, times.exact, rtol=0.35)
    assert "exact" in repr(times)
