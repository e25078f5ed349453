"""The tables that need no simulated trials: sensitivity, effect sizes, EXTEND, and the bound."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from estimators.selection import best_set
from smartsim.checks import Array
from smartsim.errors import collect_notices
from smartsim.generators.scenarios import SCENARIOS, load_scenario
from smartsim.mcb.covariance import checked_cov, nearest_exchangeable
from smartsim.mcb.critical import all_pairs_critical_value
from smartsim.mcb.effects import distance_from_best, is_inferior
from smartsim.mcb.sizing import best_set_curves, power
from studies.planning.published.extend import extend_summary
from studies.truth import true_cov

N = 200
"""The size in the sensitivity and uniform-effect figures, for which the paper gives none."""

EFFECT = 0.25
VARIANCES = (0.5, 1.0, 1.5, 2.0)
METHODS = ("ipw", "aipw")
EXTEND_MIN_DELTA = 2.0
TARGET = 0.8
REGIME_COUNTS = (3, 4, 6, 8)


class Question(NamedTuple):
    """The first arguments of :func:`smartsim.power`."""

    cov: Array
    delta: Array
    min_delta: float


def in_parallel(function: Callable[..., Any], cases: Iterable[Any], jobs: int | None) -> list[Any]:
    """Return ``function(*case)`` for each case, in order."""
    return joblib.Parallel(jobs or -1)(joblib.delayed(_quietly)(function, *case) for case in cases)


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with collect_notices():  # The grids reach extreme matrices on purpose.
        return function(*arguments)


def random_cov(regimes: int, rng: np.random.Generator) -> Array:
    """Draw uniformly from all correlation matrices, with variances log-uniform from 5 to 20."""
    rows = rng.standard_normal((regimes, regimes + 1))
    rows *= np.sqrt(5 * 4 ** rng.random((regimes, 1))) / np.linalg.norm(rows, axis=1)[:, None]
    return rows @ rows.T


def sensitivity_3d(grid: int, jobs: int | None) -> pd.DataFrame:
    """Vary the correlation of two inferior regimes, that with the best, and the best's variance."""

    def cov(rho1: float, rho2: float, variance: float) -> list[list[float]]:
        shared = rho2 * variance**0.5
        return [[1, rho1, 0, 0], [rho1, 1, 0, 0], [0, 0, 1, shared], [0, 0, shared, variance]]

    rho = np.linspace(-0.99, 0.99, grid)
    points = itertools.product(rho, rho, VARIANCES)
    return _surface(cov, points, ["rho1", "rho2", "variance"], jobs)


