"""Count the clean trials that draw a caution on reading, and print docs/verification.md's table."""

from collections.abc import Callable
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd

import smartsim
from estimators.reading.observations import read_observations
from smartsim.errors import Caution, collect_notices
from smartsim.generators.scenarios import load_scenario

SCENARIOS = ("design1", "design2", "prototypical", "one-arm", "extend")
SIZES = (30, 100, 300, 1000)
TRIALS = 2000

Case = tuple[pd.DataFrame, smartsim.Design, list[list[str]], dict[str, Any]]
"""A trial's data and design, its covariates by stage, and other options of ``analyze``."""


def with_covariates(name: str, n: int, rng: np.random.Generator) -> Case:
    """Add skewed, rare, patchy, tied and mid-trial covariates, rightly staged."""
    scenario = load_scenario(name)
    data = smartsim.simulate(scenario, n, seed=rng)
    baseline = {
        "age": rng.integers(18, 80, n),
        "cost": rng.lognormal(size=n).round(1),
        "episodes": rng.negative_binomial(1, 0.4, n),
        "rare": rng.random(n) < 0.05,
        "site": rng.choice(list("ABCDEFGHIJ"), n),
        "patchy": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
    }
    mid = (5 * rng.normal(pd.factorize(data["A1"])[0])).round()
    data = data.assign(**baseline, mid=mid, day=np.sort(rng.integers(n, size=n)))
    first, second = scenario.covariates or ((), ())
    return data, scenario.design, [[*first, *baseline], [*second, "mid"]], {}


def like_a_table(name: str, n: int, rng: np.random.Generator) -> Case:
    """Keep no id, a binary outcome, two equal sites and a count, and sort half of the files."""
    scenario = load_scenario(name)
    variables = list(scenario.design.variables)
    data = smartsim.simulate(scenario, n, seed=rng)
    data = data[variables].assign(
        Y=(data["Y"] > data["Y"].quantile(rng.uniform(0.5, 0.9))).astype(int),
        site=np.arange(n) % 2,
        episodes=rng.negative_binomial(2, 0.3, n),
    )
    if rng.random() < 0.5:
        data = data.sort_values(["site", *variables, "Y"])
    return data, scenario.design, [], {}


def by_visit(_: str, n: int, rng: np.random.Generator) -> Case:
    """Give each visit a row, a coarse score that often repeats, flags, and a changing covariate."""
    wide = smartsim.simulate("visits", n, seed=rng)
    data = pd.wide_to_long(wide, "Y", "id", "visit").reset_index()
    data["Y"] = (data["Y"] / rng.choice([1, 5, 15])).round()
    data["week"], rows = 8 * data["visit"], len(data)
    data["remote"] = pd.Series("Y", data.index).where(
        (data["week"] > 0) & (rng.random(rows) < 0.05)
    )
    data["remitted"] = data["Y"] >= data["Y"].quantile(0.8)
    data["dose"] = rng.integers(4, size=rows)
    data = data[(data["week"] == 0) | (rng.random(rows) > 0.05)]
    return data, smartsim.load_design("visits"), [[], ["dose"]], {"time_column": "week"}


def draws_caution(case: Case) -> bool:
    data, design, covariates, options = case
    estimator = smartsim.Estimator(covariates=covariates, dropout="weight")
    with collect_notices() as notices:
        read_observations(data, "Y", design, estimator, options)
    return any(isinstance(notice, Caution) for notice in notices)


FILES: dict[str, Callable[[str, int, np.random.Generator], Case]] = {
    "Skewed, rare, patchy, tied and mid-trial covariates": with_covariates,
    "A binary outcome, few columns and no id": like_a_table,
    "A row for each visit, with coarse scores and flags": by_visit,
}

if __name__ == "__main__":
    print("| the file | trials | with a caution |\n|---|---|---|")
    for title, make in FILES.items():
        cases = zip(range(TRIALS), cycle(product(SCENARIOS, SIZES)))
        alarms = [draws_caution(make(*case, np.random.default_rng(seed))) for seed, case in cases]
        print(f"| {title} | {TRIALS:,} | {np.mean(alarms):.2%} |", flush=True)
