"""The other questions about one trial: intervals, contrasts, a global test and stage effects."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import linalg, special

from estimators import inference, wording
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.outcomes.clusters import records
from smartsim.checks import Array
from smartsim.display import Block, Printable, Table, figure
from smartsim.errors import notify
from smartsim.tree.design import Design, History, describe
from smartsim.tree.targets import design_stages, option_targets
from smartsim.tree.trials import Trials

_UNREPRESENTED = "Some group under one option has no complete record, or no finite log odds."


@dataclass(frozen=True, repr=False)
class GlobalTest(Printable):
    """Wald's test that all the estimable regimes have the same mean.

    ``statistic`` is chi-square on ``df`` degrees of freedom under the sandwich. Under the
    corrected variance, ``statistic / df`` is referred to F with ``denominator_df``.
    """

    statistic: float
    df: int
    denominator_df: float
    p_value: float
    skewness_adjusted: bool = False

    title: ClassVar[str] = "Any difference among regimes"
    untestable: ClassVar[str] = (
        "The regimes cannot be tested for a difference: no contrast has a variance."
    )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([asdict(self)])

    def blocks(self) -> list[Block]:
        if not self.df:
            return [self.untestable]
        test, value = f"Chi-square({self.df})", self.statistic
        if np.isfinite(self.denominator_df):
            test, value = f"F({self.df}, {self.denominator_df:.1f})", value / self.df
        row = [test, figure(value), wording.p_value(self.p_value)]
        if self.skewness_adjusted:
            header, row = ["Test", "Statistic", "p", ""], [*row, wording.SKEWNESS_MARK]
            return [Table(self.title, header, [row], wording.skewness_footnote())]
        return [Table(self.title, ["Test", "Statistic", "p"], [row])]


def contrast_table(
    one: Fit, contrasts: Array, alpha: float, critical: float | None = None
) -> pd.DataFrame:
    """Estimate the contrasts (C, K) of a single trial's fit, with intervals and p-values.

    A contrast that needs a non-estimable regime is NaN. One with no variance has no p-value,
    and an interval only if the corrected variance finds that more records could have given it one.
    """
    found = inference.contrasts(one, contrasts)
    if critical is None:
        critical = -special.ndtri(alpha / 2)
    lower, upper = found.limits_at(critical)
    columns = {"estimate": found.estimate, "se": found.se, "df": found.df}
    columns |= {"lower": lower, "upper": upper, "p_value": found.p_value}
    columns["skewness_adjusted"] = found.skewness_adjusted(critical)
    table = pd.DataFrame({name: x[0] for name, x in columns.items()})
    table.loc[~(table["upper"] > table["lower"]), ["df", "lower", "upper"]] = np.nan
    return table


def all_pairs(one: Fit, alpha: float) -> pd.DataFrame:
    """Return every difference of two regimes, with simultaneous intervals."""
    identity = np.eye(one.theta.shape[1])
    first, second = np.triu_indices(len(identity), 1)
    critical = inference.simultaneous_critical_values(one, alpha)[0, 0]
    table = contrast_table(one, identity[first] - identity[second], alpha, critical)
    names = pd.DataFrame({"first": first + 1, "second": second + 1})
    return names.join(table.drop(columns="p_value"))


def global_test(one: Fit, design: Design) -> GlobalTest:
    """Test every difference among a single trial's estimable regimes."""
    return GlobalTest(*(x.item() for x in inference.global_tests(one, design)))


def stage_effects(trials: Trials, estimator: Estimator, alpha: float) -> pd.DataFrame:
    """Compare each stage's options among those randomised to them, averaging over what follows.

    Forks that offer the same options are pooled, as they are in planning. Where that mixes
    tailoring levels, each level also gets its own rows. Three or more options also get the
    ``joint_p_value`` of one test that they are all alike, which is what a plan is sized for.
    """
    design, tables = trials.design, []
    randomised = records(trials, estimator)
    counts = randomised.counts(randomised.complete)[0]
    for stage in design_stages(design):
        for forks in stage_pools(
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
            if len(levels) > 2:
                every = linalg.helmert(len(levels))[None] * ~np.isnan(one.theta).any()
                joint = inference.joint_tests(one, every)
                table["joint_p_value"] = joint.p_value[0]
                table["skewness_adjusted"] |= joint.skewness_adjusted[0]
            tables.append(pd.DataFrame(names).join(table))
    return pd.concat(tables, ignore_index=True)


def stage_pools(design: Design, forks: list[History]) -> Iterator[list[History]]:
    """Yield the sets of forks within which a stage's options are compared."""
    alike: dict[frozenset[str], list[History]] = defaultdict(list)
    for history in forks:
        alike[frozenset(branch.level for branch in design.nodes[history].branches)].append(history)
    for pool in alike.values():
        yield pool
        if len(situations := dict.fromkeys(map(design.tailoring, pool))) > 1:
            yield from ([at for at in pool if design.tailoring(at) == when] for when in situations)
