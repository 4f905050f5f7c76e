"""Which methods find the true columns, and how often are their findings false?

    python benchmarks/selection.py [WORD ...]

Each fit is appended to results/selection.csv as it ends, or to selection_studies.csv for the designs of
studies.py, so a run resumes where the last one stopped. Delete results/selection* to measure again. Words
keep only the designs or methods of those names, or "mice".
Without R and susieR, their rows are left out.
"""

import csv
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
import zlib
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from studies import STUDIES

import corrreg
from corrreg import datasets

HERE = Path(__file__).parent
FITS, MICE = HERE / "results/selection.csv", HERE / "results/selection_mice.json"
STUDY_FITS = HERE / "results/selection_studies.csv"
DRAWS, TIMED = 200, 20  # only the first draws are timed, so other work may run beside the rest
BINS = {"low": (0.1, 0.5), "middle": (0.5, 0.9), "high": (0.9, np.inf)}  # of inclusion probability
FIELDS = ["design", "method", "draw", "true", "found", "findings", "false", "columns", "seconds"]
FIELDS += [f"{name}_{part}" for name in BINS for part in ["count", "stated", "true"]] + ["commit"]
STUDY_FIELDS = [*FIELDS[:9], "warned", "commit"]
STUDY_DRAWS, REFINED = 100, 10  # refining takes susieR many times as long
UNREFINED = ["unequal sample sizes", "large study"]  # susieR finds so many sets that refining is very slow


@cache
def standardised(name):
    data = datasets.fetch_finemapping() if name == "genotypes" else datasets.fetch_riboflavin()
    X = data.X.to_numpy()
    if name == "expression":
        X = X[:, np.sort(np.argsort(-X.var(axis=0))[:200])]
    return (X - X.mean(axis=0)) / X.std(axis=0)


def three_effects(Z, rng, noise, true=None):
    """Equal effects of random sign, under noise of `noise` times the signal's standard deviation."""
    true = rng.choice(Z.shape[1], 3, replace=False) if true is None else true
    signal = Z[:, true] @ rng.choice([-1, 1], 3)
    return Z, signal + noise * signal.std() * rng.normal(size=len(Z)), true


def correlated_effects(rng):
    Z, partners = standardised("genotypes"), []
    while not len(partners):
        first, third = rng.choice(Z.shape[1], 2, replace=False)
        closeness = np.abs(Z[:, first] @ Z) / len(Z)
        partners = np.setdiff1d(np.flatnonzero((closeness > 0.4) & (closeness < 0.9)), third)
    return three_effects(Z, rng, 2, np.array([first, rng.choice(partners), third]))


def rare_class(rng):
    Z, signal, true = three_effects(standardised("genotypes"), rng, 0)
    liability = 1.5 * signal / signal.std() + rng.logistic(size=len(Z))
    return Z, 1.0 * (liability > np.quantile(liability, 0.95)), true


def short_region(rng):
    first = rng.integers(801)
    return three_effects(standardised("genotypes")[:, first : first + 200], rng, 2)


def unpacked(data):
    return np.asarray(data.X), np.asarray(data.y), np.flatnonzero(data.coef)


def two_blocks(rng):
    X, y, true = unpacked(datasets.make_adaptive_cluster_example("E1.1", random_state=rng))
    return X[:, :200], y, true


def planted_cluster(rng):
    X = standardised("expression")
    return unpacked(datasets.make_adaptive_cluster_example("pseudo-real", X=X, random_state=rng))


# On these only the methods that give credible sets are run, since the others would take most of a day.
LARGE = {
    "genotypes": lambda rng: three_effects(standardised("genotypes"), rng, 2),
    "correlated effects": correlated_effects,
    "rare class": rare_class,
}
DESIGNS = LARGE | {
    "short region": short_region,
    "expression": lambda rng: three_effects(standardised("expression"), rng, 0.7),
    "two blocks": two_blocks,
    "planted cluster": planted_cluster,
    "three groups": lambda rng: unpacked(datasets.make_clustering_lasso_example(3, random_state=rng)),
}


