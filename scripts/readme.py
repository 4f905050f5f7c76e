"""Write README.md and its figures from the stored outputs of nbs/index.ipynb."""

import posixpath
import re
import shutil
from pathlib import Path

import nbformat
from nbconvert import MarkdownExporter
from readable import readable
from traitlets.config import Config

ROOT, FIGURES = Path(__file__).parents[1], "docs/readme"
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!#|\w+:)[^)\s]+")

notebook = readable(nbformat.read(ROOT / "nbs/index.ipynb", as_version=4))
notebook.metadata.language_info = {"name": "python"}
for cell in notebook.cells:
    if cell.cell_type == "markdown":
        cell.source = RELATIVE_LINK.sub(lambda link: posixpath.normpath(f"nbs/{link[0]}"), cell.source)

config = Config()
config.TagRemovePreprocessor.remove_input_tags = {"remove-input"}
config.NbConvertBase.display_data_priority = ["image/png", "text/markdown", "text/plain"]
config.ExtractOutputPreprocessor.output_filename_template = "figure_{cell_index}_{index}{extension}"
text, resources = MarkdownExporter(config).from_notebook_node(notebook, {"output_files_dir": FIGURES})

shutil.rmtree(ROOT / FIGURES, ignore_errors=True)
(ROOT / FIGURES).mkdir(parents=True)
for name, content in resources["outputs"].items():
    (ROOT / name).write_bytes(content)
for index, cell in enumerate(notebook.cells):
    if "mystnb" in cell.metadata:
        figure = f"({FIGURES}/figure_{index}_"
        text = text.replace(f"![png]{figure}", f"![{cell.metadata['mystnb']['image']['alt']}]{figure}")
text = re.sub(r"\n(\s*\n)+", "\n\n", text).strip()
note = "<!-- Written by `make sync` from nbs/index.ipynb. Edit that file. -->"
(ROOT / "README.md").write_text(f"{text}\n\n{note}\n", encoding="utf-8")
