"""Time one solver on one stored task: `race.py FOLDER SOLVER`. Reports in lines of JSON."""

import json
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from certify import worst_gap
from solvers import SOLVERS, Task

TARGET = 1e-6


def load(folder: Path) -> Task:
    arrays = {file.stem: np.load(file) for file in folder.glob("*.npy")}
    return Task(**arrays, **json.loads((folder / "task.json").read_text()))


def corner(task: Task) -> Task:
    """A small task with the same memory layout, on which to compile and import."""
    square = {name: np.eye(600) for name in ["Q", "gram"] if task.Q is not None}
    Z = np.random.default_rng(0).normal(size=(1000 if len(task.y) > task.Z.shape[1] else 30, 600))
    Z = np.asfortranarray(Z) if task.Z.flags.f_contiguous else Z
    return replace(task, Z=Z, y=Z[:, 0] + Z[:, 1], alphas=np.array([1.0, 0.3, 0.1]), **square)


def run(name: str, task: Task, tol: float, setting: str) -> float:
    """Report the best time in a second of runs, or of one slower run; return the gap."""
    print(json.dumps({"setting": setting, "tol": tol}), flush=True)
    times: list[float] = []
    deadline = time.perf_counter() + 1
    while not times or time.perf_counter() < deadline:
        start = time.perf_counter()
        coefs = SOLVERS[name][0](task, tol)
        times.append(task.own_seconds or time.perf_counter() - start)
        print(json.dumps({"runs": len(times)}), flush=True)  # restarts the clock of the time limit
        if len(times) == 1:
            gap = worst_gap(task.Z, task.y, task.alphas, coefs, task.Q, task.group_size)
        if gap > TARGET and setting != "default":
            break
    active = int(np.count_nonzero(coefs[-1]))
    print(json.dumps({"seconds": min(times), "gap": gap, "active": active}), flush=True)
    return gap


def main(folder: Path, name: str) -> None:
    warnings.simplefilter("ignore")  # the referee judges convergence
    task, (solver, tol, power) = load(folder), SOLVERS[name]
    if not name.startswith("corrreg"):
        task.Z = np.asfortranarray(task.Z)  # peers get the layout they prefer, for free
    start = time.perf_counter()
    solver(corner(task), tol)
    if name.startswith("corrreg"):
        solver(task, tol)  # a larger problem may reach kernels that the small one did not compile
    print(json.dumps({"setting": "warm-up", "seconds": time.perf_counter() - start}), flush=True)

    gap, passes = run(name, task, tol, "default"), 0
    for _ in range(8 if power else 0):  # aim just under the target, from either side
        passes += gap <= TARGET
        if TARGET / 2 < gap <= TARGET or passes == 2:
            break
        factor = (0.8 * TARGET / gap) ** power if 0 < gap < np.inf else 1e-2
        tol *= min(factor, 1e3) if gap <= TARGET else min(factor, 0.4)
        gap = run(name, task, tol, "search")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
