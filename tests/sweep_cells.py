"""The cells of the sweep: its axes, its data, the refusals that it expects, and how a cell is fitted."""

import inspect
import random
import tempfile
import warnings
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator

import corrreg
from corrreg.fitting.estimator import PenalisedRegressor


def exported(base):
    found = {name: getattr(corrreg, name) for name in corrreg.__all__}
    return [name for name, value in found.items() if inspect.isclass(value) and issubclass(value, base)]


ESTIMATORS, METHODS = exported(BaseEstimator), exported(PenalisedRegressor)
WRAPPERS = {
    "squared": None,
    "logistic": "LogisticClassifier",
    "softmax": "LogisticClassifier",
    "poisson": "PoissonRegressor",
    "cox": "CoxRegressor",
}
# The estimators that minimise nothing: the outcomes that each takes, and settings that keep it quick.
NO_OBJECTIVE = {
    "BlockBoost": (["squared"], {"alpha2": 1.0, "max_block": 4}),
    "CredibleSets": (["squared", "logistic"], {"n_effects": 3, "max_restarts": 1}),
    "StabilitySelection": (["squared", "logistic"], {"n_pairs": 3, "budget": 2}),
    "ThresholdClassifier": (["logistic"], {}),
}
IN_MEMORY = ["array", "frame", "sparse", "memmap"]
BEYOND_MEMORY = ["dask_array", "dask_frame", "large_memmap"]
WELL, BADLY = ["plain", "dummies"], ["monomials", "integers"]
WEIGHTS = ["unweighted", "whole", "fractional", "mixed"]
LEVELS = {"sex": ["F", "M"], "site": ["east", "north", "west"]}
ALPHA, ALPHA2, GRID = 0.04, 0.02, [0.02, 0.15, 0.005]

