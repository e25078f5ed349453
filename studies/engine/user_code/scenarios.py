"""Scenarios crossed with their parameters, and users' generators as scenarios."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.changes import change_design
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError, collect_notices, keyword, listing
from smartsim.generators.scenarios import SCENARIOS, Draws, Scenario, load_scenario
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials
from studies.engine.execution.replicates import reason
from studies.engine.execution.streams import BatchRandom, Streams, all_seeded_by
from studies.engine.user_code.assign import Assign
from studies.engine.user_code.columns import Coding, coding_of
from studies.engine.user_code.functions import is_batched, name_of
from studies.truth import scenario_label

TRUTH_SAMPLES = 40
"""The truth's people come in this many samples, whose spread gives its Monte Carlo error."""

_LISTS = list | tuple | range | np.ndarray


@dataclass(frozen=True)
class CustomScenario(Scenario):
    """A user's generator. ``theta_vcov`` is the Monte Carlo covariance of a simulated truth."""

    theta_vcov: Array | None = field(default=None, repr=False)
    batched: bool = False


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
        A built-in scenario, a design, or a function ``generate(n, rng, assign, **parameters)``
        that returns one trial as a DataFrame or a dict of columns, with the outcome in ``Y``. It
        takes its random numbers from ``rng``, and each treatment from
        ``assign(treatment, data_so_far)``.
    parameters
        A value, or a list of values, for each parameter: numbers or words. A design's parameters
        are the dotted keys of :func:`change_design`, such as ``"*.sd"`` and
        ``"simulation.skewness"``. A value that is a list goes inside a list: ``[[0.1, 0.3]]``.
    design
        The generator's design. The bare tree is enough.
    theta
        The true regime means, or a function of the parameters that returns them. By default they
        are simulated, with ``assign`` following each regime in turn.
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
        return [_changed(source, values, name) for values in grid]
    if design is None:
        raise InputError(
            f"A generator needs its design, as in {keyword('design', 'prototypical')}.",
            option="design",
        )
    stated = load_design(design)
    if tables := stated.kind.tables() | stated.simulation.tables():
        raise InputError(
            f"The design has the table [{min(tables)}], which a generator function cannot follow: "
            "it returns one outcome for each person, drawn in its own way. Remove the table, or "
            "study the design without a function."
        )
    title = name or name_of(source) or "generator"
    people = checks.count(truth_n, "truth_n", 10 * TRUTH_SAMPLES, 10**9)
    scenarios: list[Scenario] = []
    for values in grid:
        change = {key: x for key, x in values.items() if key.endswith(".probability")}
        tree = change_design(stated, change) if change else stated
        arguments = {key: x for key, x in values.items() if key not in change}
        generator, vcov = partial(source, **arguments), None
        if theta is None:
            means, vcov = _simulate_truth(generator, tree, people, title)
        else:
            given = theta(**arguments) if callable(theta) else theta
            means = checks.per_regime(given, "theta", len(tree.regimes))
        generate = partial(_generate, generator, tree)
        own: dict[str, Any] = {"covariates": covariates, "batched": is_batched(source)}
        scenarios.append(
            CustomScenario(title, tree, generate, means, _labels(values), theta_vcov=vcov, **own)
        )
    return scenarios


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


def _generate(generator: Callable[..., Any], design: Design, n: int, draws: Draws) -> Trials:
    coding = coding_of(design)
    if is_batched(generator) and isinstance(draws, Streams):
        rng, shape = BatchRandom(draws.generators, n), (len(draws.generators), n)
        return _call(generator, shape, rng, Assign(coding, shape, draws, None))
    return Trials.together(
        list(_each_trial(generator, coding, n, np.atleast_2d(draws.random(4)), None))
    )


def _each_trial(
    generator: Callable[..., Any], coding: Coding, n: int, seeds: Array, regime: int | None
) -> Iterator[Trials]:
    """Treatments have their own stream, so that every regime is tried on the same people."""
    whole = is_batched(generator)
    for rng, lots in zip(all_seeded_by(seeds[:, 2:]), all_seeded_by(seeds[:, :2]), strict=True):
        assign = Assign(coding, (1, n) if whole else (n,), lots, regime)
        if whole:
            yield _call(generator, (1, n), BatchRandom([rng], n), assign)
        else:
            yield _call(generator, n, rng, assign)


def _call(generator: Callable[..., Any], size: Any, rng: Any, assign: Assign) -> Trials:
    data = generator(size, rng, assign)
    if not isinstance(data, dict | pd.DataFrame | Mapping):
        raise InputError(
            f"The generator returned {type(data).__name__}, but must return a DataFrame or a dict."
        )
    return assign.trials(data)


def _simulate_truth(
    generator: Callable[..., Any], design: Design, people: int, name: str
) -> tuple[Array, Array]:
    """Return the mean outcome with everyone on each regime, and its Monte Carlo covariance."""
    seeds = np.random.default_rng(0).random((TRUTH_SAMPLES, 4))
    means = np.empty((TRUTH_SAMPLES, len(design.rules)))
    for sample, k in np.ndindex(means.shape):
        try:
            with collect_notices():  # The study's own trials give the same notices.
                size = people // TRUTH_SAMPLES
                (trial,) = _each_trial(generator, coding_of(design), size, seeds[[sample]], k)
        except Exception as error:
            raise InputError(
                f"The generator {name} failed while its truth was simulated. {reason(error)}"
            ) from error
        if (strays := trial.place[~design.consistent[k, trial.place]]).size:
            raise InputError(
                f"{name} does not follow the regime ({design.regimes[k]}) when its truth is "
                f"simulated, as for {listing(map('='.join, design.places[strays[0]]))}. Take every "
                f"treatment from assign(treatment, data), or give {keyword('theta')}."
            )
        if np.isnan(trial.outcome).any():
            raise InputError(
                f"{name} leaves some outcomes or stages missing, so its truth cannot be simulated: "
                f"the mean of those who remain may be biased. Give {keyword('theta')}."
            )
        means[sample, k] = trial.outcome.mean()
    return means.mean(axis=0), np.cov(means.T) / TRUTH_SAMPLES
