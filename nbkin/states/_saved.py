"""What a saved file holds of partitions and sequences of states."""

from nbkin.core._records import internals
from nbkin.data._trajectories import for_users
from nbkin.io.saved._schema import Fields, Schema, picked, plain_schema
from nbkin.states._partition import Cells, GridRequest, Voronoi
from nbkin.states._series import StateSeries


def _series_fields(series: StateSeries) -> Fields:
    return {
        # For each frame, the position of its state in "labels", or -1.
        "states": for_users(series.codes),
        "labels": series.labels,
        # The lines of a summary that say what the data were, and how the states came about.
        "description": series.facts,
        "notes": series.notes,
        # The rest is empty where the data were labels from the start.
        "feature_names": series.names,
        "periods": series.periods,
        "centers": series.centers,
        # Some frames, counted across trajectories, and their features: for regions and plots.
        "sample_frames": series.sample_frames,
        "sample_features": series.sample,
        "partition": series.partition,
        # The VAC result, if the partition divides its slow components and not the features.
        "vac": series.reduction,
        # The core of each state as a region, or the radius of all cores.
        "cores": series.cores,
    }


def _series(fields: Fields) -> StateSeries:
    return StateSeries(
        codes=internals(fields["states"]),
        facts=fields["description"],
        names=fields["feature_names"],
        sample=fields["sample_features"],
        reduction=fields["vac"],
        **picked(fields, "labels", "notes", "periods", "centers", "sample_frames"),
        **picked(fields, "partition", "cores"),
    )


SCHEMAS = (
    # "metric" is None, or the matrix through which distances to the centres are measured.
    plain_schema("voronoi", Voronoi, "centers", "periods", "names", "method", "metric"),
    # "low" and "width" place the cells along each feature, and "axis_order" numbers them.
    plain_schema("cells", Cells, "low", "width", "shape", "periods", "names", "axis_order"),
    plain_schema("grid", GridRequest, "bins", "bounds"),
    Schema("state_series", StateSeries, _series_fields, _series),
)
