"""The benchmark of answers: the held-out error of every default, of three peers, and of deep grids."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import further_sets
import numpy as np
from fit_worker import linear_predictor, take
from fits import DEFAULTS, Task, data_of, glmnet_coefs, held_out_error, numeric, outer_folds, run_glmnet
from jobs import Job, Record
from scipy import sparse
from scipy.special import logsumexp
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Bunch
from tuners import ten_folds

import corrreg
from corrreg import datasets
from corrreg.fitting.estimator import plan_of, read_problem
from corrreg.fitting.fitters import make_fitter

SHUFFLES = 3  # ways of dealing the rows into four outer folds
LARGE = 250_000  # entries of X, above which only the first outer fold of a shuffle is held out, to save time
GLMNET_LIMIT = 1800  # CPU seconds for one shuffle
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
OUTCOME_MODELS = {
    "binomial": corrreg.LogisticClassifier,
    "multinomial": corrreg.LogisticClassifier,
    "poisson": corrreg.PoissonRegressor,
    "cox": corrreg.CoxRegressor,
}


def log_prices() -> Bunch:
    data = datasets.fetch_ames()
    return Bunch(X=data.X, y=np.log(data.y))


# Each with the decades that its deep grid spans. The noisy wide sets are fitted almost exactly long before
# the sixth, and going on would take most of the time.
REGRESSIONS = {
    "diabetes": (Task(datasets.load_diabetes), 6),
    "meats": (Task(partial(datasets.fetch_meats, distinct=True)), 7),
    "gasoline": (Task(datasets.fetch_gasoline), 6),
    "cookie": (Task(datasets.fetch_cookie), 6),
    "ames": (Task(log_prices), 4),
    "riboflavin": (Task(datasets.fetch_riboflavin), 3),
    "wheat": (Task(datasets.fetch_wheat), 2),
    "pac": (Task(further_sets.pac), 4),
    "mash": (Task(further_sets.mash), 5),
    "moisture": (Task(further_sets.moisture), 6),
    "eye": (Task(further_sets.eye), 4),
    "growth": (Task(further_sets.growth), 4),
    "congress": (Task(further_sets.congress), 2),
}
OUTCOMES = {name: task for name, task in DEFAULTS.items() if task.family != "gaussian"} | {
    "mayonnaise": Task(further_sets.mayonnaise, "multinomial"),
    "lymphoma": Task(further_sets.lymphoma, "multinomial"),
    "docvisits": Task(further_sets.docvisits, "poisson"),
    "smart": Task(further_sets.smart, "cox"),
}


class Split(NamedTuple):
    X: Any
    y: np.ndarray
    family: str
    groups: np.ndarray | None
    train: np.ndarray
    test: np.ndarray


Answer = tuple[np.ndarray, Record]  # the test rows' linear predictors, one to a column, and facts of the fit


def dense(X: Any) -> np.ndarray:
    return X.toarray() if sparse.issparse(X) else numeric(X)


def ridge(split: Split) -> Answer:
    X, search = dense(split.X), RidgeCV(np.logspace(-8, 6, 57), gcv_mode="svd")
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

    folds = [(train[known], train[new]) for known, new in ten_folds(y[train], "gaussian")]
    best = np.argmin(sum(((predictions(known, new) - y[new, None]) ** 2).sum(axis=0) for known, new in folds))
    return predictions(train, split.test)[:, [best]], {"size": np.count_nonzero(np.ptp(X[train], axis=0))}


def glmnet(split: Split) -> Answer:
    X = numeric(split.X)
    with tempfile.TemporaryDirectory() as name:
        if split.groups is not None:
            split.groups.astype(float).tofile(Path(name, "groups.bin"))
        if run_glmnet(Path(name), X, split.y, split.family, [split.test], GLMNET_LIMIT):
            raise RuntimeError("cv.glmnet failed; see its message above")
        coefs = glmnet_coefs(Path(name), 0, X.shape[1])
    return X[split.test] @ coefs[1:] + coefs[0], {"size": np.count_nonzero(coefs[1:].any(axis=1))}


def ours(method: Any, split: Split) -> Answer:
    model = clone(method if split.family == "gaussian" else OUTCOME_MODELS[split.family](method))
    groups = None if split.groups is None else split.groups[split.train]
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.process_time()
        model.fit(take(split.X, split.train), split.y[split.train], groups=groups)
        facts = {"size": np.count_nonzero(np.atleast_2d(model.coef_).any(axis=0))}
        facts |= {"seconds": time.process_time() - start, "warned": bool(caught)}
        facts["unconverged"] = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
        return linear_predictor(model, take(split.X, split.test), split.family), facts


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
    return predictor, {name: facts[name] for name in ["size", "seconds"]}


def partial_likelihood_loss(y: np.ndarray, scores: np.ndarray) -> float:
    """Minus the log partial likelihood per row, among these rows alone, by Breslow's rule."""
    times, events = y[:, 0], y[:, 1] > 0
    at_risk = times >= times[events, None]
    return float(np.sum(logsumexp(scores, b=at_risk, axis=1) - scores[events]) / len(y))


