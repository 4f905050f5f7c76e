"""Reading tables: categories, arguments by name, and the order of rows."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator

from corrreg.data import inputs
from corrreg.data.columns import read_columns, read_new_rows
from corrreg.data.sample import read_sample

pytestmark = pytest.mark.filterwarnings("error")
SITES = ["north", "south", "north", "west"] * 5
FRAME = pd.DataFrame({"age": np.arange(20.0), "site": SITES, "flag": [True, False] * 10})
NAMES = ["age", "site=north", "site=south", "site=west", "flag"]
MATRIX = pd.get_dummies(FRAME, prefix_sep="=")[NAMES].to_numpy(dtype=float)
COLUMNS = read_columns(FRAME)[1]
TABLES = {
    "text": FRAME,
    "objects": FRAME.astype({"site": object}),
    "categorical": FRAME.astype({"site": "category"}),
    "polars text": pl.from_pandas(FRAME),
    "polars categorical": pl.from_pandas(FRAME).cast({"site": pl.Categorical}),
    "polars enum": pl.from_pandas(FRAME).cast({"site": pl.Enum(["north", "east", "south", "west"])}),
    "arrow text": pa.table(FRAME),
    "arrow dictionary": pa.table(FRAME.astype({"site": "category"})),
    "arrow with an index": pa.table(FRAME.set_axis(list("abcdefghijklmnopqrst"))),
    "pandas on arrow": pa.table(FRAME.astype({"site": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas on arrow text": pa.table(FRAME).to_pandas(types_mapper=pd.ArrowDtype),
}


def remembered(X, weights=None):
    model = BaseEstimator()
    read_sample(X, np.zeros(len(X)), weights).columns.remember(model, X)
    return model


@pytest.mark.parametrize("kind", TABLES)
def test_every_library_gives_the_dummies_of_pandas(kind):
    with sklearn.config_context(transform_output="pandas"):
        assert_array_equal(read_columns(TABLES[kind])[0], MATRIX)
    model = remembered(TABLES[kind])
    assert model.coef_names_.tolist() == NAMES
    assert model.n_features_in_ == 3 and model.feature_names_in_.tolist() == list(FRAME)
    for other in TABLES.values():
        assert_array_equal(read_new_rows(model, other), MATRIX)
    with pytest.raises(ValueError, match="order"):
        read_new_rows(model, pa.table(FRAME.iloc[:, ::-1]))


def test_a_numeric_arrow_table_is_read_again():
    table = pa.table(FRAME[["age", "flag"]])
    assert_array_equal(read_new_rows(remembered(table), table), MATRIX[:, [0, 4]])


def test_codes_and_bins_are_levels_in_their_declared_order():
    frame = pd.DataFrame(
        {"code": pd.Categorical([10, 2] * 3, [10, 5, 2]), "bin": pd.cut(range(6), [-1, 2, 10])}
    )
    model = remembered(frame)
    assert model.coef_names_.tolist() == ["code=10", "code=2", "bin=(-1, 2]", "bin=(2, 10]"]
    assert_array_equal(
        read_new_rows(model, frame.astype({"code": float, "bin": str})), read_columns(frame)[0]
    )
    with pytest.raises(ValueError, match="categories in column 'code', 'bin'"):
        inputs.check_X(frame)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_type_at_fit_decides_what_is_a_factor(library):
    amounts = pd.DataFrame({"code": [1, 2, 2, 5]})
    new = read_new_rows(remembered(amounts.astype("category")), library({"code": [5, 1]}))
    assert_array_equal(new, [[0, 0, 1], [1, 0, 0]])
    assert_array_equal(read_new_rows(remembered(amounts), amounts.astype("category")), amounts)


@pytest.mark.parametrize(
    "values, words",
    [
        (["1,5", "2,5"] * 10, "decimal"),
        (["1.5", "2e3", "?", "?"] * 5, "Convert"),
        (["12%", "$3"] * 10, "Convert"),
        (["2020-01-01", "2020-02-01"] * 10, "Convert"),
        ([1.5, "low"] * 10, "'low'"),
        ([f"id{i}" for i in range(20)], "identifier"),
        (pd.Categorical(range(20)), "identifier"),
        (["a", None] * 10, "missing"),
        (pd.Categorical([1, None] * 10), "missing"),
        (pd.Categorical([None] * 20, ["a"]), "missing"),
    ],
)
def test_what_is_no_factor_is_named(values, words):
    with pytest.raises(ValueError, match=words) as error:
        read_columns(FRAME.assign(culprit=values))
    assert "'culprit'" in str(error.value) and "'site'" not in str(error.value)


def test_ranges_written_as_text_are_levels():
    assert len(read_columns(pd.DataFrame({"age": ["18-25", "26-35", "65+"] * 4}))[1].names) == 3


def test_an_unseen_level_gets_the_weighted_shares():
    model = remembered(FRAME, np.tile([1, 6, 1, 0], 5))  # the west has no weight, so it too is unseen
    new = FRAME[:3].assign(site=["east", "west", "south"])
    with pytest.warns(UserWarning, match="'site=east', 'site=west'") as caught:
        assert_allclose(read_new_rows(model, new)[:, 1:4], [[0.25, 0.75, 0], [0.25, 0.75, 0], [0, 1, 0]])
    assert len(caught) == 1
    with pytest.raises(ValueError, match="missing.*'site'"):
        read_new_rows(model, new.assign(site=["north", None, "south"]))


def test_an_array_serves_at_prediction_with_the_usual_warning():
    with pytest.warns(UserWarning, match="feature names"):
        assert_array_equal(read_new_rows(remembered(FRAME), FRAME.to_numpy()), MATRIX)


@pytest.mark.parametrize(
    "value, expected",
    [
        ({"site=west": 5, "site": 2}, [1, 2, 2, 5, 1]),
        (pd.Series({"flag": 0.0, "age": np.inf}), [np.inf, 1, 1, 1, 0]),
        (pd.DataFrame({"factor": {"flag": 3, "site": 2}}), [1, 2, 2, 2, 3]),
        (pd.Series([1, 2, 3], index=[2, 1, 0]), [1, 2, 2, 2, 3]),
        (np.array([1, 2, 3]), [1, 2, 2, 2, 3]),
        ([1, 2, 3, 4, 5], [1, 2, 3, 4, 5]),
        ({}, [1, 1, 1, 1, 1]),
    ],
)
def test_factors_by_name_and_position(value, expected):
    assert_array_equal(COLUMNS.per_coefficient("penalty_factor", value, 1.0), expected)


@pytest.mark.parametrize(
    "value, words",
    [
        ({"agee": 0}, "'agee', which X lacks"),
        ({"site=east": 0}, "lacks"),
        (pd.Series([0, 1], ["age", "age"]), "more than once"),
        ([1, 2], "2 entries.*3 columns.*5"),
        ({"age": "0"}, "must hold numbers"),
        ({"age": None}, "must hold numbers"),
    ],
)
def test_bad_factors_are_named(value, words):
    with pytest.raises(ValueError, match=f"penalty_factor.*{words}"):
        inputs.check_penalty_factor(COLUMNS.per_coefficient("penalty_factor", value, 1.0), 5)


def test_a_declared_level_may_be_named_though_no_row_has_it():
    columns = read_columns(TABLES["polars enum"])[1]
    assert_array_equal(columns.per_coefficient("penalty_factor", {"site=east": 0}, 1.0), np.ones(5))


def test_labels_left_out_meet_no_given_label():
    labels = COLUMNS.per_coefficient("clusters", {"flag": 0}, None)
    assert pd.factorize(labels)[0].tolist() == [0, 1, 1, 1, 2]
    assert COLUMNS.per_coefficient("clusters", "average", None) == "average"
    assert COLUMNS.per_coefficient("clusters", [(1, 2), (3, 4), (1, 2)], None)[3:] == [(3, 4), (1, 2)]


def test_series_beside_arrays_repeated_names_and_numeric_labels():
    def factor(X, value):
        return read_columns(X)[1].per_coefficient("penalty_factor", value, 1.0).tolist()

    X = np.eye(3)
    assert factor(X, pd.Series([1, 2, 3], list("cba"))) == [1, 2, 3]
    genes = pd.DataFrame(X, columns=list("aab"))
    assert factor(genes, {"a": 0}) == [0, 0, 1] and factor(genes, pd.Series([1, 2, 3], genes.columns)) == [
        1,
        2,
        3,
    ]
    spectra = pd.DataFrame(X, columns=[900, 902, 904])
    assert factor(spectra, {902: 0}) == [1, 0, 1]
    with pytest.warns(UserWarning, match="by position"):
        assert factor(spectra, pd.Series([1, 2, 3], [904, 902, 900])) == [1, 2, 3]


def test_a_structure_matrix_is_matched_on_both_axes():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 4)), columns=list("abcd"))
    columns, R = read_columns(X)[1], X.corr()
    for given in [
        R.iloc[[2, 0, 3, 1], [1, 3, 0, 2]],
        R.iloc[::-1],
        R.iloc[::-1, ::-1].reset_index(drop=True),
    ]:
        assert_allclose(columns.per_coefficient("structure", given, None), R)
    expected = np.eye(4)
    expected[0, 2] = expected[2, 0] = R.loc["a", "c"]
    assert_allclose(columns.per_coefficient("structure", R.loc[["c", "a"], ["c", "a"]], None), expected)
    with pytest.raises(ValueError, match="same names"):
        columns.per_coefficient("structure", R.rename(index={"a": "z"}), None)


@pytest.mark.parametrize("name", ["y", "sample_weight", "groups", "offset"])
def test_an_index_in_another_order_is_warned_of(name):
    values = pd.Series(np.arange(1.0, 21))
    for quiet in [values, values.set_axis(range(100, 120)), values[::-1].to_numpy()]:
        read_sample(FRAME, **{"y": values, name: quiet})
    with pytest.warns(UserWarning, match=rf"{name}\.loc\[X.index\]"):
        read_sample(FRAME, **{"y": values, name: values[::-1]})


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_one_column_frames_serve_as_vectors(library):
    numbers = library({"number": np.arange(1.0, 21)})
    sample = read_sample(FRAME, numbers, numbers, library({"site": SITES}), numbers)
    assert_array_equal([sample.y, sample.weights, sample.offset], [np.arange(1, 21)] * 3)
    assert sample.groups.tolist() == [0, 1, 0, 2] * 5
    with pytest.raises(ValueError, match="groups needs one column"):
        read_sample(FRAME, numbers, groups=library({"a": SITES, "b": SITES}))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia"])
def test_a_sparse_matrix_stays_sparse(form):
    dense = np.triu(np.arange(12).reshape(4, 3))
    for X in [sparse.coo_array(dense).asformat(form), sparse.coo_matrix(dense).asformat(form)]:
        for values in [read_columns(X)[0], read_new_rows(remembered(dense), X)]:
            assert isinstance(values, sparse.csc_array) and values.dtype == float
            assert_array_equal(values.toarray(), dense)


def test_repeated_sparse_entries_are_added_in_a_copy():
    X = sparse.csc_array(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3]), shape=(2, 1))
    assert read_columns(X)[0].data.tolist() == [2, 5]
    assert X.data.tolist() == [1, 2, 4] and X.indices.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "entry, words",
    [(np.nan, "NaN.*'x2'"), (-np.inf, "infinite.*'x2'"), (1e200, "'x2'. Rescale"), (1j, "Complex")],
)
def test_bad_sparse_entries_are_named(entry, words):
    with pytest.raises(ValueError, match=words):
        read_columns(sparse.csr_array([[1, 0, entry], [0, 0, 2]]))


@pytest.mark.parametrize("dtype", ["f2", "f4", "i1"])
def test_narrow_number_types_are_read_without_a_warning(dtype):
    values = np.arange(20, dtype=dtype)
    sample = read_sample(FRAME, values, values, offset=values)
    assert_array_equal([sample.y, sample.weights, sample.offset], [np.arange(20.0)] * 3)


def test_released_pickles_name_their_coefficients():
    stored = pickle.loads(gzip.decompress((Path(__file__).parent / "stored/format_1.pickle.gz").read_bytes()))
    names = {name: list(getattr(model, "coef_names_", [])) for name, model in stored["models"].items()}
    assert names == dict.fromkeys(stored["models"], list("abcdef"))
    assert stored["array_model"].coef_names_.tolist() == [f"x{j}" for j in range(6)]
