"""BlockBoost against a literal version with n by n hat matrices, and its tuning and limits."""

from itertools import combinations

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, cross_val_score

from corrreg import BlockBoost
from corrreg.datasets import make_blocks


def make_data(n, p):
    data = make_blocks(n, p, block_size=3, coef=[1] * min(p, 6), sigma=1.5)
    return data.X.to_numpy() * np.arange(1, p + 1) + 2, data.y.to_numpy()


def block_penalty(R):
    if len(R) == 1:
        return np.eye(1)
    unit, Q = np.eye(len(R)), np.zeros_like(R)
    for i, j in combinations(range(len(R)), 2):
        for sign in (1, -1):
            contrast = unit[i] - sign * unit[j]
            Q += np.outer(contrast, contrast) / (1 - sign * R[i, j])
    return Q


def literal_boosting(X, y, alpha2, steps, max_block):
    """The corrected AIC and the coefficients at the start and after each step."""
    (n, p), y = X.shape, y - y.mean()
    Z, to_coefs = (X - X.mean(axis=0)) / X.std(axis=0), np.zeros((p, n))
    run = [(np.log(y.var()) + (1 + 1 / n) / (1 - 3 / n), np.zeros(p))]
    for _ in range(steps):
        to_residual, candidates = np.eye(n) - Z @ to_coefs, []
        ranked = np.argsort(-np.abs(Z.T @ to_residual @ y))
        for k in range(1, min(p, max_block) + 1):
            S, new = ranked[:k], to_coefs.copy()
            R = Z[:, S].T @ Z[:, S] / n
            new[S] += np.linalg.solve(R + alpha2 * block_penalty(R), Z[:, S].T @ to_residual / n)
            df = 1 + np.trace(Z @ new)
            if df + 2 < n:
                aic = np.log(np.mean((y - Z @ new @ y) ** 2)) + (1 + df / n) / (1 - (df + 2) / n)
                candidates.append((aic, new))
        aic, to_coefs = min(candidates, key=lambda candidate: candidate[0])
        run.append((aic, to_coefs @ y / X.std(axis=0)))
    return run


@pytest.mark.parametrize(("n", "p", "max_block"), [(40, 9, 50), (40, 9, 1), (14, 18, 8), (20, 1, 50)])
@pytest.mark.parametrize("alpha2", [0.05, 1.0])
def test_matches_the_literal_algorithm(n, p, max_block, alpha2):
    X, y = make_data(n, p)
    model = BlockBoost(alpha2, max_block=max_block, tol=1e-2).fit(X, y)
    aic, coefs = zip(*literal_boosting(X, y, alpha2, model.n_iter_, max_block), strict=True)
    np.testing.assert_allclose(model.aic_history_, aic)
    np.testing.assert_allclose(model.coef_, coefs[np.argmin(aic)], atol=1e-8)
    assert model.predict(X).mean() == pytest.approx(y.mean())


def test_tuning_matches_scikit_learns_cross_validation():
    X, y = make_data(40, 9)
    model = BlockBoost([0.1, 3, 1], cv=KFold(4), n_jobs=2).fit(X, y)
    expected = [
        -cross_val_score(BlockBoost(alpha2), X, y, cv=KFold(4), scoring="neg_mean_squared_error").mean()
        for alpha2 in model.cv_results_.alpha2
    ]
    np.testing.assert_allclose(model.cv_results_.mean_loss, expected)
    assert model.alpha2_ == model.cv_results_.alpha2[np.argmin(expected)]


def test_integer_weights_are_repeated_rows():
    X, y = make_data(30, 9)
    weights = np.resize([0, 1, 3], 30)
    repeated = BlockBoost(1).fit(X.repeat(weights, axis=0), y.repeat(weights))
    np.testing.assert_allclose(BlockBoost(1).fit(X, y, weights).coef_, repeated.coef_, atol=1e-8)


@pytest.mark.parametrize("shape", [(40, 9), (14, 18)])
def test_duplicates_are_tied_and_a_constant_column_is_ignored(shape):
    X, y = make_data(*shape)
    first = np.abs(np.corrcoef(y, X.T)[0, 1:]).argmax()
    coef = BlockBoost(1).fit(np.column_stack([X, X[:, first], -X[:, first], np.full(len(y), 0.1)]), y).coef_
    assert coef[first] != 0
    np.testing.assert_allclose(coef[-3:], [coef[first], -coef[first], 0], rtol=1e-6)


def test_a_noiseless_response_is_recovered():
    X, _ = make_data(40, 9)
    np.testing.assert_allclose(BlockBoost(0.1).fit(X, 2 * X[:, 4]).coef_, 2 * np.eye(9)[4], atol=5e-3)


@pytest.mark.parametrize("case", ["constant y", "constant X", "three rows"])
def test_nothing_to_fit_gives_the_mean(case):
    X, y = make_data(3 if case == "three rows" else 20, 6)
    X, y = X * (case != "constant X"), y * (case != "constant y") + 3
    model = BlockBoost().fit(X, y)
    assert not model.coef_.any() and model.intercept_ == pytest.approx(y.mean())


def test_the_step_limit_gives_one_warning():
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        model = BlockBoost([5, 10], max_iter=2, cv=3).fit(*make_data(40, 9))
    assert len(caught) == 1 and model.n_iter_ == 2


@pytest.mark.parametrize("bad", [{"alpha2": 0}, {"alpha2": [1, -1]}, {"max_block": 0}, {"tol": -1}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        BlockBoost(**bad).fit(*make_data(20, 6))


def test_the_size_limit(monkeypatch):
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "1e-6")
    with pytest.raises(MemoryError, match="BlockBoost needs a dense 30 x 30"):
        BlockBoost().fit(*make_data(40, 30))


@pytest.mark.parametrize("alpha2", [1.0, [0.1, 1.0]])
def test_the_summary_lists_the_fit_and_claims_no_certificate(alpha2):
    model = BlockBoost(alpha2, cv=3).fit(*make_data(40, 9))
    summary, selected = model.summary(), np.flatnonzero(model.coef_)
    assert summary.table["coef"].to_dict() == {f"x{j}": model.coef_[j] for j in selected}
    assert float(summary.facts["alpha2"]) == model.alpha2_
    assert not {"alpha", "duality gap"} & set(summary.facts) and repr(summary).startswith("BlockBoost")
    tuning = f"{model.cv_results_.mean_loss.min():.4g}" if np.ndim(alpha2) else "none"
    assert tuning in summary.facts["tuning"]
