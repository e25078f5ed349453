"""The trials that a plan expects, and the estimator that it will use on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count

import numpy as np

from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from smartsim.checks import Array
from smartsim.errors import InputError, collect_notices
from smartsim.generators.any_design import check_drawable, draw_trials
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.shape import ratio
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials

_LARGE_TRIAL, _MOST_LARGE_TRIALS = 1_500_000, 16
"""The cost of one large trial, and the most that are averaged for Σ."""

_COV_ERROR = 0.007
"""They are added until the variances of differences have this relative Monte Carlo error."""


@dataclass(frozen=True, eq=False)
class SimulatedAnalysis:
    """All that it takes to simulate a plan. ``draw(n, draws)`` returns one trial of size n.

    ``chances`` are those that a record ends at each place, if they are known.
    """

    draw: Callable[[int, Draws], Trials]
    estimator: Estimator
    chances: Array | None = None

    @classmethod
    def of(cls, design: Design, estimator: Estimator) -> "SimulatedAnalysis":
        """Return the analysis of trials that are drawn from a design."""
        chances = None if design.simulation.has_dropout else design.kind.schedule.chances(design)
        return cls(partial(draw_trials, design), estimator, chances)

    def trial(self, n: int, *seed: int) -> Trials:
        """Draw a trial, from the one generator whose numbers NumPy promises never to change."""
        return self.draw(n, np.random.RandomState(seed))

    def sandwich_fit(self, trial: Trials, targets: Targets | None) -> Fit:
        """Fit a large trial, which needs no small-sample correction."""
        return fit(trial, replace(self.estimator, variance="sandwich"), targets)

    @cached_property
    def cost(self) -> float:
        """The work of one record, in rows times regimes. AIPW counts three times.

        A cluster may have a row for each of its people.
        """
        trial = self.trial(50, 0)
        work = trial.place.shape[1] / 50 * max(len(trial.design.regimes), 4)
        return 3 * work if self.estimator.method == "aipw" else work


def analysis_of_design(design: Design, probabilities: str, baseline: float) -> SimulatedAnalysis:
    """Return a design's default analysis, adjusted for a baseline with this correlation.

    Of the table ``[simulation]``, its trials keep only the shape of the outcome.
    """
    simulation = replace(design.simulation.shape_alone, correlation=baseline or None)
    design = replace(design, simulation=simulation)
    try:
        check_drawable(design)
    except InputError as error:
        if error.option != "simulation.correlation":
            raise
        raise InputError(str(error).removeprefix("simulation."), option="correlation") from None
    covariates = [design.simulation.covariate_names] if baseline else []
    estimator = Estimator(probabilities=probabilities, covariates=covariates)
    return SimulatedAnalysis.of(design, estimator.for_kind(design.kind))


def analysis_cov(
    analysis: SimulatedAnalysis, targets: Targets, closed_form: Array | None = None
) -> Array:
    """Return an analysis's Σ: n times its sandwich covariance, averaged over some large trials.

    A ``closed_form`` is returned itself if there are no working models, or if every difference
    from the first target has that variance to within three Monte Carlo errors.
    """
    if closed_form is not None and analysis.estimator.method == "ipw":
        return closed_form
    n, covs = max(round(_LARGE_TRIAL / analysis.cost), 2000), []
    for number in count(1):
        with collect_notices():  # They would be about a trial that the user never sees.
            found = analysis.sandwich_fit(analysis.trial(n, number), targets)
        if found.failures[0]:
            raise InputError(f"The planned analysis fails even with n = {n:,}. {found.failures[0]}")
        covs.append(n * found.vcov[0])
        squares = (found.influence[0] - found.influence[0, 0]) ** 2
        error = ratio(squares.std(axis=1), squares.mean(axis=1)) / np.sqrt(n * number)
        if number == 1 and closed_form is not None:
            simulated, expected = pair_sd(covs[0])[0] ** 2, pair_sd(closed_form)[0] ** 2
            if (
                np.isnan(found.theta).any()
                or (np.abs(simulated - expected) <= 3 * error * expected).all()
            ):
                return closed_form
        if np.isnan(found.theta).any():
            raise InputError(
                f"Even with n = {n:,}, some path that a regime needs stays empty, so the gain from "
                "a baseline cannot be simulated. Remove that path, or the correlation."
            )
        if error.max() <= _COV_ERROR or number == _MOST_LARGE_TRIALS:
            break
    return np.mean(covs, axis=0)
