import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, special, stats

import nbkin
from nbkin import InputError, mutant
from nbkin.methods.mutant._scores import dirichlet_gain
from tests.known_chains import walk

WILD = np.array([[400.0, 80, 20], [60, 300, 40], [10, 90, 200]])
SEEN = np.array([[17.0, 2, 1], [14, 6, 5], [0, 0, 0]])


def log_dirichlet(p, alpha):
    normaliser = special.gammaln(alpha.sum(-1)) - special.gammaln(alpha).sum(-1)
    return normaliser + ((alpha - 1) * np.log(p)).sum(-1)


def dirichlet(alpha, rng):
    gammas = rng.standard_gamma(alpha)
    return gammas / gammas.sum(-1, keepdims=True)


def markov_chain_monte_carlo(prior, shared, chains=1000, steps=800):
    """The last state of independent chains on (q, p), which never use the evidence formula."""
    rng = np.random.default_rng(0)

    def log_density(logit, p):
        rows = log_dirichlet(p, special.expit(logit) * WILD + 0.5)[..., None]
        beta = prior[0] * special.log_expit(logit) + prior[1] * special.log_expit(-logit)
        return beta + (rows.sum(axis=1, keepdims=True) if shared else rows)

    logit = np.zeros((chains, 1 if shared else 3, 1))
    for step in range(steps):
        p = dirichlet(special.expit(logit) * WILD + 0.5 + SEEN, rng)
        proposal = logit + rng.normal(0, 8 if step % 2 else 1.5, logit.shape)
        gain = log_density(proposal, p) - log_density(logit, p)
        logit = np.where(np.log(rng.random(logit.shape)) < gain, proposal, logit)
    q = special.expit(logit)
    return q[..., 0], dirichlet(q * WILD + 0.5 + SEEN, rng)


