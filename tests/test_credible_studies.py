"""Credible sets on related rows, on heavy tails, and with covariates in every form."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import sparse, stats

from corrreg import CredibleSets, refit
from corrreg.runtime.limits import TooLargeError

pytestmark = pytest.mark.filterwarnings("error")
FAMILY = np.arange(300) // 10
K = 1.0 * (FAMILY[:, None] == FAMILY)


def families(seed, effect=0.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 40))[FAMILY] + 0.6 * rng.normal(size=(300, 40))
    return X, effect * X[:, 3] + rng.normal(size=30)[FAMILY] + rng.normal(size=300)


def sets(model):
    return [members.tolist() for members in model.sets_]


def assert_same(first, second):
    assert sets(first) == sets(second)
    np.testing.assert_allclose(first.coef_, second.coef_, atol=1e-5)


def test_kinship_removes_the_sets_that_families_cause():
    samples = [families(seed) for seed in range(15)]
    assert sum(bool(CredibleSets().fit(X, y).sets_) for X, y in samples) >= 10
    assert sum(bool(CredibleSets().fit(X, y, kinship=K).sets_) for X, y in samples) <= 1


def test_the_heritability_and_the_effect_are_those_of_a_mixed_model():
    X, y = families(0, effect=1.5)
    model = CredibleSets(covariates=[0]).fit(X, y, kinship=K)
    mixed = sm.MixedLM(y, sm.add_constant(X[:, [0, 3]]), FAMILY).fit()
    between = mixed.cov_re[0, 0] * 290 / 299  # the variance that K gives these rows about their mean
    assert sets(model) == [[3]] and model.summary().facts["heritability"] == f"{model.heritability_:.2f}"
    assert model.heritability_ == pytest.approx(between / (between + mixed.scale), abs=1e-3)
    np.testing.assert_allclose([model.intercept_, *model.coef_[[0, 3]]], mixed.fe_params, atol=0.03)


def test_the_form_of_kinship_does_not_matter():
    X, y = families(0, effect=1)
    model, order = CredibleSets().fit(X, y, kinship=K), np.random.default_rng(0).permutation(300)
    for same in [K / 2 + 1, sparse.csr_array(K), pd.DataFrame(K), K.astype(int)]:
        assert_same(CredibleSets().fit(sparse.csr_array(X), y, kinship=same), model)
    assert_same(CredibleSets().fit(X[order], y[order], kinship=K[np.ix_(order, order)]), model)
    unrelated = CredibleSets().fit(X, y, kinship=np.eye(300))
    assert unrelated.heritability_ == 0 and np.isnan((plain := CredibleSets().fit(X, y)).heritability_)
    assert_same(unrelated, plain)


def test_kinship_with_weights():
    X, y = families(0, effect=1)
    kept, weights = np.arange(300) >= 25, np.random.default_rng(0).uniform(0.5, 2, 300)
    fewer = CredibleSets().fit(X[kept], y[kept], weights[kept], kinship=K[25:, 25:])
    assert_same(CredibleSets().fit(X, y, weights * kept, kinship=K), fewer)
    model = CredibleSets().fit(X, y, weights, kinship=np.diag(1 / weights))  # shaped like the noise itself
    assert_same(model, CredibleSets().fit(X, y, weights))


def test_bad_kinship(monkeypatch):
    X, y = families(0)
    for matrix, text in [
        (K[1:], "shape"),
        (np.triu(K), "symmetric"),
        (1 - K, "distances"),
        (K * np.nan, "NaN"),
    ]:
        with pytest.raises(ValueError, match=f"kinship.*{text}"):
            CredibleSets().fit(X, y, kinship=matrix)
    with pytest.raises(ValueError, match="kinship needs a numeric y"):
        CredibleSets().fit(X, y > 0, kinship=K)
    with pytest.raises(ValueError, match="count repeated rows"):
        CredibleSets(weight_type="counts").fit(X, y, np.full(300, 2), kinship=K)
    with pytest.warns(UserWarning, match="kinship.loc") as caught:
        CredibleSets().fit(pd.DataFrame(X), y, kinship=pd.DataFrame(K).iloc[::-1, ::-1])
    assert caught[0].filename == __file__
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.0005")
    with pytest.raises(TooLargeError, match="kinship needs a dense 300 x 300"):
        CredibleSets().fit(X, y, kinship=K)


def test_a_set_that_rests_on_one_row_is_named_and_the_mend_removes_it():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 10)), [f"id{i}" for i in range(400)]).add_prefix("rs")
    X["rare"], y = np.isin(np.arange(400), [7, 8, 9]), 0.6 * X["rs0"].to_numpy() + rng.normal(size=400)
    y[8] = 12
    with pytest.warns(
        UserWarning, match=r"false: set 2 \('rare'\) on row 'id8'\. .*rank-normalise"
    ) as caught:
        model = CredibleSets().fit(X, y)
    assert caught[0].filename == __file__ and "'id8'" in repr(model.summary())
    assert sets(CredibleSets().fit(X, stats.norm.ppf((stats.rankdata(y) - 0.5) / 400))) == [[0]]
    counts = np.where(X["rare"], 30, 1)  # now thirty observations say the same
    assert [10] in sets(CredibleSets(weight_type="counts").fit(X, y, counts))


def test_heavy_tails_seldom_give_a_set_in_silence():
    found = silent = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = CredibleSets().fit(rng.random((400, 200)) < 0.005, rng.standard_t(3, 400))
        found, silent = found + bool(model.sets_), silent + (bool(model.sets_) and not caught)
    assert found >= 10 and silent <= 2


def test_a_sure_effect_in_a_skewed_column_draws_no_warning():
    rng = np.random.default_rng(0)
    X = rng.lognormal(sigma=1.5, size=(300, 10))
    assert sets(CredibleSets().fit(X, X[:, 2] + rng.normal(size=300))) == [[2]]


@pytest.fixture
def cohort():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 8))).add_prefix("rs")
    given = pd.DataFrame({"sex": rng.integers(0, 2, 300), "site": rng.choice(list("nsw"), 300)})
    X["rs4"] += 2 * given["sex"]
    return X, given, X["rs0"] + 2 * given["sex"] + (given["site"] == "w") + rng.normal(size=300)


@pytest.mark.parametrize("two_classes", [False, True])
def test_values_are_fitted_as_columns_would_be(cohort, two_classes):
    X, given, y = cohort
    y = y > 1 if two_classes else y
    joined = CredibleSets(covariates=["sex", "site"]).fit(X.join(given), y)
    at_mean = X @ joined.coef_[:8] + pd.get_dummies(given).mean() @ joined.coef_[8:] + joined.intercept_
    for table in [given, pl.DataFrame(given.to_dict("list")), pd.get_dummies(given).to_numpy(float)]:
        model = CredibleSets(covariates=table).fit(X, y)
        assert sets(model) == [[0]] and model.support_.tolist() == [True] + [False] * 7
        np.testing.assert_allclose(model.inclusion_, joined.inclusion_[:8], atol=1e-6)
        np.testing.assert_allclose(
            (model.decision_function if two_classes else model.predict)(X), at_mean, atol=1e-5
        )


def test_one_column_of_values_is_never_positions(cohort):
    X, given, y = cohort
    sex = given["sex"]
    for values in [
        sex,
        sex.to_numpy(),
        sex.tolist(),
        sex > 0,
        sex.map({0: "f", 1: "m"}),
        sex.astype("category"),
    ]:
        for table in [X, sparse.csr_array(X.to_numpy())]:
            assert sets(CredibleSets(covariates=values).fit(table, y)) == [[0]]
    for values in [sex[:200], sex[:8].to_numpy(), given[:200], pd.DataFrame(np.ones((200, 2)))]:
        with pytest.raises(ValueError, match="covariates has"):
            CredibleSets(covariates=values).fit(pd.DataFrame(X.to_numpy()), y)


def test_ways_to_point_to_columns(cohort):
    X, given, y = cohort
    X = X.join(given)
    model, mask = CredibleSets(covariates=["sex"]).fit(X, y), pd.Series(X.columns == "sex", X.columns)
    for same in [
        mask,
        mask[::-1],
        {"sex": True, "rs0": False},
        {"sex"},
        iter([8]),
        X[["sex"]],
        X["sex"],
        X.columns[[8]],
    ]:
        assert_same(CredibleSets(covariates=same).fit(X, y), model)


def test_a_tuple_names_a_column(cohort):
    X, _, y = cohort
    X.columns = pd.MultiIndex.from_product([["a", "b"], range(4)])
    assert CredibleSets(covariates=[("b", 0)]).fit(X, y).inclusion_[4] == 1


def test_bad_covariates(cohort):
    X, given, y = cohort
    for covariates, text in [
        (given.assign(sex=np.nan), "covariates has NaN .*'sex'"),
        (X["rs1"] + 1, "both have a column 'rs1'"),
        ([0, given["sex"]], "different lengths"),
        ({"sex": given["sex"]}, "True or False"),
        (pd.Series({"rs1": True, "age": True}), "'age', which X lacks"),
    ]:
        with pytest.raises(ValueError, match=text):
            CredibleSets(covariates=covariates).fit(X, y)
    with pytest.warns(UserWarning, match="covariates has the index of X in another order"):
        CredibleSets(covariates=given[::-1]).fit(X, y)


def test_loose_ways_to_point_to_columns(cohort):
    X, _, y = cohort
    model = CredibleSets(covariates=[1, 4]).fit(X, y)
    for same in [[1, 4, 4], np.array([[1], [4]]), {"rs1": "a", "rs4": "b"}]:
        assert_same(CredibleSets(covariates=same).fit(X, y), model)
    assert_same(CredibleSets(covariates=X[[]]).fit(X, y), CredibleSets().fit(X, y))
    with pytest.warns(UserWarning, match="Those of X are used") as caught:
        assert_same(CredibleSets(covariates=X[["rs1", "rs4"]] + 1).fit(X, y), model)
    assert caught[0].filename == __file__
    numbered = pd.DataFrame(X.to_numpy())
    for rows in [slice(None), slice(None, None, -1), slice(100, None)]:
        for table, cut in [(X, X[["rs1", "rs4"]]), (numbered, numbered[[1, 4]])]:
            fitted = CredibleSets(covariates=cut).fit(table[rows], y[rows])
            assert_same(fitted, CredibleSets(covariates=[1, 4]).fit(table[rows], y[rows]))
    with pytest.warns(UserWarning, match="a mask of the 8 columns or values.* read as a mask") as caught:
        assert CredibleSets(covariates=np.arange(8) == 1).fit(X[:8], y[:8]).inclusion_[1] == 1
    assert caught[0].filename == __file__


def test_values_that_repeat_little_are_not_positions():
    rng = np.random.default_rng(0)
    X, y, ages = rng.normal(size=(40, 100)), rng.normal(size=40), 20 + np.arange(60) // 2
    for table, values in [(X, ages), (X, ages[:35]), (X, ages[:35, None]), (X[:, :4], [1, 0, 0, 1])]:
        with pytest.raises(ValueError, match="nor values for the 40 rows"):
            CredibleSets(covariates=values).fit(table, y)


def test_labels_in_another_order_are_noticed_wherever_they_are():
    X, y = families(0)
    ids = [f"id{i}" for i in range(300)]
    y, backwards = pd.Series(y, ids), pd.DataFrame(K, ids, ids).iloc[::-1, ::-1]
    for table, kinship, who in [
        (X, backwards, "y"),
        (pd.DataFrame(X, ids), backwards.reset_index(drop=True), "X"),
    ]:
        with pytest.warns(UserWarning, match=f"kinship has the index of {who} in another order") as caught:
            CredibleSets().fit(table, y, kinship=kinship)
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="covariates has the index of y in another order") as caught:
        CredibleSets(covariates=pd.Series(X[:, 0], ids)[::-1]).fit(X, y)
    assert caught[0].filename == __file__
    backwards.loc["id7"] = backwards["id7"] = np.nan
    with pytest.raises(ValueError, match=r"kinship has NaN .* row\(s\) 'id7'\. Drop"):
        CredibleSets().fit(X, y.to_numpy(), kinship=backwards)


def test_a_refit_refuses_what_it_cannot_adjust_for():
    rng = np.random.default_rng(0)
    X, batch = rng.normal(size=(100, 5)), rng.normal(size=(100, 1))
    y = X[:, 0] + 2 * batch[:, 0] + rng.normal(size=100)
    with pytest.raises(ValueError, match="given as values"):
        refit(CredibleSets(covariates=batch).fit(X, y), X, y)
    with pytest.raises(ValueError, match="kinship"):
        refit(CredibleSets().fit(X, y, kinship=np.kron(np.eye(20), np.ones((5, 5)))), X, y)
