"""One trial's data, read and checked against its design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.reading import groups as grouping
from estimators.reading.columns import Column
from estimators.reading.conditions import Condition, flags_by_treatment, parse_conditions
from estimators.reading.independence import check_independence
from estimators.reading.inferred_design import infer_design, time_order
from estimators.reading.placing import (
    broken_records,
    level_labels,
    note_early_outcomes,
    place_people,
)
from estimators.reading.table import Data, read_table
from estimators.reading.timing import check_censoring
from smartsim.checks import Array
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError, keyword
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials

Names = str | Sequence[str]


@dataclass(frozen=True)
class PlacedRows:
    """A file's rows, placed in the design. Get them from :func:`read_records`.

    Attributes
    ----------
    trials
        A batch of one, with a record for each row.
    columns
        The further columns, by name, for the kind of outcome to read as it needs.
    groups, group_names, group_column
        Each row's group as a code (rows,), each code's value as typed, and the column's name.
    labels
        For each variable, the value labels of the levels that the design spells by their codes.
    broken
        (rows,): whether a record stops at a blank and yet has later values.
    """

    trials: Trials
    columns: Mapping[str, Column]
    groups: Array | None
    group_names: tuple[str, ...]
    group_column: str | None
    labels: Mapping[str, Mapping[str, str]]
    broken: Array


def read_trial(
    data: Data,
    outcome: str,
    *,
    design: DesignSource | None = None,
    treatments: Names | None = None,
    tailoring: Names | None = None,
    rerandomized: Names | None = None,
    covariates: Names = (),
    id_column: Names | None = None,
    sheet: str | None = None,
    ended_early: bool = False,
    inspect: bool = True,
) -> Trials:
    """Read a trial with one row per participant, and place each person in its design.

    Dropouts are kept: a record ends at the first fork whose variable is missing.

    Parameters
    ----------
    data
        A file (text, Excel, ODS, R, Parquet, SAS, Stata or SPSS), a DataFrame, or a dict.
    outcome
        The outcome's column. Names match whatever their case and spaces.
    design
        Anything that :func:`smartsim.load_design` takes. Give this or ``treatments``.
    treatments
        The randomised columns in time order, from which the design is inferred.
    tailoring
        The columns that decide later options: any number with two stages, and otherwise one
        before each stage after the first.
    rerandomized
        Who was randomised again, if filler hides it: ``"R=0"``, ``"A1=1,R=0"``, a 0/1 column, or
        a list of these for alternatives and later stages.
    covariates
        Further columns to read. They may have missing values.
    id_column
        The column that must not repeat, or several that together must not, as in ``"site,id"``.
        By default, one with a name such as ``id``.
    sheet
        The workbook's sheet, the R file's table or the zip file's member, if several would do.
    ended_early
        Keep the outcome of a record that ends at a fork, as when someone died before their
        response was assessed.
    inspect
        Search the other columns for signs that the rows are not independent people.

    Examples
    --------
    >>> data = {
    ...     "A1": ["x", "x", "x", "y", "y", "y"],
    ...     "R": [1, 0, 0, 1, 0, 0],
    ...     "A2": [None, "p", "q", None, "p", "q"],
    ...     "Y": [7, 4, 5, 6, 3, 2],
    ... }
    >>> read_trial(data, "Y", treatments=["A1", "A2"], tailoring="R").design.regimes[:2]
    ('A1=x; A2=p if R=0', 'A1=x; A2=q if R=0')
    """
    return read_records(
        data,
        outcome,
        design=design,
        treatments=treatments,
        tailoring=tailoring,
        rerandomized=rerandomized,
        covariates=covariates,
        id_column=id_column,
        sheet=sheet,
        ended_early=ended_early,
        inspect=inspect,
    ).trials


def read_records(
    data: Data,
    outcome: str,
    *,
    design: DesignSource | None = None,
    treatments: Names | None = None,
    tailoring: Names | None = None,
    rerandomized: Names | None = None,
    covariates: Names = (),
    id_column: Names | None = None,
    sheet: str | None = None,
    ended_early: bool = False,
    inspect: bool = True,
    further: Names = (),
    grouped_by: Names | None = None,
    by_person: bool = False,
) -> PlacedRows:
    """Read a trial whose rows may belong together. See :func:`read_trial` for other parameters.

    Parameters
    ----------
    further
        Columns to hand on as they are, such as earlier visits.
    grouped_by
        The columns that name each row's cluster, within which ids must not repeat.
    by_person
        Each person has several rows, and the groups are the people (within their clusters). A
        treatment or tailoring variable that is blank in some of them is taken from the others.
    """
    tree = _stated_design(design, treatments, tailoring, rerandomized)
    stages, extra, more = _names(treatments), _names(covariates), _names(further)
    variables = list(tree.variables) if tree else time_order(stages, _names(tailoring))
    _check_roles(variables, outcome, extra, more)
    conditions = parse_conditions(rerandomized)
    flagged = [name for condition in conditions for name, _ in condition]
    cluster = _names(grouped_by)
    ids = id_column.split(",") if isinstance(id_column, str) else _names(id_column)

    names = [outcome, *variables, *extra, *flagged, *more, *cluster]
    table = read_table(data, names, ids, sheet, others=inspect)
    columns = dict(table.columns)
    keys = [columns[name] for name in cluster]
    if by_person:
        keys += grouping.person_columns(table, keys)
    groups = grouping.group_codes(keys) if keys else None
    if by_person and groups is not None:
        columns |= {v: grouping.filled_within(columns[v], groups) for v in (*variables, *flagged)}
    elif person := table.ids or table.likely_ids[:1]:
        grouping.check_unique(
            [*(key for key in keys if all(key is not c for c in person)), *person]
        )

    y = columns[outcome].outcome()
    if tree is None:
        tree = _infer(variables, stages, conditions, columns, y, groups, ended_early or by_person)
    place = place_people(tree, columns)
    if inspect:
        rows = slice(None) if groups is None else grouping.firsts(groups)
        own = [table.columns[name] for name in (*variables, outcome)]
        others = [c.take(rows) for c in table.every if all(c is not x for x in (*own, *keys))]
        history = [columns[name].codes[rows] for name in variables]
        check_independence(tree, place[rows], columns[outcome].take(rows), history, others)
        if not more:  # An event's column would be among them.
            check_censoring(columns[outcome], others)
    unused = broken = broken_records(tree, columns, place)
    if not ended_early:
        early = (place >= len(tree.paths)) & ~unused
        if not by_person:
            note_early_outcomes(tree, columns, place, early & ~np.isnan(y))
        unused = broken | early
    trials = Trials(
        tree,
        place[None],
        np.where(unused, np.nan, y)[None],
        {name: columns[name].covariate()[None] for name in extra},
        rows=columns[outcome].rows[None],
    )
    return PlacedRows(
        trials,
        {name: table.columns[name] for name in (*more, *cluster)},
        groups,
        () if groups is None else tuple(grouping.spelt(keys, i) for i in grouping.firsts(groups)),
        grouping.title(keys) or None,
        level_labels(tree, columns),
        broken,
    )


def _stated_design(
    design: DesignSource | None,
    treatments: Names | None,
    tailoring: Names | None,
    rerandomized: Names | None,
) -> Design | None:
    if design is None and treatments is None:
        raise InputError(
            "The design is not given. Name the randomised columns in time order, as in "
            f"{keyword('treatments', ['A1', 'A2'])} with {keyword('tailoring', 'R')}, or name a "
            f"design file with {keyword('design')}.",
            option="design",
        )
    if design is None:
        return None
    if treatments is not None:
        raise InputError(
            f"Give either {keyword('design')}, or {keyword('treatments')} (the randomised columns) "
            "to infer it from; not both.",
            option="treatments",
        )
    if _names(tailoring) or _names(rerandomized):
        raise InputError(
            "The design already says what tailors and who is re-randomised. Leave out "
            f"{keyword('tailoring')} and {keyword('rerandomized')}, or give "
            f"{keyword('treatments')} in place of {keyword('design')}.",
            option="tailoring" if _names(tailoring) else "rerandomized",
        )
    return load_design(design)


def _infer(
    variables: Sequence[str],
    stages: Sequence[str],
    conditions: Sequence[Condition],
    columns: Mapping[str, Column],
    y: Array,
    groups: Array | None,
    may_stop: bool,
) -> Design:
    """Infer the design, counting once the rows of a group that have the same history."""
    flags = flags_by_treatment(conditions, variables, stages, columns)
    if groups is not None:
        said = (np.nan_to_num(flag, nan=2).astype(int) for flag in flags.values())
        histories = grouping.combine([groups, *(columns[v].codes for v in variables), *said])
        observed_first = np.argsort(np.isnan(y), kind="stable")
        rows = np.sort(observed_first[grouping.firsts(histories[observed_first])])
        columns, y = {v: columns[v].take(rows) for v in variables}, y[rows]
        flags = {name: flag[rows] for name, flag in flags.items()}
    return infer_design(variables, stages, columns, flags, y, may_stop=may_stop)


def _names(names: Names | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _check_roles(
    variables: Sequence[str], outcome: str, covariates: Sequence[str], further: Sequence[str]
) -> None:
    keys = [level_key(name) for name in variables]
    for name, key in zip(variables, keys, strict=True):
        if keys.count(key) > 1:
            raise InputError(
                f"{name} is named twice in {keyword('treatments')} and {keyword('tailoring')}. "
                "Name it once.",
                option="treatments",
            )
    if level_key(outcome) in (*keys, *map(level_key, covariates)):
        raise InputError(
            f"{outcome} is the outcome, so it cannot also be a treatment, a tailoring variable or "
            "a covariate. Check the names.",
            option="outcome",
        )
    if clash := [name for name in further if level_key(name) in keys]:
        raise InputError(
            f"{clash[0]} is a treatment or a tailoring variable, so it cannot also be a visit, a "
            "time or the event. Check the names, or copy the column under another."
        )
