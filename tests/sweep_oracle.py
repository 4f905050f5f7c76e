"""Each method's objective on the caller's rows, and two checks that a point minimises it.

Nothing here calls corrreg. Every method is put in one form: for each score, the standardised coefficients
are ``b = M a``, and the penalty is ``alpha * sum(w_g * ||a_g||) + alpha2 / 2 * ||D b||**2``.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy import linalg, optimize, stats
from sweep_losses import LOSSES

EPS = np.finfo(float).eps
NULL_LENGTH = 1e-13  # a singular value of standardised columns below this is an exact dependence
FLOOR = 1e-10  # an excess that is always forgiven, over the null objective: 1% of the default tol


class Rows:
    """The rows of positive weight, standardised, and their loss."""

    def __init__(self, loss, data, settings, copies=1):
        given = np.ones(len(data.X)) if data.weights is None else data.weights
        data, given = data.take(given > 0), given[given > 0]
        guess = "precisions" if np.any(given % 1) else "counts"
        counts = given if settings.get("weight_type", guess) == "counts" else np.ones(len(given))
        weights, by_class = given, settings.get("class_weight")
        if by_class == "balanced":
            weights = given / np.bincount(data.y, given)[data.y]
        elif by_class:
            weights = given * [by_class.get(label, 1) for label in data.y]
        self.loss, self.n = LOSSES[loss](data.y, weights, counts), copies * counts.sum()
        self.X, self.shares = data.X, self.loss.shares
        self.offset = data.offset if "offset" in settings else np.zeros(len(given))
        self.mean = self.shares @ self.X
        self.scale = np.sqrt(self.shares @ (self.X - self.mean) ** 2)
        self.Z = (self.X - self.mean) / self.scale
        self.U = self.Z * np.sqrt(self.shares)[:, None]
        self.R, self.p = self.U.T @ self.U, self.X.shape[1]
        self.factor = np.array([settings.get("penalty_factor", {}).get(name, 1.0) for name in data.names])
        self.positive = settings.get("positive", False)

        scores, ones = np.tile(self.offset, (self.loss.width, 1)), np.ones((len(given), 1))
        for _ in range(12 * self.loss.has_intercept):  # Newton's method for the intercepts
            slope = self.loss.gradient(scores).sum(axis=1)
            scores -= np.linalg.lstsq(self.loss.hessian(scores, ones), slope, rcond=1e-10)[0][:, None]
        self.null, self.null_residuals = self.loss.value(scores), -self.loss.gradient(scores) / self.shares

    def scores(self, point):
        return point.coef @ self.X.T + point.intercept[:, None] + self.offset


@dataclass
class Penalty:
    M: np.ndarray
    weights: np.ndarray  # of each unknown's group
    groups: np.ndarray | None = None  # None is the L1 norm
    D: np.ndarray | None = None
    inverse: np.ndarray | None = None  # from b to a, where the pseudo-inverse of M would lose digits
    slack: float = field(default=0.0, kw_only=True)  # how far rounding leaves M itself in doubt


def weighted_lasso(rows, weights=1.0, D=None):
    with np.errstate(invalid="ignore"):
        weights = np.where(np.isin(rows.factor, [0, np.inf]), rows.factor, rows.factor * weights)
    return Penalty(np.eye(rows.p), weights, D=D)


def correlation_weights(rows):
    residuals = rows.null_residuals - (rows.null_residuals @ rows.shares)[:, None]
    r = (residuals * rows.shares) @ rows.Z / np.sqrt(residuals**2 @ rows.shares)[:, None]
    return (1 - np.abs(r).max(axis=0)) ** 2


def root_of_squares(rows):
    """A D for which D'D is the entrywise square of R."""
    root = np.linalg.qr(rows.U, mode="r")
    return np.linalg.qr(linalg.khatri_rao(root, root), mode="r")


def matrix_root(C, cut):
    values, vectors = np.linalg.eigh(C)
    kept = values > max(cut, len(C) * EPS * values[-1])
    return vectors[:, kept] * np.sqrt(values[kept]) @ vectors[:, kept].T


