"""What a plan assumes, and the regime means and covariance that follow from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks, choices
from smartsim.checks import Array
from smartsim.design.changes import change_design, design_numbers
from smartsim.design.file import BUILT_IN, DesignSource, load_design
from smartsim.design.moments import regime_moments, require_assumptions, target_moments
from smartsim.errors import InputError, collect_notices, notify
from smartsim.mcb.covariance import checked_cov, nearest_exchangeable
from smartsim.mcb.effects import checked_delta, distance_from_best
from smartsim.planning.published import LUCK, RETROSPECTIVE, extend_summary
from smartsim.planning.published_table import PublishedTable, read_table
from smartsim.planning.standard import standard_design
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets

PUBLISHED = {"extend-ipw": "ipw", "extend-aipw": "aipw"}

_ON_REGIMES = ("cov", "se", "probabilities", "structure")
AIMS = {
    "best-set": (*_ON_REGIMES, "alpha", "lower_is_better", "min_delta", "standardized", "method"),
    "first-stage": ("alpha", "among"),
    "second-stage": ("alpha", "among"),
    "two-regimes": (*_ON_REGIMES, "alpha", "regimes"),
    "any-difference": (*_ON_REGIMES, "alpha"),
    "best-estimate": (*_ON_REGIMES, "lower_is_better"),
}
"""Each aim, with the options that it uses among those that some aim does not."""

_NEEDS = {
    "delta": "cov",
    "theta": "cov or se",
    "labels": "cov or se",
    "trial_size": "se",
    "standardized": "delta",
    "probabilities": "design",
    "change": "design",
    "effect_size": "design",
    "response_rate": "effect_size",
    "blocks": "structure",
    "draws": "method",
    "seed": "method",
}
_CLASHES = {
    "design": ("cov", "labels"),
    "se": ("cov", "probabilities", "effect_size"),
    "delta": ("theta", "lower_is_better"),
    "effect_size": ("change", "lower_is_better", "regimes", "among"),
}


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The inputs of :func:`plan`, which describes them. Each is named as its flag is."""

    design: DesignSource | None = None
    change: Mapping[str, float] | None = None
    probabilities: str = choices.Default("design")
    effect_size: float | None = None
    response_rate: ArrayLike | None = None
    cov: ArrayLike | str | None = None
    delta: ArrayLike | None = None
    theta: ArrayLike | None = None
    se: ArrayLike | None = None
    trial_size: int | None = None
    standardized: bool = False
    lower_is_better: bool = False
    structure: str = "unstructured"
    blocks: Sequence[object] | None = None
    aim: str = "best-set"
    min_delta: float | None = None
    regimes: Sequence[int] | None = None
    among: str | None = None
    scale: str | None = None
    correlation: float = 0.0
    attrition: float = 0.0
    alpha: float = 0.05
    method: str = "deterministic"
    draws: int = 200_000
    seed: int = 0
    labels: Sequence[str] | None = None
    file: str | None = None

    @property
    def threshold(self) -> float | None:
        """Δ_min: ``min_delta``, or else the effect size."""
        return self.effect_size if self.min_delta is None else self.min_delta

    @property
    def retrospective(self) -> bool:
        """Whether the effects are a finished trial's own estimates."""
        own = isinstance(self.cov, str) and self.theta is None and self.delta is None
        return own or self.se is not None

    def given(self) -> dict[str, Any]:
        """Return the inputs that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {
            field.name: value
            for field, value in values
            if value is not None and (field.default is None or value != field.default)
        }

    def check_options(self) -> None:
        """Refuse options that clash, or that would be ignored."""
        given, used = self.given(), AIMS[checks.one_of(self.aim, "aim", AIMS)]
        if not given.keys() & {"design", "cov", "se"}:
            raise InputError(
                "Nothing is assumed yet. Give a design; a cov with delta or theta; or a published "
                "table's theta, se and trial_size."
            )
        if "se" in given and (lacking := [x for x in ("theta", "trial_size") if x not in given]):
            raise InputError(
                f"{lacking[0]} is missing. A published table takes the means as theta, their "
                "standard errors as se, and the number analysed as trial_size."
            )
        for name in given:
            users = [aim for aim, options in AIMS.items() if name in options]
            if users and name not in used:
                remedy = {"cov": "Give a design", "se": "Give a design alone"}.get(
                    name, "Leave it out"
                )
                raise InputError(
                    f"The aim {self.aim} makes no use of {name}. "
                    f"{remedy}, or choose an aim that does: {', '.join(users)}."
                )
            if not given.keys() & (needed := _NEEDS.get(name, name)).split(" or "):
                needed = {
                    "structure": "structure exchangeable",
                    "method": "method monte-carlo",
                }.get(needed, needed)
                raise InputError(f"{name} only goes with {needed}. Give both, or leave it out.")
            if clash := [other for other in _CLASHES.get(name, ()) if other in given]:
                raise InputError(f"{name} leaves no place for {clash[0]}. Give only one of them.")


@dataclass(frozen=True, eq=False)
class Model:
    """What the assumptions imply. ``cov`` has the structure and the baseline gain applied.

    ``adjusted`` is the design with the spreads that are left once the baseline is adjusted for.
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
        return self.design is not None and self.design.kind.binary

    @property
    def means(self) -> Array:
        """The regime means, or else values that differ as they do."""
        return -self.delta if self.theta is None else self.theta


