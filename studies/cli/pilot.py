"""``smartsim pilot``."""

from collections.abc import Callable
from typing import Any

import click

from smartsim import choices
from studies.cli import options, running, trial

_SIZES = options.NumberList(whole=True)
_assurance = click.option(
    "--assurance", default=0.8, help="The chance, over pilots, that the size reaches the power."
)
_simulation_options = options.together(
    click.argument("scenario"),
    running.delta,
    options.min_delta,
    options.power,
    options.alpha,
    options.lower_is_better,
    click.option("--method", type=click.Choice(choices.METHOD), help="[default: the scenario's]"),
    click.option(
        "--probabilities", type=click.Choice(choices.PLANNED_PROBABILITIES), default="design"
    ),
    click.option("--variance", type=click.Choice(choices.VARIANCE), default="corrected"),
    click.option("--reps", default=1000, help="Simulated pilots at each size."),
    options.seed,
    running.run_options,
    options.plot,
    options.as_json,
)


@click.group("pilot")
def command() -> None:
    """Size a pilot, or size the main trial from a pilot's data.

    \b
    smartsim pilot paths my-design.toml --per-path 3
    smartsim pilot accuracy my-design.toml --min-delta 1.5 --accuracy 0.2
    smartsim pilot data pilot.csv --outcome Y --design my-design.toml --delta 0,1,2,2 --min-delta 2
    """


@command.command()
@trial.trial_options
@click.option(
    "--delta", type=options.NumberList(), help="Each regime's assumed distance from the best."
)
@click.option("--theta", type=options.NumberList(), help="Or each regime's assumed mean.")
@options.min_delta
@options.power
@_assurance
@click.option("--attrition", default=0.0, help="The share of the main trial that will be lost.")
@click.option("--resamples", default=1000, help="For the bootstrap.")
@options.seed
@options.as_json
def data(delta: Any, theta: Any, min_delta: float | None, as_json: bool, **flags: Any) -> None:
    """Size the main trial from a pilot's data.

    The pilot gives the covariance, and you state the effects to detect, in the order of regimes
    that `smartsim analyze` lists for the same file.
    """
    import smartsim
    from smartsim.checks import per_regime
    from studies.cli.output import command_line, emit
    from studies.pilots.sizing import size_from_pilot

    if (delta is None) == (theta is None) or min_delta is None:
        raise click.UsageError(
            "State the effects to detect: --min-delta, with one of --delta and --theta. "
            "A pilot's own estimates are too noisy to stand in for them."
        )
    own = {key: flags.pop(key) for key in ("power", "assurance", "attrition", "resamples", "seed")}
    pilot = trial.analysis_from(flags)
    if theta is not None:
        theta = per_regime(theta, "theta", len(pilot.regimes))
        delta = smartsim.distance_from_best(theta, lower_is_better=pilot.lower_is_better)
    with trial.working("Resampling"):
        result = size_from_pilot(pilot, delta, min_delta, **own)
    emit(as_json, result.as_dict() | {"command": command_line()}, result.blocks())


@command.command()
@click.argument("design")
@click.option("--per-path", default=3, help="The fewest people wanted on any path.")
@click.option("--probability", default=0.8, help="The chance of that must be above this.")
@options.as_json
def paths(design: str, per_path: int, probability: float, as_json: bool) -> None:
    """Size a pilot for enough people on every path.

    DESIGN is a design file with response rates, or a built-in name.
    """
    import smartsim
    from studies.cli.output import emit

    n = smartsim.pilot_size(design, per_path, probability)
    unit = smartsim.load_design(design).kind.unit
    text = (
        f"A pilot of {n:,} {unit} puts at least {per_path:,} on every path with probability above "
        f"{probability:g}. This assumes the design's response rates, balanced allocation (as with "
        "permuted blocks) and no dropout."
    )
    emit(as_json, {"n": n, "per_path": per_path, "probability": probability}, [text])


@command.command()
@click.option("--accuracy", default=0.2, help="The size is to be within this share of the truth.")
@click.option("--probability", default=0.8, help="The chance of that.")
@click.option("--n", type=_SIZES, help="Pilot sizes.  [default: from 20, until one is enough]")
@_simulation_options
def accuracy(**flags: Any) -> None:
    """Size a pilot for knowing the main trial's size.

    SCENARIO is design1, design2, design2-as-printed, or a design file with outcomes.
    """
    from studies.pilots.simulation import pilot_accuracy

    _simulate(pilot_accuracy, **flags)


@command.command()
@click.option("--n", type=_SIZES, required=True, help="Pilot sizes.")
@_assurance
@click.option("--resamples", default=200, help="For each pilot's bootstrap.")
@_simulation_options
def check(**flags: Any) -> None:
    """Simulate how often a size from a pilot reaches the power.

    SCENARIO is design1, design2, design2-as-printed, or a design file with outcomes.
    """
    from studies.pilots.simulation import pilot_assurance

    _simulate(pilot_assurance, **flags)


def _simulate(
    study: Callable[..., Any], scenario: str, delta: float | None, as_json: bool, **flags: Any
) -> None:
    import smartsim
    from studies.cli.output import command_line, emit
    from studies.truth import own_estimator

    loaded = smartsim.load_scenario(scenario, delta=delta)
    settings = {key: flags.pop(key) for key in ("method", "probabilities", "variance")}
    running.check_plot(plot := flags.pop("plot"), flags["out"])
    with running.progress_bar(flags["out"]) as progress:
        result = study(
            loaded, estimator=own_estimator(loaded, **settings), progress=progress, **flags
        )
    emit(as_json, result.as_dict() | {"command": command_line()}, result.blocks())
    running.save_plot(result, plot)
