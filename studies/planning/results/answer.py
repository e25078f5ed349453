"""What a power, a sample size and a detectable effect share: a report and a protocol."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from smartsim.display import Block, Plottable, as_text
from smartsim.errors import cautions_first
from smartsim.mcb.results import CHOICE
from studies.planning.allocation.result import Allocation
from studies.planning.power_calculation import PowerCalculation
from studies.planning.published.correlation_range import CorrelationRange
from studies.planning.results.simulated import REPS, Simulated
from studies.planning.text.commands import shell_command
from studies.planning.text.protocol import protocol, software_note

if TYPE_CHECKING:
    import pandas as pd

_NOT_NUMBERS = ("plan", "simulation", "correlations", "allocation", "detectable")
_ALLOWANCE = (
    "The recommended answer has a small-sample allowance, from simulating the planned analysis."
)
_NO_ALLOWANCE = "There is no small-sample allowance, which needs a design."


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Answer(Plottable):
    """An answer, with its plan and any warning that the trial is too small.

    From a published table, ``correlations`` has the answer under each plausible correlation. A
    size that was asked to optimise it has an ``allocation``.
    """

    plan: PowerCalculation
    warning: str | None
    simulation: Simulated | None = None
    correlations: CorrelationRange | None = None
    allocation: Allocation | None = None

    @property
    def command(self) -> str:
        """The shell command that reproduces the answer."""
        raise NotImplementedError

    @property
    def headline(self) -> str:
        """The recommended answer, in a sentence."""
        raise NotImplementedError

    @property
    def described(self) -> PowerCalculation:
        """The plan under which the headline holds, and which the text describes."""
        return self.plan

    @property
    def protocol(self) -> str:
        """Text for a protocol: the answer, the design, the aim, the analysis and the command."""
        blocks = self.protocol_blocks()
        return "\n\n".join(x if isinstance(x, str) else as_text([x]) for x in blocks)

    def protocol_blocks(self) -> list[Block]:
        """Return the protocol as paragraphs and tables."""
        text = protocol(self.described, self.headline, self._for_protocol())
        return [*text, *filter(None, [self.warning]), software_note(self.described, self.command)]

    @property
    def two_powers(self) -> bool:
        """Whether the bound and the exact power are different things for this aim."""
        return self.plan.assumptions.aim == "best-set"

    @property
    def headings(self) -> list[str]:
        """Headings for the recommended, the bound's and the exact answer, where they differ."""
        if self.two_powers:
            return ["Recommended", "Bound", "Exact"]
        return ["Recommended", "Large-sample"] if self.plan.model.design else ["Recommended"]

    @property
    def legend(self) -> str:
        """The explanation of a table that has those headings."""
        return f"{self._allowance} {CHOICE}" if self.two_powers else self._allowance

    @property
    def _allowance(self) -> str:
        return _ALLOWANCE if self.plan.model.design else _NO_ALLOWANCE

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers by name."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _NOT_NUMBERS}
        if self.simulation:
            values |= {"reps": self.simulation.reps, "seed": self.simulation.seed}
        extras = {name: extra.as_dict() for name, extra in self._extras.items()}
        return values | {"scale": self.plan.model.scale} | extras

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        numbers = {key: x for key, x in self.as_dict().items() if isinstance(x, int | float)}
        return pd.DataFrame([numbers])

    def tables(self) -> dict[str, "pd.DataFrame"]:
        extras = {k: x for extra in self._extras.values() for k, x in extra.tables().items()}
        return {"Results": self.to_frame(), **extras, "Regimes": self.described.to_frame()}

    def blocks(self) -> list[Block]:
        extras = [block for extra in self._extras.values() for block in extra.blocks()]
        blocks = [self.headline, *self.results(), *extras, *self.described.blocks()]
        return cautions_first(blocks)

    def results(self) -> list[Block]:
        """Return what stands beside the headline, without the plan's assumptions."""
        if not self.simulation:
            return self._beside()
        return [*self._beside(), *self._verdict(self.simulation), self.simulation.table()]

    def _beside(self) -> list[Block]:
        return [self._others()]

    def _others(self) -> str:
        """Return the other answers, in a line."""
        raise NotImplementedError

    def _verdict(self, simulation: Simulated) -> list[str]:
        return [simulation.verdict()]

    def _for_protocol(self) -> list[str]:
        sentences = [self._others()]
        if self.simulation:
            sentences += self._verdict(self.simulation)
        if self.allocation:
            sentences += ["That is with the stated allocation.", self.allocation.finding]
        return sentences

    @property
    def _extras(self) -> dict[str, CorrelationRange | Allocation]:
        extras = {"correlations": self.correlations, "allocation": self.allocation}
        return {name: extra for name, extra in extras.items() if extra}

    def _command(self, verb: str, **question: Any) -> str:
        if found := self.simulation:
            question |= {"simulate": True} | ({"reps": found.reps} if found.reps != REPS else {})
            question |= {"seed": found.seed} if found.seed else {}
        return shell_command(verb, self.plan.assumptions, **question)

    def _large_sample(self, bound: str, exact: str, with_errors: bool) -> str:
        """Say how the recommended answer stands to the large-sample ones."""
        gives = f"Large-sample theory alone gives {bound}"
        if self.two_powers and bound != exact:
            gives += f" by a conservative bound, and {exact} exactly"
        if with_errors:
            gives += " (Monte Carlo errors are in brackets)"
        return f"{self._allowance} {gives}."
