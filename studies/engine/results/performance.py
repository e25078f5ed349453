"""The performance measures of a study, each with its Monte Carlo standard error (MCSE).

R is the number of trials. The measures of estimation are the usual ones for simulation studies.
Those of selection follow Artman et al. (arXiv 1804.04587), whose power is that of the set of best.
"""

import math

import numpy as np

from smartsim.checks import Array

SELECTION = ("power", "best_kept", "set_size", "best_chosen")
ESTIMATION = ("bias", "empirical_se", "estimated_se", "coverage", "mse", "relative_precision")
SHARES = (
    *("power", "best_kept", "best_chosen", "coverage"),
    *("limits_coverage", "pairs_coverage", "rejection"),
)


def selection_measures(
    kept: Array | None, merit: Array | None, best: Array, inferior: Array
) -> dict[str, float]:
    """Summarise the sets of best (R, K) of all trials, failed ones too.

    - ``power``: the share of trials whose set excludes every inferior regime.
    - ``best_kept``: the share whose set holds the best regime. Among tied ones, the lowest.
    - ``set_size``: the mean number of regimes in the set.
    - ``best_chosen``: the share whose highest ``merit`` is a best regime's. Regimes that tie for
      it share the trial, as if lots were drawn.

    ``merit`` has the estimates, with their sign changed if lower is better. An estimator may lack
    those, or the sets, and then has NaN for what needs them.
    """
    found = {key: math.nan for name in SELECTION for key in (name, f"{name}_mcse")}
    if kept is not None:
        if inferior.any():
            excludes_all = ~kept[:, inferior].any(axis=1)
            found |= share_with_error("power", excludes_all.mean(), len(kept))
        found |= share_with_error("best_kept", kept[:, best].mean(axis=0).min(), len(kept))
        found |= mean_with_error("set_size", kept.sum(axis=1))
    if merit is not None:
        leaders = merit == np.fmax.reduce(merit.T)[:, None]
        chosen = leaders[:, best].sum(axis=1) / leaders.sum(axis=1).clip(1)
        found |= share_with_error("best_chosen", chosen.mean(), len(merit))
    return found


def estimation_measures(
    estimate: Array, se: Array, covered: Array, truth: float, truth_mcse: float
) -> dict[str, float]:
    """Summarise the estimates of one thing. Each array has the trials that gave it a value.

    - ``bias`` = mean(θ̂ − θ), and ``mse`` = mean((θ̂ − θ)²).
    - ``empirical_se`` = √(Σ(θ̂ − mean θ̂)² / (R − 1)), and ``estimated_se`` = √mean(se²).
    - ``coverage``: the share of intervals that hold θ.

    The MCSEs of both standard errors come from the delta method, and do not assume that the
    estimates are normal. Those of the bias and the MSE include the error of a simulated truth.
    """
    reps, error = len(estimate), estimate - truth
    bias, mse = mean_with_error("bias", error), mean_with_error("mse", error**2)
    bias["bias_mcse"] = math.hypot(bias["bias_mcse"], truth_mcse)
    mse["mse_mcse"] = math.hypot(mse["mse_mcse"], 2 * bias["bias"] * truth_mcse)
    spread = (error - bias["bias"]) ** 2 * (reps / (reps - 1) if reps > 1 else math.nan)
    return {
        **bias,
        **_root_mean("empirical_se", spread),
        **_root_mean("estimated_se", se**2),
        **share_with_error("coverage", covered.mean() if len(covered) else math.nan, len(covered)),
        **mse,
    }


def relative_precision(estimate: Array, reference: Array) -> dict[str, float]:
    """Return the reference's variance over the estimate's, in the trials that have both.

    With a and b the two squared deviations of a trial, it is r = mean(a) / mean(b). Its MCSE is
    the delta method's for a ratio of paired means, SD(a − r·b) / (mean(b)·√R).
    """
    pairs = np.array([reference, estimate])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    ratio = error = math.nan
    if pairs.shape[1] > 1 and np.ptp(pairs[1]):
        theirs, ours = (pairs - pairs.mean(axis=1, keepdims=True)) ** 2
        ratio = float(theirs.mean() / ours.mean())
        error = float((theirs - ratio * ours).std(ddof=1) / ours.mean() / math.sqrt(len(ours)))
    return {"relative_precision": ratio, "relative_precision_mcse": error}


def wilson_interval(share: Array, reps: Array) -> tuple[Array, Array]:
    """Return Wilson's 95% score interval, the p with |share − p| ≤ 1.96·√(p(1 − p) / R).

    It has a width even at 0% and 100%.
    """
    from statsmodels.stats.proportion import proportion_confint  # Too slow for every worker.

    return proportion_confint(np.round(share * reps), reps, method="wilson")


def share_with_error(name: str, share: float, reps: int) -> dict[str, float]:
    """Return a share p, and its binomial MCSE √(p(1 − p) / R) under ``<name>_mcse``."""
    return {name: float(share), f"{name}_mcse": math.sqrt(share * (1 - share) / max(reps, 1))}


def mean_with_error(name: str, values: Array) -> dict[str, float]:
    """Return a mean, and its MCSE, SD / √R, under ``<name>_mcse``."""
    reps = len(values)
    return {
        name: float(values.mean()) if reps else math.nan,
        f"{name}_mcse": float(values.std(ddof=1)) / math.sqrt(reps) if reps > 1 else math.nan,
    }


def _root_mean(name: str, squares: Array) -> dict[str, float]:
    """Return √m for the mean m of some squares, and its delta-method MCSE, MCSE(m) / (2√m)."""
    mean, error = mean_with_error(name, squares).values()
    root = math.sqrt(mean)
    return {name: root, f"{name}_mcse": error / (2 * root) if root else 0.0}
