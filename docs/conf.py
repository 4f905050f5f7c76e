"""Sphinx settings. The source folder is the repository, so that relative links work as they do in it."""

import re
import sys
from importlib.metadata import metadata
from pathlib import Path

import nbformat
from docutils import nodes
from sphinx.addnodes import pending_xref

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT / "docs"), str(ROOT / "scripts")]

from citations import link_mentions, with_targets
from contents import toctrees
from readable import readable

package = metadata("corrreg")
project, author, release = package["Name"], package["Author"], package["Version"]
copyright = author

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "nbs/index"
include_patterns = ["nbs/**.ipynb", "docs/*.rst", "docs/**.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "**/.*", "build"]

nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"  # the default has no tables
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

LONGEST_OPEN_CELL = 24  # lines
TOCTREES = toctrees()


def fold_if_long(cell):
    n_lines = len(cell.source.splitlines())
    if n_lines > LONGEST_OPEN_CELL and "remove-input" not in cell.metadata.setdefault("tags", []):
        names = re.findall(r"^(?:def|class) (\w+)", cell.source, flags=re.MULTILINE)
        what = "the source of " + ", ".join(names[:3]) + ", ..." * (len(names) > 3) if names else "the code"
        cell.metadata.tags.append("hide-input")
        prompts = {"code_prompt_show": f"Show {what} ({n_lines} lines)", "code_prompt_hide": f"Hide {what}"}
        cell.metadata["mystnb"] = {**cell.metadata.get("mystnb", {}), **prompts}


def prepare_page(app, docname, source):
    if docname == "docs/references":
        source[0] = with_targets(source[0])
    elif docname.startswith("nbs/"):
        notebook = readable(nbformat.reads(source[0], as_version=4))
        notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = link_mentions(cell.source)
            else:
                fold_if_long(cell)
        if docname in TOCTREES:
            notebook.cells.append(nbformat.v4.new_markdown_cell(TOCTREES[docname]))
        source[0] = nbformat.writes(notebook)
    elif docname != "docs/api":
        source[0] = f"{link_mentions(source[0])}\n\n{TOCTREES.get(docname, '')}\n"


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
    app.connect("source-read", prepare_page)
    app.connect("doctree-read", leave_formulas_as_written)
    app.connect("doctree-read", link_classes_by_short_name)
