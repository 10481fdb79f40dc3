"""From the text of a magic to the arguments of its function."""

from __future__ import annotations

import ast
import glob
import inspect
import os
import re
import sys
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import nbkin
from nbkin.core._errors import InputError, suggestion
from nbkin.notebook._tokens import Line, split_words

Namespace = Mapping[str, Any]

_TIME = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?\s*(?![eE][-+]?\d)[^\W\d_][\w ]*")
#: An energy with its unit, such as 200kJ/mol/rad^2, or several temperatures, such as 300K,310K.
_THERMAL = re.compile(
    r"[\d.]+(e[-+]?\d+)?\s*(k(J|cal)/|kT/).*|([\d.]+\s*K\s*,\s*)+[\d.]+\s*K", re.IGNORECASE
)
_QUOTED = re.compile(r""""((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'""", re.DOTALL)
_SUBSTITUTION = re.compile(r"\$([A-Za-z_]\w*)|\$?\{([^{}:,]+)\}")
_PATH = re.compile(r"[^(){}'\"]*")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
#: Keywords whose bare text is in the names of features or files, not in those of variables.
_ABOUT_DATA = {
    *("A", "B", "columns", "top", "features", "periodic", "names", "reference"),
    *("along", "bias", "energy", "energy_unit"),
}
_COLUMN_LISTS = {"columns", "along"}
#: The annotations of keywords that take one value for each word, and of data that words may name.
_ONE_FOR_EACH_WORD = {"Alternatives", "PerSystem"}
_CANDIDATES, _SYSTEM = "Candidates", "SystemData"
_NAMED = re.compile(r"""([\w.+-]+|"[^"]*"|'[^']*')=(?!=)(.+)""", re.DOTALL)


def choices(function: Callable[..., Any], keyword: str) -> list[str]:
    """Return the words in the ``Literal`` annotation of a keyword."""
    annotation = str(inspect.signature(function).parameters[keyword].annotation)
    module = vars(sys.modules[function.__module__])
    aliases = (str(module.get(name, "")) for name in re.findall(r"\w+", annotation))
    literals = re.findall(r"Literal\[([^\]]*)\]", " ".join([annotation, *aliases]))
    return list(dict.fromkeys(re.findall(r"""['"]([^'"]+)['"]""", " ".join(literals))))


def keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the parameters that are flags."""
    parameters = inspect.signature(function).parameters
    return {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}


def line_arguments(
    function: Callable[..., Any],
    line: Line,
    namespace: Namespace,
    settings: Namespace | None = None,
) -> tuple[list[Any], dict[str, Any]]:
    """Return the positional and keyword arguments of `line` and of a cell's `settings`."""
    known = inspect.signature(function).parameters
    flags = dict(settings or {})
    for keyword, text in line.flags.items():
        if keyword in flags:
            raise InputError(f"{keyword} is set twice.")
        negated = known.get(keyword.removeprefix("no_"))
        if keyword not in known and negated and _is_switch(negated) and not text:
            flags[negated.name] = False
        elif keyword in known:
            flags[keyword] = _flag_value(function, known[keyword], text, namespace)
        else:
            hint = suggestion(f"--{keyword}", [as_flag(name) for name in keywords(function)])
            raise InputError(f"%{function.__name__} has no flag {as_flag(keyword)}. {hint}")
    for word in line.words:
        if (name := re.split("=", word.lstrip("-"))[0]) in known and re.match(r"-\w|\w+=", word):
            raise InputError(f"Flags start with two dashes: write {as_flag(name)} VALUE.")
    slots = len(known) - len(keywords(function))
    words = [word.rstrip(",") for word in line.words if word != ","]
    kind = next(iter(known.values())).annotation
    if kind == _CANDIDATES and words:
        data = [_candidates(words, flags, namespace)]
    elif kind == _SYSTEM:
        data = _two_systems(words, flags, namespace)
    else:
        data = [_data(word, namespace) for word in words]
    if len(data) > slots:
        data[slots - 1 :] = [data[slots - 1 :]]
    try:
        inspect.signature(function).bind(*data, **flags)
    except TypeError as error:
        raise InputError(f"{function.__name__}: {error}.") from None
    return data, flags


def _name_and_text(word: str) -> tuple[str | None, str]:
    """Split ``name=text``. A file whose own name holds an equals sign stays whole."""
    named = _NAMED.fullmatch(word)
    if not named or glob.glob(word):
        return None, word
    return named[1].strip("\"'"), named[2]


