"""What the README and the site leave out of a notebook."""

import re

from nbformat import NotebookNode

DIRECTIVE = re.compile(r"^#\s?\|.*\n?", re.MULTILINE)
HIDDEN = re.compile(r"^#\s?\|\s*hide\s*$", re.MULTILINE)
WIDGET = "application/vnd.jupyter.widget-view+json"


def readable(notebook: NotebookNode) -> NotebookNode:
    """Remove nbdev's directives, the cells that they hide, and widgets, which need a live kernel."""
    cells = [cell for cell in notebook.cells if not HIDDEN.search(cell.source)]
    for cell in cells:
        if cell.cell_type == "code":
            cell.source = DIRECTIVE.sub("", cell.source).strip()
            for output in cell.outputs:
                if output.get("data", {}).pop(WIDGET, None):
                    output.data.pop("text/plain", None)
            cell.outputs = [output for output in cell.outputs if output.get("data") != {}]
    notebook.cells = [cell for cell in cells if cell.source]
    return notebook
