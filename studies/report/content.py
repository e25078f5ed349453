"""What the report says, in order. It is the same in HTML and in Word."""

import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version

from estimators import wording
from estimators.analysis import Analysis
from smartsim.design.file import design_toml
from smartsim.display import Table
from smartsim.errors import Caution
from smartsim.tree.names import joined
from studies.analysis_plan.results import PlanResults, Result, sensitivity_table
from studies.findings import Findings
from studies.flow import Flow, flow_of
from studies.plots.flow import flow_figure
from studies.plots.forest import regime_panel, subgroup_panel
from studies.plots.over_time import over_time_panel
from studies.plots.retrospective import retrospective_figure
from studies.plots.style import Panel, stacked
from studies.plots.tipping_point import tipping_point_panel
from studies.report.document import Bullets, Heading, Note, Part, Picture, Verbatim, numbered
from studies.report.methods import assumptions, estimation, methods_paragraph
from studies.retrospective import MOST_STEPS, Retrospective

_LIBRARIES = ("smartsim-trials", "numpy", "scipy", "pandas", "formulaic", "matplotlib")


def report_parts(
    results: PlanResults, retrospective: Retrospective | None, command: str | None
) -> list[Part]:
    """Return the report of a plan's analyses, with any power, and the command if that is known.

    The participants and the design are those of the first analysis that could be done.
    """
    name, first = next(iter(results.analyses.items()))
    flow = flow_of(first.original or first.trials)  # Imputed copies do not show who was lost.
    parts = [*_results(results, _enrolment(first, name, flow)), *_participants(first, name, flow)]
    if results.baseline:
        parts.append(results.baseline)
    for outcome, variants in results.outcomes:
        parts += _outcome(outcome, variants)
    if retrospective:
        parts += _power(retrospective)
    parts += [*_methods(results.analyses), *_appendices(results, first, command)]
    return numbered(map(_without_advice, parts))


def _results(results: PlanResults, enrolment: str) -> Iterator[Part]:
    """The results paragraph, after whatever undermines it."""
    primary, *secondary = (outcome for outcome, _ in results.outcomes)
    yield from results.cautions
    yield Heading("Results")
    yield from _cautions(primary)
    yield f"{enrolment} {_finding(primary)}"
    if secondary:
        yield Bullets([f"{x.heading}. {_finding(x)}{_see_cautions(x)}" for x in secondary])


def _participants(analysis: Analysis, name: str, flow: Flow) -> Iterator[Part]:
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


def _methods(analyses: Mapping[str, Analysis]) -> Iterator[Part]:
    paragraph, references = methods_paragraph(list(analyses.values()))
    yield Heading("Methods")
    yield paragraph
    shared, own = estimation(analyses)
    if len(analyses) > 1:
        yield Heading("In every analysis", 2)
    yield shared
    for name, text in own.items():
        yield from (Heading(name, 2), text)
    yield Heading("Assumptions", 2)
    yield Bullets(assumptions(analyses))
    yield Heading("References")
    yield from map(Note, references)


def _appendices(results: PlanResults, first: Analysis, command: str | None) -> Iterator[Part]:
    several = len(results.results) > 1
    notices = [
        f"{'; '.join(names)}: {notice}" if several else notice
        for notice, names in results.notices.items()
    ]
    yield Heading("Appendix A. Notices")
    yield Bullets(notices) if notices else "There were none."
    yield Heading("Appendix B. The data, as they were read")
    for outcome, _ in results.outcomes:
        if outcome.findings:
            yield from [Heading(outcome.name, 2)] if several else []
            yield from outcome.findings.analysis.data_blocks()
    yield Heading("Appendix C. How this was made")
    if command:
        yield Verbatim(command)
    if results.plan.text:
        yield from (Heading("The analysis plan", 2), Verbatim(results.plan.text))
    elif not command:
        yield from ("From Python, with these settings:", Verbatim(str(first.estimator)))
    yield from (Heading("The design", 2), Verbatim(design_toml(first.design)))
    versions = [f"{name} {version(name)}" for name in _LIBRARIES]
    yield Note(f"Made with {', '.join(versions)} and Python {platform.python_version()}.")


def _without_advice(part: Part) -> Part:
    """A footnote tells the analyst which option to give, which a report's reader cannot."""
    if not isinstance(part, Table):
        return part
    plain = f"{wording.SKEWNESS_MARK} Adjusted for skewness."
    return replace(part, footnote=part.footnote.replace(wording.skewness_footnote(), plain))


def _rows_used(analysis: Analysis) -> str:
    conditions = analysis.data_summary.where
    return f" (among the rows with {joined(conditions)})" if conditions else ""


def _enrolment(analysis: Analysis, name: str, flow: Flow) -> str:
    stages = range(len(analysis.design.treatments))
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
    yield sensitivity_table(result, variants)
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
