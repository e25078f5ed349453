"""Published trial summaries that ship with the package."""

import tomllib
from dataclasses import dataclass
from importlib import resources

import numpy as np

from smartsim import checks
from smartsim.checks import Array


@dataclass(frozen=True)
class TrialSummary:
    """A trial's regime means, n times their covariance, and its size."""

    theta: Array
    cov: Array
    n: int
    lower_is_better: bool


def extend_summary(method: str = "aipw") -> TrialSummary:
    """Return the EXTEND trial's summaries as printed by Artman et al. (arXiv 1804.04587).

    Parameters
    ----------
    method : {"aipw", "ipw"}
        The estimator whose results to return.

    Examples
    --------
    >>> extend_summary("ipw").theta[:2]
    array([7.56, 9.53])
    """
    file = resources.files("smartsim.planning") / "extend-published.toml"
    printed = tomllib.loads(file.read_text(encoding="utf-8"))
    fit = printed[checks.one_of(method, "method", ("ipw", "aipw"))]
    return TrialSummary(np.array(fit["theta"]), np.array(fit["cov"]), printed["n"], True)
