"""The default solver against cvxpy, closed forms and the optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrreg import ElasticCorrNet, ElasticNet, Lasso, UncorrelatedLasso, WeightedFusion
from corrreg.data.design import Design
from corrreg.datasets import make_autoregressive, make_blocks
from corrreg.problem import quadratics
from corrreg.problem.solutions import Settings
from corrreg.solvers import path_solver


def standardised(data):
    X, y = np.asarray(data.X), np.asarray(data.y)
    return (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()


def violation(Z, y, b, alpha, weights=1.0, Q_b=0.0):
    """The largest breach of the optimality conditions."""
    corr, bound = Z.T @ (y - Z @ b) / len(y) - Q_b, alpha * np.broadcast_to(weights, b.shape)
    active = b != 0
    inside = np.abs(corr[active] - bound[active] * np.sign(b[active]))
    return max(inside.max(initial=0), (np.abs(corr) - bound)[~active].max(initial=0))


@st.composite
def degenerate_problems(draw):
    """Small integers give exact ties; columns are then copied, negated and summed."""
    n, p = draw(st.integers(3, 12)), draw(st.integers(1, 15))
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    X = rng.integers(-1, 2, size=(n, p)).astype(float)
    X[:2, 0] = [1, -1]
    i, j = rng.integers(p, size=(2, 3))
    X = np.column_stack([X, X[:, i], -X[:, j], X[:, i] + X[:, j]])
    X, y = X[:, X.std(axis=0) > 0], rng.integers(-2, 3, size=n).astype(float)
    weights = rng.choice([0, 0.5, 1, 1, np.inf], X.shape[1]) if draw(st.booleans()) else np.ones(X.shape[1])
    return (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean(), weights


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(degenerate_problems(), st.sampled_from([0, 0, 1e-6, 0.3]), st.booleans(), st.booleans())
def test_optimality_on_tied_and_duplicated_columns(problem, alpha2, squared, tiny_working_sets):
    Z, y, weights = problem
    Q = (Z.T @ Z / len(y)) ** 2 if squared else np.eye(Z.shape[1])
    method = UncorrelatedLasso if squared else ElasticNet
    model = method(alpha=np.geomspace(2, 1e-4, 9), alpha2=alpha2, penalty_factor=weights)
    with pytest.MonkeyPatch.context() as patch:
        if tiny_working_sets:
            patch.setattr(path_solver, "FEW_COLUMNS", 0)
            patch.setattr(path_solver, "QUICK_GRAM", 0)
            patch.setattr(path_solver, "NEWCOMERS", 2)
        path = model.path(Z, y)
        cold = model.set_params(alpha=path.alphas[-1]).fit(Z, y).coef_
    assert path.dual_gaps.max() <= 1e-8
    for alpha, b in zip([*path.alphas, path.alphas[-1]], [*path.coefs, cold], strict=True):
        assert violation(Z, y, b, alpha, weights, alpha2 * Q @ b) < 1e-8


@pytest.mark.parametrize("shape", [(60, 20), (25, 700)])
@pytest.mark.parametrize("max_iter", [1, 3, 10_000])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_gap_bounds_the_true_excess(shape, max_iter):
    Z, y = standardised(make_autoregressive(*shape, rho=0.99))
    model = ElasticNet(alpha=0.01, alpha2=0.01, max_iter=max_iter).fit(Z, y)
    b = cp.Variable(shape[1])
    objective = cp.sum_squares(y - Z @ b) / (2 * len(y)) + 0.01 * cp.norm1(b) + 0.005 * cp.sum_squares(b)
    minimum = cp.Problem(cp.Minimize(objective)).solve(
        solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    b.value = model.coef_
    assert -1e-9 <= (objective.value - minimum) / (y.var() / 2) <= model.dual_gap_ + 1e-9
    assert model.n_iter_ <= max_iter
    assert (model.dual_gap_ <= 1e-8) == (max_iter == 10_000)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_wide_raw_data_is_optimal_on_every_column(offset):
    data = make_blocks(60, 40_000, coef=np.ones(50), sigma=10)
    X, (Z, y) = np.asarray(data.X) * 3 + offset, standardised(data)
    path = Lasso().path(X, y)
    for alpha, coef in zip(path.alphas[::7], path.coefs[::7] * X.std(axis=0), strict=True):
        assert violation(Z, y, coef, alpha) < 1e-7


def test_a_path_may_run_down_to_interpolation():
    Z, y = standardised(make_blocks(30, 800))
    path = Lasso(alpha=[*np.geomspace(5, 1e-7, 30), 0]).path(Z, y)
    assert path.dual_gaps.max() <= 1e-8
    np.testing.assert_allclose(Z @ path.coefs[-1], y, atol=1e-8)


@pytest.mark.parametrize("alpha2", [1e-6, 1.0])
def test_wide_ridge_matches_its_closed_form(alpha2):
    Z, y = standardised(make_blocks(30, 20_000))
    expected = Z.T @ np.linalg.solve(Z @ Z.T + 30 * alpha2 * np.eye(30), y)
    rounding = 1e-13 / alpha2  # of the gradient, over the least curvature
    np.testing.assert_allclose(ElasticNet(alpha=0, alpha2=alpha2).fit(Z, y).coef_, expected, atol=rounding)


@pytest.mark.parametrize("method, alpha2", [(ElasticNet, 5), (ElasticCorrNet, 2e-3), (WeightedFusion, 50)])
@pytest.mark.parametrize("near_duplicates", [False, True])
def test_shortcuts_agree_with_the_plain_active_set(method, alpha2, near_duplicates, monkeypatch):
    data = make_blocks(30, 900, rho=0.99999 if near_duplicates else 0.5)
    factor = np.r_[0, np.ones(898), np.inf]
    model = method(alpha=np.geomspace(1, 0.005, 12), alpha2=alpha2, penalty_factor=factor, tol=1e-10)
    monkeypatch.setattr(quadratics, "STORED_ENTRIES", 900 * 100)
    monkeypatch.setattr(path_solver, "QUICK_GRAM", 0)
    monkeypatch.setattr(path_solver, "LARGE_FACTOR", 300)
    fast = model.path(data.X, data.y)
    monkeypatch.setattr(path_solver, "FEW_COLUMNS", 900)
    monkeypatch.setattr(path_solver, "suits_dual_newton", lambda problem: False)
    np.testing.assert_allclose(fast.coefs, model.path(data.X, data.y).coefs, atol=1e-6)
    assert np.count_nonzero(fast.coefs[-1]) > path_solver.LARGE_FACTOR


@pytest.mark.parametrize("noise", [1e-3, 1e-4, 2e-5, 1e-5, 1e-7, 0])
@pytest.mark.parametrize("n", [15, 60])
def test_corrnet_is_continuous_as_columns_merge(noise, n):
    rng = np.random.default_rng(0)
    X, jitter = rng.normal(size=(n, 25)), rng.normal(size=(n, 3))
    y = 3 * X[:, 0] + X[:, 1] + rng.normal(size=n)

    def fit(size):
        copies = X[:, [0]] * [1, 1, -1] + size * jitter
        return ElasticCorrNet(alpha=0.1, alpha2=0.01).fit(np.column_stack([copies, X[:, 1:]]), y).coef_

    limit = fit(0)
    assert limit[0] > 0.1 and limit[0] == pytest.approx(limit[1]) == pytest.approx(-limit[2])
    np.testing.assert_allclose(fit(noise), limit, atol=10 * noise + 1e-12)


@pytest.mark.parametrize("blur", [1.0, 1e-3])
@pytest.mark.parametrize("alpha2", [1e-6, 0.1])
def test_a_wide_fit_with_no_l1_term_is_one_linear_solve(blur, alpha2):
    """Near-copies defeat the dual Newton solver, so a small blur also tests its hand-back."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 250)).repeat(2, axis=1) + blur * rng.normal(size=(20, 500))
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), rng.normal(size=20)
    R = Z.T @ Z / 20
    inverse = 1 / (1 - R**2 + np.diag(np.full(500, np.inf)))
    Q = 2 * (np.diag(inverse.sum(axis=1)) - R * inverse)
    expected = np.linalg.solve(R + alpha2 * Q, Z.T @ y / 20)
    found = ElasticCorrNet(alpha=0, alpha2=alpha2).fit(Z, y).coef_
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("blur", [1e-4, 1e-5])
def test_huge_coefficients_on_near_copies_are_certified(blur):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 200, 3))
    X, y = np.hstack([x, x + blur * z]), z.sum(axis=1) + rng.normal(size=200) / 10
    path = Lasso(alpha=[*np.geomspace(1e-3, 1e-11, 9), 0]).path(X, y)
    assert path.dual_gaps.max() <= 1e-8
    np.testing.assert_allclose(path.coefs[-1], np.linalg.lstsq(X - X.mean(axis=0), y)[0], rtol=1e-3)


@pytest.mark.parametrize("room", [np.inf, 20_000, 0])
@pytest.mark.parametrize("shape", [(60, 20), (50, 4000)])
def test_a_path_in_stretches_equals_the_path_in_one_call(shape, room):
    design = Design(*standardised(make_blocks(*shape)))
    penalty = path_solver.L1Penalty(np.r_[0, np.inf, np.ones(design.p - 2)], quadratics.Identity(design))
    alphas, pieces = (
        np.geomspace(5, 0.01, 30),
        {0.0: [np.zeros((1, design.p))], 0.1: [np.zeros((1, design.p))]},
    )
    for part in np.split(alphas, [1, 4, 6, 20]):
        for alpha2, done in pieces.items():
            done.append(penalty.solve(design, part, alpha2, Settings(), done[-1][-1]).dense(design.p))
            assert penalty.keep_within(room) <= room
    for alpha2, done in pieces.items():
        whole = penalty.solve(design, alphas, alpha2, Settings()).dense(design.p)
        np.testing.assert_allclose(np.vstack(done[1:]), whole, atol=1e-7)
