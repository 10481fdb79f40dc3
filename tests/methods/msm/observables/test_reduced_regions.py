"""Regions that bound fast features, in a model whose states divide the slow components."""

import numpy as np
import pytest

import nbkin
from nbkin import InputError

OPTIONS = {"lag": 3, "states": 30, "components": 1, "draws": 20}


@pytest.fixture(scope="module")
def data():
    """Two wells in x, and white noise in y. A saved model keeps only some of the frames."""
    wells = nbkin.wells([-1.5, 1.5], 1, [1, 2])
    x = nbkin.bd_simulate(wells, x0=1.5, steps=1_200_000, dt=0.01, stride=20, seed=1)[0]
    return np.hstack([x, np.random.default_rng(9).standard_normal(x.shape)])


@pytest.fixture(scope="module")
def model(data):
    return nbkin.msm(data, **OPTIONS)


def counted_rate(in_a, in_b):
    sides = 1 * in_a - in_b
    last = sides[np.maximum.accumulate(np.where(sides != 0, np.arange(len(sides)), 0))]
    return np.sum((last[:-1] == 1) & (last[1:] == -1)) / np.sum(last == 1)


@pytest.mark.parametrize("long_time", [False, True])
def test_rates_agree_with_counting(model, data, long_time):
    x, y = data.T
    found = model.with_lag(3, long_time=long_time).rate("x < -1", "x > 1 and y > 1.5")
    # The same thousand crossings are counted, so this is below their error of 3%.
    assert found.value == pytest.approx(counted_rate(x < -1, (x > 1) & (y > 1.5)), rel=0.03)


def test_a_first_passage_in_the_fast_feature_is_geometric(model, data):
    assert model.mfpt("y < 0", "y > 1").value == pytest.approx(1 / 0.1587, rel=0.04)
    with pytest.raises(InputError, match="holds no frame"):
        model.flux("y < 0", "y > 9")
    with pytest.raises(InputError, match="overlap"):
        model.flux("y < 1", "y > 0")


def test_boxes_within_basins_need_no_frames(model, tmp_path):
    model.save(tmp_path / "model.nbkin")
    opened, boxes = nbkin.load(tmp_path / "model.nbkin"), ("x < -1 and y > 0", "x > 1 and y > 0")
    found, split = opened.rate(*boxes), model.rate(*boxes)
    assert found.covers(split.value)
    assert found.high < 2 * found.low
    assert np.corrcoef(opened.committor(*boxes).value, opened.centers[:, 0])[0, 1] > 0.9


def test_rare_regions_are_sought_in_all_frames(model, data):
    rare = np.flatnonzero(data[:, 1] > 3)
    assert sorted(t for _, t in model.representatives("y > 3", 500)) == rare.tolist()
    assert model.population("y > 3").value == pytest.approx(model.expectation("y > 3").value)


def test_a_population_from_fewer_saved_frames_than_states(data, monkeypatch, tmp_path):
    monkeypatch.setattr("nbkin.states._series._SAMPLE_FRAMES", 40)
    nbkin.msm(data, **OPTIONS).save(tmp_path / "model.nbkin")
    found = nbkin.load(tmp_path / "model.nbkin").population("x < 0")
    assert found.value == pytest.approx(np.mean(data[:, 0] < 0), abs=0.03)
