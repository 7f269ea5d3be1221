"""Sphinx's settings. `make docs` builds the site from the pages, which are plain Markdown."""

import re

from pygments.lexers.special import TextLexer

from foodsweep.version import __version__

project = html_title = "foodsweep"
release = __version__
extensions = ["myst_parser", "sphinx_copybutton"]
myst_heading_anchors = 4
smartquotes = False  # they would turn the two hyphens of a flag into a dash
highlight_language = "text"
copybutton_selector = "div:not(.highlight-output) > div.highlight > pre"

html_theme = "furo"
html_static_path = ["theme"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sphinx = html_copy_source = html_use_index = False


def add_sidebar(app, name, source):
    """Make a part of the sidebar from each table of index.md, so that no page needs Sphinx's own syntax."""
    if name != "index":
        return
    for title, section in re.findall(r"^## ([^\n]+)\n(.*?)(?=^## |\Z)", source[0], re.M | re.S):
        links = re.findall(r"^\| \[(.+?)\]\((\S+?)\.md\)", section, re.M)
        if links:
            entries = "\n".join(f"{text} <{page}>" for text, page in links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}\n```\n"


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("source-read", add_sidebar)
