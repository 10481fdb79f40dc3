"""Free energies under the weights of a model or a DGA, and in molar units."""

import numpy as np
import pytest

import nbkin
from nbkin import InputError

WELLS = nbkin.wells([(-2, 0), (2, 0)], 1, [1, 4])
BINS = {"columns": "x", "bins": 8, "box": (-4, 4)}


@pytest.fixture(scope="module")
def runs():
    """Short runs whose starts favour the rarer well."""
    starts = np.column_stack([np.linspace(-3, 2, 2000), np.zeros(2000)])
    return nbkin.bd_simulate(WELLS, x0=starts, steps=400, dt=0.01, stride=20, seed=1)


@pytest.fixture(scope="module")
def model(runs):
    return nbkin.msm(runs, columns="x", states=20, lag=4, draws=60)


@pytest.mark.parametrize("kind", ["msm", "dga"])
def test_weights_restore_boltzmann(runs, model, kind):
    weights = model if kind == "msm" else nbkin.dga(runs, A="x < -2", B="x > 2", lag=4, draws=60)
    found = nbkin.free_energy(runs, weights=weights, **BINS).energy
    raw = nbkin.free_energy(runs, **BINS).energy
    # About 300 crossings give the difference between the wells an error of 0.1 kT.
    assert np.ptp(raw.value - raw.exact) > 1
    assert np.abs(found.value - found.exact).max() < 0.4
    # As fixed numbers the weights would have no error, and the bins' own is half of this.
    assert 0.05 < found.samples[:, 1].std() < 0.2


def test_a_model_weighs_a_feature_that_it_never_saw(runs, model):
    found = nbkin.histogram(runs, columns="y", bins=2, box=(0, 2), weights=model).probability
    assert found.value[0] == pytest.approx(model.expectation("0 <= y < 1", data=runs).value)


def test_units_plots_and_saving(runs, model, tmp_path):
    plain = nbkin.free_energy(runs, weights=model, bins=8).energy
    for keywords, unit, kT in (
        ({"temperature": "300K"}, "kJ/mol", 2.494339),
        ({"temperature": 300, "unit": "kcal/mol"}, "kcal/mol", 0.596161),
    ):
        found = nbkin.free_energy(runs, weights=model, bins=8, **keywords)
        assert found.energy.unit == unit
        for name in ("value", "high", "exact"):
            np.testing.assert_allclose(getattr(found.energy, name), kT * getattr(plain, name), 1e-5)
    assert found.plot().figure.axes[-1].get_ylabel() == "free energy (kcal/mol)"
    found.save(tmp_path / "surface.nbkin")
    opened = nbkin.load(tmp_path / "surface.nbkin")
    assert repr(opened) == repr(found)
    assert opened.to_frame().equals(nbkin.free_energy(runs, **opened.settings).to_frame())


def test_bad_input(runs, model):
    for data, keywords, message in (
        (runs, {"unit": "kJ/mol"}, "need the temperature"),
        (runs, {"temperature": "25 C"}, "in kelvin"),
        (runs, {"temperature": 300, "unit": "eV"}, "unknown unit"),
        (runs[:5], {"weights": model}, "laid out like the data"),
        (runs, {"weights": model, "start": 2}, "Leave out start"),
        (runs, {"weights": model, "box": (50, 60)}, "in the box"),
        (runs, {"weights": nbkin.exact(WELLS)}, "another kind"),
    ):
        with pytest.raises(InputError, match=message):
            nbkin.free_energy(data, **keywords)
