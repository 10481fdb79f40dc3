"""What each kernel would be in NumPy and SciPy, for kernels.py.

Each function has the name and the arguments of its kernel, and fills the same arrays.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import linalg
from scipy.spatial import KDTree, distance

from nbkin.bases import _local
from nbkin.chains._counts import Tally
from nbkin.chains._inefficiency import lagged_products, share_independent
from nbkin.states._visits import fill_gaps, visits


def last_marked(marked):
    """The index of the last marked row at or before each row."""
    rows = np.arange(len(marked), dtype=np.int32).reshape(-1, *[1] * (marked.ndim - 1))
    return np.maximum.accumulate(marked * rows)


def nearest(points, origin, centers, half_norms, out):
    real = half_norms < np.finfo(float).max
    if len(origin) <= 3:
        out[:] = KDTree(centers[real]).query(points - origin)[1]
        return
    for low in range(0, len(out), 256):
        scores = (points[low : low + 256] - origin) @ centers.T
        out[low : low + 256] = np.argmax(scores - half_norms, axis=1)


def best_candidate(columns, candidates, distances, trial, best):
    squares = distance.cdist(columns.T[candidates], columns.T, "sqeuclidean")
    winner = np.minimum(squares, distances, out=squares).sum(axis=1).argmin()
    best[:] = squares[winner]


def count(windows, pieces, table, out):
    codes, offsets, lag, _, width = windows
    for piece, (low, high) in enumerate(itertools.pairwise(pieces)):
        first, last = np.searchsorted(offsets, [low, high - 1], side="right")
        keys = []
        for run in range(first - 1, last):
            start, stop = max(low, offsets[run]), min(high, offsets[run + 1] - lag)
            sources, targets = codes[start:stop], codes[start + lag : stop + lag]
            keys.append((sources.astype(np.intp) * width + targets)[(sources | targets) >= 0])
        out.sizes[piece] = len(Tally.of(np.concatenate(keys), width**2).keys)


def tally_pairs(sources, targets, counts):
    for low in range(0, len(sources), 2**17):
        keys = sources[low : low + 2**17] * len(counts) + targets[low : low + 2**17]
        counts += np.bincount(keys, minlength=counts.size).reshape(counts.shape)


def count_switches(codes, sides, offsets, frames, at_end):
    forth = back = 0
    for run in np.split(codes, offsets[1:-1]):
        side = sides.take(run + 1)
        times = np.flatnonzero(side != 0)
        side = side[times]
        changes = np.flatnonzero(np.diff(side, prepend=np.int8(0)) != 0)
        lengths = np.diff(times[changes], append=len(run))
        lasts = lengths >= frames
        lasts[-1:] |= lengths[-1:] >= at_end
        lasts[:1] = True
        moves = np.diff(side[changes][lasts])
        forth, back = forth + np.sum(moves > 0), back + np.sum(moves < 0)
    return forth, back


def remove_short_visits(codes, offsets, frames):
    starts, lengths, is_first, is_last = visits(codes, offsets)
    given = codes[starts]
    at_gap = (given < 0) | (np.roll(given, 1) < 0)
    stays = is_first | is_last | at_gap | (lengths >= frames)
    states = given[stays][np.cumsum(stays) - 1]
    codes[:] = states.repeat(lengths)
    return np.count_nonzero(states != given)


def tally_windows(codes, offsets, sides, lag, tally):
    side, missing = np.where(sides == 0, -1, sides > 0).astype(np.int8)[codes], codes < 0
    fill_gaps(side, offsets)
    starts, lengths, _, is_last = visits(missing, offsets)
    whole = np.diff(offsets)
    usable = np.maximum(whole - (lengths * missing[starts])[is_last] - lag, 0)
    fits = np.tile([True, False], len(whole)).repeat(np.ravel([usable, whole - usable], "F"))
    windows = (fits & (side >= 0))[:-lag]
    crosses, is_lost = side[:-lag] != side[lag:], missing[:-lag] | missing[lag:]
    for row, column in np.ndindex(2, 2):
        tally[row, column] = np.count_nonzero(windows & (crosses == row) & (is_lost == column))


def sort_by_start(codes, offsets, lag, ends, targets, runs):
    run = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
    kept = (run[:-lag] == run[lag:]) & (codes[:-lag] >= 0) & (codes[lag:] >= 0)
    sources = codes[:-lag][kept]
    order = np.argsort(sources, kind="stable")
    targets[: len(order)], runs[: len(order)] = codes[lag:][kept][order], run[lag:][kept][order]
    ends[:] = np.bincount(sources, minlength=len(ends)).cumsum()


def direct_shares(targets, runs, order, counts, pairs, shares):
    lengths = np.diff(np.flatnonzero(np.diff(runs, prepend=-1, append=-1)))
    for target in np.flatnonzero((counts > 0) & (counts < len(targets))):
        matches = np.rint(lagged_products((targets == target).astype(float), lengths))
        shares[target] = share_independent(matches - pairs * (counts[target] / len(targets)) ** 2)


def derivatives(starts, columns, outgoing, incoming, v, gradient, diagonal, weights):
    mine, theirs = v.repeat(np.diff(starts)), v.take(columns)
    scale = 1 / (mine + theirs)
    scale[np.arange(len(v)).repeat(np.diff(starts)) == columns] = 0
    mine *= scale
    theirs *= scale
    weights[:] = (incoming + outgoing) * mine * theirs
    gradient[:] = np.add.reduceat(incoming * mine - outgoing * theirs, starts[:-1])
    diagonal[:] = np.add.reduceat(weights, starts[:-1])


def solve_laplacian(starts, columns, weights, diagonal, source, solution):
    root = np.sqrt(diagonal)
    links = sparse.csr_array((weights, columns.view(np.int32), starts.view(np.int32)))
    scaled = linalg.LinearOperator(
        links.shape, lambda x: x - links @ (x / root) / root, dtype=float
    )
    source = source - source.sum() * diagonal / diagonal.sum()
    solution[:] = linalg.cg(scaled, source / root, rtol=1e-3)[0] / root


def advance(starts, columns, step, v):
    largest = (step - np.minimum.reduceat(step.take(columns), starts[:-1])).max()
    v *= np.exp(np.log1p(largest) / largest * (step.mean() - step))


def factorise(columns):
    lapack.dgetrf(columns.T, overwrite_a=True)


def balance_by_elimination(moves):
    leaving, weights = np.ones((2, len(moves)))
    for last in range(len(moves) - 1, 0, -1):
        leaving[last] = moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last] / leaving[last])
    for state in range(1, len(moves)):
        weights[state] = weights[:state] @ moves[:state, state] / leaving[state]
        weights[: state + 1] /= 1 + weights[state]
    return weights


def add_by_key(keys, amounts, bins, sums):
    frames = bins.starts[:, None] + np.arange(bins.size)
    found = keys[frames]
    kept = found >= 0
    rows = (bins.blocks[:, None] * sums.shape[1] + found)[kept]
    values = amounts[frames][kept] if len(amounts) else np.ones(len(rows))
    layout = values, rows, np.append(0, kept.sum(axis=1).cumsum())
    matrix = sparse.csc_array(layout, (sums[..., 0].size, len(frames)))
    sums += (matrix @ bins.terms).reshape(sums.shape)


def label_history(codes, offsets, set_of, sets, source, chances, keys, labels):
    for start, stop in itertools.pairwise(offsets):
        here = set_of.astype(np.int8).take(codes[start:stop])
        first = np.argmax(np.append(here >= 0, True))
        if first < len(here):
            after = (here == source).astype(np.float32)
            if here[first] == sets:
                after[first] = chances[codes[start + first]]
            after = after.take(np.maximum(last_marked((here >= 0) & (here < sets)), first))
            labels[start + first], labels[start + first + 1 : stop] = after[first], after[first:-1]
        keys[start:stop] = np.where(here < 0, sets, here)
        keys[start : start + first + 1], labels[start : start + first] = -1, 0


def time_waits(codes, offsets, sides, ages, keys, waits):
    ranges = np.maximum(np.searchsorted(ages, np.arange(ages[-1] + 1)) - 1, 0).astype(np.int16)
    for start, stop in itertools.pairwise(offsets):
        side = sides.astype(np.int8).take(codes[start:stop][::-1])
        end = last_marked(side < 0)
        whole = np.arange(len(side), dtype=np.int32) - end
        wait = np.minimum(whole, ages[-1])
        age, arrives = ranges.take(wait), (side.take(end) < 0) & (wait == whole)
        keys[start:stop] = np.where((side > 0) & (wait > 0), 2 * age + arrives, -1)[::-1]
        waits[start:stop] = (wait - ages.take(age))[::-1]


def farthest_of_sorted(columns, order, periods, most):
    points = np.ascontiguousarray(columns.T)
    chosen, gaps = [order.argmin()], np.full(len(order), np.inf)
    while len(chosen) < most:
        np.minimum(gaps, distance.cdist(points[chosen[-1:]], points, "sqeuclidean")[0], out=gaps)
        chosen.append(gaps.argmax())
    return np.array(chosen)


def fill_gaussians(frames, nearest, around, width, out):
    lengths, found = KDTree(around.positions).query(frames, _local._MOST_OVERLAPPING + 1)
    exponents = (lengths**2 - lengths[:, :1] ** 2) * 0.5 / width**2
    cutoffs = np.minimum(exponents[:, -1:], _local._CUTOFF)
    kept = exponents < cutoffs
    values = (np.exp(-exponents) - np.exp(-cutoffs)) * kept
    out.counts[:] = kept.sum(axis=1)
    used = slice(out.counts.sum())
    out.values[used] = (values / values.sum(axis=1, keepdims=True))[kept]
    out.columns[used] = found[kept]


def basis_matrix(csr, size):
    return sparse.csr_array(csr[::-1], (len(csr.starts) - 1, size))


def add_totals(csr, frames, weights, groups, out):
    values = basis_matrix(csr, out.shape[1])
    if len(out) == 1:
        out += np.bincount(frames, weights, values.shape[0]) @ values
    else:
        by_group = sparse.csr_array((weights, (groups, frames)), (len(out), values.shape[0]))
        out += (by_group @ values).toarray()


def add_pairs(csr, left, right, weights, out):
    values = basis_matrix(csr, len(out))
    links = sparse.csr_array((weights, (left, right)), (values.shape[0],) * 2)
    out += (values.T @ (links @ values)).toarray()


def apply_cutoffs(distances, forms, breaks, is_first, state, out):
    for t, row in enumerate(distances):
        limits = (forms + breaks) / 2 if is_first[t] else np.where(state, breaks, forms)
        state = out[t] = row < limits


def count_pairs(words, offsets, lags, out):
    def bits(rows, start, length):
        low, shift = start // 64, np.uint64(start % 64)
        part = words[rows, low : low + length // 64 + 2]
        part = (part[:, :-1] >> shift) | (part[:, 1:] << (np.uint64(64) - shift))
        part[:, -1] &= np.uint64(2 ** int(length % 64) - 1)
        return part

    for lag, run in itertools.product(np.unique(lags), range(len(offsets) - 1)):
        rows, windows = lags == lag, offsets[run + 1] - offsets[run] - lag
        early, late = bits(rows, offsets[run], windows), bits(rows, offsets[run] + lag, windows)
        first, second, both = (np.bitwise_count(x).sum(axis=1) for x in (early, late, early & late))
        table = [windows - first - second + both, second - both, first - both, both]
        out[rows, run] = np.transpose(table).reshape(-1, 2, 2)
