"""The races between solvers: the tasks, the contenders, and a time limit for each run."""

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from solvers import Task

from corrreg import datasets

ONE_THREAD = {name: "1" for name in ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]}
ADELIE = Path(os.environ.get("ADELIE_PYTHON", "missing"))
LASSO = ["corrreg", "lars_path", "lasso_path", "celer", "skglm", "adelie", "glmnet"]
STOCK = ["corrreg", "lars_path_gram", "lasso_path on Gram", "adelie"]
RECIPES = ["recipe with lars_path", "recipe with lasso_path"]
GROUP = ["corrreg at 1e-6", "celer", "skglm", "adelie"]


def lasso_task(data: Any, ratio: float, group_size: int = 1) -> Task:
    X, y = np.ascontiguousarray(data.X, dtype=float), np.asarray(data.y, dtype=float)
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    top = np.linalg.norm((y @ Z / len(y)).reshape(-1, group_size), axis=1).max() / np.sqrt(group_size)
    method = "Lasso" if group_size == 1 else "ClusterGroupLasso"
    return Task(Z, y, top * np.geomspace(1, ratio, 100), method, group_size=group_size)


def quadratic_task(method: str) -> Task:
    task = lasso_task(datasets.fetch_riboflavin(), 0.01)
    R = task.Z.T @ task.Z / len(task.y)
    Q = R**2
    if method == "ElasticCorrNet":
        inverse = 1 / (1 - Q + np.diag(np.full(len(R), np.inf)))
        Q = 2 * (np.diag(inverse.sum(axis=1)) - R * inverse)
    task.method, task.alpha2 = method, 0.1 / Q.diagonal().mean()
    task.Q, task.gram = task.alpha2 * Q, R + task.alpha2 * Q
    return task


def blocks(n: int, p: int, rho: float, true: int) -> Any:
    """Blocks of ten, with `true` coefficients of 1 and noise of a quarter of the signal's variance."""
    sigma = np.sqrt(true * (1 + 9 * rho) / 4)
    return datasets.make_blocks(n, p, rho=rho, coef=np.ones(true), sigma=sigma)


# Name, how to make the task, its contenders, and the seconds after which a run is stopped.
RACES: list[tuple[str, Callable[[], Task], list[str], float]] = [
    ("riboflavin", lambda: lasso_task(datasets.fetch_riboflavin(), 0.01), LASSO, 10),
    ("Singh", lambda: lasso_task(datasets.fetch_prostate_singh(), 0.01), LASSO, 10),
    ("gasoline", lambda: lasso_task(datasets.fetch_gasoline(), 0.001), LASSO, 10),
    ("blocks", lambda: lasso_task(blocks(500, 20_000, 0.9, 50), 0.02), LASSO, 10),
    ("tall", lambda: lasso_task(datasets.make_autoregressive(50_000, 500), 0.001), LASSO, 10),
    ("blocks, little noise", lambda: lasso_task(datasets.make_blocks(500, 20_000), 0.02), LASSO, 10),
    ("uncorrelated", lambda: lasso_task(blocks(500, 20_000, 0.0, 50), 0.1), LASSO, 10),
    ("long path", lambda: lasso_task(blocks(4000, 3000, 0.0, 2000), 0.01), LASSO, 20),
    ("long path, wide", lambda: lasso_task(blocks(3000, 6000, 0.0, 1000), 0.05), LASSO, 20),
    ("ULasso", lambda: quadratic_task("UncorrelatedLasso"), STOCK + RECIPES, 30),
    ("corr-net", lambda: quadratic_task("ElasticCorrNet"), STOCK + RECIPES, 30),
    ("group lasso", lambda: lasso_task(blocks(500, 20_000, 0.9, 50), 0.02, 10), GROUP, 30),
]


def missing(solver: str) -> bool:
    if solver == "glmnet":
        check = ["Rscript", "-e", "library(glmnet)"]
        return not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode != 0
    if solver == "adelie":
        return not ADELIE.exists() or subprocess.run([ADELIE, "-c", "import adelie"]).returncode != 0
    return solver in ["celer", "skglm"] and find_spec(solver) is None


def race(folder: str, solver: str, limit: float) -> Iterator[dict[str, Any]]:
    """One row for each run of `solver`. A run that passes `limit` is stopped, and gets no gap."""
    command = [ADELIE if solver == "adelie" else sys.executable, Path(__file__).with_name("race.py")]
    process = subprocess.Popen(
        [*command, folder, solver],
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD,
        start_new_session=True,
    )
    lines: queue.Queue = queue.Queue()

    def relay() -> None:
        for line in process.stdout or []:
            lines.put(json.loads(line))
        lines.put({})

    threading.Thread(target=relay, daemon=True).start()
    row: dict[str, Any] = {}
    try:
        # The two extra seconds cover the referee and R's start, so a stopped run has had its full limit.
        while message := lines.get(timeout=limit + 2 if row else 300):
            row |= message
            if "seconds" in row:
                yield row
                row = {}
        if process.wait():
            raise RuntimeError(f"{solver} failed; see its message above")
    except queue.Empty:
        yield row | {"seconds": limit}
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def run_races(only: list[str]) -> Iterator[dict[str, Any]]:
    absent = [solver for solver in LASSO if missing(solver)]
    for solver in absent:
        print(f"SKIPPED: {solver} is not installed")
    for name, make, solvers, limit in [entry for entry in RACES if not only or entry[0] in only]:
        task = make()
        with tempfile.TemporaryDirectory() as folder:
            arrays = {key: value for key, value in vars(task).items() if isinstance(value, np.ndarray)}
            for key, value in arrays.items():
                np.save(Path(folder, key), value)
            scalars = {key: value for key, value in vars(task).items() if key not in arrays and value}
            Path(folder, "task.json").write_text(json.dumps(scalars))
            shape = {"n": len(task.y), "p": task.Z.shape[1], "ratio": task.alphas[-1] / task.alphas[0]}
            for solver in [solver for solver in solvers if solver not in absent]:
                for row in race(folder, solver, limit):
                    yield {"task": name, **shape, "solver": solver, **row}
