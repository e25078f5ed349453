"""What one estimator found in consecutive trials, and how that is packed for a saved run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from smartsim.checks import Array
from studies.engine.execution.replicates import Replicates

ENTRIES = ("estimate", "se", "lower", "upper")
"""What is kept of each regime, contrast and estimand, along the last axis of its array."""

_PLAIN = ("regimes", "in_best_set", "size")
_BY_NAME = {"p_value": (), "own_p_value": (), "score": (), "extra": (), "estimand": (4,)}
"""The fields that hold arrays by name, each with the shape of one trial's entry."""

_empty = partial(np.empty, 0)


@dataclass(frozen=True, kw_only=True)
class Findings:
    """One estimator's results in R trials of a design with K regimes. NaN marks what is lacking.

    Attributes
    ----------
    regimes
        (R, K, 4): each regime's estimate, standard error and limits.
    in_best_set
        (R, K).
    failure
        (R,): why each trial could not be analysed, or "".
    size
        (R,): how many were randomised, which is less than n in a trial that stopped early.
    has_set
        Whether the estimator gave a set of best, or the covariance to find one from.
    estimand
        The same (R, 4) for each contrast and estimand.
    p_value, score
        (R,) for each of the study's tests and measures.
    own_p_value, extra
        (R,) for each p-value and other number that a user's estimator returned.
    vcov, n, deficits
        The covariance (R, K, K) of ``n`` (R,) records' estimates, and the scores (R, K, K) that
        decide the set of best, or NaN where none is needed. They are not saved, and are empty in
        findings that were read back.
    """

    regimes: Array
    in_best_set: Array
    failure: Array
    size: Array
    has_set: bool = True
    estimand: Mapping[str, Array] = field(default_factory=dict)
    p_value: Mapping[str, Array] = field(default_factory=dict)
    score: Mapping[str, Array] = field(default_factory=dict)
    own_p_value: Mapping[str, Array] = field(default_factory=dict)
    extra: Mapping[str, Array] = field(default_factory=dict)
    vcov: Array = field(default_factory=_empty)
    n: Array = field(default_factory=_empty)
    deficits: Array = field(default_factory=_empty)

    def __len__(self) -> int:
        return len(self.failure)

    @property
    def estimate(self) -> Array:
        return self.regimes[..., 0]

    @property
    def cov(self) -> Array:
        return self.vcov * self.n[:, None, None]

    @cached_property
    def failed(self) -> Array:
        return self.failure != ""

    def has(self, values: Array) -> bool:
        """Whether the estimator gives such values. If every trial failed, it may."""
        return bool(self.failed.all() or not np.isnan(values).all())

    def failing(self, reasons: Array) -> "Findings":
        """Fail the trials (R,) that have a reason. They keep no number, and exclude no regime."""
        failure = np.where(self.failed, self.failure, reasons).astype(object)
        if not (failed := failure != "").any():
            return self

        def blank(x: Any) -> Any:
            if isinstance(x, Mapping):
                return {name: blank(values) for name, values in x.items()}
            return np.where(failed, np.nan, x.T).T

        names = ("regimes", "vcov", "deficits", *_BY_NAME)
        numbers = {name: blank(getattr(self, name)) for name in names}
        kept = self.in_best_set | failed[:, None]
        return replace(self, failure=failure, in_best_set=kept, **numbers)


def concatenate(parts: Sequence[Findings], reps: int | None = None) -> Findings:
    """Put consecutive trials together, and keep the first ``reps``."""

    def joined(name: str) -> Any:
        each = [getattr(part, name) for part in parts]
        if name == "has_set":
            return any(each)
        if name in _BY_NAME:
            keys = dict.fromkeys(key for named in each for key in named)
            return {key: named_array(name, key) for key in keys}
        return np.concatenate(each)[:reps]

    def named_array(name: str, key: str) -> Array:
        arrays = [
            getattr(part, name).get(key, np.broadcast_to(np.nan, (len(part), *_BY_NAME[name])))
            for part in parts
        ]
        return np.concatenate(arrays)[:reps]

    return Findings(**{each.name: joined(each.name) for each in fields(Findings)})


def pack(rows: Mapping[str, Findings]) -> Replicates:
    """Stack the estimators' findings as the arrays of a block, whose labels have their names."""
    each = list(rows.values())
    arrays = {name: np.array([getattr(found, name) for found in each]) for name in _PLAIN}
    labels: dict[str, Any] = {row: {"has_set": found.has_set} for row, found in rows.items()}
    for name, shape in _BY_NAME.items():
        width = max(len(getattr(found, name)) for found in each)
        arrays[name] = np.full((len(each), len(each[0]), width, *shape), np.nan)
        for e, (row, found) in enumerate(rows.items()):
            named = getattr(found, name)
            labels[row][name] = sorted(named)
            for column, key in enumerate(sorted(named)):
                arrays[name][e, :, column] = named[key]
    codes, reasons = pd.factorize(np.concatenate([found.failure for found in each]))
    arrays["failure"] = codes.reshape(len(each), -1).astype(np.int32)
    return Replicates(arrays, labels, list(reasons))


def unpack(block: Replicates) -> dict[str, Findings]:
    """Return a block's findings by estimator."""
    arrays, reasons, rows = block.arrays, np.array(block.reasons, object), {}
    for e, (row, labels) in enumerate(block.labels.items()):
        plain = {name: arrays[name][e] for name in _PLAIN}
        named: dict[str, Any] = {
            name: {key: arrays[name][e, :, column] for column, key in enumerate(keys)}
            for name, keys in labels.items()
            if name in _BY_NAME
        }
        failure = reasons[arrays["failure"][e]]
        rows[row] = Findings(failure=failure, has_set=labels["has_set"], **plain, **named)
    return rows
