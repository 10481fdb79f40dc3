"""Telling paths from data, and finding the files that they stand for."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError, suggestion
from nbkin.io._datasets import DATASETS
from nbkin.io._disk import natural_order, shown

_PATH = str | bytes | os.PathLike


def listed(data: Any) -> Any:
    """Return the items of a container of paths or of trajectories as a list; else `data` itself.

    Containers without an order of their own, such as a set or ``Path.glob``, sort naturally.
    """
    if isinstance(data, np.ndarray | pd.Series | pd.Index) and data.dtype.kind in "OUST":
        first = np.asarray(data).flat[0] if data.size else None
        # A long column of labels stays an array.
        if isinstance(first, _PATH) and _may_be_path(first):
            paths = np.ravel(data).tolist()
            return paths if _are_paths(paths) else data
        is_ragged = isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1
        return list(data) if is_ragged else data
    if isinstance(data, Mapping):
        return list(data.values()) if _are_paths(list(data.values())) else data
    is_glob = isinstance(data, Iterator) and "glob" in getattr(data, "__name__", "")
    if is_glob or (isinstance(data, set | frozenset) and _are_paths(list(data))):
        if not (paths := sorted(data, key=lambda item: (natural_order(str(item)), str(item)))):
            raise InputError("The glob matches no file.")
        return paths
    if isinstance(data, Iterator | KeysView | ValuesView):
        data = list(data)
    if isinstance(data, list | tuple) and data and all(isinstance(d, list | tuple) for d in data):
        first = data[0][0] if data[0] else None
        if isinstance(first, _PATH) and _are_paths(paths := [p for group in data for p in group]):
            return paths
    return data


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
    source = listed(source)
    for item in source if isinstance(source, list | tuple) else [source]:
        path = os.path.expanduser(os.fsdecode(item).replace("\0", ""))
        if os.path.isdir(path):
            example = os.path.join(shown(path), "*.npy")
            raise InputError(f"{shown(path)} is a folder. Name its files, as in {example!r}.")
        matches = [path] if os.path.isfile(path) else glob.glob(path, recursive=True)
        if not (
            files := sorted(filter(os.path.isfile, matches), key=lambda p: (natural_order(p), p))
        ):
            raise InputError(_not_found(path))
        paths += files
    return paths


def _not_found(path: str) -> str:
    folder, name = os.path.split(path)
    is_pattern = any(sign in path for sign in "*?[")
    problem = (
        f"No file matches {path!r:.200}." if is_pattern else f"There is no file {path!r:.200}."
    )
    nearby = sorted(glob.glob("*", root_dir=folder or "."))[:1000] + ([] if folder else [*DATASETS])
    if not nearby:
        return f"{problem} A relative path starts from {os.getcwd()}."
    return f"{problem} {suggestion(name, nearby)}"
