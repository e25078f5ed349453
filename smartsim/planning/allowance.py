"""The allowance for the default analysis in a trial of finite size.

Large-sample power takes the standard errors as known. The analysis estimates them, widens them,
uses t quantiles, and can lose a regime to an empty path. That last chance has a closed form. The
rest is integrated over a fixed set of tallies: in each, how much more effect the analysis needs
than large-sample theory does. The aim's own curve is then read at an effect that much smaller.
"""

import math
from functools import cache, partial

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.mcb.bounds import tail_bounds
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.shape import ratio
from smartsim.planning.aims.aim import Aim
from smartsim.planning.implied_moments import ImpliedMoments
from smartsim.planning.records import typical_records
from smartsim.planning.tallies import Population, Tallies
from smartsim.tree.design import Design
from smartsim.tree.moments import place_weights
from smartsim.tree.targets import Stage

_NEVER = 1e-12
"""A chance this small is the rounding error of 0."""

_STEP, _FIRST, _LAST = 1.5, 4, 40
"""Tallies are made at the sizes _STEP**k, for k in this range, and interpolated between them."""

_MARGIN, _MOST_MARGIN = 0.25, 0.015
"""Typical records only resemble real ones, so the allowance errs on the safe side: by this share
of itself, up to this share of the effect, which is a little over one point of power."""

_MOST_HELP = 0.5
"""Regimes other than the best also rule some out, most of all in a small trial. The bound does not
count on them, so they may cancel only this share of the allowance."""

_MOST_TALLIES, _FEWEST_TALLIES, _CELLS = 4000, 200, 600_000
_LEVELS = np.linspace(0.01, 0.99, 99)
_WINDOW = np.linspace(-0.08, 0.08, 17)


