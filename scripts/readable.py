"""What the README and the site leave out of a notebook, and the alt text that they give its figures."""

import re

from nbformat import NotebookNode

DIRECTIVE = re.compile(r"^#\s?\|.*\n?", re.MULTILINE)
HIDDEN = re.compile(r"^#\s?\|\s*hide\s*$", re.MULTILINE)
FIG_ALT = re.compile(r"^#\s?\|\s*fig-alt:\s*(.+)$", re.MULTILINE)
WIDGET = "application/vnd.jupyter.widget-view+json"


def first_sentence(markdown: str) -> str:
    """The first sentence of prose, without its markup."""
    prose = re.sub(r"^(#|\||<).*$|\$\$.*?\$\$", "", markdown, flags=re.MULTILINE).strip()
    prose = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", prose.split("\n\n")[0]).lstrip("->")
    prose = " ".join(re.sub(r"[*`$\\]", "", prose).split())
    return re.split(r"(?<=[.?!]) (?=[A-Z])", prose)[0]


def alt_text(cells: list[NotebookNode], index: int) -> str:
    """What the cell's `fig-alt` line says, or else the prose after the cell, or else the prose before it."""
    if stated := FIG_ALT.findall(cells[index].source):
        return " ".join(line.strip().strip('"') for line in stated)
    nearest = [*cells[index + 1 :], *reversed(cells[:index])]
    sentences = (first_sentence(cell.source) for cell in nearest if cell.cell_type == "markdown")
    return next(filter(None, sentences), "A figure drawn by the code above.")


def readable(notebook: NotebookNode) -> NotebookNode:
    """Remove nbdev's directives, the cells that they hide, and widgets, which need a live kernel."""
    cells = [cell for cell in notebook.cells if not HIDDEN.search(cell.source)]
    for index, cell in enumerate(cells):
        if cell.cell_type == "code":
            if any("image/png" in output.get("data", {}) for output in cell.outputs):
                cell.metadata["mystnb"] = {"image": {"alt": alt_text(cells, index)}}
            cell.source = DIRECTIVE.sub("", cell.source).strip()
            for output in cell.outputs:
                if output.get("data", {}).pop(WIDGET, None):
                    output.data.pop("text/plain", None)
            cell.outputs = [output for output in cell.outputs if output.get("data") != {}]
    notebook.cells = [cell for cell in cells if cell.source]
    return notebook
