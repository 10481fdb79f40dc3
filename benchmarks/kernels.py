"""Each numba kernel beside the same work in NumPy and SciPy, with its time to compile.

python benchmarks/kernels.py [large] [KERNEL ...]

Real analyses run on one thread with an empty compile cache. Each kernel's largest call is then
repeated both ways. docs/architecture.md has the rule by which a kernel stays, which needs `large`.
"""

import copy
import importlib
import inspect
import operator
import sys
import tempfile
import time
import types

import _without_kernels
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

import nbkin
from nbkin.core._parallel import serial_blas
from nbkin.core._text import counted

TYPICAL = {"frames": 10**6, "features": 2, "states": 100, "contacts": 100}
LARGE = {"frames": 10**7, "features": 10, "states": 547, "contacts": 1000}

#: The kernels that Python calls, and what must agree both ways: an argument, or what is `returned`.
#: None marks those whose two forms may differ, by their pivots or within a loose tolerance.
KERNELS = {
    "states._kmeans": {"_nearest": "out", "_best_candidate": "best"},
    "states._cleanup": {"_count_switches": "returned", "_remove_short_visits": "codes"},
    "states._gaps": {"_tally_windows": "tally"},
    "chains._counts": {"_count": "out.sizes"},
    "chains._effective": {"_sort_by_start": "ends", "_direct_shares": "shares"},
    "chains._reversible": {"_derivatives": "weights", "_solve_laplacian": None, "_advance": "v"},
    "chains._elimination": {"_factorise": None},
    "chains._chain": {"_balance_by_elimination": "returned"},
    "chains._sampler": {"_sample": "out"},
    "bases._local": {"_farthest_of_sorted": "returned", "_fill_gaussians": "out.counts"},
    "methods.counts._direct": {"_tally_pairs": "counts"},
    "methods.msm._equilibrium": {"_add_by_key": "sums"},
    "methods.msm._history": {"_label_history": "labels", "_time_waits": "keys"},
    "methods.dga._rows": {"_add_totals": "out", "_add_pairs": "out"},
    "methods.fingerprint._bits": {"_apply_cutoffs": "out", "_count_pairs": "out"},
}


