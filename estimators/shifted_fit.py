"""The estimates if the missing outcomes were higher by δ than dropout at random implies.

This is a delta adjustment in a pattern-mixture model. A target's mean is then μ + δ·π, where μ is
its mean under dropout at random and π is the share of its outcomes that are missing. π is itself
estimated, from the same people, so the influence is μ's plus δ times π's.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import analysis_of, prepared
from smartsim.checks import Array
from smartsim.mcb.shape import Shape
from smartsim.tree.scales import LINKS
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials, Visit


@dataclass(frozen=True)
class ShiftedFit(Fit):
    """A shifted fit, whose contrasts keep the degrees of freedom and skewness of ``at_random``."""

    at_random: Fit = field(kw_only=True)

    def shape(self, contrasts: Array) -> Shape:
        return self.at_random.shape(contrasts)


def shifted(at_random: Fit, share: Fit, shift: float, scale: str | None) -> Fit:
    """Return g(μ + δ·π) for the scale's link g, with its influence by the delta method.

    A mean that leaves the link's range, as a risk above 1 does, is not estimable.
    """
    theta, records = at_random.theta, at_random.influence.shape[2]
    # What the two fits assume of lone records has no sign, so each keeps its own columns.
    own = at_random.errors
    extra = own.shape[2] - records
    influence = np.pad(own, [(0, 0), (0, 0), (0, extra)])
    of_share = np.insert(share.errors, [records] * extra, 0, axis=2)
    # A share that is 0 throughout has no fit, and no influence.
    moved, moved_influence = shift * np.nan_to_num(share.theta), shift * of_share
    if scale not in LINKS:
        theta, influence = theta + moved, influence + moved_influence
    else:
        link = LINKS[scale]
        before = link.inverse(theta)
        with np.errstate(divide="ignore", invalid="ignore"):
            theta = link.of(before + moved)
            of_mean = influence / link.slope(before)[..., None] + moved_influence
            influence = of_mean * link.slope(before + moved)[..., None]
    known = np.isfinite(theta)
    theta, influence = np.where(known, theta, np.nan), np.where(known[..., None], influence, 0)
    vcov = influence @ influence.mT
    return ShiftedFit(theta, vcov, influence, at_random.n, at_random.failures, at_random=at_random)


def missing_share(
    trials: Trials, estimator: Estimator, targets: Targets, missing: list[Array]
) -> Fit:
    """Estimate π by IPW, with whether each measurement is ``missing`` (B, n) as the outcome.

    That is known for everyone. Someone who left before a randomisation counts for every target
    that agrees with their treatment so far. A summary of visits has the same summary of their
    shares. With an exposure, π is the missing share of that, so that δ is a difference in rates.
    """
    trials, estimator = prepared(trials, estimator)
    marks: list[Visit] = []
    for one, lost in zip(trials.measured, missing, strict=True):
        exposure = None if one.exposure is None else _exposures(trials, one.exposure)
        outcome = np.where(lost, 1.0 if exposure is None else exposure, 0)
        marks.append(Visit(f"missing {len(marks)}", outcome, exposure, one.weight))
    plain = replace(estimator, method="ipw", working_models=None, scale="mean")
    plain = replace(plain, dropout="refuse", dropout_covariates=None)
    return analysis_of(trials).fit(trials.with_measured(marks), plain, targets)


def _exposures(trials: Trials, exposure: Array) -> Array:
    """Give those with no exposure the mean of those whose history begins as theirs does."""
    places, known = trials.design.places, exposure > 0
    begins = np.array([[place[: len(start)] == start for start in places] for place in places])
    totals, counts = trials.counts(np.where(known, exposure, 0)), trials.counts(known)
    means = totals @ begins / (counts @ begins).clip(1)
    return np.where(known, exposure, np.take_along_axis(means, trials.place, axis=1))
