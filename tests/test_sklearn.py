"""The regressors as scikit-learn estimators."""

import pickle

import numpy as np
import pytest
from regressors import build, every_method, sample
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator


@every_method
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_estimator_checks(method):
    model = build(method, cv=2, alpha=[0.3, 0.01])
    check_estimator(model)
    check_dataframe_column_names_consistency(method.__name__, model)


@every_method
def test_pipeline_search_clone_and_pickle(method):
    X, y = sample()
    pipeline = make_pipeline(StandardScaler(), build(method))
    name = f"{method.__name__.lower()}__alpha"
    search = GridSearchCV(pipeline, {name: [0.05, 100]}, cv=2).fit(X, y)
    assert search.best_params_[name] == 0.05
    alone = clone(search.best_estimator_[-1]).fit(X, y)
    restored = pickle.loads(pickle.dumps(alone))
    np.testing.assert_allclose(restored.predict(X), search.predict(X), atol=1e-5)
    assert repr(restored.summary()) == repr(alone.summary())
