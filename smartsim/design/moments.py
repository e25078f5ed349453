"""Regime means and their covariance, in closed form, from a design's assumptions."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource, load_design
from smartsim.display import Block, Printable, Table, number_writer
from smartsim.errors import InputError, listing
from smartsim.tree.design import Design
from smartsim.tree.forks import describe
from smartsim.tree.targets import Targets, regime_targets

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Moments(Printable):
    """The regimes' labels and means, and Σ: n times the covariance of their estimates."""

    regimes: tuple[str, ...]
    theta: Array
    cov: Array

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each regime: its label, its mean, and n times its variance."""
        import pandas as pd

        columns = {"label": self.regimes, "theta": self.theta, "variance": self.cov.diagonal()}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(self.theta) + 1, name="regime"))

    def tables(self) -> dict[str, "pd.DataFrame"]:
        return {"Regimes": self.to_frame().rename(columns={"variance": "Variance times n"})}

    def blocks(self) -> list[Block]:
        regimes = enumerate(zip(self.regimes, self.theta, self.cov.diagonal(), strict=True), 1)
        mean, variance = number_writer(self.theta), number_writer(self.cov.diagonal())
        rows = [[str(k), label, mean(x), variance(v)] for k, (label, x, v) in regimes]
        return [Table("Regimes", ["#", "Regime", "Mean", "Variance times n"], rows)]


def regime_moments(design: DesignSource, *, probabilities: str = "design") -> Moments:
    """Return θ and Σ for a design that states its response rates and outcomes.

    Σ is that of IPW or, with visits, of AIPW on the earlier ones.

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
    design = load_design(design)
    return Moments(design.regimes, *target_moments(design, regime_targets(design), probabilities))


def target_moments(
    design: Design, targets: Targets, probabilities: str = "design"
) -> tuple[Array, Array]:
    """Return θ and Σ for the regimes, or for the options of one stage."""
    checks.one_of(probabilities, "probabilities", ("design", "observed"))
    require_assumptions(design)
    theta, cov = design.kind.moments(design, targets, observed=probabilities == "observed")
    return theta, (cov + cov.T) / 2  # Symmetric even once it is rounded.


def require_assumptions(design: Design) -> None:
    """Refuse a design that lacks a response rate or an outcome."""
    for history, node in design.nodes.items():
        if math.isnan(node.probabilities[0]):
            raise InputError(
                f"{node.variable} after {describe(history)} has no probabilities. Planning and "
                "simulation never guess a response rate: give one, as in probability = 0.4."
            )
    if bare := [f"({path.label})" for path in design.paths if not path.branches[-1].outcome]:
        raise InputError(
            f"These paths have no outcome: {listing(bare, most=4)}. Planning and simulation need "
            f"an outcome at the end of every path: {', '.join(design.kind.keys)}."
        )
    design.kind.require_settings(design)
