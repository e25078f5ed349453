"""Per-trial results as arrays, and the performance measures with their Monte Carlo errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smartsim.checks import Array

ARRAYS = ("estimate", "se", "half_width", "in_best_set")


@dataclass(frozen=True)
class Outcomes:
    """The results of E estimators on R consecutive trials with K regimes.

    Attributes
    ----------
    estimate, se, half_width
        (E, R, K), and NaN in a failed trial. The last is half the confidence interval.
    in_best_set
        (E, R, K). A failed trial excludes nothing.
    failure
        (E, R): an index into ``reasons``, whose first entry is "" for a trial that was analysed.
    """

    estimate: Array
    se: Array
    half_width: Array
    in_best_set: Array
    failure: Array
    reasons: Sequence[str]
    notices: Sequence[str]

    def __len__(self) -> int:
        return self.failure.shape[1]


def join(blocks: Sequence[Outcomes], reps: int) -> Outcomes:
    """Put consecutive blocks together, and keep the first ``reps`` trials."""
    reasons = dict.fromkeys(reason for block in blocks for reason in block.reasons)
    code = {reason: i for i, reason in enumerate(reasons)}
    failures = [np.array([code[r] for r in b.reasons], np.int32)[b.failure] for b in blocks]
    return Outcomes(
        **{name: np.hstack([getattr(b, name) for b in blocks])[:, :reps] for name in ARRAYS},
        failure=np.hstack(failures)[:, :reps],
        reasons=list(reasons),
        notices=list(dict.fromkeys(notice for block in blocks for notice in block.notices)),
    )


def selection_measures(kept: Array, best: Array, inferior: Array) -> dict[str, float]:
    """Summarise the sets of best (R, K) of all trials, failed ones too."""
    power = (~kept[:, inferior].any(axis=1)).mean() if inferior.any() else math.nan
    return {
        **share_with_error("power", power, len(kept)),
        **share_with_error("best_kept", kept[:, best].mean(axis=0).min(), len(kept)),
        **_mean("set_size", kept.sum(axis=1)),
    }


def estimation_measures(
    estimate: Array, se: Array, half_width: Array, truth: float, truth_mcse: float
) -> dict[str, float]:
    """Summarise one regime's estimates in the analysed trials.

    ``estimated_se`` is the root of the mean variance. The errors of both standard errors come from
    the delta method, and do not assume that the estimates are normal.
    """
    reps, error = len(estimate), estimate - truth
    bias = _mean("bias", error)
    bias["bias_mcse"] = math.hypot(bias["bias_mcse"], truth_mcse)
    spread = (error - bias["bias"]) ** 2 * (reps / (reps - 1) if reps > 1 else math.nan)
    covered = (np.abs(error) <= half_width).mean() if reps else math.nan
    return {
        **bias,
        **_root_mean("empirical_se", spread),
        **_root_mean("estimated_se", se**2),
        **share_with_error("coverage", covered, reps),
    }


def wilson_interval(share: Array, reps: Array) -> tuple[Array, Array]:
    """Return the 95% Wilson interval, which has a width even at 0% and 100%."""
    from statsmodels.stats.proportion import proportion_confint  # Too slow for every worker.

    return proportion_confint(np.round(share * reps), reps, method="wilson")


def share_with_error(name: str, share: float, reps: int) -> dict[str, float]:
    """Return a share, and its binomial standard error under ``<name>_mcse``."""
    return {name: float(share), f"{name}_mcse": math.sqrt(share * (1 - share) / max(reps, 1))}


def _mean(name: str, values: Array) -> dict[str, float]:
    reps = len(values)
    return {
        name: float(values.mean()) if reps else math.nan,
        f"{name}_mcse": float(values.std(ddof=1)) / math.sqrt(reps) if reps > 1 else math.nan,
    }


def _root_mean(name: str, squares: Array) -> dict[str, float]:
    mean, error = _mean(name, squares).values()
    root = math.sqrt(mean)
    return {name: root, f"{name}_mcse": error / (2 * root) if root else 0.0}
