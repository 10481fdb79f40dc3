"""Immutable dataclasses that can be saved."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import numpy as np

Class = TypeVar("Class", bound=type)

#: The class of each kind of record. Kinds and field names are part of the file format.
KINDS: dict[str, type] = {}

#: Field metadata for what a saved file leaves out; the field takes its default on loading.
TRANSIENT = {"transient": True}


class FrozenDict(dict[str, Any]):
    """A dict that cannot be changed and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("Results are immutable; change a copy made with dict().")

    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = _refuse
    __ior__ = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def read_only(value: Any) -> Any:
    """Return a view of an array, or a copy of a dict, that cannot be written to."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value = value.view()
        value.flags.writeable = False
    return FrozenDict(value) if type(value) is dict else value


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def record(kind: str) -> Callable[[Class], Class]:
    """Make a frozen dataclass with read-only arrays, which saved files know as `kind`.

    Fields may hold None, numbers, text, arrays, SciPy sparse arrays, other records, and tuples,
    lists and dicts of these. A callable is saved as a placeholder that explains its absence.
    """

    def decorate(cls: Any) -> Any:
        cls = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        initialise = cls.__init__

        @functools.wraps(initialise)
        def initialise_and_freeze(self: Any, *args: Any, **kwargs: Any) -> None:
            initialise(self, *args, **kwargs)
            for name in self.__dataclass_fields__:
                if name in self.__dict__:
                    self.__dict__[name] = read_only(self.__dict__[name])

        cls.__init__ = initialise_and_freeze
        cls._kind = kind
        KINDS[kind] = cls
        return cls

    return decorate
