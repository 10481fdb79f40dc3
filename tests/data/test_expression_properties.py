"""Any text gives the value that Python gives it, or an `InputError`."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbkin import InputError
from nbkin.core._limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from nbkin.data._expressions import parse

seeded = settings(derandomize=True, deadline=None, max_examples=200)

POINTS = {"x": np.array([-1.5, 0.0, 0.25, 2.0]), "y": np.array([0.5, -2.0, 0.25, 3.0])}
PYTHON = {"sin": np.sin, "abs": abs, "sqrt": np.sqrt, "max": np.maximum, "pi": np.float64(np.pi)}


def joined(*parts):
    strategies = (st.sampled_from(part) if isinstance(part, list) else part for part in parts)
    return st.tuples(*strategies).map(" ".join)


# No brackets are added around operators, so that precedence is tested too.
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "pi", "#2#", "#0.5#", "#1e-3#"]),
    lambda inner: (
        joined(inner, ["+", "-", "*", "/", "**", "^"], inner)
        | joined(["-", "+"], inner)
        | joined(["(", "sin(", "abs(", "sqrt("], inner, [")"])
        | joined(["max("], inner, [","], inner, [")"])
    ),
    max_leaves=6,
)
CONDITIONS = st.recursive(
    joined(FORMULAS, ["<", "<=", ">", ">=", "==", "!="], FORMULAS)
    | joined(FORMULAS, ["<"], FORMULAS, ["<="], FORMULAS),
    lambda inner: joined(inner, ["and", "or"], inner) | joined(["not (", "("], inner, [")"]),
    max_leaves=3,
)
TOKENS = [
    *"xy()[]{}+-*/^<>=&|~,.:;'\"`\\@#\n\0 019é",
    *("and", "not", "if", "else", "lambda", "for", "in", "is", "None", "True", "1j", "1e999"),
    *("exp", "max", "__import__", "x.real", ".__class__", "**", ":=", "9" * 400, "\ud800"),
]


def by_python(marked, point):
    """Evaluate a generated text with Python itself, its numbers being NumPy's."""
    pieces = marked.replace("^", "**").split("#")
    text = "".join(f"number({piece})" if i % 2 else piece for i, piece in enumerate(pieces))
    with np.errstate(all="ignore"):
        return eval(text, {**PYTHON, "number": np.float64, **point})


@seeded
@given(FORMULAS | CONDITIONS)
def test_allowed_forms_mean_what_they_mean_in_python(marked):
    expression = parse(marked.replace("#", ""))
    for i in range(4):
        point = {name: values[i] for name, values in POINTS.items()}
        expected = by_python(marked, point)
        assert expression.is_condition == isinstance(expected, bool | np.bool_)
        np.testing.assert_array_equal(expression.evaluate(point), expected)


@settings(seeded, max_examples=600)
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=9).map("".join))
def test_any_text_gives_numbers_or_an_input_error(text):
    with contextlib.suppress(InputError):
        expression = parse(text)
        values = np.broadcast_to(expression.evaluate(POINTS), 4)
        assert values.dtype == (bool if expression.is_condition else float)


@seeded
@given(
    st.sampled_from([("-", ""), ("abs(", ")"), ("2**", ""), ("", "+x"), ("(x*", ")")]),
    st.integers(MAX_EXPRESSION_DEPTH + 1, MAX_EXPRESSION_LENGTH),
)
def test_deep_or_long_text_is_refused(wrapping, times):
    with pytest.raises(InputError):
        parse(wrapping[0] * times + "x" + wrapping[1] * times)
