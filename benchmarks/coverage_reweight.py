"""How often the 95% intervals of reweight hold the exact value, beside pymbar's usual recipe.

Name some systems on the command line to run only those. The rule for intervals was developed on
the first three, with other seeds, and not on the rest. The test for exchanges was developed on
the fourth.
"""

import functools
import logging
import sys

import numpy as np
from scipy.signal import lfilter

import nbkin

REPLICATES, FIRST_SEED = 200, 10_000
WELL = "4*(x**2 - 1)**2"
CENTERS, SPRING = np.linspace(-1.4, 1.4, 15), 60
nbkin.config.progress = False
logging.getLogger("pymbar").setLevel(logging.ERROR)


def simulate(potential, time, seed, dt=0.001, settling=3, **settings):
    """Frames 20 steps apart, after some time in which to settle."""
    steps = round((time + settling) / dt)
    runs = nbkin.bd_simulate(potential, steps=steps, dt=dt, stride=20, seed=seed, **settings)
    return runs.cut(round(settling / dt / 20))


def between_wells(result):
    return result, result.free_energy_difference("x < 0", "x > 0")


def hidden_coordinate(coupling, time):
    """y follows x, but sixty times more slowly, and no spring acts on it."""

    def replicate(seed):
        y = coupling * CENTERS + np.random.default_rng(seed).standard_normal(len(CENTERS))
        potential = f"{WELL} + (y - {coupling}*x)**2/2"
        windows = {"centers": CENTERS, "springs": SPRING, "x0": np.column_stack([CENTERS, y])}
        runs = simulate(potential, time, seed, **windows)
        # Only x is analysed, as if no one had thought of y.
        x = list(np.array(runs)[:, :, 0])
        result, difference = between_wells(nbkin.reweight(x, centers=CENTERS, springs=SPRING, kT=1))
        return result, difference.covers(0), pymbar_covers(x)

    return replicate


def exchanging_windows(coupling, length):
    """The same system, where neighbours try to swap before each frame."""

    @functools.cache
    def every_replicate():
        generator, dt, frames = np.random.default_rng(FIRST_SEED), 0.002, []
        x = np.tile(CENTERS, (REPLICATES, 1))
        y = coupling * x + generator.standard_normal(x.shape)
        for frame in range(150 + length):
            for kicks in np.sqrt(2 * dt) * generator.standard_normal((10, 2, *x.shape)):
                pull = y - coupling * x
                x += kicks[0] - dt * (
                    16 * x * (x**2 - 1) - coupling * pull + SPRING * (x - CENTERS)
                )
                y += kicks[1] - dt * pull
            low = np.arange(frame % 2, len(CENTERS) - 1, 2)
            cost = SPRING * np.diff(CENTERS)[low] * (x[:, low + 1] - x[:, low])
            rows, pairs = np.nonzero(cost < generator.exponential(size=cost.shape))
            left, right = (rows, low[pairs]), (rows, low[pairs] + 1)
            for z in (x, y):
                z[left], z[right] = z[right], z[left]
            frames.append(x.copy())
        return np.transpose(frames[150:], (1, 2, 0))

    def replicate(seed):
        runs = list(every_replicate()[seed - FIRST_SEED])
        result = nbkin.reweight(runs, centers=CENTERS, springs=SPRING, kT=1)
        return result, between_wells(result)[1].covers(0)

    return replicate


def pymbar_covers(runs):
    """Thin each window by the inefficiency of x, and take MBAR's asymptotic error."""
    import pymbar
    from pymbar import timeseries

    kept = [x[timeseries.subsample_correlated_data(x)] for x in runs]
    x = np.concatenate(kept)
    energies = SPRING / 2 * (x - CENTERS[:, None]) ** 2
    protocol = ({"method": "adaptive", "options": {"min_sc_iter": 0}},)
    # Each new number of frames would be compiled anew, so this is far quicker without JAX.
    mbar = pymbar.MBAR(energies, list(map(len, kept)), solver_protocol=protocol)
    with np.errstate(divide="ignore"):
        found = mbar.compute_expectations((x > 0).astype(float), u_kn=np.zeros((1, len(x))))
    share, error = found["mu"][0], found["sigma"][0]
    return abs(np.log(share / (1 - share))) < 1.96 * error / (share * (1 - share))


def hidden_barrier(height):
    """y hops between two wells of its own, and x tilts them."""

    def replicate(seed):
        potential = f"{WELL} + {height}*(y**2 - 1)**2 - x*y"
        y = np.random.default_rng(seed).choice([-1, 1], len(CENTERS))
        windows = {"centers": CENTERS, "springs": SPRING, "x0": np.column_stack([CENTERS, y])}
        return between_wells(nbkin.reweight(simulate(potential, 40, seed, **windows)))

    return replicate


def three_wells(seed):
    """Every bin of a profile, from uneven windows."""
    centers = np.array([-6.5, -5, -4, -3.2, -2.5, -1.5, 0, 1.5, 2.5, 3.5, 5, 6.5])
    springs = np.array([2, 2, 4, 6, 4, 3, 1, 2, 3, 2, 1, 1])
    runs = simulate("three_wells", 100, seed, 0.004, centers=centers, springs=springs)
    result = nbkin.reweight(runs)
    return result, result.free_energy(bins=26, box=(-6.5, 6.5)).energy


