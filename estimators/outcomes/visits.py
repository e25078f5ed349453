"""Repeated measures: one fit for each visit, on the tree as far as it had grown by then.

So regimes that have not yet parted share their means, and a summary is a weighted sum of the fits.
The summary, the trajectories and the stage effects share a memo of the models of each wave of
dropout, of the earlier visits as covariates, and of the regimes' fits.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.fitting.equations import Fit, solve, weighted_sum
from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import filled
from estimators.outcomes import once
from estimators.outcomes.clusters import records
from estimators.outcomes.course import Course
from smartsim.checks import Array
from smartsim.outcomes.schedules.visits import Visits
from smartsim.tree.cuts import cut_places, pending
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets, regime_targets
from smartsim.tree.trials import Memo, Trials

note_fragile, path_counts = once.note_fragile, once.path_counts


def schedule_of(trials: Trials) -> Visits:
    schedule = trials.design.kind.schedule
    assert isinstance(schedule, Visits)
    return schedule


def fit(trials: Trials, estimator: Estimator, targets: Targets) -> Fit:
    """Estimate the summary Σ_t c_t·θ_t of the visits. Its influence is the same sum of theirs."""
    memo = trials.memo(estimator)
    trials, schedule = records(trials, estimator), schedule_of(trials)
    # What precedes a stage is the same under each of its options.
    matters = targets.regimes | (schedule.stages_before > targets.stages[0].index)
    used = np.flatnonzero(schedule.coefficients * matters).tolist()
    values = np.array([trials.visits[t].outcome for t in used])
    seen = ~np.isnan(values).all(axis=0) | (estimator.dropout != "complete-cases")
    fits = [_fit_visit(trials, estimator, targets, t, memo) for t in used]
    if targets.regimes:  # These are points of the trajectories too.
        memo |= {(estimator.scale, t): one for t, one in zip(used, fits, strict=True)}
    total = weighted_sum(schedule.coefficients[used].tolist(), fits, seen.sum(axis=1))
    varies = np.fmax.reduce(values, axis=2) > np.fmin.reduce(values, axis=2)
    reason = "The outcome is constant, so the regimes cannot be compared. Check its columns."
    return total.failing(~varies.any(axis=0), reason)


def problems(trials: Trials, estimator: Estimator) -> Iterator[tuple[Trials, Estimator]]:
    memo = trials.memo(estimator)
    trials, targets = records(trials, estimator), regime_targets(trials.design)
    for visit in range(len(trials.visits)):
        yield _at_visit(trials, estimator, targets, visit, memo)[:2]


def known_at(design: Design) -> Array:
    """A visit counts once everything that was randomised before it is known."""
    schedule = design.kind.schedule
    assert isinstance(schedule, Visits)
    return ~np.array([pending(design, stages) for stages in schedule.stages_before])


def true_value(trials: Trials) -> float:
    """Return Σ_t c_t·θ_t, over the visits that the summary uses."""
    return sum(
        c * once.true_value(replace(trials, outcome=x.outcome, exposure=x.exposure, visits=()))
        for c, x in zip(schedule_of(trials).coefficients.tolist(), trials.visits, strict=True)
        if c
    )


def course(trials: Trials, estimator: Estimator) -> Course:
    """Return the trajectories: each regime's mean at each visit."""
    memo = trials.memo(estimator)
    trials, kind = records(trials, estimator), trials.design.kind
    estimator, targets = replace(estimator, scale=kind.scales[0]), regime_targets(trials.design)
    fits = [
        memo.get((estimator.scale, t)) or _fit_visit(trials, estimator, targets, t, memo)
        for t in range(len(trials.visits))
    ]
    return Course(
        np.array(schedule_of(trials).times),
        np.concatenate([one.theta for one in fits]),
        kind.family.bounds,
        [(np.array([t]), one) for t, one in enumerate(fits)],
    )


def missing_outcomes(trials: Trials) -> list[Array]:
    """A visit before the first randomisation is not an outcome."""
    after = schedule_of(trials).stages_before > 0
    return [np.isnan(x.outcome) & moves for x, moves in zip(trials.visits, after, strict=True)]


def has_own_values(trials: Trials, targets: Targets) -> bool:
    """The options of a stage are fitted without the visits that precede it."""
    schedule = schedule_of(trials)
    earlier = schedule.stages_before <= targets.stages[0].index
    return targets.regimes or not schedule.coefficients[earlier].any()


def _fit_visit(
    trials: Trials, estimator: Estimator, targets: Targets, visit: int, memo: Memo
) -> Fit:
    """Estimate the targets' means at one visit."""
    found = solve(
        *_at_visit(trials, estimator, targets, visit, memo), may_be_constant=True, memo=memo
    )
    name = trials.visits[visit].name
    return replace(found, failures=[x and f"At the visit {name}: {x}" for x in found.failures])


def _at_visit(
    trials: Trials, estimator: Estimator, targets: Targets, visit: int, memo: Memo
) -> tuple[Trials, Estimator, Targets]:
    """Return the problem that has one visit of some records as its outcome."""
    design, before = trials.design, schedule_of(trials).stages_before
    done = int(before[visit])
    cut = cut_places(design, done)
    stages = max(sum(stage.index < done for stage in targets.stages), 1)
    so_far = replace(
        targets,
        stages=targets.stages[:stages],
        given=targets.given[:stages],
        follows=targets.follows[:stages],
        groups=targets.groups @ (cut[:, None] == np.arange(len(cut))),
    )

    # An earlier visit is a covariate of the next randomisation or, after the last, of dropout.
    covariates = dict(trials.covariates)
    known = [[*names] for names in (*estimator.covariates, *[()] * (done + 1))[: done + 1]]
    for t, earlier in enumerate(trials.visits[:visit]):
        if earlier.name not in memo:
            memo[earlier.name] = filled(earlier.name, earlier.outcome, np.isnan(earlier.outcome))
        covariates |= memo[earlier.name]
        known[before[t]] += memo[earlier.name]
    models = [x if k < done else "" for k, x in enumerate(estimator.working_models or ())]
    estimator = replace(estimator, covariates=known, working_models=models)
    if done <= targets.stages[0].index:
        estimator = replace(estimator, method="ipw", working_models=None, probabilities="design")
        estimator = replace(estimator, msm=None)

    own = trials.visits[visit]
    part = replace(
        trials,
        place=cut[trials.place],
        outcome=own.outcome,
        covariates=covariates,
        exposure=own.exposure,
        weight=own.weight,
    )
    return part, estimator, so_far
