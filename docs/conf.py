"""How Sphinx builds the manual. Run `make docs`."""

from pathlib import Path

import lyzflow

project, release = "lyzflow", lyzflow.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["_build"]
html_theme, html_title, html_show_copyright = "furo", "lyzflow", False

myst_heading_anchors = 3
nb_execution_mode = "off"  # the tutorials keep their outputs, and the tests run them
default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar, napoleon_use_rtype = True, False
copybutton_exclude = ".gp"

_HERE = Path(__file__).parent


def _with_links_for_the_site(app, name, source):
    """In the repository the tutorials lie beside the manual, and on the site within it."""
    source[0] = source[0].replace("](../tutorials/", "](tutorials/")


def setup(app):
    (folder := _HERE / "tutorials").mkdir(exist_ok=True)
    for stale in folder.iterdir():
        stale.unlink()
    for notebook in (_HERE.parent / "tutorials").glob("*.ipynb"):
        text = notebook.read_text(encoding="utf-8").replace("](../docs/", "](../")
        (folder / notebook.name).write_text(text, encoding="utf-8")
    app.connect("source-read", _with_links_for_the_site)
