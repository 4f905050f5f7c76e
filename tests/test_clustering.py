"""Clustering of variables against SciPy and brute force."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import subspace_angles
from scipy.spatial.distance import squareform

from corrreg import cluster_variables
from corrreg.datasets import make_blocks

every_method = pytest.mark.parametrize("method", ["average", "clustofvar", "canonical"])


def together(labels):
    return np.equal.outer(labels, labels)


def factor_data(n, p):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 4)) @ rng.normal(size=(4, p)) + rng.normal(size=(n, p))


def test_average_linkage_matches_scipy():
    X = factor_data(30, 300)
    tree = linkage(squareform(1 - np.abs(np.corrcoef(X.T)), checks=False), "average")
    jump = tree[np.diff(tree[:, 2]).argmax(), 2]
    for cut, expected in [
        ({"n_clusters": 17}, fcluster(tree, 17, "maxclust")),
        ({"height": 0.4}, fcluster(tree, 0.4, "distance")),
        ({"height": "jump"}, fcluster(tree, jump, "distance")),
    ]:
        assert_array_equal(together(cluster_variables(X, **cut)), together(expected))


def lost_variance(A, B):
    return np.linalg.norm(A, 2) ** 2 + np.linalg.norm(B, 2) ** 2 - np.linalg.norm(np.hstack([A, B]), 2) ** 2


def smallest_angle(A, B):
    return subspace_angles(A, B).min()


@pytest.mark.parametrize(
    ("method", "cost", "n"),
    [("clustofvar", lost_variance, 5), ("clustofvar", lost_variance, 40), ("canonical", smallest_angle, 40)],
)
def test_every_partition_matches_brute_force(method, cost, n):
    X = factor_data(n, 16)
    Z, labels = (X - X.mean(axis=0)) / X.std(axis=0), np.arange(16)
    for count in range(15, 0, -1):
        pairs = combinations(np.unique(labels), 2)
        a, b = min(pairs, key=lambda pair: cost(Z[:, labels == pair[0]], Z[:, labels == pair[1]]))
        labels[labels == b] = a
        assert_array_equal(together(cluster_variables(X, method, n_clusters=count)), together(labels))


@every_method
def test_blocks_survive_shuffling_scaling_and_negation(method):
    data, rng = make_blocks(100, 60, block_size=6, rho=0.8), np.random.default_rng(0)
    order = rng.permutation(60)
    X = data.X.to_numpy()[:, order] * rng.choice([-1e6, -1, 1e-6, 1], 60) + 5
    assert_array_equal(together(cluster_variables(X, method)), together(order // 6))


@every_method
def test_degenerate_columns(method):
    x, other = np.random.default_rng(0).normal(size=(2, 30))
    assert cluster_variables(np.c_[x, np.ones(30), other, -x], method).tolist() == [0, -1, 1, 0]
    assert cluster_variables(np.c_[x, -x], method).tolist() == [0, 0]
    assert cluster_variables(np.c_[x, other], method).tolist() == [0, 1]
    assert cluster_variables(np.c_[x], method).tolist() == [0]
    assert cluster_variables(np.c_[x, other], method, n_clusters=5).tolist() == [0, 1]
    assert cluster_variables(np.c_[x, other, x], method, height=0).tolist() == [0, 1, 0]
    assert not cluster_variables(np.outer(x, np.arange(1, 51)), method).any()  # copies are never split


@every_method
def test_no_giant_cluster_in_spectra(fetch, method):
    X = fetch("gasoline").X
    assert 1 < np.bincount(cluster_variables(X, method)).max() <= len(X) / 2


def test_too_many_columns_are_refused():
    with pytest.raises(MemoryError, match="20000 x 20000.*CORRREG_MAX_DENSE_GB"):
        cluster_variables(np.random.default_rng(0).normal(size=(3, 20_000)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "ward"}, "clustofvar"),
        ({"n_clusters": 0}, "n_clusters"),
        ({"n_clusters": 2.5}, "n_clusters"),
        ({"height": -1}, "height"),
        ({"height": "auto"}, "jump"),
        ({"n_clusters": 2, "height": 0.5}, "not both"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cluster_variables(factor_data(10, 4), **arguments)
