"""A wide basis takes shortcuts, which must give the numbers of the plain way."""

import numpy as np
import pytest
from scipy.signal import lfilter

import nbkin
from nbkin.methods.vac import _spectrum, _wide


def wandering(lengths):
    rng = np.random.default_rng(0)
    decays, mixing = [0.98, 0.9, 0.5, 0.2, 0.0], rng.normal(size=(5, 5))
    sources = [lfilter([0.2], [1, -a], rng.normal(size=sum(lengths))) for a in decays]
    return np.split(np.transpose(sources) @ mixing + 50, np.cumsum(lengths)[:-1])


RUNS = wandering([900, 300, 1300])
CASES = {
    "a chosen lag": (RUNS, {}),
    "angles": ([run % 7 for run in RUNS], {"periodic": 7}),
    "a run shorter than the lag": (wandering([900, 3, 900]), {"lag": 5}),
    "a run shorter than two lags": (wandering([900, 8, 900]), {"lag": 5}),
    "integrated": (RUNS, {"lag": 2, "max_lag": 6}),
    "Koopman's weights": ([run % 7 for run in RUNS], {"weights": "koopman", "periodic": 7}),
    "given weights": (RUNS, {"lag": 3, "weights": [1.0, 3.0, 0.5]}),
    "delays": (RUNS, {"lag": 4, "basis": nbkin.delayed("linear", 2)}),
    "a constant": ([np.c_[run, np.ones(len(run))] for run in RUNS], {"lag": 3}),
    "a repeated feature": ([np.c_[run, 2 * run[:, 0]] for run in RUNS], {"lag": 3}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_shortcuts_change_no_number(case, monkeypatch):
    runs, options = CASES[case]
    plain = nbkin.vac(runs, draws=20, **options)
    for module in (_wide, _spectrum):
        monkeypatch.setattr(module, "WIDE", 1)
    monkeypatch.setattr(_wide, "_FRAMES_AT_ONCE", 500)
    wide = nbkin.vac(runs, draws=20, **options)
    assert repr(wide) == repr(plain)
    np.testing.assert_allclose(wide.eigenvalues(3).samples, plain.eigenvalues(3).samples, atol=1e-9)
    assert wide.estimation_error(2) == pytest.approx(plain.estimation_error(2), rel=1e-7)
    np.testing.assert_allclose(wide.transform(k=2)[0], plain.transform(k=2)[0], atol=1e-7)
