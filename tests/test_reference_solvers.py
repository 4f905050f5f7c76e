"""The papers' two solvers: their iterates, starts, histories, limits and awkward problems."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from corrreg import CovariateCorrelatedLasso, ElasticCorrNet, ElasticNet, Lasso, UncorrelatedLasso
from corrreg.datasets import make_blocks
from corrreg.solvers import majorisation

both_solvers = pytest.mark.parametrize("solver", ["mm", "lars"])
shapes = pytest.mark.parametrize("shape", [(40, 10), (12, 30)], ids=["tall", "wide"])


def make_data(n, p, seed=0):
    data = make_blocks(n, p, block_size=3, rho=0.6, random_state=seed)
    X = data.X.to_numpy()
    return (X - X.mean(axis=0)) / X.std(axis=0), data.y.to_numpy() - data.y.mean()


@shapes
def test_mm_records_the_printed_iteration_despite_its_shortcuts(shape):
    (Z, y), (n, p) = make_data(*shape), shape
    w, b = np.linspace(0.5, 2, p), np.ones(p)
    model = Lasso(alpha=0.3, penalty_factor=w, solver="mm", init=b, tol=0, max_iter=120)
    with pytest.warns(ConvergenceWarning):
        model.fit(Z, y)
    assert model.coef_history_.shape == (121, p) and np.abs(model.coef_history_[-1]).min() < 1e-25
    for recorded, objective in zip(model.coef_history_, model.objective_history_, strict=True):
        np.testing.assert_allclose(recorded, b, rtol=1e-7, atol=1e-290)
        assert objective == pytest.approx(np.mean((y - Z @ b) ** 2) / 2 + 0.3 * w @ np.abs(b))
        M = np.diag(np.sqrt(np.abs(b)))
        b = M @ np.linalg.solve(M @ Z.T @ Z @ M / n + 0.3 * np.diag(w), M @ Z.T @ y / n)


@shapes
@pytest.mark.parametrize("init", [None, *majorisation.STARTS])
@pytest.mark.parametrize("model", [Lasso(0.3), UncorrelatedLasso(0.3, 0.2)], ids=repr)
def test_mm_falls_to_the_optimum_from_every_start(model, init, shape):
    Z, y = make_data(*shape)
    expected = model.set_params(solver="auto", init=None).fit(Z, y).coef_
    model.set_params(solver="mm", init=init).fit(Z, y)
    assert np.all(np.diff(model.objective_history_) < 1e-12)
    np.testing.assert_allclose(model.coef_, expected, atol=1e-3)
    np.testing.assert_array_equal(model.coef_ == 0, expected == 0)


@shapes
def test_the_computed_starts_are_the_papers(shape):
    (Z, y), (n, p) = make_data(*shape), shape
    expected = {
        "constant": np.full(p, y.std() / p),
        "least_squares": np.linalg.solve(Z.T @ Z + n * 0.2 * np.corrcoef(Z.T) ** 2, Z.T @ y),
        "ridge": np.linalg.solve(Z.T @ Z + np.eye(p), Z.T @ y),
    }
    for name, start in expected.items():
        model = UncorrelatedLasso(0.3, 0.2, solver="mm", init=name, tol=1e-3).fit(Z, y)
        np.testing.assert_allclose(model.coef_history_[0], start, atol=1e-9)


def test_a_zero_start_is_reported_and_a_tiny_one_recovers():
    Z, y = make_data(40, 10)
    expected = Lasso(0.3).fit(Z, y).coef_
    largest = np.arange(10) == np.abs(expected).argmax()
    with pytest.warns(ConvergenceWarning):
        stuck = Lasso(0.3, solver="mm", init=np.where(largest, 0, 1), max_iter=300).fit(Z, y)
    assert stuck.coef_[largest] == 0 and stuck.dual_gap_ > 1e-2
    recovered = Lasso(0.3, solver="mm", init=np.where(largest, 1e-100, 1)).fit(Z, y)
    np.testing.assert_allclose(recovered.coef_, expected, atol=1e-3)


def test_the_coefficient_history_is_bounded(monkeypatch):
    monkeypatch.setattr(majorisation, "HISTORY_FLOATS", 75)
    model = Lasso(0.3, solver="mm").fit(*make_data(40, 10))
    assert model.coef_history_.shape == (7, 10)
    assert len(model.objective_history_) == model.n_iter_ + 1 > 7


@pytest.mark.parametrize("init", ["lasso", np.ones(3), np.full(10, np.nan)])
def test_a_bad_start_is_named(init):
    with pytest.raises(ValueError, match="init"):
        Lasso(0.3, solver="mm", init=init).fit(*make_data(40, 10))


@both_solvers
@shapes
def test_a_path_from_the_empty_model_matches_the_default_solvers(solver, shape):
    Z, y = make_data(*shape)
    alphas = np.abs(Z.T @ y).max() / len(y) * np.array([2, 1, 0.6, 0.2, 0.05, 0])
    path = ElasticCorrNet(alphas, 0.01, solver=solver).path(Z, y)
    assert not path.coefs[:2].any() and path.coefs[-1].all()
    np.testing.assert_allclose(path.coefs, ElasticCorrNet(alphas, 0.01).path(Z, y).coefs, atol=1e-3)


@both_solvers
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_y_does_not_matter(solver, scale):
    Z, y = make_data(12, 30)
    scaled = Lasso(0.1 * scale, solver=solver).fit(Z, scale * y)
    np.testing.assert_allclose(scaled.coef_ / scale, Lasso(0.1).fit(Z, y).coef_, atol=1e-3)


@both_solvers
@shapes
@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 1, "free": True}], ids=["alpha 0", "all free"])
def test_no_penalty_gives_least_squares_even_with_copies(solver, shape, options):
    Z, y = make_data(*shape)
    Z[:, 1] = -Z[:, 0]
    factor = np.zeros(shape[1]) if options.get("free") else None
    model = Lasso(options["alpha"], penalty_factor=factor, solver=solver).fit(Z, y)
    np.testing.assert_allclose(model.predict(Z), Z @ np.linalg.lstsq(Z, y)[0], atol=1e-6)


@both_solvers
@pytest.mark.parametrize("case", ["constant y", "constant X", "all excluded"])
@pytest.mark.parametrize("method", [CovariateCorrelatedLasso, ElasticCorrNet])
def test_nothing_to_fit_gives_the_mean(method, case, solver):
    Z, y = make_data(12, 30)
    Z, y = Z * (case != "constant X"), y * (case != "constant y") + 3
    model = method(0.1, solver=solver, penalty_factor=np.full(30, np.inf if case == "all excluded" else 1))
    model.set_params(**({"alpha2": 0.1} if method is ElasticCorrNet else {})).fit(Z, y)
    assert not model.coef_.any() and model.intercept_ == pytest.approx(3)


@pytest.mark.parametrize("seed", range(20))
def test_lars_survives_exact_ties(seed):
    Z, y = make_data(15, 12, seed)
    Z = np.column_stack([Z, Z[:, :2], -Z[:, :3]])
    for model in (Lasso(), ElasticNet(alpha2=0.1), UncorrelatedLasso(alpha2=0.1)):
        assert model.set_params(solver="lars").path(Z, y).dual_gaps.max() < 1e-8


def test_lars_reports_a_path_cut_short():
    with pytest.warns(ConvergenceWarning):
        model = Lasso(0.01, solver="lars", max_iter=2).fit(*make_data(40, 10))
    assert model.support_.sum() == 2 and model.dual_gap_ > 1e-2


@both_solvers
def test_a_dense_q_past_the_limit_is_refused_but_a_wide_lasso_is_not(solver, monkeypatch):
    Z, y = make_data(5, 3000)
    monkeypatch.setenv("CORRREG_MAX_DENSE_GB", "0.02")
    with pytest.raises(MemoryError, match=f"{solver}.*3000 x 3000.*auto"):
        UncorrelatedLasso(0.3, 0.1, solver=solver).fit(Z, y)
    assert Lasso(0.3, solver=solver, tol=1e-2).fit(Z, y).support_.any()
