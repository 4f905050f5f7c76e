"""Run every race of races.py, and store the results with the commit and the machine.

The run is written to build/bench as it goes. Only a whole run of committed code replaces benchmarks/results,
so a choice of races, or a smoke run, stores nothing there.

    run.py                        everything
    run.py lasso:colon 'paths:*'  some races, each as PART or PART:TASK
    run.py --smoke                every race on a corner of its data
"""

import argparse
import json
import math
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from certify import ACCURACY, worst_gap
from races import RACES, SKLEARN, Race
from scipy import sparse
from scoring import held_out_error, null_error, numeric, outer_folds, response
from sklearn.utils import Bunch
from threadpoolctl import threadpool_info
from timing import HERE, Record, Worker, Workers

RESULTS, DRAFT = HERE / "results", HERE.parent / "build" / "bench"
SPEND = 0.2  # a quicker call is repeated for this many seconds, and its best time kept
MANY_ROWS = 500  # above this, one outer fold holds out as many rows as a whole small set has
SKLEARN_LIMIT = 3  # seconds; beyond them, its Lasso is stopped once another peer has beaten it
# The default tolerance of each iterative peer, and the power of the gap that the tolerance follows.
TOLERANCES = {"lasso_path": (1e-4, 1), "adelie": (1e-7, 2), "glmnet": (1e-7, 2)}
TRIES = 4  # tolerances for one peer on one path
OVERSHOOT = 4  # a peer that was made this many times too accurate is tried at a looser tolerance
GROUP_SIZE = 10  # of the group lasso: the simulated blocks
SMOKE_ROWS, SMOKE_COLUMNS = 120, 20


