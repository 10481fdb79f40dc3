"""A Sphinx extension that brings the tutorials into the site.

Sphinx reads only what lies under docs/, so the notebooks are copied to docs/tutorials/, which git
ignores. Links between the two folders are written for the repository, and are adjusted here.
"""

import re
from pathlib import Path

import nbformat
from pygments.lexers import get_lexer_by_name
from sphinx.application import Sphinx
from sphinx.config import Config


def copy_tutorials(app: Sphinx, config: Config) -> None:
    originals, copies = app.srcdir.parent / "tutorials", app.srcdir / "tutorials"
    wanted = set()
    for original in [*originals.glob("*.ipynb"), *originals.glob("exercises/*.ipynb")]:
        copy = copies / original.relative_to(originals)
        wanted.add(copy)
        text = nbformat.writes(_as_page(original))
        # Sphinx reads a file again whenever it has been written.
        if not copy.exists() or copy.read_text(encoding="utf-8") != text:
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(text, encoding="utf-8")
    for stale in set(copies.rglob("*.ipynb")) - wanted:
        stale.unlink()


def _as_page(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    prose = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
    for cell in prose:
        cell.source = cell.source.replace("../docs/", "../")
    if path.name == "index.ipynb":
        prose[-1].source += _contents(path.parent, "\n".join(cell.source for cell in prose))
    if path.stem.endswith("_solutions"):
        notebook.metadata["orphan"] = True
    return notebook


def _contents(folder: Path, index: str) -> str:
    """Return the sidebar's entries: the tutorials in the index's order, and the exercises."""
    tutorials = dict.fromkeys(re.findall(r"\]\((\w+)\.ipynb\)", index))
    exercises = [
        f"exercises/{path.stem}"
        for path in sorted(folder.glob("exercises/*.ipynb"))
        if not path.stem.endswith("_solutions")
    ]
    return "".join(
        "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"])
        for caption, pages in [("Tutorials", tutorials), ("Exercises", exercises)]
    )


def adjust_links(app: Sphinx, name: str, source: list[str]) -> None:
    if "/" not in name:
        source[0] = source[0].replace("](../tutorials/", "](tutorials/")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", copy_tutorials)
    app.connect("source-read", adjust_links)
    # The examples hold magics, which Python's own lexer does not know.
    app.add_lexer("python", type(get_lexer_by_name("ipython3")))
    return {"parallel_read_safe": True}
