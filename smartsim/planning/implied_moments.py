"""The regime means and covariance that follow from a plan's assumptions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.changes import change_design, design_numbers, with_options
from smartsim.design.file import BUILT_IN, DesignSource, load_design
from smartsim.design.moments import regime_moments, require_assumptions, target_moments
from smartsim.errors import InputError, collect_notices, keyword, notify
from smartsim.mcb.covariance import checked_cov, nearest_exchangeable
from smartsim.mcb.effects import checked_delta, distance_from_best
from smartsim.options.option import Default, stated_or
from smartsim.options.outcome import NAMING
from smartsim.planning.assumptions import OF_THE_KIND, PUBLISHED, Assumptions
from smartsim.planning.published.extend import LUCK, RETROSPECTIVE, extend_summary
from smartsim.planning.published.table import PublishedTable, read_table
from smartsim.planning.standard_designs import renamed, standard_design
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets


@dataclass(frozen=True, eq=False)
class ImpliedMoments:
    """What the assumptions imply. ``cov`` has the structure and the baseline gain applied.

    ``adjusted`` is the design with the spreads that are left once the baseline is adjusted for,
    and ``baseline`` is that measurement's correlation with the outcome.
    ``moments`` gives θ and Σ for other targets of the design than its regimes.
    """

    design: Design | None
    regimes: tuple[str, ...]
    theta: Array | None
    delta: Array
    cov: Array
    lower_is_better: bool
    source: str
    probabilities: str
    adjusted: Design | None
    moments: Callable[[Targets], tuple[Array, Array]] | None = None
    baseline: float = 0.0
    table: PublishedTable | None = None

    @property
    def tree(self) -> Design | None:
        """The design, even if it only gave a published table its correlations."""
        return self.table.design if self.table else self.design

    @property
    def unit(self) -> str:
        """What n counts."""
        return self.tree.kind.unit if self.tree else "people"

    @property
    def binary(self) -> bool:
        return self.design is not None and self.design.kind.family.binary

    @property
    def means(self) -> Array:
        """The regime means, or else values that differ as they do."""
        return -self.delta if self.theta is None else self.theta


def implied_moments(assumed: Assumptions, correlations: Array | None = None) -> ImpliedMoments:
    """Check a plan's assumptions, and work out θ, Δ and Σ.

    A design gives them in closed form (:mod:`smartsim.design.moments`). A published table gives
    Σ_jk = n·se_j·se_k·r_jk, where ``correlations`` may replace its r.
    """
    assumed.check_options()
    design, adjusted, theta, lower = None, None, assumed.theta, assumed.lower_is_better
    probabilities, table = assumed.probabilities, None
    baseline = checks.number(assumed.correlation, "correlation", -1, 1)
    if assumed.se is not None:
        table, source = _table(assumed)
        cov = table.cov(correlations)
        regimes = table.design.regimes if table.design else _labels(assumed, len(cov))
    elif assumed.design is not None:
        design, source = _design(assumed, assumed.design)
        if words := {x.name: x.check(text) for x in NAMING if (text := getattr(assumed, x.name))}:
            design = replace(design, **words)
        design, baseline = _with_kind(assumed, design)
        require_assumptions(design)
        adjusted = _adjusted(design, 1 - baseline**2)
        if design.simulation.has_dropout and not assumed.attrition:
            notify(
                "The design's simulation.dropout applies only to simulated trials. To allow for "
                f"it in the formulas, give {keyword('attrition')}."
            )
        if assumed.attrition and design.kind.schedule.on_attrition:
            notify(design.kind.schedule.on_attrition)
        if isinstance(probabilities, Default):
            probabilities = design.kind.analysis.get("probabilities", "design")
        moments = regime_moments(adjusted, probabilities=probabilities)
        cov, theta, regimes = moments.cov, moments.theta, moments.regimes
        if not cov.any():
            raise InputError("The outcome never varies. Give each path a realistic sd or success.")
    else:
        cov, theta, lower, source = _summary(assumed)
        regimes = _labels(assumed, len(cov))
    if (declared := table.design if table else design) and assumed.effect_size is None:
        lower = stated_or(lower, declared.lower_is_better)
    lower = bool(lower)
    if design is None:
        cov = cov * (1 - baseline**2)
    if assumed.retrospective:
        notify(f"{RETROSPECTIVE} {LUCK}")

    if assumed.delta is not None:
        means, delta = None, checked_delta(assumed.delta, len(cov))
    elif theta is None:
        raise InputError(
            f"{keyword('cov')} needs the effects too: give {keyword('delta')} (distances from the "
            f"best) or {keyword('theta')}.",
            option="cov",
        )
    else:
        means = checks.per_regime(theta, "theta", len(cov))
        delta = distance_from_best(means, lower_is_better=lower)

    structure = checks.one_of(assumed.structure, "structure", ("unstructured", "exchangeable"))
    if structure == "exchangeable":
        cov = nearest_exchangeable(cov, assumed.blocks)
    others = partial(target_moments, adjusted, probabilities=probabilities) if adjusted else None
    return ImpliedMoments(
        design, regimes, means, delta, cov, lower, source, probabilities, adjusted, others,
        baseline, table,
    )  # fmt: skip


def _labels(assumed: Assumptions, regimes: int) -> tuple[str, ...]:
    labels = tuple(assumed.labels or (f"Regime {k + 1}" for k in range(regimes)))
    if len(labels) != regimes:
        raise InputError(f"There are {len(labels)} labels for {regimes} regimes.", option="labels")
    return labels


def _table(assumed: Assumptions) -> tuple[PublishedTable, str]:
    assert assumed.theta is not None and assumed.se is not None and assumed.trial_size is not None
    only_rates = all(key.endswith("probability") for key in assumed.change or ())
    design, name, example = None, "", assumed.design in BUILT_IN and only_rates
    if assumed.design is not None:
        with collect_notices():  # They are about outcomes that are not used.
            design, name = _design(assumed, assumed.design)
        if assumed.correlation:
            design.kind.check_baseline()
        if example and not assumed.change:
            notify(
                f"The response rates of {name} are only examples, and the correlations depend on "
                f"them. If the paper reports its own, put them in with {keyword('change')} or a "
                "design file."
            )
    table = read_table(assumed.theta, assumed.se, assumed.trial_size, design, example=example)
    return table, table.describe(name)


def _with_kind(assumed: Assumptions, design: Design) -> tuple[Design, float]:
    """Return the design with its kind's options, and the correlation left for a baseline."""
    design = with_options(design, **{name: getattr(assumed, name) for name in OF_THE_KIND})
    if "correlation" not in design.kind.schedule.settings():
        return design, float(assumed.correlation)
    return with_options(design, correlation=assumed.stated().get("correlation")), 0.0


