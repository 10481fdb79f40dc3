import numpy as np
import pandas as pd
import pytest
from scipy import signal

import nbkin
from nbkin.core._records import internals
from nbkin.data._parts import Mapped
from tests.known_chains import (
    HIDDEN_LABELS,
    HIDDEN_WELLS,
    end_to_end,
    ladder,
    slowest_timescale,
    stationary,
    walk,
)

FEW = {"draws": 30}
LEVEL, TILTED = ladder([0, 1, 3, 1, 0]), ladder([0, 1, 3, 1.5, 1])
ENDS = {"left": [0], "right": [4]}


def jumps(rate, frames, seed):
    """A variable of 0 and 1 that flips with the chance `rate` in each frame."""
    return np.cumsum(np.random.default_rng(seed).random(frames) < rate) % 2


def blurred(states, seed, spread=0.15):
    return states + spread * np.random.default_rng([seed, 1]).standard_normal(np.shape(states))


@pytest.fixture(scope="module")
def wells():
    return [
        nbkin.bd_simulate(
            f"2.5*(x**2 - 1)**2 + {tilt}*x", steps=400_000, dt=0.004, stride=20, x0=1, seed=seed
        )
        for seed, tilt in enumerate((0, 0.7))
    ]


@pytest.fixture(scope="module")
def result(wells):
    return nbkin.compare(*wells, names=("wild", "mutant"), states=20, **FEW)


@pytest.fixture(scope="module")
def tables():
    return [
        pd.DataFrame(
            {
                "phi_LEU2": blurred(jumps(0.02, 4000, seed), seed),
                "rg": blurred(np.zeros(4000), seed + 9),
            }
        )
        for seed in (1, 2)
    ]


def test_exact_changes_stand_beside_the_estimates(result):
    level, tilted = (nbkin.exact(f"2.5*(x**2 - 1)**2 + {tilt}*x") for tilt in (0, 0.7))
    assert result.timescale_ratios.exact[0] == pytest.approx(
        tilted.timescales(1)[0] / level.timescales(1)[0], rel=1e-3
    )
    # The sets meet near the top of the barrier, where the states are about 0.15 wide.
    ddg = np.log(tilted.population("x < 0") / tilted.population("x > 0"))
    np.testing.assert_allclose(result.ddg.exact, [ddg, 0], atol=0.04)
    ends = "x < -1", "x > 1"
    assert result.rate_ratio(1, 0).exact == pytest.approx(
        tilted.rate(*ends) / level.rate(*ends), rel=0.03
    )
    # Each system has over 200 transitions, so no logarithm has a standard error above 0.2.
    table = result.to_frame()
    misses = np.where(
        table["unit"] == "kT",
        table["value"] - table["exact"],
        np.log(table["value"] / table["exact"]),
    )
    assert np.abs(misses).max() < 0.6
    assert table["differs"].iloc[1:].all()
    assert not result.notes


@pytest.mark.parametrize("changed", [LEVEL, TILTED], ids=["halves", "tilted"])
def test_intervals_hold_the_change_of_known_chains(changed):
    def facts(matrix):
        weights = stationary(matrix)
        rates = end_to_end(matrix)[1], end_to_end(matrix[::-1, ::-1])[1]
        return np.array([slowest_timescale(matrix), weights[4] / weights[0], *rates])

    truth = facts(changed) / facts(LEVEL)
    truth[1] = -np.log(truth[1])
    pairs = zip(
        walk(LEVEL, 2000, seed=1, runs=12), walk(changed, 2000, seed=2, runs=12), strict=True
    )
    tables = [
        nbkin.compare(a, b, lag=1, sets=ENDS, reference="left", draws=12).to_frame()
        for a, b in pairs
    ]
    missed = [(table["low"] > truth) | (table["high"] < truth) for table in tables]
    # At a true 95%, four misses in 12 have a chance of 0.2% for each quantity.
    assert np.sum(missed, axis=0).max() < 4


def test_few_transitions_give_no_narrow_interval():
    # Equal waits leave a bootstrap almost nothing to vary.
    regular = np.tile(np.repeat([0, 1], 50), 3)
    found = nbkin.compare(regular, regular, lag=1, **FEW)
    assert found.rate_ratio(0, 1).high > np.exp(1.96 * np.sqrt(2 / 3))
    assert any("few transitions" in note for note in found.notes)


def test_memory_in_one_system_is_no_change():
    first, second = walk(HIDDEN_WELLS, 60_000, seed=3, runs=2)
    # The same dynamics, but the labels of the second cut through the wells.
    found = nbkin.compare(np.array([0, 0, 0, 1, 2, 2, 2])[first], HIDDEN_LABELS[second], k=1, **FEW)
    assert [model.long_time for model in found.models] == [True, True]
    assert found.models[0].lag == found.models[1].lag
    # With about 200 transitions each, the logarithm of the ratio has an error of about 0.2.
    assert abs(np.log(found.timescale_ratios.value[0])) < 0.6
    plain = nbkin.compare(
        np.array([0, 0, 0, 1, 2, 2, 2])[first], HIDDEN_LABELS[second], lag=1, **FEW
    )
    assert plain.timescale_ratios.high[0] < 0.5
    assert any("mistaken for a change" in note for note in plain.notes)


