"""A plan in words: its overview, the body of its protocol paragraph, and its command."""

import shlex
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from smartsim.display import Block, Table, figure
from smartsim.planning.aims import Aim
from smartsim.planning.assumptions import Assumptions, Model
from smartsim.planning.published import RETROSPECTIVE
from smartsim.tree.design import Design

CHOICE = (
    "The bound counts only exclusions by the best regime; the exact power counts them all, but "
    "leans on the near-best regimes being as good as assumed, so use the bound if you doubt that."
)
MOST_LISTED = 32
"""A paragraph lists up to so many paths or regimes, and past that leaves them to the file."""


def overview(assumed: Assumptions, model: Model, aim: Aim) -> list[Block]:
    """Return the aim, the assumptions and the regimes."""
    columns = {"#": [str(k + 1) for k in range(len(model.regimes))]}
    if model.design or assumed.labels:
        columns["Regime"] = list(model.regimes)
    if model.theta is not None:
        columns[model.design.kind.heading if model.design else "Mean"] = [
            figure(x) for x in model.theta
        ]
    if _ranked(assumed) or model.theta is None:
        columns["From best"] = [figure(x) for x in model.delta]
    if aim.inferior:
        columns["Inferior"] = ["yes" * (int(k) in aim.inferior) for k in columns["#"]]
    return [
        f"The aim is to {aim.goal}. Power is computed {aim.method}.",
        " ".join([f"This assumes {model.source}.", *_adjustments(assumed, model)]),
        Table("Regimes", list(columns), list(zip(*columns.values(), strict=True))),
    ]


def protocol(assumed: Assumptions, model: Model, aim: Aim, answer: str, command: str) -> str:
    """Return a paragraph with every input, the method, the answer and the command."""
    from importlib.metadata import version

    total = len(model.regimes)
    sentences = [
        f"The trial is a SMART with {total} embedded regimes. Its primary aim is to {aim.goal}.",
        f"We assume {model.source}.",
    ]
    if model.design and assumed.effect_size is None:
        sentences.append(_paths(model.design))
    if total <= MOST_LISTED:
        what = "distances from the best" if model.theta is None else "means"
        values = model.delta if model.theta is None else model.theta
        sentences.append(f"The regimes' {what} are {_joined(values)}.")
        if not model.design:
            variances = _joined(np.diag(model.cov))
            sentences.append(f"Their estimates' variances, times n, are {variances}.")
    sentences += _adjustments(assumed, model)
    sentences += [
        f"Power is computed {aim.method}, in a large-sample normal approximation.",
        answer,
    ]
    if isinstance(assumed.cov, str) and assumed.theta is None and assumed.delta is None:
        sentences.append(RETROSPECTIVE)
    sentences.append(f"To reproduce this in smartsim {version('smartsim-trials')}, run: {command}")
    return " ".join(sentences)


def command(verb: str, assumed: Assumptions, **question: Any) -> str:
    """Return the shell command for a question. What is only in memory is given a file name."""
    given = assumed.given()
    for name, stand_in in (("design", "design.toml"), ("cov", "cov.csv")):
        if name in given and not isinstance(given[name], str | PathLike):
            given[name] = assumed.file or stand_in
    words = ["smartsim", verb]
    for name, value in (given | question).items():
        flag = "--" + name.replace("_", "-")
        if name in ("labels", "file"):
            continue
        if isinstance(value, bool | np.bool_):
            words.append(flag)
        elif isinstance(value, Mapping):
            words += [word for key, x in value.items() for word in (flag, f"{key}={typed(x)}")]
        else:
            words += [flag, typed(value)]
    return shlex.join(words)


def typed(value: Any) -> str:
    """Write a value or a list as it would be typed, with no digit lost."""
    items = np.ravel(value).tolist()
    return ",".join(repr(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in items)


def _ranked(assumed: Assumptions) -> bool:
    return assumed.aim in ("best-set", "best-estimate")


def _adjustments(assumed: Assumptions, model: Model) -> list[str]:
    sentences = []
    if _ranked(assumed) and model.theta is not None:
        sentences.append(f"{'Lower' if model.lower_is_better else 'Higher'} outcomes are better.")
    if model.design and not assumed.aim.endswith("-stage"):
        sentences.append(
            "Regime means are estimated by inverse probability weighting, with the "
            f"{assumed.probabilities.replace('design', 'planned')} randomisation probabilities."
        )
    if assumed.standardized:
        sentences.append("Effects are in standard deviations of each difference from the best.")
    if assumed.structure == "exchangeable":
        blocks = "" if assumed.blocks is None else f", in the blocks {typed(assumed.blocks)}"
        sentences.append(f"The covariance is replaced by the nearest exchangeable one{blocks}.")
    if assumed.correlation:
        sentences.append(
            f"Adjusting for a baseline measurement with correlation {assumed.correlation:g} to the "
            f"outcome multiplies variances by {model.variance_left:.4g}."
        )
    lost = f"Attrition is {100 * assumed.attrition:g}%, completely at random."
    return [*sentences, lost if assumed.attrition else "There is no allowance for attrition."]


def _paths(design: Design) -> str:
    if len(design.paths) > MOST_LISTED:
        return f"The design file gives the numbers for its {len(design.paths)} paths."
    chances = {
        (*at, (node.variable, branch.level)): p
        for at, node in design.nodes.items()
        for branch, p in zip(node.branches, node.probabilities, strict=True)
    }
    parts = []
    for path in design.paths:
        at = path.history
        steps = ", ".join(f"{'='.join(s)} ({chances[at[: i + 1]]:.4g})" for i, s in enumerate(at))
        parts.append(f"{steps}: {design.kind.describe_level(path.branches[-1])}")
    return f"Its paths, with the probability of each step, are {'; '.join(parts)}."


def _joined(values: Iterable[float]) -> str:
    return ", ".join(f"{x:.5g}" for x in values)
