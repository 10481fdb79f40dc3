"""A protein's many features: a whole model beside deeptime, and the features beside MDTraj.

python benchmarks/many_features.py [--quick] [ROW ...]

With --quick the data are far smaller, which is for tuning. The targets hold for the full size.
The rows are molecules, angles and distances. At its full size the last needs 5 GB.
"""

import importlib
import itertools
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from _measure import Timing, in_turn, peak_megabytes, report

import nbkin
from nbkin.io._cache import file_cache

QUICK = "--quick" in sys.argv
THREADS = nbkin.config.threads
LAGS = [1, 2, 5, 10, 20, 50, 100, 200, 350, 500]
#: The steps between frames, which make the slowest timescale some hundred frames.
STRIDE = 100
TICA_EVERY = 1 if QUICK else 5
RESIDUES = 200
LEUCINE = "N CA C O CB CG CD1 CD2 H HA HB2 HB3 HG HD11 HD12 HD13 HD21 HD22 HD23".split()  # noqa: SIM905
#: The atom to which each after the first three is bonded.
BONDED_TO = [2, 1, 4, 5, 5, 0, 1, 4, 4, 5, 6, 6, 6, 7, 7, 7]


def once(work):
    started = time.perf_counter()
    answer = work()
    return Timing(time.perf_counter() - started, answer)


def noisy_features(frames, count, seed=0):
    """Smooth functions of a walk in four wells, under noise that lasts one to ten frames.

    Returns them in single precision, as MDTraj does, and the exact slowest timescale in frames.
    """
    steps = {"steps": STRIDE * (frames - 1), "dt": 0.01, "stride": STRIDE}
    walk = nbkin.bd_simulate("four_wells", **steps, x0=(0, 0), seed=seed)
    rng = np.random.default_rng(seed)
    slopes, phases = rng.normal(0, 0.4, (2, count)), rng.uniform(0, 2 * np.pi, count)
    features = np.empty((frames, count), np.float32)
    positions, slopes, phases = (np.float32(values) for values in (walk[0], slopes, phases))
    decay = np.float32(np.exp(-(0.1 ** (np.arange(count) / count))))
    noise = rng.normal(0, 0.5, count).astype(np.float32)
    for start in range(0, frames, 256):
        rows = features[start : start + 256]
        # Uniform kicks are the cheapest to draw. These give the noise a spread of 0.5.
        rows[:] = (rng.random(rows.shape, np.float32) - 0.5) * np.sqrt(3 * (1 - decay**2))
        for row in rows:
            row += decay * noise
            noise = row
        noise = noise.copy()
        rows += 0.3 * np.cos(positions[start : start + 256] @ slopes + phases)
    return features, float(nbkin.exact("four_wells").timescales(1)[0]) / walk.dt


def angles():
    from deeptime.decomposition import TICA

    data, exact = noisy_features(*((3000, 200) if QUICK else (10_000, 600)))
    waves = np.hstack([np.cos(data), np.sin(data)], dtype=float)

    def tica(columns=None):
        return TICA(lagtime=10).fit(waves[:, :columns]).fetch_model().singular_values[:3]

    # Compilers and imports warm up on a few of the features.
    tica(20), nbkin.msm(data[:, :20], periodic="radians")
    work = {"nbkin": lambda: nbkin.msm(data, periodic="radians"), "one deeptime TICA": tica}
    timings = in_turn(work, 3, patience=20)
    same_fit = nbkin.vac(data, periodic="radians", lag=10, errors="none").eigenvalues(3).value
    np.testing.assert_allclose(same_fit, timings["one deeptime TICA"].answer, rtol=1e-6)
    found = timings["nbkin"].answer.timescales(1)[0]
    row = f"Model without options, {len(data):,} frames × {data.shape[1]} angles"
    report(row, timings, 0.5, f"equal eigenvalues; timescale {found!r}, exact {exact:.0f}")


