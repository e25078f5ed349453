"""Where people dropped out, and which of them share slopes in the models of that."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators.fitting import covariates
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.tree.design import Design, History
from smartsim.tree.targets import design_stages
from smartsim.tree.trials import Trials

OWN_SLOPES, ARM_SLOPES = 10, 3
"""How many events a slope needs to be a history's own, and to be shared within its arm."""

MANY_DROPOUTS = 10
"""From this many on, it matters that a model has too few slopes for them, or separates them."""


@dataclass(frozen=True)
class Point:
    """A point in time at which a record can end: before a variable, or before the outcome.

    Attributes
    ----------
    after, known_by
        The stage that it follows (or −1), and the last stage whose covariates may be known.
    reached
        For each place, which of ``histories`` it got to, or −1.
    """

    lacks: str
    after: int
    known_by: int
    histories: tuple[History, ...]
    reached: Array
    arms: tuple[History, ...]


@dataclass(frozen=True)
class Slopes:
    """Which slopes each history has.

    Attributes
    ----------
    pool
        (B, histories): histories with the same number share their slopes.
    wanted, kept
        (columns, B, histories): whether a column has values there, and whether it has a slope.
    """

    pool: Array
    wanted: Array
    kept: Array


@dataclass(frozen=True)
class Wave:
    """Some who dropped out at one point.

    Attributes
    ----------
    left
        (B, n): who they are.
    history
        (B, n): the history of each person at risk, or −1. It is −1 too where all stayed, or none,
        for there the chance of staying is known.
    predictable
        Whether they have the covariates that the working models need.
    covariates, older
        What may explain their leaving, the latest visit first; and the visits before that one.
    missed
        The visit from which on they were not seen, if that was before the point.
    """

    point: Point
    left: Array
    history: Array
    predictable: bool
    covariates: Sequence[str]
    older: Sequence[str]
    missed: str | None

    @property
    def at_risk(self) -> Array:
        return self.history >= 0

    def sums(self, values: Array) -> Array:
        """Add values (B, n) over those at risk with each history, giving (B, histories)."""
        batch, size = len(values), len(self.point.histories) + 1
        key = self.history + 1 + size * np.arange(batch)[:, None]
        return np.bincount(key.ravel(), values.ravel(), batch * size).reshape(batch, size)[:, 1:]

    def slopes(self, columns: Sequence[Array], events: Array) -> Slopes:
        """Share out slopes for the columns (B, n), given each history's events (B, histories).

        A history with enough events has its own. The rest of its first-stage arm share as many as
        they can afford, from the first on. Arms never share: treatment may change why people leave.
        """
        arms = np.array([self.point.arms.index(arm) for arm in self.point.arms])
        wanted = np.array([self.sums(x != 0) > 0 for x in columns], bool).reshape(-1, *events.shape)
        own = events >= OWN_SLOPES * wanted.sum(axis=0)
        own &= len(arms) * (1 + len(columns)) <= covariates.MAX_COLUMNS
        shared = (events * ~own) @ (arms == arms[:, None])
        kept = wanted & (own | (ARM_SLOPES * wanted.cumsum(axis=0) <= shared))
        return Slopes(np.where(own, np.arange(len(arms)), len(arms) + arms), wanted, kept)

    def features(self, columns: Sequence[Array], slopes: Slopes) -> tuple[list[Array], list[Array]]:
        """Return an indicator (B, n) for each history, and the columns once for each pool."""
        levels = [self.history == h for h in np.unique(self.history[self.at_risk])]
        pool = np.take_along_axis(slopes.pool, self.history, axis=1)
        pooled: list[Array] = []
        for x, kept in zip(columns, slopes.kept, strict=True):
            used = self.at_risk & np.take_along_axis(kept, self.history, axis=1)
            pooled += [x * (used & (pool == number)) for number in np.unique(pool[used])]
            covariates.check_size(len(levels) + len(pooled), pool.shape[1])
        return levels, pooled

    def short_of(self, slopes: Slopes, columns: int) -> bool:
        """Whether, in some trial, many who left go without a slope for one of the first columns."""
        lacking = (slopes.wanted & ~slopes.kept)[:columns].any(axis=0)
        return bool((np.vecdot(lacking, self.sums(self.left)) >= MANY_DROPOUTS).any())


