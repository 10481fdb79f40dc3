"""GetContacts' lists of atom pairs, as a 0/1 column for each pair of residues and interaction."""

from __future__ import annotations

import io
import re

import numpy as np
import pandas as pd

from nbkin.core._errors import InputError
from nbkin.core._limits import require_memory
from nbkin.core._types import Array
from nbkin.io._table import Table
from nbkin.io.text._rows import COMMENT, Text, uncommented

HEADER = re.compile(r'\s*"?#\s*(?:total_frames:|Columns:\s*frame,\s*interaction_type)')

_SETTING = re.compile(r"\b(total_frames|beg|end|stride):(\d{1,15})\b")
_ATOM = re.compile(r"([^:]*:[^:]+:[^:]+):[^:]+(?::\d+)?")
_ROW = re.compile(rf"\d{{1,15}} \w+ {_ATOM.pattern} {_ATOM.pattern}(?: \S+){{0,2}}")
_SEPARATORS = bytes.maketrans(b'\t,;"', b"    ")


def read_getcontacts(text: Text) -> list[Table]:
    """Return the contacts in a GetContacts file; a frame without a row has none."""
    settings: dict[str, int] = {}
    start, headed = len(text.content), False
    for offset, line in text.lines():
        if headed and not COMMENT.match(line) and line.count(":") >= 3:
            start = offset
            break
        headed |= bool(HEADER.match(line))
        settings |= {name: int(value) for name, value in _SETTING.findall(line)}
    body, notes = text.content[start:].translate(_SEPARATORS), []
    whole, _, last = body.rpartition(b"\n")
    if cut := bool(last.strip()) and not _ROW.fullmatch(" ".join(last.decode().split())):
        body = whole
        notes.append(
            f"{text.name}, line {text.line_at(len(text.content))}: the last line is half written, "
            "so its frame was left out."
        )
    frames, columns, names = _contacts(text, start, body)
    stride = settings.get("stride") or 1
    first = settings.get("beg", 0)
    final = first + (settings.get("total_frames", 0) - 1) * stride
    # The header's end may be the request and not the last frame, so the count comes first.
    final = int(frames.max()) - stride if cut else max(final, int(frames.max()))
    if len(misfits := frames[(frames < first) | ((frames - first) % stride > 0)]):
        raise InputError(
            f"{text.name}: frame {misfits[0]} does not fit the header's beg:{first} and "
            f"stride:{stride}. Correct the header."
        )
    count = (final - first) // stride + 1
    if count < 1:
        return []
    require_memory(count * (len(names) + 64), f"The table of {text.name}", "Check total_frames.")
    values = np.zeros((count, len(names)), np.int8)
    kept = frames <= final
    values[(frames[kept] - first) // stride, columns[kept]] = 1
    if (empty := count - 1 - (int(frames.max()) - first) // stride) > 0:
        notes.append(
            f"{text.name}: no contact is listed in the last {empty:,} of the header's {count:,} "
            "frames. They count as broken; check that the file is whole."
        )
    times = first + stride * np.arange(count)
    return [Table(text.name, values, names, "GetContacts", times=times, notes=notes, contacts=True)]


def _contacts(text: Text, start: int, body: bytes) -> tuple[Array, Array, tuple[str, ...]]:
    """The frame and the column of each row, and the names of the columns."""
    try:
        rows = pd.read_csv(
            io.BytesIO(
                b"0 - - - - -\n" + uncommented(body)
            ),  # Fixes the width at the most that a row has.
            sep=r"\s+",
            header=None,
            usecols=range(4),
            dtype={0: float, 1: "category", 2: "category", 3: "category"},
            na_filter=False,
        )[1:]
        residues = [rows[i].map(_residue).astype(object) for i in (2, 3)]
    except (ValueError, OverflowError):
        raise _first_fault(text, start) from None
    if not len(rows):
        raise InputError(f"{text.name} lists no contacts.")
    frames = rows[0].to_numpy()
    whole = (frames == np.rint(frames)) & (np.abs(frames) < 1e15)
    if not whole.all() or any((column == "").any() for column in residues):
        raise _first_fault(text, start)
    codes, contacts = pd.factorize(pd.MultiIndex.from_arrays([*residues, rows[1]]))
    keys = [(*sorted(contact[:2], key=_order), contact[2].lower()) for contact in contacts]
    unique = sorted(set(keys), key=lambda key: (_order(key[0]), _order(key[1]), key[2]))
    position = {key: i for i, key in enumerate(unique)}
    columns = np.array([position[key] for key in keys])[codes]
    return frames.astype(np.int64), columns, tuple(" ".join(key) for key in unique)


def _residue(atom: str) -> str:
    return match[1] if (match := _ATOM.fullmatch(atom)) else ""


def _order(residue: str) -> tuple[str, int, str]:
    chain, _, number = residue.split(":")
    return chain, int(number) if re.fullmatch(r"-?[0-9]{1,15}", number) else 0, residue


def _first_fault(text: Text, start: int) -> InputError:
    for offset, line in text.lines(start):
        cells = line.encode().translate(_SEPARATORS).decode().split()
        if not COMMENT.match(line) and not _ROW.fullmatch(" ".join(cells)):
            start = offset
            break
    return InputError(
        f"{text.name}, line {text.line_at(start)}: expected a frame, an interaction and two to "
        "four atoms such as A:ARG:76:NH2. Repair or remove that line."
    )