def test_a_ratio_follows_its_process_when_two_swap_places():
    first = 2 * jumps(0.005, 40_000, seed=1) + jumps(0.01, 40_000, seed=2)
    second = 2 * jumps(0.02, 40_000, seed=3) + jumps(0.01, 40_000, seed=4)
    found = nbkin.compare(first, second, lag=1, k=2, **FEW)
    # The rarest process has 200 transitions, so the errors are under 9%.
    np.testing.assert_allclose(found.timescale_ratios.value, [0.25, 1], rtol=0.3)
    assert any("1 with 2, 2 with 1" in note for note in found.notes)


def test_states_and_sets_of_one_system_alone_are_named():
    letters = np.array(["folded", "open", "trap"])
    first = letters[walk(ladder([0, 1, 1], 0.05), 5000, seed=1)[0]]
    second = letters[walk(ladder([0, 1], 0.05), 5000, seed=2)[0]]
    found = nbkin.compare(first, second, names="apo,bound", lag=1, **FEW)
    assert {name: list(labels) for name, labels in found.only_in.items()} == {
        "apo": ["trap"],
        "bound": [],
    }
    assert np.isnan(found.ddg.value).tolist() == [False, False, True]
    assert np.isnan(found.rate_ratios.value[0]).tolist() == [True, False, True]
    text = " ".join(found.notes)
    assert "Only apo visits the state trap" in text
    assert "bound never reaches the core of the set trap" in text
    for draw in (found.plot, found.plot_ddg, found.plot_populations, found.plot_states):
        draw()


@pytest.mark.parametrize("crossings", [0, 1])
def test_a_system_that_never_returns_has_no_ratio(crossings):
    stuck = (np.arange(5000) > 4000) * crossings
    found = nbkin.compare(
        blurred(jumps(0.01, 5000, seed=1), 1, 0.05), blurred(stuck, 2, 0.05), states=6, **FEW
    )
    assert np.isnan(found.to_frame()["value"]).all()
    assert ("does not both enter and leave" if crossings else "never reaches") in " ".join(
        found.notes
    )


def test_a_lasting_shift_of_a_fast_feature_does_not_part_the_systems():
    def features(seed, shift):
        fast = signal.lfilter(
            [1], [1, -0.3], np.random.default_rng(seed).standard_normal((6000, 6)), axis=0
        )
        fast[:, 0] += 8 * shift
        return np.column_stack(
            [blurred(jumps(0.02, 6000, seed), seed), fast, np.full(6000, 0.3 * shift)]
        )

    found = nbkin.compare(features(1, 0), features(2, 1), states=8, **FEW)
    assert len(found.sets) == 2
    # Each system has 120 transitions, so the logarithm of the ratio has an error of 0.13.
    assert abs(np.log(found.timescale_ratios.value[0])) < 0.5
    with pytest.raises(nbkin.InputError, match=r"no connected state in common.*differ most in y"):
        nbkin.compare(features(1, 0)[:, :2], features(2, 9)[:, :2], states=8, **FEW)


def test_features_are_matched_by_name_and_by_residue_number(tables):
    expected = nbkin.compare(*tables, states=6, lag=2, **FEW).to_frame()
    mutant = tables[1].rename(columns={"phi_LEU2": "phi_ALA2"}).assign(chi1_ALA2=0.5).iloc[:, ::-1]
    found = nbkin.compare(tables[0], mutant, states=6, lag=2, **FEW)
    pd.testing.assert_frame_equal(found.to_frame(), expected)
    assert "only B has: chi1_ALA2" in found.notes[0]
    assert "phi_LEU2 with phi_ALA2" in found.notes[1]


@pytest.mark.parametrize("on_disk", [False, True])
def test_the_finer_system_is_thinned(tables, on_disk):
    first, second = (table.to_numpy() for table in tables)
    runs = [second[:1001], second[1001:]]
    expected = nbkin.compare(first, [run[::3] for run in runs], dt="3 ps", states=6, lag=2, **FEW)
    if on_disk:
        store = internals(nbkin.load(runs))
        runs = store.replace(
            parts=tuple(Mapped(p, np.asarray, p.shape, p.dtype) for p in store.parts)
        )
    found = nbkin.compare(first, runs, dt=("3 ps", "0.001 ns"), states=6, lag="6 ps", **FEW)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert "one frame in 3 of B" in found.notes[0]


