"""From a study to its work: a task for each scenario and size, and the record of its settings."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import special

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.design.file import design_table
from smartsim.errors import InputError, keyword, listing, notify
from smartsim.generators.scenarios import Scenario
from studies.engine.hypothesis_tests import Test
from studies.engine.results.cells import Cell
from studies.engine.saving.fingerprint import fingerprint
from studies.engine.study import Analysis, Study
from studies.engine.task import Task
from studies.engine.user_code.functions import is_batched
from studies.engine.user_code.scenarios import CustomScenario
from studies.truth import DOUBT, true_delta, true_inferior


def tasks_of(study: Study) -> list[Task]:
    """Cross the scenarios with their sizes."""
    tasks = []
    for index, scenario in enumerate(study.scenarios, 1):
        analyses, tests = study.analyses(scenario), study.tests_in(scenario)
        facts = _facts(study, scenario, tests)
        slow = any(not (isinstance(x, Estimator) or is_batched(x)) for x in analyses.values())
        most = (
            100 if slow or (isinstance(scenario, CustomScenario) and not scenario.batched) else 500
        )
        for n in study.sizes(scenario):
            block = min(most, max(2_000_000 // (n * len(scenario.theta)), 1))
            task = Task(
                scenario=scenario,
                cell=Cell(index=index, n=n, block=block, **facts),
                seed=study.seed,
                analyses=analyses,
                rules=study.rules or {},
                tests=tests,
                measures=study.measures,
                whole_only=study.empty_paths == "fail",
            )
            tasks.append(task)
    _note_gaps(tasks)
    return tasks


def _note_gaps(tasks: list[Task]) -> None:
    """Tell, once each, of the measures that were asked for but cannot be had."""
    staged = [task for task in tasks if any(test.forks for test in task.tests)]
    names = (name for x in staged for name, f in x.analyses.items() if not isinstance(f, Estimator))
    if functions := list(dict.fromkeys(names)):
        notify(
            f"{listing(functions)} gives only the regimes' means, so it has no tests of the stage "
            "effects. State those as contrasts of the regimes."
        )
    close = [x.cell for x in tasks if x.cell.min_delta and not any(x.cell.inferior)]
    for min_delta in dict.fromkeys(cell.min_delta for cell in close):
        labels = dict.fromkeys(cell.label for cell in close if cell.min_delta == min_delta)
        notify(
            f"In {listing(labels, 3)}, no regime is {keyword('min_delta')} = {min_delta:g} or more "
            "from the best, so there is no power to report."
        )


def settings_of(study: Study) -> dict[str, Any]:
    """Describe everything that decides a trial's result, for a saved run to be checked against."""
    return {
        "seed": study.seed,
        "alpha": study.alpha,
        "lower_is_better": study.lower_is_better,
        "min_delta": [study.min_delta or s.min_delta for s in study.scenarios],
        "scenarios": [{"name": s.name, "parameters": dict(s.parameters)} for s in study.scenarios],
        "designs": [design_table(s.design) for s in study.scenarios],
        "generators": [fingerprint(s.generate) for s in study.scenarios],
        "theta": [[float(f"{x:.10g}") for x in s.theta] for s in study.scenarios],
        "estimators": [
            {
                name: asdict(x) if isinstance(x, Estimator) else {"function": fingerprint(x)}
                for name, x in study.analyses(s).items()
            }
            for s in study.scenarios
        ],
        "tests": [[asdict(test) for test in study.tests_in(s)] for s in study.scenarios],
        "rules": {name: fingerprint(rule) for name, rule in (study.rules or {}).items()},
        "measures": {name: x and fingerprint(x) for name, x in study.measures.items()},
        "empty_paths": study.empty_paths,
    }


def _facts(study: Study, scenario: Scenario, tests: list[Test]) -> dict[str, Any]:
    """Work out the truth, and all else that a scenario's cells share."""
    analyses, min_delta = study.analyses(scenario), study.min_delta or scenario.min_delta
    delta = true_delta(scenario, min_delta, study.lower_is_better)
    inferior = true_inferior(delta, min_delta)
    rows = [*analyses.values(), *(x for x in analyses.values() for _ in study.rules or ())]
    truths = [_truth_on_scale(scenario, estimator) for estimator in rows]
    own = _truth_on_scale(scenario, None)
    return {
        "scenario": scenario.name,
        "parameters": dict(scenario.parameters),
        "estimators": study.row_names(scenario),
        "rivals": len(rows) - len(analyses),
        "regimes": list(scenario.design.regimes),
        "truth": [theta.tolist() for theta, _ in truths],
        "truth_mcse": [np.sqrt(vcov.diagonal()).tolist() for _, vcov in truths],
        "min_delta": min_delta,
        "delta": delta.tolist(),
        "inferior": inferior.tolist(),
        "alpha": study.alpha,
        "lower_is_better": study.lower_is_better,
        "tests": [test.name for test in tests],
        "null_true": [
            [_is_zero(x.of_regimes(scenario.design), *(own if x.forks else truth)) for x in tests]
            for truth in truths
        ],
        "measures": list(study.measures),
        "reference": study.reference or (next(iter(analyses)) if len(analyses) > 1 else None),
    }


def _truth_on_scale(scenario: Scenario, estimator: Analysis | None) -> tuple[Array, Array]:
    """Return the regimes' true values on an estimator's scale, and their Monte Carlo covariance.

    For log odds the covariance follows by the delta method, with slope 1 / (θ(1 − θ)).
    """
    theta, vcov = scenario.theta, getattr(scenario, "theta_vcov", None)
    vcov = np.zeros((len(theta), len(theta))) if vcov is None else vcov
    if not (isinstance(estimator, Estimator) and estimator.scale == "log-odds"):
        return theta, vcov
    if not ((theta > 0) & (theta < 1)).all():
        raise InputError(
            f"Log odds need true means between 0 and 1, but {scenario.name} has "
            f"{listing(theta)}. Use another {keyword('scale')}.",
            option="scale",
        )
    slope = 1 / (theta * (1 - theta))
    return special.logit(theta), vcov * slope * slope[:, None]


def _is_zero(contrasts: Array, theta: Array, vcov: Array) -> bool:
    """Whether a null hypothesis is true, to within rounding and the error of a simulated truth."""
    mcse = np.sqrt(np.vecdot(contrasts @ vcov, contrasts).clip(0))
    rounding = 1e-12 * np.abs(contrasts) @ np.abs(theta)
    return bool((np.abs(contrasts @ theta) <= DOUBT * mcse + rounding).all())
