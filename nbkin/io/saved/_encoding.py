"""Results as JSON and arrays, and back. Only kinds that have a `Schema` are ever built.

None, booleans, text, finite numbers and lists are themselves. Any other value is an object whose
"type" says how to read the rest.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from nbkin.core._errors import InputError
from nbkin.core._result import Result
from nbkin.data._parts import Part
from nbkin.io.saved._schema import Saved, Schema, members, schema_named, schema_of

_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_SPARSE_FORMATS = ("csr", "csc", "coo")


class Placeholder:
    """Stands for a function, or a setting, that a file cannot hold."""

    def __init__(self, name: str | None, what: str = "function") -> None:
        self.what = what
        if name is not None:
            self.__name__ = name

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(
            f"This needs {self!r}: files hold no code. "
            "Run the analysis again, or give an expression, which is saved."
        )

    def __repr__(self) -> str:
        return f"<unsaved {self.what} {getattr(self, '__name__', '')}".rstrip() + ">"


class Encoder:
    """Turns a value into JSON, and hands each distinct array to `store`, which names it."""

    def __init__(self, store: Callable[[Part], str]) -> None:
        self._store = store
        # Holding the arrays keeps their addresses from being used again.
        self._stored: dict[Any, tuple[str, Part]] = {}

    def encode(self, value: Any, field: str = "", lenient: bool = False) -> Any:
        """Return `value` as JSON. If `lenient`, what cannot be saved becomes a placeholder."""

        def each(items: Any) -> list[Any]:
            return [self.encode(item, field, lenient) for item in items]

        if isinstance(value, np.generic) and value.dtype.kind in "fiubc" and value.itemsize <= 8:
            return {"type": "scalar", "dtype": value.dtype.name, "value": each([value.item()])[0]}
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float | np.floating):
            plain = float(value)
            return plain if math.isfinite(plain) else {"type": "float", "value": repr(plain)}
        if isinstance(value, complex):
            return {"type": "complex", "items": each([float(value.real), float(value.imag)])}
        if schema := schema_of(value):
            return self._record(value, schema, lenient)
        if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
            return {"type": "objects", "shape": list(value.shape), "items": each(value.flat)}
        if scipy.sparse.issparse(value):
            return self._sparse(value)
        if _is_array(value):
            return self._array(value)
        if isinstance(value, list):
            return each(value)
        if isinstance(value, Mapping):
            return {"type": "dict", "items": [each(pair) for pair in value.items()]}
        if isinstance(value, range | slice):
            ends = [value.start, value.stop, value.step]
            return {"type": type(value).__name__, "items": each(ends)}
        if isinstance(value, set | frozenset):
            return {"type": _collection(value), "items": each(sorted(value, key=repr))}
        # A named tuple would come back without its names.
        if isinstance(value, tuple) and (lenient or not hasattr(value, "_fields")):
            return {"type": "tuple", "items": each(value)}
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if callable(value) or lenient:
            what = "function" if callable(value) else type(value).__name__
            name = getattr(value, "__name__", None)
            return {
                "type": "placeholder",
                "name": name if isinstance(name, str) else None,
                "what": value.what if isinstance(value, Placeholder) else what,
            }
        raise InputError(f"Cannot save {field}, which holds a {type(value).__name__}.")

    def _record(self, value: Any, schema: Schema[Any], lenient: bool) -> dict[str, Any]:
        fields = schema.write(value)
        if isinstance(value, Result):
            fields |= members(value, "notes", "settings")
        encoded = {
            name: self.encode(item, f"{schema.kind}.{name}", lenient or name == "settings")
            for name, item in fields.items()
        }
        return {"type": "record", "kind": schema.kind, "fields": encoded}

    def _array(self, array: Part) -> dict[str, Any]:
        key: Any = id(array)
        if isinstance(array, np.ndarray):
            key = (array.ctypes.data, array.shape, array.strides, array.dtype)
        if key not in self._stored:
            self._stored[key] = self._store(array), array
        return {"type": "array", "member": self._stored[key][0]}

    def _sparse(self, matrix: Any) -> dict[str, Any]:
        rows = matrix.tocsr()
        return {
            "type": "sparse",
            "format": matrix.format if matrix.format in _SPARSE_FORMATS else "csr",
            "shape": list(map(int, rows.shape)),
            "items": [self._array(array) for array in (rows.data, rows.indices, rows.indptr)],
        }


def _collection(value: Any) -> str:
    return "frozenset" if isinstance(value, frozenset) else "set"


def _is_array(value: Any) -> bool:
    """Whether `value` is an array of plain values, or a `Part`."""
    dtype = getattr(value, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fiubcUS":
        return False
    return isinstance(value, np.ndarray) or len(getattr(value, "shape", ())) == 2


def decode(node: Any, fetch: Callable[[str, bool], Part], frames: bool = False) -> Any:
    """Return the value that `node` stands for, with a `Saved` in place of each object.

    ``fetch(member, frames)`` gives an array; if `frames` is true, it may leave it on disk.
    """

    def each(items: list[Any]) -> list[Any]:
        return [decode(item, fetch, frames) for item in items]

    match node:
        case None | str() | int() | float():
            return node
        case list():
            return each(node)
        case {"type": "float", "value": "nan" | "inf" | "-inf" as value}:
            return float(value)
        case {"type": "scalar", "dtype": str(name), "value": value}:
            return np.dtype(name).type(decode(value, fetch))
        case {"type": "complex", "items": list(items)}:
            return complex(*each(items))
        case {"type": "tuple" | "set" | "frozenset" as name, "items": list(items)}:
            return _COLLECTIONS[name](each(items))
        case {"type": "range" | "slice" as name, "items": list(items)}:
            return (range if name == "range" else slice)(*each(items))
        case {"type": "dict", "items": list(items)}:
            return dict(each(items))
        case {"type": "array", "member": str(member)}:
            return fetch(member, frames)
        case {"type": "objects", "shape": list(shape), "items": list(items)}:
            return np.fromiter(each(items), object, len(items)).reshape(shape)
        case {"type": "sparse", "format": str(layout), "shape": list(shape), "items": list(items)}:
            matrix = scipy.sparse.csr_array(tuple(each(items)), shape=tuple(shape))
            matrix.check_format(full_check=True)
            return matrix.asformat(_SPARSE_FORMATS[_SPARSE_FORMATS.index(layout)])
        case {"type": "placeholder", "name": str() | None as name, "what": str(what)}:
            return Placeholder(name, what)
        case {"type": "record", "kind": str(kind), "fields": dict(fields)}:
            # Format 1 kept the frames of trajectories in "_parts".
            values = {
                name: decode(item, fetch, name in ("frames", "_parts"))
                for name, item in fields.items()
            }
            return Saved(kind, values)
    raise ValueError(f"unknown entry {node!r:.60}")


def rebuilt(value: Any, convert: Callable[[Saved], Any]) -> Any:
    """Return `value` with ``convert(saved)`` in place of each `Saved`, innermost first."""
    if isinstance(value, Saved):
        return convert(Saved(value.kind, rebuilt(value.fields, convert)))
    if isinstance(value, dict):
        return {key: rebuilt(item, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(rebuilt(item, convert) for item in value)
    return value


def built(content: Any, adapt: Callable[[Any], Any] = lambda made: made) -> Any:
    """Return decoded `content` with each `Saved` made into its object, and passed to `adapt`."""
    return rebuilt(content, lambda saved: adapt(schema_named(saved.kind).read(saved.fields)))
