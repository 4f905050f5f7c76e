"""The softmax, Poisson and Cox losses against cvxpy, statsmodels and brute force."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import logsumexp
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import d2_tweedie_score, log_loss, mean_poisson_deviance
from sklearn.utils.estimator_checks import check_estimator
from test_logistic import METHODS, convex_form

import corrreg
from corrreg import CoxRegressor, ElasticNet, Lasso, LogisticClassifier, PoissonRegressor

pytestmark = pytest.mark.filterwarnings("error")
KINDS = {"softmax": LogisticClassifier, "poisson": PoissonRegressor, "cox": CoxRegressor}
every_kind = pytest.mark.parametrize("kind", KINDS)


def data(kind, n=45, p=8, seed=0):
    """Correlated pairs of columns. The survival times are heavily tied."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p // 2)).repeat(2, axis=1) + 0.5 * rng.normal(size=(n, p))
    if kind == "softmax":
        y = (1.5 * X[:, [0, 2, 4]] + rng.gumbel(size=(n, 3))).argmax(axis=1)
    elif kind == "poisson":
        y = rng.poisson(np.exp(0.5 + 0.5 * X[:, 0] - 0.4 * X[:, 2]))
    else:
        times = np.ceil(4 * np.sqrt(rng.exponential(np.exp(0.8 * X[:, 2] - X[:, 0]))))
        y = np.column_stack([times, rng.random(n) < 0.75])
    return X * np.linspace(1, 4, p) + 2, y


def scores_of(fit, X):
    return X @ fit.coef_.T + fit.intercept_


def cox_loss(scores, y, ties, log_sum=logsumexp):
    """Minus the log partial likelihood, summed, term by term from its definition."""
    total = 0
    for time in np.unique(y[y[:, 1] == 1, 0]):
        at_risk, died = np.flatnonzero(y[:, 0] >= time), (y[:, 0] == time) & (y[:, 1] == 1)
        for earlier in range(died.sum()):
            left = 1 - died[at_risk] * earlier / died.sum() * (ties == "efron")
            total = total + log_sum(scores[at_risk] + np.log(left))
        total = total - died @ scores
    return total


def cvxpy_scores(fit, X, y, factor):
    Z, n = stats.zscore(X), len(X)
    forms = [convex_form(fit, Z, y, factor) for _ in np.atleast_2d(fit.coef_)]
    scores = [Z @ b + (0 if isinstance(fit, CoxRegressor) else cp.Variable()) for b, _ in forms]
    if isinstance(fit, CoxRegressor):
        loss = cox_loss(scores[0], y, fit.ties, cp.log_sum_exp)
    elif isinstance(fit, PoissonRegressor):
        loss = cp.sum(cp.exp(scores[0])) - y @ scores[0]
    else:
        loss = cp.sum(cp.log_sum_exp(cp.vstack(scores), axis=0)) - sum(
            (y == k) @ s for k, s in enumerate(scores)
        )
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(loss / n + sum(penalty for _, penalty in forms))).solve(cp.CLARABEL)
    return np.squeeze([score.value for score in scores]).T


def centred(scores, kind):
    return scores if kind == "poisson" else scores - scores.mean(axis=-1, keepdims=True)


@every_kind
@pytest.mark.parametrize(
    "method, shape",
    [(method, (30, 8)) for method in METHODS if "Covariate" not in repr(method)]
    + [(METHODS[i], (16, 20)) for i in (0, 2, 10)],
    ids=repr,
)
def test_every_penalty_agrees_with_cvxpy_and_descends(kind, method, shape):
    (X, y), factor = data(kind, *shape), np.linspace(0.5, 2, shape[1])
    factor[-1] = 0 if shape[0] > shape[1] else 1
    fit = KINDS[kind](clone(method).set_params(penalty_factor=factor)).fit(X, y)
    assert_allclose(
        centred(scores_of(fit, X), kind), centred(cvxpy_scores(fit, X, y, factor), kind), atol=0.01
    )
    assert fit.dual_gap_ <= 1e-8 and np.all(np.diff(fit.objective_history_) <= 1e-14)


@every_kind
def test_cclasso_learns_from_the_null_residuals(kind):
    X, y = data(kind)
    if kind == "cox":  # observed less expected events, by Nelson and Aalen
        rates = y[:, 1] / (y[:, 0] >= y[:, :1]).sum(axis=1)
        residuals, options = [y[:, 1] - (y[:, 0] <= y[:, :1]) @ rates], {"ties": "breslow"}
    else:
        residuals, options = [y] if kind == "poisson" else [y == k for k in range(3)], {}
    weights = (1 - np.max([np.abs(np.corrcoef(r, X.T)[0, 1:]) for r in residuals], axis=0)) ** 2
    ours, plain = corrreg.CovariateCorrelatedLasso(0.05), Lasso(0.05, penalty_factor=weights)
    assert_allclose(*(KINDS[kind](m, **options).fit(X, y).coef_ for m in (ours, plain)), atol=1e-5)


