"""``smartsim validate``: simulated power beside the predictions."""

from typing import Any

import click

from smartsim import choices
from studies.cli import options, running


@click.command("validate")
@click.argument("scenario")
@click.option(
    "--n",
    type=options.NumberList(whole=True),
    help="Sample sizes.  [default: the scenario's own, or the size with 80% exact power]",
)
@click.option("--reps", default=1000, type=click.IntRange(min=1), help="Trials at each size.")
@options.min_delta
@running.delta
@click.option(
    "--method",
    type=click.Choice(choices.METHOD),
    help="The estimator.  [default: aipw where there are covariates]",
)
@click.option(
    "--variance",
    type=click.Choice(choices.VARIANCE),
    default="sandwich",
    help="The paper's variance, or the one for small trials.",
)
@click.option(
    "--probabilities",
    type=click.Choice(choices.PROBABILITIES),
    default="design",
    help="Where the weights come from.",
)
@options.lower_is_better
@options.alpha
@options.seed
@running.run_options
@options.plot
@options.as_json
def command(
    scenario: str, delta: float | None, plot: str | None, as_json: bool, **settings: Any
) -> None:
    """Check predicted power by simulating trials.

    SCENARIO is design1, design2, design2-as-printed, or a design file with outcomes.
    """
    from pathlib import Path

    from smartsim import load_scenario
    from studies.cli.output import emit
    from studies.files import check_place
    from studies.validation import validate

    if plot:
        from studies.plots.style import image_format, save_figure

        image_format(plot)
        if Path(plot).parent != Path(settings["out"] or "."):
            check_place(plot)
    with running.progress_bar(settings["out"]) as progress:
        result = validate(load_scenario(scenario, delta=delta), progress=progress, **settings)
    payload = {
        "scenario": result.scenario.name,
        "parameters": result.scenario.parameters,
        "regimes": result.scenario.design.regimes,
        "theta": result.theta,
        "cov": result.cov,
        "min_delta": result.min_delta,
        "method": result.estimator.method,
        **{key: settings[key] for key in ("variance", "probabilities", "alpha", "seed")},
        "rows": result.rows.to_dict("records"),
        "failures": result.run.failures.to_dict("records"),
    }
    emit(as_json, payload, result.blocks())
    if plot:  # Last, so that a plot which cannot be saved does not cost the results.
        save_figure(result.plot(), plot)
