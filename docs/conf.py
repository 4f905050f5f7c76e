"""Sphinx settings. The source folder is the repository, so that relative links work as they do in it."""

import sys
from importlib.metadata import metadata
from pathlib import Path

import nbformat
from docutils import nodes
from sphinx.addnodes import pending_xref

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "scripts"))

from readable import readable

package = metadata("corrreg")
project, author, release = package["Name"], package["Author"], package["Version"]
copyright = author

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "nbs/index"
include_patterns = ["nbs/**.ipynb", "docs/*.rst", "CONTRIBUTING.md"]
exclude_patterns = [".*", "**/.*", "build"]

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]
html_extra_path = ["index.html"]

CONTENTS = {
    "Course": ["nbs/course/*.ipynb"],
    "Methods": ["nbs/methods/*.ipynb"],
    "Outcomes": ["nbs/outcomes/*.ipynb"],
    "Selection": ["nbs/selection/*.ipynb"],
    "Data sets and plots": ["nbs/datasets/*.ipynb", "nbs/plots.ipynb"],
    "Internals": [
        f"nbs/{folder}/*.ipynb" for folder in ["problem", "solvers", "fitting", "data", "drawing", "runtime"]
    ],
    "Replication": ["nbs/replication/*.ipynb"],
    "Reference": ["nbs/benchmarks*.ipynb", "docs/*.rst", "CONTRIBUTING.md"],
}


def toctree(caption, globs):
    pages = [path.relative_to(ROOT).with_suffix("") for glob in globs for path in sorted(ROOT.glob(glob))]
    entries = [f"/{page.as_posix()}" for page in pages]
    return "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"])


def prepare_notebook(app, docname, source):
    if docname.startswith("nbs/"):
        notebook = readable(nbformat.reads(source[0], as_version=4))
        notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
        if docname == root_doc:
            notebook.cells += [nbformat.v4.new_markdown_cell(toctree(*part)) for part in CONTENTS.items()]
        source[0] = nbformat.writes(notebook)


def leave_formulas_as_written(app, doctree):
    # Sphinx would wrap a formula of several lines in a `split`, where \tag is an error.
    for node in doctree.findall(nodes.math_block):
        node["no-wrap"] = node["nowrap"] = True
        node.children = [nodes.Text(rf"\[{node.astext()}\]")]


def link_classes_by_short_name(app, doctree):
    for node in doctree.findall(pending_xref):
        if node.get("refdomain") == "py" and node["reftarget"][:1].isupper():
            node["refspecific"] = True


def skip_routing_methods(app, what, name, member, skip, options):
    # scikit-learn adds set_fit_request and the like to every estimator.
    return True if name.endswith(("_request", "_routing")) else None


def setup(app):
    app.connect("autodoc-skip-member", skip_routing_methods)
    app.connect("source-read", prepare_notebook)
    app.connect("doctree-read", leave_formulas_as_written)
    app.connect("doctree-read", link_classes_by_short_name)