def grouped(selected, clusters):
    return [np.flatnonzero(selected & (clusters == label)) for label in np.unique(clusters[selected])]


def estimator(name, X, y, **options):
    """The findings of a default fit: its sets, or else its clusters, or else its columns."""
    model = getattr(corrreg, name)(**options).fit(X, y)
    if name == "CredibleSets":
        return {"findings": model.sets_, "inclusion": model.inclusion_}
    # The Clustering Lasso's clusters shape its penalty, but it does not select them whole.
    by_cluster = hasattr(model, "clusters_") and name != "ClusteringLasso"
    return {"findings": grouped(model.support_, model.clusters_ if by_cluster else np.arange(X.shape[1]))}


def p_values(X, y):
    table = corrreg.split_p_values(X, y)
    return {"findings": grouped(table["cluster_p_value"].to_numpy() <= 0.05, table["cluster"].to_numpy())}


@cache
def r_process():
    """R, waiting for data, and its line on susieR's version and its BLAS; None if that is not installed."""
    if shutil.which("Rscript"):
        command = ["Rscript", HERE / "selection.R"]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        if versions := process.stdout.readline().strip():
            return process, versions
    return None


def susie(X, y, n=0, refine=False):
    """Fit to rows, or if `n` is given to a correlation matrix and z-scores."""
    process = r_process()[0]
    with tempfile.NamedTemporaryFile() as file:
        np.vstack([X.T, y]).tofile(file.name)
        print(file.name, *X.shape, refine, n, sep="\t", file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())


SET_METHODS = {
    "CredibleSets": partial(estimator, "CredibleSets"),
    "CredibleSets(max_restarts=0)": partial(estimator, "CredibleSets", max_restarts=0),
    "susieR": susie,
}
OTHERS = [
    "Lasso", "ElasticNet", "AdaptiveLasso", "CovariateCorrelatedLasso", "UncorrelatedLasso", "ElasticCorrNet",
    "WeightedFusion", "ClusteringLasso", "ClusterRepresentativeLasso", "ClusterGroupLasso",
    "AdaptiveClusterLasso", "StabilitySelection",
]  # fmt: skip
METHODS = SET_METHODS | {name: partial(estimator, name) for name in OTHERS} | {"split_p_values": p_values}
# Tuned, and with its default blocks of 50, it would take hours.
METHODS["BlockBoost(alpha2=1, max_block=10)"] = partial(estimator, "BlockBoost", alpha2=1, max_block=10)


def study_methods(study):
    """The ways to fit a study, each as a function of no arguments."""

    def ours(*data, how="fit", **options):
        return {"findings": getattr(corrreg.CredibleSets(), how)(*data, **options).sets_}

    if study.n:
        methods = {"CredibleSets": partial(ours, study.y, study.X, study.n, how="fit_summary")}
    else:
        methods = {"CredibleSets": partial(ours, study.X, study.y)}
    for name, value in study.known.items():
        methods[f"CredibleSets, {name}"] = partial(methods["CredibleSets"], **{name: value})
    if study.has_outliers:
        scores = stats.norm.ppf((stats.rankdata(study.y) - 0.5) / len(study.y))
        methods["CredibleSets, normal scores"] = partial(ours, study.X, scores)
    if r_process():
        methods["susieR"] = partial(susie, study.X, study.y, study.n)
        methods["susieR, refine"] = partial(methods["susieR"], refine=True)
    return methods


def timed(fit, *data):
    start = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fit(*data)
    return {"seconds": time.process_time() - start, "warned": int(bool(caught))} | result  # R reports its own


def score(result, true):
    """Count the true columns that lie in some finding, and the findings that hold none."""
    findings, true = [set(map(int, members)) for members in result["findings"]], set(true.tolist())
    reported = set().union(*findings)
    row = {"true": len(true), "found": len(true & reported), "findings": len(findings)}
    row |= {"false": sum(not members & true for members in findings), "columns": len(reported)}
    if "inclusion" in result:
        inclusion = np.asarray(result["inclusion"])
        for name, (low, high) in BINS.items():
            inside = np.flatnonzero((inclusion >= low) & (inclusion < high))
            row[f"{name}_count"], row[f"{name}_true"] = len(inside), len(true & set(inside.tolist()))
            row[f"{name}_stated"] = round(inclusion[inside].sum(), 3)
    return row


