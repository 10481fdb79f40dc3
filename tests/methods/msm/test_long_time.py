"""Populations, rates and first-passage times of models that are corrected for memory."""

import numpy as np
import pytest
from scipy import stats

import nbkin
from benchmarks import systems_with_memory as systems
from tests.known_chains import (
    HIDDEN_LABELS,
    HIDDEN_WELLS,
    TWO_WELLS,
    end_to_end,
    ladder,
    slowest_timescale,
    stationary,
    walk,
    walks_from,
)

TIMESCALE = slowest_timescale(HIDDEN_WELLS)


def quantities(model):
    ends = [0], [2]
    return [model.population([2]), model.flux(*ends), model.rate(*ends), model.mfpt(*ends)]


def counted_rate(labels, source, target):
    """Arrivals in `target` with `source` visited last, over the time with `source` visited last."""
    last, arrivals, frames = None, 0, 0
    for label in labels.tolist():
        frames += last == source
        arrivals += last == source and label == target
        last = label if label in (source, target) else last
    return arrivals / frames


@pytest.fixture(scope="module")
def labels():
    return HIDDEN_LABELS[walk(HIDDEN_WELLS, 150_000, seed=1)[0]]


@pytest.fixture(scope="module")
def model(labels):
    return nbkin.msm(labels)


@pytest.mark.parametrize("layout", ["one long run", "short runs from one well"])
def test_intervals_cover_the_hidden_chain_and_match_the_spread(layout):
    truth = np.array([stationary(HIDDEN_WELLS)[-1], *end_to_end(HIDDEN_WELLS)])
    replicates, found = 24, []
    for seed in range(replicates):
        if layout == "one long run":
            states = walk(HIDDEN_WELLS, int(200 * TIMESCALE), seed)
        else:
            states = walks_from(HIDDEN_WELLS, 0, int(1.5 * TIMESCALE), 400, seed)
        model = nbkin.msm(list(HIDDEN_LABELS[states]), draws=60)
        assert model.long_time
        found.append([(e.value, e.low, e.high) for e in quantities(model)])
    value, low, high = np.log(np.transpose(found, (2, 0, 1)) / truth)
    assert ((low < 0) & (high > 0)).sum(axis=0).min() >= stats.binom.ppf(0.001, replicates, 0.94)
    spread = value.std(axis=0, ddof=1)
    assert np.all(np.abs(value.mean(axis=0)) < 4 * spread / np.sqrt(replicates))
    # The spread of this many values is known to 15%.
    np.testing.assert_allclose(np.log(np.median(high - low, axis=0) / 4 / spread), 0, atol=4 * 0.15)


def test_on_one_long_run_the_values_are_direct_counts(labels, model):
    # They differ by the ends of the run, which hold at most one of some 150 transitions.
    assert model.rate([0], [2]).value == pytest.approx(counted_rate(labels, 0, 2), rel=0.015)
    np.testing.assert_allclose(model.populations, np.bincount(labels) / len(labels), rtol=0.015)


def test_members_agree_with_one_another(model):
    assert model.populations.value.sum() == pytest.approx(1)
    assert model.population([0, 1]).value == pytest.approx(model.populations.value[:2].sum())
    forward, backward = model.rate([0], [2]).value, model.rate([2], [0]).value
    flux = model.flux([0], [2]).value
    assert flux == pytest.approx(model.flux([2], [0]).value, rel=0.015)
    assert flux / forward + flux / backward == pytest.approx(1, rel=0.015)
    sets = model.pcca(3)
    first, last = ([label in members for members in sets.sets].index(True) for label in (0, 2))
    assert sets.rate(first, last).value == pytest.approx(forward)
    assert sets.populations.value[last] == pytest.approx(model.population([2]).value)
    assert sets.pathways(first, last).shares.value.sum() == pytest.approx(1)


def test_the_rates_between_sets_are_counted_too(labels, model):
    sets = model.pcca(3)
    order = np.concatenate(sets.sets)
    counts = nbkin.count_matrix(labels).to_numpy()[np.ix_(order, order)]
    expected = (counts - np.diag(counts.diagonal())) / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(sets.rates, expected, rtol=0.015)


