"""Public calls that take every numba kernel to the ends of its arrays; test_bounds.py runs this.

An index out of bounds raises IndexError. Afterwards the script finds all kernels in the package,
and fails if the calls have missed any. The integrator is not numba's, so it has no such checks.
"""

import ast
import gc
import importlib
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import nbkin

PACKAGE = Path(nbkin.__file__).parent
FEW = {"draws": 4}
FAR_AND_NEAR = np.array([[1e9, -1e9], [0.5, 0.5]])
rng = np.random.default_rng(0)


def wandering(features, lengths=(301, 1, 2, 64, 129)):
    """Trajectories within ±2. Some are too short for any lag, and some end on a power of two."""
    return [2 * np.sin(rng.normal(0, 0.3, (n, features)).cumsum(axis=0)) for n in lengths]


def labels():
    hopping = rng.integers(0, 4, 100).repeat(rng.integers(1, 5, 100))
    # The highest label occurs in the very last frame alone, and -1 is at both ends of a run.
    ragged = [hopping, [2], [-1, -1, 0, 1, 1, -1, 3, 0, -1], [-1, -1], [1, 0, 7]]
    one_way, disconnected = [0, 0, 0, 1, 1, 1], [[0, 1, 0, 1], [2, 3, 2, 3]]
    far_apart = np.array([-9, 0, 10**9, 10**15])[hopping]
    for data in (ragged, one_way, disconnected, far_apart, [5, 5, 5]):
        for errors in ("bootstrap", "bayes"):
            for reversible in (True, False):
                repr(nbkin.msm(data, lag=1, errors=errors, reversible=reversible, **FEW))
        repr(nbkin.effective_counts(data, 2))
        nbkin.count_matrix(data, 2)
    for counts in ("sliding", "sample", "scaled", "effective"):
        repr(nbkin.msm(ragged, lag=3, counts=counts, errors="bayes", **FEW))
    # A very weak link sends the stationary distribution to a solver of its own.
    weakly_linked = [[1 - 1e-14, 1e-14, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]
    repr(nbkin.msm(transition_matrix=weakly_linked, reversible=False))
    nbkin.count_matrix(ragged, len(hopping) - 1)
    for cleaning in ({}, {"min_visit": 3}, {"cores": [[0], [3]]}):
        repr(nbkin.msm(ragged, lag=2, **cleaning, **FEW))
        repr(nbkin.dwell_rates(ragged, **cleaning))
    repr(nbkin.compare(ragged, ragged[::-1], lag=1, **FEW))


def many_labels():
    # A long run is counted straight from its labels, the highest of which comes last.
    nbkin.count_matrix(np.append(np.zeros(2**17, int), 5), 3)
    # Over 200 states lie between the cores, so they are eliminated in a sparse order.
    hops = np.abs(rng.integers(-20, 21, 20_000).cumsum() % 900 - 450)
    repr(nbkin.msm(hops, lag=1, **FEW).pcca(3))


def memory():
    # Long-time values on ragged runs with gaps, where the last frame is in a set.
    slow = np.cumsum(rng.random(4000) < 0.02) % 2
    blurred = np.where(rng.random(4000) < 0.02, -1, slow + (rng.random(4000) < 0.5))
    runs = [blurred[:2049], [1], [-1, -1], np.append(blurred[2049:], 2), [0, 9]]
    model = nbkin.msm(runs, lag=1, long_time=True, **FEW)
    repr((model, model.rate([0], [2]), model.mfpt([0], [2]), model.mfpt([2], [0]), model.pcca(2)))


def states():
    runs = wandering(2)
    for periodic in (None, {"x": 4}):
        for wanted in (1, 7, [[0, 0], [1, 1], [50, 50]], nbkin.grid(3)):
            nbkin.cluster(runs, wanted, periodic=periodic).assign(FAR_AND_NEAR)
    # As many states as distinct points.
    nbkin.cluster(np.tile([[0.5, 0], [1, 1], [2, 0]], (4, 1)), 3)
    repr(nbkin.msm(runs, states=5, lag=2, **FEW))
    repr(nbkin.dwell_rates(runs, cores=["x < -1", "x > 1"]))


def slow_coordinates():
    runs = wandering(2)
    # The widest Gaussians all overlap, and the narrowest reach hardly any frame.
    for centers, width in ((2, None), (90, 50), (9, 0.01)):
        basis = nbkin.gaussians(centers, width=width)
        found = nbkin.vac(runs, lag=2, basis=basis, periodic={"y": 4}, **FEW)
        np.asarray(found.transform(FAR_AND_NEAR))


def committors():
    runs = wandering(2, (901, 1, 2, 3, 64))
    for basis, memory in ((nbkin.indicators(6), 0), (nbkin.gaussians(7), 1)):
        found = nbkin.dga(runs, A="x < -1", B="x > 1", lag=2, basis=basis, memory=memory, **FEW)
        repr(found)
        repr(found.free_energy("x", 3))


def contacts():
    # Frames are packed 64 to a word.
    runs = [np.abs(run) for run in wandering(3, (640, 1, 63, 64, 65, 128, 129))]
    for run in runs:
        run[:, 2] = 9
    for lag in (None, 1, 63, 64, 65, 639):
        repr(nbkin.fingerprint(runs, cutoff=(1, 1.4), lag=lag, **FEW))
    repr(nbkin.fingerprint(runs[0] < 1, split=3, **FEW))


def unreached_kernels():
    """The full name of each kernel that was neither compiled nor inlined into one that was."""
    declared = set()
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if "numba" in source or "_jit" in source:
            module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            importlib.import_module(module)
            # A kernel inside a function has no object until that function is called.
            declared |= {f"{module}.{name}" for name in decorated_as_kernels(source)}
    # Not isinstance, which would wake every lazy proxy in the process.
    kernels = [item for item in gc.get_objects() if issubclass(type(item), Dispatcher)]
    kernels = [kernel for kernel in kernels if full_name(kernel).startswith("nbkin.")]
    reached = [kernel for kernel in kernels if kernel.signatures]
    for caller in reached:
        reached += [kernel for kernel in inlined_into(caller) if kernel not in reached]
    assert declared, "No kernel was found in the source."
    return sorted((declared | set(map(full_name, kernels))) - set(map(full_name, reached)))


def decorated_as_kernels(source):
    for node in ast.walk(ast.parse(source)):
        decorators = map(ast.unparse, getattr(node, "decorator_list", ()))
        if any(text.startswith(("kernel", "numba.", "njit", "jit")) for text in decorators):
            yield node.name


def inlined_into(caller):
    function = caller.py_func
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Dispatcher) and callee.targetoptions.get("inline") == "always":
            yield callee


def full_name(kernel):
    return f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"


if __name__ == "__main__":
    # The process is brief, and collecting would take a seventh of its time.
    gc.disable()
    # Proof that the checks are on.
    with pytest.raises(IndexError):
        numba.njit(lambda values: values[1])(np.zeros(1))
    labels()
    many_labels()
    memory()
    states()
    slow_coordinates()
    committors()
    contacts()
    if missed := unreached_kernels():
        sys.exit(f"No call in {Path(__file__).name} reaches these kernels: {', '.join(missed)}")
