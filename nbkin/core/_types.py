"""Names for the array types that annotations use."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
