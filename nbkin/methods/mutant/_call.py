"""A mutant's kinetics with the wild type as prior, after R. T. McGibbon."""

from __future__ import annotations

import functools
import numbers
from typing import Any, get_args

import numpy as np

from nbkin.core._errors import (
    InputError,
    confidence_level,
    one_of,
    positive_number,
    true_or_false,
    whole_number,
)
from nbkin.core._limits import MAX_DRAWS
from nbkin.core._resampling import DEFAULT_DRAWS
from nbkin.data._columns import Columns, Periodic
from nbkin.data._frames import FrameStore
from nbkin.data._units import Clock
from nbkin.io._input import Reading
from nbkin.methods.mutant._drift import DEFAULT_DRIFT
from nbkin.methods.mutant._exact import ExactKinetics, exact_answers
from nbkin.methods.mutant._input import Observed, is_matrix, joint_labels, read_mutant, read_wild
from nbkin.methods.mutant._loop import sample
from nbkin.methods.mutant._model import MutantModel
from nbkin.methods.mutant._posterior import DEFAULT_PRIOR, Assumptions, Posterior, Prior, Support
from nbkin.methods.mutant._result import Mutant, mutant_of
from nbkin.methods.mutant._samplers import sampler_for
from nbkin.methods.mutant._scores import Policy
from nbkin.methods.mutant._spectrum import connected_states
from nbkin.methods.mutant._starts import StartPicker

_MOST_STATES_ALL_JOINED = 20
_LARGEST_DRIFT = 5.0
_DEFAULT_STEPS = 300
_MOST_STEPS = 10**7


def mutant(
    wild: Any,
    data: Any = None,
    *,
    lag: int | str | None = None,
    prior: tuple[float, float] | float = DEFAULT_PRIOR,
    shared: bool = False,
    support: Support | None = None,
    drift: float | None = None,
    policy: Policy = "joint",
    simulate: Any = None,
    steps: int | None = None,
    batch: int = 1,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
) -> Mutant:
    """Estimate a mutant's Markov model from little data, by borrowing the wild type's counts.

    A wild-type count is worth q mutant counts. The data decide on q for each state: it stays near 1
    where the mutation changes nothing, and falls towards 0 where it changes much. The slow
    processes may also change as a whole.

    Parameters
    ----------
    wild
        A result of `msm`, state labels, or a square matrix of independent counts.
    data
        The mutant's state labels; or its features, which are assigned to the wild type's states; or
        a square matrix of counts. A square array is always read as a matrix.
    lag
        In frames, or a time such as ``"2 ns"``. By default the model's lag, or else one frame.
    prior
        The two parameters of the Beta prior on q. The default expects a state to be either
        untouched or much changed. A single number fixes q: 0 starts from scratch, and 1 pools.
    shared
        Whether all states have one q.
    support
        ``"shaped"`` allows every transition, with pseudocounts in the wild type's proportions.
        ``"seen"`` does the same for only those seen in either system and direction. ``"all"`` gives
        every transition half a count: McGibbon's own prior, which makes slow processes too fast.
        For labels and matrices of up to 20 states the default is "shaped", or "all" if q is fixed;
        otherwise it is "seen".
    drift
        How far the mutation may move the barrier and the balance of each slow process through
        slight changes in many states: a standard deviation, in kT. The default is 0.7, which is a
        factor of 2 in a rate; it is 0 with ``support="all"`` or a fixed q.
    policy
        How to score states for further sampling: ``"joint"``, the information about the transition
        probabilities and q together; ``"information"``, McGibbon's expected gain at fixed q;
        ``"eigenvalue"``, the fall in the variance of the slowest eigenvalue; or ``"even"``.
    simulate
        Runs the sampling loop against a transition matrix, a potential, or a function.
        ``simulate(state)`` returns the state one lag later, or a trajectory that begins with its
        starting frame. It is also passed ``rng`` and ``start`` (see `next_starts`) if it has
        parameters of those names.
    steps
        The number of simulations in the loop; 300 by default.
    batch
        The number of simulations between updates.
    columns
        The features to use, by name or by position from 0; by default all.
    dt
        The time between frames of `data`, and of a wild type that has none of its own.
    periodic
        ``"degrees"``, ``"radians"`` or a period, for all features; or a dict of these by feature
        name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of posterior draws behind the intervals.
    seed
        The seed of the draws, of the frames to restart from, and of the loop.

    Returns
    -------
    Mutant
        With `transfer`, `transition_matrix`, `timescales`, `populations`, `affected`, `scores`
        and `next_starts`. Times are in the data's unit.

    References
    ----------
    R. T. McGibbon, *Notes on Simulating Mutants*.

    Examples
    --------
    >>> import nbkin
    >>> wild = [[400, 80, 20], [60, 300, 40], [10, 90, 200]]
    >>> result = nbkin.mutant(wild, [[17, 2, 1], [24, 6, 5], [1, 6, 13]])
    >>> result.affected, result.transfer.value.round(1)
    (array([1]), array([0.7, 0. , 0.7]))
    """
    seed = whole_number("seed", seed, least=0)
    if simulate is None and (steps is not None or batch != 1):
        raise InputError("steps and batch belong to the sampling loop. Give simulate too.")
    if simulate is not None:
        steps = whole_number("steps", _DEFAULT_STEPS if steps is None else steps, 0, _MOST_STEPS)
    reading = Reading(columns, dt, periodic, top, features)
    settings: dict[str, Any] = {
        "prior": _checked_prior(prior),
        "shared": true_or_false("shared", shared),
        "policy": one_of("policy", policy, get_args(Policy)),
        "steps": steps,
        "batch": whole_number("batch", batch),
        "level": confidence_level(level),
        "draws": whole_number("draws", draws, least=2, most=MAX_DRAWS),
        "seed": seed,
        "simulate": simulate,
        **reading.settings,
    }
    if data is not None and not is_matrix(data):
        data = reading.read(data)
    elif any(option is not None for option in (columns, periodic, top, features)):
        raise InputError("columns, periodic, top and features apply to the mutant's trajectories.")
    clock = data.clock if isinstance(data, FrameStore) else Clock().with_step(dt)
    base = read_wild(wild, lag, clock, seed)
    if not base.counts.any():
        raise InputError("The wild type has no transitions. Check its counts, or lower the lag.")
    connected_states(base.counts)  # Refuses now what would otherwise fail on display.
    seen = read_mutant(data, base, seed)
    labels = joint_labels(base.labels, seen.labels)
    settings |= {"lag": base.lag, "support": _support(support, base, settings["prior"])}
    settings["drift"] = _drift(drift, Assumptions.of(settings))
    frames = {"mutant": seen.on(labels).frames, "wild": base.frames}
    counts, history = seen.on(labels).counts, None
    truth: Any = data.system if isinstance(data, FrameStore) else None
    if steps is not None:
        sampler = sampler_for(simulate, base, np.random.default_rng([seed, 2]))
        posterior = Posterior(base.on(labels).counts, counts, Assumptions.of(settings))
        picker = StartPicker(frames)
        labels, history = sample(
            posterior, labels, sampler, picker, policy, steps, settings["batch"]
        )
        counts, truth = history.counts(steps), sampler.truth
    ask_exact = functools.partial(
        exact_answers, truth, labels, base.series, base.lag * base.clock.dt
    )
    model = MutantModel(
        labels=labels,
        wild_counts=base.on(labels).counts,
        counts=counts,
        lag=base.lag,
        clock=base.clock,
        wild_states=len(base.labels),
        restart_frames=frames,
        restart_origins={
            name: {"origins": series.codes.frame_origins, "offsets": series.codes.offsets}
            for name, series in (("mutant", seen.series), ("wild", base.series))
            if series is not None
        },
        wild_source=base.description,
        mutant_source=seen.description,
        data_notes=(
            *(f"Wild type: {note}" for note in base.notes),
            *(f"Mutant: {note}" for note in seen.notes),
        ),
        history=history,
        exact=ExactKinetics(ask_exact),
        settings=settings,
    )
    return mutant_of(model)


