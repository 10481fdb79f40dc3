"""Run the manual's examples, and store what they show.

A block marked ``output`` holds the value of the ``python`` block just before it. Give the pages to
refresh, or none for all. tests/test_docs.py fails while a stored output is out of date.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

from IPython.core.interactiveshell import InteractiveShell

import nbkin

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(\n```output\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def with_outputs(page: str, shell: InteractiveShell) -> str:
    """Run every example in the text of a `page`, and return that text with fresh outputs."""

    def run(example: re.Match[str]) -> str:
        code, stored = example.groups()
        outcome = shell.run_cell(code)
        outcome.raise_error()
        if not stored:
            return example[0]
        return f"```python\n{code}```\n\n```output\n{outcome.result!r}\n```\n"

    shell.user_ns["nbkin"] = nbkin
    return EXAMPLE.sub(run, page)


def main() -> None:
    nbkin.config.static, nbkin.config.progress = True, False
    shell = InteractiveShell.instance()
    shell.display_formatter.active_types = ["text/plain"]
    shell.run_line_magic("load_ext", "nbkin")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        shell.reset()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            fresh = with_outputs(path.read_text(encoding="utf-8"), shell)
        path.write_text(fresh, encoding="utf-8")


if __name__ == "__main__":
    main()