def splits(task: Task, shuffle: int) -> list[Split]:
    (X, y), groups = data_of(task), task.load().get("groups")
    if groups is None:
        tests = outer_folds(y, task.family, shuffle)
    else:
        tests = [
            test
            for _, test in StratifiedGroupKFold(4, shuffle=True, random_state=shuffle).split(y, y, groups)
        ]
    is_large = task.family == "gaussian" and np.prod(numeric(X).shape) > LARGE
    return [
        Split(X, y, task.family, groups, np.delete(np.arange(len(y)), test), test)
        for test in tests[: 1 if is_large else None]
    ]


def scored(split: Split, answer: Callable[[Split], Answer]) -> Record:
    predictor, facts = answer(split)
    if split.family == "cox":
        return {"error": partial_likelihood_loss(split.y[split.test], predictor[:, 0])} | facts
    return {"error": held_out_error(split.y, split.test, predictor, split.family)} | facts


def cross_validated(task: Task, answer: Callable[[Split], Answer], most_folds: int = 4) -> list[Record]:
    """A line for each outer fold of each shuffle."""
    return [
        {"shuffle": shuffle, "fold": fold} | scored(split, answer)
        for shuffle in range(SHUFFLES)
        for fold, split in enumerate(splits(task, shuffle)[:most_folds])
    ]


def our_jobs(table: str, answer: Callable[[Any, int], Callable[[Split], Answer]]) -> Iterator[Job]:
    """Method by method, so that a run cut short has the main methods on every set."""
    for label, method in METHODS.items():
        most_folds = 1 if label == "BlockBoost" else 4  # it takes as long as all the others together
        for name, (task, decades) in REGRESSIONS.items():
            measure = partial(cross_validated, task, answer(method, decades), most_folds)
            yield Job(table, name, label, "ours", measure)


def answer_jobs() -> Iterator[Job]:
    for name, (task, _) in REGRESSIONS.items():
        for label, peer in {"ridge": ridge, "PLS": pls, "cv.glmnet": glmnet}.items():
            yield Job("answers", name, label, "peers", partial(cross_validated, task, peer))
    yield from our_jobs("answers", lambda method, decades: partial(ours, method))


def grid_jobs() -> Iterator[Job]:
    return our_jobs("grids", lambda method, decades: partial(on_deep_grids, method, decades))


def outcome_jobs() -> Iterator[Job]:
    for name, task in OUTCOMES.items():
        yield Job("outcomes", name, "cv.glmnet", "peers", partial(cross_validated, task, glmnet))
        yield Job(
            "outcomes", name, "Lasso", "ours", partial(cross_validated, task, partial(ours, METHODS["Lasso"]))
        )
