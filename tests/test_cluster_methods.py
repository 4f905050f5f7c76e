"""The three cluster estimators against cvxpy and scikit-learn, and the inputs special to clusters."""

import tracemalloc
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

from corrreg import (
    AdaptiveClusterLasso,
    ClusterGroupLasso,
    ClusterRepresentativeLasso,
    Lasso,
    LogisticClassifier,
    beta_min,
    group_irrepresentable_constant,
    irrepresentable_constant,
)
from corrreg.datasets import make_blocks

FINALS = ["group", "representative", "adaptive_group", "sqrt_group"]
every_method = pytest.mark.parametrize(
    "method", [ClusterRepresentativeLasso, ClusterGroupLasso, AdaptiveClusterLasso]
)
both_shapes = pytest.mark.parametrize("shape", [(80, 20), (30, 60)], ids=["tall", "wide"])


def blocks(n, p):
    """Blocks of four, with every third column negated and all in different units."""
    data = make_blocks(n, p, block_size=4, coef=[1, 2, 0.5, 1, -1, -1, 0, -2, 0.5][:p])
    units = np.where(np.arange(p) % 3, 1, -1) * np.linspace(0.5, 3, p)
    return data.X.to_numpy() * units + 1, data.y.to_numpy()


def standardised(X, y):
    return (X - X.mean(axis=0)) / X.std(axis=0) / np.sqrt(len(X)), (y - y.mean()) / np.sqrt(len(X))


def group_problem(X, y, labels, alpha, factors=None, orthonormalize=True, root=False):
    """The stated objective in cvxpy, solved; columns labelled -1 are held at zero."""
    (U, v), b = standardised(X, y), cp.Variable(X.shape[1])
    total = cp.norm(v - U @ b) if root else cp.sum_squares(v - U @ b) / 2
    for g in np.unique(labels[labels >= 0]):
        members, weight = labels == g, alpha * (1 if factors is None else factors[g])
        if orthonormalize:
            rank = np.linalg.matrix_rank(U[:, members], 1e-9)
            total += weight * np.sqrt(rank) * cp.norm(U[:, members] @ b[members])
        else:
            total += weight * np.sqrt(members.sum()) * cp.norm(b[members])
    problem = cp.Problem(cp.Minimize(total), [b[labels < 0] == 0] if labels.min() < 0 else [])
    problem.solve("CLARABEL")
    return problem, b


def assert_optimal(model, X, y, labels, **options):
    problem, b = group_problem(X, y, labels, model.alpha_, **options)
    best, b.value = problem.value, model.coef_ * X.std(axis=0)
    assert not model.coef_[labels < 0].any() and model.coef_.any()
    assert problem.objective.value == pytest.approx(best, rel=1e-7)


def assert_lasso_on_means(model, X, y):
    (U, v), labels = standardised(X, y), model.clusters_
    T = np.equal.outer(labels, np.arange(labels.max() + 1)).astype(float)
    T *= np.sign(U.T @ U[:, T.argmax(axis=0)])
    T /= np.linalg.norm(U @ T, axis=0)
    theta = cp.Variable(T.shape[1])
    total = cp.sum_squares(v - U @ T @ theta) / 2 + model.alpha_ * cp.norm1(theta)
    best, b = cp.Problem(cp.Minimize(total)).solve("CLARABEL"), model.coef_ * X.std(axis=0)
    theta.value = np.linalg.lstsq(T, b)[0]
    assert_allclose(T @ theta.value, b, atol=1e-10)
    assert b.any() and total.value == pytest.approx(best, rel=1e-7)


@both_shapes
@pytest.mark.parametrize("orthonormalize", [True, False])
@pytest.mark.parametrize("clusters", [None, "clustofvar", "canonical", "scattered"])
def test_group_lasso_matches_cvxpy(shape, orthonormalize, clusters):
    X, y = blocks(*shape)
    X[:, 7] = -2 * X[:, 0]
    clusters = np.arange(shape[1]) % 7 if clusters == "scattered" else clusters
    model = ClusterGroupLasso(clusters, orthonormalize, alpha=0.1, tol=1e-10).fit(X, y)
    assert_optimal(model, X, y, model.clusters_, orthonormalize=orthonormalize)