def test_a_temperature_gives_energies_their_unit(tables):
    def ddg(**keywords):
        return nbkin.compare(*tables, states=4, lag=2, draws=4, **keywords).ddg

    plain, joules, calories = ddg(), ddg(temperature="300K"), ddg(temperature=300, unit="kcal/mol")
    assert (plain.unit, joules.unit, calories.unit) == ("kT", "kJ/mol", "kcal/mol")
    np.testing.assert_allclose(joules.high, 2.49434 * plain.high, rtol=1e-5)
    np.testing.assert_allclose(calories.value, 0.596161 * plain.value, rtol=1e-5)


def test_settings_repeat_and_files_keep_the_result(result, wells, tmp_path):
    again = nbkin.compare(*wells, **result.settings)
    np.testing.assert_array_equal(again.rate_ratios.high, result.rate_ratios.high)
    np.testing.assert_array_equal(again.ddg.low, result.ddg.low)
    result.save(tmp_path / "change.nbkin")
    opened = nbkin.load(tmp_path / "change.nbkin")
    assert repr(opened) == repr(result)
    assert not opened.widget()._controls


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a, b: (a, b.set_axis(["p", "q"], axis=1), {}), "share no feature"),
        (lambda a, b: (a, b.to_numpy()[:, :1], {}), "no names to match"),
        (lambda a, b: (a, np.arange(100) % 3, {}), "A holds features, but B holds whole-number"),
        (lambda a, b: (nbkin.load(a[["rg"]], periodic="radians"), 99 * b, {}), "'B'.*'degrees'"),
        (lambda a, b: (a, b, {"dt": ("2 ps", "3 ps")}), "Neither step is a multiple"),
        (lambda a, b: (nbkin.load(a, dt="1 ps"), b, {}), "timed in ps, and B in frames"),
        (lambda a, b: (a, b[:50], {"lag": 60}), "system 'B': No trajectory is longer"),
        (lambda a, b: (a, b, {"unit": "kJ/mol"}), "temperature"),
        (lambda a, b: (a, b, {"names": ("x", "x")}), "two different names"),
        (lambda a, b: (a, b, {"sets": ["rg < 9", "rg > 0"], "lag": 1}), "overlap"),
        (lambda a, b: (a, b, {"reference": "native", "lag": 1}), "no set 'native'"),
    ],
)
def test_bad_input_names_its_cause(tables, change, message):
    first, second, keywords = change(*tables)
    with pytest.raises(nbkin.InputError, match=message):
        nbkin.compare(first, second, states=6, errors="none", **keywords)


def test_the_magic_names_its_systems_and_takes_a_value_for_each(shell, tables, tmp_path):
    tables[1].to_csv(tmp_path / "run.csv", index=False)
    shell.push({"wild": tables[0]})
    flags = "--dt 2 ps 1 ps --lag 4ps --states 4 --errors none"
    found = shell.run_line_magic("compare", f"wild L2A={tmp_path}/*.csv {flags}")
    assert found.names == ("wild", "L2A")
    assert found.settings["dt"] == ["2 ps", "1 ps"]
    with pytest.raises(nbkin.InputError, match="Give two systems"):
        shell.run_line_magic("compare", "wild wild wild")


def test_the_widget_gives_a_line_that_repeats_it(shell, tables, exercise_widget):
    shell.push({"apo": tables[0], "bound": tables[1]})
    shown = shell.run_line_magic("compare", "apo bound --states 3 --lag 2 --draws 8")
    widget = exercise_widget(shown.widget())
    assert widget.result.long_time
    again = shell.run_line_magic("compare", widget.line.removeprefix("%compare"))
    assert repr(again) == repr(widget.result)


def test_two_halves_of_the_pentapeptide_do_not_differ(shared_data):
    angles = np.load(shared_data / "pentapeptide/torsions.npz")["angles"][:, :, :8]
    found = nbkin.compare(
        angles[::2], angles[1::2], periodic="radians", lag=5, states=30, sets=4, draws=12
    )
    table = found.to_frame()
    # Of twelve 95% intervals, three miss with a chance of 2%.
    assert table["low"].notna().sum() >= 10
    assert table["differs"].sum() < 3


def test_thinned_frames_keep_their_atoms():
    pytest.importorskip("mdtraj")
    runs = nbkin.load("alanine_trajectory", features="backbone").cut(0, 1000)
    found = nbkin.compare(runs[1:2], runs[2:3], dt=("4 ps", "8 ps"), states=4, errors="none")
    origins = internals(found.models[0]).series.codes.origins
    np.testing.assert_array_equal(origins.locate([0, 1, 499]), [[1, 1, 1], [0, 2, 998]])


def test_a_set_that_is_left_out_is_not_called_empty():
    rng = np.random.default_rng(7)
    noise = rng.integers(rng.integers(7, 30), size=rng.integers(200, 3000))
    assert "Set 0 is empty" in nbkin.msm(noise, lag=1, errors="none").pcca(4).notes[1]
    found = nbkin.compare(noise, noise, lag=1, sets=4, errors="none")
    assert [len(members) > 0 for members in found.sets] == [True] * 3
    assert "Only 3 of the 4 sets hold a state. Ask for fewer." in found.notes
    assert not any("is empty" in note for note in found.notes)
