"""What both classifiers owe to scikit-learn's protocol and to awkward input."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectKBest, f_classif
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import corrreg
from corrreg import ElasticNet, Lasso, LogisticClassifier, ThresholdClassifier
from corrreg.datasets import make_blocks

DATA = make_blocks(60, 12, block_size=4, rho=0.7, sigma=4)
X, y = DATA.X.to_numpy(), (DATA.y.to_numpy() > 1).astype(int)
GRID = [0.2, 0.05, 0.01]


@pytest.fixture(
    params=[
        LogisticClassifier(Lasso(GRID, cv=3)),
        LogisticClassifier(corrreg.ElasticCorrNet(0.02, 1e-3)),
        ThresholdClassifier(Lasso(GRID, cv=3)),
        ThresholdClassifier(ElasticNet(alpha2=0.1), 4),
    ],
    ids=["logistic tuned", "logistic fixed", "threshold tuned", "threshold k"],
)
def model(request):
    return clone(request.param)


def scores(model, X, y=y, **options):
    return clone(model).fit(X, y, **options).decision_function(X)


@parametrize_with_checks(
    [
        LogisticClassifier(Lasso(0.01)),
        LogisticClassifier(corrreg.ClusteringLasso(alpha=[0.1, 0.01]), cv=2),
        ThresholdClassifier(Lasso([0.1, 0.01]), cv=2),
        ThresholdClassifier(ElasticNet(alpha2=0.1), 1),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipeline_grid_search_and_pickle(model):
    pipeline = make_pipeline(SelectKBest(f_classif, k=8), model)
    name = f"{pipeline.steps[1][0]}__estimator__penalty_factor"
    search = GridSearchCV(pipeline, {name: [np.ones(8), np.linspace(1, 2, 8)]}, cv=2, error_score="raise")
    assert search.fit(X, y).best_score_ > 0.7
    assert_array_equal(pickle.loads(pickle.dumps(search)).decision_function(X), search.decision_function(X))
    assert not hasattr(model.fit(X, y).estimator, "coef_")


@pytest.mark.parametrize("labels", [["no", "yes"], [False, True], [-1, 1], [0.5, 2.5], ["健康", "病気"]])
@pytest.mark.parametrize("wrap", [list, pd.Series, pd.Categorical, pl.Series, pd.DataFrame])
def test_any_two_labels(labels, wrap):
    for model in [LogisticClassifier(Lasso(0.05)), ThresholdClassifier(Lasso(0.05))]:
        expected = [labels[code] for code in model.fit(X, y).predict(X)]
        assert model.fit(X, wrap([labels[code] for code in y])).predict(X).tolist() == expected


@pytest.mark.parametrize(
    "labels, message",
    [
        (np.zeros(60), "only one class"),
        (X[:, 0], "continuous"),
        (np.where(np.arange(60), y, np.nan), "missing"),
        (pd.Series([None, *"ab" * 29, "a"]), "missing"),
        (np.array([1, "a"] * 30, dtype=object), "mixes labels"),
        (y[:12], r"\(60, 12\).*\(12,\).*transpose"),
    ],
)
def test_bad_labels_are_named(model, labels, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, labels)


def test_the_threshold_classifier_refuses_three_classes():
    with pytest.raises(ValueError, match="binary.*3 classes"):
        ThresholdClassifier(Lasso()).fit(X, np.arange(60) % 3)


@pytest.mark.parametrize("wrapper", [LogisticClassifier, ThresholdClassifier])
@pytest.mark.parametrize("inner", [Ridge(), Lasso, corrreg.BlockBoost()])
def test_only_penalised_regressors_can_be_wrapped(wrapper, inner):
    with pytest.raises(ValueError, match="such as Lasso"):
        wrapper(inner).fit(X, y)


def test_integer_weights_are_repeated_rows(model):
    counts, halves = np.arange(60) % 4, np.arange(60) < 30
    rows = np.repeat(np.arange(60), counts)
    fits = []
    for data, weights, half in [((X, y), counts, halves), ((X[rows], y[rows]), None, halves[rows])]:
        model.set_params(estimator__cv=[(np.flatnonzero(half), np.flatnonzero(~half))], estimator__alpha=None)
        fits.append(model.fit(*data, sample_weight=weights).decision_function(X))
    assert_allclose(*fits, atol=1e-6)


def test_constant_columns_change_nothing(model):
    fit = clone(model).fit(np.column_stack([X, np.full(60, 0.1)]), y)
    assert fit.coef_[0, -1] == 0 and not fit.support_[-1]
    assert_allclose(fit.coef_[:, :-1], clone(model).fit(X, y).coef_, atol=1e-8)
    assert np.isfinite(scores(model, np.column_stack([X, np.arange(60) == 5]))).all()


@pytest.mark.parametrize("scale, shift", [(1e-12, 0), (1, 1e9)])
def test_units_do_not_matter(model, scale, shift):
    assert_allclose(scores(model, X * scale + shift), scores(model, X), atol=1e-4)


@pytest.mark.parametrize(
    "layout", [np.asfortranarray, lambda A: np.repeat(A, 2, axis=1)[:, ::2], lambda A: A.astype(int), np.copy]
)
def test_layouts_and_workers(model, layout):
    whole = np.round(10 * X)
    given = layout(whole)
    given.flags.writeable = False
    assert_allclose(
        scores(clone(model).set_params(estimator__n_jobs=2), given), scores(model, whole), atol=1e-8
    )
    assert_array_equal(given, whole)


def test_sparse_is_dense_or_refused(model, monkeypatch):
    assert_allclose(scores(model, sparse.csr_array(X)), scores(model, X))
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "1e-6")
    with pytest.raises(MemoryError, match="dense .* block"):
        model.set_params(estimator=corrreg.ClusterGroupLasso()).fit(sparse.csr_array(X), y)


@pytest.mark.parametrize("wrapper", [LogisticClassifier, ThresholdClassifier])
@pytest.mark.parametrize(
    "method", [Lasso(), corrreg.ClusteringLasso(), corrreg.AdaptiveClusterLasso()], ids=repr
)
def test_one_column_no_column_and_few_rows(wrapper, method):
    model, labels = wrapper(clone(method).set_params(alpha=GRID)), np.array([0, 0, 0, 1, 1, 1])
    assert model.fit(np.arange(6.0)[:, None], labels).predict([[-3], [9]]).tolist() == [0, 1]
    assert model.fit(np.ones((5, 2)), labels[1:]).predict([[1, 1]]).tolist() == [1]


def test_one_convergence_warning(model):
    hard = make_blocks(60, 12, block_size=12, rho=0.999).X
    with pytest.warns(ConvergenceWarning) as caught:
        model.set_params(estimator__max_iter=2, estimator__alpha=[1e-5, 1e-6], estimator__tol=1e-30).fit(
            hard, y
        )
    assert len(caught) == 1


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames(model, library):
    frame = pd.DataFrame(X[:, :4], columns=["größe", "<b>x</b>", "_$a$", "d"])
    frame["flag"], frame["count"] = X[:, 4] > 0, pd.array(np.round(X[:, 5]), dtype="Int64")
    values = frame.to_numpy(dtype=float)
    frame = frame if library == "pandas" else pl.DataFrame({name: frame[name].tolist() for name in frame})
    assert_allclose(model.fit(frame, y).decision_function(frame), scores(model, values), atol=1e-8)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list(frame.columns)[::-1]])
    if isinstance(model, LogisticClassifier):
        assert "&lt;b&gt;x" in model.summary()._repr_html_()
        assert model.path(frame, y).feature_names[0] == "größe"


@pytest.mark.parametrize("bad", [np.nan, np.inf, "1,5", pd.Timestamp("2020-01-01")])
def test_bad_columns_are_named(model, bad):
    with pytest.raises(ValueError, match="'dose'"):
        model.fit(pd.DataFrame(X).rename(columns=str).assign(dose=bad), y)
