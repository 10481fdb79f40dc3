"""`reweight` on the files that programs write, and on other people's published runs."""

import numpy as np
import pandas as pd
import pytest

import nbkin

CENTERS = np.arange(4.0)
RUNS = CENTERS[:, None] + np.random.default_rng(0).standard_normal((4, 200)) / 2
KT = 0.0083144626 * 300


def expected():
    return nbkin.reweight(list(RUNS), centers=CENTERS, springs=4, kT=1).free_energies.value


def write_wham(folder, line="w{0}.dat {0} {1}", continuing=False):
    for i, run in enumerate(RUNS):
        times = np.arange(200) + 200 * i * continuing
        np.savetxt(folder / f"w{i}.dat", np.column_stack([times, run]))
    rows = ["# file centre spring", "", *(line.format(i, 4 * KT) for i in range(4))]
    (folder / "metadata").write_text("\n".join(rows))
    return folder / "metadata"


@pytest.mark.parametrize("continuing", [False, True])
def test_wham_metadata_names_the_windows_even_if_their_times_run_on(tmp_path, continuing):
    path = write_wham(tmp_path, continuing=continuing)
    result = nbkin.reweight(path, temperature="300K", energy_unit="kJ/mol")
    np.testing.assert_allclose(result.free_energies.value, expected(), atol=1e-6)
    assert "spring / 2" in repr(result)
    molar, plain = (result.free_energy(bins=4, unit=unit).energy for unit in ("kJ/mol", "kT"))
    np.testing.assert_allclose(molar.value, KT * plain.value)


def test_a_fifth_field_of_wham_metadata_is_a_temperature_only_if_the_windows_are_1d(tmp_path):
    path = write_wham(tmp_path, "w{0}.dat {0} {1} 1 300")
    with pytest.raises(nbkin.InputError, match="may be a temperature"):
        nbkin.reweight(path, energy_unit="kJ/mol")
    result = nbkin.reweight(path, energy_unit="kJ/mol", along="x")
    np.testing.assert_allclose(result.free_energies.value, expected(), atol=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [("lost{0}.dat {0} {1}", "line 3: there is no file"), ("w{0}.dat {0}", "line 3: expected")],
)
def test_bad_wham_metadata_is_refused_by_its_line(tmp_path, line, message):
    with pytest.raises(nbkin.InputError, match=message):
        nbkin.reweight(write_wham(tmp_path, line), kT=KT)


@pytest.mark.parametrize(
    "keywords",
    [
        {"springs": f"{4 * KT / 4.184} kcal/mol/Å^2", "temperature": 300},
        {"springs": 4 * KT, "energy_unit": "kJ/(mol nm**2)", "temperature": "300 K"},
        {"springs": [f"{4 * KT} kJ/mol"] * 4, "kT": f"{KT / 4.184} kcal/mol"},
        {"springs": "4 kT"},
    ],
)
def test_springs_and_temperatures_take_units(keywords):
    result = nbkin.reweight(list(RUNS), centers=CENTERS, **keywords)
    np.testing.assert_allclose(result.free_energies.value, expected(), atol=1e-6)


def write_colvar(path, **columns):
    table = np.column_stack([np.arange(200) * 0.5, *columns.values()])
    np.savetxt(path, table, header="! FIELDS time " + " ".join(columns), comments="#")
    return path


def test_metadynamics_uses_rbias_without_its_transient_and_says_what_it_assumed(tmp_path):
    x, growth = RUNS[0], np.linspace(0, 3, 200)
    path = write_colvar(tmp_path / "COLVAR", x=x, **{"m.bias": x + growth, "m.rbias": x})
    result = nbkin.reweight(path, temperature="300K", columns="x")
    weights = np.where(np.arange(200) >= 40, np.exp(x / KT), 0)
    np.testing.assert_allclose(result.weights[0], weights / weights.sum(), rtol=1e-6)
    assert "taken to be in kJ/mol" in result.notes[0]
    assert "Use bias='m.rbias'" in nbkin.reweight(path, bias="m.bias", kT=KT).notes[0]


