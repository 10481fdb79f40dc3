"""What a saved file holds of bases."""

from __future__ import annotations

from nbkin.bases._delayed import DelayedFamily
from nbkin.bases._fitted import Basis, Family
from nbkin.bases._given import GivenFamily
from nbkin.bases._global import LinearFamily, ProductFamily
from nbkin.bases._local import GaussianFamily, IndicatorFamily
from nbkin.bases._recipes import BasisRecipe
from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, picked

#: Every basis saves its functions' names, its features, and the call that describes it.
_COMMON = ("names", "features", "call")

#: By the saved field "family": the class, and the further fields that define its functions.
_FAMILIES: dict[str, tuple[type[Family], tuple[str, ...]]] = {
    # `periods` has the period of each feature, or None.
    "linear": (LinearFamily, ("periods",)),
    # The factors take (feature - origin) / scale. `recurrence` defines the polynomials, and is None
    # for waves. Function i is factor `factor[i]` times function `parent[i]`, or times 1 for -1.
    "products": (
        ProductFamily,
        ("periods", "degree", "origin", "scale", "recurrence", "parent", "factor"),
    ),
    # The cells or the sorted state labels; the other is None.
    "indicators": (IndicatorFamily, ("partition", "labels")),
    # The centres are those of `partition`, and `width` is a standard deviation. Both are in
    # the features if `metric` is None, and else in the features times that matrix, with each angle
    # on a circle of its own length: sines in place, and cosines after all features.
    "gaussians": (GaussianFamily, ("partition", "periods", "width", "metric")),
    # Formulas, with a placeholder for each callable.
    "functions": (GivenFamily, ("functions", "periods")),
    # The basis `inner`, and `delays` earlier copies of it that lie `step` frames apart.
    "delayed": (DelayedFamily, ("inner", "delays", "step")),
}


def _basis_fields(basis: Basis) -> Fields:
    family = internals(basis)
    name = next(name for name, (cls, _) in _FAMILIES.items() if isinstance(family, cls))
    _, own = _FAMILIES[name]
    return {"family": name, **members(family, *_COMMON, *own)}


def _basis(fields: Fields) -> Basis:
    cls, own = _FAMILIES[fields["family"]]
    return Basis(cls(**picked(fields, *_COMMON, *own)))


SCHEMAS = (
    Schema("basis", Basis, _basis_fields, _basis),
    # The call that the user made, such as gaussians(40, width=0.5).
    Schema(
        "basis_recipe",
        BasisRecipe,
        lambda recipe: members(internals(recipe), "name", "arguments", "keywords"),
        lambda fields: BasisRecipe(fields["name"], fields["arguments"], fields["keywords"]),
    ),
)
