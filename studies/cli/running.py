"""What the commands that run a study share: their options, the progress bar, and Ctrl-C."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from studies.cli import options

delta = click.option(
    "--delta", type=float, help="The effect size δ of a built-in scenario. 0 ties all regimes."
)
run_options = options.together(
    options.jobs,
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    click.option(
        "--out", metavar="DIR", help="Save the run here as it goes. The same command resumes it."
    ),
    click.option("--extend", is_flag=True, help="Add trials or sizes to the saved run."),
    options.overwrite,
)


def check_plot(file: str | None, out: str | None) -> None:
    """Refuse a figure's name before the run. It may lie in the run's own new folder."""
    if file:
        from studies.files import check_place
        from studies.plots.style import image_format

        image_format(file)
        if out is None or Path(file).resolve().parent != Path(out).resolve():
            check_place(file)


def save_plot(result: Any, file: str | None, **options: Any) -> None:
    """Write ``--plot``, if it was given."""
    if file:
        from studies.plots.style import save_figure

        save_figure(result.plot(**options), file)
        click.echo(f"The figure is in {file}.", err=True)


@contextmanager
def progress_bar(
    out: str | None, *, resumable: bool = True
) -> Iterator[Callable[[int, int], None]]:
    """Yield a progress callback that draws on standard error. On Ctrl-C, say how to go on."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("Trials"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = progress.Progress(*columns, console=Console(stderr=True))

    def show(done: int, total: int) -> None:
        if not bar.task_ids:
            bar.add_task("")
            bar.start()
        bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        try:
            yield show
        finally:
            if bar.task_ids:
                bar.stop()
    except KeyboardInterrupt:
        advice = (
            f"The finished blocks are safe in {out}. Run the same command to resume."
            if out
            else "Nothing was saved: with --out DIR, a run can be resumed."
        )
        click.echo(f"Interrupted. {advice}" if resumable else "Interrupted.", err=True)
        raise SystemExit(130) from None
