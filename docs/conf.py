"""Sphinx settings. The site is the README and these pages, as they stand, and the docstrings."""

import re
import shutil
from pathlib import Path

import gbdask

project, version = "gbdask", gbdask.__version__
release = version
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst"]
html_theme = "furo"
html_title = f"gbdask {version}"
html_copy_source = False
html_show_copyright = False

smartquotes = False
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False


def _add_contents(app, name, source):
    """The pages in the order of the README's table, and then any others."""
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((docs/\w+)\.\w+\)", source[0], re.MULTILINE)
        pages += sorted(set(app.env.found_docs) - {root_doc, *pages})
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", "", *pages, "```"])


def _add_front_page(app, error):
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def _skip_scikit_learn_s(app, what, name, member, skip, options):
    return True if (getattr(member, "__module__", None) or "").startswith("sklearn") else None


def setup(app):
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_front_page)
    app.connect("autodoc-skip-member", _skip_scikit_learn_s)
