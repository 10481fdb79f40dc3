"""Slight changes in many rows. benchmarks/coverage_mutant.py has the full studies."""

import re

import numpy as np
import pytest
from scipy import special, stats

import nbkin
from nbkin import mutant

TWO_STATES = 1e7 * np.array([[0.995, 0.005], [0.005, 0.995]])


def three_basins(bridge):
    links = np.kron(np.eye(3), np.ones((3, 3))) + 3 * np.eye(9)
    links += bridge * np.kron(np.eye(3, k=1) + np.eye(3, k=-1), np.ones((3, 3)))
    return links / links.sum(axis=1, keepdims=True)


def ladder(bump):
    x = np.linspace(-1.3, 1.3, 9)
    energy = 2 * (x**2 - 1) ** 2 + bump * (np.abs(x) < 0.4)
    hops = 0.5 * (np.eye(9, k=1) + np.eye(9, k=-1)) * special.expit(energy[:, None] - energy)
    return hops + np.diag(1 - hops.sum(axis=1))


def timescale(matrix):
    return -1 / np.log(np.sort(np.linalg.eigvals(matrix).real)[-2])


@pytest.mark.parametrize("wild", [TWO_STATES, 1e7 * three_basins(0.01), 1e7 * ladder(0)])
def test_without_data_the_slowest_rate_is_as_uncertain_as_the_note_says(wild):
    result = mutant(wild, prior=1, support="seen", drift=0.2, draws=500)
    time = result.timescales()[0]
    assert time.value == pytest.approx(timescale(wild / 1e7), rel=1e-3)
    factor = float(re.search(r"factor of about ([\d.]+),", result.notes[-1])[1])
    # 500 draws leave 3%, and the note has two digits.
    assert np.log(time.samples).std() == pytest.approx(np.log(factor) / 2, rel=0.15)
    assert factor >= round(np.exp(2 * 0.2), 1)


def test_two_states_match_integration_over_barrier_and_balance():
    seen = np.array([[3960, 40], [18, 2982]])
    barrier, balance = np.meshgrid(*[np.linspace(-3, 3, 301)] * 2)
    forth, back = (special.expit(special.logit(0.005) + barrier + s * balance / 2) for s in (1, -1))
    weights = stats.norm.pdf(barrier, 0, 0.3) * stats.norm.pdf(balance, 0, 0.3)
    weights *= stats.binom.pmf(40, 4000, forth) * stats.binom.pmf(18, 3000, back)
    result = mutant(TWO_STATES, seen, prior=1, support="seen", drift=0.3, draws=1000)
    for estimate, values in (
        (result.timescales()[0], -1 / np.log1p(-forth - back)),
        (result.populations[0], back / (forth + back)),
    ):
        mean = np.average(np.log(values), weights=weights)
        spread = np.sqrt(np.average((np.log(values) - mean) ** 2, weights=weights))
        assert np.log(estimate.value) == pytest.approx(mean, abs=spread / 4)
        assert np.log(estimate.samples).std() == pytest.approx(spread, rel=0.1)


@pytest.mark.parametrize(
    ("base", "truth"),
    [
        (three_basins(0.05), three_basins(0.05)),
        (three_basins(0.05), three_basins(0.075)),
        (ladder(0), ladder(0.7)),
    ],
    ids=["no mutation", "every crossing", "barrier states"],
)
def test_the_defaults_are_unbiased_and_cover(base, truth):
    rng, exact = np.random.default_rng(0), timescale(truth)
    times = [
        mutant(rng.multinomial(1000, base), rng.multinomial(400, truth), draws=60).timescales()[0]
        for _ in range(40)
    ]
    # Three standard errors below 95%.
    assert np.mean([time.covers(exact) for time in times]) >= 0.85
    assert np.median([time.value for time in times]) == pytest.approx(exact, rel=0.1)
    assert np.median([time.high / time.low for time in times]) < 3


def test_a_change_beyond_the_drift_is_noted_and_a_larger_drift_follows_it():
    wild, seen = 5000 * three_basins(0.005), np.rint(60 * three_basins(0.1))
    narrow, wide = (mutant(wild, seen, prior=1, support="seen", drift=d) for d in (0.7, 3))
    assert "changed by more than the factor of" in narrow.notes[-1]
    exact = timescale(seen / seen.sum(axis=1)[:, None])
    assert abs(float(wide.timescales()) - exact) < abs(float(narrow.timescales()) - exact) / 2
    assert not any("changed by more" in note for note in wide.notes)


def test_drift_changes_neither_q_nor_where_to_sample():
    wild, truth = 555 * three_basins(0.05), three_basins(0.1)
    free, rigid = (mutant(wild, simulate=truth, steps=40, drift=d, draws=9) for d in (None, 0))
    np.testing.assert_array_equal(free.counts, rigid.counts)
    np.testing.assert_array_equal(free.transfer.samples, rigid.transfer.samples)
    np.testing.assert_array_equal(free.evidence, rigid.evidence)


def test_mcgibbons_prior_and_a_fixed_q_have_no_drift():
    chosen = [
        [mutant(TWO_STATES, **options).settings[name] for name in ("support", "drift")]
        for options in ({}, {"support": "seen"}, {"support": "all"}, {"prior": 1})
    ]
    assert chosen == [["shaped", 0.7], ["seen", 0.7], ["all", 0], ["all", 0]]


def test_a_result_from_before_drift_keeps_its_model(request):
    old = nbkin.load(request.config.rootpath / "tests/saved/format_1/mutant.nbkin")
    assert (old.settings["support"], old.settings["drift"]) == ("seen", 0)
