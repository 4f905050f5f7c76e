"""Each contender as one function from a task and a tolerance to a path. Imports are local, for adelie."""

import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from certify import Floats


@dataclass
class Task:
    """Standardised data and a grid. With a quadratic penalty, `Q` includes alpha2 and `gram` is R + Q."""

    Z: Floats
    y: Floats
    alphas: Floats
    method: str = "Lasso"
    alpha2: float = 0.0
    group_size: int = 1
    Q: Floats | None = None
    gram: Floats | None = None
    own_seconds: float | None = None  # set by a solver that times itself, leaving out its file transfers


def corrreg(task: Task, tol: float) -> Floats:
    import corrreg

    arguments: dict = {"alpha2": task.alpha2} if task.alpha2 else {}
    if task.group_size > 1:
        arguments = {"clusters": np.arange(task.Z.shape[1]) // task.group_size, "orthonormalize": False}
    return getattr(corrreg, task.method)(alpha=task.alphas, tol=tol, **arguments).path(task.Z, task.y).coefs


def _on_grid(kinks: Floats, coefs: Floats, alphas: Floats) -> Floats:
    """A piecewise linear path, read off at `alphas`."""
    path = np.zeros((len(alphas), len(coefs)))
    for j in np.flatnonzero(coefs.any(axis=1)):
        path[:, j] = np.interp(-alphas, -kinks, coefs[j])
    return path


def lars_path(task: Task, tol: float) -> Floats:
    from sklearn.linear_model import lars_path

    # It stops within about 1e-7 of alpha_min, so it is sent a little past the end of the grid.
    end = task.alphas[-1] * 0.999
    kinks, _, coefs = lars_path(task.Z, task.y, Gram="auto", method="lasso", alpha_min=end, max_iter=20_000)
    return _on_grid(kinks, coefs, task.alphas)


def lasso_path(task: Task, tol: float) -> Floats:
    from sklearn.linear_model import lasso_path

    return lasso_path(task.Z, task.y, alphas=task.alphas, tol=tol, max_iter=10**7)[1].T


def celer(task: Task, tol: float) -> Floats:
    from celer import celer_path

    grouped = task.group_size > 1
    alphas, kind = task.alphas * np.sqrt(task.group_size), "grouplasso" if grouped else "lasso"
    groups = task.group_size if grouped else None
    path = celer_path(task.Z, task.y, kind, alphas=alphas, tol=tol, max_iter=1000, prune=1, groups=groups)
    return path[1].T


def skglm(task: Task, tol: float) -> Floats:
    import skglm

    options = {"tol": tol, "max_iter": 1000, "fit_intercept": False}
    if task.group_size == 1:
        return skglm.Lasso(**options).path(task.Z, task.y, task.alphas)[1].T
    model = skglm.GroupLasso(task.group_size, warm_start=True, **options)  # it has no path function
    alphas = task.alphas * np.sqrt(task.group_size)
    return np.array([model.set_params(alpha=alpha).fit(task.Z, task.y).coef_.copy() for alpha in alphas])


def adelie(task: Task, tol: float) -> Floats:
    import adelie

    options = {"tol": tol, "max_iters": 10**8, "early_exit": False, "progress_bar": False}
    groups = np.arange(0, task.Z.shape[1], task.group_size)
    if task.gram is None:
        glm = adelie.glm.gaussian(task.y)
        state = adelie.grpnet(task.Z, glm, groups=groups, lmda_path=task.alphas, intercept=False, **options)
    else:
        c = task.y @ task.Z / len(task.y)
        state = adelie.solver.gaussian_cov(task.gram.T, c, lmda_path=task.alphas, **options)
    return state.betas.toarray()


def glmnet(task: Task, tol: float) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        for name, values in [("Z", task.Z.T), ("y", task.y), ("alphas", task.alphas)]:
            np.ascontiguousarray(values).tofile(Path(folder, f"{name}.bin"))
        script = Path(__file__).with_name("glmnet.R")
        subprocess.run(["Rscript", script, folder, *map(str, task.Z.shape), str(tol)], check=True)
        result = np.fromfile(Path(folder, "result.bin"))
    task.own_seconds = float(result[0])
    return result[1:].reshape(-1, task.Z.shape[1])


def lars_path_gram(task: Task, tol: float) -> Floats:
    from sklearn.linear_model import lars_path_gram

    c, end = task.y @ task.Z / len(task.y), task.alphas[-1] * 0.999
    kinks, _, coefs = lars_path_gram(
        c, task.gram, n_samples=1, method="lasso", alpha_min=end, max_iter=20_000
    )
    return _on_grid(kinks, coefs, task.alphas)


def lasso_path_gram(task: Task, tol: float) -> Floats:
    from sklearn.linear_model import lasso_path

    # Its alpha is divided by n and ours is not; y only sets the scale of its tolerance.
    n = len(task.y)
    c, y = task.y @ task.Z / n, task.y / np.sqrt(n)
    options = {"tol": tol, "max_iter": 10**7, "check_input": False}
    return lasso_path(task.Z, y, alphas=task.alphas / n, precompute=task.gram, Xy=c, **options)[1].T


def _augmented(task: Task) -> Task:
    """The papers' recipe: stack the data on a Cholesky factor of Q."""
    assert task.Q is not None
    n, p = task.Z.shape
    root = np.linalg.cholesky(task.Q + 1e-12 * task.Q[0, 0] * np.eye(p)).T  # ULasso's Q is singular
    stretch = np.sqrt((n + p) / n)  # keeps the meaning of alpha on n + p rows
    Z = np.asfortranarray(np.vstack([task.Z, np.sqrt(n) * root]) * stretch)
    return Task(Z, np.r_[task.y, np.zeros(p)] * stretch, task.alphas)


def recipe_lars(task: Task, tol: float) -> Floats:
    return lars_path(_augmented(task), tol)


def recipe_lasso_path(task: Task, tol: float) -> Floats:
    return lasso_path(_augmented(task), tol)


# Each solver with its default tolerance, and the power of the gap that its tolerance follows (0: no search).
SOLVERS: dict[str, tuple[Callable[[Task, float], Floats], float, float]] = {
    "corrreg": (corrreg, 1e-8, 0),
    "corrreg at 1e-6": (corrreg, 1e-6, 0),
    "lars_path": (lars_path, 0, 0),
    "lasso_path": (lasso_path, 1e-4, 1),
    "celer": (celer, 1e-6, 1),
    "skglm": (skglm, 1e-4, 1),
    "adelie": (adelie, 1e-7, 2),
    "glmnet": (glmnet, 1e-7, 2),
    "lars_path_gram": (lars_path_gram, 0, 0),
    "lasso_path on Gram": (lasso_path_gram, 1e-4, 1),
    "recipe with lars_path": (recipe_lars, 0, 0),
    "recipe with lasso_path": (recipe_lasso_path, 1e-4, 1),
}
