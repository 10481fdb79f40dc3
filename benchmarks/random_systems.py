"""Families of systems with memory, in which each seed draws a landscape of its own.

Some members guided the correction for memory. Those of the seeds in `coverage_memory` did not.
"""

import numpy as np
from systems_with_memory import Sample, between_labels, noise, walks

_AXIS = np.linspace(-1, 1, 11)
#: The sites of a square lattice, shape ``(121, 2)``.
SITES = np.stack(np.meshgrid(_AXIS, _AXIS, indexing="ij"), axis=-1).reshape(-1, 2)


def log_uniform(generator, low, high):
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def squared_distances(points):
    """From each site to each of `points`."""
    return ((SITES[:, None] - points) ** 2).sum(axis=-1)


class Landscape:
    """Metropolis dynamics on two to five wells of random place, width and depth.

    Motion within the wells is at least eight times as fast as the slowest process, either side of
    which has at least 8% of the weight. The slowest timescale is 60 to 400 frames.
    """

    def __init__(self, generator):
        neighbours = np.isclose(squared_distances(SITES), (_AXIS[1] - _AXIS[0]) ** 2)
        while True:
            count = generator.integers(2, 6)
            self.wells = generator.uniform(-0.9, 0.9, (count, 2))
            widths, lifts = generator.uniform(0.14, 0.25, count), generator.uniform(0, 1.5, count)
            weights = np.exp(-squared_distances(self.wells) / (2 * widths**2) - lifts).sum(axis=1)
            weights = (weights + 1e-5) / (weights + 1e-5).sum()
            jumps, roots = neighbours * np.minimum(1, weights / weights[:, None]), np.sqrt(weights)
            leaving = np.diag(jumps.sum(axis=1)) - jumps
            rates, vectors = np.linalg.eigh(leaving * roots[:, None] / roots)
            functions = vectors / roots[:, None]
            if rates[count] > 8 * rates[1] and 0.08 < weights @ (functions[:, 1] > 0) < 0.92:
                break
        self.weights, self.slowest = weights, functions[:, 1]
        self.timescale = log_uniform(generator, 60, 400)
        kept = np.exp(-rates / rates[1] / self.timescale)
        matrix = np.maximum((functions * kept) @ (functions.T * weights), 0)
        self.matrix = matrix / matrix.sum(axis=1, keepdims=True)

    def runs(self, short, generator):
        """One or four runs of 80 to 400 timescales in all, which start at equilibrium.

        If `short`, twice as many frames in runs of 0.5 to 2 timescales, which start in one well.
        """
        total, chances = log_uniform(generator, 80, 400), self.weights
        if short:
            length = generator.uniform(0.5, 2)
            count = int(2 * total / length)
            well = self.wells[generator.integers(len(self.wells))]
            chances = chances * np.exp(-20 * squared_distances(well)[:, 0])
        else:
            count = generator.choice([1, 4])
            length = total / count
        starts = generator.choice(len(SITES), count, p=chances / chances.sum())
        return walks(self.matrix, starts, int(length * self.timescale), generator)

    def cells(self, generator):
        """The label of each site: the nearest of three to eight random centres."""
        count, chances = generator.integers(3, 9), np.sqrt(self.weights)
        chosen = generator.choice(len(SITES), count, replace=False, p=chances / chances.sum())
        return squared_distances(SITES[chosen] + generator.normal(0, 0.01, (count, 2))).argmin(
            axis=1
        )


def random_labels(seed, short=False):
    """Three to eight labels that are drawn at random over a landscape of its own for each seed."""
    generator = np.random.default_rng([seed, 3])
    landscape = Landscape(generator)
    states, weights = landscape.runs(short, generator), landscape.weights
    labels = landscape.cells(generator)
    shares = np.bincount(labels, weights)
    common = np.flatnonzero(shares > 0.05)
    # A and B are the common labels that lie farthest apart along the slowest process.
    places = np.bincount(labels, weights * landscape.slowest)[common] / shares[common]
    ends = common[places.argmin()], common[places.argmax()]
    others = between_labels(landscape.matrix, weights, labels, *ends) if len(common) > 1 else {}
    return Sample(labels[states][:, :, None], landscape.timescale, others)


def random_labels_short(seed):
    """The same from short runs that all start in one well."""
    return random_labels(seed, short=True)


def random_feature(seed, short=False):
    """One noisy projection, in a random direction, of a landscape of its own for each seed."""
    generator = np.random.default_rng([seed, 3])
    landscape = Landscape(generator)
    states, angle = landscape.runs(short, generator), generator.uniform(0, np.pi)
    seen = SITES @ [np.cos(angle), np.sin(angle)]
    spread = np.sqrt(np.cov(seen, aweights=landscape.weights, ddof=0))
    blur = noise(seed, (states.shape[1] + 30, len(states)), generator.uniform(0.5, 6))[30:].T
    feature = seen[states] + log_uniform(generator, 0.15, 2) * spread * blur
    return Sample(feature[:, :, None], landscape.timescale)


def random_feature_short(seed):
    """The same from short runs that all start in one well."""
    return random_feature(seed, short=True)


FAMILIES = (random_labels, random_labels_short, random_feature, random_feature_short)
