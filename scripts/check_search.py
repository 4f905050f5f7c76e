"""Measure the search against exhaustive deep grids, on the same folds, and store the table.

It resumes from the stored table; delete that to start again. Arguments, if any, are the parts to run:
"real" and "simulated".
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

import corrreg
from corrreg import datasets

RESULTS = Path(__file__).parents[1] / "nbs" / "fitting" / "results" / "search.csv"
REAL = {
    "prostate": datasets.fetch_prostate_stamey,
    "body fat": datasets.fetch_bodyfat,
    "College": datasets.fetch_college,
    "diabetes": datasets.load_diabetes,
    "gasoline": datasets.fetch_gasoline,
    "cookie": datasets.fetch_cookie,
    "meats": partial(datasets.fetch_meats, distinct=True),
    "riboflavin": datasets.fetch_riboflavin,
    "bikeshare": datasets.fetch_bikeshare,
    "ames": datasets.fetch_ames,
    "finemapping": datasets.fetch_finemapping,
    "wheat": datasets.fetch_wheat,
    "we8there": datasets.fetch_we8there,
    "mice": datasets.fetch_mice,
}
SHALLOW = {"finemapping": 3, "wheat": 3, "we8there": 2.5, "mice": 2}  # decades: by then the fit is hopeless
DESIGNS = ["independent", "blocks", "chain", "spectra", "genotypes", "dominant", "twins"]
METHODS = [
    "Lasso", "ElasticNet", "Lasso", "CovariateCorrelatedLasso", "ElasticCorrNet", "AdaptiveLasso", "logistic",
    "UncorrelatedLasso", "ClusterGroupLasso", "Poisson", "ClusteringLasso", "AdaptiveClusterLasso", "Cox",
]  # fmt: skip


def columns(design, n, p, rng):
    X = rng.normal(size=(n, p))
    if design == "blocks":
        return X + rng.uniform(1, 5) * rng.normal(size=(n, p)).repeat(rng.integers(3, 12), axis=1)[:, :p]
    if design == "spectra":
        peaks = np.exp(
            -(((np.linspace(0, 1, p) - rng.random((15, 1))) / rng.uniform(0.1, 0.4, (15, 1))) ** 2)
        )
        return (rng.normal(size=(n, 15)) * np.logspace(0, -2, 15)) @ peaks + 10 ** rng.uniform(-5, -3) * X
    if design in ["chain", "genotypes"]:
        rho = rng.uniform(0.5, 0.99)
        for j in range(1, p):
            X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return np.digitize(X, [0.3, 1.3]).astype(float) if design == "genotypes" else X


def simulation(seed):
    """A design, a size, a signal and a level of noise, all drawn at random; the method goes by turns."""
    rng, design, name = (
        np.random.default_rng(seed),
        DESIGNS[seed % len(DESIGNS)],
        METHODS[seed % len(METHODS)],
    )
    n, p = (round(np.exp(rng.uniform(*np.log(ends)))) for ends in [(30, 300), (8, 200)])
    X, true = columns(design, n, p, rng), rng.permutation(p)[: rng.choice([3, 8, p // 2, p])]
    signal = X[:, true] @ rng.normal(size=len(true))
    if design == "spectra":  # what matters lies in the weaker components too
        signal = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[0][:, :8] @ rng.normal(size=8)
    signal = (signal - signal.mean()) / signal.std()
    if design == "twins":  # a difference of near copies matters, and enters only after a long plateau
        hidden = rng.normal(size=n)
        X[:, 1], signal = X[:, 0] + 10 ** rng.uniform(-4, -2) * hidden, signal + hidden
    noise = 10 ** rng.uniform(-1.5, 0.5) * (
        rng.standard_t(4, n) if rng.random() < 0.3 else rng.normal(size=n)
    )
    y = signal + noise + (design == "dominant") * 10 ** rng.uniform(1, 3) * X[:, 0]
    if name == "logistic":
        return (
            design,
            name,
            corrreg.LogisticClassifier(corrreg.Lasso()),
            X,
            2 * signal + rng.logistic(size=n) > 0,
        )
    if name == "Poisson":
        return design, name, corrreg.PoissonRegressor(corrreg.Lasso()), X, rng.poisson(np.exp(1 + signal / 2))
    if name == "Cox":
        y = np.column_stack([rng.exponential(np.exp(-signal)), rng.random(n) < 0.7])
        return design, name, corrreg.CoxRegressor(corrreg.Lasso()), X, y
    return design, name, getattr(corrreg, name)(), X, y


def measure(model, X, y, decades=8):
    """The search's error beside that of a grid with 20 or 40 values of alpha to a decade, and 2 of alpha2."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.process_time()
        found = model.fit(X, y).cv_results_
        seconds = time.process_time() - start
    prefix, decades = ("estimator__", 5) if hasattr(model, "estimator") else ("", decades)
    grid = {prefix + "alpha": found["alpha"].max() * np.logspace(0, -decades, round(40 * decades) + 1)}
    if prefix or hasattr(model, "orthonormalize"):
        grid[prefix + "alpha"] = grid[prefix + "alpha"][::2]
    if found["alpha2"].any():
        unit = 1 / (2 * X.shape[1]) if isinstance(model, corrreg.ElasticCorrNet) else 1  # Q's least diagonal
        grid = {"alpha": grid["alpha"][::2], "alpha2": unit * np.logspace(-9, 2, 23)}
    if "min_variance" in found:
        grid["min_variance"] = [0.01 / X.shape[1], 0]
    with warnings.catch_warnings(action="ignore"):
        every = clone(model).set_params(**grid).fit(X, y).cv_results_
    return {
        "n": X.shape[0], "p": X.shape[1],
        "search": found["mean_loss"].min(), "grid": every["mean_loss"].min(),
        "depth": model.alpha_ / found["alpha"].max(), "tried": len(found), "grid_size": len(every),
        "warnings": len(caught), "seconds": seconds,
    }  # fmt: skip


def cases(parts):
    for name, fetch in REAL.items() if "real" in parts else []:
        for method in ["Lasso", "ElasticNet"] if name in list(REAL)[:7] else ["Lasso"]:
            yield (name, method, -1), partial(real_case, fetch, method, SHALLOW.get(name, 8))
    for seed in range(200, 400) if "simulated" in parts else []:
        design, name, *problem = simulation(seed)
        yield (design, name, seed), partial(measure, *problem)


def real_case(fetch, method, decades):
    data = fetch()
    return measure(getattr(corrreg, method)(), data.X, data.y, decades)


if __name__ == "__main__":
    RESULTS.parent.mkdir(exist_ok=True)
    rows = pd.read_csv(RESULTS).to_dict("records") if RESULTS.exists() else []
    done = {(row["data"], row["method"], row["seed"]) for row in rows}
    for key, run in cases(sys.argv[1:] or ["real", "simulated"]):
        if key not in done:
            rows.append(dict(zip(["data", "method", "seed"], key, strict=True)) | run())
            pd.DataFrame(rows).to_csv(RESULTS, index=False, float_format="%.6g")
            print(*key, f"{rows[-1]['search'] / rows[-1]['grid']:.4f}", flush=True)
