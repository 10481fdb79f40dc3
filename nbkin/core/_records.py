"""Immutable dataclasses, and the one way into what a public class keeps from its users."""

import dataclasses
import functools
from typing import Any, Protocol, TypeVar, dataclass_transform

import numpy as np

Class = TypeVar("Class", bound=type)
Internals_co = TypeVar("Internals_co", covariant=True)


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
def record(cls: Class) -> Class:
    """Make a frozen dataclass whose arrays and dicts cannot be written to either."""
    made: Any = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    initialise = made.__init__

    @functools.wraps(initialise)
    def initialise_and_freeze(self: Any, *args: Any, **kwargs: Any) -> None:
        initialise(self, *args, **kwargs)
        for name in self.__dataclass_fields__:
            if name in self.__dict__:
                self.__dict__[name] = read_only(self.__dict__[name])

    made.__init__ = initialise_and_freeze
    return made


class _HasInternals(Protocol[Internals_co]):
    @property
    def _internals(self) -> Internals_co: ...


def internals(public: _HasInternals[Internals_co]) -> Internals_co:
    """Return the internal interface of a public object.

    Every plain member of a public class is a promise to users. What other modules of nbkin need
    beyond those lives on a class of its own, in the field ``_internals``.
    """
    return public._internals  # noqa: SLF001