def test_the_chain_stays_the_plain_one(model):
    plain = model.with_lag(model.lag)
    assert not plain.long_time
    np.testing.assert_array_equal(plain.transition_matrix, model.transition_matrix)
    assert model.mfpt([0], [2], stopped=False).value == plain.mfpt([0], [2]).value
    again = plain.with_lag(7, long_time=True)
    assert again.timescales(1)[0].value == model.timescales(1)[0].value


def test_a_saved_model_counts_the_same(model, tmp_path):
    model.save(tmp_path / "model.nbkin")
    assert repr(quantities(nbkin.load(tmp_path / "model.nbkin"))) == repr(quantities(model))


def test_the_scan_and_the_widget_show_the_long_time_value(model, exercise_widget):
    scan, time = model.with_lag(5).lag_scan([1, 5, 20]), model.timescales(1)[0]
    assert repr(scan.long_time_timescales[0]) == repr(time)
    (mark,) = (line for line in scan.plot().lines if line.get_label() == "long time")
    assert mark.get_ydata()[0] == time.value
    widget = model.widget()
    assert widget.line.endswith("--long-time")
    assert not exercise_widget(widget).result.long_time


def test_a_matrix_has_no_long_time_values():
    with pytest.raises(nbkin.InputError, match="long_time applies to trajectories"):
        nbkin.msm(transition_matrix=TWO_WELLS, long_time=True)


def test_states_that_follow_a_fast_column_earn_a_note_and_the_metric_cures_them():
    generator = np.random.default_rng(0)
    slow = (walk(TWO_WELLS, 20_000, seed=1)[0] + generator.normal(0, 0.1, 20_000)) / 100
    data = np.c_[slow, generator.normal(0, 30, 20_000)]
    assert "metric='kinetic'" in nbkin.msm(data, lag=5).notes[0]
    cured = nbkin.msm(data, lag=5, metric="kinetic")
    # Four standard errors of counting some 150 transitions.
    assert cured.timescales(1)[0].value == pytest.approx(slowest_timescale(TWO_WELLS), rel=0.33)
    np.testing.assert_array_equal(cured.assign(data), cured.assign())
    with pytest.raises(nbkin.InputError, match="only where k-means"):
        nbkin.msm(data, states=nbkin.grid(4), metric="kinetic")


def test_giving_states_says_that_it_turns_off_the_reduction():
    data = np.random.default_rng(0).standard_normal((2000, 7))
    assert "Add components=" in nbkin.msm(data, states=5, lag=1).notes[0]
    for components in (0, 2):
        notes = nbkin.msm(data, states=5, lag=1, components=components).notes
        assert not any("components" in note for note in notes)


@pytest.fixture(scope="module")
def villin(shared_data):
    names = "contacts_micro.txt.gz", "contacts_macro12.txt.gz"
    return [nbkin.load(shared_data / "hp35" / name, dt="0.2 ns") for name in names]


def test_villin_gives_one_timescale_from_both_label_files(villin):
    micro, macro = (nbkin.msm(labels, draws=30) for labels in villin)
    assert micro.timescales(1)[0].value == pytest.approx(macro.timescales(1)[0].value, rel=0.15)
    assert macro.rate([12], [1]).covers(1 / 2543)


def test_the_projection_of_villin_matches_its_authors(villin):
    micro = nbkin.msm(villin[0], lag="10 ns", reversible=False, errors="none")
    projected = micro.project(labels=villin[1])
    # Their figures are rounded, and even their plain count, 805 ns, is 0.15% below the exact one.
    assert projected.timescales(3).value == pytest.approx([1159, 125, 79], rel=0.0015, abs=0.5)


def test_the_projection_follows_hummer_and_szabo():
    model = nbkin.msm(walk(TWO_WELLS, 5000, seed=1)[0], lag=1, draws=20)
    projected = model.project({"left": [0, 1], "top": [2], "right": [3, 4]})
    members, weights = np.eye(3)[[0, 0, 1, 2, 2]], model.populations.value
    fundamental = np.linalg.inv(np.eye(5) + weights - model.transition_matrix)
    shares = weights @ members
    inner = members.T @ np.diag(weights) @ fundamental @ members
    expected = np.eye(3) + shares - np.linalg.inv(inner) @ np.diag(shares)
    np.testing.assert_allclose(projected.transition_matrix, expected, atol=1e-12)
    assert repr(model.project(**projected.settings)) == repr(projected)
    singly = model.project([[label] for label in model.labels])
    np.testing.assert_allclose(singly.transition_matrix, model.transition_matrix, atol=1e-12)
    np.testing.assert_allclose(model.pcca(2).project().populations, model.pcca(2).populations)
    for sets, cause in (
        ([[0, 1], [3, 4]], "2 are in no set"),
        ([[0, 1, 2], [2, 3, 4]], "two sets"),
    ):
        with pytest.raises(nbkin.InputError, match=cause):
            model.project(sets)
    with pytest.raises(nbkin.InputError, match="do not share one"):
        model.project(labels=np.arange(5000) % 2)