def analyses(frames, features, states, contacts):
    """Yield the names of some kernels, and an analysis that calls them."""
    rng = np.random.default_rng(0)
    wells = nbkin.wells(centers=[(0, 0), (6, 0), (12, 0), (3, 5.5), (9, 5.5)])
    run = nbkin.bd_simulate(wells, steps=10**7, dt=0.01, stride=10, x0=(0, 0), seed=1)[0][1:]
    points = np.hstack([run, rng.normal(size=(len(run), features - 2))])
    yield "_nearest _best_candidate", lambda: nbkin.cluster(points, states).assign(points)

    labels = list(np.tile(nbkin.cluster(run, states).assign(run), (frames // len(run), 1)))
    yield "_tally_pairs", lambda: nbkin.count_matrix(labels, 10)
    yield "_sort_by_start _direct_shares", lambda: nbkin.effective_counts(labels, 10)
    yield (
        "_count _count_switches _derivatives _solve_laplacian _advance",
        lambda: nbkin.msm(labels, lag=10).lag_scan([1, 2, 5, 20]),
    )
    gapped = [np.where(rng.random(len(one)) < 0.02, -1, one) for one in labels]
    yield "_remove_short_visits _tally_windows", lambda: nbkin.msm(gapped, lag=10, min_visit=2)
    protein = nbkin.cluster(run[:150_000], 547).assign(run[:150_000])
    yield "_factorise", lambda: nbkin.msm(protein, lag=3).pcca(5)
    few = nbkin.count_matrix(nbkin.cluster(run, 100).assign(run), 10, counts="scaled")
    yield "_sample", lambda: nbkin.msm(count_matrix=few, draws=100)
    yield "_balance_by_elimination", lambda: nbkin.msm(count_matrix=few, reversible=False)

    yield (
        "_add_by_key _label_history _time_waits",
        lambda: nbkin.msm(labels, lag=10, long_time=True).pcca(3).mfpts,
    )

    options = {"A": "x < 0", "B": "x > 12", "lag": 10, "basis": nbkin.gaussians(states)}
    yield (
        "_farthest_of_sorted _fill_gaussians _add_totals _add_pairs",
        lambda: repr(nbkin.dga(run[: frames // 10], **options)),
    )

    # Each contact is another stretch of one wandering distance.
    walk = np.abs(run[:, 0] % 6 - 3).astype(np.float32)
    distances = np.column_stack([walk[100 * c :][: frames // 100] for c in range(contacts)])
    yield "_apply_cutoffs _count_pairs", lambda: repr(nbkin.fingerprint(distances, cutoff=(1, 2)))


def copied(value):
    """A copy of all that a kernel can write to."""
    if isinstance(value, tuple):
        items = map(copied, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    is_fixed = isinstance(value, np.ndarray) and not value.flags.writeable
    return value if is_fixed else copy.deepcopy(value)


def size_of(value):
    return sum(map(size_of, value)) if isinstance(value, tuple) else np.size(value)


def in_python(kernel):
    """The kernel as plain Python, and likewise the kernels that it calls."""
    scope = dict(kernel.py_func.__globals__)
    for name, value in scope.items():
        if isinstance(value, Dispatcher):
            scope[name] = types.FunctionType(value.py_func.__code__, scope)
    return types.FunctionType(kernel.py_func.__code__, scope)


class Watched:
    """Stands in for a kernel, and notes its times and its largest call."""

    def __init__(self, kernel, compared):
        self.kernel, self.compared, self.compiling = kernel, compared, 0.0
        self.forget_calls()

    def forget_calls(self):
        self.seconds, self.calls, self.largest = 0.0, 0, ()

    def __call__(self, *arguments):
        if size_of(arguments) > size_of(self.largest):
            self.largest = copied(arguments)
        signature = tuple(map(numba.typeof, arguments))
        self.compiling = max(self.compiling, timed(self.kernel.compile, signature)[0])
        seconds, answer = timed(self.kernel, *arguments)
        self.seconds, self.calls = self.seconds + seconds, self.calls + 1
        return answer

    def repeat(self, function):
        """The seconds that `function` takes for the largest call, and what is to be compared."""
        arguments = copied(self.largest)
        seconds, returned = timed(function, *arguments)
        named = inspect.signature(self.kernel.py_func).bind(*arguments).arguments
        everything = types.SimpleNamespace(returned=returned, **named)
        return seconds, operator.attrgetter(self.compared)(everything) if self.compared else 0


def timed(function, *arguments):
    started = time.perf_counter()
    answer = function(*arguments)
    return time.perf_counter() - started, answer


def compare(name, watched):
    library = getattr(_without_kernels, name[1:], None)
    other, pairs = library or in_python(watched.kernel), []
    while len(pairs) < 15 and np.sum(pairs) < 0.2:
        (ours, answer), (theirs, expected) = watched.repeat(watched.kernel), watched.repeat(other)
        pairs.append((ours, theirs))
    # A kernel may leave out, as NaN, what another part of nbkin does better.
    same = np.isclose(answer, expected, rtol=1e-6, atol=1e-6) | np.isnan(answer)
    assert same.mean() > 0.999, f"{name} gives another answer."
    (ours, theirs), ratio = np.median(pairs, axis=0), np.median([b / a for a, b in pairs])
    peer = f"{'NumPy and SciPy' if library else 'plain Python'} {1e3 * theirs:.3g} ms"
    like_the_largest = min(watched.seconds / ours, watched.calls)
    saved = f"saves {(theirs - ours) * like_the_largest:.2f} s in {counted(watched.calls, 'call')}"
    costs = f"compiles in {watched.compiling:.2f} s"
    print(
        f"| `{name}` | {1e3 * ours:.3g} ms | {peer} | {ratio:.1f}× | | {saved}; {costs} |",
        flush=True,
    )


def watch_all():
    """Put a stand-in in the place of each kernel, and move its cache to numba's current folder."""
    watched = {}
    for path, kernels in KERNELS.items():
        module = importlib.import_module(f"nbkin.{path}")
        for value in vars(module).values():
            if isinstance(value, Dispatcher):
                value.enable_caching()
        for name, compared in kernels.items():
            watched[name] = Watched(getattr(module, name), compared)
            setattr(module, name, watched[name])
    return watched


if __name__ == "__main__":
    nbkin.config.progress, nbkin.config.threads = False, 1
    # numba's own start is no kernel's cost.
    numba.njit(lambda: np.empty(1))()
    with tempfile.TemporaryDirectory() as numba.config.CACHE_DIR, serial_blas():
        watched = watch_all()
        wanted = set(sys.argv) & set(watched) or watched
        for names, analysis in analyses(**(LARGE if "large" in sys.argv else TYPICAL)):
            if not (chosen := [name for name in names.split() if name in wanted]):
                continue
            for name in chosen:
                watched[name].forget_calls()
            analysis()
            for name in chosen:
                compare(name, watched[name])
