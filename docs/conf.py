"""Sphinx's settings. `make docs` builds the site, and `_site/` holds its parts."""

import sys
from pathlib import Path

import nbkin

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "nbkin"
author = copyright = "The nbkin developers"
version = release = nbkin.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "public_api",
    "course",
]
exclude_patterns = ["_site"]
templates_path = ["_site/templates"]

# The pages keep to the Markdown that GitHub shows too.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
# `make test` runs the tutorials, and checks the outputs that they store.
nb_execution_mode = "off"

# A name in single backticks becomes a link if it is public, and is otherwise shown as code.
default_role = "py:obj"
# The annotations name internal aliases. The docstrings give shapes and units instead.
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"
# The pages of `vac` and `Vac` must differ by more than case, for macOS and Windows.
autosummary_filename_map = {
    f"nbkin.{name}": f"nbkin.{name}-class" for name in nbkin.__all__ if name[0].isupper()
}

html_theme = "pydata_sphinx_theme"
html_title = f"nbkin {version}"
html_static_path = ["_site/static"]
html_css_files = ["nbkin.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "getting-started": [], "architecture": []}
html_theme_options = {"show_toc_level": 2, "navigation_depth": 2}
