"""What a study is: its settings, checked, and the cells that they cross into."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimators.fitting.equations import check_fits
from estimators.fitting.estimator import Estimator
from smartsim import checks
from smartsim.design.file import design_table
from smartsim.errors import InputError, listing, notify
from smartsim.generators.scenarios import MAX_PEOPLE, Scenario, load_scenario
from studies.engine.fingerprint import fingerprint
from studies.engine.plugins import CustomScenario, as_frame
from studies.engine.results import COLUMNS, Cell
from studies.engine.streams import Streams, stream_key
from studies.truth import own_estimator, scenario_label, true_delta, true_inferior

DEFAULT_REPS = 1000
MAX_ROWS = 200_000_000
"""The limit on the long table: trials times estimators times regimes."""

Analysis = Estimator | Callable[..., Any]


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
        DataFrame that returns ``(theta, cov)``, where ``cov`` is n times the covariance.
    reps
        Trials for each scenario and size: 1,000 by default. With ``target_mcse``, the most to run.
    target_mcse
        Run until power, coverage and the share that keeps the best have this Monte Carlo error.
    min_delta
        Regimes this far from the best, or farther, are inferior. By default, the scenario's own.
    alpha
        The level of the set of best and of the confidence intervals.

    Examples
    --------
    >>> study = Study("design1", n=[100, 200], estimators={"IPW": {"method": "ipw"}})
    >>> study.trial(7, n=200).shape
    (200, 9)
    """

    scenarios: Any
    _: KW_ONLY
    n: Any = None
    estimators: Mapping[str, Analysis | Mapping[str, Any]] | None = None
    reps: int | None = None
    target_mcse: float | None = None
    min_delta: float | None = None
    alpha: float = 0.05
    lower_is_better: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in self._checked().items():
            object.__setattr__(self, name, value)
        rows = 0
        for scenario in self.scenarios:
            analyses = self.analyses(scenario).values()
            rows += self.most_reps * len(self.sizes(scenario)) * len(analyses) * len(scenario.theta)
            for estimator in analyses:
                if isinstance(estimator, Estimator):
                    check_fits(estimator, scenario.design, max(self.sizes(scenario)))
        if rows > MAX_ROWS:
            raise InputError(
                f"The study could have {rows:,} results (trials times estimators times regimes), "
                f"and the limit is {MAX_ROWS:,}. Lower reps, or split the study."
            )

    def _checked(self) -> dict[str, Any]:
        if not isinstance(self.lower_is_better, bool):
            raise InputError(f"lower_is_better is {self.lower_is_better!r}, not true or false.")
        if self.estimators is not None and not (
            isinstance(self.estimators, Mapping)
            and self.estimators
            and all(isinstance(name, str) for name in self.estimators)
        ):
            raise InputError('estimators takes one or more by name: {"IPW": {"method": "ipw"}}.')
        checked = {
            "scenarios": _scenarios(self.scenarios),
            "alpha": checks.significance(self.alpha),
            "seed": checks.count(self.seed, "seed", 0),
        }
        if self.n is not None:
            sizes = self.n if isinstance(self.n, list | tuple | range | np.ndarray) else [self.n]
            checked["n"] = tuple(dict.fromkeys(checks.count(n, "n", 2, MAX_PEOPLE) for n in sizes))
            if not checked["n"]:
                raise InputError("n is empty. Give one or more sample sizes.")
        if self.reps is not None:
            checked["reps"] = checks.count(self.reps, "reps")
        if self.target_mcse is not None:
            checked["target_mcse"] = checks.number(self.target_mcse, "target_mcse", 1e-5, 0.5)
        if self.min_delta is not None:
            checked["min_delta"] = checks.number(self.min_delta, "min_delta", 0)
        return checked

    def trial(self, trial: int, *, n: int, scenario: Scenario | None = None) -> pd.DataFrame:
        """Regenerate one trial alone, by its number (from 1), as an estimator function sees it."""
        if scenario is None and len(self.scenarios) > 1:
            raise InputError("The study has several scenarios. Give one of study.scenarios.")
        source = load_scenario(scenario or self.scenarios[0])
        people = checks.count(n, "n", 1, MAX_PEOPLE)
        draws = Streams(stream_key(self.seed, source, people), [checks.count(trial, "trial")])
        return as_frame(source.generate(people, draws))

    @property
    def most_reps(self) -> int:
        """The most trials that a cell runs. For a target, twice what a share of a half needs."""
        if self.reps is None and self.target_mcse is not None:
            return math.ceil(0.5 / self.target_mcse**2)
        return self.reps or DEFAULT_REPS

    def sizes(self, scenario: Scenario) -> Sequence[int]:
        """Return the sample sizes at which a scenario is studied."""
        if not (self.n or scenario.sizes):
            raise InputError(f"{scenario.name} has no sample sizes of its own. Give n.")
        return self.n or scenario.sizes

    def analyses(self, scenario: Scenario) -> dict[str, Analysis]:
        """Return the estimators by name, with the scenario's own models filled in."""
        if self.estimators is None:
            own = own_estimator(scenario)
            return {str(own.method): own}
        analyses: dict[str, Analysis] = {}
        for name, given in self.estimators.items():
            if not (isinstance(given, Mapping | Estimator) or callable(given)):
                raise InputError(
                    f"The estimator {name} is {given!r}, but must be a table of options, an "
                    "Estimator or a function."
                )
            analyses[name] = (
                own_estimator(scenario, **given) if isinstance(given, Mapping) else given
            )
        return analyses


