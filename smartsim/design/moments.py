"""Regime means and their covariance, in closed form, from a design's assumptions."""

import math
from dataclasses import dataclass

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError, listing
from smartsim.tree.design import Design, describe


@dataclass(frozen=True)
class Moments:
    """The regimes' labels and means, and Σ: n times the covariance of their IPW estimates."""

    regimes: tuple[str, ...]
    theta: Array
    cov: Array


def regime_moments(design: DesignSource, *, probabilities: str = "design") -> Moments:
    """Return θ and Σ for a design that states its response rates and outcomes.

    Parameters
    ----------
    design
        A design, or what :func:`load_design` takes.
    probabilities : {"design", "observed"}
        Whether the analysis will weight by the design's probabilities or the observed shares.

    Examples
    --------
    >>> regime_moments("prototypical").theta
    array([11.6, 12.8, 10.5, 11. ])
    """
    checks.one_of(probabilities, "probabilities", ("design", "observed"))
    design = load_design(design)
    require_assumptions(design)
    tailoring, treatment, mean, sd = np.array(
        [(p.tailoring_probability, p.treatment_probability, p.mean, p.sd) for p in design.paths]
    ).T
    follows = design.consistent[:, : len(design.paths)]
    share = follows * tailoring
    theta = share @ mean

    def spread(deviations: Array) -> Array:
        return (follows * deviations * tailoring / treatment) @ (follows * deviations).T

    if probabilities == "design":
        cov = spread(sd) + spread(mean - theta[:, None])
    else:
        cov = spread(sd) + _between_levels(design, share, mean)
    return Moments(design.regimes, theta, (cov + cov.T) / 2)  # Symmetric even once it is rounded.


def require_assumptions(design: Design) -> None:
    """Refuse a design that lacks a response rate or an outcome."""
    for history, node in design.nodes.items():
        if math.isnan(node.probabilities[0]):
            raise InputError(
                f"{node.variable} after {describe(history)} has no probabilities. Planning and "
                "simulation never guess a response rate: give one, as in probability = 0.4."
            )
    if bare := [f"({path.label})" for path in design.paths if math.isnan(path.mean)]:
        raise InputError(
            f"These paths have no outcome: {listing(bare, most=4)}. Planning and simulation need "
            "a mean and an sd (or success, for a binary outcome) at the end of every path."
        )


def _between_levels(design: Design, share: Array, mean: Array) -> Array:
    """Sum, over tailoring forks, the covariance across levels of the regimes' expected outcomes."""
    total = np.zeros((len(share), len(share)))
    chance = np.array([path.probability for path in design.paths])
    for history, node in design.nodes.items():
        level = design.choices[history][: len(mean)]
        reach = share[:, level >= 0].sum(axis=1)  # t_v, or 0 for a regime that goes elsewhere.
        if node.randomised or not reach.any():
            continue
        rates = np.array(node.probabilities)
        onward = (share * mean) @ (level[:, None] == np.flatnonzero(rates > 0))
        rates = rates[rates > 0]
        onward /= reach.max() * rates
        deviations = onward - (onward @ rates)[:, None]
        # t_v / π_v, since t_v · π_v is the chance of getting to the fork.
        total += reach.max() ** 2 / chance[level >= 0].sum() * (deviations * rates) @ deviations.T
    return total
