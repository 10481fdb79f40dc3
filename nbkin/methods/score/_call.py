"""`nbkin.score`: from candidates and options to their cross-validated scores."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from nbkin.bases._recipes import BasisLike, as_recipe
from nbkin.core._errors import InputError, suggestion, whole_number
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.core._text import counted
from nbkin.core._types import Array
from nbkin.data._blocks import block_edges
from nbkin.data._columns import Periodic
from nbkin.data._lags import check_lag
from nbkin.data._several import blamed_on, named_notes
from nbkin.io._input import Reading
from nbkin.methods.score._candidates import Alternatives, Candidates, read_candidates
from nbkin.methods.score._intervals import with_interval
from nbkin.methods.score._notes import doubts
from nbkin.methods.score._result import Scores, Scoring
from nbkin.methods.score._sums import WindowSums, fold_sums
from nbkin.methods.score._validation import singular_values, validate
from nbkin.methods.vac._call import vac_problem
from nbkin.methods.vac._estimates import error_options
from nbkin.methods.vac._lag_choice import automatic_count
from nbkin.methods.vac._problem import VacProblem

#: The jackknife leaves out one fold, tests on a second, and trains on the others.
_FEWEST_FOLDS, _MOST_FOLDS = 3, 50


def score(
    candidates: Candidates,
    *,
    lag: int | str,
    k: int | None = None,
    basis: BasisLike | Mapping[str, Any] = "linear",
    folds: int = 10,
    errors: Literal["bootstrap", "none"] = "bootstrap",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    columns: Alternatives = None,
    dt: float | str | None = None,
    periodic: Periodic = None,
    top: Any = None,
    features: Alternatives = None,
    seed: int = 0,
    client: Any = None,
) -> Scores:
    """Rank sets of features by how much slow motion they hold, on data that were held out.

    The measure is the VAMP-2 score: 1, plus the squared correlations across the lag of the k most
    predictable components. In a magic, write ``%score a b``, ``%score wide=a narrow=b``,
    ``%score COLVAR --columns phi psi phi,psi`` or
    ``%score run.xtc --top a.pdb --features backbone distances``.

    Parameters
    ----------
    candidates
        A dict from names to data, in any form that `load` takes. All must describe the same frames.
        Or one set of data, from which `columns` or `features` make the candidates.
    lag
        Frames, or a time such as 2ns. Scores fall with the lag, so they cannot choose it: take the
        lag of the model that you mean to build.
    k
        The largest number of components that count towards a score. By default, the largest number
        that a wide spectral gap sets apart in any candidate.
    basis
        As in `vac`, for all candidates or as a dict by name. Angles give their cosine and sine, and
        state labels an indicator each.
    folds
        The number of stretches that the data are cut into. Each is held out in turn.
    errors
        "bootstrap" resamples the folds; "none" skips the intervals, and most of the fitting.
    level
        The probability that each interval is meant to hold the true value.
    draws
        The number of draws behind the intervals.
    columns
        For one set of data, a list or a dict with the columns of each candidate, such as
        ``["phi", "psi", "phi,psi"]``. For a dict of data, the columns of all, or a dict by name.
    dt
        The time between frames, such as 10ps, where the data do not give it.
    periodic
        "degrees", "radians" or a period, for all features; or a dict of these by feature name.
    top
        The topology of molecular trajectory files such as XTC.
    features
        What to compute from such files, as in `load`. A list or a dict makes one candidate of each
        entry, such as ``["backbone", "distances"]``.
    seed
        The seed of the draws, and of any clustering in the basis.
    client
        A dask.distributed client, whose workers read the data and return sums.

    Returns
    -------
    Scores
        With ``names``, the cross-validated ``scores``, shape ``(candidates,)``, the ``training``
        scores, the ``best`` name, and ``difference(first, second)``.

    References
    ----------
    Wu and Noé, *Variational approach for learning Markov processes from time series data* (2020).

    Examples
    --------
    >>> import nbkin
    >>> alanine = nbkin.load("alanine_trajectory")
    >>> ranked = nbkin.score(alanine, columns=["phi_ALA2", "psi_ALA2"], lag=2, k=1)
    >>> ranked.best, ranked.scores.value.round(2)
    ('phi_ALA2', array([1.43, 1.15]))
    """
    options = ErrorOptions.checked(errors, level, draws, seed)
    reading = Reading(columns, dt, periodic, top, features)
    settings = {
        "lag": lag,
        "k": None if k is None else whole_number("k", k),
        "basis": basis if isinstance(basis, str | Mapping) else as_recipe(basis),
        "folds": whole_number("folds", folds, least=_FEWEST_FOLDS, most=_MOST_FOLDS),
        **dataclasses.asdict(options),
        **reading.settings,
    }
    stores = read_candidates(candidates, reading)
    given = basis if isinstance(basis, Mapping) else dict.fromkeys(stores, basis)
    bases = {str(name): own for name, own in given.items()}
    for name in bases:
        if name not in stores:
            hint = suggestion(name, stores)
            raise InputError(f"basis names {name!r}, which is not a candidate. {hint}")
    first = next(iter(stores.values()))
    # A lag that cannot work should fail before any clustering.
    check_lag(first.lengths, first.clock.frames(lag), first.clock)
    problems = {}
    for name, data in stores.items():
        with blamed_on(f"The candidate {name!r}"):
            problems[name] = vac_problem(data, bases.get(name, "linear"), options.seed, client)
    return scored(problems, settings)


def scored(problems: Mapping[str, VacProblem], settings: Mapping[str, Any]) -> Scores:
    """Return the scores of `problems` with the keywords `settings`, which are already checked."""
    data, options = next(iter(problems.values())).data, error_options(settings)
    lag = data.clock.frames(settings["lag"])
    notes = named_notes({name: problem.notes for name, problem in problems.items()})
    notes += check_lag(data.lengths, lag, data.clock)
    edges = _fold_edges(problems, lag, settings["folds"])
    sums = {}
    for name, problem in problems.items():
        with blamed_on(f"The candidate {name!r}"):
            sums[name] = fold_sums(problem, lag, edges)
    k = settings["k"] or _components_before_gap(sums)
    found = {name: validate(folds, k, options.errors != "none") for name, folds in sums.items()}
    k = min(k, max(one.rank for one in found.values()))

    values = np.array([one.score for one in found.values()])
    shifts = np.transpose([one.shifts for one in found.values()])
    # The same draws serve all candidates, so the noise that they share cancels in a difference.
    draws = options.bootstrap(len(shifts))
    shortfalls = np.array([one.shortfall for one in found.values()])
    scores = with_interval(draws, values, shifts, shortfalls)
    ceilings = np.array([1 + len(one.trained) for one in found.values()])
    correlations = np.full((len(found), k), np.nan)
    for row, one in zip(correlations, found.values(), strict=True):
        row[: len(one.trained)] = np.where(one.confirmed, one.held_out, np.nan)
    reason = "" if settings["k"] else " (chosen at a spectral gap)"
    facts = {
        "data": data.describe(),
        "score": (
            f"up to {counted(k, 'component')}{reason} at a lag of {data.clock.describe(lag)}; "
            f"{len(shifts)} folds"
        ),
    }
    return Scores(
        names=tuple(found),
        scores=dataclasses.replace(
            scores, low=np.maximum(scores.low, 1), high=np.minimum(scores.high, ceilings)
        ),
        training=np.array([one.training_score for one in found.values()]),
        differences=with_interval(draws, *map(_all_differences, (values, shifts, shortfalls))),
        correlations=correlations,
        lag=lag,
        k=k,
        _internals=Scoring(facts, problems),
        notes=(*notes, *doubts(found, lag, data.clock)),
        settings={**settings, "k": k},
    )


def _all_differences(values: Array) -> Array:
    """Each entry of the last axis less each other one, along two last axes."""
    return values[..., :, None] - values[..., None, :]


def _fold_edges(problems: Mapping[str, VacProblem], lag: int, folds: int) -> Array:
    """The edges of folds that all candidates share."""
    data = next(iter(problems.values())).data
    history = max(problem.reader.basis.history for problem in problems.values())
    if lag <= history:
        raise InputError(
            f"The delays reach back {counted(history, 'frame')}, so both ends of a window would "
            "hold the same frames, which would be mistaken for slow motion. Use a lag above that."
        )
    edges = block_edges(data.lengths, lag + history, most=folds)
    if len(edges) - 1 < _FEWEST_FOLDS:
        raise InputError(
            f"The data are too short to cut into {_FEWEST_FOLDS} folds at a lag of "
            f"{data.clock.describe(lag)}. Use a shorter lag or more data."
        )
    return edges


def _components_before_gap(sums: Mapping[str, list[WindowSums]]) -> int:
    """The count of `vac`, with the candidates' spectra in place of those at several lags."""
    spectra = [singular_values(folds) for folds in sums.values()]
    longest = max(map(len, spectra)) + 1
    return automatic_count([np.pad(values, (0, longest - len(values))) for values in spectra])
