"""The exercises' data. Reading this file spoils them."""

import numpy as np

import nbkin

D = 0.7
UNEVEN = nbkin.wells([-3, 3], amplitudes=[3, 1])
TILTED = nbkin.wells([-3, 3], widths=[0.7, 1.4])
MUTATED = [1, 4]
LOPSIDED = "5*(x**2 - 1)**2 + 1.5*x"
RUGGED = "3*(x**2 - 1)**2 + 12*(y**2 - 1)**2 - x*y + y"


def _anonymous(runs):
    """The same frames without their system, so that no exact answer shows."""
    return nbkin.load(np.asarray(runs), dt=runs.dt)


def diffusing():
    """2,000 free particles in a plane."""
    return _anonymous(
        nbkin.bd_simulate("flat", x0=(0, 0), particles=2000, steps=100, dt=0.1, D=D, seed=1)
    )


def uneven():
    """Runs in two wells of different depth."""
    return _anonymous(
        nbkin.bd_simulate(UNEVEN, x0=[-3, -3, -3, 3] * 8, steps=10**6, dt=0.01, stride=100, seed=1)
    )


def correlated():
    """One series of 20,001 frames, from a harmonic well."""
    return nbkin.bd_simulate("harmonic", x0=0, steps=40_000, dt=0.01, stride=2, seed=1)[0][:, 0]


def fragments():
    """Short runs, started evenly in a narrow and a wide well."""
    starts = nbkin.even_starts(TILTED, 20_000, below=6)
    return _anonymous(nbkin.bd_simulate(TILTED, x0=starts, steps=200, dt=0.005, stride=10, seed=1))


def contact():
    """One contact, formed (1) or not (0) in each frame."""
    dwells = np.random.default_rng(1).geometric([0.01, 0.04] * 400)
    return np.repeat([0, 1] * 400, dwells)


def wild_type():
    """Counts between six states on a ring."""
    return 700 * np.eye(6) + 150 * (
        np.eye(6, k=1) + np.eye(6, k=-1) + np.eye(6, k=5) + np.eye(6, k=-5)
    )


def mutant_step(state, rng):
    """Simulate the mutant for one lag from `state`."""
    chances = [0.05, 0.25, 0.7] if state in MUTATED else [0.15, 0.7, 0.15]
    return (state + rng.choice([-1, 0, 1], p=chances)) % 6


def mystery_centers(seed):
    """The wells of a student's landscape: three to five, in a winding chain."""
    generator = np.random.default_rng(seed)
    count = generator.integers(3, 6)
    headings = generator.uniform(-1.0, 1.0, count - 1)
    steps = generator.uniform(5.0, 5.6, (count - 1, 1)) * np.column_stack(
        [np.cos(headings), np.sin(headings)]
    )
    return generator.uniform(-3, 3, 2) + np.vstack([(0, 0), np.cumsum(steps, axis=0)])


def mystery(seed):
    """Runs in the landscape that `seed` makes."""
    centers = mystery_centers(seed)
    starts = centers[np.arange(16) % len(centers)]
    return _anonymous(
        nbkin.bd_simulate(
            nbkin.wells(centers), x0=starts, steps=10**6, dt=0.01, stride=50, seed=seed
        )
    )


def restrained():
    """Umbrella windows and their centres. At 300 K, their spring is 2 × 18 kcal/mol/Å²."""
    centers = np.linspace(-1.4, 1.4, 15)
    runs = nbkin.bd_simulate(
        LOPSIDED, centers=centers, springs=60.4, steps=200_000, dt=0.0005, stride=50, seed=1
    )
    return _anonymous(runs), centers


def umbrellas(centers, springs):
    """Umbrella windows along x, or along x and y. A coordinate without a spring starts at 1."""
    rows = np.reshape(centers, (len(centers), -1))
    starts = np.pad(rows, [(0, 0), (0, max(2 - rows.shape[1], 0))], constant_values=1)
    run = {"steps": 40_000, "dt": 0.0005, "stride": 40, "seed": 1}
    return _anonymous(nbkin.bd_simulate(RUGGED, centers=centers, springs=springs, x0=starts, **run))