def test_several_biases_are_added_only_on_request(tmp_path):
    x = RUNS[0]
    path = write_colvar(tmp_path / "COLVAR", x=x, **{"push.bias": x, "wall.bias": x**2})
    with pytest.raises(nbkin.InputError, match=r"Several columns may be the bias: push\.bias"):
        nbkin.reweight(path, kT=1)
    weights = nbkin.reweight(path, bias="push.bias,wall.bias", kT=1).weights[0]
    np.testing.assert_allclose(weights, np.exp(x + x**2) / np.exp(x + x**2).sum())


def write_dhdl(folder, own, listed=range(4), kelvin=300, first="Total Energy (kJ/mol)"):
    vectors = [f"({k / 4:.4f}, 1.0000)" for k in listed]
    legends = [first, *(rf"\xD\f{{}}H \xl\f{{}} to {vector}" for vector in vectors), "pV (kJ/mol)"]
    header = [
        '@    xaxis  label "Time (ps)"',
        rf'@ subtitle "T = {kelvin} (K) \xl\f{{}} state {own}: (coul-lambda, vdw-lambda) = (0, 1)"',
        *(f'@ s{i} legend "{legend}"' for i, legend in enumerate(legends)),
    ]
    energies = 2 * KT * (RUNS[own] - CENTERS[:, None]) ** 2
    columns = [np.arange(200) * 0.2, RUNS[1], *(energies - energies[own])[listed], RUNS[2]]
    path = folder / f"dhdl{own}.xvg"
    np.savetxt(path, np.column_stack(columns), header="\n".join(header), comments="")
    return path


def test_dhdl_files_give_their_states_and_temperature_in_any_order(tmp_path):
    result = nbkin.reweight([write_dhdl(tmp_path, own) for own in (2, 0, 3, 1)])
    np.testing.assert_allclose(result.free_energies.value, expected(), atol=1e-6)
    assert result.to_frame()["at"][1] == "λ = (0.25, 1)"


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"listed": [0, 1, 2]}, "calc-lambda-neighbors"),
        ({"kelvin": 310}, "at 310 K"),
        ({"first": "Thermodynamic state"}, "expanded ensemble"),
    ],
)
def test_dhdl_files_that_do_not_go_together_are_refused(tmp_path, second, message):
    with pytest.raises(nbkin.InputError, match=message):
        nbkin.reweight([write_dhdl(tmp_path, 0), write_dhdl(tmp_path, 1, **second)])


def test_lysozyme_matches_the_example_of_pymbar(shared_data):
    folder = shared_data / "biased" / "lysozyme_umbrella" / "data"
    centers, springs = np.loadtxt(folder / "centers.dat").T
    result = nbkin.reweight(
        folder / "prod*_dihed.xvg",
        centers=centers,
        springs=springs,
        energy_unit="kJ/mol/rad^2",
        kT=1.381e-23 * 6.022e23 / 1000 * 300,
    )
    found = result.free_energies.value[[1, 12, 25]]
    np.testing.assert_allclose(found, [5.71993, 15.09427, 8.83549], atol=1e-5, rtol=0)


def test_benzene_matches_the_manual_of_alchemlyb(shared_data):
    result = nbkin.reweight(shared_data / "biased/benzene_alchemical/Coulomb/*/dhdl.xvg.bz2")
    reference = [0, 1.619069, 2.557990, 2.986302, 3.041156]
    np.testing.assert_allclose(result.free_energies.value, reference, atol=1e-5, rtol=0)
    assert result.notes == ()


