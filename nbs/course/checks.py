"""The checks of the course's coding exercises. Each tries a function on examples with known answers."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import corrreg
from corrreg.datasets import load_diabetes, make_blocks

CHECKS: dict[str, Callable] = {}


class NotAttempted(Exception):
    """The function returned nothing, as a stub does."""


def check(function: Callable) -> None:
    """Say whether `function` solves the exercise of its name. A wrong answer raises AssertionError."""
    name = getattr(function, "__name__", None)
    if name not in CHECKS:
        raise ValueError(f"Pass the function itself, under its name in the exercise: {', '.join(CHECKS)}.")

    def attempt(*arguments):
        result = function(*deepcopy(arguments))
        if result is None or result is Ellipsis:
            raise NotAttempted
        return result

    try:
        CHECKS[name](attempt)
    except NotAttempted:
        print(f"{name} returns nothing yet. Replace the ... with your code, and run the cell again.")
    except AssertionError as error:
        raise AssertionError(f"{name}: {error}") from None
    else:
        print(f"{name} is correct.")


def exercise(test: Callable) -> Callable:
    CHECKS[test.__name__] = test
    return test


def expect(got, wanted, case: str, hint: str) -> None:
    """Fail with `hint` unless the two agree in shape and value."""
    got, wanted = np.asarray(got, dtype=float), np.asarray(wanted, dtype=float)
    if got.shape != wanted.shape:
        raise AssertionError(f"{case}, the result has shape {got.shape} and should have {wanted.shape}.")
    wrong = np.flatnonzero(~np.isclose(got, wanted, rtol=1e-5, atol=1e-6))
    if len(wrong):
        k = wrong[0]
        place = f"entry {', '.join(map(str, np.unravel_index(k, got.shape)))}" if got.ndim else "the result"
        raise AssertionError(f"{case}, {place} is {got.flat[k]:.6g}, not {wanted.flat[k]:.6g}. {hint}")


def diabetes() -> tuple[np.ndarray, np.ndarray]:
    data = load_diabetes(quadratic=False)
    return data.X.to_numpy(), data.y.to_numpy()


def moments(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The R and c of the lessons."""
    return np.corrcoef(X.T), X.T @ (y - y.mean()) / len(y) / X.std(axis=0)


@exercise
def inflation(attempt):
    X, _ = diabetes()
    for columns in (X[:, 4:6], X):
        wanted = np.diag(np.linalg.inv(np.corrcoef(columns.T)))
        case = f"on {columns.shape[1]} diabetes columns"
        expect(attempt(columns), wanted, case, "Does each regression have an intercept, and omit column j?")


@exercise
def ridge(attempt):
    X, y = diabetes()
    for alpha2, hint in [(0, "Are the coefficients in the units of X?"), (0.3, "Is R divided by n?")]:
        wanted = corrreg.ElasticNet(alpha=0, alpha2=alpha2).fit(X, y).coef_
        expect(attempt(X, y, alpha2), wanted, f"on the diabetes data at alpha2 = {alpha2}", hint)


@exercise
def soft_threshold(attempt):
    c = np.array([3.0, 0.5, 0.0, -0.5, -3.0])
    for alpha, wanted in [(1.0, [2, 0, 0, 0, -2]), (0.25, [2.75, 0.25, 0, -0.25, -2.75])]:
        hint = "Every entry moves towards zero by alpha, and stops there."
        expect(attempt(c, alpha), wanted, f"for c = {c.tolist()} and alpha = {alpha}", hint)


@exercise
def is_optimal(attempt):
    X, y = diabetes()
    R, c = moments(X, y)
    b = corrreg.Lasso(alpha=5.0).fit(X, y).coef_ * X.std(axis=0)
    partial = corrreg.Lasso(alpha=5.0, penalty_factor=np.where(b < 0, np.inf, 1)).fit(X, y).coef_
    cases = [
        ("the Lasso's solution", b, True),
        ("a solution that leaves out some columns it needs", partial * X.std(axis=0), False),
        ("zero, where some pulls exceed alpha", np.zeros(10), False),
        ("least squares, where every pull is 0", np.linalg.solve(R, c), False),
        ("a point where every pull has size alpha, some against b", np.linalg.solve(R, c - 5.0), False),
    ]
    for sign in (1, -1):
        for case, point, wanted in cases:
            if bool(attempt(R, sign * c, sign * point, 5.0)) != wanted:
                raise AssertionError(f"it should return {wanted} at {case}. Mind the signs and the rounding.")


