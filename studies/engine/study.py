"""What a study is: its settings, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.fitting.equations import check_fits
from estimators.fitting.estimator import Estimator
from smartsim import checks
from smartsim.errors import InputError, keyword, listing
from smartsim.generators.scenarios import MAX_PEOPLE, Scenario, load_scenario
from smartsim.options.common import ALPHA, LOWER_IS_BETTER, MIN_DELTA, SEED
from smartsim.options.option import UNSTATED, DefaultOff
from smartsim.options.studies import EMPTY_PATHS, REPS, TARGET_MCSE
from smartsim.options.values import Switch
from studies.engine.batches import draw_batches
from studies.engine.execution.streams import stream_key
from studies.engine.hypothesis_tests import Test, tests_of
from studies.engine.results.columns import COLUMNS, TEST_COLUMNS
from studies.engine.simultaneous_coverage import SIMULTANEOUS
from studies.engine.user_code.batched import Function, name_of
from studies.truth import own_estimator, scenario_label

MAX_ROWS = 200_000_000
"""The limit on the long table: trials times estimators times regimes."""

AnyEstimator = Estimator | Function
"""A built-in estimator, or a user's function."""


@dataclass(frozen=True)
class Study:
    """Scenarios, crossed with sample sizes and with estimators, which all see the same trials.

    Parameters
    ----------
    scenarios
        One or a list: names, design files, or scenarios from :func:`make_scenarios`.
    n
        One sample size or several. By default, a built-in scenario's own.
    estimators
        By name. Each is a dict of changes to the scenario's own analysis, such as
        ``{"method": "ipw"}``; a whole :class:`estimators.Estimator`; or a function of a trial's
        DataFrame that returns :class:`Estimates`, the result of :func:`analyze`, or
        ``(theta, cov)``, where ``cov`` is n times the covariance.
    reps
        Trials for each scenario and size: 1,000 by default. With ``target_mcse``, the most to run.
    target_mcse
        Run until power, coverage, best kept and the rejection rates have this Monte Carlo error.
    min_delta
        Regimes this far from the best, or farther, are inferior. By default, the scenario's own.
    alpha
        The level of the set of best, the tests and the confidence intervals.
    tests, contrasts
        Tests whose rejection rates to measure: ``"global"`` and ``"stages"``, and weights for the
        regimes by name, as in ``{"1 against 2": [1, -1, 0, 0]}``. A contrast also gets bias and
        coverage.
    rules
        Rivals of the set of best, by name. Each is a function like :func:`best_set`, of
        ``(theta, cov, n, alpha)``, that returns True for the regimes to keep. Higher is better.
    measures
        More measures: ``"limits_coverage"``, ``"pairs_coverage"``, or functions that turn one
        trial's result into a number. Give a list, or a dict of functions by name.
    reference
        The estimator to which precision is relative. By default, the first of several.
    empty_paths : {"fail", "compare"}
        Whether a trial in which some regime is not estimable fails and excludes nothing, or has
        its other regimes compared, as in :func:`analyze`.
    common_random_numbers
        Give every scenario the same random numbers in the trial of the same number and size, so
        that differences between scenarios are paired.

    Examples
    --------
    >>> study = Study("design1", n=[100, 200], estimators={"IPW": {"method": "ipw"}})
    >>> study.trial(7, n=200).shape
    (200, 9)
    """

    scenarios: Any
    _: KW_ONLY
    n: Any = None
    estimators: Mapping[str, AnyEstimator | Mapping[str, Any]] | None = None
    reps: int | None = None
    target_mcse: float | None = None
    min_delta: float | None = None
    alpha: float = 0.05
    lower_is_better: bool = UNSTATED
    seed: int = 0
    tests: Sequence[str | Test] | None = None
    contrasts: Mapping[str, Any] | None = None
    rules: Mapping[str, Function] | None = None
    measures: Any = None
    reference: str | None = None
    empty_paths: str = "fail"
    common_random_numbers: bool = False

    def __post_init__(self) -> None:
        for name, value in self._checked().items():
            object.__setattr__(self, name, value)
        rows = 0
        for scenario in self.scenarios:
            analyses = self.analyses(scenario).values()
            width = len(self.row_names(scenario)) * len(scenario.theta)
            rows += self.most_reps * len(self.sizes(scenario)) * width
            self.tests_in(scenario)
            named = {*scenario.estimands, *scenario.design.regimes}
            if clash := [name for name in self.contrasts or () if name in named]:
                raise InputError(f"{clash[0]} names a contrast and an estimand. Rename one.")
            if self.reference is not None:
                checks.one_of(self.reference, "reference", self.analyses(scenario))
            taken = [*COLUMNS, *self.measures]
            if self.tests or self.contrasts:
                taken += TEST_COLUMNS
            if clash := [name for name in scenario.parameters if name in taken]:
                raise InputError(
                    f"The results have a column {listing(clash)}. Rename the parameter."
                )
            for estimator in analyses:
                if isinstance(estimator, Estimator):
                    check_fits(estimator, scenario.design, max(self.sizes(scenario)))
        if rows > MAX_ROWS:
            raise InputError(
                f"The study could have {rows:,} results (trials times estimators times regimes), "
                f"and the limit is {MAX_ROWS:,}. Lower {keyword('reps')}, or split the study.",
                option="reps",
            )

    def _checked(self) -> dict[str, Any]:
        Switch().check(self.common_random_numbers, "common_random_numbers")
        if self.estimators is not None and not (_is_named(self.estimators) and self.estimators):
            raise InputError('estimators takes one or more by name: {"IPW": {"method": "ipw"}}.')
        if not _is_named(self.contrasts or {}):
            raise InputError('contrasts takes weights by name: {"1 against 2": [1, -1, 0, 0]}.')
        if not _is_named(rules := self.rules or {}) or not all(map(callable, rules.values())):
            raise InputError('rules takes Python functions by name: {"Bonferroni": bonferroni}.')
        checked = {
            "tests": _listed(self.tests),
            "measures": _measures(self.measures),
            "empty_paths": EMPTY_PATHS.check(self.empty_paths),
            "scenarios": _scenarios(self.scenarios),
            "alpha": ALPHA.check(self.alpha),
            "seed": SEED.check(self.seed),
            "target_mcse": TARGET_MCSE.check(self.target_mcse),
            "min_delta": MIN_DELTA.check(self.min_delta),
        }
        checked["lower_is_better"] = _direction(self.lower_is_better, checked["scenarios"])
        if self.n is not None:
            sizes = self.n if isinstance(self.n, list | tuple | range | np.ndarray) else [self.n]
            checked["n"] = tuple(dict.fromkeys(checks.count(n, "n", 2, MAX_PEOPLE) for n in sizes))
            if not checked["n"]:
                raise InputError(f"{keyword('n')} is empty. Give one or more sizes.", option="n")
        if self.reps is not None:
            checked["reps"] = REPS.check(self.reps)
        return checked

    def trial(self, trial: int, *, n: int, scenario: Scenario | None = None) -> pd.DataFrame:
        """Regenerate one trial alone, by its number (from 1), as an estimator function sees it."""
        if scenario is None and len(self.scenarios) > 1:
            raise InputError("The study has several scenarios. Give one of study.scenarios.")
        source = load_scenario(scenario or self.scenarios[0])
        people = checks.count(n, "n", 1, MAX_PEOPLE)
        key, numbers = self.stream_key(source, people), [checks.count(trial, "trial")]
        return next(draw_batches(source, people, key, numbers)[0].frames())

    def stream_key(self, scenario: Scenario, n: int) -> bytes:
        """Return what seeds a scenario's trials of one size, with their numbers."""
        return stream_key(self.seed, None if self.common_random_numbers else scenario, n)

    @property
    def most_reps(self) -> int:
        """The most trials that a cell runs. For a target, twice what a share of a half needs."""
        if self.reps is None and self.target_mcse is not None:
            return math.ceil(0.5 / self.target_mcse**2)
        return self.reps or REPS.default

    def sizes(self, scenario: Scenario) -> Sequence[int]:
        """Return the sample sizes at which a scenario is studied."""
        if not (self.n or scenario.sizes):
            raise InputError(
                f"The study has no sample sizes for {scenario.name}. Give them as in "
                f"{keyword('n', [100, 200])}.",
                option="n",
            )
        return self.n or scenario.sizes

    def analyses(self, scenario: Scenario) -> dict[str, AnyEstimator]:
        """Return the estimators by name, with the scenario's own models filled in."""
        if self.estimators is None:
            default = own_estimator(scenario)
            return {str(default.method): default}
        analyses: dict[str, AnyEstimator] = {}
        for name, given in self.estimators.items():
            if not (isinstance(given, Mapping | Estimator) or callable(given)):
                raise InputError(
                    f"The estimator {name} is {given!r}, but must be a table of options, an "
                    "Estimator or a function."
                )
            own = own_estimator(scenario, **given) if isinstance(given, Mapping) else given
            analyses[name] = (
                own.for_kind(scenario.design.kind) if isinstance(own, Estimator) else own
            )
        return analyses

    def row_names(self, scenario: Scenario) -> list[str]:
        """Name the estimators, and then each of them with each rival rule."""
        names = list(self.analyses(scenario))
        names += [f"{name}, {rule}" for name in names for rule in self.rules or ()]
        if len(set(names)) < len(names):
            raise InputError("An estimator has the name of another one with a rule. Rename it.")
        return names

    def tests_in(self, scenario: Scenario) -> list[Test]:
        """Spell out the tests for a scenario's design."""
        return tests_of(scenario.design, self.tests or (), self.contrasts or {})


