"""Plan a trial: state the assumptions once, then solve for power, size or effect."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.file import DesignSource
from smartsim.errors import InputError, notify
from smartsim.mcb.sizing import MAX_POWER, SampleSize
from smartsim.planning.aims import build_aim
from smartsim.planning.answers import PlannedEffect, PlannedPower, PlannedSize
from smartsim.planning.assumptions import PUBLISHED, Assumptions, build_model
from smartsim.planning.published import extend_summary
from smartsim.planning.question import Question
from smartsim.planning.small_samples import small_sample_warning


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Question):
    """A trial's assumptions and aim. Get one from :func:`plan`.

    Every answer prints as a report, and has a ``protocol`` paragraph and the ``command`` that
    reproduces it. ``model`` holds the ``design``, ``regimes``, ``theta``, ``delta`` and ``cov``.
    """

    def power(self, n: ArrayLike | None = None) -> PlannedPower:
        """Return the power with ``n`` people enrolled: one size or several."""
        n = enrolled(n, self.assumptions.cov)
        result = self.aim.curves.power(n, self.assumptions.attrition)
        return PlannedPower(**vars(result), plan=self, warning=self._warn(np.min(result.n)))

    def size(self, power: float = 0.8) -> PlannedSize:
        """Return the number to enrol for a power."""
        result = self._size(power)
        warning = self._warn(result.n_exact)
        return PlannedSize(**vars(result), power=power, plan=self, warning=warning)

    def effect(self, n: int | None = None, power: float = 0.8) -> PlannedEffect:
        """Return the smallest effect that ``n`` people detect with a power.

        All the assumed effects, and ``min_delta``, are scaled together with Σ held fixed. Power
        depends only on √n times them, so the scale is √(size needed / n).
        """
        n, size = checks.count(enrolled(n, self.assumptions.cov), "n"), self._size(power)
        needed = size.n_bound_unrounded, size.n_exact_unrounded
        scales = [math.sqrt(x / n) for x in needed]
        effects = [scale * self.aim.effect for scale in scales]
        errors = [
            error and effect * error / (2 * x)
            for error, effect, x in zip(
                (size.n_bound_mcse, size.n_exact_mcse), effects, needed, strict=True
            )
        ]
        if self.model.binary:
            self._check_binary(n, scales[0])
        return PlannedEffect(
            n, power, effects[0], effects[1], scales[0], scales[1], errors[0], errors[1],
            plan=self, warning=self._warn(n),
        )  # fmt: skip

    def _size(self, power: float) -> SampleSize:
        checks.number(power, "power", self.assumptions.alpha, MAX_POWER, ends="(]")
        return self.aim.curves.size(power, self.assumptions.attrition)

    def _warn(self, n: float) -> str | None:
        trial = self.model.design or len(self.model.regimes)
        if warning := small_sample_warning(trial, n * (1 - self.assumptions.attrition)):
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
    cov : array or {"extend-ipw", "extend-aipw"}
        In place of a design: Σ, n times the covariance of the regime estimates.
    delta, theta : array
        With ``cov``: each regime's distance from the best, or else its mean.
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
    correlation : float
        Of a baseline measurement with a continuous outcome. Variances are multiplied by 1 − ρ².
    structure : {"unstructured", "exchangeable"}
        Replace Σ by the nearest exchangeable matrix, within ``blocks`` if they are given.
    alpha, attrition, standardized, method, draws, seed
        As in :func:`power`.
    labels, file
        The regimes' names for ``cov``, and the file to name in the command for what is in memory.

    Examples
    --------
    >>> plan("prototypical", aim="two-regimes", effect_size=0.3, response_rate=0.4).size().n_exact
    559
    >>> round(plan(cov="extend-aipw", min_delta=2).power(250).bound, 2)
    0.46
    """
    for name in assumptions:
        checks.one_of(name, "assumption", [field.name for field in fields(Assumptions)])
    assumed = Assumptions(design, **assumptions)
    checks.number(assumed.attrition, "attrition", 0, 1, ends="[)")
    model = build_model(assumed)
    return Plan(assumed, model, build_aim(assumed, model))


def enrolled(n: ArrayLike | None, cov: object) -> ArrayLike:
    """Return ``n``, which for a published trial is by default that trial's size."""
    if n is not None:
        return n
    if not isinstance(cov, str):
        raise InputError("n is missing. Give the number of people to be enrolled.")
    return extend_summary(PUBLISHED[cov]).n
