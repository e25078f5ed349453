"""What the engine moves about: the results of a block of consecutive trials, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from smartsim.checks import Array
from smartsim.errors import InputError

MAX_NOTICES = 10


@dataclass(frozen=True)
class Replicates:
    """The results of E analyses of R consecutive trials, in the form in which they are saved.

    Attributes
    ----------
    arrays, labels
        (E, R, ...) by name, and what names their entries. The work that made them knows their
        meaning: a study's are read as :class:`studies.engine.results.findings.Findings`.
    reasons
        Why trials failed, if the arrays have codes for that.
    """

    arrays: Mapping[str, Array]
    labels: Mapping[str, Any] = field(default_factory=dict)
    reasons: Sequence[str] = ()
    notices: Sequence[str] = ()

    def __len__(self) -> int:
        return next(iter(self.arrays.values())).shape[1]


class Work(Protocol):
    """Seeded trials that any process can run, such as those of one scenario at one size."""

    @property
    def cost(self) -> int:
        """The time for one trial, as a number of people simulated and analysed."""

    def run(self, numbers: range) -> Replicates:
        """Return the results of the trials with these numbers."""


def reason(error: Exception) -> str:
    """Say why a trial failed."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
