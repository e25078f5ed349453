"""Each path's means and covariance over the visits, and the Σ of AIPW that follows from them."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.outcomes.schedules.visit_times import VisitTimes
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch, Node
from smartsim.tree.moments import Influence, place_weights
from smartsim.tree.parts import Stated
from smartsim.tree.targets import Stage, Targets


def on_path(visits: VisitTimes, design: Design, branches: Sequence[Branch]) -> tuple[Array, Array]:
    """Return the means (T,) and covariance (T, T) on the path through these levels.

    Nothing at a visit may depend on a later treatment. So if only the last mean is stated, each
    treatment's effect grows in a straight line from its randomisation to the last visit. And an
    earlier visit's dispersion is the average over the paths that have not yet parted.
    """
    family = design.kind.family
    key = family.keys[0]
    nodes = [design.root, *(branch.then for branch in branches[:-1] if branch.then)]
    steps = {
        design.treatments.index(node.variable): (node, branch)
        for node, branch in zip(nodes, branches, strict=True)
        if node.randomised
    }

    def last_mean(stated: Stated) -> float:
        return np.ravel(stated[key])[-1]

    mean = np.array(dict(branches[-1].outcome)[key])
    if not mean.ndim:
        overall = _average(design.root, last_mean)
        level = overall if visits.baseline is None else visits.baseline
        mean, times = np.full(len(visits.times), level), np.array(visits.times)
        for stage, start in enumerate(visits.randomized_at):
            last = stage == len(visits.randomized_at) - 1
            reached = branches[-1] if last else steps[stage][1] if stage in steps else None
            aim = _below(reached, last_mean) if reached else level
            mean += ((times - start) / (times[-1] - start)).clip(0) * (aim - level)
            level = aim
    mean = mean.clip(*family.bounds)

    def dispersion(stated: Stated) -> float:
        return family.dispersion({**stated, key: last_mean(stated)})

    dispersions = []
    for before in visits.stages_before:
        ahead = next((node for stage, (node, _) in steps.items() if stage >= before), None)
        dispersions.append(
            _average(ahead, dispersion) if ahead else _below(branches[-1], dispersion)
        )
    variance = np.array(dispersions) * family.variance(mean)
    return mean, visits.correlations * family.largest_covariance(mean, variance)


def _average(node: Node, of: Callable[[Stated], float]) -> float:
    """Average what the ends below a fork state, as if its treatments were given equally often."""
    shares = None if node.randomised else node.probabilities
    return float(np.average([_below(branch, of) for branch in node.branches], weights=shares))


def _below(branch: Branch, of: Callable[[Stated], float]) -> float:
    if branch.then:
        return _average(branch.then, of)
    return of(dict(branch.outcome)) if branch.outcome else np.nan


@lru_cache(maxsize=64)
def by_path(visits: VisitTimes, design: Design) -> tuple[Array, Array]:
    """Return every path's means (P, T) and covariance (P, T, T)."""
    means, covs = zip(*(on_path(visits, design, p.branches) for p in design.paths), strict=True)
    return np.array(means), np.array(covs)


def check_means(visits: VisitTimes, design: Design) -> None:
    """Refuse a mix of lists and single means, or a visit that depends on a later treatment."""
    key = design.kind.family.keys[0]
    stated = {
        p: x for p in design.paths if (x := dict(p.branches[-1].outcome).get(key)) is not None
    }
    listed = {path: x for path, x in stated.items() if isinstance(x, tuple)}
    if listed and len(listed) < len(stated):
        raise InputError(
            f"Some paths give a {key} for each visit, and others one number. Do the same on all."
        )
    if listed and visits.baseline is not None:
        raise InputError(
            f"The paths give a {key} for each visit, so leave out {keyword('visits.baseline')}.",
            option="visits.baseline",
        )
    for t, before in enumerate(visits.stages_before):
        seen: dict[Any, Any] = {}
        for path, means in listed.items():
            later = (k for k, (x, _) in enumerate(path.history) if x in design.treatments[before:])
            other = seen.setdefault(path.history[: next(later, None)], path)
            if listed[other][t] != means[t]:
                raise InputError(
                    f"At time {visits.times[t]:g} the {key} is {listed[other][t]:g} on "
                    f"({design.in_words(other.history)}) and {means[t]:g} on "
                    f"({design.in_words(path.history)}), but those paths part only at a later "
                    "randomisation. Give them the same value there."
                )


