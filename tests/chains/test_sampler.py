"""The posterior, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats

import nbkin
from nbkin.chains._sampler import mixing
from nbkin.core._records import internals
from tests.known_chains import TWO_WELLS, ladder, walk


def posterior(counts, draws=4000, **options):
    model = nbkin.msm(count_matrix=counts, draws=draws, **options)
    return model, internals(model).analysis.samples(
        lambda chain: chain.pattern.dense(chain.probabilities)
    )


def assert_beta(samples, a, b):
    """Kolmogorov's statistic, at the 0.1% level for the samples' effective size."""
    size = len(samples) * nbkin.statistical_inefficiency(stats.rankdata(samples) + 0.5)
    assert size > len(samples) / 10
    assert stats.kstest(samples, stats.beta(a, b).cdf).statistic < 1.95 / np.sqrt(size)


@pytest.mark.parametrize(
    ("counts", "reversible"),
    [
        ([[5, 2], [3, 10]], True),
        ([[0.8, 0.3], [0.2, 40]], True),
        ([[90, 60, 0, 0], [50, 20, 2, 0], [0, 1, 0, 70], [0, 0, 80, 300]], True),
        ([[5, 2, 0.5], [0, 10, 4], [3, 1, 7]], False),
    ],
)
def test_rows_are_dirichlet_where_balance_costs_nothing(counts, reversible):
    counts = np.array(counts, float)
    _, matrices = posterior(counts, reversible=reversible)
    assert not matrices[:, counts == 0].any()
    for i, j in np.argwhere(counts):
        assert_beta(matrices[:, i, j], counts[i, j], counts[i].sum() - counts[i, j])


def test_a_cycle_against_quadrature():
    counts = np.array([[0, 7, 1], [2, 0, 5], [6, 2, 0]], float)
    # The prior is flat in the logarithms of the fluxes; the third one fixes the scale.
    x01, x02 = np.exp(np.meshgrid(*[np.linspace(-9, 9, 500)] * 2))
    p01, p10, p20 = x01 / (x01 + x02), x01 / (x01 + 1), x02 / (x02 + 1)
    density = p01**7 * (1 - p01) * p10**2 * (1 - p10) ** 5 * p20**6 * (1 - p20) ** 2
    _, matrices = posterior(counts)
    for exact, samples in (
        (p01, matrices[:, 0, 1]),
        (p10**2, matrices[:, 1, 0] ** 2),
        (p20, matrices[:, 2, 0]),
    ):
        error = samples.std() / np.sqrt(len(samples) * nbkin.statistical_inefficiency(samples))
        assert abs(samples.mean() - np.average(exact, weights=density)) < 4 * error


def test_metastable_counts_mix_and_repeat(monkeypatch):
    matrix = np.linalg.matrix_power(ladder(4 * np.cos(np.linspace(0, 4 * np.pi, 30))), 3)
    counts = np.round(1e6 * nbkin.msm(transition_matrix=matrix).populations.value[:, None] * matrix)
    model, matrices = posterior(counts, 400)
    assert model.effective_sample_size > 100
    assert model.r_hat < 1.05
    flux = model.populations.samples[:, :, None] * matrices
    np.testing.assert_allclose(flux, flux.transpose(0, 2, 1), rtol=1e-12)
    monkeypatch.setattr(nbkin.config, "threads", 3)
    np.testing.assert_array_equal(posterior(counts, 400)[1], matrices)
    assert not np.array_equal(posterior(counts, 400, seed=1)[1], matrices)


def test_the_diagnosis_sees_chains_that_disagree():
    noise = np.random.default_rng(0).normal(size=(2000, 1))
    size, r_hat = mixing(noise)
    assert size > 1500
    assert r_hat < 1.01
    size, r_hat = mixing(noise + 2 * (np.arange(2000) < 500)[:, None])
    assert size < 100
    assert r_hat > 1.2


def test_count_modes_and_their_notes():
    labels = walk(TWO_WELLS, 20_000, 0)[0]
    default = nbkin.msm(labels, lag=10, errors="bayes")
    np.testing.assert_allclose(default.count_matrix, nbkin.count_matrix(labels, 10) / 10)
    assert not default.notes
    for mode in ("sliding", "effective"):
        assert (
            "may be too narrow"
            in nbkin.msm(labels, lag=10, errors="bayes", counts=mode, draws=200).notes[0]
        )


def test_counts_far_below_one_stay_finite():
    model = nbkin.msm([0] * 3000 + [1] + [0] * 3000, lag=1000, errors="bayes")
    assert np.isfinite(model.populations.samples).all()
