"""A simulated trial with the columns that a plan names, on which to try it before there are data.

Outcomes come from the usual generator, with the same numbers on every path, so the treatments do
not differ. The other columns are noise. A column's random numbers come from its name, so a plan's
analyses share their people.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.filters import Term, split_term, where_terms
from estimators.reading.observations import part_tables
from estimators.reading.request import as_list, covariate_column
from estimators.reading.visit_times import entries
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.outcomes import FAMILIES, kind_of
from smartsim.outcomes.groupings.clusters import Clusters
from smartsim.outcomes.schedules.once import Once
from smartsim.outcomes.schedules.survival import Survival
from smartsim.outcomes.schedules.visits import Visits
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch, History
from smartsim.tree.kind import Kind
from smartsim.tree.parts import Family, Grouping, Schedule
from smartsim.tree.simulation import Simulation
from smartsim.tree.targets import design_stages
from studies.analysis_plan.file import AnalysisPlan, PlannedAnalysis

COPIES, DROPOUT = 3, 0.1

_GROUPS = {Clusters.table: {"size": 10, "icc": 0.05}}
"""A grouping's settings, by its table. Sizes do not vary, so every outcome has the same people."""

_OF_THE_REAL_FILE = ("sheet", "rerandomized", "not_randomized")
"""Options that say how the real file is laid out or coded, which a simulated one ignores."""

_Options = Mapping[str, Any]


def simulated_trial(
    plan: AnalysisPlan, planned: PlannedAnalysis, n: int, seed: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a table for one analysis of a plan, and the options with which to analyse it."""
    options = {key: x for key, x in planned.options.items() if key not in _OF_THE_REAL_FILE}
    if "design" not in options:
        raise InputError("A trial can be simulated only from a design. State one.", option="design")
    if listed := [name for name in _names(options["outcome"]) if name in plan.simulated_values]:
        raise InputError(
            f"[simulate] lists values for {listed[0]}, but outcomes are always drawn at random. "
            "Remove that line.",
            option="simulate",
        )
    tables = part_tables(options["design"], options["outcome"], options)
    groups = {name: settings for name, settings in _GROUPS.items() if name in tables}
    trial = _Trial(plan, options, _family(options), kind_of(groups).grouping, n, seed)
    schedule = next((name for name in _WRITERS if name in tables), Once.table)
    table = _WRITERS[schedule](trial, {**tables.get(schedule, {}), **options})
    return _in_layout(table, options), options


def _family(options: _Options) -> Family:
    """Return the family that is stated or, if it lacks the analysis's scale, one that has it."""
    stated = FAMILIES[options.get("family", options["design"].kind.family.name)]
    scale = options.get("scale", "mean")
    if scale == "mean" or scale in stated.scales:  # Any number has a mean.
        return stated
    return next(family for family in FAMILIES.values() if scale in family.scales)


@dataclass(frozen=True)
class _Trial:
    """The trial for one analysis, which has all but the schedule of its outcome."""

    plan: AnalysisPlan
    options: _Options
    family: Family
    grouping: Grouping
    n: int
    seed: int

    def draw(self, schedule: Schedule, names: Sequence[str]) -> pd.DataFrame:
        """Return a row for each person, with the schedule's columns under these ``names``.

        Some people leave, if the analysis says what to do about that. If the plan has too many
        names or too few, the reader will say so.
        """
        options, grouping = self.options, self.grouping
        design = _without_effects(options["design"], Kind(self.family, schedule, grouping))
        loses_some = options.get("dropout", "refuse") != "refuse" or "imputation" in options
        design = replace(design, simulation=Simulation(dropout=DROPOUT if loses_some else None))
        chance = np.array([path.probability for path in design.paths])
        paths = np.random.default_rng(self.seed).choice(len(chance), self.n, p=chance / sum(chance))
        people = grouping.by_person(grouping.draw(design, paths[None], self._rng(names[0])))

        place = people.place[0]
        table = pd.DataFrame(map(dict, design.places)).iloc[place].reset_index(drop=True)
        chances = {stage.index: stage.probability[place] for stage in design_stages(design)}
        for stage, name in enumerate(_names(options.get("probability_columns"))):
            table[name] = chances.get(stage, 1)
        self._add_characteristics(table, people.record[0])
        for name, values in zip(names, schedule.columns(people).values(), strict=False):
            table[name] = values[0]
        return table

    def _add_characteristics(self, table: pd.DataFrame, record: Array) -> None:
        """Add covariates, subgroups and ids. What the plan anywhere takes as a category is one."""
        plan, options = self.plan, self.options
        every = [planned.options for planned in plan.analyses]
        covariates = [x.get(key) for x in every for key in ("covariates", "dropout_covariates")]
        terms = _names([plan.baseline, *covariates])
        subgroups = _names([x.get("subgroup") for x in every])
        coded = [covariate_column(term) for term in terms if covariate_column(term) != term]
        levels = dict.fromkeys([*coded, *subgroups], (1, 2)) | dict(plan.simulated_values)
        for name in _names(options.get("cluster")):
            table[name] = record + 1
        for name, values in levels.items():
            if name not in table:  # A cluster's members share a category, as they would a site.
                table[name] = self._rng(name).choice(np.array(values), self.n)[record]
        for name in map(covariate_column, terms):
            if name not in table:
                table[name] = self._rng(name).normal(50, 10, len(table)).round(1)
        for name in _names(options.get("id_column", "id")):
            if name not in table:
                table[name] = np.arange(1, len(table) + 1)
        for name in _names(options.get("exposure")):
            table[name] = self._rng(name).uniform(0.5, 1.5, len(table)).round(2)

    def _rng(self, column: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(column.encode())])


