"""Plan a trial: state the assumptions once, then solve for power, size or effect."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.file import DesignSource
from smartsim.errors import InputError, keyword, notify
from smartsim.mcb.results import SampleSize
from smartsim.mcb.sizing import MAX_POWER
from smartsim.planning.aims.aim import build_aim
from smartsim.planning.allocation.optimum import optimal_allocation
from smartsim.planning.assumptions import PUBLISHED, Assumptions
from smartsim.planning.implied_moments import implied_moments
from smartsim.planning.power_calculation import PowerCalculation
from smartsim.planning.published.correlation_range import correlation_range
from smartsim.planning.published.extend import extend_summary
from smartsim.planning.results.effect import PlannedEffect
from smartsim.planning.results.power import PlannedPower
from smartsim.planning.results.size import PlannedSize
from smartsim.planning.small_samples import small_sample_warning
from smartsim.planning.text.commands import shell_command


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
        result = self.aim.curves.power(n, self.assumptions.attrition)
        recommended = np.vectorize(self.recommended_power)(np.asarray(result.n, float))
        answer = PlannedPower(
            **asdict(result),
            recommended=recommended if recommended.ndim else float(recommended),
            plan=self,
            warning=None if simulate else self._warn(np.min(result.n), "power", n=n),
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
            raise InputError(
                f"{keyword('allocation_floor')} only goes with "
                f"{keyword('optimize_allocation', True)}. Give both.",
                option="allocation_floor",
            )
        result, n = self._size(power), self.recommended_size(power)
        optimum = optimal_allocation(self, power, allocation_floor) if optimize_allocation else None
        answer = PlannedSize(
            **asdict(result),
            n_recommended=n,
            power=power,
            plan=self,
            warning=None if simulate else self._warn(n, "size", power=power),
            correlations=correlation_range(self, power=power),
            allocation=optimum,
        )
        return _simulated(answer, simulate, simulation)

    def effect(self, n: int | None = None, power: float = 0.8) -> PlannedEffect:
        """Return the smallest effect that ``n`` people detect with a power.

        All the assumed effects, and ``min_delta``, are scaled together with Σ held fixed.
        Large-sample power depends only on √n times them, so its scale is √(size needed / n).
        """
        n = checks.count(enrolled(n, self.assumptions.cov, self.assumptions.trial_size), "n")
        size = self._size(power)
        needed = size.n_bound_unrounded, size.n_exact_unrounded
        scales = [math.sqrt(x / n) for x in needed]
        effects = [scale * self.aim.effect for scale in scales]
        errors = [
            error and effect * error / (2 * x)
            for error, effect, x in zip(
                (size.n_bound_mcse, size.n_exact_mcse), effects, needed, strict=True
            )
        ]
        scale = self.recommended_scale(n, power, scales[0])
        if self.model.binary:
            self._check_binary(n, scales[0])
        return PlannedEffect(
            n=n,
            power=power,
            effect_recommended=scale and scale * self.aim.effect,
            effect_bound=effects[0],
            effect_exact=effects[1],
            scale_recommended=scale,
            scale_bound=scales[0],
            scale_exact=scales[1],
            effect_bound_mcse=errors[0],
            effect_exact_mcse=errors[1],
            plan=self,
            warning=self._warn(n, "power", n=n),
            correlations=correlation_range(self, n=n, power=power),
        )

    def _size(self, power: float) -> SampleSize:
        checks.number(power, "power", self.assumptions.alpha, MAX_POWER, ends="(]")
        return self.aim.curves.size(power, self.assumptions.attrition)

    def _warn(self, size: float, verb: str, **question: Any) -> str | None:
        """Warn of a small trial, and name the command that simulates just what was planned."""
        design, analysed = self.model.design, size * (1 - self.assumptions.attrition)
        check = shell_command(verb, self.assumptions, **question, simulate=True) if design else None
        if warning := small_sample_warning(design or len(self.model.regimes), analysed, check):
            notify(warning)
        return warning

    def _check_binary(self, n: int, scale: float) -> None:
        if "odds" not in self.aim.effect_name and scale * self.model.delta.max() > 1:
            raise InputError(
                f"With n = {n}, the success probabilities would have to differ by more than 1. "
                "No effect of this pattern is detectable: enrol more people."
            )
        notify(
            "A binary outcome's variance changes with its mean, but the detectable effect holds "
            "the variance as assumed. Put that effect in the design, and check its power."
        )


def _simulated(answer: Any, simulate: bool, simulation: dict[str, Any]) -> Any:
    import smartsim  # The face, because trials are analysed in the packages above this one.

    for name in simulation:
        checks.one_of(name, "option", ("reps", "seed", "jobs", "progress"))
        if not simulate:
            raise InputError(
                f"{keyword(name)} only goes with {keyword('simulate', True)}. "
                "Give both, or leave it out.",
                option=name,
            )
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
    scale : {"risk", "log-odds"}
        For a binary outcome: the scale of the planned analysis. Stage effects and two regimes are
        by default planned on log odds, with a recommended size that suffices for either.
    correlation : float
        Of a baseline measurement with a continuous outcome, within each path. Only the variances
        within paths are multiplied by 1 − ρ². A ``cov`` has no paths, so all of it is. With visits,
        it is the correlation of one person's visits.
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
    assumed = Assumptions(design, **assumptions)
    model = implied_moments(assumed)
    planned = Plan(assumed, model, build_aim(assumed, model))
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