def pairwise(rows, terms, tied_cost):
    """A sum over pairs. ``terms(|r|, 1 - |r|)`` weighs the squared difference and sum, aligned in sign."""
    unit, M, D = np.eye(rows.p), np.eye(rows.p), [np.zeros(rows.p)]
    status = np.select([rows.factor == 0, rows.factor == np.inf], ["free", "excluded"], "penalised")
    for i, j in combinations(range(rows.p), 2):
        sign = np.sign(rows.R[i, j])
        slack = np.sum((rows.U[:, i] - sign * rows.U[:, j]) ** 2) / 2 if sign else 1.0
        if slack > NULL_LENGTH**2:
            apart, together = np.sqrt(terms(1 - slack, slack))
            sign = sign or 1
            D += [apart * (unit[i] - sign * unit[j]), together * (unit[i] + sign * unit[j])]
        elif status[i] == status[j] and not (rows.positive and sign < 0):
            D += [np.sqrt(tied_cost) * unit[i], np.sqrt(tied_cost) * unit[j]]
            M[:, i], M[:, j] = M[:, i] + sign * M[:, j], 0
    M = M[:, M.any(axis=0)]
    weights = np.array([rows.factor[column != 0].sum() for column in M.T])
    return Penalty(M, weights, D=np.linalg.qr(np.array(D), mode="r"))


def clustering_lasso(rows, model):
    used = np.flatnonzero(np.isfinite(rows.factor))
    r, t = rows.R[np.ix_(used, used)], stats.t.isf(model.p_value / 2, rows.n - 2)
    kept = np.abs(r) >= max(t / np.sqrt(rows.n - 2 + t**2), model.min_corr)
    share = getattr(model, "min_variance_", model.min_variance)
    cut = 0.01 if share is None else share * len(used)
    T = np.eye(rows.p)[:, used] @ matrix_root(r * kept, cut)
    return Penalty(T, rows.factor[used])


def members(rows, model):
    """The columns of each cluster, which is read from the model, and the cluster's penalty factor."""
    labels = model.clusters_
    taking_part = np.isfinite(rows.factor) & getattr(model, "screened_", True)
    assert np.array_equal(labels >= 0, taking_part), f"clusters_ leaves out the wrong columns: {labels}"
    assert all(np.sum(labels == label) == 1 for label in labels[rows.factor == 0]), "a free column is grouped"
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])]
    return [(cols, rows.factor[cols].mean()) for cols in clusters]


def representatives(rows, model):
    clusters = members(rows, model)
    M = np.zeros((rows.p, len(clusters)))
    for g, (cols, _) in enumerate(clusters):
        signs = np.sign(np.linalg.eigh(rows.R[np.ix_(cols, cols)])[1][:, -1])
        M[cols, g] = signs / np.linalg.norm(rows.U[:, cols] @ signs)
    return Penalty(M, np.array([factor for _, factor in clusters]))


def group_lasso(rows, model):
    forth, back, weights, groups = [np.zeros((rows.p, 0))], [np.zeros((0, rows.p))], [], []
    for g, (cols, factor) in enumerate(members(rows, model)):
        lengths, axes = np.ones(len(cols)), np.eye(len(cols))
        if model.orthonormalize:
            _, lengths, axes = np.linalg.svd(rows.U[:, cols], full_matrices=False)
        kept = lengths > model.shortest
        lengths, axes = lengths[kept], axes[kept] @ np.eye(rows.p)[cols]
        forth.append(axes.T / lengths)
        back.append(axes * lengths[:, None])
        weights += [factor * np.sqrt(len(lengths))] * len(lengths)
        groups += [g] * len(lengths)
    slack = EPS / model.shortest if model.shortest > NULL_LENGTH else 0.0
    return Penalty(np.hstack(forth), np.array(weights), np.array(groups), None, np.vstack(back), slack=slack)


# `model` has the method's parameters and what it learned, and `shortest`, the cut on a group's directions.
PENALTIES = {
    "Lasso": lambda rows, model: weighted_lasso(rows),
    "ElasticNet": lambda rows, model: weighted_lasso(rows, D=np.eye(rows.p)),
    "AdaptiveLasso": lambda rows, model: weighted_lasso(rows, model.weights_),
    "CovariateCorrelatedLasso": lambda rows, model: weighted_lasso(rows, correlation_weights(rows)),
    "UncorrelatedLasso": lambda rows, model: weighted_lasso(rows, D=root_of_squares(rows)),
    "ElasticCorrNet": lambda rows, model: pairwise(rows, lambda r, slack: (1 / slack, 1 / (1 + r)), 1.0),
    "WeightedFusion": lambda rows, model: pairwise(
        rows, lambda r, slack: (abs(r) ** model.gamma / slack / rows.p, 0.0), 0.0
    ),
    "ClusteringLasso": clustering_lasso,
    "ClusterRepresentativeLasso": representatives,
    "ClusterGroupLasso": group_lasso,
    "AdaptiveClusterLasso": group_lasso,
}


