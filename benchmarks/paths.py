"""The races between solvers: the tasks, the contenders, and a time limit for each run."""

import json
import os
import queue
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from jobs import HERE, Job, Record, environment, python_of
from solvers import Task

from corrreg import datasets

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


def race(folder: str, solver: str, limit: float, program: str) -> Iterator[Record]:
    """One row for each run of `solver`. A run that passes `limit` is stopped, and gets no gap."""
    process = subprocess.Popen(
        [python_of(solver), HERE / "race.py", folder, solver],
        stdout=subprocess.PIPE,
        env=environment(program),
        start_new_session=True,
    )
    lines: queue.Queue = queue.Queue()

    def relay() -> None:
        for line in process.stdout or []:
            lines.put(json.loads(line))
        lines.put({})

    threading.Thread(target=relay, daemon=True).start()
    row: Record = {}
    try:
        # The two extra seconds cover the referee and R's start, so a stopped run has had its full limit.
        while message := lines.get(timeout=limit + 2 if row and not solver.startswith("corrreg") else 300):
            row |= message
            if "seconds" in row:
                yield row
                row = {}
        if process.wait():
            raise RuntimeError(f"{solver} failed; see its message above")
    except queue.Empty:
        yield row | {"seconds": 300 if solver.startswith("corrreg") else limit}
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


@lru_cache(maxsize=1)
def saved(make: Callable[[], Task]) -> tuple[tempfile.TemporaryDirectory, Record]:
    """A folder that holds the task until the next is made, and the task's shape."""
    task, folder = make(), tempfile.TemporaryDirectory()
    arrays = {key: value for key, value in vars(task).items() if isinstance(value, np.ndarray)}
    for key, value in arrays.items():
        np.save(Path(folder.name, key), value)
    scalars = {key: value for key, value in vars(task).items() if key not in arrays and value}
    Path(folder.name, "task.json").write_text(json.dumps(scalars))
    return folder, {"n": len(task.y), "p": task.Z.shape[1], "ratio": task.alphas[-1] / task.alphas[0]}


def runs(make: Callable[[], Task], solver: str, limit: float, program: str) -> list[Record]:
    folder, shape = saved(make)
    return [shape | row for row in race(folder.name, solver, limit, program)]


def path_jobs() -> Iterator[Job]:
    for name, make, (ours, *peers), limit in RACES:
        yield Job("races", name, ours, "ours", partial(runs, make, ours, limit, "corrreg"))
        yield Job("release_paths", name, "release", "release", partial(runs, make, ours, limit, "release"))
        for peer in peers:
            yield Job("races", name, peer, "peers", partial(runs, make, peer, limit, peer))
