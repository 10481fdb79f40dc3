"""Expectations, correlations and relaxations, against chains and processes with known answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import nbkin
from nbkin import InputError
from tests.known_chains import (
    CYCLE,
    HIDDEN_LABELS,
    HIDDEN_WELLS,
    TWO_WELLS,
    stationary,
    walk,
    walks_from,
)

FEW = {"draws": 60}


def chain_curves(matrix, values, start, times):
    """The exact correlation and relaxation of one value for each state."""
    weights = stationary(matrix)
    later = np.array([np.linalg.matrix_power(matrix, t) @ values for t in times])
    return later @ (weights * values), later @ (weights * start) / (weights @ start)


def fading_noise(shape, time, seed):
    kept = np.exp(-1 / time)
    kicks = np.random.default_rng(seed).standard_normal(shape)
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], kicks, axis=0)


@pytest.fixture(scope="module")
def run():
    well = nbkin.wells([-1.5, 1.5], 1, [1, 2])
    return nbkin.bd_simulate(well, x0=1.5, steps=1_200_000, dt=0.01, stride=20, seed=1)


@pytest.fixture(scope="module")
def model(run):
    return nbkin.msm(run, states=20, lag=3, **FEW)


def test_short_times_agree_with_direct_averages(model, run):
    x = run[0][:, 0]
    times = [0, 1, 5, 15]
    direct = [np.mean(x[: len(x) - t] * x[t:]) for t in times]
    from_left = [x[t:][x[: len(x) - t] < -1].mean() for t in times]
    # The two differ only by the ends of the run: a few timescales among 2,000.
    assert model.expectation("x").value == pytest.approx(x.mean(), abs=0.005)
    assert model.correlation("x", times).value == pytest.approx(direct, abs=0.01)
    assert model.relaxation("x", "x < -1", times).value == pytest.approx(from_left, abs=0.01)


def test_curves_agree_with_the_exact_solver(model):
    # Over the run's time, an average of x has the error √(2 T var(x) / time).
    error = np.sqrt(2 * model.timescales(1).exact[0] * 3 / 12_000)
    assert abs(model.expectation("x").value - model.expectation("x").exact) < 4 * error
    for curve, size in (model.correlation("x"), 2), (model.relaxation("x", "x < -1"), 1.5):
        assert curve.times.max() > curve.reach > 0
        assert np.abs(curve.value - curve.exact).max() < 4 * size * error
        assert not curve.notes or all(note.startswith("On the model") for note in curve.notes)


def test_an_interval_does_not_jump_at_the_reach():
    """From a start that is left slowly, the curve is known far better than its plateau."""
    labels = walks_from(TWO_WELLS, np.resize(np.arange(5), (400, 1)), 8, 400, seed=11)
    model = nbkin.msm(labels[:, :, None], lag=1, **FEW)
    right = 1.0 * (labels > 1)
    reach = round(model.relaxation(right, [0, 1], [0]).reach)
    curve = model.relaxation(right, [0, 1], [reach, reach + 1])
    at, past = curve.high - curve.low
    assert past < 2 * at


def test_a_start_in_features_that_the_given_data_lack(model, run):
    squares = nbkin.load(pd.DataFrame({"square": run[0][:, 0] ** 2}))
    found = model.relaxation("square", "x < -1", [0, 5], data=squares)
    assert found.value == pytest.approx(model.relaxation("x**2", "x < -1", [0, 5]).value)


def test_every_form_of_an_observable_gives_the_same(model, run):
    squares = run[0][:, 0] ** 2
    forms = [
        lambda points: points[:, 0] ** 2,
        squares,
        [squares],
        squares[None],
        nbkin.load(squares),
    ]
    for form in forms:
        assert model.expectation(form).high == pytest.approx(model.expectation("x**2").high)
    assert model.correlation("x", ["0 tu", "1 tu", 10]).times == pytest.approx([0, 1, 2])


def test_noise_within_states_counts_even_if_it_is_slower_than_the_blocks():
    labels = walk(TWO_WELLS, 20_000, seed=1)[0]
    model = nbkin.msm(labels, lag=1, **FEW)
    for time in (0.1, 300):
        kept = np.exp(-1 / time)
        error = np.sqrt((1 + kept) / (1 - kept) / len(labels))
        noises = fading_noise((len(labels), 12), time, seed=2).T
        own = np.mean([model.expectation(noise).samples.std() for noise in noises])
        # Blocks of 156 frames alone would give 0.47 of the slow noise's error.
        assert 0.65 * error < own < 1.3 * error


@pytest.mark.parametrize("matrix", [TWO_WELLS, CYCLE], ids=["reversible", "cycle"])
def test_the_tail_is_that_of_the_chain(matrix):
    """Runs of five frames from uneven starts, and times far beyond them."""
    size = len(matrix)
    starts = np.resize([0, 0, *range(size)], (20_000, 1))
    labels = walks_from(matrix, starts, 5, len(starts), seed=3)
    model = nbkin.msm(labels[:, :, None], lag=1, reversible=matrix is TWO_WELLS, **FEW)
    values, times = np.arange(size) / (size - 1), [0, 1, 3, 7, 20, 60, 500]
    correlation, relaxation = chain_curves(matrix, values, np.arange(size) == 0, times)
    # The rarest needed step is counted about 700 times, so populations are known to 0.015.
    assert model.correlation(values[labels], times).value == pytest.approx(correlation, abs=0.05)
    found = model.relaxation(values[labels], [0], times)
    assert found.value == pytest.approx(relaxation, abs=0.05)
    assert found.reach <= 3


def test_a_corrected_model_is_right_about_what_its_states_hide():
    hidden = walks_from(HIDDEN_WELLS, 0, 300, 1500, seed=4)
    model = nbkin.msm(HIDDEN_LABELS[hidden][:, :, None], long_time=True, **FEW)
    right, times = 1.0 * (np.arange(7) > 3), [0, 30, 100, 300, 600]
    share = stationary(HIDDEN_WELLS) @ right
    # About 600 crossings give each value an error of 0.015, and the frames' own mean is far off.
    assert right[hidden].mean() < share - 0.1
    assert model.expectation(right[hidden]).value == pytest.approx(share, abs=0.06)
    correlation, relaxation = chain_curves(HIDDEN_WELLS, right, np.arange(7) == 0, times)
    assert model.correlation(right[hidden], times).value == pytest.approx(correlation, abs=0.06)
    assert model.relaxation(right[hidden], [0], times).value == pytest.approx(relaxation, abs=0.06)


def test_a_chain_that_decays_too_fast_is_overruled():
    hidden = walk(HIDDEN_WELLS, 100_000, seed=5)[0]
    right = 1.0 * (hidden > 3)
    curve = nbkin.msm(HIDDEN_LABELS[hidden], lag=1, **FEW).correlation(right, [200])
    assert "contradict" in curve.notes[0]
    assert curve.value[0] == pytest.approx(np.mean(right[:-200] * right[200:]), abs=0.005)


def test_a_start_that_is_seldom_visited():
    labels = walk(TWO_WELLS, 4000, seed=10)[0]
    labels[[1000, 3000]], labels[2000] = 5, 6
    model = nbkin.msm(labels, lag=1, **FEW)
    assert "few separate stretches" in " ".join(model.relaxation(labels, [5], [9]).notes)
    with pytest.raises(InputError, match="single stretch"):
        model.relaxation(labels, [6], [9])


def test_angles_are_averaged_on_the_circle():
    turned = 175 + 20 * fading_noise(20_000, 10, seed=6)
    angles = (turned + 180) % 360 - 180
    model = nbkin.msm(angles, periodic="degrees", states=8, lag=2, **FEW)
    assert model.expectation("x").value == pytest.approx(turned.mean(), abs=0.2)
    assert model.expectation("x * pi / 180").value == pytest.approx(np.radians(175), abs=0.05)
    steps = np.cos(np.radians(turned[4:] - turned[:-4])).mean()
    assert model.correlation("x", [0, 4]).value == pytest.approx([1, steps], abs=1e-3)
    later = turned[2:][turned[:-2] < 160].mean()
    assert model.relaxation("x", "0 < x < 160", [2]).value[0] == pytest.approx(later, abs=0.3)
    anywhere = np.random.default_rng(7).uniform(-180, 180, len(angles))
    lost = model.expectation(nbkin.load(anywhere, periodic="degrees"))
    assert lost.high - lost.low == pytest.approx(360)


def test_what_a_saved_model_can_do(model, run, tmp_path):
    model.save(tmp_path / "model.nbkin")
    opened, curve = nbkin.load(tmp_path / "model.nbkin"), model.correlation("x", [0, 50])
    # It keeps 50,000 of the 60,001 frames.
    assert opened.expectation("x").value == pytest.approx(model.expectation("x").value, abs=0.005)
    with pytest.raises(InputError, match="opened from a file"):
        opened.correlation("x")
    assert opened.correlation("x", [0, 50], data=run).high == pytest.approx(curve.high)
    assert opened.correlation(run[0], [0, 50]).high == pytest.approx(curve.high)
    curve.save(tmp_path / "curve.nbkin")
    again = nbkin.load(tmp_path / "curve.nbkin")
    assert again.to_frame().equals(curve.to_frame())
    assert repr(again) == repr(curve)
    assert again.plot().get_xlabel() == "time (time units)"
    assert model.correlation(**curve.settings).value == pytest.approx(curve.value)


@pytest.mark.parametrize("errors", ["none", "bayes"])
def test_other_kinds_of_interval(errors):
    labels = walk(TWO_WELLS, 3000, seed=8)[0]
    model = nbkin.msm(labels, lag=1, errors=errors, draws=20)
    assert model.expectation(labels == 0).value == pytest.approx(model.populations.value[0])
    assert np.isnan(model.relaxation(labels, [0]).low).all() == (errors == "none")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.expectation("z"), "unknown name 'z'"),
        (lambda m: m.expectation("log(x)"), "is nan in trajectory 0"),
        (lambda m: m.expectation([1, 2, 3]), "laid out like the data"),
        (lambda m: m.expectation(None), "a feature's name"),
        (lambda m: m.expectation(lambda points: points[0]), "one real number for each row"),
        (lambda m: m.expectation("x", data=[0.5, 1.5]), "laid out like the data"),
        (lambda m: m.correlation("x", [0.5]), "counts frames"),
        (lambda m: m.correlation("x", [-1]), "time must be"),
        (lambda m: m.correlation("x", []), "times must hold"),
        (lambda m: m.relaxation("x", "x > 99"), "given as start"),
        (lambda m: nbkin.msm([0, 1, 1, 0] * 9, lag=1).expectation("x"), "state labels"),
        (lambda m: nbkin.msm(count_matrix=[[9, 1], [1, 9]]).expectation([0, 1]), "a matrix"),
    ],
)
def test_bad_input(model, ask, message):
    with pytest.raises(InputError, match=message):
        ask(model)


def test_regions_in_the_features_after_a_reduction(run, tmp_path):
    x = run[0][:20_000]
    data = np.hstack([x, np.random.default_rng(9).standard_normal((len(x), 7))])
    nbkin.msm(data, lag=3, **FEW).save(tmp_path / "reduced.nbkin")
    reduced, plain = nbkin.load(tmp_path / "reduced.nbkin"), nbkin.msm(x, lag=3, **FEW)
    for name in ("rate", "mfpt"):
        found = getattr(reduced, name)("x1 < -1", "x1 > 1").value
        # The same crossings, between borders that differ by a fraction of a state.
        assert found == pytest.approx(getattr(plain, name)("x < -1", "x > 1").value, rel=0.1)
    committor = reduced.committor("x1 < -1", "x1 > 1").value
    assert np.corrcoef(committor, reduced.centers[:, 0])[0, 1] > 0.9
    # The states are blind to x2, so all of its error is the binomial one within them.
    share = reduced.population("x2 > 0")
    assert share.value == pytest.approx(np.mean(data[:, 1] > 0), abs=0.002)
    assert share.samples.std() == pytest.approx(0.5 / np.sqrt(len(x)), rel=0.4)
    assert all(data[t, 1] > 1 for _, t in reduced.representatives("x2 > 1", 20))
    for A, B in ("x2 < -0.1", "x2 > 0.1"), ("x1 < -1 and x2 < 0", "x1 < -1 and x2 > 0"):
        with pytest.raises(InputError, match="not resolved by the states"):
            reduced.committor(A, B)


def test_structures_lie_in_their_region(tmp_path):
    md = pytest.importorskip("mdtraj")
    model = nbkin.msm("alanine_trajectory", states=10, lag=2, errors="none")
    phi = md.compute_phi(model.structures("0.9 < phi_ALA2 < 1.1", 5))[1]
    assert phi == pytest.approx(np.ones((5, 1)), abs=0.101)
    (name,) = model.save_structures(tmp_path / "state.pdb", [0], 3)
    assert md.load(name).n_frames == 3
    with pytest.raises(InputError, match="No frame with coordinates"):
        model.structures("phi_ALA2 > 9")
