"""How often the intervals of `msm`, with no options, hold the exact value.

    python benchmarks/coverage_msm.py [REPLICATES [SYSTEM ...]]

With deeptime installed, its usual Bayesian interval on the slowest timescale is measured too, on
the same states and lag, for the first quarter of the replicates.
"""

import importlib.util
import sys
import warnings

import numpy as np

import nbkin

# The time step, kT, the two ends of the slow transition, and a region to weigh.
SYSTEMS = {
    "double_well": (0.01, 1, "x < -2", "x > 2", "x < 0"),
    "three_wells": (0.005, 1, "x < -4", "x > 4", "x < -3"),
    "four_wells": (0.01, 1, "hypot(x + 6, y + 6) < 1.5", "hypot(x - 5, y - 1) < 1", "x + y < -5"),
    "muller_brown": (
        1e-4,
        20,
        "hypot(x + 0.56, y - 1.44) < 0.25",
        "hypot(x - 0.62, y) < 0.25",
        "y > 0.8",
    ),
}
# The mean number of slow transitions in a replicate, and a run's length in slowest timescales.
LAYOUTS = {"one long run": (50, None), "many short runs": (50, 0.5), "few events": (7.5, None)}
FRAMES_PER_TIMESCALE = 400


def plan(system, transitions, run_length):
    dt, kT, *_, region = SYSTEMS[system]
    exact = nbkin.exact(system, kT=kT)
    timescale, share = exact.timescales(1)[0], exact.population(region)
    # Two states with this relaxation time and these populations switch at this rate.
    total = transitions * timescale / (2 * share * (1 - share))
    particles = 1 if run_length is None else round(total / (run_length * timescale))
    stride = round(timescale / FRAMES_PER_TIMESCALE / dt)
    steps = round(total / particles / dt / stride) * stride
    return {"steps": steps, "dt": dt, "kT": kT, "stride": stride, "particles": particles}


def deeptime_interval(model):
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import BayesianMSM

    counts = TransitionCountEstimator(model.lag, "effective").fit_fetch(model.assign())
    posterior = BayesianMSM(100).fit_fetch(counts.submodel_largest())
    samples = [sample.timescales(1)[0] * model.dt for sample in posterior.samples]
    return np.quantile(samples, [0.025, 0.975])


def study(system, layout, replicates):
    *_, A, B, region = SYSTEMS[system]
    with_peer = importlib.util.find_spec("deeptime") and layout == "one long run"
    peer, events, warned, corrected, doubted = [], [], [], [], []

    def timescale(model):
        estimate = model.timescales(1)[0]
        events.append(model.events)
        warned.append(any("rests on" in note for note in model.notes))
        doubted.append(any("rests on" not in note for note in model.notes))
        corrected.append(model.long_time)
        if with_peer and len(events) <= replicates // 4:
            low, high = deeptime_interval(model)
            peer.append(low <= estimate.exact <= high)
        return estimate

    quantities = {
        "timescale": timescale,
        "population": lambda model: model.population(region),
        "passage": lambda model: model.mfpt(A, B),
    }
    found = nbkin.calibrate(
        system, replicates=replicates, quantities=quantities, **plan(system, *LAYOUTS[layout])
    )
    cells = [
        f"{cover:.1%} ({ratio:.2f})"
        for cover, ratio in zip(found.coverage.value[0], found.width_ratio[0], strict=True)
    ]
    others = f"{np.mean(peer):.0%}" if peer else ""
    print(
        f"| {system} | {layout} | {np.median(events):.0f} | {' | '.join(cells)} | "
        f"{found.bias.value[0, 0]:+.1%} | {np.mean(corrected):.0%} | {np.mean(warned):.0%} | "
        f"{np.mean(doubted):.0%} | {others} |",
        *found.notes,
        flush=True,
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="deeptime")
    nbkin.config.progress = False
    print(
        "| System | Data | Events | Timescale | Population | Passage | Bias | Corrected "
        "| Few events | Other notes | deeptime |"
    )
    print("|---" * 11 + "|")
    for name in sys.argv[2:] or SYSTEMS:
        for kind in LAYOUTS:
            study(name, kind, int(sys.argv[1]) if len(sys.argv) > 1 else 400)
