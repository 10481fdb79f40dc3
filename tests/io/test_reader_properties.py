"""Any file gives the right trajectories or an `InputError`."""

import contextlib
import io

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import nbkin
from nbkin import InputError

seeded = settings(derandomize=True, deadline=None, max_examples=200)

TABLES = arrays(
    float,
    st.tuples(st.integers(3, 15), st.integers(1, 4)),
    elements=st.integers(-(10**6), 10**6).map(lambda n: n / 16),
)
VALID = [
    b"#! FIELDS time a b.bias\n#! SET min_a -pi\n#! SET max_a pi\n0 1.5 0\n1 2.5 0\n2 0.5 1\n",
    b'@ xaxis label "Time (ps)"\n@ s0 legend "a\\sb\\N"\n0 1.5\n1 2.5\n&\n0 1\n1 2\n',
    b'@ xaxis label "Phi"\n@ yaxis label "Psi"\n1 2 A-1\n3 4 B-2\n5 6 A-1\n7 8 B-2\n',
    b"# step a phi\n0 ( 1.0 , 2.0 ) 60\n2 ( 1.5 , 2.5 ) 70\n# step a\n2 ( 1.5 , 2.5 )\n",
    b"#Frame phi:2 psi:2\n1 -60.5 40.5\n2 -70.5 50.5\n",
    b"ligand,L,L\nprotein,A,B\ninteraction,H,H\nFrame,,\n0,True,False\n1,False,False\n",
    b"# total_frames:2 beg:0 end:1 stride:1\n0\tsb\tA:R:1:N\tA:E:2:O\n1\thp\tA:R:1:C\tA:E:2:C\n",
    b'Title\nrun;time;"a b";state\n1;0;1,5;x\n1;0,5;2,5;y\n2;0;3,5;x\n',
    b"0 1.5\n1 2.5\n2 0.5\n3 1.5\n4 0.5\n",
    b"state\nopen\nshut\nopen\n",
]
PIECES = [
    *(bytes([c]) for c in b'\n\n\t ,;|"#@&%()-+.eD019:\r\0\xff\x0b\x0c\x1c'),
    *(b"nan", b"inf", b"1e999", b"1e300", b"9" * 25, b"True", b"time", b'""', b"\xe2\x80\x83"),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "file"

    def write_and_load(content):
        path.write_bytes(content)
        return nbkin.load(path)

    return write_and_load


def check_sound_or_refused(read, content):
    with contextlib.suppress(InputError):
        data = read(content)
        assert [run.shape for run in data] == [(n, len(data.names)) for n in data.lengths]
        assert data.lengths.min() > 0
        assert len(set(data.names)) == len(data.periods)
        assert 0 < data.dt < np.inf
        assert all(run.dtype.kind == "U" or np.isfinite(run).all() for run in data)


@st.composite
def damaged(draw, originals, pieces):
    content = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content = (
            content[:at] + draw(pieces) + content[at + draw(st.sampled_from([0, 1, 3, 999])) :]
        )
    return content


@seeded
@given(
    table=TABLES,
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    number=st.sampled_from(["{!r}", "{:.4f}", "{:+.12E}", "{:.12e}"]),
    padding=st.sampled_from(["", " "]),
    title=st.sampled_from(["", "Results of the second long run\n\n", "# a remark\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    fortran=st.booleans(),
)
def test_any_way_of_saving_gives_the_table(
    read, table, marks, number, padding, title, line_end, encoding, fortran
):
    separator, decimal = marks
    names = ["é", "b", "c", "d"][: table.shape[1]]
    lines = [["time", *names]]
    for frame, row in enumerate(table.tolist()):
        cells = (number.format(value).replace(".", decimal) for value in [frame / 4, *row])
        lines.append([cell.replace("E", "D") if fortran else cell for cell in cells])
    text = title + "".join((padding + separator + padding).join(line) + "\n" for line in lines)
    data = read(text.replace("\n", line_end).encode(encoding))
    assert (data.names, data.dt, len(data)) == (tuple(names), 0.25, 1)
    np.testing.assert_allclose(data[0], table, rtol=1e-14)


@seeded
@given(table=TABLES, size=st.integers(0, 600))
def test_a_file_cut_anywhere_gives_its_whole_lines(read, table, size):
    lines = (" ".join(f"{v:.4f}" for v in [2 * i, *row]) + "\n" for i, row in enumerate(table))
    header = "#! FIELDS time " + " ".join("abcd"[: table.shape[1]]) + "\n"
    body = "".join(lines)
    assume(body.index("\n") < size)
    data = read((header + body[:size]).encode())
    np.testing.assert_allclose(data[0], table[: body[: size + 1].count("\n")], rtol=1e-14)
    assert bool(data.notes) == ("\n" not in body[size - 1 : size + 1] and size < len(body))


@seeded
@given(table=TABLES, where=st.integers(0, 99), cell=st.sampled_from(["", "x", "1.2.3", "nan", "-"]))
def test_one_bad_cell_is_found_on_its_line(read, table, where, cell):
    cells = [[f"{value:.4f}" for value in [0.5, *row]] for row in table]
    row, column = divmod(where % (len(cells) * len(cells[0])), len(cells[0]))
    cells[row][column] = cell
    lines = [list("abcde")[: len(cells[0])], *cells]
    with pytest.raises(InputError, match=rf"line {row + 2}\b"):
        read("".join(",".join(line) + "\n" for line in lines).encode())


@settings(seeded, max_examples=600)
@given(content=damaged(VALID, st.sampled_from([b"", *PIECES])))
def test_damaged_text(read, content):
    check_sound_or_refused(read, content)


@seeded
@given(
    content=st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join)
)
def test_arbitrary_bytes(read, content):
    check_sound_or_refused(read, content)


@pytest.mark.parametrize("layout", ["%r", "%.18e", "%.25e", "%.14E", "%.6g", "%.6f", "%.30f"])
def test_numbers_are_rounded_as_python_does(read, layout):
    rng = np.random.default_rng(0)
    reach = 8 if layout.endswith("f") else 200
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-reach, reach, 20_000)
    words = [layout % value for value in values.tolist() if not 1e14 < abs(value) < 1e16]
    data = read("".join(f"0.5 {word}\n" for word in words).encode())
    np.testing.assert_array_equal(data[0][:, 1], list(map(float, words)))


def numpy_files():
    np.save(npy := io.BytesIO(), np.ones((4, 2), np.int16))
    np.savez(npz := io.BytesIO(), time=np.arange(3), d=np.ones(3, np.int8))
    return [npy.getvalue(), npz.getvalue()]


@seeded
@given(content=damaged(numpy_files(), st.sampled_from(PIECES)))
def test_damaged_arrays(read, content):
    check_sound_or_refused(read, content)
