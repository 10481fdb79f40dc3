import inspect
import re

import nbformat
import pytest

import nbkin
from scripts.refresh_manual import PAGES, ROOT, with_outputs

NOTEBOOKS = sorted([*ROOT.glob("tutorials/*.ipynb"), *ROOT.glob("tutorials/exercises/*.ipynb")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_show_what_the_page_says(page, shell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shell.display_formatter, "active_types", ["text/plain"])
    text = page.read_text(encoding="utf-8")
    assert with_outputs(text, shell) == text, "Run scripts/refresh_manual.py, and reread the page."


@pytest.mark.parametrize("path", [*PAGES, *NOTEBOOKS], ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([\w./-]+\.\w+)(?:#[\w-]*)?\)", text):
        assert (path.parent / target).exists(), target


def test_the_reference_lists_every_public_name_and_each_has_a_docstring():
    listed = re.findall(
        r"^   (\w+)$", (ROOT / "docs/api.rst").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted([*nbkin.__all__, "magics"])
    for name in nbkin.__all__:
        assert inspect.getdoc(getattr(nbkin, name)), name


def test_the_citation_has_the_version_of_the_package():
    assert f"\nversion: {nbkin.__version__}\n" in (ROOT / "CITATION.cff").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_static_and_name_no_folder(path):
    assert "widgets" not in nbformat.read(path, as_version=4).metadata
    text = path.read_text(encoding="utf-8")
    assert "widget-view" not in text
    assert not re.search(r"site-packages|[ \"'`]/(home|tmp|root|Users)/", text)
