"""``smartsim validate``: simulated power beside the predictions."""

from dataclasses import replace
from typing import Any

import click

from smartsim.options import analysis, common, planning, studies
from studies.cli import output
from studies.cli.flags import declared
from studies.cli.progress import how_to_resume, progress_bar


@declared(
    replace(studies.SIZES, default_help="the scenario's own, or the size for 80% power"),
    studies.REPS,
    *planning.AIMS,
    planning.FAMILY,
    common.LOWER_IS_BETTER,
    common.ALPHA,
    analysis.METHOD,
    replace(analysis.VARIANCE, default_help="corrected, but sandwich for the paper's scenarios"),
    analysis.PROBABILITIES,
    studies.SCENARIO_DELTA,
    common.SEED,
    *studies.RUN,
    output.PLOT,
    output.JSON,
)
@click.argument("scenario")
def command(
    scenario: str,
    delta: float | None = None,
    plot: str | None = None,
    as_json: bool = False,
    **flags: Any,
) -> None:
    """Check predicted power by simulating trials.

    SCENARIO is design1, design2, design2-as-printed, or a design file with outcomes.
    """
    from smartsim import load_scenario
    from studies.validation import validate

    output.check_plot(plot, flags.get("out"))
    with progress_bar(how_to_resume(flags.get("out"))) as progress:
        result = validate(load_scenario(scenario, delta=delta), progress=progress, **flags)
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
        **{x.name: flags.get(x.name, x.default) for x in (common.AIM, common.ALPHA, common.SEED)},
        "rows": result.rows.to_dict("records"),
        "failures": result.run.failures.to_dict("records"),
    }
    output.emit(as_json, payload, result.blocks())
    output.save_plot(result, plot)  # Last, so that a failure here does not cost the results.
