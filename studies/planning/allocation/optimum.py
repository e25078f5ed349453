"""From a plan to its best allocation: a quick search, settled by the recommended sizes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, collect_notices, keyword, notify
from smartsim.generators.any_design import check_drawable
from smartsim.mcb.effects import is_inferior
from smartsim.options.planning import ALLOCATION_FLOOR
from smartsim.tree.compared import STAGES
from smartsim.tree.design import Design
from smartsim.tree.simulation import Simulation
from studies.planning.allocation.alternative_best import with_best
from studies.planning.allocation.result import Allocation, Sizes, largest
from studies.planning.allocation.search import Shares, linear_covariance, minimax, smooth_sizes
from studies.planning.assumptions import RANKINGS, Assumptions
from studies.planning.implied_moments import ImpliedMoments, implied_moments
from studies.planning.power_calculation import PowerCalculation
from studies.planning.small_samples import small_sample_warning

MOST_REGIMES = 64

_FEW_CASES = 16
_SMALL_TRIAL = 1.03
"""A recommended size this many times the large-sample one has an allowance that matters."""

_NO_SAVING = 0.01
"""Recommended sizes that differ by one, or by this share, are the same within their precision."""


def optimal_allocation(plan: PowerCalculation, power: float, floor: float | None) -> Allocation:
    """Return the minimax allocation: the largest recommended size over the cases is least.

    Each case makes another regime the best. The method is our own: SLSQP on smooth large-sample
    sizes proposes allocations, and their recommended sizes decide among them.
    """
    floor = ALLOCATION_FLOOR.default if floor is None else ALLOCATION_FLOOR.check(floor)
    assumed, stated = plan.assumptions, _checked_design(plan)
    # A stage's effect is averaged over the other stages, so their probabilities define it.
    stages = [STAGES[assumed.aim]] if assumed.aim in STAGES else range(len(stated.treatments))
    shares = Shares(stated, tuple(at for stage in stages for at in stated.randomisations(stage)))
    shaped = replace(stated, simulation=stated.simulation.shape_alone)
    cases: dict[int | None, Design] = {None: shaped}
    if assumed.aim in (*RANKINGS, "any-difference"):
        lower = plan.model.lower_is_better
        cases = {k + 1: with_best(shaped, k, lower) for k in range(len(stated.regimes))}
    cases = {k: _drawable(case, k) for k, case in cases.items()}
    with collect_notices():  # They would be about designs that the user has not stated.
        chosen, sizes = _Problem(assumed, power, shares, cases).solve(floor * shares.equal)
    design = (
        stated if chosen is shares.stated else _with_blocks_that_fit(shares.put(stated, chosen))
    )
    result = Allocation(design, stated, floor, tuple(cases), *sizes)
    analysed = largest(result.n) * assumed.retention
    if design is not stated and (warning := small_sample_warning(design, analysed)):
        notify(f"The optimised allocation leaves some paths small. {warning}")
    return result


@dataclass(frozen=True)
class _Problem:
    assumed: Assumptions
    power: float
    shares: Shares
    cases: dict[int | None, Design]

    def solve(self, least: Array) -> tuple[Array, list[Sizes]]:
        """Return the allocation, and the sizes under it, the stated one and the equal one."""
        shares, size = self.shares, cache(self.recommended)
        asked = {k: x for k, x in self.cases.items() if self.gaps(x).any()}

        def sizes(allocation: Array) -> Sizes:
            return tuple(
                size(shares.put(x, allocation)) if k in asked else None
                for k, x in self.cases.items()
            )

        def worst(allocation: Array) -> int:
            return largest(sizes(allocation))

        tried = [shares.stated] * bool((shares.stated >= least - 1e-9).all()) + [shares.equal]
        plain = min(tried, key=worst)
        quick, found = replace(self, cases=asked).quick_sizes(), tried[0]
        for _ in range(2 if len(asked) <= _FEW_CASES else 1):
            # Each quick size is scaled to be right where the search starts.
            scale = np.array([n for n in sizes(found) if n]) / quick(found)
            found = shares.rounded(minimax(shares, quick, scale, least, found), least)
            tried.append(found)
        found = min((x for x in tried[-2:] if x is not shares.equal), key=worst)
        if worst(found) > _SMALL_TRIAL * quick(found).max():
            # The quick sizes do not see the cost of a thin path, which a step back may avoid.
            for step in (0.8, 0.6, 0.4, 0.2):
                tried.append(shares.rounded(shares.equal + step * (found - shares.equal), least))
                if worst(tried[-1]) > max(worst(tried[-2]), worst(found)):
                    break
        chosen = min(tried, key=worst)
        if worst(plain) - worst(chosen) <= max(_NO_SAVING * worst(plain), 1):
            chosen = plain
        return chosen, [sizes(x) for x in (chosen, shares.stated, shares.equal)]

    def model(self, design: Design) -> ImpliedMoments:
        return implied_moments(replace(self.assumed, design=design, change=None))

    def plan(self, design: Design) -> PowerCalculation:
        return PowerCalculation.of(self.model(design))

    def recommended(self, design: Design) -> int:
        return self.plan(design).recommended_size(self.power)

    def analysed(self, design: Design) -> float:
        """Return the unrounded number to analyse, by the bound."""
        return self.plan(design).aim.curves.size(self.power).n_bound_unrounded

    def gaps(self, design: Design) -> Array:
        """Return each regime's distance from the best, or 0 if it need not be beaten."""
        delta, margin = self.model(design).delta, self.assumed.min_delta
        return delta if margin is None else delta * is_inferior(delta, margin)

    def quick_sizes(self) -> Callable[[Array], Array]:
        """Return a smooth function from an allocation to each case's large-sample size."""
        designs, put = self.cases.values(), self.shares.put
        if self.assumed.aim not in RANKINGS:
            return lambda x: np.array([self.analysed(put(d, x)) for d in designs])
        covs = linear_covariance(
            self.shares, lambda x: np.array([self.model(put(d, x)).cov for d in designs])
        )
        best, gaps = np.array(list(self.cases)) - 1, np.array([self.gaps(d) for d in designs])
        alpha = self.assumed.alpha if self.assumed.aim == "best-set" else None
        return lambda x: smooth_sizes(covs(x), best, gaps, self.power, alpha)


