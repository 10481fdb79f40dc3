"""What is a feature, which features are angles, and what they are called."""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nbkin
from nbkin import InputError

RNG = np.random.default_rng(0)
STATE = np.cumsum(RNG.random(600) < 0.05) % 2
X = STATE + 0.15 * RNG.normal(size=600)
CHI = (np.where(STATE, 180, -60) + 15 * RNG.normal(size=600) + 180) % 360 - 180
COUNT = np.arange(600)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_unnamed_clocks_in_files_are_left_out_with_a_note():
    np.savetxt("rmsd.dat", np.c_[COUNT, 10.0 * COUNT, X])
    np.save("series.npy", np.c_[10.0 * COUNT, X])
    right = nbkin.vac(X, lag=1).timescales(1).value
    for name in ("rmsd.dat", "series.npy"):
        model = nbkin.vac(name, lag=1)
        assert_allclose(model.timescales(1).value, right)
        assert any("Left out 'x' as a clock" in note for note in model.notes)
        assert nbkin.load(name, columns="x,y").names == ("x", "y")


@pytest.mark.parametrize("rising", [COUNT, np.cumsum(X**2), COUNT // 10])
def test_any_other_column_that_only_rises_is_named(rising):
    assert "'y' only rise" in nbkin.load(np.c_[X, rising]).notes[0]
    assert "'work' only rise" in nbkin.load([pd.DataFrame({"work": rising, "d": X})] * 2).notes[0]
    assert nbkin.load(np.c_[X, rising], columns="x").notes == ()


@pytest.mark.parametrize("separator", [",", "\t", " ", ";"])
def test_openmm_reporter_as_it_comes(load_text, separator):
    names = ["Progress (%)", "Step", "Time (ps)", "Potential Energy (kJ/mole)", "Temperature (K)"]
    names += ["Speed (ns/day)", "Elapsed Time (s)", "Time Remaining"]
    rows = [
        [f"{5 * i:.1f}%", 500 * i, 0.2 * i, X[i], 300 + X[-i], 41.5, 1.7 * i, f"1:{60 - i}"]
        for i in range(1, 21)
    ]
    rows[0][-3:] = [0, 0.0002, "--"]
    lines = ([f'"{name}"' for name in names], *rows)
    data = load_text("#" + "".join(separator.join(map(str, line)) + "\n" for line in lines))
    assert (data.names, data.dt, data.unit) == (tuple(names[3:5]), 0.2, "ps")
    assert_allclose(data[0][:, 0], X[1:21])
    assert all(name in data.notes[0] for name in (names[0], *names[5:]))


def test_openmm_reporter_saved_again_by_a_spreadsheet(load_text):
    assert load_text('"#""Step""",Volume\n500,1.5\n1000,2.5\n').names == ("Volume",)


def test_error_bars_are_no_features(load_text):
    data = load_text('@ s0 legend "d"\n@TYPE xydy\n0 1.5 0.1\n2 2.5 0.2\n')
    assert (data.names, "'d_error' as an error bar" in data.notes[0]) == (("d",), True)
    assert load_text("d,d_err,fit_err\n1.5,0.1,2\n2.5,0.2,1\n").names == ("d", "fit_err")


def written(kind, name, values):
    frame = pd.DataFrame({name: values, "d": X})
    if kind == "DataFrame":
        return frame
    if kind == "npz":
        np.savez("a.npz", **frame)
    elif kind == "npy":
        np.save("a.npy", frame.to_records(index=False))
    elif kind == "csv":
        frame.to_csv("a.csv", index=False)
    else:
        header = {"xvg": f'@ s0 legend "{name}"', "plumed": f"#! FIELDS time {name} d"}[kind]
        np.savetxt(f"a.{kind}", np.c_[2 * COUNT, values, X], header=header, comments="")
    return f"a.{kind}"


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
@pytest.mark.parametrize("kind", ["DataFrame", "npz", "npy", "csv", "xvg", "plumed"])
def test_one_rule_finds_angles_in_every_format(kind):
    for name, values, period in [
        ("chi1", CHI, 360),
        ("phi_ALA2", np.radians(CHI), 2 * np.pi),
        ("ψ", -60 + X, 360),
        ("theta", (CHI + 180) % 360, 360),
        ("gamma", 90 + X, None),
        ("phi", X, None),
        ("phi_cos", 3 * np.cos(CHI), None),
        ("chirality", 50 * X, None),
    ]:
        data = nbkin.load(written(kind, name, values))
        assert (data.periods, data.notes) == ((period, None), ()), name


def test_an_angle_in_a_table_gives_the_timescale_of_a_declared_one():
    found = nbkin.vac(written("csv", "chi1", CHI), columns="chi1", lag=1)
    declared = nbkin.vac(CHI, periodic="degrees", lag=1)
    assert_allclose(found.timescales(1).value, declared.timescales(1).value)


def test_real_torsions_in_an_npz_are_periodic(shared_data):
    assert set(nbkin.load(shared_data / "pentapeptide" / "torsions.npz").periods) == {2 * np.pi}


def test_other_columns_that_wrap_earn_a_note():
    assert "periodic={'x': 'degrees'}" in nbkin.load(CHI).notes[0]
    assert "periodic={'y': 'radians'}" in nbkin.load(np.c_[X, np.radians(CHI)]).notes[0]
    assert nbkin.load(CHI, periodic={"x": None}).notes == ()
    assert nbkin.load(RNG.uniform(0, 360, 600)).notes == ()


def test_a_period_that_the_values_contradict_is_an_error():
    with pytest.raises(InputError, match=r"reach 1\d\d.*'degrees'"):
        nbkin.load(CHI, periodic="radians")
    with pytest.raises(InputError, match=r"wrap around at 2π.*'radians'"):
        nbkin.load(pd.DataFrame({"a (deg)": np.radians(CHI)}))
    unwrapped = np.cumsum(0.5 + RNG.normal(size=600))
    assert nbkin.load(unwrapped, periodic="radians").periods == (2 * np.pi,)


def test_real_signs_of_a_bias(case_files):
    hills = nbkin.load(case_files / "HILLS")
    assert (hills.names, hills.periods) == (("phi",), (2 * np.pi,))
    for data in (hills, nbkin.load(case_files / "pullx.xvg")):
        assert "looks biased" in data.notes[0]


@pytest.mark.parametrize("name", ["metad.rbias", "opes.rct", "res.force2", "steer.d_cntr", "bias"])
def test_a_bias_is_noted_in_any_table(name):
    assert "looks biased" in nbkin.load(pd.DataFrame({"d": X, name: X}), columns="d").notes[0]
    assert nbkin.load(pd.DataFrame({"d": X, name: 0.0})).notes == ()


def test_a_position_that_is_also_a_name(case_files, shell):
    path = case_files / "pullx.xvg"
    by_position, by_name = nbkin.load(path, columns=1), nbkin.load(path, columns="1")
    assert (by_position.names, by_name.names) == (("2",), ("1",))
    assert "taken as a position" in by_position.notes[1]
    assert "taken as a position" in nbkin.load(nbkin.load(path), columns=[1]).notes[1]
    assert len(by_name.notes) == 1
    shell.user_ns["pulled"] = pd.DataFrame({"1": X, "2": CHI / 7})
    for flag, noted in (("1", True), ('"1"', False)):
        model = shell.run_line_magic("vac", f"pulled --lag 1 --columns {flag}")
        assert any("taken as a position" in note for note in model.notes) == noted


def test_the_names_of_a_structured_array_survive(case_files):
    assert nbkin.load(case_files / "greek_names.npy").names == ("φ", "ψ")
    names = tuple(f"distance_{i}" for i in range(600))
    np.save("wide.npy", np.ones(3, [(name, "f4") for name in names]))
    assert nbkin.load("wide.npy").names == names


def test_prolif_replicas_without_an_index_keep_their_residues():
    replicas = {"a.csv": {"LEU5": True, "TYR38": False}, "b.csv": {"TYR38": False, "PHE70": True}}
    for path, formed in replicas.items():
        columns = pd.MultiIndex.from_tuples([("LIG1", name, "Hydrophobic") for name in formed])
        pd.DataFrame([list(formed.values())] * 10, columns=columns).to_csv(path, index=False)
    data = nbkin.load(list(replicas))
    assert [name.split()[1] for name in data.names] == ["LEU5", "TYR38", "PHE70"]
    assert np.mean(data, axis=(0, 1)).tolist() == [0.5, 0, 0.5]


@pytest.mark.parametrize("index", [True, False])
def test_any_header_in_levels_is_joined(load_text, index):
    columns = pd.MultiIndex.from_product([["A", "B"], ["rmsd", "rg"]])
    data = load_text(pd.DataFrame(X[:20].reshape(5, 4), columns=columns).to_csv(index=index))
    assert data.names == ("A rmsd", "A rg", "B rmsd", "B rg")


def test_a_formula_is_guarded_in_the_header_of_every_export():
    data = pd.DataFrame({"=1+1": X, "y": CHI})
    for result in (nbkin.free_energy(data), nbkin.histogram(data), nbkin.load(data)):
        result.to_csv("out.csv")
        with open("out.csv") as file:
            assert "'=1+1" in next(csv.reader(file))


@pytest.mark.parametrize("name", ["v_time", "md_step", "iteration"])
def test_a_column_that_is_named_like_a_clock_and_runs_like_one_is_left_out(name):
    data = nbkin.load(pd.DataFrame({name: 10 * COUNT, "d": X}))
    assert (data.names, f"Left out {name!r} as a clock" in data.notes[0]) == (("d",), True)
    assert nbkin.load(pd.DataFrame({name: X, "d": X})).names == (name, "d")


def test_a_lone_rising_series_and_a_counter_that_starts_again_are_named():
    for columns in ({"time": COUNT, "w": np.cumsum(X**2)}, {"w": COUNT % 200, "d": X}):
        assert "'w' only rise" in nbkin.load(pd.DataFrame(columns)).notes[0]


def test_a_dihedral_is_periodic_only_if_it_wraps_since_it_may_be_an_energy():
    frame = pd.DataFrame({"DIHED": 150 + X, "dihedral": CHI, "A:ALA2:phi": CHI})
    assert nbkin.load(frame).periods == (None, 360, 360)


def test_a_single_wrap_in_a_long_run_is_found():
    theta = np.full(50_000, 90.0)
    theta[400:403] = 179, -179, 179
    assert nbkin.load(pd.DataFrame({"theta": theta})).periods == (360,)


def test_degrees_that_never_wrap_do_not_pass_for_radians():
    with pytest.raises(InputError, match="'degrees'"):
        nbkin.load(-60 + 8 * STATE, periodic="radians")
    assert "If they are degrees" in nbkin.load(-60 + X, periodic="radians").notes[0]
    # A drift that was never wrapped may cover several turns from frame to frame.
    assert nbkin.load(np.cumsum(np.r_[0, 3 * X]), periodic=1).periods == (1,)


@pytest.mark.parametrize("name", ["COM Pull En.", "Bias (kJ/mol)", "opes.zed", "Position Rest."])
def test_other_signs_of_a_bias(name):
    assert "looks biased" in nbkin.load(pd.DataFrame({"d": X, name: X})).notes[0]
    assert nbkin.load(pd.DataFrame({"unbiased": X, "forest.": X})).notes == ()


@pytest.mark.parametrize("position", [0, 1, 2])
@pytest.mark.parametrize(
    "index", [("Frame", "", "", None), ("ligand", "protein", "interaction", "Frame")]
)
def test_prolif_with_its_frame_numbers_in_any_column(load_text, position, index):
    columns = [["L1", "LEU5", "HBDonor", "", 1, 0], ["L2", "LEU5", "HBDonor", "", 0, 0]]
    columns.insert(position, [*index, 0, 1])
    rows = (row for row in zip(*columns, strict=True) if None not in row)
    data = load_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert data.names == ("L1 LEU5 HBDonor", "L2 LEU5 HBDonor")
    assert data[0].tolist() == [[1, 0], [0, 0]]


def test_the_case_of_an_interaction_in_getcontacts_does_not_matter(load_text):
    text = "# total_frames:1\n0\t{}\tA:GLU:8:CA\tA:ARG:76:CA\n"
    assert load_text(text.format("vdw"), text.format("VDW")).names == ("A:GLU:8 A:ARG:76 vdw",)
