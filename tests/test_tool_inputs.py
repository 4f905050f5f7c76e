"""Awkward and bad data, through every tool that takes X and y."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from corrreg import ElasticNet, Lasso, StabilitySelection, compare, plots, refit, split_p_values
from corrreg.datasets import make_blocks

pytestmark = pytest.mark.filterwarnings("error", "ignore:These p-values")

DATA = make_blocks(60, 24, block_size=3, coef=[2, 0, 0, -2], rho=0.8)
X, y = DATA.X.to_numpy().round(2), DATA.y.to_numpy()


def compared(X, y, **options):
    table = compare(X, y, [Lasso(cv=3)], 3, **options).table
    return np.array([table.error.iloc[0] / (np.var(np.asarray(y)) or 1), table.n_selected.iloc[0]])


def stable(X, y, **options):
    weights = options.pop("sample_weight", None)
    return StabilitySelection(n_pairs=3, **options).fit(X, y, weights).frequencies_[:24]


def split(X, y, **options):
    return np.log(split_p_values(X, y, n_splits=3, **options)[["p_value", "cluster_p_value"]][:24] + 1e-300)


def refitted(X, y, n_jobs=None, weight_type=None, **options):
    model = Lasso(0.1 * np.std(np.asarray(y)) if not options else 0.3).fit(X, y, **options)
    return np.log(refit(model, X, y, weight_type=weight_type, **options).table["p_value"].iloc[1:])


every_tool = pytest.mark.parametrize("tool", [compared, stable, split, refitted])


def altered(column, change):
    values = X.copy()
    values[:, column] = change(values[:, column])
    return values


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


SAME = {
    "a column of 0.1s": (np.column_stack([X, np.full(60, 0.1)]), y),
    "a tiny column": (altered(0, lambda x: x * 1e-12), y),
    "a distant column": (altered(0, lambda x: x + 1e9), y),
    "an opposite column": (altered(1, lambda x: -x), y),
    "y + 1000": (X, y + 1000),
    "y times 1e6": (X, y * 1e6),
    "read-only": (read_only(X), read_only(y)),
    "Fortran": (np.asfortranarray(X), y),
    "strided": (np.repeat(X, 2, axis=1)[:, ::2], y),
    "integers": ((100 * X).round().astype(int), y),
    "sparse": (sparse.csr_array(X), y),
    "nullable": (pd.DataFrame(X).astype("Float64").add_prefix("größe"), pd.DataFrame({"y": y})),
    "repeated names": (pd.DataFrame(X, columns=["gene"] * 24), y),
    "polars": (pl.DataFrame(X), pl.Series(y)),
}


@every_tool
@pytest.mark.parametrize("case", SAME)
def test_what_should_not_matter(tool, case):
    np.testing.assert_allclose(tool(*SAME[case]), tool(X, y), rtol=1e-4, atol=1e-6)


@every_tool
def test_two_jobs_agree_and_leave_the_input_alone(tool):
    values, response = X.copy(), y.copy()
    np.testing.assert_allclose(tool(values, response, n_jobs=2), tool(X, y))
    assert np.array_equal(values, X) and np.array_equal(response, y)


@pytest.mark.parametrize("tool", [stable, split, refitted])
def test_weights_are_repeated_rows(tool):
    weights = np.random.default_rng(0).integers(0, 4, 60)
    rows = np.random.default_rng(1).permutation(np.repeat(np.arange(60), weights))
    repeated = tool(X[rows], y[rows], sample_weight=np.ones(len(rows)))
    np.testing.assert_allclose(tool(X, y, sample_weight=weights, weight_type="counts"), repeated, rtol=1e-6)


def test_a_constant_y():
    flat = np.full(60, 0.1)
    assert compared(X, flat)[1] == 0 and not stable(X, flat).any() and not split(X, flat).any(axis=None)
    assert refit(Lasso().fit(X, flat), X, flat).table["coef"].tolist() == pytest.approx([0.1])


def test_a_column_that_is_constant_in_half_the_rows():
    values = np.column_stack([X, np.arange(60) == 7])
    assert compared(values, y)[0] < 0.3 and stable(values, y)[[0, 3]].min() == 1
    assert split_p_values(values, y, n_splits=5)["p_value"].iloc[-1] == 1


def test_a_column_equal_to_y():
    values = np.column_stack([y, X])
    assert compared(values, y)[0] < 1e-4 and stable(values, y)[0] == 1
    assert np.flatnonzero(split_p_values(values, y, n_splits=3)["p_value"] < 0.05).tolist() == [0]


def test_copies_of_a_column_stand_or_fall_together():
    values = np.column_stack([X, X[:, 0], -X[:, 0]])
    assert StabilitySelection(n_pairs=3).fit(values, y).support_[[0, 24, 25]].all()
    copies = split_p_values(values, y, n_splits=3).iloc[[0, 24, 25]]
    assert (copies["p_value"] == 1).all() and (copies["cluster_p_value"] < 0.01).all()
    assert compare(values[:, [0, 24, 25]], y, [ElasticNet(0.1, 0.1)]).table.correlation.iloc[
        0
    ] == pytest.approx(1)


def test_one_column_few_rows_and_a_cluster_larger_than_n():
    assert compared(X[:, :1], y)[1] == 1 and stable(X[:, :1], y) == [1]
    assert split_p_values(X[:, :1], X[:, 0] + y / 10)["p_value"].iloc[0] < 1e-6
    assert np.isfinite(compare(X[:4], y[:4], [Lasso()]).table.error.iloc[0])
    with pytest.raises(ValueError, match="at least 4"):
        stable(X[:3], y[:3])
    wide, labels = make_blocks(30, 80, block_size=40, coef=[1] * 40), np.arange(80) // 40
    assert StabilitySelection(n_pairs=3, clusters=labels).fit(wide.X, wide.y).support_.sum() == 40
    assert split_p_values(wide.X, wide.y, clusters=labels, n_splits=3)["cluster_p_value"].iloc[0] < 0.01


@pytest.mark.parametrize("tool", [compare, StabilitySelection().fit, split_p_values, "refit"])
def test_bad_data_are_named(tool):
    if tool == "refit":
        model = Lasso(0.3).fit(DATA.X, y)

        def tool(X, y):
            return refit(model, X, y)

    for bad in [np.nan, np.inf, "1,5", pd.Timestamp("2020-01-01")]:
        with pytest.raises(ValueError, match="column 'x5'"):
            tool(DATA.X.assign(x5=bad), y)
    with pytest.raises(ValueError, match=r"\(60, 24\).*\(24,\).*transpose"):
        tool(DATA.X, y[:24])
    for response in [np.append(y[1:], np.nan), np.append(np.ones(59), np.nan)]:
        with pytest.raises(ValueError, match="NaN"):
            tool(DATA.X, response)


def test_names_stay_text():
    names = ["<b>", "$\\oops$", "_under", "$a_$", *DATA.X.columns[4:]]
    frame = pd.DataFrame(X, columns=names).assign(flag=y > 0)
    model, selector = ElasticNet(0.1, 0.1).fit(frame, y), StabilitySelection(n_pairs=2).fit(frame, y)
    for shown in [refit(model, frame, y), selector.table_, split_p_values(frame, y, n_splits=1)]:
        assert "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()
    for ax in [plots.plot_correlation(frame, model), selector.plot()]:
        ax.figure.canvas.draw()  # as mathematics, these names would not parse
        assert any(r"\$a_\$" in label.get_text() for label in ax.get_yticklabels())
