"""Run the notebooks, store their static outputs, and write the students' exercises.

python tutorials/refresh.py [NOTEBOOK ...]
"""

import copy
import os
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIALS = Path(__file__).parent
SOLVED = "_solutions"
#: In a solution, this line and all after it give way to the cell's "blank" metadata.
SOLUTION_MARK = "# Solution"
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def notebooks():
    """Every notebook that holds outputs."""
    return sorted([*TUTORIALS.glob("*.ipynb"), *TUTORIALS.glob(f"exercises/*{SOLVED}.ipynb")])


def for_students(solutions):
    """The notebook without its solutions and outputs."""
    notebook = copy.deepcopy(solutions)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
            if SOLUTION_MARK in cell.source:
                cell.source = cell.source.partition(SOLUTION_MARK)[0] + cell.metadata.pop("blank")
    return notebook


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        kernel_name="python3",
        timeout=900,
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(path.parent)}},
    ).execute()
    notebook.metadata = nbformat.from_dict(METADATA)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    nbformat.write(notebook, path)
    if path.stem.endswith(SOLVED):
        nbformat.write(for_students(notebook), path.with_stem(path.stem.removesuffix(SOLVED)))


if __name__ == "__main__":
    os.environ.update(NBKIN_STATIC="1", NBKIN_PROGRESS="0")
    for notebook_path in [Path(name) for name in sys.argv[1:]] or notebooks():
        started = time.monotonic()
        refresh(notebook_path)
        print(f"{notebook_path.name}: {time.monotonic() - started:.0f} s")
