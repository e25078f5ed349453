"""``smartsim study``: run a study file."""

from typing import Any

import click

from studies.cli import options, running


@click.command("study")
@click.argument("file")
@click.option("--n", type=options.NumberList(whole=True), help="Sample sizes.")
@click.option("--reps", type=click.IntRange(min=1), help="Trials at each size, or the most to run.")
@click.option("--target-mcse", type=float, help="Run until the shares have this Monte Carlo error.")
@click.option("--seed", type=click.IntRange(min=0), help="The random seed.")
@click.option("--full", is_flag=True, help="Print every row, and not a summary of one screen.")
@running.run_options
@options.as_json
def command(file: str, as_json: bool, full: bool, **settings: Any) -> None:
    """Run a simulation study from a TOML file.

    --n, --reps, --target-mcse and --seed take the place of the values in FILE.

    A formula in FILE (working_models, msm) is code, and is run. Read a file from someone else
    before you run it.
    """
    from studies import load_study, run_study
    from studies.cli.output import emit

    given = {key: settings.pop(key) for key in ("n", "reps", "target_mcse", "seed")}
    study = load_study(file, **{key: value for key, value in given.items() if value is not None})
    with running.progress_bar(settings["out"]) as progress:
        run = run_study(study, progress=progress, **settings)
    tables = ("summary", "estimates", "tests", "failures")
    payload = {name: getattr(run, name).to_dict("records") for name in tables}
    emit(as_json, {**payload, "settings": run.settings}, run.blocks(full=full))
