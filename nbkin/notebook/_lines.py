"""The magic line that repeats a result."""

from __future__ import annotations

import inspect
import os
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import nbkin
from nbkin.core._result import Result
from nbkin.notebook._tokens import Line

#: What was typed, for each result that a magic made.
typed: WeakKeyDictionary[Result, Line] = WeakKeyDictionary()


def magic_line(name: str, result: Result, original: Result) -> str:
    """Return the line for `result`, reusing what was typed to make `original`."""
    line = typed.get(original, Line(["a", "b"] if name == "compare" else ["data"], {}))
    data, flags = " ".join(line.words), line.flags
    parameters = inspect.signature(getattr(nbkin, name)).parameters
    texts = dict(flags)
    for key, value in result.settings.items():
        was_typed = key in flags or f"no_{key}" in flags
        if key not in parameters or (was_typed and _same(value, original.settings.get(key))):
            continue
        # The words of a typed line already name its systems.
        if key == "names" and original in typed:
            continue
        texts.pop(f"no_{key}", None)
        # A line that gives the lag gets plain values without asking for them.
        if _same(value, parameters[key].default) or (key == "long_time" and not value):
            texts.pop(key, None)
        else:
            texts[key] = "" if value is True else _spelled(value)
    parts = [f"--{key.replace('_', '-')} {text}".strip() for key, text in texts.items()]
    return " ".join(filter(None, [f"%{name}", data, *parts]))


def _same(left: Any, right: Any) -> bool:
    return left is right or repr(left) == repr(right)


def _spelled(value: Any) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        return '"{}"'.format(value.replace('"', '\\"'))
    if isinstance(value, range):
        return repr(list(value))
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    return value.__name__ if inspect.isfunction(value) else repr(value)
