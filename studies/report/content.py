"""What the report says, in order. It is the same in HTML and in Word."""

import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version

from estimators import wording
from estimators.analysis import Analysis
from smartsim.design.file import design_toml
from smartsim.display import Table
from smartsim.errors import Caution
from smartsim.tree.names import joined
from studies.analysis_plan.results import Result, notices_by_analysis
from studies.analysis_plan.sensitivity import sensitivity_table
from studies.findings import Findings
from studies.flow import Flow, flow_of
from studies.plots.flow import flow_figure
from studies.plots.forest import regime_panel, subgroup_panel
from studies.plots.over_time import over_time_panel
from studies.plots.retrospective import retrospective_figure
from studies.plots.style import Panel, stacked
from studies.plots.tipping_point import tipping_point_panel
from studies.report.document import (
    Bullets,
    Document,
    Heading,
    Note,
    Part,
    Picture,
    Verbatim,
    numbered,
)
from studies.report.methods import assumptions, estimation, methods_paragraph
from studies.retrospective import MOST_STEPS, Retrospective

_LIBRARIES = ("smartsim-trials", "numpy", "scipy", "pandas", "formulaic", "matplotlib")


@dataclass(frozen=True)
class Report:
    """What there is to report: one analysis, or all those of a plan.

    Attributes
    ----------
    results
        The primary outcome comes first. At least one has findings.
    cautions
        Those that bear on the whole report. Each result has its own besides.
    command, plan_text
        How it was made, where that is known.
    """

    title: str
    results: Sequence[Result]
    baseline: Table | None
    cautions: Sequence[str] = ()
    retrospective: Retrospective | None = None
    command: str | None = None
    plan_text: str | None = None

    @property
    def analyses(self) -> dict[str, Analysis]:
        return {x.name: x.findings.analysis for x in self.results if x.findings}

    @property
    def outcomes(self) -> list[Result]:
        return [result for result in self.results if not result.of]

    def document(self) -> Document:
        parts = [*self._results(), *self._participants()]
        for outcome in self.outcomes:
            parts += _outcome(outcome, [x for x in self.results if x.of == outcome.name])
        if self.retrospective:
            parts += _power(self.retrospective)
        parts += [*self._methods(), *self._appendices()]
        return Document(self.title, numbered(map(_without_advice, parts)))

    def _results(self) -> Iterator[Part]:
        """The results paragraph, after whatever undermines it."""
        primary, *secondary = self.outcomes
        yield from self.cautions
        yield Heading("Results")
        yield from _cautions(primary)
        name, analysis = next(iter(self.analyses.items()))
        yield f"{_enrolment(analysis, name)} {_finding(primary)}"
        if secondary:
            yield Bullets([f"{x.heading}. {_finding(x)}{_see_cautions(x)}" for x in secondary])

    def _participants(self) -> Iterator[Part]:
        name, analysis = next(iter(self.analyses.items()))
        flow = _flow(analysis)
        caption = f"Flow of participants, for {name}{_rows_used(analysis)}."
        if flow.with_outcome.people < flow.reached(()).people:
            caption += " The lost have no outcome, and are shown at their last known step."
        if analysis.imputations and analysis.original is None:
            caption += " These are the imputed data, which do not show who was lost."
        if flow.with_outcome.events:
            caption += " Events are counted over the whole follow-up, even beyond the horizon."
        yield Heading("Participants")
        described = "The design as a tree, with the number of participants at each step."
        yield Picture(flow_figure(flow), caption, described)
        if self.baseline:
            yield self.baseline

    def _methods(self) -> Iterator[Part]:
        analyses = self.analyses
        paragraph, references = methods_paragraph(list(analyses.values()))
        yield Heading("Methods")
        yield paragraph
        shared, own = estimation(analyses)
        if len(analyses) == 1:
            yield shared
        else:
            yield from (Heading("In every analysis", 2), shared)
        for name, text in own.items():
            yield from (Heading(name, 2), text)
        yield Heading("Assumptions", 2)
        yield Bullets(assumptions(analyses))
        yield Heading("References")
        yield from map(Note, references)

    def _appendices(self) -> Iterator[Part]:
        several = len(self.results) > 1
        notices = [
            f"{'; '.join(names)}: {notice}" if several else notice
            for notice, names in notices_by_analysis(self.results).items()
        ]
        yield Heading("Appendix A. Notices")
        yield Bullets(notices) if notices else "There were none."
        yield Heading("Appendix B. The data, as they were read")
        for outcome in self.outcomes:
            if outcome.findings:
                yield from [Heading(outcome.name, 2)] if several else []
                yield from outcome.findings.analysis.data_blocks()
        analysis = next(iter(self.analyses.values()))
        yield Heading("Appendix C. How this was made")
        if self.command:
            yield Verbatim(self.command)
        if self.plan_text:
            yield from (Heading("The analysis plan", 2), Verbatim(self.plan_text))
        elif not self.command:
            yield from ("From Python, with these settings:", Verbatim(str(analysis.estimator)))
        yield from (Heading("The design", 2), Verbatim(design_toml(analysis.design)))
        versions = [f"{name} {version(name)}" for name in _LIBRARIES]
        yield Note(f"Made with {', '.join(versions)} and Python {platform.python_version()}.")


