"""``smartsim study``: run a study file."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import click

from smartsim.errors import as_python, collect_notices, spelt_as
from smartsim.options import common, studies
from smartsim.options.keywords import among
from smartsim.options.option import Option, Section
from smartsim.options.values import Switch
from studies.cli import output
from studies.cli.flags import declared
from studies.cli.progress import how_to_resume, progress_bar

OVERRIDES = (
    studies.SIZES,
    replace(studies.REPS, help="Trials at each size, or the most to run.", default=None),
    studies.TARGET_MCSE,
    replace(common.SEED, default=None, section=Section.MAIN),
)
"""The flags that take the place of the file's values."""

FULL = Option(
    "full", Switch(), "Print every row, and not a summary of one screen.", section=Section.OUTPUT
)
PLOT = replace(output.PLOT, section=Section.FIGURE)


@declared(*OVERRIDES, PLOT, *studies.FIGURE, *studies.RUN, studies.SHARD, FULL, output.JSON)
@click.argument("file")
def command(
    file: str, plot: str | None = None, full: bool = False, as_json: bool = False, **flags: Any
) -> None:
    """Run a simulation study from a TOML file.

    --n, --reps, --target-mcse and --seed take the place of the values in FILE.

    A formula in FILE (working_models, msm) is code, and is run. Read a file from someone else
    before you run it.
    """
    from studies import load_study, run_study

    folder = flags.get("out")
    figure = {option.name: flags.get(option.name) for option in studies.FIGURE}
    figure["where"] = _where(flags.get("where", ()))
    if not plot and (unused := [key for key, value in figure.items() if value]):
        raise click.UsageError(f"--{unused[0]} says what to plot. Add --plot FILE.")
    shard = _shard(flags["shard"]) if "shard" in flags else None
    if shard and plot:
        raise click.UsageError("A shard has no results of its own. Plot them after merging.")
    with spelt_as(partial(_as_given, flags)):
        study = load_study(file, **among(flags, OVERRIDES))
    output.check_plot(plot, folder)
    if any(figure.values()):
        _try_figure(study, figure)
    with progress_bar(how_to_resume(folder)) as progress:
        run = run_study(study, shard=shard, progress=progress, **among(flags, studies.RUN))
    if shard:
        output.emit(as_json, {"shard": shard, "trials": run.trials, "out": folder}, run.blocks())
        return
    emit_run(run, full=full, as_json=as_json)
    output.save_plot(run, plot, **figure)


def emit_run(run: Any, *, full: bool, as_json: bool) -> None:
    """Print a study's results."""
    from studies.engine.results.run import TABLES

    payload = {name: getattr(run, name).to_dict("records") for name in TABLES}
    output.emit(as_json, {**payload, "settings": run.settings}, run.blocks(full=full))


def _shard(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)/(\d+)", text.strip())):
        raise click.UsageError(f"--shard is {text!r}, but takes K/N, as in 3/50 for the third.")
    return int(match[1]), int(match[2])


def _as_given(typed: dict[str, Any], name: str, value: object) -> str:
    """Spell a setting as a flag if it was typed, and otherwise as a key of the study file."""
    return (command.spell if name in typed else as_python)(name, value)


def _where(pairs: tuple[str, ...]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for name, sign, value in (pair.partition("=") for pair in pairs):
        if not sign:
            raise click.UsageError(f"--where is {name!r}, but takes NAME=VALUE, as in regime=2.")
        where.setdefault(name.strip(), []).append(value.strip())
    return where


def _try_figure(study: Any, figure: dict[str, Any]) -> None:
    """Find a mistake in the figure's options on one trial, before the whole study is spent."""
    from studies import run_study
    from studies.plots.study import checked

    with collect_notices():
        checked(run_study(replace(study, reps=1, target_mcse=None), jobs=1), **figure)
