"""What a plan answers: a power, a size or an effect, each with its report and its protocol."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smartsim.display import Block, Plottable, Table, as_text, figure, percent
from smartsim.errors import Caution
from smartsim.mcb.results import Power, SampleSize, errors_note, with_error
from smartsim.planning import wording
from smartsim.planning.allocation.result import Allocation
from smartsim.planning.phrases import joined
from smartsim.planning.protocol import protocol
from smartsim.planning.published_range import CorrelationRange
from smartsim.planning.question import Question
from smartsim.planning.simulated import REPS, Simulated

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Answer(Plottable):
    """An answer, with its plan and any warning that the trial is too small.

    From a published table, ``correlations`` has the answer under each plausible correlation. A
    size that was asked to optimise it has an ``allocation``.
    """

    plan: Question
    warning: str | None
    simulation: Simulated | None = None
    correlations: CorrelationRange | None = None
    allocation: Allocation | None = None

    @property
    def _extras(self) -> dict[str, CorrelationRange | Allocation]:
        extras = {"correlations": self.correlations, "allocation": self.allocation}
        return {name: extra for name, extra in extras.items() if extra}

    @property
    def command(self) -> str:
        """The shell command that reproduces the answer."""
        raise NotImplementedError

    @property
    def headline(self) -> str:
        """The recommended answer, in a sentence."""
        raise NotImplementedError

    @property
    def protocol(self) -> str:
        """Text for a protocol: the answer, the design, the aim, the analysis and the command."""
        blocks = self.protocol_blocks()
        return "\n\n".join(x if isinstance(x, str) else as_text([x]) for x in blocks)

    def protocol_blocks(self) -> list[Block]:
        """Return the protocol as paragraphs and a table."""
        return protocol(self.plan, self.headline, self._beside(), self.warning, self.command)

    @property
    def two_powers(self) -> bool:
        """Whether the bound and the exact power are different things for this aim."""
        return self.plan.assumptions.aim == "best-set"

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers by name."""
        apart = ("plan", "simulation", "correlations", "allocation")
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in apart}
        if self.simulation:
            values |= {"reps": self.simulation.reps, "seed": self.simulation.seed}
        extras = {name: extra.as_dict() for name, extra in self._extras.items()}
        return values | {"scale": self.plan.aim.scale} | extras

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        numbers = {key: x for key, x in self.as_dict().items() if isinstance(x, int | float)}
        return pd.DataFrame([numbers])

    def tables(self) -> dict[str, "pd.DataFrame"]:
        extras = {k: x for extra in self._extras.values() for k, x in extra.tables().items()}
        return {"Results": self.to_frame(), **extras, "Regimes": self.plan.to_frame()}

    def blocks(self) -> list[Block]:
        extras = [block for extra in self._extras.values() for block in extra.blocks()]
        blocks = [self.headline, *self.results(), *extras, *self.plan.blocks()]
        return sorted(blocks, key=lambda block: not isinstance(block, Caution))

    def results(self) -> list[Block]:
        """Return what stands beside the headline, without the plan's assumptions."""
        raise NotImplementedError

    def _beside(self) -> str:
        """Return the other answers, as sentences for the protocol."""
        raise NotImplementedError

    def _command(self, verb: str, **question: Any) -> str:
        if found := self.simulation:
            question |= {"simulate": True} | ({"reps": found.reps} if found.reps != REPS else {})
            question |= {"seed": found.seed} if found.seed else {}
        return wording.command(verb, self.plan.assumptions, **question)

    def _rows(self, *cells: str) -> list[list[str]]:
        """Name and explain the recommended, the bound's and the exact answer, where they differ."""
        meanings = wording.meanings(self.plan.assumptions, self.plan.model, self.plan.aim)
        return [[name, x, text] for (name, text), x in zip(meanings.items(), cells, strict=False)]

    def _large_sample(self, bound: str, exact: str) -> str:
        if self.two_powers and bound != exact:
            return (
                f"Large-sample theory gives {bound} by a conservative bound, and {exact} by an "
                "exact calculation."
            )
        return f"Large-sample theory alone gives {bound}." * bool(self.plan.model.design)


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
        rows, unit = self.as_dict()["rows"], self.plan.model.unit
        ends = [
            f"{percent(x['recommended'])} with {x['n']:,.0f} {unit}" for x in (rows[0], rows[-1])
        ]
        return (
            f"The power is {ends[0]}."
            if len(rows) == 1
            else f"The power goes from {ends[0]} to {ends[1]}."
        )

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
            [wording.typed(row["n"]), percent(row["recommended"])]
            + [with_error(row[k], row[f"{k}_mcse"], "power") for k in ("bound", "exact")]
            for row in self.as_dict()["rows"]
        ]

    def results(self) -> list[Block]:
        kinds = self._rows("", "", "")
        rows = [row[: len(kinds) + 1] for row in self._cells()]
        return [
            Table(
                "Power" + errors_note(self.bound_mcse), ["n", *(name for name, *_ in kinds)], rows
            ),
            *(f"{name}: {text[0].lower()}{text[1:]}" for name, _, text in kinds),
            *(self.simulation.blocks() if self.simulation else ()),
        ]

    def _beside(self) -> str:
        n, power, bound, exact = (joined(x) for x in zip(*self._cells(), strict=True))
        each = f"With {n} enrolled, the power is {power}. " * (len(self._cells()) > 2)
        checked = f" {self.simulation.verdict()}" if self.simulation else ""
        return each + self._large_sample(bound, exact) + checked


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedSize(Answer, SampleSize):
    """A plan's :class:`~smartsim.mcb.sizing.SampleSize`, for the target ``power``.

    Attributes
    ----------
    n_recommended
        The size to write down: the bound, with an allowance for the analysis in a trial that size.
    n_simulated, power_simulated
        With ``simulate``: the size that simulating the analysis found, and its power there.
    """

    power: float
    n_recommended: int
    n_simulated: int | None = None
    n_simulated_mcse: float | None = None
    power_simulated: float | None = None
    power_simulated_mcse: float | None = None

    @cached_property
    def n_at_min_delta(self) -> int | None:
        """The recommended size if every inferior regime trails by just ``min_delta``."""
        return self.plan.at_min_delta().recommended_size(self.power) if self.two_powers else None

    @property
    def command(self) -> str:
        floor = self.allocation and self.allocation.floor
        more = {"optimize_allocation": True, "allocation_floor": floor} if floor else {}
        return self._command("size", power=self.power, **more)

    @property
    def headline(self) -> str:
        size = f"{self.n_recommended:,} {self.plan.model.unit}"
        return f"The recommended size is {size}, for {100 * self.power:g}% power."

    def as_dict(self) -> dict[str, Any]:
        more = {"n_at_min_delta": self.n_at_min_delta} if self.two_powers else {}
        values = {"n_recommended": self.n_recommended} | more | super().as_dict()
        return {key: x for key, x in values.items() if self.simulation or "simulated" not in key}

    def _cells(self) -> list[str]:
        sizes = (self.n_bound, self.n_bound_mcse), (self.n_exact, self.n_exact_mcse)
        return [with_error(n, error, "size") for n, error in sizes]

    def results(self) -> list[Block]:
        rows = self._rows(f"{self.n_recommended:,}", *self._cells())
        rows[0][-1] += self._unraised()
        if self.two_powers:
            margin = f"{self.plan.assumptions.threshold:g}"
            text = (
                f"The size to use if every inferior regime might trail the best by only {margin}."
            )
            rows.append([f"If just {margin} behind", f"{self.n_at_min_delta:,}", text])
        if self.simulation:
            rows.append(
                [
                    "Simulated",
                    f"{self.n_simulated:,}",
                    f"Simulating the analysis gives {self._found()}.",
                ]
            )
        title = f"Sample size for {100 * self.power:g}% power{errors_note(self.n_bound_mcse)}"
        return [
            Table(title, ["", self.plan.model.unit.capitalize(), "What it is"], rows),
            *(self.simulation.blocks(1) if self.simulation else ()),
        ]

    def _unraised(self) -> str:
        same = bool(self.plan.model.design) and self.n_recommended == self.n_bound
        return " The large-sample size has enough to spare, so the allowance adds nothing." * same

    def _found(self) -> str:
        return (
            f"{percent(self.power_simulated)} power with {self.n_simulated:,} enrolled, and the "
            f"Monte Carlo error of that size is {self.n_simulated_mcse:.1f}"
        )

    def _beside(self) -> str:
        text = self._large_sample(*self._cells()) + self._unraised()
        if self.n_at_min_delta not in (None, self.n_recommended):
            text += (
                f" If every inferior regime trailed by only {self.plan.assumptions.threshold:g}, "
                f"the trial would need {self.n_at_min_delta:,}."
            )
        if self.simulation:
            text += f" {self.simulation.verdict(1)} A search by simulation finds {self._found()}."
        if self.allocation:
            text += f" That is with the stated allocation. {self.allocation.finding}"
        return text


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedEffect(Answer):
    """The smallest effect that ``n`` enrolled detect with ``power``.

    Attributes
    ----------
    effect_recommended, effect_bound, effect_exact
        The effect that ``plan.aim.effect_name`` names, by each kind of power. The first is None in
        a trial so small that empty paths alone put the power out of reach.
    scale_recommended, scale_bound, scale_exact
        What all the assumed effects are multiplied by to get there.
    """

    n: int
    power: float
    effect_recommended: float | None
    effect_bound: float
    effect_exact: float
    scale_recommended: float | None
    scale_bound: float
    scale_exact: float
    effect_bound_mcse: float | None
    effect_exact_mcse: float | None

    @property
    def command(self) -> str:
        return self._command("effect", n=self.n, power=self.power)

    @property
    def headline(self) -> str:
        start = f"With {self.n:,} {self.plan.model.unit} and {100 * self.power:g}% power"
        if self.effect_recommended is None:
            return f"{start}, no effect is detectable: too often, a path would stay empty."
        return (
            f"{start}, the smallest detectable {self.plan.aim.effect_name} is "
            f"{figure(self.effect_recommended)}."
        )

    def as_dict(self) -> dict[str, Any]:
        return {**super().as_dict(), "effect_name": self.plan.aim.effect_name}

    def _cells(self) -> list[str]:
        return [
            with_error(self.effect_bound, self.effect_bound_mcse, "effect"),
            with_error(self.effect_exact, self.effect_exact_mcse, "effect"),
        ]

    def results(self) -> list[Block]:
        title = f"Smallest detectable effect{errors_note(self.effect_bound_mcse)}"
        scales = self.scale_recommended, self.scale_bound, self.scale_exact
        rows = self._rows(figure(self.effect_recommended), *self._cells())
        for row, scale in zip(rows, scales, strict=False):
            row.insert(2, figure(scale))
        return [Table(title, ["", "Effect", "Times the assumed", "What it is"], rows), _SCALED]

    def _beside(self) -> str:
        return f"{self._large_sample(*self._cells())} {_SCALED}".strip()


_SCALED = "All the assumed effects are scaled together, with the covariance held fixed."
