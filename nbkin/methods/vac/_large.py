"""TICA of very many features, for a model that only clusters its components.

With n functions, `vac` spends n² a frame on each lag that it tries. Here the lag is chosen on the
few combinations of `_screening`, and only that lag is fitted with all functions on all frames. The
test at long times needs only the leading components, and runs on those.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from nbkin.bases._global import fit_linear
from nbkin.core._records import internals
from nbkin.core._resampling import DEFAULT_DRAWS, ErrorOptions
from nbkin.data._frames import FrameStore
from nbkin.io._input import Reading
from nbkin.long_time._processes import FUNCTIONS
from nbkin.methods.vac._call import solved, vac_problem
from nbkin.methods.vac._fit import VacFit
from nbkin.methods.vac._lag_choice import (
    MOST_AUTOMATIC,
    Advice,
    LagPoint,
    advise,
    excerpt,
    naming_frames_of,
)
from nbkin.methods.vac._result import Vac
from nbkin.methods.vac._screening import Screened, bin_size, screen
from nbkin.methods.vac._spectrum import NoSolution
from nbkin.methods.vac._wide import WIDE, WideSums, suits_single, uses_every_frame

#: Data are large from this many functions, and this many frames × functions², on.
FEWEST_FUNCTIONS, LEAST_WORK = WIDE, 1e10


class Reduction(NamedTuple):
    """Slow components for a model to cluster."""

    vac: Vac
    #: In words, what `vac` itself would have done otherwise.
    shortcuts: str = ""
    #: The first components along the data, unscaled, if they are already in memory.
    leading: FrameStore | None = None

    def transformed(self, data: FrameStore, components: int) -> FrameStore:
        """Return what ``vac.transform`` gives for the data of the fit."""
        if self.leading is None or components > len(self.leading.names):
            return internals(self.vac.transform(data, components))
        slow = self.leading.read(0, data.frame_count)[:, :components]
        return self.leading.replace(
            parts=(slow * internals(self.vac).eigenvalues[:components],),
            names=self.leading.names[:components],
            periods=self.leading.periods[:components],
        )


def large_vac(
    data: FrameStore, errors: ErrorOptions | None, seed: int, client: Any
) -> Reduction | None:
    """Return TICA, or None if the data are better left to `vac`.

    Only its long-time timescales have intervals. Without `errors`, those are not measured.
    """
    functions = fit_linear(data).size
    if functions < FEWEST_FUNCTIONS or data.frame_count * functions**2 < LEAST_WORK:
        return None
    part = excerpt(data, functions)
    if (size := bin_size(part, functions)) is None:
        return None
    problem = vac_problem(data, "linear", seed, client)
    try:
        with naming_frames_of(data, part):
            screened = screen(part, problem.reader, size, seed, client)
    except NoSolution:
        # The features may still vary outside the excerpt.
        return None
    advice = _advice(part, part.frame_count / data.frame_count, screened, seed)
    single = uses_every_frame(data, advice.lag) and suits_single(screened.covariance)
    wide = WideSums(data, problem.reader, client, single=single)

    settings = dict.fromkeys(("lag", "k", "max_lag", "long_time")) | Reading().settings
    settings |= vars(errors or ErrorOptions.checked("none", 0.95, DEFAULT_DRAWS, seed))
    plain = settings | {"errors": "none", "long_time": False}
    found = solved(dataclasses.replace(problem, wide=wide), plain, advice)
    solution = dataclasses.replace(internals(found), problem=problem)
    kept = None
    if errors is not None:
        leading = solution.projection.leading(max(FUNCTIONS, MOST_AUTOMATIC)).trajectories(data)
        kept, workers = (leading, None) if leading.in_memory else (None, client)
        tested = internals(solved(vac_problem(leading, "linear", seed, workers), settings, advice))
        solution = dataclasses.replace(
            solution,
            long_time_timescales=tested.long_time_timescales,
            correction_text=tested.correction_text,
        )
    how = f"VAC chose its lag on {screened.combinations.components} combinations of them"
    how += " and multiplied in single precision" if wide.single else ""
    return Reduction(dataclasses.replace(found, _internals=solution), how, kept)


def _advice(part: FrameStore, share: float, screened: Screened, seed: int) -> Advice:
    """The lag for data of which `part` is a `share`."""
    few = screened.combinations.trajectories(part)
    few = few.replace(parts=(few.read(0, few.frame_count),))

    def point(fit: VacFit) -> LagPoint:
        if fit.spread is None:
            return LagPoint.of(fit, share)
        # Every direction that was left out would add to the estimation error, as the probes do.
        counts = screened.stands_for @ fit.spectrum.vectors**2 / (fit.spectrum.vectors**2).sum(0)
        variances = fit.spread.variances * counts[:, None]
        np.fill_diagonal(variances, np.diag(fit.spread.variances))
        spread = dataclasses.replace(fit.spread, variances=variances)
        return LagPoint.of(dataclasses.replace(fit, spread=spread), share)

    fits = vac_problem(few, "linear", seed, None).scan(None, None)
    return advise([point(fit) for fit in fits], None)
