"""The 3-D tab, as far as the kernel sees it. test_browser.py looks at the picture."""

import shutil
import sys

import numpy as np
import pytest

import nbkin
from nbkin.io._datasets import files_with_atoms
from nbkin.methods.structures._reader import StructureReader
from nbkin.plots._marks import Mark

pytest.importorskip("mdtraj")


@pytest.fixture
def widget(tmp_path):
    files, top = files_with_atoms()
    shutil.copy(files[0], tmp_path / "run.xtc")
    shown = nbkin.msm(tmp_path / "run.xtc", top=top, states=8, lag=1, draws=10).widget()
    yield shown
    shown.close()


def open_viewer(widget):
    widget._pages.selected_index = widget._pages.titles.index("3-D")
    return widget._viewer


def test_without_the_extra_the_tab_says_what_to_install(widget, monkeypatch):
    monkeypatch.setitem(sys.modules, "nglview", None)
    assert "pip install 'nglview" in open_viewer(widget)._legend.value
    assert widget._status.value == ""


def test_frames_are_read_when_the_tab_opens_and_follow_its_controls(widget, tmp_path):
    pytest.importorskip("nglview")
    assert widget._viewer._view is None
    viewer = open_viewer(widget)
    assert "set 1" in viewer._legend.value
    viewer.controls["which"].value = ("set", 5)
    assert "There is no set 5 among 2" in widget._status.value
    viewer.controls["which"].value = ("set", 0)
    assert (widget._status.value, viewer._legend.value.count("●")) == ("", 1)
    (tmp_path / "run.xtc").unlink()
    viewer.controls["which"].value = ("set", 1)
    assert "is no longer there" in widget._status.value
    assert viewer._legend.value == ""


def test_a_click_reads_only_the_frames_that_it_shows(widget, monkeypatch):
    pytest.importorskip("nglview")
    viewer, read, asked = open_viewer(widget), StructureReader.read, []

    def recorded(reader, groups, *options):
        asked.append(groups)
        return read(reader, groups, *options)

    monkeypatch.setattr(StructureReader, "read", recorded)
    widget._on_click(Mark("", "set", 1))
    widget._on_click(Mark("", "state", 3))
    (of_set,), (of_state,) = asked
    (labels,) = widget.result.assign()
    assert set(labels[of_set]) <= set(widget.result.pcca().cores[1])
    assert set(labels[of_state]) == {widget.result.labels[3]}
    assert f"state {widget.result.labels[3]}" in viewer._legend.value


def test_data_without_atoms_get_no_such_tab():
    labels = np.random.default_rng(0).integers(3, size=300)
    assert "3-D" not in nbkin.msm(labels, lag=1, draws=10).widget()._pages.titles
