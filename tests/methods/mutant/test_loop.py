import numpy as np
import pandas as pd
import pytest

import nbkin
from nbkin import InputError, mutant

WILD = np.array([[400.0, 80, 20], [60, 300, 40], [10, 90, 200]])
TRUTH = np.array([[0.8, 0.16, 0.04], [0.6, 0.3, 0.1], [1 / 30, 0.3, 2 / 3]])
NAMES = ["<b>&", "$x^$", "=1+1"]


@pytest.fixture(scope="module")
def looped():
    wild, truth = (pd.DataFrame(matrix, NAMES, NAMES) for matrix in (WILD, TRUTH))
    return mutant(wild, simulate=truth, steps=80, draws=40)


@pytest.mark.parametrize("policy", ["joint", "information", "eigenvalue", "even"])
@pytest.mark.parametrize("shared", [False, True])
def test_each_step_takes_the_best_score_of_a_fresh_fit(policy, shared):
    result = mutant(WILD, simulate=TRUTH, steps=40, policy=policy, shared=shared)
    for step in (0, 7, 39):
        scores = mutant(WILD, result.after(step).counts, shared=shared).scores(policy)
        state, score = result.history.iloc[step]
        assert (state, score) == (np.argmax(scores), pytest.approx(scores.max(), rel=1e-4))


def test_the_default_beats_even_sampling_and_starting_from_scratch():
    errors, found = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        base = rng.dirichlet(np.ones(9), 9)
        truth = np.where(np.isin(np.arange(9), [2, 3])[:, None], rng.dirichlet(np.ones(9), 9), base)
        wild = rng.multinomial(555, base)
        options = [{}, {"policy": "even"}, {"policy": "even", "prior": 0}]
        results = [mutant(wild, simulate=truth, seed=seed, **more) for more in options]
        errors.append([result.error for result in results])
        found += results[0].affected.tolist()
    default, even, scratch = np.mean(errors, axis=0)
    assert default < even < scratch
    assert default < scratch / 3
    assert np.isin(found, [2, 3]).sum() >= 17
    assert np.isin(found, [2, 3], invert=True).sum() <= 70 / 20


def test_a_matrix_is_sampled_faithfully_and_gives_exact_values():
    result = mutant(WILD, simulate=TRUTH, steps=3000, batch=70, policy="even")
    assert result.counts.sum(axis=1).tolist() == [1000] * 3
    assert np.all(np.abs(result.counts / 1000 - TRUTH) < 4 * np.sqrt(TRUTH * (1 - TRUTH) / 1000))
    np.testing.assert_allclose(result.populations.exact, np.linalg.matrix_power(TRUTH, 512)[0])
    second = np.sort(np.linalg.eigvals(TRUTH).real)[1]
    assert result.timescales().exact == pytest.approx([-1 / np.log(second)])


def test_a_function_gets_labels_and_frames_and_may_find_new_states():
    wild, calls = np.array(list("aabbbabaab")), []

    def simulate(state, rng, start):
        calls.append(start.source is None or wild[start[1]] == state)
        return rng.choice(["a", "b", "unfolded"])

    result = mutant(wild, simulate=simulate, steps=30, batch=4)
    assert calls == [True] * 30
    assert result.labels.tolist() == ["a", "b", "unfolded"]
    assert result.sampled.all()
    assert result.after(0).labels.tolist() == ["a", "b"]
    assert repr(mutant(wild, **result.settings)) == repr(result)


def test_a_function_may_return_whole_trajectories():
    result = mutant(WILD, [1, 1, 1], simulate=lambda state: [state, 0, 1, 0, 2], lag=2, steps=1)
    expected = np.zeros((3, 3))
    expected[1, 1] = 1
    np.add.at(expected, ([result.history["state"][1], 0, 1], [1, 0, 2]), 2 / 3)
    np.testing.assert_allclose(result.counts, expected)


