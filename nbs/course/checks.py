"""The checks of the course's coding exercises. Each tries a function on examples with known answers."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist
from scipy.special import expit
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression
from sklearn.metrics import log_loss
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
    nearby = corrreg.Lasso(alpha=5.005).fit(X, y).coef_ * X.std(axis=0)
    cases = [
        ("the Lasso's solution", b, True),
        ("a solution that leaves out some columns it needs", partial * X.std(axis=0), False),
        ("the solution for an alpha 0.1% larger", nearby, False),
        ("zero, where some |g_j| exceed alpha", np.zeros(10), False),
        ("least squares, where every g_j is 0", np.linalg.solve(R, c), False),
        ("a point where every |g_j| is alpha, some with the wrong sign", np.linalg.solve(R, c - 5.0), False),
    ]
    for sign in (1, -1):
        for case, point, wanted in cases:
            if bool(attempt(R, sign * c, sign * point, 5.0)) != wanted:
                raise AssertionError(f"it should return {wanted} at {case}. Mind the signs and the rounding.")
    if not attempt(R, c, np.zeros(10), 50.0):
        raise AssertionError("it should return True at zero when alpha exceeds every |c_j|.")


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
        ([1.0, 2.0, -2.0], 1.5, [0.5, 1.0, -1.0], "The length falls by t, whatever the number of entries."),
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
                "below, not 1 and 2. A g_j can reach either +alpha or -alpha."
            )


@exercise
def proximal_gradient(attempt):
    # Every convergent solver ends at the same point, so it is the single steps that identify this one.
    R, c = moments(*diabetes())
    L, basis = np.linalg.norm(R, 2), np.vstack([np.eye(10), -np.eye(10)]) * np.sqrt(10)
    for alpha in (5.0, 0.1):
        wanted = np.zeros(10)
        for steps in range(1, 31):
            # The bound is a Lasso on uncorrelated columns, which the package can solve.
            target = basis @ (wanted + (c - R @ wanted) / L)
            wanted = corrreg.Lasso(alpha=alpha / L).fit(basis, target).coef_
            if steps in (1, 2, 3, 30):
                hint = (
                    "Start at zero, move all the coefficients at once by g / L, and threshold at alpha / L."
                )
                case = f"on the diabetes data after {steps} step(s) at alpha = {alpha}"
                expect(attempt(R, c, alpha, steps), wanted, case, hint)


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
    X, y = rng.normal(size=(40, 300)) * rng.uniform(0.5, 2, 300), rng.normal(size=40)
    folds = list(KFold(6, shuffle=True, random_state=0).split(X))  # of unequal sizes
    for k in (3, 8):
        model = make_pipeline(SelectKBest(f_regression, k=k), LinearRegression())
        wanted = np.mean((y - cross_val_predict(model, X, y, cv=folds)) ** 2)
        hint = "Rank by |correlation| on the training rows, fit an intercept, and average over rows."
        expect(attempt(X, y, k, folds), wanted, f"on pure noise with k = {k}", hint)


@exercise
def combine_splits(attempt):
    nan = np.nan
    raw = np.array([[0.001, 0.01, nan, 0.2], [0.004, nan, 0.001, nan], [0.03, 0.002, nan, 0.3]])
    hint = "Multiply by each split's own m, count a NaN as 1, double the median, and stop at 1."
    expect(attempt(raw), [0.016, 0.06, 1, 1], "on three splits of four columns", hint)


@exercise
def credible_set(attempt):
    for t, coverage, wanted, hint in [
        ([5, 4.8, 3], 0.95, [0, 1], "Include the column that takes the total past the coverage."),
        ([5, 4.8, 3], 0.7, [0], "Use the coverage given, and the weights exp(t^2 / 2)."),
        ([5, 4.8, 3], 0.8, [0, 1], "The exponent is half of t^2."),
        ([1, 4.8, 0, -5], 0.95, [1, 3], "The sign of t does not matter, and the most probable come first."),
        ([39, 40, 39.99, 2], 0.95, [1, 2], "Subtract the largest exponent before taking exp."),
    ]:
        got = sorted(np.ravel(attempt(np.array(t, dtype=float), coverage)).tolist())
        if got != wanted:
            raise AssertionError(
                f"for t = {t} and coverage {coverage}, the set is {got}, not {wanted}. {hint}"
            )


@exercise
def logistic_correlations(attempt):
    X, progress = diabetes()
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), (progress > 200).astype(float)
    b0, b = -1.0, np.linspace(-0.5, 0.8, 10)
    wanted = -approx_fprime(b, lambda b: log_loss(y, expit(b0 + Z @ b)))
    hint = "It is minus the gradient of the mean loss. Is the intercept in the linear predictor?"
    expect(attempt(Z, y, b0, b), wanted, "on the diabetes data, cut into two classes", hint)


@exercise
def concordance(attempt):
    for time, event, risk, wanted, hint in [
        ([1, 2, 3], [1, 1, 1], [3, 2, 1], 1, "A higher risk should go with an earlier event."),
        ([2, 3, 5, 8], [1, 0, 1, 1], [1, 0, 0, 1], 0.625, "This is the lesson's example. A tie counts half."),
        ([9, 1, 4, 6], [0, 0, 1, 1], [2, 0, 3, 1], 2 / 3, "The earlier time of a pair must be an event."),
    ]:
        got = attempt(np.array(time, dtype=float), np.array(event, dtype=bool), np.array(risk, dtype=float))
        expect(got, wanted, f"for the times {time}, events {event} and risks {risk}", hint)
