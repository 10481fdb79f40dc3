import contextlib
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbkin import InputError
from nbkin.notebook._arguments import line_arguments
from nbkin.notebook._lines import _spelled
from nbkin.notebook._tokens import split_line

NAMESPACE = {
    "traj": [1, 2],
    "n": 7,
    "x": np.zeros(3),
    "sliding": 0,
    "names": ["a", "b"],
    "runs": {"a": 5},
}


def probe(
    data=None,
    *,
    lag=None,
    x0=None,
    A=None,
    columns=None,
    counts: Literal["sliding"] = "sliding",
    reversible=True,
    min_visit=None,
    top=None,
):
    pass


def parse(line):
    return line_arguments(probe, split_line(line), NAMESPACE)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("--x0 -1,0", (-1, 0)),
        ("--lag [1, 2]", [1, 2]),
        ('--A="x < -1"', "x < -1"),
        ("--A x < -1", "x < -1"),
        ("--A “x < -1”", "x < -1"),
        ("--A 'x > {n} and y < $n'", "x > 7 and y < 7"),
        ("--A [3, n]", [3, 7]),
        ("--A 3,4", (3, 4)),
        ("--A names", ["a", "b"]),
        ("--lag 5  # why not --lag 6", 5),
        ("--lag 2ns", "2ns"),
        ("--lag 2 ns", "2 ns"),
        ("--lag {n}ps", "7ps"),
        ("--lag 1e3", 1000),
        ("--lag 10_000", 10_000),
        ("--lag n", 7),
        ("--lag $n", 7),
        ("--lag {n + 1}", 8),
        ("--lag 2 * n", 14),
        ("--lag {'a': n}", {"a": 7}),
        ("--min-visit=3", 3),
        ("--counts sliding", "sliding"),
        ("--columns x", "x"),
        ("--columns phi,psi", "phi,psi"),
        ("--columns phi, psi", ["phi", "psi"]),
        ('--columns "$x$"', "$x$"),
        ('--columns "a b",c', ["a b", "c"]),
        ("--columns names", ["a", "b"]),
        ("--top ../my.pdb", "../my.pdb"),
        ("--top traj.pdb", "traj.pdb"),
        ("--reversible false", False),
        ("--no-reversible", False),
        ("--reversible", True),
    ],
)
def test_flags(line, value):
    assert list(parse(f"traj {line}")[1].values()) == [value]


@pytest.mark.parametrize(
    ("line", "data"),
    [
        ("traj", [1, 2]),
        ("$traj", [1, 2]),
        ("traj[:1]", [1]),
        ("runs['a']", 5),
        ("[traj, traj]", [[1, 2], [1, 2]]),
        ("traj.npy", "traj.npy"),
        ("runs/*/COLVAR", "runs/*/COLVAR"),
        ("run{n}/COLVAR", "run7/COLVAR"),
        ("run[12].xvg", "run[12].xvg"),
        ('"my runs/a#1.csv"', "my runs/a#1.csv"),
        (r'"C:\new\a.csv"', r"C:\new\a.csv"),
        ("a.xvg b.xvg", ["a.xvg", "b.xvg"]),
    ],
)
def test_data(line, data):
    assert parse(line)[0] == [data]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("traj --lagg 5", "Did you mean '--lag'"),
        ("trak", "Did you mean 'traj'"),
        ("traj --lag", "needs a value"),
        ("traj --lag 1 --lag 2", "twice"),
        ("traj --lag [1, 2", "closing ]"),
        ('traj --A "x < 1', 'closing "'),
        ("traj --lag 1/0", "ZeroDivisionError"),
        ("traj -lag 5", "two dashes"),
        ("traj lag=5", "--lag"),
    ],
)
def test_mistakes(line, message):
    with pytest.raises(InputError, match=message):
        parse(line)


PIECES = [
    "traj",
    "n",
    "--lag",
    "--A",
    "--columns",
    "--x0=",
    " ",
    " ",
    "-1",
    "2ns",
    "é",
    *"\"'()[]{}$#,.\\<=*:`\0\n",
]


@settings(derandomize=True, deadline=None, max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_line_gives_arguments_or_an_input_error(line):
    with contextlib.suppress(InputError):
        data, flags = parse(line)
        assert len(data) <= 1
        assert set(flags) <= {"lag", "A", "columns", "x0"}


@settings(derandomize=True, deadline=None)
@given(
    st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.lists(st.integers(), max_size=3)
    | st.text("n x<>-#'\"([", min_size=1)
)
def test_a_widgets_line_reads_back(value):
    assert parse(f"traj --lag {_spelled(value)} --x0 1")[1] == {"lag": value, "x0": 1}
