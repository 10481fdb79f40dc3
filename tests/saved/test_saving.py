import io
import json
import pickle
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import nbkin
from nbkin import InputError, Result
from nbkin.core._records import record
from nbkin.io.formats import _npy
from nbkin.io.saved import _saved
from nbkin.io.saved._schema import Schema, notes_and_settings


@pytest.fixture(scope="module")
def box():
    @record
    class Box(Result):
        content: Any = None
        source: Any = None

    def read(fields):
        return Box(fields["content"], **notes_and_settings(fields))

    Box.__module__ = "nbkin.box"
    schema = Schema("box", Box, lambda box: {"content": box.content}, read)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_saved, "SCHEMAS", (*_saved.SCHEMAS, schema))
        yield Box


@pytest.fixture(scope="module")
def reopened(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.nbkin"

    def reopen(result):
        result.save(path)
        return nbkin.load(path)

    return reopen


@pytest.fixture
def data():
    runs = [np.random.default_rng(n).normal(size=(n, 2)) for n in (30, 50)]
    return nbkin.load(runs, dt="2 ps", periodic={"y": "radians"})


def rewrite(path, edit=lambda manifest: None, members=None):
    with zipfile.ZipFile(path) as archive:
        content = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(content["nbkin.json"])
    edit(manifest)
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in (
            content | {"nbkin.json": json.dumps(manifest)} | (members or {})
        ).items():
            archive.writestr(name, value)


def test_trajectories_keep_numbers_text_and_plot(data, reopened):
    again = reopened(data)
    assert repr(again) == repr(data)
    assert (again.dt, again.unit, again.periods) == (2, "ps", (None, 2 * np.pi))
    for before, after in zip(data, again, strict=True):
        np.testing.assert_array_equal(before, after)
    for before, after in zip(data.plot().lines, again.plot().lines, strict=True):
        np.testing.assert_array_equal(before.get_xydata(), after.get_xydata())


def test_the_file_is_plain_npz_with_versions_and_settings(data, tmp_path):
    replace(data, settings={"seed": 7}).save(tmp_path / "a")
    with np.load(tmp_path / "a", allow_pickle=False) as arrays:
        manifest = json.loads(arrays["nbkin.json"])
        np.testing.assert_array_equal(arrays["arrays/0"], np.concatenate(list(data)))
    assert (manifest["format_version"], manifest["nbkin_version"]) == (2, nbkin.__version__)
    assert manifest["result"]["fields"]["settings"]["items"] == [["seed", 7]]


def test_equal_results_make_equal_files(data, reopened, tmp_path):
    data.save(tmp_path / "a")
    reopened(data).save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


KEYS = st.none() | st.booleans() | st.integers() | st.text() | st.tuples(st.integers(), st.text())
VALUES = st.recursive(
    KEYS | st.floats() | st.complex_numbers() | st.floats(width=32).map(np.float32),
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(KEYS, inner),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(value=VALUES)
def test_any_nesting_of_plain_values_comes_back(box, reopened, value):
    assert repr(reopened(box(value)).content) == repr(value)


@pytest.mark.parametrize(
    "array",
    [
        np.array(3.5),
        np.empty((0, 3)),
        np.array([np.nan, -np.inf, 1j]),
        np.array(["<b>", "é"]),
        np.array([1, "a", None], dtype=object),
        np.arange(24, dtype=np.int8).reshape(2, 3, 4).T[::2],
    ],
)
def test_arrays_keep_shape_and_type(box, reopened, array):
    np.testing.assert_array_equal(reopened(box(array)).content, array, strict=True)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_sparse_arrays_keep_their_layout(box, reopened, layout):
    matrix = scipy.sparse.csr_array(np.triu(np.arange(12.0).reshape(3, 4))).asformat(layout)
    again = reopened(box(matrix)).content
    assert again.format == layout
    np.testing.assert_array_equal(again.toarray(), matrix.toarray())


def test_a_lazy_exact_value_is_saved_and_source_data_are_not(box, reopened, data):
    again = reopened(box(nbkin.Estimate(1.0, 0.5, np.inf, _exact=lambda: 1.25), source=data))
    assert (again.content.exact, again.content.high, again.source) == (1.25, np.inf, None)


def test_functions_and_odd_settings_become_placeholders(box, reopened):
    def left_well(points):
        return points[:, 0] < 0

    again = reopened(reopened(box(left_well, settings={"client": object(), "A": {1, 2}})))
    assert again.content.__name__ == "left_well"
    assert repr(again.settings) == "{'client': <unsaved object>, 'A': {1, 2}}"
    with pytest.raises(InputError, match=r"left_well.*no code"):
        again.content(np.zeros((1, 1)))


def test_a_failed_save_leaves_the_old_file_and_nothing_else(box, tmp_path):
    box(1).save(tmp_path / "a")
    with pytest.raises(InputError, match=r"Cannot save box\.content"):
        box([np.ones(9), object()]).save(tmp_path / "a")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
    assert nbkin.load(tmp_path / "a").content == 1


def test_a_path_that_cannot_be_written_is_named(data, tmp_path):
    with pytest.raises(InputError, match=r"Cannot write .*nowhere.*No such file"):
        data.save(tmp_path / "nowhere" / "a")
    with pytest.raises(InputError, match="folder"):
        data.save(tmp_path)


def test_large_trajectories_are_streamed_in_and_stay_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(_npy, "IN_MEMORY_BYTES", 0)
    frames = np.random.default_rng(0).normal(size=(2, 300_000, 3))
    np.save(tmp_path / "runs.npy", frames)
    nbkin.load(tmp_path / "runs.npy", columns="z,x").save(tmp_path / "a")
    (tmp_path / "runs.npy").unlink()
    again = nbkin.load(tmp_path / "a")
    assert len(pickle.dumps(again)) < 5000
    np.testing.assert_array_equal(again[1], frames[1][:, [2, 0]])
    with open(tmp_path / "a", "r+b") as file:
        file.seek(1_000_000)
        file.write(b"oops")
    with pytest.raises(InputError, match="damaged"):
        nbkin.load(tmp_path / "a")


def test_saved_trajectories_are_a_source_and_other_results_are_not(data, box, tmp_path):
    for name in ("t1", "t2"):
        data.save(tmp_path / name)
    both = nbkin.load(tmp_path / "t*", columns="y")
    assert (both.lengths.tolist(), both.names, both.dt) == ([30, 50, 30, 50], ("y",), 2)
    box().save(tmp_path / "t3")
    with pytest.raises(InputError, match="t3 holds a saved result"):
        nbkin.load(tmp_path / "t*")
    with pytest.raises(InputError, match="without keywords"):
        nbkin.load(tmp_path / "t3", dt=1)


def test_every_truncation_is_refused(data, tmp_path):
    data.save(path := tmp_path / "a")
    whole = path.read_bytes()
    for size in range(4, len(whole), 37):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cut short"):
            nbkin.load(path)


def test_a_changed_byte_is_refused_or_harmless(data, tmp_path):
    data.save(path := tmp_path / "a")
    whole, refused = path.read_bytes(), 0
    for at in range(0, len(whole), 5):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            again = nbkin.load(path)
        except InputError:
            refused += 1
        else:
            assert repr(again) == repr(data)
            np.testing.assert_array_equal(again[1], data[1])
    assert refused > len(whole) / 7


def test_edits_are_refused_but_repacking_is_not(data, tmp_path):
    data.save(path := tmp_path / "a")
    rewrite(path)
    assert repr(nbkin.load(path)) == repr(data)
    rewrite(path, lambda manifest: manifest["result"]["fields"].update(names=["x"]))
    with pytest.raises(InputError, match="edited"):
        nbkin.load(path)
    data.save(path)
    np.save(other := io.BytesIO(), np.zeros((3, 2)))
    rewrite(path, members={"arrays/0.npy": other.getvalue()})
    with pytest.raises(InputError, match="edited"):
        nbkin.load(path)


def test_a_later_format_asks_for_an_upgrade(data, tmp_path):
    data.save(path := tmp_path / "a")
    rewrite(path, lambda manifest: manifest.update(format_version=99, nbkin_version="7.0"))
    with pytest.raises(InputError, match=r"version 99, from a later nbkin \(7\.0\).*upgrade"):
        nbkin.load(path)


def test_only_registered_kinds_are_built(box, tmp_path, monkeypatch):
    box().save(tmp_path / "a")
    monkeypatch.setattr(_saved, "SCHEMAS", _saved.SCHEMAS[:-1])
    with pytest.raises(InputError, match=r"does not know \(box\)"):
        nbkin.load(tmp_path / "a")
