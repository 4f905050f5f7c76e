"""What a fresh interpreter meets: a light import, and kernels that run wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import corrreg

RUN_A_KERNEL = """
import numpy as np
from corrreg.solvers import active_set
print(active_set._dot(np.ones(3), np.full(3, 2.0)), sum(active_set._dot.stats.cache_hits.values()))
"""


def python(code, cwd, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=cwd, env=inherited | environment, text=True).split()


def test_importing_leaves_the_heavy_libraries_alone(tmp_path):
    loaded = python("import sys, corrreg; print(*sys.modules)", tmp_path)
    assert "corrreg" in loaded
    assert not {"numba", "matplotlib", "seaborn", "statsmodels", "pooch", "rdata", "dask"} & set(loaded)


@pytest.fixture
def unwritable_install(tmp_path):
    """A copy in which files block every __pycache__ folder, since permissions would not stop root."""
    package = tmp_path / "corrreg"
    shutil.copytree(Path(corrreg.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in package.rglob("__init__.py"):
        marker.with_name("__pycache__").touch()
    return tmp_path


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME names the user's cache only on Linux")
@pytest.mark.parametrize(("user_cache", "hits"), [("cache", "1"), ("corrreg/__pycache__/blocked", "0")])
def test_kernels_from_an_unwritable_install(unwritable_install, user_cache, hits):
    cache = str(unwritable_install / user_cache)
    runs = [python(RUN_A_KERNEL, unwritable_install, XDG_CACHE_HOME=cache) for _ in range(2)]
    assert runs == [["6.0", "0"], ["6.0", hits]]