def _by_name(
    pairs: Sequence[tuple[str | None, str]], value: Callable[[str], Any]
) -> dict[str, Any]:
    """The value of each text, under its name or else under the text itself."""
    found = {}
    for name, text in pairs:
        name = name or text.strip("\"'").removeprefix("$")
        if name in found:
            raise InputError(f"{name} is given twice. Name each, as in first={text}.")
        found[name] = value(text)
    return found


def _candidates(words: list[str], flags: Namespace, namespace: Namespace) -> Any:
    """Each word is a candidate, unless columns or features make the candidates from all words."""
    pairs = [_name_and_text(word) for word in words]
    listed = any(isinstance(flags.get(key), list | tuple | dict) for key in ("columns", "features"))
    if any(name for name, _ in pairs) or (len(words) > 1 and not listed):
        return _by_name(pairs, lambda text: _data(text, namespace))
    data = [_data(word, namespace) for word in words]
    return data[0] if len(data) == 1 else data


def _two_systems(words: list[str], flags: dict[str, Any], namespace: Namespace) -> list[Any]:
    """The data of both systems. Their names, or those of their variables, go into `flags`."""
    if len(words) != 2:
        raise InputError(
            f"Give two systems, as in %compare wild mutant; got {len(words)}. For several files "
            'of one system, use a pattern such as wild=runs/*.xtc, or a list such as ["a", "b"].'
        )
    pairs = [_name_and_text(word) for word in words]
    names = [
        name or (text if text.isidentifier() else default)
        for (name, text), default in zip(pairs, "AB", strict=True)
    ]
    if names[0] != names[1]:
        flags.setdefault("names", tuple(names))
    return [_data(text, namespace) for _, text in pairs]


def cell_settings(function: Callable[..., Any], cell: str, namespace: Namespace) -> dict[str, Any]:
    """Evaluate ``name = value`` lines. A line may use the settings above it."""
    try:
        statements = ast.parse(textwrap.dedent(cell)).body
    except SyntaxError as error:
        raise InputError(f"Line {error.lineno} of the settings: {error.msg}.") from None
    known = inspect.signature(function).parameters
    settings: dict[str, Any] = {}
    for statement in statements:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                if name not in known:
                    raise InputError(f"There is no setting {name!r}. {suggestion(name, known)}")
                if name in settings:
                    raise InputError(f"{name} is set twice.")
                source = ast.unparse(value)
                # A preset's name needs no quotes.
                is_word = name == "potential" and source.isidentifier() and source not in namespace
                scope = {**namespace, **{k: v for k, v in settings.items() if k != "potential"}}
                settings[name] = source if is_word else _evaluate(source, scope, name)
            case _:
                raise InputError(f"Line {statement.lineno} of the settings is not 'name = value'.")
    return settings


def as_flag(keyword: str) -> str:
    """Return ``--min-visit`` for ``min_visit``."""
    return "--" + keyword.replace("_", "-")


def _is_switch(parameter: inspect.Parameter) -> bool:
    """Whether ``--flag`` and ``--no-flag`` need no value. With None, the data choose."""
    return isinstance(parameter.default, bool) or parameter.annotation == "bool | None"


def _flag_value(
    function: Callable[..., Any], parameter: inspect.Parameter, text: str, namespace: Namespace
) -> Any:
    flag = as_flag(parameter.name)
    if _is_switch(parameter) and (not text or text.lower() in _TRUTH):
        return _TRUTH.get(text.lower(), True)
    if not text:
        raise InputError(f"{flag} needs a value.")
    if parameter.annotation in _ONE_FOR_EACH_WORD:
        return _one_for_each_word(function, parameter, text, namespace)
    if (
        text in choices(function, parameter.name)
        or _TIME.fullmatch(text)
        or _THERMAL.fullmatch(text)
    ):
        return text
    if (value := _explicit(text, namespace, flag)) is not NotImplemented:
        return value
    text = _substituted(text, namespace, flag)
    if _TIME.fullmatch(text):
        return text
    if parameter.name in _ABOUT_DATA and not text.startswith(("[", "{", "lambda ")):
        return _about_data(parameter.name, text, namespace)
    if text.isidentifier() and text not in namespace and text not in ("True", "False", "None"):
        return text
    if re.search(r"\.[A-Za-z]\w*$", text) and _is_file_name(text, namespace):
        return text
    return _evaluate(text, namespace, flag)


def _one_for_each_word(
    function: Callable[..., Any], parameter: inspect.Parameter, text: str, namespace: Namespace
) -> Any:
    """One value; a list, for several words; or a dict, if any of them is ``name=value``."""

    def value(word: str) -> Any:
        return _flag_value(function, parameter.replace(annotation=Any), word, namespace)

    words = [word.rstrip(",") for word in split_words(text) if word != ","]
    if parameter.name not in _ABOUT_DATA and _TIME.match(text):
        # A unit may stand apart from its number, as in 10 ps 20 ps.
        words = re.split(r",?\s+(?=[\d.])|,", text)
    pairs = [_name_and_text(word) for word in words]
    if any(name for name, _ in pairs):
        return _by_name(pairs, value)
    return value(text) if len(words) == 1 else list(map(value, words))


