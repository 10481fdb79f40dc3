"""Contacts as one bit a frame, and counting on those bits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbkin.core._errors import InputError, positive_number, suggestion
from nbkin.core._jit import kernel
from nbkin.core._progress import progress
from nbkin.core._types import Array
from nbkin.data._frames import FrameStore, finite_numbers

_WORD = 64
_ONE = np.uint64(1)


@dataclass(frozen=True)
class Bits:
    """Whether each contact is formed in each frame, with the replicas end to end.

    Frame t of a contact is bit ``t % 64`` of word ``t // 64`` in its row of `words`. Each row ends
    with spare words, since the kernels read one ahead.
    """

    words: Array
    lengths: Array

    def __len__(self) -> int:
        return len(self.words)

    @property
    def offsets(self) -> Array:
        """Where each replica starts, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self.lengths)]).astype(np.int64)

    def take(self, contacts: Any) -> Bits:
        """Return some of the contacts."""
        return Bits(self.words[contacts], self.lengths)

    def counts(self, lags: Any) -> Array:
        """Sliding counts at one lag, or one for each contact: ``(contacts, replicas, 2, 2)``."""
        out = np.zeros((len(self), len(self.lengths), 2, 2), dtype=np.int64)
        _count_pairs(self.words, self.offsets, np.full(len(self), lags, dtype=np.int64), out)
        return out

    def formed(self, edges: Array) -> Array:
        """The frames formed between neighbouring `edges`: ``(contacts, len(edges) - 1)``."""
        word, bit = np.divmod(edges.astype(np.int64), _WORD)
        # The frames formed before an edge are those to the end of its word, less those from it on.
        to_end = np.bitwise_count(self.words).cumsum(axis=1, dtype=float)[:, word]
        return np.diff(to_end - np.bitwise_count(self.words[:, word] >> bit.astype(np.uint64)))


def cutoff_pairs(cutoff: Any, names: tuple[str, ...]) -> Array:
    """Return the distances at which each contact forms and breaks, shape ``(2, contacts)``."""

    def pair(value: Any) -> list[float]:
        given = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
        ends = [positive_number("cutoff", end) for end in given]
        if len(ends) not in (1, 2) or ends[0] > ends[-1]:
            raise InputError(
                "cutoff must be one distance, or two in rising order (forms below, breaks above), "
                "or a dict of these by column name."
            )
        return [ends[0], ends[-1]]

    if not isinstance(cutoff, Mapping):
        return np.repeat(np.array(pair(cutoff))[:, None], len(names), axis=1)
    if unknown := [name for name in cutoff if name not in names]:
        name = unknown[0]
        raise InputError(f"cutoff names {name!r}, which is not a column. {suggestion(name, names)}")
    for name in names:
        if name not in cutoff:
            raise InputError(f"cutoff has no distance for {name!r}. Add it, or choose columns.")
    return np.array([pair(cutoff[name]) for name in names]).T.copy()


