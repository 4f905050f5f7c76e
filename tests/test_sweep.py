"""Every method x loss x kind of X x argument is refused by name, or is optimal and obeys the identities.

By default a sample runs that holds every pair of axis values. ``CORRREG_SWEEP=all`` runs every cell, and
``-k`` then picks cells by name, as in ``-k "ElasticNet-cox-sparse"``.
"""

import os
import random
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import sweep_cells as cells
from sklearn.exceptions import ConvergenceWarning
from sweep_cells import BADLY, METHODS, NO_OBJECTIVE, WELL, WRAPPERS, Cell, data_of, fit, settings_of
from sweep_oracle import NULL_LENGTH, PENALTIES, Problem, Rows, penalty_of

from corrreg.outcomes.outcome_model import OutcomeModel

ALL = cells.all_cells()
CELLS = ALL if os.environ.get("CORRREG_SWEEP") == "all" else cells.covering_sample(ALL)

TOL = 1e-8  # the default bound on dual_gap_
SAME = 2e-3  # two fits within TOL of one optimum have scores within a few times sqrt(TOL)
FLOAT32_LENGTH = 1e-6  # a direction of standardised columns that is shorter may be taken for rounding
# Arguments under which some badly conditioned columns may end up with almost no penalty.
DELICATE = [*cells.UNPENALISED, "relax", "positive_relax", "search", "default_path"]


def rows_of(cell, data):
    return Rows(cell.loss, data, settings_of(cell, data), cells.copies(cell, data))


def learned(model):
    names = ["weights_", "clusters_", "screened_", "min_variance_"]
    return {name: getattr(model, name) for name in names if hasattr(model, name)}


def penalties(cell, data, rows, result):
    """The penalty that the fit must have used; several if it said that it left out some rounding."""
    settings = settings_of(cell, data)
    model = fit(cell, data, alpha=cells.ALPHA, path=False).model if "path" in settings else result.model
    known = cells.parameters(cell.method) | settings | learned(model)
    cuts = [NULL_LENGTH]
    if result.warned(UserWarning, "rounding") and cell.columns == "monomials":
        cuts += list(np.geomspace(FLOAT32_LENGTH, 1e-10, 13) if known.get("orthonormalize") else [])
    return [penalty_of(cell.method, rows, SimpleNamespace(**known, shortest=cut)) for cut in cuts]


def check_optimal(cell, data, rows, result, twins=()):
    """Each point of the result is optimal. Each twin that poses the same problem is too, and is a rival."""
    relax, solve = cell.sets.get("relax"), cell.columns in BADLY
    unrelaxed = fit(cell, data, relax=0).points[0] if relax else None

    def check(penalty):
        for i, point in enumerate(result.points):
            problem = Problem(rows, penalty, point.alpha, point.alpha2)
            if relax:
                problem.check(unrelaxed, solve=solve)
                coef, intercept = ((point[k] - (1 - relax) * unrelaxed[k]) / relax for k in (0, 1))
                problem.relaxed(unrelaxed).check(point._replace(coef=coef, intercept=intercept), solve=solve)
                continue
            rivals = [twin.points[i] for twin in twins if twin.points[i][2:4] == point[2:4]]
            problem.check(point, rivals, solve)
            for rival in rivals:
                problem.check(rival, [point])

    failures = []
    for penalty in penalties(cell, data, rows, result):
        try:
            return check(penalty)
        except AssertionError as failure:
            failures.append(failure)
    raise failures[0]


def check_health(cell, result):
    """The fit is finite, and warns when it should and only then."""
    assert all(np.isfinite(np.append(*point[:2])).all() for point in result.points), "the fit is not finite"
    assert not (raw := result.warned(RuntimeWarning)), f"NumPy warned: {raw[0]}"
    unconverged = result.warned(ConvergenceWarning)
    assert cell.columns in BADLY or not unconverged, f"well conditioned, yet: {unconverged[0]}"
    assert unconverged or not any(point.gap > TOL for point in result.points), "the gap is silently over tol"
    if cell.columns != "monomials":
        assert not set(result.warned(UserWarning, "rounding")) - set(unconverged), "no column is rounded"
    if "weight_type" in cell.sets or cell.weights == "unweighted":
        assert not result.warned(UserWarning, "weight_type"), "there was nothing to guess"


def check_arguments(cell, data, rows, result):
    """What the arguments promise, whether or not there is an objective."""
    model, settings = result.model, settings_of(cell, data)
    for point in result.points:
        assert not point.coef[:, rows.factor == np.inf].any(), "an excluded column has a coefficient"
        assert not rows.positive or point.coef.min() >= 0, f"positive=True, yet {point.coef.min():.2g}"
    if cell.method == "ThresholdClassifier" and not rows.positive:
        assert model.coef_[0, rows.factor == 0].all(), "an unpenalised column has no coefficient"
    if cell.method not in METHODS:
        return
    if cell.argument == "path":
        assert list(model.alphas) == settings["alpha"]
    for name in ["alpha", "alpha2"]:
        if settings.get(name) is not None:
            assert all(getattr(point, name) in np.ravel(settings[name]) for point in result.points)
    if "frame" in cell.kind:
        assert list(model.feature_names if "path" in settings else model.coef_names_) == data.names
    if "clusters" in settings and cell.method in cells.GROUP_PENALTIES:
        used = model.clusters_ >= 0
        given, found = np.array(settings["clusters"])[used], model.clusters_[used]
        assert np.array_equal(given[:, None] == given, found[:, None] == found), "the labels were not kept"


