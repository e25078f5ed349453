"""The tables that come from simulated trials."""

from dataclasses import replace
from importlib import resources
from tomllib import loads
from typing import Any

import pandas as pd

from smartsim.design.changes import change_design
from smartsim.generators.scenarios import SCENARIOS, load_scenario
from smartsim.mcb.effects import distance_from_best
from smartsim.mcb.sizing import best_set_curves
from studies.engine.results.performance import share_with_error
from studies.engine.study import Study
from studies.reproduction.formulas import TARGET
from studies.reproduction.simulator import Simulator
from studies.truth import true_cov

VARIANCES = ("sandwich", "corrected")
COMPARED, COMPARED_N = ("design1", "design2"), 400
WRONG_MODELS = ("A1 + O11:O12", "A1 + O21:O22")
TIED_SIZES = {"design1": (50, 100), "design2": (100, 200), "prototypical": (80,)}
PLANS: dict[str, tuple[float, bool]] = {
    "prototypical": (2, False),
    "unequal-allocation": (4, False),
    "binary": (0.15, False),
    "three-stages": (3, False),
    "everyone": (2.5, True),
}
"""For each design file: Δ_min, and whether lower is better."""


def design_file(name: str) -> str:
    """Return the text of one of the design and study files that come with the package."""
    return (resources.files(__package__) / "designs" / f"{name}.toml").read_text(encoding="utf-8")


def estimators(simulator: Simulator, reps: int) -> pd.DataFrame:
    """Compare IPW with AIPW, whose working models are right or wrong, on the same trials."""
    tables = []
    for scenario in map(load_scenario, COMPARED):
        assert scenario.working_models is not None
        first, second = scenario.working_models
        analyses: dict[str, Any] = {
            "IPW": {"method": "ipw"},
            "AIPW, both right": {},
            "AIPW, first wrong": {"working_models": (WRONG_MODELS[0], second)},
            "AIPW, second wrong": {"working_models": (first, WRONG_MODELS[1])},
            "AIPW, both wrong": {"working_models": WRONG_MODELS},
        }
        run = simulator.run(Study(scenario, n=COMPARED_N, estimators=analyses, reps=reps))
        table = run.estimates.merge(run.summary).drop(columns=["delta", "truth_mcse"])
        tables.append(table.assign(best=table["truth"] == table["truth"].max()))
    return pd.concat(tables, ignore_index=True)


def tied_regimes(simulator: Simulator, reps: int) -> pd.DataFrame:
    """Return how often the set keeps its least and most kept regimes, when all are tied."""
    tied = change_design("prototypical", {"*.mean": 0, "*.augment.sd": 5})
    rows = []
    for name, sizes in TIED_SIZES.items():
        scenario = load_scenario(name, delta=0) if name in SCENARIOS else load_scenario(tied)
        analyses = {
            f"{method} {variance}": {"method": method, "variance": variance}
            for method in (("aipw", "ipw") if scenario.covariates else ("ipw",))
            for variance in VARIANCES
        }
        untested = replace(scenario, min_delta=None)
        trials = simulator.run(Study(untested, n=sizes, estimators=analyses, reps=reps)).trials
        for (n, estimator), cell in trials.groupby(["n", "estimator"], observed=True):
            analysed = cell[cell["estimate"].notna()]
            kept, kept_if_analysed = (
                part.groupby("regime", observed=True)["in_best_set"].mean()
                for part in (cell, analysed)
            )
            row = {"scenario": name, "n": n, **analyses[str(estimator)], "reps": reps}
            row |= share_with_error("lowest", kept.min(), reps)
            row |= share_with_error("highest", kept.max(), reps)
            row["failed"] = reps - analysed["trial"].nunique()
            rows.append(row | {"lowest_if_analysed": kept_if_analysed.min()})
    return pd.DataFrame(rows)


def planned_power(
    simulator: Simulator, reps: int, variances: tuple[str, ...] = VARIANCES
) -> pd.DataFrame:
    """Size each design file for 80% exact power, and simulate trials of that size."""
    rows = []
    for name, (min_delta, lower_is_better) in PLANS.items():
        scenario = replace(load_scenario(loads(design_file(name))), name=name)
        delta = distance_from_best(scenario.theta, lower_is_better=lower_is_better)
        curves = best_set_curves(true_cov(scenario), delta, min_delta)
        n = curves.size(TARGET).n_exact
        study = Study(
            scenario,
            n=n,
            estimators={variance: {"variance": variance} for variance in variances},
            reps=reps,
            min_delta=min_delta,
            lower_is_better=lower_is_better,
        )
        row = {"design": name, "regimes": len(delta), "min_delta": min_delta, "n": n}
        row |= {"reps": reps, "promised": curves.power(n).exact}
        for found in simulator.run(study).summary.to_dict("records"):
            key = found["estimator"]
            row |= {key: found["power"], f"{key}_mcse": found["power_mcse"]}
            row[f"{key}_failed"] = found["failed"]
        rows.append(row)
    return pd.DataFrame(rows)
