"""Fit 20 million rows of 100 columns from Parquet, on two worker processes, and record the memory.

Run ``python benchmarks/beyond_memory.py``. It needs the dask extra and 9 GB of temporary disk space.
"""

import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client

from corrreg import ElasticNet

RESULT = Path(__file__).parent / "results" / "beyond_memory.csv"
FILES, ROWS_PER_FILE, COLUMNS = 400, 50_000, 100
TRUTH = np.r_[np.ones(5), -np.ones(5), np.zeros(COLUMNS - 10)]


def write_files(folder: Path, files: int) -> None:
    """Columns in blocks of five with correlation 0.8, stored as 32-bit floats. The noise variance is 9."""
    for k in range(files):
        rng = np.random.default_rng(k)
        X = rng.standard_normal((COLUMNS, ROWS_PER_FILE), np.float32)
        X += 2 * rng.standard_normal((COLUMNS // 5, ROWS_PER_FILE), np.float32).repeat(5, axis=0)
        y = TRUTH.astype(np.float32) @ X + 3 * rng.standard_normal(ROWS_PER_FILE, np.float32)
        table = pd.DataFrame(X.T).add_prefix("x").assign(y=y)
        table.to_parquet(folder / f"part{k:03}.parquet", compression=None, use_dictionary=False)


def processes() -> list[psutil.Process]:
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def cpu_seconds() -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes())


def fit(table: pd.DataFrame | dd.DataFrame) -> ElasticNet:
    return ElasticNet().fit(table.drop(columns="y"), table["y"])


def measured_fit(files: list[Path]) -> tuple[ElasticNet, dict[str, float]]:
    """The fit, its times, and the peak of the resident memory summed over this process and its children."""
    watched, sizes, done = processes(), [], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(sum(process.memory_info().rss for process in watched))

    watcher = threading.Thread(target=watch)
    watcher.start()
    start, cpu = time.perf_counter(), cpu_seconds()
    try:
        model = fit(dd.read_parquet(files))
    finally:
        done.set()
        watcher.join()
    costs = {"seconds": time.perf_counter() - start, "cpu_seconds": cpu_seconds() - cpu}
    return model, costs | {"peak_gb": max(sizes) / 1e9}


def main(files: int = FILES) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        folder, needed = Path(name), 4.4 * files * ROWS_PER_FILE * (COLUMNS + 1)
        if shutil.disk_usage(folder).free < needed:
            sys.exit(f"{folder} needs {needed / 1e9:.0f} GB free. Name another folder with TMPDIR.")
        with ProcessPoolExecutor(1) as helper:  # its memory is no part of the fit that we measure
            helper.submit(write_files, folder, files).result()
            paths = sorted(folder.iterdir())
            in_memory = helper.submit(fit_in_memory, paths[:8]).result()

        rows, no_dashboard = [], {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs=no_dashboard,
        ):  # fmt: skip
            for some, reference in [(paths[:8], in_memory.coef_), (paths, np.nan)]:
                model, costs = measured_fit(some)
                sizes = {"rows": len(some) * ROWS_PER_FILE, "columns": COLUMNS}
                sizes["disk_gb"] = sum(path.stat().st_size for path in some) / 1e9
                errors = {
                    "cv_error": model.cv_results_["mean_loss"].min(),
                    "from_truth": np.abs(model.coef_ - TRUTH).max(),
                    "from_in_memory": np.abs(model.coef_ - reference).max(),
                }
                rows.append(sizes | costs | errors)
    return pd.DataFrame(rows)


def fit_in_memory(files: list[Path]) -> ElasticNet:
    return fit(pd.concat(map(pd.read_parquet, files), ignore_index=True))


if __name__ == "__main__":
    results = main()
    results.to_csv(RESULT, index=False, float_format="%.4g")
    print(results.to_string(index=False))
