"""The power that the formulas predict for a scenario, which a validation sets beside its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import collect_notices
from smartsim.generators.scenarios import Scenario
from smartsim.mcb.covariance import nearest_exchangeable
from smartsim.mcb.sizing import best_set_curves
from smartsim.tree.design import Design
from studies.planning.allowance.analysis import SimulatedAnalysis
from studies.planning.assumptions import Assumptions
from studies.planning.implied_moments import ImpliedMoments, on_planned_scale
from studies.planning.power_calculation import PowerCalculation
from studies.truth import allowing_for_blocks, true_cov, true_delta, true_moments

CURVES = {
    "recommended": "Recommended",
    "exact": "Exact, true Σ",
    "bound": "Bound, true Σ",
    "exchangeable": "Bound, exchangeable Σ",
    "identity": "Bound, identity Σ",
}
_PREDICTIONS = (*CURVES, "exchangeable_exact", "identity_exact")


def true_model(
    assumed: Assumptions, scenario: Scenario, estimator: Estimator, lower: bool
) -> ImpliedMoments:
    """Return a scenario's θ and Δ, and the estimator's Σ, on the scale that is assumed."""
    with collect_notices():  # The study gives the same notices.
        delta = true_delta(scenario, assumed.min_delta, lower)
    design = scenario.design
    allowed = scenario.from_design and estimator.variance == "corrected"
    model = ImpliedMoments(
        assumed=assumed,
        design=design,
        regimes=design.regimes,
        theta=scenario.theta,
        delta=delta,
        cov=true_cov(scenario, estimator),
        lower_is_better=lower,
        source=scenario.name,
        probabilities=estimator.probabilities,
        analysis=_planned_analysis(design, estimator) if allowed else None,
        moments=partial(true_moments, scenario, estimator),
    )
    return on_planned_scale(model)


def _planned_analysis(design: Design, estimator: Estimator) -> SimulatedAnalysis:
    """The allowance needs independent records. Weights by observed shares stand in for blocks."""
    estimator = allowing_for_blocks(estimator, design)
    design = replace(design, simulation=replace(design.simulation, block_size=None))
    return SimulatedAnalysis.of(design, estimator)


def predicted_powers(
    plan: PowerCalculation | None, blocks: Sequence[int] | None, n: Array
) -> dict[str, Array]:
    """Return each predicted power at the sizes ``n``, or NaN where it does not apply."""
    powers = {name: np.full(len(n), np.nan) for name in _PREDICTIONS}
    if plan is None:
        return powers
    model, assumed, n = plan.model, plan.assumptions, n.clip(1)
    true = plan.aim.curves.power(n)
    powers |= {"exact": true.exact, "bound": true.bound}
    if model.analysis:
        powers["recommended"] = np.array([plan.recommended_power(size) for size in n])
    if assumed.min_delta is not None:
        simpler = {
            "exchangeable": nearest_exchangeable(model.cov, blocks),
            "identity": np.eye(len(model.cov)),
        }
        for name, cov in simpler.items():
            found = best_set_curves(cov, model.delta, assumed.min_delta, assumed.alpha).power(n)
            powers |= {name: found.bound, f"{name}_exact": found.exact}
    return powers