class Allowance:
    """An aim's power as the analysis of a design delivers it."""

    def __init__(self, model: ImpliedMoments, aim: Aim) -> None:
        design, baseline = model.adjusted, bool(model.baseline)
        assert design and aim.targets
        augmented = baseline or design.kind.analysis.get("method") == "aipw"
        # AIPW has a mean for each history, as observed shares do.
        observed = augmented or model.probabilities != "design"
        self._curves, self._asked, targets = aim.curves, aim.comparisons, aim.targets
        contrasts = np.zeros((len(self._asked.contrasts), len(targets.needs)))
        contrasts[:, aim.compared] = self._asked.contrasts
        involves = np.abs(contrasts).T > 1e-9
        # The analysis judges skewness from all its targets, for which a few can stand.
        few = np.linspace(0, len(involves) - 1, 8).round().astype(int)
        rows = np.union1d(np.flatnonzero(involves.any(axis=1)), few)
        self._contrasts, self._involves = contrasts[:, rows], involves[rows]
        self._has_every_target = len(rows) == len(involves)
        records = typical_records(design, model.design)
        self._population = Population(
            design, records, targets, rows, observed=observed, log_odds=aim.scale == "log-odds"
        )
        stages = targets.stages if augmented else ()
        self._cells, self._baseline = [_cells(design, x).sum(axis=1) for x in stages], baseline
        required = contrasts[self._asked.required]
        weights = required @ place_weights(targets, design.kind.schedule.chances(design))
        self._spent = sum(_cost_of_slopes(design, x, weights, baseline) for x in stages)
        groups = targets.groups[:, records.place]
        possible = groups @ records.chances.sum(axis=1) > _NEVER
        self._groups, self._needed_by = groups[possible], targets.needs[rows].T[possible]

        chance, needs = _needs(design, aim)
        needed = needs.any(axis=0) & (chance > _NEVER)
        self._chance, needs = chance[needed].clip(max=1), needs[:, needed]
        self._left_without = cache(lambda g: min(self._asked.signal_left(~needs[:, g]), 1))
        self._unanalysable = partial(design.kind.schedule.unanalysable, design, targets)
        self._quantiles = cache(self._needed_effects)

    def power(self, n: float, scale: float = 1.0) -> float:
        """Return the power with ``n`` analysed, when the effects are multiplied by ``scale``."""
        reach = math.sqrt(max(n - self._spent, 0)) * scale
        ample = n > 200 and self._curves.bound(np.array([reach / 3]) ** 2)[0] > 0.9999
        shortfall = 0 if ample else self._shortfall(n, scale)
        margin = min(_MARGIN * abs(shortfall), _MOST_MARGIN * reach)
        worth = max(reach - shortfall - margin, 0) ** 2
        empty = (1 - self._chance) ** n
        likely = np.flatnonzero(empty > 1e-5)
        left = np.array([1.0, *map(self._left_without, likely)])
        powers = self._curves.bound(worth * left) * (left > 0)
        if not powers[0]:
            return 0.0
        kept = np.prod(1 - empty[likely] * (1 - powers[1:] / powers[0]))
        kept *= math.prod(1 - _saturated(n * cells, self._baseline) for cells in self._cells)
        return float(powers[0] * kept * (1 - self._unanalysable(n)))

    def _shortfall(self, n: float, scale: float) -> float:
        """Return how much more √n·scale the analysis needs, at the power that this one has."""
        k = min(max(math.floor(math.log(n, _STEP)), _FIRST), _LAST)
        share = min(max((1 - _STEP**k / n) / (1 - 1 / _STEP), 0), 1)  # It falls as 1 / n.
        real, ideal = (1 - share) * self._quantiles(k) + share * self._quantiles(k + 1)
        level = np.interp(math.sqrt(n) * scale, real, _LEVELS)
        window = level + _WINDOW * min(1, 5 * level, 5 * (1 - level))
        return float(np.interp(window, _LEVELS, real - ideal).mean())

    def _needed_effects(self, k: int) -> Array:
        """Return quantiles (2, levels) of the √n·scale that trials need: really, and in theory."""
        population, n = self._population, round(_STEP**k)
        chances = population.records.chances
        cells = max(population.weights.size, chances.size)
        size = min(max(_CELLS // cells, _FEWEST_TALLIES), _MOST_TALLIES)
        # NumPy promises that this generator's numbers never change.
        counts = np.random.RandomState(k).multinomial(n, chances.ravel(), size).astype(float)
        influence = self._contrasts @ population.influence
        cov = self._contrasts @ population.cov @ self._contrasts.T
        effects = self._asked.effects * self._rescaled(cov) / math.sqrt(n)
        ideal = self._needs_ideally(counts @ influence.T / n, effects, cov / n)

        counts = counts.reshape(size, *chances.shape)
        found = Tallies(population, counts)
        empty = counts.sum(axis=2) @ self._groups.T == 0
        lost = (empty @ self._needed_by | ~found.finite) @ self._involves
        estimable = np.flatnonzero(~lost[:, self._asked.required].any(axis=1))
        if len(estimable) < _FEWEST_TALLIES / 4:  # Empty paths leave no power to speak of.
            return (
                self._quantiles(k + 1)
                if k < _LAST
                else np.tile(np.quantile(ideal, _LEVELS), (2, 1))
            )
        errors = (found.theta - population.theta) @ self._contrasts.T
        if self._asked.joint:
            strict = helped = self._needs_jointly(found, errors, effects, math.sqrt(n))
        else:
            strict, helped = self._needs_separately(found, errors, effects, lost)
        strict, helped, ideal = (
            np.quantile(x, _LEVELS) for x in (strict[estimable], helped[estimable], ideal)
        )
        least = strict - _MOST_HELP * (strict - ideal).clip(0)
        return np.array([np.maximum(helped, least), ideal])

    def _rescaled(self, cov: Array) -> Array:
        """Return what gives the effects the same signal under ``cov`` as under the plan's own."""
        effects, own = self._asked.effects, self._asked.cov
        if self._asked.joint:
            signals = [effects @ np.linalg.pinv(x, hermitian=True) @ effects for x in (own, cov)]
            return np.sqrt(signals[0] / signals[1])
        factors = np.sqrt(ratio(cov.diagonal(), own.diagonal()))
        return np.where(factors > 0, factors, 1)

    def _needs_ideally(self, errors: Array, effects: Array, cov: Array) -> Array:
        critical = self._asked.critical
        if not self._asked.joint:
            each = (critical * np.sqrt(cov.diagonal()) - errors) / effects
            return each[:, self._asked.required].max(axis=1)
        variances, axes = np.linalg.eigh(cov)
        return _root(errors @ axes, effects @ axes, variances, critical**2)

    def _needs_separately(
        self, found: Tallies, errors: Array, effects: Array, lost: Array
    ) -> tuple[Array, Array]:
        """Return what each trial needs for the required contrasts, and if alternatives count."""
        variance, shape = found.contrasts(self._contrasts)
        t = -special.stdtrit(shape.df, self._tail_areas(found))
        half = t * shape.slope_below / 2
        passing = t * (half + np.sqrt(half**2 + variance + shape.unseen_variance))
        each = np.where(lost, np.inf, (passing - errors) / effects)
        required, alternatives = np.hsplit(each, [self._asked.required.stop])
        helped = required.copy()
        for number, other in zip(self._asked.alternative_to, alternatives.T, strict=True):
            helped[:, number] = np.minimum(helped[:, number], other)
        return required.max(axis=1), helped.max(axis=1)

    def _tail_areas(self, found: Tallies) -> Array:
        """Return the tail area beyond each critical value, as each trial (B, C) estimates it.

        A regime whose own estimate is noisy has contrasts that agree more, and so a lower critical
        value. A bound on their joint tail says by how much, for the few regimes that it serves.
        """
        critical, behind = self._asked.critical, self._asked.behind
        if behind is None or not self._has_every_target:
            return special.ndtr(-critical)
        sd = pair_sd(np.concatenate([self._population.cov[None], found.vcov]))
        regimes, first, same = np.unique(behind, return_index=True, return_inverse=True)
        trial, k = np.indices((len(sd), len(regimes))).reshape(2, -1)
        tails = tail_bounds(sd, trial, regimes[k], critical[first][k])[1].reshape(len(sd), -1)
        return special.ndtr(-critical) * np.where(tails[1:], ratio(tails[0], tails[1:]), 1)[:, same]

    def _needs_jointly(self, found: Tallies, errors: Array, effects: Array, start: float) -> Array:
        critical, contrasts = self._asked.critical, self._contrasts
        axes = np.linalg.eigh(contrasts @ found.vcov @ contrasts.T).eigenvectors.mT
        errors, effects, rank = np.vecdot(axes, errors[:, None]), axes @ effects, len(effects)
        variance, shape = found.contrasts(axes @ contrasts)
        degrees = 1 / np.mean(1 / shape.df, axis=1)
        passing = rank * special.fdtri(rank, degrees, special.chdtr(rank, critical**2))
        needed = np.full(len(errors), start)
        for _ in range(4):  # The variance depends on the estimate that just passes.
            estimate = errors + needed[:, None] * effects
            slope = np.where(estimate < 0, shape.slope_above, shape.slope_below)
            null = variance + shape.unseen_variance + slope * np.abs(estimate)
            needed = _root(errors, effects, null, passing)
        return needed


def _root(errors: Array, effects: Array, variances: Array, passing: Array) -> Array:
    """Return the multiple of the effects from which a sum of squared scores is ``passing``."""
    a, b, c = (ratio(x, variances).sum(axis=-1) for x in (effects**2, errors * effects, errors**2))
    return ratio(np.sqrt((b**2 - a * (c - passing)).clip(0)) - b, a)


def _cells(design: Design, stage: Stage) -> Array:
    """Return the chance (cells, places) of each place, in its option of a stage's randomisation."""
    cell = stage.fork * (stage.option.max() + 1) + stage.option
    return (cell == np.unique(cell[stage.randomised])[:, None]) * design.kind.schedule.chances(
        design
    )


def _cost_of_slopes(design: Design, stage: Stage, weights: Array, baseline: bool) -> float:
    """Return how many records a stage's working model costs contrasts with these place weights.

    A slope costs about one in the estimate, and another in the correction. Each further one,
    fitted on m records, adds 1/m to the part of the variance that lies between the options.
    """
    slopes = baseline + design.kind.schedule.slopes(stage.index)
    chance, cells = design.kind.schedule.chances(design), _cells(design, stage)
    forks = (stage.fork == np.arange(len(stage.forks))[:, None]) * chance
    of_cells, of_forks = (ratio((weights @ x.T) ** 2, x.sum(axis=1)) for x in (cells, forks))
    between = ratio(of_cells.sum(axis=1) - of_forks.sum(axis=1), weights**2 @ chance).mean()
    return 2 + max(slopes - 1, 0) * between / max(cells.sum(), _NEVER)


def _saturated(expected: Array, slope: bool) -> float:
    """Return the chance that a stage has records, but no more than its model has coefficients.

    The model has a mean for each cell that is not empty, and may have a slope. Earlier visits do
    not count, as they give way. The cells' counts are taken as Poisson.
    """
    no_second = np.exp(np.sum(np.log1p(expected) - expected))
    one_second = no_second * np.sum(expected**2 / 2 / (1 + expected))
    return float(no_second + slope * one_second - np.exp(-expected.sum()))


def _needs(design: Design, aim: Aim) -> tuple[Array, Array]:
    """Return the chance (G,) of each sort of record, and whether each mean needs one (K, G)."""
    assert aim.targets is not None
    rows, chance = list(aim.compared), design.kind.schedule.chances(design)
    sorts, needs = aim.targets.groups @ chance, aim.targets.needs[rows]
    if aim.scale != "log-odds":
        return sorts, needs
    # Log odds need a success and a failure. A cluster is worth several independent people.
    risk, variance = design.by_place("mean"), design.by_place("sd") ** 2
    people = np.divide(risk * (1 - risk), variance, out=np.ones(len(risk)), where=variance > 0)
    counted = (aim.targets.follows[-1] & aim.targets.population)[rows] * chance
    either = [counted @ (1 - x**people) for x in (risk, 1 - risk)]
    own = np.eye(len(rows), dtype=bool)
    return np.concatenate([sorts, *either]), np.hstack([needs, own, own])
