"""A sparse X gives the answers of its dense twin, and is never filled in."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from corrreg.data.design import Design
from corrreg.methods.corrnet import CorrelationPenalty
from corrreg.methods.ulasso import SquaredCorrelations
from corrreg.problem.objective import Problem
from corrreg.problem.quadratics import Identity
from corrreg.problem.solutions import Settings
from corrreg.runtime.limits import TooLargeError
from corrreg.solvers import path_solver
from corrreg.solvers.coordinate_descent import solve_coordinate_descent
from corrreg.solvers.path_solver import L1Penalty


def counts(n, p, density=0.03, seed=0):
    """Word counts, then a time stamp, a constant, an empty column and an indicator that is mostly 1."""
    rng = np.random.default_rng(seed)
    X = rng.poisson(density, size=(n, p)).astype(float)
    X[:, -4], X[:, -3], X[:, -2], X[:, -1] = 1e9 + rng.integers(100, size=n), 0.1, 0, rng.random(n) < 0.95
    return X, X[:, :-4] @ rng.normal(size=p - 4) + (X[:, -4] - 1e9) / 30 + rng.normal(size=n)


def twins(n, p, kind=sparse.csr_array, **options):
    X, y = counts(n, p)
    weights = np.random.default_rng(1).integers(0, 3, n)
    return Design(kind(X), y, weights, **options), Design(X, y, weights, **options)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_matrix])
@pytest.mark.parametrize(
    ("shape", "rows"), [((60, 90), None), ((400, 12), None), ((60, 90), [5, 5, *range(40)])]
)
def test_the_design_equals_the_dense_one(kind, shape, rows):
    ours, plain = twins(*shape, kind, rows=rows)
    ours = pickle.loads(pickle.dumps(ours))
    assert ours.is_sparse and np.array_equal(ours.kept, plain.kept)
    cols, coefs, new = np.array([0, ours.p - 2]), np.array([[1.0, -2.0], [0.5, 3]]), plain.X[:7]
    questions = [
        lambda d: d.c, lambda d: d.x_scale, lambda d: d.x_mean, lambda d: d.U, lambda d: d.block(cols, cols),
        lambda d: d.product(cols, coefs), lambda d: d.fitted(cols, coefs[0]), lambda d: d.correlate(d.v**2),
        lambda d: d.correlate(d.v[None], cols), lambda d: d.moments(np.arange(20)).cross,
        lambda d: d.standardise(d.X[:7], cols), lambda d: d.predict(d.X[:7], cols, coefs),
        lambda d: d.predict(new, cols, coefs),
    ]  # fmt: skip
    for ask in questions:
        assert_allclose(ask(ours), ask(plain), rtol=1e-11, atol=1e-12)


def test_repeated_entries_add_up_and_the_input_is_left_alone():
    X = sparse.csc_array(([1.0, 2, 4, 5], [2, 0, 2, 1], [0, 3, 4]), shape=(4, 2))
    design = Design(X, np.arange(4.0))
    assert X.data.tolist() == [1, 2, 4, 5] and X.indices.tolist() == [2, 0, 2, 1]
    assert_allclose(design.x_scale, X.toarray().std(axis=0))


@pytest.mark.parametrize("centring", ["none", "intercept", "other"])
def test_a_reweighted_loss_stays_sparse_and_is_solved_alike(centring):
    ours, plain = twins(600, 300)
    rng = np.random.default_rng(0)
    scale, v = rng.uniform(0.1, 1, ours.n), rng.normal(size=ours.n)
    axis = {"intercept": scale * np.sqrt(ours.row_weights), "other": rng.random(ours.n)}.get(centring)
    axis = None if axis is None else axis / np.linalg.norm(axis)
    losses = [design.reweighted(np.arange(40, design.p), scale, axis, v) for design in (ours, plain)]
    assert losses[0].is_sparse
    fits = [L1Penalty(np.ones(loss.p)).solve(loss, [0.5, 0.1, 0.05], 0.0, Settings()) for loss in losses]
    assert fits[0].gaps.max() <= 1e-8 and len(fits[0].columns) > path_solver.SWEEP_MIN_ACTIVE
    assert_allclose(*(fit.coefs @ losses[1].U[:, fit.columns].T for fit in fits), atol=1e-6)


@pytest.mark.parametrize("shape", [(900, 300), (150, 700)])
@pytest.mark.parametrize("kind", [None, Identity, SquaredCorrelations, CorrelationPenalty])
@pytest.mark.parametrize("positive", [False, True])
def test_paths_are_optimal_for_the_dense_problem(shape, kind, positive):
    ours, plain = twins(*shape)
    weights, alphas = np.r_[0, np.inf, np.ones(ours.p - 2)], np.r_[np.geomspace(1, 1e-3, 12), 0]
    quadratic, twin, alpha2 = kind and kind(ours), kind and kind(plain), 0.0
    if kind:
        twin.merge_ties(weights, positive)
        weights, alpha2 = quadratic.merge_ties(weights, positive), 0.1 / quadratic.scale
    penalty = L1Penalty(weights, quadratic, positive)
    found = penalty.solve(ours, alphas, alpha2, Settings())
    assert found.gaps.max() <= 1e-8 and (found.coefs.min() >= 0) == positive
    dense = L1Penalty(weights, twin, positive)
    problem = Problem(plain, dense.weights, dense.quadratic, alpha2, positive)
    expected = dense.solve(plain, alphas, alpha2, Settings()).dense(plain.p)
    for alpha, b, best in zip(alphas, found.dense(ours.p), expected, strict=True):
        assert abs(problem.objective(b, alpha) - problem.objective(best, alpha)) < 1e-8 * plain.null_objective


def test_the_active_set_takes_over_when_the_sweeps_crawl():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((800, 60)) < 0.05, 5, axis=1) * (1 + 1e-3 * rng.normal(size=(800, 300)))
    design, alphas = Design(sparse.csr_array(X), rng.normal(size=800)), np.geomspace(1e-4, 1e-7, 8)
    problem = Problem(design, np.ones(300))
    swept = solve_coordinate_descent(problem, alphas, Settings(), np.zeros(300))
    assert len(swept.gaps) < 8 and swept.gaps[-1] == pytest.approx(
        problem.gap(swept.dense(300)[-1], alphas[len(swept.gaps) - 1])
    )
    found = path_solver.solve_path(problem, alphas, Settings())
    assert found.gaps.max() <= 1e-8 and len(found.columns) > path_solver.SWEEP_MIN_ACTIVE


def test_memory_follows_the_nonzeros():
    rng = np.random.default_rng(0)
    X = sparse.random_array((30_000, 30_000), density=3e-4, rng=rng, format="csr")
    y = X @ (rng.random(30_000) < 0.1) + rng.normal(size=30_000) / 10
    tracemalloc.start()
    design = Design(X, y)
    found = L1Penalty(np.ones(design.p)).solve(design, [0.1 * np.abs(design.c).max()], 0.0, Settings())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.gaps[0] <= 1e-8 and len(found.columns) > 2000 and peak < 100e6
    with pytest.raises(TooLargeError, match="sparse X"):
        design.columns(np.arange(design.p))
