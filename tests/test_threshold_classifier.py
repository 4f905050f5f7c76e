"""The papers' classifier against least angle regression, least squares and its own definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression, lars_path

import corrreg
from corrreg import ElasticNet, Lasso, ThresholdClassifier
from corrreg.datasets import make_blocks
from corrreg.outcomes.threshold_classifier import walk_path

pytestmark = pytest.mark.filterwarnings("error")

DATA = make_blocks(40, 60, block_size=4, rho=0.8, sigma=3)
X, y = DATA.X.to_numpy() * np.linspace(1, 9, 60), (DATA.y.to_numpy() > 2).astype(int)
CODES = 2.0 * y - 1


def test_the_walk_finds_sizes_that_the_grid_jumps():
    kinks = lars_path(stats.zscore(X), CODES - CODES.mean(), method="lasso")[2].T
    actives = [np.flatnonzero(np.abs(b) > 1e-12).tolist() for b in (kinks[1:] + kinks[:-1]) / 2]
    assert set(range(1, 31)) - set(np.count_nonzero(Lasso().path(X, CODES).coefs, axis=1))
    chosen = walk_path(Lasso(), X, CODES, [*range(1, 40), 50])
    assert list(chosen) == list(range(1, 40))
    assert all(len(columns) == k and columns.tolist() in actives for k, columns in chosen.items())


@pytest.mark.parametrize(
    "method",
    [
        ElasticNet(cv=3),
        corrreg.CovariateCorrelatedLasso(cv=3),
        corrreg.UncorrelatedLasso(alpha2=0.1, cv=3),
        corrreg.ElasticCorrNet(alpha2=1e-3, cv=3),
        corrreg.ClusteringLasso(cv=3),
        corrreg.AdaptiveClusterLasso(cv=3),
    ],
    ids=repr,
)
@pytest.mark.parametrize("selection", ["path", "largest"])
@pytest.mark.parametrize("k", [1, 6])
def test_exactly_k_columns_refitted_by_least_squares(method, selection, k):
    fit = ThresholdClassifier(method, k, selection=selection, threshold="midpoint").fit(X, y)
    assert fit.support_.sum() == k and not fit.coef_[0, ~fit.support_].any()
    chosen = X[:, fit.support_]
    assert_allclose(fit.decision_function(X), LinearRegression().fit(chosen, CODES).predict(chosen))


def test_columns_that_enter_together_are_split_after_those_already_in():
    copies = np.column_stack([X, X[:, :8], -X[:, :8]])
    chosen = walk_path(ElasticNet(alpha2=0.5), copies, CODES, range(1, 10))
    assert [len(columns) for columns in chosen.values()] == list(range(1, 10))
    assert all(set(chosen[k]) < set(chosen[k + 1]) for k in range(1, 9))
    assert_allclose(np.abs(np.corrcoef(copies[:, chosen[3]].T)), 1)


def test_largest_ranks_standardised_coefficients_and_falls_back_on_the_path():
    ridge = ElasticNet(0.0, 1.0)
    order = np.argsort(-np.abs(ridge.fit(X, CODES).coef_ * X.std(axis=0)))
    fit = ThresholdClassifier(ridge, 12, selection="largest").fit(X, y)
    assert set(np.flatnonzero(fit.support_)) == set(order[:12])
    empty = ThresholdClassifier(Lasso(10.0), 5, selection="largest").fit(X, y)
    assert_array_equal(empty.support_, ThresholdClassifier(Lasso(), 5).fit(X, y).support_)


def test_the_bound_equates_z_scores():
    scores = ThresholdClassifier(Lasso(), 4).fit(X, y).decision_function(X)
    low, high = scores[y == 0], scores[y == 1]
    assert -low.mean() / low.std() == pytest.approx(high.mean() / high.std())


def test_without_a_refit_it_is_the_regression_cut_at_one_half():
    method = corrreg.ClusteringLasso(cv=3)
    fit = ThresholdClassifier(method, threshold="midpoint", refit=False).fit(X, y)
    assert_allclose(fit.decision_function(X), 2 * (method.fit(X, y).predict(X) - 0.5), atol=1e-8)
    assert_array_equal(fit.support_, method.support_)


def test_an_interpolating_refit_is_the_shortest_and_cuts_half_way():
    fit = ThresholdClassifier(ElasticNet(alpha2=1.0), 50).fit(X, y)
    shortest = np.linalg.lstsq(stats.zscore(X[:, fit.support_]), CODES - CODES.mean(), rcond=1e-10)[0]
    assert_allclose((fit.coef_[0] * X.std(axis=0))[fit.support_], shortest, atol=1e-9)
    assert_allclose(fit.decision_function(X), CODES, atol=1e-8)


@pytest.mark.parametrize("labels", [y, 1 - y])
def test_an_empty_model_predicts_the_larger_class(labels):
    fit = ThresholdClassifier(Lasso(10.0)).fit(X, labels)
    assert set(fit.predict(X)) == {np.bincount(labels).argmax()}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"n_features": 0}, "n_features must be"),
        ({"n_features": 2.5}, "n_features must be an integer"),
        ({"n_features": 61}, "only 60 feature"),
        ({"n_features": 45}, "never holds 45 columns"),
        ({"selection": "best"}, "selection must be"),
        ({"threshold": 0.5}, "threshold must be"),
        ({"refit": "no"}, "refit must be"),
        ({"refit": False, "n_features": 3}, "n_features must be None"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ThresholdClassifier(Lasso(), **options).fit(X, y)


@pytest.mark.parametrize("decimals", [1, 2, 4, 6])
@pytest.mark.parametrize("seed", range(4))
def test_the_refit_does_not_fit_the_rounding_between_two_copies(seed, decimals):
    rng = np.random.default_rng(seed)
    celsius, other, noise = rng.normal([[15], [0], [0]], [[8], [1], [4]], size=(3, 80))
    codes = np.sign(celsius - 15 + 4 * other + noise)
    copies = np.column_stack([celsius, np.round(1.8 * celsius + 32, decimals), other])
    with pytest.warns(UserWarning, match="'x0', 'x1', because it is no larger than their rounding"):
        model = ThresholdClassifier(ElasticNet(0.01, 1.0)).fit(copies, codes)
    slope, rest = LinearRegression().fit(copies[:, [0, 2]], codes).coef_
    assert_allclose(model.coef_[0], [slope / 2, slope / 3.6, rest], rtol=0.01)
