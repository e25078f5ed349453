"""A user's batched generator of each kind, beside the built-in design whose trials it imitates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import smartsim
from benchmarks.measure import Row, at_most
from benchmarks.methods import REPS, largest_bias, trial_seconds
from smartsim.design.changes import with_options

Columns = dict[str, Any]
MEMBERS = 20


def _paths(design: Any, shape: Any, rng: Any, assign: Any, again: str) -> tuple[Columns, Any]:
    """Randomise twice, the second time if the response is ``again``. Return each one's path too."""
    first, second = design.root.branches
    rates = [arm.then.probabilities[0] for arm in (first, second)]
    data = {"A1": assign("A1", {})}
    in_second_arm = data["A1"] == second.level
    responds = rng.random(shape) < np.where(in_second_arm, rates[1], rates[0])
    data["R"] = np.where(responds, "yes", "no")
    data["A2"] = assign("A2", data)
    option = data["A2"] == first.then.branch(again).then.branches[1].level
    return data, 3 * in_second_arm + option + (2 if again == "yes" else 1) * ~responds


def _stated(design: Any, key: str) -> Any:
    return np.array([dict(path.branches[-1].outcome)[key] for path in design.paths])


def clustered(design: Any, shape: Any, rng: Any, assign: Any) -> Columns:
    """Return a value for each cluster, and a last axis for its members' outcomes."""
    data, path = _paths(design, shape, rng, assign, "no")
    sd = _stated(design, "sd")[path]
    mean = _stated(design, "mean")[path] + sd * np.sqrt(0.05) * rng.standard_normal(shape)
    own = (sd * np.sqrt(0.95))[..., None] * rng.standard_normal((*shape, MEMBERS))
    return data | {"Y": mean[..., None] + own}


def clustered_by_person(design: Any, shape: Any, rng: Any, assign: Any) -> Columns:
    """Return the same trials with a row for each person, as clusters of unequal sizes need."""
    data = clustered(design, shape, rng, assign)
    outcome = data.pop("Y").reshape(shape[0], -1)
    data["cluster"] = np.tile(np.arange(shape[1]), (shape[0], 1))
    return {name: x.repeat(MEMBERS, axis=1) for name, x in data.items()} | {"Y": outcome}


def with_covariate(design: Any, shape: Any, rng: Any, assign: Any) -> Columns:
    data = clustered_by_person(design, shape, rng, assign)
    covariate = rng.standard_normal(data["Y"].shape)
    return data | {"X": covariate, "Y": data["Y"] + covariate}


def visits(design: Any, shape: Any, rng: Any, assign: Any) -> Columns:
    data, path = _paths(design, shape, rng, assign, "no")
    gain, sd = _stated(design, "mean")[path] - 6, _stated(design, "sd")[path] * np.sqrt(0.5)
    shared = rng.standard_normal(shape)
    for t, share in enumerate([0, 0, 0.5, 1]):
        data[f"Y{t}"] = 6 + gain * share + sd * (shared + rng.standard_normal(shape))
    return data


def survival(design: Any, shape: Any, rng: Any, assign: Any) -> Columns:
    data, path = _paths(design, shape, rng, assign, "yes")
    early = rng.standard_exponential(shape) * np.where(path < 3, 18, 15) / np.log(2)
    late = 3 + rng.standard_exponential(shape) * _stated(design, "median")[path] / np.log(2)
    time = np.where(early < 3, early, late)
    end = np.minimum(18 + 24 * rng.random(shape), 200 * rng.standard_exponential(shape))
    decided = np.minimum(time, end) >= 3
    data["R"], data["A2"] = np.where(decided, data["R"], ""), np.where(decided, data["A2"], None)
    return data | {"time": np.minimum(time, end), "event": time < end}


def counts(design: Any, shape: Any, rng: Any, assign: Any) -> Columns:
    data, path = _paths(design, shape, rng, assign, "no")
    mean, sd = _stated(design, "mean")[path], _stated(design, "sd")[path]
    return data | {"Y": rng.negative_binomial(mean**2 / (sd**2 - mean), mean / sd**2)}


def _beside(generator: Any, words: str, n: int, design: Any, baseline: float = 0) -> Iterator[Row]:
    """With a ``baseline`` covariate, built-in clusters are drawn by person, and not as means."""
    changes = {"simulation.correlation": baseline} if baseline else {}
    (built_in,) = smartsim.make_scenarios(design, changes)
    tree = smartsim.load_design(design)
    marked = smartsim.batched(partial(generator, tree))
    own = smartsim.make_scenarios(
        marked, design=tree, theta=built_in.theta, covariates=[["X"]] if baseline else ()
    )
    estimators = {"default": {"variance": "corrected"}}
    plans = [smartsim.Study(x, n=n, reps=REPS, estimators=estimators) for x in (own, built_in)]
    ours, theirs = trial_seconds(plans)
    work = f"A batched generator of {words}"
    yield at_most(work, ours, "the built-in one", theirs, 2, largest_bias(plans[0]))


def _by_person() -> Iterator[Row]:
    """It has no target: its own code takes as long as a whole built-in trial, drawn as means."""
    for row in _beside(clustered_by_person, "those, with a row for each person", 60, "clustered"):
        yield replace(row, target="", met=None)


_COUNTS = with_options(smartsim.load_design("prototypical"), family="count")

BENCHMARKS = {
    "clustered": partial(_beside, clustered, "60 clusters of 20", 60, "clustered"),
    "by-person": _by_person,
    "covariate": partial(_beside, with_covariate, "those, with a covariate", 60, "clustered", 0.2),
    "visits": partial(_beside, visits, "300 people at 4 visits", 300, "visits"),
    "survival": partial(_beside, survival, "300 survival times", 300, "survival"),
    "counts": partial(_beside, counts, "300 counts", 300, _COUNTS),
}
