"""The solutions run under nbval; here are the mistakes, and the students' copies."""

import re
import runpy
from pathlib import Path

import nbformat
import numpy as np
import pytest

import nbkin

TUTORIALS = Path(__file__).parents[1] / "tutorials"
EXERCISES = TUTORIALS / "exercises"
SOLUTIONS = sorted(EXERCISES.glob("*_solutions.ipynb"))


@pytest.fixture
def checks(monkeypatch):
    monkeypatch.syspath_prepend(EXERCISES)
    import checks

    return checks


@pytest.mark.parametrize("path", SOLUTIONS, ids=lambda path: path.stem)
def test_solutions_pass_and_students_get_blanks(path, shell, checks, capsys):
    solutions = nbformat.read(path, as_version=4)
    verdicts = [
        cell.outputs[0].text for cell in solutions.cells if cell.source.startswith("check(")
    ]
    assert verdicts == ["Right.\n"] * 2
    students = nbformat.read(str(path).replace("_solutions", ""), as_version=4)
    assert students == runpy.run_path(TUTORIALS / "refresh.py")["for_students"](solutions)
    for cell in students.cells:
        if cell.cell_type == "code":
            shell.run_cell(cell.source).raise_error()
    assert len(re.findall("Replace the|returns the dots", capsys.readouterr().out)) == 2


def test_typical_mistakes_are_explained(checks):
    data = checks.landscapes
    series, runs = data.correlated(), data.uneven()
    row = np.linspace(-1.4, 1.4, 15)
    along_x = nbkin.reweight(data.umbrellas(row, 60), centers=row, springs=60, kT=1)
    mistakes = {
        "diffusion": (nbkin.msd(data.diffusing()).slope, "slope"),
        "rate": (1 / nbkin.msm(runs).timescales(1)[0], "sum of both"),
        "standard_error": (series.std() / np.sqrt(len(series)), "independent"),
        "scaled_counts": (lambda labels, lag: nbkin.count_matrix(labels, lag), "sliding"),
        "basis": (nbkin.vac(runs, lag=1), "too short"),
        "transition_state": (0, "right well first"),
        "probability": (30 / 600, "one step"),
        "lifetime": (nbkin.fingerprint(data.contact()).lifetime[0], "frames"),
        "posterior_row": (np.array([10, 8.5, 1.5]) / 20, "does not depend"),
        "mutated_states": ([1], "missing"),
        "mystery_states": (data.mystery_centers(5)[:2], "more wells"),
        "mystery_rate": (1e-9, "too small"),
        "umbrella_difference": (1.45, "too weak by half"),
        "hidden_coordinate": (along_x, "only one of the two wells"),
    }
    assert mistakes.keys() == checks.CHECKS.keys()
    for name, (answer, reason) in mistakes.items():
        given = {"seed": 5} if name.startswith("mystery") else {}
        assert re.match(f"Not yet: .*{reason}", checks.verdict(name, answer, **given))
        assert checks.verdict(name, "nonsense", **given).startswith("Not yet")


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_other_students_mysteries_can_be_solved(checks, seed):
    runs = checks.landscapes.mystery(seed)
    model = nbkin.msm(runs, errors="none")
    centers = nbkin.cluster(runs, len(model.with_lag(2).pcca())).centers
    rate = model.rate(*(f"hypot(x - ({x}), y - ({y})) < 1" for x, y in centers[[0, -1]]))
    assert checks.verdict("mystery_states", centers, seed=seed) == checks.RIGHT
    assert checks.verdict("mystery_rate", rate, seed=seed) == checks.RIGHT
