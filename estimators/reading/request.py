"""What the user says of a file: which rows to use, and what each column is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from estimators.reading.conditions import parse_conditions
from estimators.reading.filters import Term, parse_terms, split_term, where_terms
from estimators.reading.inferred_design import time_order
from estimators.reading.table import Data, Dataset, open_dataset
from estimators.reading.visit_times import Times, entries
from smartsim.errors import InputError, keyword
from smartsim.options import values
from smartsim.options.analysis import ANALYZE, DROPOUT
from smartsim.text import level_key
from smartsim.tree.design import Design

Names = str | Sequence[str]
Tables = Mapping[str, Mapping[str, Any]]
"""The settings of the schedule and the grouping, as a design file has them."""

_LISTS = [x.name for x in ANALYZE if x.repeatable or isinstance(x.type, values.Names)]


def as_list(names: Names | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def covariate_column(name: str) -> str:
    """Return the column that a covariate's name refers to. ``C(site)`` is ``site`` as categories.

    Examples
    --------
    >>> covariate_column("C(site)"), covariate_column("age")
    ('site', 'age')
    """
    match = re.fullmatch(r"C\((.+)\)", name.strip())
    return match[1].strip().strip("`") if match else name


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of :func:`estimators.analyze` that say how to read its data.

    ``outcome`` has one column or one for each visit, and ``covariates`` a list for each stage.
    ``tables`` has the settings of the parts that are called for. Get one from :meth:`of`.
    """

    outcome: Sequence[str]
    tables: Tables
    design: Design | None = None
    treatments: Sequence[str] | None = None
    tailoring: Sequence[str] = ()
    rerandomized: Sequence[str] = ()
    not_randomized: Sequence[str] = ()
    covariates: Sequence[Sequence[str]] = ()
    id_column: Names | None = None
    cluster: Sequence[str] = ()
    time_column: str | None = None
    event: Sequence[str] = ()
    randomized_at: Times | None = None
    exposure: Sequence[str] = ()
    probability_columns: Sequence[str] = ()
    where: Sequence[str] = ()
    frequency: str | None = None
    subgroup: Sequence[str] = ()
    imputation: str | None = None
    sheet: str | None = None
    ended_early: bool = False
    family: str | None = None
    dropout: str = DROPOUT.default

    @classmethod
    def of(cls, options: Mapping[str, Any], **settled: Any) -> "Request":
        """Take its own options, with a lone name as a list of one, unless they are ``settled``."""
        given = {field.name: options[field.name] for field in fields(cls) if field.name in options}
        lists: dict[str, Any] = {name: as_list(given[name]) for name in _LISTS if name in given}
        return cls(**(given | lists | settled))

    def __post_init__(self) -> None:
        self._check_design()
        self._check_roles()

    @cached_property
    def variables(self) -> list[str]:
        """The treatments and tailoring variables, in time order."""
        if self.design:
            return list(self.design.variables)
        return time_order(self.stages, self.tailoring)

    @property
    def stages(self) -> Sequence[str]:
        """The treatments, in time order."""
        return self.design.treatments if self.design else as_list(self.treatments)

    @property
    def ids(self) -> list[str]:
        given = self.id_column
        return given.split(",") if isinstance(given, str) else as_list(given)

    @property
    def stage_of(self) -> dict[str, int]:
        """For each covariate, the stage before whose randomisation it is known."""
        return {name: stage for stage, names in enumerate(self.covariates) for name in names}

    @property
    def event_term(self) -> Term | None:
        """The column of events and the value that marks one, which is empty if it is not said."""
        if not self.event:
            return None
        term = split_term(self.event[0]) or Term(self.event[0].strip("`"), "")
        if len(self.event) > 1 or term.negated:
            raise InputError(
                f"{keyword('event')} takes one column and the one value that is the event, as in "
                "CNSR=0. Competing events are not supported: for the first of several kinds of "
                "event, add a column that marks them all.",
                option="event",
            )
        return term

    @property
    def randomisation_times(self) -> list[float | str]:
        """For each stage, the time of its randomisation or the column of such times."""
        listed = [] if self.randomized_at is None else entries(self.randomized_at)
        return [str(name) if time is None else time for name, time in listed]

    @cached_property
    def not_randomized_terms(self) -> list[Term]:
        return parse_terms(self.not_randomized, "not_randomized", "A2=0")

    @property
    def flags(self) -> list[str]:
        """The columns that say who was randomised again."""
        return [name for condition in parse_conditions(self.rerandomized) for name, _ in condition]

    @cached_property
    def columns(self) -> list[str]:
        """Every column that is named, but for the ids."""
        return [
            *self.measured_columns,
            *map(covariate_column, self.stage_of),
            *self.flags,
            *(entry for entry in self.randomisation_times if isinstance(entry, str)),
            *self.probability_columns,
            *self.cluster,
            *map(covariate_column, self.subgroup),
            *as_list(self.imputation),
            *self.where_columns,
        ]

    @property
    def measured_columns(self) -> list[str]:
        """The columns of the outcome and of the path."""
        return [*self.outcome, *self.variables, *self._beside_outcome]

    @property
    def where_columns(self) -> list[str]:
        return [term.column for term in where_terms(self.where)]

    @property
    def _beside_outcome(self) -> list[str]:
        event = self.event_term
        names = (self.time_column, event.column if event else None, self.frequency)
        return [*filter(None, names), *self.exposure]

    def open(self, data: Data) -> Dataset:
        """Read the named columns and the rest, and keep the rows asked for."""
        whole = open_dataset(data, self.columns, self.sheet, ids=self.ids)
        return whole.where(self.where)

    def _check_design(self) -> None:
        if self.design is None and self.treatments is None:
            raise InputError(
                "The design is not given. Name the randomised columns in time order, as in "
                f"{keyword('treatments', ['A1', 'A2'])} with {keyword('tailoring', 'R')}, or name "
                f"a design file with {keyword('design')}.",
                option="design",
            )
        if self.design is not None and self.treatments is not None:
            raise InputError(
                f"Give either {keyword('design')}, or {keyword('treatments')} (the randomised "
                "columns) to infer it from; not both.",
                option="treatments",
            )
        if self.design is not None and (self.tailoring or self.rerandomized):
            raise InputError(
                "The design already says what tailors and who is re-randomised. Leave out "
                f"{keyword('tailoring')} and {keyword('rerandomized')}, or give "
                f"{keyword('treatments')} in place of {keyword('design')}.",
                option="tailoring" if self.tailoring else "rerandomized",
            )

    def _check_roles(self) -> None:
        """Refuse a column that is given two roles which exclude each other."""
        variables = [*map(level_key, self.variables)]
        covariates = [level_key(covariate_column(name)) for name in self.stage_of]
        outcomes = [*map(level_key, self.outcome)]
        if twice := [name for name in self.variables if variables.count(level_key(name)) > 1]:
            raise InputError(
                f"{twice[0]} is named twice in {keyword('treatments')} and {keyword('tailoring')}. "
                "Name it once.",
                option="treatments",
            )
        if len(outcomes) > 1:
            check_visits_once(self.outcome, list(self.stage_of))
        if outcomes[-1] in (*variables, *covariates):
            raise InputError(
                f"{self.outcome[-1]} is the outcome, so it cannot also be a treatment, a tailoring "
                "variable or a covariate. Check the names.",
                option="outcome",
            )
        if clash := [name for name in self._beside_outcome if level_key(name) in outcomes]:
            raise InputError(
                f"{clash[0]} is both the outcome and a visit's time, an exposure, a frequency or "
                "the event. Check the names: with an event, the outcome is the time.",
                option="outcome",
            )
        for name in (*self.outcome, *self._beside_outcome):
            if level_key(name) in variables:
                raise InputError(
                    f"{name} is a treatment or a tailoring variable, so it cannot also be a visit, "
                    "a time, an exposure, a frequency or the event. Check the names, or copy the "
                    "column under another."
                )
        if len(self.cluster) == 1 and level_key(self.cluster[0]) in covariates:
            raise InputError(
                f"{self.cluster[0]} names the clusters, so it cannot also be a covariate. "
                "Leave it out.",
                option="covariates",
            )
        for term in self.not_randomized_terms:
            if level_key(term.column) not in map(level_key, self.stages[1:]):
                raise InputError(
                    f"{keyword('not_randomized')} names {term.column}, which is not the treatment "
                    f"of a later stage. To leave out people who were never randomised, use "
                    f"{keyword('where', f'{self.variables[0]}!={term.value}')}.",
                    option="not_randomized",
                )


def check_visits_once(visits: Sequence[str], covariates: Sequence[str]) -> None:
    keys = [*map(level_key, (*visits, *map(covariate_column, covariates)))]
    if twice := [name for name in visits if keys.count(level_key(name)) > 1]:
        raise InputError(
            f"The visit {twice[0]} is named twice among the visits and the covariates. Leave it "
            f"out of {keyword('covariates')}: the analysis adjusts for earlier visits by itself.",
            option="covariates",
        )
