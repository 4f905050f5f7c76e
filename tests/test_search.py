"""The search's rule and its constants, the report of an edge, and the forms of cv."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from regressors import sample
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import KFold, RepeatedKFold
from threadpoolctl import threadpool_info

import corrreg
from corrreg import CoxRegressor, ElasticNet, Lasso, LogisticClassifier, PoissonRegressor
from corrreg.data.splits import make_folds
from corrreg.fitting import search
from corrreg.fitting.choice import choose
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


def test_the_dense_end_is_found_after_the_sparse_models_have_turned():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(100, 150))
        y = X @ rng.normal(size=150) + 5 * rng.normal(size=100)
        assert lowest(ElasticNet(), X, y) <= 1.1 * lowest(ElasticNet(0), X, y)


@pytest.mark.parametrize("seed", range(8))
def test_rounding_beyond_a_plateau_is_left_alone(seed):
    rng = np.random.default_rng(seed)
    celsius = rng.normal(15, 8, 100)
    X = np.column_stack([celsius, np.round(1.8 * celsius + 32, 3)])
    assert np.abs(Lasso().fit(X, celsius + rng.normal(size=100)).coef_).max() < 2


def walked(errors, training=None, columns=10**4, active=200, calls=None):
    """The steps taken on an invented curve, given by its errors at 0, 1, 2, ... decades."""
    tilt = 0.01 * np.linspace(-1, 1, 10)

    def at(values, depth):
        return np.interp(depth, np.arange(len(values)), values)

    def measure(alphas, is_look):
        (calls if calls is not None else []).append((len(alphas), is_look))
        for depth in -np.log10(alphas):
            losses = at(errors, depth) * (1 + tilt * min(depth, 1))
            own = 10**-depth if training is None else at(training, depth)
            yield [search.Trial(10**-depth, losses.mean(), losses, np.ones(10), training=own, active=active)]

    steps = search.descend(measure, search.grid_below(1.0, 1.0), search.Limits(1000, columns))
    return np.array([-np.log10(step[0].alpha) for step in steps])


def test_a_clear_rise_ends_a_walk_after_a_quarter_of_a_decade():
    assert walked([2, 1, 1.5, 0.1])[-1] == pytest.approx(1.25)


@pytest.mark.parametrize("standard_errors, is_clear", [(1.2, False), (3, True)])
def test_a_difference_is_clear_at_about_two_standard_errors(standard_errors, is_clear):
    noise = 0.1 * np.array([-1, 1] * 5)
    rival = 1 + noise + standard_errors * noise.std(ddof=1) / np.sqrt(10)
    trials = [search.Trial(1, losses.mean(), losses, np.ones(10)) for losses in (np.ones(10), rival)]
    assert search.is_clearly_lower(*trials) == is_clear


def test_a_walk_follows_a_slow_gain_and_leaves_a_useless_one():
    assert walked(0.998 ** np.minimum(np.arange(11), 4))[-1] > 4
    assert walked(0.9995 ** np.arange(11))[-1] == pytest.approx(1)


def test_a_plateau_is_looked_past_and_an_overfitted_level_is_not():
    errors = [2, 1, 1, 1, 0.5, 0.6]
    assert walked(errors, training=[2, 1, 0.75, 0.7, 0.3])[-1] > 4
    assert walked(errors, training=[2, 1, 0.3, 0.1, 0.03])[-1] == pytest.approx(2)


@pytest.mark.parametrize("columns, looks", [(300, True), (900, False)])
def test_the_far_end_is_looked_at_only_on_few_columns(columns, looks):
    assert (walked([2, 1, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 0.5, 0.6], columns=columns)[-1] > 8) == looks


def test_rounds_shorten_as_the_model_grows_and_change_no_answer():
    rounds = {active: [] for active in (60, 600)}
    ends = {walked([2, 1, 1.5], active=active, calls=calls)[-1] for active, calls in rounds.items()}
    assert len(ends) == 1 and len(rounds[60]) <= 3 and rounds[600][-1] == (2, False)


@pytest.mark.parametrize("rival, best, goes_on", [(2, 2, True), (0.5, 2, False), (2, 1, False)])
def test_a_model_that_is_too_large_goes_on_only_while_it_is_winning(rival, best, goes_on):
    limits = search.Limits(50, 5000, largest=500, rival=rival)
    assert limits.is_last(search.Trial(error=1.0, active=600), best) != goes_on
    assert not limits.is_last(search.Trial(error=1.0, active=400), best)


def test_the_grid_resolves_a_minimum_in_few_steps_and_stays_above_rounding():
    grid = search.grid_below(1.0, 1.0)
    assert 1.1 < grid[0] / grid[1] < 1.35 and 1e-13 < grid[-1] < 1e-8


def test_one_wild_fold_does_not_end_a_walk():
    """Nine folds keep gaining, while the tenth is ruined for two decades."""
    trials = []
    for depth in np.arange(2 * search.PER_DECADE) / search.PER_DECADE:
        losses = np.append(np.full(9, 0.5**depth), 1 + 100 * depth)
        trials.append(search.Trial(10**-depth, losses.mean(), losses, np.ones(10)))
        assert search.ending_of(trials) != "turned"
    assert search.ending_of(trials) == ""


@pytest.mark.parametrize("gap, error, kept", [(0, 2.0, True), (1e-5, 0.9999, False), (1e-5, 0.5, True)])
def test_an_uncertified_fit_counts_only_if_it_is_clearly_better(gap, error, kept):
    trials = [search.Trial(1, e, np.full(2, e), np.ones(2), gap=g) for e, g in [(1.0, 0), (error, gap)]]
    assert len(search.trusted(trials, search.Limits(50, 500, tol=1e-8, max_iter=100))) == 1 + kept


def outcome(kind, score, rng):
    if kind is CoxRegressor:
        return np.column_stack([rng.exponential(np.exp(-score)), rng.random(len(score)) < 0.8])
    return (
        rng.poisson(np.exp(1 + score / 2))
        if kind is PoissonRegressor
        else score + rng.logistic(size=len(score)) > 0
    )


@pytest.mark.parametrize("kind", [LogisticClassifier, PoissonRegressor, CoxRegressor])
def test_near_copies_are_found_under_every_loss(kind):
    rng = np.random.default_rng(0)
    X, hidden = rng.normal(size=(300, 30)), rng.normal(size=300)
    X[:, 1] = X[:, 0] + 1e-3 * hidden
    model = kind(Lasso(cv=5)).fit(X, outcome(kind, X[:, 2] + 2 * hidden, rng))
    assert np.ravel(model.coef_)[1] > 500


def test_a_plateau_is_crossed_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 200))
    assert lowest(Lasso(), X, 1e4 * X[:, 0] + X[:, 1] + 0.1 * rng.normal(size=60)) < 0.1


@pytest.mark.parametrize(
    "richer",
    [ElasticNet(), corrreg.ElasticCorrNet(), corrreg.UncorrelatedLasso(), Lasso(relax=None)],
    ids=repr,
)
def test_a_richer_model_tries_the_lasso_as_the_lasso_would(richer):
    X, y = sample(60, 30)
    table, lasso = richer.fit(X, y).cv_results_, Lasso().fit(X, y).cv_results_
    plain = table[(table["alpha2"] == 0) & (table.get("relax", 0) == 0)]
    assert len(plain) < len(table)
    assert_allclose(plain[lasso.columns], lasso, rtol=1e-6)


def test_relaxing_must_earn_its_place_and_does_where_few_columns_matter():
    relaxed, was_lowest = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X, noise = rng.normal(size=(100, 30)), rng.normal(size=100)
        few, many = (Lasso(relax=None).fit(X, y + noise) for y in (X[:, :2].sum(axis=1), X.sum(axis=1) / 6))
        relaxed.append([few.relax_ > 0, many.relax_ > 0])
        was_lowest.append(many.cv_results_["relax"][many.cv_results_["mean_loss"].idxmin()] > 0)
    assert np.sum(relaxed, axis=0)[0] >= 6 and np.sum(relaxed, axis=0)[1] <= sum(was_lowest) / 2


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 2])
def test_alpha2_is_found_on_any_scale(scale):
    """Ridge's best alpha2 is the noise's variance over n times the coefficients' variance."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1)) + min(np.sqrt(scale), 1) * rng.normal(size=(400, 200))
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    model = ElasticNet(0, cv=5).fit(Z, Z @ rng.normal(size=200) + np.sqrt(400 * scale) * rng.normal(size=400))
    assert scale / 5 < model.alpha2_ < 5 * scale
    assert np.log10(model.cv_results_["alpha2"].max() / max(scale, 0.1)) < 2


