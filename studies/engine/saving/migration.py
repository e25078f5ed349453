"""Runs saved by earlier versions: reading them, and deciding whether new trials may join theirs."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import collect_notices
from studies.engine.execution.replicates import Replicates
from studies.engine.task import Task

ARRAYS = ("estimate", "se", "lower", "upper", "in_best_set", "p_value", "score")
_REPLAYED = 100


def with_later_fields(settings: dict[str, Any]) -> dict[str, Any]:
    """Give each saved ``Estimator`` the defaults of the fields that it does not record."""
    defaults = json.loads(json.dumps(asdict(Estimator())))

    def filled(saved: dict[str, Any]) -> dict[str, Any]:
        return saved if "function" in saved else defaults | saved

    if "estimator" in settings:  # Simulated pilots have just one.
        return settings | {"estimator": filled(settings["estimator"])}
    by_scenario = settings.get("estimators", [])
    estimators = [{name: filled(x) for name, x in each.items()} for each in by_scenario]
    return settings | {"estimators": estimators}


def manifest(old: dict[str, Any]) -> dict[str, Any]:
    """Fill in what format 1 had no need to say. Its ``format`` stays 1 until it is resumed."""
    settings = old["settings"]
    no_tests: list[Any] = [[] for _ in settings["scenarios"]]
    asked = {"tests": no_tests, "rules": {}, "measures": {}, "empty_paths": "fail"}
    levels = {name: settings[name] for name in ("alpha", "lower_is_better")}
    cells = [
        levels | {"reference": x["estimators"][0] if x["estimators"][1:] else None} | x
        for x in old["cells"]
    ]
    return old | {"of": "study", "settings": settings | asked, "cells": cells}


def arrays(saved: dict[str, Array]) -> dict[str, Array]:
    """A block of format 1 has half of each interval's width, and neither tests nor scores."""
    if (half := saved.pop("half_width", None)) is None:
        return saved
    none, estimate = np.empty((*half.shape[:2], 0)), saved["estimate"]
    limits = {"lower": estimate - half, "upper": estimate + half}
    return saved | limits | {"p_value": none, "score": none}


def check_same_numbers(tasks: Sequence[Task], store: Any) -> str | None:
    """Say why a run of format 1 has numbers that its estimators would not give, if it has.

    Some saved trials of each cell are run again, which finds any change, whatever its cause.
    """
    if store.manifest["format"] > 1:
        return None
    for task in tasks:
        with collect_notices():  # The run itself tells of damaged blocks.
            firsts = range(1, store.manifest["extent"]["reps"] + 1, task.cell.block)
            saved = ((first, block) for first in firsts if (block := store.read(task.cell, first)))
            if (found := next(saved, None)) and (why := _changed(task, *found)):
                return f"An earlier version saved it, and {why}. The two must not be mixed."
    return None


def _changed(task: Task, first: int, block: Replicates) -> str | None:
    count = min(len(block), _REPLAYED)
    for e, (name, estimator) in enumerate(task.analyses.items()):
        if not isinstance(estimator, Estimator):
            continue
        if estimator.variance == "corrected":
            return (
                f"{name} uses the corrected variance, whose limits and set of best follow a "
                "different rule in this version, so as to hold for rare and skewed outcomes"
            )
        again = replace(task, analyses={name: estimator}).run(range(first, first + count))
        if not all(_same(again[x][0], block[x][e, :count]) for x in ("estimate", "se")):
            cause = ", which models dropout differently" if estimator.dropout == "weight" else ""
            return f"{name} gives other numbers for the same trials in this version{cause}"
    return None


def _same(new: Array, old: Array) -> bool:
    scale = np.abs(np.nan_to_num(old)).max()
    return np.allclose(new, old, rtol=0, atol=1e-6 * scale, equal_nan=True)
