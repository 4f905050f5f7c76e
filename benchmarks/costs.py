"""What corrreg costs by itself: memory, the growth of a path with size, and first use."""

import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from jobs import Job, Record, environment
from paths import blocks, lasso_task
from threadpoolctl import threadpool_limits

import corrreg

FIVE = [
    "CovariateCorrelatedLasso",
    "UncorrelatedLasso",
    "ElasticCorrNet",
    "ClusteringLasso",
    "AdaptiveClusterLasso",
]


def seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def python(code: str, **variables: str) -> float:
    """The number that `code` prints in a fresh interpreter."""
    return float(
        subprocess.check_output([sys.executable, "-c", code], env=environment("corrreg") | variables)
    )


def memory(name: str, n: int, p: int) -> list[Record]:
    """Peak resident memory of a whole process that makes the data and runs a default fit."""
    code = (
        f"import corrreg; data = corrreg.datasets.make_blocks({n}, {p}, sigma=7); "
        f"corrreg.{name}().fit(data.X, data.y); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    start = time.perf_counter()
    peak = python(code) * 1024
    return [{"n": n, "p": p, "peak_bytes": peak, "seconds": time.perf_counter() - start}]


def memory_jobs() -> Iterator[Job]:
    for name, n, p in [
        ("UncorrelatedLasso", 100, 30_000),
        ("ElasticCorrNet", 100, 30_000),
        ("AdaptiveClusterLasso", 200, 200_000),
    ]:
        yield Job("memory", name, "corrreg", "ours", partial(memory, name, n, p))


def path_growth(name: str) -> list[Record]:
    """One path as n, or p, grows tenfold. The Clustering Lasso starts narrower, to stay within its limit."""
    base, records = 400 if name == "ClusteringLasso" else 4000, []
    for n, p in [(70, base), (220, base), (700, base), (70, 3 * base), (70, 10 * base)]:
        task = lasso_task(blocks(n, p, 0.9, 20), 0.02)
        fixed = {
            "UncorrelatedLasso": {"alpha2": 0.1},
            "ElasticCorrNet": {"alpha2": 0.05 / p},
            "ClusteringLasso": {"min_variance": 0.01 / p},
        }
        model = getattr(corrreg, name)(alpha=task.alphas, **fixed.get(name, {}))
        path = partial(model.path, task.Z, task.y)
        with threadpool_limits(1):
            first = seconds(path)  # may compile, which must not be traced
            tracemalloc.start()
            traced = seconds(path)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            best = min(first, traced, seconds(path, 3) if traced < 0.3 else np.inf)
        records.append({"n": n, "p": p, "seconds": best, "peak_bytes": peak})
    return records


def path_growth_jobs() -> Iterator[Job]:
    for name in ["Lasso", *FIVE]:
        yield Job("path_growth", name, "corrreg", "ours", partial(path_growth, name))


def interrupt_delay() -> float:
    """The longest wait after Ctrl-C, at three moments of one long solve."""
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # off in background jobs
        "import corrreg; data = corrreg.datasets.make_blocks(3000, 6000, rho=0, sigma=10)\n"
        "corrreg.Lasso(0.1).fit(data.X[:30], data.y[:30]); print(flush=True)\n"
        "try: corrreg.Lasso(1e-4).fit(data.X, data.y)\n"
        "except KeyboardInterrupt: print('stopped', flush=True)"
    )
    delays = []
    command = [sys.executable, "-c", code]
    for wait in [1, 2, 4]:
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=environment("corrreg")
        ) as process:
            assert process.stdout is not None
            process.stdout.readline()
            time.sleep(wait)
            process.send_signal(signal.SIGINT)
            start = time.perf_counter()
            assert process.stdout.readline() == "stopped\n"
            delays.append(time.perf_counter() - start)
    return max(delays)


TIMED = "import time; {}; start = time.perf_counter(); {}; print(time.perf_counter() - start)"


def imports() -> list[Record]:
    lines = ["import sklearn.linear_model", "import corrreg"]
    times = np.median([[python(TIMED.format("pass", line)) for line in lines] for _ in range(3)], axis=0)
    return [{"what": line, "seconds": median} for line, median in zip(lines, times, strict=True)]


def first_fit(what: str, names: list[str], solver: str) -> list[Record]:
    setup = "import corrreg; data = corrreg.datasets.make_blocks(30, 600)"
    code = TIMED.format(setup, "; ".join(f"corrreg.{name}(cv=2).fit(data.X, data.y)" for name in names))
    with tempfile.TemporaryDirectory() as cache:
        variables = environment(solver) | {"NUMBA_CACHE_DIR": cache}
        return [
            {"what": f"first fit, {what}, {state}", "seconds": python(code, **variables)}
            for state in ["compiling", "from the cache"]
        ]


def first_use_jobs() -> Iterator[Job]:
    yield Job("first_use", "import", "corrreg", "ours", imports)
    for what, names in [("Lasso", ["Lasso"]), ("all five methods", FIVE)]:
        for solver, side in [("release", "release"), ("corrreg", "ours")]:
            yield Job("first_use", what, solver, side, partial(first_fit, what, names, solver))
    yield Job(
        "first_use",
        "Ctrl-C",
        "corrreg",
        "ours",
        lambda: [{"what": "wait after Ctrl-C", "seconds": interrupt_delay()}],
    )
