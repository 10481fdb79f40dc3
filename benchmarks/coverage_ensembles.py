"""How often the 95% intervals of msd, moments, histogram and free_energy hold the exact value."""

import numpy as np

import nbkin

REPLICATES = 300
nbkin.config.progress = False


def covered(seed):
    def simulate(potential, **settings):
        return nbkin.bd_simulate(potential, seed=seed, **settings)

    free = simulate("flat", steps=50, dt=0.01, x0=(0, 0, 0), particles=100)
    walk = simulate("flat", steps=10_000, dt=0.01, x0=0)
    relaxing = nbkin.moments(
        simulate("harmonic", steps=1000, dt=0.001, x0=1.5, particles=100, stride=100)
    )
    hopping = simulate("double_well", steps=2_000_000, dt=0.01, x0=3, stride=100)
    brief = hopping.cut(0, 2000)
    settled = simulate("single_well", steps=10_000, dt=0.005, x0=0, particles=64, stride=20)
    wells = {"bins": 20, "box": (-5, 5)}
    estimates = {
        "D, 100 particles": nbkin.msd(free).diffusion,
        "D, one run of 10,000 frames": nbkin.msd(walk).diffusion,
        "mean, 100 particles": relaxing.mean[1:],
        "variance, 100 particles": relaxing.variance[1:],
        "histogram, 64 particles": nbkin.histogram(settled, box=(-3, 3), start=50).probability,
        "free energy, one run of about 140 crossings": nbkin.free_energy(hopping, **wells).energy,
        "free energy, one run of about 14 crossings": nbkin.free_energy(brief, **wells).energy,
    }
    return {name: np.mean(estimate.covers()) for name, estimate in estimates.items()}


if __name__ == "__main__":
    replicates = [covered(seed) for seed in range(REPLICATES)]
    for name in replicates[0]:
        shares = np.array([replicate[name] for replicate in replicates])
        print(f"| {name} | {shares.mean():.1%} ± {shares.std() / np.sqrt(REPLICATES):.1%} |")
