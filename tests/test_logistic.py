"""The logistic classifier against cvxpy, scikit-learn and brute-force cross-validation."""

from contextlib import nullcontext

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

import corrreg
from corrreg import ElasticNet, Lasso, LogisticClassifier
from corrreg.datasets import make_blocks

pytestmark = pytest.mark.filterwarnings("error")


def two_classes(n, p, rho=0.8):
    data = make_blocks(n, p, block_size=4, rho=rho, sigma=4)
    return data.X.to_numpy() * np.linspace(1, 5, p) + 3, (data.y.to_numpy() > 1).astype(int)


def pair_rows(R, weights):
    """Rows D such that b'D'Db is the sum over pairs of weight * (b_i - sign * b_j)^2, for each sign."""
    i, j = np.triu_indices(len(R), 1)
    eye = np.eye(len(R))
    return np.vstack([np.sqrt(weights(R[i, j], s))[:, None] * (eye[i] - s * eye[j]) for s in (1, -1)])


def convex_form(fit, Z, y, factor):
    """Coefficients and penalty as cvxpy expressions, written from the methods' definitions."""
    name, (n, p), R = type(fit.estimator).__name__, Z.shape, np.corrcoef(Z.T)
    a, alpha = cp.Variable(p), fit.alpha_
    if name == "ClusteringLasso":
        t = np.abs(R) * np.sqrt((n - 2) / np.maximum(1 - R**2, 1e-300))
        values, vectors = np.linalg.eigh(np.where(2 * stats.t.sf(t, n - 2) < 0.05, R, 0))
        T = vectors * np.sqrt(np.where(values >= 0.01, values, 0)) @ vectors.T
        return T @ a, alpha * factor @ cp.abs(a)
    if "Cluster" in name:
        clusters = [np.flatnonzero(fit.clusters_ == label) for label in range(fit.clusters_.max() + 1)]
        if name == "ClusterRepresentativeLasso":
            signs = np.column_stack([np.isin(np.arange(p), g) * np.sign(R[g[0]]) for g in clusters])
            a = cp.Variable(len(clusters))
            return signs / (Z @ signs).std(axis=0) @ a, alpha * np.array(
                [factor[g].mean() for g in clusters]
            ) @ cp.abs(a)
        norms = [factor[g].mean() * np.sqrt(len(g) / n) * cp.norm(Z[:, g] @ a[g]) for g in clusters]
        return cp.multiply(fit.clusters_ >= 0, a), alpha * sum(norms)
    weights = (1 - np.abs(Z.T @ stats.zscore(y) / n)) ** 2 if name == "CovariateCorrelatedLasso" else 1
    if name == "AdaptiveLasso":
        free = (factor == 0) | np.isfinite(fit.weights_)
        return cp.multiply(free, a), alpha * np.nan_to_num(fit.weights_, posinf=0) * factor @ cp.abs(a)
    rows = {
        "ElasticNet": lambda: np.eye(p),
        "UncorrelatedLasso": lambda: linalg.cholesky(R**2),
        "ElasticCorrNet": lambda: pair_rows(R, lambda r, s: 1 / (1 - s * r)),
        "WeightedFusion": lambda: pair_rows(R, lambda r, s: (s * r > 0) * r**2 / (1 - np.abs(r)) / p),
    }.get(name, lambda: np.zeros((1, p)))()
    root = np.linalg.qr(rows, mode="r")
    return a, alpha * (weights * factor) @ cp.abs(a) + fit.alpha2_ / 2 * cp.sum_squares(root @ a)


def cvxpy_optimum(fit, X, y, factor):
    Z, intercept = stats.zscore(X), cp.Variable()
    b, penalty = convex_form(fit, Z, y, factor)
    loss = cp.sum(cp.logistic(cp.multiply(1 - 2 * y, Z @ b + intercept))) / len(y)
    value = cp.Problem(cp.Minimize(loss + penalty)).solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    return value, Z @ b.value + intercept.value


