import numpy as np
import pandas as pd
import pytest
from scipy import signal

import nbkin
from tests.known_chains import TWO_WELLS, ladder, walk


def decaying(correlations, frames, seed):
    """Independent columns of variance 1, each with its correlation from frame to frame."""
    kicks = np.random.default_rng(seed).standard_normal((len(correlations), frames + 500))
    pairs = zip(correlations, kicks, strict=True)
    return np.transpose([signal.lfilter([np.sqrt(1 - c**2)], [1, -c], k) for c, k in pairs])[500:]


def vamp2(x, y, k):
    """The training score, from orthonormal bases of the centred frames."""
    left, right = (np.linalg.qr(part - part.mean(axis=0)).Q for part in (x, y))
    return 1 + np.sum(np.linalg.svd(left.T @ right, compute_uv=False)[:k] ** 2)


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(decaying([0.95, 0.8, 0.0], 6000, seed=1), columns=["slow", "mid", "fast"])


@pytest.fixture(scope="module")
def result(table):
    return nbkin.score(table, columns=["slow", "mid,fast", "slow,mid,fast"], lag=2, k=2, dt="2 ps")


def test_training_scores_are_those_of_the_definition(table):
    runs = [
        1e6 + table.to_numpy()[:2500] @ [[1, 2, 0], [0, 1, 5], [1, 0, 1]],
        1e6 + table[2500:].to_numpy(),
    ]
    found = nbkin.score({"all": runs}, lag=3, k=2, errors="none")
    x, y = np.vstack([run[:-3] for run in runs]), np.vstack([run[3:] for run in runs])
    np.testing.assert_allclose(found.training, vamp2(x, y, 2), rtol=1e-8)
    assert np.isnan(found.scores.low).all()


def test_the_pentapeptide_has_the_published_training_scores(shared_data):
    angles = np.load(shared_data / "pentapeptide/torsions.npz")["angles"]
    candidates = {"side chains": angles[:, :, 8:], "backbone": angles[:, :, :8]}
    found = nbkin.score(candidates, lag=5, k=4, periodic="radians")
    np.testing.assert_allclose(found.training, [2.24830, 3.48989], atol=1e-5)
    assert found.best == "backbone"
    assert found.difference("backbone", "side chains").low > 0


def test_a_hundred_columns_of_noise_win_only_on_their_training_data():
    values = decaying([0.9] + [0.3] * 100, 3000, seed=2)
    candidates = {"noise": values[:, 1:], "both": values, "signal": values[:, :1]}
    found = nbkin.score(candidates, lag=4, k=4)
    assert found.training[1] > found.training[2]
    assert found.best == "signal"
    assert found.scores.value[0] == 1
    assert found.difference("signal", "both").low > 0


def test_paired_intervals_hold_the_exact_difference_and_are_narrower():
    held, widths = [], []
    for seed in range(40):
        slow, extra = decaying([0.9, 0.0], 2000, seed).T
        found = nbkin.score({"clear": slow, "blurred": slow + 0.2 * extra}, lag=5, k=1, folds=6)
        gain = found.difference("clear", "blurred")
        held.append(gain.covers(0.9**10 * (1 - 1 / 1.04**2)))
        widths.append((gain.high - gain.low) / (found.scores.high - found.scores.low)[0])
    # At a true 95%, fewer than 34 of 40 has a chance of 0.3%.
    assert sum(held) >= 34
    assert np.median(widths) < 0.3


def test_labels_and_bases_are_candidates_too():
    labels = walk(TWO_WELLS, 6000, seed=3)[0]
    candidates = {"fine": labels, "text": np.array(list("abcde"))[labels], "line": labels}
    found = nbkin.score(candidates, lag=3, k=1, basis={"line": "polynomials(1)"})
    np.testing.assert_allclose(found.scores.value[0], found.scores.value[1])
    assert found.difference("fine", "line").low > 0
    assert "cannot tell it from text" in repr(found)


def test_files_on_disk_give_the_same_scores(table, tmp_path, monkeypatch):
    np.save(tmp_path / "run.npy", table.to_numpy())
    expected = nbkin.score({"all": table}, lag=2, k=2).scores.value
    monkeypatch.setattr("nbkin.bases._fitted.CHUNK_VALUES", 1024)
    np.testing.assert_allclose(
        nbkin.score({"all": tmp_path / "run.npy"}, lag=2, k=2).scores, expected
    )


