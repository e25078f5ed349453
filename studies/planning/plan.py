"""Plan a trial: state the assumptions once, then solve for power, size or effect."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.file import DesignSource
from smartsim.errors import InputError, keyword, notify
from studies.planning.allocation.optimum import optimal_allocation
from studies.planning.assumptions import PUBLISHED, Assumptions, only_with
from studies.planning.detectable_effect import detectable_plans, effect_factors
from studies.planning.implied_moments import implied_moments
from studies.planning.power_calculation import PowerCalculation
from studies.planning.published.correlation_range import correlation_range
from studies.planning.published.extend import extend_summary
from studies.planning.results.effect import PlannedEffect
from studies.planning.results.power import PlannedPower
from studies.planning.results.size import PlannedSize
from studies.planning.small_samples import small_sample_warning
from studies.planning.text.commands import shell_command


@dataclass(frozen=True, repr=False, eq=False)
class Plan(PowerCalculation):
    """A trial's assumptions and aim. Get one from :func:`plan`.

    Every answer prints as a report, and has text for a ``protocol`` and the ``command`` that
    reproduces it. ``model`` holds the ``design``, ``regimes``, ``theta``, ``delta`` and ``cov``.
    """

    def power(
        self, n: ArrayLike | None = None, *, simulate: bool = False, **simulation: Any
    ) -> PlannedPower:
        """Return the power with ``n`` enrolled: one size or several.

        With ``simulate``, the planned analysis is also run on simulated trials. That takes
        ``reps``, ``seed``, ``jobs`` and ``progress``, as in :func:`simulate_plan`.
        """
        n = enrolled(n, self.assumptions.cov, self.assumptions.trial_size)
        result = self.large_sample_power(n)
        recommended = np.vectorize(self.recommended_power)(np.asarray(result.n, float))
        answer = PlannedPower(
            **asdict(result),
            recommended=recommended if recommended.ndim else float(recommended),
            plan=self,
            warning=None if simulate else _warn(self, np.min(result.n), "power", n=n),
            correlations=correlation_range(self, n=n),
        )
        return _simulated(answer, simulate, simulation)

    def size(
        self,
        power: float = 0.8,
        *,
        optimize_allocation: bool = False,
        allocation_floor: float | None = None,
        simulate: bool = False,
        **simulation: Any,
    ) -> PlannedSize:
        """Return the number to enrol for a power.

        With ``simulate``, it is also found by simulating the planned analysis, as in :meth:`power`.
        With ``optimize_allocation``, the answer's ``allocation`` has the randomisation
        probabilities that need the fewest whichever regime is best. None of them is under
        ``allocation_floor`` times its equal share: 0.5 by default.
        """
        if allocation_floor is not None and not optimize_allocation:
            raise only_with("allocation_floor", keyword("optimize_allocation", True))
        result, n = self.large_sample_size(power), self.recommended_size(power)
        optimum = optimal_allocation(self, power, allocation_floor) if optimize_allocation else None
        answer = PlannedSize(
            **asdict(result),
            n_recommended=n,
            power=power,
            plan=self,
            warning=None if simulate else _warn(self, n, "size", power=power),
            correlations=correlation_range(self, power=power),
            allocation=optimum,
        )
        return _simulated(answer, simulate, simulation)

    def effect(self, n: int | None = None, power: float = 0.8) -> PlannedEffect:
        """Return the smallest effect that ``n`` people detect with a power.

        With a design, each effect that is tried gets the design that would have it, so the answer's
        ``design`` has the power when it is planned in turn. From a covariance, all the effects and
        ``min_delta`` are scaled together by √(size needed / n).
        """
        assumed, stated = self.assumptions, self.aim.effect
        if assumed.margin is not None:
            raise InputError(
                "A test of non-inferiority has no smallest detectable effect. Leave out "
                f"{keyword('margin')}, or find the size or the power.",
                option="margin",
            )
        n = checks.count(enrolled(n, assumed.cov, assumed.trial_size), "n")
        size = self.large_sample_size(power)
        factors, found = effect_factors(size, n), None
        if self.model.design:
            plans = detectable_plans(self, n, power, start=factors[0])
            recommended, bound, exact = (x.aim.effect if x else None for x in plans)
            found = plans[0]
        else:
            bound, exact = (stated * factor for factor in factors)
            recommended = bound
        return PlannedEffect(
            n=n,
            power=power,
            effect_recommended=recommended,
            effect_bound=bound,
            effect_exact=exact,
            scale_recommended=recommended and recommended / stated,
            scale_bound=bound and bound / stated,
            scale_exact=exact and exact / stated,
            effect_bound_mcse=_effect_error(bound, size.n_bound_unrounded, size.n_bound_mcse),
            effect_exact_mcse=_effect_error(exact, size.n_exact_unrounded, size.n_exact_mcse),
            detectable=found,
            plan=self,
            warning=_warn(found or self, n, None),
            correlations=correlation_range(self, n=n, power=power),
        )


def _warn(plan: PowerCalculation, size: float, verb: str | None, **question: Any) -> str | None:
    """Warn of a small trial, and name any command that simulates just what was planned."""
    design, analysed = plan.model.design, size * plan.assumptions.retention
    check = None
    if design:
        check = shell_command(verb, plan.assumptions, **question, simulate=True) if verb else ""
    if warning := small_sample_warning(design or len(plan.model.regimes), analysed, check):
        notify(warning)
    return warning


def _effect_error(effect: float | None, size: float, size_error: float | None) -> float | None:
    """Carry a size's Monte Carlo error over to an effect, which goes as its square root."""
    return effect and size_error and effect * size_error / (2 * size)


