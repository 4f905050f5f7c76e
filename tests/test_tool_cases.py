"""Weights, groups, covariates, categories and pipelines, through every tool that they can reach."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import sparse, stats
from sklearn import config_context, linear_model
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import KFold, RepeatedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from corrreg import ElasticNet, Lasso, LogisticClassifier, StabilitySelection, compare, refit, split_p_values
from corrreg.data.design import Design
from corrreg.inference.linear_tests import PartialF

pytestmark = pytest.mark.filterwarnings("error", "ignore:These p-values")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(120, 12)), columns=["dose", "age", *"abcdefghij"])
y = 2 * X["dose"] + 0.1 * X["age"] + rng.normal(size=120)
SITE = np.array(["east", "north", "south", "west"])[np.arange(120) % 4]
MIXED, SHIFTED = X.assign(site=SITE), y + np.array([0, 6, -3, 2])[np.arange(120) % 4]
SURVEY, GROUPS, FOLD = rng.integers(200, 500, 120).astype(float), np.arange(120) // 4, np.arange(120) % 5
MODEL = Lasso(0.05).fit(X, y)


def test_identical_rows_are_independent():
    for seed in range(5):
        answers = np.random.default_rng(seed).integers(0, 2, (400, 7))
        table = split_p_values(answers[:, 1:], answers[:, 0], clusters=None, n_splits=10)
        cells, counts = np.unique(answers, axis=0, return_counts=True)
        options = {"clusters": None, "n_splits": 10, "sample_weight": counts, "weight_type": "counts"}
        pd.testing.assert_frame_equal(split_p_values(cells[:, 1:], cells[:, 0], **options), table)
        assert table["p_value"].min() > 0.05


def weighted(tool, weights, kind):
    if tool == "refit":
        return refit(MODEL, X, y, weights, weight_type=kind).table["se"]
    if tool == "split":
        return np.log(
            split_p_values(X, y, n_splits=2, sample_weight=weights, weight_type=kind)["p_value"] + 1e-300
        )
    return StabilitySelection(n_pairs=3, weight_type=kind).fit(X, y, weights).frequencies_


@pytest.mark.parametrize("tool", ["refit", "split", "stability"])
def test_whole_weights_are_counts_or_precisions(tool):
    np.testing.assert_allclose(weighted(tool, SURVEY, "precisions"), weighted(tool, SURVEY / 7, None))
    with pytest.warns(UserWarning, match="weight_type='precisions'"):
        guessed = weighted(tool, SURVEY, None)
    np.testing.assert_array_equal(guessed, weighted(tool, SURVEY, "counts"))
    weighted(tool, SURVEY > 250, None)  # zeros and ones mean the same either way, so there is no warning
    with pytest.raises(ValueError, match="whole numbers"):
        weighted(tool, SURVEY / 7, "counts")


def test_the_sandwich_of_counts_is_that_of_repeated_rows():
    counts = rng.integers(1, 4, 120)
    rows = np.repeat(np.arange(120), counts)
    for groups in [None, GROUPS]:
        short = refit(MODEL, X, y, counts, weight_type="counts", groups=groups, errors="robust")
        long = refit(
            MODEL,
            X.iloc[rows],
            y.iloc[rows],
            groups=groups if groups is None else groups[rows],
            errors="robust",
        )
        pd.testing.assert_frame_equal(short.table, long.table)


def test_robust_errors_come_when_they_are_needed():
    noisy = y + 3 * X["dose"] * np.random.default_rng(1).normal(size=120)
    again, plain = refit(MODEL, X, noisy), sm.OLS(noisy, sm.add_constant(X.loc[:, MODEL.support_])).fit()
    assert "robust" in again.facts["errors"] and again.table["se"]["dose"] == pytest.approx(
        plain.HC2_se["dose"]
    )
    np.testing.assert_allclose(refit(MODEL, X, noisy, errors="classical").table["se"], plain.bse)


def test_the_grouped_sandwich_follows_its_formula():
    tests = PartialF(Design(X.to_numpy(), y.to_numpy(), groups=GROUPS), np.arange(3))
    fit = sm.OLS(y, A := sm.add_constant(X.to_numpy()[:, :3])).fit()
    scores = []
    for rows in GROUPS == np.arange(30)[:, None]:
        values, vectors = np.linalg.eigh(np.eye(4) - A[rows] @ np.linalg.pinv(A)[:, rows])
        scores.append(np.linalg.pinv(A)[1, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ fit.resid[rows])
    direction = tests.directions([0])
    ratio = tests.effects @ direction / np.sqrt(tests.sandwich.covariance(direction)[0])
    assert ratio.item() == pytest.approx(fit.params.iloc[1] / np.linalg.norm(scores))


def test_groups_stop_copies_from_counting_as_evidence():
    rows = np.repeat(np.arange(40), 20)
    copies, noise = X.iloc[rows, 1:], X["dose"].iloc[rows]
    assert split_p_values(copies, noise, n_splits=5)["p_value"].min() < 0.05
    assert split_p_values(copies, noise, n_splits=5, groups=rows[:, None])["p_value"].min() > 0.05
    assert split_p_values(X, y, n_splits=5, groups=GROUPS)["p_value"]["dose"] < 0.001


def test_covariates_are_outside_the_budget_and_the_bound():
    method = Lasso(penalty_factor=dict.fromkeys("abcdef", 0) | {"j": np.inf})
    for model in [method, LogisticClassifier(method)]:
        labels = y if isinstance(model, Lasso) else y > 0
        selector = StabilitySelection(model, n_pairs=3, clusters=None).fit(X, labels)
        assert list(selector.get_feature_names_out()) == ["dose", *"abcdef"]
        assert selector.mean_selected_ == 1 and selector.bound_ == pytest.approx(1 / (0.5 * 5))


def test_covariates_are_in_every_test_and_take_no_share():
    confounded = X[["dose", "age"]].assign(proxy=X["dose"] + 0.5 * X["a"])
    model = Lasso(penalty_factor={"dose": 0, "age": 0})
    table = split_p_values(confounded, y, model, n_splits=5)
    assert (
        table["cluster"].tolist() == [-1, -1, 0]
        and table["p_value"]["proxy"] > 0.05 > table["p_value"]["dose"]
    )
    seen = [
        split_p_values(X[["dose", "age"]], y, Lasso(penalty_factor={"age": factor}), n_splits=1)["p_value"][
            "dose"
        ]
        for factor in [1, 0]
    ]
    assert seen[0] / seen[1] == pytest.approx(2)


@pytest.mark.parametrize("decimals", [1, 3])
def test_one_quantity_in_two_units(decimals):
    units = X.assign(dose=(celsius := 15 + 8 * X["dose"]), fahrenheit=(1.8 * celsius + 32).round(decimals))
    with pytest.warns(UserWarning, match="'fahrenheit'.*rounding"):
        table = refit(ElasticNet(0.1, 0.1).fit(units, y), units, y).table
    assert table["coef"]["dose"] == pytest.approx(0.25, abs=0.03) and "fahrenheit" not in table.index
    values = units[["dose", "age", "fahrenheit"]].to_numpy()
    both, one = (PartialF(Design(values, y.to_numpy()), np.arange(k)) for k in [3, 2])
    assert both.p_value([0]) == 1 and both.p_value([1]) == pytest.approx(one.p_value([1]), rel=0.01)
    assert np.log(both.p_value([0, 2])) == pytest.approx(np.log(one.p_value([0])), rel=0.01)


def test_a_year_and_its_square_are_not_rounding():
    years = pd.DataFrame({"year": (year := 1990.0 + np.arange(120) % 30), "square": year**2})
    assert len(refit(Ridge().fit(years, y), years, y).table) == 3


def test_folds_count_by_their_rows():
    folds = [(np.setdiff1d(np.arange(120), test), test) for test in np.split(np.arange(120), [1, 3, 60])]
    want = np.mean((cross_val_predict(Ridge(), X, y, cv=folds) - y) ** 2)
    assert compare(X, y, [Ridge()], folds).table["error"].item() == pytest.approx(want)


def test_repeats_do_not_shrink_the_standard_error():
    folds = list(KFold(5, shuffle=True, random_state=0).split(X))
    once, often = (compare(X, y, [Ridge()], folds * r).table["se"].item() for r in [1, 4])
    assert often / once == pytest.approx(np.sqrt(4 / 5 * 20 / 19))  # only the divisor of s^2 differs
    assert (
        compare(X, y, [Ridge()], RepeatedKFold(n_repeats=4, random_state=0)).table["se"].item() > 0.6 * once
    )


def test_the_verdict_allows_for_the_number_of_methods():
    table = compare(X, y, [Ridge(0), Ridge(30), Ridge(100), DummyRegressor()]).table
    ratios = np.sqrt(2) * table["difference"][1:] / table["difference_se"][1:]
    np.testing.assert_allclose(table["p_value"][1:], stats.studentized_range.sf(ratios, 4, 4))


def test_every_form_of_cv():
    class ByAge(KFold):
        def split(self, X, y=None, groups=None):
            return [(np.flatnonzero(side), np.flatnonzero(~side)) for side in (X["age"] < 0, X["age"] >= 0)]

    def error(cv, model=MODEL):
        return compare(X, y, [model], cv).table["error"].item()

    pairs = [(np.flatnonzero(FOLD != k), np.flatnonzero(FOLD == k)) for k in range(5)]
    assert error(FOLD) == error(iter(pairs)) == error(pairs) and error(ByAge()) == error(ByAge().split(X))
    assert error(3, Lasso(cv=FOLD)) == error(3, Lasso(cv=pairs)) == error(3, Lasso(cv=iter(pairs)))


def test_pipelines_get_the_frame_as_it_is():
    gaps = MIXED.assign(site=pd.Categorical(SITE), age=X["age"].mask(FOLD == 0))
    encode = make_column_transformer(
        (OneHotEncoder(), lambda frame: frame.select_dtypes("category").columns), remainder=SimpleImputer()
    )
    pipeline = make_pipeline(encode, linear_model.Lasso(0.3))
    table = compare(gaps, SHIFTED, {"pipeline": pipeline, "ours": MODEL}, 3).table
    assert (
        table["error"]["pipeline"] < 3
        and 2 <= table["n_selected"]["pipeline"] < 4
        and "'age'" in table["note"]["ours"]
    )
    selector = StabilitySelection(pipeline, n_pairs=2).fit(gaps, SHIFTED)
    pd.testing.assert_frame_equal(selector.transform(gaps), gaps[["dose", "site"]])
    assert list(refit(pipeline.fit(gaps, SHIFTED), gaps, SHIFTED).table.index[1:3]) == ["dose", "site=north"]
    with pytest.raises(ValueError, match="column 'age'"):
        split_p_values(gaps, SHIFTED, pipeline)


def test_meta_estimators():
    entries = {
        "stack": StackingRegressor([("ridge", Ridge()), ("lasso", Lasso(0.1))], cv=2),
        "target": TransformedTargetRegressor(Lasso(0.5), transformer=StandardScaler()),
    }
    table = compare(X, y, entries, 3, GROUPS, sample_weight=SURVEY).table
    assert table["error"]["stack"] < 1.5 and table["n_selected"]["target"] == 1
    selector = SelectFromModel(LinearRegression(), max_features=1)
    assert StabilitySelection(selector, n_pairs=1).fit(X, y).get_feature_names_out().tolist() == ["dose"]
    assert split_p_values(X, y, selector, n_splits=1)["p_value"]["dose"] < 1e-6
    assert list(refit(selector.fit(X, y), X, y).table.index) == ["const", "dose"]
    outer = SelectFromModel(StabilitySelection(n_pairs=2), importance_getter="frequencies_", threshold=0.9)
    assert outer.fit(X, y).get_support()[0]


def test_settings_reach_the_workers():
    by_name = make_pipeline(StandardScaler(), make_column_transformer(("passthrough", ["dose"])), Ridge())
    with config_context(transform_output="pandas"):
        assert compare(X, y, [by_name], 3, n_jobs=2).table["error"].item() < 1.5


def test_classes_coded_as_fractions():
    model, labels = LogisticClassifier(Lasso(0.05)), 0.5 + (y > 0)
    for loss in ["zero_one", "log", "auc"]:
        errors = [compare(X, each, [model], 3, loss=loss).table["error"].item() for each in [labels, y > 0]]
        assert errors[0] == errors[1]
    theirs = [
        compare(X, each, [linear_model.LogisticRegression()], 3).table["error"] for each in [labels, y > 0]
    ]
    assert theirs[0].equals(theirs[1])
    with pytest.raises(ValueError, match="Class 1.5 of y has only 1 row"):
        StabilitySelection().fit(X, 0.5 + (np.arange(120) == 5))
    assert StabilitySelection(n_pairs=2).fit(X, labels).support_[0]
    assert "'1.5'" in refit(model.fit(X, labels), X, labels).title


def test_a_bound_that_cannot_be_met():
    with pytest.warns(UserWarning, match="expected_false=0.05 cannot be met.*bound is 0.167"):
        StabilitySelection(expected_false=0.05, n_pairs=2).fit(X, y)
    with pytest.warns(UserWarning, match="sparser estimator"):
        StabilitySelection(MODEL, expected_false=0.5, n_pairs=1).fit(X, y)


@pytest.mark.parametrize("kind", ["text", "category", "polars"])
def test_categories(kind):
    frame = MIXED.assign(site=np.where(np.arange(120) == 7, "isle", SITE))  # one half always lacks this level
    frame = frame.astype({"site": "category"}) if kind == "category" else frame
    frame = pl.DataFrame(frame.to_dict("list")) if kind == "polars" else frame
    levels = [f"site={level}" for level in ["east", "isle", "north", "south", "west"]]
    assert compare(frame, SHIFTED, [Lasso(0.05)], 3).table["error"].item() < 1.5
    selector = StabilitySelection(n_pairs=2).fit(frame, SHIFTED)
    assert selector.table_["cluster"][levels].nunique() == 1 and selector.table_["selected"][levels].all()
    assert (
        list(selector.transform(frame).columns) == list(selector.get_feature_names_out()) == ["dose", "site"]
    )
    table = split_p_values(frame, SHIFTED, n_splits=3)
    assert list(table.query("p_value < 0.05").index) == ["dose", "site=east", *levels[1:]]


def test_a_refit_takes_a_reference_level():
    again = refit(ElasticNet(0.0, 0.01).fit(MIXED, SHIFTED), MIXED, SHIFTED, errors="classical")
    plain = sm.OLS(SHIFTED, sm.add_constant(pd.get_dummies(MIXED, drop_first=True, dtype=float))).fit()
    np.testing.assert_allclose(again.table[["coef", "se"]], np.column_stack([plain.params, plain.bse]))
    assert again.facts["reference levels"] == "site=east"


@pytest.mark.parametrize("wrap", [dict, pd.Series])
def test_clusters_by_name(wrap):
    labels = wrap({"c": "pair", "dose": "pair"})
    selector = StabilitySelection(clusters=labels, n_pairs=2, budget=1).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["dose", "c"]
    assert list(split_p_values(X, y, clusters=labels, n_splits=2).query("cluster == 0").index) == [
        "dose",
        "c",
    ]
    with pytest.raises(ValueError, match="'dosage'"):
        split_p_values(X, y, clusters=wrap({"dosage": 1}))


def test_methods_by_name():
    named = compare(X, y, ["Lasso", "AdaptiveLasso"], 2).table["error"]
    assert named["Lasso"] == compare(X, y, [Lasso()], 2).table["error"].item() and named.notna().all()
    assert isinstance(compare(X[:40], y[:40] > 0, "Lasso", 2).best_, LogisticClassifier)


@pytest.mark.parametrize("tool", [compare, split_p_values, StabilitySelection(n_pairs=1).fit, "refit"])
def test_a_y_in_another_order(tool):
    options = {compare: {"methods": MODEL}, split_p_values: {"n_splits": 1}}.get(tool, {})
    with pytest.warns(UserWarning, match="paired by position"):
        refit(MODEL, X, y.sort_values()) if tool == "refit" else tool(X, y.sort_values(), **options)


def test_sparse_rows_stay_sparse(monkeypatch):
    counts = sparse.random_array((2000, 3000), density=0.005, rng=0, format="csc")
    response = 10 * counts[:, [0]].toarray().ravel() + np.random.default_rng(0).normal(0, 0.05, 2000)
    model = Lasso(0.05)
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.01")  # a dense copy would take 0.045
    assert compare(counts, response, [model], 2).table["n_selected"].item() < 5
    selector = StabilitySelection(clusters=None, budget=1, n_pairs=2).fit(counts, response)
    assert selector.support_[0] and sparse.issparse(selector.transform(counts))
    assert split_p_values(counts, response, model, clusters=None, n_splits=2)["p_value"].argmin() == 0
    assert refit(model.fit(counts, response), counts, response).table["coef"]["x0"] == pytest.approx(
        10, rel=0.02
    )