def penalty_of(method, rows, model):
    assert method in PENALTIES, f"Add the objective of {method} to PENALTIES in tests/sweep_oracle.py."
    return PENALTIES[method](rows, model)


class Problem:
    """One objective. Its unknowns have shape (K, 1 + m): the intercept of the centred columns, and then a."""

    def __init__(self, rows, penalty, alpha, alpha2):
        self.rows, self.penalty, self.alpha2 = rows, penalty, alpha2
        self.allowed = allowed = np.isfinite(penalty.weights)
        groups = (np.arange(len(allowed)) if penalty.groups is None else penalty.groups)[allowed]
        self.M, self.prices = penalty.M[:, allowed], np.append(0, alpha * penalty.weights[allowed])
        groups = np.append(-1, groups)
        self.together = (groups[:, None] == groups).astype(float)
        self.A = np.column_stack([np.full(len(rows.Z), float(rows.loss.has_intercept)), rows.Z @ self.M])
        D = np.zeros((0, rows.p)) if penalty.D is None else np.sqrt(alpha2) * penalty.D
        self.D = np.column_stack([np.zeros(len(D)), D @ self.M])
        self.signed = rows.positive & (groups >= 0)

    def unknowns(self, point):
        """The cheapest unknowns that give the point's coefficients. There must be some."""
        b = point.coef * self.rows.scale
        assert not b[:, ~self.M.any(axis=1)].any(), f"an excluded column has a coefficient: {point.coef}"
        if self.penalty.inverse is not None:
            a = b @ self.penalty.inverse[self.allowed].T
        elif np.all(np.count_nonzero(self.M, axis=1) <= 1) and self.M.any(axis=0).all():
            a = b @ self.M / np.sum(self.M**2, axis=0)
        else:
            a = np.array([cheapest(self.M, row, self.penalty.weights[self.allowed]) for row in b])
        stray = np.abs(a @ self.M.T - b).max()
        assert stray <= 1e-6 * np.abs(b).max(), f"the method cannot give these coefficients: {point.coef}"
        return np.column_stack([point.intercept + point.coef @ self.rows.mean, a])

    def norms(self, unknowns):
        """For each unknown, the norm of its group."""
        return np.sqrt(unknowns**2 @ self.together)

    def objective(self, point, unknowns=None):
        """The value on the caller's rows, and the rounding error of computing it."""
        rows, unknowns = self.rows, self.unknowns(point) if unknowns is None else unknowns
        scores, prices = rows.scores(point), self.prices / self.together.sum(axis=0)
        value = rows.loss.value(scores) + np.sum(self.norms(unknowns) @ prices)
        value += np.sum((unknowns @ self.D.T) ** 2) / 2
        sizes = np.abs(point.coef) @ np.abs(rows.X.T) + np.abs(point.intercept[:, None])
        return value, EPS * np.sum(np.abs(rows.loss.gradient(scores)) * sizes)

    def kkt_excess(self, point):
        """What one proximal gradient step is sure to gain: zero exactly where the KKT conditions hold."""
        loss, unknowns, scores = self.rows.loss, self.unknowns(point), self.rows.scores(point)
        gradient = loss.gradient(scores) @ self.A + unknowns @ self.D.T @ self.D
        curvature = 1.5 * np.linalg.norm(loss.hessian(scores, self.A), 2) + np.sum(self.D**2) + 1e-3
        moved = unknowns - gradient / curvature
        moved = np.where(self.signed, np.maximum(moved, 0), moved)
        moved *= np.maximum(1 - self.prices / curvature / np.maximum(self.norms(moved), 1e-200), 0)
        return curvature / 2 * np.sum((moved - unknowns) ** 2)

    def barrier(self, unknowns, mu):
        """The norms with their logarithmic barrier: the value, the gradient and a root of each Hessian."""
        if self.rows.positive:
            a, prices = np.where(self.signed, unknowns, 1.0), self.prices + mu
            if a.min() <= 0:
                return np.inf, None, None
            roots = (self.signed * np.sqrt(mu) / a)[:, None] * np.eye(len(prices))
            return np.sum(self.signed * (prices * a - mu * np.log(a))), self.signed * (prices - mu / a), roots
        norms = self.norms(unknowns)
        q, unit = np.hypot(mu, self.prices * norms), unknowns / np.maximum(norms, 1e-200)
        radial = (unit * (1 - np.sqrt(mu / q)))[:, :, None] * unit[:, None] * self.together
        roots = (self.prices / np.sqrt(mu + q))[:, :, None] * (np.eye(len(self.prices)) - radial)
        value = np.sum((q - mu * np.log(mu + q)) / self.together.sum(axis=0))
        return value, self.prices**2 * unknowns / (mu + q), roots

    def rival(self, like):
        """A point found by an interior-point method that never squares the columns, and its unknowns."""
        rows, loss, K = self.rows, self.rows.loss, self.rows.loss.width
        basis, lengths, axes = np.linalg.svd(self.A * np.sqrt(rows.shares)[:, None], full_matrices=False)
        real = lengths > NULL_LENGTH
        B, S = basis[:, real] / np.sqrt(rows.shares)[:, None], lengths[real, None] * axes[real]
        each_S, each_D = np.kron(np.eye(K), S), np.kron(np.eye(K), self.D)
        x = np.tile(0.01 * self.signed, (K, 1))
        scores = x @ self.A.T + rows.offset

        def merit(x, scores, mu):
            value, *derivatives = self.barrier(x, mu)
            return loss.value(scores) + np.sum((x @ self.D.T) ** 2) / 2 + value, *derivatives

        for mu in rows.null * np.logspace(-2, -12, 6):
            value, slope, roots = merit(x, scores, mu)
            for _ in range(25):
                gradient = (loss.gradient(scores) @ B @ S + x @ self.D.T @ self.D + slope).ravel()
                values, vectors = np.linalg.eigh(loss.hessian(scores, B))
                curved = (vectors * np.sqrt(values * (values > 1e-13 * values.max(initial=0)))).T @ each_S
                root = np.vstack([curved, each_D, linalg.block_diag(*roots) if K > 1 else roots[0]])
                scale = np.linalg.norm(root, axis=0) + 1e-100
                _, sizes, ways = np.linalg.svd(root / scale, full_matrices=False)
                ways = ways[sizes > 1e-12] / sizes[sizes > 1e-12, None] / scale
                step = -(ways @ gradient @ ways).reshape(x.shape)
                if (gain := -gradient @ step.ravel()) < mu:
                    break
                for length in 0.3 ** np.arange(20):
                    moved = x + length * step, scores + length * (step @ S.T @ B.T)
                    if (trial := merit(*moved, mu))[0] < value - length * gain / 10:
                        (x, scores), (value, slope, roots) = moved, trial
                        break
                else:
                    break
        coef = x[:, 1:] @ self.M.T / rows.scale
        return like._replace(coef=coef, intercept=x[:, 0] - coef @ rows.mean), x

    def check(self, point, rivals=(), solve=False):
        """Assert that the point's gap bounds its excess, as judged by the KKT conditions and by rivals."""
        null, (value, rounding) = self.rows.null, self.objective(point)
        allowed = (point.gap + FLOOR + self.penalty.slack) * null + rounding
        excess = self.kkt_excess(point)
        assert excess <= allowed, f"KKT: the excess is at least {excess / null:.1e}, gap {point.gap:.1e}"
        for rival in [*((rival,) for rival in rivals), *([self.rival(point)] if solve else [])]:
            lower, its_rounding = self.objective(*rival)
            text = f"a rival is lower by {(value - lower) / null:.1e}, gap {point.gap:.1e}"
            assert value - lower <= allowed + its_rounding, text

    def relaxed(self, point):
        """The problem of refitting, with no L1 term, the unknowns that `point` selects."""
        sizes, weights = np.abs(self.unknowns(point)[:, 1:]).max(axis=0), self.penalty.weights.copy()
        weights[self.allowed] = np.where(sizes > 1e-11 * sizes.max(initial=0), 0.0, np.inf)
        return Problem(self.rows, replace(self.penalty, weights=weights), 0.0, self.alpha2)


def cheapest(M, b, weights):
    """The `a` of least weighted L1 norm with ``M a = b``, by linear programming if there are several."""
    left, lengths, right = np.linalg.svd(M, full_matrices=False)
    real = lengths > 1e-9
    right, target = right[real], b @ left[:, real] / lengths[real]
    if real.all() or not target.any():
        return target @ right
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    size, both = np.abs(target).max(), np.hstack([right, -right])
    found = optimize.linprog(np.tile(weights, 2), A_eq=both, b_eq=target / size, options=options)
    return size * np.subtract(*np.split(found.x, 2))
