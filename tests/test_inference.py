"""The statsmodels refit, and p-values by sample splitting."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge

from corrreg import ElasticNet, Lasso, LogisticClassifier, refit, split_p_values
from corrreg.data.design import Design
from corrreg.datasets import make_autoregressive, make_blocks
from corrreg.inference.linear_tests import PartialF
from corrreg.inference.p_values import combine

pytestmark = pytest.mark.filterwarnings("ignore:These p-values")

DATA = make_blocks(80, 12, block_size=3, rho=0.6, sigma=2)
X, y = DATA.X, DATA.y


def columns_of(fit):
    return np.column_stack([fit.params, fit.bse, fit.pvalues, fit.conf_int()])


def test_the_refit_is_least_squares_with_a_warning():
    model = Lasso(0.5).fit(X, y)
    with pytest.warns(UserWarning, match="ignore selection"):
        again = refit(model, X, y)
    expected = sm.OLS(y, sm.add_constant(X.loc[:, model.support_])).fit()
    np.testing.assert_allclose(again.table, columns_of(expected))
    pd.testing.assert_series_equal(again.results.params, expected.params)
    assert "ignore selection" in str(again) and "ignore selection" in again._repr_html_()


def test_the_refit_of_a_classifier_is_logistic():
    labels = np.where(y > 0, "up", "down")
    model = LogisticClassifier(Lasso(0.2)).fit(X, labels)
    expected = sm.Logit(y > 0, sm.add_constant(X.loc[:, model.support_])).fit(disp=False)
    np.testing.assert_allclose(refit(model, X, labels).table, columns_of(expected), rtol=1e-4)


def test_an_empty_model_refits_to_the_mean():
    assert refit(Lasso(1e3).fit(X, y), X, y).table["coef"].to_dict() == pytest.approx({"const": y.mean()})


def test_refits_that_cannot_be_made():
    twins = X.assign(twin=-X["x1"])
    with pytest.raises(ValueError, match="'twin' can be made from"):
        refit(ElasticNet(0.1, 1.0).fit(twins, y), twins, y)
    with pytest.raises(ValueError, match="12 columns and an intercept on 10 rows"):
        refit(Ridge().fit(X, y), X[:10], y[:10])
    for model in [Lasso(0.5), Ridge()]:
        with pytest.raises(ValueError, match="same order"):
            refit(model.fit(X, y), X.iloc[:, ::-1], y)
    with pytest.raises(ValueError, match="not fitted"):
        refit(Lasso(), X, y)


def test_f_tests_with_dependent_columns():
    values = np.column_stack([X.iloc[:, :4], X["x1"] - X["x2"]])
    tests = PartialF(Design(values, y.to_numpy()), np.arange(5))
    full = sm.OLS(y, sm.add_constant(values[:, :4])).fit()
    for tested, others in [([0, 1, 4], [2, 3]), ([0, 4], [1, 2, 3]), ([0, 2], [1, 3, 4]), ([3], [0, 1, 2])]:
        reduced = sm.OLS(y, sm.add_constant(values[:, others])).fit()
        assert tests.p_value(tested) == pytest.approx(full.compare_f_test(reduced)[1])
    assert tests.p_value([4]) == 1


def test_combining_follows_its_formula_and_is_valid():
    p_values = np.random.default_rng(0).uniform(size=(40, 4000))
    small = p_values[:, :1] ** 6
    by_hand = min(np.sort(small[:, 0])[k - 1] * 40 / k for k in range(2, 41)) * (1 - np.log(0.05))
    assert combine(small)[0] == pytest.approx(by_hand)
    for copies in [p_values, np.tile(p_values[0], (40, 1))]:
        assert np.mean(combine(copies) < 0.05) < 0.05


@pytest.mark.parametrize("make", [make_blocks, make_autoregressive])
def test_the_family_wise_error_rate_of_a_single_split(make):
    """Undoing the factor of four makes the test sharp enough to notice a missing correction."""
    errors, found = [], []
    for seed in range(150):
        data = make(60, 60, coef=([2] + [0] * 19) * 2, random_state=seed)
        table = split_p_values(data.X, data.y, n_splits=1)
        columns, clusters = (
            table[name] < 0.05 * (1 - np.log(0.05)) for name in ["p_value", "cluster_p_value"]
        )
        true = data.coef != 0
        errors.append(columns[~true].any() or clusters[~table.cluster.isin(table.cluster[true])].any())
        found.append(clusters[true].mean())
    assert np.mean(errors) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 150) and np.mean(found) > 0.4


def test_a_clear_column_is_found_within_its_cluster():
    data = make_blocks(200, 30, coef=[0, 3])
    table = split_p_values(data.X, data.y, n_splits=5)
    assert list(table.query("p_value < 0.05").index) == ["x2"]
    assert np.array_equal(table.cluster_p_value < 0.05, np.arange(30) < 10)


def test_splitting_refuses_what_it_cannot_test():
    with pytest.raises(ValueError, match="linear model"):
        split_p_values(X, y > 0, LogisticClassifier(Lasso()))
    with pytest.raises(ValueError, match="too many to test"):
        split_p_values(X[:20], y[:20], Ridge())
    with pytest.raises(ValueError, match="at least 8"):
        split_p_values(X[:6], y[:6])
