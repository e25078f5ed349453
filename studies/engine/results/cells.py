"""One scenario at one size: what is true of it, and what a study asks of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smartsim.checks import Array
from studies.engine.results.findings import Findings
from studies.truth import scenario_label


@dataclass(frozen=True, kw_only=True)
class TrialSeries:
    """Trials that are numbered from 1, and run and saved ``block`` at a time.

    ``index`` counts scenarios from 1.
    """

    index: int
    n: int
    block: int

    def blocks(self, reps: int) -> list[range]:
        """Return the numbers of the first ``reps`` trials, block by block."""
        numbers = range(1, reps + 1)
        return [numbers[start : start + self.block] for start in range(0, reps, self.block)]


@dataclass(frozen=True, kw_only=True)
class Cell(TrialSeries):
    """A study's series in plain values, as a saved run records it.

    ``estimators`` ends with a name for each estimator and rival rule, which are ``rivals`` in
    number. ``truth`` has a row for each of them, on its scale, with the true values of the
    ``regimes``, then the ``contrasts`` and then the ``estimands``. ``null_true`` likewise has an
    entry for each of ``tests``.
    """

    scenario: str
    parameters: Mapping[str, Any]
    estimators: Sequence[str]
    regimes: Sequence[str]
    truth: Sequence[Sequence[float]]
    truth_mcse: Sequence[Sequence[float]]
    min_delta: float | None
    delta: Sequence[float]
    inferior: Sequence[bool]
    alpha: float
    lower_is_better: bool
    tests: Sequence[str] = ()
    null_true: Sequence[Sequence[bool]] = ()
    rivals: int = 0
    measures: Sequence[str] = ()
    reference: str | None = None
    contrasts: Sequence[str] = ()
    estimands: Sequence[str] = ()
    may_stop_early: bool = False
    regime_names: Sequence[str] = ()

    @property
    def names(self) -> Sequence[str]:
        """The regimes in words. An older saved run has only their labels."""
        return self.regime_names or self.regimes

    @property
    def targets(self) -> list[str]:
        """All that can be estimated, in the order of ``truth``."""
        return [*self.regimes, *self.contrasts, *self.estimands]

    @property
    def label(self) -> str:
        return scenario_label(self.scenario, self.parameters)

    @property
    def best(self) -> Array:
        return np.array(self.delta) == 0

    def theta(self, e: int) -> Array:
        """Return the regimes' true values on the scale of estimator ``e``."""
        return np.array(self.truth[e][: len(self.regimes)])

    def is_in(self, rows: Mapping[str, Findings]) -> bool:
        """Whether a block has every estimator, test and measure. One being extended has not."""
        return all(
            name in rows
            and set(rows[name].score) >= set(self.measures)
            and set(rows[name].p_value) >= set(self.tests)
            for name in self.estimators
        )
