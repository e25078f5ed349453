"""What clusters and visits share: each is built on the kind of a single measurement."""

from dataclasses import dataclass, field
from typing import Any

from smartsim.outcomes.continuous import Continuous
from smartsim.tree.design import Design
from smartsim.tree.kind import Kind


@dataclass(frozen=True)
class Layered(Kind):
    """A kind whose record holds several measurements, of the kind ``each``."""

    each: Kind = field(default_factory=Continuous)

    @property
    def layers(self) -> tuple[Kind, ...]:
        return (self, *self.each.layers)

    @property
    def keys(self) -> tuple[str, ...]:
        return self.each.keys

    @property
    def needs(self) -> str:
        return self.each.needs

    @property
    def binary(self) -> bool:
        return self.each.binary

    def check(self, design: Design) -> None:
        self.each.check(design)

    def tables(self) -> dict[str, dict[str, Any]]:
        """An empty table still says what kind of trial this is."""
        return {self.table: {}} | super().tables() | self.each.tables()
