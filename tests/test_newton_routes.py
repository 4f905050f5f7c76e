"""The compiled loop and the step on the scores, against optimality conditions written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, softmax

from corrreg import ClusterGroupLasso, CoxRegressor, ElasticNet, PoissonRegressor
from corrreg.data.design import Design
from corrreg.problem.class_losses import LogisticLoss, SoftmaxLoss
from corrreg.problem.cox import CoxLoss, log_cumsum
from corrreg.problem.likelihood import Likelihood
from corrreg.problem.poisson import PoissonLoss
from corrreg.problem.quadratics import Identity
from corrreg.problem.solutions import Settings
from corrreg.solvers import compiled_newton, dense_answers, newton_path, newton_steps
from corrreg.solvers.path_solver import L1Penalty

FORMS = ["logistic", "poisson", "softmax", "cox"]


def simulate(form, n, p, shared=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) + shared * rng.normal(size=(n, 1))
    signal, weights, offset = X[:, 0] - X[:, 1], rng.uniform(0.5, 2, n), rng.normal(size=n) / 4
    if form == "cox":  # with ties
        times = np.ceil(20 * rng.exponential(size=n) / np.exp(signal / 2))
        return X, CoxLoss(np.column_stack([times, rng.random(n) < 0.7]), weights, offset)
    if form == "softmax":
        return X, SoftmaxLoss((X[:, :4] + rng.gumbel(size=(n, 4))).argmax(axis=1), weights)
    if form == "poisson":
        return X, PoissonLoss(rng.poisson(np.exp(signal / 2)), weights, offset)
    return X, LogisticLoss(signal + rng.logistic(size=n) > 0, weights, offset)


def residuals(loss, scores):
    """Minus the gradient of the loss in the scores."""
    if loss.form == "softmax":
        return loss.shares * (np.eye(len(scores))[:, loss.y] - softmax(scores, axis=0))
    if loss.form != "cox":
        return loss.shares * (loss.y - (expit if loss.form == "logistic" else np.exp)(scores))
    (time, event), hazards = loss.y.T, loss.shares * np.exp(scores[0])
    residual = loss.shares * event
    for t in np.unique(time[event > 0]):
        tied = (time == t) & (event > 0)
        for gone in np.arange(tied.sum()) / tied.sum():
            at_risk = hazards * ((time >= t) - gone * tied)
            residual = residual - loss.shares[tied].mean() * at_risk / at_risk.sum()
    return residual[None]


def check_path(X, loss, shares, alpha2=0.0, positive=False, segments=1):
    """Follow a path at these `shares` of the largest alpha, and assert the KKT conditions along it."""
    p, K, settings = X.shape[1], loss.width, Settings(tol=1e-11)
    design, weights = Design(X, X[:, 0], loss.weights), np.r_[np.linspace(0.5, 2, p - 1), 0.0]
    problem = Likelihood(loss, design, L1Penalty(weights, Identity(design), positive), alpha2)
    Z, warm = (X - design.x_mean) / design.x_scale, None
    for alphas in np.array_split(newton_path.alpha_range(problem, settings)[0] * shares, segments):
        piece, warm = newton_path.newton_path(problem, alphas, settings, warm)
        assert piece.solution.gaps.max() <= settings.tol
        coefs, intercepts = piece.solution.dense(p).reshape(-1, K, p), piece.intercepts.reshape(-1, K, 1)
        for alpha, b, intercept, value in zip(alphas, coefs, intercepts, piece.losses, strict=True):
            scores = b @ Z.T + intercept + loss.offset
            residual = residuals(loss, scores)
            gradient = residual @ Z - alpha2 * b
            excess = (gradient if positive else np.abs(gradient)) - alpha * weights
            errors = np.where(b == 0, excess, np.abs(gradient - alpha * weights * np.sign(b)))
            assert errors.max() < 1e-5 and np.abs(residual.sum(axis=1)).max() < 1e-5
            assert np.isclose(value, loss.value(scores)) and (b.min() >= 0 or not positive)
    return b, warm


def calls_to(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("n", "p", "shared"), [(600, 20, 1), (700, 200, 1), (50, 400, 1), (80, 200, 30)])
@pytest.mark.parametrize("alpha2", [0, 1e-3])
def test_the_compiled_loop_solves_a_path_by_itself(monkeypatch, form, n, p, shared, alpha2):
    general = calls_to(monkeypatch, newton_path, "general_solution")
    _, warm = check_path(*simulate(form, n, p, shared), np.geomspace(1, 0.1, 15), alpha2, segments=3)
    assert len(general) <= 2
    assert warm.hessian is not None or p > 20


@pytest.mark.parametrize("form", FORMS)
def test_the_general_steps_take_over_from_a_full_pool(monkeypatch, form):
    monkeypatch.setattr(compiled_newton, "MOST_MEMBERS", 6)
    general = calls_to(monkeypatch, newton_path, "general_solution")
    check_path(*simulate(form, 100, 30), np.geomspace(1, 0.05, 12), segments=2)
    assert general


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("shares", [np.geomspace(1, 1e-3, 20), np.array([1e-3]), np.zeros(1)])
def test_a_dense_answer_never_forms_a_large_gram_matrix(monkeypatch, form, positive, shares):
    models = calls_to(monkeypatch, newton_steps, "quadratic_model")
    b, _ = check_path(*simulate(form, 30, 1500, shared=0), shares, 0.1, positive)
    assert np.count_nonzero(b) > 300 and all(len(call[3]) <= 150 for call in models)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_height_of_cox_loss_is_the_lowest_point_of_the_tilted_loss(ties):
    _, loss = simulate("cox", 25, 3)
    loss, rng = CoxLoss(loss.y, loss.weights, ties=ties), np.random.default_rng(1)
    scores, elsewhere = rng.normal(size=(2, 1, 25))
    dual = residuals(loss, scores) if ties == "efron" else loss.expand(scores)[0]
    lowest = minimize(lambda x: loss.value(x[None]) + dual[0] @ x, np.zeros(25), tol=1e-12).fun
    assert loss.height(dual, 1.0, scores, 0 * scores) == pytest.approx(lowest, abs=1e-7)
    assert loss.height(dual, 1.0, elsewhere, 0 * scores) <= lowest + 1e-12
    impossible = dual + np.r_[1.0, -1.0, np.zeros(23)]
    assert loss.height(impossible, 1.0, scores, 0 * scores) == -np.inf


@pytest.mark.parametrize("spread", [1, 100, 10_000])
def test_running_sums_of_exponentials_over_any_range(spread):
    logs = spread * np.random.default_rng(0).normal(size=(3, 50))
    assert np.allclose(log_cumsum(logs), np.logaddexp.accumulate(logs, axis=1), rtol=1e-13, atol=1e-12)


def test_an_altered_solution_forgets_its_scores():
    solution = newton_path.ScoredSolution(np.arange(1), np.ones((1, 1)), np.zeros(1), np.ones(1, int))
    solution.losses, solution.scores = np.ones(1), np.ones((1, 1, 5))
    altered = replace(solution, coefs=2 * solution.coefs)
    assert altered.losses is None and altered.scores is None


def test_a_cold_start_with_a_weak_ridge_leaves_the_scores_for_the_coefficients(monkeypatch):
    rng, solves, solve = np.random.default_rng(0), [], dense_answers.solve_scores
    X = 0.55 * rng.normal(size=(200, 800)) + 0.83 * rng.normal(size=(200, 1))
    y = rng.poisson(np.exp(2 * (X[:, 0] - X[:, 1] + X[:, 2]).clip(-4, 4)))
    monkeypatch.setattr(dense_answers, "solve_scores", lambda *args: solves.append(1) or solve(*args))
    model = PoissonRegressor(ElasticNet(alpha=0.003, alpha2=1e-7)).fit(X, y)
    assert model.dual_gap_ <= 1e-8
    assert np.count_nonzero(model.coef_) < len(y)
    assert len(solves) < 500


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_cox_group_lasso_is_certified_from_starts_that_are_nearly_optimal(seed):
    rng = np.random.default_rng(seed)
    X = 0.3 * rng.normal(size=(90, 12)) + rng.normal(size=(90, 4)).repeat(3, axis=1)
    y = np.c_[rng.exponential(size=90) * np.exp(X[:, 4] - X[:, 0]), rng.random(90) < 0.7]
    penalty = ClusterGroupLasso(np.arange(12) // 3, alpha=np.geomspace(0.5, 0.002, 7), cv=3)
    assert CoxRegressor(penalty).fit(X, y).dual_gap_ <= 1e-8
