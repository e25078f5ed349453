"""``smartsim analyze``."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from studies.cli import options, trial

POWER_KEYS = ("min_delta", "bound", "exact", "n_bound", "n_exact", "n_at_min_delta")
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("analyze")
@trial.trial_options
@click.option(
    "--contrast",
    "contrasts",
    type=options.NumberList(),
    multiple=True,
    help="A weight for each regime, as in 1,0,-1,0. Repeatable.",
)
@click.option("--pairs", is_flag=True, help="Compare all pairs, with simultaneous intervals.")
@options.min_delta
@options.power
@click.option(
    "--resamples",
    type=int,
    help="For the size's bootstrap intervals. 0 skips them.  [default: 1000, up to 32 regimes]",
)
@options.seed
@click.option("--save-design", type=_FILE, help="Write the design to a new file, to edit.")
@click.option("--report", type=_FILE, help="Write a self-contained HTML report.")
@click.option("--title", help="The title of the report and of the figure.")
@options.plot
@options.out
@options.as_json
def command(
    contrasts: tuple[tuple[float, ...], ...],
    pairs: bool,
    min_delta: float | None,
    power: float,
    resamples: int | None,
    seed: int,
    save_design: Path | None,
    overwrite: bool,
    report: Path | None,
    title: str | None,
    plot: str | None,
    out: str | None,
    as_json: bool,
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
    from studies.cli.messages import as_typed
    from studies.cli.output import command_line, emit, save_out
    from studies.files import write_new
    from studies.findings import gather

    _check_flags(min_delta, save_design, report, title, plot)
    _check_inputs_are_kept(out, flags)
    analysis = trial.analysis_from(flags)
    if save_design:
        write_new(save_design, design_toml(analysis.design).encode(), overwrite)
        click.echo(f"The design is in {save_design}.", err=True)
    findings = gather(analysis, contrasts or None, pairs)
    blocks, tables, retrospective = findings.blocks(), findings.tables(), None
    payload = findings.as_dict() | dict.fromkeys(POWER_KEYS) | {"command": command_line()}
    if min_delta is not None:
        from studies.retrospective import retrospective_power

        with trial.working("Resampling (--resamples 0 skips this)"):
            retrospective = retrospective_power(
                analysis, min_delta, power, resamples=resamples, seed=seed
            )
        blocks += retrospective.blocks()
        tables |= retrospective.tables()
        if as_json:
            payload |= retrospective.as_dict()
    if report:
        from studies.report import save_page

        notices = map(as_typed, click.get_current_context().meta["notices"])
        save_page(report, findings, retrospective, notices, command_line(), title)
        click.echo(f"The report is in {report}.", err=True)
    if plot:
        from studies.plots.style import save_figure

        save_figure(analysis.plot(title=title), plot)
        click.echo(f"The figure is in {plot}.", err=True)
    emit(as_json, payload, blocks)
    save_out(tables, out, overwrite)


def _check_flags(
    min_delta: float | None,
    save_design: Path | None,
    report: Path | None,
    title: str | None,
    plot: str | None,
) -> None:
    """Refuse what would be ignored or lost, before the work is done."""
    source = click.get_current_context().get_parameter_source
    for name in ("power", "resamples"):
        if min_delta is None and source(name) is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name} is for retrospective power. Give --min-delta too.")
    if save_design and save_design.suffix.lower() != ".toml":
        raise click.UsageError(f"--save-design is {save_design}, but a design file ends in .toml.")
    if title and not (report or plot):
        raise click.UsageError("--title is for the report or the figure. Give --report or --plot.")
    if plot:
        from studies.files import check_place
        from studies.plots.style import image_format

        image_format(check_place(plot))
    if report:
        from studies.report import check_destination

        if save_design and save_design.resolve() == report.resolve():
            raise click.UsageError("--report and --save-design name one file. Give each its own.")
        check_destination(report)


def _check_inputs_are_kept(out: str | None, flags: dict[str, Any]) -> None:
    """Not even --overwrite puts the table in place of a file that the analysis reads."""
    for source in filter(None, (flags["data"], flags["msm"])):
        with suppress(OSError):  # The table may be new, and the model a formula.
            if out and Path(out).samefile(source):
                raise click.UsageError(f"--out is {out}, which the analysis reads. Rename it.")
