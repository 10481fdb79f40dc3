"""A text file as UTF-8 with plain line ends, however it was saved or compressed."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.io._disk import PathLike, opened, shown
from nbkin.io.text._large_bytes import read_whole, returns_as_spaces

_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip,
    b"\xfd7zXZ": lzma,
    **{b"BZh%d" % level: bz2 for level in range(1, 10)},
}
# How other files begin, what they are, and the way to their data.
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code. If you trust it, open it with "
    "pickle.load and pass the arrays",
    rb"\x89HDF": "an HDF5 file. If MDTraj wrote it, give it the ending .h5; otherwise read it "
    "with h5py and pass the arrays",
    rb"(?:PAR1|ARROW1)[\0\x15]": "a Parquet or Feather file. Read it with pandas and pass the "
    "DataFrame",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first",
    rb"\xff\xff\x26\xfd": "a GROMACS energy file. Write its terms to an .xvg file with gmx energy",
    rb"\0\0\0.\0\0\0.VERSION": "a GROMACS run input, which holds no trajectory. Give the XTC file",
    rb"\s*(?::-\) +GROMACS|Log file opened on)": "a GROMACS log. Write the terms of the run's "
    ".edr file to an .xvg file with gmx energy",
    rb"\s*-+\s+Amber \d+": "Amber's mdout. Write its terms to a table with cpptraj's readdata",
    rb"(?:Charm\+\+|Info: NAMD)": "a NAMD log. Give the DCD file, or Colvars' trajectory",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
}
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}
# The bytes that are not UTF-8, as the decoder escapes them, read as Windows-1252.
_WESTERN = {
    chr(0xDC00 + b): bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)
}
_PLAIN = str.maketrans({**_WESTERN, chr(0xDCA0): " ", **_LOOKALIKES, **_FULL_WIDTH})
_HEAD_BYTES = 2**16
_LONG_BYTES = 2**20
_PIECE_BYTES = 16 * 2**20
#: Parsing holds the text, and its numbers twice.
_MEMORY_PER_BYTE = 4


def read_bytes(path: PathLike) -> bytes:
    """Return the contents of a file, unpacked if it is gzip, bzip2 or xz."""
    with opened(path) as file:
        if module := _compression(file):
            try:
                return b"".join(_pieces(module.open(file), path))
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(
                    f"{shown(path)} is compressed, and cut short or damaged. Copy it again."
                ) from None
        _require_room(os.fstat(file.fileno()).st_size, path)
        return read_whole(file)


@contextmanager
def open_text(path: PathLike) -> Iterator[IO[str]]:
    """Yield a file that a program wrote, which may be compressed, to read line by line."""
    with opened(path) as file:
        module = _compression(file)
        with io.TextIOWrapper(
            module.open(file) if module else file, "utf-8-sig", "replace"
        ) as text:
            yield text


def _compression(file: IO[bytes]) -> Any:
    """The module that unpacks `file`, or None."""
    start = file.read(8)
    file.seek(0)
    return next((m for magic, m in _COMPRESSIONS.items() if start.startswith(magic)), None)


def as_text(raw: bytes, name: str) -> tuple[bytes, bool]:
    """Return the text as UTF-8, and whether its code page had to be guessed."""
    for start, explanation in _FOREIGN.items():
        if re.match(start, raw, re.DOTALL):
            raise InputError(f"{name} is {explanation}.")
    encoding = next((e for mark, e in _MARKS.items() if raw.startswith(mark)), _wide(raw))
    if encoding:
        try:
            # Not final, since a half-written file may end inside a character.
            raw = codecs.getincrementaldecoder(encoding)().decode(raw, final=False).encode()
        except UnicodeError:
            raise InputError(f"{name} is damaged {encoding.upper()}. Save it again.") from None
    guessed = False
    if not raw.isascii():
        # Mostly the header alone is special, and the rest need not be decoded.
        split = raw.find(b"\n", _HEAD_BYTES) + 1
        rest = raw[split:] if split else b""
        rest = rest if rest.isascii() else b""
        text = raw[: len(raw) - len(rest)].decode(errors="surrogateescape")
        guessed = bool(re.search("[\udc80-\udcff]", text))
        raw = unicodedata.normalize("NFC", text.translate(_PLAIN)).encode() + rest
    if len(raw) > _LONG_BYTES and b"\r\n" in raw[:_HEAD_BYTES]:
        # Several times faster than removing them, and spaces at the ends of lines do no harm.
        raw = returns_as_spaces(raw)
    elif b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A crash can leave zeros at the end, and DOS programs leave a Ctrl-Z.
    raw = raw.rstrip(b"\0\x1a")
    if (zero := raw.find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, zero) + 1
        raise InputError(
            f"{name}, line {line}: binary data, in no format that nbkin knows. For a molecular "
            "trajectory, keep its usual ending, such as .xtc; save a spreadsheet as CSV."
        )
    return raw, guessed


def _wide(raw: bytes) -> str | None:
    """The kind of UTF-16 without a mark, in which every other byte of plain text is zero."""
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > 0.4 * min(len(raw), 400):
        return "utf-16-be" if even else "utf-16-le"
    return None


def _pieces(file: IO[bytes], path: PathLike) -> Iterator[bytes]:
    size = 0
    while piece := file.read(_PIECE_BYTES):
        size += len(piece)
        _require_room(size, path)
        yield piece


def _require_room(size: int, path: PathLike) -> None:
    if size >= _PIECE_BYTES:
        remedy = "Convert it to .npy files, which are streamed."
        require_memory(_MEMORY_PER_BYTE * size, f"Reading the text of {shown(path)}", remedy)
