"""Where people dropped out, and which of them share slopes in the models of that."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np

from estimators.fitting import covariates
from estimators.fitting.covariates import gap_marker
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.targets import design_stages
from smartsim.tree.trials import Trials, Visit

OWN_SLOPES, ARM_SLOPES = 10, 3
"""How many events a slope needs to be a history's own, and to be shared within its arm."""

MANY_DROPOUTS = 10
"""From this many on, it matters that a model has too few slopes for them, or separates them."""

RECENT_VISITS = 2
"""How many visits before the latest have slopes of their own, besides the first."""

_NEVER = np.iinfo(int).max


class Way(IntEnum):
    """How people left, in the order that is assumed of those who were last seen at one visit."""

    UNPREDICTABLE = 0  # They were randomised without a covariate that the working models need.
    LACKING = 1  # They lack a covariate that others there have.
    FOR_GOOD = 2
    RETURNING = 3  # They come back after the visit that is the outcome.


@dataclass(frozen=True, eq=False)
class Point:
    """A point in time at which a record can end: before a variable, or before the outcome.

    Attributes
    ----------
    after, known_by
        The stage that it follows (or −1), and the last stage whose covariates may be known.
    reached, ends
        For each place, which of ``histories`` it got to, or −1; and whether it is one of them.
    """

    lacks: str
    after: int
    known_by: int
    histories: tuple[History, ...]
    reached: Array
    ends: Array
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


@dataclass(frozen=True, eq=False)
class Wave:
    """Some who dropped out at one point.

    Attributes
    ----------
    left
        (B, n): who they are.
    present
        (B, n): the history of each person who was still there to leave, or −1.
    covariates, predictors, older
        What may explain their leaving, and what their outcome, each with the latest visit first;
        and the visits before that one.
    missed
        The first visit that they all missed, unless that is the trial's last.
    """

    point: Point
    left: Array
    present: Array
    way: Way
    covariates: Sequence[str]
    predictors: Sequence[str]
    older: Sequence[str]
    missed: str | None

    @property
    def predictable(self) -> bool:
        return self.way != Way.UNPREDICTABLE

    @cached_property
    def history(self) -> Array:
        """The same, but −1 too where all stayed or none, as the chance of staying is then known."""
        left, stayed = (covariates.anyone(x, self.present) for x in (self.left, ~self.left))
        return np.where(left & stayed, self.present, -1)

    @cached_property
    def at_risk(self) -> Array:
        return self.history >= 0

    def same_as(self, other: "Wave") -> bool:
        """Whether the same people left, from among the same others."""
        return np.array_equal(self.left, other.left) and np.array_equal(self.present, other.present)

    def older_columns(self, trials: Trials, *, gaps: bool = False) -> dict[str, Array]:
        """Return the older visits, or the markers of their ``gaps``, as centred columns (B, n).

        Those between the first and the recent ones enter as their mean, so that a model does not
        grow with the visits. That is all that they add if the correlation is exchangeable or AR(1).
        """
        recent, rest = self.older[:RECENT_VISITS], self.older[RECENT_VISITS:]
        columns = {}
        for visits in filter(None, [*([name] for name in recent), rest[:-1], rest[-1:]]):
            label = visits[0] if len(visits) == 1 else f"the mean of {visits[-1]} to {visits[0]}"
            names = map(gap_marker, visits) if gaps else visits
            if values := [trials.covariates[name] for name in names if name in trials.covariates]:
                mean = np.sum(values, axis=0) / len(visits)
                columns[label] = covariates.centred(mean, self.at_risk)
        return columns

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


def waves(trials: Trials, estimator: Estimator) -> Iterator[Wave]:
    """Yield the waves in which anyone left, in time order.

    At each point, people left in the order in which they were last seen, and those who lack a
    covariate left before the others. So what the others have can still explain why they left.

    Those who come back after the visit that is the outcome form a wave of their own. The rest are
    then the same wave for every later visit, so that one fit of its models serves them all.
    """
    design = trials.design
    unpredictable, earlier = _unpredictable(trials, estimator), set(estimator.covariate_names)
    later = [visit for visit in trials.visits if visit.name not in earlier][1:]
    returning = _last_attended(trials, later) > 0
    for point in _points(design):
        left = trials.at(point.ends) & ~trials.complete
        if not left.any():
            continue
        history, names = point.reached.take(trials.place), estimator.known_by(point.known_by)
        visits = [visit for visit in trials.visits if visit.name in names]
        seen_names = [visit.name for visit in visits]
        of_visits = {*seen_names, *map(gap_marker, seen_names)}
        others = [name for name in names if name not in of_visits]
        asked = estimator.explaining_dropout(point.known_by)
        explaining = [name for name in asked if name not in of_visits]
        lacking = _lacking(trials, {*others, *explaining}, history)
        ways = {Way.UNPREDICTABLE: unpredictable, Way.LACKING: lacking, Way.RETURNING: returning}
        way = np.select([*ways.values()], [*ways], Way.FOR_GOOD)
        turn = np.where(left, len(Way) * _last_attended(trials, visits) + way, _NEVER)
        for number in np.unique(turn[left]).tolist():
            seen, how = divmod(number, len(Way))
            gone, remaining, missed = turn == number, turn >= number, None
            if seen:  # Only those who came to the latest visit can be last seen at it.
                remaining &= ~np.isnan(visits[seen - 1].outcome)
            if seen < len(trials.visits) - 1 and np.isnan(trials.visits[seen].outcome[gone]).all():
                missed = trials.visits[seen].name
            latest, older = seen_names[:seen][-1:], seen_names[:seen][-2::-1]
            present = np.where(remaining, history, -1)
            yield Wave(
                point, gone, present, Way(how), latest + explaining, latest + others, older, missed
            )


def _last_attended(trials: Trials, visits: Sequence[Visit]) -> Array:
    """Return the last of these visits that each person came to (B, n), from 1, or 0 for none."""
    last = np.zeros(trials.place.shape, int)
    for number, visit in enumerate(visits, 1):
        last[~np.isnan(visit.outcome)] = number
    return last


def abandoned(trials: Trials) -> Array:
    """Return the places (B, places) that people reached and all dropped out at."""
    counts, stayed = trials.counts(), trials.counts(trials.complete)
    for history, below in trials.design.choices.items():
        stayed[:, trials.design.place_number[history]] += counts @ (below >= 0)
    return (counts > 0) & (stayed == 0)


def _unpredictable(trials: Trials, estimator: Estimator) -> Array:
    """Mark those (B, n) who were randomised without a covariate that others there have."""
    marked = np.zeros(trials.place.shape, bool)
    for stage in design_stages(trials.design):
        marked |= _lacking(trials, estimator.known_by(stage.index), stage.fork.take(trials.place))
    return marked


def _lacking(trials: Trials, names: Iterable[str], group: Array) -> Array:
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
    ends = np.array([place in histories for place in design.places])
    return Point(lacks, after, known_by, tuple(histories), reached, ends, tuple(arms))