def _checked_prior(prior: Any) -> Prior:
    if isinstance(prior, numbers.Real) and 0 <= float(prior) <= 1:
        return float(prior)
    if isinstance(prior, list | tuple | np.ndarray) and np.shape(prior) == (2,):
        a, b = (positive_number("Each parameter of prior", value) for value in prior)
        if not 1e-3 <= min(a, b) <= max(a, b) <= 1e6:
            raise InputError("prior's parameters must lie from 0.001 to 1e6. To fix q, give one.")
        return a, b
    raise InputError(
        "prior must be the two parameters of a Beta distribution, such as (0.5, 0.5), "
        "or a fixed q from 0 to 1."
    )


def _support(support: str | None, wild: Observed, prior: Prior) -> str:
    if support is not None:
        return one_of("support", support, get_args(Support))
    # Among many states, or across a landscape, most jumps are impossible.
    has_geometry = wild.series is not None and bool(wild.series.names)
    if has_geometry or len(wild.labels) > _MOST_STATES_ALL_JOINED:
        return "seen"
    # A fixed q asks for the plain formula, and q = 0 for nothing at all from the wild type.
    return "shaped" if isinstance(prior, tuple) else "all"


def _drift(drift: Any, assumptions: Assumptions) -> float:
    if drift is None:
        return DEFAULT_DRIFT if assumptions.learns_q and assumptions.support != "all" else 0.0
    is_number = isinstance(drift, numbers.Real) and not isinstance(drift, bool)
    if not is_number or not 0 <= drift <= _LARGEST_DRIFT:
        raise InputError(
            f"drift must be a number from 0 to {_LARGEST_DRIFT:g}: the change in a barrier, in kT, "
            "that the mutation may well cause."
        )
    return float(drift)