def _checked_design(plan: PowerCalculation) -> Design:
    if (design := plan.model.design) is None or plan.assumptions.effect_size is not None:
        raise InputError(
            f"{keyword('optimize_allocation')} needs a design that states each path's outcome, and "
            f"neither {keyword('cov')}, {keyword('se')} nor {keyword('effect_size')} does. Start "
            "one with `smartsim design prototypical --out my-design.toml`.",
            option="optimize_allocation",
        )
    if plan.model.simulated:
        raise InputError(
            f"{keyword('optimize_allocation')} needs a covariance in closed form, which this "
            f"outcome has only without {keyword('correlation')}. Optimise without it, and then "
            "plan the saved design with it.",
            option="optimize_allocation",
        )
    if len(design.regimes) > MOST_REGIMES:
        raise InputError(
            f"{keyword('optimize_allocation')} takes up to {MOST_REGIMES} regimes, and the design "
            f"has {len(design.regimes)}. Compare a few allocations by changing their "
            "probabilities.",
            option="optimize_allocation",
        )
    return design


def _drawable(case: Design, best: int | None) -> Design:
    """Leave a case the stated shape of outcome, unless its moved means cannot have that."""
    try:
        check_drawable(case)
    except InputError as error:
        notify(f"With regime {best} as the best, the outcome is taken as normal. {error}")
        return replace(case, simulation=Simulation())
    return case


def _with_blocks_that_fit(design: Design) -> Design:
    try:
        design.simulation.blocks(design)
    except InputError as error:
        notify(f"The optimised design is left without permuted blocks. {error}")
        return replace(design, simulation=replace(design.simulation, block_size=None))
    return design