def test_opes_holds_its_reference_and_notes_its_few_crossings(shared_data):
    result = nbkin.reweight(shared_data / "biased/muller_opes/COLVAR", bias="opes.bias", kT=1)
    difference = result.free_energy_difference("`p.y` > 0.8", "`p.y` < 0.25")
    assert difference.value == pytest.approx(2.33, abs=0.01)
    assert difference.covers(1.843)
    assert "crossings" in result.notes[0]


def test_tempering_matches_pymbar_on_the_same_frames(shared_data):
    folder = shared_data / "biased" / "alanine_tempering" / "data"
    energies = np.loadtxt(folder / "energies" / "potential-energies", max_rows=1000)
    runs = [
        pd.DataFrame({"psi": np.loadtxt(folder / f"backbone-torsions/{k}.psi", max_rows=1000)})
        for k in range(40)
    ]
    result = nbkin.reweight(
        runs,
        energy=list(energies.T),
        energy_unit="kcal/mol",
        temperature=np.loadtxt(folder / "temperatures"),
        at="310K",
    )
    # From pymbar 4.0.3, with R = 8.314462618 J/mol/K.
    found = result.free_energies.value[[1, 20, 39]]
    np.testing.assert_allclose(found, [157.923818, 2461.508371, 3814.859774], atol=1e-5, rtol=0)
    assert result.population("-120 < psi < 20").value == pytest.approx(0.07828435, abs=1e-7)


def test_a_kt_must_agree_with_the_temperature_in_the_files(tmp_path):
    paths = [write_dhdl(tmp_path, own) for own in range(4)]
    with pytest.raises(nbkin.InputError, match=r"300 K.* kT = 2\.494, and not 2\.9"):
        nbkin.reweight(paths, kT=2.9)
    rounded = nbkin.reweight(paths, kT="0.6 kcal/mol")
    np.testing.assert_allclose(rounded.free_energies.value, expected(), atol=0.01)


def write_windows(folder, name="restraint.bias", factor=1):
    return [
        write_colvar(folder / f"COLVAR{i}", x=x, **{name: factor * 2 * (x - CENTERS[i]) ** 2})
        for i, x in enumerate(RUNS)
    ]


def test_windows_are_not_taken_for_walkers_and_a_wall_is_not_undone_unasked(tmp_path):
    with pytest.raises(nbkin.InputError, match="give centers and springs"):
        nbkin.reweight(write_windows(tmp_path), kT=1)
    with pytest.raises(nbkin.InputError, match="seems to be a wall"):
        nbkin.reweight(write_windows(tmp_path, "uwall.bias")[0], kT=1)
    assert len(nbkin.reweight(write_windows(tmp_path, "opes.bias"), kT=1).weights) == 4


def test_a_printed_bias_checks_the_centres_and_springs(tmp_path):
    def notes(paths, **changes):
        given = {"centers": CENTERS, "springs": 4, "kT": 1} | changes
        return " ".join(note for note in nbkin.reweight(paths, **given).notes if "printed" in note)

    paths = write_windows(tmp_path)
    assert notes(paths) == ""
    assert "1.25 times" in notes(paths, springs=3.2, columns="x")
    assert "Check the centres" in notes(paths, centers=CENTERS + 1)
    assert notes(write_windows(tmp_path, factor=4.184), energy_unit="kcal/mol") == ""
    assert notes(write_windows(tmp_path, "uwall.bias", 3)) == ""


def test_the_plain_bias_of_metadynamics_is_noted_where_there_is_no_rbias(tmp_path):
    path = write_colvar(tmp_path / "COLVAR", x=RUNS[0], **{"metad.bias": np.linspace(0, 1, 200)})
    assert "CALC_RCT" in nbkin.reweight(path, kT=1).notes[0]


def test_several_temperatures_in_wham_metadata_are_not_taken_for_springs(tmp_path):
    with pytest.raises(nbkin.InputError, match="may be a temperature"):
        nbkin.reweight(write_wham(tmp_path, "w{0}.dat {0} {1} 1 3{0}0"), kT=KT)
