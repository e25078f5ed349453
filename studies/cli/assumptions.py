"""The options and the output that ``power``, ``size`` and ``effect`` share."""

from contextlib import nullcontext
from typing import Any

import click

from smartsim import choices
from studies.cli import options, running


class Setting(click.ParamType):
    """``NAME=LIST``."""

    name = "name=list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, _, values = value.rpartition("=")
        if not name.strip():
            self.fail(f"{value!r} has no name and '='. Write it as in A1.*.R.yes.probability=0.3.")
        return name.strip(), options.NumberList().convert(values, param, ctx)


_NUMBERS = options.NumberList()
aim_options = options.together(
    click.option(
        "--aim", type=click.Choice(choices.AIM), default="best-set", help="The primary aim."
    ),
    options.min_delta,
    click.option(
        "--regimes", type=options.NumberList(whole=True), help="For two-regimes: which, as in 1,3."
    ),
    click.option("--among", help="For a stage's effect: whose, as in R=no."),
    click.option(
        "--scale",
        type=click.Choice(choices.BINARY_SCALE),
        help="Of the planned analysis, for a binary outcome.  [default: log-odds for a stage or "
        "two regimes, and otherwise risk]",
    ),
)
planning_options = options.together(
    click.option("--design", help="A design file, or a built-in name."),
    click.option(
        "--change",
        type=Setting(),
        multiple=True,
        metavar="KEY=X",
        help="Replace a number of the design, as in A1.*.R.yes.probability=0.3. Repeatable.",
    ),
    click.option(
        "--probabilities",
        type=click.Choice(choices.PLANNED_PROBABILITIES),
        help="What the analysis will weight by.  [default: design, or observed for survival]",
    ),
    click.option(
        "--effect-size",
        type=float,
        help="A standardised effect, for the designs everyone, prototypical and one-arm.",
    ),
    click.option("--response-rate", type=_NUMBERS, help="With --effect-size: one, or one an arm."),
    click.option(
        "--cov",
        metavar="FILE",
        help="n times the covariance of the regime estimates, or extend-ipw or extend-aipw.",
    ),
    click.option(
        "--delta", type=_NUMBERS, help="With --cov: each regime's distance from the best."
    ),
    click.option("--theta", type=_NUMBERS, help="With --cov or --se: each regime's mean."),
    click.option("--se", type=_NUMBERS, help="From a published table: the means' standard errors."),
    click.option(
        "--trial-size", type=click.IntRange(min=2), help="With --se: the number analysed."
    ),
    click.option(
        "--standardized",
        is_flag=True,
        help="--delta and --min-delta are in SDs of each difference from the best.",
    ),
    options.lower_is_better,
    aim_options,
    options.alpha,
    click.option("--attrition", default=0.0, help="The share of people whose outcome is lost."),
    click.option(
        "--correlation",
        type=float,
        help="Of a baseline measurement with a continuous outcome, within each path: it shrinks "
        "only the variances within paths. With visits: of one person's visits.",
    ),
    click.option(
        "--cluster-size",
        type=float,
        help="Randomise clusters of so many people on average. Every size then counts clusters.",
    ),
    click.option("--icc", type=float, help="The correlation of two people in one cluster."),
    click.option("--size-cv", type=float, help="The SD of the cluster sizes, over their mean."),
    click.option(
        "--weight-by",
        type=click.Choice(choices.WEIGHT_BY),
        help="With clusters: which count equally.  [default: people]",
    ),
    click.option("--times", type=_NUMBERS, help="When the visits are, as in 0,2,8."),
    click.option(
        "--randomized-at", type=_NUMBERS, help="With visits: when each stage is, as in 0,2."
    ),
    click.option(
        "--summary",
        type=click.Choice((*choices.VISIT_SUMMARY, *choices.SURVIVAL_SUMMARY)),
        help="What to compare.  [default: the design's; end for visits, rmst for survival]",
    ),
    click.option("--horizon", type=float, help="For survival: the time up to which to compare."),
    click.option(
        "--structure",
        type=click.Choice(choices.STRUCTURE),
        default="unstructured",
        help="Replace the covariance by the nearest of this kind.",
    ),
    click.option(
        "--blocks", type=options.NameList(), help="Each regime's exchangeable block, as in 1,2,2."
    ),
    click.option(
        "--method",
        type=click.Choice(choices.INTEGRATION),
        default="deterministic",
        help="The second is the paper's Algorithms 1 and 2.",
    ),
    click.option("--draws", default=200_000, help="For monte-carlo."),
    options.seed,
    click.option(
        "--sweep",
        type=Setting(),
        multiple=True,
        help="Vary a dotted key of the design, or attrition, correlation, alpha, min-delta, "
        "effect-size, response-rate, cluster-size, icc, size-cv or horizon, as in "
        "attrition=0:0.3:0.1.",
    ),
    options.plot,
    options.out,
    click.option("--protocol", is_flag=True, help="Add text for the protocol."),
    options.as_json,
)
simulation_options = options.together(
    click.option(
        "--simulate", is_flag=True, help="Also find the answer by simulating the planned analysis."
    ),
    click.option(
        "--reps", type=int, help="With --simulate: trials at each size.  [default: 10000]"
    ),
    options.jobs,
)


