"""From a study to its work: a task for each scenario and size, and the record of its settings."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.design.file import design_table
from smartsim.errors import InputError, collect_notices, keyword, listing, notify
from smartsim.generators.scenarios import Scenario
from smartsim.tree.names import regime_names
from smartsim.tree.scales import LINKS
from studies.engine.batches import draw_batches
from studies.engine.hypothesis_tests import Test
from studies.engine.preflight import TRIES
from studies.engine.results.cells import Cell
from studies.engine.saving.fingerprint import fingerprint
from studies.engine.study import AnyEstimator, Study
from studies.engine.task import Task
from studies.engine.user_code.batched import is_batched
from studies.engine.user_code.calls import estimator_results
from studies.engine.user_code.scenarios import CustomScenario
from studies.truth import DOUBT, true_delta, true_inferior


def tasks_of(study: Study) -> list[Task]:
    """Cross the scenarios with their sizes."""
    tasks, without_stages = [], dict[str, None]()
    for index, scenario in enumerate(study.scenarios, 1):
        analyses, tests = study.analyses(scenario), study.tests_in(scenario)
        behind = {name: _behind(study, scenario, x) for name, x in analyses.items()}
        facts = _facts(study, scenario, tests, list(behind.values()))
        if any(test.forks for test in tests):
            without_stages |= {name: None for name, x in behind.items() if x is None}
        slow = any(not (isinstance(x, Estimator) or is_batched(x)) for x in analyses.values())
        most = 100 if slow or facts["may_stop_early"] else 500
        for n in study.sizes(scenario):
            block = min(most, max(2_000_000 // (n * len(scenario.theta)), 1))
            task = Task(
                scenario=scenario,
                cell=Cell(index=index, n=n, block=block, **facts),
                key=study.stream_key(scenario, n),
                analyses=analyses,
                rules=study.rules or {},
                tests=tests,
                measures=study.measures,
                whole_only=study.empty_paths == "fail",
            )
            tasks.append(task)
    _note_gaps(tasks, list(without_stages))
    return tasks


def _behind(study: Study, scenario: Scenario, analysis: AnyEstimator) -> Estimator | None:
    """Return the built-in estimator that an analysis is, or whose result a function returns."""
    if isinstance(analysis, Estimator):
        return analysis
    n = max(study.sizes(scenario))
    key = study.stream_key(scenario, n)
    for number in range(1, 1 if is_batched(analysis) else TRIES + 1):
        with suppress(Exception), collect_notices():  # The preflight tells of what never works.
            (batch,) = draw_batches(scenario, n, key, [number])
            (result,) = estimator_results(analysis, batch, list(scenario.estimands))
            if not isinstance(result, Exception):
                return getattr(result, "estimator", None)
    return None


def _note_gaps(tasks: list[Task], functions: list[str]) -> None:
    """Tell, once each, of the measures that were asked for but cannot be had."""
    if functions:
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
        "estimands": [dict(s.estimands) for s in study.scenarios],
        "common_random_numbers": study.common_random_numbers,
    }


def _facts(
    study: Study, scenario: Scenario, tests: list[Test], behind: list[Estimator | None]
) -> dict[str, Any]:
    """Work out the truth, and all else that a scenario's cells share."""
    analyses, min_delta = study.analyses(scenario), study.min_delta or scenario.min_delta
    delta = true_delta(scenario, min_delta, study.lower_is_better)
    inferior = true_inferior(delta, min_delta)
    rows = [*behind, *(x for x in behind for _ in study.rules or ())]
    truths = [_truth_on_scale(scenario, estimator) for estimator in rows]
    own = _truth_on_scale(scenario, None)
    contrasts = {x.name: x.weights for x in tests if x.name in (study.contrasts or {})}
    weights = np.vstack([np.eye(len(scenario.theta)), *contrasts.values()])
    stated, exact = scenario.estimands.values(), [0.0] * len(scenario.estimands)
    return {
        "scenario": scenario.name,
        "parameters": dict(scenario.parameters),
        "estimators": study.row_names(scenario),
        "rivals": len(rows) - len(analyses),
        "regimes": list(scenario.design.regimes),
        "regime_names": list(regime_names(scenario.design)),
        "truth": [[*(weights @ theta).tolist(), *stated] for theta, _ in truths],
        "truth_mcse": [_mcse(weights, vcov).tolist() + exact for _, vcov in truths],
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
        "contrasts": list(contrasts),
        "estimands": list(scenario.estimands),
        "may_stop_early": isinstance(scenario, CustomScenario) and not scenario.batched,
    }


def _truth_on_scale(scenario: Scenario, estimator: Estimator | None) -> tuple[Array, Array]:
    """Return the regimes' true values on an estimator's scale, and their Monte Carlo covariance.

    Under a link g the covariance follows by the delta method, with the slopes g′(θ).
    """
    theta, vcov = scenario.theta, scenario.theta_vcov
    vcov = np.zeros((len(theta), len(theta))) if vcov is None else vcov
    if estimator is None or (link := LINKS.get(str(estimator.scale))) is None:
        return theta, vcov
    with np.errstate(all="ignore"):
        values, slope = link.of(theta), link.slope(theta)
    if not np.isfinite(values).all():
        raise InputError(
            f"{scenario.name} has the true means {listing(theta)}, which are not all finite on the "
            f"scale {estimator.scale}. Use another {keyword('scale')}.",
            option="scale",
        )
    return values, vcov * slope * slope[:, None]


def _mcse(contrasts: Array, vcov: Array) -> Array:
    """Return √(c′Vc) for each row c: the Monte Carlo error of that contrast of the truth."""
    return np.sqrt(np.vecdot(contrasts @ vcov, contrasts).clip(0))


def _is_zero(contrasts: Array, theta: Array, vcov: Array) -> bool:
    """Whether a null hypothesis is true, to within rounding and the error of a simulated truth."""
    rounding = 1e-12 * np.abs(contrasts) @ np.abs(theta)
    return bool((np.abs(contrasts @ theta) <= DOUBT * _mcse(contrasts, vcov) + rounding).all())
