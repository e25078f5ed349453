"""``smartsim pilot``."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from smartsim.options import analysis, common, planning, studies
from smartsim.options.keywords import among
from smartsim.options.option import Section
from studies.cli import output, trial
from studies.cli.flags import declared
from studies.cli.progress import how_to_resume, progress_bar

EFFECTS = (
    replace(
        planning.DELTA, help="Each regime's assumed distance from the best.", section=Section.MAIN
    ),
    replace(planning.THETA, help="Or each regime's assumed mean.", section=Section.MAIN),
    common.MIN_DELTA,
)
MAIN_TRIAL = (
    common.POWER,
    studies.ASSURANCE,
    replace(planning.ATTRITION, help="The share of the main trial that will be lost."),
    studies.RESAMPLES,
    common.SEED,
)
ESTIMATOR = (
    replace(analysis.METHOD, default_help="the scenario's"),
    planning.PROBABILITIES,
    analysis.VARIANCE,
)
SIMULATION = (
    common.MIN_DELTA,
    common.POWER,
    common.ALPHA,
    common.LOWER_IS_BETTER,
    *ESTIMATOR,
    replace(studies.REPS, help="Simulated pilots at each size.", section=Section.SIMULATION),
    studies.SCENARIO_DELTA,
    common.SEED,
    *studies.RUN,
    output.PLOT,
    output.JSON,
)
PILOT_SIZES = replace(studies.SIZES, help="Pilot sizes.")


@click.group("pilot")
def command() -> None:
    """Size a pilot, or size the main trial from a pilot's data.

    \b
    smartsim pilot paths my-design.toml --per-path 3
    smartsim pilot accuracy my-design.toml --min-delta 1.5 --accuracy 0.2
    smartsim pilot data pilot.csv --outcome Y --design my-design.toml --delta 0,1,2,2 --min-delta 2
    """


@command.add_command
@declared(*trial.PILOT, *EFFECTS, *MAIN_TRIAL, output.JSON)
@click.argument("data")
def data(
    data: str,
    delta: Any = None,
    theta: Any = None,
    min_delta: float | None = None,
    as_json: bool = False,
    **flags: Any,
) -> None:
    """Size the main trial from a pilot's data.

    The pilot gives the covariance, and you state the effects to detect, in the order of regimes
    that `smartsim analyze` lists for the same file.
    """
    import smartsim
    from smartsim.checks import per_regime
    from studies.pilots.sizing import size_from_pilot

    if (delta is None) == (theta is None) or min_delta is None:
        raise click.UsageError(
            "State the effects to detect: --min-delta, with one of --delta and --theta. "
            "A pilot's own estimates are too noisy to stand in for them."
        )
    pilot = trial.analysis_from(data, flags)
    if theta is not None:
        theta = per_regime(theta, "theta", len(pilot.regimes))
        delta = smartsim.distance_from_best(theta, lower_is_better=pilot.lower_is_better)
    with output.working("Resampling"):
        result = size_from_pilot(pilot, delta, min_delta, **among(flags, MAIN_TRIAL))
    output.emit(as_json, result.as_dict() | {"command": output.command_line()}, result.blocks())


@command.add_command
@declared(
    studies.PER_PATH,
    replace(studies.PROBABILITY, help="The chance of that must be above this."),
    output.JSON,
)
@click.argument("design")
def paths(
    design: str,
    per_path: int = studies.PER_PATH.default,
    probability: float = studies.PROBABILITY.default,
    as_json: bool = False,
) -> None:
    """Size a pilot for enough people on every path.

    DESIGN is a design file with response rates, or a built-in name.
    """
    import smartsim

    n = smartsim.pilot_size(design, per_path, probability)
    unit = smartsim.load_design(design).kind.unit
    text = (
        f"A pilot of {n:,} {unit} puts at least {per_path:,} on every path with probability above "
        f"{probability:g}. This assumes the design's response rates, balanced allocation (as with "
        "permuted blocks) and no dropout."
    )
    output.emit(as_json, {"n": n, "per_path": per_path, "probability": probability}, [text])


@command.add_command
@declared(
    studies.ACCURACY,
    studies.PROBABILITY,
    replace(PILOT_SIZES, default_help="from 20, until one is enough"),
    *SIMULATION,
)
@click.argument("scenario")
def accuracy(**flags: Any) -> None:
    """Size a pilot for knowing the main trial's size.

    SCENARIO is design1, design2, design2-as-printed, or a design file with outcomes.
    """
    from studies.pilots.simulation import pilot_accuracy

    _simulate(pilot_accuracy, **flags)


@command.add_command
@declared(
    replace(PILOT_SIZES, required=True),
    studies.ASSURANCE,
    replace(studies.RESAMPLES, help="For each pilot's bootstrap.", default=200),
    *SIMULATION,
)
@click.argument("scenario")
def check(**flags: Any) -> None:
    """Simulate how often a size from a pilot reaches the power.

    SCENARIO is design1, design2, design2-as-printed, or a design file with outcomes.
    """
    from studies.pilots.simulation import pilot_assurance

    _simulate(pilot_assurance, **flags)


def _simulate(
    study: Callable[..., Any],
    scenario: str,
    delta: float | None = None,
    plot: str | None = None,
    as_json: bool = False,
    **flags: Any,
) -> None:
    import smartsim
    from studies.truth import own_estimator

    loaded = smartsim.load_scenario(scenario, delta=delta)
    settings = {"variance": analysis.VARIANCE.default}
    settings |= {x.name: flags.pop(x.name) for x in ESTIMATOR if x.name in flags}
    output.check_plot(plot, flags.get("out"))
    with progress_bar(how_to_resume(flags.get("out"))) as progress:
        result = study(
            loaded, estimator=own_estimator(loaded, **settings), progress=progress, **flags
        )
    output.emit(as_json, result.as_dict() | {"command": output.command_line()}, result.blocks())
    output.save_plot(result, plot)
