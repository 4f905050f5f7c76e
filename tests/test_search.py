"""The search against deep grids, the report of an edge, and the forms of cv."""

import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from regressors import sample
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import KFold, RepeatedKFold
from threadpoolctl import threadpool_info

import corrreg
from corrreg import ElasticNet, Lasso, LogisticClassifier
from corrreg.data.splits import make_folds
from corrreg.fitting import search
from corrreg.runtime import progress

pytestmark = pytest.mark.filterwarnings("error")


def lowest(model, X, y):
    return model.fit(X, y).cv_results_["mean_loss"].min()


def hidden_difference(n=120, p=12):
    """y depends on the tiny difference of two columns, which enters only after a long plateau."""
    rng = np.random.default_rng(0)
    X, hidden = rng.normal(size=(n, p)), rng.normal(size=n)
    X[:, 1] = X[:, 0] + 1e-3 * hidden
    return X, X[:, 2] + hidden + 0.3 * rng.normal(size=n)


@pytest.mark.parametrize("name", ["cookie", "meats", "gasoline"])
def test_the_search_and_the_path_go_as_deep_as_spectra_need(name, fetch):
    data = fetch(name)
    model = Lasso().fit(data.X, data.y)
    grid = model.cv_results_["alpha"].max() * np.logspace(0, -8, 300)
    assert model.cv_results_["mean_loss"].min() <= 1.01 * lowest(Lasso(grid), data.X, data.y)
    path = model.path(data.X, data.y)
    assert len(path.alphas) == 100 and path.alphas[-1] < model.alpha_ and path.dual_gaps.max() <= 1e-8
    assert min(path.plot().get_xlim()) < model.alpha_


def test_the_search_stops_soon_after_the_turn_on_genotypes(fetch):
    data = fetch("finemapping")
    model = Lasso().fit(data.X, data.y)
    assert model.alpha_ / 5 < model.cv_results_["alpha"].min() < model.alpha_ / 1.5
    assert "edge" not in model.summary().facts


@pytest.mark.parametrize("method", [Lasso, ElasticNet, corrreg.AdaptiveLasso, corrreg.UncorrelatedLasso])
def test_a_plateau_is_crossed(method):
    assert lowest(method(cv=4), *hidden_difference()) < 0.2  # on the plateau the error is above 1


def test_a_late_direction_is_found_even_after_the_error_has_turned():
    assert lowest(Lasso(cv=4), *hidden_difference(200, 110)) < 0.6


def test_the_dense_end_is_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 150))
    y = X @ rng.normal(size=150)
    with warnings.catch_warnings(action="ignore"):
        ridge = lowest(ElasticNet(0, np.logspace(-3, 2, 16)), X, y)
    assert lowest(ElasticNet(), X, y) <= 1.01 * ridge


@pytest.mark.parametrize("seed", range(8))
def test_rounding_beyond_a_plateau_is_left_alone(seed):
    rng = np.random.default_rng(seed)
    celsius = rng.normal(15, 8, 100)
    X = np.column_stack([celsius, np.round(1.8 * celsius + 32, 3)])
    assert np.abs(Lasso().fit(X, celsius + rng.normal(size=100)).coef_).max() < 2


@pytest.mark.parametrize("gap, error, kept", [(0, 2.0, True), (1e-5, 2.0, False), (1e-5, 0.5, True)])
def test_an_uncertified_fit_at_the_dense_end_is_kept_only_if_it_gains_much(gap, error, kept):
    limits = search.SearchLimits(rows=50, columns=500, passes=1, exact=0, longest=25, tol=1e-8)

    def evaluate(wanted, error=error, gap=gap):
        for curve, alphas in wanted.items():
            scores = search.Scores(loss=error, error=0.1, weight=1, training=0.1, size=5, gap=gap, steps=3)
            curve.add(alphas, np.multiply.outer(scores, np.ones((2, 1, len(alphas)))))

    walk = search.SearchedCurve(0, 0.1, limits, (1.0, 1.0), 1)
    evaluate({walk: np.array([1.0, 0.5])}, error=1.0, gap=0)
    walk.ending = "turned"
    assert len(search.with_dense_end([walk], None, None, evaluate)) == 1 + kept


