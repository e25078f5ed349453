"""The checks on the table that a user's generator returned, and the finding of its clusters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smartsim.checks import Array
from smartsim.errors import InputError
from studies.engine.user_code.assign import Assign
from studies.engine.user_code.coding import Coding
from studies.engine.user_code.cohorts import Cohorts
from studies.engine.user_code.generated import Generated, pick

Columns = dict[str, Array]

_TABLES = dict | pd.DataFrame | Mapping


def received(data: Any, coding: Coding, assign: Assign) -> list[Generated]:
    """Check what a generator returned. A batch whose trials differ in length comes apart."""
    columns, dtypes = _arrays(data, coding, assign.shape)
    _check_shapes(columns, coding, assign.shape)
    labels = None if coding.cluster is None else columns.get(coding.cluster)
    if labels is None or not (absent := pd.isna(labels)).any():
        return [_generated(columns, dtypes, coding, assign, assign.cohorts)]
    if len(assign.shape) == 1:
        raise InputError(f"The generator's {coding.cluster} is missing in some rows. Fill it in.")
    trials = (
        {k: x[b, ~padding][None] for k, x in columns.items()} for b, padding in enumerate(absent)
    )
    return [
        _generated(x, {}, coding, assign, assign.cohorts.in_trial(b)) for b, x in enumerate(trials)
    ]


def _generated(
    columns: Columns, dtypes: dict[str, Any], coding: Coding, assign: Assign, cohorts: Cohorts
) -> Generated:
    design, cluster = coding.design, None
    if coding.cluster in columns:
        columns, cluster = _from_rows(columns, coding)
    elif coding.cluster is not None:
        columns, cluster = _from_matrices(columns, coding)
    codes = {name: assign.codes(name, columns[name]) for name in design.variables}
    if not 0 < (size := codes[design.treatments[0]].shape[1]) <= assign.shape[-1]:
        found = "rows" if cluster is None else design.kind.unit
        raise InputError(f"The generator returned {size} {found}, but n is {assign.shape[-1]}.")
    chances = {}
    for name in cohorts.adapted:
        if (chance := cohorts.chances(name, codes[name])) is None:
            raise InputError(
                f"The generator's {name} is not what assign gave, in the order in which it gave "
                "it, so each row's probability is unknown. Return the cohorts in their order, "
                "and leave the treatments as they are."
            )
        chances[name] = chance
    return Generated(coding, columns, dtypes, cluster, codes, chances, cohorts)


def _arrays(data: Any, coding: Coding, shape: tuple[int, ...]) -> tuple[Columns, dict[str, Any]]:
    """Return the columns with a batch axis, under the design's names, and their pandas types."""
    if not isinstance(data, _TABLES):
        raise InputError(
            f"The generator returned {type(data).__name__}, but must return a DataFrame or a dict."
        )
    columns, dtypes = {}, {}
    for name, (_, column) in zip(coding.own_names(tuple(data)), data.items(), strict=True):
        if len(shape) > 1:
            columns[name] = np.asarray(column)
        elif isinstance(column, np.ndarray) or _is_matrix(column):
            columns[name] = np.array(column)[None]  # In case the next trial reuses the array.
        else:
            values = column if isinstance(column, pd.Series) else pd.Series(column)
            columns[name] = np.array(values)[None]
            if not isinstance(values.dtype, np.dtype) and name not in coding.levels:
                dtypes[name] = values.dtype
    return columns, dtypes


def _is_matrix(column: Any) -> bool:
    if isinstance(column, list) and column and isinstance(column[0], list | np.ndarray):
        return len({np.shape(row) for row in column}) == 1
    return isinstance(column, pd.DataFrame)


def _check_shapes(columns: Columns, coding: Coding, shape: tuple[int, ...]) -> None:
    """Every column has the length of the first treatment's, and some may have one of members."""
    is_batch, first = len(shape) > 1, coding.design.treatments[0]
    length = columns[first].shape[1] if columns[first].ndim > 1 else shape[-1]
    wanted = (shape[0] if is_batch else 1, length)
    allowed: list[tuple[int, ...]] = [wanted]
    if coding.cluster is not None and coding.cluster not in columns:
        outcome_first = (columns[name] for name in (*coding.outcomes, *columns))
        members = [x.shape[2] for x in outcome_first if x.ndim == 3 and x.size]
        if not members:
            raise InputError(
                f"The generator returned no {coding.cluster}. Return a row for each person, with "
                "their cluster. Or return a value for each cluster, and give what its members do "
                "not share, such as the outcome, a last axis for them."
            )
        allowed.append((*wanted, members[0]))
    for name, x in columns.items():
        if x.shape in allowed:
            continue
        if x.ndim == 3 and coding.cluster in columns:
            raise InputError(
                f"The generator's {name} has an axis for the members, so leave out "
                f"{coding.cluster}. Or else return a row for each person in every column."
            )
        if is_batch:
            raise InputError(
                f"The generator's {name} has the shape {x.shape}, but a batch needs "
                f"{' or '.join(map(str, allowed))}: a row for each trial."
            )
        remedy = "Give each person one."
        if allowed[1:]:
            remedy = f"Give each cluster one, or a row of {allowed[1][-1]} for its members."
        raise InputError(
            f"The generator's {name} has the shape {x.shape[1:]}, but {first} has {length} values. "
            f"{remedy}"
        )


def _from_rows(columns: Columns, coding: Coding) -> tuple[Columns, Array]:
    """Number the rows' clusters from 0 as they come, and keep one value of each design variable.

    The numbers are (B, N) or, if all trials have the same clusters, (1, N).
    """
    labels = columns[str(coding.cluster)]
    distinct = labels[:1] if (labels == labels[0]).all() else labels
    cluster = np.array([pd.factorize(row)[0] for row in distinct])
    if np.ptp(cluster.max(axis=1)):
        raise InputError("The trials of a batch must have the same number of clusters.")
    first_rows = np.array([np.unique(row, return_index=True)[1] for row in cluster])
    shared = {x: _shared(x, columns[x], cluster, first_rows) for x in coding.design.variables}
    return columns | shared, cluster


def _from_matrices(columns: Columns, coding: Coding) -> tuple[Columns, Array]:
    """Lay out in rows the members of clusters whose columns are (B, n) or (B, n, members)."""
    trials, n, members = next(x.shape for x in columns.values() if x.ndim == 3)
    cluster, first_rows = np.arange(n).repeat(members)[None], members * np.arange(n)[None]
    rows = {str(coding.cluster): np.broadcast_to(cluster + 1, (trials, n * members))}
    for name, x in columns.items():
        if name not in coding.levels:
            rows[name] = x.reshape(trials, -1) if x.ndim == 3 else pick(x, cluster)
        elif x.ndim == 3:
            rows[name] = _shared(name, x.reshape(trials, -1), cluster, first_rows)
        else:
            rows[name] = x
    return rows, cluster


def _shared(name: str, x: Array, cluster: Array, first_rows: Array) -> Array:
    """Return each cluster's value (B, n) of a variable that its members must share."""
    own = pick(x, first_rows)
    spread = pick(own, cluster)
    if spread.tobytes() != x.tobytes() and ((spread != x) & ~(pd.isna(spread) & pd.isna(x))).any():
        raise InputError(
            f"The generator's {name} differs within a cluster. A cluster is randomised and "
            "responds as a whole: draw one value for each, and repeat it for the members."
        )
    return own
