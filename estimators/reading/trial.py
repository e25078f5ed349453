"""One trial's data, read and checked against its design."""

from collections.abc import Sequence

import numpy as np

from estimators.reading.conditions import flags_by_treatment, parse_conditions
from estimators.reading.inference import infer_design, time_order
from estimators.reading.placing import place_people
from estimators.reading.table import Data, read_table
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError
from smartsim.text import level_key
from smartsim.tree.trials import Trials

Names = str | Sequence[str]


def read_trial(
    data: Data,
    outcome: str,
    *,
    design: DesignSource | None = None,
    treatments: Names | None = None,
    tailoring: Names | None = None,
    rerandomized: Names | None = None,
    covariates: Names = (),
    id_column: str | None = None,
    sheet: str | None = None,
) -> Trials:
    """Read a trial with one row per participant, and place each person in its design.

    Dropouts are kept: a record ends at the first fork whose variable is missing.

    Parameters
    ----------
    data
        A file (text, Excel, ODS, SAS, Stata or SPSS), a DataFrame, or a dict of columns.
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
        The column that must not repeat. By default, one with a name such as ``id``.
    sheet
        The workbook's sheet, if several have the columns.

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
    if (design is None) == (treatments is None):
        raise InputError(
            "Give either design, or treatments (the randomised columns) to infer it from; not both."
        )
    if design is not None and (_names(tailoring) or _names(rerandomized)):
        raise InputError(
            "The design already says what tailors and who is re-randomised. "
            "Leave out tailoring and rerandomized, or give treatments in place of design."
        )
    tree = None if design is None else load_design(design)
    stages, extra = _names(treatments), _names(covariates)
    variables = list(tree.variables) if tree else time_order(stages, _names(tailoring))
    _check_roles(variables, outcome, extra)
    conditions = parse_conditions(rerandomized)
    flagged = [name for condition in conditions for name, _ in condition]

    table = read_table(data, [outcome, *variables, *extra, *flagged], id_column, sheet)
    columns = table.columns
    if table.ids:
        table.ids.check_unique()
    y = columns[outcome].outcome()
    if tree is None:
        flags = flags_by_treatment(conditions, variables, stages, columns)
        tree = infer_design(variables, stages, columns, flags, y)
    place = place_people(tree, columns, y)
    return Trials(
        tree,
        place[None],
        np.where(place < len(tree.paths), y, np.nan)[None],
        {name: columns[name].covariate()[None] for name in extra},
        rows=columns[outcome].rows[None],
    )


def _names(names: Names | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _check_roles(variables: Sequence[str], outcome: str, covariates: Sequence[str]) -> None:
    keys = [level_key(name) for name in variables]
    for name, key in zip(variables, keys, strict=True):
        if keys.count(key) > 1:
            raise InputError(f"{name} is named twice in treatments and tailoring. Name it once.")
    if level_key(outcome) in (*keys, *map(level_key, covariates)):
        raise InputError(
            f"{outcome} is the outcome, so it cannot also be a treatment, a tailoring variable or "
            "a covariate. Check the names."
        )
