"""The group solver against cvxpy, the optimality conditions and plain proximal gradient descent."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from corrreg.data.arrays import LeastSquares
from corrreg.data.design import Design
from corrreg.problem.solutions import Settings
from corrreg.solvers import group_newton, group_path
from corrreg.solvers.group_path import GroupPenalty
from corrreg.solvers.sqrt_group import SqrtGroupPenalty

both_penalties = pytest.mark.parametrize("kind", [GroupPenalty, SqrtGroupPenalty])


@pytest.fixture(autouse=True, scope="module", params=["newton", "sweeps", "handed over"])
def route(request):
    """These problems are small, so the limits must be lowered for the sweeps to see them."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "sweeps":
            patch.setattr(group_path, "MOST_COLUMNS", 0)
        elif request.param == "handed over":
            patch.setattr(group_newton, "MOST_ACTIVE", 6)
        yield


def reweighted_problem(n, p, groups, seed=0):
    """Correlated columns of unequal scale on unequally weighted rows, in scattered groups."""
    rng = np.random.default_rng(seed)
    U = (rng.normal(size=(n, p)) + 2 * rng.normal(size=(n, 1))) * rng.uniform(0.3, 3, p)
    U *= rng.uniform(0.1, 1, (n, 1)) / np.sqrt(n)
    labels = rng.permutation(np.arange(p) % groups)
    v = U[:, labels < 2].sum(axis=1) / 3 + rng.normal(size=n) / np.sqrt(n)
    return LeastSquares(U, v), labels, np.sqrt(np.bincount(labels))


def objective(penalty, loss, b, alpha):
    residual = np.linalg.norm(loss.v - loss.U @ b)
    norms = np.array([np.linalg.norm(b[penalty.labels == g]) for g in range(len(penalty.weights))])
    fit = residual if isinstance(penalty, SqrtGroupPenalty) else residual**2 / 2
    return fit + alpha * penalty.weights[norms > 0] @ norms[norms > 0]


def optimum(penalty, loss, alpha):
    allowed = np.isfinite(penalty.weights[penalty.labels])
    b, labels = cp.Variable(allowed.sum()), penalty.labels[allowed]
    residual = loss.v - loss.U[:, allowed] @ b
    fit = cp.norm(residual) if isinstance(penalty, SqrtGroupPenalty) else cp.sum_squares(residual) / 2
    total = sum(penalty.weights[g] * cp.norm(b[labels == g]) for g in np.unique(labels))
    return cp.Problem(cp.Minimize(fit + alpha * total)).solve("CLARABEL")


@both_penalties
@pytest.mark.parametrize("shape", [(60, 12, 4), (15, 40, 8), (8, 60, 3)], ids=["tall", "wide", "groups>n"])
@pytest.mark.parametrize("special_weights", [False, True])
def test_objective_matches_cvxpy(kind, shape, special_weights):
    loss, labels, weights = reweighted_problem(*shape)
    if special_weights:
        labels[:2], weights = len(weights), np.append(weights, 0.0)
        weights[0] = np.inf
    penalty = kind(labels, weights)
    alphas = penalty.alpha_range(loss)[0] * np.array([0.7, 0.2, 0.02])
    path = penalty.solve(loss, alphas, 0.0, Settings(tol=1e-10))
    for b, alpha in zip(path.dense(loss.p), alphas, strict=True):
        assert objective(penalty, loss, b, alpha) == pytest.approx(optimum(penalty, loss, alpha), rel=1e-7)


@st.composite
def tied_problems(draw):
    """Small integers, so that scores tie, with repeated, negated and zero columns."""
    n, distinct, p = draw(st.integers(2, 8)), draw(st.integers(1, 6)), draw(st.integers(1, 14))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    U = rng.integers(-1, 2, (n, distinct))[:, rng.integers(0, distinct, p)] * rng.choice([-1.0, 1.0], p)
    labels = np.unique(rng.integers(0, draw(st.integers(1, p)), p), return_inverse=True)[1]
    weights = rng.choice([0, 1, 1, 1, 1, 2, np.inf], labels.max() + 1)
    return LeastSquares(U, rng.integers(-3, 4, n).astype(float)), labels, weights


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(tied_problems(), st.sampled_from([2.0, 1.0, 0.3, 0.01]))
def test_optimality_conditions_on_ties(problem, alpha):
    loss, labels, weights = problem
    solution = GroupPenalty(labels, weights).solve(loss, np.array([alpha]), 0.0, Settings(tol=1e-13))
    b = solution.dense(loss.p)[0]
    corrs = (loss.v - loss.U @ b) @ loss.U
    assert solution.gaps[0] <= 1e-10
    for g, weight in enumerate(weights):
        corr, coefs = corrs[labels == g], b[labels == g]
        assert np.linalg.norm(corr) <= alpha * weight + 1e-6
        assert weight < np.inf or not coefs.any()
        if np.linalg.norm(coefs) > 1e-6:
            assert_allclose(corr, alpha * weight * coefs / np.linalg.norm(coefs), atol=1e-5)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    tied_problems().filter(lambda problem: np.isfinite(problem[2]).any()), st.sampled_from([1.0, 0.6, 0.1])
)
def test_square_root_loss_on_ties(problem, alpha):
    loss, penalty = problem[0], SqrtGroupPenalty(*problem[1:])
    solution = penalty.solve(loss, np.array([alpha]), 0.0, Settings())
    assert solution.gaps[0] <= 1e-8
    found = objective(penalty, loss, solution.dense(loss.p)[0], alpha)
    assert found == pytest.approx(optimum(penalty, loss, alpha), abs=1e-6)