def test_one_standard_error_looks_across_all_that_was_searched():
    rng = np.random.default_rng(5)
    X = rng.normal(size=(60, 100))
    y = 0.3 * X @ rng.normal(size=100) + rng.normal(size=60)
    model = ElasticNet(rule="1se").fit(X, y)
    table = model.cv_results_
    best = table.loc[table["mean_loss"].idxmin()]
    within = table[table["mean_loss"] <= best["mean_loss"] + best["se_loss"]]
    chosen = within.query("alpha == @model.alpha_ and alpha2 == @model.alpha2_")
    assert chosen["n_selected"].item() == within["n_selected"].min()
    assert table["alpha2"][choose(table, "1se")] == best["alpha2"] != model.alpha2_  # a given grid stays put


@pytest.mark.parametrize("form", ["level", "dense", "sparse"])
@pytest.mark.parametrize("kind", [LogisticClassifier, PoissonRegressor, CoxRegressor])
def test_a_level_that_a_fold_cannot_estimate_is_named_and_decides_nothing(kind, form):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 10))).add_prefix("gene")
    y = outcome(kind, 1.5 * (X["gene0"] - X["gene1"]).to_numpy(), rng)
    y[:2] = [[np.median(y[:, 0]), 0], [np.median(y[:, 0]), 1]] if kind is CoxRegressor else [0, 1]
    X["site"] = ["tiny"] * 2 + ["u", "v"] * 99 if form == "level" else np.arange(200) < 2
    factor, name = ({"site": 0}, "site=tiny") if form == "level" else ([1] * 10 + [0], "x10")
    X = (
        {"level": X, "dense": X.to_numpy(), "sparse": None}[form]
        if form != "sparse"
        else sparse.csr_array(X.to_numpy(float))
    )
    X, errors = X.astype(float) if form == "dense" else X, []
    for tol in [1e-8, 1e-11]:
        model = kind(Lasso(penalty_factor=factor, rule="1se", cv=np.arange(200) % 10, tol=tol))
        with pytest.warns(UserWarning, match=f"1 of 10 folds.*'{name}'|2 of 10 folds.*'{name}'"):
            errors.append(model.fit(X, y).cv_results_["mean_loss"].min())
    assert errors[0] == pytest.approx(errors[1], rel=2e-3) and np.abs(np.ravel(model.coef_)[:2]).min() > 0.4


