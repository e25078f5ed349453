"""The kinds of outcome, a file each, and which of them a design file means."""

from collections.abc import Collection, Mapping
from typing import Any

from smartsim.outcomes.binary import Binary
from smartsim.outcomes.continuous import Continuous
from smartsim.tree.kind import Kind

KINDS: tuple[type[Kind], ...] = (Continuous, Binary)
TABLES = {kind.table: kind for kind in KINDS if kind.table}
OUTCOME_KEYS = tuple(dict.fromkeys(key for kind in KINDS for key in kind.keys))


def kind_of(tables: Mapping[str, Mapping[str, Any]], keys: Collection[str]) -> Kind:
    """Return the kind for a design's tables of settings, and the keys that its levels state."""
    return Binary() if "success" in keys else Continuous()
