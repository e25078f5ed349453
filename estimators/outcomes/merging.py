"""What the rows of one person, or of one cluster, must have in common."""

import numpy as np

from estimators.reading.trial import PlacedRows
from smartsim.checks import Array
from smartsim.errors import InputError


def common_place(records: PlacedRows, remedies: tuple[str, str]) -> Array:
    """Return each group's place (G,): the farthest of its rows', which must all lead to it.

    The remedies are for rows that differ in a treatment, and in a tailoring variable.
    """
    trials, groups = records.trials, records.groups
    assert groups is not None
    places, place = trials.design.places, trials.place[0]
    order = np.argsort(np.array([len(history) for history in places])[place], kind="stable")
    farthest = np.zeros(groups.max() + 1, int)
    np.maximum.at(farthest, groups[order], np.arange(len(order)))
    common = place[order[farthest]]
    pairs, which = np.unique(place * len(places) + common[groups], return_inverse=True)
    partings = [
        next(((a, b) for a, b in zip(*map(places.__getitem__, pair), strict=False) if a != b), None)
        for pair in zip(*np.divmod(pairs, len(places)), strict=True)
    ]
    if (strays := np.array([parting is not None for parting in partings])[which]).any():
        # The earliest variable that differs is the cause of the rest.
        variables = trials.design.variables
        first = min(filter(None, partings), key=lambda parting: variables.index(parting[0][0]))
        (variable, one), (_, other) = first
        group = groups[which == partings.index(first)][0]
        more = len(np.unique(groups[strays])) - 1
        raise InputError(
            f"{records.group_column} {records.group_names[group]} has both {variable}={one} and "
            f"{variable}={other} ({trials.cite(0, groups == group)})"
            f"{f', and {more:,} more are mixed too' * bool(more)}. "
            + remedies[variable not in trials.design.treatments]
        )
    return common
