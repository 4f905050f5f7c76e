"""What the releases promised: their imports and their pickles.

stored/format_1.pickle.gz was written by commit 2b97ca4, and format_2 by commit a262fc1, each from simulated
rows. Never write them again.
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

STORED, SECOND = (
    pickle.loads(gzip.decompress((Path(__file__).parent / f"stored/format_{k}.pickle.gz").read_bytes()))
    for k in (1, 2)
)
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


@pytest.mark.parametrize("name", SECOND["models"])
def test_a_stored_model_of_any_outcome_reads_categories_and_fits_again(name):
    model, X, y = SECOND["models"][name], SECOND["X"], SECOND["y"][SECOND["outcomes"][name]]
    offset, expected = {"offset": SECOND["offset"]} if name == "poisson" else {}, SECOND["predictions"][name]
    for copy, rtol in [(model, 1e-12), (clone(model).fit(X, y, **offset), 1e-3)]:
        predicted = copy.predict(X, **offset)
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(predicted, expected, rtol=rtol, atol=rtol)
        else:
            assert predicted.tolist() == expected.tolist()
    if name in SECOND["summaries"]:
        assert repr(model.summary()) == SECOND["summaries"][name]
    with pytest.warns(UserWarning, match="site=east"):
        model.predict(X.assign(site="east"), **offset)


def test_stored_refits_curves_and_selectors_are_whole():
    X, models, results = SECOND["X"], SECOND["models"], SECOND["results"]
    assert {name: repr(result) for name, result in results.items()} == SECOND["texts"]
    np.testing.assert_allclose(models["cox"].predict_survival(X, [5, 10]), SECOND["survival"], rtol=1e-12)
    pd.testing.assert_frame_equal(SECOND["selector"].transform(X), SECOND["selected"])
    assert all(
        it.plot().has_data() for it in [models["credible"], results["softmax_path"], results["comparison"]]
    )
    with pytest.warns(UserWarning, match="ignore selection"):
        again = corrreg.refit(models["relaxed"], X, SECOND["y"]["numbers"])
    np.testing.assert_allclose(again.table, results["refit"].table, rtol=1e-8)
    np.testing.assert_allclose(results["refit"].results.params, again.table["coef"])
    with pytest.raises(ValueError, match="fitted with an offset"):
        models["poisson"].predict(X)


@pytest.mark.parametrize("old", MOVED)
def test_an_old_module_holds_the_new_objects(old):
    module, new = import_module(f"corrreg.{old}"), import_module(f"corrreg.{MOVED[old].split()[-1]}")
    assert all(getattr(module, name) is getattr(new, name) for name in new.__all__)


def test_names_that_left_their_module_still_import():
    from corrreg.core.problem import Penalty
    from corrreg.core.tuning import make_folds

    from corrreg.fitting.formulation import Stretch

    assert Penalty is corrreg.problem.penalties.Penalty and Stretch is corrreg.fitting.fitters.Segment
    assert make_folds is corrreg.data.splits.make_folds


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
