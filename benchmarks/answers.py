"""The benchmark of answers: held-out error of every default, of three peers, and of exhaustive grids."""

import multiprocessing
import signal
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from fits import Task, data_of, glmnet_coefs, numeric, outer_folds, run_fit
from jobs import Job, Record
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits
from tuners import ten_folds

import corrreg
from corrreg import datasets

LIMIT = 1800  # CPU seconds for the four outer folds of one method on one data set
SHUFFLES = 6  # the peers and the main methods are scored on this many ways of dealing the outer folds
MAIN = ["Lasso", "ElasticNet", "ElasticCorrNet"]
METHODS: dict[str, dict[str, Any]] = {
    "Lasso": {},
    "ElasticNet": {},
    "ElasticCorrNet": {},
    "Lasso(relax=None)": {"relax": None},
    "AdaptiveLasso": {},
    "CovariateCorrelatedLasso": {},
    "UncorrelatedLasso": {},
    "WeightedFusion": {},
    "ClusteringLasso": {},
    "ClusterRepresentativeLasso": {},
    "ClusterGroupLasso": {},
    "AdaptiveClusterLasso": {},
    "BlockBoost": {},
}


def log_prices() -> Bunch:
    data = datasets.fetch_ames()
    return Bunch(X=data.X, y=np.log(data.y))


TASKS = {
    "diabetes": Task(datasets.load_diabetes),
    "meats": Task(partial(datasets.fetch_meats, distinct=True)),
    "gasoline": Task(datasets.fetch_gasoline),
    "cookie": Task(datasets.fetch_cookie),
    "ames": Task(log_prices),
    "riboflavin": Task(datasets.fetch_riboflavin),
    "wheat": Task(datasets.fetch_wheat),
}
# An exhaustive grid falls to this share of the largest alpha. The two noisy wide sets are fitted almost
# exactly well before 1e-6, and going on would take most of the time.
DEPTH = dict.fromkeys(TASKS, 1e-6) | {"riboflavin": 1e-3, "wheat": 1e-2}
Answer = tuple[np.ndarray, Record]  # predictions for the test rows, and facts about the model


