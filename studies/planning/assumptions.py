"""What a plan assumes, and which of its options go together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.file import DesignSource
from smartsim.errors import InputError, keyword
from smartsim.options import common, planning
from smartsim.options.option import UNSTATED, Default, DefaultOff
from smartsim.tree.compared import STAGES

PUBLISHED = {"extend-ipw": "ipw", "extend-aipw": "aipw"}

_ON_REGIMES = ("cov", "se", "probabilities", "structure")
AIMS = {
    "best-set": (*_ON_REGIMES, "alpha", "lower_is_better", "min_delta", "standardized", "method"),
    "first-stage": ("alpha", "among", "margin"),
    "second-stage": ("alpha", "among", "margin"),
    "two-regimes": (*_ON_REGIMES, "alpha", "regimes", "margin"),
    "any-difference": (*_ON_REGIMES, "alpha"),
    "best-estimate": (*_ON_REGIMES, "lower_is_better"),
}
"""Each aim, with the options that it uses among those that some aim does not."""

COMPARISONS = (*STAGES, "two-regimes")
"""The aims that compare a few means, and not all the regimes."""

RANKINGS = ("best-set", "best-estimate")
"""The aims that look for the best of all the regimes."""

OF_THE_KIND = tuple(option.name for option in planning.KIND)
"""The options that state or change a design's family, clusters, visits or survival times."""

_NEEDS = {
    **dict.fromkeys(OF_THE_KIND, "design"),
    "delta": "cov",
    "theta": "cov or se",
    "labels": "cov or se",
    "trial_size": "se",
    "standardized": "delta",
    "probabilities": "design",
    "change": "design",
    "effect_size": "design",
    "response_rate": "effect_size",
    "rename": "effect_size",
    **dict.fromkeys(("outcome_name", "outcome_unit", "time_unit"), "design"),
    "blocks": "structure",
    "draws": "method",
    "seed": "method",
}
_NEEDED_VALUE = {"structure": "exchangeable", "method": "monte-carlo"}
_INSTEAD = {"cov": "Give a design", "se": "Give a design alone"}
_CLASHES = {
    "design": ("cov", "labels"),
    "se": ("cov", "probabilities", "effect_size", *OF_THE_KIND),
    "delta": ("theta", "lower_is_better"),
    "effect_size": ("change", "lower_is_better", "regimes", "among", "family", "outcome_unit"),
}
_DECLARED = {option.name: option for option in planning.PLAN if option is not planning.CHANGE}
"""``change`` is checked against the design that it changes."""


class _Unstated(float):
    """A default that, unlike the same number when it is typed, leaves a design's own in place."""


_NO_CORRELATION = _Unstated(0)


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The inputs of :func:`plan`, which describes them. Each is declared in ``planning.PLAN``."""

    design: DesignSource | None = None
    change: Mapping[str, float] | None = None
    probabilities: str = Default("design")
    effect_size: float | None = None
    response_rate: ArrayLike | None = None
    rename: Sequence[str] | None = None
    outcome_name: str | None = None
    outcome_unit: str | None = None
    time_unit: str | None = None
    cov: ArrayLike | str | None = None
    delta: ArrayLike | None = None
    theta: ArrayLike | None = None
    se: ArrayLike | None = None
    trial_size: int | None = None
    standardized: bool = False
    lower_is_better: bool = UNSTATED
    structure: str = planning.STRUCTURE.default
    blocks: Sequence[object] | None = None
    aim: str = common.AIM.default
    min_delta: float | None = None
    regimes: Sequence[int] | None = None
    among: str | None = None
    margin: float | None = None
    scale: str | None = None
    family: str | None = None
    cluster_size: float | None = None
    icc: float | None = None
    size_cv: float | None = None
    weight_by: str | None = None
    times: Sequence[float] | None = None
    randomized_at: Sequence[float] | None = None
    summary: str | None = None
    horizon: float | None = None
    correlation: float = _NO_CORRELATION
    attrition: float = planning.ATTRITION.default
    alpha: float = common.ALPHA.default
    method: str = planning.INTEGRATION.default
    draws: int = planning.DRAWS.default
    seed: int = common.SEED.default
    labels: Sequence[str] | None = None
    file: str | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if name in _DECLARED:
                object.__setattr__(self, name, _DECLARED[name].check(value))

    @property
    def retention(self) -> float:
        """The share of those enrolled who are analysed."""
        return 1 - self.attrition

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

    def stated(self) -> dict[str, Any]:
        """Return those, and any that was given its default so as to overrule the design's own."""
        overruling = {
            "probabilities": self.probabilities,
            "correlation": self.correlation,
            "lower_is_better": self.lower_is_better,
        }
        unstated = Default | DefaultOff | _Unstated
        return self.given() | {k: x for k, x in overruling.items() if not isinstance(x, unstated)}

    def check_options(self) -> None:
        """Refuse options that clash, or that would be ignored."""
        given, used = self.given(), AIMS[self.aim]
        if self.margin is not None:
            used += ("lower_is_better",)
        elif self.effect_size == 0:
            raise InputError(
                f"{keyword('effect_size')} is 0, but must be above 0 unless {keyword('margin')} is "
                "given.",
                option="effect_size",
            )
        if not given.keys() & {"design", "cov", "se"}:
            raise InputError(
                f"Nothing is assumed yet. Give {keyword('design')}; {keyword('cov')} with "
                f"{keyword('delta')} or {keyword('theta')}; or a published table's "
                f"{keyword('theta')}, {keyword('se')} and {keyword('trial_size')}."
            )
        if "se" in given and (lacking := [x for x in ("theta", "trial_size") if x not in given]):
            raise InputError(
                f"{keyword(lacking[0])} is missing. A published table takes the means as "
                f"{keyword('theta')}, their standard errors as {keyword('se')}, and the number "
                f"analysed as {keyword('trial_size')}.",
                option=lacking[0],
            )
        for name in given:
            users = [aim for aim, options in AIMS.items() if name in options]
            if users and name not in used:
                remedy = _INSTEAD.get(name, "Leave it out")
                raise InputError(
                    f"{keyword('aim', self.aim)} makes no use of {keyword(name)}. "
                    f"{remedy}, or choose an aim that does: {', '.join(users)}.",
                    option=name,
                )
            if not given.keys() & (needed := _NEEDS.get(name, name).split(" or ")):
                partners = " or ".join(keyword(x, _NEEDED_VALUE.get(x)) for x in needed)
                raise only_with(name, partners)
            if clash := [other for other in _CLASHES.get(name, ()) if other in given]:
                raise InputError(
                    f"{keyword(name)} leaves no place for {keyword(clash[0])}. "
                    "Give only one of them.",
                    option=clash[0],
                )


def only_with(name: str, partner: str) -> InputError:
    """Return the error for an option that was given without the one that it needs."""
    return checks.refusal(name, f"only goes with {partner}. Give both, or leave it out.")
