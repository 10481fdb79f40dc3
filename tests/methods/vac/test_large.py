"""The shortcuts of a model's reduction on very many features, at a size where none is needed."""

import numpy as np
import pytest

import nbkin
from nbkin.core._records import internals
from nbkin.core._resampling import ErrorOptions
from nbkin.io._input import read_data
from nbkin.methods.vac import _large, _wide

FRAMES, FEATURES = 12_000, 60


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(_large, "FEWEST_FUNCTIONS", FEATURES)
    monkeypatch.setattr(_large, "LEAST_WORK", 0)
    monkeypatch.setattr(_wide, "WIDE", FEATURES)


@pytest.fixture
def frames():
    """Two states with a timescale of 50 frames, in noise, and far from the origin."""
    rng = np.random.default_rng(0)
    state = np.cumsum(rng.random(FRAMES) < 0.01) % 2
    noise = rng.normal(size=(FRAMES, FEATURES))
    return (1000 + noise + np.outer(state, rng.normal(0, 0.5, FEATURES))).astype(np.float32)


def test_the_model_agrees_with_that_of_the_plain_reduction(frames, monkeypatch):
    model = nbkin.msm(frames, states=10, components=2)
    monkeypatch.setattr(_large, "LEAST_WORK", np.inf)
    plain = nbkin.msm(frames, states=10, components=2)
    assert "for speed" in str(model)
    assert "for speed" not in str(plain)
    found, expected = model.timescales(1)[0], plain.timescales(1)[0]
    # A quarter of the interval is one standard error.
    assert abs(found.value - expected.value) < (expected.high - expected.low) / 4


@pytest.mark.parametrize("kind", ["plain", "huge", "tiny", "nearly dependent"])
def test_the_fit_is_that_of_vac_at_the_same_lag(frames, kind):
    if kind == "nearly dependent":
        frames[:, 1] = frames[:, 0] + 1e-3 * (frames[:, 1] - 1000)
    frames *= {"huge": 1e25, "tiny": 1e-25}.get(kind, 1)
    found, how, _ = _large.large_vac(read_data(frames), None, 0, None)
    assert ("single" in how) == (kind != "nearly dependent")
    expected = nbkin.vac(frames, lag=found.lag, errors="none")
    # Single precision has seven digits.
    np.testing.assert_allclose(
        internals(found).eigenvalues, internals(expected).eigenvalues, atol=1e-5
    )


def test_functions_that_are_dependent_in_the_long_runs_alone_make_no_slow_process(frames):
    long = frames.astype(float)
    long[:, :10] = long[:, 10:20] + long[:, 20:30] - 1000
    runs = [long, *frames[:300, None]]
    found, how, _ = _large.large_vac(read_data(runs), None, 0, None)
    expected = nbkin.vac(runs, lag=found.lag, errors="none")
    assert "single" not in how
    np.testing.assert_allclose(
        internals(found).eigenvalues, internals(expected).eigenvalues, atol=1e-9
    )


@pytest.mark.parametrize("components", [3, 20])
def test_the_kept_components_are_those_of_the_transform(frames, components):
    data = read_data([frames[:5000], frames[5000:]])
    reduction = _large.large_vac(data, ErrorOptions.checked("bootstrap", 0.95, 20, 0), 0, None)
    found, expected = reduction.transformed(data, components), reduction.vac.transform(k=components)
    assert reduction.leading is not None
    assert found.names == expected.names
    for run, expected_run in zip(found, expected, strict=True):
        np.testing.assert_allclose(run, expected_run, atol=1e-12)


def test_a_frame_that_is_not_finite_is_named(frames, monkeypatch):
    monkeypatch.setattr(_large, "excerpt", lambda data, _: data.cut(0, FRAMES // 2))
    data = read_data(frames.copy())
    frames[11_111, 3] = np.nan
    with pytest.raises(nbkin.InputError, match="frame 11111"):
        _large.large_vac(data.replace(parts=(frames,)), None, 0, None)
