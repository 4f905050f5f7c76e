import os
import warnings
from copy import deepcopy
from functools import cache

import pytest


@pytest.fixture(scope="session")
def fetch():
    """``fetch("colon", preprocess=True)`` copies that data set. Without it: a skip, or under CI a failure."""
    from corrreg import datasets

    @cache
    def attempt(name, **options):
        try:
            return getattr(datasets, f"fetch_{name}")(**options)
        except datasets.DataUnavailableError as error:
            return error

    def fetch(name, **options):
        data = attempt(name, **options)
        if isinstance(data, Exception):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(data))
        return deepcopy(data)

    return fetch


@pytest.fixture(autouse=True)
def _ignore_sockets_of_closed_clusters():
    """Dask leaves some for the garbage collector, which may run during any later test."""
    warnings.filterwarnings("ignore", "unclosed <socket", ResourceWarning)
