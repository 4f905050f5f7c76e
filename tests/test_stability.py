import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR
from sklearn.utils.estimator_checks import parametrize_with_checks

import corrreg
from corrreg import ElasticNet, Lasso, StabilitySelection
from corrreg.comparison.arguments import check_sample, column_design, strata
from corrreg.datasets import make_blocks
from corrreg.inference.halves import first_to_enter, halves

DATA = make_blocks(80, 100, block_size=5)
X, y, TRUE = DATA.X.to_numpy(), DATA.y.to_numpy(), DATA.coef != 0


def rows_of_halves(sample, outcome, n_pairs):
    pairs = halves(sample, column_design(sample), strata(sample, outcome), n_pairs, 0)
    return [(first.rows, second.rows) for first, second in pairs]


@parametrize_with_checks([StabilitySelection(n_pairs=1, threshold=0.6)])
@pytest.mark.filterwarnings(
    "ignore:No column is stable", "ignore:expected_false", "ignore:sample_weight holds"
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", range(6))
def test_the_defaults_find_both_blocks_whole(seed):
    data = make_blocks(100, 200, random_state=seed)
    selector = StabilitySelection().fit(data.X, data.y)
    assert np.array_equal(selector.support_, data.coef != 0) and selector.bound_ <= 1


def test_the_bound_holds_on_noise_where_it_is_not_slack():
    samples = [make_blocks(40, 50, rho=0, coef=[0], random_state=seed) for seed in range(25)]
    fits = [StabilitySelection(clusters=None, n_pairs=5).fit(data.X, data.y) for data in samples]
    assert 0 < np.mean([fit.support_.sum() for fit in fits]) <= fits[0].bound_ == pytest.approx(1)


def test_frequencies_match_a_plain_loop():
    model, sample = linear_model.Lasso(0.5), check_sample(X, y)
    pairs = rows_of_halves(sample, "numbers", 4)
    assert all(len(a) == len(b) and sorted([*a, *b]) == list(range(80)) for a, b in pairs)
    votes = np.array([model.fit(X[rows], y[rows]).coef_ != 0 for pair in pairs for rows in pair])
    by_block = votes.reshape(8, 20, 5).any(axis=2)
    selector = StabilitySelection(model, n_pairs=4, clusters=[f"b{j // 5}" for j in range(100)]).fit(X, y)
    assert np.array_equal(selector.frequencies_, votes.mean(axis=0))
    assert np.array_equal(selector.cluster_frequencies_, by_block.mean(axis=0))
    assert selector.bound_ == pytest.approx(by_block.sum(axis=1).mean() ** 2 / (0.5 * 20))
    selector.set_params(select="columns").fit(X, y)
    assert np.array_equal(selector.support_, votes.mean(axis=0) >= 0.75)


def test_the_budget_takes_the_first_to_enter():
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    alphas, _, coefs = linear_model.lars_path(Z, y - y.mean(), method="lasso", max_iter=8)
    path = Lasso(np.random.default_rng(0).permutation((alphas[1:] + alphas[:-1]) / 2)).path(X, y)
    for budget in [1, 3, 5]:
        assert np.array_equal(first_to_enter(path, np.arange(100), budget), coefs[:, budget] != 0)
    all_at_once = ElasticNet([0.0], 1.0).path(X, y)
    assert np.array_equal(first_to_enter(all_at_once, DATA.clusters, 2), TRUE)


def test_halves_keep_groups_whole_and_share_out_classes():
    groups, rare = np.arange(80) // 4, np.arange(80) < 8
    sample = check_sample(X, rare, "classes", None, groups)
    for first, second in rows_of_halves(sample, "classes", 10):
        assert not set(groups[first]) & set(groups[second]) and rare[first].sum() == 4


@pytest.mark.parametrize(
    "model",
    [
        corrreg.CovariateCorrelatedLasso(),
        corrreg.UncorrelatedLasso(alpha2=0.01),
        corrreg.ElasticCorrNet(alpha2=1e-3),
        corrreg.ClusteringLasso(min_corr=0.6),
        corrreg.AdaptiveClusterLasso(screen_alpha=0.5),
        SelectKBest(f_regression, k=10),
    ],
    ids=lambda model: type(model).__name__,
)
def test_other_estimators(model):
    assert np.array_equal(StabilitySelection(model, n_pairs=3).fit(X, y).support_, TRUE)


@pytest.mark.parametrize("model", [None, corrreg.LogisticClassifier(ElasticNet(0.2, 0.1))])
def test_two_classes(model):
    data = make_blocks(200, 100, block_size=5)
    selector = StabilitySelection(model, n_pairs=3).fit(data.X, np.where(data.y > 0, "up", "down"))
    assert np.array_equal(selector.support_, TRUE)


def test_in_a_pipeline_with_names():
    pipeline = make_pipeline(StabilitySelection(n_pairs=3), Lasso(0.1)).set_output(transform="pandas")
    pipeline.fit(DATA.X, DATA.y)
    assert list(pipeline[-1].feature_names_in_) == list(DATA.X.columns[:10])
    with pytest.raises(ValueError, match="same order"):
        pipeline.predict(DATA.X.iloc[:, ::-1])
    assert isinstance(pipeline[0].table_, pd.DataFrame) and pipeline[0].table_.selected.iloc[:10].all()


def test_nothing_stable_is_said_aloud():
    selector = StabilitySelection(Lasso(1e3), n_pairs=1).fit(X, y)
    with pytest.warns(UserWarning, match="No column is stable"):
        assert selector.transform(X).shape == (80, 0)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_one_convergence_warning(n_jobs):
    hard = make_blocks(60, 40, rho=0.999)
    with pytest.warns(ConvergenceWarning, match="6 of 6") as caught:
        StabilitySelection(Lasso(1e-3, max_iter=2), n_pairs=3, n_jobs=n_jobs).fit(hard.X, hard.y)
    assert len(caught) == 1


def test_too_many_columns_to_cluster():
    wide = np.random.default_rng(0).normal(size=(8, 20_000))
    with pytest.raises(MemoryError, match="20000 x 20000.*clusters="):
        StabilitySelection().fit(wide, wide[:, 0])
    assert StabilitySelection(clusters=None, n_pairs=1).fit(wide, wide[:, 0]).support_[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"threshold": 0.5}, "above 0.5"),
        ({"expected_false": -1}, "expected_false"),
        ({"n_pairs": 0}, "n_pairs"),
        ({"select": "genes"}, "select must be"),
        ({"clusters": [1, 2]}, "each of the 100 columns"),
        ({"clusters": "ward"}, "clustering method"),
        ({"estimator": Lasso(0.1), "budget": 3}, "budget needs"),
        ({"estimator": SVR()}, "SVR does not say which columns"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        StabilitySelection(**arguments).fit(X, y)
