"""A simulated trial with the columns that a plan names, on which to try it before there are data.

People follow the design's tree. Every other column is noise, so the treatments do not differ. A
column's random numbers come from its name, so it is the same in all of a plan's analyses.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.filters import Term, split_term, where_terms
from estimators.reading.request import as_list, covariate_column
from smartsim.errors import InputError
from smartsim.text import level_number
from smartsim.tree.design import Design
from studies.analysis_plan.file import AnalysisPlan, PlannedAnalysis

CLUSTER_SIZE, COPIES = 10, 3
MEAN, RISK, DROPOUT = 10, 0.4, 0.1

_OF_THE_REAL_FILE = ("sheet", "rerandomized", "not_randomized")
"""Options that say how the real file is laid out or coded, which a simulated one ignores."""


@dataclass(frozen=True)
class _People:
    """A trial's table as it is being filled in."""

    table: pd.DataFrame
    seed: int

    def rng(self, column: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(column.encode())])

    def __len__(self) -> int:
        return len(self.table)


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
    design = options["design"]
    of_design = {key: x for table in design.kind.tables().values() for key, x in table.items()}
    settings = {"family": design.kind.family.name} | of_design | options
    people = _People(_randomised(design, options, n, seed), seed)
    _add_characteristics(people, plan, options)
    if "event" in options:
        _add_event_times(people, settings)
        table = people.table
    else:
        table = _with_measurements(people, settings)
    return _in_layout(table, options), options


def _randomised(design: Design, options: Mapping[str, Any], n: int, seed: int) -> pd.DataFrame:
    """Draw each record's path. Responses whose rates the design leaves out are equally likely."""
    chance = np.ones(len(design.paths))
    for at, node in design.nodes.items():
        shares = np.nan_to_num(node.probabilities, nan=1 / len(node.branches))
        branch = design.choices[at][: len(chance)]
        chance *= np.where(branch >= 0, shares[branch], 1)
    rows = [dict(path.history) for path in design.paths]
    for stage, column in enumerate(_names(options.get("probability_columns"))):
        for at, node in design.nodes.items():
            for row, branch in zip(rows, design.choices[at], strict=False):
                if node.variable == design.treatments[stage] and branch >= 0:
                    row[column] = node.probabilities[branch]
    drawn = np.random.default_rng(seed).choice(len(rows), n, p=chance / chance.sum())
    table = pd.DataFrame(rows).iloc[drawn].reset_index(drop=True)
    if clusters := _names(options.get("cluster")):
        table[clusters] = np.arange(1, n + 1)[:, None].repeat(len(clusters), axis=1)
        table = table.loc[table.index.repeat(CLUSTER_SIZE)].reset_index(drop=True)
    return table


def _add_characteristics(people: _People, plan: AnalysisPlan, options: Mapping[str, Any]) -> None:
    """Add covariates, subgroups and ids. What the plan anywhere takes as a category is one."""
    every = [planned.options for planned in plan.analyses]
    terms = _names(
        [
            plan.baseline,
            *(x.get(key) for x in every for key in ("covariates", "dropout_covariates")),
        ]
    )
    subgroups = _names([x.get("subgroup") for x in every])
    coded = [covariate_column(term) for term in terms if covariate_column(term) != term]
    levels = dict.fromkeys([*coded, *subgroups], (1, 2)) | dict(plan.simulated_values)
    table, size = people.table, CLUSTER_SIZE if "cluster" in options else 1
    for name, values in levels.items():
        if name not in table:  # A cluster's members share a category, as they would a site.
            table[name] = people.rng(name).choice(np.array(values), len(table) // size).repeat(size)
    for name in map(covariate_column, terms):
        if name not in table:
            table[name] = people.rng(name).normal(50, 10, len(table)).round(1)
    for name in _names(options.get("id_column", "id")):
        if name not in table:
            table[name] = np.arange(1, len(table) + 1)
    for name in _names(options.get("exposure")):
        table[name] = people.rng(name).uniform(0.5, 1.5, len(table)).round(2)


def _add_event_times(people: _People, settings: Mapping[str, Any]) -> None:
    """Add exponential times to the event and to censoring, from the last randomisation on."""
    (name,), table = _names(settings["outcome"]), people.table
    stated = as_list(settings["event"])[0]
    term = split_term(stated) or Term(stated, "1")
    rng, horizon, start = people.rng(name), settings.get("horizon", 1), 0.0
    for stage, when in enumerate(settings.get("randomized_at", ())):
        if (time := level_number(str(when))) is None:
            table[when] = time = stage * horizon / 20
        start = time
    event, censoring = (start + rng.exponential(mean * horizon, len(table)) for mean in (1, 4))
    table[name] = np.minimum(event, censoring)
    table[term.column] = np.where(event < censoring, term.value, "1" if term.value == "0" else "0")


def _with_measurements(people: _People, settings: Mapping[str, Any]) -> pd.DataFrame:
    """Add the outcome at each visit: 0 or 1, or else a count, which also serves as a number.

    Some lose their last measurement, if the analysis says what to do about that.
    """
    names, time_column = _names(settings["outcome"]), settings.get("time_column")
    visits = _visits(settings) if time_column else names
    rng, shape = people.rng(names[0]), (len(people), len(visits))
    binary = settings.get("family") == "binary" or settings.get("scale") in ("risk", "log-odds")
    own_mean = MEAN * rng.gamma(9, 1 / 9, (len(people), 1))  # A person's visits are correlated.
    values = (rng.random(shape) < RISK if binary else rng.poisson(own_mean, shape)).astype(float)
    if settings.get("dropout", "refuse") != "refuse" or "imputation" in settings:
        values[people.rng("dropout").random(len(people)) < DROPOUT, -1] = np.nan
    if not time_column:
        return people.table.assign(**dict(zip(names, values.T, strict=True)))
    rows = people.table.loc[people.table.index.repeat(len(visits))].reset_index(drop=True)
    rows[time_column], rows[names[0]] = visits * len(people), values.ravel()
    return rows


def _visits(settings: Mapping[str, Any]) -> list[str]:
    """Return the times that a plan lists, or else one at each randomisation and one after."""
    if "times" in settings:
        return [entry.rpartition("=")[0].strip() or entry for entry in _names(settings["times"])]
    randomised: Sequence[float] = settings.get("randomized_at", [0])
    return [f"{time:g}" for time in (*map(float, randomised), 2 * float(randomised[-1]) or 1)]


def _in_layout(table: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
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
