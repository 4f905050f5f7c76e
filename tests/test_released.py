"""What version 0.1 (commit 2b97ca4) promised: its imports and its pickles.

stored/format_1.pickle.gz was written by that commit, from 40 simulated rows. Never write it again.
"""

import gzip
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import corrreg
from corrreg.runtime.moved import MOVED

STORED = pickle.loads(gzip.decompress((Path(__file__).parent / "stored/format_1.pickle.gz").read_bytes()))
X, y = STORED["X"], STORED["y"]


@pytest.mark.parametrize("name", STORED["models"])
def test_a_stored_model_predicts_clones_and_summarises(name):
    model = STORED["models"][name]
    assert type(model) is getattr(corrreg, name) and name in repr(model)
    for copy in [model, pickle.loads(pickle.dumps(model))]:
        np.testing.assert_allclose(copy.predict(X), STORED["predictions"][name], rtol=1e-12)
    again = clone(model).fit(X, y > 0 if "Classifier" in name else y)
    assert again.coef_.shape == model.coef_.shape
    if name in STORED["tables"]:
        tables = model.summary().table, STORED["tables"][name]
        pd.testing.assert_frame_equal(*tables, check_index_type=False, check_column_type=False)
    if hasattr(model, "summary"):
        assert "selected" in repr(model.summary()) and "<table" in model.summary()._repr_html_()
    if getattr(model, "cv_results_", None) is not None:
        assert corrreg.plots.plot_tuning(model).has_data()


def test_stored_results_read_and_draw_as_they_did():
    for name, text in STORED["texts"].items():
        assert repr(STORED[name]) == text
    for name in ["path", "comparison", "selector"]:
        assert STORED[name].plot().has_data()
    assert STORED["path"].feature_names.tolist() == list("abcdef")
    assert STORED["comparison"].best_.score(X, y) > 0.5
    assert np.array_equal(STORED["selector"].transform(X), STORED["selected"])
    assert STORED["array_model"].score(X.to_numpy(), y) > 0.5
    assert STORED["unfitted"].fit(X, y).score(X, y) > 0.5


@pytest.mark.parametrize("old", MOVED)
def test_an_old_module_holds_the_new_objects(old):
    module, new = import_module(f"corrreg.{old}"), import_module(f"corrreg.{MOVED[old].split()[-1]}")
    assert all(getattr(module, name) is getattr(new, name) for name in new.__all__)


def test_the_released_recipe_and_lesson_imports():
    from corrreg.core.design import Design
    from corrreg.core.estimator import QuadraticRegressor, estimator
    from corrreg.core.plotting import COLOURS, PALETTE, alpha_axis, use_style
    from corrreg.core.problem import Floats
    from corrreg.core.quadratics import Quadratic

    class Squares(Quadratic):
        def entries(self, r: Floats) -> Floats:
            return r**2

    @estimator
    class Own(QuadraticRegressor):
        def _quadratic(self, design: Design) -> Quadratic:
            return Squares(design)

    assert Own(0.1, 0.2).fit(X, y).coef_ == pytest.approx(corrreg.UncorrelatedLasso(0.1, 0.2).fit(X, y).coef_)
    plots = corrreg.plots
    assert [COLOURS, PALETTE] == [plots.COLOURS, plots.PALETTE]
    assert [alpha_axis, use_style] == [plots.alpha_axis, plots.use_style]
    assert corrreg.core.plotting.plot_path is plots.plot_path
    with pytest.raises(ImportError):
        import_module("corrreg.core.nothing")
