import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

import corrreg
from corrreg import (
    BlockBoost,
    ClusteringLasso,
    ElasticNet,
    Lasso,
    LogisticClassifier,
    StabilitySelection,
    ThresholdClassifier,
    plots,
)
from corrreg.datasets import make_blocks

DATA = make_blocks(60, 12, block_size=3)
X, y = DATA.X, DATA.y

pytestmark = pytest.mark.filterwarnings("ignore:.*value tried")


@pytest.fixture(autouse=True)
def close_figures():
    plt.close("all")
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (Lasso(cv=3), "alpha"),
        (Lasso([1.0, 0.0], cv=3), "alpha"),
        (Lasso([0.5], cv=3), "alpha"),
        (ElasticNet(0.1, cv=3), "alpha2"),
        (BlockBoost([0.1, 1.0], cv=2), "alpha2"),
        (LogisticClassifier(Lasso([0.1, 0.05], cv=3)), "alpha"),
    ],
)
def test_the_tuning_curve(model, name):
    ax = plots.plot_tuning(model.fit(X, y > 0))
    ax.figure.canvas.draw()
    curve, chosen = ax.lines
    np.testing.assert_array_equal(curve.get_xydata(), model.cv_results_[[name, "mean_loss"]])
    assert ax.get_xlabel() == name and chosen.get_xdata()[0] == getattr(model, f"{name}_")


@pytest.mark.parametrize("model", [ElasticNet(cv=3), ElasticNet([0, 0.1, 1], [0, 1], cv=3)])
def test_the_tuning_surface(model):
    given = plt.subplots()[1]
    assert plots.plot_tuning(model.fit(X, y), ax=given) is given
    given.figure.canvas.draw()
    cells = np.concatenate([mesh.get_array().ravel() for mesh in given.collections])
    np.testing.assert_array_equal(np.sort(cells), np.sort(model.cv_results_["mean_loss"]))
    alpha, height = given.lines[0].get_xydata()[0]
    label = given.get_yticklabels()[list(given.get_yticks()).index(height)].get_text()
    assert (alpha, label) == (model.alpha_, f"{model.alpha2_:.2g}")


