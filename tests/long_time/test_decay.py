"""The bins and covariances behind long-time timescales, against plain loops."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nbkin
from nbkin.core._records import internals
from nbkin.long_time import _bins
from nbkin.long_time._bins import SlowFunctions, bin_ladder, time_bins
from nbkin.long_time._decay import Blocks, decay_of


def sums(chunk, cuts):
    totals = np.add.reduceat(chunk.frames[: cuts[-1]], cuts[:-1])
    return np.column_stack([totals, np.diff(cuts)])


def random_runs(lengths):
    generator = np.random.default_rng(0)
    return [generator.standard_normal((length, 1)).cumsum(axis=0) for length in lengths]


def functions_of(runs, **reading):
    return SlowFunctions(internals(nbkin.load(runs)), sums, **reading)


@settings(deadline=None, derandomize=True, max_examples=40)
@given(
    lengths=st.lists(st.integers(2, 60), min_size=1, max_size=5),
    size=st.sampled_from([1, 2, 4, 16]),
    chunk=st.integers(1, 50),
    history=st.integers(0, 3),
)
def test_bins_are_means_within_runs_however_the_data_are_read(lengths, size, chunk, history):
    runs = random_runs(lengths)
    expected = [
        run[start : start + size].mean()
        for run in runs
        for start in range(history, len(run) - size + 1, size)
    ]
    functions = functions_of(runs, chunk_frames=chunk, history=history)
    bins = time_bins(functions, np.array([0, sum(lengths)]), size)
    np.testing.assert_allclose(bins.means[:, 0], expected)
    twice = time_bins(functions, np.array([0, sum(lengths)]), 2 * size)
    np.testing.assert_allclose(bins.doubled().means, twice.means)


def test_large_data_are_read_in_part_for_small_bins_alone(monkeypatch):
    monkeypatch.setattr(_bins, "MOST_BINS", 64)
    ladder = bin_ladder(functions_of(random_runs([1024])), np.arange(0, 1025, 256), 32)
    assert [len(bins.means) * bins.size for bins in ladder] == [64, 64, 256, 256, 1024, 1024]
    assert all(set(bins.blocks) == {0, 1, 2, 3} for bins in ladder)


def test_the_rate_and_its_shifts_match_a_plain_loop():
    runs, width = random_runs([200, 30, 150, 171]), 6
    windows = [
        (block, *(run[t + k * width : t + (k + 1) * width].mean() for k in (0, 2, 6)))
        for block, run in enumerate(runs)
        for t in range(0, len(run) // 2 * 2 - 7 * width + 1, 2)
    ]
    owners, first, near, far = np.transpose(windows)

    def rate(block_weights):
        weights = block_weights[owners.astype(int)]
        covariances = np.cov([first, near, far], aweights=weights)[0]
        return -np.log(covariances[2] / covariances[1]) / (4 * width)

    functions = functions_of(runs)
    edges = functions.data.offsets
    bins = time_bins(functions, edges, 2)
    decay = decay_of(bins, bins.means[:, 0], 3, Blocks(edges, False))
    assert decay.rate == pytest.approx(rate(np.ones(4)))
    slopes = [(rate(1 + step) - rate(1 - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(decay.rate_shifts, slopes, atol=1e-8)
