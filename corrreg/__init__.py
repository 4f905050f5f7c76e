"""Sparse regression for correlated predictors."""

from importlib import import_module
from types import ModuleType

from corrreg.comparison.compare import compare
from corrreg.credible.credible_sets import CredibleSets
from corrreg.inference.p_values import split_p_values
from corrreg.inference.refitting import refit
from corrreg.inference.stability import StabilitySelection
from corrreg.methods.adaptive_cluster_lasso import AdaptiveClusterLasso
from corrreg.methods.baselines import AdaptiveLasso, ElasticNet, Lasso
from corrreg.methods.blockboost import BlockBoost
from corrreg.methods.cclasso import CovariateCorrelatedLasso
from corrreg.methods.cluster_lassos import ClusterGroupLasso, ClusterRepresentativeLasso
from corrreg.methods.clustering import cluster_variables
from corrreg.methods.clustering_lasso import ClusteringLasso
from corrreg.methods.corrnet import ElasticCorrNet
from corrreg.methods.selection_conditions import (
    beta_min,
    group_irrepresentable_constant,
    irrepresentable_constant,
)
from corrreg.methods.ulasso import UncorrelatedLasso
from corrreg.methods.weighted_fusion import WeightedFusion
from corrreg.outcomes.cox import CoxRegressor
from corrreg.outcomes.logistic import LogisticClassifier
from corrreg.outcomes.poisson import PoissonRegressor
from corrreg.outcomes.threshold_classifier import ThresholdClassifier
from corrreg.runtime.moved import keep_old_names

keep_old_names()

__version__ = "0.2.0"

__all__: list[str] = [
    "AdaptiveClusterLasso",
    "AdaptiveLasso",
    "BlockBoost",
    "ClusterGroupLasso",
    "ClusterRepresentativeLasso",
    "ClusteringLasso",
    "CovariateCorrelatedLasso",
    "CoxRegressor",
    "CredibleSets",
    "ElasticCorrNet",
    "ElasticNet",
    "Lasso",
    "LogisticClassifier",
    "PoissonRegressor",
    "StabilitySelection",
    "ThresholdClassifier",
    "UncorrelatedLasso",
    "WeightedFusion",
    "beta_min",
    "cluster_variables",
    "compare",
    "group_irrepresentable_constant",
    "irrepresentable_constant",
    "refit",
    "split_p_values",
]


def __getattr__(name: str) -> ModuleType:
    # Imported on first use, which keeps `import corrreg` quick.
    if name in ("datasets", "plots", "core", "selection", "tools"):
        return import_module(f"corrreg.{name}")
    raise AttributeError(f"module 'corrreg' has no attribute {name!r}")
