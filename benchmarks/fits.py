"""Default tuned fits: against the peers, against the release, and as the data grow."""

import json
import os
import pickle
import resource
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jobs import HERE, Job, Record, environment, python_of, stored
from paths import blocks
from scipy import sparse
from scipy.special import log_softmax
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.utils import Bunch
from tuners import FAMILIES

from corrreg import datasets

LIMIT = 300.0  # CPU seconds for one fit
SHORTEST_LIMIT = 5.0  # a peer always gets this long, however quick another peer was
LASSO = {
    "gaussian": "Lasso().fit(X, y)",
    "binomial": "LogisticClassifier(Lasso()).fit(X, y)",
    "multinomial": "LogisticClassifier(Lasso()).fit(X, y)",
    "poisson": "PoissonRegressor(Lasso()).fit(X, y)",
    "cox": "CoxRegressor(Lasso()).fit(X, y)",
}


@dataclass(frozen=True)
class Task:
    """How to get the data, the kind of response, and corrreg's call if it is not the default Lasso."""

    load: Callable[[], Bunch]
    family: str = "gaussian"
    call: str = ""


@lru_cache(maxsize=1)
def data_of(task: Task) -> tuple[Any, np.ndarray]:
    data = task.load()
    return data.X, np.asarray(data.y, dtype=int if task.family.endswith("nomial") else float)


def numeric(X: Any) -> Any:
    """X as the peers need it, with one column for each level of a factor."""
    return X if sparse.issparse(X) else np.asfortranarray(pd.get_dummies(X), dtype=float)


def wheat_above_mean() -> Bunch:
    data = datasets.fetch_wheat()
    return Bunch(X=data.X, y=data.y > data.y.mean())


def sparse_problem(n: int, p: int, density: float) -> Bunch:
    """Normal entries at random places, 50 coefficients of 1, and a signal-to-noise ratio of 4."""
    rng = np.random.default_rng(0)
    count = round(n * p * density)
    X = sparse.csc_matrix(
        (rng.normal(size=count), (rng.integers(n, size=count), rng.integers(p, size=count))), (n, p)
    )
    signal = X[:, :50] @ np.ones(50)
    return Bunch(X=X, y=signal + signal.std() / 2 * rng.normal(size=n))


DEFAULTS = {
    "riboflavin": Task(datasets.fetch_riboflavin),
    "finemapping": Task(datasets.fetch_finemapping),
    "wheat": Task(datasets.fetch_wheat),
    "we8there": Task(datasets.fetch_we8there),
    "colon": Task(datasets.fetch_colon, "binomial"),
    "leukemia": Task(datasets.fetch_leukemia, "binomial"),
    "Singh": Task(datasets.fetch_prostate_singh, "binomial"),
    "wheat classes": Task(wheat_above_mean, "binomial"),
    "khan": Task(datasets.fetch_khan, "multinomial"),
    "bikeshare": Task(datasets.fetch_bikeshare, "poisson"),
    "nki70": Task(datasets.fetch_nki70, "cox"),
    "mice": Task(datasets.fetch_mice),
}
SLOW = {
    "corr-net": Task(datasets.fetch_finemapping, call="ElasticCorrNet().fit(X, y)"),
    "stability": Task(datasets.fetch_finemapping, call="StabilitySelection().fit(X, y)"),
    "p-values": Task(datasets.fetch_finemapping, call="split_p_values(X, y)"),
    "ACL": Task(datasets.fetch_finemapping, call="AdaptiveClusterLasso().fit(X, y)"),
    "ACL on meats": Task(
        partial(datasets.fetch_meats, distinct=True), call="AdaptiveClusterLasso().fit(X, y)"
    ),
    "logistic ULasso": Task(
        datasets.fetch_colon, "binomial", "LogisticClassifier(UncorrelatedLasso()).fit(X, y)"
    ),
    "logistic corr-net": Task(
        datasets.fetch_colon, "binomial", "LogisticClassifier(ElasticCorrNet()).fit(X, y)"
    ),
}
GROWTH = {
    "dense": Task(partial(blocks, 300, 1000, 0.9, 20)),
    "rows": Task(partial(blocks, 3000, 1000, 0.9, 20)),
    "columns": Task(partial(blocks, 300, 10_000, 0.9, 20)),
    "sparse": Task(partial(sparse_problem, 2000, 10_000, 0.005)),
    "nonzeros": Task(partial(sparse_problem, 2000, 10_000, 0.05)),
}
HUGE = Task(partial(sparse_problem, 100_000, 100_000, 0.0005))


def run_glmnet(folder: Path, X: Any, y: np.ndarray, family: str, tests: list, limit: float) -> int:
    arrays = {"X": X.T, "y": y.T} | {f"test{k}": test for k, test in enumerate(tests)}
    if sparse.issparse(X):
        entries = X.tocoo()
        arrays |= {"X": entries.data, "rows": entries.row, "columns": entries.col}
    for name, values in arrays.items():
        np.ascontiguousarray(values, dtype=float).tofile(folder / f"{name}.bin")
    seconds = int(limit) + 10  # R's start is not part of the limit
    return subprocess.run(
        ["Rscript", HERE / "cv_glmnet.R", folder, *map(str, X.shape), family, str(len(tests))],
        env=environment("cv.glmnet"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 5)),
    ).returncode


