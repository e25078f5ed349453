"""Repeated measures: one fit for each visit, on the tree as far as it had grown by then.

So regimes that have not yet parted share their means, and a summary is a weighted sum of the fits.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from estimators.fitting.dropout import gap_marker
from estimators.fitting.equations import Fit, check_fits, solve, weighted_sum
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.outcomes.visits import Visits, by_visit
from smartsim.tree.design import Design, History
from smartsim.tree.targets import Targets, regime_targets
from smartsim.tree.trials import Trials


def visits_of(design: Design) -> Visits | None:
    """Return the design's visits, if it has any."""
    return next((kind for kind in design.kind.layers if isinstance(kind, Visits)), None)


def fit(trials: Trials, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Estimate the summary of the visits."""
    visits = visits_of(trials.design)
    assert visits
    check_fits(estimator, trials.design, trials.place.shape[1])
    estimator = estimator.suited_to(trials)
    if estimator.scale == "log-odds" and visits.summary != "end":
        raise InputError(
            f"The summary {visits.summary} adds up the visits' risks, so it has no log odds. Use "
            "the scale risk, or the summary end."
        )
    targets = targets or regime_targets(trials.design)
    # What precedes a stage is the same under each of its options.
    counts = targets.regimes | (visits.stages_before > targets.stages[0].index)
    used = np.flatnonzero(visits.coefficients * counts).tolist()
    values = np.array([*by_visit(trials).values()])[used]
    seen = ~np.isnan(values).all(axis=0) | (estimator.dropout != "complete-cases")
    fits = [fit_visit(trials, estimator, targets, t) for t in used]
    total = weighted_sum(visits.coefficients[used].tolist(), fits, seen.sum(axis=1))
    varies = np.fmax.reduce(values, axis=2) > np.fmin.reduce(values, axis=2)
    reason = "The outcome is constant, so the regimes cannot be compared. Check its columns."
    return total.failing(~varies.any(axis=0), reason)


def fit_visit(trials: Trials, estimator: Estimator, targets: Targets, visit: int) -> Fit:
    """Estimate the targets' means at one visit, for an estimator whose scale is settled."""
    found, name = (
        solve(*at_visit(trials, estimator, targets, visit), part=True),
        [*by_visit(trials)][visit],
    )
    return replace(found, failures=[x and f"At the visit {name}: {x}" for x in found.failures])


def at_visit(
    trials: Trials, estimator: Estimator, targets: Targets, visit: int
) -> tuple[Trials, Estimator, Targets]:
    """Return the problem that has one visit as its outcome."""
    design, visits = trials.design, visits_of(trials.design)
    assert visits
    before, measured = visits.stages_before, by_visit(trials)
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
    for t, name in enumerate([*measured][:visit]):
        filled = _filled(name, measured[name])
        covariates |= filled
        known[before[t]] += filled
    models = [x if k < done else "" for k, x in enumerate(estimator.working_models or ())]
    estimator = replace(estimator, covariates=known, working_models=models)
    if done <= targets.stages[0].index:
        estimator = replace(estimator, method="ipw", working_models=None, probabilities="design")
        estimator = replace(estimator, msm=None)

    weights = trials.extras.get("weights")
    part = replace(
        trials,
        place=cut[trials.place],
        outcome=[*measured.values()][visit],
        covariates=covariates,
        weight=trials.weight if weights is None else weights[..., visit],
    )
    return part, estimator, so_far


def _filled(name: str, values: Array) -> dict[str, Array]:
    """Return a visit as covariates: its gaps filled by its mean and, if any, marked."""
    if not (gaps := np.isnan(values)).any():
        return {name: values}
    mean = np.nansum(values, axis=1, keepdims=True) / (~gaps).sum(axis=1, keepdims=True).clip(1)
    return {name: np.where(gaps, mean, values), gap_marker(name): gaps.astype(float)}


@lru_cache(maxsize=256)
def cut_places(design: Design, stages: int) -> Array:
    """Return where each place lies on the tree that stops once these first stages are over."""
    if stages == len(design.treatments):
        return np.arange(len(design.places))
    number = {history: index for index, history in enumerate(design.places)}
    ahead = pending(design, stages)

    def cut(place: History) -> int:
        prefixes = (number[place[:k]] for k in range(len(place)))
        return next((index for index in prefixes if not ahead[index]), number[place])

    return np.array([cut(place) for place in design.places])


def pending(design: Design, stages: int) -> Array:
    """Return whether a record that ends at each place lacks something of these first stages."""
    if stages == len(design.treatments):
        return np.arange(len(design.places)) >= len(design.paths)
    forks = [at for stage in range(stages) for at in design.randomisations(stage)]
    above = {at[:k] for at in forks for k in range(len(at) + 1)}
    return np.array([place in above for place in design.places])
