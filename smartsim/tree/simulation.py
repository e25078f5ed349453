"""The design file's table ``[simulation]``: how simulated trials depart from the ideal one."""

from dataclasses import dataclass
from typing import ClassVar

from smartsim.tree.settings import Settings


@dataclass(frozen=True)
class Simulation(Settings):
    """The defaults give normal or binary outcomes, simple randomisation and no dropout."""

    table: ClassVar[str] = "simulation"
