"""What is raced: the data, the contenders and the time limits. A contender is a library and its call."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import further_sets
import numpy as np
from scipy import sparse
from sklearn.utils import Bunch

from corrreg import datasets

Contender = tuple[str, str]
NEW_ROWS = 500  # a simulation holds out this many rows, beyond the n that it is named for


@dataclass(frozen=True)
class Race:
    part: str
    task: str
    load: Callable[[], Bunch]
    contenders: list[Contender]
    family: str = "gaussian"
    limit: float = 20  # seconds for one fit or path
    most_splits: int = 4


def blocks(n: int, p: int, rho: float, true: int) -> Bunch:
    """Blocks of ten, with `true` coefficients of 1 and noise of a quarter of the signal's variance."""
    sigma = np.sqrt(true * (1 + 9 * rho) / 4)
    return datasets.make_blocks(n, p, rho=rho, coef=np.ones(true), sigma=sigma)


def simulated(n: int, p: int, family: str = "gaussian", rho: float = 0.5) -> Bunch:
    """Blocks of ten correlated columns, of which the first two blocks drive the outcome."""
    data, rng = blocks(n + NEW_ROWS, p, rho, 20), np.random.default_rng(1)
    X, y = np.asarray(data.X), data.y
    eta = X[:, :20].sum(axis=1) / X[:, :20].sum(axis=1).std()
    if family == "binomial":
        y = 2 * eta > rng.logistic(size=len(X))
    elif family == "poisson":
        y = rng.poisson(np.exp(eta / 2))
    elif family == "cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, len(X))
        y = np.c_[np.minimum(event, censoring), event <= censoring]
    return Bunch(X=X, y=y, new_rows=NEW_ROWS)


def scattered(n: int, p: int, density: float) -> Bunch:
    """Normal entries at random places, 50 coefficients of 1, and a signal-to-noise ratio of 4."""
    n, rng = n + NEW_ROWS, np.random.default_rng(0)
    count = round(n * p * density)
    places = rng.integers(n, size=count), rng.integers(p, size=count)
    X = sparse.csc_matrix((rng.normal(size=count), places), (n, p))
    signal = X[:, :50] @ np.ones(50)
    return Bunch(X=X, y=signal + signal.std() / 2 * rng.normal(size=n), new_rows=NEW_ROWS)


def wheat_above_mean() -> Bunch:
    data = datasets.fetch_wheat()
    return Bunch(X=data.X, y=data.y > data.y.mean())


def log_prices() -> Bunch:
    data = datasets.fetch_ames()
    return Bunch(X=data.X, y=np.log(data.y))


REGRESSIONS = {
    "diabetes": datasets.load_diabetes,
    "meats": partial(datasets.fetch_meats, distinct=True),
    "gasoline": datasets.fetch_gasoline,
    "cookie": datasets.fetch_cookie,
    "ames": log_prices,
    "riboflavin": datasets.fetch_riboflavin,
    "wheat": datasets.fetch_wheat,
    "pac": further_sets.pac,
    "mash": further_sets.mash,
    "moisture": further_sets.moisture,
    "eye": further_sets.eye,
    "growth": further_sets.growth,
    "congress": further_sets.congress,
}
OUTCOMES = {
    "colon": (datasets.fetch_colon, "binomial"),
    "leukemia": (datasets.fetch_leukemia, "binomial"),
    "Singh": (datasets.fetch_prostate_singh, "binomial"),
    "wheat classes": (wheat_above_mean, "binomial"),
    "khan": (datasets.fetch_khan, "multinomial"),
    "mayonnaise": (further_sets.mayonnaise, "multinomial"),
    "lymphoma": (further_sets.lymphoma, "multinomial"),
    "bikeshare": (datasets.fetch_bikeshare, "poisson"),
    "docvisits": (further_sets.docvisits, "poisson"),
    "nki70": (datasets.fetch_nki70, "cox"),
    "smart": (further_sets.smart, "cox"),
}

LASSO, NET, CORRNET = (("corrreg", f"{name}()") for name in ["Lasso", "ElasticNet", "ElasticCorrNet"])
ULASSO = ("corrreg", "UncorrelatedLasso()")
METHODS = [LASSO, NET, ("corrreg", "CovariateCorrelatedLasso()"), ULASSO, CORRNET]
METHODS += [("corrreg", "ClusteringLasso()"), ("corrreg", "AdaptiveClusterLasso()")]
GLMNET, GLMNET_HALF = ("glmnet", "cv.glmnet"), ("glmnet", "cv.glmnet(alpha=0.5)")
ADELIE, SKLEARN = ("adelie", "adelie"), ("scikit-learn", "scikit-learn")
RIDGES = [("corrreg", "ElasticNet(alpha=0)"), ("scikit-learn", "RidgeCV")]