def ridge(X: Any, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> Answer:
    X, weights = numeric(X), np.logspace(-8, 6, 57)
    model = make_pipeline(StandardScaler(), RidgeCV(weights, gcv_mode="svd")).fit(X[train], y[train])
    facts = {
        "size": np.count_nonzero(np.ptp(X[train], axis=0)),
        "at_edge": model[-1].alpha_ in weights[[0, -1]],
    }
    return model.predict(X[test]), facts


def pls(X: Any, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> Answer:
    X, most = numeric(X), min(20, len(train) * 9 // 10 - 2)

    def predictions(known: np.ndarray, new: np.ndarray) -> np.ndarray:
        """One column for each number of components, since a smaller model is the start of a larger one."""
        scaler = StandardScaler().fit(X[known])
        model = PLSRegression(most, scale=False).fit(scaler.transform(X[known]), y[known])
        terms = model.transform(scaler.transform(X[new])) * model.y_loadings_[0]
        return y[known].mean() + np.cumsum(terms, axis=1)

    folds = [(train[known], train[new]) for known, new in ten_folds(y[train], "gaussian")]
    best = np.argmin(sum(((predictions(known, new) - y[new, None]) ** 2).sum(axis=0) for known, new in folds))
    facts = {"size": np.count_nonzero(np.ptp(X[train], axis=0)), "at_edge": best == most - 1}
    return predictions(train, test)[:, best], facts


def descending(high: float, low: float, per_decade: int) -> np.ndarray:
    return np.geomspace(high, low, round(per_decade * np.log10(high / low)) + 1)


def exhaustive_grids(default: Any, depth: float) -> dict[str, np.ndarray]:
    """Whole grids, which reach a decade beyond the default's alpha and its range of alpha2."""
    tried, grids = default.cv_results_, {}
    if "alpha" in default.get_params():
        top = tried.alpha.max()
        grids["alpha"] = descending(top, min(depth * top, default.alpha_ / 10 or np.inf), 8)
    if "alpha2" in default.get_params():
        positive = tried.alpha2[tried.alpha2 > 0]
        grids["alpha2"] = descending(10 * positive.max(), positive.min() / 10, 1)
    if "min_variance" in tried:  # a named alpha would otherwise fix it
        grids["min_variance"] = tried.min_variance.unique()
    return grids


def ours(
    method: str, depth: float | None, X: Any, y: np.ndarray, train: np.ndarray, test: np.ndarray
) -> Answer:
    """The default fit or, given a depth, the fit that tries a whole grid on the same inner folds."""
    model, facts = getattr(corrreg, method.split("(")[0])(**METHODS[method]), {}
    if depth:
        grids = exhaustive_grids(clone(model).fit(X.iloc[train], y[train]), depth)
        model.set_params(**grids)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X.iloc[train], y[train])
    if depth and "alpha" in grids:
        facts["at_edge"] = model.alpha_ == grids["alpha"][-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rare levels of ames are unseen in some folds
        return model.predict(X.iloc[test]), facts | {
            "size": np.count_nonzero(model.coef_),
            "warned": bool(caught),
        }


def shallow_lasso(X: Any, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> Answer:
    """Our Lasso on glmnet's default grid, to show what the depth of the search gains and costs."""
    X = numeric(X)
    top = corrreg.Lasso().fit(X[train], y[train]).cv_results_.alpha.max()
    floor = 1e-2 if len(train) < X.shape[1] else 1e-4
    with warnings.catch_warnings(action="ignore"):  # it may well end at the edge of this grid
        model = corrreg.Lasso(np.geomspace(top, floor * top, 100)).fit(X[train], y[train])
    return model.predict(X[test]), {"size": np.count_nonzero(model.coef_)}


def summarise(y: np.ndarray, tests: list[np.ndarray], answers: list[Answer]) -> Record:
    """The pooled error over the variance of y, its standard error, and the mean of each fact."""
    rows = np.concatenate(tests)
    errors = (y[rows] - np.concatenate([predicted for predicted, _ in answers])) ** 2 / y.var()
    facts = {fact: np.mean([facts[fact] for _, facts in answers]) for fact in answers[0][1]}
    return {"error": errors.mean(), "se": errors.std(ddof=1) / np.sqrt(len(y)), "finished": True} | facts


def cross_validated(task: Task, answer: Callable[..., Answer], shuffle: int = 0) -> list[Record]:
    """Run the outer folds in a copy of this process, which the system ends at the limit."""
    X, y = data_of(task)
    tests = outer_folds(y, shuffle=shuffle)
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def work() -> None:
        signal.setitimer(signal.ITIMER_PROF, LIMIT)
        with threadpool_limits(1):
            answers = [answer(X, y, np.delete(np.arange(len(y)), test), test) for test in tests]
        sender.send(summarise(y, tests, answers) | {"seconds": time.process_time()})

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    process.join()
    if process.exitcode == -signal.SIGPROF:
        return [{"finished": False, "seconds": LIMIT}]
    if process.exitcode:
        raise RuntimeError("the fit failed; see its message above")
    return [receiver.recv()]


def glmnet(task: Task, shuffle: int = 0) -> list[Record]:
    X, y = data_of(task)
    X, tests = numeric(X), outer_folds(y, shuffle=shuffle)
    with tempfile.TemporaryDirectory() as folder:
        if not run_fit(Path(folder), task, "cv.glmnet", tests, LIMIT):
            return [{"finished": False, "seconds": LIMIT}]
        coefs = [glmnet_coefs(Path(folder), k, X.shape[1])[:, 0] for k in range(len(tests))]
    answers = [
        (b[0] + X[test] @ b[1:], {"size": np.count_nonzero(b[1:])})
        for b, test in zip(coefs, tests, strict=True)
    ]
    return [summarise(y, tests, answers)]


def answer_jobs() -> Iterator[Job]:
    for name, task in TASKS.items():
        yield Job("answers", name, "ridge", "peers", partial(cross_validated, task, ridge))
        yield Job("answers", name, "PLS", "peers", partial(cross_validated, task, pls))
        yield Job("answers", name, "cv.glmnet", "peers", partial(glmnet, task))
    yield from our_jobs("answers", {})


def reshuffled(measure: Callable[..., list[Record]], first: int = 1) -> list[Record]:
    """The shuffles from `first` on. The table of answers holds shuffle 0."""
    return [{"shuffle": k} | measure(shuffle=k)[0] for k in range(first, SHUFFLES)]


def reshuffled_jobs() -> Iterator[Job]:
    for job in answer_jobs():
        if job.side == "peers" or job.solver in MAIN:
            yield replace(job, table="reshuffled", measure=partial(reshuffled, job.measure))
    for name, task in TASKS.items():
        measure = partial(reshuffled, partial(cross_validated, task, shallow_lasso), 0)
        yield Job("reshuffled", name, "Lasso on glmnet's grid", "ours", measure)


def grid_jobs() -> Iterator[Job]:
    return our_jobs("grids", DEPTH)


def our_jobs(table: str, depths: dict[str, float]) -> Iterator[Job]:
    """Method by method, so that a run cut short has the main methods on every set."""
    for method in METHODS:
        for name, task in TASKS.items():
            answer = partial(ours, method, depths.get(name))
            yield Job(table, name, method, "ours", partial(cross_validated, task, answer))
