"""Penalties, losses and methods from outside the package get what they declare, and are refused the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from regressors import sample

from corrreg import (
    ClusterGroupLasso,
    CoxRegressor,
    ElasticNet,
    Lasso,
    LogisticClassifier,
    PoissonRegressor,
    refit,
    split_p_values,
)
from corrreg.data import inputs
from corrreg.data.sample import read_sample
from corrreg.fitting.estimator import L1Regressor, estimator, fit_sample, read_problem
from corrreg.fitting.formulation import Formulation
from corrreg.outcomes.outcome_model import OutcomeModel
from corrreg.problem.losses import Loss, SquaredLoss, check_loss
from corrreg.solvers.path_solver import L1Penalty

pytestmark = pytest.mark.filterwarnings("error")
X, y = sample(60)
rng = np.random.default_rng(0)


class Doubled(L1Penalty):
    """Twice the L1 penalty, of which its inherited norm knows nothing."""

    def solve(self, loss, alphas, *rest):
        return super().solve(loss, 2 * alphas, *rest)


class Homemade:
    def __init__(self, weights):
        self.alpha_range, self.value, self.solve = (
            getattr(Doubled(weights), name) for name in ["alpha_range", "value", "solve"]
        )


def method_with(penalty):
    @estimator
    class Mine(L1Regressor):
        def _formulate(self, design, factor):
            return Formulation(design, penalty(factor))

    return Mine


@pytest.mark.parametrize("penalty", [Doubled, Homemade])
def test_a_new_penalty_fits_least_squares_and_is_refused_the_rest_by_name(penalty):
    Mine = method_with(penalty)
    assert_allclose(Mine(alpha=0.1).fit(X, y).coef_, Lasso(0.2).fit(X, y).coef_)
    assert Mine().fit(X, y).score(X, y) > 0.8
    for model, response, request in [
        (LogisticClassifier(Mine()), y > 3, "log loss"),
        (PoissonRegressor(Mine()), np.abs(y), "deviance"),
        (CoxRegressor(Mine()), np.column_stack([np.abs(y), y > 0]), "partial likelihood"),
        (Mine(relax=0.5), y, "relax"),
        (Mine(positive=True), y, "positive=True"),
        (Mine(solver="lars"), y, "solver='lars'"),
    ]:
        with pytest.raises(ValueError, match=f"Mine cannot honour .*{request}.*{penalty.__name__}"):
            model.fit(X, response)


def test_dask_is_admitted_by_declaration_and_not_by_name():
    lazy = pytest.importorskip("dask.array").from_array(X, 25)
    impostor = type("Lasso", (Lasso,), {"_formulate": lambda self, d, f: Formulation(d, L1Penalty(f))})
    with pytest.raises(ValueError, match="Lasso needs the rows"):
        impostor(0.1).fit(lazy, y)
    heir = type("Renamed", (Lasso,), {})
    assert_allclose(heir(0.1).fit(lazy, y).coef_, Lasso(0.1).fit(X, y).coef_, atol=1e-9)


def test_a_start_that_no_solver_reads_is_warned_of():
    with pytest.warns(UserWarning, match="init is the start of solver='mm'"):
        Lasso(0.1, init="ridge").fit(X, y)


def outcome_with(make_loss, read_y=inputs.check_response):
    @estimator
    class Mine(OutcomeModel):
        def _read(self, X, y, sample_weight, groups, offset=None, **per_row):
            sample = read_sample(X, y, sample_weight, groups, offset, read_y, **per_row)
            return sample, make_loss(sample.y, sample.weights, sample.offset, **sample.per_row)

    return Mine


class Scaled(SquaredLoss):
    """Squared error times a number that belongs to each row."""

    per_row = (*Loss.per_row, "scale")

    def __init__(self, y, weights, offset, scale):
        super().__init__(y, weights, offset)
        self.scale = scale

    def losses(self, scores):
        return self.scale * super().losses(scores)

    def derivatives(self, scores):
        return tuple(self.scale * part for part in super().derivatives(scores))

    def heights(self, residual):
        return residual * (self.y - residual / self.scale / 2)


def test_a_loss_brings_its_own_rows_to_every_fold_and_is_not_taken_for_its_base():
    scale, Z = rng.uniform(0.2, 3, 60), (X - X.mean(axis=0)) / X.std(axis=0)
    model = outcome_with(Scaled)(ElasticNet(0, [1e-9], cv=3))
    fit_sample(model, *read_problem(model, X, y, scale=scale))
    weighted = Lasso([0], cv=3).fit(X, y, scale)
    assert_allclose(model.coef_, weighted.coef_, atol=1e-5)
    assert np.abs(model.coef_ - Lasso(0).fit(X, y).coef_).max() > 0.01 and len(model.cv_results_) == 1
    with pytest.raises(ValueError, match=r"scale has shape \(59,\)"):
        read_problem(model, Z, y, scale=scale[1:])


def test_least_squares_honours_an_offset():
    offset = rng.normal(size=60)
    model = outcome_with(SquaredLoss)(Lasso([0.3, 0.1, 0], cv=3)).fit(X, y, offset=offset)
    plain = Lasso([0.3, 0.1, 0], cv=3).fit(X, y - offset)
    assert_allclose(model.cv_results_, plain.cv_results_)
    assert_allclose(model.coef_, plain.coef_)


class TwoResponses(Loss):
    width = 2

    def losses(self, scores):
        return (self.y.T - scores) ** 2 / 2

    def derivatives(self, scores):
        return self.y.T - scores, np.ones_like(scores)

    def heights(self, residual):
        return residual * (self.y.T - residual / 2)


@pytest.mark.parametrize(
    "method",
    [Lasso(0.2), Lasso(0), Lasso(0.2, relax=1), ElasticNet(0.1, 0.3), ClusterGroupLasso(alpha=0.2)],
    ids=repr,
)
def test_several_scores_need_not_be_classes(method):
    Y = np.column_stack([y, 7 - y + rng.normal(size=60)])
    check_loss(TwoResponses(Y, np.ones(60)), rng)
    model = outcome_with(TwoResponses, lambda y, shape: y)(method).fit(X, Y)
    if method.relax:  # a column that either response selects is refitted for both
        method = Lasso(0, penalty_factor=np.where(model.support_, 1, np.inf))
    for k in range(2):
        alone = method.fit(X, Y[:, k])
        assert_allclose([*model.coef_[k], model.intercept_[k]], [*alone.coef_, alone.intercept_], atol=1e-3)
    assert set(model.summary().table["score"]) == {0, 1}


@pytest.mark.parametrize("claim", [{"shift_invariant": True}, {"has_intercept": False}])
def test_a_false_declaration_fails_the_check(claim):
    with pytest.raises(AssertionError):
        check_loss(type("Wrong", (TwoResponses,), claim)(rng.normal(size=(9, 2)), np.ones(9)), rng)


def test_such_a_loss_is_also_tuned_by_its_own_formula():
    scale, scores = rng.uniform(0.2, 3, 60), rng.normal(size=(1, 1, 60))
    loss = Scaled(y, np.ones(60), None, scale)
    assert_allclose(loss.held_out(loss, scores, None), scale * (y - scores[0]) ** 2 / 2)
    assert loss.name != SquaredLoss.name


def test_a_loss_that_can_be_negative_is_refused():
    class Lowered(SquaredLoss):
        def losses(self, scores):
            return super().losses(scores) - 100

        def heights(self, residual):
            return super().heights(residual) - 100

    with pytest.raises(ValueError, match="Lowered can be negative"):
        outcome_with(Lowered)(Lasso(0.1)).fit(X, y)


def test_a_tool_that_fits_its_own_model_refuses_a_loss_that_it_does_not_know():
    model = outcome_with(SquaredLoss)(Lasso(0.1)).fit(X, y)
    for call in [lambda: refit(model, X, y), lambda: split_p_values(X, y, model)]:
        with pytest.raises(ValueError, match="does not know the loss of Mine"):
            call()
