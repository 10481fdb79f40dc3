import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbkin
from tests.known_chains import walk

JUMPS = np.array([[0.96, 0.04, 0], [0.02, 0.97, 0.01], [0, 0.005, 0.995]])
NOISE = [f"noise{i}" for i in range(6)]


def features_of(wells, seed=0):
    """Well 1 lies between the others in `place`; well 0 alone has `angle` near the cut."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            **{name: 50 * rng.normal(size=len(wells)) for name in NOISE},
            "place": wells + rng.normal(0, 0.15, len(wells)),
            "angle": np.degrees(rng.vonmises(np.where(wells == 0, 3.1, 0), 10)),
            "contact": (rng.random(len(wells)) < np.where(wells == 2, 0.9, 0.2)).astype(float),
        }
    )


@pytest.fixture(scope="module")
def wells():
    return walk(JUMPS, 40_000, 0)[0]


@pytest.fixture(scope="module")
def table(wells):
    return features_of(wells)


@pytest.fixture(scope="module")
def found(table):
    model = nbkin.msm(table, periodic={"angle": 360}, components=2, states=12, lag=2, draws=50)
    return model.pcca(3).describe(2)


def test_original_features_are_ranked_after_a_reduction(found):
    assert set(found.ranking[0][:2]) == {"angle", "place"}
    assert found.ranking[1][0] == "place"
    assert found.ranking[2][:2] == ("place", "contact")
    assert found.separation.value[:, : len(NOISE)].max() < 0.05
    assert found.separation.covers(0)[:, : len(NOISE)].mean() > 0.8


def test_the_values_are_those_of_each_well(found, table, wells):
    rows = found.to_frame()
    angles = table["angle"][wells == 0]
    circle = {"low": -180, "high": 180}
    assert rows.loc[(0, "angle"), "mean"] == pytest.approx(
        stats.circmean(angles, **circle), abs=0.2
    )
    assert rows.loc[(0, "angle"), "spread"] == pytest.approx(stats.circstd(angles, **circle), 0.02)
    error = 18.6 / np.sqrt(len(angles))
    width = rows.loc[(0, "angle"), "mean_high"] - rows.loc[(0, "angle"), "mean_low"]
    assert width == pytest.approx(4 * error, rel=0.35)
    assert rows.loc[(1, "place"), "spread"] == pytest.approx(0.15, abs=0.005)
    contact = rows.loc[(2, "contact"), ["separation", "mean", "mean_elsewhere"]]
    np.testing.assert_allclose(contact, [0.7, 0.9, 0.2], atol=0.015)


def test_it_prints_draws_and_saves(found, tmp_path):
    assert "set 2  place" in repr(found)
    assert "noise" not in repr(found)
    assert [tick.get_text() for tick in found.plot().get_yticklabels()] == list(found.names[-3:])
    found.save(tmp_path / "found.nbkin")
    opened = nbkin.load(tmp_path / "found.nbkin")
    assert repr(opened) == repr(found)
    pd.testing.assert_frame_equal(opened.to_frame(), found.to_frame())


@pytest.mark.parametrize("options", [{"errors": "none"}, {"errors": "bayes"}, {"long_time": True}])
def test_every_kind_of_model_can_be_described(table, options):
    found = nbkin.msm(table["place"], states=9, lag=2, draws=20, **options).pcca(3).describe()
    np.testing.assert_allclose(found.means.value[:, 0], [0, 1, 2], atol=0.02)
    assert np.isnan(found.means.low).all() == (options == {"errors": "none"})


def test_frames_count_by_their_equilibrium_weight():
    # Every run starts in the state 1, which has a quarter of its set's weight.
    matrix = [[0.93, 0.05, 0.02], [0.15, 0.83, 0.02], [0.03, 0.01, 0.96]]
    rng, steps = np.random.default_rng(0), np.cumsum(matrix, axis=1)
    runs = [np.ones(5000, int)]
    for _ in range(8):
        runs.append((rng.random(5000)[:, None] > steps[runs[-1]]).sum(axis=1))
    places = np.transpose(runs)[..., None] + 0.5
    sets = nbkin.msm(places, states=[[0.5], [1.5], [2.5]], lag=1, errors="none").pcca(2)
    assert places[places < 2].mean() > 1
    assert sets.describe().means.value.min() == pytest.approx(0.75, abs=0.03)


def test_labels_have_no_features(wells):
    with pytest.raises(nbkin.InputError, match="no features"):
        nbkin.msm(wells, lag=1, errors="none").pcca(2).describe()


def test_a_small_set_gets_more_frames_than_the_sample_holds(monkeypatch, table):
    monkeypatch.setattr("nbkin.states._series._SAMPLE_FRAMES", 40)
    found = nbkin.msm(table["place"], states=3, lag=2, draws=30).pcca(3).describe()
    # The sample alone has about five frames of set 0, and would give twenty times the variance.
    assert found.means.high[0, 0] - found.means.low[0, 0] < 0.07
