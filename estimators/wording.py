"""An analysis's finding and methods in plain words."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from estimators.fitting.estimator import Estimator
from smartsim.errors import keyword
from smartsim.tree.design import Design
from smartsim.tree.names import joined

SKEWNESS_MARK = "†"

_METHODS = {
    "ipw": "inverse probability weighting (IPW)",
    "aipw": "augmented inverse probability weighting (AIPW)",
}
_PROBABILITIES = {
    "design": "the design's randomisation probabilities",
    "recorded": "each person's recorded randomisation probabilities",
    "observed": "the probabilities of treatment estimated by the observed shares",
    "modelled": "treatment probabilities modelled on the covariates",
}
_DROPOUT = {
    "complete-cases": "Missing outcomes are left out (a complete-case analysis).",
    "weight": "Missing outcomes are handled by inverse probability weighting, assuming that they "
    "are missing at random given the history so far and the covariates.",
}
_VARIANCES = {
    "sandwich": "the plain sandwich ones",
    "corrected": "corrected for small samples",
}


def method(estimator: Estimator, design: Design, recorded: bool = False) -> str:
    """Say how the estimates were made, with ``recorded`` probabilities or the estimator's."""
    text = (
        f"The estimates are by {_METHODS[str(estimator.method)]}, with "
        f"{_PROBABILITIES['recorded' if recorded else estimator.probabilities]}. "
        f"The standard errors are {_VARIANCES[estimator.variance]}."
    )
    if estimator.variance == "corrected":
        allow = "make no allowance" if estimator.ignore_skewness else "allow"
        text += (
            " The limits and tests use t quantiles with Welch–Satterthwaite degrees of freedom "
            f"(df), and {allow} for skewness."
        )
    if estimator.method == "aipw":
        form = "logistic" if design.kind.family.logistic else "linear"
        text += f" The {form} regressions that augment the weighting (the working models) "
        text += (
            f"are, by stage: {'; '.join(estimator.working_models)}."
            if estimator.working_models
            else "have a term for each path so far, and for each covariate known by then."
        )
    if any(estimator.covariates):
        stages = zip_longest(design.treatments, estimator.covariates, fillvalue=())
        first, *later = (
            f"before {treatment} was randomised: {', '.join(names) or 'none'}"
            for treatment, names in stages
        )
        text += f" Covariates known {first}." + "".join(f" Newly known {x}." for x in later)
    if estimator.msm is not None:
        msm = estimator.msm if isinstance(estimator.msm, str) else "a given matrix"
        text += f" The regimes' values are tied together by a marginal structural model: {msm}."
    return text


def missing_data(estimator: Estimator, filled: Sequence[str], imputations: int | None) -> list[str]:
    """Say what was done about missing outcomes, and about the covariates that were ``filled``."""
    said = []
    if imputations:
        said.append(
            f"Missing data were multiply imputed beforehand. The analyses of the {imputations} "
            "copies are pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom. "
            "Counts by path are those of the first copy."
        )
    if estimator.dropout in _DROPOUT:
        said.append(_DROPOUT[estimator.dropout])
    if estimator.dropout_covariates is not None:
        model = "censoring" if estimator.censoring == "weight" else "dropout"
        stages = "; ".join(", ".join(names) or "none" for names in estimator.dropout_covariates)
        said.append(f"The model of {model} has covariates of its own. By stage: {stages}.")
    if filled:
        said.append(f"Gaps in {joined(filled)} are handled by the missing-indicator method.")
    return said


def skewness_footnote() -> str:
    """Explain the mark on a row that the allowance for skewness changed."""
    switch = keyword("ignore_skewness", True)
    return f"{SKEWNESS_MARK} Adjusted for skewness. {switch} gives the unadjusted result."


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def numbered(numbers: ArrayLike) -> str:
    """Name some regimes by number.

    Examples
    --------
    >>> numbered([2]), numbered([1, 2, 4]), numbered([1, 2, 3, 4, 7])
    ('regime 2', 'regimes 1, 2 and 4', 'regimes 1 to 4 and 7')
    """
    numbers = np.asarray(numbers)
    parts: list[str] = []
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1):
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 3 else map(str, run)
    return f"{'regimes' if len(numbers) > 1 else 'regime'} {joined(parts)}"


def level(alpha: float) -> str:
    """Write a confidence level as a percentage."""
    return f"{100 * (1 - alpha):g}%"


def p_value(value: float) -> str:
    """Write a p-value, never as zero."""
    return "-" if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def p_is(value: float) -> str:
    """Write "p = 0.0240", or "p < 0.0001"."""
    return "p < 0.0001" if value < 1e-4 else f"p = {p_value(value)}"
