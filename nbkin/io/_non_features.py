"""Columns that are no features: clocks, counters and error bars. Also the signs of a bias."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from nbkin.core._errors import listing
from nbkin.io._spacing import rises_evenly
from nbkin.io._table import Table

ERROR_BAR = "an error bar"

# What OpenMM's reporter and LAMMPS' thermo output say about the progress of a job.
_PROGRESS = re.compile(
    r"(?i:progress ?\(%\)|speed ?\(\w+/day\)|ns/day|time[ _]remaining|remaining[ _]time"
    r"|(?:elapsed|wall|cpu)[ _-]?(?:clock|time)(?:[ _]?\(\w+\))?)"
    r"|CPU|CPULeft|[ST]/CPU|Elapsed|Elaplong|TimeoutLeft|Nbuild|Ndanger"
)
# In capitals, SD is methionine's sulfur.
_ERROR_OF = re.compile(r"(.+?)[ _.](?:(?i:err(?:or)?|std(?:err|dev)?|sem)|sd)")
_CLOCK_WORD = re.compile(r"time|step|frame|iter|cycle|clock|counter|index", re.I)
_BIAS = re.compile(
    r"(?<![a-z])(?:r?bias|boost|restraint|log_?weight)"
    # PLUMED's components of a biasing action, and terms of GROMACS' energy.
    r"|\.(?:rct|work|force2|acc|zed|neff|nker|\w+_(?:cntr|work|fict|coupling))$"
    r"|^com pull en|\brest\.$"
)
_PROBE_VALUES = 2**16
#: In fewer rows, one of many columns may rise evenly by chance.
_FEWEST_TICKS = 10


def set_aside(table: Table) -> dict[str, str]:
    """Return the columns of `table` that are features only on request, each with what it is."""
    if table.atoms is not None:
        return {}  # All that was computed from atoms is a feature.
    found, names = dict(table.aside), set(table.names)
    for name in table.names:
        if _PROGRESS.fullmatch(name):
            found[name] = "the progress of the job"
        elif (error := _ERROR_OF.fullmatch(name)) and error[1] in names:
            found[name] = ERROR_BAR
    # A file without names cannot mark its clock, so there any column may be one.
    suspects = set(
        filter(_CLOCK_WORD.search, names) if names or not table.format else table.columns
    )
    if suspects and table.values.shape[0] >= _FEWEST_TICKS:
        clocks = suspects.intersection(table.columns[i] for i in evenly_rising(table))
        found = dict.fromkeys(clocks, "a clock, since it rises evenly") | found
    return found


def evenly_rising(table: Table) -> list[int]:
    """Return the columns that rise in even steps, unless all do."""
    width = table.values.shape[1]
    length = table.values.shape[0] if table.lengths is None else int(table.lengths[0])
    if width < 2 or length < 4 or table.values.dtype.kind not in "fiu":
        return []
    head = table.values[: min(length, 2000, max(_PROBE_VALUES // width, 32))]
    rising = np.flatnonzero((head[-1] > head[0]) & (np.mean(head[1:] >= head[:-1], axis=0) >= 0.9))
    clocks = [i for i in rising.tolist() if i not in table.faults and rises_evenly(head[:, i])]
    return clocks if len(clocks) < width else []


def bias_notes(tables: Sequence[Table]) -> list[str]:
    """Return a note if any table shows that its run was biased."""
    signs = [table.bias for table in tables if table.bias]
    written = [table for table in tables if table.atoms is None]
    acting = dict.fromkeys(name for table in written for name in _acting_biases(table))
    if acting:
        signs.append(f"not zero: {listing(acting, 4)}")
    if not signs:
        return []
    return [
        f"The run looks biased ({listing(dict.fromkeys(signs), 2)}). Rates and populations from "
        "it are those of the biased system. %reweight recovers the unbiased populations."
    ]


def _acting_biases(table: Table) -> list[str]:
    columns = [
        (i, name)
        for i, name in enumerate(table.names)
        if name in table.bias_columns or _BIAS.search(name.lower())
    ]
    return [name for i, name in columns if table.values[:][:, i].any()]
