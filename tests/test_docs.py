import inspect
import re
from pathlib import Path

import nbformat
import pytest

import nbkin

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted([*ROOT.glob("tutorials/*.ipynb"), *ROOT.glob("tutorials/exercises/*.ipynb")])


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, shell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shell.display_formatter, "active_types", ["text/plain"])
    shell.user_ns["nbkin"] = nbkin
    for example in examples(page):
        shell.run_cell(example).raise_error()


@pytest.mark.parametrize("path", [*PAGES, *NOTEBOOKS], ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!https?:|#)([\w./-]+\.\w+)(?:#[\w-]*)?\)", path.read_text()):
        assert (path.parent / target).exists(), target


def test_the_reference_lists_every_public_name_and_each_has_a_docstring():
    reference = (ROOT / "docs/reference.md").read_text()
    for name in set(nbkin.__all__) - {"load_ipython_extension"}:
        assert re.search(rf"`{name}\b", reference), name
        assert inspect.getdoc(getattr(nbkin, name)), name


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_static_and_name_no_folder(path):
    assert "widgets" not in nbformat.read(path, as_version=4).metadata
    text = path.read_text()
    assert "widget-view" not in text
    assert not re.search(r"site-packages|[ \"'`]/(home|tmp|root|Users)/", text)
