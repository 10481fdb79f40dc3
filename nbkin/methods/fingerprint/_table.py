"""Searching, sorting and tabulating contacts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from nbkin.core._errors import InputError, one_of, whole_number
from nbkin.core._estimate import Estimate
from nbkin.core._types import Array

Order = Literal["probability", "lifetime", "uncertainty", "disagreement", "events", "name", "input"]
ComparisonOrder = Literal["difference", "significance", "name", "input"]


def select(
    names: Sequence[str],
    texts: Sequence[str],
    keys: Mapping[str, Array],
    sort: str,
    search: str,
    most: int | None,
) -> Array:
    """Return the first `most` contacts whose text has each word of `search`, lowest key first."""
    keys = {**keys, "name": np.array(names), "input": np.arange(len(names))}
    order = np.argsort(keys[one_of("sort", sort, list(keys))], kind="stable")
    words = str(search).lower().split()
    found = [i for i in order if all(word in texts[i].lower() for word in words)]
    if not found:
        raise InputError(f"No contact matches {search!r}. Search for part of a name, or a flag.")
    return np.array(found[: None if most is None else whole_number("most", most)])


def estimate_columns(name: str, estimate: Estimate) -> dict[str, Array]:
    """Return the columns that hold an estimate in a table."""
    exact = {} if estimate.exact is None else {f"{name}_exact": estimate.exact}
    return {
        name: estimate.value,
        f"{name}_low": estimate.low,
        f"{name}_high": estimate.high,
    } | exact
