"""A long table is parsed in pieces, and must read as it does whole."""

import numpy as np
import pytest

import nbkin
from nbkin.io import _disk
from nbkin.io._cache import file_cache
from nbkin.io.text import _large_bytes, _rows, _text_file

ROWS = [f"{i},{i % 7 / 7!r},{i % 5 if i < 150 else i / 8}" for i in range(200)]


def with_line(line):
    return [*ROWS[:170], line, *ROWS[171:]]


def outcome(path):
    file_cache.clear()
    try:
        values = np.asarray(nbkin.load(path)[0])
    except nbkin.InputError as error:
        return str(error)
    return values.dtype, values.tolist()


@pytest.mark.parametrize(
    ("lines", "stays_in_pieces"),
    [
        (ROWS, True),
        ([row.replace(",", ",  ") + " " for row in ROWS], True),
        ([f"{i},{i % 2 == 0},{i % 3 == 0}" for i in range(200)], True),
        ([f"{i},{i}.5D+00,1.0D-01" for i in range(200)], True),
        (with_line("# a comment\n\n170,0.5,1 # a remark"), True),
        (with_line("170,inf,1"), True),
        (with_line("170,0.5"), False),
        (with_line("170,0.5,1,2"), False),
        (with_line("170,nan,1"), False),
        (with_line('170,"0.5,1'), False),
        ([f"{i},{i % 2 == 0 if i < 100 else i},1" for i in range(200)], False),
    ],
)
def test_pieces_give_the_same_values_or_error(tmp_path, monkeypatch, lines, stays_in_pieces):
    path = tmp_path / "table.csv"
    path.write_text("\n".join(["time,a,b", *lines, ""]))
    whole = outcome(path)
    found, in_pieces = [], _rows.TextRows._numbers_in_pieces

    def watched(rows, stop):
        found.append(in_pieces(rows, stop))
        return found[-1]

    monkeypatch.setattr(_rows.TextRows, "_numbers_in_pieces", watched)
    monkeypatch.setattr(_rows, "_HEAD_BYTES", 100)
    monkeypatch.setattr(_rows, "_PIECE_BYTES", 800)
    monkeypatch.setattr(_rows, "_PIECE_BYTES_PER_COLUMN", 1)
    assert outcome(path) == whole
    assert (found[0] is not None) == stays_in_pieces


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_two_blank_lines_are_noticed_in_a_long_file(load_text, monkeypatch, end):
    monkeypatch.setattr(_text_file, "_LONG_BYTES", 100)
    monkeypatch.setattr(_large_bytes, "_LARGE_BYTES", 100)
    monkeypatch.setattr(_large_bytes, "_BYTES_AT_ONCE", 100)
    rows = [f"{i % 7}.5 {i % 5}.5" for i in range(60)]
    data = load_text(end.join([*rows, "", "", *rows]))
    np.testing.assert_array_equal(data[0], np.loadtxt(rows + rows))
    assert "line 61: the rows after these blank lines" in data.notes[0]


@pytest.mark.parametrize("lost", [0, 5000])
def test_a_large_file_is_read_to_its_end_even_if_it_shrinks(tmp_path, monkeypatch, lost):
    content = np.random.default_rng(0).bytes(20_000)
    (path := tmp_path / "file").write_bytes(content + bytes(lost))
    status = path.stat()
    path.write_bytes(content)
    monkeypatch.setattr(_large_bytes, "_LARGE_BYTES", 1)
    monkeypatch.setattr(_large_bytes.os, "fstat", lambda descriptor: status)
    with _disk.opened(path) as file:
        assert _large_bytes.read_whole(file) == content
