"""Deep fits to nearly dependent columns, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from corrreg import ClusteringLasso, Lasso
from corrreg.data.arrays import LeastSquares
from corrreg.problem.objective import Problem
from corrreg.problem.solutions import Settings
from corrreg.solvers.path_solver import PathSolver, solve_path
from corrreg.solvers.qr_steps import QRSteps, corrected_gaps

pytestmark = pytest.mark.filterwarnings("error")
ALPHAS = np.logspace(-5, -10, 6)
rational = np.vectorize(Fraction, otypes=[object])


def ill_conditioned(seed, n=30, p=12):
    rng, rank = np.random.default_rng(seed), min(n, p)
    left, right = (np.linalg.qr(rng.normal(size=(size, rank)))[0] for size in (n, p))
    return left * np.logspace(0, -10, rank) @ right.T, left.sum(axis=1) + rng.normal(size=n) / 100


def eliminate(matrix, side):
    rows = np.column_stack([matrix, side])
    for i in range(len(rows)):
        pivot = rows[i] / rows[i, i]
        rows -= np.outer(rows[:, i], pivot)
        rows[i] = pivot
    return rows[:, -1]


def exact_gap(U, v, bounds, b, positive=False):
    """The relative duality gap with no rounding at all. The dual point comes from the signs of b."""
    allowed = bounds < np.inf
    assert not b[~allowed].any() and not (positive and (b < 0).any())
    active, signs = b[allowed] != 0, rational(np.sign(b[allowed]))
    U, v, bounds, b = rational(U[:, allowed]), rational(v), rational(bounds[allowed]), rational(b[allowed])
    A = U[:, active]
    dual = v - A @ eliminate(A.T @ A, v @ A - (bounds * signs)[active])
    sizes = dual @ U if positive else abs(dual @ U)
    dual = dual * min([1, *(bounds[sizes > bounds] / sizes[sizes > bounds])])
    residual = v - U @ b
    return float((residual @ residual / 2 + bounds @ abs(b) - dual @ v + dual @ dual / 2) / (v @ v / 2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["tall", "wide", "copies", "weights", "positive"])
def test_a_certified_deep_fit_is_optimal(kind, seed):
    U, v = ill_conditioned(seed, *((10, 25) if kind == "wide" else (30, 12)))
    U = np.hstack([U, -U]) if kind in ("copies", "positive") else U
    weights = np.r_[0, np.inf, np.linspace(0.5, 2, 10)] if kind == "weights" else np.ones(U.shape[1])
    problem = Problem(LeastSquares(U, v), weights, positive=kind == "positive")
    solution = solve_path(problem, ALPHAS, Settings())
    assert solution.gaps.max() <= 1e-8
    for alpha, b in zip(ALPHAS, solution.dense(problem.p), strict=True):
        assert exact_gap(U, v, alpha * weights, b, problem.positive) < 1e-7


def test_a_path_resumes_among_the_deep_fits():
    U, v = ill_conditioned(0)
    problem = Problem(LeastSquares(U, v), np.ones(12))
    path = PathSolver(problem)
    for alpha in ALPHAS:
        path.solve(np.array([alpha]), Settings())
        assert exact_gap(U, v, np.full(12, alpha), path.b) < 1e-7
    deepest = np.linalg.norm(v - U @ path.b)
    path.solve(np.zeros(1), Settings())
    assert np.linalg.norm(v - U @ path.b) < 2 * deepest


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_the_search_reaches_the_noise_on_raw_powers(store):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 2, 400)
    X, signal = store(x[:, None] ** np.arange(1, 16)), np.sin(12 * x)
    model = Lasso().fit(X, signal + 0.05 * rng.normal(size=400))
    assert np.mean((model.predict(X) - signal) ** 2) < 0.05**2 / 10


def test_unpenalised_near_copies_are_certified():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 50))
    X[:, 1] = (2.54 * X[:, 0]).round(6)
    y = X[:, :5].sum(axis=1) + rng.normal(size=1000)
    model = Lasso(penalty_factor=np.r_[0, 0, np.ones(48)]).fit(X, y)
    assert model.dual_gap_ <= 1e-8 and model.support_[:5].all()


def test_the_clustering_lasso_keeps_up_with_the_lasso_on_meat_spectra(fetch):
    data = fetch("meats")
    ours, lasso = (method().fit(data.X, data.y).cv_results_ for method in (ClusteringLasso, Lasso))
    assert ours.mean_loss.min() < 1.3 * lasso.mean_loss.min()


@pytest.mark.parametrize("positive", [False, True])
def test_the_corrected_gap_bounds_the_loss(positive):
    rng = np.random.default_rng(0)
    U, v, weights = rng.normal(size=(30, 8)), rng.normal(size=30), np.r_[0, np.inf, np.ones(6)]
    problem, alphas = Problem(LeastSquares(U, v), weights, positive=positive), np.array([4.0, 2.0, 1.0])
    optima, triangular = solve_path(problem, alphas, Settings()).dense(8), QRSteps(problem).problem
    assert corrected_gaps(triangular, optima, alphas).max() < 1e-20
    others = optima[[1, 2, 0]]
    losses = [
        problem.objective(b, a) - problem.objective(best, a)
        for a, b, best in zip(alphas, others, optima, strict=True)
    ]
    assert min(losses) > 0 and np.all(
        corrected_gaps(triangular, others, alphas) * problem.null_objective >= losses
    )