def run_fit(folder: Path, task: Task, solver: str, tests: list, limit: float = LIMIT) -> bool:
    """Fit in another process, which leaves its results in `folder`. False if it passed the limit."""
    X, y = data_of(task)
    if solver == "cv.glmnet":
        code = run_glmnet(folder, numeric(X), y, task.family, tests, limit)
    else:
        if solver not in FAMILIES:
            (folder / "X.pickle").write_bytes(pickle.dumps(X))
        elif sparse.issparse(X):
            sparse.save_npz(folder / "X.npz", X)
        else:
            np.save(folder / "X.npy", numeric(X))
        np.save(folder / "y.npy", y)
        options = {"family": task.family, "call": task.call or LASSO[task.family], "limit": limit}
        (folder / "task.json").write_text(json.dumps(options | {"tests": [test.tolist() for test in tests]}))
        command = [python_of(solver), HERE / "fit_worker.py", folder, solver]
        code = subprocess.run(command, env=environment(solver)).returncode
    if code not in (0, -signal.SIGPROF, -signal.SIGXCPU):
        raise RuntimeError(f"{solver} ended with code {code}; see its message above")
    return code == 0


def timed(task: Task, solver: str, limit: float = LIMIT) -> list[Record]:
    X, _ = data_of(task)
    with tempfile.TemporaryDirectory() as folder:
        finished = run_fit(Path(folder), task, solver, [], limit)
        cost = json.loads(Path(folder, "cost.json").read_text()) if finished else {"seconds": limit}
    size = {"n": X.shape[0], "p": X.shape[1], "nonzeros": X.nnz if sparse.issparse(X) else None}
    return [size | cost | {"finished": finished, "load": os.getloadavg()[0]}]


def raced(name: str, solver: str) -> list[Record]:
    """A peer is stopped once it clearly cannot be the fastest. cv.glmnet, the yardstick, runs on."""
    limit, times = LIMIT, stored("defaults")
    others = times[(times.task == name) & ~times.solver.isin(["corrreg", solver])]
    if solver not in ("corrreg", "cv.glmnet") and len(others):
        limit = min(LIMIT, max(SHORTEST_LIMIT, round(1.25 * others.seconds.min())))
    return timed(DEFAULTS[name], solver, limit)


def outer_folds(y: np.ndarray, family: str = "gaussian", shuffle: int = 0) -> list[np.ndarray]:
    splitter = StratifiedKFold if family.endswith("nomial") else KFold
    return [test for _, test in splitter(4, shuffle=True, random_state=shuffle).split(y, y)]


def glmnet_coefs(folder: Path, k: int, p: int) -> np.ndarray:
    """The intercepts, then the coefficients, of split `k`; one column for each linear predictor."""
    return np.fromfile(folder / f"coefs{k}.bin").reshape(-1, p + 1).T


def held_out_error(y: np.ndarray, test: np.ndarray, predictor: np.ndarray, family: str) -> float:
    """Squared error over the variance of y, log loss, Poisson deviance, or one minus the concordance."""
    if family.endswith("nomial"):
        scores = predictor if predictor.shape[1] > 1 else np.c_[np.zeros(len(test)), predictor]
        return -log_softmax(scores, axis=1)[np.arange(len(test)), y[test]].mean()
    eta = predictor[:, 0]
    if family == "cox":
        time, event = y[test].T
        earlier, later = np.nonzero((time[:, None] < time) & (event[:, None] == 1))
        return np.mean(1 - np.sign(eta[earlier] - eta[later])) / 2
    if family == "poisson":
        return mean_poisson_deviance(y[test], np.exp(eta))
    return np.mean((y[test] - eta) ** 2) / y.var()


def scored(name: str, solver: str) -> list[Record]:
    """The error on four outer folds, or on the first alone if that has over a hundred rows."""
    times, task = stored("defaults"), DEFAULTS[name]
    own = times[(times.task == name) & (times.solver == solver)]
    if solver != "corrreg" and not (len(own) and own.finished.all()):
        return []  # an error is shown beside a time, and this peer has none
    X, y = data_of(task)
    tests = outer_folds(y, task.family)[: 1 if len(y) > 400 else 4]
    with tempfile.TemporaryDirectory() as temporary:
        folder, errors = Path(temporary), []
        if not run_fit(folder, task, solver, tests):
            return []
        for k, test in enumerate(tests):
            if solver == "cv.glmnet":
                rows = numeric(X)[test]
                coefs = glmnet_coefs(folder, k, rows.shape[1])
                predictor = rows @ coefs[1:] + coefs[0]
            else:
                predictor = np.load(folder / f"predictor{k}.npy")
            errors.append(held_out_error(y, test, predictor, task.family))
    return [{"error": np.mean(errors), "test_rows": sum(map(len, tests))}]


def race_jobs(table: str, measure: Callable[[str, str], list[Record]]) -> Iterator[Job]:
    for name, task in DEFAULTS.items():
        yield Job(table, name, "corrreg", "ours", partial(measure, name, "corrreg"))
        for peer in [peer for peer, families in FAMILIES.items() if task.family in families]:
            yield Job(table, name, peer, "peers", partial(measure, name, peer))


def release_jobs() -> Iterator[Job]:
    for name, task in SLOW.items():
        for solver, side in [("release", "release"), ("corrreg", "ours")]:
            yield Job("release", name, solver, side, partial(timed, task, solver))


def growth_jobs() -> Iterator[Job]:
    for name, task in GROWTH.items():
        for solver, side in [("corrreg", "ours"), ("cv.glmnet", "peers")]:
            yield Job("growth", name, solver, side, partial(timed, task, solver, 60))
    yield Job("growth", "huge", "corrreg", "ours", partial(timed, HUGE, "corrreg"))
