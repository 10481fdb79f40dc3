"""The variational approach to conformational dynamics: from the user's call to a result.

The source is J. Weare, "Characterizing long timescale phenomena with trajectory data".
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal

from nbkin.bases._fitted import Basis
from nbkin.bases._recipes import BasisLike, as_recipe, fit_basis, indicators
from nbkin.core._errors import InputError, whole_number
from nbkin.core._records import internals
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.core._text import counted
from nbkin.data._columns import Columns, Periodic
from nbkin.data._frames import FrameStore
from nbkin.data._lags import check_lag
from nbkin.io._input import Reading
from nbkin.long_time._estimates import STILL_RISING, checked_flag
from nbkin.methods.vac._estimates import error_options
from nbkin.methods.vac._fit import COMPONENTS_WITH_ERRORS
from nbkin.methods.vac._lag_choice import Advice, automatic_count
from nbkin.methods.vac._long_time import VacCorrection, correction
from nbkin.methods.vac._notes import doubts, heavy_tail_notes
from nbkin.methods.vac._problem import VacProblem
from nbkin.methods.vac._result import Vac
from nbkin.methods.vac._solution import VacSolution
from nbkin.methods.vac._sums import reader_for
from nbkin.methods.vac._view import projection_and_view
from nbkin.methods.vac._weights import given_weights, wants_koopman
from nbkin.states._labels import distinct_labels, holds_text, with_codes


def vac(
    data: Any,
    *,
    lag: int | str | None = None,
    basis: BasisLike = "linear",
    k: int | None = None,
    max_lag: int | str | None = None,
    weights: Literal["koopman"] | Callable[..., Any] | Any = None,
    long_time: bool | None = None,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    columns: Columns = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: str | None = None,
    seed: int = 0,
    client: Any = None,
) -> Vac:
    """Find the combinations of basis functions that decorrelate most slowly.

    This is the variational approach to conformational dynamics (VAC). It solves
    ``C(lag) v = λ C(0) v``, where C holds the time correlations of the basis functions. With the
    default basis, the features themselves, it is TICA.

    The dynamics must be reversible. A basis that cannot follow a process makes its eigenvalue too
    low; see `long_time` for how timescales avoid that.

    Parameters
    ----------
    data
        Trajectories, arrays of frames × features, DataFrames, paths or globs.
    lag
        Frames, or a time such as ``"2 ns"``. By default one with a low predicted error.
    basis
        `linear`, `indicators`, `gaussians`, `polynomials`, `fourier`, `functions` or `delayed`,
        called or by name; or a function of frames. State labels get indicators in place of linear.
    k
        The number of slow components that matter, up to 30: the lag is chosen for them, and they
        are the default of the result's methods. By default those before a wide spectral gap.
    max_lag
        For integrated VAC, which averages over all lags from `lag` (by default 1) to this one.
    weights
        ``"koopman"`` for data out of equilibrium. Or your own: one for each frame, in any form that
        `data` takes; one for each trajectory; or a function of frames. A window has the weight of
        its first frame.
    long_time
        Whether `timescales` are corrected for what the basis misses, from the decay of the
        components at long times. By default they are if no lag is given and the plain ones fail a
        test against that decay.
    errors
        ``"bootstrap"`` reweights blocks of the data; ``"none"`` skips the intervals.
    level
        The probability that an interval is meant to cover.
    draws
        The number of bootstrap draws.
    columns
        The features to use, by name or position.
    dt
        The time between frames, such as ``"10 ps"``.
    periodic
        ``"degrees"``, ``"radians"`` or a period for all features, or a dict of these by name.
    top
        The topology of molecular trajectory files.
    features
        What to compute from such files, as in `load`.
    seed
        The seed of the clustering and the bootstrap.
    client
        A ``dask.distributed.Client`` whose workers read the data and return sums.

    Returns
    -------
    Vac
        With ``eigenvalues(k)``, ``timescales(k)``, ``transform(data, k)``, ``drivers(k)`` and
        ``error_analysis()``. Times are in the data's unit.

    References
    ----------
    J. Weare, *Characterizing long timescale phenomena with trajectory data* (2020).

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
    >>> times = slow.timescales()
    >>> times.value.round(), times.exact.round()
    (array([37.,  9.]), array([40.,  9.]))
    """
    settings = {
        "lag": lag,
        "basis": basis if isinstance(basis, str) else as_recipe(basis),
        "k": None if k is None else whole_number("k", k, most=COMPONENTS_WITH_ERRORS),
        "max_lag": max_lag,
        "weights": weights,
        "long_time": checked_flag(long_time),
        **dataclasses.asdict(ErrorOptions.checked(errors, level, draws, seed)),
    }
    reading = Reading(columns, dt, periodic, top, features)
    data = reading.read(data)
    # A lag that cannot work should fail before any clustering.
    check_lag(data.lengths, _window(data, settings)[1], data.clock)
    problem = vac_problem(data, settings["basis"], settings["seed"], client, weights)
    return solved(problem, settings | reading.settings)


def _window(data: FrameStore, settings: Mapping[str, Any]) -> tuple[int, int]:
    """The first and last lag in frames, with 1 for a lag that is still to be chosen."""
    frames = data.clock.frames
    lag = 1 if settings["lag"] is None else frames(settings["lag"])
    last = lag if settings["max_lag"] is None else frames(settings["max_lag"], "max_lag")
    if last < lag:
        raise InputError(f"max_lag cannot be below the lag, which is {data.clock.describe(lag)}.")
    return lag, last


def vac_problem(
    data: FrameStore, basis: Any, seed: int, client: Any, weights: Any = None
) -> VacProblem:
    """Fit `basis` to `data`; the arguments are those of `vac`."""
    recipe, notes = as_recipe(basis), data.notes
    texts = distinct_labels(data) if holds_text(data) and len(data.names) == 1 else None
    if repr(recipe) == "linear()" and data.holds_labels:
        recipe = indicators()
        if texts is None:
            notes += (
                "One column of whole numbers or text holds state labels, so the basis has an "
                "indicator for each. To treat numbers as a feature, use the basis polynomials(1).",
            )
    if texts is not None:
        if repr(recipe) != "indicators()":
            raise InputError("Text labels allow only the basis indicators, without arguments.")
        data = with_codes(data, texts)
    weigher = given_weights(weights, data)
    basis = fit_basis(recipe, data, seed)
    if texts is not None:
        names = tuple(f"state {text}" for text in texts)
        basis = Basis(dataclasses.replace(internals(basis), names=names))
    if data.lengths.max() < basis.history + 2:
        raise InputError(
            f"The delays reach back {counted(basis.history, 'frame')}, and the longest trajectory "
            f"has {data.lengths.max():,}. Use fewer or shorter delays."
        )
    reader = dataclasses.replace(reader_for(basis, data), weigher=weigher)
    return VacProblem(data, reader, wants_koopman(weights), texts, notes, client)


def solved(problem: VacProblem, settings: Mapping[str, Any], advice: Advice | None = None) -> Vac:
    """Return the result for `problem` with the keywords `settings`, which are already checked.

    Where they leave the lag open, an `advice` takes the place of the search for one.
    """
    data, k, notes, reason = problem.data, settings["k"], list(problem.notes), ""
    lag, last = _window(data, settings)
    wanted = settings["long_time"]
    automatic = settings["lag"] is None and settings["max_lag"] is None
    # Given weights describe another ensemble than the one whose correlations the data hold.
    reweighted = problem.reader.weigher is not None
    if wanted is None and (reweighted or not automatic):
        wanted = False
    if wanted and reweighted:
        raise InputError(
            "long_time measures the correlations in the data as they are, so it cannot be "
            "combined with given weights. Leave out one of the two."
        )
    falls_short = False
    if automatic:
        advice = advice or problem.advice(k)
        lag, last, k = advice.lag, advice.lag, advice.k
        falls_short = advice.falls_short
        reason = "chosen for a low predicted error; see error_analysis()"
        settings = {**settings, "lag": lag, "k": k}
    notes += check_lag(problem.usable_lengths, last, data.clock)
    options = error_options(settings)
    with_errors = options.errors != "none"
    tested = wanted is not False or (with_errors and not reweighted)
    fit = problem.fit(lag, last, COMPONENTS_WITH_ERRORS if with_errors else int(tested))
    if not with_errors:
        fit = dataclasses.replace(fit, spread=None)
    values = fit.spectrum.values
    k = k or automatic_count([values])
    if k > len(values):
        raise InputError(f"k is {k}, but the basis has rank {len(values)} on these data.")
    projection, view = projection_and_view(data, fit, problem.texts, options.seed)
    found = correction(problem, fit, projection, k, options, wanted) if tested else VacCorrection()
    weighted = "Koopman's, estimated in this basis" if problem.koopman else "as given"
    solution = VacSolution(
        eigenvalues=values,
        leading_eigenvalues=fit.eigenvalues(options),
        estimation_errors=fit.estimation_errors(),
        projection=projection,
        view=view,
        clock=data.clock,
        system=data.system,
        data_text=data.describe(),
        lag_reason=reason,
        weights_text=weighted if fit.reader.weigher else "",
        long_time_timescales=found.timescales,
        correction_text=found.text,
        problem=problem,
    )
    notes += [*doubts(problem, fit, k, with_errors, found.events), *found.notes]
    notes += heavy_tail_notes(problem, fit, projection, k)
    if falls_short and not found.tested:
        notes.append(STILL_RISING)
    settings = {**settings, "long_time": found.timescales is not None}
    return Vac(lag, last, k, solution, notes=tuple(notes), settings=settings)
