"""Names for the array types that annotations use."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: The one or two names along the axes of a map, or None for the default.
Variables = str | Sequence[str] | None
