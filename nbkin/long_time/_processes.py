"""The slowest processes in the span of some slow functions, found one after another.

At each width, the combination of functions that persists most is followed up to its plateau. That
combination is then held fixed and measured again at all widths, so that the plateau belongs to one
process. The next process is sought among the combinations that are uncorrelated with it.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from nbkin.core._parallel import serial_blas
from nbkin.core._types import Array
from nbkin.data._blocks import block_edges
from nbkin.data._lags import longest_lag
from nbkin.long_time._bins import SlowFunctions, TimeBins, bin_ladder
from nbkin.long_time._decay import SPAN, Blocks, Decay, decay_of
from nbkin.long_time._plateau import Plateau, Verdict, find_plateau, margin

#: The slow functions that a caller should offer, and the most processes that are sought.
FUNCTIONS, MOST_PROCESSES = 12, 6

_BLOCKS = 64
_VARIANCE_FLOOR = 0.05
#: The search goes on while another process shows by this many standard errors, and has less than
#: this many times the slowest rate or still shows in much wider windows.
_HINT, _RIVAL_RATE = 2.5, 3.0
#: A trace of an earlier process, below this share of its amplitude, is no new process.
_TRACE = 0.03
#: The standard errors that make evidence against a plain estimate. Windows wider than `_NARROW`
#: timescales hold few events, so their scores have heavy tails.
_SLIGHT, _CLEAR, _CLEAR_IF_WIDE = 2.0, 3.0, 4.0
_NARROW = 0.13
#: But in data of this many widths, a wide window's score of `_CLEAR` is at least slight evidence.
_MANY_WIDTHS = 1000


class Evidence(enum.IntEnum):
    """How strongly the data speak against a plain estimate.

    Slight evidence is enough to prefer the long-time value, since that costs only some width.
    A note that calls the user's own result wrong needs clear evidence.
    """

    NONE = 0
    SLIGHT = 1
    CLEAR = 2


@dataclass(frozen=True)
class SlowProcess:
    """A combination of the slow functions, and how it decays."""

    direction: Array
    #: The covariance of each slow function with this combination, some time later.
    loadings: Array
    plateau: Plateau

    def against(
        self, timescale: float, shifts: Array, lag: int, both_ways: bool = True
    ) -> Evidence:
        """Test a plain estimate at `lag`, with `shifts` of its logarithm, at all longer lags.

        Unless `both_ways`, only an estimate that is too short can fail.
        """
        rate, rate_shifts, chosen = 1 / timescale, -shifts / timescale, self.plateau.chosen
        tolerated = margin(self.plateau.rungs[0].error(shifts))
        narrow, wide, plentiful = [0.0], [0.0], [0.0]
        for decay in self.plateau.rungs:
            if 2 * decay.width >= min(lag, chosen.width) and decay.signal > 1:
                score = decay.slower_than(rate, rate_shifts, tolerated)
                (narrow if decay.width * rate <= _NARROW else wide).append(score)
                if decay.frames >= _MANY_WIDTHS * decay.width:
                    plentiful.append(score)
        too_long = both_ways and chosen.slower_than(rate, rate_shifts, tolerated) < -_CLEAR_IF_WIDE
        if too_long or max(wide) > _CLEAR_IF_WIDE or max(narrow) > _CLEAR:
            return Evidence.CLEAR
        doubted = max(narrow) > _SLIGHT or max(plentiful) > _CLEAR
        return Evidence.SLIGHT if doubted else Evidence.NONE


class SlowProcesses:
    """The processes of one data set, each found when it is first needed."""

    def __init__(self, functions: SlowFunctions, edges: Array | None = None) -> None:
        data = functions.data
        if edges is None:
            edges = block_edges(data.lengths, 0, max(data.frame_count / _BLOCKS, 1), _BLOCKS)
        self.blocks = Blocks(edges, not np.isin(edges, data.offsets).all())
        self._widest = longest_window(np.maximum(data.lengths - functions.history, 1)) // SPAN
        largest = max(self._widest // 2, 1) if self._widest and len(self.blocks) > 1 else 0
        self._ladder = bin_ladder(functions, edges, largest)
        self._narrowest = functions.history

    def slowest(self, count: int) -> list[SlowProcess]:
        """Up to `count` processes, slowest first; fewer if no more stand out from the noise.

        The slowest is the same whatever `count` is.
        """
        if not self._leading:
            return []
        first = max(self._leading, key=lambda process: process.plateau.timescale)
        if count == 1:
            return [first]
        faster = (p for p in self._all if p.plateau.timescale <= first.plateau.timescale)
        return sorted(faster, key=lambda process: -process.plateau.timescale)[:count]

    @cached_property
    def _leading(self) -> list[SlowProcess]:
        """Enough to hold the slowest. A faint process is found after a strong, faster one."""
        return self._extended([], lambda found: not found or self._has_rival(found))

    @cached_property
    def _all(self) -> list[SlowProcess]:
        return self._extended(list(self._leading), lambda found: True)

    def _extended(
        self, found: list[SlowProcess], goes_on: Callable[[list[SlowProcess]], bool]
    ) -> list[SlowProcess]:
        with serial_blas():
            while len(found) < MOST_PROCESSES and goes_on(found) and (process := self._next(found)):
                found.append(process)
        return found

    def _free(self, found: list[SlowProcess]) -> Array:
        """Orthonormal combinations in which none of the processes `found` shows."""
        if not found:
            return np.eye(self._ladder[0].means.shape[1] if self._ladder else 0)
        return scipy.linalg.null_space([process.loadings for process in found])

    def _has_rival(self, found: list[SlowProcess]) -> bool:
        """Whether anything else may last as long as the slowest of the processes `found`."""
        free = self._free(found)
        if not free.size:
            return False
        slowest = max(found, key=lambda process: process.plateau.timescale).plateau.chosen
        wide_enough = [bins for bins in self._ladder if 4 * bins.size >= slowest.bin_size]
        return any(
            rival.signal > _HINT
            and (rival.width >= 4 * slowest.width or rival.rate < _RIVAL_RATE * slowest.rate)
            for rival in self._rungs(lambda bins: _most_persistent(bins, free), wide_enough)
        )

    def _next(self, found: list[SlowProcess]) -> SlowProcess | None:
        free = self._free(found)
        if not free.size:
            return None
        least = _TRACE * max((process.plateau.chosen.amplitude for process in found), default=0)
        directions = {bins.size: _most_persistent(bins, free) for bins in self._ladder}
        roaming = find_plateau(self._rungs(lambda bins: directions[bins.size], self._ladder), least)
        if roaming is None:
            return None
        direction = directions[roaming.chosen.bin_size]
        plateau = find_plateau(self._rungs(lambda bins: direction, self._ladder), least)
        if plateau is None or (found and plateau.verdict is Verdict.FALLING):
            return None
        return SlowProcess(
            direction, self._bins_of(plateau.chosen).covariances.lagged @ direction, plateau
        )

    def _bins_of(self, decay: Decay) -> TimeBins:
        return self._ladder[decay.bin_size.bit_length() - 1]

    def _rungs(self, direction: Callable[[TimeBins], Array], ladder: list[TimeBins]) -> list[Decay]:
        """The decays at widths of 1, 2, 3, 4, 6, 8, 12, … frames.

        Functions that look back in time share frames between averages that are too narrow.
        """
        decays = []
        for bins in ladder:
            counts = [
                per_width
                for per_width in ((1, 2, 3) if bins.size == 1 else (2, 3))
                if self._narrowest <= per_width * bins.size <= self._widest
            ]
            if counts:
                values = bins.means @ direction(bins)
                decays += [decay_of(bins, values, count, self.blocks) for count in counts]
        return [decay for decay in decays if decay is not None]


def longest_window(lengths: Array) -> int:
    """Return the longest window that all runs allow, or the longer ones among them."""
    ordered = np.sort(lengths)[::-1]
    by_longest_runs = np.minimum(0.75 * ordered, np.cumsum(ordered) / 20)
    return max(longest_lag(lengths), int(by_longest_runs.max()))


def _most_persistent(bins: TimeBins, free: Array) -> Array:
    """The unit combination of the columns of `free` that correlates best from bin to bin."""
    same, lagged = (free.T @ matrix @ free for matrix in bins.covariances)
    # Without a floor, chance would favour combinations that hardly vary.
    floor = _VARIANCE_FLOOR * np.abs(np.linalg.eigvalsh(same)).max() + 1e-30
    best = free @ scipy.linalg.eigh(lagged, same + floor * np.eye(len(same)))[1][:, -1]
    return best / np.linalg.norm(best)