@every_kind
@pytest.mark.parametrize("method", [METHODS[i] for i in (0, 6, 10)], ids=repr)
def test_gap_bounds_the_distance_to_the_optimum(kind, method):
    X, y = data(kind)
    best = KINDS[kind](clone(method).set_params(tol=1e-11)).fit(X, y).objective_history_[-1]
    for tol in [0.3, 1e-2, 1e-4]:
        rough = KINDS[kind](clone(method).set_params(tol=tol)).fit(X, y)
        assert (
            (rough.objective_history_[-1] - best) / rough.objective_history_[0]
            <= rough.dual_gap_ + 1e-11
            <= tol
        )


# From R's glmnet 4.1.6 on data(kind), with lambda = 0.05 and thresh = 1e-14. It uses Breslow's ties.
GLMNET = {
    "softmax": [
        [1.3845, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0.53, 0, 0, 0, 0, 0.0294],
        [-0.1787, -0.0219, 0, 0, 0.138, 0.0342, 0, 0],
    ],
    "poisson": [[0.5001, 0.02, -0.228, 0, 0.0015, 0, 0.0096, 0]],
    "cox": [[0.526, 0.0447, -0.3472, 0, 0.0167, 0, 0, -0.0167]],
}


@every_kind
def test_the_lasso_is_glmnets(kind):
    fit = KINDS[kind](Lasso(0.05), **({"ties": "breslow"} if kind == "cox" else {})).fit(*data(kind))
    assert_allclose(np.atleast_2d(fit.coef_), GLMNET[kind], atol=3e-4)


def test_no_penalty_is_maximum_likelihood():
    free, offset = Lasso(0, tol=1e-12), np.linspace(-1, 1, 200)
    X, y = data("softmax", 200)
    reference = sm.MNLogit(y, sm.add_constant(X)).fit(disp=False)
    assert_allclose(LogisticClassifier(free).fit(X, y).predict_proba(X), reference.predict(), atol=1e-5)
    reference = sm.GLM(y == 1, sm.add_constant(X), sm.families.Binomial(), offset).fit()
    fit = LogisticClassifier(free).fit(X, y == 1, offset=offset)
    assert_allclose(fit.predict_proba(X, offset)[:, 1], reference.mu, atol=1e-5)
    X, y = data("poisson", 200)
    reference = sm.GLM(y, sm.add_constant(X), sm.families.Poisson(), offset).fit()
    assert_allclose(
        PoissonRegressor(free).fit(X, y, offset=offset).predict(X, offset), reference.mu, rtol=1e-5
    )
    X, y = data("cox", 200)
    for ties in ["efron", "breslow"]:
        reference = sm.PHReg(y[:, 0], X, y[:, 1], ties=ties).fit()
        assert_allclose(CoxRegressor(free, ties).fit(X, y).coef_, reference.params, atol=1e-5)


@every_kind
def test_tuning_is_brute_force(kind):
    X, y = data(kind)
    folds = [(np.setdiff1d(np.arange(45), test), test) for test in np.split(np.arange(45), [3, 20])]
    alphas, offset = [0.2, 0.05], None if kind == "softmax" else np.linspace(0, 1, 45)
    totals = np.zeros(2)
    for i, alpha in enumerate(alphas):
        for train, test in folds:
            fit = KINDS[kind](Lasso(alpha)).fit(
                X[train], y[train], offset=None if offset is None else offset[train]
            )
            if kind == "softmax":
                totals[i] += log_loss(y[test], fit.predict_proba(X[test]), labels=range(3), normalize=False)
            elif kind == "poisson":
                totals[i] += (
                    len(test) * mean_poisson_deviance(y[test], fit.predict(X[test], offset[test])) / 2
                )
            else:
                risk = fit.predict(X, offset)
                totals[i] += cox_loss(risk, y, "efron") - cox_loss(risk[train], y[train], "efron")
    found = KINDS[kind](Lasso(alphas), cv=folds).fit(X, y, offset=offset).cv_results_["mean_loss"].to_numpy()
    compared = np.diff if kind == "cox" else np.asarray  # with ties, Cox's loss has a constant of its own
    assert_allclose(compared(found), compared(totals / 45), rtol=2e-3)