def test_an_edge_is_said_and_warned_of_only_on_a_slope():
    X, y = sample(100)
    with pytest.warns(UserWarning, match="alpha is the smallest value tried.*Widen"):
        model = Lasso([3, 2, 1]).fit(X, y)
    assert "still falling" in model.summary().facts["edge"]
    with pytest.warns(UserWarning, match="alpha2 is the smallest"):
        ElasticNet(0.01, [30, 10, 3]).fit(X, y)
    assert "alpha is the" in Lasso([1e-5, 1e-6, 1e-7]).fit(X, y).summary().facts["edge"]
    assert Lasso().fit(X, X[:, 0]).score(X, X[:, 0]) > 1 - 1e-12  # no noise, and so no end to the slope


def test_a_search_that_ends_on_a_slope_does_not_advise_searching():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(60, 150)), rng.normal(size=60)
    with pytest.warns(UserWarning, match="alpha2 is the largest.*The search goes no further"):
        corrreg.BlockBoost(max_block=2, cv=3, tol=1e-2).fit(*noise)


def test_a_fold_too_large_to_keep_is_learned_again(monkeypatch):
    X, y = sample(40, 30)
    kept = corrreg.ClusterGroupLasso(cv=3).fit(X, y)
    monkeypatch.setattr("corrreg.fitting.cross_validation.dense_limit", lambda: 0)
    assert_allclose(corrreg.ClusterGroupLasso(cv=3).fit(X, y).cv_results_, kept.cv_results_, rtol=1e-8)


@pytest.mark.parametrize("wrap", [lambda model: model, LogisticClassifier])
def test_every_form_of_cv(wrap):
    class Halves(KFold):
        def split(self, X, y=None, groups=None):
            return [(np.flatnonzero(side), np.flatnonzero(~side)) for side in (X[:, 7] > 0, X[:, 7] <= 0)]

    X, y = sample()
    y, pairs = y > np.median(y), Halves().split(X)
    forms = [pairs, iter(pairs), Halves(), np.where(X[:, 7] > 0, "b", "a"), (X[:, 7:] > 0).astype(int)]
    expected, *others = (lowest(wrap(Lasso([0.2, 0.05], cv=cv)), X, y) for cv in forms)
    assert_allclose(others, expected)
    with pytest.raises(ValueError, match="3 fold numbers, but X has 40 rows"):
        wrap(Lasso(cv=[0, 1, 2])).fit(X, y)


def test_grouped_folds_are_stratified():
    groups = np.arange(120) // 3
    y = groups % 4 == 0
    for seed in range(5):
        assert {y[test].sum() for _, test in make_folds(5, y, np.ones(120), groups, seed, True)} == {6}


def test_repeats_do_not_shrink_the_standard_error():
    X, y = sample(100)
    cvs = [RepeatedKFold(n_splits=10, n_repeats=repeats, random_state=0) for repeats in (1, 10)]
    once, often = (Lasso([0.2, 0.1], cv=cv).fit(X, y).cv_results_["se_loss"][0] for cv in cvs)
    assert 0.7 < often / once < 1.5


def test_threads_give_the_serial_answer_and_leave_the_process_as_it_was():
    X, y = sample()

    def fit(n_jobs):
        model = corrreg.AdaptiveLasso(cv=3, random_state=np.random.RandomState(0), n_jobs=n_jobs)
        return lowest(model, X, y)

    expected, found = fit(1), []
    before = list(warnings.filters), threadpool_info()
    threads = [threading.Thread(target=lambda: found.append(fit(2))) for _ in range(3)]
    for action in [threading.Thread.start, threading.Thread.join]:
        list(map(action, threads))
    assert found == [expected] * 3 and (warnings.filters, threadpool_info()) == before


def test_select_from_model_keeps_the_support():
    X, y = sample()
    for model, outcome in [(ElasticNet(0.3, 0.01), y), (LogisticClassifier(Lasso(0.05)), y > 3)]:
        selector = SelectFromModel(model).fit(X * np.logspace(0, 3, 8), outcome)
        assert np.array_equal(selector.get_support(), selector.estimator_.support_)
        tiny = SelectFromModel(model, importance_getter="support_").fit(X * 1e9, outcome)
        assert np.array_equal(tiny.get_support(), selector.estimator_.support_)


@pytest.mark.parametrize(
    "watching, slow, asked, shown", [(1, 1, None, 1), (0, 1, None, 0), (1, 0, None, 0), (1, 1, False, 0)]
)
def test_progress_appears_only_for_a_person_who_is_waiting(watching, slow, asked, shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "someone_is_watching", lambda: watching)
    monkeypatch.setattr(progress, "PATIENCE", 0 if slow else np.inf)
    Lasso(cv=3, progress=asked).fit(*sample())
    assert ("folds" in capsys.readouterr().err) == shown
