"""One measurement, where its result is stored, and the programs that can be asked to make it."""

import fcntl
import io
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results"
RELEASE = "2b97ca4"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
OWN_VENV = ["adelie", "glmstar"]  # `make bench` puts each in a folder of that name, inside the main venv
Record = dict[str, Any]


@dataclass
class Job:
    """One solver on one task. `measure` returns the lines to store in results/`table`.csv."""

    table: str
    task: str
    solver: str
    side: str  # "ours", "release" or "peers"
    measure: Callable[[], list[Record]]

    def owns(self, table: pd.DataFrame) -> pd.Series:
        return (table.task == self.task) & (table.solver == self.solver)

    def is_done(self) -> bool:
        return bool(self.owns(stored(self.table)).any())

    def store(self, records: list[Record]) -> None:
        """Replace this job's lines, under a lock so that two untimed runs can share a table."""
        lock = os.open(RESULTS, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            old = stored(self.table)
            new = [
                {"task": self.task, "solver": self.solver, "commit": commit()} | record for record in records
            ]
            table = pd.DataFrame(old[~self.owns(old)].to_dict("records") + new)
            draft = RESULTS / f"{self.table}.tmp"
            (table if len(table) else old[:0]).to_csv(draft, index=False, float_format="%.6g")
            draft.replace(RESULTS / f"{self.table}.csv")
        finally:
            os.close(lock)


@cache
def commit() -> str:
    return subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=HERE, text=True).strip()


def stored(table: str) -> pd.DataFrame:
    file = RESULTS / f"{table}.csv"
    return (
        pd.read_csv(file, dtype={"commit": str})
        if file.exists()
        else pd.DataFrame(columns=["task", "solver"])
    )


def python_of(solver: str) -> Path:
    return Path(sys.prefix, solver, "bin", "python") if solver in OWN_VENV else Path(sys.executable)


@cache
def installed_version(solver: str) -> str | None:
    """The version of a peer's package, or None if it is not installed."""
    if solver.endswith("glmnet"):
        command = ["Rscript", "-e", "cat(format(packageVersion('glmnet')))"]
    else:
        command = [
            str(python_of(solver)),
            "-c",
            f"import importlib.metadata as m; print(m.version({solver!r}))",
        ]
    if not shutil.which(command[0]):
        return None
    return subprocess.run(command, capture_output=True, text=True).stdout.strip() or None


def is_missing(solver: str) -> bool:
    return solver in [*OWN_VENV, "celer", "skglm", "glmnet", "cv.glmnet"] and not installed_version(solver)


@cache
def release_folder() -> Path:
    """The released package, taken from the repository's history."""
    folder = HERE.parent / "build" / f"release-{RELEASE}"
    if not (folder / "corrreg").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "corrreg"], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def environment(solver: str) -> dict[str, str]:
    """For a process with one thread, in which `import corrreg` finds the release or this checkout."""
    root = release_folder() if solver == "release" else HERE.parent
    return os.environ | ONE_THREAD | {"PYTHONPATH": str(root)}
