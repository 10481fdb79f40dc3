"""The notes of `reweight`, and what it refuses."""

import numpy as np
import pytest
from scipy.signal import lfilter

import nbkin

CENTERS = np.arange(8.0)
WINDOWS = {"centers": CENTERS, "springs": 4, "kT": 1}


def flat_windows(frames=1000, centers=CENTERS, decay=0.0):
    noise = np.random.default_rng(0).standard_normal((len(centers), frames + 2000))
    return centers[:, None] + lfilter([np.sqrt(1 - decay**2)], [1, -decay], noise)[:, 2000:] / 2


def notes(runs, **keywords):
    return " ".join(nbkin.reweight(list(runs), **WINDOWS | keywords).notes)


def test_good_windows_have_no_note():
    assert notes(flat_windows()) == ""


def test_a_gap_is_an_error_that_names_its_windows():
    centers = np.array([21.0, 0, 20, 1, 2, 22])
    with pytest.raises(nbkin.InputError, match=r"window 2 \(x = 20\) and window 4 \(x = 2\)"):
        notes(flat_windows(centers=centers), centers=centers)


def test_poor_overlap_is_noted():
    centers = np.array([0, 1, 3.4, 4.4])
    runs = list(flat_windows(centers=centers))
    result = nbkin.reweight(runs, **WINDOWS | {"centers": centers})
    assert "window 1 (x = 1) and window 2 (x = 3.4) overlap poorly" in result.notes[0]
    for profile in (result.free_energy(), nbkin.free_energy(runs, weights=result)):
        assert sum("overlap poorly" in note for note in profile.notes) == 1


def test_many_close_windows_do_not_pass_for_poor_overlap():
    centers = np.linspace(0, 1, 50)
    assert notes(flat_windows(60, centers), centers=centers) == ""


@pytest.mark.parametrize("factor", [2, 0.25])
def test_springs_that_do_not_fit_the_runs_are_noted_with_their_factor(factor):
    found = notes(flat_windows(), springs=4 / factor)
    assert float(found.split("about ")[1].split()[0]) == pytest.approx(factor, rel=0.1)


def test_drift_is_noted_and_cured_by_start():
    runs = flat_windows() - 0.5 * np.exp(-np.arange(1000) / 60)
    assert "drifts" in notes(runs)
    assert notes(runs, start=300) == ""


def test_runs_of_a_few_correlation_times_are_noted():
    centers = np.arange(0, 8, 0.4)
    runs = flat_windows(centers=centers, decay=0.996)
    assert "as slowly as the runs are long" in notes(runs, centers=centers)


def test_a_coordinate_that_never_moves_is_found_where_windows_overlap():
    x = flat_windows()
    y = np.random.default_rng(1).standard_normal(x.shape) + 3 * (CENTERS[:, None] > 4)
    found = notes(np.stack([y, x], axis=2))
    assert "window 4 (y = 4) and window 5 (y = 5) disagree about 'x'" in found


def test_errors_that_all_windows_share_are_seen_and_widen_the_interval():
    common = flat_windows(decay=0.9)[0]
    runs = list(CENTERS[:, None] + 0.8 * (flat_windows() - CENTERS[:, None]) + 0.6 * common)
    found, apart = (nbkin.reweight(runs, **WINDOWS, exchange=told) for told in (None, False))
    assert found.settings["exchange"]
    assert found.free_energies[-1].samples.std() > 2 * apart.free_energies[-1].samples.std()


def test_few_effective_frames_and_a_growing_bias_are_noted():
    x = np.random.default_rng(0).standard_normal(2000)
    assert "effective frames" in nbkin.reweight(x, bias="5*x", kT=1).notes[0]
    growing = nbkin.reweight(x, bias=np.linspace(0, 10, 2000), kT=1)
    assert "still be growing" in growing.notes[0]


def test_a_state_without_frames_is_noted_if_no_frame_comes_near_it():
    energies = 2 * (flat_windows()[0] - np.c_[[0, 0.3, 3]]) ** 2
    (note,) = nbkin.reweight(reduced_energies=energies, counts=[1000, 0, 0]).notes
    assert note.startswith("There are no frames from state 2, and")


