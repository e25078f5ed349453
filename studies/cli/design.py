"""``smartsim design``."""

from typing import TYPE_CHECKING, Any

import click

from smartsim.options import planning, studies
from studies.cli import output
from studies.cli.flags import declared

if TYPE_CHECKING:
    from smartsim.display import Block
    from smartsim.tree.design import Design

MOST_PRINTED = 12
"""A larger covariance than this is left to --json."""


@declared(
    planning.PROBABILITIES,
    output.file_option("out", "Write a design file to edit."),
    studies.OVERWRITE,
    output.PLOT,
    output.JSON,
)
@click.argument("source", metavar="DESIGN")
def command(
    source: str,
    probabilities: str | None = None,
    out: str | None = None,
    overwrite: bool = False,
    plot: str | None = None,
    as_json: bool = False,
) -> None:
    """List a design's regimes, draw it, or start a design file.

    DESIGN is a design file, or one of everyone, prototypical, one-arm, design1, design2, extend,
    clustered, visits and survival.

    \b
    smartsim design prototypical --out my-design.toml
    smartsim design my-design.toml --plot my-design.png
    """
    import smartsim
    from smartsim.design.file import BUILT_IN, starter_file

    if source == "design2-as-printed":
        raise smartsim.InputError(
            "design2-as-printed is a scenario for simulation, and has no design file of its own. "
            "Its tree is design2's, and `smartsim validate design2-as-printed` gives its θ and Σ."
        )
    design = smartsim.load_design(source)
    probabilities = probabilities or design.kind.analysis.get("probabilities", "design")
    payload, blocks = _described(design, probabilities)
    if plot:
        from studies.plots.diagram import design_figure
        from studies.plots.style import save_figure

        save_figure(design_figure(design), plot)
    if out:
        text = starter_file(source) if source in BUILT_IN else smartsim.design_toml(design)
        output.save_design(text, out, overwrite)
    output.emit(as_json, payload, blocks)


def _described(design: "Design", probabilities: str) -> tuple[dict[str, Any], list["Block"]]:
    import smartsim
    from smartsim.display import Table, number_writer
    from smartsim.errors import notify
    from smartsim.tree.names import regime_names

    keys = ["probability", *["mean", "sd"] * design.has_outcomes]
    paths = [{key: getattr(path, key) for key in ["label", *keys]} for path in design.paths]
    payload: dict[str, Any] = {"regimes": design.regimes, "paths": paths}
    kind, write = design.kind, {key: number_writer(path[key] for path in paths) for key in keys}
    header = ["#", "Regime"]
    rows = [[str(k), name] for k, name in enumerate(regime_names(design), 1)]
    blocks: list[Block] = [
        Table(
            "Paths",
            ["Path", "Probability", kind.heading, f"SD among {kind.unit}"][: 1 + len(keys)],
            [
                [design.in_words(path.history), *(write[key](getattr(path, key)) for key in keys)]
                for path in design.paths
            ],
        )
    ]
    if design.lower_is_better:
        blocks.append("Lower outcomes are better.")
    try:
        moments = smartsim.regime_moments(design, probabilities=probabilities)
    except smartsim.InputError as incomplete:
        if design.has_outcomes:
            notify(f"There are no regime means yet. {incomplete}")
        return payload, [Table("Regimes", header, rows), *blocks]

    method = kind.analysis.get("method", "ipw").upper()
    title = (
        f"Σ: n times the covariance of the {method} estimates, with {probabilities} probabilities"
    )
    mean_of, cell = number_writer(moments.theta), number_writer(moments.cov.flat)
    cov = [[row[0], *map(cell, line)] for row, line in zip(rows, moments.cov, strict=True)]
    means = [[*row, mean_of(mean)] for row, mean in zip(rows, moments.theta, strict=True)]
    return payload | {"theta": moments.theta, "cov": moments.cov}, [
        Table("Regimes", [*header, kind.heading], means),
        *blocks,
        *filter(None, [" ".join(kind.assumptions(design.time_unit))]),
        Table(title, ["#", *(row[0] for row in rows)], cov)
        if len(rows) <= MOST_PRINTED
        else "Σ is too large to print: --json has it.",
    ]
