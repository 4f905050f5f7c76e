"""What tests, doctests and notebooks share: a clean numba cache, and what to do without a data set."""

import os
import re
import shutil
import tempfile

import matplotlib.pyplot as plt
import pytest


def pytest_configure(config):
    plt.switch_backend("Agg")
    # numba's cache can outlive a change to a kernel. Workers and notebooks inherit this folder.
    if not os.environ.get("NUMBA_CACHE_DIR"):
        folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="corrreg-numba-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_runtest_teardown():
    plt.close("all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Outside CI, skip a doctest or notebook that stopped for want of a data set."""
    report = yield
    if report.failed and not isinstance(item, pytest.Function) and not os.environ.get("CI"):
        missing = re.search(r"The \w+ data are unavailable: .*", report.longreprtext)
        if missing:
            report.outcome = "skipped"
            report.longrepr = (str(item.path), 1, f"Skipped: {missing[0]}")
    return report
