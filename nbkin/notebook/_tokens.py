"""Splitting a magic's line into data and flags, the way that people type it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from nbkin.core._errors import InputError

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_FLAG = re.compile(r"(?:--|[—–])([A-Za-z_][\w-]*)(?:=(.*))?", re.DOTALL)
# Word processors and web pages curl quotes.
_STRAIGHT = str.maketrans("“”‘’", "\"\"''")


@dataclass(frozen=True)
class Line:
    """The words before the first flag, and the text after each flag, by keyword."""

    words: list[str]
    flags: dict[str, str]


def split_line(line: str) -> Line:
    """Split at flags. A value runs up to the next flag, so it may hold spaces or start with -."""
    words: list[str] = []
    flags: dict[str, list[str]] = {}
    current = words
    for word in split_words(line):
        if flag := _FLAG.fullmatch(word):
            keyword = flag[1].replace("-", "_")
            if keyword in flags:
                raise InputError(f"--{flag[1]} is given twice.")
            current = flags[keyword] = [flag[2]] if flag[2] else []
        else:
            current.append(word)
    return Line(words, {keyword: " ".join(value) for keyword, value in flags.items()})


def split_words(line: str) -> list[str]:
    """Split at spaces outside quotes and brackets, and drop a trailing comment."""
    words, word, quote, escaped = [], "", "", False
    expected: list[str] = []
    for typed in line:
        character = typed.translate(_STRAIGHT)
        if quote:
            closes = character == quote and not escaped
            escaped = typed == "\\" and not escaped
            word += character if closes else typed
            quote = "" if closes else quote
        elif character == "#" and not word:
            break
        elif character.isspace() and not expected:
            words.append(word)
            word = ""
        else:
            word += character
            if character in "\"'`":
                quote = character
            elif character in _CLOSING:
                expected.append(_CLOSING[character])
            elif character in _CLOSING.values() and (not expected or expected.pop() != character):
                raise InputError(f"The {character} in {word[-60:]!r} has no opening bracket.")
    if quote or expected:
        raise InputError(f"{word[:60]!r} lacks a closing {quote or expected[-1]}.")
    return [word for word in (*words, word) if word]
