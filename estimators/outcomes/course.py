"""The regimes' values over time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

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


def round_times(horizon: float, parts: int = 1) -> Array:
    """Return 0, up to six round times with each step cut into ``parts``, and the horizon.

    Examples
    --------
    >>> round_times(24).tolist()
    [0.0, 5.0, 10.0, 15.0, 20.0, 24.0]
    """
    steps = 10 ** np.floor(np.log10(horizon / 6)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(steps >= horizon / 6)] / parts
    return np.append(np.arange(0, horizon - 0.45 * step, step).round(12), horizon)
