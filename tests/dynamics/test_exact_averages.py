"""The solver's averages, against the closed forms of a harmonic well."""

import functools

import numpy as np
import pytest

import nbkin
from nbkin.dynamics.reference import _refinement

TIMES = np.array([0, 0.01, 0.3, 2])


@pytest.mark.parametrize("formula", ["x**2 / 2", "x**2 / 2 + y**2"])
def test_a_harmonic_well(formula, monkeypatch):
    # A step goes on to the finest grid, which would take half a minute. Coarser ones must do.
    monkeypatch.setitem(_refinement._MOST_NODES, 2, 60_000)
    monkeypatch.setattr(_refinement, "_ladder", functools.cache(_refinement.Ladder))
    exact, kept = nbkin.exact(formula, D=2), np.exp(-2 * TIMES)
    close = {"abs": 2e-3}
    assert exact.expectation("x**2") == pytest.approx(1, **close)
    assert exact.expectation("x > 0.33") == pytest.approx(0.3707, **close)
    assert exact.correlation("x + 3", TIMES) == pytest.approx(9 + kept, **close)
    # Sheppard's formula for the signs of two correlated normal numbers.
    signs = np.arcsin(kept) / (2 * np.pi)
    assert exact.correlation("x > 0", TIMES, centered=True) == pytest.approx(signs, **close)
    assert exact.relaxation("x", "x > 0", TIMES) == pytest.approx(
        np.sqrt(2 / np.pi) * kept, **close
    )


def test_bad_input():
    exact = nbkin.exact("x**2 / 2")
    with pytest.raises(nbkin.InputError, match="below zero"):
        exact.correlation("x", [-1])
    with pytest.raises(nbkin.InputError, match="not finite"):
        exact.expectation("log(x)")