def deeptime_model(data):
    """Time TICA in pieces, k-means on a stride, and ten lags; give the timescale at the lag 50.

    Every piece costs TICA the same, so it is timed on one in `TICA_EVERY`, and scaled up.
    """
    from deeptime.clustering import KMeans
    from deeptime.decomposition import TICA
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import BayesianMSM

    # It is given its lag and its components, which nbkin has to find.
    lag, starts = 10, range(0, len(data) - 10, 10_000)
    tica, fitted, started = TICA(lagtime=lag, dim=6), starts[::TICA_EVERY], time.perf_counter()
    for piece in (data[start : start + starts.step + lag] for start in fitted):
        tica.partial_fit((piece[:-lag], piece[lag:]))
    skipped = (time.perf_counter() - started) * (len(starts) / len(fitted) - 1)
    model = tica.fetch_model()
    slow = np.vstack([model.transform(data[start : start + starts.step]) for start in starts])
    states = KMeans(100, fixed_seed=1, n_jobs=THREADS, max_iter=50).fit_fetch(slow[::20].copy())
    labels, times = states.transform(slow, n_jobs=THREADS), {}
    for lag in LAGS:
        counts = TransitionCountEstimator(lag, "effective").fit_fetch(labels).submodel_largest()
        times[lag] = [sample.timescales(3) for sample in BayesianMSM(100).fit_fetch(counts).samples]
    return Timing(time.perf_counter() - started + skipped, np.mean(times[50], axis=0)[0])


def distances():
    data, exact = noisy_features(*((50_000, 500) if QUICK else (1_000_000, 1000)))
    # Compilers and imports warm up on a little of the data.
    nbkin.msm(data[:10_000, :20]).lag_scan(LAGS[:2])
    for package in ("clustering", "decomposition", "markov.msm"):
        importlib.import_module(f"deeptime.{package}")

    def ours():
        model = nbkin.msm(data)
        return model.lag_scan(LAGS), model.timescales(1)[0]

    timings = {"nbkin": once(ours), "deeptime": deeptime_model(data)}
    found, theirs = timings["nbkin"].answer[1], timings["deeptime"].answer
    np.testing.assert_allclose(found.value, theirs, rtol=0.2)
    row = f"Model and 10 lags with intervals, {len(data):,} frames × {data.shape[1]:,} features"
    answers = f"timescale {found!r}, deeptime {theirs:.0f}, exact {exact:.0f}"
    scaled = "" if QUICK else f"; deeptime's TICA timed on 1/{TICA_EVERY} of the frames, scaled up"
    report(row, timings, 5, answers + scaled)


