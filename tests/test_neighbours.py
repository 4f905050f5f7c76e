"""Other libraries' habits: Dask, scikit-survival, skops, frozen models, and a notebook's help."""

import inspect
import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import corrreg as cr

rng = np.random.default_rng(5)
X = pd.DataFrame(rng.normal(size=(150, 3)), columns=["a", "b", "c"])
MIXED = X.assign(kind=rng.choice(list("uvw"), 150))
y = X["a"] - X["b"] + rng.normal(size=150)
SURVIVAL = Surv.from_arrays(rng.random(150) < 0.8, rng.exponential(np.exp(-y / 2)))
LASSO = cr.Lasso(alpha=[0.2, 0.05], cv=3, penalty_factor=pd.Series({"c": 0.0}))


def test_dask_columns_picked_after_categorize():
    lazy = dd.from_pandas(MIXED.assign(y=y, w=1 + y**2), 3).categorize()
    model = clone(LASSO).fit(lazy[list(MIXED)], lazy["y"], lazy["w"])
    assert_allclose(model.predict(MIXED), clone(LASSO).fit(MIXED, y, 1 + y**2).predict(MIXED), atol=1e-6)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array, sparse.csc_array])
def test_sparse_blocks(form):
    lazy, model = da.from_array(X.to_numpy(), (40, 3)).map_blocks(form), cr.Lasso(alpha=0.05)
    expected = clone(model).fit(X.to_numpy(), y).predict(X.to_numpy())
    assert_allclose(model.fit(lazy, y.to_numpy()).predict(lazy).compute(), expected, atol=1e-6)


def test_dask_says_what_to_mend():
    lazy = da.from_array(X.to_numpy(), (40, 3))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        cr.Lasso().fit(lazy[:, lazy.std(axis=0) > 0], y)
    with pytest.raises(ValueError, match="'who'.*identifier"):
        cr.Lasso().fit(dd.from_pandas(X.assign(who=[f"p{i}" for i in y.index]), 2).categorize(), y)


@pytest.mark.parametrize(
    "scorer", [metrics.as_integrated_brier_score_scorer, metrics.as_cumulative_dynamic_auc_scorer]
)
def test_the_scorers_of_scikit_survival(scorer):
    times = np.quantile(SURVIVAL["time"], [0.2, 0.4, 0.6])
    models = cr.CoxRegressor(cr.Lasso(alpha=0), ties="breslow"), CoxPHSurvivalAnalysis()
    ours, theirs = (scorer(model, times).fit(X, SURVIVAL).score(X, SURVIVAL) for model in models)
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_the_forms_of_a_survival_curve_agree():
    model = cr.CoxRegressor(LASSO).fit(X, SURVIVAL)
    curve, table = model.predict_survival_function(X)[4], model.predict_survival_function(X, True)
    assert np.array_equal(curve.x, model.unique_times_) and np.array_equal(curve.y, table[4])
    assert curve(0.0) == 1 and curve(0.5) == model.predict_survival(X, 0.5)[4, 0]


@pytest.mark.parametrize(
    "model, target",
    [
        (LASSO, y),
        (cr.AdaptiveClusterLasso(cv=3), y),
        (cr.BlockBoost(), y),
        (cr.LogisticClassifier(LASSO), np.where(y > 0, "up", "down")),
        (cr.ThresholdClassifier(), y > 0),
        (cr.CoxRegressor(LASSO), SURVIVAL),
        (cr.CredibleSets(), y),
        (cr.StabilitySelection(n_pairs=2), y),
    ],
    ids=lambda value: type(value).__name__,
)
def test_skops_and_pickle_keep_a_model_whole(model, target):
    saved = skops.io.dumps(model := clone(model).fit(MIXED, target))
    trusted = skops.io.get_untrusted_types(data=saved)
    for loaded in [skops.io.loads(saved, trusted=trusted), pickle.loads(pickle.dumps(model))]:
        method = "predict" if hasattr(model, "predict") else "transform"
        assert np.array_equal(getattr(loaded, method)(MIXED), getattr(model, method)(MIXED))
        for name, value in vars(model).items():
            if isinstance(value, pd.DataFrame):
                pd.testing.assert_frame_equal(getattr(loaded, name), value)


@pytest.mark.parametrize("model, target", [(LASSO, y), (cr.CoxRegressor(LASSO), SURVIVAL)])
def test_a_frozen_model_is_compared_as_it_is(model, target):
    fitted = clone(model).fit(X[:60], target[:60])
    coef = fitted.coef_.copy()
    table = cr.compare(X[60:], target[60:], [FrozenEstimator(fitted), model], cv=3).table
    assert sum(name.startswith("Frozen") for name in table.index) == 1 and len(table) == 2
    assert np.array_equal(fitted.coef_, coef)


def test_a_frozen_model_cannot_vote_or_select():
    frozen = FrozenEstimator(clone(LASSO).fit(X, y))
    with pytest.raises(ValueError, match="unfitted"):
        cr.StabilitySelection(frozen).fit(X, y)
    with pytest.raises(ValueError, match="unfitted"):
        cr.split_p_values(X, y, estimator=frozen)


@pytest.mark.parametrize("name", cr.__all__)
def test_signatures_can_be_read(name):
    public = getattr(cr, name)
    methods = [method for key, method in inspect.getmembers(public, inspect.isfunction) if key[0] != "_"]
    for function in [public, *(method for method in methods if method.__module__.startswith("corrreg"))]:
        signature = inspect.signature(function)
        assert len(str(signature)) < 50 * (1 + len(signature.parameters)), function
        assert "numpy._typing" not in str(signature)
