"""The Chapman–Kolmogorov test judges each starting set by the data that it has."""

import numpy as np
import pytest
from scipy import stats

import nbkin
from tests.known_chains import TWO_WELLS, ladder, walk


def test_markov_chains_with_rare_states_pass():
    """If at most 5% of such chains fail, two of four do so with a chance below 1.5%."""
    runs = walk(ladder([4.5, 2, 0, 2, 0, 2, 4.5]), 5000, seed=0, runs=4)
    models = [nbkin.msm(run, lag=1, draws=50) for run in runs]
    verdicts = [model.chapman_kolmogorov(model.labels[:, None]).passed for model in models]
    assert verdicts.count(True) >= 3


def test_an_arrival_that_the_data_lack_keeps_its_binomial_error():
    """The model leads from 0 through 1 to 2, but no run does. Equal runs give equal draws."""
    run = np.repeat([0, 1, 0, 3, 2, 1, 2, 3, 0], [10, 1, 10, 5, 10, 1, 10, 5, 1])
    test = nbkin.msm([run] * 128, lag=1, draws=30).chapman_kolmogorov([[0], [2]], steps=2)
    expected, gap = test.predicted.value[1, 0, 1], test.difference[1, 0, 1]
    assert gap.value == pytest.approx(-expected)
    error = np.sqrt(expected * (1 - expected) / (128 * 20))
    multiple = stats.t.isf(0.025 / 8, 1 / (1 / 127 + 1 / 29)) * np.sqrt(129 / 127)
    assert gap.high - gap.value == pytest.approx(multiple * error)


def test_a_rare_slow_event_does_not_hide_memory_elsewhere():
    lumped = np.minimum(walk(TWO_WELLS, 3000, 0)[0], 1)
    model = nbkin.msm(np.insert(lumped, 1500, [9] * 30), lag=1)
    test = model.chapman_kolmogorov()
    assert model.events == 2
    assert test.passed is False
    # For 45 entries, Student's multiple is over 8 on two events, and 4.4 on 12 blocks.
    gap = test.difference[4, 1, 0]
    assert gap.high - gap.value < 5 * gap.samples.std()


def test_a_set_in_a_single_block_is_not_judged(tmp_path):
    labels = walk(ladder([0, 0]), 2000, 0)[0]
    labels[3:6] = 2
    model = nbkin.msm(labels, lag=1, draws=30)
    model.chapman_kolmogorov().save(tmp_path / "test.nbkin")
    test = nbkin.load(tmp_path / "test.nbkin")
    assert np.isnan(test.difference.low).all(axis=(0, 2)).tolist() == [False, False, True]
    assert test.passed is True
    assert "stretches of the data hold: state 2." in test.notes[0]
    assert model.chapman_kolmogorov([[2]]).passed is None