def agrees(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    return np.all(np.abs(samples.mean(axis=0) - expected) < 4 * error)


def slowest(matrices):
    return np.sort(np.linalg.eigvals(matrices).real, axis=-1)[..., -2]


def wild_run(steps, seed):
    return walk(WILD / WILD.sum(axis=1)[:, None], steps + 1, seed)[0]


@pytest.mark.parametrize(
    ("prior", "shared"), [((0.2, 0.2), False), ((2, 1), False), ((0.5, 0.5), True)]
)
def test_quadrature_matches_markov_chain_monte_carlo(prior, shared):
    q, p = markov_chain_monte_carlo(prior, shared)
    result = mutant(WILD, SEEN, prior=prior, shared=shared, support="all", level=0.8, draws=4000)
    assert agrees(q, result.transfer.value)
    assert agrees(q < result.transfer.low, 0.1)
    assert agrees(p, result.transition_matrix.value)
    assert agrees(p < result.transition_matrix.high, 0.9)
    upper = np.quantile(result.timescales().samples, 0.9)
    assert agrees(-1 / np.log(slowest(p).clip(1e-9)) < upper, 0.9)


@pytest.mark.parametrize("prior", [(0.2, 0.2), (1, 1), (3000, 1000)])
def test_without_data_q_keeps_its_prior(prior):
    result = mutant(WILD, prior=prior, level=0.5)
    assert result.transfer.value == pytest.approx(stats.beta(*prior).mean(), abs=1e-4)
    assert result.transfer.low == pytest.approx(stats.beta(*prior).ppf(0.25), rel=0.01)
    assert "Not sampled in the mutant: every state" in result.notes[0]
    assert not len(result.affected)


def test_a_tiny_q_and_its_bayes_factor_match_adaptive_quadrature():
    wild, seen = WILD * 1000, SEEN * 20
    result = mutant(wild, seen, prior=(1, 1), support="all")

    def evidence(q):
        return stats.dirichlet_multinomial.logpmf(seen[1], q * wild[1] + 0.5, seen[1].sum())

    def moment(power):
        return integrate.quad(
            lambda t: np.exp(evidence(np.exp(t)) + (power + 1) * t), -25, 0, epsabs=0
        )[0]

    assert result.transfer.value[1] == pytest.approx(moment(1) / moment(0), rel=1e-4)
    assert result.transfer.value[1] < 1e-3
    assert result.evidence[1] * np.log(10) == pytest.approx(np.log(moment(0)) - evidence(1))


@pytest.mark.parametrize("q", [0, 0.3, 1])
def test_a_fixed_q_is_one_dirichlet(q):
    alpha = q * WILD + 0.5 + SEEN
    result = mutant(WILD, SEEN, prior=q, lag=10, dt=0.5)
    mean = alpha / alpha.sum(axis=1)[:, None]
    np.testing.assert_allclose(result.transition_matrix, mean)
    np.testing.assert_allclose(result.populations.value @ mean, result.populations.value)
    np.testing.assert_allclose(result.scores("information"), dirichlet_gain(alpha))
    if q:
        assert float(result.timescales()) == pytest.approx(-5 / np.log(slowest(mean)))


def test_the_gain_formula_matches_monte_carlo():
    rng, alpha = np.random.default_rng(1), np.array([3.5, 0.5, 8, 1.5])
    p = rng.dirichlet(alpha, 200_000)
    updated = alpha + rng.multinomial(1, alpha / alpha.sum(), len(p))
    assert agrees(log_dirichlet(p, alpha) - log_dirichlet(p, updated), dirichlet_gain(alpha))


def test_the_joint_gain_is_the_mutual_information():
    result = mutant(WILD, SEEN, support="all", draws=50_000)
    matrix = result.transition_matrix
    assert agrees(special.rel_entr(matrix.samples, matrix.value).sum(axis=2), result.scores())


def test_the_eigenvalue_score_is_the_variance_that_one_transition_removes():
    result = mutant(WILD * 10, SEEN * 10 + 30, drift=0)
    mean, expected = result.transition_matrix.value, []
    for row in range(3):
        outcomes = [
            slowest(
                mutant(
                    WILD * 10, SEEN * 10 + 30 + np.outer(np.eye(3)[row], one), drift=0
                ).transition_matrix.value
            )
            for one in np.eye(3)
        ]
        expected.append(mean[row] @ (np.array(outcomes) - slowest(mean)) ** 2)
    np.testing.assert_allclose(result.scores("eigenvalue"), expected, rtol=0.03)


def test_intervals_cover_mutants_drawn_from_the_prior():
    rng, hits = np.random.default_rng(2), []
    for seed in range(150):
        truth = dirichlet(rng.beta(0.2, 0.2, (3, 1)) * WILD + 0.5, rng)
        result = mutant(
            WILD, rng.multinomial(60, truth), support="all", draws=60, level=0.8, seed=seed
        )
        stationary = np.linalg.matrix_power(truth, 4096)[0]
        hits.append(
            [result.populations.covers(stationary)[0], result.transition_matrix.covers(truth)[1, 2]]
        )
    assert agrees(np.array(hits), 0.8)


def test_changes_from_the_wild_type():
    changed = WILD * [[1, 1, 1], [1, 1, 1], [0.1, 0.1, 1]]
    result = mutant(WILD * 10, np.rint(changed * 10))
    own, wild = (m / m.sum(axis=1)[:, None] for m in (changed, WILD))
    shares = [np.linalg.matrix_power(m, 4096)[0] for m in (own, wild)]
    assert result.affected.tolist() == [2]
    assert result.population_change.covers(shares[0] - shares[1]).all()
    assert result.population_change.low[2] > 0
    assert result.timescale_ratio().covers(np.log(slowest(wild)) / np.log(slowest(own))).all()
    assert result.timescale_ratio().low[0] > 1


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    size=st.integers(2, 6),
    seed=st.integers(0, 999),
    shared=st.booleans(),
    support=st.sampled_from(["shaped", "seen", "all"]),
)
def test_any_counts_give_probabilities_whatever_the_order_of_states(size, seed, shared, support):
    rng = np.random.default_rng(seed)
    wild, seen = rng.poisson(10 ** rng.uniform(-1.5, [[[5]], [[2]]], (2, size, size))) + np.eye(
        size
    )
    order = np.ix_(*[rng.permutation(size)] * 2)
    result, shuffled = (
        mutant(wild[i], seen[i], shared=shared, support=support, draws=5) for i in (..., order)
    )
    np.testing.assert_allclose(result.transition_matrix.samples.sum(axis=2), 1)
    np.testing.assert_allclose(result.transition_matrix.value[order], shuffled.transition_matrix)
    assert np.nansum(result.populations.value) == pytest.approx(1)
    np.testing.assert_allclose(result.transfer.high[order[0].ravel()], shuffled.transfer.high)
    # Quadrature gives the interval of q, and the draws must fall in it as often as it says.
    half = mutant(wild, seen, shared=shared, support=support, level=0.5, draws=400).transfer
    for end, share in ((half.low, 0.25), (half.high, 0.75)):
        # An end may be moved to the mean, and a draw to the nearest node, 0.1 away in logit q.
        gaps = special.logit(half.samples) - special.logit(end)
        error, unmoved = 4 * np.sqrt(0.25 * 0.75 / 400), end != half.value
        assert np.all(np.mean(gaps < -0.1, axis=0)[unmoved] < share + error)
        assert np.all(np.mean(gaps < 0.1, axis=0)[unmoved] > share - error)
    for policy in ("joint", "information", "eigenvalue", "even"):
        assert np.all(result.scores(policy) >= 0)


