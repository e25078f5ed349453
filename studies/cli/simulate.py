"""``smartsim simulate``: one simulated trial, as a file that ``analyze`` reads."""

from dataclasses import replace

import click

from smartsim.options import common
from smartsim.options.option import Option, Section
from smartsim.options.studies import OVERWRITE, SCENARIO_DELTA
from smartsim.options.values import Whole
from studies.cli import output
from studies.cli.flags import declared

N = Option("n", Whole(), "The number of people, or of clusters.", required=True)
FILE = replace(
    output.file_option("out", "The CSV file to write."), required=True, section=Section.MAIN
)
TRIAL = Option(
    "trial",
    Whole(),
    "Regenerate this trial of a study or validation with the same seed.",
    section=Section.SIMULATION,
)


@declared(N, FILE, common.SEED, SCENARIO_DELTA, TRIAL, OVERWRITE, output.JSON)
@click.argument("scenario")
def command(
    scenario: str,
    n: int,
    out: str,
    seed: int = common.SEED.default,
    delta: float | None = None,
    trial: int | None = None,
    overwrite: bool = False,
    as_json: bool = False,
) -> None:
    """Simulate one trial, and save it as CSV.

    SCENARIO is design1, design2, design2-as-printed, or a design with outcomes: a file, or a
    built-in name.
    """
    from pathlib import Path

    import smartsim
    import studies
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
    output.emit(as_json, {**payload, "regimes": source.design.regimes}, [summary])
