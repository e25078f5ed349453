"""A power and a sample size, by the bound and exactly, and how they are written."""

from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smartsim.checks import Array
from smartsim.display import Block, Plottable, Table, figure, percent

if TYPE_CHECKING:
    import pandas as pd

BOUND = "The large-sample answer, counting only the exclusions that the best regime makes."
EXACT = (
    "The large-sample answer, counting every exclusion, which relies on the runners-up being as "
    "good as assumed."
)
CHOICE = f"Bound: t{BOUND[1:]} Exact: t{EXACT[1:]}"

PowerAt = Callable[[Array], "Power"]


class OnCurve(Plottable):
    """A result whose figure needs the power at other sizes. That is no field, as it is no data."""

    power_at: PowerAt

    def __post_init__(self, curve: PowerAt | None) -> None:
        object.__setattr__(self, "power_at", curve)


@dataclass(frozen=True, repr=False)
class Power(OnCurve):
    """Power at each ``n``: floats for one size, arrays for several.

    Attributes
    ----------
    bound
        The paper's lower bound, which counts only exclusions by the best regime.
    exact
        The chance of the event itself. It relies on the runners-up being as good as assumed.
    critical_values
        One for each regime.
    bound_mcse, exact_mcse
        Monte Carlo standard errors, or None for the deterministic method.
    """

    n: Any
    bound: Any
    exact: Any
    critical_values: Array
    bound_mcse: Any = None
    exact_mcse: Any = None
    _: KW_ONLY
    curve: InitVar[PowerAt | None] = None

    def blocks(self) -> list[Block]:
        rows = [[f"{row['n']:,.10g}", *power_cells(row)] for row in self._rows()]
        return [
            Table("Power" + errors_note(self.bound_mcse), ["n", "Bound", "Exact"], rows),
            CHOICE,
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._rows()).dropna(axis="columns")

    def _columns(self) -> list[str]:
        return ["n", "bound", "exact", "bound_mcse", "exact_mcse"]

    def _rows(self) -> list[dict[str, Any]]:
        names = self._columns()
        columns = np.broadcast_arrays(*(np.atleast_1d(getattr(self, name)) for name in names))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]


@dataclass(frozen=True, repr=False)
class SampleSize(OnCurve):
    """The number of people to enrol, by the bound and by the exact power (see :class:`Power`)."""

    n_bound: int
    n_exact: int
    n_bound_unrounded: float
    n_exact_unrounded: float
    critical_values: Array
    n_bound_mcse: float | None = None
    n_exact_mcse: float | None = None
    _: KW_ONLY
    curve: InitVar[PowerAt | None] = None

    def blocks(self) -> list[Block]:
        sizes = (self.n_bound, self.n_bound_mcse), (self.n_exact, self.n_exact_mcse)
        row = [with_error(n, error, "size") for n, error in sizes]
        return [
            Table("People to enrol" + errors_note(self.n_bound_mcse), ["Bound", "Exact"], [row]),
            CHOICE,
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        numbers = {name: x for name, x in asdict(self).items() if name != "critical_values"}
        return pd.DataFrame([numbers]).dropna(axis="columns")


def with_error(value: float | None, mcse: float | None, solved: str) -> str:
    """Write a power, a size or an effect, with any Monte Carlo error in brackets."""
    if value is None:
        return "-"
    text = {"power": percent(value), "size": f"{value:,}", "effect": figure(value)}[solved]
    if mcse is None:
        return text
    return f"{text} ({mcse:.2%})" if solved == "power" else f"{text} ({figure(mcse, 2)})"


def power_cells(row: dict[str, Any]) -> list[str]:
    """Write the bound and the exact power of one size."""
    return [with_error(row[name], row[f"{name}_mcse"], "power") for name in ("bound", "exact")]


def errors_note(mcse: object) -> str:
    """Return what a table's title must add if it has Monte Carlo errors."""
    return "" if mcse is None else " (Monte Carlo error)"
