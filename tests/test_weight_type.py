"""What the weights mean is decided once, and a guess that changes an answer is warned of."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from regressors import sample
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import corrreg
from corrreg import (
    BlockBoost,
    ClusteringLasso,
    CoxRegressor,
    Lasso,
    LogisticClassifier,
    StabilitySelection,
    ThresholdClassifier,
    compare,
    refit,
    split_p_values,
)

pytestmark = pytest.mark.filterwarnings("error")
X, y = sample(60)
rng = np.random.default_rng(0)
WHOLE = rng.integers(200, 500, 60).astype(float)
ONE_FRACTION = np.r_[347.6, WHOLE[1:]]
SURVIVAL = np.column_stack([np.ceil(rng.exponential(np.exp(-(y - 3) / 3)) * 3), rng.random(60) < 0.8])


@pytest.mark.parametrize("name", corrreg.__all__)
def test_whatever_takes_weights_takes_their_type(name):
    it = getattr(corrreg, name)
    if "sample_weight" in inspect.signature(getattr(it, "fit", it)).parameters:
        assert inspect.signature(it).parameters["weight_type"].default is None
    else:
        assert not hasattr(it, "fit")


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (ClusteringLasso(alpha=0.1), y),
        (BlockBoost(1.0), y),
        (CoxRegressor(Lasso(0.05)), SURVIVAL),
        (LogisticClassifier(ClusteringLasso(alpha=0.05)), y > 3),
        (ThresholdClassifier(ClusteringLasso(alpha=0.05), refit=False), y > 3),
    ],
)
def test_a_guess_that_changes_the_fit_is_warned_of(model, response):
    with pytest.warns(UserWarning, match="weight_type='precisions'"):
        guessed = model.fit(X, response, WHOLE).coef_
    assert_allclose(model.set_params(weight_type="counts").fit(X, response, WHOLE).coef_, guessed)
    precise = model.set_params(weight_type="precisions").fit(X, response, WHOLE).coef_
    assert np.abs(precise - guessed).max() > 1e-3
    assert_allclose(
        model.set_params(weight_type=None).fit(X, response, WHOLE / np.pi).coef_, precise, atol=1e-5
    )


def test_so_is_one_that_changes_a_path_but_not_one_that_changes_nothing():
    with pytest.warns(UserWarning, match="weight_type"):
        ClusteringLasso(alpha=[0.3, 0.1]).path(X, y, WHOLE)
    guessed, precise = (
        Lasso([0.3, 0.1, 0], weight_type=kind).fit(X, y, WHOLE) for kind in (None, "precisions")
    )
    assert_allclose(guessed.coef_, precise.coef_)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_warns_exactly_when_the_guess_moves_its_choice(seed, recwarn):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40, 60)) + rng.normal(size=(40, 1))
    y, weights = X[:, :4].sum(axis=1) + 2 * rng.normal(size=40), rng.integers(200, 500, 40)
    guessed, precise = (Lasso(weight_type=kind).fit(X, y, weights) for kind in (None, "precisions"))
    assert any("weight_type" in str(w.message) for w in recwarn) != np.isclose(guessed.alpha_, precise.alpha_)


def test_no_fold_guesses_again():
    model = ClusteringLasso(alpha=[0.3, 0.1, 0.03], cv=3)
    mixed, scaled = (model.fit(X, y, weights).cv_results_ for weights in (ONE_FRACTION, ONE_FRACTION / np.pi))
    assert_allclose(mixed, scaled, rtol=1e-6)


def test_no_half_or_outer_fold_guesses_again():
    method, piped = (
        ClusteringLasso(alpha=0.3),
        make_pipeline(FunctionTransformer(), ClusteringLasso(alpha=0.3)),
    )
    searched = GridSearchCV(method, {"alpha": [0.3]}, cv=2)
    for answer in [
        lambda w: compare(X, y, [method, piped, searched], sample_weight=w).table["error"].sort_index(),
        lambda w: StabilitySelection(method, n_pairs=5).fit(X, y, w).frequencies_,
        lambda w: split_p_values(X, y, sample_weight=w, n_splits=10)["p_value"],
    ]:
        assert_allclose(answer(ONE_FRACTION), answer(ONE_FRACTION / np.pi), rtol=1e-6)


def test_one_fractional_weight_does_not_make_noise_significant():
    noise = np.random.default_rng(1).normal(size=(20, 60))
    found = [split_p_values(X, y, sample_weight=ONE_FRACTION, n_splits=10)["p_value"].min() for y in noise]
    assert np.sum(np.array(found) < 0.05) <= 3


def test_a_class_weight_adds_no_observations():
    whole, scaled = ({False: 30 * unit, True: 90 * unit} for unit in (1, 1 / np.pi))
    fits = [
        LogisticClassifier(ClusteringLasso(alpha=0.05), class_weight=w).fit(X, y > 3) for w in (whole, scaled)
    ]
    assert_allclose(fits[0].coef_, fits[1].coef_, atol=1e-5)


def test_a_tool_takes_the_word_of_its_estimator_and_refuses_a_contradiction():
    model = Lasso(0.1, weight_type="precisions").fit(X, y, WHOLE)
    with pytest.warns(UserWarning, match="ignore selection"):
        tables = [refit(model, X, y, weights).table for weights in (WHOLE, WHOLE / np.pi)]
    assert_allclose(*tables)
    with pytest.raises(ValueError, match="weight_type is given as both 'counts' and 'precisions'"):
        compare(X, y, [model], sample_weight=WHOLE, weight_type="counts")
    with pytest.raises(ValueError, match="weight_type is given as both"):
        LogisticClassifier(model, weight_type="counts").fit(X, y > 3, WHOLE)


@pytest.mark.parametrize(
    ("kind", "words"), [("counts", "whole numbers.*row 0 has 347.6"), ("survey", "one of")]
)
def test_a_type_that_cannot_be_is_refused(kind, words):
    for model in [
        Lasso(weight_type=kind),
        LogisticClassifier(Lasso(weight_type=kind)),
        BlockBoost(weight_type=kind),
    ]:
        with pytest.raises(ValueError, match=f"weight_type.*{words}"):
            model.fit(X, y > 3, ONE_FRACTION)
