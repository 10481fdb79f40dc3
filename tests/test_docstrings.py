"""Every public function and method documents itself, and its example gives what it shows."""

import doctest
import functools
import inspect
import re

import pytest

import nbkin
from nbkin.core._upward import upward

#: Users reach this one through ``%load_ext``, and never call it.
NOT_CALLED = {"load_ipython_extension"}


def public_callables():
    """Each function and method once, by the name of the class that defines it."""
    found = {}
    for name in sorted(set(nbkin.__all__) - NOT_CALLED):
        member = getattr(nbkin, name)
        if inspect.isfunction(member):
            found[name] = member
        elif inspect.isclass(member):
            for key, method in inspect.getmembers(member, inspect.isfunction):
                if not key.startswith("_"):
                    found[method.__qualname__] = method
    return found


CALLABLES = public_callables()


def section(function, title):
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def faults(function):
    """What the docstring of `function` lacks."""
    signature = inspect.signature(function)
    described = re.findall(r"^(\S.*)\n +\S", section(function, "Parameters"), flags=re.MULTILINE)
    names = [name.lstrip("*") for line in described for name in line.split(" : ")[0].split(", ")]
    if differing := set(names) ^ (set(signature.parameters) - {"self"}):
        yield f"its Parameters and its signature differ in {sorted(differing)}"
    if signature.return_annotation != "None" and not section(function, "Returns"):
        yield "it has no Returns"
    if not re.search(rf"\.{function.__name__}\(", section(function, "Examples")):
        yield "it has no example that calls it"


def test_docstrings_give_the_parameters_the_answer_and_an_example():
    assert {name: found for name, one in CALLABLES.items() if (found := list(faults(one)))} == {}


def test_properties_have_docstrings():
    classes = [one for name in nbkin.__all__ if inspect.isclass(one := getattr(nbkin, name))]
    bare = [
        f"{owner.__name__}.{name}"
        for owner in classes
        for name, member in inspect.getmembers(owner)
        if isinstance(member, property | functools.cached_property)
        and not name.startswith("_")
        and not member.__doc__
    ]
    assert bare == []


@functools.cache
def names_after(statements):
    """The variables after running `statements`. Results are immutable, so examples share them."""
    if not statements:
        return {}
    names = dict(names_after(statements[:-1]))
    exec(statements[-1], names)
    return names


def check_plot_call(result, name, ax, **options):
    """Stand in for the drawing, which is slow and has tests of its own."""
    given = {key: value for key, value in options.items() if value is not None}
    inspect.signature(upward(f"plots.{result._plots}", name)).bind(result, ax, **given)


@pytest.mark.parametrize("name", CALLABLES)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(nbkin.Result, "_draw", check_plot_call)
    steps = doctest.DocTestParser().get_examples(section(CALLABLES[name], "Examples"))
    # The set-up ends where a step shows something, or writes a file, or is the last.
    shared = next(
        i
        for i, step in enumerate(steps)
        if step.want or ".save" in step.source or step is steps[-1]
    )
    names = names_after(tuple(step.source for step in steps[:shared]))
    test = doctest.DocTest(steps[shared:], names, name, None, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
