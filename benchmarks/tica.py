"""TICA on a million frames of 100 features, against deeptime."""

import numpy as np
from _measure import in_turn, peak_megabytes, report
from deeptime.decomposition import TICA
from scipy.signal import lfilter

import nbkin

FRAMES, FEATURES, LAG = 1_000_000, 100, 10


def mixed_processes():
    """Autoregressive processes with timescales from 1,000 frames down to 1, mixed and offset."""
    rng = np.random.default_rng(0)
    decays = np.exp(-1 / np.geomspace(1000, 1, FEATURES))
    sources = [lfilter([np.sqrt(1 - a**2)], [1, -a], rng.standard_normal(FRAMES)) for a in decays]
    return np.transpose(sources) @ np.linalg.qr(rng.standard_normal((FEATURES, FEATURES)))[0] + 5


def main():
    nbkin.config.progress = False
    data = mixed_processes()

    def ours(errors, frames=FRAMES):
        return lambda: nbkin.vac(data[:frames], lag=LAG, errors=errors).eigenvalues(10).value

    def whole():
        return TICA(lagtime=LAG).fit(data).fetch_model().singular_values[:10]

    def in_pieces():
        # Pieces that fit the processor's cache spare deeptime its copies of the whole array.
        tica = TICA(lagtime=LAG)
        for start in range(0, FRAMES - LAG, 5000):
            piece = data[start : start + 5000 + LAG]
            tica.partial_fit((piece[:-LAG], piece[LAG:]))
        return tica.fetch_model().singular_values[:10]

    theirs = f"deeptime {peak_megabytes(whole):.0f} MB, in pieces {peak_megabytes(in_pieces):.0f}"
    for row, errors, target in (("", "none", 3), (", with intervals", "bootstrap", 1)):
        timings = in_turn(
            {"nbkin": ours(errors), "deeptime": whole, "in pieces": in_pieces}, repeats=2
        )
        for timing in timings.values():
            np.testing.assert_allclose(timing.answer, timings["nbkin"].answer, rtol=1e-8)
        full, half = (peak_megabytes(ours(errors, frames)) for frames in (FRAMES, FRAMES // 2))
        memory = f"peak {full:.0f} MB ({half:.0f} on half the frames); {theirs}"
        report(f"TICA, 10⁶ × 100{row}", timings, target, memory)


if __name__ == "__main__":
    main()