def test_correlations_are_clustered_and_marked():
    shuffled = X.sample(frac=1, axis=1, random_state=0).assign(flat=0.1)
    model = Lasso(1.0).fit(shuffled, y)
    ax = plots.plot_correlation(shuffled, model)
    names = [label.get_text() for label in ax.get_yticklabels()]
    np.testing.assert_allclose(ax.collections[0].get_array(), X[names].corr())
    assert np.count_nonzero(np.diff([(int(name[1:]) - 1) // 3 for name in names])) == 3
    marked = {names[int(at)] for at, _ in ax.collections[1].get_offsets()}
    assert marked == set(shuffled.columns[model.support_])
    assert [(patch.get_x(), patch.get_width()) for patch in ax.patches] == [(0, 3), (3, 3), (6, 3), (9, 3)]


@pytest.mark.parametrize(("n_selected", "dots"), [(0, 0), (1, 1), (300, 50)])
def test_wide_data_show_a_part(n_selected, dots):
    ax = plots.plot_correlation(make_blocks(20, 20_000).X, np.arange(20_000) < n_selected)
    assert ax.collections[0].get_array().shape == (50, 50) and len(ax.collections[1].get_offsets()) == dots


def test_stability_bars_and_dots():
    selector = StabilitySelection(n_pairs=3, budget=3).fit(X.assign(flat=1), y)
    ax = plots.plot_stability(selector)
    assert [bar.get_width() for bar in ax.patches] == sorted(selector.cluster_frequencies_, reverse=True)
    dots = np.concatenate([line.get_xdata() for line in ax.lines[:-1]])
    assert sorted(dots) == sorted(selector.frequencies_[:12])


def test_what_cannot_be_drawn():
    fixed = Lasso(1.0).fit(X, y)
    for draw, message in [
        (lambda: plots.plot_tuning(fixed), "no tuning"),
        (lambda: plots.plot_tuning(Lasso()), "not fitted"),
        (lambda: plots.plot_stability(StabilitySelection()), "not fitted"),
        (lambda: plots.plot_correlation(X, [0, 1]), "boolean mask of the 12"),
        (lambda: plots.plot_correlation(X.iloc[:, ::-1], fixed), "same order"),
        (lambda: plots.plot_correlation(X.assign(x2=np.nan)), "'x2'"),
        (lambda: plots.plot_correlation(np.ones((5, 2))), "constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()
    assert not plt.get_fignums()


def marks_of(ax):
    return {item.get_label(): tuple(item.get_offsets()[0]) for item in ax.collections[1:]}


@pytest.mark.parametrize(
    "name", [name for name in corrreg.__all__ if hasattr(getattr(corrreg, name), "path")]
)
def test_every_default_draws_with_its_choice_in_view(name):
    targets = {
        "LogisticClassifier": (pd.qcut(y, 3, labels=False), "log loss"),
        "PoissonRegressor": (np.round(np.exp(y / y.std())), "half deviance"),
        "CoxRegressor": (np.column_stack([np.exp(-y / y.std()), np.ones(60)]), "partial likelihood loss"),
    }
    target, loss = targets.get(name, (y, "mean squared error"))
    model = getattr(corrreg, name)(cv=3).fit(X, target)
    ax = plots.plot_tuning(model)
    ax.figure.canvas.draw()
    assert f"cross-validated {loss}" in [each.get_ylabel() for each in ax.figure.axes]
    assert min(ax.get_xlim()) <= model.alpha_ <= max(ax.get_xlim())


def test_the_marks_are_the_choices_of_the_two_rules():
    model = Lasso(cv=5).fit(X, y)
    cautious, marks = clone(model).set_params(rule="1se").fit(X, y), marks_of(plots.plot_tuning(model))
    assert marks["minimum"] == (model.alpha_, model.cv_results_.mean_loss.min())
    assert marks["one standard error"][0] == cautious.alpha_ > model.alpha_
    assert marks_of(plots.plot_tuning(cautious)) == marks


@pytest.mark.parametrize(
    ("model", "held"),
    [(Lasso(relax=None, cv=3), "relax"), (ClusteringLasso(min_variance=[0.05, 0], cv=3), "min_variance")],
)
def test_a_third_parameter_is_held_at_its_choice(model, held):
    ax, results = plots.plot_tuning(model.fit(X, y)), model.cv_results_
    rows = results[results[held] == getattr(model, f"{held}_")]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), rows[["alpha", "mean_loss"]])
    assert len(rows) < len(results) and ax.get_title().startswith(held)
    alone = plots.plot_tuning(model.set_params(alpha=0.3).fit(X, y))
    assert alone.get_xlabel() == held and len(alone.lines[0].get_xdata()) == results[held].nunique()


def test_the_tail_of_a_deep_grid_is_out_of_view():
    model = Lasso(np.geomspace(5, 1e-9, 100), cv=3).fit(X, y)
    assert model.alpha_ / 1000 < plots.plot_tuning(model).get_xlim()[1] < model.alpha_


def test_fits_at_zero_have_cells_of_their_own():
    wide = make_blocks(40, 100)
    model = ElasticNet([1, 0.1, 0.01, 0], [1, 10], cv=3).fit(wide.X, wide.y)
    ax, ridges = plots.plot_tuning(model), model.cv_results_.query("alpha == 0")
    at_zero = [mesh.get_array().item() for mesh in ax.collections if mesh.get_coordinates()[..., 0].min() < 0]
    assert len(ridges) and sorted(at_zero) == sorted(ridges.mean_loss) and ax.get_xlim()[1] < 0


def test_the_threshold_classifier_shows_its_regressors_tuning():
    model = ThresholdClassifier(cv=3).fit(X, y > 0)
    assert marks_of(plots.plot_tuning(model))["minimum"][0] == model.estimator_.alpha_
    with pytest.raises(ValueError, match="no tuning"):
        plots.plot_tuning(ThresholdClassifier(n_features=2).fit(X, y > 0))


def test_a_path_of_several_classes_names_the_class_of_each_line():
    path = LogisticClassifier(Lasso([0.2, 0.05])).path(X, pd.qcut(y, 3, labels=["low", "mid", "high"]))
    ax = plots.plot_path(path, n_labels=1)
    k, j = np.unravel_index(np.abs(path.coefs * path.x_scale).mean(axis=0).argmax(), (3, 12))
    assert ax.get_legend().get_texts()[0].get_text() == f"{X.columns[j]} ({['high', 'low', 'mid'][k]})"


def test_correlations_of_a_sparse_matrix():
    values = X.to_numpy() * (X.to_numpy() > 0.5)
    dense, thin = (
        plots.plot_correlation(each, Lasso(1.0).fit(each, y), max_columns=8)
        for each in (values, sparse.csr_array(values))
    )
    np.testing.assert_allclose(thin.collections[0].get_array(), dense.collections[0].get_array())
    assert thin.get_title() == dense.get_title()


def test_correlations_of_categories_go_by_level_and_names_stay_text():
    frame = pd.DataFrame({"$a^$": X["x1"], "site": np.where(y > 0, "north", "south"), "z": X["x12"]})
    model, coded = Lasso(1.0).fit(frame, y), pd.get_dummies(frame, prefix_sep="=", dtype=float)
    for selection, expected in [
        (model, set(model.coef_names_[model.support_])),
        (frame.columns == "site", {"site=north", "site=south"}),
        (None, set()),
    ]:
        ax = plots.plot_correlation(frame, selection)
        ax.figure.canvas.draw()
        names = [label.get_text().replace("\\", "") for label in ax.get_yticklabels()]
        np.testing.assert_allclose(ax.collections[0].get_array(), coded[names].corr())
        assert {names[int(at)] for at, _ in ax.collections[1].get_offsets()} == expected
