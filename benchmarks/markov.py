"""Clustering, counting and estimation beside scikit-learn and deeptime.

python benchmarks/markov.py [ROW ...]
"""

import functools
import statistics
import sys
import time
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
from nbkin.core._records import internals
from nbkin.states._kmeans import POINTS_PER_CENTER

THREADS = nbkin.config.threads
LAGS = [1, 2, 5, 10, 20, 50, 100, 200, 350, 500]
#: A peer that takes more seconds than this runs once.
PATIENCE = 1.0
#: Inertias within this share of each other count as equal.
EQUAL_INERTIA = 0.005


@functools.lru_cache(maxsize=2)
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
    timings = in_turn(work, patience=PATIENCE)
    agreement = check(*(timing.answer for timing in timings.values()))
    report(row, timings, target, f"{peak_megabytes(work['nbkin']):.0f} MB; {agreement}")
    return timings


def kmeans():
    plane = four_wells(10**6).reshape(-1, 2)
    generator = np.random.default_rng(0)
    lifted = (
        np.hstack([plane, generator.normal(size=(len(plane), 8))])
        @ np.linalg.qr(generator.normal(size=(10, 10)))[0]
    )
    for points in (plane, lifted):
        kmeans_at_equal_inertia(points, 200)


def kmeans_at_equal_inertia(points, states):
    """Each peer works ever harder until its inertia on all frames equals nbkin's."""

    def inertia(centers):
        return np.sum((points - centers[nbkin.cluster(points, centers).assign(points)]) ** 2)

    work = {"nbkin": lambda: nbkin.cluster(points, states).centers}
    ours = inertia(work["nbkin"]())
    # Single precision is scikit-learn's fastest.
    single = points.astype(np.float32)
    drawn = internals(nbkin.load(points)).sample(POINTS_PER_CENTER * states)[0]
    sample = single[np.random.default_rng(0).permutation(drawn)]
    common = {"n_clusters": states, "n_init": 1, "random_state": 0}
    efforts = [
        {
            f"KMeans on {size:,} frames": (cluster.KMeans(**common), sample[:size])
            for size in (len(sample) // 10, len(sample) // 3, len(sample))
        },
        {
            f"MiniBatchKMeans, batches of {size:,}": (
                cluster.MiniBatchKMeans(batch_size=size, **common),
                single,
            )
            for size in (2**11, 2**14)
        },
    ]
    peers, inertias = {}, {}
    for effort in efforts:
        for name, (peer, data) in effort.items():  # noqa: B007  (the last one tried is kept)
            above = inertia(peer.fit(data).cluster_centers_) / ours - 1
            if above < EQUAL_INERTIA:
                break
        peers[name], inertias[name] = functools.partial(peer.fit, data), above
    # A peer that never gets there cannot be the best.
    equal = {name: peers[name] for name in peers if inertias[name] < EQUAL_INERTIA}
    text = "; ".join(f"{name}: inertia {above:+.1%}" for name, above in inertias.items())
    row = f"k-means at equal inertia, 10⁶ × {points.shape[1]}, {states} states"
    extra = f"{peak_megabytes(work['nbkin']):.0f} MB; {text}"
    report(row, in_turn(work | (equal or peers), patience=PATIENCE), 1, extra)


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
    for states in (200, 1000):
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
    table = np.array(nbkin.count_matrix(labelled(10**6, 100), 10, counts="scaled"))

    def theirs():
        start = MaximumLikelihoodMSM().fit_fetch(table)
        samples = BayesianMSM(400).fit_fetch(start, ignore_counting_mode=True).samples
        return np.array(
            [[sample.timescales(1)[0], *sample.stationary_distribution] for sample in samples]
        )

    def ours():
        model = nbkin.msm(count_matrix=table, draws=400)
        return np.hstack([model.timescales(1).samples, model.populations.samples])

    timings = in_turn({"nbkin": ours, "deeptime": theirs}, patience=PATIENCE)
    medians = [np.median(timing.answer[:, 0]) for timing in timings.values()]
    assert abs(medians[0] - medians[1]) < 2 * timings["nbkin"].answer[:, 0].std()
    sizes = [mixing(timing.answer)[0] for timing in timings.values()]
    for timing, size in zip(timings.values(), sizes, strict=True):
        timing.seconds /= size
    extra = f"{peak_megabytes(ours):.0f} MB; effective sizes {sizes[0]:.0f} and {sizes[1]:.0f}"
    report("Reversible posterior, 100 states, one effective sample", timings, 5, extra)


def large_posterior():
    labels = labelled(10**6, 2000)
    peak = peak_megabytes(lambda: nbkin.msm(labels, lag=50, errors="bayes").timescales())
    print(f"| Posterior of 2,000 states, memory | {peak:.0f} MB | | | 1 GB | |")


def whole_job():
    """deeptime clusters every tenth frame. It runs three lags, and their time is scaled up."""
    runs, lags = four_wells(10**6), LAGS[1::3]

    def ours():
        return nbkin.msm(runs, states=200, lag=100).lag_scan(LAGS)

    def their_labels():
        kmeans = KMeans(200, fixed_seed=1, n_jobs=THREADS, max_iter=50)
        states = kmeans.fit_fetch(np.concatenate(runs[:, ::10]))
        return [states.transform(run, n_jobs=THREADS) for run in runs]

    def their_timescales(labels, lag):
        counter = TransitionCountEstimator(lag, "effective")
        found = counter.fit_fetch(labels).submodel_largest()
        return [sample.timescales(3) for sample in BayesianMSM(100).fit_fetch(found).samples]

    first = in_turn({"nbkin": ours, "deeptime": their_labels}, patience=PATIENCE)
    labels = first["deeptime"].answer
    work = {lag: functools.partial(their_timescales, labels, lag) for lag in lags}
    each = in_turn(work, patience=PATIENCE)
    first["deeptime"].seconds += len(LAGS) * statistics.mean(t.seconds for t in each.values())
    mine = first["nbkin"].answer.timescales[LAGS.index(lags[-1]), 0]
    other = np.mean(each[lags[-1]].answer, axis=0)[0]
    assert mine.covers(other)
    extra = f"{peak_megabytes(ours):.0f} MB; timescales {mine.value:.0f} and {other:.0f} frames"
    extra += f"; deeptime's time for the lags is scaled up from {len(lags)} of them"
    report("Cluster 10⁶ frames, 10 lags with intervals, one model", first, 50, extra)


def protein_sized_labels():
    """1.5 million frames in 547 states and five wells, which cost about as much as villin's.

    Each label lasts ten frames, as after smoothing.
    """
    wells = nbkin.wells(centers=[(0, 0), (6, 0), (12, 0), (3, 5.5), (9, 5.5)])
    run = nbkin.bd_simulate(wells, steps=1_500_000, dt=0.01, stride=10, x0=(0, 0), seed=1)
    return nbkin.cluster(run, 547).assign(run[0]).repeat(10)


def waiting():
    labels = protein_sized_labels()
    questions = {
        "`pcca(5)`": lambda model: model.pcca(5),
        "The Chapman–Kolmogorov test": lambda model: model.chapman_kolmogorov(2),
    }
    times = {name: [] for name in questions}
    for _ in range(3):
        # A new model each time, since a model keeps what it has computed.
        for name, ask in questions.items():
            model = nbkin.msm(labels, lag=30)
            started = time.perf_counter()
            ask(model)
            times[name].append(time.perf_counter() - started)
    for name, seconds in times.items():
        print(f"| {name}, 547 states | {statistics.median(seconds):.2f} s | | | 0.5 s | |")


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
        waiting,
    ):
        if row.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            row()