def loaded(race: Race, smoke: bool) -> Bunch:
    data = race.load()
    data.update(X=numeric(data.X), y=response(data.y, race.family), groups=data.get("groups"))
    if smoke:
        rows = np.random.default_rng(0).permutation(len(data.y))[:SMOKE_ROWS]
        columns = np.flatnonzero(abs(data.X[rows]).sum(axis=0))[:SMOKE_COLUMNS]
        data.update(X=data.X[rows][:, columns], y=data.y[rows], new_rows=len(rows) // 4)
        data.groups = None if data.groups is None else data.groups[rows]
    return data


def shape(X: np.ndarray) -> Record:
    return {"n": X.shape[0], "p": X.shape[1], "nonzeros": X.nnz if sparse.issparse(X) else None}


def test_rows(race: Race, data: Bunch) -> list[np.ndarray]:
    if "new_rows" in data:
        return [np.arange(len(data.y))[-data.new_rows :]]
    return outer_folds(data.y, race.family, data.groups)[: 1 if len(data.y) > MANY_ROWS else race.most_splits]


def fits(race: Race, data: Bunch, workers: Workers, spend: float) -> Iterator[Record]:
    """Each contender in turn on each split, timed and scored. One that does not finish leaves the race."""
    contenders = list(race.contenders)
    for split, test in enumerate(test_rows(race, data)):
        train = np.delete(np.arange(len(data.y)), test)
        X, groups = data.X[train], None if data.groups is None else data.groups[train]
        workers.pose(X=X, y=data.y[train], groups=groups, new=data.X[test])
        facts = shape(X) | {"split": split, "null_error": null_error(data.y, test, race.family)}
        to_beat = race.limit
        for library, call in list(contenders):
            limit = max(SKLEARN_LIMIT, math.ceil(to_beat)) if (library, call) == SKLEARN else race.limit
            request = {"kind": "fit", "call": call, "family": race.family, "spend": spend, "cold": 0}
            record, predictors = workers[library].ask(request, limit)
            if predictors is None:
                contenders.remove((library, call))
            else:
                record["error"] = held_out_error(data.y, test, predictors, race.family)
                to_beat = to_beat if library == "corrreg" else min(to_beat, record["seconds"])
            record.pop("size", None)
            yield {"library": library, "solver": call} | facts | record


def quadratic(Z: np.ndarray, method: str) -> tuple[float, np.ndarray, np.ndarray]:
    """A weight alpha2 that gives alpha2 Q a mean diagonal of 0.1, that matrix, and its sum with R."""
    R = Z.T @ Z / len(Z)
    Q = R**2
    if method == "ElasticCorrNet":
        inverse = 1 / (1 - Q + np.diag(np.full(len(R), np.inf)))
        Q = 2 * (np.diag(inverse.sum(axis=1)) - R * inverse)
    alpha2 = 0.1 / Q.diagonal().mean()
    return alpha2, alpha2 * Q, R + alpha2 * Q


def paths(race: Race, data: Bunch, workers: Workers, spend: float) -> Iterator[Record]:
    """Each contender at its default tolerance, and then at others until the referee just accepts it."""
    Z, y = (data.X - data.X.mean(axis=0)) / data.X.std(axis=0), data.y - data.y.mean()
    size = GROUP_SIZE if data.method == "ClusterGroupLasso" else 1
    top = np.linalg.norm((y @ Z / len(y)).reshape(-1, size), axis=1).max() / np.sqrt(size)
    alphas, is_quadratic = top * np.geomspace(1, data.ratio, 100), size == 1 and data.method != "Lasso"
    alpha2, Q, gram = quadratic(Z, data.method) if is_quadratic else (0.0, None, None)
    workers.pose(X=Z, y=y, alphas=alphas, gram=gram)
    request = {"kind": "path", "method": data.method, "alpha2": alpha2, "group_size": size}
    for library, call in race.contenders:
        tol, power = TOLERANCES.get(call, (0, 0))
        for attempt in range(TRIES if power else 1):
            options = {"call": call, "tol": tol, "spend": spend, "cold": 0}
            record, coefs = workers[library].ask(request | options, race.limit)
            if coefs is not None:
                gap = worst_gap(Z, y, alphas, coefs, Q, size)
                record |= {"gap": gap, "active": np.count_nonzero(coefs[-1])}
            facts = {"ratio": data.ratio, "attempt": attempt, "tol": tol or None}
            yield {"library": library, "solver": call} | shape(Z) | facts | record
            if coefs is None or (gap <= ACCURACY and (attempt == 0 or gap > ACCURACY / OVERSHOOT)):
                break
            tol *= (ACCURACY / 2 / gap) ** power if gap < np.inf else 0.01  # aim a little under


def cold_fits(race: Race, data: Bunch, workers: Workers, spend: float) -> Iterator[Record]:
    """One fit in a new process. For first use there are two, which share a cache that starts empty."""
    workers.pose(X=data.X, y=data.y, new=data.X[:2])
    for library, call in race.contenders:
        request = {"kind": "fit", "call": call, "family": race.family, "spend": 0, "cold": 1}
        with tempfile.TemporaryDirectory() as cache:
            processes = [{"NUMBA_CACHE_DIR": cache}] * 2 if race.part == "first_use" else [{}]
            for attempt, variables in enumerate(processes):
                worker, start = Worker(library, workers.folder, **variables), time.perf_counter()
                try:
                    worker.start()
                    facts = {"attempt": attempt, "start_seconds": time.perf_counter() - start}
                    record, _ = worker.ask(request, race.limit)
                finally:
                    worker.stop()
                yield {"library": library, "solver": call} | shape(data.X) | facts | record


def measured(race: Race, workers: Workers, smoke: bool) -> Iterator[Record]:
    measure = {"paths": paths, "memory": cold_fits, "first_use": cold_fits}.get(race.part, fits)
    for record in measure(race, loaded(race, smoke), workers, 0 if smoke else SPEND):
        figures = [f"{key}={record[key]:.3g}" for key in ["seconds", "error", "gap"] if key in record]
        print(f"{race.part}:{race.task}", record["solver"], record["status"], *figures, flush=True)
        record["load"] = round(os.getloadavg()[0], 2)
        yield {"part": race.part, "task": race.task, "family": race.family} | record


def commit() -> str:
    """HEAD, marked if the package or the benchmark's own code differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=HERE.parent, text=True).strip()

    changes = git("status", "--porcelain", "--", "corrreg", "benchmarks", ":!benchmarks/results")
    return git("rev-parse", "--short", "HEAD") + "-dirty" * bool(changes)


def machine(workers: Workers, libraries: list[str]) -> dict[str, str]:
    """The hardware and the versions. Starting each library here finds a missing one before any race."""
    cpu = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition(":")[2].partition("\n")[0]
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    facts = {
        "processor": f"{cpu.strip() or platform.machine()}, {os.cpu_count()} cores",
        "memory": f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GiB",
        "Python": platform.python_version(),
        "Python's BLAS": f"{blas['internal_api']} {blas['version']}",
    } | {name: version(name) for name in ["numpy", "scipy", "numba"]}
    for library in libraries:
        started = {}
        with suppress(FileNotFoundError):
            started = workers[library].start()
        if "version" not in started:
            sys.exit(f"{library} did not start. `make bench` installs adelie, and glmnet needs R.")
        facts[library] = started["version"]
        if "blas" in started:
            facts["R's BLAS"] = "/".join(Path(started["blas"]).parts[-2:])
    return facts


def chosen(choices: list[str]) -> list[Race]:
    def matches(race: Race, choice: str) -> bool:
        return race.part == choice or fnmatchcase(f"{race.part}:{race.task}", choice)

    for choice in choices:
        if not any(matches(race, choice) for race in RACES):
            sys.exit(f"No race is called {choice!r}. --list shows them all.")
    return [race for race in RACES if not choices or any(matches(race, choice) for choice in choices)]


def resumed(run: Record) -> tuple[Record, list[Record]]:
    """What an interrupted run has measured, if it was the same run as this one."""
    if not (DRAFT / "run.json").exists():
        sys.exit("There is no run to resume.")
    earlier = json.loads((DRAFT / "run.json").read_text())
    if run["commit"].endswith("-dirty") or any(earlier[key] != run[key] for key in run if key != "minutes"):
        sys.exit("Only a run of the same commit, races and machine can be resumed.")
    return earlier, pd.read_csv(DRAFT / "timings.csv").to_dict("records")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("choices", nargs="*", metavar="PART[:TASK]", help="by default, everything")
    parser.add_argument("--smoke", action="store_true", help="check the machinery on tiny inputs")
    parser.add_argument("--resume", action="store_true", help="go on with an interrupted run of this commit")
    parser.add_argument("--list", action="store_true", help="show what is chosen, and run nothing")
    options = parser.parse_args(arguments)
    races, is_whole = chosen(options.choices), not (options.choices or options.smoke)
    if options.list:
        return print(*(f"{race.part}:{race.task}" for race in races), sep="\n")
    run = {"commit": commit(), "smoke": options.smoke, "choices": options.choices, "minutes": {}}
    if is_whole and run["commit"].endswith("-dirty"):
        sys.exit("Commit the changes in corrreg/ and benchmarks/ first, so that the results name their code.")
    with Workers() as workers:
        run["machine"] = machine(workers, sorted({name for race in races for name, _ in race.contenders}))
        run, records = resumed(run) if options.resume else (run, [])
        DRAFT.mkdir(parents=True, exist_ok=True)
        for race in races:
            if not any((record["part"], record["task"]) == (race.part, race.task) for record in records):
                start = time.perf_counter()
                records += list(measured(race, workers, options.smoke))
                minutes = run["minutes"].get(race.part, 0) + (time.perf_counter() - start) / 60
                run["minutes"][race.part] = round(minutes, 3)
                pd.DataFrame(records).to_csv(DRAFT / "timings.csv", index=False, float_format="%.6g")
                (DRAFT / "run.json").write_text(json.dumps(run, indent=2) + "\n")
    print("Minutes:", run["minutes"])
    if is_whole and commit() != run["commit"]:
        sys.exit(f"The code changed during the run, so its results stay in {DRAFT}.")
    for name in ["timings.csv", "run.json"] * is_whole:
        shutil.copy(DRAFT / name, RESULTS / name)
    if failed := [f"{r['part']}:{r['task']} {r['solver']}" for r in records if r["status"] == "failed"]:
        print("FAILED, and stored as such:", ", ".join(failed), file=sys.stderr)


if __name__ == "__main__":
    main()
