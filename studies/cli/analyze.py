"""``smartsim analyze``."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from smartsim.options import common, studies
from smartsim.options.keywords import among
from smartsim.options.option import Option, Section
from smartsim.options.values import Numbers, Switch, Text
from studies.cli import output, trial
from studies.cli.flags import declared

POWER_KEYS = ("min_delta", "bound", "exact", "n_bound", "n_exact", "n_at_min_delta")

CONTRAST = Option(
    "contrasts",
    Numbers(),
    "A weight for each regime, as in 1,0,-1,0. Repeatable.",
    section=Section.COMPARISONS,
    repeatable=True,
    spelling="--contrast",
)
PAIRS = Option(
    "pairs",
    Switch(),
    "Compare all pairs, with simultaneous intervals.",
    section=Section.COMPARISONS,
)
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
REPORT = output.file_option("report", "Write a self-contained HTML report.")
TITLE = Option(
    "title", Text(), "The title of the report and of the figure.", section=Section.OUTPUT
)
SAVE_DESIGN = output.file_option("save_design", "Write the design to a new file, to edit.")


@declared(
    *trial.TRIAL,
    CONTRAST,
    PAIRS,
    *RETROSPECTIVE,
    REPORT,
    TITLE,
    SAVE_DESIGN,
    output.PLOT,
    output.TABLE,
    studies.OVERWRITE,
    output.JSON,
)
@click.argument("data")
def command(
    data: str,
    contrasts: tuple[tuple[float, ...], ...] | None = None,
    pairs: bool = False,
    report: str | None = None,
    title: str | None = None,
    save_design: str | None = None,
    plot: str | None = None,
    out: str | None = None,
    overwrite: bool = False,
    as_json: bool = False,
    **flags: Any,
) -> None:
    """Find the regimes that could be the best in a trial's data.

    DATA has a row for each participant: a text, Excel, R, Parquet, SAS, Stata or SPSS file. With
    --min-delta the command goes on to the trial's power, and the size that a new one needs.

    \b
    smartsim analyze trial.csv --outcome Y --treatments A1,A2 --tailoring R
    smartsim analyze trial.csv --outcome Y --design design.toml --min-delta 0.5 --report trial.html
    """
    from smartsim import design_toml
    from studies.files import write_new
    from studies.findings import gather

    question = among(flags, RETROSPECTIVE)
    for name in ("power", "resamples"):
        if name in question and "min_delta" not in question:
            raise click.UsageError(f"--{name} is for retrospective power. Give --min-delta too.")
    _check_outputs(save_design, report, title, plot)
    output.check_table(out)
    _check_inputs_are_kept(out, data, flags.get("msm"))
    analysis = trial.analysis_from(data, flags)
    if save_design:
        design = replace(analysis.design, lower_is_better=analysis.lower_is_better)
        write_new(save_design, design_toml(design).encode(), overwrite)
        click.echo(f"The design is in {save_design}.", err=True)
    findings = gather(analysis, contrasts, pairs)
    blocks, tables, retrospective = findings.blocks(), findings.tables(), None
    payload = findings.as_dict() | dict.fromkeys(POWER_KEYS) | {"command": output.command_line()}
    if "min_delta" in question:
        from studies.retrospective import retrospective_power

        with output.working("Resampling (--resamples 0 skips this)"):
            retrospective = retrospective_power(analysis, **question)
        blocks += retrospective.blocks()
        tables |= retrospective.tables()
        if as_json:
            payload |= retrospective.as_dict()
    if report:
        from studies.report import save_page

        typed = output.command_line()
        save_page(Path(report), findings, retrospective, output.notices(), typed, title)
        click.echo(f"The report is in {report}.", err=True)
    output.save_plot(analysis, plot, title=title)
    output.emit(as_json, payload, blocks)
    output.save_out(tables, out, overwrite)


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
