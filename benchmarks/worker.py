"""Time the calls of one Python library, in a process of its own: `worker.py LIBRARY FOLDER`.

Each line of input is a request, and its arrays are in FOLDER. Each line of output is JSON: first the
version, then for every request the starts and stops of the clock, and the result. glmnet.R does the same for
R. Imports are local, since adelie has an environment of its own.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

Request = dict[str, Any]
Call = tuple[Callable[[], Any], Callable[[Any], np.ndarray]]  # what is timed, and how its result is read
NO_LIMIT = 10**7  # iterations; a path is stopped by its tolerance or by the clock
RIDGE_GRID = np.logspace(-8, 6, 57)  # RidgeCV's default has three values, too few to call it tuned


def write(file: Path, array: Any) -> None:
    """Doubles that R can read too: rows, columns, whether it is sparse, and the entries column by column."""
    if sparse.issparse(array):
        entries = array.tocoo()
        body = np.r_[entries.row, entries.col, entries.data]
    else:
        array = np.asarray(array, dtype=float).reshape(len(array), -1)
        body = array.ravel(order="F")
    with file.open("wb") as stream:
        np.array([*array.shape, sparse.issparse(array)], dtype=float).tofile(stream)
        body.astype(float, copy=False).tofile(stream)


def read(file: Path) -> Any:
    n, p, is_sparse = np.fromfile(file, count=3).astype(int)
    body = np.fromfile(file, offset=3 * 8)
    if is_sparse:
        rows, columns, values = body.reshape(3, -1)
        return sparse.csc_matrix((values, (rows.astype(int), columns.astype(int))), (n, p))
    return body.reshape((n, p), order="F")


def linear_predictors(model: Any, X: Any, family: str) -> np.ndarray:
    """Of a fitted corrreg model: one column, or one for each class."""
    if family.endswith("nomial"):
        return np.log(model.predict_proba(X))
    return (np.log(model.predict(X)) if family == "poisson" else model.predict(X))[:, None]


def for_outcome(penalty: Any, family: str) -> Any:
    import corrreg

    models = {"poisson": corrreg.PoissonRegressor, "cox": corrreg.CoxRegressor}
    return penalty if family == "gaussian" else models.get(family, corrreg.LogisticClassifier)(penalty)


def standardised(X: Any, new: Any) -> tuple[Any, Any]:
    """Both scaled as X asks, and centred unless they are sparse."""
    from sklearn.preprocessing import StandardScaler

    scaler = StandardScaler(with_mean=not sparse.issparse(X)).fit(X)
    layout = sparse.csc_matrix if sparse.issparse(X) else np.asfortranarray
    return layout(scaler.transform(X)), scaler.transform(new)


def corrreg_fit(request: Request, X: Any, y: np.ndarray, new: Any, groups: Any = None) -> Call:
    import corrreg

    family = request["family"]
    model = for_outcome(eval(request["call"], dict(vars(corrreg))), family)
    return lambda: model.fit(X, y, groups=groups), lambda fitted: linear_predictors(fitted, new, family)


def adelie_fit(request: Request, X: Any, y: np.ndarray, new: Any, groups: Any = None) -> Call:
    import adelie

    family, (Z, new) = request["family"], standardised(X, new)
    options = {"progress_bar": False, "intercept": family != "cox"}

    def fit() -> Any:
        if family == "cox":
            glm = adelie.glm.cox(np.zeros(len(y)), y[:, 0].copy(), y[:, 1].copy())
        else:
            glm = getattr(adelie.glm, family)(np.eye(y.max() + 1)[y] if family == "multinomial" else y * 1.0)
        matrix = adelie.matrix.sparse(Z) if sparse.issparse(Z) else Z
        return adelie.cv_grpnet(matrix, glm, n_folds=10, seed=0, **options).fit(matrix, glm, **options)

    return fit, lambda state: new @ state.betas[-1].toarray().reshape(Z.shape[1], -1) + state.intercepts[-1]


def sklearn_fit(request: Request, X: Any, y: np.ndarray, new: Any, groups: Any = None) -> Call:
    from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
    from sklearn.model_selection import KFold, StratifiedKFold

    Z, new = standardised(X, new)
    if request["call"] == "RidgeCV":
        model = RidgeCV(RIDGE_GRID)
    elif request["family"] == "gaussian":
        model = LassoCV(cv=KFold(10, shuffle=True, random_state=0))
    else:  # its default solver has no L1 penalty
        folds = StratifiedKFold(10, shuffle=True, random_state=0)
        model = LogisticRegressionCV(cv=folds, l1_ratios=[1], solver="liblinear", random_state=0)
    return lambda: model.fit(Z, y), lambda fitted: new @ fitted.coef_.T + fitted.intercept_


def corrreg_path(request: Request, X: Any, y: np.ndarray, alphas: np.ndarray, gram: Any = None) -> Call:
    import corrreg

    arguments = {"alpha2": request["alpha2"]} if request["alpha2"] else {}
    if request["group_size"] > 1:
        arguments = {"clusters": np.arange(X.shape[1]) // request["group_size"], "orthonormalize": False}
    model = getattr(corrreg, request["method"])(alpha=alphas, **arguments)
    return lambda: model.path(X, y), lambda path: path.coefs


def adelie_path(request: Request, X: Any, y: np.ndarray, alphas: np.ndarray, gram: Any = None) -> Call:
    import adelie

    options = {"lmda_path": alphas, "tol": request["tol"], "max_iters": NO_LIMIT}
    options |= {"early_exit": False, "progress_bar": False}
    groups = np.arange(0, X.shape[1], request["group_size"])

    def solve() -> Any:
        if gram is None:
            return adelie.grpnet(X, adelie.glm.gaussian(y), groups=groups, intercept=False, **options)
        return adelie.solver.gaussian_cov(gram, y @ X / len(y), **options)

    return solve, lambda state: state.betas.toarray()


def sklearn_path(request: Request, X: Any, y: np.ndarray, alphas: np.ndarray, gram: Any = None) -> Call:
    from sklearn.linear_model import lars_path, lars_path_gram, lasso_path

    if request["call"] == "lasso_path":
        options = {"alphas": alphas, "tol": request["tol"], "max_iter": NO_LIMIT}
        return lambda: lasso_path(X, y, **options), lambda path: path[1].T
    # LARS stops within about 1e-7 of alpha_min, so it is sent a little past the end of the grid.
    options = {"method": "lasso", "alpha_min": alphas[-1] * 0.999, "max_iter": 20_000}

    def solve() -> Any:
        if gram is None:
            return lars_path(X, y, Gram="auto", **options)
        return lars_path_gram(y @ X / len(y), gram.T, n_samples=1, **options)

    return solve, lambda path: np.array([np.interp(-alphas, -path[0], coef) for coef in path[2]]).T


LIBRARIES = {
    "corrreg": ("corrreg", {"fit": corrreg_fit, "path": corrreg_path}),
    "adelie": ("adelie", {"fit": adelie_fit, "path": adelie_path}),
    "scikit-learn": ("sklearn.linear_model", {"fit": sklearn_fit, "path": sklearn_path}),
}


def say(**message: Any) -> None:
    print(json.dumps(message), flush=True)


def noting_compilation(notes: list[int]) -> Any:
    """A context that stops the time limit's clock while numba compiles or loads, and notes that it did."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            notes.append(1)
            if sum(notes) == 1:
                say(clock=False)

        def on_end(self, _: Any) -> None:
            notes.append(-1)
            if sum(notes) == 0:
                say(clock=True)

    return event.install_listener("numba:compiler_lock", Listener())