def test_a_faint_process_that_the_reduction_drops_is_still_the_slowest():
    shape = (60_000, 7)
    data = systems.noise(1, shape, 10)
    data[:, 0] = systems.noise(2, shape[0], 200) + 3 * np.random.default_rng(3).standard_normal(
        shape[0]
    )
    model = nbkin.msm(data, draws=30)
    # Four standard errors, each about 1.5 × √(2 × timescale / frames) with this noise.
    assert model.timescales(1)[0].value == pytest.approx(200, rel=0.5)
    assert any("faint process" in note for note in model.notes)
    again = nbkin.msm(data, **model.settings)
    assert (repr(again.timescales()), again.notes) == (repr(model.timescales()), model.notes)


def test_unassigned_frames_on_the_barrier_do_not_hide_the_crossings():
    states = walk(HIDDEN_WELLS, 100_000, seed=2)[0]
    model = nbkin.msm(np.where(states == 3, -1, states), lag=20, long_time=True, draws=30)
    # Four standard errors of counting some 100 transitions.
    assert model.timescales(1)[0].value == pytest.approx(TIMESCALE, rel=0.4)
    assert model.rate([0], [6]).value == pytest.approx(counted_rate(states, 0, 6), rel=0.03)


@pytest.mark.parametrize("runs", [1, 3000])
def test_a_passage_of_many_steps_is_not_taken_for_an_exponential(runs):
    diffusion = ladder(np.zeros(12))
    frames = 150_000 // runs
    starts = np.arange(runs)[:, None] % 12
    states = (
        walk(diffusion, frames, 1) if runs == 1 else walks_from(diffusion, starts, frames, runs, 1)
    )
    time = nbkin.msm(list(states), lag=1, long_time=True, draws=30).mfpt([0], [11])
    # Four standard errors of counting some 450 passages, doubled where runs are cut short.
    assert time.value == pytest.approx(end_to_end(diffusion)[2], rel=0.2 if runs == 1 else 0.4)


def test_short_runs_in_a_rare_state_hide_nothing_and_are_not_lost():
    chain = ladder([0, 0, 4.5, 0.5, 0.5, 6, 11, 8])
    runs = [*walk(chain, 60_000, seed=1, runs=2), *walks_from(chain, 7, 40, 2000, seed=1)]
    model = nbkin.msm([np.array([0, 1, 1, 1, 2, 3, 4, 5])[run] for run in runs], draws=30)
    # Four standard errors of counting some 200 transitions.
    assert model.timescales(1)[0].value == pytest.approx(slowest_timescale(chain), rel=0.4)
    assert any("leave out" in note for note in model.notes)
    for estimate in (model.population([5]), model.rate([0], [5]), model.mfpt([0], [5])):
        assert 0 < estimate.low < estimate.value < estimate.high < np.inf


def test_a_posterior_works_beside_a_reduction():
    model = nbkin.msm(systems.noise(1, (3000, 7), 10), errors="bayes", draws=20)
    assert model.r_hat > 0


def test_runs_too_short_for_the_test_still_earn_a_note(labels):
    notes = nbkin.msm(labels.reshape(-1, 8, 1), lag=1).notes
    assert any("still rises with the lag" in note for note in notes)