def _without_advice(part: Part) -> Part:
    """A footnote tells the analyst which option to give, which a report's reader cannot."""
    if not isinstance(part, Table):
        return part
    plain = f"{wording.SKEWNESS_MARK} Adjusted for skewness."
    return replace(part, footnote=part.footnote.replace(wording.skewness_footnote(), plain))


def _flow(analysis: Analysis) -> Flow:
    """With imputed copies, those who were lost show only in the original."""
    return flow_of(analysis.original or analysis.trials)


def _rows_used(analysis: Analysis) -> str:
    conditions = analysis.data_summary.where
    return f" (among the rows with {joined(conditions)})" if conditions else ""


def _enrolment(analysis: Analysis, name: str) -> str:
    flow, stages = _flow(analysis), range(len(analysis.design.treatments))
    randomised = joined([f"{flow.randomised(stage)} at stage {stage + 1}" for stage in stages])
    said = f"The trial randomised {randomised}{_rows_used(analysis)}."
    if analysis.imputations and analysis.original is None:
        return said
    observed = flow.with_outcome
    share = observed.people / flow.reached(()).people
    said += f" The outcome ({name}) was recorded for {observed} ({share:.1%})"
    if observed.events:
        said += f", of whom {observed.events:,} had the event during follow-up"
    return f"{said}."


def _finding(result: Result) -> str:
    if not result.findings:
        return f"The analysis of {result.name} could not be done."
    return result.findings.analysis.finding


def _cautions(result: Result) -> list[str]:
    return [notice for notice in result.notices if isinstance(notice, Caution)]


def _see_cautions(result: Result) -> str:
    return " A caution applies to this: see its section." if _cautions(result) else ""


def _outcome(result: Result, variants: Sequence[Result]) -> Iterator[Part]:
    yield Heading(result.heading)
    if findings := result.findings:
        yield from _cautions(result) if result.role == "secondary" else []
        yield from _main_analysis(findings)
    else:
        yield f"This could not be done. {result.failure}"
    if not variants:
        return
    yield Heading(f"Sensitivity analyses of {result.name}")
    yield sensitivity_table({x.name: x.findings for x in (result, *variants)})
    for variant in variants:
        yield Heading(variant.name, 2)
        if not variant.findings:
            yield f"This could not be done. {variant.failure}"
            continue
        analysis = variant.findings.analysis
        yield from (*_cautions(variant), analysis.finding)
        yield from (block for block in analysis.regime_blocks() if isinstance(block, Table))
        yield from (*_subgroups(analysis), *_shifts(analysis))
        if variant.findings.contrasts is not None or variant.findings.pairs is not None:
            yield from variant.findings.comparisons()


def _main_analysis(findings: Findings) -> Iterator[Part]:
    analysis = findings.analysis
    if analysis.primary:
        yield from (analysis.primary.finding, *analysis.primary.blocks())
    yield analysis.best_set_finding
    yield from analysis.regime_blocks()
    yield _picture(
        regime_panel(analysis),
        "The regimes' estimates.",
        "Whether one could be the best rests on the differences between regimes, which share some "
        f"{analysis.design.kind.unit}, so the overlap of these intervals does not decide it.",
    )
    if panel := over_time_panel(analysis):
        yield Heading("Over time", 2)
        shared = "Those that start alike coincide until a later randomisation parts them."
        yield _picture(panel, "The regimes over time.", shared)
        yield from analysis.over_time_blocks()
    if analysis.subgroups:
        yield from (Heading("Subgroups", 2), *_subgroups(analysis))
    if analysis.shifts:
        yield from (Heading("If outcomes are not missing at random", 2), *_shifts(analysis))
    if comparisons := findings.comparisons():
        yield from (Heading("Other comparisons", 2), *comparisons)


def _subgroups(analysis: Analysis) -> Iterator[Part]:
    for subgroup in analysis.subgroups:
        yield from subgroup.blocks()
    if analysis.subgroups:
        subject = f"Subgroups, with {wording.level(analysis.alpha)} confidence intervals."
        reading = (
            "The test of interaction, and not the overlap of intervals, says whether the "
            "treatments' effects differ between subgroups."
        )
        yield _picture(subgroup_panel(analysis), subject, reading)


def _shifts(analysis: Analysis) -> Iterator[Part]:
    if analysis.shifts:
        yield from analysis.shifts.blocks()
        reading = "A shift says how much higher the missing outcomes are than the data predict."
        yield _picture(tipping_point_panel(analysis), "Tipping-point analysis.", reading)


def _power(retrospective: Retrospective) -> Iterator[Part]:
    yield Heading("Power of a trial like this")
    yield from retrospective.blocks()
    if not retrospective.curves:
        return
    drawn = f" ({MOST_STEPS} steps are drawn)" if len(retrospective.delta) > MOST_STEPS + 1 else ""
    caption = (
        "Power from this trial's estimated covariance. Over Δmin, the smallest difference that "
        f"matters, it changes in steps, as each regime stops being inferior{drawn}. Under a "
        "uniform effect, every other regime is that far behind the estimated best. Dotted lines "
        "mark this trial's n and the chosen Δmin."
    )
    yield Picture(retrospective_figure(retrospective), caption, "Power, by the bound and exact.")


def _picture(panel: Panel, subject: str, how_to_read: str) -> Picture:
    return Picture(
        stacked([panel]), f"{subject} {how_to_read}", f"{subject} The numbers are in a table."
    )
