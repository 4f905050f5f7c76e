"""Designs for selection.py that break an assumption of credible sets, as real studies do."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from corrreg import datasets

WIDTH = 200  # the columns of a region


class Study(NamedTuple):
    """Rows X and y or, if `n` is given, R and z. `known` holds what else the analyst could pass."""

    X: np.ndarray
    y: np.ndarray
    true: np.ndarray
    n: int = 0
    known: dict = {}
    has_outliers: bool = False


@cache
def genotypes(species):
    data = datasets.fetch_mice() if species == "mice" else datasets.fetch_finemapping()
    return data.X.to_numpy(), np.asarray(data.get("chromosome"))


def window(G, rng):
    return rng.integers(G.shape[1] - WIDTH + 1) + np.arange(WIDTH)


def signal(X, rng, variance, count=None):
    """One to five normal effects, or `count`, scaled to this `variance`, and their columns."""
    if not variance:
        return np.zeros(len(X)), np.zeros(0, int)
    true = rng.choice(X.shape[1], count or rng.integers(1, 6), replace=False)
    values = stats.zscore(X[:, true]) @ rng.normal(size=len(true))
    return np.sqrt(variance) * stats.zscore(values), true


def trait(X, rng, share, count=None):
    values, true = signal(X, rng, share, count)
    return values + np.sqrt(1 - share) * rng.normal(size=len(X)), true


def z_scores(X, y):
    r = stats.zscore(y) @ stats.zscore(X) / len(y)
    return r * np.sqrt((len(y) - 2) / (1 - r**2))


def varying(*tables):
    """The tables, without the columns that are constant in any of them."""
    kept = np.all([np.ptp(table, axis=0) > 0 for table in tables], axis=0)
    return [table[:, kept] for table in tables]


def unequal_effects(rng, share, count=None, short=False):
    X = genotypes("humans")[0]
    X = X[:, window(X, rng)] if short else X
    return Study(X, *trait(X, rng, share, count))


def borrowed(rng, species, n_panel, share, resampled=None):
    """The panel is some of the rows. The study is the rest, or is `resampled` from them to that size."""
    G = genotypes(species)[0]
    panel, study = np.split(rng.permutation(G[:, window(G, rng)]), [n_panel])
    panel, study = varying(panel, rng.choice(study, resampled) if resampled else study)
    y, true = trait(study, rng, share)
    return Study(np.corrcoef(panel.T), z_scores(study, y), true, len(y), {"n_panel": n_panel})


def own_rows(rng, halved=0.0):
    """R is the study's own, but a share of the z-scores may come from only half of its rows."""
    G = genotypes("mice")[0]
    X = rng.permutation(G[:, window(G, rng)])
    (y, true), half = trait(X, rng, 0.2), len(X) // 2
    z = np.where(rng.random(WIDTH) < halved, z_scores(X[:half], y[:half]), z_scores(X, y))
    return Study(np.corrcoef(X.T), z, true, len(y))


@cache
def mice_kinship():
    Z = stats.zscore(genotypes("mice")[0])
    return Z, Z @ Z.T / Z.shape[1]


def related(rng, share):
    """Every marker on the other chromosomes has a small effect, and together they explain 30%."""
    (Z, kinship), chromosome = mice_kinship(), genotypes("mice")[1]
    cols = window(Z, rng)
    elsewhere = stats.zscore(Z @ (rng.normal(size=Z.shape[1]) * ~np.isin(chromosome, chromosome[cols])))
    values, true = signal(Z[:, cols], rng, share)
    y = values + np.sqrt(0.3) * elsewhere + np.sqrt(0.7 - share) * rng.normal(size=len(Z))
    return Study(Z[:, cols], y, true, known={"kinship": kinship})


def rare_variants(rng, share):
    """A region of real genotypes and as many rare ones, under Student's t noise with 3 degrees of freedom."""
    G = genotypes("humans")[0]
    rare = rng.binomial(2, rng.uniform(0.001, 0.01, WIDTH), (len(G), WIDTH))
    (X,) = varying(np.hstack([G[:, window(G, rng)], rare]))
    values, true = signal(X, rng, share)
    return Study(X, values + np.sqrt((1 - share) / 3) * rng.standard_t(3, len(X)), true, has_outliers=True)


STUDIES = {
    "one to five effects": partial(unequal_effects, share=0.2),
    "five effects": partial(unequal_effects, share=0.2, count=5),
    "five weak effects": partial(unequal_effects, share=0.1, count=5, short=True),
    "own R": own_rows,
    "unequal sample sizes": partial(own_rows, halved=0.1),
    "panel of mice": partial(borrowed, species="mice", n_panel=907, share=0.2),
    "panel of humans": partial(borrowed, species="humans", n_panel=300, share=0.3),
    "large study": partial(borrowed, species="humans", n_panel=300, share=0.05, resampled=10_000),
    "related mice": partial(related, share=0.1),
    "rare variants": partial(rare_variants, share=0.2),
}
STUDIES |= {
    f"{name}, empty": partial(STUDIES[name], share=0)
    for name in ["panel of mice", "panel of humans", "related mice", "rare variants"]
}
