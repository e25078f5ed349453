"""What subgroups and shifts have in common: the results again, for each of several cases."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from estimators.aims import PrimaryAim
from estimators.terms import Terms
from smartsim.display import Printable


@dataclass(frozen=True, repr=False, eq=False)
class Breakdown(Printable):
    """The results for each value of a ``column``, on the scale of the analysis.

    Attributes
    ----------
    regimes
        A row for each value and regime. The value comes first, and any other columns before
        ``regime`` describe it.
    comparisons
        A row for each value, if the primary aim is one comparison.
    """

    column: str
    regimes: pd.DataFrame
    comparisons: pd.DataFrame | None
    aim: PrimaryAim
    terms: Terms

    def to_frame(self) -> pd.DataFrame:
        return self.regimes

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {"Regimes": self.regimes, "Primary": self.comparisons}
        return {f"{title} by {self.column}": x for title, x in found.items() if x is not None}

    def as_dicts(self) -> list[dict[Any, Any]]:
        """Return each value's results by name."""
        columns, found = list(self.regimes.columns), []
        value, describing = columns[0], columns[: columns.index("regime")]
        for k, (_, rows) in enumerate(self.regimes.groupby(value, sort=False)):
            entry = rows[describing].to_dict("records")[0]
            entry["regimes"] = rows.drop(columns=describing).to_dict("records")
            if self.comparisons is not None:
                entry["primary"] = self.comparisons.drop(columns=value).to_dict("records")[k]
            found.append(entry)
        return found
