"""How estimates and their standard errors vary in a finite trial, to the next order in n."""

from dataclasses import dataclass

import numpy as np

from smartsim.checks import Array
from smartsim.planning.aims import Aim
from smartsim.tree.design import Design
from smartsim.tree.moments import place_weights

_NEVER = 1e-12
"""A chance this small is the rounding error of 0."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The terms for C contrasts of IPW means. Each is (C,), and is for one record.

    Attributes
    ----------
    excess, jackknife
        n times the share by which the true variance, and the mean corrected variance, exceed Σ/n.
    wobble, coupling
        n times the squared coefficient of variation of the estimated variance, and √n times its
        covariance with the estimate, both standardised.
    shares, chance
        Each place's share of the variance (C, places), and the chance of ending there.
    group_chance, needs
        The chance of each set of places that may be empty, and the targets that need it (K, G).
    """

    excess: Array
    jackknife: Array
    wobble: Array
    coupling: Array
    shares: Array
    chance: Array
    group_chance: Array
    needs: Array

    def degrees_of_freedom(self, n: float) -> Array:
        """Return Welch and Satterthwaite's, at the expected counts."""
        return 1 / (self.shares**2 / (n * self.chance).clip(1)).sum(axis=1)

    def score(self, n: float, mean: Array, threshold: Array) -> Array:
        """Return the normal score of the chance that estimate − threshold × error is positive."""
        error = np.sqrt(1 + self.jackknife / n) / np.sqrt(1 + self.wobble / (4 * n))
        variance = (
            1
            + self.excess / n
            - threshold * self.coupling / np.sqrt(n)
            + threshold**2 * self.wobble / (4 * n)
        )
        return (mean - threshold * error) / np.sqrt(variance.clip(0.05))


def expand(design: Design, aim: Aim) -> Expansion:
    """Return the expansion of an aim's comparisons."""
    assert aim.targets is not None
    targets, rows, contrasts = aim.targets, list(aim.compared), aim.comparisons.contrasts
    chance = design.kind.chances(design)
    outcome, mass = _three_points(design)
    mass = (mass * chance[:, None]).ravel()
    weight = place_weights(targets, chance)[rows].repeat(3, axis=1)
    theta = weight @ (mass * outcome.ravel())
    each = weight * (outcome.ravel() - theta[:, None])
    cov, overlap = (each * mass) @ each.T, (weight * mass) @ weight.T - 1
    bend = np.zeros(len(theta))
    if aim.scale == "log-odds":
        contrasts, bend = contrasts / (theta * (1 - theta)), (2 * theta - 1) / (theta * (1 - theta))
    contrasts = contrasts / np.sqrt((contrasts @ each) ** 2 @ mass).clip(1e-300)[:, None]
    influence, parts = contrasts @ each, contrasts * (contrasts @ cov)

    second_order = np.vecdot(contrasts @ (cov * overlap), contrasts)
    own = (influence * (contrasts @ (each * (weight - 1)))) @ mass
    excess = (second_order + 2 * parts @ overlap.diagonal() - 2 * own).clip(0)
    on_variance = (
        influence**2
        - 1
        - 2 * parts @ (weight - 1)
        - 2 * (contrasts * ((influence * mass) @ weight.T) - parts * bend) @ each
    )
    return Expansion(
        excess,
        excess + 1 + second_order,
        on_variance**2 @ mass,
        (on_variance * influence) @ mass,
        (influence**2 * mass).reshape(len(contrasts), len(chance), 3).sum(axis=2),
        chance,
        targets.groups @ chance,
        targets.needs[rows] & (targets.groups @ chance > _NEVER),
    )


def _three_points(design: Design) -> tuple[Array, Array]:
    """Return values and chances (places, 3) with the first four moments of each place's outcome.

    An unbounded outcome is taken as normal, and a bounded one as beta, whose limit is binary.
    """
    mean, sd = design.by_place("mean"), design.by_place("sd")
    low, high = design.kind.bounds
    skew = share = np.zeros(len(mean))
    if np.isfinite(high - low):
        most = ((mean - low) * (high - mean)).clip(1e-300)
        share = (sd**2 / most).clip(max=1)
        skew = 2 * (low + high - 2 * mean) * np.sqrt(share / most) / (1 + share)
    kurtosis = 3 + (1.5 * (1 + share) * skew**2 - 6 * share) / (1 + 2 * share)
    half = np.sqrt(kurtosis - 0.75 * skew**2)
    points = np.column_stack([skew / 2 - half, 0 * half, skew / 2 + half])
    ends = 1 / (2 * half[:, None] * np.abs(points[:, ::2]))
    mass = np.column_stack([ends[:, 0], (1 - ends.sum(axis=1)).clip(0), ends[:, 1]])
    return mean[:, None] + sd[:, None] * points, mass