def sensitivity_best(grid: int, jobs: int | None) -> pd.DataFrame:
    """Vary two regimes' correlations with the best. Σ is positive definite in the unit disc."""

    def cov(rho1: float, rho2: float) -> list[list[float]]:
        return [[1, 0, 0, 0], [0, 1, 0, rho1], [0, 0, 1, rho2], [0, rho1, rho2, 1]]

    rho = np.linspace(-1, 1, 3 * grid // 2)
    inside = [point for point in itertools.product(rho, rho) if np.hypot(*point) < 0.98]
    angles = np.linspace(0, 2 * np.pi, 4 * grid, endpoint=False)
    rim = (0.998 * np.column_stack([np.cos(angles), np.sin(angles)])).round(6).tolist()
    return _surface(cov, inside + rim, ["rho1", "rho2"], jobs)


def sensitivity_exchangeable(grid: int, jobs: int | None) -> pd.DataFrame:
    """Vary an exchangeable Σ, which is positive definite for ρ between −1/3 and 1."""

    def cov(rho: float, variance: float) -> Array:
        return variance * (rho + (1 - rho) * np.eye(4))

    points = itertools.product(np.linspace(-0.33, 0.99, 2 * grid), np.linspace(0.5, 3, grid))
    return _surface(cov, points, ["rho", "variance"], jobs)


def _surface(
    cov: Callable[..., Any], points: Iterable[Any], names: list[str], jobs: int | None
) -> pd.DataFrame:
    table = pd.DataFrame(points, columns=names)
    cases = [(cov(*point), [EFFECT] * 3 + [0], EFFECT, N) for point in table.to_numpy()]
    results = in_parallel(power, cases, jobs)
    return table.assign(bound=[x.bound for x in results], exact=[x.exact for x in results])


def uniform_effect() -> pd.DataFrame:
    """Return the power when all but the first regime are equally far behind."""
    covs = {"identity": np.eye(4), "design1": true_cov("design1")}
    return _uniform(covs, np.linspace(0, 1.5, 61), N)


def extend_uniform() -> pd.DataFrame:
    """Return the same for EXTEND's two covariances, at the trial's size."""
    covs = {method: extend_summary(method).cov for method in METHODS}
    return _uniform(covs, np.linspace(0, 5, 51), extend_summary().n)


def _uniform(covs: dict[str, Array], effects: Array, n: int) -> pd.DataFrame:
    # Power depends on Δ√n alone, so one curve in n serves every Δ. A tiny Δ stands for the limit.
    tiny = 1e-6
    columns = {"effect": effects}
    for name, cov in covs.items():
        delta = tiny * (np.arange(len(cov)) > 0)
        result = best_set_curves(cov, delta, tiny).power(n * (effects.clip(tiny) / tiny) ** 2)
        columns |= {f"{name}_bound": result.bound, f"{name}_exact": result.exact}
    return pd.DataFrame(columns)


def extend_case(method: str) -> Question:
    """Return EXTEND's Σ and estimated distances, by one estimator."""
    trial = extend_summary(method)
    delta = distance_from_best(trial.theta, lower_is_better=trial.lower_is_better)
    return Question(checked_cov(trial.cov), delta, EXTEND_MIN_DELTA)


def extend_regimes() -> pd.DataFrame:
    """Return EXTEND's estimates, their standard errors, and the sets of best."""
    tables = []
    for method in METHODS:
        trial, case = extend_summary(method), extend_case(method)
        found = best_set(trial.theta, trial.cov, trial.n, lower_is_better=trial.lower_is_better)
        columns = {
            "method": method,
            "regime": np.arange(len(trial.theta)) + 1,
            "estimate": trial.theta,
            "se": np.sqrt(trial.cov.diagonal() / trial.n),
            "delta": case.delta,
            "in_best_set": found.in_best_set,
            "critical_value": found.critical_values,
            "all_pairs_critical_value": all_pairs_critical_value(case.cov, 0.05),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def extend_power() -> pd.DataFrame:
    """Return EXTEND's powers and sizes, and the bound's again by the paper's algorithms."""
    rows, n = [], extend_summary().n
    for method in METHODS:
        case = extend_case(method)
        curves, simulated = best_set_curves(*case), best_set_curves(*case, method="monte-carlo")
        at_n, size = curves.power(n), curves.size(TARGET)
        rough, rough_size = simulated.power(n), simulated.size(TARGET)
        rows.append(
            {"method": method, "n": n, "bound": at_n.bound, "exact": at_n.exact}
            | {"n_bound": size.n_bound, "n_exact": size.n_exact}
            | {"algorithm_1": rough.bound, "algorithm_1_mcse": rough.bound_mcse}
            | {"algorithm_2": rough_size.n_bound, "algorithm_2_mcse": rough_size.n_bound_mcse}
        )
    return pd.DataFrame(rows)


def extend_min_delta() -> pd.DataFrame:
    """Return EXTEND's power at each Δ_min where a step ends. With no inferior regime it is NaN."""
    cases = {method: extend_case(method) for method in METHODS}
    steps = np.unique(np.round([case.delta for case in cases.values()], 10)).clip(0.01)
    rows = [{"min_delta": step} for step in steps]
    for row, (method, (cov, delta, _)) in itertools.product(rows, cases.items()):
        if is_inferior(delta, row["min_delta"]).any():
            result = power(cov, delta, row["min_delta"], extend_summary().n)
            row |= {f"{method}_bound": result.bound, f"{method}_exact": result.exact}
    return pd.DataFrame(rows)


def paper_cases() -> pd.DataFrame:
    """Return the sizes for the paper's five cases, from the true Σ and from simpler inputs."""
    cases, blocks = {}, {}
    for scenario in map(load_scenario, SCENARIOS):
        assert scenario.min_delta is not None
        delta = distance_from_best(scenario.theta)
        cases[scenario.name] = Question(true_cov(scenario), delta, scenario.min_delta)
        blocks[scenario.name] = scenario.blocks
    cases |= {f"extend-{method}": extend_case(method) for method in METHODS}
    rows = []
    for name, (cov, delta, min_delta) in cases.items():
        simpler = {
            "n_identity": (np.eye(len(cov)), delta),
            "n_exchangeable": (nearest_exchangeable(cov, blocks.get(name)), delta),
            "n_equal_effects": (cov, min_delta * (delta > 0)),
        }
        sizes = {
            key: best_set_curves(*inputs, min_delta).size(TARGET).n_bound
            for key, inputs in simpler.items()
        }
        rows.append({"case": name} | _slack(cov, delta, min_delta) | sizes)
    return pd.DataFrame(rows)


def random_cases(matrices: int, jobs: int | None) -> pd.DataFrame:
    """Compare bound and exact over random Σ, with distances from 0 to 1 and Δ_min = 0.5."""
    cases = []
    for regimes, number in itertools.product(REGIME_COUNTS, range(matrices)):
        rng = np.random.default_rng([1, regimes, number])
        cases.append((random_cov(regimes, rng), np.r_[0, 1, rng.random(regimes - 2)], 0.5))
    return pd.DataFrame(in_parallel(_slack, cases, jobs))


def _slack(cov: Array, delta: Array, min_delta: float) -> dict[str, Any]:
    """``exact`` is the exact power where the bound is 80%."""
    curves = best_set_curves(cov, delta, min_delta)
    size = curves.size(TARGET)
    return {
        "regimes": len(delta),
        "near_best": np.count_nonzero(~is_inferior(delta, min_delta)) - 1,
        "n_bound": size.n_bound,
        "n_exact": size.n_exact,
        "saving": 1 - size.n_exact_unrounded / size.n_bound_unrounded,
        "exact": curves.power(size.n_bound_unrounded).exact,
    }