def muller_brown(seed):
    """Windows in two coordinates."""
    grid = np.stack(np.meshgrid(np.arange(-1.2, 1, 0.3), np.arange(-0.1, 1.9, 0.3)), -1)
    centers = grid.reshape(-1, 2)
    centers = centers[nbkin.potential("muller_brown").energy(centers) < 20]
    runs = simulate("muller_brown", 0.2, seed, 2e-5, 0.02, centers=centers, springs=600, kT=15)
    result = nbkin.reweight(runs)
    return result, result.free_energy_difference("y > 0.8", "y < 0.25")


def fixed_bias(time):
    """One run in a well of 8 kT, of which the bias leaves 3."""

    def replicate(seed):
        bias = "-5*(x**2 - 1)**2"
        run = simulate(f"8*(x**2 - 1)**2 + x/2 {bias}", time, seed, 0.002, 20, x0=-1)
        result = nbkin.reweight(run, bias=bias, kT=1)
        return result, result.population("x > 0")

    return replicate


def tempering(seed):
    """Monte Carlo at six temperatures that exchange, evaluated between the lowest two."""
    generator, kTs, formula = np.random.default_rng(seed), np.geomspace(1, 5, 6), "8*(x**2-1)**2+x"

    def energy(x):
        return 8 * (x**2 - 1) ** 2 + x

    x, frames = generator.choice([-1.0, 1.0], len(kTs)), []
    for step in range(3300):
        moved = x + 0.3 * np.sqrt(kTs) * generator.standard_normal(len(x))
        x = np.where(energy(moved) - energy(x) < kTs * generator.exponential(size=len(x)), moved, x)
        low = np.arange(step % 2, len(x) - 1, 2)
        cost = (1 / kTs[low] - 1 / kTs[low + 1]) * (energy(x[low + 1]) - energy(x[low]))
        low = low[cost < generator.exponential(size=len(low))]
        x[low], x[low + 1] = x[low + 1], x[low]
        frames.append(x.copy())
    result = nbkin.reweight(list(np.transpose(frames)), energy=formula, kT=kTs, at=1.2, start=300)
    return result, result.population("x > 0").covers(
        nbkin.exact(formula, kT=1.2).population("x > 0")
    )


def alchemy(seed):
    """Five harmonic states of a fast and a slow coordinate, as a matrix of reduced energies."""
    generator, stiffness = np.random.default_rng(seed), np.geomspace(1, 16, 5)
    squares = 0
    for decay in (0.5, 0.98):
        noise = generator.standard_normal((len(stiffness), 2500))
        squares += lfilter([np.sqrt(1 - decay**2)], [1, -decay], noise)[:, 500:] ** 2
    energies = np.outer(stiffness / 2, squares / stiffness[:, None])
    result = nbkin.reweight(reduced_energies=energies, counts=[2000] * len(stiffness))
    return result, result.free_energies[-1].covers(np.log(16))


def rate(potential, A, B, top):
    """A Markov model of 300 runs that start on the barrier, with weights from windows."""

    def replicate(seed):
        windows = {"centers": np.linspace(-1.4, 1.4, 21), "springs": 200}
        weights = nbkin.reweight(simulate(potential, 4, seed, 1e-4, 0.1, **windows))
        falls = nbkin.bd_simulate(
            potential, steps=3000, dt=1e-4, stride=10, x0=top, particles=300, seed=2 * seed
        )
        model = nbkin.msm(falls, weights=weights, draws=50)
        return model, model.rate(A, B)

    return replicate


SYSTEMS = {
    "umbrella": hidden_coordinate(0, 20),
    "hidden coordinate": hidden_coordinate(3, 20),
    "hidden coordinate, a quarter as long": hidden_coordinate(3, 5),
    "exchanging windows": exchanging_windows(3, 1000),
    "exchanging windows, four times as long": exchanging_windows(3, 4000),
    "hidden barrier of 2 kT": hidden_barrier(2),
    "hidden barrier of 6 kT": hidden_barrier(6),
    "profile of three wells": three_wells,
    "Müller–Brown": muller_brown,
    "fixed bias, long": fixed_bias(1000),
    "fixed bias, short": fixed_bias(100),
    "tempering": tempering,
    "alchemy": alchemy,
    "rate, 12 kT": rate("12*(x**2 - 1)**2", "x < -0.8", "x > 0.8", 0),
    "rate, tilted": rate("16*(x**2 - 1)**2 + 2*x", "x > 0.8", "x < -0.8", 0.03),
}


def measure(replicate):
    """The shares that hold the truth, that have a note, that miss without one; and pymbar's."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + REPLICATES):
        result, covers, *peer = replicate(seed)
        covers = np.mean(covers.covers() if isinstance(covers, nbkin.Estimate) else covers)
        rows.append([covers, bool(result.notes), (1 - covers) * (not result.notes), *peer])
    return np.mean(rows, axis=0)


if __name__ == "__main__":
    print(
        "| System | Covers | Has a note | Misses without a note | pymbar covers |\n"
        + "|---" * 5
        + "|"
    )
    for name in sys.argv[1:] or SYSTEMS:
        cells = [f"{share:.1%}" for share in measure(SYSTEMS[name])]
        print(f"| {name} | {' | '.join([*cells, ''][:4])} |", flush=True)
