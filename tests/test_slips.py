"""A cell that is wrong is named, a likely slip gets a warning, and clean data get none."""

import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import corrreg as cr
from corrreg import datasets
from corrreg.data.sample import read_sample
from corrreg.fitting.estimator import read_problem
from corrreg.outcomes.cox import read_survival
from corrreg.runtime.limits import TooLargeError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LASSO = cr.Lasso(alpha=0.05)


def trial(n=90):
    rng = np.random.default_rng(3)
    X = pd.DataFrame(rng.normal(size=(n, 3)), index=np.arange(n) + 500, columns=["dose", "mass", "pulse"])
    return X, X["dose"] + rng.normal(size=n)


def spoilt(values, cell, row=41):
    text = values.round(2).astype(str).astype(object)
    text.iloc[row] = cell
    return text


@pytest.mark.parametrize("cell", ["?", "<2", "#N/A", "n.d.", "12..5"])
@pytest.mark.parametrize("where", ["X", "y", "sample_weight", "offset"])
def test_a_bad_cell_is_quoted_with_its_label(cell, where):
    X, y = trial()
    given = {"X": X, "y": y.abs(), "sample_weight": 1 + y**2, "offset": X["mass"]}
    given[where] = X.assign(mass=spoilt(X["mass"], cell)) if where == "X" else spoilt(given[where], cell)
    with pytest.raises(ValueError) as error:
        cr.PoissonRegressor(LASSO).fit(**given)
    assert str(error.value).startswith(where) and f"{cell!r} in row 541" in str(error.value)


def test_a_bad_cell_is_found_among_good_text():
    X, y = trial()
    text = X.round(1).astype(str).to_numpy().astype("U8")
    text[7, 2] = "?"
    with pytest.raises(ValueError, match=r"'\?' in row 7 of 'x2'"):
        LASSO.fit(text, y)
    with pytest.raises(ValueError, match="decimal=','"):
        LASSO.fit(X.assign(mass=X["mass"].astype(str).str.replace(".", ",")), y)


def test_marks_do_not_make_categories_or_classes_of_numbers():
    X, y = trial()
    answers = np.resize(["0", "1", "0", "1", "?", "#N/A", "-"], len(y))
    with pytest.raises(ValueError, match=r"'\?' in row 504"):
        LASSO.fit(X.assign(smoker=answers), y)
    with pytest.raises(ValueError, match=r"'\?' in row 4"):
        cr.LogisticClassifier(LASSO).fit(X, answers)


@pytest.mark.parametrize("kind", ["predict", "dask"])
def test_rows_are_counted_from_the_top_of_a_large_array(kind):
    X = np.random.default_rng(0).normal(size=(9000, 200))
    model, y = cr.Lasso(alpha=0.5).fit(X[:50], X[:50, 0]), X[:, 0].copy()
    X[8765, 3] = np.nan
    with pytest.raises(ValueError, match="'x3', such as nan in row 8765"):
        model.predict(X) if kind == "predict" else model.fit(da.from_array(X, (5000, 200)), y)


@pytest.mark.parametrize("name", ["Unnamed: 0", "X", "index", "", "...1"])
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, lambda X: dd.from_pandas(X, 3)])
def test_saved_row_numbers(name, library):
    X, y = trial()
    with pytest.warns(UserWarning, match="saved row numbers"):
        LASSO.fit(library(X.assign(**{name or " ": X.index - 499})), y.to_numpy())


def test_a_name_or_the_values_alone_are_no_sign():
    X, y = trial()
    LASSO.fit(
        X.assign(day=range(90), X=np.arange(90) * 250 + 178_000, index=X["mass"] ** 2, id=[1, 2] * 45), y
    )


@pytest.mark.parametrize("unit", [" kg", "mmHg", " °C", " kg/m^2", " mL/min/1.73m2"])
def test_numbers_with_a_unit(unit):
    X, y = trial()
    X["amount"] = [f"{k % 9 + 0.5}{unit}" for k in range(90)]
    with pytest.warns(UserWarning, match="'amount' of X holds numbers with a unit"):
        LASSO.fit(X, y)
    LASSO.fit(X.astype({"amount": "category"}), y)
    with pytest.raises(ValueError, match="numbers with a unit"):
        LASSO.fit(X.assign(amount=[f"{k}{unit}" for k in range(90)]), y)


@pytest.mark.parametrize("pattern", ["{}y", "USD {}", "¥{}", '{}"', "{} days 00:00:00"])
def test_many_amounts_in_any_notation(pattern):
    X, y = trial()
    with pytest.warns(UserWarning, match="numbers with a unit"):
        LASSO.fit(X.assign(amount=[pattern.format(20 + k % 15) for k in range(90)]), y)


@pytest.mark.parametrize(
    "codes",
    [["1a", "1b", "2a", "2b", "3a", "3b"], ["2G", "3G", "4G"], ["18-25 y", "26-40 y", "41-65 y"],
     [f"{year}Q{k}" for year in range(2000, 2015) for k in range(1, 5)]],
)  # fmt: skip
def test_codes_are_not_amounts(codes):
    X, y = trial(240)
    LASSO.fit(X.assign(code=np.resize(codes, 240)), y)


