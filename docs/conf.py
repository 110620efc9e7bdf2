"""How `make docs` builds the manual's web site.

The pages are plain Markdown, so that they read well in the repository. What only the site needs is added to
their text here, as Sphinx reads them.
"""

import re

import netsim

project = "netsim"
release = netsim.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples", "templates"]
templates_path = ["templates"]

html_theme = "furo"
html_title = f"netsim {release}"
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "literal"  # docstrings put code between single backticks, as Markdown does
add_module_names = False
autodoc_typehints = "none"  # docstrings give the types, with shapes
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"examples[/\\](?!train_)\w+\.py$",  # those that train are listed, and not run
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}


def link_to_the_gallery(app, page, source):
    """A link to an example's script leads to its page in the gallery."""
    source[0] = re.sub(r"\]\(examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = re.sub(r"\]\(examples/?\)", "](gallery/index.rst)", source[0])


def add_tables_of_contents(app, page, source):
    """The sidebar lists the pages that begin the table rows of these two pages, under the same headings."""
    if page not in ("index", "api"):
        return
    for section in source[0].split("\n## ")[1:]:
        heading = section.partition("\n")[0]
        if pages := re.findall(r"^\| \[[^]]+\]\(([\w./-]+)\.(?:md|rst)\)", section, re.MULTILINE):
            source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {heading}", *pages, "```\n"])


def hide_private_constructors(app, kind, name, thing, options, signature, returns):
    """A class whose docstring lists no parameters is made by netsim, or subclassed, and shows none."""
    if kind == "class" and "Parameters\n" not in (thing.__doc__ or ""):
        return "", None
    return None


def setup(app):
    app.connect("source-read", link_to_the_gallery)
    app.connect("source-read", add_tables_of_contents)
    app.connect("autodoc-process-signature", hide_private_constructors)
