"""The user's word on a column's values, as in ``PARAMCD=PHQ9``, and the rows that it marks."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.reading.columns import Column
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing, suggest
from smartsim.text import level_key

# A name may have an equals sign of its own inside brackets or backticks: "status (1=dead)".
_TERM = re.compile(r"(`[^`]*`\s*|(?:\([^)]*\)|\[[^]]*\]|[^=(\[`])+?)(!=|==?)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Term:
    """A column's name and one of its values. An empty value stands for a missing one."""

    column: str
    value: str
    negated: bool = False

    def rows(self, column: Column, option: str) -> Array:
        """Mark the rows that have the value. One that no row has is refused, as a likely slip."""
        marked = column.equals(self.value)
        if not marked.any():
            found = [column.typed(row) for row in column.examples()]
            hint = suggest(self.value, found) if found else "It is blank in every row."
            raise InputError(
                f"{column.name} is never {repr(self.value) if self.value else 'blank'}, which "
                f"{keyword(option)} names. {hint}",
                option=option,
            )
        return marked


def split_term(text: str) -> Term | None:
    """Read ``COLUMN=VALUE`` or ``COLUMN!=VALUE``, or return None if the text is neither.

    Examples
    --------
    >>> split_term("AVISIT = 'Week 8'"), split_term("status (1=dead)")
    (Term(column='AVISIT', value='Week 8', negated=False), None)
    """
    match = _TERM.fullmatch(text.strip())
    if not match or match[1].rstrip().endswith(("<", ">")):
        return None
    value = re.sub(r"""^(['"])(.*)\1$""", r"\2", match[3].strip())
    return Term(match[1].strip().strip("`"), value, match[2] == "!=")


def parse_terms(texts: Sequence[str], option: str, example: str) -> list[Term]:
    """Read an option's entries, each of which must name a column and a value."""
    terms = []
    for text in texts:
        term = split_term(text)
        if term is None or (term.negated and option != "where"):
            raise InputError(
                f"{keyword(option)} has {text!r}, but takes a column and a value, as in {example}.",
                option=option,
            )
        terms.append(term)
    return terms


def where_terms(conditions: Sequence[str]) -> list[Term]:
    return parse_terms(conditions, "where", "PARAMCD=PHQ9, site!=3, or DTYPE= for a blank")


def meeting(conditions: Sequence[str], column: Callable[[str], Column]) -> Array:
    """Mark the rows that meet the conditions. Several values for one column are alternatives."""
    wanted: dict[str, Array] = {}
    required = []
    for term in where_terms(conditions):
        marked = term.rows(column(term.column), "where")
        if term.negated:
            required.append(~marked)
        else:
            key = level_key(term.column)
            wanted[key] = marked | wanted.get(key, False)
    met = np.all([*required, *wanted.values()], axis=0)
    if not met.any():
        raise InputError(
            f"No row meets all of {listing(conditions)}. Check {keyword('where')}.", option="where"
        )
    return met
