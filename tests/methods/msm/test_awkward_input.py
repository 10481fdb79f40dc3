import numpy as np
import pandas as pd
import pytest

import nbkin
from nbkin import InputError
from tests.known_chains import TWO_WELLS, walk

LABELS = walk(TWO_WELLS, 5000, 0)[0]


def test_dropped_states_are_named_and_nan():
    model = nbkin.msm([[0, 0, 2, 2, 0, 0, 2], [1, 1]], lag=1)
    assert model.labels.tolist() == [0, 2]
    assert "Dropped {1} (no link)" in model.notes[0]
    first, second = model.per_frame([10, 20])
    assert first.tolist() == [10, 10, 20, 20, 10, 10, 20]
    assert np.isnan(second).all()
    assert model.assign()[1].tolist() == [1, 1]


@pytest.mark.parametrize(
    "names",
    [
        [1, 2, 3, 4, 5],
        [7, 8, 9, 10**9, 10**15],
        [-9, -5, 0, 1, 2],
        ["<b>&", "=1+1", "A", "b$x$", "c d"],
    ],
)
def test_the_users_labels_throughout(names, tmp_path):
    plain, model = nbkin.msm(LABELS, lag=2), nbkin.msm(np.array(names)[LABELS], lag=2)
    assert model.labels.tolist() == names
    assert model.mfpt([names[0]], names[4]).high == plain.mfpt([0], [4]).high
    assert sorted(np.concatenate(model.pcca(2).sets).tolist()) == names
    assert model.assign()[0].tolist() == [names[i] for i in LABELS]
    assert "<b>&" not in model._repr_mimebundle_()["text/html"]
    model.plot_trajectory().figure.savefig(tmp_path / "trajectory.png")


