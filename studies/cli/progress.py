"""What the commands show while trials are simulated: the progress bar, and advice on Ctrl-C."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click


@contextmanager
def progress_bar(
    advice: str = "", *, label: str = "Trials", after: float = 0
) -> Iterator[Callable[[int, int], None]]:
    """Yield a progress callback that draws on standard error. On Ctrl-C, give the advice.

    Nothing is drawn if the work is done within ``after`` seconds.
    """
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = progress.Progress(*columns, console=Console(stderr=True))
    timer = threading.Timer(after, bar.start)

    def show(done: int, total: int) -> None:
        if not bar.task_ids:
            bar.add_task("")
            (timer if after else bar).start()
        bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        try:
            yield show
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()
            if bar.live.is_started:
                bar.stop()
    except KeyboardInterrupt:
        click.echo(f"Interrupted. {advice}".strip(), err=True)
        raise SystemExit(130) from None


def how_to_resume(out: str | None) -> str:
    """Say what is left of a study that was interrupted, given its folder."""
    if out:
        return f"The finished blocks are safe in {out}. Run the same command to resume."
    return "Nothing was saved: with --out DIR, a run can be resumed."
