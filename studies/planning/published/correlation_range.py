"""How far an answer from a published table moves over the correlations that it leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim.display import Block, Printable, Table, figure, percent
from smartsim.errors import collect_notices
from studies.planning.detectable_effect import effect_factors
from studies.planning.implied_moments import implied_moments
from studies.planning.power_calculation import PowerCalculation

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class CorrelationRange(Printable):
    """The ``solved`` power, size or effect under each plausible correlation of the estimates.

    Each of the ``rows`` has the ``correlations`` in words, the ``largest`` of them, the ``n``
    asked about, if any, and the answer by the ``bound`` and ``exact``. Those in use come first.
    """

    solved: str
    rows: tuple[dict[str, Any], ...]

    def as_dict(self) -> dict[str, Any]:
        """Return the rows by name."""
        return {"solved": self.solved, "rows": self.rows}

    def tables(self) -> dict[str, "pd.DataFrame"]:
        return {"Correlations": self.to_frame()}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows)).dropna(axis="columns")

    def blocks(self) -> list[Block]:
        write: Any = {"power": percent, "size": "{:,}".format, "effect": figure}[self.solved]
        sizes = list(dict.fromkeys(row["n"] for row in self.rows))
        lines: dict[str, dict[Any, str]] = {}
        for row in self.rows:
            name = row["correlations"]
            name += " (used above)" * (name == self.rows[0]["correlations"])
            lines.setdefault(name, {"": f"{row['largest']:.2f}"})[row["n"]] = write(row["bound"])
        heads = [f"n = {n:,.0f}" for n in sizes] if sizes[1:] else [self.solved.capitalize()]
        first = [row["bound"] for row in self.rows if row["n"] == sizes[0]]
        return [
            "A published table does not give the correlations between its estimates. Over "
            f"plausible ones, the {self.solved}{f' at {heads[0]}' * (len(sizes) > 1)} goes from "
            f"{write(min(first))} to {write(max(first))}.",
            Table(
                "With other correlations",
                ["Correlations", "Largest", *heads],
                [[name, *cells.values()] for name, cells in lines.items()],
            ),
        ]


def correlation_range(
    plan: PowerCalculation, *, n: ArrayLike | None = None, power: float | None = None
) -> CorrelationRange | None:
    """Solve for what is not given, or with both for the effect. Only a table has such a range."""
    if not (table := plan.model.table):
        return None
    rows = []
    for name, matrix in table.correlations.items():
        with collect_notices():  # They have been given once.
            other = PowerCalculation.of(implied_moments(plan.assumptions, matrix))
        described = {"correlations": name, "largest": float(np.tril(matrix, -1).max())}
        for size in np.ravel(np.array(n)).tolist():
            bound, exact = _solve(other, size, power)
            rows.append(described | {"n": size, "bound": bound, "exact": exact})
    solved = "size" if n is None else "power" if power is None else "effect"
    return CorrelationRange(solved, tuple(rows))


def _solve(plan: PowerCalculation, n: float, power: float | None) -> Sequence[float]:
    """Return the answer by the bound, and the exact one."""
    if power is None:
        found = plan.large_sample_power(n)
        return found.bound, found.exact
    size = plan.large_sample_size(power)
    if not n:
        return size.n_bound, size.n_exact
    return [plan.aim.effect * factor for factor in effect_factors(size, n)]