def test_exported_text_is_no_formula(tmp_path):
    nbkin.effective_counts(np.array(["=1+1", "a"])[LABELS // 3]).to_csv(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").iloc[:, 0].tolist() == ["'=1+1", "a"]


def test_disconnected_sets():
    model = nbkin.msm([[0, 1, 0, 1], [2, 3, 2, 3]], lag=1)
    assert all(
        part in model.notes[0] for part in ("2 sets", "50% of the counts", "{2, 3} (no link)")
    )
    with pytest.raises(InputError, match="no finite time"):
        model.mfpt([0], [3])


@pytest.mark.parametrize("errors", ["bootstrap", "bayes", "none"])
def test_one_way_only(errors):
    model = nbkin.msm([0, 0, 0, 1, 1, 1], lag=1, errors=errors)
    assert "{1} (entered, no way back)" in model.notes[0]
    assert model.timescales().shape == (0,)
    assert "no timescale" in model._repr_mimebundle_()["text/html"]
    with pytest.raises(InputError, match="no finite time"):
        model.mfpt([1], [0])


def test_minus_one_is_unassigned():
    labels = [0, 1, 1, -1, 4, 1, 2, 0]
    table = nbkin.count_matrix(labels)
    assert table.index.tolist() == [0, 1, 2, 4]
    assert table.to_numpy().sum() == 5
    model = nbkin.msm(labels, lag=1)
    assert model.labels.tolist() == [0, 1, 2]
    assert "unassigned" in model.notes[0]
    assert np.isnan(model.per_frame([1, 2, 3])[0][3])


def test_short_runs():
    assert "Skipped 1 of 2" in nbkin.msm([[0, 1] * 4, [0] * 16], lag=10).notes[0]
    with pytest.raises(InputError, match="largest usable lag is 99 frames"):
        nbkin.msm(LABELS[:100], lag=100)


@pytest.mark.parametrize(
    "form",
    [
        LABELS[:, None],
        [LABELS],
        LABELS.astype(float),
        LABELS.astype(np.uint8),
        LABELS.tolist(),
        pd.Series(LABELS),
    ],
)
def test_forms_of_one_series(form):
    assert repr(nbkin.msm(form, lag=2)) == repr(nbkin.msm(LABELS, lag=2))


def test_connectivity_is_decided_on_raw_counts():
    assert nbkin.msm([0] * 50 + [1] + [0] * 50, lag=10, counts="scaled").labels.tolist() == [0, 1]


def test_a_negative_eigenvalue_has_no_timescale():
    model = nbkin.msm(walk([[0.1, 0.9], [0.9, 0.1]], 10_000, 0)[0], lag=1)
    assert model.eigenvalues(1).covers(-0.8)
    assert np.isnan(model.timescales(1).value)
    assert "is negative" in model.notes[0]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("states", [3, [[0, 0], [1, 1]], nbkin.grid(2)])
def test_a_bad_number_is_located(bad, states):
    runs = np.random.default_rng(0).random((3, 100_000, 2))
    runs[2, 17, 1] = bad
    with pytest.raises(InputError, match="Trajectory 2, frame 17, column 'y'"):
        nbkin.msm(runs, states=states, lag=1)


@pytest.mark.parametrize(
    ("A", "B", "message"),
    [
        ("x > 99", "x < 0", "A .* holds no state"),
        ("x > -1", "x < 1", "overlap"),
        ("q > 1", "x < 0", "unknown name 'q'"),
        ("x + 1", "x < 0", "must be a condition"),
        ([999], [0], "label 999"),
        ([], [0], "holds no state"),
    ],
)
def test_bad_regions(double_well, A, B, message):
    with pytest.raises(InputError, match=message):
        nbkin.msm(double_well, states=12, lag=5, errors="none").mfpt(A, B)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": "slidng"}, "Did you mean 'sliding'"),
        ({"errors": 5}, "Choose from"),
        ({"lag": 0}, "above zero"),
        ({"lag": "5ps", "dt": "2ps"}, "4 ps or 6 ps"),
        ({"level": 95}, "between 0 and 1"),
        ({"reversible": "no"}, "True or False"),
        ({"seed": -1}, "seed"),
        ({"count_matrix": np.eye(2)}, "Give one of"),
        ({"cores": 0.5}, "need features"),
        ({"cores": [[0, 1], [1, 2]]}, "overlap"),
        ({"cores": [[0], [9]]}, "No frame lies"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        nbkin.msm(LABELS, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count_matrix": [[1, 2, 3]]}, "square"),
        ({"count_matrix": [[1, -2], [1, 1]]}, "row 0, column 1"),
        ({"count_matrix": [[1, np.nan], [1, 1]]}, "finite"),
        ({"count_matrix": np.ones((2, 2)), "states": 2}, "not to a matrix"),
        ({"transition_matrix": TWO_WELLS.T}, "transpose"),
        ({"transition_matrix": [[0.5, 0.4, 0.1], [0.5, 0.5, 0], [0, 0, 1]]}, "no way back"),
    ],
)
def test_bad_matrices(options, message):
    with pytest.raises(InputError, match=message):
        nbkin.msm(**options)


def test_a_labelled_count_matrix_keeps_its_labels():
    table = nbkin.count_matrix(np.array(list("abcde"))[LABELS], 2)
    model = nbkin.msm(count_matrix=table[list("edcba")], lag=2)
    assert model.labels.tolist() == list("abcde")
    np.testing.assert_allclose(model.timescales(), nbkin.msm(LABELS, lag=2).timescales())
    with pytest.raises(InputError, match="made from a matrix"):
        model.lag_scan()


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_gets_no_slow_timescale(seed):
    model = nbkin.msm(np.random.default_rng(seed).normal(size=(5000, 2)))
    assert model.lag == 1
    assert any("stands out from the noise" in note for note in model.notes)


def weakly_linked(count):
    return np.array([[10, count, 0], [count, 5, 2], [0, 3, 7]])


@pytest.mark.parametrize("reversible", [True, False])
def test_a_weak_link_keeps_its_digits(reversible):
    populations = nbkin.msm(count_matrix=weakly_linked(1e-20), reversible=reversible).populations
    # A chain on a line obeys detailed balance, which gives each ratio of neighbours.
    weights = np.array([10, 7, 20 / 3])
    np.testing.assert_allclose(populations.value, weights / weights.sum(), rtol=1e-9)
    assert np.isfinite(populations.samples).all()


@pytest.mark.parametrize("reversible", [True, False])
def test_a_link_too_weak_to_compute_with_is_refused(reversible):
    with pytest.raises(nbkin.InputError, match="too small"):
        nbkin.msm(count_matrix=weakly_linked(1e-320), reversible=reversible)


def test_a_condition_on_text_labels_is_refused():
    with pytest.raises(nbkin.InputError, match="labels are text"):
        nbkin.msm(list("aabbab"), lag=1).population("state < 1")
