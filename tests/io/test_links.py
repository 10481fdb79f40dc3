"""Paths that lead through links, or look as if they began at the home folder."""

from pathlib import Path

import numpy as np
import pytest

import nbkin


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """Writes run1/x.npy and run2/x.npy, which begin with 1.5 and 2.5."""
    monkeypatch.chdir(tmp_path)
    for number in (1, 2):
        Path(f"run{number}").mkdir()
        np.save(f"run{number}/x.npy", [number + 0.5, 0.5])


def test_a_path_through_a_linked_folder_follows_the_file_that_it_opens(tmp_path):
    (tmp_path / "scratch" / "run").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "scratch" / "run")
    for first in (1.5, 2.5):
        (tmp_path / "scratch" / "x.txt").write_text(f"{first}\n0.5\n")
        assert nbkin.load(tmp_path / "link" / ".." / "x.txt")[0][0, 0] == first
        # Read as text alone, the path would name this file.
        (tmp_path / "x.txt").write_text("7.5\n0.5\n")
    for folder, first in ((tmp_path / "scratch", 1.5), (tmp_path, 7.5)):
        np.save(folder / "x.npy", [first, 0.5])
    assert nbkin.load(tmp_path / "link" / ".." / "x.npy")[0][0, 0] == 1.5


def test_a_folder_named_like_the_home_folder_is_not_that_one(runs, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "run1"))
    Path("run2").rename("~")
    assert [nbkin.load(path)[0][0, 0] for path in ("~/x.npy", "?/x.npy")] == [1.5, 2.5]


def test_a_file_that_a_glob_reaches_twice_earns_a_note(runs):
    assert not nbkin.load("*/x.npy").notes
    Path("latest").symlink_to("run2")
    (note,) = nbkin.load("*/x.npy").notes
    assert "latest/x.npy and run2/x.npy lead to the same file" in note


def test_a_broken_link_is_named(runs):
    Path("run2/x.npy").unlink()
    Path("run2/x.npy").symlink_to("purged.npy")
    (note,) = nbkin.load("*/x.npy").notes
    assert "no file at the other end of the link run2/x.npy" in note
    with pytest.raises(nbkin.InputError, match="other end of the link"):
        nbkin.load("run2/x.npy")