def test_a_row_that_depends_a_little_on_an_unbounded_column_is_bounded_too():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.zeros(100), rng.normal(size=100)])
    y = X[:, 1] + rng.logistic(size=100) > 0
    X[:2, 0], y[:2] = [1, 0.25], [True, False]
    model = LogisticClassifier(
        Lasso([0.1, 0.01], penalty_factor=[0, 1], cv=[(np.arange(2, 100).tolist() + [0], [1])])
    )
    with pytest.warns(UserWarning, match="no finite coefficient for 'x0'"):
        assert model.fit(X, y).cv_results_["mean_loss"].max() < 1


@pytest.mark.parametrize("method", [Lasso(), ElasticNet(), Lasso(relax=None)], ids=repr)
def test_separable_classes_stop_short_of_certainty(method):
    rng = np.random.default_rng(0)
    y = np.arange(60) % 3
    X = rng.normal(size=(60, 40)) + 8 * np.eye(3, 40)[y]
    model = LogisticClassifier(method.set_params(cv=5)).fit(X, y)
    assert 3e-4 < np.mean(1 - model.predict_proba(X)[np.arange(60), y]) < 3e-3


@pytest.mark.parametrize("alpha", [None, [0.5, 0.2, 0.05]])
def test_a_relaxed_fit_that_is_ever_more_right_is_not_penalised(alpha):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 5)), np.arange(60) % 2
    X[:, 0] += 10 * y
    with pytest.warns(ConvergenceWarning, match="separated"):
        assert LogisticClassifier(Lasso(alpha, relax=0.5, cv=3)).fit(X, y).score(X, y) == 1


