"""Tab completion of flags, choices, settings and variables."""

from __future__ import annotations

import inspect
import re
from typing import Any

from IPython import get_ipython
from IPython.core import completer

import nbkin
from nbkin.notebook._arguments import as_flag, choices, keywords
from nbkin.notebook._help import MAGICS

_LINE_MAGIC = re.compile(rf"\s*(?:[\w, ]+=\s*)?%({'|'.join(MAGICS)})\s(.*)")


def candidates(cell: str, line: str) -> tuple[str, list[str]]:
    """Return the word that ends `line`, and its completions."""
    word = re.split(r"[\s=]", line)[-1]
    options: list[str] = []
    if magic := _LINE_MAGIC.match(line):
        function = getattr(nbkin, magic[1])
        flag = re.search(r"--([\w-]+)[\s=]+\w*$", line)
        if word.startswith("-"):
            options = [as_flag(name) for name in keywords(function)]
        elif flag and flag[1].replace("-", "_") in keywords(function):
            options = choices(function, flag[1].replace("-", "_"))
    elif cell.lstrip().startswith("%%bd_simulate") and line.strip() == word:
        options = [f"{name} = " for name in inspect.signature(nbkin.bd_simulate).parameters]
    return word, [option for option in options if option.startswith(word)]


def add_completions(shell: Any) -> None:
    """Complete flags in `shell`, unless its IPython is older than 8.6, as Colab's is."""
    if hasattr(completer, "context_matcher") and matcher not in shell.Completer.custom_matchers:
        declare = completer.context_matcher(identifier="nbkin", priority=100)
        shell.Completer.custom_matchers.append(declare(matcher))


def matcher(context: Any) -> dict[str, Any]:
    """Offer nbkin's completions to IPython, in place of its own where there are any."""
    word, found = candidates(context.full_text, context.text_until_cursor)
    # IPython replaces its own token, which may start after a dash in our word.
    skip = max(len(word) - len(context.token), 0)
    completions = [completer.SimpleCompletion(option[skip:], type="param") for option in found]
    if not found and _LINE_MAGIC.match(context.text_until_cursor):
        completions = [completer.SimpleCompletion(name, type="instance") for name in _names(word)]
    return {"completions": completions, "suppress": bool(found)}


def _names(start: str) -> list[str]:
    """The variables that begin with `start`. In a magic's line, IPython offers only files."""
    shell = get_ipython()
    names = (name for name in shell.user_ns if name not in shell.user_ns_hidden)
    return sorted(name for name in names if name.startswith(start) and not name.startswith("_"))
