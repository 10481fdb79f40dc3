"""Format 1 of bases, which had a kind for each family of functions."""

from __future__ import annotations

from collections.abc import Callable

from nbkin.io.saved._schema import Fields, Saved
from nbkin.io.saved.format_1._common import Steps, renamed


def _basis(family: str, **added: None) -> Callable[[Fields], Saved]:
    return lambda old: renamed("basis")({"family": family, **old, **added})


STEPS: Steps = {
    "linear_basis": _basis("linear"),
    "product_basis": _basis("products"),
    "indicator_basis": _basis("indicators"),
    "gaussian_basis": _basis("gaussians", metric=None),
    "function_basis": _basis("functions"),
    "delayed_basis": _basis("delayed"),
    "basis_recipe": renamed("basis_recipe"),
}