def _simulated(answer: Any, simulate: bool, simulation: dict[str, Any]) -> Any:
    import smartsim  # The face, because the study engine is above this package.

    for name in simulation:
        checks.one_of(name, "option", ("reps", "seed", "jobs", "progress"))
        if not simulate:
            raise only_with(name, keyword("simulate", True))
    return smartsim.simulate_plan(answer, **simulation) if simulate else answer


def plan(design: DesignSource | None = None, **assumptions: Any) -> Plan:
    """Plan a trial from a design, from a standardised effect, or from a covariance.

    An option that the aim would ignore is refused.

    Parameters
    ----------
    design
        A design with response rates and outcomes, or what :func:`load_design` takes.
    change : dict
        Numbers of the design to replace, as in :func:`change_design`.
    probabilities : {"design", "observed"}
        What the analysis will weight by.
    effect_size, response_rate : float
        Enough to plan ``"everyone"``, ``"prototypical"`` or ``"one-arm"``. Give one response rate,
        or one for each arm. ``min_delta`` is then ``effect_size`` by default.
    rename : list of str
        With an effect size: names for the treatments, as in ``["therapy=CBT"]``.
    outcome_name, outcome_unit, time_unit : str
        Words for the text, in place of the design's.
    cov : array or {"extend-ipw", "extend-aipw"}
        In place of a design: Σ, n times the covariance of the regime estimates.
    delta, theta : array
        With ``cov``: each regime's distance from the best, or else its mean.
    se, trial_size
        With ``theta``, in place of ``cov``: a published table's standard errors, and the number
        that it analysed. A ``design`` then gives only the correlations between the estimates.
    aim : str
        ``"best-set"`` (the default), ``"first-stage"``, ``"second-stage"``, ``"two-regimes"``,
        ``"any-difference"`` or ``"best-estimate"``.
    min_delta : float
        For the set of best: regimes this far from the best, or farther, are inferior.
    regimes : pair of int
        For two regimes: their numbers, from 1.
    among : str
        For a stage's effect: whose, as in ``"R=no"``.
    lower_is_better : bool
        Low outcomes are good.
    margin : float
        For an aim with one comparison: plan a one-sided test, at ``alpha``, that the first named is
        worse than the second by less than this.
    scale : {"mean", "risk", "log-odds", "log"}
        The scale of the planned analysis, and so of ``min_delta`` and ``margin``. A binary
        outcome's two-sided comparison is by default planned on log odds, with a recommended size
        that suffices for risks too.
    family : {"continuous", "count"}
        Read the design's means and SDs as those of this family.
    correlation : float
        Of a baseline measurement with the outcome, within each path. For one continuous outcome on
        each person, the variances within paths are multiplied by 1 − ρ². For other outcomes the
        gain is simulated. A ``cov`` has no paths, so all of it shrinks. With visits, it is the
        correlation of one person's visits.
    cluster_size, icc, size_cv, weight_by
        Randomise clusters of this mean size, as ``[clusters]`` does. Sizes then count clusters.
    times, randomized_at, summary, horizon
        Measure the outcome at these visits, as ``[visits]`` does; or change a survival design's
        ``summary`` and ``horizon``.
    structure : {"unstructured", "exchangeable"}
        Replace Σ by the nearest exchangeable matrix, within ``blocks`` if they are given.
    alpha, attrition, standardized, method, draws, seed
        As in :func:`power`.
    labels, file
        The regimes' names for ``cov``, and the file to name in the command for what is in memory.

    Examples
    --------
    >>> size = plan("prototypical", min_delta=1.5).size()
    >>> size.n_bound, size.n_bound < size.n_recommended < size.n_at_min_delta
    (465, True)
    >>> plan("prototypical", aim="two-regimes", effect_size=0.3, response_rate=0.4).size().n_exact
    559
    >>> round(plan(cov="extend-aipw", min_delta=2).power(250).bound, 2)
    0.46
    """
    for name in assumptions:
        checks.one_of(name, "assumption", [field.name for field in fields(Assumptions)])
    planned = Plan.of(implied_moments(Assumptions(design, **assumptions)))
    if planned.caution:
        notify(planned.caution)
    return planned


def enrolled(n: ArrayLike | None, cov: object, trial_size: int | None) -> ArrayLike:
    """Return ``n``, which for a published trial is by default that trial's size."""
    if n is not None:
        return n
    if trial_size is not None:
        return trial_size
    if not isinstance(cov, str):
        raise InputError(
            f"{keyword('n')} is missing. Give the number of people to be enrolled.", option="n"
        )
    return extend_summary(PUBLISHED[cov]).n