def test_few_crossings_are_noted_and_none_leave_no_bound():
    sides = np.repeat([-4, 4, -4, 4], 500) + np.random.default_rng(0).standard_normal(2000) / 2
    assert "three events" in nbkin.reweight(sides, bias="x/9", kT=1).notes[0]
    stuck = nbkin.reweight(list(sides.reshape(4, -1)), bias="x/9", kT=1)
    assert stuck.free_energy_difference("x < 0", "x > 0").high == np.inf


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"kT": None}, "temperature is not known"),
        ({"kT": None, "temperature": "300K"}, "needs the unit of the springs"),
        ({"temperature": "300K"}, "not both"),
        ({"centers": CENTERS[1:]}, "7 windows"),
        ({"springs": None}, "both centers and springs"),
        ({"springs": "4 kJ/mol/rad^2"}, "unit of 'x' is not known"),
        ({"springs": "4 kJ/mol/nm^2", "periodic": "degrees"}, "is an angle"),
        ({"springs": "4 kJ/mol", "energy_unit": "kcal/mol"}, "elsewhere it is kcal/mol"),
        ({"springs": "stiff"}, "A spring must be a number"),
        ({"bias": "x"}, "different kinds of run"),
        ({"along": "y"}, "no column 'y'"),
        ({"at": 2}, "these runs have none"),
        ({"start": np.array([1, 2])}, "start"),
        ({"start": 1000}, "fewer than two frames"),
        ({"centers": None, "springs": None}, "Say how the runs were biased"),
        ({"centers": None, "springs": None, "kT": CENTERS + 1}, "potential energy"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(nbkin.InputError, match=message):
        notes(flat_windows(), **keywords)


@pytest.mark.parametrize(
    ("matrix", "counts", "message"),
    [
        (np.zeros((2, 6)), None, "Give counts"),
        (np.zeros((2, 6)), [3, 2], "add up to 5"),
        (np.zeros((2, 6)), [2, 2, 2], "3 states"),
        (np.where(np.eye(2, 6, 4), np.nan, 0), [3, 3], "frame 1 in state 0 is nan"),
        ("text", [3, 3], "must be numbers"),
    ],
)
def test_bad_matrices_are_refused(matrix, counts, message):
    with pytest.raises(nbkin.InputError, match=message):
        nbkin.reweight(reduced_energies=matrix, counts=counts)


def test_a_region_without_frames_has_no_interval_and_no_free_energy():
    result = nbkin.reweight(list(flat_windows()), **WINDOWS)
    empty = result.population("x > 99")
    assert empty.value == 0
    assert np.isnan(empty.high)
    with pytest.raises(nbkin.InputError, match="No frame lies in B"):
        result.free_energy_difference("x < 1", "x > 99")


def test_windows_that_swap_are_found_even_if_one_has_a_frame_less():
    generator, x, frames = np.random.default_rng(0), CENTERS.copy(), []
    for step in range(4000):
        x = CENTERS + 0.6 * (x - CENTERS) + 0.4 * generator.standard_normal(len(x))
        low = np.arange(step % 2, len(x) - 1, 2)
        low = low[4 * (x[low + 1] - x[low]) < generator.exponential(size=len(low))]
        x[low], x[low + 1] = x[low + 1], x[low]
        frames.append(x)
    runs = [run[: 4000 - i % 2] for i, run in enumerate(np.transpose(frames))]
    assert nbkin.reweight(runs, **WINDOWS).settings["exchange"]
    apart = nbkin.reweight(list(flat_windows(decay=0.6)), **WINDOWS)
    assert not apart.settings["exchange"]
    assert "supposing no exchanges" in repr(apart)


def test_one_short_visit_to_a_second_basin_is_noted():
    x = 0.15 * np.random.default_rng(0).standard_normal(10_000) - 1
    assert nbkin.reweight(x, bias="x/2", kT=1).notes == ()
    x[5000:5200] += 2
    assert "two events" in nbkin.reweight(x, bias="x/2", kT=1).notes[0]


def test_a_population_is_unbounded_if_no_walker_enters_or_leaves_its_region():
    walkers = list(np.random.default_rng(0).random((2, 1000)) + np.c_[[0, 1]])
    population = nbkin.reweight(walkers, bias="x/9", kT=1).population("x > 1")
    assert (population.low, population.high) == (0, 1)


def test_two_runs_in_the_wrong_order_are_not_blamed_on_a_slow_coordinate():
    centers = np.arange(0, 8, 0.4)
    runs = flat_windows(centers=centers)
    runs[[6, 7]] = runs[[7, 6]]
    assert "order of their centres" in notes(runs, centers=centers)


def test_each_window_may_be_given_the_same_temperature():
    one, each = (
        nbkin.reweight(list(flat_windows()), **WINDOWS | {"kT": kT}) for kT in (1, [1] * 8)
    )
    np.testing.assert_array_equal(each.free_energies.value, one.free_energies.value)
