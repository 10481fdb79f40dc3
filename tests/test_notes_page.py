"""docs/notes.md quotes notes so that readers can search for them, so its words must be theirs."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def with_whole_strings(path):
    """The code of a file without its docstrings, and with each wrapped string on one line."""
    code = "".join(path.read_text(encoding="utf-8").split('"""')[::2])
    return re.sub(r'"\n +f?"', "", code)


def test_every_quotation_is_in_a_message():
    messages = "\n".join(map(with_whole_strings, ROOT.glob("nbkin/**/*.py"))).lower()
    quotations = re.findall("“(.*?)”", (ROOT / "docs/notes.md").read_text(encoding="utf-8"))
    assert len(quotations) > 100

    def is_printed(quotation):
        # An ellipsis stands for anything within one message.
        pieces = (re.escape(piece.strip()) for piece in quotation.lower().split("…"))
        return re.search(".*".join(filter(None, pieces)), messages)

    assert [quotation for quotation in quotations if not is_printed(quotation)] == []
