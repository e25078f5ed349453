"""``smartsim study``: run a study file."""

from typing import Any

import click

from smartsim import choices
from studies.cli import options, running


@click.command("study")
@click.argument("file")
@click.option("--n", type=options.NumberList(whole=True), help="Sample sizes.")
@click.option("--reps", type=click.IntRange(min=1), help="Trials at each size, or the most to run.")
@click.option("--target-mcse", type=float, help="Run until the shares have this Monte Carlo error.")
@click.option("--seed", type=click.IntRange(min=0), help="The random seed.")
@click.option("--full", is_flag=True, help="Print every row, and not a summary of one screen.")
@options.plot
@click.option("--measure", help="What to plot, such as bias.  [default: power, or else best_kept]")
@click.option("--kind", type=click.Choice(choices.STUDY_PLOT), help="The kind of plot.")
@click.option("--against", metavar="NAME", help="Plot against n, scenario or this parameter.")
@click.option(
    "--where", metavar="NAME=VALUE", multiple=True, help="Plot only these rows, as in regime=2."
)
@running.run_options
@options.as_json
def command(file: str, as_json: bool, full: bool, plot: str | None, **settings: Any) -> None:
    """Run a simulation study from a TOML file.

    --n, --reps, --target-mcse and --seed take the place of the values in FILE.

    A formula in FILE (working_models, msm) is code, and is run. Read a file from someone else
    before you run it.
    """
    from studies import load_study, run_study
    from studies.cli.output import emit

    given = {key: settings.pop(key) for key in ("n", "reps", "target_mcse", "seed")}
    figure = {key: settings.pop(key) for key in ("measure", "kind", "against")}
    figure["where"] = _where(settings.pop("where"))
    if not plot and (unused := [key for key, value in figure.items() if value]):
        raise click.UsageError(f"--{unused[0]} says what to plot. Add --plot FILE.")
    study = load_study(file, **{key: value for key, value in given.items() if value is not None})
    if plot:
        _try_figure(study, plot, settings["out"], figure)
    with running.progress_bar(settings["out"]) as progress:
        run = run_study(study, progress=progress, **settings)
    tables = ("summary", "estimates", "tests", "failures")
    payload = {name: getattr(run, name).to_dict("records") for name in tables}
    emit(as_json, {**payload, "settings": run.settings}, run.blocks(full=full))
    running.save_plot(run, plot, **figure)


def _where(pairs: tuple[str, ...]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for name, sign, value in (pair.partition("=") for pair in pairs):
        if not sign:
            raise click.UsageError(f"--where is {name!r}, but takes NAME=VALUE, as in regime=2.")
        where.setdefault(name.strip(), []).append(value.strip())
    return where


def _try_figure(study: Any, file: str, out: str | None, figure: dict[str, Any]) -> None:
    """Find a mistake in the figure's options on one trial, before the whole study is spent."""
    from smartsim.errors import collect_notices
    from studies import run_study
    from studies.plots.study import checked

    running.check_plot(file, out)
    if any(figure.values()):
        from dataclasses import replace

        with collect_notices():
            checked(run_study(replace(study, reps=1, target_mcse=None), jobs=1), **figure)
