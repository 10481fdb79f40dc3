"""What a saved file holds of metastable sets, and of the results that they give."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked, plain_schema
from nbkin.methods.msm._model import FittedModel
from nbkin.methods.msm.sets._binding import Binding
from nbkin.methods.msm.sets._description import SetDescription
from nbkin.methods.msm.sets._metastable import Lumping, MetastableSets
from nbkin.methods.msm.sets._pathways import Pathways
from nbkin.methods.msm.sets._projection import ProjectedModel

# These are the public attributes of the same names.
_SETS = ("sets", "memberships", "populations", "rates")
_PROJECTED = ("labels", "lag", "transition_matrix", "populations")
_PATHWAYS = ("paths", "shares", "net_flux", "populations")
_DESCRIBED = ("names", "periods", "ranking")
_STATISTICS = ("separation", "means", "spreads", "means_elsewhere")
_BINDING = ("k_on", "k_off", "dissociation_constant", "free_energy", "concentration")


def set_schemas(
    model_fields: Callable[[FittedModel], Fields], model_from: Callable[[Fields], FittedModel]
) -> tuple[Schema[Any], ...]:
    """Return the schemas, given how the model within some sets is written and read."""

    def write(sets: MetastableSets) -> Fields:
        lumping = internals(sets)
        return {
            **members(sets, *_SETS),
            "model": model_fields(lumping.model),
            # States × sets: whether the state is in the core of the set.
            "cores": lumping.cores,
            "gap_description": lumping.gap,
        }

    def read(fields: Fields) -> MetastableSets:
        lumping = Lumping(model_from(fields["model"]), fields["cores"], fields["gap_description"])
        return MetastableSets(
            **picked(fields, *_SETS), _internals=lumping, **notes_and_settings(fields)
        )

    return (
        Schema("metastable_sets", MetastableSets, write, read),
        plain_schema("projected_model", ProjectedModel, *_PROJECTED, internals_as="timescales"),
        plain_schema("pathways", Pathways, *_PATHWAYS),
        plain_schema("set_description", SetDescription, *_DESCRIBED, *_STATISTICS),
        plain_schema("binding", Binding, *_BINDING),
    )
