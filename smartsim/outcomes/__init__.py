"""The kinds of outcome, and which of them a design file means."""

from collections.abc import Collection, Mapping
from typing import Any

from smartsim.errors import InputError
from smartsim.outcomes import life_table
from smartsim.outcomes.binary import Binary
from smartsim.outcomes.clusters import Clusters
from smartsim.outcomes.continuous import Continuous
from smartsim.outcomes.survival import Survival
from smartsim.outcomes.visits import Visits
from smartsim.tree.kind import Kind

LAYERS = (Visits, Clusters)
"""The kinds that are built on another, from the inside out."""

TABLES = tuple(kind.table for kind in (*LAYERS, Survival))
OUTCOME_KEYS = (*Continuous().keys, *Binary().keys, *life_table.KEYS)


def kind_of(tables: Mapping[str, Mapping[str, Any]], keys: Collection[str]) -> Kind:
    """Return the kind for a design's tables of settings, and the keys that its levels state."""
    layers = [layer for layer in LAYERS if layer.table in tables]
    if Survival.table in tables or any(key in keys for key in life_table.KEYS):
        if layers:
            raise InputError(
                f"A time to an event with {layers[0].table} is not supported. Leave one out."
            )
        return Survival.from_table(tables.get(Survival.table, {}))
    kind: Kind = Binary() if "success" in keys else Continuous()
    for layer in layers:
        kind = layer.from_table(tables[layer.table], each=kind)
    return kind
