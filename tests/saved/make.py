"""Save a small result of each kind that the current format has no file for yet.

The files are the proof that later releases open what this one saved, so none is ever replaced.
"""

import json
from pathlib import Path

import numpy as np

import nbkin
from nbkin.io.saved._saving import FORMAT_VERSION


def numbers(result):
    """The numbers in a result's table, by column."""
    table = result.to_frame().select_dtypes("number").head(50)
    return {str(name): np.asarray(column, float).tolist() for name, column in table.items()}


def results():
    well = nbkin.wells([-1.5, 1.5])
    run = nbkin.bd_simulate(well, x0=[-1.5, 1.5], steps=4000, dt=0.02, stride=20, seed=1)
    free = nbkin.bd_simulate("flat", x0=0, particles=20, steps=10, dt=0.1, seed=1)
    few = {"draws": 8}
    model = nbkin.msm(run, states=4, lag=2, **few)
    labels = model.assign()
    contacts = [np.hstack([x < 0, x > 1]) for x in run]
    counts = [[40, 8, 2], [6, 30, 4], [1, 9, 20]]
    paths = nbkin.dga(run, A="x < -1", B="x > 1", lag=2, basis=nbkin.gaussians(5), **few)
    slow = nbkin.vac(run, lag=2, **few)
    # A kinetic metric needs two features, and long-time values need many transitions.
    plane = nbkin.bd_simulate(
        nbkin.wells([(-1.5, 0), (1.5, 0)]), x0=(1.5, 0), steps=40_000, dt=0.02, stride=20, seed=1
    )
    corrected = nbkin.msm(plane, states=4, lag=2, metric="kinetic", long_time=True, **few)
    windows = nbkin.bd_simulate(
        well, centers=[-2, -1, 0, 1, 2], springs=3, steps=1000, dt=0.02, stride=10, seed=1
    )
    umbrella, x = nbkin.reweight(windows, **few), [frames[:, 0] for frames in windows]
    energies = np.outer([1, 2], x[2] ** 2)
    yield from {
        "trajectories": nbkin.load([[0.5, 1], [2, 3]], dt="2 ps", periodic="degrees"),
        "trajectories_with_atoms": nbkin.load("alanine_trajectory").cut(0, 5),
        "simulation": run,
        "simulation_windows": windows,
        "wells": well,
        "flat": nbkin.flat(),
        "formula": nbkin.potential("x**4 - x**2"),
        "exact": nbkin.exact(well),
        "msd": nbkin.msd(free, **few),
        "moments": nbkin.moments(free, **few),
        "histogram": nbkin.histogram(run, bins=6, **few),
        "free_energy": nbkin.free_energy(run, bins=6, **few),
        "free_energy_weighted": nbkin.free_energy(run, bins=6, weights=model, temperature="300K"),
        "reweight_windows": umbrella,
        "reweight_bias": nbkin.reweight(run, bias="x/4", kT=1, **few),
        "reweight_temperatures": nbkin.reweight(x[:2], energy="x", kT=[1, 1.2], **few),
        "reweight_matrix": nbkin.reweight(reduced_energies=energies, counts=[50, 51], **few),
        "msm": model,
        "msm_given_equilibrium": nbkin.msm(run, states=4, lag=2, weights=umbrella, **few),
        "msm_bayes_grid": nbkin.msm(run, states=nbkin.grid(4), lag=2, errors="bayes", **few),
        "msm_cores": nbkin.msm(run, cores={"a": "x < -1", "b": "x > 1"}, lag=1, **few),
        "msm_components": nbkin.msm(run, components=1, states=3, lag=2, **few),
        "msm_matrix": nbkin.msm(count_matrix=counts, **few),
        "msm_long_time": corrected,
        "projected_model": model.project([[0, 1], [2, 3]]),
        "lag_scan": model.lag_scan([1, 2]),
        "lag_scan_long_time": corrected.lag_scan([1, 2]),
        "chapman_kolmogorov": model.chapman_kolmogorov(steps=2),
        "metastable_sets": model.pcca(2),
        "metastable_sets_long_time": corrected.pcca(2),
        "pathways": model.pcca(2).pathways(0, 1),
        "set_description": model.pcca(2).describe(),
        "binding": model.pcca(2).binding(0, 1, volume=100, temperature="300K"),
        "curve": model.relaxation("x", "x < 0", [0, 2, 50]),
        "scores": nbkin.score(plane, columns=["x", "y", "x,y"], lag=2, k=1, folds=4, **few),
        "comparison": nbkin.compare(run[:1], run[1:], states=4, lag=2, temperature="300K", **few),
        "dwell_rates": nbkin.dwell_rates(run, cores=["x < -1", "x > 1"]),
        "effective_counts": nbkin.effective_counts(labels, 2),
        "calibration": nbkin.calibrate(
            well, steps=4000, dt=0.02, stride=20, replicates=3, states=4, lag=2, **few
        ),
        "vac": slow,
        "vac_long_time": nbkin.vac(plane, lag=2, long_time=True, **few),
        "vac_errors": slow.error_analysis([1, 2]),
        "vac_indicators": nbkin.vac(run, lag=2, basis=nbkin.indicators(4), **few),
        "vac_functions": nbkin.vac(run, lag=2, basis=nbkin.functions("tanh(x)"), **few),
        "vac_delayed": nbkin.vac(run, lag=3, basis=nbkin.delayed(nbkin.polynomials(2), 1), **few),
        "dga": paths,
        "dga_default_basis": nbkin.dga(plane.cut(0, 500), A="x < -1", B="x > 1", lag=2, **few),
        "dga_map": paths.free_energy("x", 6),
        "dga_scan": paths.scan(lags=[1, 2], bases=[4]),
        "feynman_kac": nbkin.feynman_kac(
            run, domain="abs(x) < 1", h=1, lag=2, basis=nbkin.gaussians(5), **few
        ),
        "fingerprint": nbkin.fingerprint(contacts, **few),
        "fingerprint_comparison": nbkin.fingerprint(contacts[0], **few).compare(
            nbkin.fingerprint(contacts[1], **few)
        ),
        "mutant": nbkin.mutant(model, run[:1], **few),
        "mutant_loop": nbkin.mutant(counts, simulate=np.full((3, 3), 1 / 3), steps=5, **few),
    }.items()


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    folder.mkdir(exist_ok=True)
    for name, result in results():
        if not (path := folder / f"{name}.nbkin").exists():
            result.save(path)
            expected = {"notes": result.notes, "numbers": numbers(result)}
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
