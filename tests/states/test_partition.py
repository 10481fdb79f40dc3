import numpy as np
import pandas as pd
import pytest
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

import nbkin
from nbkin import InputError


@pytest.mark.parametrize(
    ("features", "states", "offset"), [(1, 1, 0), (2, 37, 1e7), (3, 4, 0), (20, 9, 1e4)]
)
def test_assignment_finds_the_nearest_centre(features, states, offset):
    points = np.random.default_rng(0).normal(size=(1003, features)) + offset
    partition = nbkin.cluster(points, points[:states])
    np.testing.assert_array_equal(
        partition.assign(points), cdist(points, points[:states]).argmin(axis=1)
    )


def test_kmeans_is_as_tight_as_scipys(four_wells):
    points = four_wells[0][::5]
    ours = nbkin.cluster(points, 20).centers
    theirs = kmeans2(points, 20, iter=60, minit="++", seed=0)[0]
    inertia = [np.sum(cdist(points, centers).min(axis=1) ** 2) for centers in (ours, theirs)]
    assert inertia[0] < 1.01 * inertia[1]


def test_kmeans_finds_the_wells_whatever_the_threads(four_wells, monkeypatch):
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(nbkin.config, "threads", threads)
        found.append(nbkin.cluster(four_wells, 4).centers)
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(found[0], [(-6, -6), (0, 0), (1, 5), (5, 1)], atol=0.1)


def test_kmeans_puts_centres_exactly_on_values_that_repeat():
    values = np.array([0.1, 0.7, 1.3])
    centers = nbkin.cluster(np.tile(values, 1000), 3).centers
    np.testing.assert_array_equal(centers.ravel(), values)


@pytest.mark.parametrize("states", [2, [180, 0]])
def test_angles_either_side_of_180_are_neighbours(states):
    angles = np.tile([-179.0, 179.0, 1.0, -1.0], 50)
    labels = nbkin.cluster(nbkin.load(angles, periodic="degrees"), states).assign(angles[:4])
    assert labels[0] == labels[1] != labels[2] == labels[3]


def test_grid():
    points = np.array([[0.0, 0.0], [1.0, 4.0], [0.2, 3.0], [0.9, 0.1]])
    cells = nbkin.cluster(points, nbkin.grid((2, 4)))
    assert cells.assign([*points, (-9, 9)]).tolist() == [0, 7, 3, 4, 3]
    assert cells.centers[3].tolist() == [0.25, 3.5]
    circle = nbkin.cluster(nbkin.load([-170.5, 20.0], periodic="degrees"), nbkin.grid(4))
    assert circle.assign([-170, 190, 179]).tolist() == [0, 0, 3]


def test_fewer_distinct_points_than_states():
    model = nbkin.msm(np.tile([0.5, 0.5, 1.5], 50), states=10, lag=1)
    assert len(model.labels) == 2
    assert "only 2 distinct points" in model.notes[0]


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (10**6, "limit"),
        (500, "from 100 frames"),
        (nbkin.grid(1000), "limit"),
        ([[1, 2, 3]], "shape"),
        ("many", "grid"),
    ],
)
def test_bad_states(states, message):
    with pytest.raises(InputError, match=message):
        nbkin.cluster(np.random.default_rng(0).random((100, 2)), states)


@pytest.mark.parametrize("states", [5, nbkin.grid((2, 3, 4))])
def test_features_are_matched_by_name(states, tmp_path):
    values = np.random.default_rng(0).normal(size=(400, 3)) * [1, 5, 20]
    table = pd.DataFrame(values, columns=["a", "b", "c"])
    partition = nbkin.cluster(table.assign(d=0.5), states, columns="a,b,c", periodic={"b": 4})
    expected = partition.assign(values)
    shuffled = table.assign(d=0.5)[["c", "d", "a", "b"]]
    np.testing.assert_array_equal(partition.assign(shuffled), expected)

    nbkin.msm(shuffled, states=partition, lag=1, errors="none").save(tmp_path / "model.nbkin")
    model = nbkin.load(tmp_path / "model.nbkin")
    np.testing.assert_array_equal(model.assign()[0], expected)
    np.testing.assert_array_equal(model.assign(table)[0], expected)
    np.testing.assert_array_equal(model.centers, partition.centers[model.labels][:, [2, 0, 1]])

    renamed = table.rename(columns={"a": "rmsd"})
    with pytest.raises(InputError, match="rmsd"):
        partition.assign(renamed)
    with pytest.raises(InputError, match="rmsd"):
        nbkin.msm(renamed, states=partition)


def test_bounds_wider_than_a_period_leave_angles_where_they_are():
    angles = np.array([-3.1, -1, 1, 3.1])
    cells = nbkin.cluster(angles, nbkin.grid(4, (-3.2, 3.2)), periodic="radians")
    assert cells.assign(angles).tolist() == [0, 1, 2, 3]
