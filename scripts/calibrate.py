"""Measure how often each selection tool errs where the truth is known, and store the rates.

Every design is a function from a random generator to a `Draw`. Each measure takes one draw and returns an
error indicator or count, whose mean over draws the tool promises to keep at or below the stated level.
"""

import time
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin

from corrreg import (
    CoxRegressor,
    Lasso,
    LogisticClassifier,
    PoissonRegressor,
    StabilitySelection,
    compare,
    datasets,
    refit,
    split_p_values,
)

RESULTS = Path(__file__).parents[1] / "nbs" / "inference" / "results" / "calibration.csv"


@dataclass
class Draw:
    X: np.ndarray
    y: np.ndarray
    options: dict = field(default_factory=dict)  # sample_weight or groups
    true: int = -1  # the one column that matters, if any
    alike: bool = True  # whether the first eight columns are exchangeable


def blocks(rng, n=100):
    """Sixty normal columns, in blocks of three correlated at 0.8."""
    return 0.8**0.5 * rng.normal(size=(n, 20)).repeat(3, axis=1) + 0.2**0.5 * rng.normal(size=(n, 60))


def gaussian(rng):
    return Draw(blocks(rng), rng.normal(size=100))


def discrete(rng):
    """Yes-or-no answers, with few enough columns that many rows are identical."""
    return Draw(1.0 * (rng.random((400, 8)) < 0.3), 1.0 * rng.integers(0, 3, 400))


def heavy_tailed(rng):
    return Draw(rng.standard_t(3, (100, 60)), rng.standard_t(3, 100))


def skewed(rng):
    """Rare indicators, so that one large y can decide a coefficient."""
    return Draw(1.0 * (rng.random((200, 60)) < 0.08), rng.lognormal(size=200))


def unequal_variances(rng):
    X = rng.normal(size=(200, 60))
    return Draw(X, X[:, 0] * rng.normal(size=200), alike=False)


def weighted(rng):
    """Survey weights, which are whole numbers and say nothing about a row's noise."""
    return replace(gaussian(rng), options={"sample_weight": np.ceil(100 * rng.lognormal(0, 0.7, 100))})


def grouped(rng):
    """Forty subjects with four similar rows each."""
    subject = np.arange(160) // 4
    X = blocks(rng, 40)[subject] + 0.5 * rng.normal(size=(160, 60))
    return Draw(X, rng.normal(size=40)[subject] + 0.5 * rng.normal(size=160), {"groups": subject})


@cache
def _genotypes():
    return datasets.fetch_finemapping().X.to_numpy()


def genotypes(rng):
    """Sixty neighbouring variants of 574 people."""
    start = rng.integers(940)
    return Draw(_genotypes()[:, start : start + 60], rng.normal(size=574), alike=False)


def genotypes_with_one_effect(rng):
    draw, true = genotypes(rng), rng.integers(60)
    return replace(draw, y=draw.y + 0.4 * draw.X[:, true] / draw.X[:, true].std(), true=true)


DESIGNS = [gaussian, discrete, heavy_tailed, skewed, unequal_variances, weighted, grouped, genotypes,
           genotypes_with_one_effect]  # fmt: skip


def any_false_rejection(draw, n_splits=10):
    table = split_p_values(draw.X, draw.y, n_splits=n_splits, weight_type="precisions", **draw.options)
    true = np.arange(len(table)) == draw.true
    in_true = table["cluster"].isin(table["cluster"][true])
    return (table["p_value"][~true] < 0.05).any() or (table["cluster_p_value"][~in_true] < 0.05).any()


def false_selections(draw, n_pairs=10):
    """The number of false clusters, and the bound on its mean."""
    selector = StabilitySelection(n_pairs=n_pairs, weight_type="precisions").fit(
        draw.X, draw.y, **draw.options
    )
    true = selector.clusters_[np.arange(draw.X.shape[1]) == draw.true]
    return len(set(selector.clusters_[selector.support_]) - set(true)), selector.bound_


class Line(RegressorMixin, BaseEstimator):
    """A straight line through one column."""

    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y, sample_weight=None):
        roots = np.sqrt(np.ones(len(y)) if sample_weight is None else sample_weight)
        self.line_ = np.linalg.lstsq(roots[:, None] * np.vander(X[:, self.column], 2), roots * y)[0]
        return self

    def predict(self, X):
        return np.polyval(self.line_, X[:, self.column])


