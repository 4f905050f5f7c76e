"""`refit` of rates, of models inside other estimators, and of data whose likelihood has no maximum."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from corrreg import (
    CoxRegressor,
    ElasticNet,
    Lasso,
    LogisticClassifier,
    PoissonRegressor,
    StabilitySelection,
    refit,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:These p-values and intervals ignore selection")

N, rng = 240, np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(N, 6))).add_prefix("x")
SCORE, OFFSET = X["x0"].to_numpy(), rng.normal(size=N) / 3
COUNTS = rng.poisson(np.exp(SCORE + OFFSET))
TIMES = np.column_stack([np.ceil(3 * rng.exponential(np.exp(-SCORE))), rng.random(N) < 0.8])
CASES, KINDS = SCORE + rng.logistic(size=N) > 0, np.digitize(SCORE + rng.logistic(size=N), [-1, 1])
POISSON = PoissonRegressor(Lasso(0)).fit(X, COUNTS)
EXPOSURES = {
    "fractional": rng.uniform(500, 5000, N),
    "small": rng.uniform(0.001, 0.01, N),
    "whole": rng.integers(1, 400, N),
    "leaving whole rates": rng.choice([0.25, 0.5, 1], N),
}


@pytest.mark.parametrize("errors", ["auto", "classical", "robust"])
@pytest.mark.parametrize(
    ("name", "weight_type"),
    [(name, kind) for name in EXPOSURES for kind in [None, "precisions"]] + [("whole", "counts")],
)
def test_rates_have_the_errors_of_counts_with_an_offset(name, weight_type, errors):
    years = EXPOSURES[name]
    claims = np.random.default_rng(1).poisson(years / years.mean() * np.exp(SCORE))
    want = refit(POISSON, X, claims, offset=np.log(years), errors=errors)
    got = refit(POISSON, X, claims / years, years, weight_type=weight_type, errors=errors)
    assert got.facts == want.facts
    assert_allclose(got.table, want.table, atol=1e-5)


@pytest.mark.parametrize(("per", "unit"), [(1000, 1), (1, 1e-9), (1e-5, 1), (1e9, np.pi)])
def test_rates_in_other_units_have_about_the_same_errors(per, unit):
    years = EXPOSURES["fractional"]
    claims = np.random.default_rng(1).poisson(years / 1000 * np.exp(SCORE))
    want = refit(POISSON, X, claims, offset=np.log(years)).table
    got = refit(POISSON, X, per * claims / years, unit * years, errors="classical")
    assert "dispersion" in got.facts
    assert_allclose(got.table["coef"][1:], want["coef"][1:], atol=1e-6)
    assert_allclose(got.table["se"], want["se"], rtol=0.1)


def test_rows_without_exposure_are_left_out():
    years = EXPOSURES["whole"] * (np.arange(N) >= 10)
    rates = COUNTS / np.maximum(years, np.pi * (years == 0))
    assert_allclose(
        refit(POISSON, X, rates, years).table, refit(POISSON, X[10:], rates[10:], years[10:]).table
    )


@pytest.mark.parametrize(
    ("kind", "y"), [(PoissonRegressor, COUNTS), (CoxRegressor, TIMES), (LogisticClassifier, KINDS)]
)
def test_the_scale_of_survey_weights_does_not_matter(kind, y):
    model, weights = kind(Lasso(0.05)).fit(X, y), EXPOSURES["whole"]
    first, second = (
        refit(model, X, y, w, weight_type="precisions") for w in [weights, weights / weights.sum()]
    )
    assert_allclose(first.table, second.table, atol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(first)).results.bse, second.results.bse)


def searched(model):
    return GridSearchCV(model, {}, scoring=lambda *_: 0.0, cv=2)


def piped(model):
    return Pipeline([("scale", StandardScaler()), ("last", model)])


WRAPPERS = {  # and the prefix that takes a keyword of `fit` to the model
    "alone": (lambda model: model, ""),
    "pipeline": (piped, "last__"),
    "search": (searched, ""),
    "search of a pipeline": (lambda model: searched(piped(model)), "last__"),
    "pipeline to a search": (lambda model: piped(searched(model)), "last__"),
}
DIRECT = {
    "poisson": (PoissonRegressor(Lasso(0.3)), COUNTS),
    "logistic": (LogisticClassifier(Lasso(0.1)), CASES),
    "breslow": (CoxRegressor(Lasso(0.2), ties="breslow"), TIMES),
}


@pytest.mark.parametrize("offset", [None, OFFSET], ids=["plain", "offset"])
@pytest.mark.parametrize(
    "selector", [lambda model: StabilitySelection(model, n_pairs=2), lambda model: model]
)
@pytest.mark.parametrize("name", DIRECT)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapped_model_is_refitted_as_the_direct_one(wrapper, name, selector, offset):
    (wrap, prefix), (model, y) = WRAPPERS[wrapper], DIRECT[name]
    wrapped = wrap(selector(model)).fit(X, y, **{f"{prefix}offset": offset})
    got = refit(wrapped, X, y, offset=offset).table
    chosen = X[got.index.drop("const", errors="ignore")]
    direct = type(model)(**model.get_params(deep=False) | {"estimator": Lasso(0)}).fit(
        chosen, y, offset=offset
    )
    assert "x0" in chosen
    pd.testing.assert_frame_equal(got, refit(direct, chosen, y, offset=offset).table)
    if offset is not None:
        with pytest.raises(ValueError, match="needs offset="):
            refit(wrapped, X, y)


def test_the_offset_of_an_earlier_step_or_a_default_selector_is_asked_for():
    steps = Pipeline([("select", StabilitySelection(n_pairs=2)), ("last", PoissonRegressor(Lasso(0)))])
    steps.fit(X, COUNTS, select__offset=OFFSET)
    for model in [
        steps,
        steps[0],
        SelectFromModel(PoissonRegressor(Lasso(0.3))).fit(X, COUNTS, offset=OFFSET),
    ]:
        with pytest.raises(ValueError, match="needs offset="):
            refit(model, X, COUNTS)
        assert refit(model, X, COUNTS, offset=OFFSET).title.startswith("Poisson")


SITES = X[["x0"]].assign(site=rng.choice(list("uvw"), N, p=[0.45, 0.45, 0.1]))


def without_cases(name, absent):
    return {
        "logistic": (LogisticClassifier, CASES & ~absent),
        "only cases": (LogisticClassifier, CASES | absent),
        "poisson": (PoissonRegressor, COUNTS * ~absent),
        "rates": (PoissonRegressor, COUNTS * ~absent / 7000),
        "cox": (CoxRegressor, np.column_stack([TIMES[:, 0], TIMES[:, 1] * ~absent])),
        "multinomial": (LogisticClassifier, np.where(absent, np.minimum(KINDS, 1), KINDS)),
        "baseline class": (LogisticClassifier, np.where(absent, np.maximum(KINDS, 1), KINDS)),
    }[name]


@pytest.mark.parametrize("groups", [None, np.arange(N) // 3], ids=["rows", "groups"])
@pytest.mark.parametrize("level", ["u", "w"])  # u is the reference
@pytest.mark.parametrize(
    "name", ["logistic", "only cases", "poisson", "rates", "cox", "multinomial", "baseline class"]
)
def test_a_level_without_cases_is_named(name, level, groups):
    kind, y = without_cases(name, absent := (SITES["site"] == level).to_numpy())
    model = kind(ElasticNet(0.0, 0.1)).fit(SITES, y)
    with pytest.warns(UserWarning, match=f"separation: the rows of 'site={level}'"):
        table = refit(model, SITES, y, groups=groups).table
    columns, lost = table.index.get_level_values(-1), np.isinf(table["se"])
    assert set(columns[lost]) - {"const"} == ({"site=w"} if level == "w" else {"site=v", "site=w"})
    assert table["p_value"].isna().equals(lost)
    if table.index.nlevels == 1:
        rest = refit(model, SITES[~absent], y[~absent]).table
        assert table["coef"]["x0"] == pytest.approx(rest["coef"]["x0"])


def test_a_numeric_column_that_separates_is_named():
    with warnings.catch_warnings(record=True, action="always") as heard:
        refit(LogisticClassifier(Lasso(0.2)).fit(X, SCORE > 0), X, SCORE > 0)
    assert any("separation" in str(each.message) and "'x0'" in str(each.message) for each in heard)


@pytest.mark.parametrize("name", ["logistic", "poisson", "cox", "multinomial"])
def test_one_case_in_a_level_or_a_wild_value_is_not_separation(name):
    rare = (SITES["site"] == "w").to_numpy(copy=True)
    spared = np.flatnonzero(rare & CASES & (COUNTS > 0) & (TIMES[:, 1] > 0) & (KINDS == 2))[0]
    kind, y = without_cases(name, rare & (np.arange(N) != spared))
    wild = np.column_stack([1e8 + np.append(SCORE[:-1], -9999), 1e-9 * rare])
    with warnings.catch_warnings(action="ignore"):
        model = kind(Lasso(0)).fit(wild, y)
    assert np.isfinite(refit(model, wild, y).table).all(axis=None)
