"""Duality gaps from the data alone, sharing no code with corrreg, so that every solver meets one referee."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
ACCURACY = 1e-6  # the worst gap at which a path counts as solved


def worst_gap(
    Z: Floats, y: Floats, alphas: Floats, coefs: Floats, Q: Floats | None = None, group_size: int = 1
) -> float:
    """The largest gap along a path, over the objective at zero. `Q` includes its factor alpha2."""
    if len(coefs) < len(alphas) or not np.all(np.isfinite(coefs)):
        return np.inf  # the solver stopped before the end of the grid
    n, m = len(y), len(alphas)
    residuals = y - coefs @ Z.T
    corrs, squares = residuals @ Z / n, np.sum(residuals**2, axis=1) / n
    if Q is not None:
        Q_b = coefs @ Q
        corrs, squares = corrs - Q_b, squares + np.sum(Q_b * coefs, axis=1)
    bounds = alphas * np.sqrt(group_size)
    primal = squares / 2 + bounds * np.linalg.norm(coefs.reshape(m, -1, group_size), axis=2).sum(axis=1)
    largest = np.linalg.norm(corrs.reshape(m, -1, group_size), axis=2).max(axis=1)
    scale = np.minimum(1, bounds / largest)
    dual = scale * (residuals @ y) / n - scale**2 * squares / 2
    return float(np.max(primal - dual) / (y @ y / n / 2))