def any_false_verdict(draw):
    """Eight lines are equally good: their columns matter equally or, if they are not alike, not at all."""
    X = draw.X[:, :: draw.X.shape[1] // 8 if draw.X.shape[1] < 24 else 3][:, :8]
    y = draw.y + draw.alike * X.sum(axis=1) / X.std()
    return not compare(X, y, [Line(j) for j in range(8)], **draw.options).table["within_noise"].all()


class Chosen(RegressorMixin, BaseEstimator):
    """Stands for a model that chose its columns on other rows."""

    def fit(self, X, y, columns=()):
        self.coef_ = 1.0 * np.isin(np.arange(X.shape[1]), columns)
        return self

    def predict(self, X):
        return X @ self.coef_


def missed_share(draw, errors="auto"):
    """The share of the 95% intervals, for three idle columns, that exclude zero."""
    columns = np.array([0, 3, 6]) * (1 if draw.X.shape[1] < 60 else 9)
    columns = columns[np.linalg.qr(draw.X[:, columns], mode="r").diagonal().round(6) != 0]  # no twin variants
    model = Chosen().fit(draw.X, draw.y, columns)
    table = refit(model, draw.X, draw.y, weight_type="precisions", errors=errors, **draw.options).table
    return np.mean((table["lower"] > 0)[1:] | (table["upper"] < 0)[1:])


def missed_under(kind, draw, y, **options):
    """Likewise for a model of another `kind`, whose y is made from the draw's."""
    X = draw.X[:, [0, 27, 54]]
    table = refit(kind(Lasso(0)).fit(X, y), X, y, weight_type="precisions", **draw.options | options).table
    table = table[table.index.get_level_values(-1) != "const"]
    return np.mean((table["lower"] > 0) | (table["upper"] < 0))


def missed_by_cox(draw):
    """Times are whole numbers, so most are tied, and every fourth row is censored."""
    y = np.column_stack([np.ceil(3 * np.exp(draw.y)), np.arange(len(draw.y)) % 4 > 0])
    return missed_under(CoxRegressor, draw, y)


def missed_by_multinomial(draw):
    return missed_under(LogisticClassifier, draw, np.digitize(draw.y, [-0.5, 0.5]))


def missed_by_rates(draw):
    """The draw's y is a frailty that overdisperses the counts, and its weights, if any, are the exposures."""
    rng = np.random.default_rng(draw.y.view(np.uint64)[0])
    years = draw.options.get("sample_weight", rng.uniform(20, 200, len(draw.y)))
    rates = rng.poisson(0.03 * years * np.exp(draw.y / 2)) / years
    return missed_under(PoissonRegressor, draw, rates, sample_weight=years)


MEASURES = {  # the measure, its number of samples, and its designs
    "split_p_values": (any_false_rejection, 100, DESIGNS),
    "StabilitySelection": (false_selections, 100, DESIGNS),
    "compare": (any_false_verdict, 150, DESIGNS[:-1]),
    "refit": (missed_share, 400, DESIGNS[:-1]),
    "refit, classical": (lambda draw: missed_share(draw, "classical"), 400, DESIGNS[:-1]),
    "refit, Cox": (missed_by_cox, 400, [gaussian, weighted, grouped]),
    "refit, multinomial": (missed_by_multinomial, 400, [gaussian, weighted, grouped]),
    "refit, rates": (missed_by_rates, 400, [gaussian, weighted, grouped]),
}


def measure(function, design, samples):
    """The mean error over `samples` seeded draws, its standard error, and the level that was promised."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "These p-values and intervals ignore selection")
        results = [function(design(np.random.default_rng(seed))) for seed in range(samples)]
    errors, levels = np.array(
        [each if isinstance(each, tuple) else (each, 0.05) for each in results], float
    ).T
    return {"rate": errors.mean(), "se": errors.std(ddof=1) / np.sqrt(samples), "level": levels.mean()}


if __name__ == "__main__":
    rows = []
    for tool, (function, samples, designs) in MEASURES.items():
        for design in designs:
            name = design.__name__.replace("_", " ")
            rows.append(
                {"tool": tool, "design": name, "samples": samples} | measure(function, design, samples)
            )
            print(rows[-1], flush=True)
    print(f"{time.process_time():.0f} CPU seconds")
    pd.DataFrame(rows).to_csv(RESULTS, index=False, float_format="%.4f")
