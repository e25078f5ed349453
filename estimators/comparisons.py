"""The other questions about one trial: intervals, contrasts, joint tests and stage effects."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from estimators import inference, wording
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.fitting.msm import msm_matrix
from estimators.outcomes.clusters import records
from estimators.pooling import Copies, fit_copies
from estimators.terms import Terms
from smartsim.checks import Array
from smartsim.display import Block, Printable, Table, figure
from smartsim.errors import notify
from smartsim.tree.design import Design
from smartsim.tree.forks import History, describe
from smartsim.tree.scales import value_range
from smartsim.tree.targets import design_stages, option_targets

_UNREPRESENTED = "Some group under one option has no complete record, or no finite log odds."


@dataclass(frozen=True, repr=False)
class GlobalTest(Printable):
    """Wald's test that all the estimable regimes have the same mean.

    ``statistic`` is chi-square on ``df`` degrees of freedom or, if ``denominator_df`` is finite,
    ``statistic / df`` is referred to F: see :func:`estimators.inference.joint_tests`.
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

    @classmethod
    def of(cls, tests: inference.GlobalTests) -> Self:
        """Return the test of a batch's only trial."""
        return cls(*(x.item() for x in tests))

    @property
    def words(self) -> str:
        """The statistic, as in "F(3, 210.4) = 2.31"."""
        return "{} = {:.2f}".format(*self._referred)

    @property
    def _referred(self) -> tuple[str, float]:
        if np.isfinite(self.denominator_df):
            return f"F({self.df}, {self.denominator_df:.1f})", self.statistic / self.df
        return f"Chi-square({self.df})", self.statistic

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([asdict(self)])

    def blocks(self) -> list[Block]:
        if not self.df:
            return [self.untestable]
        test, value = self._referred
        row = [test, figure(value), wording.p_value(self.p_value)]
        if self.skewness_adjusted:
            header, row = ["Test", "Statistic", "p", ""], [*row, wording.SKEWNESS_MARK]
            return [Table(self.title, header, [row], wording.skewness_footnote())]
        return [Table(self.title, ["Test", "Statistic", "p"], [row])]


@dataclass(frozen=True, repr=False)
class MsmTest(GlobalTest):
    """Wald's test of a marginal structural model against the saturated one."""

    title: ClassVar[str] = "Lack of fit of the structural model"
    untestable: ClassVar[str] = (
        "The structural model cannot be tested: it does not restrict the regimes that have data."
    )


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


def value_table(one: Fit, terms: Terms) -> pd.DataFrame:
    """Return a single trial's targets, with limits that are cut to the values' possible range."""
    span = value_range(terms.design.kind, terms.scale)
    table = contrast_table(one, np.eye(one.theta.shape[1]), terms.alpha).drop(columns="p_value")
    possible = table["estimate"].between(*span)
    return table.assign(
        **{x: table[x].mask(possible, table[x].clip(*span)) for x in ("lower", "upper")}
    )


def all_pairs(one: Fit, alpha: float) -> pd.DataFrame:
    """Return every difference of two regimes, with simultaneous intervals of Tukey's kind."""
    identity = np.eye(one.theta.shape[1])
    first, second = np.triu_indices(len(identity), 1)
    critical = inference.simultaneous_critical_values(one, alpha)[0, 0]
    table = contrast_table(one, identity[first] - identity[second], alpha, critical)
    names = pd.DataFrame({"first": first + 1, "second": second + 1})
    return names.join(table.drop(columns="p_value"))


def msm_test(copies: Copies, estimator: Estimator) -> MsmTest:
    """Wald's test, in the saturated fit, of the contrasts that the structural model sets to 0."""
    saturated, design = fit_copies(copies, replace(estimator, msm=None)), copies[0].design
    known = ~np.isnan(saturated.theta[0])
    if known.sum() < 2:
        return MsmTest(np.nan, 0, np.nan, np.nan)
    model, free = msm_matrix(design, estimator.msm), design.free_contrasts(known)
    spanned = _basis(model[:, known])
    # Contrasts that the design itself sets to 0 say nothing about the model.
    rows = _basis(free[:, known].T - spanned.T @ spanned @ free[:, known].T) @ free
    if not len(rows):
        return MsmTest(np.nan, 0, np.nan, np.nan)
    return MsmTest.of(inference.joint_tests(saturated, rows[None]))


def _basis(rows: Array) -> Array:
    """Return orthonormal rows with the same span."""
    _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[lengths > 1e-9 * max(lengths[0], 1)]


def stage_effects(copies: Copies, estimator: Estimator, alpha: float) -> pd.DataFrame:
    """Compare each stage's options among those randomised to them, averaging over what follows.

    An option's value is the mean among those people, weighted by 1 over its chance at this stage
    alone. Forks that offer the same options are pooled, as they are in planning. Where that mixes
    tailoring levels, each level also gets its own rows. Three or more options also get the
    ``joint_p_value`` of one test that they are all alike, which is what a plan is sized for. The
    column ``forks`` lists those that a row pools, so that they can be named.
    """
    design, tables = copies[0].design, []
    each = [records(trials, estimator) for trials in copies]
    counts = np.mean([x.counts(x.complete)[0] for x in each], axis=0)
    for stage in design_stages(design):
        for forks in stage_pools(
            design, [at for at in stage.forks if counts @ (design.choices[at] >= 0)]
        ):
            levels = design.nodes[forks[0]].levels
            targets = option_targets(design, stage, forks)
            one = fit_copies(copies, estimator, targets)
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
                "n": round(counts[targets.population].sum()),
            }
            table = contrast_table(one, identity[first] - identity[second], alpha)
            if len(levels) > 2:
                every = linalg.helmert(len(levels))[None] * ~np.isnan(one.theta).any()
                joint = inference.joint_tests(one, every)
                table["joint_p_value"] = joint.p_value[0]
                table["skewness_adjusted"] |= joint.skewness_adjusted[0]
            table["forks"] = pd.Series([forks] * len(table))
            tables.append(pd.DataFrame(names).join(table))
    return pd.concat(tables, ignore_index=True)


def stage_pools(design: Design, forks: list[History]) -> Iterator[list[History]]:
    """Yield the sets of forks within which a stage's options are compared."""
    alike: dict[frozenset[str], list[History]] = defaultdict(list)
    for history in forks:
        alike[frozenset(design.nodes[history].levels)].append(history)
    for pool in alike.values():
        yield pool
        if len(situations := dict.fromkeys(map(design.tailoring, pool))) > 1:
            yield from ([at for at in pool if design.tailoring(at) == when] for when in situations)
