"""The sets of a model carry its notes."""

import nbkin
from tests.known_chains import HIDDEN_LABELS, HIDDEN_WELLS, walk


def test_sets_and_their_results_repeat_the_doubts_of_the_model(tmp_path):
    model = nbkin.msm(HIDDEN_LABELS[walk(HIDDEN_WELLS, 60_000, 3)[0]], lag=1, draws=10)
    assert "rises with the lag" in model.notes[0]
    model.save(tmp_path / "model.nbkin")
    sets = nbkin.load(tmp_path / "model.nbkin").pcca(2)
    for result in (sets, sets.binding(0, 1, 100), sets.pathways(0, 1)):
        assert set(model.notes) <= set(result.notes)