def test_every_form_of_wild_type_gives_the_same_counts():
    labels = wild_run(3000, 0)
    table = nbkin.count_matrix(labels)
    expected = mutant(labels, SEEN).transition_matrix
    forms = [table, table.to_numpy(), table.to_numpy().tolist(), sparse.csr_array(table), [labels]]
    for wild in (*forms, nbkin.msm(labels, lag=1, errors="none"), nbkin.msm(count_matrix=table)):
        np.testing.assert_allclose(mutant(wild, SEEN).transition_matrix, expected)


def test_overlapping_windows_share_a_count_and_single_windows_keep_theirs():
    labels = wild_run(3000, 1)
    short = [np.array([0] * 10 + [2]), np.array([1] * 21), np.array([2] * 5)]
    result = mutant(nbkin.msm(labels, lag=10, errors="none"), short)
    np.testing.assert_allclose(result.wild_counts, nbkin.count_matrix(labels, 10) * 300 / 2991)
    np.testing.assert_allclose(result.counts, [[0, 0, 1], [0, 2, 0], [0, 0, 0]])
    assert "Skipped 1 of 3" in result.notes[0]


@pytest.mark.parametrize("names", [[7, 10**9, 3, 5], ["open", "shut", "bent", "unfolded"]])
def test_unsampled_and_new_states_are_reported_under_their_labels(names):
    names = np.array(names)
    result = mutant(names[wild_run(2000, 2)], names[[0, 0, 3, 3, 0, 1, 0]])
    table = result.to_frame()
    assert result.labels[-1] == names[3]
    assert table["sampled"][names].tolist() == [True, True, False, True]
    assert np.all(table["population"] > 0)
    assert f"Not sampled in the mutant: {names[2]}." in result.notes[0]
    assert f"New in the mutant: {names[3]}." in result.notes[1]


def test_the_prior_does_not_join_states_that_no_data_join():
    result = mutant([np.array([0, 1, 0, 0, 1, 1]), np.array([2, 3, 2, 3])], [0, 1, -1, 1, 0])
    assert np.isnan(result.populations.value).tolist() == [False, False, True, True]
    assert np.isnan(result.timescales(2).value[1])
    assert any("no link" in note for note in result.notes)
    assert result.counts.sum() == 2


def test_a_negative_eigenvalue_has_no_timescale():
    result = mutant([[10, 90], [90, 10]], [[10, 90], [90, 10]])
    assert np.isnan(float(result.timescales()))
    assert any("is -0.79" in note for note in result.notes)


def test_half_counts_across_a_barrier_are_noted_and_can_be_left_out():
    wild = 100 * np.eye(6) + 3 * (np.eye(6, k=1) + np.eye(6, k=-1))
    assert any("support='shaped'" in note for note in mutant(wild, support="all").notes)
    assert mutant(wild).transition_matrix.value[0, 5] > 0
    assert mutant(wild, support="seen").transition_matrix.high[0, 5] == 0


def test_the_half_counts_do_not_cost_the_interval_its_coverage():
    links = np.kron(np.eye(3), np.ones((3, 3))) + 3 * np.eye(9)
    links += 0.2 * (np.eye(9, k=1) + np.eye(9, k=-1))
    truth, rng = links / links.sum(axis=1)[:, None], np.random.default_rng(4)
    results = [
        mutant(*rng.multinomial(1000, truth, (2, 9)), support="all", draws=60) for _ in range(40)
    ]
    exact = -1 / np.log(slowest(truth))
    assert np.mean([result.timescales().samples.max() > exact for result in results]) < 0.5
    assert np.mean([result.timescales().covers(exact) for result in results]) >= 0.85


def test_with_seen_transitions_the_prior_keeps_the_wild_types_timescale():
    rates = np.exp(-np.abs(np.subtract.outer(np.arange(40), np.arange(40))) / 1.5)
    wild = np.rint(2000 * rates) / 20
    result = mutant(wild, draws=5)
    plain = -1 / np.log(slowest(wild / wild.sum(axis=1)[:, None]))
    assert result.settings["support"] == "seen"
    assert float(result.timescales()) == pytest.approx(plain, rel=0.01)