def test_labels_that_no_class_matches_are_not_scored_in_silence():
    X, y = trial()
    for model in [cr.LogisticClassifier(LASSO), cr.ThresholdClassifier(n_features=1), cr.CredibleSets()]:
        with pytest.warns(UserWarning, match="not among the model's classes 0, 1"):
            assert model.fit(X, (y > 0) * 1).score(X, np.where(y > 0, "1", "0")) == 0


def test_a_row_keeps_its_number_in_blocks_and_folds():
    X, y = (values.to_numpy().copy() for values in trial())
    model = cr.Lasso(alpha=0.1).fit(X, y)
    X[77, 1] = np.nan
    with pytest.raises(ValueError, match="row 77"):
        model.predict(da.from_array(X, (20, 3))).compute()
    with pytest.raises(ValueError, match="row 77"):
        cr.StabilitySelection(make_pipeline(StandardScaler(), LASSO), n_pairs=2).fit(X, y)


def test_a_time_of_zero_is_tied_whichever_way_it_was_rounded():
    times = [-7e-15, 7e-15, 0.5, 1.0, 2.0]
    assert read_survival(np.c_[times, np.ones(5)], (5,))[:, 0].tolist() == [0, 0, 0.5, 1, 2]


def test_a_right_offset_is_not_doubted_when_a_column_goes_with_it():
    rng = np.random.default_rng(0)
    size = rng.normal(9, 1, 300)
    wealth = size - 9 + rng.normal(size=300) / 2
    y = rng.poisson(0.002 * np.exp(size - 0.7 * wealth))
    cr.PoissonRegressor(LASSO).fit(wealth[:, None], y, offset=size)


def test_spellings():
    X, y = trial()
    town = ["New York", "new york", "Leeds"] * 30
    for table in [X.assign(town=town), dd.from_pandas(X.assign(town=town), 2).categorize()]:
        with pytest.warns(UserWarning, match="'town'.*'New York', 'new york'"):
            LASSO.fit(table, y)
    with pytest.warns(UserWarning, match="y has values.*'yes', 'yes '"):
        cr.LogisticClassifier(LASSO).fit(X, ["yes", "no", "yes "] * 30)
    LASSO.fit(X.assign(marker=["AA", "Aa", "aa"] * 30), y)


def test_amounts_given_to_a_classifier(monkeypatch):
    (X, y), model = trial(400), cr.LogisticClassifier(cr.Lasso(alpha=1))
    with pytest.warns(UserWarning, match="5 unordered classes. To model shares"):
        model.fit(X, np.arange(400) % 5 / 4)
    with pytest.warns(UserWarning, match="100 unordered classes.*PoissonRegressor"):
        model.fit(X, np.arange(400) % 100)
    with pytest.raises(ValueError, match="400 classes"):
        model.fit(X, y)
    model.fit(X, np.arange(400) % 10)
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.0001")
    with pytest.raises(TooLargeError, match="100 classes"):
        model.fit(X, np.arange(400) % 100)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_times_that_differ_by_rounding_are_tied(unit):
    X, y = trial()
    months, entry = np.ceil(3 * np.exp(-y)), 40 + 30 * X["mass"].abs()
    computed = ((entry + months / 12) - entry) * unit
    assert computed.nunique() > months.nunique()
    exact, model = (cr.CoxRegressor(LASSO).fit(X, np.c_[t, np.ones(90)]) for t in (months, computed))
    assert_allclose(model.coef_, exact.coef_, atol=1e-9)
    assert_allclose(model.predict_survival(X, unit * 2 / 12), exact.predict_survival(X, 2), atol=1e-9)


@pytest.mark.parametrize("longest", [1, 8, 365])
def test_an_exposure_without_its_logarithm(longest):
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(600, 2)), longest * rng.uniform(0.02, 1, 600)
    y = rng.poisson(8 * exposure / longest * np.exp(0.3 * X[:, 0]))
    cr.PoissonRegressor(LASSO).fit(X, y, offset=np.log(exposure))
    with pytest.warns(UserWarning, match="offset=numpy.log"):
        cr.PoissonRegressor(cr.Lasso(alpha=0.05 if longest < 30 else 1e9)).fit(X, y, offset=exposure)


def test_a_right_offset_is_not_doubted_when_counts_are_overdispersed():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        days, frailty = rng.uniform(2, 365, 100), rng.gamma(0.5, 2, 100)
        with warnings.catch_warnings(record=True, action="always") as caught:
            y = rng.poisson(0.05 * days * frailty)
            cr.PoissonRegressor(LASSO).fit(rng.normal(size=(100, 2)), y, offset=np.log(days))
        alarms += bool(caught)
    assert alarms <= 3


def test_rows_without_a_count_can_be_scored():
    X, y = trial()
    model = cr.PoissonRegressor(LASSO).fit(X, y.abs())
    assert model.score(X, np.zeros(90)) == model.score(X[:1], [2]) == 0
    assert model.score(X, model.predict(X)) == pytest.approx(1)


@pytest.mark.parametrize("name", [name[6:] for name in dir(datasets) if name.startswith("fetch_")])
def test_clean_data_raise_no_doubt(fetch, name):
    data = fetch(name)
    y = np.asarray(data.y)
    if y.ndim == 2:
        sample = read_problem(cr.CoxRegressor(), data.X, data.y)[0]
    elif y.dtype.kind not in "iuf" or len(np.unique(y)) < 6:
        sample = read_problem(cr.LogisticClassifier(), data.X, data.y)[0]
    else:
        sample = read_sample(data.X, data.y)
    assert sample.X.shape[0] == len(y)
