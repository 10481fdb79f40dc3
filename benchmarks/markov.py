"""Clustering, counting and estimation beside scikit-learn and deeptime.

python benchmarks/markov.py [ROW ...]
"""

import sys
import warnings

import numpy as np
from _measure import in_turn, peak_megabytes, report
from deeptime.clustering import KMeans, KMeansModel
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import BayesianMSM, MaximumLikelihoodMSM
from deeptime.markov.tools import estimation
from scipy import sparse
from sklearn import cluster

import nbkin
from nbkin.chains._sampler import mixing

THREADS = nbkin.config.threads
LAGS = [1, 2, 5, 10, 20, 50, 100, 200, 350, 500]


def four_wells(frames):
    runs = nbkin.bd_simulate(
        "four_wells",
        steps=10 * (frames // 8 - 1),
        dt=0.01,
        stride=10,
        x0=(0, 0),
        particles=8,
        seed=1,
    )
    return np.array(runs)


def labelled(frames, states):
    runs = four_wells(frames)
    return list(nbkin.cluster(runs, states).assign(runs.reshape(-1, 2)).reshape(8, -1))


def compare(row, work, target, check):
    timings = in_turn(work)
    agreement = check(*(timing.answer for timing in timings.values()))
    report(row, timings, target, f"{peak_megabytes(work['nbkin']):.0f} MB; {agreement}")
    return timings


def deeptime_kmeans(points, states):
    return KMeans(states, fixed_seed=1, n_jobs=THREADS, max_iter=50).fit_fetch(points)


def kmeans():
    plane = four_wells(10**6).reshape(-1, 2)
    generator = np.random.default_rng(0)
    lifted = (
        np.hstack([plane, generator.normal(size=(len(plane), 8))])
        @ np.linalg.qr(generator.normal(size=(10, 10)))[0]
    )
    for points in (plane, lifted):

        def check(*found, points=points):
            inertia = [
                np.sum((points - c[nbkin.cluster(points, c).assign(points)]) ** 2) for c in found
            ]
            assert inertia[0] < 1.01 * min(inertia[1:])
            return f"inertia {inertia[0] / min(inertia[1:]) - 1:+.1%}"

        work = {
            "nbkin": lambda points=points: nbkin.cluster(points, 200).centers,
            # Single precision is its fastest.
            "scikit-learn": lambda points=points: (
                cluster.KMeans(200, n_init=1, random_state=0)
                .fit(points.astype(np.float32))
                .cluster_centers_
            ),
            "deeptime": lambda points=points: deeptime_kmeans(points, 200).cluster_centers,
        }
        compare(f"k-means, 10⁶ × {points.shape[1]}, 200 states", work, 8, check)


def assign():
    points = four_wells(10**7).reshape(-1, 2)
    states = nbkin.cluster(points, 200)
    centers = np.array(states.centers)
    fitted = cluster.KMeans(200, init=centers, n_init=1, max_iter=1).fit(centers)

    def check(ours, *others):
        assert all(np.mean(ours == other) > 0.99999 for other in others)
        return "same labels"

    work = {
        "nbkin": lambda: states.assign(points),
        "scikit-learn": lambda: fitted.predict(points),
        "deeptime": lambda: KMeansModel(centers, "euclidean").transform(points, n_jobs=THREADS),
    }
    compare("Assigning 10⁷ frames", work, 5, check)


def counts():
    labels = labelled(10**7, 200)

    def check(ours, theirs):
        np.testing.assert_array_equal(ours, theirs)
        return "same counts"

    work = {
        "nbkin": lambda: nbkin.count_matrix(labels, 50),
        "deeptime": lambda: estimation.count_matrix(labels, 50, sparse_return=False),
    }
    compare("Counts, 10⁷ frames", work, 3, check)


def effective():
    labels = labelled(10**6, 200)

    def check(ours, theirs):
        # deeptime normalises the autocorrelation differently, so only the pattern must agree.
        np.testing.assert_array_equal(ours.count_matrix > 0, theirs.toarray() > 0)
        return f"total {ours.count_matrix.sum() / theirs.sum():.2f} of deeptime's, by definition"

    work = {
        "nbkin": lambda: nbkin.effective_counts(labels, 50),
        "deeptime": lambda: estimation.effective_count_matrix(labels, 50),
        "deeptime, 2 jobs": lambda: estimation.effective_count_matrix(labels, 50, n_jobs=THREADS),
    }
    compare("Effective counts, 10⁶ frames, 200 states", work, 5, lambda a, b, _: check(a, b))


def reversible():
    for states in (200, 2000):
        dense = np.array(nbkin.count_matrix(labelled(10**6, states), 10))
        thin = sparse.csr_matrix(dense)

        def check(ours, *others, dense=dense):
            matrices = [
                ours.transition_matrix,
                *(sparse.csr_array(other).toarray() for other in others),
            ]
            mine, *theirs = (dense[dense > 0] @ np.log(matrix[dense > 0]) for matrix in matrices)
            assert mine >= max(theirs) - 1e-6
            return f"log likelihood {mine - max(theirs):+.0e}"

        work = {
            "nbkin": lambda thin=thin: nbkin.msm(count_matrix=thin, errors="none"),
            "deeptime, sparse": lambda thin=thin: estimation.transition_matrix(
                thin, reversible=True, method="sparse"
            ),
        }
        if states == 200:
            work["deeptime, dense"] = lambda dense=dense: estimation.transition_matrix(
                dense, reversible=True
            )
        compare(f"Reversible estimate, {states:,} states", work, 3, check)


def posterior():
    table = np.array(nbkin.count_matrix(labelled(10**6, 200), 10, counts="scaled"))

    def theirs():
        start = MaximumLikelihoodMSM().fit_fetch(table)
        samples = BayesianMSM(400).fit_fetch(start, ignore_counting_mode=True).samples
        return np.array(
            [[sample.timescales(1)[0], *sample.stationary_distribution] for sample in samples]
        )

    def ours():
        model = nbkin.msm(count_matrix=table, draws=400)
        return np.hstack([model.timescales(1).samples, model.populations.samples])

    timings = in_turn({"nbkin": ours, "deeptime": theirs})
    medians = [np.median(timing.answer[:, 0]) for timing in timings.values()]
    assert abs(medians[0] - medians[1]) < 2 * timings["nbkin"].answer[:, 0].std()
    sizes = [mixing(timing.answer)[0] for timing in timings.values()]
    for timing, size in zip(timings.values(), sizes, strict=True):
        timing.seconds /= size
    extra = f"{peak_megabytes(ours):.0f} MB; effective sizes {sizes[0]:.0f} and {sizes[1]:.0f}"
    report("Reversible posterior, 200 states, one effective sample", timings, 5, extra)


def large_posterior():
    labels = labelled(10**6, 2000)
    peak = peak_megabytes(lambda: nbkin.msm(labels, lag=50, errors="bayes").timescales())
    print(f"| Posterior of 2,000 states, memory | {peak:.0f} MB | | | 1 GB | |")


def whole_job():
    runs = four_wells(10**6)

    def ours():
        model = nbkin.msm(runs, states=200, lag=100)
        return model.lag_scan(LAGS), model.timescales(1)[0]

    def theirs():
        states = deeptime_kmeans(runs.reshape(-1, 2), 200)
        labels = [states.transform(run, n_jobs=THREADS) for run in runs]
        times = {}
        for lag in LAGS:
            found = TransitionCountEstimator(lag, "effective").fit_fetch(labels).submodel_largest()
            times[lag] = [
                sample.timescales(3) for sample in BayesianMSM(100).fit_fetch(found).samples
            ]
        return np.mean(times[100], axis=0)[0]

    def check(mine, other):
        assert mine[1].covers(other)
        return f"timescales {mine[1].value:.0f} and {other:.0f} frames"

    compare(
        "Cluster 10⁶ frames, 10 lags with intervals, one model",
        {"nbkin": ours, "deeptime": theirs},
        10,
        check,
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="deeptime")
    nbkin.config.progress = False
    for row in (
        kmeans,
        assign,
        counts,
        effective,
        reversible,
        posterior,
        large_posterior,
        whole_job,
    ):
        if row.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            row()
