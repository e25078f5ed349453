"""Clusters, visits and survival times, beside a plain outcome and beside ten times the people."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import smartsim
from benchmarks.measure import Row, at_most, side_by_side
from benchmarks.methods import largest_bias, trial_seconds

KINDS: dict[str, tuple[str, int, int, dict[str, Any]]] = {
    "clustered": ("60 clusters of 20", 60, 1200, {"outcome": "Y", "cluster": "cluster"}),
    "visits": ("300 people at 4 visits", 300, 1200, {"outcome": ["Y0", "Y1", "Y2", "Y3"]}),
    "survival": ("300 survival times", 300, 300, {"outcome": "time", "event": "event"}),
}
"""For each built-in design: its trial in words, n, its measurements, and its columns."""


def _one_trial(name: str) -> Iterator[Row]:
    words, n, measurements, _ = KINDS[name]
    plans = [
        smartsim.Study(design, n=size, reps=500, estimators={"default": smartsim.Estimator()})
        for design, size in ((name, n), ("prototypical", measurements))
    ]
    ours, plain = trial_seconds(plans)
    beside = f"{measurements:,} people, plain"
    yield at_most(f"A trial of {words}", ours, beside, plain, 5, largest_bias(plans[0]))


def _tenfold(name: str) -> Iterator[Row]:
    def pipeline(people: int, seed: int) -> object:
        data = smartsim.simulate(name, people // (20 if name == "clustered" else 1), seed=seed)
        return smartsim.analyze(data, design=name, **KINDS[name][3]).best_set

    small, large = side_by_side([partial(pipeline, 20_000), partial(pipeline, 200_000)], range(4))
    yield at_most(f"200,000 people of `{name}`", large, "20,000", small, 12)


BENCHMARKS = {
    f"{name}-{f.__name__}": partial(f, name) for name in KINDS for f in (_one_trial, _tenfold)
}