def solve(
    solved: str,
    question: dict[str, Any],
    *,
    sweep: tuple[tuple[str, tuple[float, ...]], ...],
    plot: str | None,
    out: str | None,
    overwrite: bool,
    protocol: bool,
    as_json: bool,
    simulate: bool = False,
    reps: int | None = None,
    jobs: int | None = None,
    save_design: str | None = None,
    **flags: Any,
) -> None:
    """Solve a plan for its power, size or effect, and print the answer."""
    from dataclasses import asdict

    import smartsim
    from studies.cli.output import command_line, emit, save_out
    from studies.cli.trial import working

    if plot:
        from studies.files import check_place
        from studies.plots.style import image_format, save_figure

        image_format(plot)
        check_place(plot)
    assumptions = _read(flags)
    simulation: dict[str, Any] = {
        name: x for name, x in (("reps", reps), ("jobs", jobs)) if x is not None
    }
    if sweep and (simulate or simulation):
        raise click.UsageError("--simulate checks one plan. Leave out --sweep.")
    if simulate:
        seed = flags["seed"] if flags["method"] == "monte-carlo" else assumptions.pop("seed")
        simulation |= {"simulate": True, "seed": seed}
    result: Any
    if len(sweep) > 1:
        raise click.UsageError("--sweep varies one assumption at a time. Give it once.")
    if sweep:
        name, values = sweep[0]
        result = smartsim.sweep(name, values, **_one_n(question, assumptions), **assumptions)
        answer = result.worst_answer
        payload = answer.as_dict()
        payload["sweep"] = {
            "name": result.name,
            "rows": [asdict(row) for row in result.rows],
            "worst": asdict(result.worst),
        }
    else:
        planned = smartsim.plan(**assumptions)
        busy = working("Optimising") if "optimize_allocation" in question else nullcontext()
        with running.progress_bar(None, resumable=False) if simulate else busy as progress:
            simulation |= {"progress": progress} if simulate else {}
            result = answer = getattr(planned, solved)(**question, **simulation)
        payload = answer.as_dict()
    model = answer.plan.model
    payload |= {"aim": flags["aim"], "regimes": model.regimes, "command": command_line()}
    payload |= {"theta": model.theta, "delta": model.delta}
    if protocol:
        payload["protocol"] = answer.protocol
    emit(as_json, payload, result.blocks())
    if protocol and not as_json:  # Not wrapped, so that it and its command can be pasted.
        click.echo(f"\nFor the protocol{', at the worst case' * bool(sweep)}:\n\n{answer.protocol}")
    if save_design:
        from studies.files import write_new

        write_new(save_design, smartsim.design_toml(answer.allocation.design).encode(), overwrite)
        click.echo(f"The optimised design is in {save_design}.", err=True)
    save_out(result, out, overwrite)
    if plot:
        save_figure((answer.allocation or result).plot(), plot)


def _read(flags: dict[str, Any]) -> dict[str, Any]:
    """Turn flags into the keywords of ``smartsim.plan``."""
    from smartsim.planning.assumptions import PUBLISHED

    if any(len(values) != 1 for _, values in flags["change"]):
        raise click.UsageError("--change takes one value. To try several, use --sweep.")
    assumptions = flags | {"change": {key: values[0] for key, values in flags["change"]} or None}
    if flags["cov"] is not None and flags["cov"] not in PUBLISHED:
        from estimators.reading.covariance import read_cov

        matrix, labels = read_cov(flags["cov"])
        assumptions |= {"cov": matrix, "labels": labels, "file": flags["cov"]}
    return {name: x for name, x in assumptions.items() if x is not None}


def _one_n(question: dict[str, Any], assumptions: dict[str, Any]) -> dict[str, Any]:
    """A sweep is told what to solve for by what it is given, so ``n`` must be there, and single."""
    from smartsim.planning.plan import enrolled

    if "n" not in question:
        return question
    n = enrolled(question["n"], assumptions.get("cov"), assumptions.get("trial_size"))
    if isinstance(n, tuple) and len(n) > 1:
        raise click.UsageError("--sweep takes one --n, not a list.")
    return question | {"n": n[0] if isinstance(n, tuple) else n}
