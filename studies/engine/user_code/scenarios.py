"""Scenarios crossed with their parameters, and users' generators as scenarios."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.changes import change_design
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError, keyword
from smartsim.generators.scenarios import SCENARIOS, Draws, Scenario, load_scenario
from studies.engine.user_code.batched import is_batched, name_of
from studies.engine.user_code.generated import Generated
from studies.engine.user_code.generator import (
    TRUTH_SAMPLES,
    draw_generated,
    draw_trials,
    simulate_truth,
)
from studies.truth import scenario_label

_LISTS = list | tuple | range | np.ndarray


@dataclass(frozen=True)
class CustomScenario(Scenario):
    """A user's generator."""

    generator: Callable[..., Any] = field(repr=False, kw_only=True)

    @property
    def batched(self) -> bool:
        return is_batched(self.generator)

    def draw(self, n: int, draws: Draws) -> list[Generated]:
        """Return what the generator gives for each trial of ``draws``."""
        return draw_generated(self.generator, self.design, n, draws)


def make_scenarios(
    source: Callable[..., Any] | DesignSource,
    parameters: Mapping[str, Any] | None = None,
    *,
    design: DesignSource | None = None,
    theta: ArrayLike | Callable[..., ArrayLike] | None = None,
    estimands: Mapping[str, float | Callable[..., float]] | None = None,
    covariates: Sequence[Sequence[str]] = (),
    name: str | None = None,
    truth_n: int = 400_000,
) -> list[Scenario]:
    """Return a scenario for each combination of the parameters' values.

    Parameters
    ----------
    source
        A built-in scenario, a design, or a function ``generate(n, rng, assign, **parameters)``
        that returns one trial as a DataFrame or a dict of the columns that
        :func:`simulate` gives for its design. It takes its random numbers from ``rng``, and each
        treatment from ``assign(treatment, data_so_far)``.
    parameters
        A value, or a list of values, for each parameter: numbers or words. A design's parameters
        are the dotted keys of :func:`change_design`, such as ``"*.sd"`` and
        ``"simulation.skewness"``. A value that is a list goes inside a list: ``[[0.1, 0.3]]``.
    design
        The generator's design. The bare tree is enough, with any table such as ``[survival]``.
    theta
        The true regime means, or a function of the parameters that returns them. By default they
        are simulated, with ``assign`` following each regime in turn, and ``assign.for_truth`` True.
    estimands
        Anything else that a study's estimators estimate, by name. Each has its true value, or a
        function of the parameters that returns it.
    covariates
        One list of columns for each stage, for the scenario's own analysis.
    name
        By default, the name of the function or the design.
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
        if design is not None or theta is not None or covariates:
            raise InputError(
                f"{keyword('design')}, {keyword('theta')} and {keyword('covariates')} go with a "
                "generator function."
            )
        return [_with_estimands(_changed(source, x, name), estimands, x) for x in grid]
    if design is None:
        raise InputError(
            f"A generator needs its design, as in {keyword('design', 'prototypical')}.",
            option="design",
        )
    stated = load_design(design)
    if tables := stated.simulation.tables():
        raise InputError(
            f"The design has the table [{min(tables)}], which a generator function cannot follow: "
            "it draws its trials in its own way. Remove the table, or study the design without a "
            "function.",
            option="design",
        )
    title = name or name_of(source) or "generator"
    people = checks.count(truth_n, "truth_n", 10 * TRUTH_SAMPLES, 10**9)
    listed = [column for stage in covariates for column in stage]
    scenarios: list[Scenario] = []
    for values in grid:
        change = {key: x for key, x in values.items() if key.endswith(".probability")}
        tree = change_design(stated, change) if change else stated
        arguments = {key: x for key, x in values.items() if key not in change}
        generator, vcov = partial(source, **arguments), None
        if theta is None:
            means, vcov = simulate_truth(generator, tree, people, title, listed)
        else:
            given = theta(**arguments) if callable(theta) else theta
            means = checks.per_regime(given, "theta", len(tree.regimes))
        scenario = CustomScenario(
            title,
            tree,
            partial(draw_trials, generator, tree),
            means,
            _labels(values),
            covariates=covariates,  # type: ignore[arg-type]
            generator=generator,
            theta_vcov=vcov,
        )
        scenarios.append(_with_estimands(scenario, estimands, arguments))
    return scenarios


def _with_estimands(scenario: Scenario, given: Any, parameters: Mapping[str, Any]) -> Scenario:
    if given is None:
        return scenario
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise checks.refusal("estimands", 'takes true values by name, as in {"psi": 0.0}.')
    if clash := [name for name in given if name in scenario.design.regimes]:
        raise checks.refusal("estimands", f"has the name of the regime {clash[0]}. Rename it.")
    truth = {
        name: checks.number(x(**parameters) if callable(x) else x, f"The estimand {name}")
        for name, x in given.items()
    }
    return replace(scenario, estimands=truth)


def _changed(source: Any, values: Mapping[str, Any], name: str | None) -> Scenario:
    """Return a built-in scenario at its effect size, or a design with some numbers changed."""
    if isinstance(source, str) and source in SCENARIOS:
        if dotted := [key for key in values if "." in key]:
            raise InputError(
                f"{source} has a generator of its own, whose one parameter is delta. To vary "
                f"{dotted[0]}, study a design file, or a built-in design such as prototypical."
            )
        for key in values:
            checks.one_of(key, "parameter", ["delta"])
    if set(values) <= {"delta"}:
        scenario = load_scenario(source, **values)
    elif isinstance(source, Scenario):
        raise InputError(f"The scenario {source.name} is already made. Give its design instead.")
    else:
        is_file = isinstance(source, str | Path)
        name = name or (Path(source).stem if is_file else "design")
        try:
            changed = load_scenario(change_design(source, values))
        except InputError as error:
            raise InputError(f"In {scenario_label(name, _labels(values))}: {error}") from None
        scenario = replace(changed, parameters=_labels(values))
    return replace(scenario, name=name) if name else scenario


def _grid(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    def listed(given: Any) -> list[Any]:
        values = list(given) if isinstance(given, _LISTS) else [given]
        return [x.item() if isinstance(x, np.generic) else x for x in values]

    def plain(x: Any) -> bool:
        return isinstance(x, str) or (isinstance(x, Real) and math.isfinite(x))

    lists = {}
    for key, given in parameters.items():
        lists[key] = [listed(x) if isinstance(x, _LISTS) else x for x in listed(given)]
        if not lists[key] or not all(x != [] and all(map(plain, listed(x))) for x in lists[key]):
            raise InputError(f"{key} is {given!r}, but takes one or more finite numbers or words.")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _labels(values: Mapping[str, Any]) -> dict[str, Any]:
    """A value that is itself a list stands in the tables as text."""
    return {
        key: f"[{', '.join(v if isinstance(v, str) else f'{v:.12g}' for v in x)}]"
        if isinstance(x, list)
        else x
        for key, x in values.items()
    }
