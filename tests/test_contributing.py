"""The penalty in CONTRIBUTING.md works as printed."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone

from corrreg.datasets import make_blocks


@pytest.fixture(scope="module")
def method():
    guide = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text(encoding="utf-8")
    namespace = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], namespace)
    return namespace["TwinAverseLasso"]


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