def _without_effects(design: Design, kind: Kind) -> Design:
    """End every path in the kind's example. Responses with no stated rates are equally likely."""
    numbers = kind.schedule.numbers(kind.family)
    outcome = tuple((number.key, np.mean(number.examples)) for number in numbers)

    def restated(place: History, branch: Branch) -> Branch:
        fork = design.nodes[place[:-1]]
        share = 1 / len(fork.branches) if np.isnan(fork.probabilities).any() else branch.probability
        return replace(branch, probability=share, outcome=() if branch.then else outcome)

    return replace(design.with_branches(restated), kind=kind)


def _write_once(trial: _Trial, settings: _Options) -> pd.DataFrame:
    return trial.draw(Once(), _names(settings["outcome"]))


def _write_visits(trial: _Trial, settings: _Options) -> pd.DataFrame:
    """Give each visit a column or, with a time column, a row."""
    names, time_column = _names(settings["outcome"]), settings.get("time_column")
    visits = _visit_names(settings) if time_column else names
    schedule = Visits(times=tuple(range(max(len(visits), 2))), correlation=0.5)
    if not time_column:
        return trial.draw(schedule, names)
    columns = [f"{names[0]} at {visit}" for visit in visits]
    people = trial.draw(schedule, columns)
    rows = people.drop(columns=columns).loc[people.index.repeat(len(visits))].reset_index(drop=True)
    rows[time_column], rows[names[0]] = visits * len(people), people[columns].to_numpy().ravel()
    return rows


def _visit_names(settings: _Options) -> list[str]:
    """Return the times that a plan lists, or else one at each randomisation and one after."""
    if "times" in settings:
        return [name or f"{time:.15g}" for name, time in entries(settings["times"])]
    randomised: Sequence[float] = settings.get("randomized_at", [0])
    return [f"{time:g}" for time in (*map(float, randomised), 2 * float(randomised[-1]) or 1)]


def _write_events(trial: _Trial, settings: _Options) -> pd.DataFrame:
    """Scale the times to the horizon, from the last randomisation on, and code the event."""
    name, stated = _names(settings["outcome"])[0], as_list(settings["event"])[0]
    event, horizon = split_term(stated) or Term(stated, "1"), settings.get("horizon", 1)
    example = Survival.from_table(Survival.example(stages=1))
    table = trial.draw(example, [name, event.column])
    start = 0.0
    for stage, (column, time) in enumerate(entries(settings.get("randomized_at", ()))):
        if time is None:
            table[column] = time = stage * horizon / 20
        start = time
    stretch = 2 * horizon / example.horizon  # So that even a small trial has some left at risk.
    table[name] = start + stretch * table[name]
    censored = "1" if event.value == "0" else "0"
    table[event.column] = np.where(table[event.column], event.value, censored)
    return table


_WRITERS: dict[str, Callable[[_Trial, _Options], pd.DataFrame]] = {
    Survival.table: _write_events,
    Visits.table: _write_visits,
    Once.table: _write_once,
}
"""For each schedule, what lays out a table as its reader expects."""


def _in_layout(table: pd.DataFrame, options: _Options) -> pd.DataFrame:
    """Add the columns that choose, count or number the rows. Everyone meets the conditions."""
    for term in where_terms(as_list(options.get("where"))):
        if term.column in table:
            continue
        table[term.column] = f"not {term.value}" if term.negated else term.value or None
        if term.negated:
            left_out = table[:1].assign(**{term.column: term.value or None})
            table = pd.concat([table, left_out], ignore_index=True)
    if frequency := options.get("frequency"):
        table[frequency] = 1
    if imputation := options.get("imputation"):
        name = _names(options["outcome"])[-1]
        copies = [table.assign(**{imputation: 0})]
        for number in range(1, COPIES + 1):
            donors = table[name].dropna().sample(len(table), replace=True, random_state=number)
            filled = table.fillna({name: donors.reset_index(drop=True)})
            copies.append(filled.assign(**{imputation: number}))
        table = pd.concat(copies, ignore_index=True)
    return table


def _names(value: Any) -> list[str]:
    """Return the names in an option's value, which may be None, text with commas, or lists."""
    if isinstance(value, list | tuple):
        return [name for x in value for name in ([x] if isinstance(x, str) else _names(x))]
    return [] if value is None else [name.strip() for name in str(value).split(",")]
