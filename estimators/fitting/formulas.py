"""Formulas, turned into plain arrays."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula, model_matrix
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from estimators.fitting.regression import invert
from smartsim.checks import Array
from smartsim.errors import InputError, suggest
from smartsim.text import level_number

_FUNCTIONS = {"np": np}


def parse(formula: str, known: Collection[str], what: str) -> list[Term]:
    """Return the terms of a one-sided formula whose variables are all among ``known``."""
    with _explained(formula):
        parsed = Formula(formula)
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"Give only the right-hand side of {formula!r}, as in 'A1 + age'.")
    for name in sorted(variables(*(factor for term in parsed for factor in term.factors))):
        if name not in known:
            raise InputError(
                f"{formula!r} uses {name}, which is not {what}. {suggest(name, known)}"
            )
    return list(parsed)


def variables(*factors: Factor) -> set[str]:
    """Return the names of the variables that some factors read."""
    if not factors:
        return set()
    needed = SimpleFormula([Term([factor]) for factor in factors]).required_variables
    return {str(name) for name in needed if name.root not in _FUNCTIONS}


def columns(factors: Sequence[Factor], data: Mapping[str, Any], *, all_levels: bool) -> Array:
    """Evaluate a product of factors as an array (columns, rows), with or without a first level."""
    frame = pd.DataFrame(data)
    if not factors:
        return np.ones((1, len(frame)))
    terms = [Term(factors)] if all_levels else [*Formula("1"), Term(factors)]
    with _explained(str(terms[-1])), np.errstate(all="ignore"):
        matrix = model_matrix(
            SimpleFormula(terms), frame, context=_FUNCTIONS, na_action="raise", output="numpy"
        )
    values = np.asarray(matrix, dtype=float).T[len(terms) - 1 :]
    if not np.isfinite(values).all():
        raise InputError(f"The term {terms[-1]} is infinite for some rows. Change the formula.")
    return values


def level_column(values: Sequence[str | None], levels: Sequence[str]) -> Any:
    """Code a design variable for formulas: as numbers if its levels are, else as categories.

    Where it has no value it is 0, or its first level, so that its terms vanish.
    """
    if all(level_number(level) is not None for level in levels):
        return np.array([0.0 if value is None else level_number(value) for value in values])
    filled = [levels[0] if value is None else value for value in values]
    return pd.Series(filled, dtype=pd.CategoricalDtype(list(levels)))


def independent(rows: Array) -> Array:
    """Mark the rows that earlier ones do not span."""
    return np.diag(invert(rows @ rows.T)) != 0


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    try:
        yield
    except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The formula {formula!r} cannot be used. {reason}") from None
