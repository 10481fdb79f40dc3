"""How the excess e(t) of `_pairs` goes on beyond the *reach* r, up to which pairs give it.

Either tail is a sum of exponentials, ``e(t) = Σ_k A_k exp(-(t - r) / T_k)``, that meets the pairs
at r. Each draw has its own amplitudes and timescales.

- A plain chain P at the lag τ gives ``e(t) = u · P^((t - r) / τ) v``. Here u is the spread of the
  starts over the states at the time r - h, and v is the mean of the observable a time h after each
  state, with h up to τ. Both come from pairs, so neither takes the observable to be constant within
  a state. What still differs from the pairs at r decays with the slowest process.
- The chain of a model that is corrected for memory decays too fast. The T_k are then the long-time
  timescales that outlast the reach, and the A_k make the tail pass through the last pairs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nbkin.chains._chain import Chain
from nbkin.core._types import Array
from nbkin.methods.msm._long_time import Correction
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.observables._pairs import Pairs

#: A process that decays this many times over within the reach is over.
_DECAYS = 5
_MOST_FITTED = 3
#: The chain acts within the span of this many eigenvectors, and of v after these numbers of lags.
_EIGENVECTORS = 12
_STEPS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128)


class Tail(NamedTuple):
    """A sum of exponentials, for the estimate and each draw. A chain's may be complex."""

    #: 1 / T_k, per frame, shape ``(1 + draws, processes)``.
    rates: Array
    #: A_k, shape ``(1 + draws, processes, components)``.
    amplitudes: Array

    def after(self, delays: Array) -> Array:
        """Return e at these numbers of frames past the reach."""
        return (np.exp(-delays[:, None] * self.rates[:, None]) @ self.amplitudes).real


def tail_of(model: FittedModel, pairs: Pairs, reach: int) -> Tail:
    """Return the tail from `reach` frames on."""
    if model.correction is not None:
        return _long_time_tail(model.correction, model.clock.dt, pairs, reach)
    return _chain_tail(model, pairs, reach)


def _long_time_tail(correction: Correction, dt: float, pairs: Pairs, reach: int) -> Tail:
    times = correction.timescales
    count = int(np.clip(np.sum(times.value / dt > reach / _DECAYS), 1, _MOST_FITTED))
    fitted = np.unique(np.linspace(reach, reach / 2, count).round().astype(int))
    drawn = times.samples if len(times.samples) else times.value
    drawn = np.resize(drawn, (pairs.weights.bootstrap.draws, len(times)))
    rates = dt / np.vstack([times.value, drawn])[:, : len(fitted)]
    # A draw whose process is over at once would be amplified without bound, going back in time.
    rates[:, 1:] = np.minimum(rates[:, 1:], 2 * _DECAYS / max(reach, 1))
    design = np.exp((reach - fitted)[:, None] * rates[:, None])
    return Tail(rates, np.linalg.pinv(design) @ pairs.excess(fitted))


def _chain_tail(model: FittedModel, pairs: Pairs, reach: int) -> Tail:
    ahead = min(model.lag, reach // 2)
    spread, outlook = pairs.spread_over_states(reach - ahead), pairs.outlook_of_states(ahead)
    met = pairs.excess(np.array([reach]))
    if len(model.active) == 1:
        return Tail(np.full((len(met), 1), 1 / model.lag), met)
    basis = _basis(model.chain, outlook[0] / model.chain.stationary[:, None])

    def projected(chain: Chain) -> Array:
        """The means of the basis, and below them its covariances at the lags 0 and 1."""
        means = chain.stationary @ basis
        centred = basis - means
        weighted = centred.T * chain.stationary
        moved = chain.pattern.sparse(chain.probabilities) @ centred
        return np.vstack([means, weighted @ centred, weighted @ moved])

    found = np.stack([projected(model.chain), *model.block_draws.map(projected)])
    means, same, lagged = np.split(found, [1, 1 + basis.shape[1]], axis=1)
    inverse = np.linalg.pinv(same, hermitian=True)
    values, vectors = np.linalg.eig(inverse @ lagged)

    def along_basis(by_state: Array) -> Array:
        return basis.T @ by_state - means.mT * by_state.sum(axis=1, keepdims=True)

    amplitudes = (vectors.mT @ along_basis(spread)) * (
        np.linalg.pinv(vectors) @ inverse @ along_basis(outlook)
    )
    sizes = np.clip(np.abs(values), 1e-300, 1)
    rates = -(np.log(sizes) + 1j * np.angle(values)) / model.lag
    rest = met - amplitudes.sum(axis=1, keepdims=True).real
    return Tail(
        np.hstack([rates, rates.real.min(axis=1, keepdims=True)]), np.hstack([amplitudes, rest])
    )


def _basis(chain: Chain, functions: Array) -> Array:
    """Functions of the states whose span holds `functions` after any number of lags.

    They have mean 0, and are orthonormal at equilibrium. Solving within them keeps a draw cheap.
    """
    matrix, populations = chain.pattern.sparse(chain.probabilities), chain.stationary
    columns = [chain.spectrum(min(_EIGENVECTORS, len(populations) - 1))[1]]
    for step in range(_STEPS[-1] + 1):
        functions = functions - populations @ functions
        functions = functions / np.maximum(np.sqrt(populations @ functions**2), 1e-300)
        if step in _STEPS:
            columns.append(functions)
        functions = matrix @ functions
    roots, joined = np.sqrt(populations)[:, None], np.hstack(columns)
    directions, sizes, _ = np.linalg.svd(
        roots * (joined - populations @ joined), full_matrices=False
    )
    return directions[:, sizes > 1e-6 * sizes[0]] / roots
