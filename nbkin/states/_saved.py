"""What a saved file holds of partitions and sequences of states."""

from nbkin.core._records import internals
from nbkin.data._trajectories import for_users
from nbkin.io.saved._schema import Schema
from nbkin.states._series import StateSeries

SCHEMAS = (
    Schema(
        "state_series",
        StateSeries,
        lambda series: {**vars(series), "codes": for_users(series.codes)},
        lambda fields: StateSeries(**{**fields, "codes": internals(fields["codes"])}),
    ),
)
