"""What is kept, screened or left uncomputed to save time must never change an answer."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from corrreg import ElasticCorrNet, ElasticNet, Lasso, UncorrelatedLasso, WeightedFusion
from corrreg.data.design import Design
from corrreg.datasets import make_blocks
from corrreg.methods.corrnet import CorrelationPenalty
from corrreg.methods.ulasso import SquaredCorrelations
from corrreg.methods.weighted_fusion import FusionPenalty
from corrreg.problem.objective import Problem
from corrreg.problem.quadratics import Identity, first_copies
from corrreg.problem.solutions import Settings
from corrreg.runtime import limits
from corrreg.solvers import path_solver
from corrreg.solvers.dual_newton import DualHessian, solve_dual_newton


def dense_q(name, R):
    slack = 1 - np.abs(R) + np.diag(np.full(len(R), np.inf))
    if name == "corr-net":
        inverse = 2 / (slack * (1 + np.abs(R)))
        return np.diag(inverse.sum(axis=1)) - R * inverse
    if name == "fusion":
        pulls = R**2 / slack / len(R)
        return np.diag(pulls.sum(axis=1)) - np.sign(R) * pulls
    return R * R if name == "ULasso" else np.eye(len(R))


QUADRATICS = {
    "net": Identity,
    "ULasso": SquaredCorrelations,
    "corr-net": CorrelationPenalty,
    "fusion": lambda design: FusionPenalty(design, 2),
}


def blocks(n, p, kind=np.asarray):
    data = make_blocks(n, p, rho=0.9)
    X = np.asarray(data.X) * (np.abs(np.asarray(data.X)) > 0.5)
    return Design(kind(X), np.asarray(data.y)), np.corrcoef(X.T)


def breach(G, c, b, bounds, positive=False):
    """The largest breach of the optimality conditions."""
    g, active = c - G @ b, b != 0
    outside = ((g if positive else np.abs(g)) - bounds)[~active]
    return max(np.abs(g[active] - bounds[active] * np.sign(b[active])).max(initial=0), outside.max(initial=0))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("room", [np.inf, 30_000, 0])
@pytest.mark.parametrize("name", QUADRATICS)
def test_a_search_on_working_sets_is_optimal_whatever_is_kept(name, room, kind, monkeypatch):
    monkeypatch.setattr(path_solver, "QUICK_GRAM", 0)
    monkeypatch.setattr(path_solver, "LARGE_FACTOR", 250)
    design, R = blocks(30, 700, kind)
    Q, weights = dense_q(name, R), np.r_[0, np.inf, np.ones(698)]
    penalty = path_solver.L1Penalty(weights, QUADRATICS[name](design))
    for alpha2 in np.array([0, 0.01, 3, 0.1]) / np.median(Q.diagonal()):
        b = None
        for alphas in np.abs(design.c).max() * np.geomspace(1, 0.01, 15).reshape(5, 3):
            solution = penalty.solve(design, alphas, alpha2, Settings(tol=1e-11), b)
            assert solution.gaps.max() <= 1e-11
            for alpha, b in zip(alphas, solution.dense(700), strict=True):
                assert breach(R + alpha2 * Q, design.c, b, alpha * weights) < 1e-6
            for holder in [penalty, design, penalty.quadratic]:
                assert holder.keep_within(room) <= room


@pytest.mark.parametrize("name", ["ULasso", "corr-net", "fusion"])
def test_the_reach_bounds_the_product(name):
    (design, R), rng = blocks(30, 700), np.random.default_rng(0)
    quadratic, Q = QUADRATICS[name](design), dense_q(name, R)
    for count in [1, 40, 300]:
        cols, outside = np.split(rng.permutation(700), [count])
        coefs = np.vstack([rng.normal(size=count), Q[cols, outside[0]]])  # the second is a worst case
        reach = quadratic.reach(cols, coefs, np.sum(coefs @ Q[np.ix_(cols, cols)] * coefs, axis=1))
        assert np.all(np.abs(coefs @ Q[cols])[:, outside] <= reach[:, outside] * (1 + 1e-9))
        assert np.allclose(quadratic.product_on(outside, cols, coefs), coefs @ Q[np.ix_(cols, outside)])


def test_the_diagonal_does_not_depend_on_the_order_of_the_visits():
    (design, R), rng = blocks(30, 700), np.random.default_rng(0)
    quadratic, diagonal = CorrelationPenalty(design), dense_q("corr-net", R).diagonal()
    for cols in np.split(rng.permutation(700)[:400], [3, 300]):
        assert np.allclose(quadratic.block(cols, cols).diagonal(), diagonal[cols], rtol=1e-10)
        assert np.all(quadratic.diagonal_so_far <= diagonal * (1 + 1e-10))
    assert np.any(quadratic.diagonal_so_far < 0.9 * diagonal)
    assert np.allclose(quadratic.diagonal, diagonal, rtol=1e-10)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("n", [4, 40])
def test_shadows_find_the_copies_that_all_pairs_do(n, kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 900))
    blurs = np.geomspace(1e-8, 1e-3, 300) * (rng.random(300) < 0.8)  # on both sides of a tie
    X[:, 600:] = (X[:, rng.integers(200, size=300)] + blurs * rng.normal(size=(n, 300))) * rng.choice(
        [-3, 2], 300
    )
    slack = 1 - np.abs(np.corrcoef(X.T))
    first = first_copies(Design(kind(X + 5), rng.normal(size=n)))
    together = first[:, None] == first
    assert together[slack < 0.99e-10].all() and not together[slack > 1e-8].any()
    assert 100 < np.count_nonzero(first != np.arange(900)) < 300


@pytest.mark.parametrize("positive", [False, True])
def test_one_dual_hessian_serves_every_alpha_and_alpha2(positive):
    (design, R), weights = blocks(30, 400), np.r_[0, np.inf, np.ones(398)]
    hessian, b = DualHessian(30, np.ones(400)), np.zeros(400)
    for alpha2, alphas in [(1, [1, 0.1, 0]), (1e-4, [0.01, 1e-6]), (100, [0]), (0.1, [50, 0.001])]:
        problem = Problem(design, weights, Identity(design), alpha2, positive)
        solution = solve_dual_newton(problem, np.array(alphas, float), Settings(), b, hessian=hessian)
        for alpha, b in zip(alphas, solution.dense(400), strict=True):
            bounds = np.r_[0, np.inf, np.full(398, alpha)]
            assert breach(R + alpha2 * np.eye(400), design.c, b, bounds, positive) < 1e-8
            assert b[1] == 0 and (b.min() >= 0 or not positive)


@pytest.mark.parametrize(
    "model", [Lasso(), ElasticNet(), ElasticNet(alpha=0), UncorrelatedLasso(), WeightedFusion()]
)
def test_folds_that_can_keep_nothing_give_the_same_table(model, monkeypatch):
    data = make_blocks(30, 300)
    roomy = model.set_params(cv=3).fit(data.X, data.y).cv_results_
    monkeypatch.setattr(limits, "SPARE_FLOATS", -2 * 30 * 300)
    np.testing.assert_allclose(model.fit(data.X, data.y).cv_results_, roomy, rtol=1e-4)


@pytest.mark.parametrize(
    "method, n, p", [(Lasso, 700, 700), (UncorrelatedLasso, 150, 3000), (ElasticCorrNet, 150, 3000)]
)
def test_memory_does_not_grow_with_the_folds(method, n, p, monkeypatch):
    monkeypatch.setattr(limits, "SPARE_FLOATS", 0)
    data, peaks = make_blocks(n, p, sigma=7), []
    for folds in [2, 2, 10]:  # the first fit may have to compile
        tracemalloc.start()
        method(alpha=[1.0, 0.5], cv=folds, **({} if method is Lasso else {"alpha2": 1e-4})).fit(
            data.X, data.y
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 4 * 8 * n * p
