"""Credible sets as a scikit-learn estimator, and on awkward inputs."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from corrreg import CredibleSets

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["linear", "logistic"])
def data(request):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 12))
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    y = X[:, 0] - X[:, 5] + rng.normal(size=150)
    return X, y if request.param == "linear" else 1.0 * (y > 0)


def assert_same(first, second, atol=1e-6):
    assert [set(members) for members in first.sets_] == [set(members) for members in second.sets_]
    np.testing.assert_allclose(first.inclusion_, second.inclusion_, atol=atol)


@pytest.mark.parametrize("outcome", ["auto", "linear", "logistic"])
def test_estimator_checks(outcome):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        check_estimator(CredibleSets(outcome=outcome))
    check_dataframe_column_names_consistency("CredibleSets", CredibleSets(outcome=outcome))


def test_pickle_and_select_from_model(data):
    X, y = data
    X = X * np.where(np.arange(12) == 5, 1e3, 1)
    model = CredibleSets().fit(X, y)
    restored = pickle.loads(pickle.dumps(model))
    assert np.array_equal(restored.predict(X), model.predict(X))
    assert repr(restored.summary()) == repr(model.summary())
    exact = SelectFromModel(CredibleSets(), importance_getter="support_", threshold=0.5).fit(X, y)
    assert np.array_equal(exact.get_support(), model.support_) and model.support_[5]
    assert SelectFromModel(CredibleSets()).fit(X, y).get_support()[model.support_].all()


@pytest.mark.parametrize("labels", [["no", "yes"], [0.5, 1.5], [False, True]])
def test_two_values_make_a_classifier(labels):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    y = np.array(labels)[1 * (2 * X[:, 0] + rng.logistic(size=200) > 0)]
    model = CredibleSets().fit(X, y)
    assert is_classifier(model) and model.classes_.tolist() == labels and model.coef_[0] > 1
    assert np.array_equal(model.predict(X), model.classes_[model.predict_proba(X).argmax(axis=1)])
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(np.mean(y == labels[1]))
    assert model.score(X, y) == np.mean(model.predict(X) == y)
    model.fit(X, X[:, 0] + rng.normal(size=200))
    assert not (is_classifier(model) or hasattr(model, "predict_proba") or hasattr(model, "classes_"))


def test_cross_validation_of_two_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    y = 1 * (2 * X[:, 0] + rng.logistic(size=200) > 0)
    assert cross_val_score(CredibleSets(), X, y, scoring="roc_auc", cv=3).min() > 0.75
    assert cross_val_predict(CredibleSets(), X, y, method="predict_proba", cv=3).shape == (200, 2)
    with pytest.warns(UserWarning, match="only 1 row"):
        CredibleSets().fit(X, np.arange(200) == 3)


def test_weights(data):
    X, y = data
    counts = np.random.default_rng(1).integers(0, 4, len(y))
    weighted = CredibleSets(weight_type="counts").fit(X, y, counts)
    repeated = CredibleSets().fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_same(weighted, repeated)
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=1e-6)
    with pytest.warns(UserWarning, match="weight_type='precisions'"):
        assert_same(CredibleSets().fit(X, y, counts), weighted)
    precisions = CredibleSets(weight_type="precisions").fit(X, y, 300 * counts)
    assert_same(precisions, CredibleSets().fit(X, y, counts / 7))


def test_units_and_constant_columns(data):
    X, y = data
    plain, moved = CredibleSets().fit(X, y), np.column_stack([X, np.full(len(y), 0.1)])
    moved[:, 0], moved[:, 5] = moved[:, 0] * 1e-12, moved[:, 5] + 1e9
    model = CredibleSets().fit(moved, 1e6 * y + 1000)
    assert model.coef_[-1] == model.inclusion_[-1] == 0
    np.testing.assert_allclose(model.inclusion_[:-1], plain.inclusion_, atol=1e-4)
    np.testing.assert_allclose((model.predict(moved) - 1000) / 1e6, plain.predict(X), atol=1e-4)


@pytest.mark.parametrize("wide", [False, True])
def test_containers(data, wide):
    X, y = data
    X = np.hstack([X, np.random.default_rng(1).normal(size=(len(y), 300 * wide))])
    X = np.round(3 * X) * (np.abs(X) > 0.5)
    plain, frozen = CredibleSets(covariates=[3]).fit(X, y), np.asfortranarray(X)
    frozen.flags.writeable = False
    for table in [frozen, X.astype(int), X.repeat(2, axis=1)[:, ::2], sparse.csr_array(X), pl.DataFrame(X)]:
        model = CredibleSets(covariates=[3]).fit(table, y)
        assert_same(model, plain)
        np.testing.assert_allclose(model.predict(table), plain.predict(X), atol=1e-6)


def test_categories_and_covariates_by_name():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.choice(list("nsw"), 300), "batch": rng.choice(list("ab"), 300)})
    X["celsius"], X["dose"] = rng.normal(15, 8, 300), rng.normal(size=300)
    X["fahrenheit"] = np.round(1.8 * X["celsius"] + 32, 3)
    y = 2 * (X["site"] == "w") + (X["batch"] == "a") + X["celsius"] + rng.normal(size=300)
    with pytest.warns(UserWarning, match="'fahrenheit' are so nearly collinear"):
        model = CredibleSets(covariates=["batch", "celsius", "fahrenheit"]).fit(X, y)
    assert [model.coef_names_[members].tolist() for members in model.sets_] == [["site=w"]]
    assert np.abs(model.coef_).max() < 3 and model.score(X, y) > 0.97
    for same in [[1, 2, -1], [False, True, True, False, True]]:
        with pytest.warns(UserWarning, match="so nearly collinear"):
            assert_same(CredibleSets(covariates=same).fit(X, y), model)
    assert not CredibleSets(covariates="celsius").fit(X, y).support_[-1]


def test_nothing_to_explain():
    X = np.random.default_rng(0).normal(size=(30, 4))
    for table, y, covariates in [(X, np.full(30, 0.1), None), (0 * X, X[:, 0], None), (X, X[:, 0], [0])]:
        model = CredibleSets(covariates=covariates).fit(table, y)
        assert model.sets_ == [] and "no credible set" in repr(model.summary())
        np.testing.assert_allclose(model.predict(table), y if covariates else y.mean(), atol=1e-12)
    assert CredibleSets().fit(0 * X, np.arange(30) < 10).predict_proba(X)[0, 1] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "options, text",
    [
        ({"n_effects": 0}, "n_effects"), ({"coverage": 95}, "coverage"), ({"coverage": 1}, "coverage"),
        ({"min_corr": -1}, "min_corr"), ({"outcome": "poisson"}, "outcome"), ({"tol": np.nan}, "tol"),
        ({"prior_weights": [1, 2]}, "each of the 12"), ({"prior_weights": np.zeros(12)}, "all be 0"),
        ({"prior_weights": {"x0": -1}}, "at least 0"), ({"covariates": ["age"]}, "'age', which X lacks"),
        ({"covariates": [12]}, "positions"), ({"weight_type": "survey"}, "weight_type"),
    ],
)  # fmt: skip
def test_bad_settings(data, options, text):
    with pytest.raises(ValueError, match=text):
        CredibleSets(**options).fit(*data)


def test_bad_data():
    X = np.random.default_rng(0).normal(size=(12, 20))
    for model, y, text in [
        (CredibleSets(), list("abc") * 4, "3 class"),
        (CredibleSets(), [0, 1, np.nan] * 4, "NaN"),
        (CredibleSets(), X[0], "transpose"),
        (CredibleSets(covariates=range(11)), X[:, 15], "too many"),
    ]:
        with pytest.raises(ValueError, match=text):
            model.fit(X, y)


def test_names_stay_text(data):
    X, y = data
    X = pd.DataFrame(X[:, [0, 0, 5, 7]], columns=["<b>", "größe", "_cost $ per $", "idle"])
    model = CredibleSets().fit(X, y)
    assert "one of these 2 columns matters, with probability" in repr(model.summary())
    assert "&lt;b&gt;" in model.summary()._repr_html_() and "<b>" not in model.summary()._repr_html_()
    ax = Figure().subplots()
    assert model.plot(ax) is ax and len(ax.get_legend().get_texts()) == 2
    ax.figure.draw_without_rendering()
    with pytest.raises(ValueError, match="positions"):
        model.plot(ax, positions=[1, 2])
