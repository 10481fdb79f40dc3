"""A wide basis takes shortcuts, which must give the numbers of the plain way."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

import nbkin
from nbkin.io._input import read_data
from nbkin.methods.vac import _lag_choice, _spectrum, _wide
from nbkin.methods.vac._call import vac_problem
from nbkin.methods.vac._problem import VacProblem


def wandering(lengths):
    rng = np.random.default_rng(0)
    decays, mixing = [0.98, 0.9, 0.5, 0.2, 0.0], rng.normal(size=(5, 5))
    sources = [lfilter([0.2], [1, -a], rng.normal(size=sum(lengths))) for a in decays]
    return np.split(np.transpose(sources) @ mixing + 50, np.cumsum(lengths)[:-1])


RUNS = wandering([900, 300, 1300])
CASES = {
    "a lag too long for combs": (RUNS, {"lag": 101}),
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


def call_it_wide(monkeypatch):
    for module in (_wide, _spectrum):
        monkeypatch.setattr(module, "WIDE", 1)
    monkeypatch.setattr(_wide, "_FRAMES_AT_ONCE", 500)
    monkeypatch.setattr(_wide, "_LONGEST_COMBED_LAG", 100)


@pytest.mark.parametrize("case", CASES)
def test_the_shortcuts_change_no_number(case, monkeypatch):
    runs, options = CASES[case]
    plain = nbkin.vac(runs, draws=20, **options)
    call_it_wide(monkeypatch)
    wide = nbkin.vac(runs, draws=20, **options)
    assert repr(wide) == repr(plain)
    np.testing.assert_allclose(wide.eigenvalues(3).samples, plain.eigenvalues(3).samples, atol=1e-9)
    assert wide.estimation_error(2) == pytest.approx(plain.estimation_error(2), rel=1e-7)
    np.testing.assert_allclose(wide.transform(k=2)[0], plain.transform(k=2)[0], atol=1e-7)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-12), (True, 1e-5)])
def test_combs_give_the_sums_over_windows(seed, single, tolerance):
    rng = np.random.default_rng(seed)
    lag = int(rng.choice([1, 2, 7, 60, 700]))
    runs = wandering([3000, *rng.integers(1, 12 * lag, size=4)])
    weights = rng.choice([0, 1, 1, 2.5], size=len(runs)) if seed % 2 else np.ones(len(runs))
    weights[0] = 1
    problem = vac_problem(read_data(runs), "linear", 0, None, weights)
    found = _wide.WideSums(problem.data, problem.reader, single=single).total(
        problem.reader.at(lag)
    )

    x = np.vstack([run[:-lag] for run in runs]) - problem.reader.shift
    y = np.vstack([run[lag:] for run in runs]) - problem.reader.shift
    w = np.repeat(weights, [len(run[lag:]) for run in runs])
    w *= found.weight / w.sum()
    expected = {
        "first": w @ (x + y) / 2,
        "same": ((w * x.T) @ x + (w * y.T) @ y) / 2,
        "lagged": ((w * x.T) @ y + (w * y.T) @ x) / 2,
        "drift": w @ (y - x),
    }
    assert found.windows == len(w)
    for name, sums in expected.items():
        np.testing.assert_allclose(getattr(found, name), sums, rtol=0, atol=tolerance * w.sum())


@pytest.mark.parametrize("kind", ["plain", "nearly dependent", "very slow"])
def test_a_lag_is_chosen_in_single_precision_only_where_that_is_safe(kind, monkeypatch):
    call_it_wide(monkeypatch)
    frames = np.vstack(RUNS)
    noise = np.random.default_rng(1).normal(size=len(frames))
    extra = {
        "plain": noise,
        "nearly dependent": frames[:, 0] + 1e-3 * noise,
        "very slow": np.cos(np.arange(len(frames)) / 300),
    }[kind]
    problem = vac_problem(read_data(np.c_[frames, extra]), "linear", 0, None)
    (rough,), (exact,) = (problem.scan([2], None, rough) for rough in (True, False))
    assert np.array_equal(rough.spectrum.values, exact.spectrum.values) == (kind != "plain")
    np.testing.assert_allclose(1 - rough.spectrum.values, 1 - exact.spectrum.values, rtol=1e-3)
    np.testing.assert_allclose(rough.standard_errors(), exact.standard_errors(), rtol=1e-2)


def test_a_scan_wastes_no_rough_fits(monkeypatch):
    call_it_wide(monkeypatch)
    frames = np.vstack(RUNS)
    slow = np.cos(np.arange(len(frames)) / 3000)
    problem = vac_problem(read_data([np.c_[frames, slow]] * 2), "linear", 0, None)
    rough_lags, fit = [], VacProblem.fit

    def noted(self, lag, last, components, rough=False):
        rough_lags.extend([lag] * rough)
        return fit(self, lag, last, components, rough)

    monkeypatch.setattr(VacProblem, "fit", noted)
    # The first lag shows that 2 and 5 are too short, and the last leaves frames out.
    list(problem.scan([1, 2, 5, len(frames) // 2 + 1], None, rough=True))
    assert rough_lags == [1]


@pytest.mark.parametrize(("excerpt", "frame"), [(10**6, 2999), (4000, 2400)])
def test_a_scan_names_a_frame_that_is_not_finite(excerpt, frame, monkeypatch):
    call_it_wide(monkeypatch)
    monkeypatch.setattr(_lag_choice, "_EXCERPT_FRAMES", (excerpt, excerpt))
    problem = vac_problem(read_data(wandering([3000, 3000])), np.tanh, 0, None)
    frames = problem.data.read(0, 6000).copy()
    frames[3000 + frame, 0] = np.nan
    problem = dataclasses.replace(problem, data=problem.data.replace(parts=(frames,)))
    with pytest.raises(nbkin.InputError, match=f"Trajectory 1, frame {frame},"):
        problem.advice(None)


def test_a_chosen_lag_gives_the_bits_of_the_same_lag_given(monkeypatch):
    call_it_wide(monkeypatch)
    chosen = nbkin.vac(RUNS, draws=20)
    given = nbkin.vac(RUNS, lag=chosen.lag, draws=20)
    np.testing.assert_array_equal(chosen.eigenvalues(3).samples, given.eigenvalues(3).samples)
