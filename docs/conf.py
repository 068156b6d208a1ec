"""Sphinx's settings. ``make docs`` builds the site."""

from c4dask import __version__

project, release, author = "C-4", __version__, "The C-4 project"
html_title, html_theme, html_show_copyright = "C-4", "furo", False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, exclude_patterns = "index", ["_build"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
napoleon_use_ivar = True
autodoc_member_order, autodoc_typehints = "bysource", "none"
# The table of contents is kept here, so that index.md stays plain Markdown.
CONTENTS = {
    "Start": ("tutorial", "report", "glossary"),
    "Guides": (
        "galaxy",
        "published",
        "fitting",
        "globulars",
        "jwst",
        "star_tests",
        "pipelines",
        "libraries",
        "surveys",
        "batch",
        "api",
    ),
    "Reference": ("settings", "images", "formats", "errors", "reference", "changelog"),
    "Background": ("method", "likelihood", "validation", "benchmarks", "contributing", "architecture"),
}


def add_contents(app, name, source):
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def setup(app):
    app.connect("source-read", add_contents)
