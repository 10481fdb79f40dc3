"""Describe the public interface of the nbkin that is installed.

At each release, ``python tests/released/interface.py > tests/released/<commit>.json`` adds a
record that later releases are held to. A record is never edited.
"""

import inspect
import json
import re
from pathlib import Path

import nbkin

SAVED = Path(__file__).parents[1] / "saved"


def spelled(default):
    return re.sub(r" at 0x\w+", "", repr(default))


def parameters(function):
    """Each parameter's name, how it may be passed, and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else spelled(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(value):
    """The public members of an object, with the parameters of those that are methods."""
    names = [name for name in dir(value) if not name.startswith("_")]
    methods = [name for name in names if inspect.isfunction(getattr(type(value), name, None))]
    return {name: parameters(getattr(value, name)) if name in methods else None for name in names}


def examples():
    """One object of each class that users are handed."""
    found = {path.stem: nbkin.load(path) for path in sorted(SAVED.glob("format_1/*.nbkin"))}
    points = [[0.0], [1.0], [2.0], [3.0]]
    return found | {
        "estimate": found["msm"].timescales(),
        "basis": found["vac"].basis,
        "k-means partition": nbkin.cluster(points, 2),
        "grid partition": nbkin.cluster(points, nbkin.grid(2)),
        "grid request": nbkin.grid(2),
        "config": nbkin.config,
    }


def interface():
    """The public names, the parameters of the functions, and the members of the examples."""
    public = {name: getattr(nbkin, name) for name in sorted(nbkin.__all__)}
    return {
        "nbkin": {n: parameters(f) if inspect.isfunction(f) else None for n, f in public.items()},
        **{name: members(example) for name, example in examples().items()},
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(owner)}: {json.dumps(found)}" for owner, found in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
