"""Each kind of outcome, beside a plain one and beside a tenth of the people."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import smartsim
from benchmarks.measure import Row, at_most, side_by_side
from benchmarks.methods import largest_bias, trial_seconds
from smartsim.design.file import DesignSource

CLUSTER_SIZE = 20
UNTIDY = {
    "simulation.correlation": 0.3,
    "simulation.covariates": 3,
    "simulation.dropout": 0.2,
    "simulation.dropout_slope": 0.5,
}


def _prototypical(ends: list[dict[str, float]], **settings: str) -> smartsim.Design:
    """Return the prototypical tree with these outcomes, each arm's responders first."""
    arms = {
        arm: {"R": {"yes": {"probability": 0.4, **yes}, "no": {"A2": {"c": first, "d": second}}}}
        for arm, (yes, first, second) in {"a": ends[:3], "b": ends[3:]}.items()
    }
    return smartsim.load_design({"treatments": ["A1", "A2"], "A1": arms, **settings})


BINARY = _prototypical([{"success": risk} for risk in (0.6, 0.3, 0.45, 0.5, 0.25, 0.3)])
COUNTS = _prototypical([{"mean": mean, "sd": 3} for mean in (2, 5, 4, 3, 6, 5)], family="count")


def _one_trial(
    words: str, design: DesignSource, n: int, measurements: int, most: float
) -> Iterator[Row]:
    plans = [
        smartsim.Study(source, n=size, reps=500, estimators={"default": smartsim.Estimator()})
        for source, size in ((design, n), ("prototypical", measurements))
    ]
    ours, plain = trial_seconds(plans)
    beside = f"{measurements:,} people, plain"
    yield at_most(f"A trial of {words}", ours, beside, plain, most, largest_bias(plans[0]))


def _tenfold(words: str, source: DesignSource, **columns: Any) -> Iterator[Row]:
    """Simulate a table with covariates and dropout, and analyse it by AIPW with weights."""
    design = smartsim.change_design(source, UNTIDY)
    options = {"outcome": "Y", "covariates": [["X1", "X2", "X3"]], "dropout": "weight"} | columns

    def pipeline(people: int, seed: int) -> object:
        n = people // CLUSTER_SIZE if "cluster" in columns else people
        data = smartsim.simulate(design, n, seed=seed)
        return smartsim.analyze(data, design=design, **options).best_set

    small, large = side_by_side([partial(pipeline, 20_000), partial(pipeline, 200_000)], range(3))
    yield at_most(f"200,000 people: {words}", large, "20,000", small, 12)


BENCHMARKS = {
    "trial-counts": partial(_one_trial, "300 counts", COUNTS, 300, 300, 5),
    "trial-clusters": partial(_one_trial, "60 clusters of 20", "clustered", 60, 1200, 5),
    "trial-visits": partial(_one_trial, "300 people at 4 visits", "visits", 300, 1200, 5),
    "trial-survival": partial(_one_trial, "300 survival times", "survival", 300, 300, 2),
    "tenfold-continuous": partial(_tenfold, "continuous", "prototypical"),
    "tenfold-binary": partial(_tenfold, "binary", BINARY),
    "tenfold-counts": partial(_tenfold, "counts", COUNTS),
    "tenfold-clusters": partial(_tenfold, "in clusters", "clustered", cluster="cluster"),
    "tenfold-visits": partial(_tenfold, "at 4 visits", "visits", outcome=["Y0", "Y1", "Y2", "Y3"]),
    "tenfold-survival": partial(
        _tenfold, "survival times", "survival", outcome="time", event="event", censoring="weight"
    ),
}
