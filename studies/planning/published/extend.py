"""Published trial summaries that ship with the package."""

import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.display import Block, Printable, Table, number_writer

if TYPE_CHECKING:
    import pandas as pd

RETROSPECTIVE = (
    "Power computed from a trial's own estimated effects informs the next trial. "
    "It is no evidence about this one."
)
LUCK = (
    "The regime that came out best was probably lucky, so the estimated gaps tend to be too wide. "
    "Sizes from them often run 5% to 50% low, and powers high. The size at the smallest gap "
    "that matters is the safer one to plan on."
)


@dataclass(frozen=True, repr=False)
class TrialSummary(Printable):
    """A trial's regime means, n times their covariance, and its size."""

    theta: Array
    cov: Array
    n: int
    lower_is_better: bool

    @property
    def se(self) -> Array:
        return np.sqrt(self.cov.diagonal() / self.n)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each regime, with its mean and its standard error."""
        import pandas as pd

        index = pd.RangeIndex(1, len(self.theta) + 1, name="regime")
        return pd.DataFrame({"estimate": self.theta, "se": self.se}, index)

    def blocks(self) -> list[Block]:
        write, regimes = number_writer(self.theta, self.se), zip(self.theta, self.se, strict=True)
        rows = [[str(k), write(mean), write(se)] for k, (mean, se) in enumerate(regimes, 1)]
        better = "lower" if self.lower_is_better else "higher"
        return [Table(f"A trial of {self.n:,}; {better} is better", ["#", "Mean", "SE"], rows)]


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
    file = resources.files("studies.planning.published") / "extend-published.toml"
    printed = tomllib.loads(file.read_text(encoding="utf-8"))
    fit = printed[checks.one_of(method, "method", ("ipw", "aipw"))]
    return TrialSummary(np.array(fit["theta"]), np.array(fit["cov"]), printed["n"], True)
