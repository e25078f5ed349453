"""Scenarios crossed with their parameters, and users' generators as scenarios."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.reading.columns import TRUTHS
from estimators.reading.trial import read_trial
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError, collect_notices, listing
from smartsim.generators.scenarios import Draws, Scenario, load_scenario
from smartsim.text import level_key, level_number
from smartsim.tree.design import Design, History
from smartsim.tree.trials import Trials
from studies.engine.streams import seeded_by

OUTCOME = "Y"
TRUTH_SAMPLES = 40
"""The truth's people come in this many samples, whose spread gives its Monte Carlo error."""


@dataclass(frozen=True)
class CustomScenario(Scenario):
    """A user's generator. ``theta_vcov`` is the Monte Carlo covariance of a simulated truth."""

    theta_vcov: Array | None = field(default=None, repr=False)


def make_scenarios(
    source: Callable[..., Any] | DesignSource,
    parameters: Mapping[str, Any] | None = None,
    *,
    design: DesignSource | None = None,
    theta: ArrayLike | Callable[..., ArrayLike] | None = None,
    covariates: Sequence[Sequence[str]] = (),
    name: str | None = None,
    truth_n: int = 400_000,
) -> list[Scenario]:
    """Return a scenario for each combination of the parameters' values.

    Parameters
    ----------
    source
        A built-in scenario, or a function ``generate(n, rng, assign, **parameters)`` that returns
        one trial as a DataFrame or a dict of columns, with the outcome in ``Y``. It takes its
        random numbers from ``rng``, and each treatment from ``assign(treatment, data_so_far)``.
    parameters
        A value, or a list of values, for each parameter: numbers or words.
    design
        The generator's design. The bare tree is enough.
    theta
        The true regime means, or a function of the parameters that returns them. By default they
        are simulated, with ``assign`` following each regime in turn.
    covariates
        One list of columns for each stage, for the scenario's own analysis.
    name
        By default, the function's name.
    truth_n
        The number of people to simulate under each regime.

    Examples
    --------
    >>> def generate(n, rng, assign, effect):
    ...     arm = assign("A", {})
    ...     return {"A": arm, "Y": effect * (arm == "drug") + rng.normal(size=n)}
    >>> design = {"treatments": ["A"], "A": {"drug": {}, "placebo": {}}}
    >>> _, large = make_scenarios(generate, {"effect": [1, 2]}, design=design, truth_n=4000)
    >>> print(round(large.theta[0] - large.theta[1], 6))
    2.0
    """
    grid = _grid(parameters or {})
    if not callable(source):
        if design is not None or theta is not None or covariates or name:
            raise InputError("design, theta, covariates and name go with a generator function.")
        for key in grid[0]:
            checks.one_of(key, "parameter", ["delta"])
        return [load_scenario(source, **values) for values in grid]
    if design is None:
        raise InputError('A generator needs its design, as in design="prototypical".')
    tree = load_design(design)
    title = name or str(getattr(source, "__name__", "generator"))
    people = checks.count(truth_n, "truth_n", 10 * TRUTH_SAMPLES, 10**9)
    scenarios: list[Scenario] = []
    for values in grid:
        generator, vcov = partial(source, **values), None
        if theta is None:
            means, vcov = _simulate_truth(generator, tree, people, title)
        else:
            given = theta(**values) if callable(theta) else theta
            means = checks.per_regime(given, "theta", len(tree.regimes))
        generate = partial(_generate, generator, tree)
        own: Any = covariates
        scenarios.append(CustomScenario(title, tree, generate, means, values, own, theta_vcov=vcov))
    return scenarios


def as_frame(trials: Trials, trial: int = 0) -> pd.DataFrame:
    """Return one trial for a user's function. Levels that are all numbers come as numbers."""
    frame = trials.to_frame(trial)
    for variable in trials.design.variables:
        if _is_numeric(trials.design, variable):
            steps = [dict(place).get(variable, "") for place in trials.design.places]
            frame[variable] = np.array([*map(level_number, steps)], float)[trials.place[trial]]
    return frame


