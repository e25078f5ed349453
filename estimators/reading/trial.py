"""A trial's people, placed in its design, whatever their outcome."""

from collections.abc import Mapping

import numpy as np

from estimators.reading import row_checks
from estimators.reading.columns import Column
from estimators.reading.conditions import flags_by_treatment, parse_conditions
from estimators.reading.groups import combine, firsts, group_codes
from estimators.reading.independence import check_independence
from estimators.reading.inferred_design import infer_design
from estimators.reading.people import PersonRows
from estimators.reading.placing import broken_records, level_labels, note_gaps, place_people
from estimators.reading.request import Request
from estimators.reading.timing import check_censoring
from smartsim.checks import Array
from smartsim.design.changes import restated
from smartsim.errors import InputError, keyword, listing
from smartsim.outcomes import kind_of
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials


def placed(
    people: PersonRows, request: Request, outcome: Column, values: Array
) -> tuple[Trials, Array]:
    """Place people who have these ``values`` of the column ``outcome``, or of its last visit.

    Dropouts are kept: a record ends at the first fork whose variable is missing. A value is kept if
    its path is whole or, on request, ended early. The other columns are searched for signs that
    the rows are not independent people.

    The trials have the design's tree, with the kind of outcome that is being read. With them comes
    whether each record is broken: it stops at a blank, and yet has later values.
    """
    columns = _design_columns(people, request)
    cluster = group_codes(people.columns(request.cluster)) if request.cluster else None
    has_outcome = ~np.isnan(values)
    design = request.design or _infer(request, columns, has_outcome, cluster)
    place = place_people(design, columns)
    if not request.frequency:
        _inspect(people, request, design, place, columns, outcome, cluster)
    unused = broken = broken_records(design, columns, place)
    note_gaps(design, columns, place, broken, "a later value", "")
    if not request.ended_early:
        early = (place >= len(design.paths)) & ~broken
        option = keyword("ended_early", True)
        tip = f" If their paths ended there, as by death, {option} keeps their outcomes."
        note_gaps(design, columns, place, early & has_outcome, "an outcome", tip)
        unused = broken | early
    covariates = {name: people.covariate(name, k)[None] for name, k in request.stage_of.items()}
    probabilities = _probabilities(people, request)
    kind = kind_of(request.tables, (), request.family)
    trials = Trials(
        restated(design, kind).labelled(level_labels(design, columns)),
        place[None],
        np.where(unused, np.nan, values)[None],
        covariates,
        people.numbers[None],
        probabilities=probabilities,
        cluster=None if cluster is None else cluster[None],
    )
    return trials, broken


def _design_columns(people: PersonRows, request: Request) -> dict[str, Column]:
    """Return by person the columns that decide the path, with blanks for "not randomised"."""
    columns = {}
    for name in (*request.variables, *request.flags):
        column = people.data.column(name)
        for term in request.not_randomized_terms:
            if level_key(term.column) == level_key(name):
                column = column.blanked(term.rows(column, "not_randomized"))
        columns[name] = people.levels(column)
    return columns


def _probabilities(people: PersonRows, request: Request) -> tuple[Array, ...]:
    """Return for each stage the recorded chances (1, people) of the treatments that were given."""
    names = request.probability_columns
    if names and len(names) != len(request.stages):
        raise InputError(
            f"{keyword('probability_columns')} needs one column for each of "
            f"{listing(request.stages)}, and has {len(names)}.",
            option="probability_columns",
        )
    return tuple(people.amounts(name, stage)[None] for stage, name in enumerate(names))


def _infer(
    request: Request, columns: Mapping[str, Column], has_outcome: Array, cluster: Array | None
) -> Design:
    """Infer the design, counting once the members of a cluster who have the same history."""
    variables, stages = request.variables, request.stages
    flags = flags_by_treatment(parse_conditions(request.rerandomized), variables, stages, columns)
    if cluster is not None:
        said = (np.nan_to_num(flag, nan=2).astype(int) for flag in flags.values())
        histories = combine([cluster, *(columns[name].codes for name in variables), *said])
        observed_first = np.argsort(~has_outcome, kind="stable")
        rows = np.sort(observed_first[firsts(histories[observed_first])])
        columns, has_outcome = {v: columns[v].take(rows) for v in variables}, has_outcome[rows]
        flags = {name: flag[rows] for name, flag in flags.items()}
    return infer_design(
        variables, stages, columns, flags, has_outcome, may_stop=request.ended_early
    )


def _inspect(
    people: PersonRows,
    request: Request,
    design: Design,
    place: Array,
    columns: Mapping[str, Column],
    outcome: Column,
    cluster: Array | None,
) -> None:
    """Search the other columns for signs that the rows are not what they are taken for."""
    own = [*request.variables, request.outcome[-1], *request.cluster, *request.probability_columns]
    if request.time_column:
        own += [request.time_column, *(column.name for column in people.ids)]
    others = [people.at_first_rows(column) for column in people.data.others(own)]
    if not (request.event or request.time_column or request.outcome[1:]):
        check_censoring(outcome, others)
    checks = row_checks.check_frequencies, row_checks.check_copies
    if others and any(check(place, outcome, others) for check in checks):
        return
    history = [columns[name].codes for name in request.variables]
    if cluster is not None:
        rows = firsts(cluster)
        place, history = place[rows], [codes[rows] for codes in history]
        outcome, others = outcome.take(rows), [column.take(rows) for column in others]
    check_independence(design, place, outcome, history, others)
