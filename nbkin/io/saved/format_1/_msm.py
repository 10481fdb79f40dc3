"""Format 1 of states, counts and Markov models."""

from nbkin.data._columns import default_names
from nbkin.io.saved._schema import Fields, Saved
from nbkin.io.saved.format_1._common import Steps, renamed


def _voronoi(old: Fields) -> Saved:
    return Saved("voronoi", {**old, "names": default_names(len(old["periods"]))})


def _cells(old: Fields) -> Saved:
    axes = len(old["periods"])
    return Saved("cells", {**old, "names": default_names(axes), "axis_order": tuple(range(axes))})


STEPS: Steps = {
    "voronoi": _voronoi,
    "cells": _cells,
    "grid": renamed("grid"),
    "state_series": renamed("state_series"),
}
