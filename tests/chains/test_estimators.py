"""The point estimates, against plain algorithms and published figures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import nbkin
from nbkin.chains import _reversible
from tests.known_chains import CYCLE, TWO_WELLS, ladder, spread, stationary, walk, within


def fixed_point(counts, sweeps):
    flux = counts + counts.T
    for _ in range(sweeps):
        ratio = counts.sum(axis=1) / flux.sum(axis=1)
        flux = (counts + counts.T) / (ratio[:, None] + ratio)
    return flux / flux.sum(axis=1, keepdims=True)


def assert_most_likely(counts, model):
    """The condition that defines the reversible estimate, which has a single solution."""
    ratio = counts.sum(axis=1) / model.populations.value
    flux = model.populations.value[:, None] * model.transition_matrix
    np.testing.assert_allclose(flux, (counts + counts.T) / (ratio[:, None] + ratio), rtol=1e-8)
    assert not model.notes


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(2, 30), st.integers(0, 10**6))
def test_the_reversible_estimate_on_wild_counts(size, seed):
    generator = np.random.default_rng(seed)
    counts = np.ceil(10 ** generator.uniform(0, 5, (size, size))) * (
        generator.random((size, size)) < 0.2
    )
    counts += np.roll(np.eye(size), 1, axis=1) + 1e6 * np.eye(size)
    assert_most_likely(counts, nbkin.msm(count_matrix=counts, errors="none"))


def test_the_reversible_estimate_equals_the_fixed_point():
    counts = np.array([[50.0, 9, 1], [2, 30, 8], [6, 0, 20]])
    model = nbkin.msm(count_matrix=counts, errors="none")
    np.testing.assert_allclose(model.transition_matrix, fixed_point(counts, 3000), atol=1e-12)


def test_stiff_counts_converge_or_say_so(monkeypatch):
    counts = np.array([[1e6, 1, 0], [5, 10, 1], [0, 50, 1e3]])
    model = nbkin.msm(count_matrix=counts, errors="none")
    assert_most_likely(counts, model)
    # Any chain without cycles is reversible already.
    np.testing.assert_allclose(model.transition_matrix, counts / counts.sum(axis=1, keepdims=True))
    monkeypatch.setattr(_reversible, "MOST_STEPS", 1)
    assert "did not converge" in nbkin.msm(count_matrix=counts, errors="none").notes[0]


@pytest.mark.parametrize("reversible", [True, False])
@pytest.mark.parametrize("power", [1, 30])
def test_sparse_algebra_on_many_states(reversible, power):
    matrix = np.linalg.matrix_power(ladder(2 * np.cos(np.linspace(0, 4 * np.pi, 450))), power)
    model = nbkin.msm(count_matrix=sparse.csr_array(matrix), reversible=reversible, errors="none")
    values = np.sort(np.linalg.eigvals(matrix).real)[::-1]
    np.testing.assert_allclose(model.timescales(3), -1 / np.log(values[1:4]), rtol=1e-6)
    np.testing.assert_allclose(model.populations, stationary(matrix), rtol=1e-5)
    times = np.linalg.solve(np.eye(449) - matrix[:-1, :-1], np.ones(449))
    assert model.mfpt([0], [449]).value == pytest.approx(times[0])


@pytest.mark.parametrize("matrix", [TWO_WELLS, CYCLE])
def test_a_given_transition_matrix(matrix):
    model = nbkin.msm(transition_matrix=matrix, lag=10, dt=0.5)
    weights, last = stationary(matrix), len(matrix) - 1
    reverse = matrix.T * weights / weights[:, None]
    inner = np.eye(last - 1) - matrix[1:-1, 1:-1], np.eye(last - 1) - reverse[1:-1, 1:-1]
    forward = np.r_[0, np.linalg.solve(inner[0], matrix[1:-1, -1]), 1]
    backward = np.r_[1, np.linalg.solve(inner[1], reverse[1:-1, 0]), 0]
    flux = weights[0] * matrix[0] @ forward / 5
    np.testing.assert_allclose(model.transition_matrix, matrix, atol=1e-14)
    np.testing.assert_allclose(model.committor([0], [last]), forward)
    np.testing.assert_allclose(model.backward_committor([0], [last]), backward)
    assert model.flux([0], [last]).value == pytest.approx(flux)
    assert model.rate([0], [last]).value == pytest.approx(flux / (weights @ backward))
    # From a single state, the rate is the inverse of the first-passage time: the units agree.
    assert model.rate([0], [last]) * model.mfpt([0], [last]) == pytest.approx(1)
    assert model.timescales(1)[0].value == pytest.approx(
        -5 / np.log(np.sort(np.abs(linalg.eigvals(matrix)))[-2])
    )
    assert np.isnan(model.populations.low).all()


def test_eigenvectors():
    model = nbkin.msm(walk(TWO_WELLS, 20_000, 0)[0], lag=2)
    vectors, values = model.eigenvectors(3), model.eigenvalues(3)
    np.testing.assert_allclose(
        model.transition_matrix @ vectors.value, vectors.value * values.value, atol=1e-12
    )
    np.testing.assert_allclose(model.populations.value @ vectors.value**2, 1)
    assert np.all(vectors.high[:, 0] - vectors.low[:, 0] < 0.7)
    error = spread(
        lambda labels: nbkin.msm(labels, lag=2, errors="none").eigenvalues(3).value,
        TWO_WELLS,
        20_000,
    )
    assert within(values, np.sort(np.linalg.eigvals(TWO_WELLS))[-2:-5:-1] ** 2, error)


@pytest.mark.parametrize(("matrix", "reversible"), [(TWO_WELLS, True), (CYCLE, False)])
@pytest.mark.parametrize("lag", [1, 8, 40])
def test_stopped_windows_do_not_depend_on_the_lag(matrix, reversible, lag):
    truth = nbkin.msm(transition_matrix=matrix)
    model = nbkin.msm(list(walk(matrix, 30_000, 1, runs=3)), lag=lag, reversible=reversible)
    ends = [0], [len(matrix) - 1]
    names = "mfpt", "flux", "rate", "committor", "backward_committor"

    def measure(labels):
        replicate = nbkin.msm(labels, lag=lag, reversible=reversible, errors="none")
        # At a lag of one frame, stopping changes nothing but the cost.
        values = (getattr(replicate, name)(*ends, stopped=lag > 1).value for name in names)
        return [np.broadcast_to(value, len(matrix)) for value in values]

    for name, error in zip(names, spread(measure, matrix, 90_000), strict=True):
        estimate = getattr(model, name)(*ends, stopped=True)
        assert within(estimate, getattr(truth, name)(*ends), error), name
    if lag == 40:
        assert model.mfpt(*ends).low > truth.mfpt(*ends)


def test_pyemmas_double_well(shared_data):
    labels = np.load(shared_data / "double_well/double_well_discrete.npz")["dtraj"]
    model = nbkin.msm(labels, lag=10)
    assert len(model.labels) == 66
    np.testing.assert_allclose(model.timescales(3), [310.872, 8.5093, 5.0908], rtol=2e-5)
    assert model.mfpt([34], [66]).value == pytest.approx(872.69, abs=0.005)
    other = nbkin.msm(labels, lag=10, reversible=False, errors="none")
    np.testing.assert_allclose(other.timescales(3), [310.494, 8.4830, 5.0265], rtol=2e-5)


def test_the_pentapeptide(shared_data):
    angles = np.load(shared_data / "pentapeptide/torsions.npz")["angles"][..., :8].astype(float)
    features = np.concatenate([np.cos(angles), np.sin(angles)], axis=2)
    now, later = features[:, :-5].reshape(-1, 16), features[:, 5:].reshape(-1, 16)
    mean = (now.mean(axis=0) + later.mean(axis=0)) / 2
    now, later = now - mean, later - mean
    values, vectors = linalg.eigh(now.T @ later + later.T @ now, now.T @ now + later.T @ later)
    components = (features - mean) @ (vectors * values)[:, -4:]
    model = nbkin.msm(components, lag="0.5 ns", dt="0.1 ns", states=75)
    np.testing.assert_allclose(model.timescales(4), [8.75, 6.03, 4.21, 2.47], rtol=0.01)
    assert model.timescales(4).unit == "ns"
    # The published populations have one or two digits.
    missed = np.abs(model.pcca(5).populations.value - [0.004, 0.014, 0.02, 0.02, 0.94])
    assert np.all(missed <= [0.0005, 0.0005, 0.005, 0.005, 0.005])