METHODS = [
    Lasso(0.02),
    ElasticNet(0.02, 0.1),
    ElasticNet(0.0, 0.1),
    corrreg.AdaptiveLasso(0.005),
    corrreg.CovariateCorrelatedLasso(0.02),
    corrreg.UncorrelatedLasso(0.02, 0.1),
    corrreg.ElasticCorrNet(0.02, 0.002),
    corrreg.WeightedFusion(0.02, 0.5),
    corrreg.ClusteringLasso(alpha=0.02),
    corrreg.ClusterRepresentativeLasso(alpha=0.02),
    corrreg.ClusterGroupLasso(alpha=0.02),
    corrreg.AdaptiveClusterLasso(alpha=0.02, orthonormalize=True),
]


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("shape, free", [((90, 12), False), ((90, 12), True), ((30, 40), False)])
def test_agrees_with_cvxpy_and_descends(method, shape, free):
    X, y = two_classes(*shape)
    factor = np.linspace(0, 2, shape[1]) if free else np.ones(shape[1])
    fit = LogisticClassifier(clone(method).set_params(penalty_factor=factor)).fit(X, y)
    best, scores = cvxpy_optimum(fit, X, y, factor)
    assert fit.objective_history_[-1] == pytest.approx(best, rel=1e-7)
    assert_allclose(fit.decision_function(X), scores, atol=5e-3)
    assert fit.dual_gap_ <= 1e-8 and np.all(np.diff(fit.objective_history_) <= 1e-15)


@pytest.mark.parametrize("method", [METHODS[i] for i in (0, 2, 6, 10)], ids=repr)
@pytest.mark.parametrize("tol", [0.3, 1e-2, 1e-4])
def test_gap_bounds_the_distance_to_the_optimum(method, tol):
    X, y = two_classes(90, 12)
    method = clone(method).set_params(penalty_factor=np.linspace(0, 2, 12))
    best = LogisticClassifier(method.set_params(tol=1e-12)).fit(X, y).objective_history_[-1]
    rough = LogisticClassifier(method.set_params(tol=tol)).fit(X, y)
    assert (
        (rough.objective_history_[-1] - best) / rough.objective_history_[0] <= rough.dual_gap_ + 1e-12 <= tol
    )


@pytest.mark.parametrize("method", [Lasso(0.0), Lasso(1.0, penalty_factor=np.zeros(8))])
def test_no_penalty_is_maximum_likelihood(method):
    X, y = two_classes(200, 8)
    reference = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(X, y)
    assert_allclose(
        LogisticClassifier(method).fit(X, y).predict_proba(X), reference.predict_proba(X), atol=1e-5
    )


@pytest.mark.parametrize("class_weight", ["balanced", {0: 0.3}, {0: 1, 1: 4}])
def test_class_weights_are_sample_weights(class_weight):
    X, y = two_classes(80, 8)
    given = np.linspace(0.5, 2, 80)
    shares = np.bincount(y, given)
    factors = 1 / shares if class_weight == "balanced" else np.array([class_weight.get(k, 1) for k in (0, 1)])
    fit = LogisticClassifier(Lasso(0.02), class_weight=class_weight).fit(X, y, given)
    assert_allclose(fit.coef_, LogisticClassifier(Lasso(0.02)).fit(X, y, given * factors[y]).coef_, atol=1e-7)


@pytest.mark.parametrize("method", [METHODS[i] for i in (4, 6, 8, 11)], ids=repr)
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_tuning_is_brute_force_with_stratified_folds(method, class_weight):
    X, y = two_classes(50, 12)
    alphas, losses, totals = [0.2, 0.05, 0.01], [], []
    for train, test in StratifiedKFold(3, shuffle=True, random_state=0).split(X, y):
        weights = len(train) / np.bincount(y[train])[y[test]] if class_weight else np.ones(len(test))
        totals.append(weights.sum())
        fits = [
            LogisticClassifier(clone(method).set_params(alpha=a), class_weight=class_weight) for a in alphas
        ]
        probabilities = [fit.fit(X[train], y[train]).predict_proba(X[test]) for fit in fits]
        losses.append([log_loss(y[test], each, sample_weight=weights) for each in probabilities])
    tuned = LogisticClassifier(clone(method).set_params(alpha=alphas, cv=3), class_weight=class_weight).fit(
        X, y
    )
    assert_allclose(tuned.cv_results_["mean_loss"], np.average(losses, 0, totals), rtol=1e-3)
    assert tuned.alpha_ == alphas[np.argmin(np.average(losses, 0, totals))]


