"""Self-checks for the exercises. Each says what is wrong, and never gives the answer."""

import landscapes
import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

import nbkin

RIGHT = "Right."


def check(exercise, answer, **given):
    """Print a verdict on `answer`."""
    print(verdict(exercise, answer, **given))


def verdict(exercise, answer, **given):
    if answer is ...:
        return "Replace the ... with your answer."
    try:
        fault = CHECKS[exercise](answer, **given)
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        fault = f"that is not the kind of answer asked for ({error})."
    return f"Not yet: {fault}" if fault else RIGHT


def _number(answer, truth, factor, mistakes=()):
    """None if `answer` is within `factor` of `truth`; else the reason for a known wrong value."""
    answer = float(answer)
    for value, reason in ((truth, None), *mistakes):
        if value / factor < answer < value * factor:
            return reason
    return f"that is too {'large' if answer > truth else 'small'}."


def diffusion(answer):
    slope = 4 * landscapes.D
    mistakes = [
        (slope, "that is the slope of the mean-squared displacement, not D itself."),
        *(
            (slope / divisor, "how many dimensions do these particles move in?")
            for divisor in (2, 6)
        ),
    ]
    return _number(answer, landscapes.D, 1.1, mistakes)


def rate(answer):
    exact = nbkin.exact(landscapes.UNEVEN)
    forward, backward = exact.rate("x < -3", "x > 3"), exact.rate("x > 3", "x < -3")
    mistakes = [
        (forward + backward, "the inverse timescale is the sum of both rates."),
        (backward, "that is the rate of the way back."),
        ((forward + backward) / 2, "half would do for equal wells, but these differ."),
    ]
    return _number(answer, forward, 1.15, mistakes)


def standard_error(answer):
    series = landscapes.correlated()
    naive, share = series.std() / np.sqrt(len(series)), nbkin.statistical_inefficiency(series)
    mistakes = [
        (naive, "that takes every frame to be independent."),
        (naive * np.sqrt(share), "correlation should make the error larger, not smaller."),
    ]
    return _number(answer, naive / np.sqrt(share), 1.3, mistakes)


def scaled_counts(function):
    labels = np.random.default_rng(0).integers(0, 3, 50)
    found = function(labels, 4)
    if found is ...:
        return "the function still returns the dots."
    truth = nbkin.count_matrix(labels, 4, counts="scaled").to_numpy()
    if np.shape(found) != truth.shape:
        return "three states need a 3 × 3 matrix."
    for matrix, reason in (
        (truth, None),
        (truth.T, "rows should be the states that windows start in."),
        (4 * truth, "these are sliding counts, in which one transition counts several times."),
    ):
        if np.allclose(found, matrix):
            return reason
    return "some windows are missing or extra. Every frame but the last few starts one."


def basis(result):
    if result.lag != 1:
        return "keep the lag at one frame, and change only the basis."
    if float(result.timescales(1)) < 0.85 * nbkin.exact(landscapes.UNEVEN).timescales(1)[0]:
        return "the timescale is too short, so the basis cannot yet follow the slow process."
    return None


def transition_state(answer):
    committor = nbkin.exact(landscapes.TILTED).committor("x < -2.5", "x > 2.5")
    if abs(float(answer) - brentq(lambda x: committor(x) - 0.5, -2.5, 2.5)) < 0.1:
        return None
    side = "right" if committor(float(answer)) > 0.5 else "left"
    return f"from there, most paths reach the {side} well first."


def probability(answer):
    forms, breaks = 30 / 600, 30 / 150
    truth = forms / (forms + breaks)
    mistakes = [
        (forms, "that is the chance of forming in one step, not of being formed."),
        (1 - truth, "that is the probability of being broken."),
        (forms / breaks, "those are the odds. Turn them into a probability."),
    ]
    return _number(answer, truth, 1.02, mistakes)


def lifetime(answer):
    mistakes = [
        (25, "that is in frames."),
        (250, "that is in ps."),
        (1, "that is the lifetime broken."),
    ]
    return _number(answer, 0.25, 1.2, mistakes)


def posterior_row(answer):
    wild, seen, q = np.array([80, 15, 5]), np.array([2, 7, 1]), 0.1
    row = np.asarray(answer, dtype=float).reshape(3)
    if not np.isclose(row.sum(), 1, atol=0.005):
        return "probabilities must add up to 1."
    for weights, reason in (
        (q * wild + 0.5 + seen, None),
        (q * wild + seen, "the prior has a part that does not depend on the wild type."),
        (wild + 0.5 + seen, "a count of the wild type is worth less than one of the mutant."),
        (q * wild + 0.5, "that is the prior. The mutant's own counts are missing."),
    ):
        if np.allclose(row, weights / weights.sum(), atol=0.002):
            return reason
    return "add up the parameters of the Dirichlet posterior, then normalise."


def mutated_states(answer):
    found, truth = set(np.ravel(answer).tolist()), set(landscapes.MUTATED)
    if found - truth:
        return "you name a state that has not changed."
    return "a changed state is missing. Sample for longer." if truth - found else None


def mystery_states(answer, seed):
    truth, found = landscapes.mystery_centers(seed), np.asarray(answer, dtype=float).reshape(-1, 2)
    if len(found) != len(truth):
        return f"there are {'more' if len(truth) > len(found) else 'fewer'} wells than that."
    if cdist(truth, found).min(axis=1).max() > 0.5:
        return "the number is right, but a centre is not at the bottom of a well."
    return None


def mystery_rate(answer, seed):
    centers = landscapes.mystery_centers(seed)
    exact = nbkin.exact(nbkin.wells(centers))
    ends = [f"hypot(x - ({x}), y - ({y})) < 1" for x, y in centers[[0, -1]]]
    truth = exact.rate(*ends)
    mistakes = [
        (1 / truth, "that is a time, not a rate."),
        (1 / exact.timescales(1)[0], "that is how fast the whole system relaxes."),
    ]
    return _number(answer, truth, 1.4, mistakes)


def _between_wells(potential):
    right = nbkin.exact(potential).population("x > 0")
    return np.log((1 - right) / right)


def umbrella_difference(answer):
    truth = _between_wells(landscapes.LOPSIDED)
    if float(answer) < 0:
        return "which of the two wells is the deeper?"
    mistakes = [
        (truth / 2, "the springs are too weak by half. Compare the two forms of the bias."),
    ]
    return _number(answer, truth, 1.15, mistakes)


def hidden_coordinate(answer):
    difference = answer.free_energy_difference("x < 0", "x > 0")
    if min(answer.population("y < 0").value, answer.population("y > 0").value) == 0:
        return "your runs have seen only one of the two wells in y."
    if answer.notes:
        return f"your result has a note. {answer.notes[0]}"
    if difference.high - difference.low > 1:
        return "the interval is too wide. Add windows, or let them overlap more."
    if abs(difference.value - _between_wells(landscapes.RUGGED)) > 0.5:
        return "the difference is wrong. Do your windows cover all four wells?"
    return None


CHECKS = {
    function.__name__: function
    for function in (
        diffusion,
        rate,
        standard_error,
        scaled_counts,
        basis,
        transition_state,
        probability,
        lifetime,
        posterior_row,
        mutated_states,
        mystery_states,
        mystery_rate,
        umbrella_difference,
        hidden_coordinate,
    )
}
