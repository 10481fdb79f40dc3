"""Run every magic once in IPython, and show its result both as a picture and as a widget."""

import sys

import mdtraj as md
import numpy as np
from IPython.core.interactiveshell import InteractiveShell

import nbkin

SIMULATION = (
    "potential = '3*(x**2 - 1)**2'\nsteps = 400_000\ndt = 0.002\nstride = 10\nx0 = 1\nseed = 1"
)
LINES = {
    "msm": "run",
    "vac": "run --basis gaussians(10)",
    "dga": 'run --A "x < -0.8" --B "x > 0.8"',
    "reweight": "run --bias x/2 --kT 1",
    "fingerprint": "contacts.csv",
    "mutant": "model run",
    "score": 'line=run waves=run --basis {"waves": "fourier"} --lag 10',
    "compare": "run run --states 12",
}

shell = InteractiveShell.instance()
before = {*shell.magics_manager.magics["line"], *shell.magics_manager.magics["cell"]}
shell.run_line_magic("load_ext", "nbkin")
added = {*shell.magics_manager.magics["line"], *shell.magics_manager.magics["cell"]} - before
if missed := added - {*LINES, "bd_simulate", "nbkin"}:
    sys.exit(f"Add a line for {sorted(missed)} to {__file__}.")

shell.run_cell_magic("bd_simulate", "run", SIMULATION)
run = shell.user_ns["run"]
shell.user_ns["model"] = nbkin.msm(run, states=12, lag=10)
np.savetxt("contacts.csv", run[0] > [0, 1], "%d", ",", header="a,b", comments="")
for result in (run, *(shell.run_line_magic(magic, line) for magic, line in LINES.items())):
    result.plot()
    widget = result.widget()
    pages, status = widget._pages, widget._status  # noqa: SLF001
    for index, title in enumerate(pages.titles):
        pages.selected_index = index
        # A widget shows its errors, and does not raise them.
        assert not status.value, (title, status.value)
    result.save("result.nbkin")
    assert repr(nbkin.load("result.nbkin")) == repr(result)
    print(type(result).__name__, "ran")

# Each of these formats needs a package of the extra mdtraj.
topology = md.Topology()
chain = topology.add_chain()
for number in (1, 2):
    topology.add_atom("CA", md.element.carbon, topology.add_residue("ALA", chain, number))
pair = md.Trajectory([[[0, 0, 0], [0.4, 0, 0]]] * 3, topology, None, [[5] * 3] * 3, [[90] * 3] * 3)
for ending in ("xtc", "nc", "h5", "gsd"):
    pair.save(f"pair.{ending}")
    np.testing.assert_allclose(
        nbkin.load(f"pair.{ending}", top=pair, features="distances"), 0.4, 1e-5
    )
print("Molecular files were read")
