"""Credible sets from summary statistics as studies publish them: borrowed, rounded, mislabelled or faulty."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from corrreg import CredibleSets
from corrreg.credible.panels import Mismatch, estimate_mismatch, likelihood
from corrreg.data.z_scores import read_statistics

pytestmark = pytest.mark.filterwarnings("error")
NAMES = [f"rs{j}" for j in range(60)]


def genotypes(n, seed, p=60, rho=0.97):
    haplotypes = np.random.default_rng(seed).normal(size=(p, 2, n))
    for j in range(1, p):
        haplotypes[j] = rho * haplotypes[j - 1] + np.sqrt(1 - rho**2) * haplotypes[j]
    return (haplotypes < -0.5).sum(axis=1).T.astype(float)


def scores(X, y):
    r = stats.zscore(y) @ stats.zscore(X) / len(y)
    return r * np.sqrt((len(y) - 2) / (1 - r**2))


def study(n=5000, effects=None, seed=0, **shape):
    X, effects = genotypes(n, seed, **shape), effects or {25: 0.4}
    y = X[:, list(effects)] @ list(effects.values()) + np.random.default_rng([seed, 1]).normal(size=n)
    return X, y, scores(X, y), np.corrcoef(X.T)


def panel(m, seed, **shape):
    return np.corrcoef(genotypes(m, 100 + seed, **shape).T)


def fit(*arguments, **options):
    return CredibleSets().fit_summary(*arguments, **options)


def named_sets(model):
    return [model.coef_names_[members].tolist() for members in model.sets_]


def test_the_likelihood_is_the_normal_density():
    _, _, z, _ = study(p=30)
    read, mismatch = read_statistics(z, panel(20, 0, p=30), 5000), Mismatch(0.01, 0.1)
    model, b = likelihood(read, mismatch), np.random.default_rng(0).normal(size=30) / 50
    own = mismatch.padded(read)[0] - read.values[0]
    density = stats.multivariate_normal(cov=(0.9 + 5000 * 0.01 * 0.1) * (read.R + own * np.eye(30)) / 5000)
    gain = density.logpdf(read.c - read.R @ b) - density.logpdf(read.c)
    assert model.n / model.fixed_noise * (model.c - model.image(b) / 2) @ b == pytest.approx(gain)
    np.testing.assert_allclose(model.block(*[np.arange(30)] * 2).diagonal(), model.diagonal)


@pytest.mark.parametrize("m", [200, 1000])
def test_the_size_of_the_panel_is_estimated(m):
    z = study(20_000)[2]
    errors = [estimate_mismatch(read_statistics(z, panel(m, k), 20_000), 0, 10).error for k in range(5)]
    assert np.mean(errors) == pytest.approx(1 / m + 1 / 20_000, rel=0.35)


def test_a_borrowed_matrix_gives_no_false_set_whether_or_not_it_is_declared():
    z = study(20_000)[2]
    for seed in range(5):
        assert named_sets(fit(z, panel(400, seed), 20_000, n_panel=400)) == [["x25"]]
        with pytest.warns(UserWarning, match="z and R disagree.* pass its size as n_panel") as caught:
            assert named_sets(fit(z, panel(400, seed), 20_000)) == [["x25"]]
        assert caught[0].filename == __file__


def test_sets_widen_as_the_panel_shrinks():
    _, _, z, R = study(rho=0.999)
    sizes = [len(fit(z, R, 5000, n_panel=m).sets_[0]) for m in [100_000, 300, 50]]
    assert sizes[0] < sizes[1] < sizes[2]


def test_a_panel_that_is_worse_than_stated_is_warned_of():
    with pytest.warns(UserWarning, match="far more than n_panel=5000"):
        model = fit(study(20_000)[2], panel(150, 0), 20_000, n_panel=5000)
    assert "error of R" in model.summary().facts and named_sets(model) == [["x25"]]
    with pytest.warns(UserWarning, match="another population"):
        fit(study(20_000)[2], panel(5000, 0, rho=0.8), 20_000, n_panel=5000)


def test_a_wide_region_is_no_fault_of_the_panel():
    z = study(2000, {25: 0.5, 300: 0.4}, p=400, rho=0.9)[2]
    model = fit(z, panel(200, 0, p=400, rho=0.9), 2000, n_panel=200)
    assert [members[0] for members in model.sets_] == [25, 300]


@pytest.mark.parametrize("effects", [{25: 1.0, 27: -0.6}, dict.fromkeys(range(0, 60, 2), 0.1), {3: 1e-9}])
def test_masked_effects_or_many_or_none_are_not_taken_for_a_fault(effects):
    X, y, z, R = study(effects=effects)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All n_effects")
        np.testing.assert_allclose(fit(z, R, 5000).inclusion_, CredibleSets().fit(X, y).inclusion_, atol=1e-6)


@pytest.mark.parametrize("faulty", [[27], [22, 24, 28]])
def test_scores_from_fewer_rows_are_named_and_give_no_set(faulty):
    X, y, z, R = study(10_000)
    z[faulty] = scores(X[:3000], y[:3000])[faulty]
    with pytest.warns(UserWarning, match="disagree at " + ", ".join(f"'rs{j}'" for j in faulty) + ":"):
        assert named_sets(fit(pd.Series(z, NAMES), R, 10_000)) == [["rs25"]]


def test_a_flip_with_one_neighbour_is_named():
    R = np.eye(20)
    R[0, 1] = R[1, 0] = 0.9
    with pytest.warns(UserWarning, match="disagree at 'x1'.* as if flipped"):
        assert named_sets(fit(np.r_[8, -7.2, np.zeros(18)], R, 50_000)) == [["x0"]]
    R[0, 1] = R[1, 0] = 0.7
    with pytest.warns(UserWarning, match="may disagree at .*'x1'.* opposite signs"):
        assert len(fit(np.r_[5, -3.5, np.zeros(18)], R, 50_000).sets_) == 2


def test_rounded_and_pairwise_matrices_are_repaired():
    X, y, z, R = study(600, {25: 0.8}, p=200, rho=0.999)
    gaps = pd.DataFrame(X).mask(np.random.default_rng(0).random(X.shape) < 0.03)
    for matrix in [R.round(2), gaps.corr().to_numpy()]:
        with pytest.warns(UserWarning, match="not positive semidefinite.* repaired"):
            model = fit(z, matrix, 600)
        assert len(model.sets_) == 1 and 25 in model.sets_[0] and "repaired" in model.summary().facts["R"]


@pytest.mark.parametrize(
    "labels",
    [NAMES, 1000 + 37 * np.arange(60), np.arange(60) / 4, pd.MultiIndex.from_product([[1, 2], range(30)])],
)
def test_labels_of_any_type_are_matched(labels):
    _, _, z, R = study()
    z, R = pd.Series(z, labels), pd.DataFrame(R, labels, labels)
    for scores, matrix in [
        (z.sort_values(), R),
        (z.to_dict(), R[::-1]),
        (z[::-1], R.set_axis(map(str, R), axis=1)),
    ]:
        assert [members.tolist() for members in fit(scores, matrix, 5000).sets_] == [[25]]


def test_row_numbers_are_not_labels():
    _, _, z, R = study()
    for scores, matrix in [
        (pd.Series(z, NAMES), pd.DataFrame(R)),
        (pd.Series(z, range(100, 160)), pd.DataFrame(R, columns=NAMES)),
        (pd.Series(z, NAMES)[::-1], pd.DataFrame(R, NAMES, range(1, 61))),
    ]:
        assert named_sets(fit(scores, matrix, 5000)) == [["rs25"]]
    with pytest.warns(UserWarning, match="paired by position") as caught:
        assert named_sets(fit(pd.Series(z, range(59, -1, -1)), pd.DataFrame(R), 5000)) == [["25"]]
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="it lacks 'rs7'"):
        fit(pd.Series(z, NAMES).rename({"rs7": "rs70"}), pd.DataFrame(R, NAMES, NAMES), 5000)


def test_only_the_column_at_fault_is_named():
    X, _, z, R = study()
    X[:, [40, 7]] = 0
    with pytest.raises(ValueError, match="correlations for 'rs7', 'rs40', as"):
        fit(z, pd.DataFrame(X, columns=NAMES).corr(), 5000)
    for value in [np.nan, -np.inf, None]:
        with pytest.raises(ValueError, match="z is NaN or infinite for 'rs25'\\."):
            fit(pd.Series([*z[:25], value, *z[26:]], NAMES, object), R, 5000)


def test_bad_arguments():
    _, _, z, R = study()
    for n_panel in [0, True, "500", np.inf]:
        with pytest.raises(ValueError, match="n_panel must be"):
            fit(z, R, 5000, n_panel=n_panel)
    with pytest.raises(ValueError, match="z has text"):
        fit(z.astype(str), R, 5000)
    with pytest.raises(ValueError, match="covariates has shape"):
        CredibleSets(covariates=np.ones((5000, 2))).fit_summary(z, R, 5000)


def test_covariates_and_prior_weights_hold_with_a_panel():
    z = study(20_000, {10: 0.3, 40: 0.3})[2]
    model = CredibleSets(covariates=[10], prior_weights={"x0": 0}).fit_summary(
        z, panel(500, 0), 20_000, n_panel=500
    )
    assert named_sets(model) == [["x40"]] and model.inclusion_[[0, 10]].tolist() == [0, 1]
    assert model.coef_[10] == pytest.approx(model.coef_[40], rel=0.25)


def test_lost_signs_are_named():
    signs = np.random.default_rng(0).choice([-1, 1], 60)
    z, R = signs * study(rho=0.9)[2], np.outer(signs, signs) * panel(500, 0, rho=0.9)
    assert named_sets(fit(z, R, 5000, n_panel=500)) == [["x25"]]
    assert named_sets(fit(abs(z), R * np.outer(np.sign(z), np.sign(z)), 5000, n_panel=500)) == [["x25"]]
    for scores, matrix, text in [(z, R**2, "r squared"), (abs(z), R, "no negative score")]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert text in fit(scores, matrix, 5000, n_panel=500).summary().facts["signs may be lost"]
        assert text in str(caught[-1].message) and caught[-1].filename == __file__


def test_files_that_do_not_match_are_explained():
    _, _, z, R = study()
    with pytest.raises(ValueError, match="Only one of them has 'rs7'\\."):
        fit(pd.Series(z, NAMES).drop("rs7"), pd.DataFrame(R, NAMES, NAMES), 5000)
    with pytest.raises(ValueError, match="n must be one number.* median"):
        fit(z, R, np.full(60, 5000))