def check_tuning(cell, data, result):
    """The choice has the least held-out loss, and that loss is what separate fits on the folds give."""
    table, point = result.model.cv_results_, result.points[0]
    chosen = table["mean_loss"][(table["alpha"] == point.alpha) & (table["alpha2"] == point.alpha2)].min()
    assert chosen <= table["mean_loss"].min() * (1 + 1e-6), "the choice is not the best that was tried"
    if cell.argument == "search":
        return
    assert sorted(table["alpha"]) == sorted(cells.GRID)
    if cell.columns in BADLY or cell.loss == "cox" or cell.kind in cells.BEYOND_MEMORY:
        return  # the identities cover these
    total, weights = 0.0, np.ones(cells.N) if data.weights is None else data.weights
    meaning = {"weight_type": "precisions"} if cell.weights == "mixed" else {}
    for held_out in (data.folds == fold for fold in range(3)):
        trained = fit(cell, data.take(~held_out), alpha=point.alpha, **meaning).points[0]
        rows = rows_of(cell, data.take(held_out))
        total += rows.loss.value(rows.scores(trained)) * weights[held_out].sum() / weights.sum()
    assert chosen == pytest.approx(total * (2 if cell.loss == "squared" else 1), rel=SAME), "held-out loss"


def in_other_units(cell, data):
    """A fit with X, and y if it has units, on other scales, converted back."""
    rng, p = np.random.default_rng(1), len(data.names)
    if cell.columns in WELL:
        scale, shift = 10 ** rng.uniform(-5, 5, p), rng.uniform(-30, 30, p)
    else:  # any rounding would pose another problem
        scale, shift = 2.0 ** rng.integers(0, 12, p), np.zeros(p)
    scale, shift = np.where(data.numeric, scale, 1), shift * data.numeric
    unit = 1024 if cell.loss == "squared" else 1
    result = fit(cell, replace(data, X=(data.X + shift) * scale, y=data.y * unit, y_unit=unit))
    points = []
    for point in result.points:
        coef = point.coef * scale / unit
        intercept = point.intercept / unit + coef @ shift
        points.append(point._replace(coef=coef, intercept=intercept, alpha=point.alpha / unit))
    return result._replace(points=points)


def identities(cell, data):
    """Other ways to ask for the same fit: the dense one, and one more. An array takes them all."""
    ways = {"other units": lambda: in_other_units(cell, data)}
    are_counts = cell.weights == "whole" and cell.argument != "precisions"
    if cell.method != "StabilitySelection":  # whose halves are drawn by position
        ways["shuffled rows"] = lambda: fit(cell, data.take(np.random.default_rng(1).permutation(cells.N)))
        if are_counts:
            repeated = data.take(np.repeat(np.arange(cells.N), data.weights.astype(int)))
            ways["repeated rows"] = lambda: fit(cell, replace(repeated, weights=None))
    if data.weights is not None and not are_counts:
        ways["scaled precisions"] = lambda: fit(cell, replace(data, weights=data.weights * 137.1))
    if cell.kind == "array" and cell.argument != "search":
        return ways
    name = random.Random(str(cell)).choice(list(ways))
    ways = {} if cell.kind == "large_memmap" else {name: ways[name]}
    # A method that clusters treats the levels of a factor as one, which an array cannot ask for.
    dense = "frame" if "frame" in cell.kind and "clusters" in cells.parameters(cell.method) else "array"
    return ways | ({} if cell.kind == dense else {f"as {dense}": lambda: fit(cell, data, dense)})


def distance(rows, one, other):
    """The root mean square difference between the scores of two fits, or between their votes."""
    if not one.points:
        return np.abs(one.model.frequencies_ - other.model.frequencies_).max()
    apart = np.array([rows.scores(a) - rows.scores(b) for a, b in zip(one.points, other.points, strict=True)])
    if rows.loss.width > 1:
        apart -= apart.mean(axis=1, keepdims=True)
    if not rows.loss.has_intercept:
        apart -= apart.mean(axis=2, keepdims=True)
    return np.sqrt(apart**2 @ rows.shares).max()


def poses_the_same_problem(one, other):
    if hasattr(one.model, "coefs") or any(result.warned(UserWarning, "rounding") for result in (one, other)):
        return False  # what was learned, or left out, is not reported
    ours, theirs = learned(one.model), learned(other.model)
    return all(np.allclose(ours[name], theirs.get(name, np.nan), rtol=1e-11, atol=0) for name in ours)


