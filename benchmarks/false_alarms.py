"""Count the clean trials that draw a caution on reading, and print the table of docs/files.md."""

import numpy as np
import pandas as pd

import smartsim
from estimators.reading.timing import check_timing
from estimators.reading.trial import read_trial
from smartsim.errors import Caution, collect_notices
from smartsim.generators.scenarios import load_scenario

SCENARIOS = ("design1", "design2", "prototypical", "one-arm", "extend")
SIZES = (30, 100, 300, 1000)
TRIALS = 400


def draws_caution(name: str, n: int, seed: int) -> bool:
    """Read a trial that also has skewed, rare, patchy, tied and mid-trial covariates."""
    scenario, rng = load_scenario(name), np.random.default_rng([n, seed])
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
    stages = [[*first, *baseline], [*second, "mid"]]
    with collect_notices() as notices:
        trials = read_trial(data, "Y", design=scenario.design, covariates=stages[0] + stages[1])
        check_timing(trials, stages)
    return any(isinstance(notice, Caution) for notice in notices)


if __name__ == "__main__":
    print("| people | trials | with a caution |\n|---|---|---|")
    for n in SIZES:
        cases = [(name, i * TRIALS + k) for i, name in enumerate(SCENARIOS) for k in range(TRIALS)]
        share = np.mean([draws_caution(name, n, seed) for name, seed in cases])
        print(f"| {n:,} | {len(cases):,} | {share:.2%} |", flush=True)
