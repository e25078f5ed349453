"""The one route from observations to a fit, whatever the kind of outcome.

The family is settled first. The schedule then says which values are averaged. People in clusters
are summed into records, and one solver does the rest. Each schedule has a module here.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from estimators.fitting.equations import Fit, check_fits
from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import with_gaps_filled
from estimators.outcomes import once, survival, visits
from estimators.outcomes.clusters import with_indicators, with_size
from estimators.outcomes.course import Course
from smartsim.checks import Array
from smartsim.design.changes import with_family
from smartsim.errors import InputError, keyword
from smartsim.options.option import Default
from smartsim.outcomes import checked_scale, family_for
from smartsim.outcomes.schedules.once import Once
from smartsim.outcomes.schedules.survival import Survival
from smartsim.outcomes.schedules.visits import Visits
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets, regime_targets
from smartsim.tree.trials import Trials


class ScheduleAnalysis(Protocol):
    """What a schedule's module has."""

    def fit(self, trials: Trials, estimator: Estimator, targets: Targets) -> Fit:
        """Estimate the value that the targets are compared on."""

    def problems(self, trials: Trials, estimator: Estimator) -> Iterator[tuple[Trials, Estimator]]:
        """Yield the records of each measurement in turn, with its estimator, as the solver does."""

    def course(self, trials: Trials, estimator: Estimator) -> Course | None:
        """Return the regimes' values over time in a single trial, if it follows them over time."""

    def missing_outcomes(self, trials: Trials) -> list[Array]:
        """Mark, for each measurement, the missing outcomes (B, n) that a shift would move."""

    def has_own_values(self, trials: Trials, targets: Targets) -> bool:
        """Whether the fit has the targets' own values, and not only their differences."""

    def note_fragile(self, trials: Trials, estimator: Estimator) -> None:
        """Say which regimes of one trial rest on too little for the stated error rates to hold."""

    def path_counts(self, trials: Trials) -> dict[str, Array]:
        """Return, by name, what else to count at each place of one trial, besides its records."""

    def known_at(self, design: Design) -> Array:
        """Mark (columns, places) whether a record that ends at a place can have such a value."""

    def true_value(self, trials: Trials) -> float:
        """Return the value compared, in one trial whose people all follow the same regime.

        It is NaN if anything that it needs is missing or censored.
        """


_SCHEDULES: dict[type, ScheduleAnalysis] = {Once: once, Visits: visits, Survival: survival}


def analysis_of(trials: Trials) -> ScheduleAnalysis:
    return _SCHEDULES[type(trials.design.kind.schedule)]


def fit(trials: Trials, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Estimate the regimes' values, or other targets, in every trial of a batch."""
    check_fits(estimator, trials.design, trials.place.shape[1])
    targets = targets or regime_targets(trials.design)
    return analysis_of(trials).fit(*prepared(trials, estimator), targets)


def prepared(trials: Trials, estimator: Estimator) -> tuple[Trials, Estimator]:
    """Return what a schedule's analysis takes: the family settled, and covariates fit for use."""
    for step in (settled, with_gaps_filled, with_indicators, with_size):
        trials, estimator = step(trials, estimator)
    return trials, estimator


def settled(trials: Trials, estimator: Estimator) -> tuple[Trials, Estimator]:
    """Return the trials with the family that they are analysed as, and the estimator's scale."""
    family = family_for(trials, estimator.scale)
    if family != trials.design.kind.family:
        trials = replace(trials, design=with_family(trials.design, family))
    if trials.probabilities and isinstance(estimator.probabilities, Default):
        estimator = replace(estimator, probabilities="design")  # Each person's own, as recorded.
    if estimator.censoring == "weight" and trials.event is None:
        raise InputError(
            f"{keyword('censoring', 'weight')} is for a time to an event. For missing outcomes, "
            f"use {keyword('dropout', 'weight')}.",
            option="censoring",
        )
    scale = checked_scale(trials.design.kind, estimator.scale)
    return trials, estimator if scale == estimator.scale else replace(estimator, scale=scale)
