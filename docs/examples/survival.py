"""Survival under two regimes, after Lunceford, Davidian and Tsiatis (2002).

Exactly, S(1) is 0.2964 and 0.3780, and the restricted means to 1.5 are 0.7109 and 0.8002. At
n = 200, weighted Kaplan–Meier's S(1) has the SDs 0.047 and 0.049.
"""

from typing import Any

import numpy as np

import smartsim

# Everyone has the same first treatment, so the tree starts at the response.
TREE = {"format": 2, "treatments": ["A2"], "R": {"0": {}, "1": {"A2": {"1": {}, "2": {}}}}}
SUMMARIES = {
    "S(1)": {"horizon": 1, "summary": "survival"},
    "restricted mean": {"horizon": 1.5, "summary": "rmst"},
}


@smartsim.batched
def generate(shape: tuple[int, int], rng: Any, assign: Any) -> dict[str, Any]:
    def exponential(rate: Any) -> Any:
        return rng.standard_exponential(shape) / rate

    data = {"R": rng.random(shape) < 0.5}
    data["A2"] = assign("A2", data)
    first = exponential(np.exp(0.29))
    second = exponential(np.exp(0.29 - 0.67 * first))
    responders = exponential(6.67) + np.where(data["A2"] == 1, first, second)
    time = np.minimum(np.where(data["R"], responders, exponential(1.33)), 1.5)
    censoring = np.inf if assign.for_truth else 2.5 * rng.random(shape)
    return data | {"time": np.minimum(time, censoring), "event": time <= censoring}


def study(reps: int = 10_000, truth_n: int = 4_000_000) -> smartsim.Study:
    scenarios = [
        smartsim.make_scenarios(
            generate, design=TREE | {"survival": summary}, name=name, truth_n=truth_n
        )
        for name, summary in SUMMARIES.items()
    ]
    estimators = {"weighted Kaplan–Meier": {"probabilities": "design"}}
    return smartsim.Study(
        scenarios, n=200, reps=reps, estimators=estimators, common_random_numbers=True
    )


if __name__ == "__main__":
    table = smartsim.run_study(study()).estimates
    print(table.filter(regex="scenario|regime|truth|bias|empirical").to_string(index=False))
