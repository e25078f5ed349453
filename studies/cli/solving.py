"""What ``power``, ``size`` and ``effect`` share: their flags, and solving a plan."""

from contextlib import nullcontext
from typing import Any

import click

from smartsim.options import common, planning, studies
from smartsim.options.option import Option, Section
from smartsim.options.values import Switch
from studies.cli import output
from studies.cli.progress import progress_bar

PROTOCOL = Option("protocol", Switch(), "Print only text for the protocol.", section=Section.OUTPUT)
SHARED = (
    *planning.PLAN,
    planning.SWEEP,
    PROTOCOL,
    output.PLOT,
    output.TABLE,
    studies.OVERWRITE,
    output.JSON,
)


def solve(
    solved: str,
    question: dict[str, Any],
    *,
    sweep: tuple[tuple[str, tuple[float, ...]], ...] = (),
    plot: str | None = None,
    out: str | None = None,
    overwrite: bool = False,
    protocol: bool = False,
    as_json: bool = False,
    simulate: bool = False,
    save_design: str | None = None,
    **flags: Any,
) -> None:
    """Solve a plan for its power, size or effect, and print the answer."""
    from dataclasses import asdict

    import smartsim

    output.check_plot(plot)
    output.check_table(out)
    simulation: dict[str, Any] = {key: flags.pop(key) for key in ("reps", "jobs") if key in flags}
    assumptions = _read(flags)
    if sweep and (simulate or simulation):
        raise click.UsageError("--simulate checks one plan. Leave out --sweep.")
    if simulate:
        simulation |= {"simulate": True, "seed": flags.get("seed", common.SEED.default)}
        if flags.get("method") != "monte-carlo":  # The plan itself then draws nothing.
            assumptions.pop("seed", None)
    result: Any
    if len(sweep) > 1:
        raise click.UsageError("--sweep varies one assumption at a time. Give it once.")
    if sweep:
        name, values = sweep[0]
        with progress_bar(label="Values", after=1) as done:
            question = _one_n(question, assumptions) | {"progress": done}
            result = smartsim.sweep(name, values, **question, **assumptions)
        answer = result.worst_answer
        payload = answer.as_dict()
        payload["sweep"] = {
            "name": result.name,
            "rows": [asdict(row) for row in result.rows],
            "worst": asdict(result.worst),
        }
    else:
        planned = smartsim.plan(**assumptions)
        busy = output.working("Optimising") if "optimize_allocation" in question else nullcontext()
        with progress_bar() if simulate else busy as progress:
            simulation |= {"progress": progress} if simulate else {}
            result = answer = getattr(planned, solved)(**question, **simulation)
        payload = answer.as_dict()
    model = answer.plan.model
    payload |= {
        "aim": flags.get("aim", common.AIM.default),
        "regimes": model.regimes,
        "command": output.command_line(),
    }
    payload |= {"theta": model.theta, "delta": model.delta}
    if protocol:
        payload["protocol"] = answer.protocol
    if protocol and not as_json:  # Not wrapped, so that it and its command can be pasted.
        click.echo(answer.protocol)
    else:
        output.emit(as_json, payload, result.blocks())
    if save_design:
        _save_design(answer, save_design, overwrite)
    output.save_out(result, out, overwrite)
    output.save_plot(answer.allocation or result, plot)


def _save_design(answer: Any, file: str, overwrite: bool) -> None:
    """Save the design with the optimised allocation, or with the detectable effect."""
    from smartsim import design_toml

    if answer.allocation:
        design, what = answer.allocation.design, "The optimised design"
    elif design := answer.design:
        what = "The design with that effect"
    else:
        raise click.UsageError("No design has a detectable effect here, so none was saved.")
    output.save_design(design_toml(design), file, overwrite, what)
    if not answer.allocation and answer.min_delta:
        click.echo(f"It goes with --min-delta {answer.min_delta!r}.", err=True)


def _read(flags: dict[str, Any]) -> dict[str, Any]:
    """Turn flags into the keywords of ``smartsim.plan``."""
    from studies.planning.assumptions import PUBLISHED

    assumptions = dict(flags)
    if changes := flags.get("change"):
        if any(len(values) != 1 for _, values in changes):
            raise click.UsageError("--change takes one value. To try several, use --sweep.")
        assumptions["change"] = {key: values[0] for key, values in changes}
    if "cov" in flags and flags["cov"] not in PUBLISHED:
        from estimators.reading.covariance import read_cov

        matrix, labels = read_cov(flags["cov"])
        assumptions |= {"cov": matrix, "labels": labels, "file": flags["cov"]}
    return assumptions


def _one_n(question: dict[str, Any], assumptions: dict[str, Any]) -> dict[str, Any]:
    """A sweep is told what to solve for by what it is given, so ``n`` must be there, and single."""
    from studies.planning.plan import enrolled

    if "n" not in question:
        return question
    n = enrolled(question["n"], assumptions.get("cov"), assumptions.get("trial_size"))
    if isinstance(n, tuple) and len(n) > 1:
        raise click.UsageError("--sweep takes one --n, not a list.")
    return question | {"n": n[0] if isinstance(n, tuple) else n}
