"""The one way in which nbkin compiles a function."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile `function` to serial code that releases the GIL, cached on disk where possible.

    Use as ``@kernel`` or ``@kernel(inline="always")``. The cache notices edits to the
    function's own file only, so keep a kernel in one file with the kernels that it calls.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # No folder may be writable, and NUMBA_DISABLE_JIT returns the plain function.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
    return compiled
