"""Each peer's cross-validated Lasso, as a function from data to coefficients.

A tuner returns the intercepts (K,) and coefficients (p, K) of the linear predictor. Nothing is changed from
the peer's defaults except ten shuffled folds and the L1 penalty. Imports are local, since some peers have
their own environments.
"""

from typing import Any

import numpy as np
from scipy import sparse

Linear = tuple[Any, Any]
ALL = ["gaussian", "binomial", "multinomial", "poisson", "cox"]
FAMILIES = {
    "cv.glmnet": ALL,
    "adelie": ALL,
    "glmstar": ALL,
    "scikit-learn": ["gaussian", "binomial", "multinomial"],
    "skglm": ["gaussian", "binomial", "poisson"],
}
NEED_SCALING = ["adelie", "scikit-learn", "skglm"]


def ten_folds(y: np.ndarray, family: str) -> list:
    from sklearn.model_selection import KFold, StratifiedKFold

    splitter = StratifiedKFold if family.endswith("nomial") else KFold
    return list(splitter(10, shuffle=True, random_state=0).split(y, y))


def glmstar(X: Any, y: np.ndarray, family: str) -> Linear:
    import glmnet
    import pandas as pd

    nets = [glmnet.GaussNet, glmnet.LogNet, glmnet.MultiClassNet, glmnet.FishNet, glmnet.CoxNet]
    options = {"family": glmnet.cox.CoxFamily()} if family == "cox" else {}
    response = pd.DataFrame(y, columns=["event", "status"]) if family == "cox" else y
    model = nets[ALL.index(family)](**options).fit(X, response)
    scores = model.cross_validation_path(X, response, cv=ten_folds(y, family))[1]
    loss = "Cox Deviance (Difference)" if family == "cox" else f"{family.title()} Deviance"
    best = np.argmin(np.abs(model.lambda_values_ - scores.index_best[loss]))
    return model.intercepts_[best], model.coefs_[best]


def adelie(X: Any, y: np.ndarray, family: str) -> Linear:
    import adelie

    if family == "cox":
        glm = adelie.glm.cox(np.zeros(len(y)), y[:, 0].copy(), y[:, 1].copy())
    else:
        glm = getattr(adelie.glm, family)(np.eye(y.max() + 1)[y] if family == "multinomial" else y * 1.0)
    matrix = adelie.matrix.sparse(X) if sparse.issparse(X) else X
    options = {"progress_bar": False, "intercept": family != "cox"}
    state = adelie.cv_grpnet(matrix, glm, n_folds=10, seed=0, **options).fit(matrix, glm, **options)
    return state.intercepts[-1], state.betas[-1].toarray().reshape(X.shape[1], -1)


def scikit_learn(X: Any, y: np.ndarray, family: str) -> Linear:
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    folds = ten_folds(y, family)
    if family == "gaussian":
        model = LassoCV(cv=folds)
    else:
        solver = "liblinear" if family == "binomial" else "saga"  # its default solver has no L1 penalty
        model = LogisticRegressionCV(cv=folds, l1_ratios=[1], solver=solver, random_state=0)
    model.fit(X, y)
    return model.intercept_, model.coef_.T


def skglm(X: Any, y: np.ndarray, family: str) -> Linear:
    from skglm import cv, datafits, penalties, solvers

    loss = {"gaussian": datafits.Quadratic, "binomial": datafits.Logistic, "poisson": datafits.Poisson}[
        family
    ]
    solver = solvers.AndersonCD() if family == "gaussian" else solvers.ProxNewton()
    model = cv.GeneralizedLinearEstimatorCV(loss(), penalties.L1(1.0), solver, cv=10, random_state=0).fit(
        X, y
    )
    return model.intercept_, model.coef_.T


TUNERS = {"glmstar": glmstar, "adelie": adelie, "scikit-learn": scikit_learn, "skglm": skglm}
