"""What a plan answers: a power, a size or an effect, each with its report and its paragraph."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from smartsim.display import Block, Printable, Table, figure, percent
from smartsim.mcb.sizing import Power, SampleSize
from smartsim.planning import wording
from smartsim.planning.question import Question


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Answer(Printable):
    """An answer, with its plan and any warning that the trial is too small."""

    plan: Question
    warning: str | None

    @property
    def command(self) -> str:
        """The shell command that reproduces the answer."""
        raise NotImplementedError

    @property
    def protocol(self) -> str:
        """A paragraph that states every input, the method, the answer and the command."""
        plan, answer = self.plan, " ".join(filter(None, [self._sentence(), self.warning]))
        return wording.protocol(plan.assumptions, plan.model, plan.aim, answer, self.command)

    @property
    def two_powers(self) -> bool:
        """Whether the bound and the exact power are different things for this aim."""
        return self.plan.assumptions.aim == "best-set"

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "plan"}

    def blocks(self) -> list[Block]:
        return [*self.plan.blocks(), *self._results(), *[wording.CHOICE] * self.two_powers]

    def _results(self) -> list[Block]:
        raise NotImplementedError

    def _sentence(self) -> str:
        raise NotImplementedError

    def _table(self, title: str, first: str, rows: list[list[str]]) -> Table:
        """Tabulate rows of a name, the bound and the exact value."""
        if self.two_powers:
            return Table(title, [first, "Bound", "Exact"], rows)
        return Table(title, [first, "Power" if first else "Answer"], [row[:2] for row in rows])

    def _both(self, bound: str, exact: str) -> str:
        if self.two_powers:
            return f"{bound} by the conservative bound and {exact} by the exact calculation"
        return bound


@dataclass(frozen=True, repr=False, eq=False)
class PlannedPower(Answer, Power):
    """A plan's :class:`~smartsim.mcb.sizing.Power`."""

    @property
    def command(self) -> str:
        return wording.command("power", self.plan.assumptions, n=self.n)

    def as_dict(self) -> dict[str, Any]:
        values = super().as_dict()
        names = ("n", "bound", "exact", "bound_mcse", "exact_mcse")
        columns = np.broadcast_arrays(*(np.atleast_1d(values.pop(name)) for name in names))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return {**values, "rows": [dict(zip(names, row, strict=True)) for row in rows]}

    def _cells(self) -> list[list[str]]:
        def cell(power: float, error: float | None) -> str:
            return percent(power) + ("" if error is None else f" ({error:.2%})")

        return [
            [wording.typed(row["n"]), *(cell(row[k], row[f"{k}_mcse"]) for k in ("bound", "exact"))]
            for row in self.as_dict()["rows"]
        ]

    def _results(self) -> list[Block]:
        return [self._table("Power" + _errors(self.bound_mcse), "n", self._cells())]

    def _sentence(self) -> str:
        parts = (
            f"{self._both(bound, exact)}, with {n} enrolled" for n, bound, exact in self._cells()
        )
        return f"Power{_errors(self.bound_mcse)} is {'; '.join(parts)}."


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedSize(Answer, SampleSize):
    """A plan's :class:`~smartsim.mcb.sizing.SampleSize`, for the target ``power``."""

    power: float

    @property
    def command(self) -> str:
        return wording.command("size", self.plan.assumptions, power=self.power)

    def _cells(self) -> list[str]:
        sizes = (self.n_bound, self.n_bound_mcse), (self.n_exact, self.n_exact_mcse)
        return [f"{n:,}" + ("" if error is None else f" ({error:.1f})") for n, error in sizes]

    def _results(self) -> list[Block]:
        title = f"Sample size for {100 * self.power:g}% power{_errors(self.n_bound_mcse)}"
        return [self._table(title, "", [["People to enrol", *self._cells()]])]

    def _sentence(self) -> str:
        return (
            f"For {100 * self.power:g}% power, the number of participants to enrol"
            f"{_errors(self.n_bound_mcse)} is {self._both(*self._cells())}."
        )


@dataclass(frozen=True, repr=False, eq=False)
class PlannedEffect(Answer):
    """The smallest effect that ``n`` people detect with ``power``.

    Attributes
    ----------
    effect_bound, effect_exact
        The effect that ``plan.aim.effect_name`` names, by the bound and by the exact power.
    scale_bound, scale_exact
        What all the assumed effects are multiplied by to get there.
    """

    n: int
    power: float
    effect_bound: float
    effect_exact: float
    scale_bound: float
    scale_exact: float
    effect_bound_mcse: float | None
    effect_exact_mcse: float | None

    @property
    def command(self) -> str:
        return wording.command("effect", self.plan.assumptions, n=self.n, power=self.power)

    def as_dict(self) -> dict[str, Any]:
        return {**super().as_dict(), "effect_name": self.plan.aim.effect_name}

    def _cells(self) -> list[str]:
        effects = self.effect_bound, self.effect_exact
        errors = self.effect_bound_mcse, self.effect_exact_mcse
        return [
            figure(x) + ("" if error is None else f" ({figure(error, 2)})")
            for x, error in zip(effects, errors, strict=True)
        ]

    def _results(self) -> list[Block]:
        title = f"Smallest effect detectable with n = {self.n:,} and {100 * self.power:g}% power"
        rows = [
            [self.plan.aim.effect_name.capitalize(), *self._cells()],
            ["Multiple of the assumed effects", figure(self.scale_bound), figure(self.scale_exact)],
        ]
        return [self._table(title + _errors(self.effect_bound_mcse), "", rows), _SCALED]

    def _sentence(self) -> str:
        return (
            f"With {self.n:,} enrolled and {100 * self.power:g}% power, the smallest detectable "
            f"{self.plan.aim.effect_name}{_errors(self.effect_bound_mcse)} is "
            f"{self._both(*self._cells())}. {_SCALED}"
        )


_SCALED = "All the assumed effects are scaled together, with the covariance held fixed."


def _errors(mcse: object) -> str:
    return "" if mcse is None else " (Monte Carlo error)"
