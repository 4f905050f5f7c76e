"""More than two classes, counts and survival times, through compare, StabilitySelection and refit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.metrics import log_loss, mean_poisson_deviance, roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from corrreg import (
    CoxRegressor,
    Lasso,
    LogisticClassifier,
    PoissonRegressor,
    StabilitySelection,
    compare,
    refit,
    split_p_values,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:These p-values")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(150, 20))).add_prefix("x")
SCORE, OFFSET = (X["x0"] - X["x1"]).to_numpy(), rng.normal(size=150)
KINDS = np.array(["a", "b", "c"])[
    np.argmax(rng.gumbel(size=(150, 3)) + 2 * X.to_numpy()[:, :3] * [1, 1, 0], axis=1)
]
COUNTS = rng.poisson(np.exp(SCORE / 2 + OFFSET))
TIMES = np.column_stack([np.ceil(10 * rng.exponential(np.exp(-SCORE))), rng.random(150) < 0.7])  # with ties
FOLDS = list(KFold(3, shuffle=True, random_state=0).split(X))
CASES = {
    "classes": (LogisticClassifier, KINDS, {}),
    "counts": (PoissonRegressor, COUNTS, {"offset": OFFSET}),
    "survival": (CoxRegressor, TIMES, {}),
}


def on_folds(model, y, measure, **per_row):
    def fitted(rows):
        return model.fit(X.iloc[rows], y[rows], **{name: values[rows] for name, values in per_row.items()})

    return np.mean([measure(fitted(train), train, test) for train, test in FOLDS])


def error(model, y, **options):
    return compare(X, y, [model], FOLDS, **options).table["error"].item()


@pytest.mark.parametrize("y", [KINDS, KINDS == "a"])
def test_measures_for_classes(y):
    def auc(model, _, test):
        chances = model.predict_proba(X.iloc[test])
        return roc_auc_score(y[test], chances if y is KINDS else chances[:, 1], multi_class="ovr")

    model = LogisticClassifier(Lasso(0.03))
    want = on_folds(model, y, lambda model, _, test: log_loss(y[test], model.predict_proba(X.iloc[test])))
    assert error(model, y, loss="deviance") == pytest.approx(2 * want)
    assert error(model, y, loss="auc") == pytest.approx(1 - on_folds(model, y, auc))


def test_the_poisson_deviance_with_an_offset():
    def deviance(model, _, test):
        return mean_poisson_deviance(COUNTS[test], model.predict(X.iloc[test], offset=OFFSET[test]))

    model = PoissonRegressor(Lasso(0.1))
    want = on_folds(model, COUNTS, deviance, offset=OFFSET)
    for entry in [model, make_pipeline(StandardScaler(), model)]:
        assert error(entry, COUNTS, offset=OFFSET) == pytest.approx(want)


def test_measures_for_survival():
    def deviance(model, train, test):
        every, own = (
            sm.PHReg(TIMES[rows, 0], X.to_numpy()[rows], TIMES[rows, 1]).loglike(model.coef_)
            for rows in [slice(None), train]
        )
        return -2 * (every - own) / len(test)

    model = CoxRegressor(Lasso(0.05))
    structured = np.rec.fromarrays([TIMES[:, 1] > 0, TIMES[:, 0]], names="died,days")
    assert error(model, TIMES) == error(model, structured) == pytest.approx(on_folds(model, TIMES, deviance))
    want = on_folds(model, TIMES, lambda model, _, test: model.score(X.iloc[test], TIMES[test]))
    assert error(model, TIMES, loss="concordance") == pytest.approx(1 - want)


def test_the_standard_error_of_an_auc_is_that_of_delong():
    (train, test), y, model = FOLDS[0], KINDS == "a", LogisticClassifier(Lasso(0.03))
    scores = model.fit(X.iloc[train], y[train]).decision_function(X.iloc[test])
    wins = scores[y[test], None] > scores[~y[test]]
    variance = sum(wins.mean(axis=axis).var() / wins.shape[1 - axis] for axis in [0, 1]) * 50 / 49
    assert compare(X, y, [model], FOLDS[:1], loss="auc").table["se"].item() == pytest.approx(variance**0.5)


@pytest.mark.parametrize("case", CASES)
def test_the_outcome_is_read_from_y(case):
    kind, y, options = CASES[case]
    result = compare(X.iloc[:, :4], y, "Lasso", 3, extra={"empty": kind(Lasso(1e3))}, **options)
    assert isinstance(result.best_, kind) and result.best_name_ == "Lasso"
    for model in [None, kind(), kind(Lasso(0.2))]:
        selector = StabilitySelection(model, n_pairs=4).fit(X, y, **options)
        assert selector.frequencies_[:2].min() > 0.8 > selector.frequencies_[2:].max()
    assert refit(selector, X, y, **options).title.split()[0] in ["Multinomial", "Poisson", "Cox"]
    with pytest.raises(ValueError, match="linear model"):
        split_p_values(X, y, kind())


def statsmodels_fit(case, columns):
    if case == "survival":
        return sm.PHReg(TIMES[:, 0], columns, TIMES[:, 1], ties="efron").fit()
    if case == "counts":
        return sm.Poisson(COUNTS, sm.add_constant(columns), offset=OFFSET).fit(disp=False)
    return sm.MNLogit(pd.factorize(KINDS, sort=True)[0], sm.add_constant(columns)).fit(disp=False)


@pytest.mark.parametrize("case", CASES)
def test_refits_match_statsmodels_and_count_weights(case):
    kind, y, options = CASES[case]
    model = kind(Lasso(0.1)).fit(X, y, **options)
    want = statsmodels_fit(case, X.loc[:, model.support_])
    table = refit(model, X, y, errors="classical", **options).table
    for column, values in {"coef": want.params, "se": want.bse, "p_value": want.pvalues}.items():
        np.testing.assert_allclose(table[column], np.asarray(values).T.ravel(), rtol=1e-3)
    rows = np.repeat(np.arange(150), counts := 1 + np.arange(150) % 3)
    repeated = {name: values[rows] for name, values in options.items()}
    weighted = refit(model, X, y, counts, weight_type="counts", **options)
    pd.testing.assert_frame_equal(weighted.table, refit(model, X.iloc[rows], y[rows], **repeated).table)
    assert "<table" in weighted._repr_html_()


@pytest.mark.parametrize("case", CASES)
def test_copies_within_groups_add_no_evidence(case):
    kind, y, options = CASES[case]
    model, rows = kind(Lasso(0.1)).fit(X, y, **options), np.repeat(np.arange(150), 4)
    copies = refit(
        model, X.iloc[rows], y[rows], groups=rows, **{name: v[rows] for name, v in options.items()}
    )
    np.testing.assert_allclose(copies.table["se"], refit(model, X, y, **options).table["se"], rtol=0.35)


def test_overdispersed_counts_get_wider_intervals():
    y = np.random.default_rng(0).negative_binomial(1, 1 / (1 + np.exp(2 + SCORE / 2)))
    model = PoissonRegressor(Lasso(2.0)).fit(X, y)
    assert (refit(model, X, y).table["se"] > 2 * refit(model, X, y, errors="classical").table["se"]).all()


def test_refits_that_are_refused_or_empty():
    with pytest.raises(ValueError, match="needs offset="):
        refit(PoissonRegressor(Lasso(0.1)).fit(X, COUNTS, offset=OFFSET), X, COUNTS)
    with pytest.raises(ValueError, match="offset applies only"):
        refit(Lasso(0.1).fit(X, COUNTS), X, COUNTS, offset=OFFSET)
    assert refit(CoxRegressor(Lasso(1e3)).fit(X, TIMES), X, TIMES).table.empty


def test_a_likelihood_with_no_maximum():
    ordered = np.column_stack([np.exp(-X["x0"]), np.ones(150)])
    for model, y in [(LogisticClassifier, np.digitize(X["x0"], [-0.5, 0.5])), (CoxRegressor, ordered)]:
        with pytest.raises(ValueError, match="grow for ever"):
            refit(model(Lasso(0.2)).fit(X, y), X, y)
