"""Gaussians whose distances follow the dynamics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import nbkin
from nbkin.bases._metric import diffusion_metric, relaxation_time
from nbkin.core._records import internals

TIMES = np.array([2000, 128, 32, 0.5])


@pytest.fixture(scope="module")
def mixed():
    """Four independent processes of unit variance, seen through a known mixing."""
    rng = np.random.default_rng(0)
    kept = np.exp(-1 / TIMES)
    sources = [lfilter([np.sqrt(1 - a * a)], [1, -a], rng.standard_normal(200_000)) for a in kept]
    mixing = rng.standard_normal((4, 4)) * [1e-3, 1, 1, 1e3]
    return internals(nbkin.load(np.transpose(sources) @ mixing)), mixing


def test_each_process_is_stretched_by_the_root_of_its_time_up_to_the_limit(mixed):
    data, mixing = mixed
    lengths = np.linalg.norm(mixing @ diffusion_metric(data, 128, seed=0), axis=1)
    # The slowest has 100 relaxation times in the data, which fix its spread to 7%.
    assert_allclose(lengths, [1, 1, 0.5, 0.12], rtol=0.2)


def test_the_relaxation_time_is_that_of_the_signal(mixed):
    data, mixing = mixed
    third = np.linalg.inv(mixing)[:, 2]
    found = relaxation_time(data, lambda frames: np.sign(frames @ third), seed=0)
    assert found == pytest.approx(TIMES[2], rel=0.1)


@pytest.mark.parametrize(
    "basis", ["gaussians(9, width=1, timescale=5)", "gaussians(grid(3), timescale=5)"]
)
def test_a_timescale_goes_with_a_number_of_centres_alone(basis):
    with pytest.raises(nbkin.InputError, match="not in the features' units"):
        nbkin.vac(np.random.default_rng(0).random((100, 2)), lag=1, basis=basis)
