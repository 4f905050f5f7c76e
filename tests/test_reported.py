"""`positive`, `penalty_factor`, `support_` and the warnings hold in what is reported, under every loss."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

import corrreg
from corrreg import Lasso, LogisticClassifier, ThresholdClassifier
from corrreg.data.design import Design
from corrreg.fitting.folds import rank_rows

pytestmark = pytest.mark.filterwarnings("error")
rng = np.random.default_rng(0)
X = rng.normal(size=(150, 5))
CLASSES = (X[:, :3] + rng.gumbel(size=(150, 3))).argmax(axis=1)


@pytest.mark.parametrize("method", [corrreg.ElasticCorrNet, corrreg.WeightedFusion])
@pytest.mark.parametrize(
    "options", [{"positive": True}, {"penalty_factor": {"arm=a": np.inf}}, {"penalty_factor": {"arm=b": 0}}]
)
def test_a_factor_of_two_levels_keeps_its_effect(method, options):
    frame = pd.DataFrame({"arm": np.where(X[:, 1] > 0, "a", "b"), "dose": X[:, 0]})
    model = method(0.01, 1e-4, **options).fit(frame, 2 * (frame["arm"] == "b") + frame["dose"])
    assert_allclose(model.coef_, [0, 2, 1], atol=0.05)


@pytest.mark.parametrize("options", [{"relax": 1}, {"alpha": 0}, {"penalty_factor": [0, 0, 1, 1, 1]}])
def test_no_class_has_a_negative_coefficient(options):
    model = LogisticClassifier(Lasso(**{"alpha": 0.02, "positive": True} | options)).fit(X, CLASSES)
    assert model.coef_.min() == 0 and np.diag(model.coef_).min() > 0.5


def test_the_threshold_classifier_keeps_the_sign_constraint_and_the_covariates():
    table, codes = np.c_[X[:, 0], X[:, 0] + 0.3 * X[:, 1], X[:, 2:]], X[:, 0] - 0.3 * X[:, 1] > 0
    assert (
        ThresholdClassifier(corrreg.ElasticNet(0.01, 10.0, positive=True)).fit(table, codes).coef_.min() == 0
    )
    for selection in ["path", "largest"]:
        method = Lasso(0.01, penalty_factor=[1, 1, 1, 1, 0])
        assert ThresholdClassifier(method, 2, selection=selection).fit(table, codes).support_[4]


@pytest.mark.parametrize("level", [3, 3000, 3e6])
def test_the_support_of_counts_does_not_depend_on_their_size(level):
    counts = rng.poisson(level * np.exp(0.4 * X[:, 0] - 0.4 * X[:, 1]))
    model = corrreg.PoissonRegressor(corrreg.ClusteringLasso(alpha=level / 10, min_corr=0.5)).fit(X, counts)
    assert model.support_[:2].all() and not model.support_[2:].any()


@pytest.mark.parametrize("options", [{"penalty_factor": [0, 1, 1, 1, 1]}, {"relax": 1}, {"alpha": [0.1, 0]}])
def test_a_path_warns_of_separation(options):
    with pytest.warns(ConvergenceWarning, match="separated"):
        LogisticClassifier(Lasso(**{"alpha": [0.2, 0.1]} | options)).path(X, X[:, 0] > 0)


def test_the_adaptive_groups_do_not_depend_on_the_order_of_the_classes():
    method = corrreg.AdaptiveClusterLasso(alpha=0.02, screen_alpha=0.02, final="adaptive_group")
    one, other = (LogisticClassifier(method).fit(X, labels).coef_ for labels in (CLASSES, 2 - CLASSES))
    assert_allclose(one, other[::-1], atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_sparse_rows_are_ranked_as_dense_ones(seed):
    rng = np.random.default_rng(seed)
    table = rng.integers(-2, 3, (200, 12)) * (rng.random((200, 12)) < 0.15) * rng.uniform(0.1, 9, 12)
    response, rows = rng.integers(0, 2, 200), rng.permutation(200)[:150]
    ranks = [rank_rows(Design(kind(table), response, rows=rows)) for kind in (np.array, sparse.csc_array)]
    assert np.array_equal(*ranks) and 20 < ranks[0].max() < 149