def best_time(call: Callable[[], Any], request: Request, compiles: bool) -> tuple[float, Any]:
    """Repeat until `spend` seconds are used. Unless `cold`, a run that compiles or imports does not count."""
    times: list[float] = []
    while not times or sum(times) < request["spend"]:
        notes: list[int] = []
        with noting_compilation(notes) if compiles and not request["cold"] else nullcontext():
            modules = len(sys.modules)
            say(clock=True)
            start = time.perf_counter()
            result = call()
            seconds = time.perf_counter() - start
            say(clock=False)
        if request["cold"] or not (notes or len(sys.modules) > modules):
            times.append(seconds)
    return min(times), result


def serve(library: str, folder: Path) -> None:
    module, kinds = LIBRARIES[library]
    import_module(module)
    warnings.simplefilter("ignore")  # the held-out rows and the referee judge the result
    say(version=version(library))
    for line in sys.stdin:
        request = json.loads(line)
        arrays = {file.stem: read(file) for file in folder.glob("*.in")}
        arrays |= {name: arrays[name].squeeze() for name in ["y", "groups", "alphas"] if name in arrays}
        if request.get("family", "").endswith("nomial"):
            arrays["y"] = arrays["y"].astype(int)
        call, outcome = kinds[request["kind"]](request, **arrays)
        seconds, result = best_time(call, request, compiles=library == "corrreg")
        peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
        write(folder / "out", outcome(result))
        say(seconds=seconds, **({"peak_bytes": peak} if request["cold"] else {}))


if __name__ == "__main__":
    serve(sys.argv[1], Path(sys.argv[2]))
