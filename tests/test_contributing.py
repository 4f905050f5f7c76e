"""The penalty and the loss in CONTRIBUTING.md work as printed, and so do those of the releases."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import GammaRegressor

from corrreg import ClusteringLasso, ElasticCorrNet, ElasticNet
from corrreg.datasets import make_blocks
from corrreg.problem.losses import check_loss


@pytest.fixture(scope="module", params=["CONTRIBUTING.md", "tests/stored/recipes_2.md"])
def guide(request):
    return (Path(__file__).parents[1] / request.param).read_text(encoding="utf-8")


def recipe(guide, number):
    namespace = {"__name__": __name__}
    exec(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)[number], namespace)
    return namespace


@pytest.fixture(scope="module")
def method(guide):
    return recipe(guide, 0)["TwinAverseLasso"]


@pytest.mark.parametrize("n", [20, 80])
def test_it_minimises_its_objective(method, n):
    data = make_blocks(n, 40)
    X, y = data.X.to_numpy(), data.y.to_numpy()
    Z, b = (X - X.mean(axis=0)) / X.std(axis=0), cp.Variable(40)
    Q = cp.psd_wrap(np.corrcoef(X.T) ** 4)
    objective = cp.sum_squares(y - y.mean() - Z @ b) / (2 * n) + 0.3 * cp.norm1(b) + 0.1 * cp.quad_form(b, Q)
    optimum = cp.Problem(cp.Minimize(objective)).solve(solver=cp.CLARABEL)
    b.value = method(alpha=0.3, alpha2=0.2).fit(X, y).coef_ * X.std(axis=0)
    assert objective.value == pytest.approx(optimum, rel=1e-7)


def test_it_tunes_both_parameters(method):
    data = make_blocks(200, 40)
    model = clone(method(cv=3)).fit(data.X[:100], data.y[:100])
    assert model.cv_results_.alpha2.nunique() > 1 and model.score(data.X[100:], data.y[100:]) > 0.95


@pytest.mark.filterwarnings("error")
def test_the_new_loss_is_gamma_regression(guide):
    names, rng = recipe(guide, 1), np.random.default_rng(0)
    X = rng.normal(size=(100, 6))
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), rng.gamma(5, np.exp(3 + X[:, 0] - X[:, 1]))
    check_loss(names["GammaLoss"](y, np.ones(100)), rng)
    ridge = names["GammaRegressor"](ElasticNet(0, 0.1)).fit(Z, y)
    peer = GammaRegressor(alpha=0.1, tol=1e-10, solver="newton-cholesky").fit(Z, y)
    assert ridge.predict(Z) == pytest.approx(peer.predict(Z), rel=1e-3)
    tuned = names["GammaRegressor"](ElasticCorrNet(cv=3)).fit(X, y)
    assert tuned.dual_gap_ <= 1e-8 and set(tuned.summary().table.index[:2]) == {"x0", "x1"}


@pytest.mark.filterwarnings("error")
def test_the_new_loss_is_told_what_the_weights_mean(guide):
    data, weights = make_blocks(30, 8, block_size=4, rho=0.3), np.full(30, 50)
    model, y = recipe(guide, 1)["GammaRegressor"](ClusteringLasso(alpha=0.05)), np.exp(data.y / data.y.std())
    precise = clone(model).set_params(weight_type="precisions").fit(data.X, y, weights)
    assert precise.coef_ == pytest.approx(clone(model).fit(data.X, y).coef_, abs=1e-6)
    with pytest.warns(UserWarning, match="weight_type"):
        model.fit(data.X, y, weights)
