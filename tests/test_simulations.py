"""Each simulation against the covariance and coefficients that its paper states."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from corrreg.datasets import make_adaptive_cluster_example as acl
from corrreg.datasets import make_autoregressive, make_blocks
from corrreg.datasets import make_clustering_lasso_example as clustering
from corrreg.datasets import make_corrnet_example as corrnet


def equal(size, covariance, variance=1.0):
    return np.full((size, size), float(covariance)) + (variance - covariance) * np.eye(size)


TRIPLE = 400 / 12 * np.outer([1, -1, 1], [1, -1, 1]) + np.eye(3) / 16
SHARED = np.outer(np.repeat([1, 0.6], 5), np.repeat([1, 0.6], 5)) + np.eye(10) / 2
# maker, name, training size, sigma, sum of the coefficients, covariance
EXAMPLES = [
    (corrnet, 1, 20, 3, 6.5, toeplitz(0.7 ** np.arange(8))),
    (corrnet, 2, 20, 3, 20, toeplitz(1 - np.arange(9) / 4)),
    (corrnet, 3, 20, 3, 6.8, toeplitz(0.7 ** np.arange(8))),
    (corrnet, 4, 100, 15, 40, equal(40, 0.5)),
    (corrnet, "H1", 20, 15, 45, block_diag(*[equal(5, 1, 2)] * 3, np.eye(25))),
    (corrnet, "H2", 20, 6, 45, block_diag(equal(15, 1, 2), np.eye(25))),
    (corrnet, "H3", 50, 2, 16, block_diag(equal(9, 0.9), np.eye(41))),
    (corrnet, "grouping", 100, 1, 1.1 / 3, block_diag(TRIPLE, TRIPLE)),
    (clustering, 1, 40, 3, 6.8, toeplitz(0.5 ** np.arange(8))),
    (clustering, 2, 200, 15, 40, equal(40, 0.5)),
    (clustering, 3, 100, 15, 45, block_diag(*[equal(5, 1, 1.01)] * 3, np.eye(25))),
    (clustering, 4, 100, 1, 5 / 5.5 + 4 / 7.3, block_diag(equal(5, 1, 1.5), SHARED, equal(5, 1, 1.5))),
    (clustering, "grouping", 100, 1, 1.2 / 3, block_diag(TRIPLE, TRIPLE, TRIPLE)),
]


@pytest.mark.parametrize(
    "make, name, n, sigma, total, covariance", EXAMPLES, ids=[f"{e[0].__name__}-{e[1]}" for e in EXAMPLES]
)
def test_an_example_is_the_papers(make, name, n, sigma, total, covariance):
    assert make(name).X.shape == (n, len(covariance))
    data = make(name, 30_000)
    np.testing.assert_allclose(np.cov(data.X.to_numpy().T), covariance, atol=0.04 * covariance.max())
    assert data.sigma == sigma and np.std(data.y - data.signal) == pytest.approx(sigma, rel=0.02)
    assert data.coef.sum() == pytest.approx(total, rel=1e-3)
    assert np.corrcoef(data.X @ data.coef, data.signal)[0, 1] > 0.95


@pytest.mark.parametrize("name, active, negative, largest_block", [
    ("E1.1", np.r_[:20], 0, 10), ("E1.3", np.r_[:20], 10, 10),
    ("E1.2", np.sort(np.r_[0:100:10, 1:100:10]), 0, 10), ("E1.4", np.sort(np.r_[0:100:10, 1:100:10]), 10, 10),
    ("E2.1", np.r_[:15, 30:35], 0, 30), ("E2.3", np.r_[:15, 30:35], 10, 30),
    ("E2.2", np.r_[:5, 30:45], 0, 30), ("E2.4", np.r_[:5, 30:45], 10, 30),
])
def test_new_coefficients_on_a_fixed_design(name, active, negative, largest_block):
    first = acl(name)
    data = acl(name, X=first.X, random_state=1)
    assert data.X.equals(first.X) and not np.array_equal(data.coef, first.coef)
    np.testing.assert_array_equal(np.flatnonzero(data.coef), active)
    np.testing.assert_allclose(np.sort(np.abs(data.coef[active])), np.linspace(0.1, 2, 20))
    np.testing.assert_allclose(data.signal, first.X @ data.coef)
    assert (data.coef < 0).sum() == negative and np.bincount(data.clusters).max() == largest_block


def test_the_duo_block_coefficients_follow_sigma():
    np.testing.assert_allclose(acl("E3", 7, sigma=12).coef[18:22], [2, 0.5533, 0, 0], atol=1e-4)


def test_pseudo_real_plants_a_correlated_cluster_and_keeps_names():
    X = make_blocks(200, 50).X.add_prefix("gene ").assign(constant=0.1)
    X.iloc[:, ::2] *= -1
    data = acl("pseudo-real", X=X)
    active = np.flatnonzero(data.coef)
    assert len(active) == 10 and len(set(active // 10)) == 1 and data.X.equals(X)
    assert sorted(np.bincount(data.clusters)) == [1] * 41 + [10]


def test_the_last_block_takes_what_is_left():
    data = make_blocks(20_000, 7, block_size=3, rho=0.6, coef=[2, -1])
    assert data.clusters.tolist() == [0, 0, 0, 1, 1, 1, 2] and data.coef.tolist() == [2, -1, 0, 0, 0, 0, 0]
    np.testing.assert_allclose(data.X.cov(), block_diag(equal(3, 0.6), equal(3, 0.6), 1), atol=0.04)


@pytest.mark.parametrize("make", [make_blocks, make_autoregressive, partial(corrnet, 1), partial(acl, "E3")])
def test_the_seed_decides(make):
    assert make().y.equals(make().y) and not make().y.equals(make(random_state=1).y)


@pytest.mark.parametrize("make", [make_blocks, make_autoregressive])
def test_no_second_copy_of_x(make):
    make()
    tracemalloc.start()
    data = make(500, 20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * 8 * data.X.size


@pytest.mark.parametrize("call, message", [
    (partial(make_blocks, 0), "n_samples"), (partial(make_blocks, block_size=2.5), "block_size"),
    (partial(make_blocks, rho=-0.1), "rho"), (partial(make_autoregressive, rho=np.nan), "rho"),
    (partial(make_blocks, 5, 2, coef=[1, 2, 3]), "at most"), (partial(make_blocks, sigma=-1), "sigma"),
    (partial(corrnet, 5), "Choose from '1'"), (partial(corrnet, "H1", column_noise=-1), "column_noise"),
    (partial(acl, "pseudo-real"), "needs X"), (partial(acl, "pseudo-real", X=np.eye(4)), "ten columns"),
    (partial(acl, "E3", X=np.eye(4)), "1000 columns"), (partial(acl, "E3", 4, X=np.eye(4)), "not both"),
])
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
