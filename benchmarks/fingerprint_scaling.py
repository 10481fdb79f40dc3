"""5,000 contacts × 100,000 frames, against deeptime's Bayesian model fitted to each contact."""

import numpy as np
from _measure import Timing, in_turn, peak_megabytes, report
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.tools.estimation import sample_tmatrix

import nbkin

CONTACTS, FRAMES = 5_000, 100_000
#: deeptime fits this many of the contacts, and its time is scaled up.
PEER_CONTACTS = 200


def contacts():
    """Two-state chains, of which every second one flickers."""
    rng = np.random.default_rng(0)
    data = np.empty((FRAMES, CONTACTS), dtype=bool)
    for start in range(0, CONTACTS, 100):
        chance = rng.random((FRAMES, 100), dtype=np.float32)
        formed = np.logical_xor.accumulate(chance < 0.005, axis=0)
        formed[:, ::2] ^= chance[:, ::2] > 0.95
        data[:, start : start + 100] = formed
    return data


def ours(data, lag):
    result = nbkin.fingerprint(data, lag=lag)
    return result.to_frame()["probability"].to_numpy()


def theirs(data):
    medians = []
    for series in np.ascontiguousarray(data[:, :PEER_CONTACTS].T, dtype=np.int32):
        counts = TransitionCountEstimator(1, "sliding").fit_fetch(series).count_matrix
        matrices = np.array(sample_tmatrix(counts, nsample=200, reversible=False))
        medians.append(np.median(matrices[:, 0, 1] / (matrices[:, 0, 1] + matrices[:, 1, 0])))
    return np.array(medians)


if __name__ == "__main__":
    data = contacts()
    ours(data[:1000, :50], None)
    timings = in_turn({"nbkin": lambda: ours(data, 1), "deeptime": lambda: theirs(data)}, repeats=2)
    peer = timings["deeptime"]
    np.testing.assert_allclose(timings["nbkin"].answer[:PEER_CONTACTS], peer.answer, atol=0.01)
    scaled = {"deeptime (scaled)": Timing(peer.seconds * CONTACTS / PEER_CONTACTS, None)}
    automatic = in_turn({"nbkin": lambda: ours(data, None)}, repeats=2)
    for name, lag, timing in (("lag 1", 1, timings), ("automatic lags", None, automatic)):
        peak = peak_megabytes(lambda lag=lag: ours(data, lag))
        assert peak < 2 * data.nbytes / 1e6
        memory = f"{peak:.0f} MB beyond an input of {data.nbytes / 1e6:.0f} MB"
        row = f"fingerprint, 5,000 × 10⁵, {name}"
        report(row, {"nbkin": timing["nbkin"], **scaled}, 1, memory)