def test_path_matches_plain_proximal_gradient():
    """Far more groups than the first working set holds, so that it has to grow."""
    rng = np.random.default_rng(1)
    U, labels = rng.normal(size=(80, 400)) / 9, np.arange(400) // 2
    loss, penalty = LeastSquares(U, rng.normal(size=80)), GroupPenalty(labels, np.ones(200))
    alphas, step = penalty.alpha_range(loss)[0] * np.geomspace(1, 0.25, 9), 1 / np.linalg.norm(U, 2) ** 2
    plain = np.zeros((9, 400))
    for _ in range(4000):
        moved = (plain + step * (loss.v - plain @ U.T) @ U).reshape(9, 200, 2)
        shrink = 1 - step * alphas[:, None] / np.linalg.norm(moved, axis=2)
        plain = (moved * np.maximum(shrink, 0)[..., None]).reshape(9, 400)
    assert np.count_nonzero(plain[-1]) > 64
    assert_allclose(penalty.solve(loss, alphas, 0.0, Settings(tol=1e-12)).dense(400), plain, atol=1e-7)


@both_penalties
@pytest.mark.parametrize("max_iter", [1, 3])
def test_gap_bounds_the_error_of_an_unfinished_fit(kind, max_iter):
    loss, labels, weights = reweighted_problem(30, 200, 50)
    penalty = kind(labels, weights)
    alpha = 0.003 * penalty.alpha_range(loss)[0]
    rough = penalty.solve(loss, np.array([alpha]), 0.0, Settings(max_iter=max_iter), start=np.zeros(200))
    error = objective(penalty, loss, rough.dense(200)[0], alpha) - optimum(penalty, loss, alpha)
    assert 1e-6 < error / objective(penalty, loss, np.zeros(200), alpha) <= rough.gaps[0]


@both_penalties
def test_objective_never_rises(kind):
    loss, labels, weights = reweighted_problem(30, 200, 50)
    penalty = kind(labels, weights)
    alpha = 0.02 * penalty.alpha_range(loss)[0]
    solution = penalty.solve(loss, np.array([alpha]), 0.0, Settings(record=True), start=np.zeros(200))
    history = solution.objective_history
    assert len(history) > 3 and np.diff(history).max() <= 1e-12 * history[0]
    assert history[-1] == pytest.approx(objective(penalty, loss, solution.dense(200)[0], alpha))


@both_penalties
def test_alpha_max_is_where_the_first_group_enters(kind):
    loss, labels, weights = reweighted_problem(20, 30, 6)
    weights[0] = 0
    penalty = kind(labels, weights)
    alphas = penalty.alpha_range(loss)[0] * np.array([1, 0.999])
    at, below = penalty.solve(loss, alphas, 0.0, Settings()).dense(30)
    assert at[labels == 0].all() and not at[labels > 0].any() and below[labels > 0].any()


def test_a_start_at_the_optimum_is_used_and_left_unchanged():
    loss, labels, weights = reweighted_problem(30, 200, 50)
    penalty, alphas = GroupPenalty(labels, weights), np.array([0.01])
    start = penalty.solve(loss, alphas, 0.0, Settings(tol=1e-12)).dense(200)[0]
    start.flags.writeable = False
    again = penalty.solve(loss, alphas, 0.0, Settings(), start=start)
    assert again.n_iter[0] == 1
    assert_allclose(again.dense(200)[0], start, atol=1e-8)


def test_a_path_may_end_in_least_squares():
    loss, labels, weights = reweighted_problem(40, 12, 4)
    weights[1] = np.inf
    path = GroupPenalty(labels, weights).solve(loss, np.array([0.1, 0.0]), 0.0, Settings())
    assert_allclose(path.dense(12)[1, labels != 1], np.linalg.lstsq(loss.U[:, labels != 1], loss.v)[0])
    assert not path.dense(12)[:, labels == 1].any() and path.gaps.max() <= 1e-8


def test_an_unreachable_tolerance_ends_early():
    loss, labels, weights = reweighted_problem(20, 30, 6)
    solution = GroupPenalty(labels, weights).solve(loss, np.array([0.01]), 0.0, Settings(tol=0))
    assert solution.n_iter[0] < 100 and solution.gaps[0] < 1e-12


@both_penalties
@pytest.mark.parametrize("size", [1, 10, 100])
def test_spectra_reach_the_default_tolerance(fetch, kind, size):
    data = fetch("gasoline")
    design, labels = Design(data.X.to_numpy(), data.y.to_numpy()), np.arange(401) // size
    penalty = kind(labels, np.sqrt(np.bincount(labels)))
    alphas = penalty.alpha_range(design)[0] * np.geomspace(1, 1e-3, 10)
    assert penalty.solve(design, alphas, 0.0, Settings()).gaps.max() <= 1e-8


@pytest.mark.parametrize("kind", [GroupPenalty, SqrtGroupPenalty])
def test_a_deep_path_on_spectra_converges_in_stretches(fetch, kind):
    data = fetch("meats", distinct=True)
    design, penalty = Design(np.asarray(data.X), np.asarray(data.y)), kind(np.arange(100) // 10, np.ones(10))
    start = None
    for alphas in np.split(penalty.alpha_range(design)[0] * np.geomspace(1, 1e-8, 24), 4):
        found = penalty.solve(design, alphas, 0.0, Settings(), start)
        start = found.dense(100)[-1]
        assert found.gaps.max() <= 1e-8
    least = np.linalg.lstsq(design.U, design.v)[1][0]
    assert least <= np.sum((design.v - design.U @ start) ** 2) < 1.2 * least
