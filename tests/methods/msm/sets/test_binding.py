import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import nbkin

#: One molecule in this many nm³ is 1 M.
STANDARD_VOLUME = 1.66054


@pytest.fixture(scope="module")
def two_states():
    """Label 0 is unbound, and binds at 0.01 per ns; label 1 leaves at 0.002 per ns."""
    return nbkin.msm(transition_matrix=[[0.99, 0.01], [0.002, 0.998]], dt="1 ns").pcca(2)


def test_the_constants_of_two_states_by_hand(two_states):
    found = two_states.binding(1, 0, 100 * STANDARD_VOLUME, temperature="300K", unit="kcal/mol")
    table = found.to_frame()
    np.testing.assert_allclose(table["value"], [1e9, 2e6, 0.002, -3.7049], rtol=1e-4)
    assert list(table["unit"]) == ["per M per s", "per s", "M", "kcal/mol"]
    assert not found.notes
    assert repr(two_states.binding(**found.settings)) == repr(found)
    in_kT = two_states.binding(1, 0, "166054 Å³").free_energy
    assert (in_kT.value, in_kT.unit) == (pytest.approx(np.log(0.002), abs=1e-4), "kT")


def test_a_diffusing_ligand_against_debyes_formula(tmp_path):
    """x is the distance from the site, so the potential holds the entropy of a shell."""
    site = "-6*exp(-(x - 0.6)**2/0.03) + 5*exp(-(x - 1)**2/0.03) + (0.3/x)**4 + (x/2.5)**20"
    energy = nbkin.potential(site).energy
    x = np.linspace(0.2, 3.2, 3001)
    shells = 4 * np.pi * x**2 * np.exp(-energy(x))
    bound, free = (integrate.trapezoid(shells[side], x[side]) for side in (x <= 1, x >= 1))
    way = (x > 0.6) & (x < 2)
    k_on = 1 / integrate.trapezoid(1 / shells[way], x[way]) / STANDARD_VOLUME

    starts = [0.6, 2] * 4
    run = nbkin.bd_simulate(
        f"{site} - 2*log(x)", steps=10**7, dt=2e-4, stride=500, x0=starts, seed=1
    )
    sets = nbkin.msm(run, states=30, lag=10, draws=30).pcca(2)
    index = int(np.argmin(sets.describe().means.value))
    found = sets.binding(index, 1 - index, free)
    bindings = k_on * STANDARD_VOLUME / (bound + free) * 8 * 2000
    error = 1 / np.sqrt(bindings)
    assert found.k_on.value == pytest.approx(k_on, rel=3 * error)
    assert found.k_off.value == pytest.approx(k_on * STANDARD_VOLUME / bound, rel=3 * error)
    assert found.free_energy.value == pytest.approx(
        np.log(STANDARD_VOLUME / bound), abs=3 * 1.41 * error
    )
    assert found.k_on.exact == pytest.approx(k_on, rel=0.03)
    assert found.free_energy.exact == pytest.approx(np.log(STANDARD_VOLUME / bound), abs=0.01)
    assert found.free_energy.high - found.free_energy.low == pytest.approx(
        4 * 1.41 * error, rel=0.4
    )
    assert found.k_on.unit == "per M per time unit"
    assert found.plot().get_xscale() == "log"
    found.save(tmp_path / "binding.nbkin")
    pd.testing.assert_frame_equal(
        nbkin.load(tmp_path / "binding.nbkin").to_frame(), found.to_frame()
    )


def test_a_long_lived_intermediate_earns_a_note():
    counts = [[1000, 10, 0], [10, 20_000, 1], [0, 1, 3000]]
    sets = nbkin.msm(count_matrix=counts, errors="none").pcca(3)
    assert "not a single step" in sets.binding(1, 0, 100).notes[0]
    assert not sets.binding(1, [0, 2], 100).notes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"volume": "7 nm"}, "volume must be"),
        ({"volume": -1}, "volume"),
        ({"unit": "kJ/mol"}, "need the temperature"),
        ({"unbound": [0, 1]}, "different sets"),
        ({"bound": 2}, "number of a set"),
    ],
)
def test_bad_input_is_named(two_states, arguments, message):
    with pytest.raises(nbkin.InputError, match=message):
        two_states.binding(**{"bound": 1, "unbound": 0, "volume": 100, **arguments})
