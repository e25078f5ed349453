"""Least squares and logistic regression for a batch of B small data sets at once.

statsmodels fits one data set a call, which would cost more than all else in a simulated trial.
Features have shape (B, p, n), and weights (B, n); a weight of 0 leaves a person out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from smartsim.checks import Array

_MOST_STEPS = 40
_PEOPLE_AT_ONCE = 2**12
"""This keeps the work on a large trial within the processor's cache."""


@dataclass(frozen=True)
class Regression:
    """Fits of R responses on the same features.

    Attributes
    ----------
    coefficients
        (B, R, p). An aliased feature's is 0.
    inverse
        The inverse information (B, R or 1, p, p), with zeros for aliased features.
    diverging
        (B, R, n): the people whose fitted probability is on its way to 0 or 1. None if linear.
    """

    coefficients: Array
    inverse: Array
    diverging: Array | None = None

    @cached_property
    def aliased(self) -> Array:
        """(B, p): the features that earlier ones already span."""
        return (np.diagonal(self.inverse, axis1=-2, axis2=-1) == 0).any(axis=1)


def invert(gram: Array) -> Array:
    """Invert Gram matrices (..., p, p) by sweeping, leaving out columns that earlier ones span."""
    swept = gram.T.copy()  # With the batch last, NumPy's inner loops are long.
    least = 1e-11 * gram.diagonal(0, -2, -1).T
    for j in range(len(swept)):
        column = swept[j].copy()
        reciprocal = 1 / np.where(column[j] > least[j], column[j], np.inf)
        scaled = column * reciprocal
        swept -= column[:, None] * scaled
        scaled[j] = -reciprocal
        swept[j] = swept[:, j] = scaled
    return np.negative(swept.T, order="C")


def combine(coefficients: Array, rows: Array) -> Array:
    """Return ``coefficients @ rows`` (B, R, n), with each of the R in one piece of memory.

    Arithmetic between it and an array (B, 1, n) then runs in long loops, at twice the speed.
    """
    found = np.empty((coefficients.shape[1], len(rows), rows.shape[2]))
    return np.matmul(coefficients, rows, out=found.swapaxes(0, 1))


def cross_product(features: Array, weights: Array) -> Array:
    """Return Σ w·x·x′ (B, p, p) over the people, for weights (B, 1, n)."""
    parts = (
        (features[..., people] * weights[..., people]) @ features[..., people].mT
        for people in _pieces(features)
    )
    return sum(parts, np.zeros(()))


def _pieces(features: Array) -> list[slice]:
    starts = range(0, features.shape[2], _PEOPLE_AT_ONCE)
    return [slice(start, start + _PEOPLE_AT_ONCE) for start in starts]


def leverages(features: Array, inverse: Array) -> Array:
    """Return x′·inverse·x (B, R, n) for each person: their leverage, over their weight."""
    found = np.empty((*inverse.shape[:2], features.shape[2]))
    for people in _pieces(features):
        x = features[..., people]
        for k, one in enumerate(inverse.swapaxes(0, 1)):
            found[:, k, people] = np.einsum("bpn,bpn->bn", one @ x, x)
    return found


def regress(features: Array, responses: Array, weights: Array, *, logistic: bool) -> Regression:
    """Fit each of the responses (B, R, n). Logistic responses may be fractions."""
    if not logistic:
        weighted = (features if (weights == 1).all() else features * weights[:, None]).mT
        inverse = invert(features @ weighted)
        return Regression(responses @ weighted @ inverse, inverse[:, None])
    fits = [multinomial(features, one[:, None], weights) for one in responses.swapaxes(0, 1)]
    parts = zip(*((f.coefficients, f.inverse, f.diverging) for f in fits), strict=True)
    return Regression(*(np.concatenate(part, axis=1) for part in parts))


def multinomial(features: Array, shares: Array, weights: Array) -> Regression:
    """Fit one multinomial logit by Newton's method, to ``shares`` (B, L − 1, n) of L options.

    ``inverse`` covers all the coefficients together, option by option.
    """
    batch, options, size = *shares.shape[:2], features.shape[1]
    coefficients = np.zeros((batch, options, size))
    inverse = np.zeros((batch, options * size, options * size))
    moved, fitted = np.zeros(shares.shape), option_chances(coefficients @ features)
    active = np.arange(batch)  # Each trial stops by itself, so its batch cannot change its result.
    for _ in range(_MOST_STEPS):
        x = features if len(active) == batch else features[active]
        w, p = weights[active, None], fitted[active]
        blocks = [
            [cross_product(x, w * p[:, [a]] * ((a == b) - p[:, [b]])) for b in range(options)]
            for a in range(options)
        ]
        inverse[active] = invert(np.block(blocks))
        score = ((w * (shares[active] - p)) @ x.mT).reshape(len(x), 1, -1)
        step = (score @ inverse[active]).reshape(len(x), options, size)
        moved[active] = (step @ x) * (w > 0)
        # A long step can overshoot into a region where the information underflows.
        step /= (np.abs(moved[active]).max(axis=(1, 2), keepdims=True) / 8).clip(1)
        coefficients[active] += step
        fitted[active] = option_chances(coefficients[active] @ x)
        active = active[(np.abs(fitted[active] - p) * (w > 0)).max(axis=(1, 2)) > 1e-9]
        if not len(active):
            break
    return Regression(coefficients, inverse[:, None], np.abs(moved) > 0.1)


def option_chances(log_odds: Array) -> Array:
    """Turn log odds (B, L − 1, n) against the first option into the other options' chances."""
    if log_odds.shape[1] == 1:
        return special.expit(log_odds)
    return special.softmax(np.pad(log_odds, [(0, 0), (1, 0), (0, 0)]), axis=1)[:, 1:]


def log_linear(features: Array, means: Array, weights: Array) -> Regression:
    """Solve Poisson's score equation, Σ w·x·(y − exp(x′β)) = 0, for ``means`` y (B, n).

    It needs only that the mean is exp(x′β). Newton's method starts from the overall mean.
    """
    typical = np.vecdot(np.abs(means), weights) / weights.sum(axis=1).clip(1e-300)
    typical = np.where(typical > 0, typical, 1)[:, None]
    start = np.broadcast_to(np.log(typical), means.shape)
    coefficients = regress(features, start[:, None], weights, logistic=False).coefficients
    inverse = np.zeros((len(means), features.shape[1], features.shape[1]))
    active = np.ones(len(means), bool)
    for _ in range(_MOST_STEPS):
        fitted = np.exp(coefficients @ features)[:, 0]
        inverse = invert(cross_product(features, (weights * fitted)[:, None]))
        step = (weights * (means - fitted))[:, None] @ features.mT @ inverse
        moved = np.abs(step @ features)[:, 0] * (weights > 0)
        vanished = fitted < 1e-11 * typical
        active &= (moved * ~vanished).max(axis=1) > 1e-10
        if not active.any():
            break
        coefficients += (
            active[:, None, None] * step / (moved.max(axis=1) / 2).clip(1)[:, None, None]
        )
    return Regression(coefficients, inverse[:, None], (vanished | (moved > 0.1))[:, None])
