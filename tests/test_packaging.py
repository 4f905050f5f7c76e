"""The package installs from a wheel and from git, and works away from the checkout without nbdev."""

import ast
import os
import re
import shutil
import subprocess
import sys
from configparser import ConfigParser
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
USE = """
import pkgutil, sys
sys.modules["nbdev"] = sys.modules["fastcore"] = None  # importing either is now an error
sys.path.insert(0, sys.argv[1])
import corrreg
assert corrreg.__file__.startswith(sys.argv[1]), corrreg.__file__
for module in pkgutil.walk_packages(corrreg.__path__, "corrreg."):
    __import__(module.name)
data = corrreg.datasets.load_diabetes(quadratic=False)
print(*data.X.columns[corrreg.Lasso(alpha=30).fit(data.X, data.y).coef_ != 0])
"""


def run(*command, cwd, **environment):
    result = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(project):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=project)  # by way of an sdist
    return next(project.glob("dist/*.whl"))


def git_url(project):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        run("git", *command, cwd=project)
    return f"git+{project.as_uri()}"


def modules(root):
    return {path.relative_to(root) for path in root.glob("corrreg/**/*.py")}


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_installed_copy_fits_a_model(package, tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(ROOT / "corrreg", project / "corrreg", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "settings.ini", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package(project), cwd=tmp_path)
    assert modules(site) == modules(ROOT)
    assert "Requires-Dist: numba" in next(site.glob("corrreg-*/METADATA")).read_text(encoding="utf-8")
    # A copy in a new place would compile every kernel afresh, so they run as plain Python.
    assert run(sys.executable, "-c", USE, site, cwd=tmp_path, NUMBA_DISABLE_JIT="1").split() == ["bmi", "s5"]


def test_every_import_is_a_declared_requirement():
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini")
    declared = {re.match(r"[\w-]+", line)[0] for line in settings["DEFAULT"]["requirements"].split()}
    imported = set()
    for path in modules(ROOT):
        for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    provided = {name for name, owners in packages_distributions().items() if declared.intersection(owners)}
    assert not imported - provided - sys.stdlib_module_names - {"corrreg", "dask"}  # dask is an extra
