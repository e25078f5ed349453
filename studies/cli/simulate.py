"""``smartsim simulate``: one simulated trial, as a file that ``analyze`` reads."""

import click

from studies.cli import options, running


@click.command("simulate")
@click.argument("scenario")
@click.option(
    "--n", type=click.IntRange(min=1), required=True, help="The number of people, or of clusters."
)
@options.seed
@running.delta
@click.option(
    "--trial",
    type=click.IntRange(min=1),
    help="Regenerate this trial of a study or validation with the same seed.",
)
@click.option("--out", metavar="FILE", required=True, help="The CSV file to write.")
@options.overwrite
@options.as_json
def command(
    scenario: str,
    n: int,
    seed: int,
    delta: float | None,
    trial: int | None,
    out: str,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Simulate one trial, and save it as CSV.

    SCENARIO is design1, design2, design2-as-printed, or a design with outcomes: a file, or a
    built-in name.
    """
    from pathlib import Path

    import smartsim
    import studies
    from studies.cli.output import emit
    from studies.files import csv_bytes, write_new

    if (suffix := Path(out).suffix.lower()) not in (".csv", ".txt", ""):
        raise smartsim.InputError(f"{out} ends in {suffix}, but will hold CSV. End it in .csv.")
    source = smartsim.load_scenario(scenario, delta=delta)
    if trial is None:
        data = smartsim.simulate(source, n, seed=seed)
    else:
        data = studies.Study(source, n=n, reps=1, seed=seed).trial(trial, n=n)
    # A space keeps a level such as =x from being a formula, and analyze reads past it.
    write_new(out, csv_bytes(data, guard=" "), overwrite)
    columns = list(data.columns)
    payload = {"file": out, "n": n, "seed": seed, "columns": columns, "theta": source.theta}
    unit = source.design.kind.unit
    summary = f"Wrote {n:,} simulated {unit} to {out}, with the columns {', '.join(columns)}."
    emit(as_json, {**payload, "regimes": source.design.regimes}, [summary])
