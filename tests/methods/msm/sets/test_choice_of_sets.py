import re

import numpy as np
import pytest

import nbkin
from tests.known_chains import ladder, walk


def with_excursions(count, length):
    """Two wells, 0 and 2, with a barrier between; and visits from well 0 to the state 3."""
    labels = walk(ladder([0, 4, 0]), 100_000, 0)[0].copy()
    deep = np.flatnonzero(np.convolve(labels == 0, np.ones(length + 2), "valid") == length + 2)
    for start in deep[:: len(deep) // count][:count]:
        labels[start + 1 : start + 1 + length] = 3
    return nbkin.msm(labels, lag=5, draws=10)


def test_a_few_brief_visits_join_the_set_that_they_lead_to():
    model = with_excursions(2, 40)
    sets = model.pcca()
    assert len(sets) == 2
    assert any({0, 3} <= set(members) for members in sets.sets)
    assert re.search(r"rests on a few visits, of 8\d frames.*ignored", sets.notes[0])
    kept = model.pcca(keep_rare=True)
    assert kept.sets[0].tolist() == [3]
    assert "not reliable" in kept.notes[0]
    assert len(model.pcca(**kept.settings)) == 3
    # With as many sets as states, none can be ignored.
    assert sorted(np.concatenate(model.pcca(4).sets)) == [0, 1, 2, 3]


def test_a_small_set_that_is_visited_often_stays():
    sets = with_excursions(20, 9).pcca()
    assert sets.sets[0].tolist() == [3]
    assert not sets.notes


def test_a_rare_process_stays_if_it_is_the_only_one():
    labels = np.random.default_rng(0).integers(3, size=50_000)
    labels[1000:1040] = 3
    sets = nbkin.msm(labels, lag=1, draws=10).pcca()
    assert sets.sets[0].tolist() == [3]
    assert "not reliable" in sets.notes[0]


@pytest.fixture(scope="module")
def pentapeptide(shared_data):
    path = shared_data / "pentapeptide/torsions.npz"
    return nbkin.msm(path, columns=range(8), dt="0.1 ns", lag=5, components=4, states=75, draws=5)


@pytest.fixture(scope="module")
def sets(pentapeptide):
    return pentapeptide.pcca()


def test_the_pentapeptide_has_no_set_without_weight(pentapeptide, sets):
    assert sets.populations.value.min() > 0.0005
    assert "ignored" in sets.notes[0]
    assert f"supports {len(sets)} sets," in pentapeptide.pcca(5).notes[0]
    again = pentapeptide.pcca(**sets.settings)
    np.testing.assert_array_equal(again.memberships, sets.memberships)


def test_without_any_gap_every_note_names_the_default():
    # Twelve states around a hub, whose lifetimes fall in steps of 1.2, and once of 1.6.
    lifetimes = 1000 / np.cumprod([1, 1.2, 1.2, 1.6, *[1.2] * 8])
    counts = np.diag([1e6, *lifetimes])
    counts[0, 1:] = counts[1:, 0] = 1
    model = nbkin.msm(count_matrix=counts, errors="none")
    assert len(model.pcca()) == 4
    for count in (None, 2, 6):
        assert "has a clear gap; the default, 4, has the widest" in model.pcca(count).notes[0]


def test_every_main_way_out_is_printed_and_drawn(sets):
    rates = sets.rates.value
    main = np.argwhere(rates >= 0.1 * rates.sum(axis=1, keepdims=True))
    assert len(main) > 12
    texts = (text.get_text() for text in sets.plot(time_unit="ns").texts)
    labels = [float(text) for text in texts if text and "%" not in text]
    for i, j in main:
        assert f"rate {i} → {j}" in repr(sets)
        assert float(f"{rates[i, j]:.2g}") in labels
    assert len(sets.to_frame()) == len(sets) + np.count_nonzero(rates)


def test_the_default_leaves_no_set_empty():
    rng = np.random.default_rng(7)
    noise = rng.integers(rng.integers(7, 30), size=rng.integers(200, 3000))
    model = nbkin.msm(noise, lag=1, errors="none")
    sets, widest = model.pcca(), model.pcca(4)
    assert all(map(len, sets.sets))
    assert not all(map(len, widest.sets))
    assert f"the default, {len(sets)}," in widest.notes[0]


def test_a_set_with_few_visits_is_doubted_though_the_slowest_process_is_not():
    wells = np.tile(np.repeat([0, 1], 500), 30)
    for start in range(100, 5000, 1000):
        wells[start : start + 100] = 2
    model = nbkin.msm(wells, lag=1, dt="2 ps", draws=10)
    assert model.events > 50
    sets = model.pcca(3)
    (note,) = (note for note in sets.notes if "leave set 0 fewer than 10 times" in note)
    assert note in sets.binding(0, [1, 2], 100).notes
    assert note in sets.pathways(0, 1).notes
