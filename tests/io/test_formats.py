"""Each program's format: real samples against a plain reading, and small files for the rest."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nbkin
from nbkin import InputError


@pytest.fixture
def samples(shared_data):
    return shared_data / "formats"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_load(*contents, **keywords):
        for number, content in enumerate(contents):
            Path(f"f{number}").write_text(content)
        return nbkin.load("f*", **keywords)

    return write_and_load


def plain_rows(path):
    lines = (line.translate({ord(c): " " for c in "(,)"}) for line in path.read_text().splitlines())
    return [line.split() for line in lines if line.strip() and line[0] not in "#@"]


SAMPLES = {
    "rmsd.xvg": (("RMSD",), 10, "ps"),
    "gyrate.xvg": (("Rg", "RgX", "RgY", "RgZ"), 10, "ps"),
    "COLVAR_muller_brown_highT": (("p.x", "p.y", "p.z", "ene"), 1, "ps"),
    "COLVAR_restart_same_columns": (("sum_abs", "MetaD.bias", "MetaD.acc", "MetaD.pace"), 1, "ps"),
    "scalar.colvars.traj": (("r", "phi"), 1, "steps"),
    "vector.colvars.traj": (("one_x", "one_y", "one_z", "fa_one_x"), 1, "steps"),
    "Cluster_cnumvtime.dat": (("C1",), 1, "frames"),
    "Hbond_solutehb.dat": (("LYS_17@O-VAL_14@N-H", "PHE_3@O-GLU_13@N-H"), 1, "frames"),
    "Multidihedral_all.dat": (("psi:1", "chip:1", "phi:2", "psi:2"), 1, "frames"),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("as_windows_saves", [False, True])
def test_real_tables_under_any_name(samples, tmp_path, name, as_windows_saves):
    text = (samples / name).read_text()
    saved = text.replace("\n", "\r\n").encode("utf-16") if as_windows_saves else text.encode()
    (tmp_path / "nameless").write_bytes(saved)
    data = nbkin.load(tmp_path / "nameless")
    assert (data.names[:4], data.dt, data.unit, len(data)) == (*SAMPLES[name], 1)
    assert_allclose(data[0], np.array(plain_rows(samples / name), float)[:, 1:], rtol=1e-14)
    assert ("biased" in "".join(data.notes)) == name.startswith(("COLVAR", "vector"))


def test_real_periods(samples):
    assert set(nbkin.load(samples / "Multidihedral_all.dat").periods) == {360}
    assert nbkin.load(samples / "scalar.colvars.traj").periods == (None, 360)
    assert set(nbkin.load(samples / "gyrate.xvg").periods) == {None}


def test_real_ramachandran_plot_of_five_chains(samples):
    data = nbkin.load(samples / "rama.xvg")
    rows = plain_rows(samples / "rama.xvg")
    assert data.names[:3] == ("phi_VAL18", "psi_VAL18", "phi_PHE19")
    assert (set(data.periods), data.unit) == ({360}, "frames")
    assert_allclose(data[0], np.array([row[:2] for row in rows], float).reshape(81, 256), 1e-14)


def test_real_plumed_restart_that_resets_time_and_changes_columns(samples):
    data = nbkin.load(samples / "COLVAR_restart_columns_change")
    assert (data.names, data.dt, len(data)) == (("mu1", "vol", "md.bias"), 0.05, 2)
    assert data[1][:, 2].tolist() == [4.222, 4.688, 5.685, 6.44, 7.551]
    assert "Left out md.work" in "".join(data.notes)
    with pytest.raises(InputError, match=r"line 2: there is no column 'md\.work'"):
        nbkin.load(samples / "COLVAR_restart_columns_change", columns="md.work")


def test_real_colvars_restarts(samples):
    data = nbkin.load(samples / "scalar*.traj")
    first, second = (plain_rows(samples / f"scalar{s}.colvars.traj") for s in ("", ".restart"))
    assert_allclose(data[0], np.array(first + second[1:], float)[:, 1:], rtol=1e-14)
    data = nbkin.load(path := samples / "repeated_headers_a.colvars.traj")
    last_of_each_step = {row[0]: row[1:4] for row in plain_rows(path)}
    assert (data.names, data.dt, len(data)) == (("d", "ft_d", "fa_d"), 2, 1)
    assert_allclose(data[0], np.array(list(last_of_each_step.values()), float), rtol=1e-14)


def test_real_prolif_export(samples):
    data = nbkin.load(samples / "Interactions_lig1_allreps_Mn.csv")
    assert (data.names[1], data[0].shape) == ("LG11 MN400 VdWContact", (84_003, 4))
    assert_allclose(data[0].mean(axis=0), [0.695928, 0.005476, 0.012678, 0.061188], atol=5e-7)


def test_real_getcontacts_list(samples):
    data = nbkin.load(path := samples / "test_5xnd_expected.tsv")
    listed = {
        (int(frame), kind, frozenset(atom.rsplit(":", 1)[0] for atom in atoms[:2]))
        for frame, kind, *atoms in plain_rows(path)
    }
    words = [name.split() for name in data.names]
    found = {(f, words[c][2], frozenset(words[c][:2])) for f, c in np.argwhere(data[0]).tolist()}
    assert (found, data.lengths.tolist(), data.notes) == (listed, [20], ())


def test_real_numpy_and_label_files(shared_data):
    with np.load(path := shared_data / "pentapeptide" / "torsions.npz") as stored:
        data = nbkin.load(path)
        assert data.names == tuple(stored["names"])
        assert_array_equal(data, stored["angles"])
    with np.load(path := shared_data / "double_well" / "double_well_discrete.npz") as stored:
        assert_array_equal(nbkin.load(path)[0][:, 0], stored["dtraj"])
    path = shared_data / "counts" / "dtraj.dat"
    assert_array_equal(nbkin.load(path)[0][:, 0], np.loadtxt(path))


PLUMED = "#! FIELDS time phi d w.bias\n#! SET min_phi -pi\n#! SET max_phi pi\n"


def test_plumed_periods_and_a_wall_that_never_acts(read):
    data = read(PLUMED + "0.0 3.1 0.5 0.0\n0.2 -3.1 0.6 0.0\n")
    assert (data.periods, data.dt, data.notes) == ((2 * np.pi, None, None), 0.2, ())
    assert read(PLUMED.replace("-pi", "0").replace(" pi", " 2*pi") + "0 1 1 0\n").periods[0] == (
        2 * np.pi
    )


def test_a_bias_is_noted_even_if_its_column_is_not_chosen(read):
    assert "biased" in read(PLUMED + "0 1 1 0\n1 1 1 0.5\n", columns="phi").notes[0]


@pytest.mark.parametrize("cut", ["0.4 2", "0.4 2.9 0.7 0."])
def test_plumed_killed_in_mid_line_and_restarted(read, cut):
    before, after = "0.0 3.1 0.5 0.00\n0.2 3.0 0.6 0.00\n", "0.2 3.0 0.6 0.00\n0.4 2.8 0.7 0.00\n"
    data = read(PLUMED + before + cut + PLUMED + after)
    assert data[0][:, 0].tolist() == [3.1, 3.0, 2.8]
    assert "line 6: the last line is half written" in data.notes[0]


def test_xvg_escapes_degrees_and_sets(read):
    head = '@ xaxis label "Time (\\xm\\f{}s)"\n@ yaxis label "Angle (degrees)"\n'
    legends = '@ s0 legend "\\xf\\f{}\\s1\\N"\n@ s1 legend "\\xy\\f{}"\n'
    data = read(head + legends + "0 10\n2 20\n&\n0 30\n2 40\n&\n")
    assert (data.names, data.periods, data.unit) == (("phi1", "psi"), (360, 360), "us")
    assert data[0].tolist() == [[10, 30], [20, 40]]
    with pytest.raises(InputError, match="2 data sets"):
        read(head + "0 10\n2 20\n&\n0 30\n3 40\n")


def test_an_xvg_that_is_no_time_series_is_refused(read):
    with pytest.raises(InputError, match="its x axis is 'Residue'"):
        read('@ xaxis label "Residue"\n1 0.2\n2 0.3\n')


def test_a_ramachandran_plot_cut_in_mid_frame(read):
    rows = "".join(
        f"{i} {-i} {name}\n" for i, name in enumerate(["ALA-2", "GLY-3"] * 2 + ["ALA-2"])
    )
    data = read('@ xaxis label "Phi"\n@ yaxis label "Psi"\n' + rows)
    assert data[0].tolist() == [[0, 0, 1, -1], [2, -2, 3, -3]]
    assert "line 7: the last frame is half written" in data.notes[1]


def test_prolif_replicas_are_joined_by_name(read):
    data = read(
        "ligand,L,L\nprotein,A1,B2\ninteraction,HB,HB\nFrame,,\n0,True,False\n1,True,True\n",
        "ligand;L\nprotein;B2\ninteraction;HB\nFrame;\n0;TRUE\n1;FALSE\n",
    )
    assert data.names == ("L A1 HB", "L B2 HB")
    assert np.asarray(data).tolist() == [[[1, 0], [1, 1]], [[0, 1], [0, 0]]]


CONTACTS = (
    "# total_frames:4 beg:10 end:16 stride:2 interaction_types:wb,sb\n"
    "10\tsb\tA:ARG:76:NH2\tA:GLU:8:OE1\n"
    "14\tsb\tA:GLU:8:OE2\tA:ARG:76:NH1\n"
    "16\twb\tA:GLU:8:OE2\tB:SER:3:OG\tW:HOH:1:O\n"
)


def test_getcontacts_frames_without_rows_have_no_contacts(read):
    data = read(CONTACTS)
    assert data.names == ("A:GLU:8 A:ARG:76 sb", "A:GLU:8 B:SER:3 wb")
    assert data[0].tolist() == [[1, 0], [0, 0], [1, 0], [0, 1]]
    cut = read(CONTACTS + "16\tsb\tA:GL")
    assert (cut.lengths.tolist(), "half written" in cut.notes[0]) == ([3], True)
    assert "last 5 of the header's 9" in read(CONTACTS.replace("frames:4", "frames:9")).notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\tA:ARG:76:NH1", "", "line 3: expected a frame"),
        ("10\tsb", "inf\tsb", "line 2: expected a frame"),
        ("14\t", "#DIV/0!\t", "line 3: expected a frame"),
        ("14\t", "13\t", "frame 13 does not fit"),
        ("frames:4", "frames:99999999999999", "needs .*PB"),
    ],
)
def test_broken_getcontacts(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CONTACTS.replace(old, new))
