"""A call that names its parameters gives what version 0.1.0 gave. The values below come from that version."""

import numpy as np
import pytest
from sklearn.model_selection import KFold

from corrreg import (
    AdaptiveClusterLasso,
    BlockBoost,
    ClusterGroupLasso,
    ClusteringLasso,
    ClusterRepresentativeLasso,
    CovariateCorrelatedLasso,
    ElasticCorrNet,
    ElasticNet,
    Lasso,
    UncorrelatedLasso,
    WeightedFusion,
)

GRID = [1, 0.3, 0.1, 0.03]
RELEASED = [  # the number selected, and coefficients 0, 3 and 5
    (Lasso(GRID, cv=KFold(4), rule="1se"), 5, [1.38999, 0.50272, 0.0]),
    (ElasticNet(0.1, 0.5, rescale=True), 6, [1.32044, 0.85418, 0.58238]),
    (CovariateCorrelatedLasso(0.2), 5, [1.21368, 0.68145, 0.0]),
    (UncorrelatedLasso(0.1, 0.3), 5, [1.16971, 0.50623, 0.0]),
    (ElasticCorrNet(GRID, [0.001, 0.01], cv=KFold(4)), 5, [1.12675, 0.72592, 0.0]),
    (WeightedFusion(0.1, 0.5, gamma=3), 6, [0.9512, 0.69668, 0.52234]),
    (ClusteringLasso(alpha=0.1), 6, [1.0615, 0.52312, 0.56696]),
    (ClusteringLasso(alpha=GRID, cv=KFold(4)), 6, [1.0615, 0.52312, 0.56696]),
    (ClusteringLasso(alpha=0.1, min_corr=0.5, min_variance=0.05), 6, [0.92632, 0.74354, 0.73097]),
    (ClusterRepresentativeLasso(alpha=0.2), 6, [0.87278, 0.69152, 0.66742]),
    (ClusterGroupLasso(alpha=0.1), 6, [1.2269, 0.75428, -0.20197]),
    (AdaptiveClusterLasso(alpha=0.1, screen_alpha=0.3, orthonormalize=True), 6, [1.2269, 0.75428, -0.20197]),
    (AdaptiveClusterLasso(alpha=0.1, screen_alpha=0.3, orthonormalize=False), 6, [1.05098, 0.72803, 0.2448]),
    (BlockBoost([0.1, 1], cv=KFold(4)), 5, [1.05607, 0.7562, 0.0]),
]


@pytest.mark.parametrize(
    ("model", "size", "coefs"), RELEASED, ids=[type(row[0]).__name__ for row in RELEASED]
)
def test_named_parameters_give_the_released_fit(model, size, coefs):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(40, 4)), 3, axis=1) + 0.4 * rng.normal(size=(40, 12))
    model.fit(X, X[:, :5].sum(axis=1) + rng.normal(size=40))
    assert model.support_.sum() == size
    np.testing.assert_allclose(model.coef_[[0, 3, 5]], coefs, atol=2e-4)
