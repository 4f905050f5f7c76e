import matplotlib.pyplot as plt
import numpy as np
import pytest

from corrreg import BlockBoost, ElasticNet, Lasso, LogisticClassifier, StabilitySelection, plots
from corrreg.datasets import make_blocks

DATA = make_blocks(60, 12, block_size=3)
X, y = DATA.X, DATA.y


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
    assert (alpha, given.get_yticklabels()[int(height)].get_text()) == (model.alpha_, f"{model.alpha2_:.2g}")


def test_correlations_are_clustered_and_marked():
    shuffled = X.sample(frac=1, axis=1, random_state=0).assign(flat=0.1)
    model = Lasso(1.0).fit(shuffled, y)
    ax = plots.plot_correlation(shuffled, model)
    names = [label.get_text() for label in ax.get_yticklabels()]
    np.testing.assert_allclose(ax.images[0].get_array(), X[names].corr())
    assert np.count_nonzero(np.diff([(int(name[1:]) - 1) // 3 for name in names])) == 3
    marked = {names[int(at)] for at, _ in ax.collections[0].get_offsets()}
    assert marked == set(shuffled.columns[model.support_])


@pytest.mark.parametrize(("n_selected", "dots"), [(0, 0), (1, 1), (300, 50)])
def test_wide_data_show_a_part(n_selected, dots):
    ax = plots.plot_correlation(make_blocks(20, 20_000).X, np.arange(20_000) < n_selected)
    assert ax.images[0].get_array().shape == (50, 50) and len(ax.collections[0].get_offsets()) == dots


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
