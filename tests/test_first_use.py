"""What a fresh interpreter meets: a light import, and kernels that run wherever the package is installed."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import corrreg
from corrreg.runtime import kernels

RUN_A_KERNEL = """
import numpy as np
from corrreg.data import design
scale = design.Design(np.array([[0.0], [12.0]]), np.arange(2.0)).x_scale[0]
print(scale, sum(design._column_sums.stats.cache_hits.values()))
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


@pytest.mark.parametrize(("suffix", "length"), [("nbi", 0), ("nbi", 40), ("nbc", 0), ("nbc", 1000)])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch, suffix, length):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert cache_hits_of_a_fresh_kernel() == 0
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:length])
    assert [cache_hits_of_a_fresh_kernel() for _ in range(2)] == [0, 1]


def test_a_full_disk_does_not_stop_a_kernel(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", no_space)
    assert [cache_hits_of_a_fresh_kernel() for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("watched", [True, False])
def test_compiling_is_announced_once_and_only_to_a_person(tmp_path, monkeypatch, capsys, watched):
    monkeypatch.setattr(kernels, "someone_is_watching", lambda: watched)
    for folders, messages in [("ab", watched), ("a", 0)]:
        kernels._announce_compiling.cache_clear()
        for folder in folders:
            monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / folder))
            cache_hits_of_a_fresh_kernel()
        assert capsys.readouterr().err.count("compiling") == messages


def double(x):
    return 2 * x


def cache_hits_of_a_fresh_kernel():
    compiled = kernels._compiled(double, reorder=True, allocates=False, inner=False)
    assert compiled(21) == 42
    return sum(compiled.stats.cache_hits.values())
