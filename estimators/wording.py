"""An analysis's finding and methods in plain words."""

import re
from collections.abc import Callable
from itertools import zip_longest

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.fitting.estimator import Estimator
from smartsim.display import number_writer
from smartsim.errors import keyword
from smartsim.tree.design import Design
from smartsim.tree.scales import value_name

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
_VARIANCES = {
    "sandwich": "the plain sandwich ones",
    "corrected": "corrected for small samples",
}


def measure(design: Design, outcome: str, estimator: Estimator) -> str:
    """Say what the regimes are compared on, on the estimator's scale, as in "the mean of Y"."""
    return design.estimand(outcome, value_name(design.kind, estimator.scale))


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
        form = "logistic" if design.kind.family.binary else "linear"
        text += f" The {form} regressions that augment the weighting (the working models) "
        text += (
            f"are, by stage: {'; '.join(estimator.working_models)}."
            if estimator.working_models
            else "have a term for each path so far, and for each covariate known by then."
        )
    if estimator.covariate_names:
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


def finding(regimes: pd.DataFrame, compared_on: str, alpha: float, lower_is_better: bool) -> str:
    """Say in one sentence which regime did best, and which could be the best.

    ``regimes`` is :meth:`Analysis.described`.
    """
    estimate = regimes["estimate"].dropna()
    top = estimate.min() if lower_is_better else estimate.max()
    leaders = estimate.index[np.isclose(estimate, top, rtol=1e-9, atol=0)]
    leader = numbered(leaders)
    if len(leaders) == 1:
        leader += f" ({clause(regimes.loc[leaders[0], 'description'])})"
    kept, total = regimes.index[regimes["in_best_set"]], len(regimes)
    sure = f"with {level(alpha)} confidence"
    if len(estimate) == 1:
        return f"Only {leader} could be estimated, so the regimes cannot be compared."
    if len(kept) == 1:
        verdict = f"and {sure} it is the best of the {total} regimes"
    elif len(kept) == total:
        none = "neither regime" if total == 2 else f"none of the {total} regimes"
        verdict = f"but {none} can be ruled out as the best {sure}"
    elif np.count_nonzero(np.diff(kept) > 1) > 4:
        verdict = f"and {sure} the best is one of {len(kept)} regimes, out of the {total}"
    else:
        out = numbered(regimes.index.difference(kept))
        verdict = f"and {sure} the best is {numbered(kept, 'or')}, which rules out {out}"
    value = estimate_writer(regimes)(top)
    extreme = "lowest" if lower_is_better else "highest"
    return f"{capital(leader)} had the {extreme} estimate, {value}, of {compared_on}, {verdict}."


def skewness_footnote() -> str:
    """Explain the mark on a row that the allowance for skewness changed."""
    switch = keyword("ignore_skewness", True)
    return f"{SKEWNESS_MARK} Adjusted for skewness. {switch} gives the unadjusted result."


def estimate_writer(table: pd.DataFrame) -> Callable[[float], str]:
    """Return a writer that gives a table's estimates and limits the same decimals."""
    return number_writer(table[["estimate", "lower", "upper"]].to_numpy().ravel(), table["se"])


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def clause(sentences: str) -> str:
    """Turn a regime's sentences into one clause.

    Examples
    --------
    >>> clause("Start with CBT. If R is no, give SSRI.")
    'start with CBT; if R is no, give SSRI'
    """
    parts = re.split(r"\. (?=If |Then give |Start with )", sentences.removesuffix("."))
    return "; ".join(part[0].lower() + part[1:] for part in parts)


def numbered(numbers: ArrayLike, joint: str = "and") -> str:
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
    if joint == "or" and len(parts) < len(numbers):
        return f"one of {numbered(numbers)}"
    joined = f" {joint} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"regime{'s' * (len(numbers) > 1 and joint == 'and')} {joined}"


def level(alpha: float) -> str:
    """Write a confidence level as a percentage."""
    return f"{100 * (1 - alpha):g}%"


def p_value(value: float) -> str:
    """Write a p-value, never as zero."""
    return "-" if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"
