"""Sparse regression for correlated predictors."""

from importlib import import_module
from types import ModuleType

from corrreg.methods.baselines import AdaptiveLasso, ElasticNet, Lasso
from corrreg.methods.clustering_lasso import ClusteringLasso

__version__ = "0.1.0"

__all__: list[str] = [
    "AdaptiveLasso",
    "ElasticNet",
    "Lasso",
    "ClusteringLasso",
]


def __getattr__(name: str) -> ModuleType:
    # Imported on first use, which keeps `import corrreg` quick.
    if name in ("datasets", "plots"):
        return import_module(f"corrreg.{name}")
    raise AttributeError(f"module 'corrreg' has no attribute {name!r}")