def test_notes_name_folds_that_are_too_short_or_hold_no_transition(result):
    assert not result.notes
    drift = np.random.default_rng(4).standard_normal((3000, 3)).cumsum(axis=0)
    assert (
        "too short for the slowest motion in drift" in nbkin.score({"drift": drift}, lag=2).notes[0]
    )
    rare = (walk(ladder([0, 4, 2]), 4000, seed=4)[0] > 1) + 0.1 * decaying([0], 4000, seed=4)[:, 0]
    assert "hold no transition" in nbkin.score({"rare": rare}, lag=2).notes[0]


def test_a_note_says_when_the_best_lacks_the_slowest_process():
    values = decaying([0.98, 0.8, 0.8], 8000, seed=5)
    found = nbkin.score({"slow": values[:, :1], "two": values[:, 1:]}, lag=1, k=2)
    assert found.best == "two"
    assert "slow shows the slower motion" in found.notes[-1]


def test_settings_repeat_and_files_keep_the_result(result, table, tmp_path):
    pd.testing.assert_frame_equal(
        nbkin.score(table, **result.settings).to_frame(), result.to_frame()
    )
    result.save(tmp_path / "scores.nbkin")
    opened = nbkin.load(tmp_path / "scores.nbkin")
    assert repr(opened) == repr(result)
    np.testing.assert_array_equal(opened.correlations, result.correlations)
    assert not opened.widget()._controls


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: ({"a": t, "b": t[:-1]}, {}), "same frames.*6,000 for 'a' and 5,999 for 'b'"),
        (lambda t: ({"a": t, "b": np.ones(6000) / 2}, {}), "candidate 'b'.*varies"),
        (lambda t: ({}, {}), "no candidate"),
        (lambda t: ({"a": t[:12]}, {}), "too short to cut"),
        (lambda t: ({"a": t}, {"basis": {"b": "linear"}}), "'b', which is not a candidate"),
        (lambda t: ({"a": t}, {"basis": "delayed(linear, 3)"}), "delays reach back"),
        (lambda t: (t, {"columns": ["slow", "slo"]}), "Did you mean 'slow'"),
        (lambda t: (t, {"columns": ["slow"], "periodic": {"phi": 7}}), "No candidate has"),
        (lambda t: ({"a": nbkin.load(t, dt="1 ps"), "b": nbkin.load(t, dt="2 ps")}, {}), "apart"),
    ],
)
def test_bad_input_names_its_cause(table, change, message):
    candidates, keywords = change(table)
    with pytest.raises(nbkin.InputError, match=message):
        nbkin.score(candidates, lag=2, **keywords)


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("one both", ("one", "both")),
        ('wide=both "one column"=one', ("wide", "one column")),
        ("named", ("a", "b")),
        ("{'p': one, 'q': both}", ("p", "q")),
        ("both --columns slow mid slow,mid", ("slow", "mid", "slow,mid")),
        ("both both --columns x=slow y=mid,fast --periodic {'fast': 50}", ("x", "y")),
        ("both --columns slow,mid", ("slow,mid",)),
    ],
)
def test_the_magic_names_its_candidates(shell, table, line, names):
    one = table[["slow"]]
    shell.push({"one": one, "both": table, "named": {"a": one, "b": table}})
    assert shell.run_line_magic("score", f"{line} --lag 2 --errors none").names == names


def test_the_magic_compares_features_of_the_same_molecular_files(shell, shared_data):
    pytest.importorskip("mdtraj")
    folder = shared_data / "pentapeptide"
    files = f"{folder}/job1-protein.xtc --top {folder}/init-ww-penta.pdb"
    found = shell.run_line_magic("score", f"{files} --features backbone sidechains --lag 5 --k 2")
    backbone = np.load(folder / "torsions.npz")["angles"][0, :, :8]
    expected = nbkin.score({"backbone": backbone}, lag=5, k=2, periodic="radians")
    assert found.names == ("backbone", "sidechains")
    np.testing.assert_allclose(found.scores.value[0], expected.scores.value[0], atol=1e-4)
    assert found.scores.value[1] < found.scores.value[0]


def test_the_widget_gives_a_line_that_repeats_it(shell, table, exercise_widget):
    shell.push({"table": table})
    shown = shell.run_line_magic("score", "table --columns slow slow,mid --lag 2")
    widget = exercise_widget(shown.widget())
    assert widget.result.lag == 1
    again = shell.run_line_magic("score", widget.line.removeprefix("%score"))
    assert repr(again) == repr(widget.result)


def test_candidates_may_be_named_by_numbers(table):
    found = nbkin.score({1: table, 2: table}, basis={2: "polynomials(2)"}, lag=2, errors="none")
    assert found.training[1] > found.training[0]
    assert found.difference(1, 2).value == found.differences.value[0, 1]