def _direction(stated: bool, scenarios: Sequence[Scenario]) -> bool:
    """Return whether lower is better: as stated, or else as all the designs say."""
    if not isinstance(stated, DefaultOff):
        return LOWER_IS_BETTER.check(stated)
    directions = {scenario.design.lower_is_better for scenario in scenarios}
    if len(directions) > 1:
        raise InputError(
            "Lower is better in some of the designs, and higher in others. Give "
            f"{keyword('lower_is_better')} for the whole study, or split it.",
            option="lower_is_better",
        )
    return directions.pop()


def _scenarios(given: Any) -> tuple[Scenario, ...]:
    def flat(source: Any) -> list[Scenario]:
        if isinstance(source, list | tuple):
            return [scenario for part in source for scenario in flat(part)]
        if callable(source):
            raise InputError("Pass a generator through make_scenarios(generator, design=...).")
        return [load_scenario(source)]

    if not (scenarios := flat(given)):
        raise InputError("The study has no scenarios. Give one or more.")
    keys = [stream_key(0, scenario, 0) for scenario in scenarios]
    for scenario, key in zip(scenarios, keys, strict=True):
        if keys.count(key) > 1:
            raise InputError(
                f"The study has {scenario_label(scenario.name, scenario.parameters)} twice. "
                "Give each scenario its own name or parameters."
            )
    return tuple(scenarios)


def _measures(given: Any) -> dict[str, Function | None]:
    """Return the measures by name, with None for those that are built in."""
    if _is_named(given):
        pairs = list(given.items())
    else:
        pairs = [(name_of(x), x) if callable(x) else (x, None) for x in _listed(given)]
    for name, function in pairs:
        if not callable(function):
            checks.one_of(name if function is None else function, "measure", SIMULTANEOUS)
            checks.one_of(name, "measure", SIMULTANEOUS)
        elif not name or name == "<lambda>" or name in (*COLUMNS, *TEST_COLUMNS, *SIMULTANEOUS):
            raise InputError(
                f'A measure cannot be called {name}. Name it: measures={{"regret": function}}.'
            )
    if len(dict(pairs)) < len(pairs):
        raise InputError("Two measures have the same name. Drop one, or give a dict by name.")
    return {name: function if callable(function) else None for name, function in pairs}


def _listed(given: Any) -> tuple[Any, ...]:
    return () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)


def _is_named(given: Any) -> bool:
    return isinstance(given, Mapping) and all(isinstance(name, str) for name in given)
