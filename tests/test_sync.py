"""corrreg/ and the README are what nbs/ gives, and the notebooks are stored fit to read."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(path for path in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in path.parts)


@pytest.fixture
def sources(tmp_path):
    """A copy of the project without its generated files."""
    for path in [*NOTEBOOKS, ROOT / "pyproject.toml", *ROOT.glob("scripts/*.py"),
                 *ROOT.glob("corrreg/**/__init__.py")]:
        copy = tmp_path / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    return tmp_path


def stale(fresh, *patterns):
    """The matching files that differ between `fresh` and the checkout, or are in only one."""
    stored, made = (
        {str(path.relative_to(root)): path.read_bytes() for glob in patterns for path in root.glob(glob)}
        for root in (ROOT, fresh)
    )
    return sorted(name for name in stored.keys() | made.keys() if stored.get(name) != made.get(name))


def test_the_package_is_the_export_of_the_notebooks(sources):
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=sources, check=True)
    assert not stale(sources, "corrreg/**/*.py"), "Run `make sync`, and delete any module with no notebook."


def test_the_readme_is_the_index_notebook(sources):
    subprocess.run([sys.executable, "scripts/readme.py"], cwd=sources, check=True)
    assert not stale(sources, "README.md", "docs/readme/*"), "Run `make sync`."


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_small_and_stores_no_warning(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert not [out for out in outputs if out["output_type"] == "error" or out.get("name") == "stderr"]
    assert path.stat().st_size < 1_000_000