def cells_of(study: Study) -> list[tuple[Scenario, Cell]]:
    """Cross the scenarios with their sizes, and work out the truth of each."""
    cells = []
    for index, scenario in enumerate(study.scenarios):
        analyses, min_delta = study.analyses(scenario), study.min_delta or scenario.min_delta
        delta = true_delta(scenario, min_delta, study.lower_is_better)
        inferior = true_inferior(delta, min_delta)
        if min_delta and not inferior.any():
            notify(
                f"In {scenario_label(scenario.name, scenario.parameters)}, no regime is "
                f"min_delta = {min_delta:g} or more from the best, so there is no power to report."
            )
        truths = [_truth_on_scale(scenario, estimator) for estimator in analyses.values()]
        shared: dict[str, Any] = {
            "index": index + 1,
            "scenario": scenario.name,
            "parameters": dict(scenario.parameters),
            "estimators": list(analyses),
            "regimes": list(scenario.design.regimes),
            "truth": [theta for theta, _ in truths],
            "truth_mcse": [error for _, error in truths],
            "min_delta": min_delta,
            "delta": delta.tolist(),
            "inferior": inferior.tolist(),
        }
        plain = all(isinstance(estimator, Estimator) for estimator in analyses.values())
        most = 500 if plain and not isinstance(scenario, CustomScenario) else 100
        for n in study.sizes(scenario):
            block = min(most, max(2_000_000 // (n * len(delta)), 1))
            cells.append((scenario, Cell(n=n, block=block, **shared)))
    return cells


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
    }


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
        if clash := [name for name in scenario.parameters if name in COLUMNS]:
            raise InputError(f"The results have a column {listing(clash)}. Rename the parameter.")
    return tuple(scenarios)


def _truth_on_scale(scenario: Scenario, estimator: Analysis) -> tuple[list[float], list[float]]:
    theta, vcov = scenario.theta, getattr(scenario, "theta_vcov", None)
    error = np.zeros(len(theta)) if vcov is None else np.sqrt(vcov.diagonal())
    if isinstance(estimator, Estimator) and estimator.scale == "log-odds":
        if not ((theta > 0) & (theta < 1)).all():
            raise InputError(
                f"Log odds need true means between 0 and 1, but {scenario.name} has "
                f"{listing(theta)}. Use another scale."
            )
        theta, error = special.logit(theta), error / (theta * (1 - theta))
    return theta.tolist(), error.tolist()
