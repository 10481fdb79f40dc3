import inspect
import subprocess
import sys

import numpy as np
import pytest
from IPython.core.completer import provisionalcompleter

import nbkin
from nbkin import InputError
from nbkin.notebook._help import MAGICS

CELL = """
potential = wells(centers=[-M,
                           M])  # two lines
dt = 0.01
steps = round(500 / dt)
x0 = -M
seed = 4
"""


def test_simulate_then_model(shell):
    shell.user_ns["M"] = 2
    shown = shell.run_cell_magic("bd_simulate", "traj", CELL)
    direct = nbkin.bd_simulate(nbkin.wells([-2, 2]), steps=50_000, dt=0.01, x0=-2, seed=4)
    assert shown is shell.user_ns["traj"]
    np.testing.assert_array_equal(shown[0], direct[0])
    shell.run_cell("m = %msm traj --lag 50 --states grid(10)").raise_error()
    assert repr(shell.user_ns["m"]) == repr(nbkin.msm(direct, lag=50, states=nbkin.grid(10)))
    assert "dt" not in shell.user_ns


def test_a_magic_sees_local_variables(shell):
    shell.run_cell("def f(data, lag):\n    m = %msm data --lag lag\n    return m").raise_error()
    assert shell.user_ns["f"]([0, 0, 1, 1] * 20, 3).lag == 3


@pytest.mark.parametrize(
    ("line", "cell", "message"),
    [
        ("traj", "potential = harmonic\nstpes = 10", "Did you mean 'steps'"),
        ("traj", "potential = harmonic\nsteps = 10", "missing .*dt"),
        ("traj", "steps = 10\nprint(3)", "Line 2"),
        ("traj", "steps = = 10", "Line 1"),
        ("traj", "steps = many", "NameError"),
        ("", "steps = 10", "Name the variable"),
        ("traj", "potential = 'x**4'\nsteps = 100\ndt = 1\nx0 = 5", "step"),
    ],
)
def test_a_failed_cell_keeps_the_variable(shell, line, cell, message):
    shell.user_ns["traj"] = "earlier"
    with pytest.raises(InputError, match=message):
        shell.run_cell_magic("bd_simulate", line, cell)
    assert shell.user_ns["traj"] == "earlier"


def test_errors_are_short_and_real(shell, capsys):
    assert not shell.run_cell("%msm [0,1,0] --lag 7").success
    assert len(capsys.readouterr().out.strip().splitlines()) == 1


@pytest.mark.parametrize("name", MAGICS)
def test_help_documents_every_flag(shell, name):
    text = shell.object_inspect_text(("%%" if name == "bd_simulate" else "%") + name)
    for keyword, parameter in inspect.signature(getattr(nbkin, name)).parameters.items():
        if name == "bd_simulate":
            assert keyword in text
        elif parameter.kind is parameter.KEYWORD_ONLY:
            assert f"--{keyword.replace('_', '-')}" in text


@pytest.mark.parametrize(
    ("text", "completed"),
    [
        ("%msm traj --min", ["%msm traj --min-visit"]),
        ("m = %msm traj --count-m", ["m = %msm traj --count-matrix"]),
        ("%msm traj --errors b", ["%msm traj --errors bayes", "%msm traj --errors bootstrap"]),
        ("%msm traj --counts=e", ["%msm traj --counts=effective"]),
        ("%msm traje", ["%msm trajectory_a"]),
        ("m = %msm x --lag traje", ["m = %msm x --lag trajectory_a"]),
        ("%%bd_simulate t\nstri", ["%%bd_simulate t\nstride = "]),
    ],
)
def test_completion(shell, text, completed):
    shell.user_ns["trajectory_a"] = 1
    with provisionalcompleter():
        found = shell.Completer.completions(text, len(text))
        assert sorted(text[: one.start] + one.text for one in found) == completed


def test_config_listing_and_reload(shell, capsys, monkeypatch):
    monkeypatch.setattr(nbkin.config, "threads", nbkin.config.threads)
    shell.run_line_magic("reload_ext", "nbkin")
    shell.run_line_magic("config", "NbkinMagics.threads = 5")
    assert nbkin.config.threads == 5
    shell.run_line_magic("nbkin", "")
    listed = capsys.readouterr().out
    assert all(f"%{name}" in listed for name in MAGICS)
    assert len(shell.Completer.custom_matchers) == 1


def test_terminal_ipython_prints_text_and_loads_lazily(tmp_path):
    code = "%load_ext nbkin\nimport sys\nassert 'numba' not in sys.modules\n%msm [0,0,1,1,0]*20"
    command = [sys.executable, "-m", "IPython", f"--ipython-dir={tmp_path}", "-c", code]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "timescale 1" in printed
    assert "<" not in printed
