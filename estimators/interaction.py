"""A fit within each level of a baseline category, and the test that the levels are alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from estimators import inference
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.mcb.shape import Shape, ratio
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class StackedFit(Fit):
    """The fits of L ``levels`` as one, whose L·K targets are those of each level in turn.

    ``overlap`` (L, L) is the number of records that two levels share, over the geometric mean of
    their sizes. Levels share a record if a cluster has members in both.
    """

    levels: Sequence[Fit] = ()
    overlap: Array = field(kw_only=True)

    def shape(self, contrasts: Array) -> Shape:
        """Combine the shapes of a contrast's parts in the levels. The rule is our own.

        If level l has the share s_l of the variance, and ν_l degrees of freedom, then
        1/df = Σ_lm overlap_lm·s_l·s_m / √(ν_l·ν_m). For separate levels that is Welch and
        Satterthwaite's, and for levels in the same clusters it stays that of one level. Third
        cumulants add, so the slopes are averaged with the same shares, and between levels those of
        opposite sides cancel.
        """
        weights = np.split(contrasts, len(self.levels), axis=-1)
        parts = [inference.contrasts(*pair) for pair in zip(self.levels, weights, strict=True)]
        variances = np.nan_to_num([part.se**2 + part.unseen_variance for part in parts])
        shares = ratio(variances, variances.sum(axis=0))
        spread = shares / np.sqrt([part.df for part in parts])
        with np.errstate(divide="ignore"):
            df = 1 / np.einsum("lbc,lm,mbc->bc", spread, self.overlap, spread)
        above = np.sum(shares * [part.slope_above for part in parts], axis=0)
        below = np.sum(shares * [part.slope_below for part in parts], axis=0)
        cancelled = np.where(np.count_nonzero(shares, axis=0) > 1, np.minimum(above, below), 0)
        unseen = np.sum([part.unseen_variance for part in parts], axis=0)
        return Shape(df, unseen, above - cancelled, below - cancelled)


def members(trials: Trials, marked: Array) -> tuple[Trials, Array]:
    """Return the trials of some people (n,), and the indices of the records that they make up.

    The trials of a batch must have their clusters in the same rows.
    """
    part = trials.take(slice(None), marked)
    if part.cluster is None:
        return part, np.flatnonzero(marked)
    records, cluster = np.unique(part.cluster[0], return_inverse=True)
    return replace(part, cluster=np.tile(cluster, (len(part.cluster), 1))), records


def fit_by_level(
    trials: Trials, estimator: Estimator, targets: Targets, levels: Array
) -> StackedFit:
    """Fit the people whom each row of ``levels`` (L, n) marks, as a trial of their own.

    Each level's influences keep their records' places in the whole trial. So their cross-product
    has the covariance between the levels of one cluster, as the sandwich of a GEE has.
    """
    batch, count = len(trials.place), len(targets.needs)
    placed = np.zeros((batch, len(levels), count, trials.n))
    present, fits = np.zeros((len(levels), trials.n)), []
    for k, marked in enumerate(levels):
        part, records = members(trials, marked)
        fits.append(_fit_level(part, len(records), estimator, targets))
        placed[:, k][..., records] = fits[k].influence
        present[k, records] = 1 / np.sqrt(max(len(records), 1))
    columns = [placed]
    for k, one in enumerate(fits):
        if one.assumed is not None:  # What is assumed in one level is independent of the others.
            columns.append(one.assumed[:, None] * (np.arange(len(fits)) == k)[:, None, None])
    influence = np.concatenate(columns, axis=3).reshape(batch, len(levels) * count, -1)
    return StackedFit(
        np.concatenate([one.theta for one in fits], axis=1),
        influence @ influence.mT,
        influence,
        np.full(batch, trials.n),
        [""] * batch,
        levels=fits,
        overlap=present @ present.T,
    )


def _fit_level(part: Trials, n: int, estimator: Estimator, targets: Targets) -> Fit:
    """A level that cannot be analysed has no estimates, and says why. The others are kept."""
    try:
        if n < 2:
            raise InputError("It has too few records.")
        return fit(part, estimator, targets)
    except InputError as error:
        batch, count = len(part.place), len(targets.needs)
        nothing = np.zeros((batch, count, n))
        theta, reasons = np.full((batch, count), np.nan), [str(error)] * batch
        return Fit(theta, nothing @ nothing.mT, nothing, np.full(batch, n), reasons)


def interaction_tests(
    stacked: Fit, levels: int, free_contrasts: Callable[[Array], Array]
) -> inference.GlobalTests:
    """Wald's test that some contrasts are the same in every level: see ``joint_tests``.

    ``free_contrasts`` gives them, for the targets that are estimable. With r of them in each of L
    levels the test has r·(L − 1) degrees of freedom, and fewer if a level lacks some.
    """

    def interactions(known: Array) -> Array:
        """Return the contrasts within levels that are 0 if all levels share their effects."""
        each = [
            free_contrasts(row) if row.any() else np.empty((0, len(row)))
            for row in known.reshape(levels, -1)
        ]
        within = linalg.block_diag(*each)
        if not len(within):
            return within
        shared_effects = np.tile(free_contrasts(np.ones(len(known) // levels, bool)), levels)
        return linalg.null_space(shared_effects @ within.T, rcond=1e-8).T @ within

    return inference.estimable_tests(stacked, interactions)
