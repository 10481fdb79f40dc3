"""What a user waits for: loading, the tour's first result, and a slider's redraw."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from _measure import in_turn, report

import nbkin

SHELL = "from IPython import InteractiveShell; shell = InteractiveShell.instance()"
SIMULATE = "nbkin.bd_simulate({!r}, steps={}, dt=0.01, stride=10, x0=(0, 0), seed=1)"
TOUR = f"import nbkin; traj = {SIMULATE.format('four_wells', 10**7)}; traj._repr_mimebundle_()"
MODEL = "nbkin.msm(traj)._repr_mimebundle_()"
FORMULA = "import nbkin; " + SIMULATE.format("(x**2 - 1)**2 + y**2", 1000)


def seconds(*steps, cache=None):
    """The time at the end of each step, in a new process."""
    lines = [SHELL, "import time; started = time.perf_counter()"]
    lines += [f"{step}; print(time.perf_counter() - started)" for step in steps]
    environment = (
        os.environ | {"NBKIN_PROGRESS": "0"} | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    )
    command = [sys.executable, "-c", "\n".join(lines)]
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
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


def slider():
    traj = nbkin.bd_simulate("four_wells", steps=10**7, dt=0.01, stride=10, x0=(0, 0), seed=1)
    widget = nbkin.msm(traj).widget()
    control = widget._controls["lag"]
    others = [index for index in range(len(control.options)) if index != control.index]
    for name in ("a new lag", "a lag already seen"):
        times = []
        for index in others:
            started = time.perf_counter()
            control.index = index
            times.append(time.perf_counter() - started)
        median, slowest = statistics.median(times), max(times)
        print(f"| Redraw at {name} | {median:.2f} s | | | 0.3 s | slowest {slowest:.2f} s |")


if __name__ == "__main__":
    loading()
    first_results()
    slider()
