"""``smartsim validate``: simulated power beside the predictions."""

from typing import Any

import click

from smartsim import choices
from studies.cli import assumptions, options, running


@click.command("validate")
@click.argument("scenario")
@click.option(
    "--n",
    type=options.NumberList(whole=True),
    help="Sample sizes.  [default: the scenario's own, or the size for 80% power]",
)
@click.option("--reps", default=1000, type=click.IntRange(min=1), help="Trials at each size.")
@assumptions.aim_options
@running.delta
@click.option(
    "--method",
    type=click.Choice(choices.METHOD),
    help="The estimator.  [default: aipw where there are covariates]",
)
@click.option(
    "--variance",
    type=click.Choice(choices.VARIANCE),
    help="[default: corrected, as in analyze; sandwich for the paper's scenarios]",
)
@click.option(
    "--probabilities",
    type=click.Choice(choices.PROBABILITIES),
    help="Where the weights come from.  [default: as in analyze]",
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
    given = {name: x for name, x in settings.items() if x is not None}
    with running.progress_bar(settings["out"]) as progress:
        result = validate(load_scenario(scenario, delta=delta), progress=progress, **given)
    payload = {
        "scenario": result.scenario.name,
        "parameters": result.scenario.parameters,
        "regimes": result.scenario.design.regimes,
        "theta": result.theta,
        "cov": result.cov,
        "min_delta": result.min_delta,
        **{
            key: getattr(result.estimator, key)
            for key in ("method", "variance", "probabilities", "scale")
        },
        **{key: settings[key] for key in ("aim", "alpha", "seed")},
        "rows": result.rows.to_dict("records"),
        "failures": result.run.failures.to_dict("records"),
    }
    emit(as_json, payload, result.blocks())
    if plot:  # Last, so that a plot which cannot be saved does not cost the results.
        save_figure(result.plot(), plot)