@every_kind
def test_weights_are_repeated_rows_and_sparse_is_dense(kind):
    X, y = data(kind, 1000)  # enough rows that the sparse solver takes the steps
    X[X < 2], counts, half = 0, np.random.default_rng(0).integers(0, 4, 1000), np.arange(1000) % 2
    rows = np.arange(1000).repeat(counts)
    weighted = KINDS[kind](Lasso(), cv=half, weight_type="counts").fit(X, y, counts)
    for other in [
        KINDS[kind](Lasso(), cv=half[rows]).fit(X[rows], y[rows]),
        KINDS[kind](Lasso(weight_type="counts"), cv=half).fit(sparse.csr_array(X), y, counts),
    ]:
        assert other.alpha_ == pytest.approx(weighted.alpha_)
        assert_allclose(other.coef_, weighted.coef_, atol=1e-3)


@every_kind
@pytest.mark.parametrize("method", [Lasso(), ElasticNet(alpha2=0.5), corrreg.ClusterGroupLasso()], ids=repr)
def test_wide_paths_are_the_single_fits(kind, method):
    X, y = data(kind, 24, 500)
    top = KINDS[kind](Lasso(1e3)).fit(X, y)
    assert not top.coef_.any()
    alphas = np.geomspace(0.5, 0.004 if "Net" in repr(method) else 0.05, 8)
    path = KINDS[kind](clone(method).set_params(alpha=alphas)).path(X, y)
    fit = KINDS[kind](clone(method).set_params(alpha=alphas[-1])).fit(X, y)
    assert (
        path.dual_gaps.max() <= 1e-8 and path.coefs.shape == (8, *fit.coef_.shape) and path.plot().has_data()
    )
    assert_allclose(X @ path.coefs[-1].T + path.intercepts[-1], scores_of(fit, X), atol=5e-3)


@every_kind
def test_a_default_call_on_a_frame_with_categories(kind):
    X, y = data(kind, 80)
    X = pd.DataFrame(X, columns=list("abcdefgh")).assign(site=np.array(["north", "south"])[np.arange(80) % 2])
    fit = KINDS[kind](Lasso(penalty_factor={"site": 0}, cv=4)).fit(X, y, groups=np.arange(80) // 4)
    assert {"a", "b"} & set(fit.summary().table.index) and "site=north" in fit.coef_names_
    assert fit.score(X, y) > (0.3 if kind == "poisson" else 0.6) and corrreg.plots.plot_tuning(fit).has_data()
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).predict(X), fit.predict(X))
    path = fit.path(X, y)
    assert len(path.alphas) == 100 and not path.coefs[0][..., :8].any() and path.coefs[1][..., :8].any()


@pytest.mark.parametrize("model", [LogisticClassifier, PoissonRegressor])
def test_scikit_learn_checks(model):
    with warnings.catch_warnings(action="ignore"):
        check_estimator(model(Lasso([0.3, 0.01]), cv=2))


def test_scores_are_the_usual_measures():
    X, y = data("poisson")
    fit = PoissonRegressor(Lasso(0.1)).fit(X, y)
    assert fit.score(X, y) == pytest.approx(d2_tweedie_score(y, fit.predict(X), power=1))
    (X, y), weights = data("cox"), np.linspace(0.5, 2, 45)
    fit = CoxRegressor(Lasso(0.1)).fit(X := X.round(-1), y)  # coarse, so that some scores tie
    risk, (time, event) = fit.predict(X), y.T
    outlasts = (time[:, None] < time) | ((time[:, None] == time) & (event == 0))
    pairs = (event * weights)[:, None] * outlasts * weights
    expected = np.sum(pairs * (1 + np.sign(risk[:, None] - risk))) / 2 / pairs.sum()
    assert fit.score(X, y, weights) == pytest.approx(expected) and len(set(risk)) < 45


def test_survival_curves():
    X, y = data("cox")
    fit, times = CoxRegressor(Lasso(0.05), ties="breslow").fit(X, y), np.array([0, 2.5, 3, 1e9])
    hazards = np.exp(fit.predict(X))
    steps = y[:, 1] / ((y[:, 0] >= y[:, :1]) @ hazards)
    assert_allclose(
        fit.predict_survival(X, times), np.exp(-np.outer(hazards, (y[:, 0] <= times[:, None]) @ steps))
    )
    shifted = clone(fit).fit(X + 1e5, y)
    assert_allclose(shifted.predict_survival(X + 1e5, times), fit.predict_survival(X, times), atol=1e-6)
    with pytest.raises(ValueError, match="none negative"):
        fit.predict_survival(X, [-1])


def test_every_form_of_a_survival_outcome():
    X, y = data("cox")
    structured = np.array(list(zip(y[:, 1], y[:, 0], strict=True)), dtype=[("dead", bool), ("years", float)])
    for form in [structured, y.tolist(), pd.DataFrame({"time": y[:, 0], "event": y[:, 1] == 1})]:
        assert_allclose(*(CoxRegressor(Lasso(0.05)).fit(X, given).coef_ for given in (form, y)))


COUNTS, TIMES = data("poisson")[1], data("cox")[1]


