"""Power at the recommended size, on plans drawn at random from every kind of outcome and aim."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from smartsim.design.file import load_design
from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, collect_notices
from smartsim.options.common import AIM
from smartsim.tree.design import Design
from studies.planning.assumptions import AIMS, COMPARISONS
from studies.planning.plan import Plan, plan
from studies.reproduction.simulator import Simulator

SEEDS = range(2000, 2100)
"""Seeds below these served to develop the allowance."""

SIZES = {"people": (30, 300), "clusters": (20, 60)}
BORDERLINE = (0.79, 0.845)
"""A power outside these limits is measured again, with new and five times as many trials."""

Entries = dict[str, Any]


def _normal(rng: Generator, usual: float, effect: float) -> Entries:
    return {"mean": 5 + effect, "sd": np.exp(rng.normal(0, 0.35))}


def _risk(rng: Generator, usual: float, effect: float) -> Entries:
    return {"success": special.expit(usual + 1.6 * effect)}


def _count(rng: Generator, usual: float, effect: float) -> Entries:
    mean = np.exp(1 + usual + 0.8 * effect)
    return {"mean": mean, "sd": np.sqrt(mean * rng.uniform(1, 3))}


def _median(rng: Generator, usual: float, effect: float) -> Entries:
    return {"median": 12 * np.exp(effect)}


def _clusters(rng: Generator) -> Entries:
    size, icc, size_cv = int(rng.integers(5, 25)), rng.uniform(0.01, 0.15), rng.uniform(0, 0.6)
    return {"clusters": {"size": size, "icc": icc, "size_cv": size_cv}}


def _lognormal(rng: Generator) -> Entries:
    return {"simulation": {"distribution": "lognormal", "skewness": rng.uniform(1, 3)}}


def _visits(rng: Generator) -> Entries:
    settings = {
        "times": [0, 1, 2, 4][: rng.integers(3, 5)],
        "randomized_at": [0, 1],
        "correlation": rng.uniform(0.2, 0.6),
        "structure": str(rng.choice(["exchangeable", "ar1"])),
        "summary": str(rng.choice(["end", "change", "auc"])),
    }
    return {"visits": settings}


def _follow_up(rng: Generator) -> Entries:
    settings = {
        "horizon": 24,
        "accrual": 24,
        "follow_up": rng.uniform(10, 24),
        "loss": rng.uniform(0, 0.01),
        "summary": str(rng.choice(["rmst", "survival"])),
    }
    return {"survival": settings}


@dataclass(frozen=True)
class Outcome:
    """How a design with one kind of outcome is drawn.

    ``level`` draws what a path states, given the log odds or log rate that is usual and its effect.
    ``tables`` draws any settings. It is ``adjustable`` if its plan may have a baseline covariate.
    """

    name: str
    level: Callable[[Generator, float, float], Entries]
    tables: Callable[[Generator], Entries] | None = None
    family: str | None = None
    adjustable: bool = True
    time_to_decision: float | None = None


OUTCOMES = (
    Outcome("normal", _normal),
    Outcome("skewed", _normal, _lognormal),
    Outcome("binary", _risk),
    Outcome("count", _count, family="count"),
    Outcome("normal visits", _normal, _visits, adjustable=False),
    Outcome("binary visits", _risk, _visits, adjustable=False),
    Outcome("count visits", _count, _visits, family="count", adjustable=False),
    Outcome("survival", _median, _follow_up, time_to_decision=3.0),
)


def random_plan(seed: int) -> tuple[str, Plan]:
    """Return a plan with a size in the range of ``SIZES``, and its outcome in words.

    The seed sets the aim and the kind in rotation. The tree, the response rates, the allocation,
    the effects and the spreads are drawn until the size is in range.
    """
    aim, outcome = AIM.choices[seed % 6], OUTCOMES[seed // 6 % len(OUTCOMES)]
    rng = np.random.default_rng(seed)
    clustered, adjusted = rng.random(2) < (0.3, 0.25)
    adjusted &= outcome.adjustable
    words = outcome.name, "in clusters", "adjusted"
    for _ in range(2000):
        try:
            design, options = _draw(rng, aim, outcome, clustered)
            planned, (low, high) = plan(design, **options), SIZES[design.kind.unit]
            if not low / 2 <= planned.aim.curves.size(0.8).n_bound <= high:
                continue
            if adjusted:
                planned = plan(design, correlation=rng.uniform(0.3, 0.6), **options)
            if low <= planned.recommended_size(0.8) <= high:
                return ", ".join(compress(words, (True, clustered, adjusted))), planned
        except InputError:  # Such as a correlation that the outcome cannot have.
            continue
    raise RuntimeError(f"Seed {seed} gives no plan in range.")


def _draw(rng: Generator, aim: str, outcome: Outcome, clustered: bool) -> tuple[Design, Entries]:
    file: Entries = {"format": 3, "treatments": ["A1", "A2"], "family": outcome.family}
    if clustered:
        file |= _clusters(rng)
    if outcome.tables:
        file |= outcome.tables(rng)
    design = load_design(file | _tree(rng, outcome))
    theta = regime_moments(design).theta
    options: Entries = {"aim": aim}
    if "min_delta" in AIMS[aim]:
        options["min_delta"] = rng.uniform(0.5, 1) * np.ptp(theta)
    if "regimes" in AIMS[aim]:
        options["regimes"] = (1 + rng.permutation(len(theta))[:2]).tolist()
    if aim in COMPARISONS:
        options["scale"] = str(rng.choice(design.kind.scales))
    return design, options


def _tree(rng: Generator, outcome: Outcome) -> Entries:
    """Draw two or three arms, in which non-responders or everyone may be randomised again."""
    strength, usual = rng.uniform(0.2, 0.9), rng.uniform(-2.2, 0.3)
    options, everyone = rng.choice([2, 3], p=[0.8, 0.2]), rng.random() < 0.2
    gains = strength * rng.normal(size=options)
    level = partial(outcome.level, rng, usual)

    def randomised(levels: list[Entries], names: str) -> Entries:
        if len(levels) == 2 and rng.random() < 0.25:
            levels[0]["probability"] = rng.choice([1 / 3, 2 / 3])
        return dict(zip(names, levels, strict=False))

    def then(effect: float, again: bool) -> Entries:
        if not again:
            return level(effect)
        return {"A2": randomised([level(effect + x + rng.normal(0, 0.1)) for x in gains], "xyz")}

    arms: list[Entries] = []
    for arm in range(rng.choice([2, 3], p=[0.85, 0.15])):
        effect = strength * rng.normal()
        yes = then(effect + rng.uniform(0, 0.8), everyone) | {"probability": rng.uniform(0.2, 0.7)}
        arms.append({"R": {"yes": yes, "no": then(effect, arm == 0 or rng.random() < 0.8)}})
        if outcome.time_to_decision:
            arms[-1] |= level(effect + 0.5) | {"time_to_decision": outcome.time_to_decision}
    return {"A1": randomised(arms, "abc")}


def chosen(check_reps: int) -> tuple[range, int]:
    """Return the seeds, and the trials for each. A rough run, of under 1,000, has one seed."""
    return SEEDS if check_reps >= 1000 else SEEDS[:1], max(check_reps // 5, 100)


def measure(simulator: Simulator, seeds: range, reps: int) -> pd.DataFrame:
    """Return each plan's sizes, and the power that the study engine finds at the recommended one.

    ``slack`` is how far the exact large-sample power is above the bound at the bound's size, and
    ``step`` is the power that the last person or cluster adds.
    """
    with collect_notices():
        return pd.DataFrame([_row(simulator, seed, reps) for seed in seeds])


def _row(simulator: Simulator, seed: int, reps: int) -> Entries:
    outcome, planned = random_plan(seed)
    n, n_bound = planned.recommended_size(0.8), planned.aim.curves.size(0.8).n_bound
    first = found = simulator.power(planned, n, reps, seed)
    if not BORDERLINE[0] <= first.simulated <= BORDERLINE[1]:
        reps *= 5
        simulator.planned += reps
        found = simulator.power(planned, n, reps, seed + 10**6)
    large = planned.aim.curves.power(n_bound)
    return {
        "seed": seed,
        "outcome": outcome,
        "aim": planned.assumptions.aim,
        "n_bound": n_bound,
        "n_recommended": n,
        "first_power": first.simulated,
        "reps": reps,
        "power": found.simulated,
        "power_mcse": found.simulated_mcse,
        "promised": found.recommended,
        "slack": large.exact - large.bound,
        "step": found.recommended - planned.recommended_power(n - 1),
    }
