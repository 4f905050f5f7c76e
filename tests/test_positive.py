"""Non-negative coefficients in every solver, against cvxpy and SciPy's NNLS."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

from corrreg.data.design import Design
from corrreg.datasets import make_blocks
from corrreg.methods.corrnet import CorrelationPenalty
from corrreg.problem.objective import Problem
from corrreg.problem.quadratics import Identity
from corrreg.problem.solutions import Settings
from corrreg.solvers import path_solver
from corrreg.solvers.dual_newton import solve_dual_newton
from corrreg.solvers.path_solver import L1Penalty


def mixed_signs(n, p):
    X = np.asarray(make_blocks(n, p, rho=0.9).X)
    return Design(
        X, X[:, 0] * -3 + X[:, 1] + 2 * X[:, 12] - X[:, 15] + np.random.default_rng(0).normal(size=n)
    )


def minimum(design, weights, Q, alpha):
    allowed = np.isfinite(weights)
    b = cp.Variable(allowed.sum(), nonneg=True)
    objective = cp.sum_squares(design.v - design.U[:, allowed] @ b) / 2 + alpha * weights[allowed] @ b
    if Q is not None:
        objective += cp.quad_form(b, cp.psd_wrap(Q[np.ix_(allowed, allowed)])) / 2
    return cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)


@pytest.mark.parametrize("shape", [(60, 20), (25, 120)])
@pytest.mark.parametrize("kind", [None, Identity, CorrelationPenalty])
@pytest.mark.parametrize("max_iter", [1, 10_000])
def test_the_optimum_and_the_gap_agree_with_cvxpy(shape, kind, max_iter, monkeypatch):
    monkeypatch.setattr(path_solver, "FEW_COLUMNS", 0)
    monkeypatch.setattr(path_solver, "QUICK_GRAM", 0)
    monkeypatch.setattr(path_solver, "NEWCOMERS", 5)
    design, every = mixed_signs(*shape), np.arange(shape[1])
    weights, quadratic = np.r_[0, 0, np.inf, np.linspace(0.5, 2, design.p - 3)], kind and kind(design)
    alpha2 = 0.1 / quadratic.scale if kind else 0.0
    alphas = np.array([1, 0.5, 0.2, 0.1, 0.01, 0])
    found = L1Penalty(weights, quadratic, True).solve(design, alphas, alpha2, Settings(max_iter=max_iter))
    assert found.coefs.min() >= 0 and (found.gaps.max() <= 1e-8) == (max_iter > 1)
    problem, Q = (
        Problem(design, weights, quadratic, alpha2, True),
        kind and alpha2 * quadratic.block(every, every),
    )
    for alpha, b, gap in zip(alphas, found.dense(design.p), found.gaps, strict=True):
        excess = (problem.objective(b, alpha) - minimum(design, weights, Q, alpha)) / design.null_objective
        assert -1e-8 <= excess <= gap + 1e-8


@pytest.mark.parametrize("shape", [(60, 20), (200, 150), (40, 900)])
def test_no_penalty_is_non_negative_least_squares(shape):
    design = mixed_signs(*shape)
    wrong_start = -np.ones(design.p)
    found = L1Penalty(np.ones(design.p), positive=True).solve(design, [0.0], 0.0, Settings(), wrong_start)
    assert found.coefs.min() >= 0 and found.gaps[0] <= 1e-8
    expected = design.U @ optimize.nnls(design.U, design.v)[0]
    np.testing.assert_allclose(design.U @ found.dense(design.p)[0], expected, atol=1e-8)


@pytest.mark.parametrize("kind", [Identity, CorrelationPenalty])
def test_dual_newton_agrees_with_the_active_set(kind):
    design = mixed_signs(25, 300)
    weights, quadratic, alphas = np.r_[0, np.ones(298), np.inf], kind(design), np.array([0.3, 0.01, 0])
    problem = Problem(design, weights, quadratic, 3 / quadratic.scale, positive=True)
    dual = solve_dual_newton(problem, alphas, Settings(tol=1e-11), np.zeros(300))
    assert dual.coefs.min() >= 0 and dual.gaps.max() <= 1e-11
    exact = path_solver.solve_path(problem, alphas, Settings())
    np.testing.assert_allclose(dual.dense(300), exact.dense(300), atol=1e-7)


@pytest.mark.parametrize("first_weight", [0, 1])
def test_the_path_begins_where_the_first_column_enters(first_weight):
    design = mixed_signs(60, 20)
    penalty = L1Penalty(np.r_[first_weight, np.ones(19)], positive=True)
    top = penalty.alpha_range(design, 0.0)[0]
    above, below = penalty.solve(design, top * np.array([1.001, 0.999]), 0.0, Settings()).dense(20)
    assert top < np.abs(design.c).max() and not above[1:].any() and below[1:].any()


def test_copies_of_opposite_sign_are_not_tied():
    x = np.random.default_rng(0).normal(size=(40, 3))
    design = Design(np.column_stack([x, -x[:, 0], x[:, 1]]), x.sum(axis=1))
    quadratic = CorrelationPenalty(design)
    with pytest.raises(ValueError, match="opposite sign"):
        L1Penalty(quadratic.merge_ties(np.ones(5)), quadratic, positive=True)
    penalty = L1Penalty(quadratic.merge_ties(np.ones(5), positive=True), quadratic, positive=True)
    b = quadratic.split_ties(penalty.solve(design, [0.01], 0.01, Settings())).dense(5)[0]
    assert b[0] > b[3] == 0 and b[1] == b[4] > 0 and b[2] > 0


def test_a_negative_coefficient_is_never_certified():
    design = mixed_signs(60, 20)
    free = L1Penalty(np.ones(20)).solve(design, [0.1, 0.0], 0.0, Settings()).dense(20)
    problem = Problem(design, np.ones(20), positive=True)
    assert problem.gap(free[0], 0.1) == problem.gap(free[1], 0.0) == np.inf


@pytest.mark.parametrize("solver", ["mm", "lars"])
def test_the_reference_solvers_refuse(solver):
    with pytest.raises(ValueError, match="positive=True"):
        L1Penalty(np.ones(20), positive=True).solve(mixed_signs(60, 20), [0.1], 0.0, Settings(solver))
