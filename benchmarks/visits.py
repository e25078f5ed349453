"""Many visits with weights for dropout: the summary, the trajectories and the stage effects."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import smartsim
from benchmarks.large_jobs import analyse_visits, visit_design, with_dropout
from benchmarks.measure import Row, at_most, beside_release, large_job, side_by_side

ROUNDS = 4


def _thrice_the_visits() -> Iterator[Row]:
    def analysis(visits: int, gaps: float) -> Callable[[int], object]:
        design = visit_design(visits)
        trials = [with_dropout(design, 2000, seed, gaps) for seed in range(ROUNDS)]
        return lambda seed: analyse_visits(design, trials[seed])

    cases = {"24 visits with dropout weights, n = 2,000": 0, "The same, with 10% missed": 0.1}
    for work, gaps in cases.items():
        few, many = side_by_side([analysis(8, gaps), analysis(24, gaps)], range(ROUNDS))
        yield at_most(work, many, "8 visits", few, 5)


def _beside_release(visits: int, n: int) -> Iterator[Row]:
    (seconds, *answers), _ = large_job("visits", visits, n)
    theta, se = np.split(np.array(answers), 2)
    errors = np.abs(theta - smartsim.regime_moments(visit_design(visits)).theta) / se
    accuracy = f"within {errors.max():.1f} errors of the truth"
    work = f"{visits} visits with dropout weights, n = {n:,}"
    yield beside_release(work, seconds, ["visits", visits, n], 10, accuracy)


BENCHMARKS = {"24": _thrice_the_visits, "40": partial(_beside_release, 40, 5000)}
