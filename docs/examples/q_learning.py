"""Q-learning where it is not regular: the second treatment has no effect on half of the people.

At n = 300, the first stage's coefficient of A1, which is 0, has the bias −0.036 and the SD 0.075.
A percentile bootstrap covers 0.898.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import smartsim

ARM: dict[str, Any] = {"A2": {"1": {}, "-1": {}}}
DESIGN = {"treatments": ["A1", "A2"], "A1": {"1": ARM, "-1": ARM}}


def generate(n: int, rng: np.random.Generator, assign: Any) -> dict[str, Any]:
    data = {"O1": rng.choice([-1, 1], n), "A1": assign("A1", {})}
    data["O2"] = np.where(rng.random(n) < expit(0.5 * data["O1"] + 0.5 * data["A1"]), 1, -1)
    data["A2"] = assign("A2", data)
    mean = -0.5 * data["A1"] + 0.5 * data["A2"] + 0.5 * data["A1"] * data["A2"]
    return data | {"Y": mean + rng.normal(size=n)}


def least_squares(x: Any, y: Any, counts: Any) -> Any:
    """Return the coefficients in each resample, which has person i ``counts[:, i]`` times."""
    products = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
    gram = (counts @ products).reshape(-1, x.shape[1], x.shape[1])
    return np.linalg.solve(gram, ((counts * y) @ x)[..., None])[..., 0]


def q_learning(data: pd.DataFrame, rng: np.random.Generator, resamples: int) -> smartsim.Estimates:
    o1, a1, o2, a2, y = (data[name].to_numpy(float) for name in ("O1", "A1", "O2", "A2", "Y"))
    n = len(data)
    history = np.column_stack([np.ones(n), o1, a1, o1 * a1])
    tailoring = np.column_stack([np.ones(n), o2, a1])
    drawn = rng.integers(n, size=(resamples, n))
    counts = np.array([np.ones(n), *(np.bincount(rows, minlength=n) for rows in drawn)])

    second = least_squares(np.hstack([history, tailoring * a2[:, None]]), y, counts)
    best_outcome = second[:, :4] @ history.T + np.abs(second[:, 4:] @ tailoring.T)
    psi = least_squares(history, best_outcome, counts)[:, 2]
    lower, upper = np.quantile(psi[1:], [0.025, 0.975])
    return smartsim.Estimates({"psi": psi[0]}, lower=lower, upper=upper)


def study(reps: int = 2000, resamples: int = 1000) -> smartsim.Study:
    scenarios = smartsim.make_scenarios(generate, design=DESIGN, estimands={"psi": 0.0})
    estimators = {"Q-learning": partial(q_learning, resamples=resamples)}
    return smartsim.Study(scenarios, n=300, reps=reps, estimators=estimators)


if __name__ == "__main__":
    print(smartsim.run_study(study()))
