"""From format 1, which was a dump of nbkin 0.1's internal objects, to format 2.

The steps work on plain values alone, and import none of the classes that they describe. A kind
that format 2 lacks becomes a plain dict, from which the step of its owner takes what it needs.
"""

from __future__ import annotations

from typing import Any

from nbkin.io.saved._encoding import rebuilt
from nbkin.io.saved.format_1 import (
    _bases,
    _calibrate,
    _common,
    _dga,
    _dynamics,
    _ensembles,
    _fingerprint,
    _msm,
    _mutant,
    _vac,
)

_MODULES = (
    _common,
    _dynamics,
    _ensembles,
    _msm,
    _bases,
    _vac,
    _dga,
    _fingerprint,
    _mutant,
    _calibrate,
)
_STEPS = {kind: step for module in _MODULES for kind, step in module.STEPS.items()}


def migrated(content: Any) -> Any:
    """Return the decoded content of a file of format 1 as format 2 would hold it."""
    return rebuilt(content, lambda old: _STEPS[old.kind](old.fields))
