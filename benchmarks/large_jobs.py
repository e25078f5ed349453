"""Large jobs in public names alone, so that an earlier release can run them as well.

``python large_jobs.py JOB SIZE...`` prints a job's processor seconds, and then its answers.
"""

import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import smartsim

RANDOMISED_AGAIN = 0.25
"""How far through the visits the second randomisation comes."""


def variances(regimes: int, seed: int) -> Any:
    return np.random.default_rng(seed).uniform(1, 2, regimes)


def distances(regimes: int) -> Any:
    return np.r_[0, np.linspace(0.3, 0.6, regimes - 1)]


def size(regimes: int, seed: int = 0) -> list[float]:
    """Size a trial of independent regimes. Return the size, and then the critical values."""
    found = smartsim.sample_size(np.diag(variances(regimes, seed)), distances(regimes), 0.3)
    return [found.n_bound_unrounded, *found.critical_values]


def visit_design(visits: int) -> smartsim.Design:
    """Return the built-in design with visits, with this many of them and their average."""
    schedule = {
        "visits.times": list(range(visits)),
        "visits.randomized_at": [0, int(RANDOMISED_AGAIN * visits)],
        "visits.summary": "auc",
    }
    return smartsim.change_design("visits", schedule)


def with_dropout(design: smartsim.Design, n: int, seed: int, gaps: float = 0) -> pd.DataFrame:
    """Simulate a trial that about 30% leave, more often after a high value.

    Those who stay also miss the share ``gaps`` of their later visits, completely at random.
    """
    data, rng = smartsim.simulate(design, n, seed=seed), np.random.default_rng([seed, 1])
    columns = [name for name in data.columns if name.startswith("Y")]
    values = data[columns].to_numpy()
    high = values > values.mean(axis=0)
    leaves = rng.random(values.shape) < np.where(high, 0.5, 0.2) / len(columns)
    gone = leaves.cumsum(axis=1)[:, :-1] > 0
    data[columns[1:]] = np.where(gone | (rng.random(gone.shape) < gaps), np.nan, values[:, 1:])
    data.loc[gone[:, int(RANDOMISED_AGAIN * len(columns)) - 1], ["R", "A2"]] = None
    return data


def analyse_visits(design: smartsim.Design, data: pd.DataFrame) -> list[float]:
    """Work out all that the command reports. Return the estimates, and then their errors."""
    columns = [name for name in data.columns if name.startswith("Y")]
    analysis = smartsim.analyze(data, columns, design=design, dropout="weight")
    _ = analysis.best_set, analysis.trajectories, analysis.stage_effects(), analysis.global_test()
    return [*analysis.theta, *analysis.se]


def visits(count: int, n: int) -> list[float]:
    design = visit_design(count)
    return analyse_visits(design, with_dropout(design, n, 0))


if __name__ == "__main__":
    job: Any = {"size": size, "visits": visits}[sys.argv[1]]
    sizes = [int(text) for text in sys.argv[2:]]
    job(4, *sizes[1:])  # This loads the modules.
    start = time.process_time()
    answers = job(*sizes)
    print(time.process_time() - start, *answers)
