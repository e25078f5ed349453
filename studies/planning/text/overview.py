"""A plan in words: its size, its aim, its analysis and its assumptions."""

from smartsim.display import Block, Table, number_writer
from smartsim.errors import keyword
from smartsim.tree.names import regime_names
from smartsim.tree.scales import LINKS
from studies.planning.aims.aim import Aim
from studies.planning.assumptions import RANKINGS
from studies.planning.implied_moments import ImpliedMoments
from studies.planning.text.commands import typed


def enrolment(model: ImpliedMoments, n: float) -> str:
    """Write a size, as "300 people" or "40 clusters (about 800 people)"."""
    unit = model.grouping.singular if n == 1 else model.unit
    if model.people_per_record == 1:
        return f"{n:,.0f} {unit}"
    return f"{n:,.0f} {unit} (about {n * model.people_per_record:,.0f} people)"


def events(model: ImpliedMoments, n: float) -> str:
    """Return a further sentence on the events to expect, if the outcome is a time to one."""
    expected = model.expected_events(n)
    return "" if expected is None else f" About {expected:,.0f} events are expected by the horizon."


def suffices_for_risks(model: ImpliedMoments) -> bool:
    """Whether log odds are only the default, so that the size must suit a risk difference too."""
    return model.scale == "log-odds" and model.assumed.scale is None


def blocks(model: ImpliedMoments, aim: Aim) -> list[Block]:
    """Return the aim, the analysis, the assumptions and the regimes."""
    sentences = [
        [f"The aim is to {aim.goal}, by {aim.test}.", direction(model)],
        [*analysis(model), _scale_to_ask_for(model)],
        [f"This assumes {model.source}.", *adjustments(model), attrition(model)],
    ]
    return [*paragraphs(sentences), regime_table(regime_columns(model, aim))]


def paragraphs(sentences: list[list[str]]) -> list[Block]:
    """Join each list of sentences into a paragraph, and leave out what is empty."""
    return [" ".join(filter(None, each)) for each in sentences if any(each)]


def regime_table(columns: dict[str, list[str]]) -> Table:
    """Return the table of regimes that has these columns."""
    return Table("Regimes", list(columns), list(zip(*columns.values(), strict=True)))


def regime_columns(model: ImpliedMoments, aim: Aim) -> dict[str, list[str]]:
    """Return the cells of the table of regimes, by heading."""
    columns = {"#": [str(k + 1) for k in range(len(model.regimes))]}
    if model.tree or model.assumed.labels:
        columns["Regime"] = list(regime_names(model.tree) if model.tree else model.regimes)
    if model.theta is not None:
        heading = model.design.kind.heading if model.design else "Mean"
        if model.linked:
            heading = model.value.capitalize()
        columns[heading] = list(map(number_writer(model.theta), model.theta))
    if model.assumed.aim in RANKINGS or model.theta is None:
        columns["From best"] = list(map(number_writer(model.delta), model.delta))
    if aim.inferior:
        columns["Inferior"] = ["yes" if int(k) in aim.inferior else "" for k in columns["#"]]
    return columns


def direction(model: ImpliedMoments) -> str:
    """Say which outcomes are better, where that matters."""
    if not (model.assumed.aim in RANKINGS or model.assumed.margin) or model.theta is None:
        return ""
    return f"{'Lower' if model.lower_is_better else 'Higher'} outcomes are better."


def analysis(model: ImpliedMoments) -> list[str]:
    """Name the planned analysis of a design: its estimand, its estimator, and what of dropout."""
    if not (design := model.design):
        return []
    method = "inverse probability weighting"
    if model.baseline or design.kind.analysis.get("method") == "aipw":
        method = f"augmented {method}"
    scale = "" if model.scale == "mean" else f", on the {model.scale.replace('-', ' ')} scale"
    sentences = [
        f"The analysis compares {design.estimand()}{scale}. Estimation is "
        f"by {method} with the {model.probabilities.replace('design', 'planned')} randomisation "
        "probabilities, and standard errors are corrected for small samples."
    ]
    if suffices_for_risks(model):
        sentences.append("The recommended answer also suffices for a test of the risk difference.")
    if model.assumed.attrition:
        sentences.append("Those lost are left out, in a complete-case analysis.")
    return sentences


def adjustments(model: ImpliedMoments) -> list[str]:
    """Say what the outcome's settings assume, and what was done to the effects or to Σ."""
    assumed, design = model.assumed, model.design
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


def attrition(model: ImpliedMoments) -> str:
    """Say what share is expected to be lost."""
    if not (share := model.assumed.attrition):
        states_losses = model.design and model.design.kind.schedule.on_attrition
        return f"There is no {'further ' if states_losses else ''}allowance for attrition."
    return (
        f"Of the {model.unit} enrolled, {100 * share:g}% are expected to be lost, "
        "completely at random."
    )


def _scale_to_ask_for(model: ImpliedMoments) -> str:
    if not (model.design and model.scale in LINKS):
        return ""
    return (
        f"To get this analysis of the trial's data, give {keyword('scale', model.scale)}: the "
        f"default is the {model.design.kind.family.noun} difference."
    )
