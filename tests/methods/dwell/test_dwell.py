import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import nbkin
from tests.known_chains import two_well_error, within


def test_the_gamma_posterior_by_hand():
    # The last dwell of each run adds time and no event.
    found = nbkin.dwell_rates([list("aaabbaaaab"), list("aaa")], dt=0.5)
    assert found.events.tolist() == [[0, 2], [1, 0]]
    assert found.time.tolist() == [4.5, 1.0]
    assert found.dwells[0].tolist() == [1.5, 2.0]
    rate = found.rate("a", "b")
    assert rate.value == pytest.approx(2 / 4.5)
    np.testing.assert_allclose([rate.low, rate.high], stats.gamma(2, scale=1 / 4.5).interval(0.95))


def test_no_event_gives_a_finite_limit():
    rate = nbkin.dwell_rates([0] * 10 + [1] * 101).rate(1, 0)
    assert (rate.value, rate.low) == (0, 0)
    assert rate.high == pytest.approx(-np.log(0.025) / 100)


def test_the_thesis_interval():
    rate = nbkin.dwell_rates(([0] * 10 + [1] * 5) * 3, interval="thesis", level=0.68).rate(0, 1)

    def mass(low, high):
        return integrate.quad(lambda k: k**3 * np.exp(-30 * k), low, high)[0]

    assert mass(rate.low, 0.1) == pytest.approx(0.68 * mass(0, 0.1))
    assert mass(0.1, rate.high) == pytest.approx(0.68 * mass(0.1, 0.5))


def test_short_visits_and_cores_by_hand():
    labels = [1, 0, 0, 0, 1, 2, 0, 0, 0, 2, 2, 2, 1, 2, 2, 0]
    cleaned = nbkin.msm(labels, lag=1, min_visit=2).assign()[0]
    assert cleaned.tolist() == [1] + [0] * 8 + [2] * 6 + [0]
    cored = nbkin.msm(labels, lag=1, cores=[[0], [2]]).assign()[0]
    assert cored.tolist() == [-1, 0, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("options", "edge"),
    [
        ({"cores": {"left": "x < -3", "right": "x > 3"}}, 3),
        ({"states": [-3, 3], "cores": 0.5}, 2.5),
    ],
)
def test_cores_give_the_exact_rate(double_well, options, edge):
    rates = nbkin.dwell_rates(double_well, **options).rates
    exact = nbkin.exact("double_well").rate(f"x < -{edge}", f"x > {edge}")
    assert rates.exact[0, 1] == pytest.approx(exact, rel=0.005)
    duration = 20_000
    # Half of the time is spent in each well, and the jumps from it are a Poisson count.
    assert within(rates, rates.exact, np.sqrt(rates.exact / (duration / 2)), 3)
    timescale = nbkin.msm(double_well, lag=1, **options).timescales(1)
    assert within(timescale, 69.847, two_well_error(69.847, duration), 3)


def test_recrossings_are_noted(double_well):
    found = nbkin.dwell_rates(double_well, states=2)
    assert found.rate(0, 1).low > found.rate(0, 1).exact
    assert "Give cores" in found.notes[0]


def test_settings_repeat_the_rates():
    table = pd.DataFrame({"other": 0.5, "phi": np.tile([170.0, -170, 10, 0], 30)})
    found = nbkin.dwell_rates(table, states=2, columns="phi", periodic="degrees", dt="2 ps")
    assert found.events.sum() == 59
    assert repr(nbkin.dwell_rates(table, **found.settings)) == repr(found)


def test_few_jumps_are_noted():
    assert "state a rests on three events" in nbkin.dwell_rates(list("aabbaabb")).notes[0]
