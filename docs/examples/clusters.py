"""Small-sample corrections for a clustered SMART, after Pan and others.

With 10, 20 and 40 clusters, the interval for regime 1 less regime 4 covers 0.773, 0.870 and 0.920
with normal quantiles; 0.849, 0.893 and 0.929 with t; and 0.913, 0.921 and 0.943 with t and the
variance times N / (N − 4).
"""

from functools import partial
from typing import Any

import numpy as np

import smartsim

ARM: dict[str, Any] = {"R": {"1": {}, "0": {"A2": {"0": {}, "1": {}}}}}
DESIGN = {"format": 2, "treatments": ["A1", "A2"], "clusters": {}, "A1": {"0": ARM, "1": ARM}}
SIZE = 10

# By path: the responders and then the two options, in each arm.
MEAN = np.array([6, 8, 4, 4, 4, 4])
VARIANCE = np.array([75.45, 61.11, 48.29, 36.97, 27.16, 27.16])
ICC = np.array([0.20, 0.18, 0.16, 0.14, 0.12, 0.10])


def generate(n: int, rng: np.random.Generator, assign: Any) -> dict[str, Any]:
    path = np.zeros(n, int)
    while len(set(path)) < 6:  # A trial with an empty path is drawn again.
        clusters = {"cluster": np.arange(n), "A1": assign("A1", {})}
        clusters["R"] = rng.random(n) < np.where(clusters["A1"] == 0, 0.25, 0.55)
        clusters["A2"] = assign("A2", clusters)
        path = (3 * clusters["A1"] + np.where(clusters["R"], 0, 1 + clusters["A2"])).astype(int)
    shared, own = rng.normal(size=n), rng.normal(size=(SIZE, n))
    noise = np.sqrt(ICC[path]) * shared + np.sqrt(1 - ICC[path]) * own
    outcome = MEAN[path] + np.sqrt(VARIANCE[path]) * noise
    return {name: x.repeat(SIZE) for name, x in clusters.items()} | {"Y": outcome.T.ravel()}


@smartsim.batched
def with_t(data: dict[str, Any], inflate: bool) -> smartsim.Estimates:
    """Return IPW with the sandwich, on N − 4 degrees of freedom."""
    a1, r, a2 = (data[name][:, None, ::SIZE] for name in ("A1", "R", "A2"))
    y = data["Y"].reshape(len(a1), 1, -1, SIZE).mean(axis=3)
    first, second = np.array([[0], [0], [1], [1]]), np.array([[0], [1], [0], [1]])
    weight = (a1 == first) * np.where(r, 2, 4 * (a2 == second))
    share, n = weight / weight.sum(axis=2, keepdims=True), y.shape[2]
    theta = (share * y).sum(axis=2)
    influence = share * (y - theta[..., None])
    factor = n / (n - 4) if inflate else 1
    return smartsim.Estimates(theta, factor * n * influence @ influence.mT, df=n - 4)


def study(reps: int = 10_000) -> smartsim.Study:
    return smartsim.Study(
        smartsim.make_scenarios(generate, design=DESIGN, theta=[7.5, 4.5, 4, 4]),
        n=[10, 20, 40],
        reps=reps,
        contrasts={"1 less 4": [1, 0, 0, -1]},
        estimators={
            "normal": {"variance": "sandwich"},
            "t": partial(with_t, inflate=False),
            "inflated t": partial(with_t, inflate=True),
        },
    )


if __name__ == "__main__":
    table = smartsim.run_study(study()).contrasts
    print(table[["n", "estimator", "coverage", "coverage_mcse"]].to_string(index=False))
