import os
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats
from sklearn import config_context
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, StratifiedKFold, cross_validate
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from corrreg import ElasticNet, Lasso, LogisticClassifier, StabilitySelection, compare
from corrreg.datasets import make_blocks

DATA = make_blocks(60, 12, block_size=3, sigma=3)
X, y = DATA.X.to_numpy(), DATA.y.to_numpy()
FOLDS = list(KFold(4, shuffle=True, random_state=0).split(X))
GROUPS = np.arange(60) // 3


def test_the_table_matches_scikit_learn_and_the_formulas():
    methods = {"lasso": Lasso(cv=3), "near": KNeighborsRegressor(1)}
    result = compare(X, y, methods, FOLDS)
    runs = {
        name: cross_validate(method, X, y, cv=FOLDS, scoring="neg_mean_squared_error", return_estimator=True)
        for name, method in methods.items()
    }
    lasso, near = result.table.loc["lasso"], result.table.loc["near"]
    d = runs["lasso"]["test_score"] - runs["near"]["test_score"]
    se = np.sqrt((1 / 4 + 1 / 3) * d.var(ddof=1))
    assert lasso.error == pytest.approx(-runs["lasso"]["test_score"].mean())
    assert [near.difference, near.difference_se] == pytest.approx([d.mean(), se])
    assert near.p_value == pytest.approx(2 * stats.t.sf(d.mean() / se, 3))

    sets = [set(np.flatnonzero(model.coef_)) for model in runs["lasso"]["estimator"]]
    overlaps = [len(a & b) / len(a | b) for i, a in enumerate(sets) for b in sets[:i]]
    matrices = [np.corrcoef(X[train][:, list(s)].T) for s, (train, _) in zip(sets, FOLDS, strict=True)]
    assert lasso.n_selected == np.mean([len(s) for s in sets])
    assert lasso.stability == pytest.approx(np.mean(overlaps))
    assert lasso.correlation == pytest.approx(
        np.mean([abs(R[np.triu_indices(len(R), 1)]).mean() for R in matrices])
    )
    assert near[["n_selected", "stability", "correlation"]].isna().all()
    np.testing.assert_allclose(result.best_.coef_, Lasso(cv=3).fit(X, y).coef_)
    assert not hasattr(methods["lasso"], "coef_")


def test_a_validation_set_is_tested_row_by_row():
    train, test = FOLDS[0]
    methods = [LinearRegression(), DummyRegressor()]
    table = compare(X, y, methods, [FOLDS[0]], loss="absolute").table
    errors = [abs(method.fit(X[train], y[train]).predict(X[test]) - y[test]) for method in methods]
    assert table.p_value.iloc[1] == pytest.approx(stats.ttest_rel(*errors).pvalue)


