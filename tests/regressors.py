"""The penalised regressors, and the small data set on which the generic tests run them."""

import numpy as np
import pytest

import corrreg

FIVE = [
    corrreg.CovariateCorrelatedLasso,
    corrreg.UncorrelatedLasso,
    corrreg.ElasticCorrNet,
    corrreg.ClusteringLasso,
    corrreg.AdaptiveClusterLasso,
]
PENALISED = [
    *FIVE,
    corrreg.Lasso,
    corrreg.ElasticNet,
    corrreg.AdaptiveLasso,
    corrreg.WeightedFusion,
    corrreg.ClusterRepresentativeLasso,
    corrreg.ClusterGroupLasso,
]
every_method = pytest.mark.parametrize("method", PENALISED)


def build(method, **arguments):
    """An estimator with `alpha2` fixed, where it has one, and three folds."""
    fixed = {"alpha2": 0.01} if "alpha2" in method().get_params() else {}
    return method(**{"cv": 3, **fixed, **arguments})


def sample(n=40, p=8, seed=0):
    """Correlated pairs of columns on different scales, of which the first two pairs matter."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, (p + 1) // 2)).repeat(2, axis=1)[:, :p] + 0.4 * rng.normal(size=(n, p))
    y = X[:, :4] @ [2, 1, -1.5, -1][:p] + rng.normal(size=n)
    return X * rng.uniform(0.5, 5, p) + rng.normal(size=p), y + 3