def gap_marker(visit: str) -> str:
    """Name the covariate that marks where an earlier visit was missed, and so filled in."""
    return f"{visit} missed"


def waves(trials: Trials, estimator: Estimator) -> Iterator[Wave]:
    """Yield the waves in which anyone left, in time order.

    At each point, people left in the order in which they were last seen, and those who lack a
    covariate left before the others. So what the others have can still explain why they left.
    """
    design, unpredictable = trials.design, _unpredictable(trials, estimator)
    for point in _points(design):
        left = np.isin(trials.place, [design.places.index(at) for at in point.histories])
        left &= ~trials.complete
        if not left.any():
            continue
        history, known = point.reached.take(trials.place), estimator.known_by(point.known_by)
        gaps = {x.name: np.isnan(x.outcome) for x in trials.visits if x.name in known}
        visits = [*gaps]
        others = [name for name in known if name not in {*visits, *map(gap_marker, visits)}]
        lacking = _lacking(trials, others, history)
        for seen, missed in enumerate([*visits, None]):
            latest, older = visits[:seen][-1:], visits[:seen][-2::-1]
            # Only those who came to the latest visit can be last seen at it.
            came = ~gaps[latest[0]] if latest else True
            unseen = np.all([gaps[name] for name in visits[seen:]], axis=0)
            for some in (unpredictable, lacking & ~unpredictable, ~lacking & ~unpredictable):
                gone, group = left & unseen & came & some, np.where(came, history, -1)
                if not gone.any():
                    continue
                mixed = covariates.anyone(gone, group) & covariates.anyone(~gone, group)
                at_risk, predictable = np.where(mixed, group, -1), some is not unpredictable
                if (at_risk >= 0).any():
                    yield Wave(point, gone, at_risk, predictable, latest + others, older, missed)
                history = np.where(gone, -1, history)


def abandoned(trials: Trials) -> Array:
    """Return the places (B, places) that people reached and all dropped out at."""
    counts, stayed = trials.counts(), trials.counts(trials.complete)
    for history, below in trials.design.choices.items():
        stayed[:, trials.design.places.index(history)] += counts @ (below >= 0)
    return (counts > 0) & (stayed == 0)


def _unpredictable(trials: Trials, estimator: Estimator) -> Array:
    """Mark those (B, n) who were randomised without a covariate that others there have."""
    marked = np.zeros(trials.place.shape, bool)
    for stage in design_stages(trials.design):
        marked |= _lacking(trials, estimator.known_by(stage.index), stage.fork.take(trials.place))
    return marked


def _lacking(trials: Trials, names: Sequence[str], group: Array) -> Array:
    marked = np.zeros(group.shape, bool)
    for name in names:
        absent = covariates.missing(covariates.values(trials, name))
        if absent.any():
            marked |= absent & covariates.anyone(~absent, group)
    return marked & (group >= 0)


@lru_cache(maxsize=64)
def _points(design: Design) -> list[Point]:
    """Return the points in time order. A variable has several if it follows different stages."""
    forks: dict[tuple[int, int, str], list[History]] = defaultdict(list)
    known_by: dict[str, int] = {}
    for history, node in design.nodes.items():
        names = [name for name, _ in history]
        after = max((k for k, name in enumerate(design.treatments) if name in names), default=-1)
        since = len(names) - (names.index(design.treatments[after]) if after >= 0 else 0)
        forks[after, since, node.variable].append(history)
        known_by[node.variable] = max(after + 1, known_by.get(node.variable, 0))
    points = [
        _point(design, variable, after, known_by[variable], histories)
        for (after, _, variable), histories in sorted(forks.items())
    ]
    last, paths = len(design.treatments) - 1, [path.history for path in design.paths]
    return [*points, _point(design, "the outcome", last, last + 1, paths)]


def _point(
    design: Design, lacks: str, after: int, known_by: int, histories: Sequence[History]
) -> Point:
    reached = np.full(len(design.places), -1)
    for number, history in enumerate(histories):
        reached[[place[: len(history)] == history for place in design.places]] = number
    arms = [tuple([step for step in at if step[0] in design.treatments][:1]) for at in histories]
    return Point(lacks, after, known_by, tuple(histories), reached, tuple(arms))
