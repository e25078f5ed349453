"""A plan in words: its overview, its analysis, and what each answer means."""

from smartsim.display import Block, Table, number_writer
from smartsim.errors import keyword
from smartsim.mcb.results import CHOICE
from smartsim.tree.names import regime_names
from smartsim.tree.scales import LINKS
from studies.planning.aims.aim import Aim
from studies.planning.assumptions import RANKINGS, Assumptions
from studies.planning.implied_moments import ImpliedMoments
from studies.planning.text.commands import typed

_SCALES = {
    "risk": ", on the risk scale",
    "log-odds": ", on the log odds scale",
    "log": ", on the log scale",
}


def enrolment(model: ImpliedMoments, n: float) -> str:
    """Write a size, as "300 people" or "40 clusters (about 800 people)"."""
    unit = model.unit if n != 1 else {"people": "person"}.get(model.unit, model.unit[:-1])
    if model.people_per_record == 1:
        return f"{n:,.0f} {unit}"
    return f"{n:,.0f} {unit} (about {n * model.people_per_record:,.0f} people)"


def events(assumed: Assumptions, model: ImpliedMoments, n: float) -> str:
    """Return a further sentence on the events to expect, if the outcome is a time to one."""
    expected = model.expected_events(n * (1 - assumed.attrition))
    return "" if expected is None else f" About {expected:,.0f} events are expected by the horizon."


def allowance(model: ImpliedMoments) -> str:
    """Say what a recommended answer allows for."""
    if not model.design:
        return "There is no small-sample allowance, which needs a design."
    return (
        "The recommended answer has a small-sample allowance, from simulating the planned analysis."
    )


def answer_names(assumed: Assumptions, model: ImpliedMoments) -> list[str]:
    """Return headings for the recommended, the bound's and the exact answer, where they differ."""
    if assumed.aim == "best-set":
        return ["Recommended", "Bound", "Exact"]
    return ["Recommended", "Large-sample"] if model.design else ["Recommended"]


def legend(assumed: Assumptions, model: ImpliedMoments) -> str:
    """Explain a table that has those headings."""
    text = allowance(model)
    return f"{text} {CHOICE}" if assumed.aim == "best-set" else text


def suffices_for_risks(assumed: Assumptions, model: ImpliedMoments) -> bool:
    """Whether log odds are only the default, so that the size must suit a risk difference too."""
    return model.scale == "log-odds" and assumed.scale is None


def blocks(assumed: Assumptions, model: ImpliedMoments, aim: Aim) -> list[Block]:
    """Return the aim, the analysis, the assumptions and the regimes."""
    columns = regime_columns(assumed, model, aim)
    paragraphs = [
        [f"The aim is to {aim.goal}, by {aim.test}.", direction(assumed, model)],
        [*analysis(assumed, model), _scale_to_ask_for(model)],
        [f"This assumes {model.source}.", *adjustments(assumed, model), attrition(assumed, model)],
    ]
    return [
        *(" ".join(filter(None, each)) for each in paragraphs if any(each)),
        Table("Regimes", list(columns), list(zip(*columns.values(), strict=True))),
    ]


def regime_columns(assumed: Assumptions, model: ImpliedMoments, aim: Aim) -> dict[str, list[str]]:
    """Return the cells of the table of regimes, by heading."""
    columns = {"#": [str(k + 1) for k in range(len(model.regimes))]}
    if model.tree or assumed.labels:
        columns["Regime"] = list(regime_names(model.tree) if model.tree else model.regimes)
    if model.theta is not None:
        heading = model.design.kind.heading if model.design else "Mean"
        if model.linked:
            heading = model.value.capitalize()
        columns[heading] = list(map(number_writer(model.theta), model.theta))
    if assumed.aim in RANKINGS or model.theta is None:
        columns["From best"] = list(map(number_writer(model.delta), model.delta))
    if aim.inferior:
        columns["Inferior"] = ["yes" if int(k) in aim.inferior else "" for k in columns["#"]]
    return columns


def direction(assumed: Assumptions, model: ImpliedMoments) -> str:
    """Say which outcomes are better, where that matters."""
    if not (assumed.aim in RANKINGS or assumed.margin) or model.theta is None:
        return ""
    return f"{'Lower' if model.lower_is_better else 'Higher'} outcomes are better."


def analysis(assumed: Assumptions, model: ImpliedMoments) -> list[str]:
    """Name the planned analysis of a design: its estimand, its estimator, and what of dropout."""
    if not (design := model.design):
        return []
    method = "inverse probability weighting"
    if model.baseline or design.kind.analysis.get("method") == "aipw":
        method = f"augmented {method}"
    sentences = [
        f"The analysis compares {design.estimand()}{_SCALES.get(model.scale, '')}. Estimation is "
        f"by {method} with the {model.probabilities.replace('design', 'planned')} randomisation "
        "probabilities, and standard errors are corrected for small samples."
    ]
    if suffices_for_risks(assumed, model):
        sentences.append("The recommended answer also suffices for a test of the risk difference.")
    if assumed.attrition:
        sentences.append("Those lost are left out, in a complete-case analysis.")
    return sentences


def adjustments(assumed: Assumptions, model: ImpliedMoments) -> list[str]:
    """Say what the outcome's settings assume, and what was done to the effects or to Σ."""
    design = model.design
    sentences = design.kind.assumptions(design.time_unit) if design else []
    if assumed.standardized:
        sentences.append("Effects are in standard deviations of each difference from the best.")
    if assumed.structure == "exchangeable":
        blocks = "" if assumed.blocks is None else f", in the blocks {typed(assumed.blocks)}"
        sentences.append(f"The covariance is replaced by the nearest exchangeable one{blocks}.")
    if rho := model.baseline:
        start = f"The analysis adjusts for a baseline with correlation {rho:g} to the outcome"
        if not design:
            sentences.append(
                f"{start}. That multiplies the whole covariance by {1 - rho**2:.4g}, which "
                "overstates the gain if responders and non-responders differ."
            )
        elif model.simulated:
            sentences.append(
                f"{start} within each path. Simulation gave the precision that it adds."
            )
        else:
            sentences.append(
                f"{start} within each path. That multiplies the variances within paths by "
                f"{1 - rho**2:.4g}, and leaves the differences between paths as they are."
            )
    return sentences


def attrition(assumed: Assumptions, model: ImpliedMoments) -> str:
    """Say what share is expected to be lost."""
    if not assumed.attrition:
        states_losses = model.design and model.design.kind.schedule.on_attrition
        return f"There is no {'further ' if states_losses else ''}allowance for attrition."
    return (
        f"Of the {model.unit} enrolled, {100 * assumed.attrition:g}% are expected to be lost, "
        "completely at random."
    )


def _scale_to_ask_for(model: ImpliedMoments) -> str:
    if not (model.design and model.scale in LINKS):
        return ""
    return (
        f"To get this analysis of the trial's data, give {keyword('scale', model.scale)}: the "
        f"default is the {model.design.kind.family.noun} difference."
    )
