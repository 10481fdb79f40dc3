"""DGA's automatic choices, on features that mislead or that hide a slow variable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import nbkin

WELL = "2*(x**2 - 1)**2"
SIDES = {"A": "x < -0.9", "B": "x > 0.9"}


def noise(shape, time, seed=0):
    """Columns of unit variance that forget in `time` frames."""
    kept = np.exp(-1 / time)
    kicks = np.random.default_rng(seed).standard_normal(shape)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], kicks, axis=0)


def counted_rate(x, low, high):
    side = np.select([x < low, x > high], [1, 2])
    side = side[np.maximum.accumulate(np.arange(len(x)) * (side > 0))]
    return np.sum((side[:-1] == 1) & (side[1:] == 2)) / np.sum(side[:-1] == 1)


@pytest.fixture(scope="module")
def x():
    return np.ravel(nbkin.bd_simulate(WELL, steps=200_000, dt=0.002, stride=5, x0=-1, seed=0))


@pytest.mark.parametrize("time", [2, 20_000])
def test_an_unrelated_column_of_large_variance_does_not_mislead(x, time):
    frames = np.column_stack([x, 100 * noise(len(x), time)])
    result = nbkin.dga(frames, **SIDES)
    # Both use the same passages, so they agree far better than the 14% that 50 passages allow.
    assert result.rate.value == pytest.approx(counted_rate(x, -0.9, 0.9), rel=0.14)
    barrier = frames[abs(x) < 0.5]
    exact = nbkin.exact(WELL).committor(*SIDES.values())(barrier[:, :1])
    # A slow column splits the passages among its values, so single points are noisy. The mean on
    # either side rests on all 100 of them, both ways, and is known to about 0.03. A committor that
    # ignored x would be off by 0.3.
    errors = result.committor(barrier).value - exact
    for side in (barrier[:, 0] < 0, barrier[:, 0] > 0):
        assert abs(errors[side].mean()) < 0.1


def test_units_change_nothing_and_settings_repeat(x, tmp_path):
    frames = np.column_stack([x, noise(len(x), 3), np.full(len(x), 7.0)])[:10_000]
    result = nbkin.dga(frames, **SIDES)
    rescaled = nbkin.dga(frames * [0.01, -500, 3] + [0, 40, 0], A="x < -0.009", B="x > 0.009")
    assert_allclose(rescaled.rate.samples, result.rate.samples, rtol=1e-6)
    as_text = {**result.settings, "basis": repr(result.settings["basis"])}
    assert nbkin.dga(frames, **as_text).to_frame().equals(result.to_frame())
    result.save(tmp_path / "result")
    points = frames[::500]
    assert_allclose(nbkin.load(tmp_path / "result").committor(points), result.committor(points))


def test_memory_corrects_for_a_hidden_variable():
    wells = nbkin.wells([(-0.9, -3), (0.9, 3)], 1)
    run = nbkin.bd_simulate(wells, steps=1_500_000, dt=0.01, stride=50, x0=(0.9, 3), seed=0)
    seen, sides = np.asarray(run)[..., 0].ravel(), {"A": "x < -2", "B": "x > 2"}
    result, counted = nbkin.dga(seen, **sides), counted_rate(seen, -2, 2)
    assert result.settings["memory"] == 1
    # The run has about 70 passages, which fix the rate to 12%.
    assert result.rate.value == pytest.approx(counted, rel=0.12)
    assert nbkin.dga(seen, **result.settings).rate.value == result.rate.value
    plain = nbkin.dga(seen, **sides, lag=result.lag)
    assert plain.rate.value > 1.12 * counted
    assert "no plateau" in " ".join(plain.notes)
    # Nobody asked for that memory, so odd lags can still be scanned.
    scan = result.scan([5, result.lag], [result.settings["basis"]])
    assert scan.rate.value[0, 1] == plain.rate.value
    assert "leaves out the result's memory" in scan.notes[-1]


def test_momentum_earns_a_note_and_a_longer_lag():
    """A free particle on a ring, whose velocity lasts for four frames."""
    angles = np.cumsum(3 * noise((3000, 60), 4), axis=0)
    runs = ((angles.T + 180) % 360 - 180)[..., None]
    options = {"A": "60 < x < 120", "B": "-120 < x < -60", "periodic": "degrees"}
    assert "keep moving" in " ".join(nbkin.dga(runs, **options, lag=1).notes)
    assert nbkin.dga(runs, **options).lag > 4 * 4


def test_a_diffusion_shows_no_momentum(x):
    assert not nbkin.dga(x, **SIDES, lag=1).notes


def test_molecules_are_read_as_the_data_were(x, tmp_path):
    md = pytest.importorskip("mdtraj")
    top = md.Topology()
    chain = top.add_chain()
    for number in range(1, 6):
        top.add_atom("CA", md.element.carbon, top.add_residue("ALA", chain, number))
    xyz = np.zeros((3000, 5, 3))
    xyz[:, :, 0] = 0.38 * np.arange(5)
    xyz[:, 4, 0] += 0.05 * x[:3000]
    run, path = md.Trajectory(xyz, top), tmp_path / "run.dcd"
    run.save(str(path))
    reading = {"top": run[0], "features": "distances", "columns": "d_ALA1_ALA5"}
    options = {"lag": 2, "draws": 5, **reading}
    result = nbkin.dga(run, A="d_ALA1_ALA5 < 1.48", B="d_ALA1_ALA5 > 1.56", **options)
    expected = result.committor().value
    assert np.ptp(expected) > 0.9
    for points in (run, [run[:100], run[100:]], path):
        assert_allclose(result.committor(points).value, expected, atol=1e-4)
    assert_allclose(result.current(data=run).values.value, result.current().values.value)
    waiting = nbkin.feynman_kac(run, domain="d_ALA1_ALA5 < 1.56", h=1, **options)
    assert_allclose(waiting(run).value, waiting().value)
