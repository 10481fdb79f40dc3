import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbkin
from nbkin import InputError
from nbkin.core import _limits
from nbkin.io.text import _text_file

CLEAN = "Time (ps),d (Å),bound\n0,1.5,1\n2.5,-0.25,0\n5,1200.125,1\n"
VALUES = [[1.5, 1], [-0.25, 0], [1200.125, 1]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", "   ")


@pytest.fixture(params=["as a short file", "as a long file"])
def read(request, tmp_path, monkeypatch):
    if request.param == "as a long file":
        monkeypatch.setattr(_text_file, "_LONG_BYTES", 0)
    monkeypatch.chdir(tmp_path)

    def write_and_load(content, **keywords):
        Path("f").write_bytes(content.encode() if isinstance(content, str) else content)
        return nbkin.load("f", **keywords)

    return write_and_load


def test_fortran_exponents_are_numbers_but_labels_like_them_stay(read):
    np.testing.assert_array_equal(read("1.5D+02 -2.5d-01\n1.0D+00 2.0D+00\n")[0][0], [150, -0.25])
    assert read("state\nD+1\nD-1\nD+1\n")[0][:, 0].tolist() == ["D+1", "D-1", "D+1"]


AS_PEOPLE_SAVE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("Å", "A\u030a"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": EUROPEAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces": SPACED,
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "commented header": "# made by hand\n# " + SPACED,
    "title over commented header": "My first run\n# " + SPACED,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n"),
    "rows of separators": CLEAN.replace("\n", "\n,,\n"),
    "title": "Run 3, at 300 K\n\n" + CLEAN,
    "title with numbers": "2024, run 3, 300.5\n" + CLEAN,
    "padded title": "Run 3,,\n,,\n" + CLEAN,
    "row of units": CLEAN.replace("Time (ps),d (Å),bound", "Time,d,bound\nps,Å,-"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": CLEAN.replace("1\n", "1,\n").replace("0\n", "0,\n"),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "booleans": CLEAN.replace(",1\n", ",TRUE\n", 1).replace(",0\n", ",False\n"),
    "Fortran": CLEAN.replace("1.5", "0.15D+01").replace("-0.25", "-2.5d-1"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "remarks": CLEAN.replace(",0\n", ",0  # odd\n# checked\n"),
    "zeros after a crash": CLEAN + "\0" * 9,
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("variant", AS_PEOPLE_SAVE)
def test_files_as_people_save_them(read, variant):
    data = read(AS_PEOPLE_SAVE[variant])
    assert (data.names, data.dt, data.unit) == (("d (Å)", "bound"), 2.5, "ps")
    assert data[0].tolist() == VALUES
    assert len(data.notes) == (variant == "code page")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3\n5,6\n", "f, line 4: 1 value for 2 columns"),
        ("1 2\n3 4 5\n6 7\n", "f, line 2: 3 values for 2 columns"),
        ("1 2\n3 4\n5\n", "f, line 3: 1 value for 2 columns"),
        ("1.5\n3 4\n5 7\n6 1\n", "f, line 1: 1 value for 2 columns"),
        ("a,b\n1,2\n# x\n3,\n", r"f, line 4 \(frame 1\): column 'b' is empty"),
        ('a\n1.5\n""\n2.5\n', r"f, line 3 \(frame 1\): column 'a' is empty"),
        ("a,b\n1,2\n3,oops\n4,5\n", "line 3 .*column 'b' holds 'oops'"),
        ("1.5,oops\n1,2\n4,5\n", "line 1 .*holds 'oops'"),
        ("a,b\n(1.5),(2)\n1.5,2\n4,5\n", r"line 2 .*holds '\(1\.5\)'"),
        ("a,b\n1,2\n#N/A,3\n", "line 3 .*holds '#N/A'"),
        ("a\nn/a\n1.5\n2.5\n", "line 2 .*holds 'n/a'"),
        ("a b\n1 2\n3 nan\n", "line 3 .*column 'b' holds 'nan'"),
        ("a b\n1 2\n3 -inf\n", "line 3 .*column 'b' holds '-inf'"),
        ("a b\n1 2\n3 *****\n", r"line 3 .*holds '\*+'"),
        ("a;b\n1,5;2\n2,5;1.234\n", "line 3 .*'1.234', but the decimal mark here is ','"),
        ("a\tb\n1,234\t2\n5,678\t3\n", "line 1: '1,234' may have a decimal comma or a thousands"),
        ("3,25\n1,5\n7,75\n", "line 1: '3,25' may be two whole numbers or one"),
        ("a,b,c\n1,2\n3,4\n", "line 1: 3 names for rows of 2 values"),
        ("time,a\n0,1\nx,2\n2,3\n", "line 3 .*column 'time' holds 'x'.*Repair that line.$"),
        ("time\n0\n1\n", "no column other than time"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        ("1 2 3 4 5\n", "transpose"),
        (b"1\n2\n\0\1\2\3", "line 3: binary data"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
    ],
)
def test_what_is_broken_or_ambiguous_is_refused_with_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_ways_out_work(read):
    assert read("a,b\n3,25\n1,5\n")[0].tolist() == [[3, 25], [1, 5]]
    assert read("a\n3,25\n1,5\n")[0].tolist() == [[3.25], [1.5]]
    assert read("a,b,c\n1,nan,x\n2,3,y\n", columns="a")[0].tolist() == [[1], [2]]


def test_a_fault_deep_in_a_long_file_is_found_on_its_line(read):
    lines = ["0.5,1"] * 400_000
    lines[390_000] = "0.5,1.0D+01"
    assert read("\n".join(lines))[0][389_999:390_001, 1].tolist() == [1, 10]
    lines[399_000] = "0.5,1.2.3"
    with pytest.raises(InputError, match=r"line 399001 .*'1\.2\.3'"):
        read("\n".join(lines))


@pytest.mark.parametrize("last", ["0.5", "0.500 1.2", "0.500 -", "0.500 1.250e"])
def test_a_half_written_last_line_is_left_out_and_reported(read, last):
    data = read("a b\n" + "0.500 1.250\n" * 9 + last)
    assert data[0].tolist() == [[0.5, 1.25]] * 9
    assert data.notes == ("f, line 11: the last line is half written, and was left out.",)


def test_a_last_number_that_may_be_cut_is_kept_and_reported(read):
    data = read("a b\n" + "1 0.125\n2 0.3125\n" * 5 + "3 0.5")
    assert data[0][-1].tolist() == [3, 0.5]
    assert "0.5 may be cut short" in data.notes[0]


def test_an_unnamed_first_column_is_time_only_if_it_alone_rises_evenly(read):
    data = read("0.0 3.5\n0.2 1.5\n0.4 2.5\n0.6 0.5\n")
    assert (data.names, data.dt, data[0][:, 0].tolist()) == (("x",), 0.2, [3.5, 1.5, 2.5, 0.5])
    assert "read as time" in data.notes[0]
    assert read("a b\n0.0 3.5\n0.2 1.5\n0.4 2.5\n0.6 0.5\n").names == ("a", "b")
    assert read("0 1\n2 3\n4 5\n6 7\n").names == ("x", "y")


@pytest.mark.parametrize("index", [True, False])
def test_tables_that_pandas_wrote_without_names(read, index):
    values = np.random.default_rng(0).normal(size=(9, 3))
    np.testing.assert_allclose(read(pd.DataFrame(values).to_csv(index=index))[0], values, 1e-14)


def test_labels(read):
    assert read("7\n1000000000\n-1\n")[0][:, 0].tolist() == [7, 10**9, -1]
    assert read("open\nshut\nopen\n")[0][:, 0].tolist() == ["open", "shut", "open"]
    assert read("state\nS1\nS2\nS1\n")[0][:, 0].tolist() == ["S1", "S2", "S1"]
    assert read("frame,state\n0,half open\n1,shut\n")[0][:, 0].tolist() == ["half open", "shut"]
    assert "blank line" in read("0\n1\n\n1\n0\n").notes[0]


def test_files_joined_by_cat_are_separate_trajectories(read):
    assert read("a,b\n1,2\n3,4\na,b\n5,6\n").lengths.tolist() == [2, 1]
    assert read(CLEAN * 3).lengths.tolist() == [3, 3, 3]


def test_openmm_state_data(read):
    data = read(
        '#"Step","Time (ps)","Temperature (K)"\n500,1.0000001,301.5\n1000,2.0000002,299.5\n'
    )
    assert (data.names, data.unit, data.dt) == (("Temperature (K)",), "ps", pytest.approx(1))


def test_text_that_would_not_fit_in_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr(_limits, "available_memory", lambda: 10**7)
    with pytest.raises(InputError, match=r"Reading the text of f needs .* \.npy"):
        read(gzip.compress(b"0\n" * 10**7, 1))
