"""Doubts about a VAC estimate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nbkin.bases._global import has_powers
from nbkin.core._errors import listing
from nbkin.core._notes import few_blocks_notes, few_events_notes
from nbkin.core._text import counted, number, percent
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._problem import VacProblem
from nbkin.methods.vac._spectrum import timescales_of
from nbkin.methods.vac._transform import Projection, component_names
from nbkin.methods.vac._view import kurtosis_of

_WINDOWS_PER_FUNCTION = 10
_LARGE_ERROR = 0.5
_DRIFT_SCORE = 5.0
#: With fewer blocks, the noise in a drift is too poorly known to judge it.
_BLOCKS_FOR_DRIFT = 10
_NEGATIVE_SHARE = 0.01
#: A normal variable has the kurtosis 3, and its square 15, of which a short run shows about half.
_HEAVY_KURTOSIS, _FEW_EXCURSIONS = 5, 300
_COMPONENTS_IN_SUMMARY = 3


def doubts(
    problem: VacProblem, fit: VacFit, k: int, with_errors: bool, events: float | None
) -> Iterator[str]:
    """Yield each doubt about the `k` slowest components, with its cause and remedy.

    `events` replaces the fit's own count of the slowest process's transitions.
    """
    yield from _about_basis(fit)
    values, total = fit.spectrum.values, fit.total
    possible = int(np.maximum(problem.usable_lengths - fit.reader.last, 0).sum())
    if total.windows < possible:
        yield (
            f"Skipped {possible - total.windows:,} of {possible:,} windows with no label at one "
            "end."
        )
    if problem.koopman and total.weightless > _NEGATIVE_SHARE * total.windows:
        yield (
            f"Koopman's weights were negative for {percent(total.weightless / total.windows)} of "
            "windows, and were set to zero. A local basis such as gaussians(50) fits them better."
        )
    if stuck := int((values == 1).sum()):
        yield (
            f"The data fall into {stuck + 1} pieces between which no trajectory moves, so "
            f"{counted(stuck, 'timescale')} cannot be measured. Add runs that cross between them, "
            "or drop features that are constant within each run."
        )
    else:
        # The data are in one piece, so they hold at least one crossing.
        yield from few_events_notes(max(fit.events() if events is None else events, 1))
    if values[k - 1] <= 0 or values[-1] < -max(0.5, values[0]):
        flipping = values[k - 1] if values[k - 1] < 0 else values[-1]
        yield (
            f"An eigenvalue of {number(flipping, 2)} has no "
            "timescale: its component flips within a lag, or is lost in noise. Try another lag."
        )
    if with_errors:
        yield from few_blocks_notes(1 if fit.spread is None else len(fit.spread.weight))
    if fit.spread is None:
        return
    if (error := fit.estimation_errors()[k - 1]) > _LARGE_ERROR and not stuck:
        yield (
            f"The span of {counted(k, 'component')} is poorly determined (estimation error "
            f"{number(error, 2)}). Choose k at a gap in the spectrum, a shorter lag, or more data."
        )
    if fit.reader.weigher is None and (drifting := _drifting(fit, k)):
        yield (
            f"The runs drift along {listing(drifting)}, so they are out of equilibrium, which "
            "biases the result. Use weights='koopman', or cut the start of each run."
        )


def heavy_tail_notes(problem: VacProblem, fit: VacFit, projection: Projection, k: int) -> list[str]:
    """Return a note on the polynomial components that rest on few large excursions.

    A run that happens to lack them gives both a short timescale and a narrow interval.
    """
    if fit.spread is None or not has_powers(projection.basis):
        return []
    kurtosis = kurtosis_of(problem.data, fit, projection, seed=0)[: max(k, _COMPONENTS_IN_SUMMARY)]
    values = fit.spectrum.values[: len(kurtosis)]
    times = timescales_of(values, fit.reader.lag, fit.reader.last)
    # Two states with this timescale and this kurtosis make 2 T / (t (kurtosis + 3)) transitions.
    few = 2 * fit.total.windows < _FEW_EXCURSIONS * times * (kurtosis + 3)
    heavy = np.array(component_names(len(values)))[few & (kurtosis > _HEAVY_KURTOSIS)]
    if not len(heavy):
        return []
    return [
        f"The data hold few of the large excursions that dominate {listing(heavy)}. The timescale "
        "of such a component tends to be too short, and its interval too narrow. Use more data."
    ]


def _about_basis(fit: VacFit) -> Iterator[str]:
    basis, rank = fit.reader.basis, len(fit.spectrum.values)
    constant = [basis.names[i] for i in np.flatnonzero(~fit.spectrum.vectors.any(axis=1))]
    dependent = basis.size - basis.spans_constant - len(constant) - rank
    causes = [f"{listing(constant, 5)} had no data or never varied"] if constant else []
    if dependent > 0:
        causes.append(f"{dependent:,} depended on the others")
    if causes:
        size = counted(basis.size, "basis function")
        yield f"The rank was cut to {rank:,}. Of {size}, {' and '.join(causes)}."
    if fit.reader.lag <= basis.history:
        yield (
            f"The delays reach back {counted(basis.history, 'frame')}, so both ends of a window "
            "can hold the same frames, which is mistaken for slow motion. Use a lag above that."
        )
    if fit.total.windows < _WINDOWS_PER_FUNCTION * rank:
        yield (
            f"There are {counted(fit.total.windows, 'window')} for {counted(rank, 'component')}, "
            "which is so few that the eigenvalues mostly fit noise. Use a smaller basis or more "
            "data."
        )


def _drifting(fit: VacFit, k: int) -> list[str]:
    """The slow components that change on average over a window, as none does in equilibrium."""
    assert fit.spread is not None
    drifts, shares = fit.spread.drift[:, :k], fit.spread.weight[:, None]
    if len(shares) < _BLOCKS_FOR_DRIFT:
        return []
    total = drifts.sum(axis=0)
    noise = np.sqrt(((drifts - shares * total) ** 2).sum(axis=0))
    significant = np.abs(total) > _DRIFT_SCORE * noise + 1e-9
    return [f"slow{i + 1}" for i in np.flatnonzero(significant)]
