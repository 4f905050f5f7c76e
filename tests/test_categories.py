"""Categories and arguments by name, through the estimators."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from regressors import build, every_method
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import corrreg
from corrreg.data.columns import columns_used

pytestmark = pytest.mark.filterwarnings("error")
GROUPED = [corrreg.ClusterGroupLasso, corrreg.ClusterRepresentativeLasso, corrreg.AdaptiveClusterLasso]


def trial(n=60):
    """Three numbers and two factors. One site has a single row, and it is far from the average."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["dose", "age", "mass"])
    site = np.r_[3, rng.choice(3, n - 1, p=[0.6, 0.25, 0.15])]
    X.insert(1, "site", np.array(["north", "south", "west", "isle"])[site])
    X["batch"] = pd.Categorical(rng.integers(1, 4, n))
    return X, 2 * X["dose"] + np.array([0, 6, -3, 9])[site] + rng.normal(size=n)


X, y = trial()


def dummies(model):
    return pd.get_dummies(X, prefix_sep="=")[model.coef_names_]


@every_method
def test_a_frame_with_factors_fits_as_its_dummies_do(method):
    model = build(method, alpha=0.05).fit(X, y)
    assert model.n_features_in_ == 5 and model.coef_.shape == model.support_.shape == (10,)
    assert model.score(X, y) > 0.85 and "site=south" in model.summary().table.index
    assert_array_equal(model.path(X, y).feature_names, model.coef_names_)
    expected = dummies(model).to_numpy(float) @ model.coef_ + model.intercept_
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(pa.table(X)), expected)
    if method not in GROUPED:
        assert_allclose(model.coef_, build(method, alpha=0.05).fit(dummies(model), y).coef_, atol=1e-6)


@pytest.mark.parametrize("method", [corrreg.ClusterGroupLasso, corrreg.AdaptiveClusterLasso])
def test_group_methods_keep_the_levels_together(method):
    model = build(method, alpha=0.05).fit(X, y)
    assert len(set(model.clusters_[1:5])) == 1 and model.support_[1:5].all()


def test_an_unseen_level_is_the_weighted_mean_of_the_seen_ones():
    weights = np.linspace(0.5, 3, len(y))
    model = corrreg.Lasso(0.01).fit(X, y, sample_weight=weights)
    same_but_for_site = X.iloc[[7] * len(y)].assign(site=X["site"].to_numpy())
    with pytest.warns(UserWarning, match="site=east"):
        predicted = model.predict(X.iloc[[7]].assign(site="east"))
    assert_allclose(predicted, np.average(model.predict(same_but_for_site), weights=weights))


@pytest.mark.parametrize("n", [60, 1500])  # tall data are scored from their moments
@pytest.mark.parametrize(
    "method", [corrreg.Lasso, corrreg.ElasticCorrNet, corrreg.ClusterGroupLasso, corrreg.ClusteringLasso]
)
def test_folds_agree_with_brute_force_when_a_level_is_held_out(method, n):
    X, y = trial(n)
    weights, folds = np.linspace(3, 0.5, n), list(KFold(3).split(X))
    results = build(method, alpha=[0.3, 0.03], cv=folds).fit(X, y, sample_weight=weights).cv_results_
    for alpha, loss in zip(results["alpha"], results["mean_loss"], strict=True):
        predicted = np.zeros(n)
        for train, test in folds:
            model = build(method, alpha=alpha).fit(X.iloc[train], y.iloc[train], sample_weight=weights[train])
            with warnings.catch_warnings(action="ignore"):
                predicted[test] = model.predict(X.iloc[test])
        assert loss == pytest.approx(np.average((y - predicted) ** 2, weights=weights), rel=1e-5)


@every_method
def test_penalty_factors_by_name(method):
    named = build(method, alpha=0.3, penalty_factor={"age": 0, "batch": np.inf}).fit(X, y)
    for factor in [[1, 1, 0, 1, np.inf], [1, 1, 1, 1, 1, 0, 1, np.inf, np.inf, np.inf]]:
        assert_allclose(build(method, alpha=0.3, penalty_factor=factor).fit(X, y).coef_, named.coef_)
    assert named.coef_[5] != 0 and not named.coef_[7:].any()
    with pytest.raises(ValueError, match="'weight', which X lacks"):
        build(method, penalty_factor={"weight": 0}).fit(X, y)


def test_clusters_and_structure_by_name():
    model = corrreg.ClusterGroupLasso(alpha=0.01, clusters={"mass": "body", "dose": "body"}).fit(X, y)
    assert pd.factorize(model.clusters_)[0].tolist() == [0, 1, 1, 1, 1, 2, 0, 3, 3, 3]
    numbers = X[["dose", "age", "mass"]]
    prior = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], list(numbers), list(numbers))
    for named, plain in [(prior.iloc[::-1, ::-1], prior.to_numpy()), ({"age": 1, "dose": 1}, [0, 0, 1])]:
        fits = [corrreg.ClusteringLasso(0.1, structure=given).fit(numbers, y) for given in (named, plain)]
        assert_allclose(fits[0].coef_, fits[1].coef_)


@pytest.mark.parametrize(
    "model, response",
    [
        (corrreg.BlockBoost(), y),
        (corrreg.LogisticClassifier(corrreg.Lasso(0.02, penalty_factor={"batch": np.inf})), y > 2),
        (corrreg.ThresholdClassifier(corrreg.Lasso(0.02, penalty_factor={"batch": np.inf})), y > 2),
    ],
)
def test_the_other_estimators_take_factors(model, response):
    assert model.fit(X, response).score(X, response) > 0.8
    assert model.n_features_in_ == 5 and len(model.coef_names_) == model.coef_.shape[-1] == 10


def test_in_a_pipeline_under_cross_validation():
    pipeline = make_pipeline(FunctionTransformer(), corrreg.Lasso(cv=3))
    with pytest.warns(UserWarning, match="site=isle"):
        assert cross_val_score(pipeline, X, y, cv=3).mean() > 0.7


def test_select_from_model_keeps_whole_columns():
    selector = SelectFromModel(corrreg.Lasso(0.4), importance_getter=columns_used).set_output(
        transform="pandas"
    )
    pipeline = make_pipeline(selector, corrreg.Lasso(0.01)).fit(X, y)
    assert pipeline[-1].feature_names_in_.tolist() == ["dose", "site"] and pipeline.score(X, y) > 0.85


def test_ames_as_it_is_read(fetch):
    ames = fetch("ames")
    model = corrreg.ElasticCorrNet(0.005, 1e-4).fit(ames.X, np.log(ames.y))
    assert model.n_features_in_ == 73 and len(model.coef_names_) == 33 + 281
    assert model.score(ames.X, np.log(ames.y)) > 0.85 and "Neighborhood=" in repr(model.summary())