def lasso(task: str, load: Callable[[], Bunch], family: str = "gaussian", **options: int) -> Race:
    peers = [GLMNET, ADELIE] + [SKLEARN] * (family in ["gaussian", "binomial"])
    return Race("lasso", task, load, [LASSO, *peers], family, **options)


def growth(task: str, load: Callable[[], Bunch], family: str = "gaussian") -> Race:
    return Race("growth", task, load, [LASSO, GLMNET], family)


def path(task: str, load: Callable[[], Bunch], ratio: float, method: str = "Lasso", limit: int = 10) -> Race:
    """A path of `method` over 100 values of alpha, down to `ratio` of the largest."""
    peers = [("scikit-learn", "lars_path")] * (method != "ClusterGroupLasso") + [ADELIE]
    peers += [("scikit-learn", "lasso_path"), ("glmnet", "glmnet")] * (method == "Lasso")
    contenders = [("corrreg", "corrreg"), *peers]
    return Race("paths", task, lambda: Bunch(**load(), ratio=ratio, method=method), contenders, limit=limit)


RACES = [
    *(Race("methods", task, load, [*METHODS, GLMNET_HALF, *RIDGES]) for task, load in REGRESSIONS.items()),
    lasso("riboflavin", datasets.fetch_riboflavin),
    lasso("finemapping", datasets.fetch_finemapping),
    lasso("wheat", datasets.fetch_wheat),
    lasso("mice", datasets.fetch_mice, limit=60),
    lasso("ames", log_prices),
    lasso("we8there", datasets.fetch_we8there),
    *(lasso(task, load, family) for task, (load, family) in OUTCOMES.items()),
    lasso("tall logistic", partial(simulated, 6000, 120, "binomial"), "binomial"),
    lasso("tall Poisson", partial(simulated, 6000, 120, "poisson"), "poisson"),
    lasso("tall Cox", partial(simulated, 6000, 120, "cox"), "cox"),
    lasso("wide Cox", partial(simulated, 200, 2000, "cox"), "cox"),
    *(
        Race("softmax", task, OUTCOMES[task][0], [NET, GLMNET_HALF], "multinomial", limit=30, most_splits=2)
        for task in ["lymphoma", "mayonnaise"]
    ),
    path("diabetes", datasets.load_diabetes, 0.001),
    path("gasoline", datasets.fetch_gasoline, 0.001),
    path("riboflavin", datasets.fetch_riboflavin, 0.01),
    path("Singh", datasets.fetch_prostate_singh, 0.01),
    path("blocks", partial(blocks, 500, 20_000, 0.9, 50), 0.02),
    path("tall", partial(datasets.make_autoregressive, 50_000, 500), 0.001),
    path("uncorrelated", partial(blocks, 500, 20_000, 0.0, 50), 0.1),
    path("long path", partial(blocks, 4000, 3000, 0.0, 2000), 0.01, limit=15),
    path("long path, wide", partial(blocks, 3000, 6000, 0.0, 1000), 0.05),
    path("ULasso", datasets.fetch_riboflavin, 0.01, "UncorrelatedLasso"),
    path("corr-net", datasets.fetch_riboflavin, 0.01, "ElasticCorrNet"),
    path("group lasso", partial(blocks, 500, 20_000, 0.9, 50), 0.02, "ClusterGroupLasso"),
    # A task called "A, 10 × b" is compared with the task called "A".
    growth("dense", partial(simulated, 300, 1000, rho=0.9)),
    growth("dense, 10 × rows", partial(simulated, 3000, 1000, rho=0.9)),
    growth("dense, 10 × columns", partial(simulated, 300, 10_000, rho=0.9)),
    growth("sparse", partial(scattered, 2000, 10_000, 0.005)),
    growth("sparse, 10 × nonzeros", partial(scattered, 2000, 10_000, 0.05)),
    growth("logistic", partial(simulated, 5000, 100, "binomial"), "binomial"),
    growth("logistic, 10 × rows", partial(simulated, 50_000, 100, "binomial"), "binomial"),
    *(
        Race("growth", task, partial(simulated, 200, p, rho=0.9), [CORRNET, GLMNET_HALF], limit=40)
        for task, p in [("corr-net", 2000), ("corr-net, 10 × columns", 20_000)]
    ),
    Race("cores", "mice", datasets.fetch_mice, [LASSO, ("corrreg", "Lasso(n_jobs=2)")]),
    Race("memory", "nearly square", partial(blocks, 3599, 3600, 0.0, 5), [LASSO], limit=60),
    Race("memory", "square", partial(blocks, 3600, 3600, 0.0, 5), [LASSO], limit=60),
    Race("memory", "wide", partial(datasets.make_blocks, 100, 30_000, sigma=7), [ULASSO, CORRNET], limit=60),
    Race("memory", "sparse", partial(scattered, 100_000 - NEW_ROWS, 100_000, 0.0005), [LASSO], limit=60),
    Race("first_use", "diabetes", datasets.load_diabetes, [LASSO, CORRNET], limit=60),
]
