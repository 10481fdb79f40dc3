"""The help of each magic, made from the docstring of its function."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any

from nbkin.notebook._arguments import as_flag, keywords

#: Each magic's usage, and what it gives.
MAGICS = {
    "bd_simulate": ("%%bd_simulate NAME", "Brownian dynamics; the cell holds name = value lines"),
    "msm": ("%msm DATA", "a Markov state model: timescales, populations and rates"),
    "vac": ("%vac DATA", "slow coordinates, with their timescales and errors"),
    "dga": ("%dga DATA --A … --B …", "committors, rates and currents from short trajectories"),
    "reweight": ("%reweight DATA", "free energies from umbrella windows and other biased runs"),
    "fingerprint": ("%fingerprint DATA", "how often each contact is formed, and for how long"),
    "mutant": ("%mutant WILD DATA", "a mutant's kinetics, with the wild type as prior"),
    "score": ("%score CANDIDATES", "which features hold the slow motion best"),
    "compare": ("%compare A B", "how kinetics and free energies differ between two systems"),
}


def overview() -> str:
    """Return the list that ``%nbkin`` prints."""
    lines = [f"  {usage:<24}{purpose}" for usage, purpose in MAGICS.values()]
    return "\n".join(
        [
            "nbkin's magics, each a call of the function with the same name:",
            *lines,
            "%msm? and the like list the flags. %config NbkinMagics lists the options.",
        ]
    )


def magic_help(function: Callable[..., Any]) -> str:
    """Return the function's docstring with the usage first, and keywords written as flags."""
    usage = MAGICS[function.__name__][0]
    flags = keywords(function)
    text = inspect.getdoc(function) or ""
    if usage.startswith("%%"):
        return f"{usage}\nname = value\n…\n\n{text}"

    def with_flags(match: re.Match[str]) -> str:
        names = match[1].split(", ")
        return ", ".join(_flag(flags[name]) if name in flags else name for name in names)

    text = re.sub(r"^(\w+(?:, \w+)*)(?: : .*)?$", with_flags, text, flags=re.MULTILINE)
    return f"{usage} [--flag value …]\n\n{text}"


def _flag(parameter: inspect.Parameter) -> str:
    unset = parameter.default is None or parameter.default is parameter.empty
    return as_flag(parameter.name) + ("" if unset else f" (default {parameter.default})")
