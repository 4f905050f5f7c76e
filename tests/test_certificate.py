"""The reported gap bounds the excess of the caller's objective, however collinear the columns are."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

import corrreg
from corrreg import ClusterGroupLasso, ElasticNet, Lasso, LogisticClassifier, PoissonRegressor

rng = np.random.default_rng(0)
t = rng.uniform(size=200)
POWERS, y = t[:, None] ** np.arange(1, 13), np.sin(22 * t) + 0.3 * rng.normal(size=200)
LEGENDRE = np.polynomial.legendre.legvander(2 * t - 1, 12)  # the same span, well conditioned


def exact_error(model, X, y):
    """Half the mean squared error, free of the rounding of huge coefficients that cancel."""
    coef = [Fraction(value) for value in model.coef_]
    fitted = [
        sum(Fraction(x) * b for x, b in zip(row, coef, strict=True)) + Fraction(model.intercept_) for row in X
    ]
    return np.mean((y - np.array(fitted, dtype=float)) ** 2) / 2


def quietly(model, *data):
    with warnings.catch_warnings(action="error"):
        return model.fit(*data)


@pytest.mark.parametrize(
    "model",
    [
        Lasso(0),
        Lasso(1e-12, relax=1),
        Lasso(0.1, penalty_factor=np.zeros(12)),
        ElasticNet(0, 1e-30),
        ClusterGroupLasso(range(12), alpha=0),
        ClusterGroupLasso([0] * 12, alpha=1e-12),
    ],
    ids=lambda model: " ".join(repr(model).split())[:40],
)
@pytest.mark.parametrize("kind", ["array", "sparse", "dask"])
def test_least_squares_keeps_its_weakest_direction(model, kind):
    if kind == "dask":
        table = pytest.importorskip("dask.array").from_array(POWERS, (70, 12))
    else:
        table = POWERS if kind == "array" else sparse.csr_array(POWERS)
    excess = exact_error(quietly(model, table, y), POWERS, y) - sm.OLS(y, LEGENDRE).fit().ssr / 400
    assert model.dual_gap_ <= 1e-8 and excess / (y.var() / 2) <= model.dual_gap_ + 1e-10


@pytest.mark.parametrize(
    ("wrapper", "family", "response"),
    [
        (LogisticClassifier, sm.families.Binomial(), (y + rng.logistic(size=200) > 0) * 1),
        (PoissonRegressor, sm.families.Poisson(), rng.poisson(np.exp(1 + y / 2))),
    ],
)
def test_so_does_a_likelihood(wrapper, family, response):
    model = quietly(wrapper(Lasso(0)), POWERS, response)
    best = sm.GLM(response, LEGENDRE, family).fit(tol=1e-12)
    assert_allclose(POWERS @ model.coef_.ravel() + model.intercept_, LEGENDRE @ best.params, atol=2e-3)


@pytest.mark.parametrize(
    "model",
    [
        ElasticNet(1e-10, 1e-18),
        corrreg.UncorrelatedLasso(1e-10, 1e-18),
        Lasso(1e-10),
        Lasso(0, solver="mm", max_iter=50),
    ],
    ids=repr,
)
def test_a_stalled_fit_is_never_certified(model, recwarn):
    def objective(fit):
        b = fit.coef_ * POWERS.std(axis=0)
        return (
            exact_error(fit, POWERS, y)
            + model.alpha * np.abs(b).sum()
            + model.alpha2_ * np.abs(b).sum() ** 2 * (fit is rival)
        )

    model.fit(POWERS, y)
    rival = ClusterGroupLasso(range(12), alpha=model.alpha).fit(POWERS, y)  # the Lasso, by another solver
    assert (objective(model) - objective(rival)) / (y.var() / 2) <= model.dual_gap_ + 1e-10
    assert (model.dual_gap_ > 1e-8) == any(w.category is ConvergenceWarning for w in recwarn)


def test_the_square_root_form_does_not_stop_at_its_rounding():
    model = corrreg.AdaptiveClusterLasso(alpha=1e-12, final="sqrt_group", screen_alpha=1e-3, rho=0)
    assert quietly(model, POWERS, y).score(POWERS, y) == pytest.approx(
        sm.OLS(y, LEGENDRE).fit().rsquared, abs=1e-4
    )


def test_a_path_is_certified_as_a_fit_is():
    path = Lasso([1e-2, 1e-6, 1e-10, 0]).path(POWERS, y)
    assert path.dual_gaps.max() <= 1e-8
    assert_allclose(
        POWERS @ path.coefs[-1] + path.intercepts[-1], sm.OLS(y, LEGENDRE).fit().predict(), atol=1e-4
    )


def test_held_out_errors_of_huge_coefficients_come_from_the_rows():
    t = np.random.default_rng(1).uniform(size=1500)  # enough rows for the folds to be found by subtraction
    X, y, fold = t[:, None] ** np.arange(1, 13), np.sin(22 * t), np.arange(1500) % 3
    fits = [Lasso(1e-11).fit(X[fold != k], y[fold != k]) for k in range(3)]
    expected = np.mean([(fit.predict(X[fold == k]) - y[fold == k]) ** 2 for k, fit in enumerate(fits)])
    assert Lasso([1e-11], cv=fold).fit(X, y).cv_results_["mean_loss"].item() == pytest.approx(
        expected, rel=1e-3
    )


def stays(unit=1):
    admitted, nights = 700_000 + rng.integers(0, 10_000, 300), rng.integers(0, 2, 300)
    return np.column_stack([admitted, admitted + nights]) / unit, 3 * nights + 0.3 * rng.normal(size=300)


def test_whole_numbers_are_exact_for_every_tool():
    X, y = stays()
    best = sm.OLS(y, sm.add_constant(X - 700_000)).fit()
    model = quietly(ClusterGroupLasso(alpha=1e-9), X, y)
    assert_allclose(model.coef_, best.params[1:], rtol=1e-5)
    assert quietly(corrreg.ThresholdClassifier(model), X, y > 1.5).score(X, y > 1.5) == 1
    with pytest.warns(UserWarning, match="ignore selection"):
        assert_allclose(corrreg.refit(model, X, y).table["coef"].iloc[1:], best.params[1:], rtol=1e-5)
    always = Lasso(penalty_factor=[0, 0, 1])
    assert (
        corrreg.split_p_values(np.c_[X, rng.normal(size=300)], y, always, n_splits=3)["p_value"].iloc[1]
        < 1e-9
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_direction_that_is_taken_for_rounding_is_named(lazy):
    X, y = stays(unit=100)
    frame = pd.DataFrame(X, columns=["before", "after"])
    table = pytest.importorskip("dask.dataframe").from_pandas(frame, 3) if lazy else frame
    for call in [ClusterGroupLasso(alpha=0.01).fit, ClusterGroupLasso(alpha=[0.01]).path]:
        with pytest.warns(
            UserWarning, match="'before', 'after', because it is no larger than their rounding"
        ):
            call(table, y)


def test_the_tests_name_it_too():
    X, y = stays(unit=100)
    with pytest.warns(
        UserWarning, match="split_p_values leaves out a difference between the columns 'x0', 'x1'"
    ):
        corrreg.split_p_values(np.c_[X, rng.normal(size=300)], y, Lasso(penalty_factor=[0, 0, 1]), n_splits=2)


@pytest.mark.parametrize(
    "method", [ElasticNet(0, 1e-5), ElasticNet(1e-4, 1e-3), Lasso(2e-3, tol=1e-11)], ids=repr
)
def test_a_large_sparse_model_is_certified_without_a_dense_block(method, monkeypatch):
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.02")
    rng = np.random.default_rng(0)
    X = sparse.random_array((4000, 4000), density=0.005, rng=rng, format="csc")
    model = quietly(LogisticClassifier(method), X, X @ rng.normal(size=4000) + rng.normal(size=4000) > 0)
    assert model.dual_gap_ <= method.tol and model.support_.sum() > 1000
