"""What a saved file holds of each class.

A `Schema` lists the fields that are saved, in the terms of molecular kinetics, and rebuilds the
object from them. Kinds and field names are the file format, and the classes are free to change.
Each package keeps its schemas in its module ``_saved.py``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from nbkin.core._records import internals
from nbkin.core._result import Result
from nbkin.core._upward import upward

Class = TypeVar("Class")
Fields = dict[str, Any]

#: The packages that have schemas, with their kinds, so that a file imports only what it holds.
PACKAGES = {
    "io.saved": (
        "estimate",
        "clock",
        "frame_origins",
        "source",
        "interval_rule",
        "bootstrap",
        "trajectories",
    ),
    "dynamics": (
        "flat_potential",
        "formula_potential",
        "wells_potential",
        "exact",
        "system",
        "simulation",
    ),
    "states": ("voronoi", "cells", "grid", "state_series"),
    "bases": ("basis", "basis_recipe"),
    "methods.ensembles": ("msd", "moments", "histogram", "free_energy"),
    "methods.counts": ("effective_counts",),
    "methods.vac": ("vac", "vac_errors"),
    "methods.reweight": (
        "umbrella_windows",
        "printed_bias",
        "temperatures",
        "tabulated_states",
        "difference_of_regions",
        "difference_of_ensembles",
        "reweighting",
    ),
    "methods.dga": ("dga", "dga_map", "dga_scan", "feynman_kac"),
    "methods.msm": (
        "markov_model",
        "lag_scan",
        "chapman_kolmogorov",
        "curve",
        "metastable_sets",
        "projected_model",
        "pathways",
        "set_description",
        "binding",
    ),
    "methods.dwell": ("dwell_rates",),
    "methods.fingerprint": ("fingerprint", "fingerprint_comparison"),
    "methods.mutant": ("mutant",),
    "methods.calibrate": ("calibration",),
    "methods.score": ("scores",),
    "methods.compare": ("comparison",),
}


@dataclass(frozen=True)
class Schema(Generic[Class]):
    """How objects of one class are saved.

    Fields may hold None, numbers, text, arrays, SciPy sparse arrays, objects that have a schema,
    and tuples, lists and dicts of these. A callable is saved as a placeholder that explains its
    absence. A result's `notes` and `settings` are added to what `write` returns. Arrays in a field
    named ``frames`` may stay on disk when the file is opened.
    """

    kind: str
    cls: type[Class]
    write: Callable[[Class], Fields]
    read: Callable[[Fields], Class]


class Saved(NamedTuple):
    """An object as a file holds it, before it is built."""

    kind: str
    fields: Fields


def notes_and_settings(fields: Fields) -> Fields:
    """Return the keywords that the constructor of every result takes."""
    return {"notes": fields["notes"], "settings": fields["settings"]}


def members(source: Any, *names: str) -> Fields:
    """Return the attributes `names` of `source`, as fields of the same names."""
    return {name: getattr(source, name) for name in names}


def picked(fields: Fields, *names: str) -> Fields:
    """Return some of `fields`."""
    return {name: fields[name] for name in names}


def plain_schema(
    kind: str, cls: type[Class], *names: str, internals_as: str | None = None
) -> Schema[Class]:
    """Return the schema of a class that is built from its attributes `names` alone.

    If a result's internals are one plain value, `internals_as` names the field that holds it.
    """

    def write(value: Any) -> Fields:
        return members(value, *names) | ({internals_as: internals(value)} if internals_as else {})

    def read(fields: Fields) -> Class:
        keywords = picked(fields, *names)
        if internals_as:
            keywords["_internals"] = fields[internals_as]
        if issubclass(cls, Result):
            keywords |= notes_and_settings(fields)
        return cls(**keywords)

    return Schema(kind, cls, write, read)


def schemas(packages: Iterable[str] = PACKAGES) -> Iterable[Schema[Any]]:
    """Yield the schemas of `packages`, importing each package only when it is reached."""
    for package in packages:
        yield from upward(f"{package}._saved", "SCHEMAS")


def schema_named(kind: str) -> Schema[Any]:
    """Return the schema of `kind`. Nothing else is ever built from a file."""
    homes = ["io.saved", *(name for name, kinds in PACKAGES.items() if kind in kinds)]
    for schema in schemas(homes):
        if schema.kind == kind:
            return schema
    raise LookupError(kind)


def schema_of(value: Any) -> Schema[Any] | None:
    """Return the schema of the class of `value`, if it has one."""
    module = type(value).__module__
    if not module.startswith("nbkin."):
        return None
    homes = ["io.saved", *(name for name in PACKAGES if module.startswith(f"nbkin.{name}."))]
    return next((schema for schema in schemas(homes) if schema.cls is type(value)), None)
