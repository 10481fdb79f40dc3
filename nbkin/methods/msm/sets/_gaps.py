"""Which slow processes make the metastable sets, and how many sets they support.

n sets are separated by n - 1 processes. A *gap* follows them if the last of those is at least twice
as slow as the next. The default number of sets is the one with the best gap, among those for which
PCCA+ leaves no set empty.

A *rare* process is a few brief excursions, which would make a set with next to no weight. With the
right eigenvector ψ, state i holds the share ``w[i] = π[i] ψ[i]²`` of a process. If the data have
n[i] frames there, the process rests on ``1 / Σ_i w[i]² / n[i]`` frames. For an exchange between a
small group of states and all the others, those are the frames of the group. Divided by the
timescale, they are its visits.

To ignore such a process, the chain is watched only while it is outside the group. With the
equilibrium flux F, the chances of leaving the group r for each other state k are
``X = (diag(π[r]) - F[r, r])⁻¹ F[r, k]``. The watched chain has the flux ``F[k, k] + F[k, r] X``.
Its eigenvectors take the values ``X ψ`` in the group, which thus joins the set that it leads to.
Dropping the eigenvector alone would not do, since the group also stands out in other ones.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from nbkin.chains._chain import Chain, implied_timescales
from nbkin.chains._pattern import Pattern
from nbkin.chains._pcca import memberships
from nbkin.core._errors import listing
from nbkin.core._notes import FEW_EVENTS
from nbkin.core._text import counted, number, time_text
from nbkin.core._types import Array
from nbkin.methods.msm._model import FittedModel

MOST_SETS = 20
#: The default is the last clear gap up to the first number, or else the first up to the second.
_MOST_SETS_PREFERRED, _MOST_SETS_CHOSEN = 8, 10
_CLEAR_GAP = 2.0
#: In lags. Below this nothing is resolved, so the ratios of such timescales mean nothing.
_SHORTEST_TIMESCALE = 0.25
#: A rare process has few visits, which hold under the small share of all frames, or else under
#: both the handful and the larger share.
_FEW_VISITS = FEW_EVENTS / 2
_SMALL_SHARE, _HANDFUL, _LARGER_SHARE = 0.002, 50, 0.02
#: Ignoring some rare processes can bring others into view.
_MOST_ROUNDS = 4


class Separation(NamedTuple):
    """The sets that the slowest processes separate."""

    #: Shape ``(states, sets)``.
    memberships: Array
    #: The gap after those processes, in words.
    gap: str
    notes: list[str]


class _Spectrum(NamedTuple):
    """The slowest processes of a chain."""

    #: In lags.
    times: Array
    #: Shape ``(states, processes)``, also in the states that are not watched.
    vectors: Array
    #: The frames that each process rests on, and whether it is rare.
    frames: Array
    rare: Array

    @property
    def gaps(self) -> Array:
        """Entry k is the gap after k + 2 sets."""
        return (self.times / np.append(self.times[1:], _SHORTEST_TIMESCALE))[: MOST_SETS - 1]


class _Default(NamedTuple):
    """The number of sets that is chosen when none is given."""

    sets: int
    has_gap: bool
    #: Whether a number with a better gap was passed over, because it leaves a set empty.
    is_fallback: bool


def separation(model: FittedModel, count: int | None, keep_rare: bool) -> Separation:
    """Return the memberships of `count` sets, or of as many as the spectrum supports."""
    whole = _spectrum(model, np.ones(len(model.labels), bool))
    spectrum = whole if keep_rare else _without_rare(model, whole)
    shares = functools.cache(functools.partial(_memberships, spectrum))
    default = functools.cache(functools.partial(_default, spectrum.gaps, shares))
    count = count or default().sets
    if count - 1 > len(spectrum.times):
        spectrum, shares = whole, functools.cache(functools.partial(_memberships, whole))
    gap, notes = spectrum.gaps[count - 2], []
    if gap < _CLEAR_GAP:
        notes.append(_no_gap_note(count, spectrum.times[count - 2] >= 1, default()))
    has_next = np.append(spectrum.times, 0)[count - 1] > _SHORTEST_TIMESCALE
    faster = "the next that the lag resolves" if has_next else "the shortest that the lag can show"
    text = f"timescale {count - 1} is {number(gap, 2)} times as long as {faster}"
    # A rare process matters unless it is faster than all that lie within the sets.
    ignored = whole.rare & (whole.times > np.append(spectrum.times, 0)[count - 1])
    if spectrum is not whole and ignored.any():
        text += ", not counting rare processes"
        notes.append(
            f"{_rare_text(model, whole, ignored)} Such excursions are ignored, and their states "
            "join the sets that they lead to. Set keep_rare=True to give them sets of their own."
        )
    used = spectrum.rare & (np.arange(len(spectrum.rare)) < count - 1)
    if used.any():
        notes.append(
            f"{_rare_text(model, spectrum, used)} The intervals of the smallest sets are "
            "therefore not reliable. Simulate for longer."
        )
    return Separation(shares(count), text, notes)


def frames_in_states(model: FittedModel) -> Array:
    """Return the frames at which a window starts in each connected state."""
    point = model.analysis.point
    windows = model.chain.pattern.row_sums(point.counts) / point.factors
    return windows * (model.lag if point.mode == "sample" else 1)


def _without_rare(model: FittedModel, whole: _Spectrum) -> _Spectrum:
    spectrum, watched = whole, np.ones(len(model.labels), bool)
    for _ in range(_MOST_ROUNDS):
        if not spectrum.rare.any():
            break
        for vector in spectrum.vectors.T[spectrum.rare]:
            # The group is where the eigenvector has at least half of its typical height.
            weights = model.chain.stationary * watched * vector**2
            watched &= vector**2 * weights.sum() <= weights @ vector**2 / 4
        if watched.sum() < 2:
            return whole
        spectrum = _spectrum(model, watched)
    # Where nothing else outlasts the lag, sets without the rare processes would be noise.
    return spectrum if spectrum.times[0] >= 1 else whole


def _spectrum(model: FittedModel, watched: Array) -> _Spectrum:
    chain, exits = _watched_chain(model.chain, watched)
    values, inner = chain.spectrum(min(MOST_SETS, int(watched.sum()) - 1))
    vectors = np.empty((len(watched), len(values)))
    vectors[watched], vectors[~watched] = inner, exits @ inner
    times = np.maximum(implied_timescales(values, 0.0), _SHORTEST_TIMESCALE)
    # The entries of a given matrix need not be numbers of frames.
    if not model.has_frames:
        return _Spectrum(times, vectors, np.full(len(times), np.inf), np.zeros(len(times), bool))
    in_state = frames_in_states(model)
    frames = 1 / ((1 / in_state[watched]) @ (chain.stationary[:, None] * inner**2) ** 2)
    total = in_state.sum()
    few_frames = frames < max(_SMALL_SHARE * total, min(_HANDFUL, _LARGER_SHARE * total))
    few_visits = frames < _FEW_VISITS * times * model.lag
    return _Spectrum(
        times, vectors, frames, few_frames & few_visits & (times > _SHORTEST_TIMESCALE)
    )


def _watched_chain(chain: Chain, watched: Array) -> tuple[Chain, sparse.csr_array]:
    """The chain on the `watched` states, and the chances X of entering them from the others."""
    if watched.all():
        return chain, sparse.csr_array((0, len(watched)))
    flux = chain.pattern.sparse(chain.pattern.spread(chain.stationary) * chain.probabilities)
    leaving = flux[~watched][:, watched]
    within = sparse.diags_array(chain.stationary[~watched]) - flux[~watched][:, ~watched]
    exits = sparse.csr_array(linalg.splu(within.tocsc()).solve(leaving.toarray()).clip(0))
    joined = flux[watched][:, watched] + leaving.T @ exits
    joined = sparse.csr_array((joined + joined.T) / 2)
    pattern = Pattern.of(joined)
    return Chain.from_flux(pattern, pattern.values(joined)), exits


def _memberships(spectrum: _Spectrum, count: int) -> Array:
    return memberships(spectrum.vectors[:, : count - 1])


def _default(gaps: Array, shares: Callable[[int], Array]) -> _Default:
    """`shares` gives the memberships of a number of sets. Two sets always hold a state each."""
    gaps, is_fallback = gaps.copy(), False
    while True:
        count, has_gap = _supported(gaps)
        if count == 2 or len(np.unique(shares(count).argmax(axis=1))) == count:
            return _Default(count, has_gap, is_fallback)
        gaps[count - 2], is_fallback = 0, True


def _supported(gaps: Array) -> tuple[int, bool]:
    """The number of sets to choose, and whether a clear gap follows it."""
    counts = 2 + np.flatnonzero(gaps[: _MOST_SETS_CHOSEN - 1] >= _CLEAR_GAP)
    if not len(counts):
        return 2 + int(np.argmax(gaps[: _MOST_SETS_CHOSEN - 1])), False
    return int(counts[counts <= _MOST_SETS_PREFERRED].max(initial=counts[0])), True


def _no_gap_note(count: int, is_resolved: bool, default: _Default) -> str:
    """Whatever the `count`, this names the number that is chosen when none is given."""
    if is_resolved:
        cause = (
            f"No spectral gap follows {count} sets: a process within them is nearly as slow as "
            "one between them."
        )
    else:
        cause = (
            f"The lag is longer than timescale {count - 1}, so no spectral gap shows after "
            f"{count} sets; a shorter lag may resolve more."
        )
    if default.has_gap:
        return f"{cause} The spectrum supports {default.sets} sets, which is the default."
    filled = " that leaves no set empty" if default.is_fallback else ""
    return (
        f"{cause} No number of sets up to {_MOST_SETS_CHOSEN}{filled} has a clear gap; the "
        f"default, {default.sets}, has the widest."
    )


def _rare_text(model: FittedModel, spectrum: _Spectrum, marked: Array) -> str:
    slow = spectrum.times[marked] * model.lag_time
    times = listing([time_text(time, model.clock.unit, 2) for time in slow], 4)
    frames = counted(round(spectrum.frames[marked].max()), "frame")
    if marked.sum() == 1:
        return f"A process ({times}) rests on a few visits, of {frames} in all."
    return (
        f"{marked.sum()} processes ({times}) each rest on a few visits, of at most {frames} in all."
    )
