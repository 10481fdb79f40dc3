"""The metadata file of Grossfield's WHAM, which lists umbrella windows.

Each line is blank, a comment after #, or one of

    file  center  spring  [correlation time]  [temperature]
    file  center_x  center_y  spring_x  spring_y  [correlation time]  [temperature]

WHAM's bias is ``spring / 2 · (x - center)²``, as here. The correlation time is not needed.
"""

from __future__ import annotations

import os
import re
from typing import NamedTuple

import numpy as np

from nbkin.core._errors import InputError
from nbkin.core._types import Array
from nbkin.io._disk import shown
from nbkin.io.text._cells import is_number
from nbkin.io.text._text_file import as_text, read_bytes

_LARGEST_BYTES = 2**22
#: A fifth field between these may be a temperature in kelvin.
_KELVIN = (100, 2000)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Metadata(NamedTuple):
    paths: list[str]
    #: Both are windows × biased features.
    centers: Array
    springs: Array
    #: In kelvin, if the file gives it.
    temperature: float | None


def read_metadata(path: str, axes: int | None) -> Metadata | None:
    """Return the windows that a file lists, or None if it is no such file.

    `axes` is the number of biased features, if the user has said it.
    """
    lines = _lines(path)
    if not _is_list_of_files(lines, path):
        return None
    width = len(lines[0][1])
    for number, words in lines:
        place = f"{shown(path)}, line {number}"
        if len(words) != width or not 3 <= width <= 7 or not all(map(_is_finite, words[1:])):
            raise InputError(
                f"{place}: expected a file, its centre and its spring, with the same fields on "
                f"every line; got {' '.join(words)!r:.80}."
            )
        if _located(words[0], path) is None:
            raise InputError(
                f"{place}: there is no file {words[0]!r:.200} beside it or in the working folder."
            )
    numbers = np.array([[float(word) for word in words[1:]] for _, words in lines])
    axes = axes or _axes(numbers, path)
    if not 2 * axes <= numbers.shape[1] <= 2 * axes + 2:
        raise InputError(f"{shown(path)} has {width} fields, which do not fit {axes}-D windows.")
    temperatures = np.unique(numbers[:, 2 * axes + 1 :])
    if len(temperatures) > 1:
        raise InputError(
            f"{shown(path)} lists windows at several temperatures. Compute their reduced energies, "
            "and give those as reduced_energies."
        )
    return Metadata(
        [str(_located(words[0], path)) for _, words in lines],
        numbers[:, :axes],
        numbers[:, axes : 2 * axes],
        float(temperatures[0]) if len(temperatures) else None,
    )


def _lines(path: str) -> list[tuple[int, list[str]]]:
    """The number and the words of each line that has any; nothing for a large or binary file."""
    if os.path.getsize(path) > _LARGEST_BYTES:
        return []
    try:
        text = as_text(read_bytes(path), shown(path))[0].decode(errors="replace")
    except InputError:
        return []
    rows = (re.split(r"(?:^|\s)#", line)[0] for line in text.splitlines())
    words = ([quoted or bare for quoted, bare in _WORD.findall(row)] for row in rows)
    return [(number, found) for number, found in enumerate(words, 1) if found]


def _is_list_of_files(lines: list[tuple[int, list[str]]], path: str) -> bool:
    """Whether the first lines are each a name and then numbers, or any of them names a file."""
    head = [words for _, words in lines[:5]]
    named = [words for words in head if len(words) > 1 and not is_number(words[0])]
    if any(_located(words[0], path) for words in named):
        return True
    return bool(head) and named == head and all(all(map(is_number, words[1:])) for words in head)


def _is_finite(word: str) -> bool:
    try:
        return bool(np.isfinite(float(word)))
    except ValueError:
        return False


def _located(name: str, metadata: str) -> str | None:
    places = os.path.join(os.path.dirname(metadata), name), os.path.expanduser(name)
    return next(filter(os.path.isfile, places), None)


def _axes(numbers: Array, path: str) -> int:
    if numbers.shape[1] != 4:
        return 1 if numbers.shape[1] < 4 else 2
    last = numbers[:, 3]
    if _KELVIN[0] <= last.min() and last.max() <= _KELVIN[1] and np.any(last != numbers[:, 2]):
        raise InputError(
            f"The last field of {shown(path)}, {last[0]:g}, may be a temperature or the spring of "
            "a second feature. Name the biased features, as in along='x' or along='x,y'."
        )
    return 2
