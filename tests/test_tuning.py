"""Cross-validation against brute force, leaks, and default fits on real data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from regressors import FIVE, build, every_method, sample
from sklearn.model_selection import KFold, cross_val_score

import corrreg
from corrreg.data.splits import make_folds
from corrreg.fitting import cross_validation


def brute_force(model, X, y, folds, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    losses, totals = [], [weights[test].sum() for _, test in folds]
    for train, test in folds:
        errors = y[test] - model.fit(X[train], y[train], weights[train]).predict(X[test])
        losses.append(np.average(errors**2, weights=weights[test]))
    mean = np.average(losses, weights=totals)
    return mean, np.sqrt(np.average((losses - mean) ** 2, weights=totals) / (len(losses) - 1))


@every_method
def test_everything_is_learned_again_in_each_fold(method):
    X, y = sample(30, 40)
    folds = list(KFold(3).split(X))
    results = build(method, alpha=[0.5, 0.1], cv=folds).fit(X, y).cv_results_
    for row in results.itertuples():
        expected = brute_force(build(method, alpha=row.alpha), X, y, folds)
        assert_allclose([row.mean_loss, row.se_loss], expected, rtol=1e-4)


@pytest.mark.parametrize("method", [corrreg.Lasso, *FIVE])
@pytest.mark.parametrize("spike", [False, True])
def test_folds_by_subtraction_match_folds_from_rows(method, spike):
    X, y = sample(1200)
    X[:, 0] += 1e6
    if spike:
        X[:, 7] = np.arange(1200) == 5
    weights, folds = np.random.default_rng(0).integers(0, 3, 1200) + (X[:, 7] == 1), list(KFold(3).split(X))
    results = build(method, alpha=[0.5, 0.01], cv=folds).fit(X, y, weights).cv_results_
    for row in results.itertuples():
        expected = brute_force(build(method, alpha=row.alpha), X, y, folds, weights)
        assert_allclose([row.mean_loss, row.se_loss], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "method", [corrreg.CovariateCorrelatedLasso, corrreg.AdaptiveLasso, corrreg.AdaptiveClusterLasso]
)
def test_pure_noise_is_not_predictable(method):
    ratios = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(40, 300)), rng.normal(size=40)
        ratios.append(method(cv=5).fit(X, y).cv_results_["mean_loss"].min() / y.var())
    # Even the lowest point of each surface; weights or a screen learned once give about 0.3.
    assert np.mean(ratios) > 1 - 3 * np.std(ratios) / np.sqrt(10)
    assert np.mean(ratios) > 0.85


def test_groups_stay_together():
    groups = np.arange(40) // 4
    for train, test in make_folds(20, np.arange(40.0), np.ones(40), groups):
        assert len(test) == 4 and not set(groups[train]) & set(groups[test])
    X, y = np.random.default_rng(0).normal(size=(10, 50)), np.random.default_rng(1).normal(size=10)
    X, y = X[groups], y[groups]
    leaky, honest = (corrreg.Lasso().fit(X, y, groups=g) for g in [None, [f"patient {g}" for g in groups]])
    assert leaky.cv_results_["mean_loss"].min() < 0.1 * y.var() < 0.3 * honest.cv_results_["mean_loss"].min()


def test_rows_sorted_by_y_tune_as_well_as_shuffled_rows():
    X, y = sample(200)
    order = np.argsort(y)
    losses = [corrreg.Lasso().fit(X[rows], y[rows]).cv_results_["mean_loss"] for rows in [order, slice(None)]]
    assert_allclose(*(loss[: min(map(len, losses))] for loss in losses), rtol=0.1)


def test_a_validation_set_has_a_standard_error():
    X, y = sample(60)
    row = corrreg.Lasso([0.1, 0.2], cv=[(range(40), range(40, 60))]).fit(X, y).cv_results_.iloc[0]
    losses = (y[40:] - corrreg.Lasso(0.2).fit(X[:40], y[:40]).predict(X[40:])) ** 2
    assert_allclose([row["mean_loss"], row["se_loss"]], [losses.mean(), losses.std(ddof=1) / np.sqrt(20)])


def test_the_rescaled_elastic_net_is_rescaled_in_the_folds():
    X, y = sample()
    model = corrreg.ElasticNet([0.1], 2.0, rescale=True, cv=KFold(4)).fit(X, y)
    fixed = corrreg.ElasticNet(0.1, 2.0, rescale=True)
    scores = cross_val_score(fixed, X, y, cv=KFold(4), scoring="neg_mean_squared_error")
    assert model.cv_results_["mean_loss"][0] == pytest.approx(-scores.mean())


def test_path_tunes_only_what_it_must(monkeypatch):
    X, y = sample()
    assert corrreg.ElasticNet().path(X, y).alpha2 == corrreg.ElasticNet().fit(X, y).alpha2_
    monkeypatch.setattr(cross_validation, "make_folds", None)
    model = corrreg.ElasticNet(alpha=0.1, alpha2=0.5)
    path = model.path(X, y)
    assert path.coefs.shape == (100, 8) and not path.coefs[0].any() and path.coefs[1].any()
    assert not hasattr(model, "coef_")
    assert model.fit(X, y).cv_results_ is None


def test_progress_bar(capsys):
    corrreg.Lasso(cv=4, progress=True).fit(*sample())
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("method", FIVE)
@pytest.mark.parametrize("name, most_unexplained", [("riboflavin", 0.5), ("colon", 0.8), ("gasoline", 0.1)])
@pytest.mark.filterwarnings("error")
def test_defaults_on_real_data(method, name, most_unexplained, fetch):
    data = fetch(name)
    model = method().fit(data.X, data.y)
    assert model.dual_gap_ <= 1e-8 and model.support_.any()
    assert model.cv_results_["mean_loss"].min() < most_unexplained * data.y.var()