@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_cell(cell):
    data = data_of(cell)
    if words := cells.refusals(cell):
        with pytest.raises(ValueError, match="|".join(words)):
            fit(cell, data)
        return
    rows, result = rows_of(cell, data), fit(cell, data)
    check_health(cell, result)
    check_arguments(cell, data, rows, result)
    twins = {name: way() for name, way in identities(cell, data).items()}
    for twin in twins.values():
        check_health(cell, twin)
    if cell.method in METHODS:
        # Badly conditioned fits may differ within their gaps, so they are compared by their objectives.
        rivals = [t for t in twins.values() if cell.columns in BADLY and poses_the_same_problem(result, t)]
        check_optimal(cell, data, rows, result, rivals)
        if "cv" in cell.sets:
            check_tuning(cell, data, result)
    for name, twin in twins.items():
        if result.warned(ConvergenceWarning) or twin.warned(ConvergenceWarning):
            continue
        if cell.columns in WELL or cell.argument not in DELICATE:
            assert (apart := distance(rows, result, twin)) <= SAME, f"{name}: the fit moves by {apart:.1e}"
        if cell.method in METHODS and cell.argument in ["grid", "groups"] and name != "other units":
            ours, theirs = (one.model.cv_results_["mean_loss"].to_numpy() for one in (result, twin))
            assert ours == pytest.approx(theirs, rel=SAME), f"{name}: the held-out losses differ"
    if cell.weights == "whole" and cell.argument in ["none", "class_weight", "grid"]:
        if not result.warned(UserWarning, "weight_type"):
            apart = distance(rows, result, fit(cell, data, weight_type="precisions"))
            assert apart <= SAME, "a silent guess changed the fit"


@pytest.mark.parametrize("name", cells.ESTIMATORS)
def test_the_sweep_knows_every_estimator(name):
    if name in METHODS:
        assert name in PENALTIES, f"Add the objective of {name} to PENALTIES in tests/sweep_oracle.py."
    elif name in cells.exported(OutcomeModel):
        assert name in WRAPPERS.values(), (
            f"Add {name} to WRAPPERS and draw_response in tests/sweep_cells.py, and its loss to LOSSES in "
            "tests/sweep_losses.py."
        )
    else:
        assert name in NO_OBJECTIVE, f"Add {name} to NO_OBJECTIVE in tests/sweep_cells.py."


def test_a_group_lasso_with_huge_coefficients_and_a_tiny_alpha_reports_enough_of_a_gap():
    test_cell(cells.Cell("AdaptiveClusterLasso", "cox", "frame", "alpha_tiny", "monomials", "mixed"))


def test_the_sample_holds_every_pair():
    sampled, whole = (set().union(*map(cells.pairs_in, some)) for some in (CELLS, ALL))
    assert sampled == whole
    assert {cell.argument for cell in CELLS if not cells.refusals(cell)} == set(cells.ARGUMENTS)


def posed(cell):
    data = data_of(cell)
    rows, result = rows_of(cell, data), fit(cell, data)
    point = result.points[0]
    return Problem(rows, penalties(cell, data, rows, result)[0], point.alpha, point.alpha2), point


PLAIN_CELLS = [Cell(method, "squared", "array", "factors", "plain", "fractional") for method in METHODS]
PLAIN_CELLS += [Cell("ElasticNet", loss, "array", "positive", "plain", "whole") for loss in WRAPPERS]
PLAIN_CELLS += [Cell("ClusterGroupLasso", loss, "array", "none", "dummies", "whole") for loss in WRAPPERS]


@pytest.mark.parametrize("cell", PLAIN_CELLS, ids=str)
def test_the_oracle_rejects_a_spoiled_fit(cell):
    problem, point = posed(cell)
    problem.check(point, solve=True)
    shift = 0.01 * point.coef @ problem.rows.mean
    with pytest.raises(AssertionError, match="KKT"):
        problem.check(point._replace(coef=1.01 * point.coef, intercept=point.intercept - shift))
    excess = problem.objective(*problem.rival(point))[0] - problem.objective(point)[0]
    assert excess <= 1e-9 * problem.rows.null, "the rival is too weak to test a gap"


def test_the_oracle_rejects_a_fit_that_drops_a_weak_direction():
    """Such a fit meets the KKT conditions to rounding, so only a rival can expose it."""
    problem, point = posed(Cell("Lasso", "squared", "array", "alpha_zero", "monomials"))
    rows = problem.rows
    coef = np.linalg.lstsq(rows.Z, rows.loss.y - rows.loss.y.mean(), rcond=1e-7)[0][None] / rows.scale
    spoiled = point._replace(coef=coef, intercept=rows.loss.y.mean() - coef @ rows.mean, gap=TOL)
    problem.check(spoiled)
    with pytest.raises(AssertionError, match="rival"):
        problem.check(spoiled, solve=True)


def test_the_oracle_rejects_copies_that_are_not_tied():
    problem, point = posed(Cell("WeightedFusion", "squared", "array", "none", "dummies"))
    coef = point.coef.copy()
    coef[0, 6:8] += 0.1  # both levels of the first factor, which changes no score
    with pytest.raises(AssertionError, match="cannot give"):
        problem.check(point._replace(coef=coef, intercept=point.intercept - 0.1))
