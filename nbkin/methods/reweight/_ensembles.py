"""The ensembles that biased runs sample, each defined by its reduced energy u_k.

Ensemble k has the density ``exp(f_k - u_k)``. A term that all ensembles share cancels everywhere,
so u_k holds only what tells them apart. It is computed from a frame's *inputs*: the biased
features, the printed bias, the potential energy, or the reduced energies themselves.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.data._regions import wrapped

ALL = slice(None)


class Ensembles:
    """Reduced energies as a function of the inputs."""

    #: What users call one of these ensembles.
    noun: ClassVar[str]

    def __len__(self) -> int:
        raise NotImplementedError

    def reduced(self, inputs: Array, which: Any = ALL) -> Array:
        """Return a new array of u, shape ``(which, frames)``, for `inputs` ``(frames, m)``."""
        raise NotImplementedError

    def target(self, inputs: Array, at: Any) -> Array:
        """Return u, shape ``(frames,)``, in the ensemble in which averages are wanted."""
        return np.zeros(len(inputs))

    def least(self, inputs: Array) -> Array | None:
        """Return a lower bound on each u_k over these frames, if there is a cheap one."""
        return None

    def place(self, index: int) -> str:
        """Say what sets one ensemble apart, such as ``x = 0.2``."""
        return ""


@record
class Windows(Ensembles):
    """Umbrella windows: ``u_k = Σ stiffness / 2 · (x - center)²``, the short way round."""

    noun = "window"

    names: tuple[str, ...]
    periods: tuple[float | None, ...]
    #: Both are windows × biased features. The stiffness is the spring constant over kT.
    centers: Array
    stiffness: Array

    def __len__(self) -> int:
        return len(self.centers)

    def reduced(self, inputs: Array, which: Any = ALL) -> Array:
        energies = self._along(0, inputs, which)
        for axis in range(1, len(self.names)):
            energies += self._along(axis, inputs, which)
        return energies

    def least(self, inputs: Array) -> Array:
        bounds = np.zeros(len(self))
        for axis, period in enumerate(self.periods):
            # Measured from the first frame, so that frames on both sides of a wrap lie together.
            first = inputs[0, axis]
            offsets = _shortest(inputs[:, axis] - first, period)
            low, high = offsets.min(), offsets.max()
            apart = np.abs(_shortest(self.centers[:, axis] - first - (low + high) / 2, period))
            bounds += self.stiffness[:, axis] / 2 * np.maximum(apart - (high - low) / 2, 0) ** 2
        return bounds

    def place(self, index: int) -> str:
        return self.spelled(self.centers[index])

    def spelled(self, point: Array) -> str:
        """Show values of the biased features."""
        # Rounding hides the 1e-16 that linspace leaves in place of 0.
        values = np.round(point, 12) + 0.0
        return listing(f"{name} = {x:.4g}" for name, x in zip(self.names, values, strict=True))

    def _along(self, axis: int, inputs: Array, which: Any) -> Array:
        values = np.ascontiguousarray(inputs[:, axis])
        energies = _shortest(values - self.centers[which, axis, None], self.periods[axis])
        energies *= energies
        energies *= self.stiffness[which, axis, None] / 2
        return energies


@record
class PrintedBias(Ensembles):
    """One ensemble, whose input is the bias in kT."""

    noun = "run"

    def __len__(self) -> int:
        return 1

    def reduced(self, inputs: Array, which: Any = ALL) -> Array:
        return np.array(inputs.T[which], order="C")


@record
class Temperatures(Ensembles):
    """``u_k = E / kT_k``, where the input is the potential energy E. The target is any kT."""

    noun = "temperature"

    #: In the unit of the energy.
    kTs: Array
    #: Boltzmann's constant in that unit per kelvin; None if the runs were given by their kT.
    boltzmann: float | None

    def __len__(self) -> int:
        return len(self.kTs)

    def reduced(self, inputs: Array, which: Any = ALL) -> Array:
        return inputs[:, 0] / self.kTs[which, None]

    def target(self, inputs: Array, at: float) -> Array:
        return inputs[:, 0] / at

    def place(self, index: int) -> str:
        return self.spelled(self.kTs[index])

    def spelled(self, kT: float) -> str:
        """Show a temperature in the way that those of the runs were given."""
        return f"kT = {kT:.5g}" if self.boltzmann is None else f"{kT / self.boltzmann:.5g} K"


@record
class Tabulated(Ensembles):
    """States whose reduced energies are the inputs. The target is one of them, by its index."""

    noun = "state"

    #: Such as ``λ = 0.25``; empty text where nothing is known.
    labels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.labels)

    def reduced(self, inputs: Array, which: Any = ALL) -> Array:
        return np.array(inputs.T[which], order="C")

    def target(self, inputs: Array, at: int) -> Array:
        return inputs[:, at]

    def place(self, index: int) -> str:
        return self.labels[index]


def _shortest(difference: Array, period: float | None) -> Array:
    return wrapped(difference, period) if period else difference