@exercise
def fusion_matrix(attempt):
    X, y = diabetes()
    R, c = moments(X, y)
    Q = np.asarray(attempt(R), dtype=float)
    if Q.shape != R.shape or not np.isfinite(Q).all():
        raise AssertionError("Q should be finite, with the shape of R. Is a column paired with itself?")
    wanted = corrreg.WeightedFusion(alpha=0, alpha2=1.0).fit(X, y).coef_ * X.std(axis=0)
    hint = "Check the factor 1/p, and the entries for negative correlations."
    expect(np.linalg.lstsq(R + Q, c)[0], wanted, "in the diabetes coefficients that your Q gives", hint)


@exercise
def cc_lasso(attempt):
    X, y = diabetes()
    for alpha in (2.0, 10.0):
        wanted = corrreg.CovariateCorrelatedLasso(alpha=alpha).fit(X, y).coef_
        hint = "Are the weights squared, and do they ignore the sign of the correlation?"
        expect(attempt(X, y, alpha), wanted, f"on the diabetes data at alpha = {alpha}", hint)


@exercise
def representative(attempt):
    data = make_blocks(40, 4, block_size=4, coef=np.ones(4))
    X = data.X.to_numpy()
    wanted = corrreg.ClusterRepresentativeLasso([0] * 4, alpha=0.1).fit(X, data.y).predict(X)
    wanted = (wanted - wanted.mean()) / wanted.std()
    for case, scales, hint in [
        ("on four similar columns", [1, 1, 1, 1], "Standardise the columns, and then their mean."),
        ("on columns in different units", [1, 10, 100, 1], "Standardise before averaging."),
        ("with two columns reversed", [1, -1, -1, 1], "Give each the direction of the first column."),
    ]:
        expect(attempt(X * scales), wanted, case, hint)


@exercise
def group_threshold(attempt):
    for c, t, wanted, hint in [
        ([3.0, -4.0], 2.5, [1.5, -2.0], "The length falls by t and the direction stays."),
        ([3.0, -4.0], 6.0, [0.0, 0.0], "A length cannot fall below zero."),
        ([0.0, 0.0, 0.0], 1.0, [0.0, 0.0, 0.0], "Do not divide by a length of zero."),
    ]:
        expect(attempt(np.array(c), t), wanted, f"for c = {c} and t = {t}", hint)


@exercise
def second_kink(attempt):
    X, y = diabetes()
    for case, columns, response in [
        ("on the diabetes data", X, y),
        ("with y reversed", X, -y),
        ("with every other column reversed", X * (-1) ** np.arange(1, 11), y),
        ("on the first eight columns, alternately reversed", X[:, :8] * (-1) ** np.arange(8), y),
    ]:
        alpha = float(attempt(*moments(columns, response)))
        if not 0 < alpha < np.inf:
            raise AssertionError(f"{case}, the result is {alpha:g}; it should be positive and finite.")
        path = corrreg.Lasso(alpha=[1.001 * alpha, 0.999 * alpha]).path(columns, response)
        above, below = np.count_nonzero(path.coefs, axis=1)
        if (above, below) != (1, 2):
            raise AssertionError(
                f"{case}, the Lasso has {above} columns just above your alpha = {alpha:.4g} and {below} just "
                "below, not 1 and 2. A pull can reach either +alpha or -alpha."
            )


@exercise
def proximal_gradient(attempt):
    X, y = diabetes()
    for alpha in (5.0, 0.1):
        wanted = corrreg.Lasso(alpha=alpha, tol=1e-12).fit(X, y).coef_ * X.std(axis=0)
        hint = "The threshold is alpha / L. Did you take all the steps?"
        expect(attempt(*moments(X, y), alpha, 10_000), wanted, f"on diabetes at alpha = {alpha}", hint)


@exercise
def mean_overlap(attempt):
    rng = np.random.default_rng(0)
    for supports in (np.array([[1, 1, 0, 0], [0, 1, 1, 0]], dtype=bool), rng.random((5, 30)) < 0.3):
        hint = "Divide by the size of the union, and do not pair a selection with itself."
        wanted = 1 - pdist(supports, "jaccard").mean()
        expect(attempt(supports), wanted, f"on {len(supports)} selections", hint)


@exercise
def honest_error(attempt):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 300)), rng.normal(size=40)
    folds = list(KFold(5, shuffle=True, random_state=0).split(X))
    for k in (3, 8):
        model = make_pipeline(SelectKBest(f_regression, k=k), LinearRegression())
        wanted = np.mean((y - cross_val_predict(model, X, y, cv=folds)) ** 2)
        hint = "Rank by absolute correlation on the training rows alone, and fit an intercept."
        expect(attempt(X, y, k, folds), wanted, f"on pure noise with k = {k}", hint)
