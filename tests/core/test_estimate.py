import pickle

import numpy as np
import pytest
from scipy import stats

from nbkin import Estimate, InputError
from nbkin.core._resampling import Intervals, block_weights
from nbkin.core._text import number


@pytest.fixture
def pair():
    return Estimate(
        [1.0, 20.0], [0.5, 10.0], [2.0, 40.0], np.ones((7, 2)), lambda: [1.1, 50], unit="ns"
    )


def test_an_estimate_acts_as_its_value(pair):
    assert np.asarray(pair).tolist() == [1, 20]
    assert float(pair[1]) == 20
    assert 1 / pair[1] == 0.05
    assert f"{pair[0]:.2f}" == "1.00"
    assert [one.high for one in pair] == [2, 40]
    assert pair[1].samples.shape == (7,)
    assert pair.covers().tolist() == [True, False]
    assert repr(pair[1]) == "20.0 [10.0, 40.0] ns (exact 50.0)"
    with pytest.raises(TypeError, match="index it first"):
        float(pair)


def test_an_estimate_is_immutable_and_pickles(pair):
    with pytest.raises(ValueError, match="read-only"):
        pair.value[0] = 3
    with pytest.raises(AttributeError):
        pair.value = 3
    assert pickle.loads(pickle.dumps(pair)).exact.tolist() == [1.1, 50]


def test_the_exact_value_is_computed_late_and_once():
    calls = []
    estimate = Estimate([1.0], [0.0], [2.0], _exact=lambda: calls.append(1) or [1.5])
    first = estimate[0]
    assert not calls
    assert (first.exact, estimate.exact[0], len(calls)) == (1.5, 1.5, 1)
    with pytest.raises(InputError, match="unknown"):
        Estimate(1, 0, 2).covers()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (572.2, "572"),
        (999.7, "1000"),
        (0.0012345, "0.00123"),
        (4.02e-4, "4.02e-04"),
        (np.nan, "n/a"),
    ],
)
def test_number(value, text):
    assert number(value) == text


def test_the_bootstrap_interval_of_a_mean_is_students():
    values = np.random.default_rng(0).normal(size=8)
    draws = 40_000
    means = block_weights(8, draws, seed=0) @ values / 8
    estimate = Intervals.bootstrap(0.95, 8).estimate(values.mean(), means)
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert estimate.high - estimate.low == pytest.approx(high - low, rel=4 / np.sqrt(2 * draws))


def test_infinite_draws_give_an_open_interval():
    estimate = Intervals.bootstrap(0.95, 50).estimate(2.0, [1, 2, 3, np.inf] * 10, "log")
    assert (estimate.low, estimate.high) == (1, np.inf)