@both_shapes
@pytest.mark.parametrize("solver", ["auto", "lars", "mm"])
def test_representative_lasso_matches_cvxpy(shape, solver):
    X, y = blocks(*shape)
    model = ClusterRepresentativeLasso(np.arange(shape[1]) // 4, alpha=0.3, solver=solver, tol=1e-9)
    assert_lasso_on_means(model.fit(X, y), X, y)


@both_shapes
@pytest.mark.parametrize("screen", ["lasso", "adaptive", "thresholded"])
def test_screens_match_scikit_learn(shape, screen):
    X, y = blocks(*shape)
    Z, lasso = (X - X.mean(axis=0)) / X.std(axis=0), linear_model.Lasso(0.1, tol=1e-12, max_iter=10**5)
    first = np.abs(lasso.fit(Z, y).coef_)
    second = lasso.fit(Z * first / 0.1, y).coef_
    survivors = {"lasso": first > 0, "adaptive": second != 0, "thresholded": first > 0.1}[screen]
    for rho, expected in [(1, survivors), (0.7, (np.abs(np.corrcoef(X.T))[survivors] > 0.7).any(axis=0))]:
        model = AdaptiveClusterLasso(screen, rho, screen_alpha=0.1, alpha=0.1).fit(X, y)
        assert_array_equal(model.screened_, expected)
        assert_array_equal(model.clusters_ >= 0, expected)


@both_shapes
@pytest.mark.parametrize("final", FINALS)
@pytest.mark.parametrize("orthonormalize", [True, False])
def test_last_stage_matches_cvxpy(shape, final, orthonormalize):
    X, y = blocks(*shape)
    model = AdaptiveClusterLasso(final=final, screen_alpha=0.1, alpha=0.1, tol=1e-10)
    model = (model.set_params(orthonormalize=True) if orthonormalize else model).fit(X, y)
    (U, v), labels, factors = standardised(X, y), model.clusters_, None
    if final == "representative":
        return assert_lasso_on_means(model, X, y)
    if final == "adaptive_group":
        spans = [U[:, labels == g] for g in range(labels.max() + 1)]
        bases = [np.linalg.qr(span)[0] if orthonormalize else span for span in spans]
        top = max(np.linalg.norm(v @ basis) / np.sqrt(basis.shape[1]) for basis in bases)
        alpha = top * 0.1 / np.abs(v @ U).max()
        first = ClusterGroupLasso(labels[labels >= 0], orthonormalize, alpha=alpha, tol=1e-12)
        b = np.zeros(shape[1])
        b[labels >= 0] = first.fit(X[:, labels >= 0], y).coef_ * X.std(axis=0)[labels >= 0]
        parts = [span @ b[labels == g] if orthonormalize else b[labels == g] for g, span in enumerate(spans)]
        norms = np.array([np.linalg.norm(part) for part in parts])
        labels, factors = np.where(b != 0, labels, -1), norms.max() / np.maximum(norms, 1e-300)
    assert_optimal(
        model, X, y, labels, factors=factors, orthonormalize=orthonormalize, root=final == "sqrt_group"
    )


@pytest.mark.parametrize("orthonormalize", [True, False])
def test_penalty_factors_of_clusters(orthonormalize):
    X, y = blocks(40, 12)
    factor = np.array([1, 2, 3, 6, np.inf, 1, 1, 1, 0, 50, 50, 50])
    model = ClusterGroupLasso(np.arange(12) // 4, orthonormalize, alpha=0.2, penalty_factor=factor).fit(X, y)
    assert model.clusters_.tolist() == [0, 0, 0, 0, -1, 1, 1, 1, 2, 3, 3, 3]
    assert model.support_[8] and not model.support_[9:].any()
    assert_optimal(model, X, y, model.clusters_, factors=[3, 1, 0, 50], orthonormalize=orthonormalize)


@pytest.mark.parametrize("final", FINALS)
@pytest.mark.parametrize("screen", ["lasso", "adaptive", "thresholded"])
def test_the_screen_respects_zero_and_infinite_factors(screen, final):
    X, y = blocks(40, 20)
    factor = np.r_[np.inf, np.ones(18), 0]
    model = AdaptiveClusterLasso(screen, final=final, alpha=100, penalty_factor=factor).fit(X, y)
    assert not model.screened_[0] and model.screened_[1]
    assert_allclose(model.predict(X), np.polyval(np.polyfit(X[:, 19], y, 1), X[:, 19]))


@pytest.mark.parametrize("method", [ClusterRepresentativeLasso, ClusterGroupLasso])
def test_single_columns_give_the_lasso(method):
    X, y = blocks(30, 60)
    model = method(range(60), alpha=0.1, tol=1e-12).fit(X, y)
    assert_allclose(model.coef_, Lasso(alpha=0.1).fit(X, y).coef_, atol=1e-7)


@every_method
def test_opposite_columns_share_a_cluster_and_do_not_cancel(method):
    x, noise, other = np.random.default_rng(0).normal(size=(3, 50))
    X = np.c_[x, -x + 0.01 * noise, other]
    model = method(cv=3).fit(X, 2 * x)
    assert model.clusters_[0] == model.clusters_[1] != model.clusters_[2]
    assert model.score(X, 2 * x) > 0.999


@every_method
def test_copies_tie_up_to_sign(method):
    X, y = blocks(40, 12)
    coef = method(alpha=0.1).fit(np.c_[X, X[:, 1], -X[:, 1]], y).coef_
    assert coef[1] != 0
    assert_allclose(coef[[12, 13]], [coef[1], -coef[1]])


@pytest.mark.parametrize("final", FINALS)
def test_a_screen_may_leave_no_column_or_one(final):
    X = np.random.default_rng(0).normal(size=(40, 6))
    y = 3 * X[:, 2] + 1
    empty = AdaptiveClusterLasso(final=final, screen_alpha=100, cv=3).fit(X, y)
    assert not empty.screened_.any() and np.all(empty.clusters_ == -1)
    assert_allclose(empty.predict(X), y.mean())
    one = AdaptiveClusterLasso(final=final, screen_alpha=1, cv=3).fit(X, y)
    assert one.clusters_.tolist() == [-1, -1, 0, -1, -1, -1] and one.score(X, y) > 0.999


@pytest.mark.parametrize("orthonormalize", [True, False])
def test_a_cluster_may_be_larger_than_n(orthonormalize):
    X, y = blocks(12, 40)
    model = ClusterGroupLasso(np.arange(40) < 30, orthonormalize, alpha=0.2, tol=1e-10).fit(X, y)
    assert_optimal(model, X, y, model.clusters_, orthonormalize=orthonormalize)


@every_method
@pytest.mark.parametrize(
    "names", [["b", "é", "a"], [7, -1, 0.5], [("x", 1), ("x", 2), ("y", 1)], [None, "1", 1]], ids=str
)
@pytest.mark.parametrize("container", [list, pd.Series])
def test_labels_may_be_any_hashables_in_any_order(method, names, container):
    X, y = blocks(40, 9)
    X[:, 0], numbers = 1.0, [2, 0, 1, 1, 0, 2, 2, 0, 1]
    model = method(clusters=container([names[i] for i in numbers]), alpha=0.1).fit(X, y)
    expected = method(clusters=numbers[1:], alpha=0.1).fit(X[:, 1:], y)
    assert model.clusters_.tolist() == [-1, *expected.clusters_]
    assert_allclose(model.coef_, np.r_[0, expected.coef_])


@every_method
def test_the_count_and_the_height_reach_the_tree(method):
    X, y = blocks(60, 8)
    assert method(n_clusters=3, alpha=0.1).fit(X, y).clusters_.max() == 2
    assert method(height=0.01, alpha=0.1).fit(X, y).clusters_.max() == 7


@every_method
def test_every_stage_is_repeated_in_each_fold(method):
    X, y = blocks(30, 60)
    model = method(alpha=[0.5, 0.1], cv=KFold(3), tol=1e-12)
    for row in clone(model).fit(X, y).cv_results_.itertuples():
        alone = clone(model).set_params(alpha=row.alpha)
        scores = cross_val_score(alone, X, y, cv=KFold(3), scoring="neg_mean_squared_error")
        assert row.mean_loss == pytest.approx(-scores.mean(), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*largest value tried")
def test_noise_is_not_predicted():
    ratios = []
    for seed in range(4):
        data = make_blocks(50, 500, block_size=1, coef=[0], random_state=seed)
        X, y = data.X, data.y
        model = AdaptiveClusterLasso(screen_alpha=0.1, alpha=[0.3, 0.1, 0.03], cv=5).fit(X, y)
        ratios.append(model.cv_results_.mean_loss.min() / y.var())
    assert np.mean(ratios) > 0.9


@pytest.mark.parametrize(("screen_alpha", "copies"), [(1.0, 2), (None, 3)])  # inner folds keep working sets
def test_screening_needs_little_more_memory_than_the_data(screen_alpha, copies):
    data = make_blocks(100, 30_000)
    X, y = np.ascontiguousarray(data.X), data.y.to_numpy()
    AdaptiveClusterLasso(alpha=0.3).fit(X[:, :300], y)  # compiling is not part of the measurement
    tracemalloc.start()
    model = AdaptiveClusterLasso(alpha=0.3, screen_alpha=screen_alpha).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.support_[:20].all() and peak < copies * X.nbytes
    with pytest.raises(MemoryError, match="AdaptiveClusterLasso"):
        ClusterGroupLasso().fit(X, y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clusters": "ward"}, "clustofvar"),
        ({"clusters": [0, 1]}, "2 labels, but X has 4 columns"),
        ({"clusters": 2}, "a label for each column"),
        ({"clusters": {0: 1, 1: 1, 2: 0, 3: 0}}, "which X lacks"),
        ({"clusters": [[0], [1], [2], [3]]}, "hashable"),
        ({"clusters": [0, 0, np.nan, 1]}, "missing labels"),
        ({"clusters": [0, 0, 1, 1], "n_clusters": 2}, "do not apply"),
        ({"screen": "ridge"}, "screen"),
        ({"final": "lasso"}, "final"),
        ({"rho": 1.5}, "rho"),
        ({"screen_alpha": -1}, "screen_alpha"),
        ({"orthonormalize": "no"}, "orthonormalize"),
        ({"solver": "lars"}, "representative"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        AdaptiveClusterLasso(**arguments).fit(*blocks(20, 4))


def test_conditions_match_their_formulas():
    X, _ = blocks(40, 9)
    coef, R = np.array([1, -2, 0, 0, 3, 0, 0, 0, 0]), np.corrcoef(X.T)
    true, signs = coef != 0, np.sign(coef[coef != 0])
    inverse = np.linalg.inv(R[true][:, true])
    M = R[~true][:, true] @ inverse
    for data, precomputed in [(X, False), (np.cov(X.T), True)]:
        for uniform, expected in [(False, np.abs(M @ signs).max()), (True, np.abs(M).sum(axis=1).max())]:
            options = {"uniform": uniform, "precomputed": precomputed}
            assert irrepresentable_constant(data, coef, **options) == pytest.approx(expected)
            assert group_irrepresentable_constant(data, coef, range(9), **options) == pytest.approx(expected)
    expected = 0.1 * signs * (inverse @ signs) + 1.959964 * 2 * np.sqrt(inverse.diagonal() / 40)
    assert_allclose(beta_min(X, coef, 0.1, sigma=2, level=0.075)[true] * X.std(axis=0)[true], expected)


@pytest.mark.parametrize("orthonormalize", [True, False])
def test_group_constant_is_the_limit_of_the_false_scores(orthonormalize):
    X, labels = blocks(40, 12)[0], np.arange(12) // 3
    coef = np.r_[1, -2, 0.5, 3, 0, 1, np.zeros(6)]
    fit = ClusterGroupLasso(labels[:6], orthonormalize, alpha=1e-5, tol=1e-13).fit(X[:, :6], X @ coef)
    U, residual = standardised(X, X @ coef - fit.predict(X[:, :6]))
    spans = [np.linalg.qr(U[:, labels == g])[0] if orthonormalize else U[:, labels == g] for g in [2, 3]]
    expected = max(np.linalg.norm(residual @ span) for span in spans) / np.sqrt(3) / 1e-5
    found = group_irrepresentable_constant(X, coef, labels, orthonormalize=orthonormalize)
    assert found == pytest.approx(expected, rel=1e-3)


def test_conditions_on_degenerate_input():
    X, _ = blocks(20, 3)
    assert irrepresentable_constant(X, [0, 0, 0]) == irrepresentable_constant(X, [1, 1, 1]) == 0
    assert irrepresentable_constant(np.c_[X[:, 0], np.ones(20)], [True, False]) == 0
    assert not beta_min(X, [0, 0, 0], 0.1).any()
    with pytest.raises(ValueError, match="rank 1"):
        irrepresentable_constant(X[:, [0, 0, 1]], [1, 1, 0])
    with pytest.raises(ValueError, match="each of the 3 columns"):
        irrepresentable_constant(X, [0, 1])
    for matrix in [X, [[1, 2, 0], [2, 1, 0], [0, 0, 1]]]:
        with pytest.raises(ValueError, match="positive semi-definite"):
            irrepresentable_constant(matrix, [1, 0, 0], precomputed=True)


@pytest.mark.parametrize("decimals", [1, 2, 4, 6])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", [ClusterGroupLasso, AdaptiveClusterLasso])
def test_a_rounded_copy_shares_the_coefficient_as_an_exact_copy_does(method, seed, decimals):
    rng = np.random.default_rng(seed)
    celsius, others = rng.normal(15, 8, 80), rng.normal(size=(80, 3))
    y, fahrenheit = 0.5 * celsius + others[:, 0] + rng.normal(size=80), 1.8 * celsius + 32
    exact, rounded = (
        method(alpha=0.05, orthonormalize=True).fit(np.column_stack([celsius, copy, others]), y).coef_
        for copy in (fahrenheit, fahrenheit.round(decimals))
    )
    assert exact[0] == pytest.approx(1.8 * exact[1]) and exact[0] > 0.2
    assert_allclose(rounded, exact, atol=0.005)


def test_a_small_difference_that_is_not_rounding_is_fitted():
    x, z = np.random.default_rng(0).normal(size=(2, 80))
    X = np.column_stack([x, x + 1e-3 * z])
    assert ClusterGroupLasso([0, 0], alpha=1e-3).fit(X, z).score(X, z) > 0.999


def test_a_decomposition_that_fails_is_made_by_the_slower_method(monkeypatch):
    def fail(*arguments, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    rng = np.random.default_rng(0)
    X, model = rng.normal(size=(30, 6)), ClusterGroupLasso(alpha=0.1, clusters=[0, 0, 0, 1, 1, 1])
    expected = model.fit(X, X[:, 0]).coef_
    monkeypatch.setattr(np.linalg, "svd", fail)
    np.testing.assert_allclose(model.fit(X, X[:, 0]).coef_, expected, atol=1e-10)


@pytest.mark.parametrize("wrap", [lambda model: model, LogisticClassifier])
@pytest.mark.parametrize(
    "method",
    [ClusterGroupLasso, ClusterRepresentativeLasso, partial(AdaptiveClusterLasso, screen_alpha=0.05)],
)
def test_tall_folds_score_as_fits_to_their_own_rows_do(method, wrap):
    data = make_blocks(1600, 20, block_size=4, coef=[1] * 8, sigma=8)
    X, y = data.X.to_numpy(copy=True), (data.y > 0).to_numpy(float)
    X[:, 1] = X[:, 0]
    alphas, folds, losses = [0.1, 0.01, 0.00999], list(KFold(4).split(X)), []
    tuned = wrap(method(alpha=alphas, cv=folds)).fit(X, y)
    for train, test in folds:
        path = wrap(method(alpha=alphas)).path(X[train], y[train])
        scores, truth = X[test] @ path.coefs.T + path.intercepts, y[test, None]
        is_logistic = wrap is LogisticClassifier
        losses.append(np.logaddexp(0, scores) - truth * scores if is_logistic else (truth - scores) ** 2)
    np.testing.assert_allclose(tuned.cv_results_["mean_loss"], np.mean(losses, axis=(0, 1)), rtol=1e-5)
