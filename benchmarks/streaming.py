"""msm, vac and dga on .npy files: ``python benchmarks/streaming.py [GB] [--features N]``.

The targets are under 1 GB of memory for 10 GB of data, and at most twelve times the time for ten
times the data. Each analysis runs in a process of its own, whose peak resident memory includes
Python and all libraries. The files go in TMPDIR, and are deleted at the end.
"""

import argparse
import multiprocessing
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import nbkin

POTENTIAL = "4*(x**2 - 1)**2"
FILES = 100
RUNS_PER_FILE = 8
FRAME_TIME = 0.01
LAG = 50
A, B = "x < -0.8", "x > 0.8"


def write_files(folder: Path, gigabytes: float, features: int) -> list[Path]:
    """The first feature diffuses in a double well, and the others are noise."""
    nbkin.config.progress = False
    frames = round(gigabytes * 1e9 / (8 * features * FILES * RUNS_PER_FILE))
    paths = [folder / f"run{i}.npy" for i in range(FILES)]
    for seed, path in enumerate(paths):
        runs = nbkin.bd_simulate(
            POTENTIAL,
            steps=5 * (frames - 1),
            dt=FRAME_TIME / 5,
            stride=5,
            x0=np.resize([-1.0, 1.0], (RUNS_PER_FILE, 1)),
            seed=seed,
        )
        values = np.random.default_rng(seed).random((RUNS_PER_FILE, frames, features))
        values[..., :1] = runs
        np.save(path, values)
    return paths


def analyse(method: str, paths: list[Path]) -> nbkin.Estimate:
    """Return the slowest timescale, or for dga the rate. All features are read and used."""
    data = nbkin.load(paths, dt=FRAME_TIME)
    if method == "msm":
        return nbkin.msm(data, lag=LAG, states=50).timescales(1)[0]
    if method == "vac":
        return nbkin.vac(data, lag=LAG).timescales(1)[0]
    a, b = (region.replace("x", data.names[0]) for region in (A, B))
    return nbkin.dga(data, A=a, B=b, lag=LAG, basis=nbkin.indicators(50)).rate


def measure(method: str, paths: list[Path]) -> tuple[float, float, float]:
    """Return the seconds, the peak megabytes and the answer."""
    nbkin.config.progress = False
    analyse(method, paths[:1])  # Loads the compiled kernels.
    started = time.perf_counter()
    answer = float(analyse(method, paths))
    seconds = time.perf_counter() - started
    return seconds, peak_resident_megabytes(), answer


def peak_resident_megabytes() -> float:
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gigabytes", nargs="?", type=float, default=10.0)
    parser.add_argument("--features", type=int, default=16)
    options = parser.parse_args()
    size = options.gigabytes
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 1.1e9 * size:
            parser.error(f"{folder} has no room for {size:g} GB; point TMPDIR elsewhere")
        # A child's peak starts from its parent's size, so this process stays small.
        paths = in_new_process(write_files, Path(folder), size, options.features)
        print(f"{options.features} features; one tenth of the files, then all {size:g} GB")
        for method in ("msm", "vac", "dga"):
            small, large = (in_new_process(measure, method, p) for p in (paths[::10], paths))
            np.testing.assert_allclose(small[2], large[2], rtol=0.25)  # The same, but for noise.
            growth = large[0] / small[0]
            print(
                f"| {method} | {small[0]:.3g} s, {large[0]:.3g} s | {growth:.1f}× "
                f"(12× {'met' if growth <= 12 else 'MISSED'}) | {small[1]:.0f} MB, "
                f"{large[1]:.0f} MB (1 GB {'met' if large[1] < 1000 else 'MISSED'}) | "
                f"answers {small[2]:.3g}, {large[2]:.3g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
