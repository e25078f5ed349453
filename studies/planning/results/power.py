"""A plan's power at one size or several."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smartsim.display import Block, Table, percent
from smartsim.mcb.results import Power, errors_note, power_cells
from smartsim.tree.names import joined
from studies.planning.results.answer import Answer
from studies.planning.text import overview
from studies.planning.text.commands import typed


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedPower(Answer, Power):
    """A plan's :class:`~smartsim.mcb.results.Power`. ``recommended`` is the power to count on."""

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
        rows, model = self._rows(), self.plan.model
        first, last = (
            f"{percent(row['recommended'])} with {overview.enrolment(model, row['n'])}"
            for row in (rows[0], rows[-1])
        )
        if len(rows) > 1:
            return f"The power goes from {first} to {last}."
        events = overview.events(model, rows[0]["n"])
        return f"The power is {first}.{events}"

    def _columns(self) -> list[str]:
        simulated = ["simulated", "simulated_mcse"] if self.simulation else []
        return ["n", "recommended", "bound", "exact", "bound_mcse", "exact_mcse", *simulated]

    def as_dict(self) -> dict[str, Any]:
        values = {name: x for name, x in super().as_dict().items() if name not in self._columns()}
        return values | {"rows": self._rows()}

    to_frame = Power.to_frame

    def _cells(self) -> list[list[str]]:
        return [
            [typed(row["n"]), percent(row["recommended"]), *power_cells(row)]
            for row in self._rows()
        ]

    def _beside(self) -> list[Block]:
        if np.size(self.n) == 1:
            return super()._beside()
        header = ["n", *self.headings]
        rows = [row[: len(header)] for row in self._cells()]
        return [Table("Power" + errors_note(self.bound_mcse), header, rows), self.legend]

    def _others(self) -> str:
        n, power, bound, exact = (joined(x) for x in zip(*self._cells(), strict=True))
        line = self._large_sample(bound, exact, self.bound_mcse is not None)
        return f"With {n} enrolled, the power is {power}. {line}" if np.size(self.n) > 2 else line
