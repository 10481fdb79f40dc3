"""What a saved file holds of partitions and sequences of states."""

from nbkin.core._records import internals
from nbkin.data._trajectories import for_users
from nbkin.io.saved._schema import Schema, members, picked
from nbkin.states._partition import Cells, GridRequest, Voronoi
from nbkin.states._series import StateSeries

_VORONOI = ("centers", "periods", "names", "method")
# "low" and "width" place the cells along each feature, and "axis_order" numbers them.
_CELLS = ("low", "width", "shape", "periods", "names", "axis_order")

SCHEMAS = (
    Schema(
        "voronoi",
        Voronoi,
        lambda partition: members(partition, *_VORONOI),
        lambda fields: Voronoi(**picked(fields, *_VORONOI)),
    ),
    Schema(
        "cells",
        Cells,
        lambda partition: members(partition, *_CELLS),
        lambda fields: Cells(**picked(fields, *_CELLS)),
    ),
    Schema(
        "grid",
        GridRequest,
        lambda request: members(request, "bins", "bounds"),
        lambda fields: GridRequest(fields["bins"], fields["bounds"]),
    ),
    Schema(
        "state_series",
        StateSeries,
        lambda series: {**vars(series), "codes": for_users(series.codes)},
        lambda fields: StateSeries(**{**fields, "codes": internals(fields["codes"])}),
    ),
)
