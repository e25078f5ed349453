"""The reader of clusters, and what the members of one must have in common."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.reading.groups import spelt, title
from estimators.reading.people import PersonRows
from estimators.reading.readers import Options, PartReader
from smartsim.errors import InputError, keyword
from smartsim.outcomes.groupings.clusters import Clusters
from smartsim.tree.forks import History
from smartsim.tree.trials import Trials


class ClustersReader(PartReader):
    table = Clusters.table
    option = "cluster"
    needs = "the column that says which cluster each person is in"

    def follows_design(self, several_columns: bool, options: Options) -> bool:
        """A design's clusters are those of every outcome."""
        return True


def on_their_clusters_paths(trials: Trials, people: PersonRows, names: Sequence[str]) -> Trials:
    """Give each person the farthest place of their cluster's members, who must all lead to it."""
    if trials.cluster is None:
        return trials
    places, place, cluster = trials.design.places, trials.place[0], trials.cluster[0]
    order = np.argsort(np.array([len(history) for history in places])[place], kind="stable")
    farthest = np.zeros(cluster.max() + 1, int)
    np.maximum.at(farthest, cluster[order], np.arange(len(order)))
    common = place[order[farthest]][cluster]
    pairs, which = np.unique(place * len(places) + common, return_inverse=True)
    partings = [
        _parting(places[own], places[shared])
        for own, shared in zip(*np.divmod(pairs, len(places)), strict=True)
    ]
    strays = np.array([parting is not None for parting in partings])[which]
    if not strays.any():
        return replace(trials, place=common[None])
    # The earliest variable that differs is the cause of the rest.
    variables = trials.design.variables
    first = min(filter(None, partings), key=lambda parting: variables.index(parting[0]))
    variable, one, other = first
    keys, row = people.columns(names), int(np.argmax(which == partings.index(first)))
    more = len(np.unique(cluster[strays])) - 1
    others = f", and {more:,} more are mixed too" if more else ""
    raise InputError(
        f"{title(keys)} {spelt(keys, row)} has both {variable}={one} and {variable}={other} "
        f"({trials.cite(0, cluster == cluster[row])}){others}. "
        f"{_remedy(variable in trials.design.treatments)}",
        option="cluster",
    )


def _parting(one: History, other: History) -> tuple[str, str, str] | None:
    """Return the first variable in which two histories differ, with its two levels."""
    steps = zip(one, other, strict=False)
    return next(((a[0], a[1], b[1]) for a, b in steps if a != b), None)


def _remedy(in_treatment: bool) -> str:
    if in_treatment:
        return (
            "A cluster is randomised as a whole, so its members share their treatments. If people "
            "were randomised within sites, the sites are not clusters: leave out "
            f"{keyword('cluster')}, and adjust for the site as a category, as in "
            f"{keyword('covariates', 'C(site)')}. If clusters are numbered afresh in each arm, "
            "name both columns."
        )
    return (
        "A cluster responds as a whole, so its members share what tailors its treatment. Name the "
        "column with the cluster's own response. People who respond and are re-randomised one by "
        "one within clusters are not supported."
    )