def test_a_brownian_mutant_reaches_its_exact_timescale():
    starts = np.resize([-1.0, 1.0], 16)
    runs = nbkin.bd_simulate("3*(x**2-1)**2", steps=100_000, dt=0.002, stride=25, x0=starts, seed=0)
    wild = nbkin.msm(runs, states=nbkin.grid(8, (-1.6, 1.6)), lag=10, errors="none")
    changed = "3*(x**2-1)**2 + 2*exp(-4*(x-1)**2)"
    result = mutant(wild, simulate=changed, steps=8000, batch=200, policy="eigenvalue", level=0.99)
    assert result.timescales().exact == pytest.approx(nbkin.exact(changed).timescales(1))
    assert result.timescales().covers().all()
    assert result.timescale_ratio().high[0] < 1
    assert result.populations.exact[:4].sum() == pytest.approx(
        nbkin.exact(changed).population("x < 0"), abs=0.005
    )
    # With no pull from the wild type, the populations test the runs themselves.
    alone = mutant(wild, result.counts, prior=0, level=0.999, draws=1000)
    assert alone.populations.covers(result.populations.exact).all()
    with pytest.raises(InputError, match="1-D"):
        mutant(wild, simulate="x**2 + y**2")


def test_a_model_that_leans_on_the_wild_type_says_so():
    assert "rests" in mutant(WILD, WILD // 50, drift=0).notes[-1]
    assert "say little" in mutant(WILD, WILD // 50).notes[-1]
    assert not mutant(WILD, WILD * 50).notes


def test_figure_1_shows_the_history_and_labels_stay_text(looped):
    top, middle, left, right = looped.plot_sampling()
    np.testing.assert_allclose(top.lines[0].get_ydata(), looped.history["score"])
    assert sum(len(line.get_xdata()) for line in middle.lines) == 80
    np.testing.assert_allclose(
        left.images[0].get_array(), WILD / WILD.sum(axis=1)[:, None], atol=0.005
    )
    np.testing.assert_allclose(right.images[0].get_array(), looped.transition_matrix)
    top.figure.canvas.draw()
    assert looped.affected.tolist() == ["$x^$"]
    assert "<b>&" not in looped.after(0).after(0)._repr_mimebundle_()["text/html"]


def test_the_widget_steps_through_the_loop(looped, exercise_widget):
    widget = exercise_widget(looped.widget())
    for step in (0, 25):
        widget._controls["steps"].value = step
        widget._pages.selected_index = 0
        assert widget._status.value == ""
        assert widget.result.counts.sum() == step
    assert "--steps 25" in widget.line
    assert repr(widget.result) == repr(
        mutant(pd.DataFrame(WILD, NAMES, NAMES), **widget.result.settings)
    )


def test_the_widget_varies_the_prior_where_there_is_no_loop(exercise_widget):
    widget = exercise_widget(mutant(WILD, WILD.T // 9, draws=20).widget())
    expected = mutant(WILD, WILD.T // 9, prior=1, support="all", shared=True, draws=20)
    assert repr(widget.result) == repr(expected)
    with pytest.raises(InputError, match="no sampling loop"):
        expected.after(1)


def test_a_saved_result_is_the_same(looped, tmp_path):
    function = mutant([0, 1, 1, 0, 0, 1], simulate=lambda state: 1 - state, steps=5, prior=(1, 2))
    for original in (looped, function):
        original.save(tmp_path / "saved.nbkin")
        loaded = nbkin.load(tmp_path / "saved.nbkin")
        assert loaded._repr_mimebundle_() == original._repr_mimebundle_()
        pd.testing.assert_frame_equal(loaded.to_frame(), original.to_frame())
        assert repr(loaded.after(3)) == repr(original.after(3))
        assert repr(loaded.next_starts(4)) == repr(original.next_starts(4))
        assert loaded.widget()._status.value == ""


def test_the_magic_takes_two_positionals_and_the_loop(shell):
    shell.push({"wild": WILD, "runs": [np.array([0, 1, 1, 2])], "truth": TRUTH})
    result = shell.run_line_magic("mutant", "wild runs --simulate truth --steps 9 --policy even")
    assert result.counts.sum(axis=1).tolist() == [4, 4, 4]
