"""A plan as prose for a protocol: the answer first, and the software last."""

import numpy as np

from smartsim.display import Block, Table, figure
from smartsim.planning.power_calculation import PowerCalculation
from smartsim.planning.published.extend import LUCK, RETROSPECTIVE
from smartsim.planning.text import overview
from smartsim.planning.text.commands import flags
from smartsim.planning.text.histories import joined, last_step, those
from smartsim.tree.design import Design, History

MOST_LISTED = 32
"""A protocol lists up to so many paths or regimes, and past that leaves them to the file."""

_MOST_FORKS = 8
_ALSO_OF_THE_ANALYSIS = ("alpha", "lower_is_better", "weight_by", "summary", "horizon")


def protocol(
    plan: PowerCalculation, headline: str, beside: str, warning: str | None, command: str
) -> list[Block]:
    """Return the answer, the design, the aim, the analysis, the assumptions and a last note."""
    assumed, model, aim = plan.assumptions, plan.model, plan.aim
    luck = f"{RETROSPECTIVE} {LUCK}" * assumed.retrospective
    allowance = "That allows for " + overview.ALLOWANCE + "." if model.design else ""
    paragraphs = [
        [headline, allowance, overview.attrition(assumed, model), beside],
        _design(plan),
        [f"The primary aim is to {aim.goal}.", overview.direction(assumed, model)],
        overview.analysis(assumed, model, aim),
        [*_assumed(plan), *overview.adjustments(assumed, model), luck],
    ]
    blocks: list[Block] = [" ".join(filter(None, each)) for each in paragraphs]
    if model.design and len(model.design.paths) <= MOST_LISTED:
        blocks.append(_paths(model.design))
    if len(model.regimes) <= MOST_LISTED:
        blocks.append(_regimes(plan))
    return [*filter(None, [plan.caution]), *blocks, _note(plan, warning, command)]


def _design(plan: PowerCalculation) -> list[str]:
    design, total = plan.model.design, len(plan.model.regimes)
    sentences = ["The trial is a sequential multiple assignment randomised trial (SMART)."]
    if design:
        forks = [at for s in range(len(design.treatments)) for at in design.randomisations(s)]
        if len(forks) <= _MOST_FORKS:
            sentences += [_randomisation(design, at) for at in forks]
    return [*sentences, f"It embeds {total} regimes (adaptive interventions)."]


def _randomisation(design: Design, at: History) -> str:
    node = design.nodes[at]
    options = joined([design.level_name(at, b.level) for b in node.branches], "or")
    if np.ptp(node.probabilities) < 1e-6:
        shares = "with equal probability"
    else:
        shares = "with probabilities " + joined([f"{p:.3g}" for p in node.probabilities])
    if not at:
        return f"{design.kind.unit.capitalize()} are first randomised to {options}, {shares}."
    return f"T{those(design, at)[1:]} are then randomised to {options}, {shares}."


def _assumed(plan: PowerCalculation) -> list[str]:
    design = plan.model.design
    if not design:
        return [f"The calculation rests on {plan.model.source}."]
    if plan.assumptions.effect_size is not None:
        first = f"The calculation assumes {plan.model.source}."
    elif len(design.paths) > MOST_LISTED:
        first = f"The design file gives what is assumed for each of the {len(design.paths)} paths."
    else:
        first = "The table gives what is assumed for each path through the trial."
    return [first, *design.kind.assumptions()]


def _paths(design: Design) -> Table:
    chances = {
        (*at, (node.variable, branch.level)): p
        for at, node in design.nodes.items()
        for branch, p in zip(node.branches, node.probabilities, strict=True)
    }

    def step(at: History) -> str:
        observed = at[-1][0] not in design.treatments
        return last_step(design, at) + f" ({100 * chances[at]:.4g}%)" * observed

    rows = [
        [
            ", ".join(step(path.history[: i + 1]) for i in range(len(path.history))),
            f"{path.probability:.1%}",
            "; then ".join(filter(None, map(design.kind.describe_level, path.branches))),
        ]
        for path in design.paths
    ]
    return Table("Assumptions", ["Path", f"Share of {design.kind.unit}", "Outcome"], rows)


def _regimes(plan: PowerCalculation) -> Table:
    model = plan.model
    columns = overview.regime_columns(plan.assumptions, model, plan.aim)
    if not model.design:
        columns["Variance times n"] = [figure(x) for x in model.cov.diagonal()]
    return Table("Regimes", list(columns), list(zip(*columns.values(), strict=True)))


def _note(plan: PowerCalculation, warning: str | None, command: str) -> str:
    from importlib.metadata import version

    sentences = [f"Note. Power was computed {plan.aim.method}."]
    if plan.model.design:
        given = plan.assumptions.given()
        shared = {name: x for name, x in given.items() if name in _ALSO_OF_THE_ANALYSIS}
        options = flags(plan.analysis_changes | shared)
        sentences.append(
            "The planned analysis is what smartsim analyze does for this design"
            + (f" with {' '.join(options)}" if options else " by default")
            + (", given the baseline measurement as a covariate." if plan.model.baseline else ".")
        )
    sentences += [warning.replace("`", "")] if warning else []
    sentences.append(f"To reproduce this in smartsim {version('smartsim-trials')}, run: {command}")
    return " ".join(sentences)
