"""The held-out error of every default, of three peers, and of deep grids, over many splits.

    python benchmarks/answers.py [WORD ...]

It adds to results/answers.csv, grids.csv and outcomes.csv whatever they lack, with the commit in each line.
Delete a file, or some of its lines, to measure again. Words keep only the tables, sets or solvers so named.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from races import OUTCOMES, REGRESSIONS
from run import RESULTS, commit
from scipy import sparse
from scoring import held_out_error, numeric, outer_folds, response
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Bunch
from timing import Record, Workers
from worker import RIDGE_GRID, for_outcome, linear_predictors

import corrreg
from corrreg.fitting.estimator import plan_of, read_problem
from corrreg.fitting.fitters import make_fitter

SHUFFLES = 3  # ways of dealing the rows into four outer folds
LARGE = 250_000  # entries of X, above which only the first outer fold of a shuffle is held out, to save time
GLMNET_LIMIT = 1800  # seconds for one fit
METHODS = {
    "Lasso": corrreg.Lasso(),
    "ElasticNet": corrreg.ElasticNet(),
    "ElasticCorrNet": corrreg.ElasticCorrNet(),
    "Lasso(relax=None)": corrreg.Lasso(relax=None),
    "AdaptiveLasso": corrreg.AdaptiveLasso(),
    "CovariateCorrelatedLasso": corrreg.CovariateCorrelatedLasso(),
    "UncorrelatedLasso": corrreg.UncorrelatedLasso(),
    "ClusteringLasso": corrreg.ClusteringLasso(),
    "ClusterRepresentativeLasso": corrreg.ClusterRepresentativeLasso(),
    "ClusterGroupLasso": corrreg.ClusterGroupLasso(),
    "AdaptiveClusterLasso": corrreg.AdaptiveClusterLasso(),
    "WeightedFusion": corrreg.WeightedFusion(),
    "BlockBoost": corrreg.BlockBoost(),
}
# The decades that each set's deep grid spans. The noisy wide sets are fitted almost exactly long before the
# sixth, and going on would take most of the time.
DECADES = {"diabetes": 6, "meats": 7, "gasoline": 6, "cookie": 6, "ames": 4, "riboflavin": 3, "wheat": 2}
DECADES |= {"pac": 4, "mash": 5, "moisture": 6, "eye": 4, "growth": 4, "congress": 2}


class Split(NamedTuple):
    X: Any
    y: np.ndarray
    family: str
    groups: np.ndarray | None
    train: np.ndarray
    test: np.ndarray


Answer = tuple[np.ndarray, Record]  # the test rows' linear predictors, one to a column, and facts of the fit


def take(X: Any, rows: np.ndarray) -> Any:
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def dense(X: Any) -> np.ndarray:
    return X.toarray() if sparse.issparse(X) else numeric(X)


def ridge(split: Split) -> Answer:
    X, search = dense(split.X), RidgeCV(RIDGE_GRID, gcv_mode="svd")
    model = make_pipeline(StandardScaler(), search).fit(X[split.train], split.y[split.train])
    return model.predict(X[split.test])[:, None], {"size": np.count_nonzero(np.ptp(X[split.train], axis=0))}


def pls(split: Split) -> Answer:
    X, y, train = dense(split.X), split.y, split.train
    most = min(20, len(train) * 9 // 10 - 2)

    def predictions(known: np.ndarray, new: np.ndarray) -> np.ndarray:
        """One column for each number of components, since a smaller model is the start of a larger one."""
        scaler = StandardScaler().fit(X[known])
        model = PLSRegression(most, scale=False).fit(scaler.transform(X[known]), y[known])
        terms = model.transform(scaler.transform(X[new])) * model.y_loadings_[0]
        return y[known].mean() + np.cumsum(terms, axis=1)

    folds = [
        (train[known], train[new]) for known, new in KFold(10, shuffle=True, random_state=0).split(train)
    ]
    best = np.argmin(sum(((predictions(known, new) - y[new, None]) ** 2).sum(axis=0) for known, new in folds))
    return predictions(train, split.test)[:, [best]], {"size": np.count_nonzero(np.ptp(X[train], axis=0))}


def glmnet(split: Split) -> Answer:
    X, train = numeric(split.X), split.train
    with Workers() as workers:
        groups = None if split.groups is None else split.groups[train]
        workers.pose(X=X[train], y=split.y[train], groups=groups, new=X[split.test])
        request = {"kind": "fit", "call": "cv.glmnet", "family": split.family, "spend": 0}
        record, predictors = workers["glmnet"].ask(request, GLMNET_LIMIT)
    if predictors is None:
        raise RuntimeError(f"cv.glmnet {record['status']}.")
    return predictors, {"size": record["size"]}


def ours(method: Any, split: Split) -> Answer:
    model = clone(for_outcome(method, split.family))
    groups = None if split.groups is None else split.groups[split.train]
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(take(split.X, split.train), split.y[split.train], groups=groups)
        facts = {"size": np.count_nonzero(np.atleast_2d(model.coef_).any(axis=0)), "warned": bool(caught)}
        facts["unconverged"] = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
        return linear_predictors(model, take(split.X, split.test), split.family), facts


def deep_grids(method: Any, decades: int, X: Any, y: np.ndarray) -> dict[str, np.ndarray]:
    """Whole grids for all that `method` leaves open, made without a look at its search."""
    if isinstance(method, corrreg.BlockBoost):  # a stronger penalty needs too many steps
        return {"alpha2": np.logspace(1, -5, 7)}
    sample, loss = read_problem(method, X, y)
    fitter = make_fitter(plan_of(method, sample), sample, loss)
    top, typical = fitter.alpha_range(0.0)
    decades_from_top = decades + np.log10(top / typical)
    grids = {"alpha": top * 10 ** -np.arange(0, decades_from_top + 0.01, 1 / 8)}
    if quadratic := fitter.formulation.penalty.quadratic:
        grids["alpha2"] = 10.0 ** np.arange(1, -decades - 3, -1) / quadratic.scale
    if isinstance(method, corrreg.ClusteringLasso):
        grids["min_variance"] = np.array([0.01 / sample.X.shape[1], 0])
    return grids


def on_deep_grids(method: Any, decades: int, split: Split) -> Answer:
    grids = deep_grids(method, decades, take(split.X, split.train), split.y[split.train])
    predictor, facts = ours(clone(method).set_params(**grids), split)
    return predictor, {"size": facts["size"]}


def cross_validated(
    data: Bunch, family: str, answer: Callable[[Split], Answer], most: int
) -> Iterator[Record]:
    """A line for each outer fold of each shuffle, up to the `most` folds of each."""
    y, groups = response(data.y, family), data.get("groups")
    is_large = family == "gaussian" and np.prod(numeric(data.X).shape) > LARGE
    for shuffle in range(SHUFFLES):
        for fold, test in enumerate(outer_folds(y, family, groups, shuffle)[: 1 if is_large else most]):
            predictors, facts = answer(
                Split(data.X, y, family, groups, np.delete(np.arange(len(y)), test), test)
            )
            yield {
                "shuffle": shuffle,
                "fold": fold,
                "error": held_out_error(y, test, predictors, family),
            } | facts


def jobs() -> Iterator[tuple[str, str, str, Callable[[Split], Answer]]]:
    """A table, a set, a solver and its function. Method by method, so a short run has the main ones."""
    for task in REGRESSIONS:
        for solver, peer in {"ridge": ridge, "PLS": pls, "cv.glmnet": glmnet}.items():
            yield "answers", task, solver, peer
    for solver, method in METHODS.items():
        for task in REGRESSIONS:
            yield "answers", task, solver, partial(ours, method)
            yield "grids", task, solver, partial(on_deep_grids, method, DECADES[task])
    for task in OUTCOMES:
        yield "outcomes", task, "cv.glmnet", glmnet
        yield "outcomes", task, "Lasso", partial(ours, METHODS["Lasso"])


def main(words: list[str]) -> None:
    if not (chosen := [job for job in jobs() if set(words) <= set(job[:3])]):
        sys.exit(f"Nothing is named by all of {words}.")
    for table, task, solver, answer in chosen:
        file = RESULTS / f"{table}.csv"
        stored = pd.read_csv(file, dtype={"commit": str}).to_dict("records") if file.exists() else []
        if not any((line["task"], line["solver"]) == (task, solver) for line in stored):
            print(table, task, solver, flush=True)
            load, family = OUTCOMES[task] if table == "outcomes" else (REGRESSIONS[task], "gaussian")
            most = 1 if solver == "BlockBoost" else 4  # it takes as long as all the others together
            names = {"task": task, "solver": solver, "commit": commit()}
            stored += [names | line for line in cross_validated(load(), family, answer, most)]
            pd.DataFrame(stored).to_csv(file, index=False, float_format="%.6g")


if __name__ == "__main__":
    main(sys.argv[1:])