def _adjusted(design: Design, left: float) -> Design:
    """Multiply the variance within each path by ``left``, which is 1 − ρ² for a baseline covariate.

    A baseline explains none of the gaps between paths.
    """
    if left == 1:
        return design
    design.kind.check_baseline()
    spreads = {key: x for key, x in design_numbers(design).items() if key.endswith(".sd")}
    return change_design(design, {key: x * left**0.5 for key, x in spreads.items()})


def _design(assumed: Assumptions, source: DesignSource) -> tuple[Design, str]:
    if assumed.effect_size is not None:
        rates = assumed.response_rate
        design, effect = standard_design(source, assumed.aim, assumed.effect_size, rates)
        design = renamed(design, assumed.rename)
        first, second = np.resize(np.asarray(rates), 2)
        return design, (
            f"the standard design '{source}' with equal allocation, response rates of {first:g} "
            f"and {second:g} in its two arms, and {effect}"
        )
    design = change_design(source, assumed.change) if assumed.change else load_design(source)
    if others := [key for key, x in (assumed.change or {}).items() if not isinstance(x, Real)]:
        raise InputError(
            f"{keyword('change')} takes one number for each key, and {others[0]} has something "
            "else. Put it in the design file, or plan the design that change_design returns.",
            option="change",
        )
    if source in ("design1", "design2"):
        notify(
            f"{source} is planned here from its path means and spreads, under IPW with a saturated "
            f"model. For the paper's AIPW with covariates, run `smartsim validate {source}`."
        )
    elif source in BUILT_IN:
        notify(
            f"The response rates and outcomes of the built-in design {source} are only examples. "
            f"Put in your own after `smartsim design {source} --out my-design.toml`."
        )
    name = assumed.file or (None if isinstance(source, Design | Mapping) else source)
    kind = "the built-in design" if name in BUILT_IN else "the design in"
    words = f"{kind} {name}" if name else "the design"
    if assumed.change:
        words += " with " + ", ".join(f"{key} = {x:g}" for key, x in assumed.change.items())
    return design, words


def _summary(assumed: Assumptions) -> tuple[Array, ArrayLike | None, bool, str]:
    if not isinstance(assumed.cov, str):
        words = f"the covariance in {assumed.file}" if assumed.file else "a given covariance"
        return (
            checked_cov(np.asarray(assumed.cov, object)),
            assumed.theta,
            assumed.lower_is_better,
            words,
        )
    method = PUBLISHED[checks.one_of(assumed.cov, "published covariance", PUBLISHED)]
    trial, own = extend_summary(method), assumed.retrospective
    words = f"the EXTEND trial's published {method.upper()} covariance" + " and means" * own
    theta = trial.theta if own else assumed.theta
    return checked_cov(trial.cov), theta, trial.lower_is_better, words
