"""DGA against linear algebra, on data that hold every path of a chain in its exact proportion."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nbkin

# Row i lists three equally likely successors of state i.
REVERSIBLE = [[0, 0, 1], [0, 1, 2], [1, 2, 3], [2, 3, 4], [3, 4, 5], [4, 5, 5]]
IRREVERSIBLE = [[0, 1, 2], [2, 2, 0], [3, 1, 5], [4, 4, 1], [5, 2, 4], [0, 3, 5]]
STATES = np.arange(6)


def all_paths(successors, steps=6, copies=(1, 3, 2, 1, 2, 1)):
    """Fragments whose starts are far from stationary."""
    choices = np.array(list(itertools.product(range(3), repeat=steps)))
    states = [np.repeat(np.repeat(np.arange(len(successors)), copies), len(choices))]
    for choice in np.tile(choices, (sum(copies), 1)).T:
        states.append(np.array(successors)[states[-1], choice])
    # In order, each path is nearly the one before it, which looks like an array with swapped axes.
    return np.random.default_rng(0).permutation(np.stack(states, axis=1))[:, :, None]


class Chain:
    def __init__(self, successors, A, B):
        size = len(successors)
        self.P = np.array([np.bincount(row, minlength=size) / 3 for row in successors])
        self.pi = np.linalg.solve((np.eye(size) - self.P + 1).T, np.ones(size))
        in_a, in_b = np.isin(range(size), A), np.isin(range(size), B)
        reverse = self.P.T * self.pi / self.pi[:, None]
        self.forward = self.solve(self.P, ~(in_a | in_b), in_b, 0)
        self.backward = self.solve(reverse, ~(in_a | in_b), in_a, 0)
        self.mfpt = self.solve(self.P, ~in_b, 0, 1)
        self.flows = (self.pi * self.backward)[:, None] * self.P * self.forward
        self.flux = self.flows[in_a].sum()
        self.rate = self.flux / (self.pi @ self.backward)
        self.passage = np.average(self.mfpt[in_a], weights=self.pi[in_a])

    @staticmethod
    def solve(P, domain, g, h):
        return np.linalg.solve(np.eye(len(P)) - domain[:, None] * P, np.where(domain, h, g) * 1.0)


def assert_matches(result, chain, dt=1.0):
    close = {"rtol": 1e-8, "atol": 1e-10}
    assert_allclose(result.committor(STATES), chain.forward, **close)
    assert_allclose(result.backward_committor(STATES), chain.backward, **close)
    assert_allclose(result.mfpt(STATES), chain.mfpt * dt, **close)
    assert_allclose([result.population([s]).value for s in STATES], chain.pi, **close)
    assert_allclose(result.flux, chain.flux / dt, **close)
    assert_allclose(result.rate, chain.rate / dt, **close)
    assert_allclose(result.first_passage, chain.passage * dt, **close)
    assert_allclose(result.free_energy().values, np.log(chain.pi.max() / chain.pi), **close)
    density = chain.pi * chain.forward * chain.backward
    assert_allclose(result.reactive_density().values, density, **close)
    moved = chain.flows * (STATES - STATES[:, None])
    current = (moved.sum(axis=0) + moved.sum(axis=1)) / 2 / dt
    assert_allclose(result.current().values.value[:, 0], current, **close)


@pytest.mark.parametrize("successors", [REVERSIBLE, IRREVERSIBLE])
@pytest.mark.parametrize(("lag", "memory"), [(1, 0), (2, 0), (3, 0), (6, 0), (4, 1), (6, 2)])
def test_every_quantity_matches_linear_algebra(successors, lag, memory):
    result = nbkin.dga(all_paths(successors), A=[0], B=[4], lag=lag, memory=memory, dt=0.5)
    assert_matches(result, Chain(successors, [0], [4]), dt=0.5)
    assert result.negative_weight == 0
    assert not result.notes
    assert (result.rate.unit, result.mfpt(1).unit) == ("per time unit", "time units")


@pytest.mark.parametrize(
    "basis", ["polynomials(5)", "gaussians([0, 1, 2, 3, 4, 5], width=0.4)", lambda x: x == STATES]
)
def test_any_complete_basis_gives_the_same(basis):
    result = nbkin.dga(all_paths(IRREVERSIBLE), A="x < 0.5", B="x > 4.5", lag=3, basis=basis)
    assert_matches(result, Chain(IRREVERSIBLE, [0], [5]))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.lists(st.lists(st.integers(0, 5), min_size=2, max_size=2), min_size=6, max_size=6),
    st.permutations(range(6)),
    st.integers(1, 3),
    st.integers(1, 3),
)
def test_random_chains_and_regions(jumps, order, size, lag):
    successors = [[(state + 1) % 6, *pair] for state, pair in enumerate(jumps)]
    A, B = order[:size], order[-size:]
    result = nbkin.dga(all_paths(successors, 3), A=A, B=B, lag=lag, errors="none")
    assert_matches(result, Chain(successors, A, B))


def test_the_change_of_measure_turns_the_starts_into_the_stationary_distribution():
    result = nbkin.dga(all_paths(IRREVERSIBLE), A=[0], B=[4], lag=6)
    starts = np.array([1, 3, 2, 1, 2, 1]) / 10
    assert_allclose(result.change_of_measure(STATES) * starts, Chain(IRREVERSIBLE, [0], [4]).pi)


@pytest.mark.parametrize(("lag", "memory"), [(1, 0), (5, 0), (6, 1)])
def test_feynman_kac_with_boundary_values_and_a_source(lag, memory):
    result = nbkin.feynman_kac(
        all_paths(IRREVERSIBLE),
        domain="0 < x < 4",
        g=lambda x: x[:, 0] ** 2 - 3,
        h="sin(x)",
        lag=lag,
        memory=memory,
        dt=0.1,
    )
    P = Chain(IRREVERSIBLE, [0], [4]).P
    exact = Chain.solve(P, (STATES > 0) & (STATES < 4), STATES**2 - 3, 0.1 * np.sin(STATES))
    assert_allclose(result(STATES), exact)


def test_stopping_keeps_the_committor_of_a_walk_at_long_lags():
    steps = np.random.default_rng(0).choice([-1, 1], 200_000)
    walk = np.abs((np.cumsum(steps) + 4) % 8 - 4)
    for lag in (1, 10, 200):
        committor = nbkin.dga(walk, A=[0], B=[4], lag=lag, level=0.999).committor(1)
        assert committor.covers(0.25)
        assert committor.high - committor.low < 0.03


def test_memory_removes_the_error_of_a_basis_that_lumps_states():
    data, chain = all_paths(REVERSIBLE, 8, (1,) * 6), Chain(REVERSIBLE, [0], [5])
    lumped = nbkin.indicators([0, 1.5, 3.5, 5])
    plain, corrected = (
        nbkin.dga(data, A=[0], B=[5], lag=8, basis=lumped, memory=memory) for memory in (0, 3)
    )
    projected = chain.forward[1:3].mean()
    errors = [abs(result.committor(1) - projected) for result in (plain, corrected)]
    assert errors[1] < errors[0] / 10
    assert abs(corrected.flux - chain.flux) < abs(plain.flux - chain.flux) / 10
