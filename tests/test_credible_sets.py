"""Credible sets against outside values, exact posteriors and identities."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax
from scipy.stats import linregress, multivariate_normal
from sklearn.exceptions import ConvergenceWarning

from corrreg import CredibleSets
from corrreg.credible.logistic_effects import Logistic
from corrreg.credible.single_effects import ascend, single_effect
from corrreg.data.design import Design
from corrreg.datasets import make_autoregressive

pytestmark = pytest.mark.filterwarnings("error")


def chain(seed=0, n=300, p=40):
    data = make_autoregressive(n, p, coef=[0] * 5 + [0.6] + [0] * 14 + [-0.5], sigma=1, random_state=seed)
    return data.X.to_numpy(), data.y.to_numpy()


def sets(model):
    return sorted(sorted(members.tolist()) for members in model.sets_)


def summary_of(X, y):
    fits = [linregress(x, y) for x in X.T]
    return np.array([fit.slope / fit.stderr for fit in fits]), np.corrcoef(X.T), len(y)


def test_the_values_of_susier(fetch):
    data = fetch("finemapping")
    model = CredibleSets().fit(data.X, data.y)
    large, *small = sets(model)
    assert small == [[652], [772, 776]] and len(large) == 27 and 402 in large
    assert model.elbo_history_[-1] == pytest.approx(-1370.11, abs=0.01)
    assert np.all(np.diff(model.elbo_history_) >= 0)
    assert np.array_equal(np.flatnonzero(model.support_), np.sort(np.concatenate(model.sets_)))


def test_one_effect_is_the_exact_posterior():
    X, y = chain(n=60, p=21)
    with pytest.warns(UserWarning, match="All n_effects=1"):
        model = CredibleSets(n_effects=1, tol=1e-10, max_restarts=0).fit(X, y)
    Z, noise = (X - X.mean(axis=0)) / X.std(axis=0), model.noise_variance_ * np.eye(60)
    covariances = [noise + model.prior_variances_[0] * np.outer(z, z) for z in Z.T]
    logs = np.array([multivariate_normal(cov=c).logpdf(y - y.mean()) for c in covariances])
    assert model.elbo_history_[-1] == pytest.approx(logsumexp(logs) - np.log(21), abs=1e-6)
    np.testing.assert_allclose(model.inclusion_ / model.inclusion_.sum(), softmax(logs), atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_prior_variance_is_the_best(seed):
    rng = np.random.default_rng(seed)
    h, log_prior = rng.uniform(20, 100, 30), np.log(rng.dirichlet(np.ones(30)))
    g = np.sqrt(h) * (rng.normal(size=30) + np.r_[5, 4, np.zeros(28)])

    def evidence(log_variance):
        V = np.exp(log_variance)
        return logsumexp(log_prior + (g**2 * V / (1 + V * h) - np.log1p(V * h)) / 2)

    best = minimize_scalar(lambda v: -evidence(v), bounds=(-8, 3))
    assert single_effect(g, h, log_prior).evidence == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_rises(seed):
    assert np.all(np.diff(CredibleSets(tol=1e-8).fit(*chain(seed, n=50)).elbo_history_) > -1e-9)


def test_sets_cover_as_they_claim():
    models = [CredibleSets().fit(*chain(seed)) for seed in range(50)]
    holds = [bool({5, 20} & set(members)) for model in models for members in model.sets_]
    assert len(holds) > 90 and np.mean(holds) > 0.93
    for model in models:
        assert np.all(model.set_probabilities_ > 0.95 - 1e-9) and np.all(model.set_purities_ >= 0.5)


@pytest.mark.parametrize("p, copies", [(1, 1), (1, 20), (50, 1)])
@pytest.mark.parametrize("two_classes", [False, True])
def test_pure_noise_gives_no_set(p, copies, two_classes):
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        X, y = np.tile(rng.normal(size=(100, p)), copies), rng.normal(size=100)
        found.append(CredibleSets().fit(X, y > 1 if two_classes else y))
    assert sum(bool(model.sets_) for model in found) <= 1
    assert "no credible set" in repr(next(model for model in found if not model.sets_).summary())


@pytest.mark.parametrize("two_classes", [False, True])
def test_restarts_see_past_a_decoy(two_classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 300))
    X[:, 2] = X[:, 0] + X[:, 1] + 0.3 * X[:, 2]
    y = X[:, 0] + X[:, 1] + 1.2 * rng.normal(size=3000)
    once, again = (CredibleSets(max_restarts=k).fit(X, y > 0 if two_classes else y) for k in [0, 5])
    assert sets(once) == [[2]] and sets(again) == [[0], [1]]
    assert again.elbo_history_[-1] > once.elbo_history_[-1]


def test_restarts_find_two_columns_that_hide_each_other():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 50))
    X[:, 1] = X[:, 0] + 0.15 * X[:, 1]
    y = 4 * (X[:, 0] - X[:, 1]) + rng.normal(size=200)
    assert sets(CredibleSets(max_restarts=0).fit(X, y)) == []
    assert sets(CredibleSets().fit(X, y)) == [[0], [1]]


@pytest.mark.parametrize("two_classes", [False, True])
@pytest.mark.parametrize("coverage", [0.3, 0.95])
def test_duplicates_share_a_set(two_classes, coverage):
    rng = np.random.default_rng(0)
    x, rest = rng.normal(size=(200, 1)), rng.normal(size=(200, 10))
    X, y = np.hstack([np.tile(x, 40), -x, 3 * x + 7, rest]), x[:, 0] + rng.normal(size=200)
    model = CredibleSets(coverage=coverage).fit(X, y > 0 if two_classes else y)
    assert sets(model) == [list(range(42))]
    np.testing.assert_allclose(model.inclusion_[:42], model.inclusion_[0], rtol=1e-6)


def test_purity_is_the_least_correlation():
    X, y = chain(n=100)
    model = CredibleSets(coverage=0.999, min_corr=0).fit(X, y)
    assert max(map(len, model.sets_)) > 2
    for members, purity in zip(model.sets_, model.set_purities_, strict=True):
        assert purity == pytest.approx(np.abs(np.corrcoef(X[:, members].T)).min())
    assert len(CredibleSets(coverage=0.999, min_corr=0.99).fit(X, y).sets_) < len(model.sets_)


def test_prior_weights_divide_duplicates():
    X, y = chain()
    X = pd.DataFrame({"a": X[:, 5], "b": X[:, 5], "c": X[:, 5], "d": X[:, 20]})
    for weights in [{"b": 3, "c": 0}, pd.Series({"c": 0, "b": 3}), [2, 6, 0, 2]]:
        model = CredibleSets(prior_weights=weights).fit(X, y)
        assert model.coef_[1] == pytest.approx(3 * model.coef_[0]) and model.inclusion_[2] == 0
        np.testing.assert_allclose(model.inclusion_[:3], [0.25, 0.75, 0], atol=0.05)
        assert sets(model) == [[0, 1], [3]] and model.coef_[2] == 0


@pytest.mark.parametrize("two_classes", [False, True])
def test_covariates_are_in_and_unshrunk(two_classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 40))
    X[:, 30] = X[:, 0] + 0.3 * X[:, 30]  # stands in for a covariate, and has no effect of its own
    y = 0.5 * X[:, :12].sum(axis=1) + X[:, 20] + rng.logistic(size=600)
    y = 1.0 * (y > 0) if two_classes else y
    model = CredibleSets(n_effects=3, covariates=range(12)).fit(X, y)
    assert sets(model) == [[20]] and model.support_[:12].all() and np.all(model.inclusion_[:12] == 1)
    family = sm.families.Binomial() if two_classes else sm.families.Gaussian()
    given = sm.GLM(y, sm.add_constant(X[:, :12]), family, offset=X[:, 12:] @ model.coef_[12:]).fit()
    np.testing.assert_allclose(np.r_[model.intercept_, model.coef_[:12]], given.params, atol=1e-4)


def test_logistic_shares_match_numerical_integration():
    X, y = chain(n=400, p=21)
    X, y = X[:, 2:9], 1.0 * (y > np.quantile(y, 0.92))
    with pytest.warns(UserWarning, match="All n_effects"):
        model = CredibleSets(n_effects=1, max_restarts=0).fit(X, y)
    grid, logs = np.linspace(-0.5, 2, 26), []
    for z in ((X - X.mean(axis=0)) / X.std(axis=0)).T:
        profile = [sm.Logit(y, np.ones(400), offset=b * z).fit(disp=0).llf for b in grid]
        logs.append(logsumexp(profile - grid**2 / (2 * model.prior_variances_[0])))
    np.testing.assert_allclose(model.inclusion_, softmax(logs), atol=0.01)


def test_rare_variants_do_not_fool_the_logistic_form():
    rng, counts = np.random.default_rng(0), {"linear": 0, "logistic": 0}
    for _ in range(8):
        X, y = rng.random((400, 200)) < 0.01, np.arange(400) < 12
        for outcome in counts:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                counts[outcome] += len(CredibleSets(outcome=outcome).fit(X, y).sets_)
    assert counts["logistic"] <= 1 and counts["linear"] >= 5


def test_a_wild_start_does_not_run_away():
    rng = np.random.default_rng(0)
    X, y = 1.0 * (rng.random((400, 20)) < 0.03), 1.0 * (np.arange(400) < 20)
    X[:, 1] = X[:, 0]
    X[0, 1] = 1 - X[0, 0]
    design, start = Design(X, y), np.zeros((3, 20))
    start[0, 0], start[1, 1] = -8, 8  # as a restart may propose for near copies
    model = Logistic(design, 400, np.array([], int), design.diagonal)
    fit = ascend(model, np.log(np.full(20, 0.05)), start, 1.0, 1e-3, 40)
    assert len(fit.history) < 40 and np.abs(fit.coefs).max() < 20 and -120 < fit.history[-1] < 0


def test_separated_classes():
    X, _ = chain()
    model = CredibleSets().fit(X, X[:, 5] > 0)
    assert sets(model) == [[5]] and model.score(X, X[:, 5] > 0) > 0.98
    model = CredibleSets(covariates=[5]).fit(X, X[:, 5] > 0)
    assert sets(model) == [] and np.isfinite(model.coef_).all()


def test_warnings_of_limits():
    X, y = chain()
    with pytest.warns(UserWarning, match="All n_effects=2 effects are used"):
        CredibleSets(n_effects=2).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        CredibleSets(max_iter=2).fit(X, y)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert sets(CredibleSets().fit(X[:, [5, 20]], y)) == [[0], [1]]  # no more columns could matter


@pytest.mark.parametrize("n, options", [(300, {}), (35, {}), (300, {"covariates": [0, 1]})])
def test_summary_statistics_equal_rows(n, options):
    X, y = chain(n=n)
    rows, summary = CredibleSets(**options).fit(X, y), CredibleSets(**options).fit_summary(*summary_of(X, y))
    assert sets(rows) == sets(summary)
    np.testing.assert_allclose(summary.inclusion_, rows.inclusion_, atol=1e-8)
    np.testing.assert_allclose(summary.coef_, rows.coef_ * X.std(axis=0) / y.std(), atol=1e-8)
    shift = (n - len(options.get("covariates", []))) * np.log(y.std())
    assert summary.elbo_history_[-1] == pytest.approx(rows.elbo_history_[-1] + shift)


def test_summary_statistics_by_name_and_rounded():
    X, y = chain(n=150, p=200)
    (z, R, n), names = summary_of(X, y), [f"rs{j}" for j in range(200)]
    model = CredibleSets().fit_summary(pd.Series(z, names)[::-1], pd.DataFrame(R.round(3), names, names), n)
    assert sets(model) == sets(CredibleSets().fit(X, y)) and "rs5" in model.summary().table.index


def test_what_is_no_correlation_matrix_is_refused():
    z, R, n = summary_of(*chain())
    indefinite, skew, missing = R.copy(), R.copy(), R.copy()
    indefinite[0, 1] = indefinite[1, 0] = -0.9
    skew[0, 1], missing[3, 4] = 0, np.nan
    for matrix, text in [
        (2 * R, "diagonal"), (skew, "symmetric"), (indefinite, "semidefinite"), (R[:-1], "square"),
        (R[1:, 1:], "shape"), (missing, "NaN"), (np.where(R == R[0, 1], 1.2, R), "correlation matrix"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=text):
            CredibleSets().fit_summary(z, matrix, n)
    for arguments, text in [((z * np.inf, R, n), "infinite"), ((z, R, 2), "n must be")]:
        with pytest.raises(ValueError, match=text):
            CredibleSets().fit_summary(*arguments)


def test_disagreement_is_warned_of(fetch):
    data = fetch("finemapping")
    z, R, n = summary_of(data.X.to_numpy()[:, 350:800], data.y)
    CredibleSets().fit_summary(z, R, n)
    for j in [772 - 350, 402 - 350, 380 - 350]:
        with pytest.warns(UserWarning) as caught:
            model = CredibleSets(max_restarts=0).fit_summary(np.where(np.arange(450) == j, -z, z), R, n)
        assert "as if flipped" in str(caught[0].message) and np.abs(model.coef_).max() < 20
    with pytest.warns(UserWarning) as caught:
        CredibleSets(max_restarts=0).fit_summary(np.random.default_rng(0).permutation(z), R, 100_000)
    assert "z and R disagree" in str(caught[0].message)


def test_honest_scores_draw_no_warning():
    for seed, n in enumerate([30, 300, 5000] * 5):
        CredibleSets().fit_summary(*summary_of(*chain(seed, n)))


def test_nearly_noiseless_and_dominant_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 500))
    for coef, noise in [([200, 1, 1, 1], 0.1), ([1, 1, 1, 1], 0), ([1], 0)]:
        model = CredibleSets().fit(X, X[:, : len(coef)] @ coef + noise * rng.normal(size=80))
        assert sets(model) == [list(one) for one in combinations(range(len(coef)), 1)]
        np.testing.assert_allclose(model.coef_[: len(coef)], coef, atol=0.05)
