"""What the analysis of one trial must show for an aim to be met."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from estimators.aims import PrimaryAim
from smartsim.checks import Array
from smartsim.tree.targets import Targets


class Rule(Enum):
    """How a trial meets its aim."""

    EXCLUDE = auto()
    """The set of best leaves out every regime that is to be beaten."""
    LEAD = auto()
    """No regime that is to be beaten has the best estimate."""
    EXCEED = auto()
    """A one-sided test finds the first of two targets higher than the second."""
    DIFFER = auto()
    """Wald's test finds that the targets differ."""


@dataclass(frozen=True, eq=False)
class Criterion:
    """A rule for K of the means that an analysis estimates.

    Attributes
    ----------
    effects, cov
        (K,) and (K, K), on the ``scale`` of the analysis: the true means less their values under
        the null hypothesis, and n times the covariance of their estimates.
    alpha
        The level of the test, or of the set of best.
    lower_is_better
        Whether "best" and "higher" in the rule mean lower.
    beaten, critical
        (K,): which regimes are to be beaten, and their critical values if Σ were known.
    primary, compared
        With a design: the aim as its analysis has it, and the indices of these K among its targets.
    """

    rule: Rule
    effects: Array
    cov: Array
    alpha: float
    lower_is_better: bool = False
    beaten: Array = field(default_factory=lambda: np.zeros(0, bool))
    critical: Array = field(default_factory=lambda: np.zeros(0))
    scale: str | None = None
    primary: PrimaryAim | None = None
    compared: tuple[int, ...] = ()

    @property
    def targets(self) -> Targets:
        """All that a design's analysis estimates."""
        assert self.primary is not None
        return self.primary.targets

    def merit(self, values: Array) -> Array:
        """Return means, or weights on them, with the sign that makes higher better."""
        return -values if self.lower_is_better else values

    @property
    def by_best_alone(self) -> bool:
        """Whether only the best regime's exclusions count, as in the bound on power.

        With many regimes, all pairs and each trial's own critical values would take too long.
        """
        return self.rule is Rule.EXCLUDE and len(self.effects) > 12
