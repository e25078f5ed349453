"""The regime means and covariance that follow from a plan's assumptions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.changes import change_design, design_numbers, with_options
from smartsim.design.file import DesignSource
from smartsim.design.moments import require_assumptions, target_moments
from smartsim.errors import InputError, keyword, notify
from smartsim.mcb.covariance import checked_cov, nearest_exchangeable
from smartsim.mcb.effects import checked_delta, distance_from_best
from smartsim.options.option import Default, stated_or
from smartsim.options.outcome import NAMING
from smartsim.outcomes import checked_scale
from smartsim.outcomes.groupings.people import People
from smartsim.text import quantity
from smartsim.tree.compared import check_margin
from smartsim.tree.design import Design
from smartsim.tree.parts import Grouping
from smartsim.tree.scales import LINKS
from smartsim.tree.targets import Targets, regime_targets
from studies.planning.allowance.analysis import SimulatedAnalysis, analysis_cov, analysis_of_design
from studies.planning.assumptions import COMPARISONS, OF_THE_KIND, PUBLISHED, Assumptions
from studies.planning.published.extend import LUCK, RETROSPECTIVE, extend_summary
from studies.planning.published.table import PublishedTable, read_table
from studies.planning.standard_designs import standard_design
from studies.planning.stated_design import stated_design


@dataclass(frozen=True, eq=False, kw_only=True)
class ImpliedMoments:
    """What the assumptions imply. ``cov`` has the structure and the baseline gain applied.

    Attributes
    ----------
    source
        Completes "This assumes …".
    scale, probabilities
        The scale of the analysis, and what it weights by.
    analysis, moments, simulated
        With a design: how to simulate the plan; θ and Σ for any targets, with no link; and whether
        that Σ comes from simulation.
    baseline
        A baseline measurement's correlation with the outcome.
    """

    assumed: Assumptions
    regimes: tuple[str, ...]
    theta: Array | None
    delta: Array
    cov: Array
    lower_is_better: bool
    source: str
    design: Design | None = None
    scale: str = "mean"
    probabilities: str = "design"
    analysis: SimulatedAnalysis | None = None
    moments: Callable[[Targets], tuple[Array, Array]] | None = None
    simulated: bool = False
    baseline: float = 0.0
    table: PublishedTable | None = None

    @property
    def tree(self) -> Design | None:
        """The design, even if it only gave a published table its correlations."""
        return self.table.design if self.table else self.design

    @property
    def linked(self) -> bool:
        """Whether θ, Δ and Σ are on the scale's link, as for the aims that compare all regimes."""
        return self.scale in LINKS and self.assumed.aim not in COMPARISONS

    @property
    def grouping(self) -> Grouping:
        """What is randomised: people, unless a design says otherwise."""
        return self.tree.kind.grouping if self.tree else People()

    @property
    def unit(self) -> str:
        """What n counts."""
        return self.grouping.name

    @property
    def people_per_record(self) -> float:
        """The mean number of people in what n counts."""
        return self.design.kind.grouping.mean_size if self.design else 1

    @property
    def means(self) -> Array:
        """The regime means, or else values that differ as they do."""
        if self.theta is not None:
            return self.theta
        return self.delta if self.lower_is_better else -self.delta

    @property
    def value(self) -> str:
        """What is compared, as "mean", "log odds" or "restricted mean survival time"."""
        noun = self.design.kind.schedule.noun(self.design.kind.family) if self.design else "mean"
        return LINKS[self.scale].words.format(noun) if self.scale in LINKS else noun

    def amount(self, difference: float) -> str:
        """Write a difference in that value, with its unit if the design names one."""
        design = None if self.scale in LINKS else self.design
        unit = design.kind.schedule.value_unit(design) if design else None
        return quantity(f"{difference:.4g}", unit)

    def expected_events(self, enrolled: float) -> float | None:
        """Return how many events a trial is expected to see, if its outcome is a time to one."""
        chances = self.design.kind.schedule.event_chances(self.design) if self.design else None
        people = enrolled * self.assumed.retention * self.people_per_record
        return None if chances is None else float(people * chances.sum())


def implied_moments(assumed: Assumptions, correlations: Array | None = None) -> ImpliedMoments:
    """Check a plan's assumptions, and work out θ, Δ and Σ.

    A design gives them in closed form (:mod:`smartsim.design.moments`). A published table gives
    Σ_jk = n·se_j·se_k·r_jk, where ``correlations`` may replace its r.
    """
    assumed.check_options()
    if assumed.design is not None and assumed.se is None:
        model = _from_design(assumed, assumed.design)
    else:
        model = _from_summaries(assumed, correlations)
    model = on_planned_scale(model)
    if assumed.structure == "exchangeable":
        return replace(model, cov=nearest_exchangeable(model.cov, assumed.blocks))
    return model


def on_planned_scale(model: ImpliedMoments) -> ImpliedMoments:
    """Settle the scale: as stated, or log odds for a two-sided comparison of risks."""
    assumed = model.assumed
    if model.design is None:
        if assumed.scale is not None:
            raise InputError(
                f"{keyword('scale')} needs a design with outcomes. Leave it out: the effects and "
                "the covariance are taken as they are.",
                option="scale",
            )
        return model
    scale = checked_scale(model.design.kind, assumed.scale)
    two_sided = assumed.aim in COMPARISONS and not assumed.margin
    if two_sided and not assumed.scale and "log-odds" in model.design.kind.scales:
        scale = "log-odds"
    if assumed.margin is not None:
        check_margin(assumed.margin, model.design, scale)
    model = replace(model, scale=scale)
    if not model.linked:
        return model
    theta, cov = on_link(scale, model.means, model.cov)
    delta = distance_from_best(theta, lower_is_better=model.lower_is_better)
    return replace(model, theta=theta, delta=delta, cov=cov)


