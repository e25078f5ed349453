"""A plan as prose for a protocol: the answer first, and the software last."""

from dataclasses import replace
from typing import Any

import numpy as np

from smartsim.display import Block, Table, figure
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch, History
from smartsim.tree.names import group_name, joined
from studies.planning.power_calculation import PowerCalculation
from studies.planning.published.extend import LUCK, RETROSPECTIVE
from studies.planning.text import overview
from studies.planning.text.commands import shell_words

MOST_LISTED = 32
"""A protocol lists up to so many paths or regimes, and past that leaves them to the file."""

_MOST_FORKS = 8
_ALSO_OF_THE_ANALYSIS = (
    *("aim", "regimes", "among", "margin", "alpha", "lower_is_better"),
    *("family", "weight_by", "summary", "horizon"),
)


def protocol(plan: PowerCalculation, headline: str, others: list[str]) -> list[Block]:
    """Return the answer with its aim, the design, the analysis and the assumptions."""
    model, aim = plan.model, plan.aim
    sentences = [
        [
            headline,
            f"The primary aim is to {aim.goal}, by {aim.test}.",
            overview.direction(model),
            _source(plan),
            overview.attrition(model),
        ],
        _design(plan),
        [*overview.analysis(model), *overview.adjustments(model)],
        [f"Large-sample power was computed {aim.method}.", *others],
    ]
    if model.assumed.retrospective:
        sentences[-1] += [RETROSPECTIVE, LUCK]
    blocks = overview.paragraphs(sentences)
    if model.design and len(model.design.paths) <= MOST_LISTED:
        blocks.append(_paths(model.design))
    if len(model.regimes) <= MOST_LISTED:
        blocks.append(_regimes(plan))
    return [*filter(None, [plan.caution]), *blocks]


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
    options = joined([design.level_name(at, level) for level in node.levels], "or")
    if np.ptp(node.probabilities) < 1e-6:
        shares = "with equal probability"
    else:
        shares = "with probabilities " + joined([f"{p:.3g}" for p in node.probabilities])
    if not at:
        return f"{design.kind.unit.capitalize()} are first randomised to {options}, {shares}."
    who = group_name(design, at)
    return f"{who[0].upper()}{who[1:]} are then randomised to {options}, {shares}."


def _source(plan: PowerCalculation) -> str:
    design = plan.model.design
    if not design or plan.assumptions.effect_size is not None:
        return f"The calculation assumes {plan.model.source}."
    if len(design.paths) > MOST_LISTED:
        return f"The design file gives what is assumed for each of the {len(design.paths)} paths."
    return "The table below gives what is assumed for each path through the trial."


def _paths(design: Design) -> Table:
    def outcome(branch: Branch) -> str:
        stated = ((key, tuple(map(_short, np.ravel(x)))) for key, x in branch.outcome)
        return design.kind.describe_level(replace(branch, outcome=tuple(stated)))

    rows = [
        [
            _path_name(design, path.history),
            f"{path.probability:.1%}",
            "; then ".join(filter(None, map(outcome, path.branches))),
        ]
        for path in design.paths
    ]
    unit = design.kind.schedule.stated_unit(design)
    heading = f"Outcome ({unit})" if unit else "Outcome"
    header = ["Path", f"Share of {design.kind.unit}", heading]
    return Table(
        "Assumptions", header, rows, footnote="Shares assume that all reach each decision."
    )


def _path_name(design: Design, history: History) -> str:
    """Write a path with its response rates, as "therapy, non-responders (60%), augment"."""
    steps = []
    for i, (_, level) in enumerate(history):
        node = design.nodes[history[:i]]
        steps.append(design.step_name(history[:i], level))
        if not node.randomised:
            chance = node.probabilities[node.levels.index(level)]
            steps[-1] += f" ({100 * chance:.4g}%)"
    return ", ".join(steps)


def _short(x: float) -> float:
    """Keep a number that was typed as it is, and round one that was computed, such as 2/3."""
    return x if float(f"{x:.6g}") == x else float(f"{x:.3g}" if abs(x) < 1 else f"{x:.4g}")


def _regimes(plan: PowerCalculation) -> Table:
    model = plan.model
    columns = overview.regime_columns(model, plan.aim)
    if not model.design:
        columns["Variance times n"] = [figure(x) for x in model.cov.diagonal()]
    return overview.regime_table(columns)


def software_note(plan: PowerCalculation, command: str) -> str:
    """Say how to get the planned analysis, and how to reproduce the answer."""
    from importlib.metadata import version

    sentences = ["Note."]
    if plan.model.design:
        options = shell_words(_analysis_options(plan))
        sentences.append(
            "The planned analysis is what smartsim analyze does for this design"
            + (f" with {options}" if options else " by default")
            + (", given the baseline measurement as a covariate." if plan.model.baseline else ".")
        )
    sentences.append(f"To reproduce this in smartsim {version('smartsim-trials')}, run: {command}")
    return " ".join(sentences)


def _analysis_options(plan: PowerCalculation) -> dict[str, Any]:
    assumed = plan.assumptions
    options = {name: x for name, x in assumed.stated().items() if name in _ALSO_OF_THE_ANALYSIS}
    if assumed.aim == "two-regimes":
        options["regimes"] = [k + 1 for k in plan.aim.criterion.compared]
    if assumed.aim == "second-stage" and assumed.effect_size is not None:
        options["among"] = "=".join(plan.aim.forks[0][-1])
    dropout = {"dropout": "complete-cases"} if assumed.attrition else {}
    return options | plan.analysis_changes | dropout