def protein(md, rng):
    """A chain of leucines that winds through a block at about a protein's density."""
    topology = md.Topology()
    chain = topology.add_chain()
    for number in range(1, RESIDUES + 1):
        residue = topology.add_residue("LEU", chain, number)
        for name in LEUCINE:
            topology.add_atom(name, md.element.get_by_symbol(name[0]), residue)
    # The backbone goes to and fro along rows, which fill one layer after another.
    moves = []
    for row in range(RESIDUES):
        turn = [0, 0, 1] if row % 5 == 4 else [0, (-1) ** (row // 5), 0]
        moves += [[(-1) ** row, 0, 0]] * 22 + [turn] * 6
    backbone = 0.13 * np.cumsum(moves[: 3 * RESIDUES], axis=0).reshape(RESIDUES, 3, 3)
    atoms = list(backbone.transpose(1, 0, 2) + rng.normal(0, 0.015, (3, RESIDUES, 3)))
    for name, parent in zip(LEUCINE[3:], BONDED_TO, strict=True):
        bonds = rng.normal(size=(RESIDUES, 3))
        length = 0.1 if name[0] == "H" else 0.15
        atoms.append(atoms[parent] + length * bonds / np.linalg.norm(bonds, axis=1)[:, None])
    return topology, np.stack(atoms, axis=1).reshape(-1, 3) + 2


def write_runs(md, folder, files, frames):
    """Write XTC files in which `protein` trembles in a box; return their paths, and a PDB's."""
    rng = np.random.default_rng(0)
    topology, positions = protein(md, rng)
    paths = [str(folder / f"run{i}.xtc") for i in range(files)]
    box = {
        "unitcell_lengths": np.full((frames, 3), 9.0),
        "unitcell_angles": np.full((frames, 3), 90),
    }
    for path in paths:
        xyz = positions + 0.012 * rng.standard_normal((frames, *positions.shape), np.float32)
        run = md.Trajectory(xyz, topology, 10.0 * np.arange(frames), **box)
        run.save(path)
    run[0].save(top := str(folder / "protein.pdb"))
    return paths, top


def mdtraj_loop(md, paths, top, kind):
    """What a careful user writes: the topology is read once, and the atoms are looked up once."""
    topology = md.load_topology(top)
    if kind == "torsions":
        finders = md.geometry.indices_phi, md.geometry.indices_psi, md.geometry.indices_chi1
        quartets = np.vstack([find(topology) for find in finders])
        return [md.compute_dihedrals(md.load(path, top=topology), quartets) for path in paths]
    if kind == "distances":
        pairs = np.array(list(itertools.combinations(topology.select("name CA"), 2)))
        return [md.compute_distances(md.load(path, top=topology), pairs) for path in paths]
    return [md.compute_contacts(md.load(path, top=topology))[0] < 0.45 for path in paths]


def compare_features(md, paths, top, kind, frames):
    def afresh(paths=paths):
        file_cache.clear()
        return nbkin.load(paths, top=top, features=kind)

    work = {"nbkin": afresh, "MDTraj": lambda: mdtraj_loop(md, paths, top, kind)}
    timings = (
        {name: once(run) for name, run in work.items()}
        if kind == "contacts"
        else in_turn(work, 3, patience=20)
    )
    for ours, theirs in zip(*(timing.answer for timing in timings.values()), strict=True):
        # A distance that rounds to the cutoff may fall on either side of it.
        assert np.mean(np.abs(ours - np.float32(theirs)) > 1e-4) <= 1e-6 * (kind == "contacts")
    answer = sum(run.nbytes for run in timings["nbkin"].answer) / 1e6
    half = paths[: len(paths) // 2]
    extra = peak_megabytes(afresh) - answer, peak_megabytes(lambda: afresh(half)) - answer / 2
    memory = f"{extra[0]:.0f} MB beyond the features ({extra[1]:.0f} on half the files)"
    atoms = RESIDUES * len(LEUCINE)
    row = f"{kind.capitalize()}, {len(paths)} XTC files of {frames} frames, {atoms:,} atoms"
    report(row, timings, 1.7, memory)


def compare_again(paths, top):
    def torsions():
        return nbkin.load(paths, top=top)

    file_cache.clear()
    first = once(torsions)
    timings = {"nbkin": in_turn({"nbkin": torsions})["nbkin"], "the first time": first}
    np.testing.assert_array_equal(timings["nbkin"].answer, first.answer)
    report(f"The torsions of those {len(paths)} files again", timings, 5, "equal features")


def molecules():
    import mdtraj as md

    files, frames = (8, 100) if QUICK else (50, 200)
    with tempfile.TemporaryDirectory() as folder:
        paths, top = write_runs(md, Path(folder), files, frames)
        nbkin.load(paths[0], top=top)
        compare_features(md, paths, top, "torsions", frames)
        compare_again(paths, top)
        compare_features(md, paths, top, "distances", frames)
        # MDTraj needs seconds for the contacts in one file.
        compare_features(md, paths[: 2 if QUICK else 4], top, "contacts", frames)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="deeptime")
    nbkin.config.progress = False
    asked = set(sys.argv[1:]) - {"--quick"}
    for row in (molecules, angles, distances):
        if not asked or row.__name__ in asked:
            row()
