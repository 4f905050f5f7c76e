"""Quick forms of the simulations in scripts/calibrate.py: each tool keeps the level that it states."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "scripts/calibrate.py"))
measure = SCRIPT["measure"]


@pytest.fixture(params=["gaussian", "discrete", "heavy_tailed", "weighted", "grouped", "genotypes"])
def design(request, fetch):
    if request.param == "genotypes":
        fetch("finemapping")
    return SCRIPT[request.param]


def test_splitting(design):
    """One split is combined at a cost of a factor of four. Undoing that makes the test sharp."""

    def any_rejection(draw):
        table = SCRIPT["split_p_values"](draw.X, draw.y, n_splits=1, weight_type="precisions", **draw.options)
        return table["cluster_p_value"].min() < 0.05 * (1 - np.log(0.05))

    assert 40 * measure(any_rejection, design, 40)["rate"] <= stats.binom.ppf(0.99, 40, 0.05)


def test_the_bound(design):
    found = measure(lambda draw: SCRIPT["false_selections"](draw, n_pairs=2), design, 15)
    assert found["rate"] <= found["level"] + 2 * found["se"]


def test_the_verdict(design):
    assert 8 * measure(SCRIPT["any_false_verdict"], design, 8)["rate"] <= stats.binom.ppf(0.99, 8, 0.05)


def test_the_intervals(design):
    found = measure(SCRIPT["missed_share"], design, 50)
    assert found["rate"] <= 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / 150)


@pytest.mark.parametrize("name", ["unequal_variances", "grouped"])
def test_classical_intervals_do_miss(name):
    assert measure(lambda draw: SCRIPT["missed_share"](draw, "classical"), SCRIPT[name], 50)["rate"] > 0.1
