"""The other questions about one trial: intervals, contrasts, a global test and stage effects."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.selection import t_quantile
from smartsim.checks import Array
from smartsim.errors import notify
from smartsim.mcb.critical import all_pairs_critical_value
from smartsim.tree.design import Design, History, describe
from smartsim.tree.targets import design_stages, option_targets
from smartsim.tree.trials import Trials

_UNREPRESENTED = "Some group under one option has no complete record, or no finite log odds."


@dataclass(frozen=True)
class GlobalTest:
    """Wald's test that all the estimable regimes have the same mean.

    ``statistic`` is chi-square on ``df`` degrees of freedom under the sandwich. Under the
    corrected variance, ``statistic / df`` is referred to F with ``denominator_df``.
    """

    statistic: float
    df: int
    denominator_df: float
    p_value: float


def contrast_table(
    one: Fit, contrasts: Array, alpha: float, critical: float | None = None
) -> pd.DataFrame:
    """Estimate the contrasts (C, K) of a single trial's fit, with intervals and p-values.

    A contrast that needs a non-estimable regime is NaN. One with no variance has no interval.
    """
    theta, vcov = one.theta[0], one.vcov[0]
    known = ~(contrasts[:, np.isnan(theta)] != 0).any(axis=1)
    estimate = np.where(known, contrasts @ np.nan_to_num(theta), np.nan)
    variance = np.vecdot(contrasts @ vcov, contrasts)
    real = variance > 1e-12 * (contrasts**2 @ np.diag(vcov))
    se = np.where(known, np.sqrt(np.where(real, variance, 0)), np.nan)
    usable = np.where(se > 0, se, np.nan)
    df = np.where(se > 0, one.degrees_of_freedom(contrasts)[0], np.nan)
    half = t_quantile(critical or -special.ndtri(alpha / 2), df) * usable
    p_value = 2 * special.stdtr(df, -np.abs(estimate) / usable)
    columns = {"estimate": estimate, "se": se, "df": df}
    return pd.DataFrame(
        columns | {"lower": estimate - half, "upper": estimate + half, "p_value": p_value}
    )


def all_pairs(one: Fit, alpha: float) -> pd.DataFrame:
    """Return every difference of two regimes, with intervals that hold together."""
    known = ~np.isnan(one.theta[0])
    critical = all_pairs_critical_value(one.vcov[0][np.ix_(known, known)], alpha)
    first, second = np.triu_indices(len(known), 1)
    identity = np.eye(len(known))
    table = contrast_table(one, identity[first] - identity[second], alpha, critical)
    names = pd.DataFrame({"first": first + 1, "second": second + 1})
    return names.join(table.drop(columns="p_value"))


def global_test(one: Fit, design: Design) -> GlobalTest:
    """Test every difference among the estimable regimes that the design leaves free."""
    free = design.free_contrasts(~np.isnan(one.theta[0]))
    variances, axes = np.linalg.eigh(free @ one.vcov[0] @ free.T)
    real = variances > 1e-9 * np.diag(one.vcov[0]).max()
    if not (rank := int(real.sum())):
        return GlobalTest(np.nan, 0, np.nan, np.nan)
    contrasts = axes.T[real] @ free
    statistic = float(((contrasts @ np.nan_to_num(one.theta[0])) ** 2 / variances[real]).sum())
    if one.thinness is None:
        return GlobalTest(statistic, rank, np.inf, float(special.chdtrc(rank, statistic)))
    denominator = rank / (1 / one.degrees_of_freedom(contrasts)).sum()  # Their harmonic mean.
    p_value = special.fdtrc(rank, denominator, statistic / rank)
    return GlobalTest(statistic, rank, float(denominator), float(p_value))


def stage_effects(trials: Trials, estimator: Estimator, alpha: float) -> pd.DataFrame:
    """Compare each stage's options among those randomised to them, averaging over what follows.

    Forks that offer the same options are pooled, as they are in planning. Where that mixes
    tailoring levels, each level also gets its own rows.
    """
    design, tables = trials.design, []
    counts = trials.counts(trials.complete)[0]
    for stage in design_stages(design):
        for forks in _pools(
            design, [at for at in stage.forks if counts @ (design.choices[at] >= 0)]
        ):
            levels = [branch.level for branch in design.nodes[forks[0]].branches]
            targets = option_targets(design, stage, forks)
            one = fit(trials, estimator, targets)
            if np.isnan(one.theta).any():
                why = one.failures[0] or _UNREPRESENTED
                notify(f"An effect of stage {stage.index + 1} is not estimable. {why}")
            first, second = np.array(list(combinations(range(len(levels)), 2))).T
            identity = np.eye(len(levels))
            names = {
                "stage": stage.index + 1,
                "treatment": design.treatments[stage.index],
                "first": np.take(levels, first),
                "second": np.take(levels, second),
                "among": " or ".join(describe(h) if h else "everyone" for h in forks),
                "n": counts[targets.population].sum(),
            }
            table = contrast_table(one, identity[first] - identity[second], alpha)
            tables.append(pd.DataFrame(names).join(table))
    return pd.concat(tables, ignore_index=True)


def _pools(design: Design, forks: list[History]) -> Iterator[list[History]]:
    alike: dict[frozenset[str], list[History]] = defaultdict(list)
    for history in forks:
        alike[frozenset(branch.level for branch in design.nodes[history].branches)].append(history)
    for pool in alike.values():
        yield pool
        if len(situations := dict.fromkeys(map(design.tailoring, pool))) > 1:
            yield from ([at for at in pool if design.tailoring(at) == when] for when in situations)
