"""The table of error rates: study files of hard cases, and what their trials showed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.comparisons import msm_test
from estimators.fitting.estimator import Estimator
from estimators.notices import note_msm
from estimators.outcomes import analysis_of
from smartsim.errors import Caution, collect_notices
from smartsim.generators.scenarios import Scenario
from studies.engine.execution.streams import Streams, stream_key
from studies.engine.study import Study
from studies.engine.study_file import load_study
from studies.reproduction.simulator import Simulator

STUDIES = ("rates-outcomes", "rates-model", "rates-kinds", "rates-missing", "rates-censoring")
_DESIGNS = ("", "-risk", "-risk-one-arm", "-counts", "-survival", "-survival-three")
SOURCES = (*STUDIES, *(f"tied{name}" for name in _DESIGNS))
"""The study files, and the design files that they name."""

MISS = 0.93
"""A rate of keeping the best, or of covering, below this is shown as a miss."""

EXAMINED = 0.1
"""Of the trials that lose the best, at most this share of all trials is checked for notices."""


@cache
def cases(most_reps: int) -> list[list[Study]]:
    """Return each case as its studies: where regimes are tied, one for each better direction."""
    found = []
    for name in STUDIES:
        study = load_study(Path(__file__).parent / "designs" / f"{name}.toml")
        for scenario in study.scenarios:
            one = replace(study, scenarios=scenario, reps=min(study.most_reps, most_reps))
            tied = np.ptp(scenario.theta) < 1e-9
            found.append([one, *[replace(one, lower_is_better=True, tests=())] * int(tied)])
    return found


def measure(simulator: Simulator, listed: Iterable[list[Study]]) -> pd.DataFrame:
    """Return a row for each case, size and estimator. Each rate is that of the worst regime."""
    return pd.DataFrame([row for studies in listed for row in _rows(simulator, studies)])


def _rows(simulator: Simulator, studies: list[Study]) -> Iterator[dict[str, Any]]:
    with collect_notices():  # Rare outcomes draw notices of separation, as they are meant to.
        study, runs = studies[0], [simulator.run(one) for one in studies]
    scenario = study.scenarios[0]
    trials = pd.concat([one.trials for one in runs], keys=range(len(runs)), names=["direction"])
    for n in study.sizes(scenario):
        for name, estimator in study.analyses(scenario).items():
            assert isinstance(estimator, Estimator)
            own = trials[(trials["n"] == n) & (trials["estimator"] == name)]
            own = own[own["estimate"].notna()]
            best = own[own["best"]].groupby(["direction", "regime"], observed=True)
            least = min((part for _, part in best), key=lambda x: x["in_best_set"].mean())
            covered = own["truth"].between(own["lower"], own["upper"])
            errors = (own["estimate"] - own["truth"]).groupby(own["regime"], observed=True)
            tests = runs[0].tests.query("n == @n and estimator == @name")
            lost = least["trial"][~least["in_best_set"]][: round(EXAMINED * study.most_reps)]
            yield {
                "case": scenario.name,
                "n": n,
                "estimator": name,
                "reps": study.most_reps,
                "analysed": len(least),
                "bias": (errors.mean() / errors.std()).abs().max(),
                "kept": least["in_best_set"].mean(),
                "covered": covered.groupby(own["regime"], observed=True).mean().min(),
                "global_test": tests["rejection"].mean(),
                "lost_with_notice": _noticed(study.seed, scenario, n, estimator, lost.tolist()),
            }


def _noticed(seed: int, scenario: Scenario, n: int, estimator: Estimator, lost: list[int]) -> float:
    """Return the share of these trials in which an analysis names a cause of lost error rates."""
    if not lost:
        return np.nan
    trials, count = scenario.generate(n, Streams(stream_key(seed, scenario, n), lost)), 0
    for b in range(len(lost)):
        one = trials.take(slice(b, b + 1))
        with collect_notices() as notices:
            analysis_of(one).note_fragile(one, estimator)
            if estimator.msm is not None:
                note_msm(msm_test([one], estimator), estimator)
        count += any(isinstance(notice, Caution) for notice in notices)
    return count / len(lost)


def markdown(rates: pd.DataFrame) -> str:
    """Lay the rates out in percent, as the manual and the page of results show them."""

    def cell(values: pd.Series, digits: int = 1, least: float = 0) -> str:
        shown = [(f"{100 * x:.{digits}f}", round(x, digits + 2) < least) for x in values.dropna()]
        return " / ".join(f"**{text}**" if missed else text for text, missed in shown) or "–"

    lines = [
        "| Case | n | Bias | Best kept | Covered | Global test rejects | Losses with a notice "
        "| No estimate | Sandwich: best kept |",
        "|---|--:|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for (case, n), rows in rates.groupby(["case", "n"], sort=False):
        sandwich = rows["estimator"] == "sandwich"
        default = rows[~sandwich]
        cells = [cell(default["bias"], 0)]
        cells += [cell(default[key], least=MISS) for key in ("kept", "covered")]
        cells += [cell(default["global_test"]), cell(default["lost_with_notice"], 0)]
        cells.append(cell(1 - default["analysed"] / default["reps"], 0))
        lines.append(f"| {case} | {n} | {' | '.join(cells)} | {cell(rows[sandwich]['kept'])} |")
    return "\n".join(lines)
