"""Format 1 of estimates, clocks and trajectories, and what the other steps share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from nbkin.core._resampling import block_weights
from nbkin.io.saved._schema import Fields, Saved

#: For each kind of format 1, what becomes of its fields. What they hold is already migrated.
Steps = dict[str, Callable[[Fields], Any]]


def renamed(kind: str, **new_from_old: str) -> Callable[[Fields], Saved]:
    """Return the step that makes a `kind`: fields lose their underscore, and some are renamed."""
    new_names = {old: new for new, old in new_from_old.items()}

    def step(old: Fields) -> Saved:
        names = (new_names.get(name, name.removeprefix("_")) for name in old)
        return Saved(kind, dict(zip(names, old.values(), strict=True)))

    return step


def bootstrap(blocks: int, draws: int, seed: int, level: float, events: float = math.inf) -> Saved:
    """Return the block weights of a result that saved only their seed."""
    weights = block_weights(blocks, draws if blocks > 1 else 0, seed)
    return Saved("bootstrap", {"block_weights": weights, "level": level, "events": events})


STEPS: Steps = {
    "estimate": renamed("estimate"),
    "clock": renamed("clock"),
    "intervals": renamed("interval_rule", degrees_of_freedom="freedom"),
    "trajectories": renamed("trajectories", frames="_parts"),
    "simulation": renamed("simulation", frames="_parts"),
}
