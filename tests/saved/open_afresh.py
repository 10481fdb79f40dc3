"""Open each saved file on the command line in a process that has opened nothing else.

Where the system can fork, the processes inherit what takes most of the time and cannot depend on
the file: the libraries below, and the import of `nbkin.load` itself.
"""

import gc
import importlib
import multiprocessing
import sys

from nbkin import load

LIBRARIES = (
    "numba",
    "numba.np.unsafe.ndarray",
    "pandas",
    "scipy.interpolate",
    "scipy.io",
    "scipy.linalg",
    "scipy.ndimage",
    "scipy.optimize",
    "scipy.sparse.csgraph",
    "scipy.sparse.linalg",
    "scipy.spatial",
    "scipy.special",
    "threadpoolctl",
)


def open_file(path):
    assert not any(name.startswith("nbkin.methods") for name in sys.modules)
    load(path)


if __name__ == "__main__":
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    # Each child lives too briefly to need the garbage collector.
    gc.disable()
    for library in LIBRARIES:
        importlib.import_module(library)
    for path in sys.argv[1:]:
        child = context.Process(target=open_file, args=(path,), name=path)
        child.start()
        child.join()
        if child.exitcode == 0:
            print(path, flush=True)