def test_without_drift_a_slight_change_in_every_row_widens_the_interval():
    same_basin = np.kron(np.eye(2), np.ones((15, 15)))
    base, truth = (np.where(same_basin, 1 - p, p) / 15 for p in (0.03, 0.06))
    rng = np.random.default_rng(5)
    result = mutant(rng.multinomial(2000, base), rng.multinomial(100, truth), drift=0, level=0.99)
    exact = -1 / np.log(0.88)
    assert result.timescales().samples.min() > exact
    assert result.timescales().covers(exact).all()
    assert "pulls the slowest timescale" in result.notes[-1]


def test_features_are_assigned_by_name_and_across_the_seam_of_an_angle():
    rng = np.random.default_rng(3)
    angles = np.array([175.0, 60, -60])[wild_run(2000, 3)] + rng.normal(0, 1, 2001)
    wild = pd.DataFrame({"phi": angles, "d": rng.random(2001)})
    model = nbkin.msm(
        wild,
        states=[(175, 0), (60, 0), (-60, 0)],
        periodic={"phi": 360},
        lag=2,
        dt="1ps",
        errors="none",
    )
    data = pd.DataFrame({"other": 9.0, "d": 0.5, "phi": [-179.0, 179, 50]})
    result = mutant(model, data, dt="2ps")
    assert result.counts[0].tolist() == [1, 1, 0]
    assert result.timescales().unit == "ps"
    with pytest.raises(InputError, match="same features"):
        mutant(model, data[["other", "d"]])


def test_settings_repeat_how_the_data_were_read():
    table = pd.DataFrame({"time": np.arange(301), "state": wild_run(300, 5)})
    result = mutant(wild_run(2000, 4), table, columns="state", dt="2ps", lag="4ps", draws=20)
    again = mutant(wild_run(2000, 4), table, **result.settings)
    assert repr(again) == repr(result)
    assert again.timescales().unit == "ps"


def test_the_mutant_is_cleaned_as_the_wild_type_was():
    x = np.tile([-1.0, -1.1, 0.1, -1, 1, 1.1, -0.1, 1], 50)
    model = nbkin.msm(x, cores=["x < -0.5", "x > 0.5"], lag=1, errors="none")
    result = mutant(model, x)
    np.testing.assert_allclose(result.counts, result.wild_counts)


def test_next_starts_are_frames_of_their_states_and_spread_out():
    runs = {
        "wild": [wild_run(n, n) for n in (900, 1100)],
        "mutant": [np.array([0, 0, 1, 1, 0] * 4)],
    }
    result = mutant(runs["wild"], runs["mutant"])
    starts = result.next_starts(60)
    for start in starts:
        trajectory, frame = start
        assert runs[start.source][trajectory][frame] == start.state
        assert start.source == ("wild" if start.state == 2 else "mutant")
    assert starts[0].state == np.argmax(result.scores()) == 2
    assert {start.state for start in starts} == {0, 1, 2}
    assert len(set(result.next_starts(10, source="wild"))) == 10
    assert {start.state for start in result.next_starts(9, source="mutant")} <= {0, 1}
    even = [start.state for start in result.next_starts(41, "even")]
    assert np.bincount(even).tolist() == (20 - result.counts.sum(axis=1)).tolist()
    assert mutant(WILD, SEEN).next_starts()[0].state == 2


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([WILD / WILD.sum(axis=1)[:, None]], {}, "counts are needed"),
        ([-WILD], {}, "not negative"),
        ([0 * WILD], {}, "no transitions"),
        ([np.linspace(0, 1, 9)], {}, "run msm first"),
        ([WILD, np.linspace(0, 1, 9)], {}, "are features"),
        ([WILD, np.eye(4)], {}, "4 states"),
        ([WILD, ["a", "b"]], {}, "text and numbers"),
        ([WILD, [0, 1, 2]], {"lag": 3}, "largest usable lag is 2"),
        ([WILD], {"drift": -1}, "from 0 to 5"),
        ([WILD], {"drift": "much"}, "from 0 to 5"),
        ([WILD], {"prior": 2}, "fixed q"),
        ([WILD], {"prior": (0, 1)}, "above zero"),
        ([WILD], {"policy": "eigenvalues"}, "Did you mean 'eigenvalue'"),
        ([WILD], {"steps": 10}, "Give simulate"),
        ([WILD], {"columns": "x"}, "mutant's trajectories"),
        ([WILD], {"simulate": WILD}, "sums to 500"),
        ([WILD], {"simulate": np.eye(2)}, "no state 2"),
        ([WILD], {"simulate": "x**2"}, "bd_simulate"),
        ([WILD], {"simulate": 3}, "function of a state"),
        ([WILD], {"simulate": lambda state: None}, "returned None"),
        ([np.arange(3000)], {}, "up to 2,000"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(InputError, match=message):
        mutant(*arguments, **options)
