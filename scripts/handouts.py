"""Write the course for a class: student copies of the notebooks, without solutions, and slides.

Usage: python scripts/handouts.py [folder]
"""

import argparse
import re
import shutil
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path

import nbformat
from bs4 import BeautifulSoup
from nbconvert import SlidesExporter
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook
from readable import readable

ROOT = Path(__file__).parents[1]
COURSE = ROOT / "nbs" / "course"
FOLD = re.compile(r"<details>.*?</details>", re.DOTALL)
LINK = re.compile(r"\[([^\[\]]+)\]\(((?!https?:)[^\s()#]+\.(?:ipynb|md|rst))(?:#[^\s()]*)?\)")
STORED_TABLE = re.compile(r'"(\.\./[\w/]+\.csv)"')
FIG_ALT = re.compile(r"^#\s?\|\s*fig-alt:\s*(.+)$", re.MULTILINE)
HEADING = re.compile(r"#{1,3} (.+)")
EXERCISE = re.compile(r"\*\*\d\. ")
# A paragraph is projected if it is a subtitle, a list, a table or a formula, or has words in bold.
PROJECTED = re.compile(r"\A(?:> |- |1\. |\| |\$\$)|\*\*")
EXPORTER = SlidesExporter(
    exclude_input_prompt=True, exclude_output_prompt=True, reveal_number="c/t", reveal_width="1200"
)

README = """# Regression with correlated predictors

These notebooks need Python with corrreg installed, and JupyterLab. The explorer also needs ipywidgets.

    python -m pip install jupyterlab ipywidgets
    jupyter lab

Start with lesson 1, and run the cells in order. The first fits are slow, because they compile the solvers.
Keep the files of this folder together: `checks.py` marks your answers to the coding exercises.
Only the last exercise of each lesson, which downloads a data set, needs a network.
"""

STYLE = """<style>
.reveal .slides { text-align: left; }
.reveal .jp-RenderedHTMLCommon, .reveal .jp-RenderedHTMLCommon table { font-size: 22px; }
.reveal .jp-RenderedHTMLCommon :is(h1, h2) { font-size: 32px; }
.reveal .jp-OutputArea-output table, .reveal pre, .reveal .jp-RenderedText pre { font-size: 16px; }
.reveal .jp-RenderedImage img { width: 100%; max-height: 410px; object-fit: contain; }
.reveal .highlight pre { white-space: pre-wrap; }
.reveal .anchor-link { display: none; }
</style>
"""


def is_lesson(notebook: NotebookNode) -> bool:
    return notebook.cells[0].source.startswith("# Lesson ")


