"""Runs saved by earlier versions: reading them, and deciding whether new trials may join theirs."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import collect_notices
from studies.engine.execution.replicates import Replicates, Work
from studies.engine.results.findings import unpack
from studies.engine.task import Task

_REPLAYED = 100


def manifest(saved: dict[str, Any]) -> dict[str, Any]:
    """Fill in what earlier formats had no need to say. ``format`` stays until it is resumed."""
    if saved["format"] == 1:
        saved = _from_format_1(saved)
    if saved["format"] <= 2:
        saved = _from_format_2(saved)
    return saved | {"settings": _with_later_fields(saved["settings"])}


def _with_later_fields(settings: dict[str, Any]) -> dict[str, Any]:
    """Give each saved ``Estimator`` the defaults of the fields that it does not record."""
    defaults = json.loads(json.dumps(asdict(Estimator())))

    def filled(saved: dict[str, Any]) -> dict[str, Any]:
        return saved if "function" in saved else defaults | saved

    if "estimator" in settings:  # Simulated pilots have just one.
        return settings | {"estimator": filled(settings["estimator"])}
    by_scenario = settings.get("estimators", [])
    estimators = [{name: filled(x) for name, x in each.items()} for each in by_scenario]
    return settings | {"estimators": estimators}


def _from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    """Its blocks do not name their entries, so the manifest keeps their ``labels`` for them."""
    scenarios = range(1, len(old["extent"]["n"]) + 1)
    new: dict[str, Any] = old | {"scenario_numbers": list(scenarios), "labels": {}}
    if old["of"] != "study":
        return new
    for cell in old["cells"]:
        names = {"p_value": cell.get("tests", []), "score": cell.get("measures", [])}
        rows = dict.fromkeys(cell["estimators"], names | {"has_set": True})
        new["labels"][str(cell["index"])] = rows
    later = {"estimands": [{} for _ in scenarios], "common_random_numbers": False}
    return new | {"settings": old["settings"] | later}


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    settings = old["settings"]
    no_tests: list[Any] = [[] for _ in settings["scenarios"]]
    asked = {"tests": no_tests, "rules": {}, "measures": {}, "empty_paths": "fail"}
    levels = {name: settings[name] for name in ("alpha", "lower_is_better")}
    cells = [
        levels | {"reference": x["estimators"][0] if x["estimators"][1:] else None} | x
        for x in old["cells"]
    ]
    return old | {"of": "study", "settings": settings | asked, "cells": cells}


def arrays(saved: Mapping[str, Array], n: int) -> dict[str, Array]:
    """Return the arrays of a block of format 1 or 2, in which every trial has the size ``n``.

    Format 1 has half of each interval's width, and neither tests nor scores.
    """
    if "ratios" in saved:  # Those of simulated pilots.
        return {"ratios": saved["ratios"]}
    estimate, names = saved["estimate"], ["in_best_set", "failure"]
    if "half_width" in saved:
        limits = estimate - saved["half_width"], estimate + saved["half_width"]
    else:
        limits = saved["lower"], saved["upper"]
        names += ["p_value", "score"]
    regimes = np.stack([estimate, saved["se"], *limits], axis=-1)
    size = np.full(estimate.shape[:2], float(n))
    return {"regimes": regimes, "size": size} | {name: saved[name] for name in names}


def check_same_numbers(
    changed: Callable[[Any, int, Replicates, int], str | None], tasks: Sequence[Work], store: Any
) -> str | None:
    """Say why a run of an earlier format has numbers that its estimators would not give, if it has.

    Some saved trials of each cell are run again, which finds any change, whatever its cause.
    ``changed(task, first, block, format)`` says how a saved block differs, if it does.
    """
    if (saved_format := store.manifest["format"]) > 2:
        return None
    for task, series in zip(tasks, store.series, strict=True):
        with collect_notices():  # The run itself tells of damaged blocks.
            firsts = range(1, store.manifest["extent"]["reps"] + 1, series.block)
            saved = ((first, block) for first in firsts if (block := store.read(series, first)))
            if (found := next(saved, None)) and (why := changed(task, *found, saved_format)):
                return f"An earlier version saved it, and {why}. The two must not be mixed."
    return None


def changed_estimates(task: Task, first: int, block: Replicates, saved_format: int) -> str | None:
    """Compare a saved block's estimates and standard errors with those that it would now get."""
    count = min(len(block), _REPLAYED)
    for name, old in unpack(block).items():
        if not isinstance(estimator := task.analyses.get(name), Estimator):
            continue
        if estimator.variance == "corrected" and saved_format == 1:
            return (
                f"{name} uses the corrected variance, whose limits and set of best follow a "
                "different rule in this version, so as to hold for rare and skewed outcomes"
            )
        new = task.analyse([name], range(first, first + count))[name]
        if not all(_same(new.regimes[..., j], old.regimes[:count, :, j]) for j in (0, 1)):
            cause = ", which models dropout differently" if estimator.dropout == "weight" else ""
            return f"{name} gives other numbers for the same trials in this version{cause}"
    return None


def _same(new: Array, old: Array) -> bool:
    scale = np.abs(np.nan_to_num(old)).max()
    return np.allclose(new, old, rtol=0, atol=1e-6 * scale, equal_nan=True)
