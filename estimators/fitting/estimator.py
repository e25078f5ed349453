"""The choices that make up an analysis."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from smartsim import checks
from smartsim.errors import InputError, keyword
from smartsim.options.analysis import CENSORING, DROPOUT, ESTIMATOR, VARIANCE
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
    censoring : {"independent", "weight"}
        For a time to an event. ``"weight"`` lets censoring depend on the path so far and on the
        covariates, and is doubly robust.
    dropout_covariates
        One list for each stage, in place of ``covariates`` in the model of dropout or censoring.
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
    censoring: str = CENSORING.default
    dropout_covariates: Sequence[Sequence[str]] | None = None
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
        if self.probabilities == "modelled" and not any(self.covariates):
            raise InputError(
                f"Modelled probabilities need covariates. Give {keyword('covariates')}, or use "
                f"{keyword('probabilities', 'observed')}.",
                option="probabilities",
            )
        if self.dropout_covariates is not None and "weight" not in (self.dropout, self.censoring):
            raise InputError(
                f"{keyword('dropout_covariates')} needs {keyword('dropout', 'weight')} or "
                f"{keyword('censoring', 'weight')}. Give one, or leave it out.",
                option="dropout_covariates",
            )
        lists = self.known_by(len(self.covariates)), _flat(self.dropout_covariates or ())
        if repeated := [x for names in lists for x, times in Counter(names).items() if times > 1]:
            raise InputError(
                f"The covariate {min(repeated)} is listed twice. List it only at the stage before "
                "which it is first known: later stages use it too.",
                option="covariates",
            )

    def _normalised(self) -> dict[str, Any]:
        """Fill in the default method, and make every setting hashable."""
        given = self.working_models or ()
        if isinstance(given, str) or not all(isinstance(x, str | None) for x in given):
            raise checks.refusal("working_models", "takes a list, with one formula for each stage.")
        covariates, of_dropout = _by_stage(self.covariates, "covariates"), self.dropout_covariates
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
        if of_dropout is not None:
            of_dropout = _by_stage(of_dropout, "dropout_covariates")
        lists = {"covariates": covariates, "dropout_covariates": of_dropout}
        return {"method": method, "working_models": models, "msm": msm, **lists}

    def for_kind(self, kind: Kind) -> "Estimator":
        """Let a kind of outcome choose the method and the probabilities, where nobody has."""
        chosen: dict[str, Any] = {}
        for name in ("method", "probabilities"):
            if isinstance(value := getattr(self, name), Default):
                chosen[name] = kind.analysis.get(name, str(value))
        if "probabilities" in chosen:  # It still gives way to those that a trial has recorded.
            chosen["probabilities"] = Default(chosen["probabilities"])
        return replace(self, **chosen)

    @property
    def stage_due(self) -> dict[str, int]:
        """Every covariate of any model, with the first stage before which it is known."""
        due: dict[str, int] = {}
        for stages in (self.covariates, self.dropout_covariates or ()):
            for stage, names in enumerate(stages):
                due |= {name: min(stage, due.get(name, stage)) for name in names}
        return due

    @property
    def due_by_stage(self) -> list[list[str]]:
        """The same, as one list for each stage."""
        due = self.stage_due
        stages = range(max(due.values(), default=-1) + 1)
        return [[name for name in due if due[name] == stage] for stage in stages]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(self.stage_due)

    def known_by(self, stage: int) -> tuple[str, ...]:
        """Return the covariates known before a stage's randomisation, counting stages from 0."""
        return _flat(self.covariates[: stage + 1])

    def explaining_dropout(self, stage: int) -> tuple[str, ...]:
        """Return the same for the model of dropout, or of censoring."""
        own = self.dropout_covariates
        return self.known_by(stage) if own is None else _flat(own[: stage + 1])


def _flat(stages: Sequence[Sequence[str]]) -> tuple[str, ...]:
    return tuple(name for names in stages for name in names)


def _by_stage(stages: Sequence[Sequence[str]], option: str) -> tuple[tuple[str, ...], ...]:
    if any(isinstance(names, str) for names in stages):
        raise InputError(
            f"{option} is {stages!r}, but takes one list of names for each stage, as in "
            '[["O11", "O12"], ["O21"]].',
            option=option,
        )
    return tuple(tuple(names) for names in stages)
