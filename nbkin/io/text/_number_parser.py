"""The fast way to read a long table of plain numbers. At anything else it gives up."""

from __future__ import annotations

import functools
import itertools
from fractions import Fraction

import numpy as np

from nbkin.core._jit import kernel
from nbkin.core._parallel import parallel_map
from nbkin.core._types import Array
from nbkin.io.text._cells import Dialect

_PIECE_BYTES = 2**21
_MOST_EXPONENT = 280
#: Digits are added to a mantissa below this, so it keeps 18 of them.
_FULL = 10**17
_EXACT = 2**53

_NEWLINE, _PLUS, _MINUS, _ZERO, _HASH, _AT, _BANG, _SPACE = b"\n+-0#@! "
_D, _E, _LOWER_CASE = *b"de", 32
_TRUE, _FALSE = (np.frombuffer(word, np.uint8) for word in (b"true", b"false"))


def parse_numbers(
    content: bytes, start: int, stop: int, width: int, dialect: Dialect, spaces: bytes
) -> tuple[Array, Array] | None:
    """Return the lines from `start` to `stop` as columns, and which of them hold only integers.

    The columns have shape ``(width, rows)``, and are finite. `spaces` are more characters to take
    for white space. The answer is None unless each line is a row of numbers, a comment or blank.
    """
    whole = max(content.rfind(b"\n", start, stop) + 1, start)
    inner = (content.find(b"\n", at, whole) + 1 for at in range(start, whole, _PIECE_BYTES))
    edges = sorted({start, *inner, whole})
    # Each piece ends a line, which spares the kernels all checks of bounds.
    pieces = [np.frombuffer(content, np.uint8, b - a, a) for a, b in itertools.pairwise(edges)]
    pieces.append(np.frombuffer(content[whole:stop] + b"\n", np.uint8))
    firsts = np.cumsum([0, *parallel_map(_count_lines, pieces)]).tolist()
    if firsts[-1] * width > stop - start + width:
        return None  # Mostly blank lines, for which no room should be made.
    separator = ord(dialect.separator) if dialect.separator else -1
    is_space = np.zeros(256, bool)
    is_space[[byte for byte in b" \t" + spaces if byte != separator]] = True
    columns, integers = np.empty((width, firsts[-1])), np.ones(width, bool)
    rules = (separator, ord(dialect.decimal), is_space, _powers_of_ten())

    def parse(i: int) -> tuple[int, Array]:
        own = np.ones(width, bool)
        return _parse(pieces[i], *rules, firsts[i], columns, own), own

    rows = 0
    for first, (count, own) in zip(firsts, parallel_map(parse, range(len(pieces))), strict=False):
        if count < 0:
            return None
        if rows < first:  # Close the gap that comments and blank lines left.
            for column in columns:
                column[rows : rows + count] = column[first : first + count]
        rows += count
        integers &= own
    return columns[:, :rows], integers


@functools.cache
def _powers_of_ten() -> Array:
    """Each power as the sum of two floats, which is good to 32 digits."""
    exact = [Fraction(10) ** n for n in range(-_MOST_EXPONENT, _MOST_EXPONENT + 1)]
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in exact])


@kernel
def _count_lines(text: Array) -> int:
    count = 0
    for i in range(len(text)):
        count += text[i] == _NEWLINE
    return count


@kernel
def _halves(value: float) -> tuple[float, float]:
    """Veltkamp's split into two floats whose products are exact."""
    spread = 134217729.0 * value
    high = spread - (spread - value)
    return high, value - high


@kernel
def _scaled(mantissa: int, exponent: int, powers: Array) -> float:
    """The float nearest to ``mantissa * 10**exponent``."""
    if mantissa < _EXACT and exponent >= -22 and exponent <= 0:
        return mantissa / powers[_MOST_EXPONENT - exponent, 0]
    # Dekker's exact product of the leading parts, plus the small terms.
    digits, power = float(mantissa), powers[_MOST_EXPONENT + exponent, 0]
    (a, b), (c, d), product = _halves(digits), _halves(power), digits * power
    error = ((a * c - product) + a * d + b * c) + b * d
    small = digits * powers[_MOST_EXPONENT + exponent, 1] + (mantissa - int(digits)) * power
    return product + (error + small)


@kernel
def _byte(text: Array, at: int) -> int:
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]


@kernel
def _digit(text: Array, at: int) -> int:
    value = _byte(text, at) - _ZERO
    return value if value <= 9 else -1


@kernel
def _parse(
    text: Array,
    separator: int,
    decimal: int,
    is_space: Array,
    powers: Array,
    first_row: int,
    columns: Array,
    integers: Array,
) -> int:
    """Fill `columns` from `first_row` on; return the number of rows, or -1 to give up."""
    at, row = 0, first_row
    while at < len(text):
        while is_space[_byte(text, at)]:
            at += 1
        byte = _byte(text, at)
        if byte == _AT or (byte == _HASH and _byte(text, at + 1) in (_SPACE, _BANG)):
            while _byte(text, at) != _NEWLINE:
                at += 1
        if _byte(text, at) == _NEWLINE:
            at += 1
            continue
        for column in range(len(columns)):
            byte = _byte(text, at)
            sign = 1.0 - 2.0 * (byte == _MINUS)
            begin = at
            at += (byte == _MINUS) | (byte == _PLUS)
            mantissa, exponent, digits = 0, 0, 0
            while _digit(text, at) >= 0:
                if mantissa >= _EXACT // 10:
                    return -1  # As a label it would lose digits.
                mantissa = 10 * mantissa + _digit(text, at)
                at, digits = at + 1, digits + 1
            if _byte(text, at) == decimal:
                integers[column] = False
                at += 1
                while _digit(text, at) >= 0:
                    if mantissa < _FULL:
                        mantissa, exponent = 10 * mantissa + _digit(text, at), exponent - 1
                    at, digits = at + 1, digits + 1
            if digits == 0:
                mantissa = int(byte | _LOWER_CASE == _TRUE[0])
                length = 5 - mantissa
                for i in range(length):
                    letter = _TRUE[i] if mantissa else _FALSE[i]
                    if _byte(text, begin + i) | _LOWER_CASE != letter:
                        return -1
                at = begin + length
            elif _byte(text, at) | _LOWER_CASE in (_D, _E):
                integers[column] = False
                byte = _byte(text, at + 1)
                at += 1 + ((byte == _MINUS) | (byte == _PLUS))
                begin, stated = at, 0
                while _digit(text, at) >= 0:
                    at, stated = at + 1, 10 * stated + _digit(text, at)
                if at == begin or at - begin > 4:
                    return -1
                exponent += -stated if byte == _MINUS else stated
            if abs(exponent) > _MOST_EXPONENT:
                return -1
            columns[column, row] = sign * _scaled(mantissa, exponent, powers)
            end = at
            while is_space[_byte(text, at)]:
                at += 1
            if column == len(columns) - 1:
                break
            if _byte(text, at) == separator:
                at += 1
                while is_space[_byte(text, at)]:
                    at += 1
            elif separator >= 0 or at == end:
                return -1
        if _byte(text, at) != _NEWLINE:
            return -1
        at, row = at + 1, row + 1
    return row - first_row
