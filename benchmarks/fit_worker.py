"""Fit one solver to one stored task, in a process of its own: `fit_worker.py FOLDER SOLVER`.

If the task names test rows, it fits without them and saves their linear predictors. Otherwise it times the
fit on all the rows. The system ends the process when a fit passes the task's limit of CPU seconds.
"""

import json
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from tuners import NEED_SCALING, TUNERS


def cpu_seconds(call: Callable[[], Any], limit: float) -> float:
    """The time of one call, or the best of up to five within a second. One that compiled does not count."""
    events = sys.modules.get("numba.core.event") if "corrreg" in sys.modules else None
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1:
        with events.install_recorder("numba:compile") if events else nullcontext() as compiled:
            signal.setitimer(signal.ITIMER_PROF, limit)
            start = time.process_time()
            call()
            seconds = time.process_time() - start
            signal.setitimer(signal.ITIMER_PROF, 0)
        if not (compiled and compiled.buffer):
            times.append(seconds)
    return min(times)


def standardised(X: Any, rows: np.ndarray) -> Any:
    """X scaled by the given rows, and centred unless it is sparse."""
    from sklearn.preprocessing import StandardScaler

    Z = StandardScaler(with_mean=not sparse.issparse(X)).fit(X[rows]).transform(X)
    return sparse.csc_matrix(Z) if sparse.issparse(Z) else Z


def take(X: Any, rows: np.ndarray) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    return X[rows] if sparse.issparse(X) else np.asfortranarray(X[rows])


def small_like(X: Any, y: np.ndarray) -> tuple[Any, np.ndarray]:
    """A small problem of the same types, on which to import and compile."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(y))[:150]
    if hasattr(X, "iloc"):
        return X.iloc[rows, :: max(1, X.shape[1] // 20)], y[rows]
    noise = np.asfortranarray(rng.normal(size=(len(rows), 5)))
    return sparse.csc_matrix(noise) if sparse.issparse(X) else noise, y[rows]


def call_corrreg(call: str, X: Any, y: np.ndarray) -> Any:
    import corrreg

    assert Path(corrreg.__file__).parents[1] == Path(os.environ["PYTHONPATH"]), "the wrong corrreg was found"
    return eval(call, vars(corrreg) | {"X": X, "y": y})


def linear_predictor(model: Any, X: Any, family: str) -> np.ndarray:
    if isinstance(model, tuple):
        return X @ np.reshape(model[1], (X.shape[1], -1)) + np.ravel(model[0])
    if family.endswith("nomial"):
        return np.log(model.predict_proba(X))
    return (np.log(model.predict(X)) if family == "poisson" else model.predict(X))[:, None]


def main(folder: Path, solver: str) -> None:
    task, y = json.loads((folder / "task.json").read_text()), np.load(folder / "y.npy")
    if solver in TUNERS:
        warnings.simplefilter("ignore")
        fit = partial(TUNERS[solver], family=task["family"])
        X = sparse.load_npz(folder / "X.npz") if (folder / "X.npz").exists() else np.load(folder / "X.npy")
    else:
        fit, X = partial(call_corrreg, task["call"]), pickle.loads((folder / "X.pickle").read_bytes())
    rows = np.arange(len(y))
    for k, test in enumerate(task["tests"]):
        train = np.delete(rows, test)
        Z = standardised(X, train) if solver in NEED_SCALING else X
        model = fit(take(Z, train), y[train])
        np.save(folder / f"predictor{k}.npy", linear_predictor(model, take(Z, test), task["family"]))
    if not task["tests"]:
        X = take(standardised(X, rows), rows) if solver in NEED_SCALING else X
        fit(*small_like(X, y))
        seconds = cpu_seconds(partial(fit, X, y), task["limit"])
        peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
        (folder / "cost.json").write_text(json.dumps({"seconds": seconds, "peak_bytes": peak}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
