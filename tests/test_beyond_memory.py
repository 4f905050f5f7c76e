"""Dask collections and memory-mapped arrays give the fit that the same rows give in memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from regressors import PENALISED, build, sample
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, RepeatedKFold, ShuffleSplit, TimeSeriesSplit

import corrreg

dask = pytest.importorskip("dask")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")

pytestmark = pytest.mark.filterwarnings("error")
N = 600
X, y = sample(N)
FRAME = pd.DataFrame(X, columns=list("abcdefgh"))
LAZY, LAZY_Y = da.from_array(X, (170, 5)), da.from_array(y, 250)
PILOTS = [corrreg.AdaptiveLasso, corrreg.AdaptiveClusterLasso]
rng = np.random.default_rng(0)


def assert_same_fit(got, expected):
    assert got.coef_names_.tolist() == expected.coef_names_.tolist()
    assert_allclose(got.coef_, expected.coef_, atol=1e-6)
    assert_allclose([got.intercept_, got.alpha_], [expected.intercept_, expected.alpha_], rtol=1e-6)
    if expected.cv_results_ is not None:
        pd.testing.assert_frame_equal(got.cv_results_, expected.cv_results_, rtol=1e-5)


@pytest.mark.parametrize("method", [method for method in PENALISED if method not in PILOTS])
def test_every_method_that_needs_only_moments(method):
    assert_same_fit(build(method).fit(LAZY, LAZY_Y), build(method).fit(X, y))
    assert_allclose(build(method).path(LAZY, y).coefs, build(method).path(X, y).coefs, atol=1e-5)


@pytest.mark.parametrize(
    "arguments, rows",
    [
        ({}, {}),
        ({"alpha": 0.1}, {"sample_weight": rng.integers(0, 3, N)}),
        ({"rule": "1se", "random_state": 3}, {"sample_weight": rng.integers(0, 3, N)}),
        ({}, {"sample_weight": rng.uniform(size=N), "groups": rng.integers(0, 40, N)}),
        ({"cv": GroupKFold(3)}, {"groups": rng.integers(0, 40, N)}),
        ({"cv": np.arange(N) % 4}, {}),
        ({"cv": TimeSeriesSplit(3)}, {}),
        ({"cv": ShuffleSplit(3, test_size=0.2, train_size=0.5, random_state=0)}, {}),
        ({"cv": RepeatedKFold(n_splits=3, n_repeats=2, random_state=0)}, {}),
        ({"cv": [(rng.integers(0, 300, 400), np.arange(300, N)), (np.arange(300, N), np.arange(300))]}, {}),
    ],
)
def test_folds_weights_and_groups(arguments, rows):
    lazy = {name: da.from_array(values, 200) for name, values in rows.items()}
    expected = corrreg.Lasso(**arguments).fit(X, y, **rows)
    assert_same_fit(corrreg.Lasso(**arguments).fit(LAZY, LAZY_Y, **lazy), expected)


def test_a_validation_set_gets_its_standard_error_from_batches():
    model = corrreg.Lasso([0.3, 0.1, 0.01, 0], cv=[(np.arange(200), np.arange(200, N))])
    expected, got = model.fit(X, y).cv_results_, model.fit(LAZY, y).cv_results_
    assert_allclose(got["mean_loss"], expected["mean_loss"], rtol=1e-6)
    ratios = got["se_loss"] / expected["se_loss"]
    assert ratios.between(0.44, 1.62).all()  # the central 99% for nine degrees of freedom


@pytest.mark.parametrize("weights", [None, rng.uniform(0.01, 0.02, 3000)])
def test_the_test_for_a_correlation_counts_the_real_rows(weights):
    X = rng.normal(size=(3000, 4)) + 0.35 * rng.normal(
        size=(3000, 1)
    )  # r = 0.11 is significant only for many rows
    y, model = X[:, 0] + rng.normal(size=3000), corrreg.ClusteringLasso(alpha=0.1)
    expected = model.fit(X, y, weights).coef_
    assert expected.all()
    assert_allclose(model.fit(da.from_array(X), y, weights).coef_, expected, atol=1e-7)


def test_awkward_columns():
    awkward = np.column_stack(
        [X * np.r_[1e-12, np.ones(7)] + np.r_[0, 1e7, np.zeros(6)], -X[:, 2], np.full(N, 0.1)]
    )
    awkward = np.column_stack([awkward, np.arange(N) == 5])
    lazy, expected = (
        corrreg.ElasticNet(alpha2=0.01).fit(T, y) for T in (da.from_array(awkward, 99), awkward)
    )
    assert lazy.coef_[9] == 0
    assert_allclose(lazy.predict(awkward), expected.predict(awkward), atol=1e-5)
    assert not corrreg.Lasso().fit(LAZY, np.full(N, 0.1)).coef_.any()


def test_each_block_is_made_once_and_predict_makes_none():
    made = []

    def make(top):
        made.append(top)
        return np.column_stack([X, y])[top : top + 200]

    table = da.concatenate(
        [da.from_delayed(dask.delayed(make)(top), (200, 9), float) for top in (0, 200, 400)]
    )
    model = corrreg.ElasticNet().fit(table[:, :8], table[:, 8])
    predicted, expected = model.predict(table[:, :8]), model.predict(X)
    model.fit(X, -y)
    assert sorted(made) == [0, 200, 400]
    assert_allclose(predicted.compute(), expected)


def test_parquet_with_categories_and_an_empty_partition(tmp_path):
    site = pd.Categorical(np.r_[3, np.arange(1, N) % 3], categories=range(5))  # 3 has one row, and 4 has none
    frame = FRAME.assign(site=site, y=y + 3 * site.codes, row=np.arange(N))
    dd.from_pandas(frame.astype({"site": int}), 6).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path).astype({"site": site.dtype})
    lazy, frame = (T[(T["row"] < 100) | (T["row"] >= 250)].drop(columns="row") for T in (lazy, frame))
    got, expected = (
        corrreg.Lasso(penalty_factor={"h": 0}).fit(T.drop(columns="y"), T["y"]) for T in (lazy, frame)
    )
    assert_same_fit(got, expected)
    predicted = got.predict(lazy.drop(columns="y"))
    assert isinstance(predicted, dd.Series)
    assert_allclose(predicted.compute(), expected.predict(frame.drop(columns="y")), atol=1e-5)
    assert got.score(lazy.drop(columns="y"), lazy["y"]) > 0.8
    with pytest.raises(ValueError, match="order"):
        got.predict(lazy[list(got.feature_names_in_[::-1])])


def test_blocks_of_unknown_length():
    keep = X[:, 0] > 0
    lazy = dd.from_pandas(FRAME[keep], 3).to_dask_array()
    got = corrreg.Lasso().fit(lazy, dd.from_pandas(pd.Series(y[keep]), 4))
    assert_same_fit(got, corrreg.Lasso().fit(X[keep], y[keep]))


@pytest.mark.parametrize(
    "table, response, words",
    [
        (FRAME.assign(c=np.r_[X[1:, 2], np.nan]), y, "NaN.*'c'"),
        (FRAME.assign(c=["north", "south"] * 300), y, "'c'.*categorize"),
        (FRAME.assign(c=pd.Timestamp("2020-01-01")), y, "dates in column 'c'"),
        (FRAME, da.from_array(np.r_[y[1:], np.inf], 99), "y has NaN"),
        (FRAME, LAZY_Y[:500], r"\(600, 8\).*\(500,\)"),
        (FRAME, y[:500], r"\(600, 8\).*\(500,\)"),
        (FRAME, LAZY[:, :2], "one column"),
        (FRAME, None, "y is None"),
    ],
)
def test_bad_input_is_named(table, response, words):
    with pytest.raises(ValueError, match=words):
        corrreg.Lasso().fit(dd.from_pandas(table, 3), response)


@pytest.mark.parametrize(
    "call",
    [
        *[method().fit for method in PILOTS],
        corrreg.BlockBoost().fit,
        corrreg.LogisticClassifier(corrreg.Lasso()).fit,
        corrreg.ThresholdClassifier(corrreg.Lasso()).fit,
        corrreg.PoissonRegressor(corrreg.Lasso()).fit,
        corrreg.CoxRegressor(corrreg.Lasso()).fit,
        corrreg.StabilitySelection().fit,
        corrreg.split_p_values,
        corrreg.compare,
    ],
)
def test_what_needs_the_rows_says_so(call):
    with pytest.raises(ValueError, match="needs the rows"):
        call(LAZY, (y > 3).astype(float))


def test_too_many_columns_are_refused_before_any_work():
    with pytest.raises(MemoryError, match="moments.*CORRREG_MAX_DENSE_GB"):
        corrreg.Lasso().fit(da.zeros((1000, 50_000)), np.zeros(1000))


@pytest.mark.parametrize("dtype", ["f4", "f8", "i1"])
def test_a_memory_mapped_array_is_not_copied(tmp_path, dtype):
    mapped = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", dtype, (120_000, 100))
    mapped[:] = rng.integers(-9, 9, mapped.shape, dtype="i1")
    y = mapped[:, 0] + rng.normal(size=len(mapped))
    expected = corrreg.Lasso(cv=3).fit(np.array(mapped), y)
    tracemalloc.start()
    model = corrreg.Lasso(cv=3).fit(mapped, y)
    predicted = model.predict(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * mapped.size
    assert_same_fit(model, expected)
    assert_allclose(predicted, expected.predict(np.array(mapped)), atol=1e-6)


def test_a_memory_mapped_array_serves_a_pilot_fit_while_it_fits_in_memory(tmp_path, monkeypatch):
    np.save(tmp_path / "X.npy", X.astype("f4"))
    mapped, model = np.load(tmp_path / "X.npy", mmap_mode="r"), corrreg.AdaptiveLasso(0.1)
    assert_allclose(model.fit(mapped, y).coef_, model.fit(np.array(mapped), y).coef_)
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "2e-5")
    with pytest.raises(MemoryError, match="needs the rows.*float64"):
        model.fit(mapped, y)


def shuffled_frames():
    """The same table after each kind of shuffle, with weights, groups and an effect of each group."""
    rng = np.random.default_rng(1)
    shop = rng.integers(0, 12, N)
    sales = FRAME.assign(y=y + 5 * rng.normal(size=12)[shop], shop=shop, w=rng.choice([0, 0.3, 2.5], N))
    lazy, shops = dd.from_pandas(sales, 5), dd.from_pandas(pd.DataFrame({"shop": range(12)}), 3)
    by_key = lazy.assign(key=lazy["shop"]).set_index("key")
    return sales, {"merge": lazy.merge(shops, on="shop"), "index": by_key, "sort": lazy.sort_values("shop")}


@pytest.mark.parametrize("kind", ["merge", "index", "sort"])
def test_shuffled_rows_keep_their_response_weight_and_group(kind):
    sales, frames = shuffled_frames()
    got, expected = (
        corrreg.Lasso([0.3, 0.1], cv=LeaveOneGroupOut()).fit(T[list(FRAME)], T["y"], T["w"], T["shop"])
        for T in (frames[kind], sales)
    )
    assert_same_fit(got, expected)


def test_a_score_meets_each_prediction_with_its_own_response():
    sales, frames = shuffled_frames()
    model = corrreg.Lasso(0.1).fit(FRAME, sales["y"])
    got, expected = (model.score(T[list(FRAME)], T["y"], T["w"]) for T in (frames["merge"], sales))
    assert got == pytest.approx(expected)


def test_exact_columns_far_from_zero_keep_their_dependency():
    first, later = 1.7e12 + rng.integers(0, 1000, N), rng.integers(0, 50, N)  # milliseconds since 1970
    table, response = np.column_stack([first, first + later, later]), later + rng.normal(size=N)
    got, expected = (corrreg.Lasso(0).fit(T, response) for T in (da.from_array(table, (200, 3)), table))
    assert np.abs(got.coef_).max() < 2
    assert_allclose(got.predict(table), expected.predict(table), atol=1e-2)


def test_rows_in_no_fixed_order_are_not_paired_by_position():
    sales, frames = shuffled_frames()
    joined, model = frames["merge"], corrreg.Lasso()
    table, response = joined[list(FRAME)], joined["y"]
    for name, call in {
        "y": lambda: model.fit(table, response.compute()),
        "sample_weight": lambda: model.fit(table, response, sales["w"]),
        "offset": lambda: corrreg.PoissonRegressor().fit(FRAME, np.abs(y), offset=joined["w"]),
        "groups": lambda: model.fit(table, response, groups=frames["sort"]["shop"]),
        "cv": lambda: corrreg.Lasso(cv=np.arange(N) % 3).fit(table, response),
    }.items():
        with pytest.raises(ValueError, match=f"X and {name} cannot be paired"):
            call()
    with pytest.raises(ValueError, match="cannot be paired"):  # each conversion has a shuffle of its own
        model.fit(table.to_dask_array(), response.to_dask_array())


def test_an_index_without_repeats_fixes_the_order():
    key = rng.permutation(N)
    lazy = dd.from_pandas(FRAME.assign(key=key), 4).set_index("key")
    order = np.argsort(key)
    assert_same_fit(corrreg.Lasso().fit(lazy, y[order]), corrreg.Lasso().fit(FRAME.iloc[order], y[order]))
    with pytest.warns(UserWarning, match="index of X in another order"):
        corrreg.Lasso(0.1).fit(lazy, pd.Series(y, index=key))


def test_a_broadcast_join_has_no_fixed_order_either(tmp_path):
    dd.from_pandas(FRAME.assign(y=y, shop=np.arange(N) % 7), 12).to_parquet(tmp_path)
    shops = dd.from_pandas(pd.DataFrame({"shop": range(7)}), 2)
    joined = dd.read_parquet(tmp_path).merge(shops, on="shop", broadcast=True)
    table, model = joined[list(FRAME)], corrreg.Lasso(0.1)
    assert_same_fit(model.fit(table, joined["y"]), corrreg.Lasso(0.1).fit(FRAME, y))
    with pytest.raises(ValueError, match="cannot be paired"):
        model.fit(table, joined["y"].compute())
    for other in [model, corrreg.BlockBoost(1.0), corrreg.ThresholdClassifier(model), corrreg.CredibleSets()]:
        other.fit(FRAME, y > 3 if isinstance(other, corrreg.ThresholdClassifier) else y)
        with pytest.raises(ValueError, match="cannot be paired"):
            other.score(FRAME, joined["y"])
