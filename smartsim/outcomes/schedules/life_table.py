"""The population's life table under constant hazards between decisions, and Kaplan–Meier's Σ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.outcomes.schedules.follow_up import FollowUp
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch
from smartsim.tree.moments import Influence, place_weights
from smartsim.tree.targets import Targets

KEYS = ("median", "time_to_decision")

_CELLS = 400
"""Cells of the table up to the horizon, or in each mean lifetime if that gives more."""


def stretches(branches: Sequence[Branch]) -> tuple[Array, Array]:
    """Return when each stretch of a path starts, and its hazard."""
    stated = [dict(branch.outcome) for branch in branches if branch.outcome]
    starts = np.cumsum([0, *(one["time_to_decision"] for one in stated[:-1])], dtype=float)
    return starts, math.log(2) / np.array([one["median"] for one in stated])


def uncensored_moments(settings: FollowUp, starts: Array, rates: Array) -> tuple[float, float]:
    """Return the mean and SD of min(T, τ), or of 1(T > τ), where τ is the horizon.

    E min(T, τ) = ∫S(t)dt and E min(T, τ)² = 2∫t·S(t)dt up to τ, summed over the stretches.
    """
    hazard = rates * np.diff(np.append(starts, np.inf).clip(max=settings.horizon))
    *alive, at_end = np.exp(-np.append(0, np.cumsum(hazard)))
    if settings.summary == "survival":
        return float(at_end), math.sqrt(at_end * (1 - at_end))
    areas = np.array(alive) * special.gammainc(1, hazard) / rates
    square = 2 * np.sum(starts * areas + np.array(alive) * special.gammainc(2, hazard) / rates**2)
    return float(areas.sum()), math.sqrt(max(square - areas.sum() ** 2, 0))


@lru_cache(maxsize=64)
def by_path(design: Design) -> tuple[Array, Array, Array, Array]:
    """Return arrays (paths, stretches): start, hazard, cumulative hazard at the start, and place.

    The place is where the record of someone whose time ends in the stretch does. Paths with fewer
    stretches are padded with ones that never start.
    """
    each = [stretches(path.branches) for path in design.paths]
    shape = len(each), max(len(own) for own, _ in each)
    starts, rates, hazards = np.full((3, *shape), np.inf)
    places = np.zeros(shape, int)
    for p, (path, (start, rate)) in enumerate(zip(design.paths, each, strict=True)):
        own = p, slice(len(start))
        starts[own], rates[own] = start, rate
        hazards[own] = np.append(0, np.cumsum(rate[:-1] * np.diff(start)))
        timed = (path.history[:k] for k, branch in enumerate(path.branches, 1) if branch.outcome)
        places[own] = [design.place_number[history] for history in timed]
        if design.kind.grouping.outlasts_people:
            places[own] = p
    return starts, rates, hazards, places


def decision_times(design: Design) -> Array:
    """Return when each of the design's places is reached: the sum of the decisions before it."""
    waits = {at: dict(x.outcome).get("time_to_decision", 0.0) for at, x in design.branches.items()}
    return np.array([sum(waits[at[:k]] for k in range(1, len(at))) for at in design.places], float)


@dataclass(frozen=True)
class Endings:
    """How records end, as chances: in each cell of time (places, cells), or past the horizon."""

    widths: Array
    events: Array
    censored: Array
    beyond: Array

    @property
    def chances(self) -> Array:
        return (self.events + self.censored).sum(axis=1) + self.beyond


@lru_cache(maxsize=64)
def endings(settings: FollowUp, design: Design) -> Endings:
    """Cut time into cells in which nothing changes abruptly, and say how many end in each."""
    starts, rates, hazards, places = by_path(design)
    breaks = np.unique(
        np.clip([*starts.flat, settings.follow_up or 0, np.inf], 0, settings.horizon)
    )
    density = _CELLS * np.clip(rates[np.isfinite(rates)].max() * settings.horizon / 10, 1, 20)
    pieces = [
        np.linspace(a, b, math.ceil(density * (b - a) / settings.horizon) + 8, endpoint=False)
        for a, b in pairwise(breaks)
    ]
    edges = np.concatenate([*pieces, [settings.horizon]])
    followed = settings.followed(edges)
    events, censored = np.zeros((2, len(design.places), len(edges) - 1))
    beyond = np.zeros(len(design.places))
    for p, path in enumerate(design.paths):
        k = np.searchsorted(starts[p], edges, side="right") - 1
        alive = path.probability * np.exp(-hazards[p, k] - rates[p, k] * (edges - starts[p, k]))
        cells = places[p, k[:-1]], np.arange(len(edges) - 1)
        events[cells] -= np.diff(alive) * _middles(followed)
        censored[cells] -= np.diff(followed) * _middles(alive)
        beyond[p] = alive[-1] * followed[-1]
    return Endings(np.diff(edges), events, censored, beyond)


def influence(settings: FollowUp, design: Design, targets: Targets) -> tuple[Array, Influence]:
    """Return the moments of weighted Kaplan–Meier's influence w·g, with the design's weights.

    With y at risk, and H the survival at the horizon or the area under the curve from there on,
    g is the integral of H/y over the hazard that someone lived through, less H/y at their event.
    """
    ends = endings(settings, design)
    weights = place_weights(targets, ends.chances)
    leaving = weights @ (ends.events + ends.censored)
    at_risk = _from_middle_on(leaving) + (weights @ ends.beyond)[:, None]
    at_risk = at_risk.clip(1e-150)
    hazard = weights @ ends.events / at_risk
    alive = np.exp(-np.cumsum(np.pad(hazard, ((0, 0), (1, 0))), axis=1))
    areas = _middles(alive) * ends.widths
    rmst = settings.summary == "rmst"
    step = (_from_middle_on(areas) if rmst else alive[:, -1:]) / at_risk
    lived = np.cumsum(step * hazard, axis=1)
    so_far = lived - step * hazard / 2
    g = np.concatenate([so_far - step, so_far, lived[:, -1:]], axis=1)
    mass = np.concatenate([ends.events, ends.censored, ends.beyond[:, None]], axis=1)

    cov = np.zeros((len(weights), len(weights)))
    for weight, own in zip(weights.T, mass, strict=True):
        some = np.flatnonzero(weight)
        terms = weight[some, None] * g[some] * np.sqrt(own.clip(0))
        cov[np.ix_(some, some)] += terms @ terms.T
    theta = areas.sum(axis=1) if rmst else alive[:, -1]
    if targets.regimes:  # Exactly, so that regimes that are tied stay tied.
        theta = design.consistent @ (
            design.by_place("tailoring_probability") * design.by_place("mean")
        )
    return theta, Influence(cov, ends.chances, weights * (g @ mass.T))


def _middles(values: Array) -> Array:
    return (values[..., 1:] + values[..., :-1]) / 2


def _from_middle_on(amounts: Array) -> Array:
    """Sum what lies after the middle of each cell."""
    return np.cumsum(amounts[:, ::-1], axis=1)[:, ::-1] - amounts / 2
