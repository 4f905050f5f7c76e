"""The Clustering Lasso against Algorithm 1 written out densely, and the matrix roots against eigh."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, stats
from scipy.sparse.csgraph import connected_components
from sklearn.model_selection import KFold

from corrreg import ClusteringLasso, Lasso
from corrreg.datasets import make_blocks
from corrreg.methods import clustering_lasso, matrix_roots
from corrreg.methods.matrix_roots import band_root, exact_root, gram_root, lanczos_root, lower_slabs

pytestmark = pytest.mark.filterwarnings("error")


def blocks(n, p):
    data = make_blocks(n, p, block_size=5, rho=0.7)
    return data.X.to_numpy() * np.linspace(1, 5, p), data.y.to_numpy()


def factor_data(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) + rng.normal(size=(n, p))
    return X, X[:, :10].sum(axis=1) + rng.normal(size=n)


def pruned(X, p_value=0.05, min_corr=0.0):
    R, n = np.corrcoef(X.T), len(X)
    t = np.abs(R) * np.sqrt((n - 2) / np.maximum(1 - R**2, 1e-300))
    return np.where((2 * stats.t.sf(t, n - 2) < p_value) & (np.abs(R) >= min_corr), R, 0.0)


def dense_root(C, cut):
    values, vectors = np.linalg.eigh(C)
    return vectors * np.sqrt(np.where(values >= max(cut, 1e-10), values, 0)) @ vectors.T


def slabs_of(C, dtype=float):
    return lower_slabs(lambda rows, cols: C[rows, cols].copy(), len(C), dtype)


def assert_optimal(model, X, y, T, factor=1.0):
    """The fit's objective, with the least penalty of any a that gives it, is cvxpy's optimum."""
    Z, centred, b = stats.zscore(X), y - y.mean(), model.coef_ * X.std(axis=0)
    a = cp.Variable(X.shape[1])
    penalty = model.alpha_ * cp.norm1(cp.multiply(factor, a))
    tight = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    best = cp.Problem(cp.Minimize(cp.sum_squares(centred - Z @ T @ a) / (2 * len(y)) + penalty)).solve(
        **tight
    )
    span = linalg.orth(T, rcond=1e-9)
    assert_allclose(span @ (span.T @ b), b, atol=1e-9)
    least = cp.Problem(cp.Minimize(penalty), [span.T @ T @ a == span.T @ b]).solve(**tight)
    assert np.mean((centred - Z @ b) ** 2) / 2 + least == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("shape", [(80, 20), (30, 60)])
@pytest.mark.parametrize(
    "p_value, min_corr, min_variance",
    [(0.05, 0, None), (0.05, 0, 0), (0.05, 0, 0.05), (0.05, 0.5, 0.05), (1, 0, 0)],
)
def test_agrees_with_cvxpy(shape, p_value, min_corr, min_variance):
    X, y = blocks(*shape)
    model = ClusteringLasso(p_value, min_corr, min_variance, alpha=0.1).fit(X, y)
    C = pruned(X, p_value, min_corr)
    assert_optimal(model, X, y, dense_root(C, 0.01 if min_variance is None else min_variance * shape[1]))
    assert_array_equal(model.clusters_, connected_components(C != 0)[1])


@pytest.mark.parametrize("solver, atol", [("lars", 1e-7), ("mm", 1e-3)])
def test_reference_solvers_agree(solver, atol):
    X, y = blocks(80, 20)
    reference = ClusteringLasso(alpha=0.3, solver=solver, tol=1e-6).fit(X, y)
    assert_allclose(reference.coef_, ClusteringLasso(alpha=0.3).fit(X, y).coef_, atol=atol)


@pytest.mark.parametrize("wrap", [list, pd.Series, lambda labels: [(label, 1) for label in labels]])
def test_labels_make_the_pruned_matrix_block_diagonal(wrap):
    X, y = blocks(60, 15)
    labels = np.array(list("abaabccbccbbdab"))
    model = ClusteringLasso(structure=wrap(labels), alpha=0.1).fit(X, y)
    C = pruned(X) * (labels[:, None] == labels)
    assert_optimal(model, X, y, dense_root(C, 0.01))
    assert_array_equal(model.clusters_, connected_components(C != 0)[1])


def test_columns_without_a_label_stand_alone():
    X, y = blocks(60, 10)
    model = ClusteringLasso(structure=["a", "a", None, np.nan, None, *"bbbbb"], alpha=0.1).fit(X, y)
    assert model.clusters_.tolist() == [0, 0, 1, 2, 3, 4, 4, 4, 4, 4]


@pytest.mark.parametrize("wrap", [np.array, np.ndarray.tolist, pd.DataFrame, sparse.csr_array])
def test_prior_matrix_is_used_as_given(wrap):
    X, y = blocks(60, 10)
    prior = linalg.block_diag(linalg.toeplitz([1, 0.9, 0, 0, 0, 0]), np.eye(2), [[1, -0.1], [-0.1, 1]])
    given, factor = wrap(prior), np.linspace(0, 2, 10)
    model = ClusteringLasso(structure=given, alpha=0.1, penalty_factor=factor).fit(X, y)
    assert_optimal(model, X, y, dense_root(prior, 0.01), factor)
    assert model.clusters_.tolist() == [0] * 6 + [1, 2, 3, 3]
    assert_array_equal(given.toarray() if sparse.issparse(given) else given, prior)


@pytest.mark.parametrize("structure", [None, np.arange(12) // 4, linalg.toeplitz(0.6 ** np.arange(12))])
def test_excluded_and_constant_columns_are_as_if_absent(structure):
    X, y = blocks(60, 12)
    X[:, 7], factor, rest = 0.1, np.where(np.arange(12) == 2, np.inf, 1), np.delete(np.arange(12), [2, 7])
    model = ClusteringLasso(min_variance=0.03, structure=structure, penalty_factor=factor, alpha=0.1).fit(
        X, y
    )
    smaller = None if structure is None else structure[np.ix_(*[rest] * structure.ndim)]
    without = ClusteringLasso(min_variance=0.03, structure=smaller, alpha=0.1).fit(X[:, rest], y)
    assert_allclose(model.coef_[rest], without.coef_, atol=1e-10)
    assert model.coef_[[2, 7]].tolist() == [0, 0] and model.clusters_[[2, 7]].tolist() == [-1, -1]


def test_zero_rule_changes_support_alone_and_ignores_units():
    X, y = blocks(40, 60)
    model = ClusteringLasso(alpha=0.2).fit(X, y)
    assert_array_equal(model.support_, np.abs(model.coef_) * X.std(axis=0) / y.std() >= 0.005)
    assert 0 < model.support_.sum() < np.count_nonzero(model.coef_)
    assert_array_equal(ClusteringLasso(alpha=200).fit(X / 50, y * 1000).support_, model.support_)


def test_integer_weights_count_in_the_correlation_test():
    X, y = blocks(20, 15)
    tripled = ClusteringLasso(alpha=0.1, weight_type="counts").fit(X, y, sample_weight=np.full(20, 3))
    assert_optimal(tripled, X, y, dense_root(pruned(np.tile(X, (3, 1))), 0.01))
    assert not np.allclose(tripled.coef_, ClusteringLasso(alpha=0.1).fit(X, y).coef_)


@pytest.mark.parametrize("options", [{"p_value": 0}, {"min_corr": 1}, {"min_corr": 1, "min_variance": 0.05}])
def test_without_correlations_it_is_the_lasso(options):
    X, y = blocks(40, 20)
    assert_allclose(ClusteringLasso(**options).fit(X, y).coef_, Lasso().fit(X, y).coef_, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"min_variance": 0}, {"min_corr": 1}, {"p_value": 1}])
def test_duplicates_are_tied(options):
    X, y = blocks(40, 10)
    coef = ClusteringLasso(alpha=0.05, **options).fit(np.column_stack([X[:, 0], -X[:, 0], X]), y).coef_
    assert coef[0] > 0.01
    assert_allclose(coef[:3], coef[0] * np.array([1, -1, 1]), rtol=1e-9)


def test_components_are_found_across_slabs():
    X, y = blocks(50, 700)
    X = X[:, np.random.default_rng(0).permutation(700)]
    model = ClusteringLasso(min_corr=0.55, alpha=0.5).fit(X, y)
    count, labels = connected_components(pruned(X, min_corr=0.55) != 0)
    assert count > 50
    assert_array_equal(model.clusters_, labels)


@pytest.mark.parametrize("n", [40, 1600])
def test_folds_learn_their_own_transform(n):
    X, y = blocks(n, 30)
    alphas, cv = [1.0, 0.3, 0.1, 0.0999], KFold(4)
    losses, sizes = [], []
    for train, test in cv.split(X):
        path = ClusteringLasso(min_corr=0.5, alpha=alphas).path(X[train], y[train])
        losses.append(np.mean((y[test, None] - X[test] @ path.coefs.T - path.intercepts) ** 2, axis=0))
        sizes.append(np.count_nonzero(path.coefs, axis=1))
    results = ClusteringLasso(min_corr=0.5, alpha=alphas, cv=cv).fit(X, y).cv_results_
    assert_allclose(results["mean_loss"], np.mean(losses, axis=0))
    assert_allclose(results["n_selected"], np.mean(sizes, axis=0))


def test_approximate_folds_move_the_curve_far_less_than_its_error(monkeypatch):
    X, y = factor_data(30, 500)
    exact = ClusteringLasso(cv=5).fit(X, y)
    monkeypatch.setattr(clustering_lasso, "LARGEST_EXACT_IN_FOLD", 100)
    approximate = ClusteringLasso(cv=5).fit(X, y)
    change = (approximate.cv_results_["mean_loss"] - exact.cv_results_["mean_loss"]).abs()
    assert 1e-5 < (change / exact.cv_results_["se_loss"]).max() < 0.2
    path = ClusteringLasso(alpha=[exact.alpha_]).path(X, y)
    assert_allclose(path.coefs[0], exact.coef_, atol=1e-10)


@pytest.mark.parametrize("size", [2, 33, 256, 321])
@pytest.mark.parametrize("cut", [0.0, 0.01, 20.0, 1e4])
@pytest.mark.parametrize("width", [1, 400])
def test_exact_roots(size, cut, width):
    X, _ = factor_data(25, size)
    B, U = np.random.default_rng(1).normal(size=(size, width)), stats.zscore(X) / 5
    for root in exact_root(slabs_of(pruned(X)), cut, width), band_root(slabs_of(pruned(X)), cut):
        assert_allclose(root(B), dense_root(pruned(X), cut) @ B, atol=1e-9)
    assert_allclose(gram_root(U, cut)(B), dense_root(U.T @ U, cut) @ B, atol=1e-9)


@pytest.mark.parametrize("cut", [0.0, 0.01, 0.5])
@pytest.mark.parametrize("kind", ["copies", "low rank", "equal correlations", "chain"])
def test_band_root_with_repeated_eigenvalues_at_zero_or_at_the_cut(kind, cut):
    X, B = factor_data(25, 300)[0], np.random.default_rng(1).normal(size=(300, 3))
    C = {
        "copies": pruned(np.repeat(X[:, :100], 3, axis=1)),
        "low rank": np.corrcoef(X.T),
        "equal correlations": 0.5 + 0.5 * np.eye(300),
        "chain": linalg.toeplitz([1, 0.9] + [0] * 298),
    }[kind]
    assert_allclose(
        band_root(slabs_of(C), cut)(B), dense_root(C, cut - 1e-12) @ B, atol=1e-6 if cut == 0.5 else 1e-8
    )


def test_a_large_cluster_gives_the_fit_of_the_eigenvectors(monkeypatch):
    X, y = factor_data(30, 600)
    expected = ClusteringLasso(alpha=0.3).fit(X, y).coef_
    monkeypatch.setattr(matrix_roots, "LARGEST_FOR_EIGENVECTORS", 100)
    assert_allclose(ClusteringLasso(alpha=0.3).fit(X, y).coef_, expected, atol=1e-9)


@pytest.mark.parametrize("lost", [0, 10])
def test_a_wide_block_that_loses_few_entries(lost):
    X, y = factor_data(20, 80)
    X += 10 * np.random.default_rng(1).normal(size=(20, 1))
    min_corr = lost and np.sort(np.corrcoef(X.T), axis=None)[9:11].mean()
    assert np.sum(pruned(X, min_corr=min_corr) == 0) == lost
    model = ClusteringLasso(min_corr=min_corr, alpha=0.1).fit(X, y)
    assert_optimal(model, X, y, dense_root(pruned(X, min_corr=min_corr), 0.01))


@pytest.mark.parametrize("kind", ["factors", "noise", "low rank", "colon"])
@pytest.mark.parametrize("cut", [0.01, 5.0, 1e4])
def test_lanczos_root_is_accurate_on_the_rows(kind, cut, fetch):
    X = (
        fetch("colon", preprocess=True).X.to_numpy()[:30, :500]
        if kind == "colon"
        else factor_data(30, 500)[0]
    )
    X = np.random.default_rng(0).normal(size=X.shape) if kind == "noise" else X
    C, B = pruned(X, 1 if kind == "low rank" else 0.05), stats.zscore(X).T
    exact = dense_root(C, cut) @ B
    assert np.linalg.norm(lanczos_root(slabs_of(C, np.float32), B, cut)(B) - exact) <= 0.02 * np.linalg.norm(
        exact
    )


def test_too_large_a_cluster_is_refused_and_the_ways_round_work(monkeypatch):
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.002")
    X, y = blocks(30, 1000)
    with pytest.raises(MemoryError, match=r"cluster of at least \d+ columns.*limit.*Raise min_corr"):
        ClusteringLasso().fit(X, y)
    for options in [{"min_corr": 0.7}, {"structure": np.arange(1000) // 5}, {"p_value": 1}]:
        assert ClusteringLasso(alpha=1.0, **options).fit(X, y).support_[:10].any()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"min_variance": 0.9}, "cuts every eigenvalue.*Lower min_variance"),
        ({"min_variance": -1}, "min_variance must be"),
        ({"p_value": 2}, "p_value must be"),
        ({"min_corr": "high"}, "min_corr must be"),
        ({"structure": "kegg"}, "a label for each of the 10"),
        ({"structure": [1, 2]}, "a label for each of the 10"),
        ({"structure": np.eye(3)}, "must be 10 x 10"),
        ({"structure": 2 * np.eye(10)}, "correlation matrix"),
        ({"structure": np.tri(10)}, "symmetric"),
        ({"structure": np.full((10, 10), np.nan)}, "structure has NaN"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ClusteringLasso(**options).fit(*blocks(40, 10))


@pytest.mark.parametrize("alpha", [0.1, [3.0, 0.3, 0.03, 0.003]])
def test_a_sequence_of_cuts_is_tuned_as_each_would_be_scored_alone(alpha):
    (X, y), cuts = blocks(60, 20), [0.05, 0.01, 0.0]
    tuned = ClusteringLasso(min_variance=cuts, alpha=alpha, cv=3).fit(X, y)
    results = tuned.cv_results_
    for cut in cuts:
        alone = ClusteringLasso(min_variance=cut, alpha=np.atleast_1d(alpha), cv=3).fit(X, y).cv_results_
        assert_allclose(results.mean_loss[results.min_variance == cut], alone.mean_loss, rtol=1e-6)
    best = results.loc[results.mean_loss.idxmin()]
    assert results.mean_loss.nunique() == len(results)
    assert (tuned.alpha_, tuned.min_variance_) == (best.alpha, best.min_variance)
    assert_allclose(
        tuned.coef_, ClusteringLasso(min_variance=best.min_variance, alpha=best.alpha).fit(X, y).coef_
    )


def test_a_cut_that_leaves_nothing_loses_to_the_others():
    assert ClusteringLasso(min_variance=[1, 0.01], alpha=0.1, cv=3).fit(*blocks(60, 20)).min_variance_ == 0.01


def test_the_default_keeps_its_cut_when_the_path_can_overfit():
    model = ClusteringLasso(cv=3).fit(*blocks(40, 100))
    assert model.min_variance_ == 0.01 / 100 and model.cv_results_.min_variance.nunique() == 1


def held_out_error(model, data):
    X, y, test = data.X.to_numpy(), data.y.to_numpy(), np.arange(len(data.y)) % 4 == 0
    return model, 1 - model.fit(X[~test], y[~test]).score(X[test], y[test])


def test_the_default_keeps_the_signal_of_cookie_spectra(fetch):
    model, error = held_out_error(ClusteringLasso(cv=5), fetch("cookie"))
    assert 0 in model.cv_results_["min_variance"].to_numpy() and error < 0.1


def test_the_default_keeps_the_signal_that_the_cut_takes_from_meat_spectra(fetch):
    meats = fetch("meats", distinct=True)
    model, error = held_out_error(ClusteringLasso(cv=5), meats)
    with_cut = held_out_error(ClusteringLasso(min_variance=1e-4, cv=5), meats)[1]
    assert model.min_variance_ == 0 and error < min(0.1, with_cut)


@pytest.mark.parametrize("name, options", [("meats", {"distinct": True}), ("cookie", {})])
def test_the_default_path_on_spectra_is_certified_to_its_end(name, options, fetch):
    data = fetch(name, **options)
    assert ClusteringLasso().path(data.X, data.y).dual_gaps.max() <= 1e-8
