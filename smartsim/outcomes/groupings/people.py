"""People are randomised one by one."""

from dataclasses import dataclass
from typing import ClassVar

from smartsim.checks import Array
from smartsim.outcomes.copula import draw_people
from smartsim.tree.design import Design
from smartsim.tree.parts import Grouping
from smartsim.tree.trials import Draws, Trials


@dataclass(frozen=True)
class People(Grouping):
    """Each person is a record, with the weight 1."""

    name: ClassVar[str] = "people"
    singular: ClassVar[str] = "person"

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        return draw_people(design, place, draws)