def test_the_verdict_tells_noise_from_a_real_difference():
    data = make_blocks(200, 12, block_size=3)
    result = compare(data.X, data.y, [Lasso(0.02), Lasso(0.02), Lasso(0.021), DummyRegressor()])
    expected = {"Lasso(alpha=0.02)", "Lasso(alpha=0.02) #2", "Lasso(alpha=0.021)"}
    assert set(result.table.query("within_noise").index) == expected
    assert "Worse by more than noise: DummyRegressor." in str(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize("classes", [False, True])
def test_the_default_entries(classes):
    result = compare(X[:16, :2], np.where(y[:16] > 0, "up", "down") if classes else y[:16], cv=2)
    assert len(result.table) == 8 and result.table.error.notna().all()
    assert isinstance(result.best_, LogisticClassifier) == classes


@pytest.mark.parametrize(
    ("loss", "scoring", "offset"), [("zero_one", "accuracy", 1), ("log", "neg_log_loss", 0)]
)
def test_classifiers(loss, scoring, offset):
    labels, cv = pd.Series(np.where(y > 2, "sick", "well")), StratifiedKFold(5, shuffle=True, random_state=0)
    methods = {"ours": LogisticClassifier(Lasso(0.05)), "theirs": LogisticRegression()}
    table = compare(X, labels, methods, loss=loss).table
    for name, method in methods.items():
        scores = cross_validate(method, X, labels, cv=cv, scoring=scoring)["test_score"]
        assert table.error[name] == pytest.approx(offset - scores.mean())


def test_support_vectors_are_not_columns():
    assert compare(X, y > 0, [SVC()]).table.n_selected.isna().all()


@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_every_inner_split(routing):
    seen = []

    class Spy(GroupKFold):
        def split(self, X, y=None, groups=None):
            seen.append(np.bincount(groups).max())
            return super().split(X, y, groups)

    methods = [
        Lasso(cv=Spy(2)),
        LassoCV(cv=Spy(2), alphas=3),
        GridSearchCV(Ridge(), {"alpha": [1]}, cv=Spy(2)),
    ]
    methods += [make_pipeline(StandardScaler(), Lasso(cv=Spy(2)))]
    with config_context(enable_metadata_routing=routing):
        table = compare(X, y, methods, 3, [f"patient {g}" for g in GROUPS]).table
    assert table.error.notna().all() and seen == [3] * (4 * 3 + 1)  # groups are whole in the outer folds too


def test_an_integer_cv_of_another_library_becomes_grouped():
    best = compare(X, y, [LassoCV(alphas=3)], 2, GROUPS).best_
    assert [set(GROUPS[train]) & set(GROUPS[test]) for train, test in best.cv] == [set()] * 5


class Fussy(LinearRegression):
    def fit(self, X, y):
        if len(X) == 60:
            raise RuntimeError("too <b>many</b> rows")
        return super().fit(X, y)


class Vague(DummyRegressor):
    def predict(self, X):
        return np.full(len(X), np.nan)


def test_failures_stay_in_their_rows():
    result = compare(
        X, y, {"<b>$x$": Lasso(-1), "_fussy": Fussy(), "vague": Vague(), "mean": DummyRegressor()}
    )
    notes = result.table.note
    assert result.best_name_ == "mean" and result.table.error.count() == 1
    assert "5 of 5" in notes["<b>$x$"] and "1 of 6" in notes["_fussy"] and "finite" in notes["vague"]
    assert "<b>" not in result._repr_html_()
    ax = result.plot()
    ax.figure.canvas.draw()
    assert r"<b>\$x\$" in [label.get_text() for label in ax.get_yticklabels()]
    with pytest.raises(ValueError, match="(?s)Every method failed.*alpha must be"):
        compare(X, y, [Lasso(-1)])


def test_a_method_too_large_for_memory_fails_alone(monkeypatch):
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "1e-4")
    data, selector = make_blocks(20, 150), StabilitySelection(n_pairs=1)
    table = compare(data.X, data.y, [Lasso(1.0), make_pipeline(selector, Ridge())], 2).table
    assert "CORRREG_MAX_DENSE_GB" in table.note["Ridge"] and table.note["Lasso"] == ""


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_one_convergence_warning(n_jobs):
    hard, filters = make_blocks(60, 40, rho=0.999), list(warnings.filters)
    methods = {"cut short": Lasso([1e-2, 1e-3], max_iter=2, cv=3), "fine": Lasso(1.0)}
    with pytest.warns(ConvergenceWarning) as caught:
        table = compare(hard.X, hard.y, methods, n_jobs=n_jobs).table
    assert len(caught) == 1 and warnings.filters == filters
    assert table.note.to_dict() == {"cut short": "did not converge in 5 of 5 folds", "fine": ""}


def test_worker_processes_agree_and_warn():
    parent = os.getpid()

    class Grumbler(Ridge):
        def fit(self, X, y):
            if os.getpid() != parent:
                warnings.warn("from afar", ConvergenceWarning, stacklevel=1)
            return super().fit(X, y)

    with parallel_config(backend="loky", n_jobs=2), pytest.warns(ConvergenceWarning, match="5 of 6.*afar"):
        table = compare(X, y, [Grumbler()]).table
    assert table.error.iloc[0] == pytest.approx(compare(X, y, [Ridge()]).table.error.iloc[0])


def test_weights_are_repeated_rows():
    weights = np.random.default_rng(0).integers(0, 4, 60)
    rows = np.repeat(np.arange(60), weights)
    folds = [tuple(np.flatnonzero(np.isin(rows, part)) for part in fold) for fold in FOLDS]
    methods = [Lasso(0.3), ElasticNet(0.3, 0.1), make_pipeline(StandardScaler(), Ridge())]
    weighted = compare(X, y, methods, FOLDS, sample_weight=weights).table.drop(columns="seconds")
    pd.testing.assert_frame_equal(
        weighted, compare(X[rows], y[rows], methods, folds).table.drop(columns="seconds")
    )


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"methods": []}, ValueError, "empty"),
        ({"methods": [Lasso]}, TypeError, r"Lasso\(\)"),
        ({"methods": "lasso"}, TypeError, "not a scikit-learn estimator"),
        ({"methods": [Lasso(), SVC()]}, ValueError, "Classifiers and regressors"),
        ({"loss": "log"}, ValueError, "'squared', 'absolute'"),
        ({"cv": 1}, ValueError, "at least 2"),
        ({"groups": [1, 2]}, ValueError, "each of the 60 rows"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        compare(X, y, **arguments)
