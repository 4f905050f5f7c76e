"""The benchmarks' own duality gap must bound the true excess, or the races mean nothing."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

worst_gap = runpy.run_path(Path(__file__).parents[1] / "benchmarks" / "certify.py")["worst_gap"]


@pytest.mark.parametrize(("alpha2", "size"), [(0.0, 1), (0.3, 1), (0.0, 3)])
def test_the_gap_vanishes_at_the_optimum_and_bounds_the_excess(alpha2, size):
    rng = np.random.default_rng(0)
    Z, y, b = rng.normal(size=(8, 12)), rng.normal(size=8), cp.Variable(12)
    Q, alphas = alpha2 * np.corrcoef(Z.T) ** 2, np.array([0.05])
    penalty = np.sqrt(size) * sum(cp.norm2(b[first : first + size]) for first in range(0, 12, size))
    objective = cp.sum_squares(y - Z @ b) / 16 + alphas[0] * penalty + cp.quad_form(b, Q) / 2
    minimum = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    optimum = b.value
    assert worst_gap(Z, y, alphas, optimum[None], Q, size) < 1e-4
    for noise in rng.normal(size=(20, 12)):
        b.value = optimum + 0.02 * noise
        assert worst_gap(Z, y, alphas, b.value[None], Q, size) >= (objective.value - minimum) / (y @ y / 16)
    assert worst_gap(Z, y, np.array([0.1, 0.05]), optimum[None], Q, size) == np.inf  # a path cut short
