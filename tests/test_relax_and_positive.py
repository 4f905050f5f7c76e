"""`relax` against refits by hand, and `positive` against constrained solvers."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from regressors import sample
from scipy import stats
from sklearn import linear_model
from sklearn.model_selection import KFold, cross_val_score

import corrreg
from corrreg import ElasticNet, Lasso, LogisticClassifier

pytestmark = pytest.mark.filterwarnings("error")
X, y = sample(60, 12)


@pytest.mark.parametrize("alpha2", [0, 0.3])
def test_relax_moves_towards_the_refit_which_keeps_the_quadratic_term(alpha2):
    plain = ElasticNet(0.5, alpha2).fit(X, y)
    refit = np.zeros(12)
    ridge = linear_model.Ridge(60 * alpha2).fit(stats.zscore(X)[:, plain.support_], y)
    refit[plain.support_] = ridge.coef_ / X.std(axis=0)[plain.support_]
    for relax in [0.3, 1]:
        model = ElasticNet(0.5, alpha2, relax=relax).fit(X, y)
        assert_allclose(model.coef_, (1 - relax) * plain.coef_ + relax * refit, atol=1e-10)
        assert model.relax_ == relax and model.predict(X).mean() == pytest.approx(y.mean())
        assert_allclose(
            ElasticNet([9, 0.5], alpha2, relax=relax).path(X, y).coefs[1], model.coef_, atol=1e-10
        )


def test_a_relaxed_classifier_is_maximum_likelihood_on_its_columns():
    model = LogisticClassifier(Lasso(0.15, relax=1)).fit(X, y > 3)
    peer = linear_model.LogisticRegression(C=np.inf, solver="newton-cholesky").fit(
        X[:, model.support_], y > 3
    )
    assert_allclose(model.predict_proba(X), peer.predict_proba(X[:, model.support_]), atol=1e-3)


@pytest.mark.parametrize("method", [Lasso, corrreg.CovariateCorrelatedLasso])
def test_tuning_relax_is_brute_force(method):
    model = method([1.0, 0.3], relax=None, cv=KFold(3)).fit(X, y)
    assert len(model.cv_results_) == 10 and ("relax" in model.summary().facts) == (model.relax_ > 0)
    for row in model.cv_results_.itertuples():
        fixed = method(row.alpha, relax=row.relax)
        assert row.mean_loss == pytest.approx(
            -cross_val_score(fixed, X, y, cv=3, scoring="neg_mean_squared_error").mean()
        )


def test_the_relaxed_search_gives_shorter_lists():
    sizes = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(80, 100))
        y = X[:, :3].sum(axis=1) + 0.5 * rng.normal(size=80)
        sizes.append([Lasso(relax=relax).fit(X, y).support_.sum() for relax in (0, None)])
    assert np.mean(sizes, axis=0)[1] < 0.75 * np.mean(sizes, axis=0)[0]


def test_positive_under_the_squared_loss():
    Z = stats.zscore(X)
    peer = linear_model.Lasso(0.05, positive=True, tol=1e-12, max_iter=10**5).fit(Z, y)
    assert_allclose(Lasso(0.05, positive=True).fit(Z, y).coef_, peer.coef_, atol=1e-8)
    for method in [
        Lasso(relax=None),
        corrreg.AdaptiveLasso(),
        corrreg.ElasticCorrNet(),
        corrreg.UncorrelatedLasso(),
    ]:
        coef = method.set_params(positive=True, cv=3).fit(X, y).coef_
        assert coef.min() == 0 < coef[0]


def test_positive_under_the_logistic_loss():
    Z, b, intercept, labels = stats.zscore(X), cp.Variable(12, nonneg=True), cp.Variable(), y > 5
    loss = cp.sum(cp.logistic(cp.multiply(1 - 2 * labels, Z @ b + intercept))) / 60
    cp.Problem(cp.Minimize(loss + 0.02 * cp.sum(b))).solve(cp.CLARABEL)
    fit = LogisticClassifier(Lasso(0.02, positive=True)).fit(Z, labels)
    assert_allclose([*fit.coef_[0], *fit.intercept_], [*b.value, intercept.value], atol=1e-3)


@pytest.mark.parametrize(
    "model, message",
    [
        (corrreg.ClusterGroupLasso(positive=True), "cannot honour positive"),
        (corrreg.ClusteringLasso(positive=True), "cannot honour positive"),
        (corrreg.ClusterRepresentativeLasso(positive=True), "cannot honour positive"),
        (corrreg.AdaptiveClusterLasso(positive=True), "cannot honour positive"),
        (corrreg.AdaptiveClusterLasso(relax=None), "group penalty"),
        (Lasso(relax=[0, 1.5]), "relax must be"),
        (Lasso(positive="yes"), "positive must be"),
    ],
)
def test_what_cannot_be_done_is_said(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
