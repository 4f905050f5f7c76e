"""The search for optima of a sum of single effects, against brute force."""

from itertools import combinations

import numpy as np
import pytest

from corrreg import CredibleSets
from corrreg.credible.restarts import distinct_columns, good_subsets, trial
from corrreg.credible.single_effects import Linear
from corrreg.data.design import Design

pytestmark = pytest.mark.filterwarnings("error")


def problem(seed, p=12):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, p)) + rng.normal(size=(80, 1))
    y = X[:, :3] @ [1, -1, 1] + rng.normal(size=80)
    return X, y, np.log(rng.dirichlet(np.full(p, 5)))


def small(X, y):
    return Linear.of_design(Design(X, y), len(y)).restricted(np.arange(X.shape[1]), None)


def test_a_shortlist_has_the_bound_of_the_whole_model():
    X, y, log_prior = problem(0, p=30)
    whole, cols = Linear.of_design(Design(X, y), 80), np.arange(0, 30, 2)
    only = np.where(np.arange(30) % 2, -np.inf, log_prior)
    short = trial(whole.restricted(cols, None), log_prior[cols], np.zeros((4, 15)), 2)
    assert short.history == pytest.approx(trial(whole, only, np.zeros((4, 30)), 2).history)


@pytest.mark.parametrize("seed", range(5))
def test_the_beam_finds_the_best_subset(seed):
    X, y, _ = problem(seed)

    def error(cols):
        return np.linalg.lstsq(np.c_[np.ones(80), X[:, cols]], y)[1][0]

    subsets = [tuple(subset) for subset in good_subsets(small(X, y), np.full(12, -np.log(12)), 3)]
    assert subsets[0] == min(combinations(range(12), 3), key=error)
    assert len(set(subsets)) == len(subsets)


def test_the_beam_adds_no_copy_and_no_excluded_column():
    X, y, _ = problem(0)
    X, log_prior = X[:, [0, 0, 1, 2]], np.r_[np.log([1 / 3] * 3), -np.inf]
    subsets = [set(subset) for subset in good_subsets(small(X, y), log_prior, 10)]
    assert subsets[0] in [{0, 2}, {1, 2}] and not any(3 in subset for subset in subsets)


def test_of_near_copies_the_likeliest_takes_part():
    X, y, _ = problem(0)
    model = small(X[:, [0, 0, 0, 1]] * [1, -1, 2, 1], y)
    assert distinct_columns(model, np.log([0.2, 0.4, 0.2, 0.2]), 1.0).tolist() == [1, 3]


@pytest.mark.parametrize("seed", range(20))
def test_four_columns_are_found_among_mixtures_of_four_factors(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 4)) @ rng.normal(size=(4, 100)) / 2 * 0.9**0.5
    X += 0.1**0.5 * rng.normal(size=(80, 100))
    y = X[:, :4].sum(axis=1) + 0.3 * rng.normal(size=80)
    assert sorted(members.tolist() for members in CredibleSets().fit(X, y).sets_) == [[0], [1], [2], [3]]
