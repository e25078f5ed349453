"""An analysis with its further questions answered, as the command and the report show it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators import summary
from estimators.analysis import Analysis
from estimators.comparisons import GlobalTest
from smartsim.display import Block, Printable, Table
from smartsim.errors import notify
from studies.baseline import baseline_sheet, baseline_table

T = TypeVar("T")


@dataclass(frozen=True, repr=False, eq=False)
class Findings(Printable):
    """An analysis, and the comparisons that go with it. Those not made are None."""

    analysis: Analysis
    global_test: GlobalTest | None
    stage_effects: pd.DataFrame | None
    contrasts: pd.DataFrame | None
    pairs: pd.DataFrame | None
    baseline: Table | None

    def comparisons(self) -> list[Block]:
        """Return all that follows the table of regimes."""
        terms, blocks = self.analysis.terms, self.global_test.blocks() if self.global_test else []
        if self.stage_effects is not None:
            blocks.append(summary.stage_effects_table(self.stage_effects, terms))
        if (table := self.contrasts) is not None:
            names = {"Weights": [", ".join(f"{w:g}" for w in row) for row in table["weights"]]}
            ratio = self._contrast_ratio
            blocks.append(summary.contrasts_table("Contrasts", names, table, terms.alpha, ratio))
        if self.pairs is not None:
            blocks += summary.pairs_blocks(self.pairs, self.analysis.described(), terms)
        return blocks

    @property
    def _contrast_ratio(self) -> str | None:
        """A contrast of logs is the log of a ratio only if its weights add up to 0."""
        if self.contrasts is None or not np.allclose(self.contrasts["weights"].map(sum), 0):
            return None
        return self.analysis.terms.ratio

    def blocks(self) -> list[Block]:
        return [*self.analysis.blocks(), *self.comparisons(), *filter(None, [self.baseline])]

    def tables(self) -> dict[str, pd.DataFrame]:
        effects, ratio = self.stage_effects, self.analysis.terms.ratio
        if effects is not None:
            effects = summary.described_effects(effects, self.analysis.terms)
        more = {
            "Stage effects": (effects, ratio),
            "Contrasts": (self.contrasts, self._contrast_ratio),
            "All pairs": (self.pairs, ratio),
        }
        limits = summary.limit_headings(self.analysis.alpha)
        tables = self.analysis.tables() | {
            title: summary.with_ratios(table, name).rename(columns=limits)
            for title, (table, name) in more.items()
            if table is not None
        }
        return tables | baseline_sheet(self.baseline)

    def as_dict(self) -> dict[str, Any]:
        """Return the settings and the numbers by name."""
        analysis = self.analysis
        regimes = analysis.to_frame().reset_index().to_dict("records")
        for row in regimes:
            row["estimable"] = not np.isnan(row["estimate"])
            row["in_best_set"] = row["in_best_set"] if row["estimable"] else None
        effects = None if self.stage_effects is None else self.stage_effects.drop(columns="forks")
        tables = {"stage_effects": effects, "contrasts": self.contrasts, "pairs": self.pairs}
        curves = {name: getattr(analysis, name) for name in ("trajectories", "survival_curves")}
        levels = [{"column": x.column} | row for x in analysis.subgroups for row in x.as_dicts()]
        return {
            "n": analysis.n,
            **({} if analysis.people is None else {"people": analysis.people}),
            **{name: t.to_dict("records") for name, t in curves.items() if t is not None},
            "regimes": regimes,
            "finding": analysis.finding,
            "primary": analysis.primary and analysis.primary.as_dict(),
            "subgroups": levels,
            "interactions": [x.interaction_as_dict() for x in analysis.subgroups],
            "shifts": analysis.shifts.as_dicts() if analysis.shifts else [],
            "tipping_points": list(analysis.shifts.tipping_points) if analysis.shifts else [],
            "imputations": analysis.imputations,
            "baseline": self.baseline and asdict(self.baseline),
            "cov": analysis.cov,
            "critical_values": analysis.best_set.critical_values,
            "outcome": analysis.outcome,
            "data_summary": analysis.data_summary.as_dict(),
            "alpha": analysis.alpha,
            "lower_is_better": analysis.lower_is_better,
            "estimator": asdict(analysis.estimator),
            "paths": analysis.paths().to_dict("records"),
            "global_test": self.global_test and asdict(self.global_test),
            "msm_test": analysis.lack_of_fit and asdict(analysis.lack_of_fit),
            **{name: None if t is None else t.to_dict("records") for name, t in tables.items()},
        }


def gather(
    analysis: Analysis,
    contrasts: ArrayLike | None = None,
    pairs: bool = False,
    baseline: Sequence[str] | None = None,
) -> Findings:
    """Make the comparisons. Those that nobody asked for give a notice if they fail."""
    table = None
    if contrasts is not None:
        table = analysis.contrast(contrasts)
        table.insert(0, "weights", np.atleast_2d(np.asarray(contrasts, float)).tolist())
    test = _attempt("The global test", analysis.global_test)
    effects = _attempt("The stage effects", analysis.stage_effects_with_forks)
    every_pair = analysis.pairs() if pairs else None
    described = None if baseline is None else baseline_table(analysis, baseline)
    return Findings(analysis, test, effects, table, every_pair, described)


def _attempt(name: str, question: Callable[[], T]) -> T | None:
    try:
        return question()
    except (ValueError, ArithmeticError) as error:  # InputError and LinAlgError among them.
        notify(f"{name} could not be computed. {error}")
        return None
