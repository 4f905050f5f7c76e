"""Which rows are held out, and the error on them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import log_softmax, logsumexp
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import KFold, StratifiedGroupKFold, StratifiedKFold


def numeric(X: Any) -> Any:
    """X as the peers need it, with one column for each level of a factor."""
    if sparse.issparse(X):
        return sparse.csc_matrix(X)
    return np.asarray(pd.get_dummies(X) if isinstance(X, pd.DataFrame) else X, dtype=float)


def response(y: Any, family: str) -> np.ndarray:
    return np.asarray(y, dtype=int if family.endswith("nomial") else float)


def outer_folds(y: np.ndarray, family: str, groups: Any = None, shuffle: int = 0) -> list[np.ndarray]:
    """Four sets of test rows. Classes are spread evenly, and the rows of a group stay together."""
    splitter = StratifiedKFold if family.endswith("nomial") else KFold
    splitter = splitter if groups is None else StratifiedGroupKFold
    return [test for _, test in splitter(4, shuffle=True, random_state=shuffle).split(y, y, groups)]


def held_out_error(y: np.ndarray, test: np.ndarray, predictors: np.ndarray, family: str) -> float:
    """Squared error over var(y), log loss, mean deviance, or minus Breslow's log partial likelihood a row."""
    if family.endswith("nomial"):
        scores = predictors if predictors.shape[1] > 1 else np.c_[np.zeros(len(test)), predictors]
        return -log_softmax(scores, axis=1)[np.arange(len(test)), y[test]].mean()
    eta = predictors[:, 0]
    if family == "cox":
        times, events = y[test, 0], y[test, 1] > 0
        return np.sum(logsumexp(eta, b=times >= times[events, None], axis=1) - eta[events]) / len(test)
    if family == "poisson":
        return mean_poisson_deviance(y[test], np.exp(eta))
    return np.mean((y[test] - eta) ** 2) / y.var()


def null_error(y: np.ndarray, test: np.ndarray, family: str) -> float:
    """The held-out error of the model that uses no column."""
    known = np.delete(y, test, axis=0)
    if family.endswith("nomial"):
        constant = np.log(np.bincount(known))
    else:
        constant = np.log(known.mean()) if family == "poisson" else known.mean()  # any constant suits Cox
    return held_out_error(y, test, np.tile(constant, (len(test), 1)), family)