def on_link(scale: str, means: Array, cov: Array) -> tuple[Array, Array]:
    """Return g(θ) for a scale's link g, and by the delta method its Σ, g′(θ_j)·g′(θ_k)·Σ_jk."""
    if not (link := LINKS.get(scale)):
        return means, cov
    with np.errstate(divide="ignore", invalid="ignore"):
        theta, slopes = link.of(means), link.slope(means)
    if not (possible := np.isfinite(theta) & (np.abs(slopes) < 1e12)).all():
        raise InputError(
            f"One of the means compared is {means[~possible][0]:.4g}, so it has no "
            f"{link.words.format('').strip()}. Change it, or choose another {keyword('scale')}."
        )
    return theta, cov * np.outer(slopes, slopes)


def as_analysed(model: ImpliedMoments, targets: Targets) -> ImpliedMoments:
    """Return a design's moments with the Σ that its real analysis has for some targets.

    That is not the plan's own if Σ was made exchangeable, or if working models gain other than the
    closed form takes them to: they share one slope among paths whose spreads may differ.
    """
    assert model.analysis and model.moments
    theta, own = model.moments(targets)
    cov = own if model.simulated else analysis_cov(model.analysis, targets, own)
    if cov is own and model.assumed.structure != "exchangeable":
        return model
    if not targets.regimes:
        return replace(model, moments=lambda _: (theta, cov))
    return replace(model, cov=on_link(model.scale, theta, cov)[1] if model.linked else cov)


def _from_design(assumed: Assumptions, given: DesignSource) -> ImpliedMoments:
    if assumed.effect_size is None:
        design, source = stated_design(given, assumed)
    else:
        design, source = standard_design(assumed, assumed.effect_size)
    design, baseline = _with_kind(assumed, design)
    require_assumptions(design)
    if words := {x.name: text for x in NAMING if (text := getattr(assumed, x.name))}:
        design = replace(design, **words)
    if design.simulation.has_dropout and not assumed.attrition:
        notify(
            "The design's simulation.dropout applies only to simulated trials. To allow for it in "
            f"the formulas, give {keyword('attrition')}."
        )
    if assumed.attrition and design.kind.schedule.on_attrition:
        notify(design.kind.schedule.on_attrition)
    probabilities = assumed.probabilities
    if isinstance(probabilities, Default):
        probabilities = design.kind.analysis.get("probabilities", "design")
    analysis = analysis_of_design(design, probabilities, baseline)
    simulated = bool(baseline) and not design.kind.baseline_shrinks_sds

    def simulated_moments(targets: Targets) -> tuple[Array, Array]:
        return target_moments(design, targets)[0], analysis_cov(analysis, targets)

    moments: Callable[[Targets], tuple[Array, Array]] = simulated_moments
    if not simulated:
        adjusted = _adjusted(design, 1 - baseline**2)
        moments = partial(target_moments, adjusted, probabilities=probabilities)
    theta, cov = moments(regime_targets(design))
    if not cov.any():
        raise InputError("The outcome never varies. Give each path a realistic sd or success.")
    declared = design.lower_is_better and assumed.effect_size is None
    lower = bool(stated_or(assumed.lower_is_better, declared))
    return ImpliedMoments(
        assumed=assumed,
        regimes=design.regimes,
        theta=theta,
        delta=distance_from_best(theta, lower_is_better=lower),
        cov=cov,
        lower_is_better=lower,
        source=source,
        probabilities=probabilities,
        design=design,
        analysis=analysis,
        moments=moments,
        simulated=simulated,
        baseline=baseline,
    )


def _from_summaries(assumed: Assumptions, correlations: Array | None) -> ImpliedMoments:
    table, theta, lower = None, assumed.theta, assumed.lower_is_better
    if assumed.se is not None:
        table = read_table(assumed)
        cov, source = table.cov(correlations), table.describe()
        if table.design:
            lower = stated_or(lower, table.design.lower_is_better)
    elif isinstance(assumed.cov, str):
        method = PUBLISHED[checks.one_of(assumed.cov, "published covariance", PUBLISHED)]
        trial = extend_summary(method)
        cov, lower = checked_cov(trial.cov), stated_or(lower, trial.lower_is_better)
        source = f"the EXTEND trial's published {method.upper()} covariance"
        if assumed.retrospective:
            theta, source = trial.theta, f"{source} and means"
    else:
        cov = checked_cov(np.asarray(assumed.cov, object))
        source = f"the covariance in {assumed.file}" if assumed.file else "a given covariance"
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
    return ImpliedMoments(
        assumed=assumed,
        regimes=table.design.regimes if table and table.design else _labels(assumed, len(cov)),
        theta=means,
        delta=delta,
        cov=cov * (1 - assumed.correlation**2),
        lower_is_better=bool(lower),
        source=source,
        baseline=float(assumed.correlation),
        table=table,
    )


def _labels(assumed: Assumptions, regimes: int) -> tuple[str, ...]:
    labels = tuple(assumed.labels or (f"Regime {k + 1}" for k in range(regimes)))
    if len(labels) != regimes:
        raise InputError(f"There are {len(labels)} labels for {regimes} regimes.", option="labels")
    return labels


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
    spreads = {key: x for key, x in design_numbers(design).items() if key.endswith(".sd")}
    return change_design(design, {key: x * left**0.5 for key, x in spreads.items()})
