"""The regimes' values over time."""

from collections.abc import Iterable
from dataclasses import dataclass

from estimators.fitting.equations import Fit
from smartsim.checks import Array


@dataclass(frozen=True)
class Course:
    """A single trial's K regimes at T times.

    Attributes
    ----------
    times, estimates, bounds
        (T,) and (T, K), and the range in which the values lie.
    fits
        The numbers of some of the times, each with a fit that has a row for each of those.
    at_risk
        (T, K): the people who are still followed, if the values are shares without an event.
    """

    times: Array
    estimates: Array
    bounds: tuple[float, float]
    fits: Iterable[tuple[Array, Fit]]
    at_risk: Array | None = None
