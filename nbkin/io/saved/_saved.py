"""The schemas of estimates, clocks and trajectories, which most results hold."""

from __future__ import annotations

from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.core._resampling import Bootstrap, Intervals
from nbkin.data._frames import FrameStore
from nbkin.data._origins import Origins, Source
from nbkin.data._trajectories import Trajectories
from nbkin.data._units import Clock
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, plain_schema

_ESTIMATE = ("value", "low", "high", "samples", "exact", "level", "unit")


def trajectory_fields(trajectories: Trajectories) -> Fields:
    """Return the frames of `trajectories`, end to end, with what is known about them."""
    store = internals(trajectories)
    described = members(store, "lengths", "names", "periods", "clock", "system", "origin")
    return {"frames": store.parts, **described, "frame_origins": store.origins}


def frame_store(fields: Fields) -> FrameStore:
    """Undo `trajectory_fields`."""
    return FrameStore(
        fields["frames"],
        fields["lengths"],
        fields["names"],
        fields["periods"],
        fields["clock"],
        fields["system"],
        fields["origin"],
        fields["notes"],
        fields.get("frame_origins"),
    )


SCHEMAS = (
    Schema(
        "estimate",
        Estimate,
        lambda estimate: members(estimate, *_ESTIMATE),
        lambda fields: Estimate(*(fields[name] for name in _ESTIMATE)),
    ),
    plain_schema("clock", Clock, "dt", "unit"),
    # The classes say what each field means. A trajectory or topology in memory is not saved.
    plain_schema(
        "frame_origins",
        Origins,
        "edges",
        "firsts",
        "read_lengths",
        "read_times",
        "links",
        "sources",
    ),
    plain_schema("source", Source, "name", "path", "size", "checksum", "atom_count", "top"),
    Schema(
        "interval_rule",
        Intervals,
        lambda rule: {
            **members(rule, "method", "level", "widening"),
            "degrees_of_freedom": rule.freedom,
        },
        lambda fields: Intervals(
            fields["method"], fields["level"], fields["degrees_of_freedom"], fields["widening"]
        ),
    ),
    Schema(
        "bootstrap",
        Bootstrap,
        lambda draws: {"block_weights": draws.weights, **members(draws, "level", "events")},
        lambda fields: Bootstrap(fields["block_weights"], fields["level"], fields["events"]),
    ),
    Schema(
        "trajectories",
        Trajectories,
        trajectory_fields,
        lambda fields: Trajectories(frame_store(fields), **notes_and_settings(fields)),
    ),
)
