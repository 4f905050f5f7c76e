"""What is sparse stays sparse, and a prediction takes little more memory than its answer."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import corrreg as cr
from corrreg.data import inputs
from corrreg.data.columns import read_columns, read_new_rows
from corrreg.runtime.limits import TooLargeError

MB = 2**20


def peak(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def shops(n, levels):
    """A factor whose levels are mostly rare, so that every fold holds some of them out."""
    rng = np.random.default_rng(0)
    shop = (levels * rng.random(n) ** 3).astype(int)
    X = pd.DataFrame(
        {"price": rng.normal(size=n), "shop": pd.Categorical(shop), "day": rng.choice(list("mtw"), n)}
    )
    return X, X["price"] + rng.normal(size=levels)[shop] + rng.normal(size=n)


@pytest.mark.parametrize(
    "model",
    [
        cr.Lasso(alpha=[0.1, 0.03]),
        cr.ElasticNet(alpha=[0.1, 0.03], alpha2=0.1),
        cr.ClusterGroupLasso(alpha=[0.1, 0.03]),
        cr.ClusteringLasso(alpha=[0.1, 0.03]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_factor_gives_one_fit_in_either_form(model, monkeypatch):
    X, y = shops(900, 150)
    weights = np.linspace(0.5, 2, 900)
    assert not sparse.issparse(read_columns(X)[0])
    losses, coef = model.fit(X, y, weights).cv_results_["mean_loss"], model.coef_
    monkeypatch.setattr(inputs, "SMALL", 0)
    assert sparse.issparse(read_columns(X)[0])
    assert_allclose(model.fit(X, y, weights).cv_results_["mean_loss"], losses, rtol=1e-4)
    assert_allclose(model.coef_, coef, atol=1e-3)


def test_a_factor_costs_what_its_indicators_do():
    X, y = shops(8000, 1500)
    indicators, model = read_columns(X)[0], cr.Lasso(alpha=[0.1, 0.05]).fit(X, y)
    assert peak(lambda: model.fit(X, y)) < 2 * peak(lambda: model.fit(indicators, y)) < 8 * 8000 * 1500


@pytest.mark.parametrize("outcome", ["numbers", "classes"])
@pytest.mark.parametrize("n", [300, 4000])
def test_looking_up_levels_is_the_product_with_the_encoded_rows(outcome, n):
    X, y = shops(n, n // 8)
    model = cr.Lasso(alpha=0.02) if outcome == "numbers" else cr.LogisticClassifier(cr.Lasso(alpha=0.02))
    model.fit(X[: n // 2], (y if outcome == "numbers" else np.digitize(y, [-1, 1]))[: n // 2])
    with pytest.warns(UserWarning, match="unseen") as caught:
        scores = getattr(model, "decision_function", model.predict)(X)
        assert_allclose(scores, read_new_rows(model, X) @ model.coef_.T + model.intercept_, atol=1e-12)
    assert len(caught) == 2


def test_many_rows_are_predicted_under_any_limit(monkeypatch):
    X, y = shops(600_000, 200)
    model = cr.Lasso(alpha=0.01).fit(X[:20_000], y[:20_000])
    counts = np.ones((100_000, 100), dtype=np.int8)
    plain = cr.Lasso(alpha=0.01).fit(counts[:9], y[:9])
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.001")
    assert peak(lambda: model.predict(X)) < 40 * MB and peak(lambda: plain.predict(counts)) < 12 * MB
    assert_allclose(model.predict(X)[-5:], model.predict(X[-5:]))


def test_survival_curves_are_made_in_place():
    X, y = shops(2000, 5)
    model = cr.CoxRegressor(cr.Lasso(alpha=0.1)).fit(X, np.c_[np.exp(-y), np.ones(2000)])
    assert peak(lambda: model.predict_survival(X, np.arange(1000))) < 1.1 * 8 * 2000 * 1000


def test_what_must_be_filled_in_is_refused_by_size(monkeypatch):
    X, y = shops(6000, 600)
    cox = cr.CoxRegressor(cr.Lasso(alpha=1)).fit(X, np.c_[np.exp(-y), np.ones(6000)])
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.004")
    with pytest.raises(TooLargeError, match="refit=False"):
        cr.ThresholdClassifier(n_features=200).fit(X, y > 0)
    with pytest.raises(TooLargeError, match="predict_survival"):
        cox.predict_survival_function(X, return_array=True)


def words(n=3000, p=600):
    S = sparse.random_array((n, p), density=0.004, rng=0, format="csc").astype(bool).astype(int)
    frame = pd.DataFrame.sparse.from_spmatrix(S, columns=[f"w{j}" for j in range(p)])
    return S, frame, 3 * S[:, :5].sum(axis=1) + np.random.default_rng(0).normal(size=n)


def test_sparse_columns_stay_sparse():
    S, frame, y = words()
    expected, model = cr.Lasso(alpha=0.05).fit(S, y), cr.Lasso(alpha=0.05)
    assert peak(lambda: model.fit(frame, y).predict(frame)) < 8 * 3000 * 600 / 4
    assert_allclose(model.predict(frame), expected.predict(S), atol=1e-9)


def test_a_selector_fills_in_only_the_columns_that_it_keeps():
    S, frame, y = words()
    selector = cr.StabilitySelection(n_pairs=2).fit(frame, y)
    assert selector.support_.any()
    assert np.array_equal(selector.transform(frame), S[:, selector.support_].toarray())


def test_sparse_columns_beside_others():
    _, frame, y = words()
    others = shops(3000, 20)[0].assign(usual=pd.arrays.SparseArray(np.where(y > 2, 0, 7), fill_value=7))
    mixed = pd.concat([others, frame], axis=1)
    dense = mixed.astype(dict.fromkeys([*frame, "usual"], float))
    assert sparse.issparse(read_columns(mixed)[0])
    assert np.array_equal(read_columns(mixed)[0].toarray(), read_columns(dense)[0])
    with pytest.raises(ValueError, match=r"'gaps'.*fillna\(0\)"):
        cr.Lasso().fit(mixed.assign(gaps=pd.arrays.SparseArray(np.where(y > 2, y, np.nan))), y)


@pytest.mark.parametrize("dtype", [bool, np.int8, float])
@pytest.mark.parametrize("form", ["coo", "csr"])
def test_repeated_entries_are_read_as_toarray_reads_them(dtype, form):
    columns, ones = np.array([0, 0, 1, 1, 1, 0]), np.ones(6, dtype)
    S = sparse.csr_array((ones, columns, [0, 2, 5, 6]), shape=(3, 2)).asformat(form)
    assert np.array_equal(inputs.check_matrix(S).toarray(), S.toarray()) and S.nnz == 6