def test_one_separated_class_leaves_the_others_to_be_tuned():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(150, 20)), np.arange(150) % 3
    X[:, 0], X[:, 1] = y == 0, X[:, 1] + 3 * (y == 2)
    with pytest.warns(ConvergenceWarning, match="separated.*'x0'"):
        model = LogisticClassifier(Lasso(penalty_factor=[0] + [1] * 19, cv=5)).fit(X, y)
    assert model.cv_results_["mean_loss"].min() < 0.3 and model.support_[1]


def test_a_turn_of_a_small_model_is_looked_past_with_more_columns_than_rows():
    errors = [2, 1, 1.2, 0.3, 0.4]
    assert walked(errors, active=20)[-1] > 3 and walked(errors, active=90)[-1] < 2


def test_boosting_searches_past_any_fixed_grid():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(100, 8))
    assert corrreg.BlockBoost(cv=3).fit(X, 1e4 * X[:, 0] + rng.normal(size=100)).alpha2_ < 0.01


def test_a_single_validation_set_is_compared_by_its_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 300))
    y = X[:, :3].sum(axis=1) + 2 * rng.normal(size=400)
    model = Lasso(cv=[(np.arange(200), np.arange(200, 400))]).fit(X, y)
    assert model.alpha_ / 8 < model.cv_results_["alpha"].min() < model.alpha_ / 1.5


def test_a_solver_out_of_steps_ends_the_search_with_a_warning():
    with pytest.warns(ConvergenceWarning):
        Lasso(max_iter=2).fit(*sample(60, 30))


def test_an_edge_is_said_and_warned_of_only_on_a_slope():
    X, y = sample(100)
    with pytest.warns(UserWarning, match="alpha is the smallest value tried.*Widen"):
        model = Lasso([3, 2, 1]).fit(X, y)
    assert "still falling" in model.summary().facts["edge"]
    with pytest.warns(UserWarning, match="alpha2 is the smallest"):
        ElasticNet(0.01, [30, 10, 3]).fit(X, y)
    assert "alpha is the" in Lasso([1e-5, 1e-6, 1e-7]).fit(X, y).summary().facts["edge"]
    assert Lasso().fit(X, X[:, 0]).score(X, X[:, 0]) > 1 - 1e-12  # no noise, and so no end to the slope


def test_a_search_that_ends_on_a_slope_does_not_advise_searching(monkeypatch):
    monkeypatch.setattr(search, "DECADES", 0.5)
    with pytest.warns(UserWarning, match="alpha is the smallest.*The search goes no further"):
        Lasso().fit(*sample(100))


def test_a_fold_too_large_to_keep_is_learned_again(monkeypatch):
    X, y = sample(40, 30)
    kept = corrreg.ClusterGroupLasso(cv=3).fit(X, y)
    monkeypatch.setattr("corrreg.fitting.cross_validation.dense_limit", lambda: 0)
    assert_allclose(corrreg.ClusterGroupLasso(cv=3).fit(X, y).cv_results_, kept.cv_results_, rtol=1e-6)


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
