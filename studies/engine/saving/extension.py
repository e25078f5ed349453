"""Comparing a saved run's manifest with a new one: what changed, and whether it only grew."""

import json
from collections.abc import Mapping
from typing import Any

Manifest = Mapping[str, Any]

_SAME_IN_EACH_SCENARIO = ("min_delta", "designs", "generators", "theta", "estimands")
_MAY_GROW = ("scenarios", "estimators", "tests", "rules", "measures")


def changed_settings(old: Manifest, new: Manifest) -> list[str]:
    """Name the settings that differ, and the parts of the extent."""
    return [
        key
        for part in ("settings", "extent")
        for key, value in new[part].items()
        if json.dumps(old[part].get(key)) != json.dumps(value)
    ]


def saved_positions(old: Manifest, new: Manifest) -> list[int] | None:
    """Return where each saved scenario stands in the new run, if that has all of the saved one.

    It may have more trials and sizes. A study may also have more scenarios, estimators, tests,
    rules and measures, in any order.
    """
    changed, positions = set(changed_settings(old, new)), []
    if changed <= set(new["extent"]):
        positions = list(range(len(old["extent"]["n"])))
    elif new["of"] == "study" and changed <= {*new["extent"], *_SAME_IN_EACH_SCENARIO, *_MAY_GROW}:
        positions = _matched(old["settings"], new["settings"])
    covered = positions and _covers(new["extent"], old["extent"], positions)
    return positions if covered and not (changed and new["extent"].get("shard")) else None


def _matched(old: Manifest, new: Manifest) -> list[int]:
    """Find each saved scenario among the new. If anything is gone or altered, return none."""
    if not all(_within(old[key], new[key]) for key in ("rules", "measures")):
        return []
    positions = []
    for was, scenario in enumerate(old["scenarios"]):
        if scenario not in new["scenarios"]:
            return []
        now = new["scenarios"].index(scenario)
        same = all(old[key][was] == new[key][now] for key in _SAME_IN_EACH_SCENARIO)
        has_tests = all(test in new["tests"][now] for test in old["tests"][was])
        if not (same and has_tests and _within(old["estimators"][was], new["estimators"][now])):
            return []
        positions.append(now)
    return positions


def _within(some: Mapping[str, Any], every: Mapping[str, Any]) -> bool:
    return all(name in every and every[name] == value for name, value in some.items())


def _covers(new: Manifest, old: Manifest, positions: list[int]) -> bool:
    """Whether the new extent has every trial of the old."""
    sizes = all(set(new["n"][at]) >= set(n) for at, n in zip(positions, old["n"], strict=True))
    precise = (new["target_mcse"] or 0) <= (old["target_mcse"] or 0)
    return sizes and precise and new["reps"] >= old["reps"]