def aipw_influence(
    visits: VisitTimes, design: Design, targets: Targets, variance_ratio: float
) -> tuple[Array, Influence]:
    """Return θ and the influence of AIPW on the earlier visits, with linear working models.

    This runs the recursion of :mod:`estimators.fitting.aipw` on the whole population, and is our
    own. A record's visits have ``variance_ratio`` times one person's covariance within a path.
    On each path, every quantity of AIPW is a + b′(Y − μ). Arrays (K, P, 1 + T) hold a and b.
    """
    paths, before = len(design.paths), visits.stages_before
    mean, cov = by_path(visits, design)
    everywhere = visits.chances(design)
    chance = everywhere[:paths]
    measured = np.concatenate([mean[..., None], np.tile(np.eye(len(before)), (paths, 1, 1))], 2)
    second = np.pad(variance_ratio * cov, ((0, 0), (1, 0), (1, 0)))  # Of (1, Y − μ).
    second[:, 0, 0] = 1

    base = targets.population[:paths] / (targets.population[:paths] @ chance)
    odds = np.cumprod([stage.probability[:paths] for stage in targets.stages], axis=0)
    value, terms = np.zeros((2, len(targets.needs), paths, len(before) + 1))
    left = visits.coefficients
    for t, stage in reversed(list(enumerate(targets.stages))):
        value += (left * (before > stage.index)) @ measured
        left = left * (before <= stage.index)
        known = measured[:, before <= stage.index]
        fitted, predicted = _regress(value, known, stage, targets.given[t], chance, second)
        here = stage.randomised[:paths, None]
        weight = base * targets.follows[t][:, :paths] / odds[t]
        terms += weight[..., None] * here * (value - fitted)
        value = np.where(here, predicted, value)
    if targets.regimes:  # What precedes a stage is the same under each of its options.
        value += left @ measured

    theta = place_weights(targets, everywhere) @ (everywhere * design.by_place("mean"))
    value[..., 0] -= (value[..., 0] @ (base * chance))[:, None]
    terms += base[:, None] * value
    weighted = np.einsum("kpi,pij,p->kpj", terms, second, chance, optimize=True)
    by_place = np.pad(terms[..., 0] * chance, ((0, 0), (0, len(design.nodes))))
    return theta, Influence(np.tensordot(weighted, terms, ((1, 2), (1, 2))), everywhere, by_place)


def _regress(
    value: Array, known: Array, stage: Stage, given: Array, chance: Array, second: Array
) -> tuple[Array, Array]:
    """Fit a mean for each option of each fork, and a slope for each of the known visits.

    Return the fitted values under each path's own option, and under each target's.
    """
    paths = len(chance)
    options = stage.option.max() + 1
    cell = (stage.fork * options + stage.option)[:paths]
    share = chance * stage.randomised[:paths]
    within = (np.arange(len(stage.forks) * options)[:, None] == cell) * share
    within /= within.sum(axis=1, keepdims=True).clip(1e-300)
    centred = known.copy()
    centred[..., 0] -= (within @ known[..., 0])[cell.clip(0)]
    moments = centred @ second * share[:, None, None]
    gram = np.einsum("pui,pvi->uv", moments, centred)
    slopes = np.einsum("kpi,pui->ku", value, moments) @ np.linalg.pinv(gram, hermitian=True)
    explained = np.einsum("ku,pui->kpi", slopes, known)
    intercepts = (value - explained)[..., 0] @ within.T
    fitted, predicted = explained, explained.copy()
    wanted = (stage.fork * options + given)[:, :paths].clip(0)
    predicted[..., 0] += np.take_along_axis(intercepts, wanted, axis=1)
    fitted[..., 0] += intercepts[:, cell.clip(0)]
    return fitted, predicted
