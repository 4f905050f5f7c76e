"""The methods that choose w or Q, against cvxpy, with w and Q built here from their definitions."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone

from corrreg import (
    AdaptiveLasso,
    CovariateCorrelatedLasso,
    ElasticCorrNet,
    ElasticNet,
    Lasso,
    UncorrelatedLasso,
    WeightedFusion,
)
from corrreg.problem import quadratics

MODELS = [
    Lasso(alpha=0.2),
    ElasticNet(alpha=0.2, alpha2=0.5),
    AdaptiveLasso(alpha=0.2),
    CovariateCorrelatedLasso(alpha=0.4),
    UncorrelatedLasso(alpha=0.2, alpha2=0.3),
    ElasticCorrNet(alpha=0.2, alpha2=0.005),
    ElasticCorrNet(alpha=0, alpha2=0.005),
    WeightedFusion(alpha=0.2, alpha2=0.5),
    WeightedFusion(alpha=0.2, alpha2=0.5, gamma=0.5),
]
PAIRWISE = [ElasticCorrNet(alpha=0.1, alpha2=0.005), WeightedFusion(alpha=0.1, alpha2=0.5)]
shapes = pytest.mark.parametrize("shape", [(50, 10), (15, 24)], ids=["tall", "wide"])


def make_data(n, p):
    """Columns of mixed sign, scale and offset that share one factor."""
    rng = np.random.default_rng(0)
    Z = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1))) * rng.choice([-1, 1], p)
    return Z * rng.uniform(0.1, 10, p) + 5, Z[:, :4] @ [3, -2, 1, 1] + rng.normal(size=n)


def l1_weights(model, X, y):
    if isinstance(model, CovariateCorrelatedLasso):
        return (1 - np.abs(np.corrcoef(y, X.T)[0, 1:])) ** 2
    return model.weights_ if isinstance(model, AdaptiveLasso) else np.ones(X.shape[1])


def quadratic_root(model, X):
    """L with b'Qb = ||L b||^2, and T with T b = 0 for the pairs that the limit |r| = 1 ties."""
    R, p = np.corrcoef(X.T), X.shape[1]
    unit, rows, ties = np.eye(p), [np.zeros(p)], [np.zeros(p)]
    if isinstance(model, ElasticNet):
        rows = unit
    elif isinstance(model, UncorrelatedLasso):
        values, vectors = np.linalg.eigh(R**2)
        rows = (vectors * np.sqrt(values.clip(0))).T
    elif isinstance(model, ElasticCorrNet | WeightedFusion):
        for i, j in combinations(range(p), 2):
            r, sign = abs(R[i, j]), np.sign(R[i, j])
            apart, together = unit[i] - sign * unit[j], unit[i] + sign * unit[j]
            if isinstance(model, ElasticCorrNet):
                rows.append(together / np.sqrt(1 + r))
            if r > 1 - 1e-12:
                ties.append(apart)
            else:
                weight = 1 if isinstance(model, ElasticCorrNet) else r**model.gamma / p
                rows.append(apart * np.sqrt(weight / (1 - r)))
    return np.array(rows), np.array(ties)


def assert_optimal(model, X, y):
    Z, w = (X - X.mean(axis=0)) / X.std(axis=0), l1_weights(model, X, y)
    w = w if model.penalty_factor is None else w * model.penalty_factor
    excluded, (root, ties), b = np.isinf(w), quadratic_root(model, X), cp.Variable(X.shape[1])
    objective = (
        cp.sum_squares(y - y.mean() - Z @ b) / (2 * len(y))
        + model.alpha_ * np.where(excluded, 0, w) @ cp.abs(b)
        + model.alpha2_ / 2 * cp.sum_squares(root @ b)
    )
    problem = cp.Problem(cp.Minimize(objective), [ties @ b == 0, cp.multiply(excluded, b) == 0])
    minimum = problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    b.value = model.coef_ * X.std(axis=0)
    assert objective.value == pytest.approx(minimum, rel=1e-7)
    assert np.abs(ties @ b.value).max() < 1e-10 and not b.value[excluded].any()


@shapes
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_three_solvers_reach_cvxpys_minimum(model, shape):
    X, y = make_data(*shape)
    auto, lars, mm = (clone(model).set_params(solver=name).fit(X, y) for name in ["auto", "lars", "mm"])
    for fit in (auto, lars, mm):
        assert_optimal(fit, X, y)
    np.testing.assert_allclose(lars.coef_, auto.coef_, atol=1e-7)
    np.testing.assert_array_equal(lars.support_, auto.support_)
    np.testing.assert_allclose(mm.predict(X), auto.predict(X), atol=5e-3)


