"""The scales on which regimes are compared: each is a link g of their means."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.tree.kind import Kind


@dataclass(frozen=True)
class Link:
    """A link g, with functions of the mean.

    Attributes
    ----------
    words
        Turns the name of a mean into that of its link, as "risk" into "log odds".
    slope, curvature
        g′, and g″/g′².
    """

    words: str
    of: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    curvature: Callable[[Array], Array]


LINKS = {
    "log-odds": Link(
        "log odds", special.logit, special.expit, lambda p: 1 / (p * (1 - p)), lambda p: 2 * p - 1
    ),
    "log": Link("log {}", np.log, np.exp, np.reciprocal, lambda mean: -np.ones_like(mean)),
}
"""The scales that are not the means themselves."""


def value_range(kind: Kind, scale: str | None) -> tuple[float, float]:
    """Return the range in which a regime's value lies on a scale."""
    if scale not in LINKS:
        return kind.bounds
    with np.errstate(divide="ignore"):
        low, high = LINKS[scale].of(np.clip(kind.bounds, 0, math.inf))
    return float(low), float(high)


def value_name(kind: Kind, scale: str | None) -> str:
    """Name the value on a scale, as "mean", "risk", "log odds" or "log risk"."""
    return LINKS[scale].words.format(kind.family.noun) if scale in LINKS else kind.family.noun
