"""A Sphinx extension that shows nbkin's interface as users meet it.

It hides constructors and internal modules, lists the magics' flags, and turns code such as
`nbkin.msm` in a Markdown page into a link to the API reference.
"""

import inspect
import re
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import nbkin
from nbkin.notebook._arguments import as_flag, keywords
from nbkin.notebook._help import MAGICS


class Magics(SphinxDirective):
    """A section for each magic, with its usage and its flags."""

    def run(self) -> list[nodes.Node]:
        text = "\n\n".join(map(_magic_section, MAGICS))
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def _magic_section(name: str) -> str:
    usage, purpose = MAGICS[name]
    title = usage.split()[0]
    function = getattr(nbkin, name)
    if title.startswith("%%"):
        kind, options = "settings", list(inspect.signature(function).parameters)
    else:
        kind, options = "flags", list(map(as_flag, keywords(function)))
    listed = ", ".join(f"``{option}``" for option in options)
    return (
        f"{title}\n{'-' * len(title)}\n\n"
        f"``{usage}`` gives {purpose}.\n\n"
        f"It calls `nbkin.{name}`, whose page explains each of its {kind}: {listed}."
    )


def hide_constructor(app: Sphinx, what: str, *_: Any) -> tuple[str, None] | None:
    """Only nbkin's functions make its classes, whose arguments are internal."""
    return ("", None) if what == "class" else None


def protect_initials(
    app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    """A reference that begins with "J. Weare" would be read as item J of a list."""
    lines[:] = [re.sub(r"^(?=[A-Z]\. )", r"\\", line) for line in lines]


def name_public_bases(app: Sphinx, name: str, cls: type, options: Any, bases: list[Any]) -> None:
    for base in cls.__mro__[1:]:
        if base.__name__ in nbkin.__all__:
            bases[:] = [f":py:class:`nbkin.{base.__name__}`"]
            return


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        is_linked = isinstance(code.parent, pending_xref | nodes.reference | nodes.title)
        if not is_linked and re.fullmatch(r"nbkin(\.\w+)+", code.astext()):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=code.astext())
            code.parent.replace(code, link)
            link += code


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("magics", Magics)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", protect_initials)
    app.connect("autodoc-process-bases", name_public_bases)
    app.connect("doctree-read", link_public_names)
    return {"parallel_read_safe": True}