def without_solutions(notebook: NotebookNode, linkable: set[str]) -> NotebookNode:
    """A copy with no folded solution, in which a link to a page outside `linkable` is plain text."""
    notebook = deepcopy(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            text = FOLD.sub("", cell.source)
            cell.source = LINK.sub(lambda link: link[0] if link[2] in linkable else link[1], text).strip()
    notebook.cells = [cell for cell in notebook.cells if cell.source]
    return notebook


def write_student_copy(notebook: NotebookNode, path: Path, linkable: set[str]) -> None:
    """Write the notebook unexecuted, with any stored table that it reads beside it."""
    notebook = readable(without_solutions(notebook, linkable))
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
            for table in STORED_TABLE.findall(cell.source):
                shutil.copy(COURSE / table, path.parent)
                cell.source = cell.source.replace(table, Path(table).name)
    nbformat.write(notebook, path)


def blocks(notebook: NotebookNode) -> Iterator[tuple[str, NotebookNode]]:
    """The lesson in order, as cells of four kinds: "heading", "text", "exhibit" and "notes"."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            if cell.outputs and "\ncheck(" not in cell.source:
                cell.metadata["transient"] = {"remove_source": True}
                yield "exhibit", cell
            elif cell.source.startswith("def "):
                cell.outputs = []
                yield "exhibit", cell
            continue
        paragraphs = cell.source.split("\n\n")
        while paragraphs:
            text = paragraphs.pop(0)
            if HEADING.fullmatch(text):
                yield "heading", new_markdown_cell(text)
                continue
            if EXERCISE.match(text):  # an exercise is shown whole
                text, paragraphs = "\n\n".join([text, *paragraphs]), []
            elif paragraphs and re.match(r"\$\$|- |1\. |\| ", paragraphs[0]) and not text.startswith("$$"):
                yield "text", new_markdown_cell(f"{text}\n\n{paragraphs.pop(0)}")  # with what leads up to it
                continue
            yield "text" if PROJECTED.search(text) else "notes", new_markdown_cell(text)


def room_taken(kind: str, cell: NotebookNode) -> float:
    """Roughly what share of a slide the cell fills."""
    if kind == "text":
        return 0.06 + len(cell.source) / 1400 + 0.045 * len(re.findall(r"^(?:\||-|\d\.) ", cell.source, re.M))
    if any("image/png" in output.get("data", {}) for output in cell.outputs):
        return 0.95
    printed = "".join(output.get("text") or output.data["text/plain"] for output in cell.outputs)
    return 0.1 + 0.055 * (printed or cell.source).count("\n")


def slide_deck(notebook: NotebookNode) -> NotebookNode:
    """Lay the blocks out on slides, each under its section's heading. Other prose becomes speaker's notes."""
    cells: list[NotebookNode] = []
    heading, used = "", 0.0

    def add(cell: NotebookNode, slide_type: str) -> None:
        cell.metadata["slideshow"] = {"slide_type": slide_type}
        cells.append(cell)

    for kind, cell in blocks(without_solutions(notebook, set())):
        if kind == "heading":
            heading, used = cell.source, 0.0
            add(cell, "slide")
        elif kind == "notes":
            add(cell, "notes")
        else:
            room = room_taken(kind, cell)
            if used and (used + room > 1 or EXERCISE.match(cell.source)):
                used = 0.0
                add(new_markdown_cell(heading), "slide")
            used += room
            add(cell, "-")
    return new_notebook(cells=cells, metadata={"language_info": {"name": "python"}})


def write_slides(notebook: NotebookNode, path: Path) -> None:
    title = notebook.cells[0].source.splitlines()[0].removeprefix("# ")
    html, _ = EXPORTER.from_notebook_node(slide_deck(notebook), {"metadata": {"name": title}})
    page = BeautifulSoup(html.replace("</head>", f"{STYLE}</head>", 1), "html.parser")
    descriptions = [alt for cell in notebook.cells for alt in FIG_ALT.findall(cell.source)]
    images = page.select(".jp-RenderedImage img")
    if len(images) != len(descriptions):
        raise SystemExit(
            f"{path.stem} has {len(images)} stored figures and {len(descriptions)} '#| fig-alt:' lines. "
            "Give each figure one, then run the lesson and save it."
        )
    for image, description in zip(images, descriptions, strict=True):
        image["alt"] = description
    path.write_text(str(page), encoding="utf-8")


def write_handouts(folder: Path) -> None:
    """Fill `folder`/students and `folder`/slides. Files of the same names are replaced, and others left."""
    notebooks = {path.name: nbformat.read(path, as_version=4) for path in sorted(COURSE.glob("*.ipynb"))}
    shared = {name: book for name, book in notebooks.items() if is_lesson(book) or "explorer" in name}
    students, slides = folder / "students", folder / "slides"
    for part in (students, slides):
        part.mkdir(parents=True, exist_ok=True)
    shutil.copy(COURSE / "checks.py", students)
    (students / "README.md").write_text(README, encoding="utf-8")
    for name, notebook in shared.items():
        write_student_copy(notebook, students / name, set(shared))
        if is_lesson(notebook):
            write_slides(notebook, (slides / name).with_suffix(".html"))
    print(f"The student copies are in {students}, and the slides in {slides}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build" / "course")
    write_handouts(parser.parse_args().folder)
