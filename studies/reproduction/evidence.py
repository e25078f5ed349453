"""Every number of the reproduction, in one place for the figures, the claims and the page."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import pandas as pd

from smartsim.generators.scenarios import SCENARIOS, load_scenario
from smartsim.options.common import AIM
from studies.reproduction import (
    conjecture,
    error_rates,
    formulas,
    further_analyses,
    random_plans,
    recommended,
    simulations,
)
from studies.reproduction.simulator import Simulator
from studies.validation import Validation, validate


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each table is saved as a CSV file of its name."""

    validations: Mapping[str, Validation]
    power_by_n: pd.DataFrame
    sensitivity_3d: pd.DataFrame
    sensitivity_best: pd.DataFrame
    sensitivity_exchangeable: pd.DataFrame
    uniform_effect: pd.DataFrame
    extend_regimes: pd.DataFrame
    extend_power: pd.DataFrame
    extend_min_delta: pd.DataFrame
    extend_uniform: pd.DataFrame
    paper_cases: pd.DataFrame
    random_cases: pd.DataFrame
    conjecture_search: pd.DataFrame
    counterexamples: pd.DataFrame
    estimators: pd.DataFrame
    tied_regimes: pd.DataFrame
    planned_power: pd.DataFrame
    recommended_power: pd.DataFrame
    random_plans: pd.DataFrame
    error_rates: pd.DataFrame
    further_rates: pd.DataFrame


TABLES = tuple(field.name for field in fields(Evidence) if field.type is pd.DataFrame)


def gather(simulator: Simulator, reps: int, check_reps: int, grid: int, matrices: int) -> Evidence:
    """Compute and simulate everything. The arguments are those of :func:`reproduce`."""
    jobs, simulator.planned = simulator.jobs, _trials_planned(reps, check_reps)
    simulator.report()
    validations = {
        name: validate(name, reps=reps, jobs=jobs, progress=simulator.report) for name in SCENARIOS
    }
    by_n = pd.concat({name: x.rows for name, x in validations.items()}, names=["scenario"])
    return Evidence(
        validations=validations,
        power_by_n=by_n.reset_index("scenario").reset_index(drop=True),
        sensitivity_3d=formulas.sensitivity_3d(grid, jobs),
        sensitivity_best=formulas.sensitivity_best(grid, jobs),
        sensitivity_exchangeable=formulas.sensitivity_exchangeable(grid, jobs),
        uniform_effect=formulas.uniform_effect(),
        extend_regimes=formulas.extend_regimes(),
        extend_power=formulas.extend_power(),
        extend_min_delta=formulas.extend_min_delta(),
        extend_uniform=formulas.extend_uniform(),
        paper_cases=formulas.paper_cases(),
        random_cases=formulas.random_cases(matrices, jobs),
        conjecture_search=conjecture.conjecture_search(matrices, jobs),
        counterexamples=conjecture.counterexamples(),
        estimators=simulations.estimators(simulator, reps),
        tied_regimes=simulations.tied_regimes(simulator, check_reps),
        planned_power=simulations.planned_power(simulator, check_reps),
        recommended_power=recommended.measure(
            simulator, recommended.chosen(check_reps), check_reps
        ),
        random_plans=random_plans.measure(simulator, *random_plans.chosen(check_reps)),
        error_rates=error_rates.measure(simulator, error_rates.cases(check_reps)),
        further_rates=further_analyses.measure(simulator, further_analyses.cases(), check_reps),
    )


def _trials_planned(reps: int, check_reps: int) -> int:
    """Count the trials of every table. A random plan that is measured again then adds its own."""
    studies = sum(len(load_scenario(x).sizes) for x in SCENARIOS) + len(simulations.COMPARED)
    checks = sum(map(len, simulations.TIED_SIZES.values())) + len(simulations.PLANS)
    checks += len(recommended.chosen(check_reps)) * len(AIM.choices) + len(further_analyses.cases())
    seeds, each = random_plans.chosen(check_reps)
    hard = (study for case in error_rates.cases(check_reps) for study in case)
    rates = sum(study.most_reps * len(study.sizes(study.scenarios[0])) for study in hard)
    return reps * studies + check_reps * checks + each * len(seeds) + rates
