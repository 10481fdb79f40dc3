"""Open each saved file on the command line in a process that has not imported nbkin yet.

Where the system can fork, the processes inherit the libraries below, which take most of the time.
"""

import gc
import importlib
import multiprocessing
import sys
import tempfile

LIBRARIES = (
    "lazy_loader",
    "numba",
    "numba.np.unsafe.ndarray",
    "pandas",
    "psutil",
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
    assert not any(name.partition(".")[0] == "nbkin" for name in sys.modules)
    import nbkin

    nbkin.load(path)


if __name__ == "__main__":
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    for library in LIBRARIES:
        importlib.import_module(library)
    # Each child lives too briefly to need the garbage collector.
    gc.disable()
    with tempfile.TemporaryDirectory() as bytecode:
        # Even where Python is told to keep no bytecode, nbkin's source is then compiled only once.
        sys.dont_write_bytecode, sys.pycache_prefix = False, bytecode
        for path in sys.argv[1:]:
            child = context.Process(target=open_file, args=(path,), name=path)
            child.start()
            child.join()
            if child.exitcode == 0:
                print(path, flush=True)