@cache
def warm_up(method):
    """Load and compile what a method needs, outside the timing."""
    X, y, _ = unpacked(datasets.make_blocks(40, 50, block_size=5))
    timed(METHODS[method], X, y)
    if method in SET_METHODS:
        timed(METHODS[method], X, 1.0 * (y > np.median(y)))


@cache
def commit():
    """The commit that is being measured, if this is a checkout."""
    command = ["git", "rev-parse", "--short", "HEAD"]
    return subprocess.run(command, cwd=HERE, capture_output=True, text=True).stdout.strip()


def measure_mice():
    """Time and memory on 1814 x 10346 genotypes. It runs first, as the peak is that of the whole process."""
    data = datasets.fetch_mice()
    warm_up("CredibleSets")
    start = time.process_time()
    model = corrreg.CredibleSets().fit(data.X, data.y)
    ours = {
        "seconds": time.process_time() - start,
        "sets": len(model.sets_),
        "bound": model.elbo_history_[-1],
    }
    unit = 1 if sys.platform == "darwin" else 1024
    record = {
        "CredibleSets": ours | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6}
    }
    if r_process():
        theirs = susie(data.X.to_numpy(), data.y.to_numpy())
        record["susieR"] = {
            "seconds": theirs["seconds"],
            "sets": len(theirs["findings"]),
            "bound": theirs["bound"],
        }
        record["susieR and its BLAS"] = r_process()[1]
    MICE.write_text(json.dumps(record | {"commit": commit()}, indent=2) + "\n")


def stored(path, fields):
    """The design, method and draw of each fit in the file, which is begun if need be."""
    if not path.exists():
        path.write_text(",".join(fields) + "\n")
    return set(pd.read_csv(path, usecols=fields[:3]).itertuples(index=False, name=None))


def store(path, fields, job, result, true):
    row = dict(zip(fields, job, strict=False)) | score(result, true)
    row |= {"seconds": round(result["seconds"], 3) if row["draw"] < TIMED else None}
    with path.open("a", newline="") as file:
        writer = csv.DictWriter(file, fields, extrasaction="ignore", lineterminator="\n")
        writer.writerow(row | {"warned": result["warned"], "commit": commit()})


def measure_designs(designs, methods):
    done = stored(FITS, FIELDS)
    for draw, design, method in product(range(DRAWS), designs, methods):  # a short run has some of everything
        if (method in SET_METHODS or design not in LARGE) and (design, method, draw) not in done:
            X, y, true = DESIGNS[design](np.random.default_rng([list(DESIGNS).index(design), draw]))
            warm_up(method)
            store(FITS, FIELDS, (design, method, draw), timed(METHODS[method], X, y), true)


def measure_studies(designs):
    done = stored(STUDY_FITS, STUDY_FIELDS)
    for draw, design in product(range(STUDY_DRAWS), designs):
        study = STUDIES[design](np.random.default_rng([zlib.crc32(design.encode()), draw]))
        refines = draw < REFINED and design not in UNREFINED
        for method, fit in study_methods(study).items():
            if (design, method, draw) not in done and (refines or "refine" not in method):
                warm_up("CredibleSets")
                store(STUDY_FITS, STUDY_FIELDS, (design, method, draw), timed(fit), study.true)


def main(words):
    if unknown := set(words) - {*DESIGNS, *STUDIES, *METHODS, "mice"}:
        sys.exit(f"No design or method is called {sorted(unknown)}.")
    if not MICE.exists() and (not words or "mice" in words):
        measure_mice()
    designs, methods, studies = (
        [name for name in known if name in words] for known in (DESIGNS, METHODS, STUDIES)
    )
    if designs or methods or not words:
        methods = [name for name in methods or METHODS if name != "susieR" or r_process()]
        measure_designs(designs or list(DESIGNS), methods)
    measure_studies(studies if words else list(STUDIES))


if __name__ == "__main__":
    main(sys.argv[1:])