def test_groups_keep_copies_out_of_the_held_out_rows():
    rng = np.random.default_rng(0)
    X, y = np.repeat(rng.normal(size=(30, 60)), 3, axis=0), np.repeat(np.arange(30) % 2, 3)
    model = LogisticClassifier(Lasso([0.3, 0.1, 0.01], cv=5))
    with pytest.warns(UserWarning, match="still falling"):
        assert model.fit(X, y).cv_results_["mean_loss"].min() < 0.3
    assert model.fit(X, y, groups=np.arange(90) // 3).cv_results_["mean_loss"].min() > 0.55


@pytest.mark.parametrize("method", [Lasso(), ElasticNet(alpha2=0.1), corrreg.ClusterGroupLasso()], ids=repr)
@pytest.mark.parametrize("free", [0, 2])
def test_path_starts_where_the_first_column_enters(method, free):
    X, y = two_classes(60, 12)
    model = LogisticClassifier(clone(method).set_params(penalty_factor=np.arange(12) >= free))
    path = model.path(X, y)
    assert not path.coefs[0, free:].any() and path.coefs[1, free:].any() and path.dual_gaps.max() <= 1e-8
    picked = model.set_params(estimator__alpha=path.alphas[[40, 5, 40]]).path(X, y)
    assert_allclose(picked.coefs, path.coefs[[40, 5, 40]], atol=1e-3)
    fit = model.set_params(estimator__alpha=path.alphas[40]).fit(X, y)
    assert_allclose(fit.decision_function(X), X @ path.coefs[40] + path.intercepts[40], atol=1e-3)


def test_path_tunes_alpha2():
    X, y = two_classes(60, 12)
    model = LogisticClassifier(ElasticNet([0.1, 0.01], [1e-3, 0.1, 10], cv=3))
    assert model.path(X, y).alpha2 == model.fit(X, y).alpha2_ < 10


@pytest.mark.parametrize(
    "method", [Lasso(cv=3), Lasso(1e-6), ElasticNet(0.0, 1e-5), corrreg.ClusterGroupLasso(alpha=1e-5)]
)
def test_a_penalty_tames_separable_data(method):
    X, _ = two_classes(40, 8)
    y = X[:, 0] > 3
    fit = LogisticClassifier(method).fit(X, y)
    assert fit.score(X, y) > 0.95 and fit.dual_gap_ <= 1e-8


@pytest.mark.parametrize("p", [8, 80])
@pytest.mark.parametrize("method", [Lasso(0.0), corrreg.ClusterGroupLasso(alpha=0.0)], ids=repr)
def test_separation_without_a_penalty_warns_and_stays_finite(method, p):
    X, _ = two_classes(40, p)
    y = X[:, 0] > 3
    with pytest.warns(ConvergenceWarning, match="separated") as caught:
        fit = LogisticClassifier(method).fit(X, y)
    assert len(caught) == 1 and fit.score(X, y) == 1 and log_loss(y, fit.predict_proba(X)) < 1e-8


def test_a_column_equal_to_y_is_free_under_cclasso():
    X, y = two_classes(40, 8)
    X[:, 3] = y
    with pytest.warns(ConvergenceWarning, match="separated"):
        fit = LogisticClassifier(corrreg.CovariateCorrelatedLasso(cv=3)).fit(X, y)
    assert np.flatnonzero(fit.support_).tolist() == [3] and fit.score(X, y) == 1


def test_quasi_separation_reaches_the_fit_on_the_other_rows(fetch):
    data = fetch("ionosphere")
    with pytest.warns(ConvergenceWarning, match="separated") as caught:
        fit = LogisticClassifier(Lasso(0.0)).fit(data.X, data.y)
    rest = data.X["V1"] == 1
    reference = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
    reference.fit(data.X[rest].iloc[:, 2:], data.y[rest])
    assert len(caught) == 1 and fit.dual_gap_ <= 1e-8 and fit.coef_[0, 1] == 0
    assert_allclose(fit.coef_[0, 2:], reference.coef_[0], atol=1e-4)


def test_a_mislabelled_outlier_does_not_stop_convergence():
    X, y = two_classes(300, 8)
    X[0], y[0] = 1e3 * X[y == 1].mean(axis=0), 0
    X[1], y[1] = 1e2 * X[0], 1
    fit = LogisticClassifier(Lasso(1e-5)).fit(X, y, sample_weight=np.where(np.arange(300), 1, 1e-6))
    assert fit.dual_gap_ <= 1e-8 and np.all(np.diff(fit.objective_history_) <= 1e-15)


@pytest.mark.parametrize("method", [METHODS[i] for i in (1, 6, 7, 8, 11)], ids=repr)
def test_duplicates_are_tied(method):
    X, y = two_classes(60, 8)
    coef = LogisticClassifier(method).fit(np.column_stack([X[:, 1], -X[:, 1], X]), y).coef_[0]
    assert coef[0] != 0
    assert_allclose(coef[[0, 1, 3]], coef[0] * np.array([1, -1, 1]), rtol=1e-6)


def test_a_shuffled_grid_and_the_one_standard_error_rule():
    X, y = two_classes(60, 12)
    grid = np.geomspace(0.3, 0.003, 12)
    shuffled = np.random.default_rng(0).permutation(grid)
    fits = [
        LogisticClassifier(Lasso(g, rule=rule, cv=5)).fit(X, y)
        for g in (grid, shuffled)
        for rule in ("min", "1se")
    ]
    assert fits[0].alpha_ == fits[2].alpha_ < fits[1].alpha_ == fits[3].alpha_


def test_rare_classes_and_single_class_folds():
    X, _ = two_classes(30, 8)
    for count in (1, 2, 3):
        with pytest.warns(UserWarning, match="class True has 1 row") if count == 1 else nullcontext():
            fit = LogisticClassifier(Lasso([0.5, 0.05])).fit(X, np.arange(30) < count)
        assert fit.predict_proba(X)[:, 1].mean() == pytest.approx(count / 30, abs=1e-5)
    with pytest.raises(ValueError, match="No fold has both classes"):
        LogisticClassifier(Lasso(cv=[(np.arange(10), np.arange(10, 30))])).fit(X, np.arange(30) < 15)


def test_summary_and_refitting_with_another_method():
    X, y = two_classes(60, 12)
    fit = LogisticClassifier(corrreg.ClusteringLasso(alpha=[0.1, 0.02], cv=3)).fit(X, np.array(["a", "b"])[y])
    summary = fit.summary()
    assert "log odds of 'b'" in summary.title and "log loss" in summary.facts["tuning"]
    assert_array_equal(np.sort(summary.table["coef"]), np.sort(fit.coef_[0, fit.support_]))
    assert "cluster" in summary.table
    assert not hasattr(fit.set_params(estimator=Lasso(0.1)).fit(X, y), "clusters_")


@pytest.mark.parametrize(
    "model, message",
    [
        (LogisticClassifier(corrreg.AdaptiveClusterLasso(final="sqrt_group")), "no logistic form"),
        (LogisticClassifier(Lasso(solver="lars")), "squared loss only"),
        (LogisticClassifier(ElasticNet(rescale=True)), "squared loss only"),
        (LogisticClassifier(Lasso(alpha=-1)), "alpha must be"),
        (LogisticClassifier(Lasso(), class_weight="even"), "class_weight must be"),
        (LogisticClassifier(Lasso(), class_weight={"yes": 2}), r"keys among \[0, 1\]"),
        (LogisticClassifier(Lasso(), class_weight={1: -2}), r"class_weight\[1\]"),
    ],
)
def test_bad_options_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*two_classes(40, 8))