def _about_data(keyword: str, text: str, namespace: Namespace) -> Any:
    """Bare text is names, a condition or a path, unless it is a literal or a fitting variable."""
    words = split_words(text)
    if keyword in _COLUMN_LISTS and (len(words) > 1 or _QUOTED.search(text)):
        items = re.findall(rf"""{_QUOTED.pattern}|([^\s,]+)""", text)
        return ["".join(item) for item in items]
    first = re.split(r"[.\[(]", text)[0]
    is_variable = first in namespace and len(words) == 1 and not re.search("[<>=]", text)
    fits = is_variable and (keyword not in _COLUMN_LISTS or _holds_names(namespace[first]))
    if fits and not os.path.exists(text) and not _is_file_name(text, namespace):
        return _evaluate(text, namespace, as_flag(keyword))
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return text


def _holds_names(value: Any) -> bool:
    items = value if isinstance(value, list | tuple | range) else [value]
    return all(isinstance(item, str) for item in items) or (
        items is value and all(isinstance(item, int) for item in items)
    )


def _data(word: str, namespace: Namespace) -> Any:
    if (value := _explicit(word, namespace, "the data")) is not NotImplemented:
        return value
    word = _substituted(word, namespace, "the data")
    if word.isidentifier():
        return namespace[word] if word in namespace else _named_source(word, namespace)
    if os.path.exists(word) or _is_file_name(word, namespace):
        return word
    return _evaluate(word, namespace, "the data")


def _is_file_name(word: str, namespace: Namespace) -> bool:
    """With a variable called traj, ``traj[0]`` is an expression, but traj.npy is still a file."""
    first, _, rest = word.split("[")[0].partition(".")
    is_variable = first in namespace and (not rest or hasattr(namespace[first], rest.split(".")[0]))
    return bool(_PATH.fullmatch(word)) and not is_variable and not word.startswith("[")


def _named_source(word: str, namespace: Namespace) -> str:
    from nbkin.io._datasets import DATASETS

    if word in DATASETS or os.path.exists(word):
        return word
    hint = suggestion(word, [*(name for name in namespace if name[0] != "_"), *DATASETS])
    raise InputError(
        f"There is no variable, file or data set {word!r}. {hint if 'Did' in hint else ''}".strip()
    )


def _explicit(text: str, namespace: Namespace, where: str) -> Any:
    """The value of a quoted text, ``$name`` or ``{expression}``; else NotImplemented."""
    if quoted := _QUOTED.fullmatch(text):
        # Backslashes stay, for Windows paths; a $ stays unless it starts a variable's name.
        inner = (quoted[1] or quoted[2] or "").replace("\\" + text[0], text[0])
        return _substituted(inner, namespace, where, lenient=True)
    if whole := _SUBSTITUTION.fullmatch(text):
        return _evaluate(whole[1] or whole[2], namespace, where)
    if text.startswith("{") and text.endswith("}"):
        value = _evaluate(f"({text[1:-1]})", namespace, where, missing=NotImplemented)
        return _evaluate(text, namespace, where) if value is NotImplemented else value
    return NotImplemented


def _substituted(text: str, namespace: Namespace, where: str, lenient: bool = False) -> str:
    def replacement(match: re.Match[str]) -> str:
        source = match[1] or match[2]
        is_mathematics = match[1] and text[match.end() :].startswith("$")
        if lenient and (is_mathematics or re.split(r"\W", source.strip("-( "))[0] not in namespace):
            return match[0]
        return str(_evaluate(source, namespace, where))

    return _SUBSTITUTION.sub(replacement, text)


class _Scope(dict[str, Any]):
    """The user's variables, then nbkin's public names."""

    def __missing__(self, name: str) -> Any:
        if name in dir(nbkin):
            return getattr(nbkin, name)
        raise KeyError(name)


def _evaluate(source: str, namespace: Namespace, where: str, missing: Any = None) -> Any:
    """Run what the user typed in their own notebook; `missing` is returned for bad syntax."""
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            code = compile(source.strip(), "<magic>", "eval")
        return eval(code, _Scope(namespace))
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, SyntaxError) and missing is not None:
            return missing
        reason = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
        raise InputError(f"Cannot evaluate {source[:80]!r} for {where}. {reason}") from None
