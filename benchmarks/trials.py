"""Simulating and analysing trials."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import smartsim
import studies
from benchmarks.measure import (
    Row,
    at_most,
    cpu_seconds,
    duration,
    faster,
    in_new_process,
    in_r,
    side_by_side,
)
from estimators import Estimator, analyze
from studies.truth import own_estimator

REPS = 4000


def study(reps: int, seed: int = 0, variance: str = "sandwich", jobs: int = 1) -> pd.Series:
    """Run design 1 at n = 300 through the engine that users run, as far as its summary."""
    estimators = {"AIPW": {"variance": variance}}
    plan = studies.Study("design1", n=300, reps=reps, estimators=estimators, seed=seed)
    return studies.run_study(plan, jobs=jobs).summary.iloc[0]


def study_seconds(reps: int) -> float:
    study(100)
    start = cpu_seconds()
    study(reps)
    return cpu_seconds() - start


def analysis_seconds(n: int) -> float:
    """Simulate one trial of design 1, and analyse it by AIPW with the corrected variance."""
    estimator = own_estimator(smartsim.load_scenario("design1"), variance="corrected")

    def pipeline(seed: int) -> object:
        data = smartsim.simulate("design1", n, seed=seed)
        return analyze(data, "Y", design="design1", estimator=estimator).best_set

    return side_by_side([pipeline], range(3))[0]


def _one_more_trial() -> Iterator[Row]:
    def normals(seed: int) -> None:
        rng = np.random.default_rng(seed)
        for _ in range(REPS):
            rng.standard_normal(1500)

    calls = [partial(study, REPS, variance=variance) for variance in ("sandwich", "corrected")]
    drawing, sandwich, corrected = (t / REPS for t in side_by_side([normals, *calls], range(6)))
    found = [call(0) for call in calls]
    exact = studies.validate("design1", n=300, reps=1).rows["exact"][0]
    power = [f"power {x.power:.3f} ± {x.power_mcse:.3f} (predicted {exact:.3f})" for x in found]
    work = "One more trial of design 1, n = 300"
    yield at_most(work, sandwich, "1,500 normals", drawing, 5, power[0])
    yield at_most("The same, corrected", corrected, "sandwich", sandwich, 1.5, power[1])


def _ipw_fit() -> Iterator[Row]:
    """Ours starts from the DataFrame. geepack is handed its data already replicated."""
    design, estimator = smartsim.load_design("design1"), Estimator(variance="sandwich")
    numeric = {"A1": float, "R": float, "A2": float}
    frames = [smartsim.simulate("design1", 10_000, seed=k).astype(numeric) for k in range(31)]
    ipw = partial(analyze, outcome="Y", design=design, estimator=estimator)
    (seconds,) = side_by_side([lambda data: ipw(data).cov], frames)
    data, ours = frames[0], ipw(frames[0])
    long = pd.concat(
        data[(data.A1 == a1) & ((data.R == 1) | (data.A2 == a2))].assign(regime=k)
        for k, (a1, a2) in enumerate([(1, 1), (-1, 1), (1, -1), (-1, -1)])
    ).sort_values("id")
    peer = in_r("geepack", np.column_stack([long.id, long.regime, 4 - 2 * long.R, long.Y]))
    gap = f"within {np.abs(np.r_[ours.theta, ours.se] - peer[1:]).max():.0e} of it" if peer else ""
    work = "An IPW fit with covariance, n = 10,000"
    yield faster(work, seconds, "geepack", peer[0] if peer else None, 60, gap)


def _two_workers() -> Iterator[Row]:
    reps = round(24 / study_seconds(REPS) * REPS)
    times, results = [], []
    for jobs in (1, 2):
        start = time.perf_counter()
        results.append(study(reps, jobs=jobs))
        times.append(time.perf_counter() - start)
    gain, same = times[0] / times[1], "identical" if results[0].equals(results[1]) else "DIFFERENT"
    ours, beside = duration(times[1]), f"one worker: {duration(times[0])}"
    yield Row("Two workers", ours, beside, f"{gain:.2f}× faster", "≥ 1.7×", gain >= 1.7, same)


def _tenfold(what: str, function: str) -> Iterator[Row]:
    ((small,), _), ((large,), peak) = (
        in_new_process("-c", f"from benchmarks.trials import *; print({function}({count}))")
        for count in (100_000, 1_000_000)
    )
    result, met = f"{large / small:.1f}×, {peak:.0f} MB", large <= 12 * small and peak < 1000
    beside = f"100,000: {duration(small)}"
    yield Row(f"A million {what}", duration(large), beside, result, "≤ 12×, < 1 GB", met)


BENCHMARKS = {
    "one": _one_more_trial,
    "ipw": _ipw_fit,
    "workers": _two_workers,
    "million-people": partial(_tenfold, "participants", "analysis_seconds"),
    "million-trials": partial(_tenfold, "trials", "study_seconds"),
}