@pytest.mark.parametrize("layout", ["masked", "padded"])
def test_long_gaps_count_as_the_ends_of_runs(layout):
    length = round(4 * TIMESCALE)
    rows = HIDDEN_LABELS[walk(HIDDEN_WELLS, 300 * length, seed=3)[0]].reshape(300, length)
    kept = np.random.default_rng(0).integers(length // 3, 2 * length // 3, 300)
    gappy = np.where(np.arange(length) < kept[:, None], rows, -1)
    model = nbkin.msm(gappy.ravel() if layout == "masked" else list(gappy), draws=30)
    apart = nbkin.msm([row[:frames] for row, frames in zip(rows, kept, strict=True)], draws=30)
    for found, expected in zip(
        [model.timescales(1)[0], *quantities(model)],
        [apart.timescales(1)[0], *quantities(apart)],
        strict=True,
    ):
        assert expected.covers(found.value)
    assert model.events == pytest.approx(apart.events, rel=0.3)


@pytest.mark.parametrize("share", [0.9, 1])
def test_crossings_that_are_unassigned_for_a_while_still_count(share):
    generator, dwells = np.random.default_rng(0), 800
    gaps = generator.geometric(1 / 15, dwells) * (generator.random(dwells) < share)
    frames = np.column_stack([generator.geometric(1 / 185, dwells), gaps]).ravel()
    labels = np.repeat(np.resize([0, -1, 1, -1], 2 * dwells), frames)
    model = nbkin.msm(labels, draws=30)
    # Each state is left once in two dwells and two gaps; three standard errors of that count.
    error = 3 / np.sqrt(dwells)
    assert model.flux([0], [1]).value == pytest.approx(dwells / 2 / len(labels), rel=error)
    assert model.timescales(1)[0].value == pytest.approx(len(labels) / dwells / 2, rel=2 * error)


def test_a_label_that_lags_behind_the_crossing_does_not_inflate_the_rate():
    """The runs start in A, and wander for a while beyond the barrier before they find B."""
    matrix = ladder([0, 4.5, 0.5, 0.5, 0.5, 0.5, 0.5])
    frames, truth = int(0.6 * slowest_timescale(matrix)), end_to_end(matrix)[1]
    errors = [
        np.log(nbkin.msm(runs[:, :, None], lag=9, long_time=True).rate([0], [6]).value / truth)
        for runs in (walks_from(matrix, 0, frames, 500, seed) for seed in range(8))
    ]
    assert abs(np.mean(errors)) < 4 * np.std(errors, ddof=1) / np.sqrt(len(errors))


@pytest.mark.parametrize("seed", range(6))
def test_a_passage_time_is_no_surer_than_its_number_of_waits(seed):
    """The mean of n exponential waits has the relative error 1 / √n, however they fell."""
    labels = HIDDEN_LABELS[walk(HIDDEN_WELLS, int(80 * TIMESCALE), seed)[0]]
    time = nbkin.msm(labels, lag=5, long_time=True, draws=60).mfpt([0], [2])
    ends = labels[labels != 1]
    waits = np.sum((ends[:-1] == 0) & (ends[1:] == 2))
    # The mean of the waits from equilibrium is not quite the time in all over their number.
    assert np.log(time.samples).std() >= 0.9 / np.sqrt(waits)


def test_crossings_that_long_gaps_hide_earn_a_note_and_random_gaps_do_not():
    generator = np.random.default_rng(0)
    spans = generator.geometric([1 / 120, 1 / 80], (400, 2)).ravel()
    slow_crossings = np.repeat(np.resize([0, -1, 1, -1], len(spans)), spans)
    whole = np.repeat(np.resize([0, 1], 400), generator.geometric(1 / 200, 400))
    random_gaps = np.where(generator.random(len(whole)) < 0.3, -1, whole)
    spans[1::2] = 5
    quick_crossings = np.repeat(np.resize([0, -1, 1, -1], len(spans)), spans)
    for labels, lag, expected in (
        (slow_crossings, 20, True),
        (quick_crossings, 20, True),
        (random_gaps, 1, False),
        (random_gaps, 20, False),
    ):
        notes = nbkin.msm(labels, lag=lag, draws=20).notes
        assert any("crossings go uncounted" in note for note in notes) == expected


def test_a_label_that_does_not_lag_leaves_the_rate_as_sure_as_its_count():
    generator, two = np.random.default_rng(0), np.array([[0.995, 0.005], [0.005, 0.995]])
    errors = []
    for seed in range(5):
        runs = walks_from(two, 0, 100, 300, seed)
        crossings = np.sum(np.diff(runs) == 1)
        labels = np.where(generator.random(runs.shape) < 0.1, 2, runs)[:, :, None]
        rate = nbkin.msm(labels, lag=4, long_time=True, draws=60).rate([0], [1])
        errors.append(np.log(rate.high / rate.low) / 4 * np.sqrt(crossings))
    # Counting n crossings gives the error 1 / √n. The weights cost somewhat more than that.
    assert max(errors) < 2
