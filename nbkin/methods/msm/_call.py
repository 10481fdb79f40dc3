"""`nbkin.msm`: from data and options to a Markov state model."""

from __future__ import annotations

from typing import Any, Literal

from nbkin.chains._counts import COUNT_MODES, CountMode
from nbkin.core._errors import InputError, confidence_level, one_of, true_or_false, whole_number
from nbkin.core._limits import MAX_DRAWS
from nbkin.core._parallel import serial_blas
from nbkin.data._columns import Columns, Periodic
from nbkin.data._lags import check_lag
from nbkin.data._units import Clock
from nbkin.io._input import Reading
from nbkin.long_time._estimates import checked_flag
from nbkin.methods.msm._analysis import Options
from nbkin.methods.msm._constrained import choose_constrained_lag
from nbkin.methods.msm._discretise import discretise
from nbkin.methods.msm._lag_choice import LagChoice, choose_lag
from nbkin.methods.msm._matrices import from_counts, from_transitions
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm._result import MarkovModel, model_at
from nbkin.methods.msm._weights import check_options, constrain


class _Default(str):
    """A default that can be told from the same word typed by the user."""


_SLIDING: Any = _Default("sliding")


def msm(
    data: Any = None,
    *,
    lag: int | str | None = None,
    states: Any = None,
    counts: CountMode = _SLIDING,
    errors: Literal["bootstrap", "bayes", "none"] = "bootstrap",
    reversible: bool = True,
    long_time: bool | None = None,
    dt: float | str | None = None,
    seed: int = 0,
    cores: Any = None,
    min_visit: int | str | None = None,
    components: int | None = None,
    metric: Literal["kinetic", "features"] | None = None,
    level: float = 0.95,
    draws: int | None = None,
    burn_in: int = 20,
    count_matrix: Any = None,
    transition_matrix: Any = None,
    columns: Columns = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
    client: Any = None,
    weights: Any = None,
) -> MarkovModel:
    """Build a Markov state model, with an interval on every quantity.

    The frames are divided into states, and the transitions between the states over one lag are
    counted. The model is the transition matrix that makes those counts most likely, on the largest
    set of states that are connected both ways.

    Parameters
    ----------
    data
        Features or state labels: arrays, DataFrames, `Trajectories`, paths or globs. One column of
        whole numbers or text means labels, and the label -1 means unassigned.
    lag
        Frames, or a time such as 2ns. By default it is chosen, and the model is corrected for
        memory if no lag removes that. With a lag given, values are those of the plain chain.
    states
        A number of k-means states, grid(bins), or centres of shape (states, features). By default,
        up to 100 k-means states, by the amount of data.
    counts
        "sliding" uses every window, "sample" one for each lag, "scaled" is sliding divided by the
        lag, and "effective" is Noé's correction. With errors="bayes" the default is "scaled".
    errors
        "bootstrap" reweights blocks of the data, "bayes" samples the posterior, "none" is fastest.
    reversible
        Whether the model obeys detailed balance.
    long_time
        Whether timescales, populations, rates and first-passage times are corrected for memory that
        the states hide. By default they are if no lag is given and the plain chain fails a test
        against the data's correlations at long times.
    dt
        The time between frames, such as 10ps, where the data do not give it.
    seed
        The seed of the clustering and of the draws.
    cores
        A list or dict of regions, which become the states: each frame belongs to the core that it
        visited last. Or a radius, which makes a core around the centre of each state.
    min_visit
        Visits shorter than this, in frames or as a time, are given to the state before them.
    components
        Cluster this many slow components from VAC in place of the features; 0 never does. By
        default that happens for more than six features, unless states is given.
    metric
        The distance that k-means uses. "kinetic" is free of units and discounts fast motion, and is
        the default if no lag is given. "features" is the distance in the columns' own units.
    level
        The probability that each interval is meant to hold the true value.
    draws
        Bootstrap draws (by default 200) or posterior samples (200 to 1,000, by the model's size).
    burn_in
        Samples discarded from the start of each of the reversible sampler's four chains.
    count_matrix
        Counts, shape (states, states), in place of data. Intervals are then the posterior's.
    transition_matrix
        Probabilities with rows that sum to 1, in place of data. There are then no intervals.
    columns
        The features to use, by name or by position from 0, such as phi,psi.
    periodic
        "degrees", "radians" or a period, for all features; or a dict of these by feature name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from molecular trajectory files; see `load`.
    client
        A dask.distributed client, whose workers read the files and assign the frames.
    weights
        The result of `reweight`, which then fixes the equilibrium of the model. The runs need only
        descend from the barriers, and the intervals include the error of the weights.

    Returns
    -------
    MarkovModel
        With ``timescales(k)``, ``populations``, ``mfpt(A, B)``, ``rate(A, B)``,
        ``committor(A, B)``, ``pcca(sets)``, ``lag_scan()`` and ``chapman_kolmogorov()``. Times are
        in the data's unit.

    References
    ----------
    - Trendelkamp-Schroer, Wu, Paul and Noé, *Estimation and uncertainty of reversible Markov
      models* (2015).
    - F. Noé, *Statistical inefficiency of Markov model count matrices* (2015).

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> model = nbkin.msm(run, lag=5, states=30)
    >>> times = model.timescales(2)
    >>> times.value.round(), times.exact.round()
    (array([37.,  9.]), array([40.,  9.]))
    """
    if sum(given is not None for given in (data, count_matrix, transition_matrix)) != 1:
        raise InputError("Give one of data, count_matrix and transition_matrix, as in %msm traj.")
    errors_asked = one_of("errors", errors, ("bootstrap", "bayes", "none"))
    mode = one_of("counts", counts, COUNT_MODES)
    if counts is _SLIDING:
        mode = "given" if data is None else "scaled" if errors == "bayes" else "sliding"
    options = Options(
        str(mode),
        errors_asked,
        true_or_false("reversible", reversible),
        confidence_level(level),
        None if draws is None else whole_number("draws", draws, least=2, most=MAX_DRAWS),
        whole_number("burn_in", burn_in, least=0, most=MAX_DRAWS),
        whole_number("seed", seed, least=0),
    )
    long_time = checked_flag(long_time)
    reading = Reading(columns, dt, periodic, top, features)
    making: dict[str, Any] = {
        "states": states,
        "components": components,
        "metric": metric,
        "cores": cores,
        "min_visit": min_visit,
    }
    settings = {**vars(options), "dt": dt}
    del settings["equilibrium"]
    if weights is not None:
        check_options(weights, options, cores)
        settings["weights"] = weights
    if counts is _SLIDING:
        del settings["counts"]
    if data is None:
        others = {"long_time": long_time or None, "weights": weights}
        for name, value in (reading.settings | making | others).items():
            if value is not None and name != "dt":
                raise InputError(f"{name} applies to trajectories, not to a matrix.")
        clock = Clock().with_step(dt)
        frames = 1 if lag is None else clock.frames(lag)
        if count_matrix is None:
            series, analysis = from_transitions(transition_matrix, frames, clock, options)
        else:
            series, analysis = from_counts(count_matrix, frames, clock, options)
        model = FittedModel(series, analysis, options)
        return MarkovModel(model, notes=analysis.notes, settings={**settings, "lag": frames})
    data = reading.read(data)
    frames = 1 if lag is None else data.clock.frames(lag)
    check_lag(data.lengths, frames, data.clock)
    series, making = discretise(
        data,
        seed=options.seed,
        client=client,
        prefers_kinetic=lag is None,
        errors=options.block_options,
        **making,
    )
    settings = making | settings | reading.settings
    with serial_blas():
        if weights is not None:
            series, options = constrain(series, data, weights, options)
            choice = choose_constrained_lag(series, options) if lag is None else LagChoice(frames)
            return model_at(series, choice, options, long_time, settings)
        if lag is None:
            choice = choose_lag(series, options.reversible)
            return model_at(series, choice, options, long_time, settings)
        return model_at(series, LagChoice(frames), options, bool(long_time), settings)
