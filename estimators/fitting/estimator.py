"""The choices that make up an analysis."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from smartsim import checks
from smartsim.errors import InputError, keyword
from smartsim.options.analysis import DROPOUT, ESTIMATOR, VARIANCE
from smartsim.options.option import Default
from smartsim.tree.kind import Kind


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """How to estimate the regime means. One estimator serves real and simulated trials alike.

    Parameters
    ----------
    method : {"ipw", "aipw"}, optional
        By default AIPW where there are covariates, working models or visits, and otherwise IPW.
    variance : {"corrected", "sandwich"}
        The paper's sandwich is too small in small trials. The corrected variance allows for each
        person's leverage, and uses t quantiles whose degrees of freedom reflect small paths.
        Its limits and tests also allow for a rare or skewed outcome, so they may be asymmetric.
    probabilities : {"design", "observed", "modelled"}
        Where the randomisation probabilities come from: the design, the observed shares, or a
        logistic model on the covariates. Their estimation is carried into the variance. The
        default is the design's or, for a time to an event, the observed.
    covariates
        One list of names for each stage: what is newly known before that randomisation.
    working_models
        For AIPW, one formula for each stage, such as ``"A1 * O11 + O12"``. The default has a mean
        for each history up to that stage's treatment, and a slope for each covariate so far.
    msm
        The marginal structural model: a formula such as ``"A1 + A2"``, or a matrix with a row for
        each regime. The default is saturated.
    scale : {"mean", "risk", "log-odds", "log"}, optional
        By default the risk for a 0/1 outcome, and otherwise the mean. ``"log"`` is the log of
        either. A 0/1 outcome has logistic working models, unless the scale is the mean.
    dropout : {"refuse", "complete-cases", "weight"}
        What to do about incomplete records. ``"weight"`` assumes that dropout is at random, given
        the path so far and the covariates.
    ignore_skewness
        Give plain t limits and tests: keep the corrected variance and its degrees of freedom, but
        make no allowance for a rare or skewed outcome.

    Examples
    --------
    >>> Estimator(covariates=[["age"], ["adherence"]]).method
    'aipw'
    """

    method: str | None = None
    variance: str = VARIANCE.default
    probabilities: str = Default("design")
    covariates: Sequence[Sequence[str]] = ()
    working_models: Sequence[str] | None = None
    msm: Any = None
    scale: str | None = None
    dropout: str = DROPOUT.default
    ignore_skewness: bool = False

    def __post_init__(self) -> None:
        for name, value in self._normalised().items():
            object.__setattr__(self, name, value)
        for option in ESTIMATOR:
            option.check(getattr(self, option.name))
        if self.method == "ipw" and self.working_models:
            raise InputError(
                f"IPW has no working models. Leave them out, or use {keyword('method', 'aipw')}.",
                option="working_models",
            )
        if self.probabilities == "modelled" and not self.covariate_names:
            raise InputError(
                f"Modelled probabilities need covariates. Give {keyword('covariates')}, or use "
                f"{keyword('probabilities', 'observed')}.",
                option="probabilities",
            )
        if repeated := [x for x, times in Counter(self.covariate_names).items() if times > 1]:
            raise InputError(
                f"The covariate {min(repeated)} is listed twice. List it only at the stage before "
                "which it is first known: later stages use it too.",
                option="covariates",
            )

    def _normalised(self) -> dict[str, Any]:
        """Fill in the default method, and make every setting hashable."""
        if any(isinstance(names, str) for names in self.covariates):
            raise checks.refusal(
                "covariates",
                f"is {self.covariates!r}, but takes one list of names for each stage, "
                'as in [["O11", "O12"], ["O21"]].',
            )
        given = self.working_models or ()
        if isinstance(given, str) or not all(isinstance(x, str | None) for x in given):
            raise checks.refusal("working_models", "takes a list, with one formula for each stage.")
        covariates = tuple(tuple(names) for names in self.covariates)
        models = tuple(self.working_models) if self.working_models else None
        msm = self.msm
        if msm is not None and not isinstance(msm, str):
            matrix = checks.numbers(msm, "msm")
            if matrix.ndim != 2:
                raise checks.refusal(
                    "msm", "must be a formula, or a matrix with a row for each regime."
                )
            msm = tuple(map(tuple, matrix.tolist()))
        default = "aipw" if any(covariates) or models else Default("ipw")
        method = default if self.method is None else self.method
        return {"method": method, "covariates": covariates, "working_models": models, "msm": msm}

    def for_kind(self, kind: Kind) -> "Estimator":
        """Let a kind of outcome choose the method and the probabilities, where nobody has."""
        chosen: dict[str, Any] = {}
        for name in ("method", "probabilities"):
            if isinstance(value := getattr(self, name), Default):
                chosen[name] = kind.analysis.get(name, str(value))
        return replace(self, **chosen)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self.known_by(len(self.covariates))

    def known_by(self, stage: int) -> tuple[str, ...]:
        """Return the covariates known before a stage's randomisation, counting stages from 0."""
        return tuple(name for names in self.covariates[: stage + 1] for name in names)
