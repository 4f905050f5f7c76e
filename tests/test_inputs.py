"""Awkward and bad inputs, in every penalised regressor."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from regressors import build, every_method, sample
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, PredefinedSplit

import corrreg
from corrreg.datasets import make_autoregressive

pytestmark = pytest.mark.filterwarnings("error")
X, y = sample()


@every_method
@pytest.mark.parametrize("p", [8, 50])
def test_integer_weights_are_repeated_rows(method, p):
    X, y = sample(p=p)
    counts, fold = np.random.default_rng(1).integers(0, 4, 40), np.arange(40) % 2
    weighted = build(method, cv=PredefinedSplit(fold), weight_type="counts").fit(X, y, sample_weight=counts)
    repeated = build(method, cv=PredefinedSplit(fold.repeat(counts))).fit(
        X.repeat(counts, 0), y.repeat(counts)
    )
    assert_allclose(weighted.cv_results_["alpha"], repeated.cv_results_["alpha"], rtol=1e-8)
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-5)


@every_method
def test_constant_columns_change_nothing(method):
    plain, padded = build(method).fit(X, y), build(method).fit(np.insert(X, 2, 0.1, axis=1), y)
    assert padded.coef_[2] == 0 and not padded.support_[2]
    assert_allclose(np.delete(padded.coef_, 2), plain.coef_, atol=1e-8)
    assert_allclose(build(method).fit(np.full((40, 2), 0.1), y).predict(X[:, :2]), y.mean())


@every_method
def test_a_column_constant_in_training_is_ignored_in_that_fold(method):
    arguments = {"cv": [(np.arange(1, 30), np.r_[0, 30:40])], "alpha": [0.3, 0.03]}
    spiked = build(method, **arguments).fit(np.column_stack([X, np.arange(40) == 0]), y)
    assert_allclose(spiked.cv_results_, build(method, **arguments).fit(X, y).cv_results_, atol=1e-8)


@every_method
def test_units_do_not_matter(method):
    base = build(method).fit(X, y)
    moved = X * np.r_[1e-12, np.ones(7)] + np.r_[0, 0, 1e9, np.zeros(5)]
    assert_allclose(build(method).fit(moved, y).predict(moved), base.predict(X), atol=1e-4)
    shifted, scaled = build(method).fit(X, y + 1000), build(method).fit(X, y * 1e6)
    assert_allclose(shifted.coef_, base.coef_, atol=1e-6)
    assert shifted.intercept_ == pytest.approx(base.intercept_ + 1000)
    assert_allclose(scaled.coef_ / 1e6, base.coef_, atol=1e-6)


@every_method
def test_memory_layouts_fit_alike_and_stay_unchanged(method):
    whole = np.round(10 * X)
    expected = build(method, alpha=[0.3, 0.03]).fit(whole, y).coef_
    frozen = whole.copy()
    frozen.flags.writeable = False
    strided = whole.repeat(2, axis=1)[:, ::2]
    for given in [frozen, np.asfortranarray(whole), strided, whole.astype(int), whole.astype("f4")]:
        response = y.copy()
        assert_allclose(
            build(method, alpha=[0.3, 0.03], n_jobs=2).fit(given, response).coef_, expected, atol=1e-6
        )
        assert_array_equal(given, whole)
        assert_array_equal(response, y)
    assert_allclose(
        build(method, alpha=[0.3, 0.03]).fit(sparse.csr_array(whole), y).coef_, expected, atol=1e-6
    )


@every_method
def test_copies_of_a_column(method):
    coef = build(method).fit(np.column_stack([X[:, 0], X[:, 0], -X[:, 0], X[:, 2:]]), y).coef_
    assert np.all(np.isfinite(coef)) and coef[:3] @ [1, 1, -1] > 0
    if method.__name__ not in ["Lasso", "AdaptiveLasso", "CovariateCorrelatedLasso", "UncorrelatedLasso"]:
        assert_allclose(coef[:3] * [1, 1, -1], coef[0], rtol=1e-6)


@every_method
def test_a_column_equal_to_y(method):
    leaky = np.column_stack([X, y])
    assert build(method).fit(leaky, y).score(leaky, y) > 0.9


@every_method
def test_constant_y(method):
    model = build(method).fit(X, np.full(40, 0.1))
    assert not model.coef_.any() and model.intercept_ == 0.1 and model.dual_gap_ == 0
    almost = build(method).fit(X, np.r_[5.0, np.full(39, 0.1)])
    assert np.isfinite(almost.cv_results_.to_numpy()).all()


@every_method
def test_one_column_and_few_rows(method):
    assert build(method).fit(X[:, :1], y).coef_[0] > 0
    assert np.isfinite(build(method, cv=10).fit(X[:4], y[:4]).predict(X)).all()
    with pytest.raises(ValueError, match="1 sample"):
        build(method).fit(X[:1], y[:1])


@every_method
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_one_warning_from_all_folds(method, n_jobs):
    data = make_autoregressive(40, 30, rho=0.999, sigma=0.01)
    grouped = "clusters" in method().get_params()
    model = build(method, alpha=[1e-2, 1e-5], max_iter=2, n_jobs=n_jobs)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (model.set_params(n_clusters=15) if grouped else model).fit(data.X, data.y)
    assert [warning.category for warning in caught] == [ConvergenceWarning]


@pytest.mark.parametrize(
    "method", [corrreg.Lasso, corrreg.CovariateCorrelatedLasso, corrreg.ClusterGroupLasso]
)
@pytest.mark.parametrize("arguments", [{"alpha": 0}, {"penalty_factor": np.zeros(8)}])
def test_no_penalty_is_least_squares(method, arguments):
    assert_allclose(build(method, **arguments).fit(X, y).coef_, LinearRegression().fit(X, y).coef_, atol=1e-7)


@pytest.mark.parametrize("arguments", [{"alpha": 0}, {"penalty_factor": np.zeros(8)}])
def test_no_l1_term_leaves_the_quadratic(arguments):
    R, c = np.corrcoef(X.T), (X - X.mean(axis=0)).T @ y / X.std(axis=0) / 40
    model = corrreg.UncorrelatedLasso(alpha2=0.5, **arguments).fit(X, y)
    assert_allclose(model.coef_ * X.std(axis=0), np.linalg.solve(R + 0.5 * R**2, c))


@every_method
def test_an_infinite_factor_excludes_a_column(method):
    model = build(method, penalty_factor=np.r_[np.inf, np.ones(7)]).fit(X, y)
    assert model.coef_[0] == 0 and model.coef_[1] > 0
    assert not build(method, penalty_factor=np.full(8, np.inf)).fit(X, y).coef_.any()


@every_method
def test_the_order_of_the_grid_does_not_matter(method):
    grid = np.geomspace(3, 0.003, 15)
    shuffled = np.random.default_rng(0).permutation(grid)
    cautious = build(method, alpha=shuffled, rule="1se").fit(X, y)
    assert cautious.alpha_ == build(method, alpha=grid, rule="1se").fit(X, y).alpha_
    assert cautious.alpha_ >= build(method, alpha=shuffled).fit(X, y).alpha_
    path = cautious.path(X, y)
    assert_array_equal(path.alphas, shuffled)
    assert_allclose(path.coefs[shuffled == cautious.alpha_][0], cautious.coef_, atol=1e-4)


@every_method
@pytest.mark.parametrize("library", [pd, pl])
def test_frames(method, library):
    names = ["größe", "<b>", "$x$", "_y", "flag", "count"]
    columns = dict(zip(names, [*X[:, :4].T, X[:, 4] > 0, X[:, 5].astype(int)], strict=True))
    frame = library.DataFrame(columns)
    frame = frame.astype({"flag": "boolean", "count": "Int64"}) if library is pd else frame
    model = build(method, alpha=0.05).fit(frame, library.DataFrame({"y": y}))
    assert_allclose(model.coef_, build(method, alpha=0.05).fit(np.column_stack([*columns.values()]), y).coef_)
    html = model.summary()._repr_html_()
    assert "größe" in repr(model.summary()) and "&lt;b&gt;" in html and "<b>" not in html
    assert model.path(frame, y).feature_names.tolist() == names
    with pytest.raises(ValueError, match="order"):
        model.predict(frame[names[::-1]])


def test_numeric_and_repeated_column_labels():
    spectra = pd.DataFrame(X, columns=range(900, 916, 2))
    model = corrreg.Lasso(0.1).fit(spectra, y)
    assert "900" in model.summary().table.index
    with pytest.raises(ValueError, match="order"):
        model.predict(spectra.iloc[:, ::-1])
    genes = pd.DataFrame(X, columns=list("aabbccdd"))
    assert_allclose(corrreg.Lasso(0.1).fit(genes, y).predict(genes), model.predict(spectra))


@every_method
@pytest.mark.parametrize(
    "values, mend",
    [
        ([np.nan, *range(39)], "impute"),
        ([np.inf, *range(39)], "impute"),
        (pd.array([None, *range(39)], "Int64"), "impute"),
        (["1,5"] * 40, "decimal"),
        (["1.5"] * 40, "Convert"),
        (pd.Categorical(["a", None] * 20), "impute"),
        ([f"patient {i}" for i in range(40)], "identifier"),
        (pd.date_range("2020-01-01", periods=40), "Convert"),
        (pd.date_range("2020-01-01", periods=40, tz="UTC"), "Convert"),
        (np.full(40, 1e200), "Rescale"),
    ],
)
def test_bad_columns_are_named(method, values, mend):
    frame = pd.DataFrame({"fine": X[:, 0], "culprit": values})
    with pytest.raises(ValueError, match=f"(?s)'culprit'.*{mend}") as error:
        method().fit(frame, y)
    assert "fine" not in str(error.value)


@pytest.mark.parametrize(
    "bad, words",
    [
        (pl.DataFrame({"a": X[:, 0], "b": ["1,5"] * 40}), "'b'"),
        (pl.DataFrame({"a": X[:, 0], "b": [None, *[True] * 39]}), "'b'"),
        (pl.DataFrame({"a": X[:, 0], "b": [None, *range(39)]}), "'b'"),
        (X.astype(str), "text"),
        ([[1.0, "2"]] * 40, "column 'x1',"),
        (np.ma.masked_greater(X, 9), "NaN"),
        (pd.DataFrame(X + 1j), "Complex"),
        (X.T, r"\(8, 40\).*\(40,\).*transpose"),
        (X[:30], r"\(30, 8\).*\(40,\)"),
    ],
)
def test_bad_tables(bad, words):
    with pytest.raises(ValueError, match=words):
        corrreg.Lasso().fit(bad, y)


@pytest.mark.parametrize(
    "data, words",
    [
        ({"y": y.astype(str)}, "y has text"),
        ({"y": np.r_[np.nan, y[1:]]}, "y has NaN"),
        ({"y": np.column_stack([y, y])}, "one column"),
        ({"sample_weight": -np.ones(40)}, "negative"),
        ({"sample_weight": np.ones(39)}, "40 rows"),
        ({"groups": np.zeros(40)}, "1 group"),
        ({"groups": [1, 2]}, "groups needs"),
    ],
)
def test_bad_vectors(data, words):
    with pytest.raises(ValueError, match=words):
        corrreg.Lasso().fit(**{"X": X, "y": y, **data})


@pytest.mark.parametrize(
    "name, value",
    [
        *[("alpha", bad) for bad in [-1, np.nan, [], "auto", [[1]]]],
        *[("cv", bad) for bad in [1, "ten", [([0, 1], [99])], []]],
        *[("penalty_factor", bad) for bad in [[1], -np.ones(8), np.full(8, np.nan)]],
        ("alpha2", np.inf),
        ("rule", "best"),
        ("solver", "cd"),
        ("tol", -1),
        ("max_iter", 0),
    ],
)
def test_a_bad_argument_is_named_and_spares_the_last_fit(name, value):
    model = corrreg.ElasticNet(alpha2=0.1, cv=KFold(2)).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=name):
        model.set_params(**{name: value}).fit(X, -y)
    assert_array_equal(model.predict(X), before)


def test_oversized_jobs_are_refused(monkeypatch):
    words = "GiB.*limit.*CORRREG_MAX_DENSE_GB"
    with pytest.raises(MemoryError, match=words):
        corrreg.ClusterGroupLasso().fit(sparse.eye_array(100_000, format="csr"), np.arange(100_000))
    wide = np.random.default_rng(0).normal(size=(10, 40_000))
    for model in [
        corrreg.ClusteringLasso(),
        corrreg.ClusterGroupLasso(),
        corrreg.ElasticCorrNet(solver="lars"),
        corrreg.ElasticCorrNet(solver="mm"),
    ]:
        with pytest.raises(MemoryError, match=words):
            model.fit(wide, y[:10])
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "1e-5")
    with pytest.raises(MemoryError, match="active columns"):
        corrreg.Lasso(alpha=0.1).fit(wide, y[:10])
