"""What a user waits for: loading, the tour's first result, and the controls of widgets."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _measure import Timing, in_turn, report
from markov import protein_sized_labels

import nbkin

ROOT = Path(__file__).parents[1]
RELEASE = "5b17914"
SHELL = "from IPython import InteractiveShell; shell = InteractiveShell.instance()"
SIMULATE = "nbkin.bd_simulate({!r}, steps={}, dt=0.01, stride=10, x0=(0, 0), seed=1)"
TOUR_DATA = f"import nbkin; traj = {SIMULATE.format('four_wells', 10**7)}"
TOUR = f"{TOUR_DATA}; traj._repr_mimebundle_()"
MODEL = "nbkin.msm(traj)._repr_mimebundle_()"
FORMULA = "import nbkin; " + SIMULATE.format("(x**2 - 1)**2 + y**2", 1000)


def seconds(*steps, cache=None, source=ROOT):
    """The time at the end of each step, in a new process that imports nbkin from `source`."""
    lines = [SHELL, "import time; started = time.perf_counter()"]
    lines += [f"{step}; print(time.perf_counter() - started)" for step in steps]
    environment = (
        os.environ | {"NBKIN_PROGRESS": "0"} | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    )
    command = [sys.executable, "-c", "\n".join(lines)]
    printed = subprocess.run(
        command, cwd=source, env=environment, capture_output=True, text=True, check=True
    )
    return [float(line) for line in printed.stdout.split()]


def loading():
    steps = {
        "nbkin": "shell.run_line_magic('load_ext', 'nbkin')",
        "importing numba, pyplot and ipywidgets": "import numba, matplotlib.pyplot, ipywidgets",
    }
    timings = in_turn({name: lambda step=step: seconds(step)[0] for name, step in steps.items()})
    for timing in timings.values():
        timing.seconds = timing.answer
    report("`%load_ext nbkin`", timings, 1)


def first_results():
    with tempfile.TemporaryDirectory() as cache:
        for name, aim in (("empty", 20), ("warm", 3)):
            simulation, model = seconds(TOUR, MODEL, cache=cache)
            row = f"The tour's first result, {name} compile cache"
            print(f"| {row} | {simulation:.1f} s | | | {aim} s | with the model: {model:.1f} s |")
        first, second = seconds(FORMULA, FORMULA, cache=cache)
        print(f"| A new formula, then again | {first:.1f} s, {second - first:.3f} s | | | once | |")


def model_beside_the_release():
    """The tour's model without options, now and in the release that had no test for memory."""
    steps = (TOUR_DATA, "nbkin.msm(traj)", "nbkin.msm(traj)")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "nbkin"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        times = {"nbkin": [], "version 0.1": []}
        # In turn, so that a change in the machine's load hits both alike.
        for name, source in 3 * [("nbkin", ROOT), ("version 0.1", folder)]:
            ends = seconds(*steps, *4 * steps[-1:], source=source)
            times[name] += np.diff(ends[1:]).tolist()
    timings = {name: Timing(statistics.median(each), None) for name, each in times.items()}
    report("`%msm` without options on the tour", timings, 1 / 1.5)


def waits(widget, control, values):
    """The median seconds from a move of `control` to the first table and picture, and the end."""
    times, first = [], {}
    for part, shown in (("table", widget._table.numbers), ("picture", widget._pictures[0].image)):
        shown.observe(lambda _, part=part: first.setdefault(part, time.perf_counter()), "value")
    for value in values:
        first.clear()
        started = time.perf_counter()
        control.value = value
        ended = time.perf_counter()
        assert not widget._status.value, widget._status.value
        times.append([first.get(part, ended) - started for part in ("table", "picture")])
        times[-1].append(ended - started)
    return np.median(times, axis=0)


def other_stops(slider, count):
    stops = sorted(range(len(slider.options)), key=lambda index: abs(index - slider.index))
    return [slider.options[index][1] for index in stops[1 : count + 1]]


def lag_sliders(traj):
    models = {
        "the tour": (nbkin.msm(traj), 0.15),
        "547 states": (nbkin.msm(protein_sized_labels(), lag=30), 0.3),
    }
    for name, (model, aim) in models.items():
        widget = model.widget()
        lags = other_stops(slider := widget._controls["lag"], 6)
        for when in ("a new lag", "a lag already seen"):
            table, picture, end = waits(widget, slider, lags)
            more = f"the estimate after {table:.3f} s; all with intervals after {end:.2f} s"
            print(f"| First picture at {when}, {name} | {picture:.2f} s | | | {aim} s | {more} |")


def dga_controls(traj):
    widget = nbkin.dga(traj, A="hypot(x + 6, y + 6) < 1.5", B="hypot(x - 5, y - 1) < 1").widget()
    moves = {
        "lag": other_stops(widget._controls["lag"], 1),
        "B": ["hypot(x - 1, y - 5) < 1"],
        "size": other_stops(widget._controls["size"], 1),
    }
    for name, values in moves.items():
        _, picture, end = waits(widget, widget._controls[name], values)
        row = f"First picture after a change of `%dga`'s {name}, 10⁶ frames"
        print(f"| {row} | {picture:.2f} s | | | 0.5 s | the whole result after {end:.1f} s |")


if __name__ == "__main__":
    nbkin.config.progress = False
    loading()
    first_results()
    model_beside_the_release()
    tour = nbkin.bd_simulate("four_wells", steps=10**7, dt=0.01, stride=10, x0=(0, 0), seed=1)
    lag_sliders(tour)
    dga_controls(tour)
