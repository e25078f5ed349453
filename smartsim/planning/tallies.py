"""The default analysis of trials that are given as tallies of typical records.

Everything that it needs is a sum over records, so its cost does not grow with n.
"""

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.mcb.shape import PathSums, Pooled, Shape, link_variance_slope, ratio, shape_of
from smartsim.planning.records import Records
from smartsim.tree.design import Design
from smartsim.tree.moments import place_weights
from smartsim.tree.targets import Targets


class Population:
    """K targets of an endless trial of typical records, in G groups.

    Attributes
    ----------
    theta, weights
        (K,) and (K, G): the targets, on the scale of the analysis, and their weights by design.
    level, influence
        A record's influence on the means (K, G) through its group, and on ``theta`` (K, G·V).
    cov
        (K, K): the covariance of that influence.
    draws
        If observed shares give the weights: for each stage, the design's probability (G,), and
        which groups have the same fork (G, G), and the same option there.
    """

    def __init__(
        self,
        design: Design,
        records: Records,
        targets: Targets,
        rows: Array,
        *,
        observed: bool,
        log_odds: bool,
    ) -> None:
        self.records, self.log_odds, place = records, log_odds, records.place
        self.weights = (
            place_weights(targets, design.kind.schedule.chances(design))[rows][:, place]
            * records.weight
        )
        chance = records.chances.sum(axis=1)
        mean = np.vecdot(records.chances, records.values) / chance
        self.theta = self.weights @ (chance * mean)
        self.level = self.weights * (mean - self.theta[:, None])
        self.draws = []
        for stage in targets.stages if observed else ():
            fork, option = (x[place] == x[place, None] for x in (stage.fork, stage.option))
            self.draws.append((stage.probability[place], fork * 1.0, fork * option * 1.0))
            # Observed shares take off whatever the option drawn can explain.
            by_option, by_fork = (
                (self.level * chance) @ x / (chance @ x) for x in (fork * option, fork)
            )
            self.level = self.level - (by_option - by_fork)
        within = self.weights[..., None] * (records.values - mean[:, None])
        self.influence = (self.level[..., None] + within).reshape(len(rows), -1)
        if log_odds:
            risks = self.theta.clip(1e-12, 1 - 1e-12)
            self.theta, self.influence = (
                special.logit(risks),
                self.influence / (risks * (1 - risks))[:, None],
            )
        self.cov = (self.influence * records.chances.ravel()) @ self.influence.T


class Tallies:
    """B trials, each given by its counts (G, V) of the typical records.

    Attributes
    ----------
    theta, vcov
        (B, K) and (B, K, K): the IPW estimates, and their corrected covariance.
    finite
        (B, K): whether each estimate exists.
    """

    def __init__(self, population: Population, counts: Array) -> None:
        records = population.records
        self._on_path = on_path = (records.place[:, None] == np.unique(records.place)) * 1.0
        self._count = count = counts.sum(axis=2)
        mean = ratio(np.vecdot(counts, records.values), count)
        centred = records.values - mean[..., None]
        spread = counts * centred**2
        self._squares, self._cubes = spread.sum(axis=2), np.vecdot(spread, centred)
        by_value = on_path.T @ counts
        self._alike = count @ on_path * records.exact * (np.count_nonzero(by_value, axis=2) == 1)

        present = (count > 0) * 1.0
        for probability, fork, option in population.draws:
            present *= probability * ratio(count @ fork, count @ option)
        weights = population.weights * present[:, None]
        loadings = ratio(weights, np.vecdot(weights, count[:, None])[..., None])
        self.theta = means = np.vecdot(loadings, (count * mean)[:, None])
        self.finite, self._curvature = np.count_nonzero(loadings, axis=2) > 0, None

        # A record's influence is level + gain·(its value − its group's mean).
        if population.draws:
            leverage = ratio(records.weight, (count * records.weight) @ on_path @ on_path.T)
            gain = ratio(loadings, np.sqrt((1 - leverage).round(9).clip(0))[:, None])
            level = population.level / count.sum(axis=1)[:, None, None]
        else:
            leverage, gain = loadings.max(axis=1), ratio(loadings, (1 - loadings).round(9))
            level = gain * (mean[:, None] - means[..., None])
        self._df, self._alone = count * (1 - leverage), leverage > 1 - 1e-9
        slope = np.ones((1, 1, 1))
        if population.log_odds:
            self.finite &= (means > 1e-12) & (means < 1 - 1e-12)
            risks = np.where(self.finite, means, 0.5)
            self.theta, self._curvature = special.logit(risks), 2 * risks - 1
            slope = 1 / (risks * (1 - risks))[..., None]
        self._loadings, self._level, self._gain = loadings * slope, level * slope, gain * slope
        self.vcov = (self._level * count[:, None]) @ self._level.mT
        self.vcov += (self._gain * self._squares[:, None]) @ self._gain.mT

    def contrasts(self, weights: Array) -> tuple[Array, Shape]:
        """Return the variance (B, C) and the shape of some contrasts (C, K) or (B, C, K)."""
        on_path, count, pooled = self._on_path, self._count[:, None], self._pooled()
        squares, cubes = self._power_sums(weights @ self._level, weights @ self._gain)
        loadings = weights @ self._loadings
        equal = count * loadings**2
        squares += equal * (self._alone * pooled.variance)[:, None]  # They have no residual.
        variance, link_slope = squares.sum(axis=2), None
        if self._curvature is not None:
            link_slope = link_variance_slope(
                weights * self._curvature[:, None], weights @ self.vcov, variance
            )
        sums = PathSums(
            squares=squares @ on_path,
            equal=equal @ on_path,
            mean_loadings=(count * loadings) @ on_path / (count @ on_path).clip(1),
            cubes=cubes.sum(axis=2),
            df=(self._df @ on_path).clip(1)[:, None],
            alike=self._alike[:, None],
            link_slope=link_slope,
        )
        return variance, shape_of(sums, pooled)

    def _power_sums(self, level: Array, gain: Array) -> tuple[Array, Array]:
        """Sum the squares and the cubes of the influences in each group (B, C, G)."""
        flat, within = self._count[:, None] * level**2, gain**2 * self._squares[:, None]
        return flat + within, level * (flat + 3 * within) + gain**2 * gain * self._cubes[:, None]

    def _pooled(self) -> Pooled:
        inverse = ratio(~self._alone, (self._loadings**2).sum(axis=1))
        level, gain = (
            (self._loadings * x).sum(axis=1) * inverse for x in (self._level, self._gain)
        )
        used = self._count * (inverse > 0)
        total = used.sum(axis=1, keepdims=True).clip(1)
        level = (level - np.vecdot(level, used)[:, None] / total) * (inverse > 0)
        squares, cubes = self._power_sums(level[:, None], gain[:, None])
        return Pooled.of(total, squares.sum(axis=2) / total, cubes.sum(axis=2) / total)