# What each argument sets. It applies to the estimators that have all of these parameters. A function is
# called with the data. "offset" and "groups" go to `fit`, and "path" is called in its place.
ARGUMENTS = {
    "none": {},
    "factors": {"penalty_factor": lambda data: {"x0": np.inf, "x1": 0.5, "x2": 0.0, "x3": 2.0}},
    "level_excluded": {"penalty_factor": lambda data: {"sex=F": np.inf}},
    "level_free": {"penalty_factor": lambda data: {"sex=M": 0.0}},
    "positive": {"positive": True},
    "positive_free": {"positive": True, "penalty_factor": lambda data: {"x0": 0.0, "x1": 0.0}},
    "positive_relax": {"positive": True, "relax": 1.0},
    "relax": {"relax": 0.5},
    "alpha_zero": {"alpha": 0.0},
    "alpha_tiny": {"alpha": 1e-10},
    "offset": {"offset": lambda data: data.offset},
    "class_weight": {"class_weight": {0: 4, 1: 2}},
    "balanced": {"class_weight": "balanced"},
    "counts": {"weight_type": "counts"},
    "precisions": {"weight_type": "precisions"},
    "grid": {"alpha": GRID, "cv": lambda data: data.folds},
    "groups": {"alpha": GRID, "cv": 3, "groups": lambda data: data.folds},
    "search": {"alpha": None, "cv": lambda data: data.folds},
    "path": {"alpha": GRID, "path": True},
    "default_path": {"alpha": None, "path": True},
    "mm": {"solver": "mm"},
    "lars": {"solver": "lars"},
    "labels": {"clusters": lambda data: [j // 3 for j in range(len(data.names))]},
    "singletons": {"clusters": lambda data: list(range(len(data.names))), "alpha": 0.0},
    "other_norm": {"orthonormalize": None},  # the opposite of the method's default
}
UNPENALISED = ["alpha_zero", "alpha_tiny", "singletons"]  # where conditioning matters most


class Cell(NamedTuple):
    method: str
    loss: str
    kind: str
    argument: str
    columns: str = "plain"
    weights: str = "unweighted"

    def __str__(self):
        return "-".join(self)

    @property
    def sets(self):
        return ARGUMENTS[self.argument]


GROUP_PENALTIES = ["ClusterGroupLasso", "AdaptiveClusterLasso"]
MAPPED_COLUMNS = [*GROUP_PENALTIES, "ClusteringLasso", "ClusterRepresentativeLasso"]


def needs_rows(cell):
    learns_from_rows = cell.method in ["AdaptiveLasso", "AdaptiveClusterLasso", *NO_OBJECTIVE]
    return learns_from_rows or cell.loss != "squared"


# The words that a ValueError must hold, and the cells that must raise it. No other cell may.
REFUSALS = {
    "needs the rows": lambda c: c.kind.startswith("dask") and needs_rows(c),
    "positive": lambda c: "positive" in c.sets and c.method in MAPPED_COLUMNS,
    "relax": lambda c: "relax" in c.sets and c.method in GROUP_PENALTIES,
    "solver": lambda c: "solver" in c.sets and c.method in METHODS
    and (c.loss != "squared" or c.method in GROUP_PENALTIES),
    "offset": lambda c: c.argument == "offset" and c.loss == "softmax",
    "weight_type": lambda c: c.argument == "counts" and c.weights in ["fractional", "mixed"],
}  # fmt: skip


def refusals(cell):
    return [words for words, applies in REFUSALS.items() if applies(cell)]


@cache
def parameters(name):
    return {key: p.default for key, p in inspect.signature(getattr(corrreg, name)).parameters.items()}


def inner_method(cell):
    return "Lasso" if cell.method == "ThresholdClassifier" else cell.method


def can_be_asked(cell):
    """Whether the cell's estimator has a place for its argument."""
    known = {"weight_type", *parameters(inner_method(cell))}
    if cell.method in METHODS:
        known |= {"groups", "path"}
        if wrapper := WRAPPERS[cell.loss]:
            known |= {"offset", *parameters(wrapper)}
    elif cell.method == "ThresholdClassifier":
        known |= {"groups"}
    elif cell.method == "BlockBoost":
        known |= {"groups"} | ({"alpha"} if "cv" in cell.sets else set())  # it tunes alpha2 instead
    return known >= set(cell.sets) and not (cell.kind == "large_memmap" and needs_rows(cell))


def is_slow(method, loss, argument):
    """Whether monomials would take seconds: on them a search, or a pilot's, goes down many decades."""
    if method.startswith("Adaptive") and argument in ["grid", "groups", "search", "default_path"]:
        return True
    return argument == "search" and loss != "squared" and method != "Lasso"


def all_cells():
    """Method x loss x kind x argument in full, with the columns and the weights dealt out over the kinds."""
    pairs = [*product(METHODS, WRAPPERS)]
    pairs += [(name, loss) for name, (losses, _) in NO_OBJECTIVE.items() for loss in losses]
    cells = []
    for (method, loss), argument in product(pairs, ARGUMENTS):
        # Seeded by name, so that a new estimator or argument leaves the other cells as they are.
        rng = random.Random(f"{method} {loss} {argument}")
        weights = ["whole", *WEIGHTS[1:]] if "weight_type" in ARGUMENTS[argument] else WEIGHTS
        columns = [*WELL, "plain", "integers"] if is_slow(method, loss, argument) else WELL + BADLY
        for kinds in IN_MEMORY, BEYOND_MEMORY:
            for dealt in zip(kinds, rng.sample(columns, 4), rng.sample(weights, 4), strict=False):
                cell = Cell(method, loss, dealt[0], argument, *dealt[1:])
                crossed = argument in UNPENALISED and kinds is BEYOND_MEMORY and not needs_rows(cell)
                cells += [cell._replace(columns=c) for c in (WELL + BADLY if crossed else [cell.columns])]
    return [cell for cell in cells if can_be_asked(cell)]


def pairs_in(cell):
    """What a cell covers. A refusal reaches no solver, so it covers no pair that a fit could."""
    if words := refusals(cell):
        return {(words[0], value) for value in cell[:3]}
    pairs = set(combinations(cell, 2))
    if cell.argument in UNPENALISED and cell.columns in BADLY:
        pairs |= {(cell.argument, cell.columns, other) for other in (cell.method, cell.kind)}
    return pairs


def covering_sample(cells):
    """Few cells that hold every pair of axis values, chosen greedily."""
    shuffled = [(cell, pairs_in(cell)) for cell in random.Random(0).sample(cells, len(cells))]
    covered, chosen = set(), set()
    for least in range(max(len(pairs) for _, pairs in shuffled), 0, -1):
        for cell, pairs in shuffled:
            if len(pairs - covered) >= least:
                covered |= pairs
                chosen.add(cell)
    return [cell for cell in cells if cell in chosen]


@dataclass(frozen=True)
class Data:
    """Rows as plain arrays. X has a column for each level of a factor, whatever kind it is passed as."""

    X: np.ndarray
    names: list[str]
    y: np.ndarray
    weights: np.ndarray | None
    offset: np.ndarray
    folds: np.ndarray
    y_unit: float = 1.0  # alpha is in the units of y

    @property
    def numeric(self):
        return np.array(["=" not in name for name in self.names])

    def take(self, rows):
        fields = {name: getattr(self, name) for name in ["X", "y", "weights", "offset", "folds"]}
        return replace(self, **{name: value[rows] for name, value in fields.items() if value is not None})


N = 96


def draw_columns(columns, rng):
    """The numeric columns, and a signal that needs their weakest directions if they are badly conditioned."""
    if columns == "monomials":  # the condition number is about 1e9
        t = rng.uniform(0, 1, N)
        return t[:, None] ** np.arange(1, 13), np.sin(22 * t) + t
    X = rng.normal(size=(N, 6))
    if columns == "integers":
        start, stay = rng.integers(0, 3650, N), rng.integers(0, 2, N)
        X = np.column_stack([np.round(10 * X[:, :3]), start, start + stay])
        return X, 0.06 * X[:, 0] - 0.05 * X[:, 1] + 1.5 * (stay - 0.5) + (start - 1800) / 3000
    X[:, 1] += 0.4 * X[:, 0]
    X[:, 3] = 0.5 * X[:, 3] - X[:, 4]
    X[:, 5] += 2 * X[:, 0]
    X *= np.abs(X) > 0.3  # zeros, for the sparse kind
    return X * [1, 10, 0.1, 1, 3, 1], X @ [0.7, -0.6, 0.3, 0, 0.4, 0]


def draw_response(loss, signal, rng):
    if loss == "squared":
        return 3 + signal + 0.5 * rng.normal(size=N)
    if loss == "logistic":
        return (signal + rng.logistic(size=N) > 0).astype(int)
    if loss == "softmax":
        return (np.outer(signal, [-0.6, 0, 0.6]) + rng.gumbel(size=(N, 3))).argmax(axis=1)
    if loss == "poisson":
        return rng.poisson(2 * np.exp(signal / 2)).astype(float)
    event, censoring = rng.exponential(np.exp(-0.7 * signal)), rng.exponential(3, N)
    return np.column_stack([np.ceil(10 * np.minimum(event, censoring)), event <= censoring])  # with ties


def draw_weights(weights, rng):
    whole = rng.choice([0.0, 1, 2, 3, 5], N, p=[0.05, 0.35, 0.3, 0.2, 0.1])
    # With one fraction, a fold that lacks that row could take the rest for counts.
    mixed = np.append(2.5, whole[1:])
    return {"unweighted": None, "whole": whole, "fractional": rng.uniform(0.2, 3, N), "mixed": mixed}[weights]


@cache
def draw(loss, columns, weights, with_factors):
    rng = np.random.default_rng(0)
    X, signal = draw_columns(columns, rng)
    names = [f"x{j}" for j in range(X.shape[1])]
    for name, levels in LEVELS.items() if with_factors else []:
        # Levels of equal size would leave the first principal component of their columns undefined.
        codes = np.digitize(rng.permutation(N), [39, 71][: len(levels) - 1])
        X, signal = np.hstack([X, np.eye(len(levels))[codes]]), signal + 0.9 * (codes == 1) - 0.4
        names += [f"{name}={level}" for level in levels]
    y, offset = draw_response(loss, signal, rng), 0.4 * rng.normal(size=N)
    return Data(X, names, y, draw_weights(weights, rng), offset, np.arange(N) % 3)


def data_of(cell):
    with_factors = "frame" in cell.kind or cell.columns == "dummies" or cell.argument.startswith("level")
    return draw(cell.loss, cell.columns, cell.weights, with_factors)


def copies(cell, data):
    """How often the rows are repeated: a memory map is compressed only from 2**20 entries upwards."""
    return 2**20 // data.X.size + 1 if cell.kind == "large_memmap" else 1


def as_frame(data):
    frame = pd.DataFrame(data.X, columns=data.names)
    for name, levels in LEVELS.items() if not data.numeric.all() else []:
        dummies = np.column_stack([frame.pop(f"{name}={level}") for level in levels])
        frame[name] = pd.Categorical.from_codes(dummies.argmax(axis=1), levels)
    return frame


def as_kind(kind, data):
    """X, y and the weights, as the caller would hold them."""
    X, y, weights = data.X.copy(), data.y, data.weights
    if kind == "frame":
        X = as_frame(data)
    elif kind == "sparse":
        X = sparse.csr_array(X)
    elif kind.endswith("memmap"):
        with tempfile.TemporaryFile() as file:
            X.tofile(file)
            X = np.memmap(file, dtype=float, mode="r", shape=X.shape)
    elif kind == "dask_array":
        da = pytest.importorskip("dask.array")
        return [a if a is None else da.from_array(a, chunks=(55, -1)[: a.ndim]) for a in (X, y, weights)]
    elif kind == "dask_frame":
        dd, X = pytest.importorskip("dask.dataframe"), as_frame(data)
        table = dd.from_pandas(X.assign(y=y if y.ndim == 1 else 0, w=1 if weights is None else weights), 2)
        return table[list(X)], table["y"] if y.ndim == 1 else y, None if weights is None else table["w"]
    return X, y, weights


def settings_of(cell, data):
    """Every argument that the cell passes, to a constructor or to `fit`."""
    known = parameters(inner_method(cell))
    settings = {name: value for name, value in {"alpha": ALPHA, "alpha2": ALPHA2}.items() if name in known}
    settings |= NO_OBJECTIVE.get(cell.method, [None, {}])[1]
    settings |= {name: value(data) if callable(value) else value for name, value in cell.sets.items()}
    searches_both = cell.argument == "search" and cell.loss in ["squared", "logistic"]
    if "alpha2" in known and (searches_both or cell.argument == "alpha_tiny"):
        settings["alpha2"] = settings["alpha"]
    if "alpha" in settings and "alpha" not in known:
        settings["alpha2"] = None if settings.pop("alpha") is None else [3.0, 0.3]  # for BlockBoost
    if settings.get("alpha") is not None:
        settings["alpha"] = np.multiply(settings["alpha"], data.y_unit).tolist()
    if "orthonormalize" in settings:
        settings["orthonormalize"] = not known["orthonormalize"]
    if "screen_alpha" in known and cell.argument not in ["none", "groups", "class_weight", "precisions"]:
        settings["screen_alpha"] = 0.02 * data.y_unit  # tuning it takes most of the time
    if "min_variance" in known and settings["alpha"] is None:
        # A path does not report the cut that it tunes. With no cut, rounding decides the T of monomials.
        settings["min_variance"] = 1e-6 if "path" in settings or cell.columns == "monomials" else None
    return settings


def build(cell, settings):
    """The estimator, inside its wrapper if it has one."""
    wrapper = WRAPPERS[cell.loss] if cell.method in METHODS else None
    wrapper = cell.method if cell.method == "ThresholdClassifier" else wrapper
    outer = {name: settings[name] for name in ["class_weight", "weight_type"] if wrapper and name in settings}
    model = getattr(corrreg, inner_method(cell))(**{k: v for k, v in settings.items() if k not in outer})
    return getattr(corrreg, wrapper)(model, **outer) if wrapper else model


class Point(NamedTuple):
    """One solution, with a row of coefficients for each score."""

    coef: np.ndarray
    intercept: np.ndarray
    alpha: float
    alpha2: float
    gap: float


class Fit(NamedTuple):
    model: Any  # or the Path
    points: list[Point]
    warnings: list[warnings.WarningMessage]

    def warned(self, category, words=""):
        texts = [str(w.message) for w in self.warnings if issubclass(w.category, category)]
        return [text for text in texts if words in text]


def points_of(model):
    if hasattr(model, "coefs"):
        columns = model.coefs, model.intercepts, model.alphas, model.dual_gaps
        some = [[column[i] for column in columns] for i in (0, len(model.alphas) // 2, -1)]
        return [Point(np.atleast_2d(b), np.atleast_1d(c), a, model.alpha2, gap) for b, c, a, gap in some]
    if not hasattr(model, "coef_"):
        return []
    tuned = [getattr(model, name, np.nan) for name in ["alpha_", "alpha2_", "dual_gap_"]]
    return [Point(np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_), *tuned)]


def fit(cell, data, kind=None, **changes):
    """Fit the cell's estimator on `data`, perhaps as another `kind` of X or with other settings."""
    kind, data = kind or cell.kind, data.take(np.tile(np.arange(len(data.X)), copies(cell, data)))
    settings = settings_of(cell, data) | changes
    if "penalty_factor" in settings and "frame" not in kind:
        settings["penalty_factor"] = [settings["penalty_factor"].get(name, 1.0) for name in data.names]
    per_row = {name: settings.pop(name) for name in ["offset", "groups"] if name in settings}
    action = "path" if settings.pop("path", False) else "fit"
    X, y, weights = as_kind(kind, data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = getattr(build(cell, settings), action)(X, y, sample_weight=weights, **per_row)
    return Fit(model, points_of(model), caught)
