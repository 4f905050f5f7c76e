"""Run the benchmarks, storing each result as it comes. What is already stored is skipped.

A choice is PART[:TASK[:SOLVER]]. Each field is a list with commas, may use *, and if empty means all.
SOLVER may also be "ours", "release", "peers", or "fastest" (the quickest peer on record for the task).

    run.py answers:cookie,meats
    run.py --again defaults::ours,fastest
"""

import argparse
import json
import os
import platform
import sys
import traceback
from fnmatch import fnmatchcase
from functools import partial
from importlib.metadata import version
from pathlib import Path

import answers
import costs
import fits
import paths
from jobs import RESULTS, Job, installed_version, is_missing, stored
from threadpoolctl import threadpool_info

PARTS = {
    "defaults": partial(fits.race_jobs, "defaults", fits.raced),
    "release": fits.release_jobs,
    "growth": fits.growth_jobs,
    "paths": paths.path_jobs,
    "path_growth": costs.path_growth_jobs,
    "memory": costs.memory_jobs,
    "first_use": costs.first_use_jobs,
    # The rest measure no time, so other work may run beside them.
    "errors": partial(fits.race_jobs, "errors", fits.scored),
    "answers": answers.answer_jobs,
    "grids": answers.grid_jobs,
    "outcomes": answers.outcome_jobs,
}


def machine() -> dict[str, str]:
    cpu = Path("/proc/cpuinfo").read_text().split("model name")[1].split(":")[1].splitlines()[0].strip()
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    facts = {
        "processor": f"{cpu}, {os.cpu_count()} cores",
        "memory": f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GiB",
        "BLAS": f"{blas['internal_api']} {blas['version']}",
        "Python": platform.python_version(),
    }
    facts |= {name: version(name) for name in ["corrreg", "numpy", "scipy", "numba", "scikit-learn"]}
    peers = ["celer", "skglm", "adelie", "glmstar", "glmnet"]
    return facts | {name: installed_version(name) or "not installed" for name in peers}


def is_fastest_peer(job: Job) -> bool:
    runs = stored(job.table)
    runs = runs[(runs.task == job.task) & ~runs.solver.str.startswith("corrreg")]
    runs = runs[runs.gap <= 1e-6] if "gap" in runs else runs
    return job.side == "peers" and len(runs) > 0 and runs.solver[runs.seconds.idxmin()] == job.solver


def matches(field: str, *names: str) -> bool:
    return any(fnmatchcase(name, pattern) for name in names for pattern in (field or "*").split(","))


def chosen(choice: str) -> list[Job]:
    part, task, solver = [*choice.split(":", 2), "", ""][:3]
    jobs = [
        job
        for name, make in PARTS.items()
        if matches(part, name)
        for job in make()
        if matches(task, job.task)
    ]
    fastest = "fastest" in solver.split(",")
    jobs = [
        job for job in jobs if matches(solver, job.solver, job.side) or (fastest and is_fastest_peer(job))
    ]
    if not jobs:
        sys.exit(f"Nothing matches {choice!r}. The parts are {', '.join(PARTS)}; --list shows their tasks.")
    return jobs


def run(job: Job) -> bool:
    """Measure and store. A failure is shown and stores nothing, so the next run tries it again."""
    try:
        records = job.measure()
    except Exception:
        traceback.print_exc(limit=-1)
        return False
    job.store(records)
    for record in records:
        values = [f"{key}={value:.3g}" for key, value in record.items() if isinstance(value, float)]
        note = "" if record.get("finished", True) else "over the limit"
        print(f"{job.table}:{job.task}:{job.solver}", *values, note, flush=True)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("choices", nargs="*", default=[""], metavar="CHOICE", help="by default, everything")
    parser.add_argument("--again", action="store_true", help="measure even what is already stored")
    parser.add_argument("--list", action="store_true", help="show what is chosen, and run nothing")
    options = parser.parse_args()
    jobs, failed = [job for choice in options.choices for job in chosen(choice)], []
    if options.list:
        for job in jobs:
            print(f"{job.table}:{job.task}:{job.solver}", "(stored)" * job.is_done())
        return
    for solver in sorted({job.solver for job in jobs if is_missing(job.solver)}):
        print(f"SKIPPED: {solver} is not installed")
    jobs = [job for job in jobs if not is_missing(job.solver)]
    if options.again:  # forget them all first, so that an interrupted run resumes with no stale result
        for job in jobs:
            job.store([])
    for job in jobs:
        if not job.is_done() and not run(job):
            failed.append(f"{job.table}:{job.task}:{job.solver}")
    (RESULTS / "machine.json").write_text(json.dumps(machine(), indent=2) + "\n")
    if failed:
        sys.exit(f"FAILED: {', '.join(failed)}")


if __name__ == "__main__":
    main()
