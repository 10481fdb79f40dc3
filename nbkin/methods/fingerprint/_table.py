"""Searching and sorting contacts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from nbkin.core._errors import InputError, one_of, whole_number
from nbkin.core._types import Array

Order = Literal["probability", "lifetime", "uncertainty", "disagreement", "events", "name", "input"]
ComparisonOrder = Literal["difference", "significance", "name", "input"]


class ContactIndex(NamedTuple):
    """The contacts of a result, as a plot or a widget looks them up."""

    names: Sequence[str]
    #: What a search looks in, for each contact.
    texts: Sequence[str]
    #: For each order, a number for each contact; the lowest comes first.
    keys: Mapping[str, Array]

    def select(self, sort: str, search: str = "", most: int | None = None) -> Array:
        """Return the first `most` contacts, in the order `sort`, that match all of `search`."""
        keys = {**self.keys, "name": np.array(self.names), "input": np.arange(len(self.names))}
        order = np.argsort(keys[one_of("sort", sort, list(keys))], kind="stable")
        words = str(search).lower().split()
        found = [i for i in order if all(word in self.texts[i].lower() for word in words)]
        if not found:
            raise InputError(
                f"No contact matches {search!r}. Search for part of a name, or a flag."
            )
        return np.array(found[: None if most is None else whole_number("most", most)])
