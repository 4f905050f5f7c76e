"""The losses of the sweep, written from their definitions. Scores have shape (K, n).

Each loss is measured from that of a perfect fit, as the scale of ``dual_gap_`` is. ``hessian(scores, B)`` is
with respect to coefficients of shape (K, m) on the columns of B.
"""

import numpy as np
from scipy.special import expit, xlogy


class Loss:
    width, has_intercept = 1, True

    def __init__(self, y, weights, counts=None):
        self.y, self.shares = y, weights / weights.sum()

    def value(self, scores):
        return self.shares @ self.by_row(scores[0])

    def gradient(self, scores):
        return self.shares * (self.mean(scores) - self.y)

    def hessian(self, scores, B):
        return B.T * (self.shares * self.variance(self.mean(scores[0]))) @ B


class Squared(Loss):
    def by_row(self, score):
        return (self.y - score) ** 2 / 2

    def mean(self, scores):
        return scores

    def variance(self, mean):
        return 1.0


class Logistic(Loss):
    def by_row(self, score):
        return np.logaddexp(0, (1 - 2 * self.y) * score)

    def mean(self, scores):
        return expit(scores)

    def variance(self, mean):
        return mean * (1 - mean)


class Poisson(Loss):
    def by_row(self, score):
        return self.mean(score) - self.y * score - self.y + xlogy(self.y, self.y)

    def mean(self, scores):
        return np.exp(np.minimum(scores, 300))

    def variance(self, mean):
        return mean


class Softmax(Loss):
    width = 3

    def log_means(self, scores):
        return scores - np.logaddexp.reduce(scores, axis=0)

    def value(self, scores):
        return -self.shares @ self.log_means(scores)[self.y, np.arange(len(self.y))]

    def gradient(self, scores):
        return self.shares * (np.exp(self.log_means(scores)) - np.eye(self.width)[:, self.y])

    def hessian(self, scores, B):
        means, m = np.exp(self.log_means(scores)), B.shape[1]
        weighted = np.hstack([mean[:, None] * B for mean in means])
        hessian = -weighted.T * self.shares @ weighted
        for block in (slice(k * m, (k + 1) * m) for k in range(self.width)):
            hessian[block, block] += B.T * self.shares @ weighted[:, block]
        return hessian


class Cox(Loss):
    """Efron's rule. A time with d events has d terms of equal mass; the k-th lacks k/d of those events.

    Counts are repeated rows, so d is their sum. For precisions d is the number of rows, as in R's coxph.
    """

    has_intercept = False

    def __init__(self, y, weights, counts):
        time, event = y.T
        self.shares, at_risk, masses, self.perfect = weights / weights.sum(), [], [], 0.0
        for now in np.unique(time[event > 0]):
            dying = (time == now) * event
            d, mass = round(dying @ counts), dying @ self.shares
            for k in range(d):
                at_risk.append(self.shares * ((time >= now) - k / d * dying))
                masses.append(mass / d)
                self.perfect += mass / d * np.log(mass * (1 - k / d))
        self.at_risk, self.masses, self.observed = np.array(at_risk), np.array(masses), event * self.shares

    def hazards(self, scores):
        return np.exp(np.maximum(scores[0] - scores.max(), -700))

    def value(self, scores):
        if np.ptp(scores) < 700:
            log_sums = np.log(self.at_risk @ self.hazards(scores)) + scores.max()
        else:
            with np.errstate(divide="ignore"):
                log_sums = np.logaddexp.reduce(np.log(self.at_risk) + scores, axis=1)
        return self.masses @ log_sums - self.observed @ scores[0] - self.perfect

    def chances(self, scores):
        at_risk = np.where(self.at_risk > 0, scores, -np.inf)
        terms = self.at_risk * np.exp(at_risk - at_risk.max(axis=1, keepdims=True))
        return terms / terms.sum(axis=1, keepdims=True)

    def gradient(self, scores):
        return (self.masses @ self.chances(scores) - self.observed)[None]

    def hessian(self, scores, B):
        chances = self.chances(scores)
        means = chances @ B
        return B.T * (self.masses @ chances) @ B - means.T * self.masses @ means


LOSSES = {"squared": Squared, "logistic": Logistic, "softmax": Softmax, "poisson": Poisson, "cox": Cox}
