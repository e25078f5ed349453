"""A researcher's own code in a study, beside one trial of design 1."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import smartsim
from benchmarks.measure import Row, at_most, side_by_side

REPS = 2000
ROUNDS = 8


def skewed(n: Any, rng: Any, assign: Callable[..., Any], effect: float) -> dict[str, Any]:
    """The generator of docs/own-code.md."""
    data = {"age": rng.normal(size=n)}
    data["A1"] = assign("A1", data)
    data["R"] = np.where(data["age"] + rng.normal(size=n) > 0, "yes", "no")
    data["A2"] = assign("A2", data)
    gain = effect * (data["A1"] == "therapy") + 0.5 * (data["A2"] == "augment")
    data["Y"] = gain + data["age"] + rng.exponential(size=n)
    return data


def _own_code() -> Iterator[Row]:
    plain = smartsim.Study("design1", n=300, reps=REPS)
    models = [f"{model} + I(O11**2)" for model in plain.scenarios[0].working_models]
    cases = {
        "The guide's generator, on a dict of arrays": (_own(skewed), 4),
        "The same, for a batch": (_own(smartsim.batched(skewed)), 1.5),
        "Working models with `I(O11**2)`": (
            replace(plain, estimators={"squared": {"working_models": models}}),
            2,
        ),
    }
    base, *times = trial_seconds([plain, *(study for study, _ in cases.values())])
    for (work, (study, most)), seconds in zip(cases.items(), times, strict=True):
        yield at_most(work, seconds, "a trial of design 1", base, most, largest_bias(study))


def trial_seconds(plans: list[smartsim.Study]) -> list[float]:
    """Return each study's time for one trial, as far as its summary."""

    def timed(study: smartsim.Study) -> Callable[[int], object]:
        return lambda seed: smartsim.run_study(replace(study, seed=seed), jobs=1).summary

    seconds = side_by_side([timed(study) for study in plans], range(ROUNDS))
    return [total / study.most_reps for total, study in zip(seconds, plans, strict=True)]


def largest_bias(study: smartsim.Study) -> str:
    table = smartsim.run_study(study, jobs=1).estimates
    return f"bias within {(table['bias'] / table['bias_mcse']).abs().max():.1f} errors"


def _own(generator: Callable[..., Any]) -> smartsim.Study:
    scenarios = smartsim.make_scenarios(
        generator,
        {"effect": 0.5},
        design="prototypical",
        covariates=[["age"]],
        theta=[1.5, 1.75, 1, 1.25],
        name="skewed",
    )
    return smartsim.Study(scenarios, n=300, reps=REPS, min_delta=0.5)


BENCHMARKS = {"own-code": _own_code}
