"""What corrreg costs by itself: tuned fits, memory, growth with size, and first use."""

import os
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
from paths import blocks, lasso_task
from threadpoolctl import threadpool_limits

import corrreg
from corrreg import datasets

Rows = Iterator[dict[str, Any]]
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


def python(code: str, **environment: str) -> float:
    """The number that `code` prints in a fresh interpreter."""
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment))


def tuned_fits() -> Rows:
    data = datasets.fetch_riboflavin()
    for name in FIVE:
        getattr(corrreg, name)(cv=2).fit(data.X.iloc[:, :1300], data.y)  # compiles
        for n_jobs in [None, 2]:
            fit = partial(getattr(corrreg, name)(n_jobs=n_jobs).fit, data.X, data.y)
            yield {"task": "riboflavin", "what": name, "n_jobs": n_jobs or 1, "seconds": seconds(fit)}
    tall = lasso_task(datasets.make_autoregressive(50_000, 500), 0.001)
    with threadpool_limits(1):
        for name in ["path", "fit"]:
            call = partial(getattr(corrreg.Lasso(tall.alphas), name), tall.Z, tall.y)
            yield {"task": "tall", "what": name, "n_jobs": 1, "seconds": seconds(call, 4)}


def memory() -> Rows:
    """Peak resident memory of a whole process that makes the data and runs a default fit."""
    for name, n, p in [
        ("UncorrelatedLasso", 100, 30_000),
        ("ElasticCorrNet", 100, 30_000),
        ("AdaptiveClusterLasso", 200, 200_000),
    ]:
        code = (
            f"import corrreg; data = corrreg.datasets.make_blocks({n}, {p}, sigma=7); "
            f"corrreg.{name}().fit(data.X, data.y); "
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        start = time.perf_counter()
        peak = python(code) * 1024
        yield {"method": name, "n": n, "p": p, "peak_bytes": peak, "seconds": time.perf_counter() - start}


def growth() -> Rows:
    """One path as n, or p, grows tenfold. The Clustering Lasso starts narrower, to stay within its limit."""
    for name in ["Lasso", *FIVE]:
        base = 400 if name == "ClusteringLasso" else 4000
        for n, p in [(70, base), (220, base), (700, base), (70, 3 * base), (70, 10 * base)]:
            data = blocks(n, p, 0.9, 20)
            task = lasso_task(data, 0.02)
            fixed = {"UncorrelatedLasso": {"alpha2": 0.1}, "ElasticCorrNet": {"alpha2": 0.05 / p}}
            model = getattr(corrreg, name)(alpha=task.alphas, **fixed.get(name, {}))
            path = partial(model.path, task.Z, task.y)
            with threadpool_limits(1):
                tracemalloc.start()
                traced = seconds(path)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                best = seconds(path, 3 if traced < 0.3 else 1)
            yield {"method": name, "n": n, "p": p, "seconds": best, "peak_bytes": peak}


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
    for wait in [1, 2, 4]:
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout is not None
            process.stdout.readline()
            time.sleep(wait)
            process.send_signal(signal.SIGINT)
            start = time.perf_counter()
            assert process.stdout.readline() == "stopped\n"
            delays.append(time.perf_counter() - start)
    return max(delays)


def first_use() -> Rows:
    timed = "import time; {}; start = time.perf_counter(); {}; print(time.perf_counter() - start)".format
    imports = ["import sklearn.linear_model", "import corrreg"]
    times = [[python(timed("pass", line)) for line in imports] for _ in range(11)]
    for line, median in zip(imports, np.median(times, axis=0), strict=True):
        yield {"what": line, "seconds": median}
    setup = "import corrreg; data = corrreg.datasets.make_blocks(30, 600)"
    for what, names in [("Lasso", ["Lasso"]), ("all five methods", FIVE)]:
        fits = "; ".join(f"corrreg.{name}(cv=2).fit(data.X, data.y)" for name in names)
        with tempfile.TemporaryDirectory() as cache:
            for state in ["compiling", "from the cache"]:
                took = python(timed(setup, fits), NUMBA_CACHE_DIR=cache)
                yield {"what": f"first fit, {what}, {state}", "seconds": took}
    yield {"what": "wait after Ctrl-C", "seconds": interrupt_delay()}
