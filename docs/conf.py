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


def toctree(option, entries):
    return "\n".join(["", "```{toctree}", ":hidden:", option, "", *entries, "```", ""])


def add_sidebar(app, name, source):
    """Make the sidebar from the tables of index.md, so that no page needs Sphinx's own syntax.

    The pages in a folder that is named after a page stand under that page.
    """
    if name == "index":
        for title, section in re.findall(r"^## ([^\n]+)\n(.*?)(?=^## |\Z)", source[0], re.M | re.S):
            if links := re.findall(r"^\| \[(.+?)\]\((\S+?)\.md\)", section, re.M):
                source[0] += toctree(f":caption: {title}", [f"{text} <{page}>" for text, page in links])
    elif any(page.startswith(f"{name}/") for page in app.env.found_docs):
        source[0] += toctree(":glob:", [f"/{name}/*"])


def link_to_repository(app, name, source):
    """Offer a file such as CONTRIBUTING.md for download, since it is no page of the site."""
    source[0] = re.sub(r"\]\(((?:\.\./)+[A-Z]+\.md)\)", r"](path:\1)", source[0])


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("source-read", add_sidebar)
    app.connect("source-read", link_to_repository)