@shapes
@pytest.mark.parametrize("solver", ["auto", "lars", "mm"])
@pytest.mark.parametrize("model", [MODELS[3], MODELS[4], *PAIRWISE], ids=repr)
def test_free_and_excluded_columns(model, solver, shape):
    X, y = make_data(*shape)
    factor = np.r_[np.inf, 3, 0.5, 1, 0, 0, np.ones(shape[1] - 6)]
    fit = clone(model).set_params(solver=solver, penalty_factor=factor).fit(X, y)
    assert_optimal(fit, X, y)
    assert fit.coef_[4:6].all()


@shapes
@pytest.mark.parametrize("solver", ["auto", "lars", "mm"])
@pytest.mark.parametrize("model", [*MODELS[:2], *MODELS[3:5], *PAIRWISE], ids=repr)
def test_duplicates_reach_the_minimum_and_are_tied_where_the_penalty_groups(model, solver, shape):
    X, y = make_data(*shape)
    X = np.column_stack([X, X[:, 0], -X[:, 0]])
    fit = clone(model).set_params(solver=solver).fit(X, y)
    assert_optimal(fit, X, y)
    if isinstance(model, ElasticNet | ElasticCorrNet | WeightedFusion):
        assert fit.coef_[0] != 0
        np.testing.assert_allclose(fit.coef_[-2:], [fit.coef_[0], -fit.coef_[0]], rtol=1e-6)


@pytest.mark.parametrize("model", [MODELS[3], *PAIRWISE], ids=repr)
def test_reversing_a_column_reverses_only_its_coefficient(model):
    X, y = make_data(15, 24)
    signs = np.resize([1, -1, -1], 24)
    expected = clone(model).fit(X, y).coef_ * signs
    np.testing.assert_allclose(clone(model).fit(X * signs, y).coef_, expected, atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "lars", "mm"])
def test_cclasso_takes_a_copy_of_y_for_free_unless_it_is_excluded(solver):
    X, y = make_data(15, 24)
    X[:, 0] = 1 - y / 3
    model = CovariateCorrelatedLasso(alpha=0.4, solver=solver)
    np.testing.assert_allclose(model.fit(X, y).coef_, np.r_[-3, np.zeros(23)], atol=1e-10)
    without = clone(model).fit(X[:, 1:], y).coef_
    model.set_params(penalty_factor=np.r_[np.inf, np.ones(23)])
    np.testing.assert_allclose(model.fit(X, y).coef_, np.r_[0, without], atol=1e-6)


def test_ulasso_epsilon_changes_the_support_alone():
    X, y = make_data(50, 10)
    plain, cut = (UncorrelatedLasso(0.05, 0.3, epsilon=epsilon).fit(X, y) for epsilon in (0, 0.5))
    sizes = np.abs(plain.coef_ * X.std(axis=0))
    np.testing.assert_array_equal(cut.coef_, plain.coef_)
    np.testing.assert_array_equal(plain.support_, sizes > 0)
    np.testing.assert_array_equal(cut.support_, sizes > 0.5 * sizes.mean())
    assert 0 < cut.support_.sum() < plain.support_.sum()


def test_ulasso_searches_alpha2_on_the_scale_of_a_unit_diagonal():
    given, searched = (UncorrelatedLasso(alpha, cv=3).fit(*make_data(50, 10)) for alpha in (0.1, None))
    assert {0.0, 0.1} <= set(given.cv_results_.alpha2)
    assert set(searched.cv_results_.alpha2) <= {0.0, *(float(f"1e{decade}") for decade in range(-9, 3))}


def test_ulasso_is_optimal_when_no_column_of_q_can_be_stored(monkeypatch):
    monkeypatch.setattr(quadratics, "STORED_ENTRIES", 0)
    X, y = make_data(8, 24)
    fit = UncorrelatedLasso(0.01, 1.0).fit(X, y)
    assert fit.support_.sum() > len(y)
    assert_optimal(fit, X, y)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (UncorrelatedLasso(epsilon=-1), "epsilon"),
        (WeightedFusion(gamma=0), "gamma"),
        (WeightedFusion(gamma=-1), "gamma"),
        (WeightedFusion(gamma="2"), "gamma"),
    ],
)
def test_bad_parameters_are_named(model, name):
    with pytest.raises(ValueError, match=name):
        model.fit(*make_data(20, 5))
