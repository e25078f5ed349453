"""A plan's power at one size or several."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smartsim.display import Block, Table, percent
from smartsim.mcb.results import Power, errors_note, with_error
from smartsim.tree.names import joined
from studies.planning.results.answer import Answer
from studies.planning.text import overview
from studies.planning.text.commands import typed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedPower(Answer, Power):
    """A plan's :class:`~smartsim.mcb.sizing.Power`. ``recommended`` is the power to count on."""

    recommended: Any

    @property
    def simulated(self) -> Any:
        """The simulated power, shaped like ``n``, or None if nothing was simulated."""
        return self._simulated("power")

    @property
    def simulated_mcse(self) -> Any:
        return self._simulated("mcse")

    def _simulated(self, name: str) -> Any:
        if not self.simulation:
            return None
        values = [getattr(row, name) for row in self.simulation.rows]
        return np.array(values) if np.ndim(self.n) else values[0]

    @property
    def command(self) -> str:
        return self._command("power", n=self.n)

    @property
    def headline(self) -> str:
        rows, model = self.as_dict()["rows"], self.plan.model
        first, last = (
            f"{percent(row['recommended'])} with {overview.enrolment(model, row['n'])}"
            for row in (rows[0], rows[-1])
        )
        if len(rows) > 1:
            return f"The power goes from {first} to {last}."
        events = overview.events(self.plan.assumptions, model, rows[0]["n"])
        return f"The power is {first}.{events}"

    def as_dict(self) -> dict[str, Any]:
        values = super().as_dict()
        names: tuple[str, ...] = ("n", "recommended", "bound", "exact", "bound_mcse", "exact_mcse")
        if self.simulation:
            values |= {"simulated": self.simulated, "simulated_mcse": self.simulated_mcse}
            names += ("simulated", "simulated_mcse")
        columns = np.broadcast_arrays(*(np.atleast_1d(values.pop(name)) for name in names))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return {**values, "rows": [dict(zip(names, row, strict=True)) for row in rows]}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.as_dict()["rows"]).dropna(axis="columns")

    def _cells(self) -> list[list[str]]:
        return [
            [typed(row["n"]), percent(row["recommended"])]
            + [with_error(row[k], row[f"{k}_mcse"], "power") for k in ("bound", "exact")]
            for row in self.as_dict()["rows"]
        ]

    def results(self) -> list[Block]:
        if np.size(self.n) == 1:
            return super().results()
        names = overview.answer_names(self.plan.assumptions, self.plan.model)
        rows = [row[: len(names) + 1] for row in self._cells()]
        return [
            Table("Power" + errors_note(self.bound_mcse), ["n", *names], rows),
            overview.legend(self.plan.assumptions, self.plan.model),
            *(self.simulation.blocks() if self.simulation else ()),
        ]

    def _others(self) -> str:
        n, power, bound, exact = (joined(x) for x in zip(*self._cells(), strict=True))
        line = self._large_sample(bound, exact, self.bound_mcse is not None)
        return f"With {n} enrolled, the power is {power}. {line}" if np.size(self.n) > 2 else line
