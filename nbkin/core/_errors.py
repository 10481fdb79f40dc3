"""The error for bad input, and the checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


class InputError(ValueError):
    """Bad input. The message names the cause and the way out."""

    def _render_traceback_(self) -> list[str]:
        # IPython shows this in place of the traceback, and the cell still fails.
        return [f"InputError: {self}"]


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    names = [str(name) for name in known]
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from {listing(names)}."


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {_brief(value)}. {suggestion(value, choices)}")
    return value


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int within the bounds; ``1e6`` counts as whole."""
    if not _is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {_brief(value)}.")
    if most is not None and value > most:
        raise InputError(f"{name} is {int(value):,}, and the limit is {most:,}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    if not _is_number(value) or not 0 < value < 1e308:
        raise InputError(f"{name} must be a number above zero; got {_brief(value)}.")
    return float(value)


def true_or_false(name: str, value: Any) -> bool:
    """Return `value` as a bool, so that the text "no" does not count as true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise InputError(f"{name} must be True or False; got {_brief(value)}.")
    return bool(value)


def confidence_level(value: Any) -> float:
    """Return `value` as a probability strictly between 0 and 1."""
    if not _is_number(value) or not 0 < value < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {_brief(value)}.")
    return float(value)


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or math.isfinite(value)


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"a {type(value).__name__}"
