"""Run the benchmarks and store their results: `run.py [PART or RACE ...]`, by default all of them."""

import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import costs
import pandas as pd
import paths
from threadpoolctl import threadpool_info

RESULTS = Path(__file__).with_name("results")
PARTS = {
    "tuned_fits": costs.tuned_fits,
    "memory": costs.memory,
    "growth": costs.growth,
    "first_use": costs.first_use,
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
    packages = ["corrreg", "numpy", "scipy", "numba", "scikit-learn", "celer", "skglm"]
    facts |= {name: version(name) for name in packages if not paths.missing(name)}
    for name, command in [
        ("adelie", [paths.ADELIE, "-c", "import adelie; print(adelie.__version__)"]),
        ("glmnet", ["Rscript", "-e", "cat(format(packageVersion('glmnet')))"]),
    ]:
        if not paths.missing(name):
            facts[name] = subprocess.check_output(command, text=True).strip()
    return facts


def collect(rows: costs.Rows) -> pd.DataFrame:
    kept = []
    for row in rows:
        print(*(f"{value:.3g}" if isinstance(value, float) else value for value in row.values()), flush=True)
        kept.append(row)
    return pd.DataFrame(kept)


def main(only: list[str]) -> None:
    races = [race[0] for race in paths.RACES]
    if unknown := set(only) - {*races, *PARTS}:
        sys.exit(f"Unknown: {sorted(unknown)}. Choose from {[*races, *PARTS]}.")
    RESULTS.mkdir(exist_ok=True)
    if not only or set(only) & set(races):
        table, file = collect(paths.run_races(only)), RESULTS / "races.csv"
        if only and file.exists():
            table = pd.concat([pd.read_csv(file).query("task not in @only"), table])
        table = table.sort_values("task", key=lambda names: names.map(races.index), kind="stable")
        table.to_csv(file, index=False, float_format="%.4g")
    for name, part in PARTS.items():
        if not only or name in only:
            collect(part()).to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
    (RESULTS / "machine.json").write_text(json.dumps(machine(), indent=2) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
