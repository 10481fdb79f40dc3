"""Telling paths from data, and finding the files that they stand for."""

from __future__ import annotations

import glob
import os
from collections.abc import Collection, Iterator, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError, listing, suggestion
from nbkin.io._datasets import DATASETS
from nbkin.io._disk import absolute, natural_order, shown, working_folder

_PATH = str | bytes | os.PathLike
#: The functions behind ``glob.iglob`` and the iterators of ``Path``; the last is from Python 3.13.
_FOLDER_LISTERS = {"_iglob", "glob", "rglob", "iterdir", "_from_parsed_string"}


def listed(data: Any) -> Any:
    """Return the items of a container of paths or of trajectories as a list; else `data` itself.

    Containers without an order of their own, such as a set or ``Path.glob``, sort naturally.
    """
    if isinstance(data, Iterator | KeysView | ValuesView):
        data = _in_order(data)
    if isinstance(data, list | tuple) and data and isinstance(data[0], Iterator):
        data = list(map(listed, data))
    if isinstance(data, _PATH):
        return data
    # The first item alone decides for numbers, and for a long column of labels in an array.
    first = next(_leaves(data), None)
    if isinstance(first, _PATH) and _may_be_path(first) and _are_paths(paths := [*_leaves(data)]):
        return paths
    if isinstance(data, np.ndarray | pd.Series) and data.dtype == object and data.ndim == 1:
        return list(data) if data.size and np.ndim(next(iter(data))) else data
    return data


def _leaves(data: Any) -> Iterator[Any]:
    """The items of containers within containers. An array of numbers is one item."""
    if isinstance(data, Mapping):
        data = data.values()
    elif isinstance(data, pd.DataFrame):
        data = [data.iloc[:, 0]] if data.shape[1] == 1 else None
    elif isinstance(data, np.ndarray) and data.dtype.kind in "OUST":
        yield from (leaf for item in data.flat for leaf in _leaves(item))
        return
    may_hold_text = getattr(getattr(data, "dtype", None), "kind", "O") in "OUST"
    has_items = isinstance(data, Collection) and getattr(data, "ndim", 1) > 0
    if has_items and may_hold_text and not isinstance(data, _PATH):
        for item in _in_order(data) if isinstance(data, set | frozenset) else data:
            yield from _leaves(item)
    else:
        yield data


def _in_order(items: Any) -> list[Any]:
    """The items in their own order, or in natural order if theirs is an accident."""
    if not (isinstance(items, set | frozenset) or _lists_a_folder(items)):
        return list(items)
    found = sorted(items, key=lambda item: (natural_order(str(item)), str(item)))
    if not found and isinstance(items, Iterator):
        raise InputError("The glob matches no file.")
    return found


def _lists_a_folder(items: Any) -> bool:
    if isinstance(items, map):  # It shows its function and its source only in this way.
        return any(map(_lists_a_folder, items.__reduce__()[1]))
    return getattr(items, "__name__", None) in _FOLDER_LISTERS


def is_files(data: Any) -> bool:
    """Whether `data` is a path or a glob, or a container of them. Other text is labels.

    An iterator is never used up here, so pass it through `listed` first.
    """
    if isinstance(data, _PATH):
        return True
    items = data if isinstance(data, Iterator) else listed(data)
    return isinstance(items, list | tuple) and _are_paths(items)


def _are_paths(items: list[Any] | tuple[Any, ...]) -> bool:
    if not items or not all(isinstance(item, _PATH) for item in items):
        return False
    distinct = set(items)
    if any(isinstance(item, os.PathLike) for item in distinct):
        return True
    if all(_looks_like_path(item) and os.path.isfile(item) for item in distinct):
        return True
    # Labels repeat, and may happen to look like a path.
    return len(distinct) > len(items) // 3 and any(map(_may_be_path, distinct))


def _may_be_path(item: Any) -> bool:
    return isinstance(item, os.PathLike) or _looks_like_path(item) or os.path.isfile(item)


def _looks_like_path(item: Any) -> bool:
    text = os.fsdecode(item)
    return os.sep in text or "*" in text or os.path.splitext(text)[1][1:].isalpha()


def is_dataset(source: Any) -> bool:
    """Whether `source` names a data set that comes with nbkin, and no file."""
    return isinstance(source, str) and source in DATASETS and not os.path.isfile(source)


def find_files(source: Any) -> list[str]:
    """Return the files that a path, a glob or a container of them stands for."""
    paths = []
    for path in _patterns(source):
        if os.path.isdir(path):
            example = os.path.join(shown(path), "*.npy")
            raise InputError(f"{shown(path)} is a folder. Name its files, as in {example!r}.")
        matches = _matches(path)
        if not (files := list(filter(os.path.isfile, matches))):
            raise InputError(_broken_links(matches) or _not_found(path))
        paths += files
    return paths


def link_notes(source: Any) -> list[str]:
    """Return notes on the links through which `source` misses a file, or names one twice."""
    matches = [match for path in _patterns(source) for match in _matches(path)]
    notes = [f"{broken} The other files were read."] if (broken := _broken_links(matches)) else []
    names: dict[str, dict[str, None]] = {}
    for path in filter(os.path.isfile, matches if len(matches) > 1 else []):
        names.setdefault(os.path.realpath(absolute(path)), {})[shown(path)] = None
    if twice := [list(spellings) for spellings in names.values() if len(spellings) > 1]:
        notes.append(
            f"The names {twice[0][0]} and {twice[0][1]} lead to the same file. Frames that count "
            "twice make error bars too small, so name each file once."
        )
    return notes


def _patterns(source: Any) -> list[str]:
    source = listed(source)
    items = source if isinstance(source, list | tuple) else [source]
    return [os.path.expanduser(os.fsdecode(item).replace("\0", "")) for item in items]


def _matches(path: str) -> list[str]:
    found = [path] if os.path.isfile(path) else glob.glob(path, recursive=True)
    found.sort(key=lambda match: (natural_order(match), match))
    # A folder that is really named ~ must not pass for the home folder later on.
    return [p if os.path.expanduser(p) == p else os.path.join(os.curdir, p) for p in found]


def _broken_links(matches: list[str]) -> str:
    broken = [shown(path) for path in matches if not os.path.exists(path)]
    return f"There is no file at the other end of the link {listing(broken, 3)}." if broken else ""


def _not_found(path: str) -> str:
    folder, name = os.path.split(path)
    is_pattern = any(sign in path for sign in "*?[")
    problem = (
        f"No file matches {path!r:.200}." if is_pattern else f"There is no file {path!r:.200}."
    )
    if not (os.path.isabs(path) or working_folder()):
        return f"{problem} The working folder was deleted, so change to another."
    nearby = sorted(glob.glob("*", root_dir=folder or "."))[:1000] + ([] if folder else [*DATASETS])
    if not nearby:
        start = f" A relative path starts from {here}." if (here := working_folder()) else ""
        return problem + start
    return f"{problem} {suggestion(name, nearby)}"
