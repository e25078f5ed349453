"""The smallest effect that a trial detects, found on the design that would have that effect.

A larger effect changes Σ: the paths' means part, and a risk's or a count's variance follows its
mean. So each effect that is tried gets a design and a plan of its own. The method is our own.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import special

from smartsim.design.moments import target_moments
from smartsim.errors import InputError, collect_notices
from smartsim.mcb.results import SampleSize
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from studies.planning.implied_moments import implied_moments
from studies.planning.moving_effects import mean_onward, moved_until
from studies.planning.power_calculation import PowerCalculation

_CLOSE = 0.001
"""The search stops this near the power, in normal scores: at 80%, 0.03 of a point."""

_FARTHEST = 100
"""It gives up at this many times the effect that would do if Σ stayed as assumed."""


def effect_factors(size: SampleSize, n: float) -> tuple[float, float]:
    """Return the factors on the effects with which ``n`` would do, by the bound and exactly.

    They are √(size / n), which takes Σ to stay as it is.
    """
    return math.sqrt(size.n_bound_unrounded / n), math.sqrt(size.n_exact_unrounded / n)


def detectable_plans(
    plan: PowerCalculation, n: int, power: float, start: float
) -> list[PowerCalculation | None]:
    """Return the plans whose recommended power, bound and exact power with ``n`` are ``power``.

    ``start`` is a first guess at the factor on the assumed effects.
    """
    bound = exact = _solve(plan, lambda x: x.large_sample_power(n).bound, power, start)
    if plan.assumptions.aim == "best-set":
        exact = _solve(plan, lambda x: x.large_sample_power(n).exact, power, start)
    if bound is None:
        return [None, None, exact]
    start = bound.aim.effect / plan.aim.effect
    return [_solve(plan, lambda x: x.recommended_power(n), power, start), bound, exact]


def with_effects_times(plan: PowerCalculation, factor: float) -> PowerCalculation:
    """Return a design's plan with the effects of its aim, and any ``min_delta``, times a factor.

    The worse option of each comparison keeps its outcomes, and the better ones move.
    """
    assumed = plan.assumptions
    with collect_notices():  # They have been given once.
        if assumed.effect_size is not None:
            min_delta = assumed.min_delta and assumed.min_delta * factor
            size = assumed.effect_size * factor
            assumed = replace(assumed, effect_size=size, min_delta=min_delta)
            return PowerCalculation.of(implied_moments(assumed))
        assumed = replace(assumed, design=_design_times(plan, factor), change=None)
        model = implied_moments(assumed)
        if assumed.min_delta:  # It moves so that the same regimes are inferior.
            nearest = model.delta[plan.aim.criterion.beaten].min()
            share = min(assumed.min_delta / plan.aim.effect, 1)
            assumed = replace(assumed, min_delta=share * nearest)
        source = f"{plan.model.source}, with the effects multiplied by {factor:.4g}"
        return PowerCalculation.of(replace(model, assumed=assumed, source=source))


def _solve(
    plan: PowerCalculation,
    power_of: Callable[[PowerCalculation], float],
    power: float,
    start: float,
) -> PowerCalculation | None:
    """Return the plan for which ``power_of`` is ``power``, or None if no possible effect has it."""
    from scipy.optimize import brentq

    scaled = cache(partial(with_effects_times, plan))

    @cache
    def surplus(factor: float) -> float:
        """Return the normal score of the power less the target's, or NaN if out of range."""
        try:
            found = min(max(power_of(scaled(factor)), 1e-9), 1 - 1e-9)
        except InputError:  # No design has such effects.
            return math.nan
        gap = float(special.ndtri(found) - special.ndtri(power))
        return gap if abs(gap) > _CLOSE else 0.0

    if (ends := _bracket(surplus, start)) is None:
        return None
    return scaled(brentq(surplus, *ends, rtol=1e-4))


def _bracket(surplus: Callable[[float], float], start: float) -> tuple[float, float] | None:
    """Return a factor with too little power, and a larger one with enough."""
    low = start
    while not surplus(low) < 0:
        low /= 1.25
        if low < start / _FARTHEST**2:
            return None
    impossible, stride = math.inf, 1.25
    while low < _FARTHEST * start and impossible > 1.001 * low:
        high = min(low * stride, math.sqrt(low * impossible))
        if surplus(high) >= 0:
            return low, high
        if math.isnan(surplus(high)):
            impossible = high
        else:
            low, stride = high, stride * 1.1
    return None


def _design_times(plan: PowerCalculation, factor: float) -> Design:
    design = plan.model.design
    assert design is not None
    if plan.aim.forks:
        gaps = _stage_gaps(plan, design)
    elif plan.assumptions.aim == "two-regimes":
        gaps = _pair_gap(plan, design)
    else:
        gaps = _every_gap(plan, design)
    largest = max(abs(gap(design)) for _, gap in gaps)
    goals = [factor * gap(design) for _, gap in gaps]
    for _ in range(20):  # One round is enough, unless options share visits and so move each other.
        before = design
        for (options, gap), goal in zip(gaps, goals, strict=True):
            design = moved_until(design, options, gap, goal, 1e-12 * largest * max(factor, 1))
        if design == before:
            break
    return design


_Gap = tuple[list[History], Callable[[Design], float]]
"""Some options, and their mean less that of what they are compared with."""


def _stage_gaps(plan: PowerCalculation, design: Design) -> list[_Gap]:
    """Return each option's gap from the worst, pooled over the forks of the aim."""
    targets, forks = plan.aim.criterion.targets, plan.aim.forks
    means = target_moments(design, targets)[0]
    worst = np.argmax(means) if plan.model.lower_is_better else np.argmin(means)

    def gap(k: int, design: Design) -> float:
        means = target_moments(design, targets)[0]
        return float(means[k] - means[worst])

    return [
        ([(*at, option[-1]) for at in forks], partial(gap, k))
        for k, option in enumerate(design.children(forks[0]))
        if k != worst
    ]


def _pair_gap(plan: PowerCalculation, design: Design) -> list[_Gap]:
    """Return the better regime's gap from the worse, and its options where the two first part."""
    better, worse = sorted(plan.aim.criterion.compared, key=lambda k: plan.model.delta[k])
    own, other = design.rules[better], design.rules[worse]
    parting = [at for at, level in own.items() if other.get(at, level) != level]

    def gap(design: Design) -> float:
        means = design.by_place("tailoring_probability") * design.by_place("mean")
        return float(design.consistent[better] @ means - design.consistent[worse] @ means)

    return [([(*at, (design.nodes[at].variable, own[at])) for at in parting], gap)]


def _every_gap(plan: PowerCalculation, design: Design) -> list[_Gap]:
    """Return each option's gap from the worst at its fork, if the worst options follow both.

    A regime's lead over the worst regime is a weighted sum of these, so it scales as they do.
    """
    worst_of = max if plan.model.lower_is_better else min

    def gap(option: History, worst: History, design: Design) -> float:
        return mean_onward(design, option, worst_of) - mean_onward(design, worst, worst_of)

    gaps: list[_Gap] = []
    for fork in (at for at, node in design.nodes.items() if node.randomised):
        options = design.children(fork)
        worst = worst_of(options, key=lambda option: mean_onward(design, option, worst_of))
        gaps += [([option], partial(gap, option, worst)) for option in options if option != worst]
    return gaps