def reason(error: Exception) -> str:
    """Say why a trial failed."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _grid(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = {}
    for key, given in parameters.items():
        values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
        lists[key] = [x.item() if isinstance(x, np.generic) else x for x in values]
        plain = (
            isinstance(x, str) or (isinstance(x, Real) and math.isfinite(x)) for x in lists[key]
        )
        if not values or not all(plain):
            raise InputError(f"{key} is {given!r}, but takes one or more finite numbers or words.")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _generate(generator: Callable[..., Any], design: Design, n: int, draws: Draws) -> Trials:
    each = [_draw(generator, design, n, seeds) for seeds in np.atleast_2d(draws.random(4))]
    names = dict.fromkeys(name for trial in each for name in trial.covariates)
    return Trials(
        design,
        np.concatenate([trial.place for trial in each]),
        np.concatenate([trial.outcome for trial in each]),
        {name: np.concatenate([trial.covariates[name] for trial in each]) for name in names},
    )


def _draw(
    generator: Callable[..., Any],
    design: Design,
    n: int,
    seeds: Array,
    rule: Mapping[History, str] | None = None,
) -> Trials:
    """Treatments have their own stream, so that every regime is tried on the same people."""
    assign = partial(_assign, design, n, seeded_by(seeds[:2]), rule)
    data = generator(n, seeded_by(seeds[2:]), assign)
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError(
            f"The generator returned {type(data).__name__}, but must return a DataFrame or a dict."
        )
    taken = {level_key(name) for name in (*design.variables, OUTCOME, "id")}
    others = [str(name) for name in data if level_key(name) not in taken]
    trial = read_trial(data, OUTCOME, design=design, covariates=others if rule is None else ())
    if trial.place.shape[1] != n:
        raise InputError(f"The generator returned {trial.place.shape[1]} rows, but n is {n}.")
    return trial


def _assign(
    design: Design,
    n: int,
    rng: np.random.Generator,
    rule: Mapping[History, str] | None,
    treatment: str,
    data: Any,
) -> Array:
    """Randomise, or follow a regime. Those who get no such treatment have None, or NaN."""
    checks.one_of(treatment, "treatment", design.treatments)
    numeric, uniform = _is_numeric(design, treatment), rng.random(n)
    given = np.full(n, np.nan if numeric else None)
    for history, node in design.nodes.items():
        if node.variable != treatment or (rule is not None and history not in rule):
            continue
        here = np.ones(n, dtype=bool)
        for variable, level in history:
            if variable not in data:
                raise InputError(f"assign({treatment!r}, data) needs {variable} in data. Add it.")
            here &= _has_level(data[variable], level)
        levels = [branch.level for branch in node.branches]
        values = np.array([*map(level_number, levels)] if numeric else levels, given.dtype)
        if rule is None:
            edges = np.cumsum(node.probabilities)[:-1]
            given[here] = values[np.searchsorted(edges, uniform[here], side="right")]
        else:
            given[here] = values[levels.index(rule[history])]
    return given


def _has_level(column: Any, level: str) -> Array:
    codes, values = pd.factorize(np.asarray(column))
    keys = [level_key(value) for value in values]
    return np.array([*(level_key(level) in (k, TRUTHS.get(k)) for k in keys), False])[codes]


def _is_numeric(design: Design, variable: str) -> bool:
    forks = [node for node in design.nodes.values() if node.variable == variable]
    return all(level_number(b.level) is not None for node in forks for b in node.branches)


def _simulate_truth(
    generator: Callable[..., Any], design: Design, people: int, name: str
) -> tuple[Array, Array]:
    """Return the mean outcome with everyone on each regime, and its Monte Carlo covariance."""
    seeds = np.random.default_rng(0).random((TRUTH_SAMPLES, 4))
    means = np.empty((TRUTH_SAMPLES, len(design.rules)))
    for sample, k in np.ndindex(means.shape):
        try:
            with collect_notices():  # The study's own trials give the same notices.
                trial = _draw(
                    generator, design, people // TRUTH_SAMPLES, seeds[sample], design.rules[k]
                )
        except Exception as error:
            raise InputError(
                f"The generator {name} failed while its truth was simulated. {reason(error)}"
            ) from error
        if (strays := trial.place[~design.consistent[k, trial.place]]).size:
            raise InputError(
                f"{name} does not follow the regime ({design.regimes[k]}) when its truth is "
                f"simulated, as for {listing(map('='.join, design.places[strays[0]]))}. Take every "
                "treatment from assign(treatment, data), or give theta."
            )
        if np.isnan(trial.outcome).any():
            raise InputError(
                f"{name} leaves some outcomes or stages missing, so its truth cannot be simulated: "
                "the mean of those who remain may be biased. Give theta."
            )
        means[sample, k] = trial.outcome.mean()
    return means.mean(axis=0), np.cov(means.T) / TRUTH_SAMPLES
