"""Running a plan: every analysis that can be made is, and each that cannot says why."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators import wording
from estimators.analysis import Analysis
from estimators.pipeline import analyze
from estimators.reading.table import Data
from smartsim.display import Block, Plottable, Table
from smartsim.errors import Caution, InputError, collect_notices, keyword, notify, spelt_as
from smartsim.options.common import SEED
from smartsim.options.report import SIMULATE
from smartsim.text import FilePath
from studies.analysis_plan.file import AnalysisPlan, PlannedAnalysis, as_toml, load_plan
from studies.analysis_plan.simulated import simulated_trial
from studies.baseline import baseline_sheet, baseline_table
from studies.findings import Findings, gather

SIMULATED = Caution(
    "These data are simulated, with no difference between treatments. They show what the plan "
    "will produce, and say nothing about the trial or its power."
)


@dataclass(frozen=True)
class Result:
    """What came of one analysis: its ``findings``, or else the ``failure`` that stopped it.

    ``role`` and ``of`` are as in a plan. An analysis on its own has neither.
    """

    name: str
    role: str | None
    findings: Findings | None
    notices: Sequence[str]
    failure: str | None = None
    of: str | None = None

    @property
    def heading(self) -> str:
        if self.of:
            return f"Sensitivity analysis: {self.name}"
        kind = f"{self.role.capitalize()} outcome" if self.role else "Outcome"
        return f"{kind}: {self.name}"


@dataclass(frozen=True, repr=False, eq=False)
class PlanResults(Plottable):
    """The results of an analysis plan. Get them from :func:`analyze_plan`.

    Attributes
    ----------
    analyses, failures
        By name, each :class:`Analysis` that was made, and why each of the others was not.
    simulated
        Whether the trial was simulated.
    """

    plan: AnalysisPlan
    results: Sequence[Result]
    simulated: bool
    baseline: Table | None = None
    baseline_failure: str | None = None

    @property
    def analyses(self) -> dict[str, Analysis]:
        return {x.name: x.findings.analysis for x in self.results if x.findings}

    @property
    def failures(self) -> dict[str, str]:
        failed = {x.name: x.failure for x in self.results if x.failure}
        return failed | ({"Baseline table": self.baseline_failure} if self.baseline_failure else {})

    @property
    def notices(self) -> dict[str, list[str]]:
        """Each notice once, with the names of the analyses that drew it."""
        return names_by_text({result.name: result.notices for result in self.results})

    @property
    def outcomes(self) -> list[tuple[Result, list[Result]]]:
        """Each outcome's main analysis, with its sensitivity analyses."""
        mains = (result for result in self.results if not result.of)
        return [(main, [x for x in self.results if x.of == main.name]) for main in mains]

    @property
    def cautions(self) -> list[str]:
        """What bears on the whole: that the data are simulated, and what could not be done."""
        failed = [Caution(f"{name} could not be done. {x}") for name, x in self.failures.items()]
        return [SIMULATED, *failed] if self.simulated else list(failed)

    @spelt_as(as_toml)
    def blocks(self) -> list[Block]:
        blocks: list[Block] = [*self.cautions, *filter(None, [self.baseline])]
        for outcome, variants in self.outcomes:
            blocks.append(f"== {outcome.heading} ==")
            blocks += outcome.findings.blocks() if outcome.findings else ["It could not be done."]
            if variants:
                blocks.append(sensitivity_table(outcome, variants))
            for other in variants:
                if other.findings and (shifts := other.findings.analysis.shifts):
                    blocks.append(f"{other.name}: {shifts.finding}")
        return blocks

    def to_frame(self) -> pd.DataFrame:
        """Return every analysis's table of regimes, one below the other."""
        frames = {name: analysis.to_frame() for name, analysis in self.analyses.items()}
        return pd.concat(frames, names=["analysis"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Stack the analyses' tables of one title, with a column that names the analysis."""
        stacks: dict[str, dict[str, pd.DataFrame]] = {}
        for result in self.results:
            for title, table in (result.findings.tables() if result.findings else {}).items():
                plain = table.reset_index(drop=not any(table.index.names))
                stacks.setdefault(title, {})[result.name] = plain
        tables = {
            title: pd.concat(stack, names=["analysis"]).droplevel(1)
            for title, stack in stacks.items()
        }
        tables |= baseline_sheet(self.baseline)
        if self.cautions:
            tables["Cautions"] = pd.DataFrame({"caution": list(map(str, self.cautions))})
        return tables

    def as_dict(self) -> dict[str, Any]:
        """Return each analysis's JSON, as ``analyze`` alone gives it, with its name and role."""
        analyses = [
            {"name": x.name, "role": x.role, "of": x.of, "error": x.failure, "notices": x.notices}
            | (x.findings.as_dict() if x.findings else {})
            for x in self.results
        ]
        return {
            "title": self.plan.title,
            "simulated": self.simulated,
            "baseline": self.baseline and asdict(self.baseline),
            "analyses": analyses,
            "failures": self.failures,
        }


def analyze_plan(
    data: Data | None = None, *, plan: FilePath, simulate: int | None = None, seed: int = 0
) -> PlanResults:
    """Run every analysis of a plan file. One that fails is reported, and the rest are kept.

    Parameters
    ----------
    data
        The trial, as :func:`analyze` takes it. An analysis may name a file of its own instead.
    simulate, seed
        In place of data: try the plan on a simulated trial of so many people, or clusters.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = 'format = 1\\ndesign = "prototypical"\\nprimary = { name = "Pain", outcome = "Y" }'
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "plan.toml").write_text(text)
    ...     analyze_plan(plan=f"{folder}/plan.toml", simulate=200).analyses["Pain"].n
    200
    """
    loaded, size, seed = load_plan(plan), SIMULATE.check(simulate), SEED.check(seed)
    _check_source(loaded, data is not None, size is not None)
    with spelt_as(as_toml):
        results = [_attempt(planned, loaded, data, size, seed) for planned in loaded.analyses]
        if not any(result.findings for result in results):
            first = results[0]
            raise InputError(f"No analysis could be done. For {first.name}: {first.failure}")
        found = _with_baseline(PlanResults(loaded, tuple(results), size is not None))
    for notice, names in found.notices.items():
        notify(type(notice)(f"{'; '.join(names)}: {notice}"))
    for caution in found.cautions:
        notify(caution)
    return found


def as_plan_of_one(findings: Findings, notices: Iterable[str]) -> PlanResults:
    """Return an analysis that had no plan in the form that a report takes."""
    analysis = findings.analysis
    result = Result(analysis.terms.outcome, None, findings, tuple(dict.fromkeys(notices)))
    baseline = findings.baseline or baseline_table(analysis)
    return PlanResults(AnalysisPlan(), [result], simulated=False, baseline=baseline)


def names_by_text(said: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """Given what is said of each analysis, by name, return each text with those that it is of."""
    names: dict[str, list[str]] = {}
    for name, texts in said.items():
        for text in texts:
            names.setdefault(text, []).append(name)
    return names


def sensitivity_table(main: Result, variants: Sequence[Result]) -> Table:
    """Give each analysis of an outcome a row: any primary comparison, and its set of best.

    The comparisons are named if they differ.
    """
    results = [main, *variants]
    made = {x.name: x.findings.analysis for x in results if x.findings}
    compared = {analysis.primary.name for analysis in made.values() if analysis.primary}
    header = ["Analysis", "n", *(["Primary comparison", "p"] if compared else []), "Could be best"]
    rows = []
    for result in results:
        cells = {"Could be best": "could not be done"}
        if result.name in made:
            cells = _sensitivity_cells(made[result.name], is_named=len(compared) > 1)
        cells["Analysis"] = "Main analysis" if result is main else result.name
        rows.append([cells.get(heading, "-") for heading in header])
    return Table(f"{main.name}, under other assumptions", header, rows)


def _sensitivity_cells(analysis: Analysis, is_named: bool) -> dict[str, str]:
    """A primary comparison is written with its own scale and level, which analyses may vary."""
    kept = np.flatnonzero(analysis.best_set.in_best_set) + 1
    cells = {"n": f"{analysis.n:,}", "Could be best": wording.numbered(kept)}
    if not (primary := analysis.primary):
        return cells
    cells["p"] = wording.p_value(primary.p_value)
    if primary.margin is not None:
        cells["p"] += " (one-sided, for non-inferiority)"
    if not np.isnan(primary.estimate):
        comparison = analysis.terms.comparison(primary.as_dict())
        cells["Primary comparison"] = f"{primary.name}: {comparison}" if is_named else comparison
    return cells


def _check_source(plan: AnalysisPlan, has_data: bool, simulates: bool) -> None:
    if has_data and simulates:
        raise InputError(
            f"{keyword('simulate')} takes the place of the data. Give only one.", option="simulate"
        )
    if not (has_data or simulates or all(planned.data for planned in plan.analyses)):
        raise InputError(
            f"There are no data. Name the trial's file, or try the plan with "
            f"{keyword('simulate', 300)}.",
            option="data",
        )


def _attempt(
    planned: PlannedAnalysis, plan: AnalysisPlan, data: Data | None, size: int | None, seed: int
) -> Result:
    options, findings, failure = dict(planned.options), None, None
    with collect_notices() as notices:
        try:
            if size:
                data, options = simulated_trial(plan, planned, size, seed)
            elif planned.data:
                data = planned.data
            contrasts, pairs = options.pop("contrasts", None), options.pop("pairs", False)
            found = gather(analyze(data, **options), contrasts, pairs)
            found.blocks()  # Some results are computed only when they are shown, and may fail then.
            findings = found
        except (InputError, OSError) as error:
            failure = str(error)
        except Exception as error:  # Whatever went wrong here, the other analyses are sound.
            failure = f"It met an unexpected {type(error).__name__}: {error}"
    return Result(planned.name, planned.role, findings, tuple(notices), failure, planned.of)


def _with_baseline(found: PlanResults) -> PlanResults:
    """Add the baseline table of those in the primary analysis, or else in the first that ran."""
    analysis = next(iter(found.analyses.values()))
    try:
        return replace(found, baseline=baseline_table(analysis, found.plan.baseline))
    except InputError as error:
        return replace(found, baseline_failure=str(error))
