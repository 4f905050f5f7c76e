"""The picture of a path, on awkward names and grids."""

from io import StringIO
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest

from corrreg.plots import plot_path

pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")


def path(alphas, coefs, names):
    return SimpleNamespace(
        alphas=np.array(alphas), coefs=np.array(coefs), feature_names=names, x_scale=np.full(len(names), 2.0)
    )


def test_names_are_drawn_as_written():
    names = ["$a^$", "_id", "<b>é</b>", r"a\$b$"]
    ax, svg = plot_path(path([1, 0.1], [[0, 0, 0, 0], [4, 3, 2, 1]], names)), StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    drawn = {text.strip("\N{ZERO WIDTH SPACE}") for text in ElementTree.fromstring(svg.getvalue()).itertext()}
    assert set(names) <= drawn


@pytest.mark.parametrize("alphas", [[1, 0.1], [1, 0], [0.5], [0]])
def test_every_alpha_is_in_view_on_the_given_axes(alphas):
    ax = plt.subplots()[1]
    assert plot_path(path(alphas, [[3, 0]] * len(alphas), ["a", "b"]), ax) is ax
    ax.figure.canvas.draw()
    assert min(ax.get_xlim()) <= min(alphas) and max(alphas) <= max(ax.get_xlim())
    assert [list(line.get_ydata()) for line in ax.lines] == [[6] * len(alphas)]


def test_an_empty_model_draws_no_line():
    assert not plot_path(path([1, 0.1], [[0], [0]], ["a"])).lines
