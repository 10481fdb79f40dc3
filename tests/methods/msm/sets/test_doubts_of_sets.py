"""The sets of a model carry its notes, and have some of their own."""

import re

import numpy as np
import pytest

import nbkin
from tests.known_chains import HIDDEN_LABELS, HIDDEN_WELLS, walk


def test_sets_and_their_results_repeat_the_doubts_of_the_model(tmp_path):
    model = nbkin.msm(HIDDEN_LABELS[walk(HIDDEN_WELLS, 60_000, 3)[0]], lag=1, draws=10)
    assert "rises with the lag" in model.notes[0]
    model.save(tmp_path / "model.nbkin")
    sets = nbkin.load(tmp_path / "model.nbkin").pcca(2)
    projections = sets.project(), model.project(sets.sets)
    for result in (sets, sets.binding(0, 1, 100), sets.pathways(0, 1), sets.mfpts, *projections):
        assert set(model.notes) <= set(result.notes)
    assert "rises with the lag" in sets.mfpts._repr_html_()


def test_a_description_repeats_the_doubts_of_the_model_but_none_about_rates(tmp_path):
    """The runs visit the far well twice, and the near one, of six states, often but briefly."""
    generator = np.random.default_rng(0)
    wells = np.repeat(np.resize([0, 1], 1000), generator.geometric([0.15, 0.02], (500, 2)).ravel())
    wells[5000:6000] = wells[15_000:16_000] = 2
    x = np.choose(wells, [generator.integers(6, size=len(wells)), 10.0, 20.0])
    model = nbkin.msm(x, states=8, lag=1, draws=30)
    model.pcca(3).save(tmp_path / "sets.nbkin")
    sets = nbkin.load(tmp_path / "sets.nbkin")
    times, description = (" ".join(repr(one).split()) for one in (sets.mfpts, sets.describe()))
    assert "rests on four events" in times
    assert "rests on four events" in description
    assert "visits are missed" in times
    assert "visits are missed" not in description
    projection = " ".join(sets.project().notes)
    assert "rests on four events" in projection
    assert "fewer than 10 times" in projection
    assert "visits are missed" not in projection


@pytest.mark.parametrize("leaving", [0.15, 0.01])
def test_brief_stays_that_miss_a_core_earn_a_note_of_the_right_size(leaving):
    """A well of six states, among which the frames fall independently, and a well of one."""
    generator = np.random.default_rng(0)
    stays = generator.geometric([leaving, 0.01], (2000, 2)).ravel()
    wells = np.repeat(np.resize([0, 1], len(stays)), stays)
    labels = np.where(wells, 6, generator.integers(6, size=len(wells)))
    sets = nbkin.msm(labels, lag=1, draws=30).pcca(2)
    stated = [int(size) / 100 for note in sets.notes for size in re.findall(r"least (\d+)%", note)]
    single = int(6 in sets.sets[1])
    lost = 1 - sets.rates.value[single, 1 - single] / 0.01
    # The rate rests on 2,000 arrivals.
    assert sum(stated) == pytest.approx(lost, abs=3 / np.sqrt(2000))
    assert len(stated) == (leaving > 0.1)
