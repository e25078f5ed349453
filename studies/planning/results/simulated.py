"""What simulating a plan's own analysis found, and how that is told."""

from dataclasses import dataclass

from smartsim.display import Block, Table, percent
from smartsim.errors import Caution
from smartsim.mcb.results import with_error
from smartsim.options import planning

REPS = planning.REPS.default
_TOLERATED = 0.02
"""A power falls short if it is this far below the promise, and beyond chance as well."""


@dataclass(frozen=True)
class SimulatedPower:
    """The share of trials with ``n`` enrolled that met the aim. Those that failed did not."""

    n: int
    recommended: float
    power: float
    mcse: float
    failed: int

    @property
    def falls_short(self) -> bool:
        return self.recommended - self.power > max(_TOLERATED, 2 * self.mcse)


@dataclass(frozen=True)
class Simulated:
    """The sizes that were simulated, in order, each with ``reps`` trials.

    ``note`` says how those trials differed from what the formulas assume, if they did.
    """

    rows: tuple[SimulatedPower, ...]
    reps: int
    seed: int
    note: str = ""

    def verdict(self, first: int | None = None) -> str:
        """Say whether the recommended power holds, at the worst size, or worst of the first."""
        row = max(self.rows[:first], key=lambda x: (x.falls_short, x.recommended - x.power))
        found = (
            f"with n = {row.n:,}, the planned analysis met the aim in {percent(row.power)} of "
            f"{self.reps:,} simulated trials (Monte Carlo error {row.mcse:.1%}). {self.note}"
        ).strip()
        if row.falls_short:
            return Caution(f"The promised {percent(row.recommended)} is too high: {found}")
        return f"Simulation bears out the promised {percent(row.recommended)}: {found}"

    def blocks(self) -> list[Block]:
        return [self.verdict(), self.table()]

    def table(self) -> Table:
        """Return a row for each size."""
        rows = [
            [
                f"{x.n:,}",
                with_error(x.power, x.mcse, "power"),
                percent(x.recommended),
                f"{x.failed:,}",
            ]
            for x in self.rows
        ]
        header = [
            "n",
            "Simulated power (Monte Carlo error)",
            "Recommended",
            "Trials not analysable",
        ]
        title = f"{self.reps:,} simulated trials at each size, with seed {self.seed}"
        noise = "Each size has its own trials, so close sizes differ mostly by chance."
        return Table(title, header, rows, footnote=noise if len(rows) > 1 else "")