def build_model(assumed: Assumptions, correlations: Array | None = None) -> Model:
    """Check a plan's assumptions, and work out θ, Δ and Σ. ``correlations`` are for a table."""
    assumed.check_options()
    design, adjusted, theta, lower = None, None, assumed.theta, assumed.lower_is_better
    probabilities, table = assumed.probabilities, None
    left = 1 - checks.number(assumed.correlation, "correlation", -1, 1) ** 2
    if assumed.se is not None:
        table, source = _table(assumed)
        cov = table.cov(correlations) * left
        regimes = table.design.regimes if table.design else _labels(assumed, len(cov))
    elif assumed.design is not None:
        design, source = _design(assumed, assumed.design)
        require_assumptions(design)
        adjusted = _adjusted(design, left)
        if isinstance(probabilities, choices.Default):
            probabilities = design.kind.analysis.get("probabilities", "design")
        moments = regime_moments(adjusted, probabilities=probabilities)
        cov, theta, regimes = moments.cov, moments.theta, moments.regimes
        if not cov.any():
            raise InputError("The outcome never varies. Give each path a realistic sd or success.")
    else:
        cov, theta, lower, source = _summary(assumed)
        cov, regimes = cov * left, _labels(assumed, len(cov))
    if assumed.retrospective:
        notify(f"{RETROSPECTIVE} {LUCK}")

    if assumed.delta is not None:
        means, delta = None, checked_delta(assumed.delta, len(cov))
    elif theta is None:
        raise InputError(
            "cov needs the effects too: give delta (distances from the best) or theta."
        )
    else:
        means = checks.per_regime(theta, "theta", len(cov))
        delta = distance_from_best(means, lower_is_better=lower)

    structure = checks.one_of(assumed.structure, "structure", ("unstructured", "exchangeable"))
    if structure == "exchangeable":
        cov = nearest_exchangeable(cov, assumed.blocks)
    others = adjusted and partial(target_moments, adjusted, probabilities=probabilities)
    return Model(
        design, regimes, means, delta, cov, lower, source, probabilities, adjusted, others, table
    )


def _labels(assumed: Assumptions, regimes: int) -> tuple[str, ...]:
    labels = tuple(assumed.labels or (f"Regime {k + 1}" for k in range(regimes)))
    if len(labels) != regimes:
        raise InputError(f"There are {len(labels)} labels for {regimes} regimes.")
    return labels


def _table(assumed: Assumptions) -> tuple[PublishedTable, str]:
    assert assumed.theta is not None and assumed.se is not None and assumed.trial_size is not None
    design, name, example = None, "", assumed.design in BUILT_IN
    if assumed.design is not None:
        with collect_notices():  # They are about outcomes that are not used.
            design, name = _design(assumed, assumed.design)
        if example and not assumed.change:
            notify(
                f"The response rates of {name} are only examples, and the correlations depend on "
                "them. If the paper reports its own, put them in with change or a design file."
            )
    table = read_table(assumed.theta, assumed.se, assumed.trial_size, design, example=example)
    return table, table.describe(name)


def _adjusted(design: Design, left: float) -> Design:
    """Shrink the variance within each path. A baseline explains none of the gaps between paths."""
    if left == 1:
        return design
    design.kind.check_baseline()
    spreads = {key: x for key, x in design_numbers(design).items() if key.endswith(".sd")}
    return change_design(design, {key: x * left**0.5 for key, x in spreads.items()})


def _design(assumed: Assumptions, source: DesignSource) -> tuple[Design, str]:
    if assumed.effect_size is not None:
        rates = assumed.response_rate
        design, effect = standard_design(source, assumed.aim, assumed.effect_size, rates)
        first, second = np.resize(np.asarray(rates), 2)
        return design, (
            f"the standard design '{source}' with equal allocation, response rates of {first:g} "
            f"and {second:g} in its two arms, and {effect}"
        )
    design = change_design(source, assumed.change) if assumed.change else load_design(source)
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
