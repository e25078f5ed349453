"""What a plan asks: its assumptions, what follows from them, and its aim."""

from dataclasses import dataclass

from smartsim.display import Block, Printable
from smartsim.planning import wording
from smartsim.planning.aims import Aim
from smartsim.planning.assumptions import Assumptions, Model


@dataclass(frozen=True, repr=False, eq=False)
class Question(Printable):
    """All of a plan that its answers refer to."""

    assumptions: Assumptions
    model: Model
    aim: Aim

    def blocks(self) -> list[Block]:
        return wording.overview(self.assumptions, self.model, self.aim)
