"""Power at the recommended size, on plans drawn at random from every kind of outcome and aim."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smartsim.design.file import load_design
from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, collect_notices
from smartsim.options.common import AIM
from smartsim.tree.design import Design
from studies.planning.assumptions import COMPARISONS
from studies.planning.plan import Plan, plan

SEEDS = range(2000, 2100)
"""Seeds below these served to develop the allowance."""

SIZES = {"people": (30, 300), "clusters": (20, 60)}
OUTCOMES = (
    *("normal", "skewed", "binary", "count"),
    *("normal visits", "binary visits", "count visits", "survival"),
)
BORDERLINE = (0.79, 0.845)
"""A power outside these limits is measured again, with new and five times as many trials."""

Table = dict[str, Any]


def random_plan(seed: int) -> tuple[str, Plan]:
    """Return a plan with a size in the range of ``SIZES``, and its outcome in words.

    The seed sets the aim and the kind in rotation. The tree, the response rates, the allocation,
    the effects and the spreads are drawn until the size is in range.
    """
    aim, outcome = AIM.choices[seed % 6], OUTCOMES[seed // 6 % len(OUTCOMES)]
    rng = np.random.default_rng(seed)
    clustered, adjusted = rng.random(2) < (0.3, 0.25)
    adjusted &= "visits" not in outcome
    for _ in range(2000):
        try:
            design, options = _draw(rng, aim, outcome, clustered)
            planned, (low, high) = plan(design, **options), SIZES[design.kind.unit]
            if not low / 2 <= planned.aim.curves.size(0.8).n_bound <= high:
                continue
            if adjusted:
                planned = plan(design, correlation=rng.uniform(0.3, 0.6), **options)
            if low <= planned.recommended_size(0.8) <= high:
                words = [
                    outcome,
                    "in clusters" if clustered else "",
                    "adjusted" if adjusted else "",
                ]
                return ", ".join(filter(None, words)), planned
        except InputError:  # Such as a correlation that the outcome cannot have.
            continue
    raise RuntimeError(f"Seed {seed} gives no plan in range.")


def _draw(
    rng: np.random.Generator, aim: str, outcome: str, clustered: bool
) -> tuple[Design, Table]:
    tables = _settings(rng, outcome, clustered)
    design = load_design({"format": 3, "treatments": ["A1", "A2"], **tables} | _tree(rng, outcome))
    theta = regime_moments(design).theta
    options: Table = {"aim": aim}
    if aim == "best-set":
        options["min_delta"] = rng.uniform(0.5, 1) * np.ptp(theta)
    if aim == "two-regimes":
        options["regimes"] = (1 + rng.permutation(len(theta))[:2]).tolist()
    if aim in COMPARISONS:
        options["scale"] = str(rng.choice(design.kind.scales))
    return design, options


def _settings(rng: np.random.Generator, outcome: str, clustered: bool) -> Table:
    tables: Table = {"family": "count"} if "count" in outcome else {}
    if clustered:
        size, icc, size_cv = int(rng.integers(5, 25)), rng.uniform(0.01, 0.15), rng.uniform(0, 0.6)
        tables["clusters"] = {"size": size, "icc": icc, "size_cv": size_cv}
    if outcome == "skewed":
        tables["simulation"] = {"distribution": "lognormal", "skewness": rng.uniform(1, 3)}
    if "visits" in outcome:
        tables["visits"] = {
            "times": [0, 1, 2, 4][: rng.integers(3, 5)],
            "randomized_at": [0, 1],
            "correlation": rng.uniform(0.2, 0.6),
            "structure": str(rng.choice(["exchangeable", "ar1"])),
            "summary": str(rng.choice(["end", "change", "auc"])),
        }
    if outcome == "survival":
        tables["survival"] = {
            "horizon": 24,
            "accrual": 24,
            "follow_up": rng.uniform(10, 24),
            "loss": rng.uniform(0, 0.01),
            "summary": str(rng.choice(["rmst", "survival"])),
        }
    return tables


def _tree(rng: np.random.Generator, outcome: str) -> Table:
    """Draw two or three arms, in which non-responders or everyone may be randomised again."""
    strength, usual = rng.uniform(0.2, 0.9), rng.uniform(-2.2, 0.3)
    options, everyone = rng.choice([2, 3], p=[0.8, 0.2]), rng.random() < 0.2
    gains = strength * rng.normal(size=options)

    def level(effect: float) -> Table:
        if outcome == "survival":
            return {"median": 12 * np.exp(effect)}
        if "binary" in outcome:
            return {"success": special.expit(usual + 1.6 * effect)}
        if "count" in outcome:
            mean = np.exp(1 + usual + 0.8 * effect)
            return {"mean": mean, "sd": np.sqrt(mean * rng.uniform(1, 3))}
        return {"mean": 5 + effect, "sd": np.exp(rng.normal(0, 0.35))}

    def randomised(levels: list[Table], names: str) -> Table:
        if len(levels) == 2 and rng.random() < 0.25:
            levels[0]["probability"] = rng.choice([1 / 3, 2 / 3])
        return dict(zip(names, levels, strict=False))

    def then(effect: float, again: bool) -> Table:
        if not again:
            return level(effect)
        return {"A2": randomised([level(effect + x + rng.normal(0, 0.1)) for x in gains], "xyz")}

    arms: list[Table] = []
    for arm in range(rng.choice([2, 3], p=[0.85, 0.15])):
        effect = strength * rng.normal()
        yes = then(effect + rng.uniform(0, 0.8), everyone) | {"probability": rng.uniform(0.2, 0.7)}
        arms.append({"R": {"yes": yes, "no": then(effect, arm == 0 or rng.random() < 0.8)}})
        if outcome == "survival":
            arms[-1] |= level(effect + 0.5) | {"time_to_decision": 3.0}
    return {"A1": randomised(arms, "abc")}


def rows(seeds: range, reps: int, jobs: int | None) -> Iterator[Table]:
    """Yield each plan's sizes, and the power that the study engine finds at the recommended one.

    ``slack`` is how far the exact large-sample power is above the bound at the bound's size, and
    ``step`` is the power that the last person or cluster adds.
    """
    for seed in seeds:
        with collect_notices():
            outcome, planned = random_plan(seed)
            n, n_bound = planned.recommended_size(0.8), planned.aim.curves.size(0.8).n_bound
            found = planned.power(n, simulate=True, reps=reps, seed=seed, jobs=jobs)
            row: Table = {"seed": seed, "outcome": outcome, "aim": planned.assumptions.aim}
            row |= {"n_bound": n_bound, "n_recommended": n, "first_power": found.simulated}
            trials = reps
            if not BORDERLINE[0] <= found.simulated <= BORDERLINE[1]:
                trials = 5 * reps
                found = planned.power(n, simulate=True, reps=trials, seed=seed + 10**6, jobs=jobs)
            large = planned.aim.curves.power(n_bound)
        yield row | {
            "reps": trials,
            "power": found.simulated,
            "power_mcse": found.simulated_mcse,
            "promised": found.recommended,
            "slack": large.exact - large.bound,
            "step": found.recommended - planned.recommended_power(n - 1),
        }


def measure(check_reps: int, jobs: int | None) -> pd.DataFrame:
    """Return the rows. A rough run, of under 1,000 trials, has only the first plan."""
    seeds = SEEDS if check_reps >= 1000 else SEEDS[:1]
    return pd.DataFrame(rows(seeds, max(check_reps // 5, 100), jobs))
