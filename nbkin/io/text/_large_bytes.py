"""Quick passes over the many bytes of a long text.

Most of the time of ``file.read()`` or ``bytes.replace`` goes to getting fresh memory, 4 kB at a
time. Linux hands it out in huge pages of 2 MB to those who ask, as NumPy does for its arrays.
"""

from __future__ import annotations

import ctypes
import io
import mmap
import os
from collections.abc import Callable, Iterator

import numpy as np

from nbkin.core._types import Array

_LARGE_BYTES = 2**22
#: So many bytes stay in the processor's cache from one of NumPy's passes to the next.
_BYTES_AT_ONCE = 2**17


def read_whole(file: io.BufferedReader) -> bytes:
    """Return all of a file that was just opened, as far as it has been written by now."""
    size = os.fstat(file.fileno()).st_size
    return _filled(size, file.readinto) if size >= _LARGE_BYTES else file.read()


def returns_as_spaces(text: bytes) -> bytes:
    """Return `text` with a space in place of each carriage return."""

    def fill(memory: memoryview) -> int:
        for old, new in zip(_stretches(text), _stretches(memory), strict=True):
            np.add(old, (old == ord("\r")).view(np.uint8) * (ord(" ") - ord("\r")), out=new)
        return len(text)

    return _filled(len(text), fill) if len(text) >= _LARGE_BYTES else text.replace(b"\r", b" ")


def line_ends(text: bytes | memoryview) -> int:
    """Return how many line ends `text` has, three times as fast as ``bytes.count`` does."""
    return sum(int(np.count_nonzero(stretch == ord("\n"))) for stretch in _stretches(text))


def _stretches(text: bytes | memoryview) -> Iterator[Array]:
    codes = np.frombuffer(text, np.uint8)
    return (codes[at : at + _BYTES_AT_ONCE] for at in range(0, len(codes), _BYTES_AT_ONCE))


def _filled(size: int, fill: Callable[[memoryview], int]) -> bytes:
    """The bytes that `fill` writes into memory of this `size`; it returns their number."""
    # A BytesIO lets its bytes be filled in place, and gives them up without a copy.
    content = io.BytesIO(bytes(size))
    with content.getbuffer() as memory:
        if hasattr(mmap, "MADV_HUGEPAGE"):
            address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
            first_page = ctypes.c_void_p(address - address % mmap.PAGESIZE)
            ctypes.CDLL(None).madvise(first_page, ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        filled = fill(memory)
    content.truncate(filled)
    return content.getvalue()