@pytest.mark.parametrize(
    "model, y, message",
    [
        (PoissonRegressor(), COUNTS - 1, "negative counts"),
        (PoissonRegressor(), 0 * COUNTS, "Every count in y is 0"),
        (PoissonRegressor(cv=[(range(1, 45), [0])]), np.arange(45) == 0, "No fold has a count above 0"),
        (CoxRegressor(), TIMES - [2, 0], "negative times"),
        (CoxRegressor(), TIMES * [1, 0], "no events"),
        (CoxRegressor(), TIMES + [0, 1], "codes include 1, 2"),
        (CoxRegressor(), TIMES[:, ::-1], "swapped"),
        (CoxRegressor(), TIMES[:, 0], "two columns"),
        (CoxRegressor(), TIMES * [np.nan, 1], "NaN"),
        (CoxRegressor(ties="exact"), TIMES, "ties must be"),
        (CoxRegressor(cv=[(np.flatnonzero(TIMES[:, 1] == 0), range(5))]), TIMES, "No fold has an event"),
        (CoxRegressor(Lasso(solver="mm")), TIMES, "squared loss only"),
    ],
)
def test_bad_input_is_named(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data("cox")[0], y)


def test_unpenalised_softmax_coefficients_are_centred_and_survive_separation():
    X, y = data("softmax", 200)
    assert np.abs(LogisticClassifier(Lasso(0)).fit(X, y).coef_.sum(axis=0)).max() < 1e-12
    rng = np.random.default_rng(1)
    X = rng.normal(size=(60, 8))
    y = np.digitize(X[:, 0] - X[:, 1] + 0.3 * rng.normal(size=60), [-1, 1])
    with pytest.warns(ConvergenceWarning):
        assert LogisticClassifier(Lasso(penalty_factor=np.zeros(8), cv=3)).fit(X, y).score(X, y) > 0.9


@every_kind
def test_a_search_on_spectra_ends_and_is_certified(kind):
    rng = np.random.default_rng(0)
    peaks = np.exp(-(((np.linspace(0, 1, 140) - rng.random((12, 1))) / 0.25) ** 2))
    amounts = rng.normal(size=(120, 12))
    X, score = (
        amounts * np.logspace(0, -2, 12) @ peaks + 1e-4 * rng.normal(size=(120, 140)),
        amounts[:, 1:6].mean(axis=1),
    )
    y = {
        "softmax": np.digitize(4 * score + rng.logistic(size=120), [-1, 1]),
        "poisson": rng.poisson(np.exp(1 + score)),
        "cox": np.column_stack([rng.exponential(np.exp(-2 * score)), rng.random(120) < 0.8]),
    }[kind]
    assert KINDS[kind](cv=3).fit(X, y).dual_gap_ <= 1e-8


def test_offsets_and_rare_classes():
    X, y = data("softmax")
    for model, outcome in [(PoissonRegressor(Lasso(0.1)), y), (LogisticClassifier(Lasso(0.1)), y > 0)]:
        with pytest.raises(ValueError, match="fitted with an offset"):
            model.fit(X, outcome, offset=X[:, 0] / 9).predict(X)
        with pytest.raises(ValueError, match="offset has shape"):
            model.predict(X, offset=[1, 2])
    with pytest.raises(ValueError, match="offset needs two classes"):
        LogisticClassifier().fit(X, y, offset=X[:, 0])
    with pytest.warns(UserWarning, match="class 7 has 1 row"):
        assert LogisticClassifier().fit(X, np.append(7, y[1:])).coef_.shape == (4, 8)


def test_extremes_do_not_overflow():
    X, y = data("poisson")
    small = PoissonRegressor(Lasso(cv=3)).fit(X, y)
    for scale in [1e-9, 1e12]:
        assert_allclose(PoissonRegressor(Lasso(cv=3)).fit(X, scale * y).coef_, small.coef_, atol=1e-3)
    huge = np.random.default_rng(0).poisson(np.exp(20 + 2 * X[:, 0]))
    assert PoissonRegressor(Lasso(cv=3)).fit(X, huge).coef_[0] == pytest.approx(2, abs=0.01)
    assert PoissonRegressor().fit(X, np.full(45, 3)).predict(X) == pytest.approx(3)
    in_order, thirds = np.column_stack([np.exp(-X[:, 0]), np.ones(45)]), pd.qcut(X[:, 0], 3, labels=False)
    for model, y in [(CoxRegressor, in_order), (LogisticClassifier, thirds)]:
        assert model(Lasso(cv=3)).fit(X, y).score(X, y) > 0.9
        with pytest.warns(ConvergenceWarning, match="no finite optimum|did not converge"):
            assert model(Lasso(0)).fit(X, y).score(X, y) == 1
