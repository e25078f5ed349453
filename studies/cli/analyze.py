"""``smartsim analyze``."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smartsim.display import Block, Plottable
from smartsim.errors import keyword
from smartsim.options import common, studies
from smartsim.options.analysis import ANALYZE, OUTCOME
from smartsim.options.keywords import among
from smartsim.options.option import Section
from smartsim.options.report import BASELINE, COMPARISONS, PLAN, SIMULATE, TITLE
from studies.cli import output, trial
from studies.cli.flags import declared

if TYPE_CHECKING:
    from studies.analysis_plan.results import PlanResults
    from studies.retrospective import Retrospective

POWER_KEYS = ("min_delta", "bound", "exact", "n_bound", "n_exact", "n_at_min_delta")

RETROSPECTIVE = tuple(
    replace(option, section=Section.RETROSPECTIVE)
    for option in (
        common.MIN_DELTA,
        common.POWER,
        replace(
            studies.RESAMPLES,
            help="For the size's bootstrap intervals. 0 skips them.",
            default_help="1000, up to 32 regimes",
        ),
        common.SEED,
    )
)
REPORT = output.file_option("report", "Write a report, for a browser (.html) or for Word (.docx).")
SAVE_DESIGN = output.file_option("save_design", "Write the design to a new file, to edit.")


@declared(
    replace(OUTCOME, required=False),
    *ANALYZE,
    PLAN,
    SIMULATE,
    *COMPARISONS,
    *RETROSPECTIVE,
    REPORT,
    BASELINE,
    TITLE,
    SAVE_DESIGN,
    output.PLOT,
    output.TABLE,
    studies.OVERWRITE,
    output.JSON,
)
@click.argument("data", required=False)
def command(
    data: str | None,
    plan: str | None = None,
    report: str | None = None,
    title: str | None = None,
    plot: str | None = None,
    out: str | None = None,
    overwrite: bool = False,
    as_json: bool = False,
    **flags: Any,
) -> None:
    """Find the regimes that could be the best in a trial's data.

    DATA has a row for each participant: a text, Excel, R, Parquet, SAS, Stata or SPSS file. With
    --min-delta the command goes on to the trial's power, and the size that a new one needs. With
    --plan it runs every analysis of a plan file, and exits with status 1 if some of them fail.

    \b
    smartsim analyze trial.csv --outcome Y --treatments A1,A2 --tailoring R
    smartsim analyze trial.csv --outcome Y --design design.toml --min-delta 0.5 --report trial.html
    smartsim analyze trial.csv --plan plan.toml --report trial.docx
    """
    _check_outputs(flags.get("save_design"), report, title, plot)
    output.check_table(out)
    _check_inputs_are_kept(out, data, flags.get("msm"))
    if plan:
        done = _run_plan(data, plan, out, flags)
    else:
        done = _run_one(data, overwrite, as_json, **flags)
    typed = output.command_line()
    if report:
        from studies.report import write_report

        write_report(done.reported(), done.retrospective, Path(report), typed, title)
        click.echo(f"The report is in {report}.", err=True)
    output.save_plot(done.drawn, plot, title=title)
    output.emit(as_json, done.payload | {"command": typed}, done.blocks)
    output.save_out(done.tables, out, overwrite)
    if done.incomplete:
        click.get_current_context().exit(1)


@dataclass(frozen=True)
class _Done:
    """One analysis, or a plan, in each form that can be asked for."""

    blocks: list[Block]
    payload: dict[str, Any]
    tables: dict[str, Any]
    drawn: Plottable
    reported: Callable[[], "PlanResults"]
    retrospective: "Retrospective | None" = None
    incomplete: bool = False


def _run_plan(data: str | None, file: str, out: str | None, flags: dict[str, Any]) -> _Done:
    from studies.analysis_plan.results import analyze_plan

    if others := [name for name in flags if name not in (SIMULATE.name, common.SEED.name)]:
        raise click.UsageError(
            f"{keyword(others[0])} does not go with --plan, which says all that is analysed. "
            "Leave it out, or state it in the plan."
        )
    results = analyze_plan(data, plan=file, **flags)
    _check_inputs_are_kept(out, *(str(x.data) for x in results.plan.analyses if x.data))
    forms = results.blocks(), results.as_dict(), results.tables()
    return _Done(*forms, results, lambda: results, incomplete=bool(results.failures))


def _run_one(
    data: str | None, overwrite: bool, as_json: bool, save_design: str | None = None, **flags: Any
) -> _Done:
    from smartsim import design_toml
    from studies.analysis_plan.results import as_plan_of_one
    from studies.findings import gather

    if "simulate" in flags:
        raise click.UsageError("--simulate tries an analysis plan. Give --plan too.")
    if data is None or "outcome" not in flags:
        missing = "argument 'DATA'" if data is None else "option '--outcome'"
        raise click.UsageError(f"Missing {missing}.")
    question = among(flags, RETROSPECTIVE)
    for name in ("power", "resamples"):
        if name in question and "min_delta" not in question:
            raise click.UsageError(f"--{name} is for retrospective power. Give --min-delta too.")
    analysis = trial.analysis_from(data, flags)
    if save_design:
        design = replace(analysis.design, lower_is_better=analysis.lower_is_better)
        output.save_design(design_toml(design), save_design, overwrite)
    findings = gather(analysis, **among(flags, (*COMPARISONS, BASELINE)))
    blocks, tables, retrospective = findings.blocks(), findings.tables(), None
    payload = findings.as_dict() | dict.fromkeys(POWER_KEYS)
    if "min_delta" in question:
        from studies.retrospective import retrospective_power

        with output.working("Resampling (--resamples 0 skips this)"):
            retrospective = retrospective_power(analysis, **question)
        blocks += retrospective.blocks()
        tables |= retrospective.tables()
        if as_json:
            payload |= retrospective.as_dict()
    forms = blocks, payload, tables, analysis
    return _Done(*forms, lambda: as_plan_of_one(findings, output.notices()), retrospective)


def _check_outputs(
    save_design: str | None, report: str | None, title: str | None, plot: str | None
) -> None:
    """Refuse what would be ignored or lost, before the work is done."""
    if save_design and Path(save_design).suffix.lower() != ".toml":
        raise click.UsageError(f"--save-design is {save_design}, but a design file ends in .toml.")
    if title and not (report or plot):
        raise click.UsageError("--title is for the report or the figure. Give --report or --plot.")
    output.check_plot(plot)
    if report:
        from studies.report import check_destination

        if save_design and Path(save_design).resolve() == Path(report).resolve():
            raise click.UsageError("--report and --save-design name one file. Give each its own.")
        check_destination(Path(report))


def _check_inputs_are_kept(out: str | None, *sources: str | None) -> None:
    """Not even --overwrite puts the table in place of a file that the analysis reads."""
    for source in filter(None, sources):
        with suppress(OSError):  # The table may be new, and the model a formula.
            if out and Path(out).samefile(source):
                raise click.UsageError(f"--out is {out}, which the analysis reads. Rename it.")
