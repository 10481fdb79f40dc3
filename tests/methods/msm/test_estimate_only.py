"""The quick values that a slider shows first, and the work that models of one data set share."""

import gc
import weakref

import numpy as np
import pytest

import nbkin
from nbkin.chains import _fit
from nbkin.core._records import internals
from nbkin.methods.msm._result import estimate_only
from tests.known_chains import ladder, walk


@pytest.fixture(scope="module")
def labels():
    return walk(ladder(np.array([0, 1, 3, 1, 0.5])), 20_000, seed=0)[0]


@pytest.mark.parametrize("long_time", [False, True])
def test_the_values_are_those_of_a_model_made_afresh(labels, long_time):
    model = nbkin.msm(labels, lag=1, draws=4)
    afresh = nbkin.msm(labels, lag=3, draws=4, long_time=long_time)
    quick, full = estimate_only(model, 3, long_time), model.with_lag(3, long_time=long_time)
    assert quick.settings == full.settings == afresh.settings
    for ask in (lambda m: m.timescales(), lambda m: m.populations):
        np.testing.assert_allclose(ask(quick).value, ask(afresh).value, rtol=1e-12)
        assert np.isnan(ask(quick).high).all()
        np.testing.assert_array_equal(ask(full).high, ask(afresh).high)
    assert internals(full).chain is internals(quick).chain


def test_a_lag_that_is_too_long_is_refused(labels):
    with pytest.raises(nbkin.InputError, match="largest usable lag"):
        estimate_only(nbkin.msm(labels, lag=1, errors="none"), 10**6, False)


def test_kept_fits_are_few_and_go_with_their_data(labels, monkeypatch):
    monkeypatch.setattr(_fit, "_ENTRIES_KEPT", 60)
    model = nbkin.msm(labels, lag=1, errors="none")
    chains = [weakref.ref(internals(estimate_only(model, lag, False)).chain) for lag in range(4, 9)]
    gc.collect(0)
    assert [chain() is not None for chain in chains] == [False, False, False, True, True]
    del model
    gc.collect()
    assert chains[-1]() is None