def pack(data: FrameStore, cutoffs: Array | None) -> Bits:
    """Read `data` a chunk at a time: as 0 and 1, or as distances with `cutoffs`."""
    packed = np.zeros((len(data.names), 8 * (data.frame_count // _WORD + 2)), dtype=np.uint8)
    with progress(data.frame_count, "reading contacts") as advance:
        for start, formed in _formed_chunks(data, cutoffs):
            octets = _octets(formed)
            packed[:, start // 8 : start // 8 + octets.shape[1]] = octets
            advance(len(formed))
    return Bits(packed.view("<u8"), np.asarray(data.lengths))


def _formed_chunks(data: FrameStore, cutoffs: Array | None) -> Iterator[tuple[int, Array]]:
    size = data.chunk_frames // _WORD * _WORD
    state = np.zeros(len(data.names), dtype=np.bool_)
    for start in range(0, data.frame_count, size):
        frames = data.read(start, start + size)
        if cutoffs is None:
            yield start, _zero_or_one(frames, start, data)
            continue
        if frames.dtype.kind == "b":
            raise InputError("These data are True and False already. Leave out cutoff.")
        distances = finite_numbers(frames, start, data.offsets, data.names)
        is_first = np.isin(np.arange(start, start + len(frames)), data.offsets)
        formed = np.empty(distances.shape, dtype=np.bool_)
        _apply_cutoffs(distances, cutoffs[0], cutoffs[1], is_first, state, formed)
        yield start, formed


def _zero_or_one(frames: Array, start: int, data: FrameStore) -> Array:
    if frames.dtype.kind == "b":
        return frames
    if frames.dtype.kind in "iu" and frames.min() >= 0 and frames.max() <= 1:
        return frames.astype(np.uint8, copy=False)
    numbers = finite_numbers(frames, start, data.offsets, data.names)
    formed = numbers == 1
    if (numbers != formed).any():
        row, column = np.argwhere(numbers != formed)[0]
        run, frame = data.locate(start + row)
        raise InputError(
            f"Trajectory {run}, frame {frame}, column {data.names[column]!r} is "
            f"{numbers[row, column]:g}, not 0 or 1. For distances give a cutoff, such as "
            "cutoff=0.45; for counts of interactions pass `data > 0`."
        )
    return formed


def _octets(formed: Array) -> Array:
    """Pack frames × contacts into contacts × bytes."""
    if formed.shape[1] < 32 or formed.strides[0] < formed.strides[1] or len(formed) % 8:
        return np.packbits(formed.T, axis=1, bitorder="little")
    # packbits is slow across rows, where whole-row arithmetic vectorises.
    groups = formed.view(np.uint8).reshape(-1, 8, formed.shape[1])
    return np.einsum("gbc,b->gc", groups, 1 << np.arange(8, dtype=np.uint8)).T


@kernel
def _apply_cutoffs(
    distances: Array, forms: Array, breaks: Array, is_first: Array, state: Array, out: Array
) -> None:
    for t in range(distances.shape[0]):
        for c in range(distances.shape[1]):
            if is_first[t]:
                limit = (forms[c] + breaks[c]) / 2
            else:
                limit = breaks[c] if state[c] else forms[c]
            state[c] = out[t, c] = distances[t, c] < limit


@kernel(inline="always")
def _popcount(word: Any) -> Any:
    # LLVM recognises this form and emits the processor's own instruction.
    word -= (word >> _ONE) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@kernel(inline="always")
def _shifted(row: Array, index: int, shift: Any) -> Any:
    # In two steps, since a shift by 64 is undefined.
    return (row[index] >> shift) | ((row[index + 1] << _ONE) << (np.uint64(63) - shift))


@kernel
def _overlap(row: Array, start: int, lag: int, windows: int) -> tuple[int, int, int]:
    """Of `windows` pairs of frames, how many are formed at the start, at the end, and at both."""
    early, late = row[start // _WORD :], row[(start + lag) // _WORD :]
    early_shift, late_shift = np.uint64(start % _WORD), np.uint64((start + lag) % _WORD)
    whole = windows // _WORD
    mask = (_ONE << np.uint64(windows % _WORD)) - _ONE
    a, b = _shifted(early, whole, early_shift) & mask, _shifted(late, whole, late_shift) & mask
    first, second, both = _popcount(a), _popcount(b), _popcount(a & b)
    for i in range(whole):
        a, b = _shifted(early, i, early_shift), _shifted(late, i, late_shift)
        first += _popcount(a)
        second += _popcount(b)
        both += _popcount(a & b)
    return first, second, both


@kernel
def _count_pairs(words: Array, offsets: Array, lags: Array, out: Array) -> None:
    for c in range(len(words)):
        for r in range(len(offsets) - 1):
            windows = offsets[r + 1] - offsets[r] - lags[c]
            if windows > 0:
                first, second, both = _overlap(words[c], offsets[r], lags[c], windows)
                out[c, r, 0, 0] = windows - first - second + both
                out[c, r, 0, 1] = second - both
                out[c, r, 1, 0] = first - both
                out[c, r, 1, 1] = both
