"""How far an answer from a published table moves over the correlations that it leaves open."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim.display import Block, Printable, Table, figure, percent
from smartsim.errors import collect_notices
from studies.planning.aims.aim import build_aim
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
    question: PowerCalculation, *, n: ArrayLike | None = None, power: float | None = None
) -> CorrelationRange | None:
    """Solve for what is not given, or with both for the effect. Only a table has such a range."""
    if not (table := question.model.table):
        return None
    assumed, rows = question.assumptions, []
    for name, matrix in table.correlations.items():
        with collect_notices():  # They have been given once.
            aim = build_aim(assumed, implied_moments(assumed, matrix))
        for size in np.ravel(np.array(n)).tolist():
            if power is None:
                found = aim.curves.power(size, assumed.attrition)
                bound, exact = found.bound, found.exact
            else:
                needed = aim.curves.size(power, assumed.attrition)
                bound, exact = needed.n_bound, needed.n_exact
                if size:
                    unrounded = needed.n_bound_unrounded, needed.n_exact_unrounded
                    bound, exact = (aim.effect * math.sqrt(x / size) for x in unrounded)
            largest = float(np.tril(matrix, -1).max())
            rows.append(
                {
                    "correlations": name,
                    "largest": largest,
                    "n": size,
                    "bound": bound,
                    "exact": exact,
                }
            )
    solved = "size" if n is None else "power" if power is None else "effect"
    return CorrelationRange(solved, tuple(rows))
