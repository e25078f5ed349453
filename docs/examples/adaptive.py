"""Adaptive allocation: after each of five cohorts, every fork favours the option that leads.

The participants' mean outcome is 12.96, against 9.40 without adapting, and 80.6% get A1 = 1. IPW
with each person's own probabilities has no bias for the best regime, and covers 0.940.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

import smartsim

FORK: dict[str, Any] = {"A2": {"0": {}, "1": {}}}
ARM = {"R": {"0": FORK, "1": FORK}}
DESIGN = {"treatments": ["A1", "A2"], "A1": {"0": ARM, "1": ARM}}
SD = 6.7


def chance_of_1(y: Any, given: Any, at_fork: Any, floor: float) -> Any:
    """Return Φ of the options' difference so far over its SE, or a half while one has nobody."""
    groups = np.array([at_fork & (given == 0), at_fork & (given == 1)])
    count = groups.sum(axis=2, keepdims=True)
    mean = (groups * y).sum(axis=2, keepdims=True) / count.clip(1)
    z = (mean[1] - mean[0]) / (SD * np.sqrt((1 / count.clip(1)).sum(axis=0)))
    return np.where(count.all(axis=0), ndtr(z), 0.5).clip(floor, 1 - floor)


@smartsim.batched
def generate(shape: tuple[int, int], rng: Any, assign: Any, floor: float) -> dict[str, Any]:
    cohort = (shape[0], shape[1] // 5)
    past = {name: np.empty((shape[0], 0)) for name in ("A1", "R", "A2", "Y")}
    for _ in range(5):
        p = chance_of_1(past["Y"], past["A1"], True, floor)
        a1 = assign("A1", {}, probabilities=np.dstack([1 - p, p]), n=cohort[1])
        r = rng.random(cohort) < np.where(a1 == 0, 29 / 56, 28 / 52)
        for arm, response in np.ndindex(2, 2):
            at_fork = (past["A1"] == arm) & (past["R"] == response)
            own = chance_of_1(past["Y"], past["A2"], at_fork, floor)
            p = np.where((a1 == arm) & (r == response), own, p)
        a2 = assign("A2", {"A1": a1, "R": r}, probabilities=np.dstack([1 - p, p]))
        mean = 2.206 + 5.594 * a1 + 8.294 * a2 + 7.745 * r
        mean += -12.102 * a1 * a2 + 6.455 * a1 * r - 13.045 * a2 * r + 6.59 * a1 * a2 * r
        new = {"A1": a1, "R": r, "A2": a2, "Y": mean + SD * rng.standard_normal(cohort)}
        past = {name: np.hstack([past[name], new[name]]) for name in past}
    return past


def study(reps: int = 4000, truth_n: int = 2_000_000) -> smartsim.Study:
    floors = {"floor": [0.1, 0.5]}  # At a half, nothing adapts.
    scenarios = smartsim.make_scenarios(generate, floors, design=DESIGN, truth_n=truth_n)
    measures = {
        "mean_outcome": smartsim.batched(lambda trials: trials.data["Y"].mean(axis=1)),
        "share_on_1": smartsim.batched(lambda trials: trials.data["A1"].mean(axis=1)),
    }
    return smartsim.Study(scenarios, n=200, reps=reps, measures=measures, empty_paths="compare")


if __name__ == "__main__":
    run = smartsim.run_study(study())
    print(run.summary.filter(regex="floor|mean_outcome|share_on_1").to_string(index=False))
    best = run.estimates.loc[run.estimates.groupby("floor").truth.idxmax()]
    print(best.filter(regex="floor|regime|truth$|bias|coverage").to_string(index=False))
