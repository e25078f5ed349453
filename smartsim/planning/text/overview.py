"""A plan in words: its overview, its analysis, and what each answer means."""

from smartsim.display import Block, Table, number_writer
from smartsim.mcb.results import BOUND, EXACT
from smartsim.planning.aims.aim import Aim
from smartsim.planning.assumptions import Assumptions
from smartsim.planning.implied_moments import ImpliedMoments
from smartsim.planning.text.commands import typed

ALLOWANCE = (
    "the analysis of a trial of this size: its degrees of freedom, its wider standard errors and "
    "the chance that a path stays empty"
)


def meanings(assumed: Assumptions, model: ImpliedMoments, aim: Aim) -> dict[str, str]:
    """Return a name and a sentence for the recommended, the bound's and the exact answer."""
    two = assumed.aim == "best-set"
    start = "The bound" if two else "The large-sample answer"
    if not model.design:
        first = f"{start}, as a covariance alone shows no paths to make an allowance for."
        return {"Recommended": first} | ({"Bound": BOUND, "Exact": EXACT} if two else {})
    first = f"{start}, with an allowance for {ALLOWANCE}."
    if two:
        return {"Recommended": first, "Bound": BOUND, "Exact": EXACT}
    return {"Recommended": first, "Large-sample": "The usual formula, with no such allowance."}


def blocks(assumed: Assumptions, model: ImpliedMoments, aim: Aim) -> list[Block]:
    """Return the aim, the analysis, the assumptions and the regimes."""
    columns = regime_columns(assumed, model, aim)
    settings = model.design.kind.assumptions() if model.design else []
    paragraphs = [
        [f"The aim is to {aim.goal}.", direction(assumed, model), *analysis(assumed, model, aim)],
        [
            f"This assumes {model.source}.",
            *settings,
            *adjustments(assumed, model),
            attrition(assumed, model),
        ],
    ]
    return [
        *(" ".join(filter(None, each)) for each in paragraphs),
        Table("Regimes", list(columns), list(zip(*columns.values(), strict=True))),
    ]


def regime_columns(assumed: Assumptions, model: ImpliedMoments, aim: Aim) -> dict[str, list[str]]:
    """Return the cells of the table of regimes, by heading."""
    columns = {"#": [str(k + 1) for k in range(len(model.regimes))]}
    if model.tree or assumed.labels:
        columns["Regime"] = list(model.tree.sentences if model.tree else model.regimes)
    if model.theta is not None:
        heading = model.design.kind.heading if model.design else "Mean"
        columns[heading] = list(map(number_writer(model.theta), model.theta))
    if _ranked(assumed) or model.theta is None:
        columns["From best"] = list(map(number_writer(model.delta), model.delta))
    if aim.inferior:
        columns["Inferior"] = ["yes" * (int(k) in aim.inferior) for k in columns["#"]]
    return columns


def direction(assumed: Assumptions, model: ImpliedMoments) -> str:
    """Say which outcomes are better, where that matters."""
    if not _ranked(assumed) or model.theta is None:
        return ""
    return f"{'Lower' if model.lower_is_better else 'Higher'} outcomes are better."


def analysis(assumed: Assumptions, model: ImpliedMoments, aim: Aim) -> list[str]:
    """Name the planned analysis, with its scale."""
    sentences = [f"The analysis uses {aim.test}."]
    if not model.design:
        return sentences
    kind = model.design.kind
    augmented = model.baseline or kind.analysis.get("method") == "aipw"
    scale = {"risk": ", on the risk scale", "log-odds": ", on the log odds scale"}
    sentences.append(
        f"It compares {kind.estimand('the outcome')}{scale.get(aim.scale, '')}. Estimation is by "
        f"{'augmented ' * bool(augmented)}inverse probability weighting with the "
        f"{model.probabilities.replace('design', 'planned')} randomisation probabilities, and "
        "standard errors are corrected for small samples."
    )
    if aim.scale == "log-odds" and assumed.scale is None:
        sentences.append("The recommended answer also suffices for a test of the risk difference.")
    return sentences


def adjustments(assumed: Assumptions, model: ImpliedMoments) -> list[str]:
    """Say what was done to the effects or the covariance."""
    sentences = []
    if assumed.standardized:
        sentences.append("Effects are in standard deviations of each difference from the best.")
    if assumed.structure == "exchangeable":
        blocks = "" if assumed.blocks is None else f", in the blocks {typed(assumed.blocks)}"
        sentences.append(f"The covariance is replaced by the nearest exchangeable one{blocks}.")
    if rho := model.baseline:
        start = f"The analysis adjusts for a baseline with correlation {rho:g} to the outcome"
        sentences.append(
            f"{start} within each path. That multiplies the variances within paths by "
            f"{1 - rho**2:.4g}, and leaves the differences between paths as they are."
            if model.design
            else f"{start}. That multiplies the whole covariance by {1 - rho**2:.4g}, which "
            "overstates the gain if responders and non-responders differ."
        )
    return sentences


def attrition(assumed: Assumptions, model: ImpliedMoments) -> str:
    """Say what share is expected to be lost."""
    if not assumed.attrition:
        return "There is no allowance for attrition."
    return (
        f"Of the {model.unit} enrolled, {100 * assumed.attrition:g}% are expected to be lost, "
        "completely at random."
    )


def _ranked(assumed: Assumptions) -> bool:
    return assumed.aim in ("best-set", "best-estimate")
