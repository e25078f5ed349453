"""What the engine moves about: the results of a block of consecutive trials, as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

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
    failure
        (E, R): an index into ``reasons``, whose first entry is "" for a trial that was analysed.
    """

    arrays: Mapping[str, Array]
    failure: Array
    reasons: Sequence[str]
    notices: Sequence[str] = ()
    labels: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.failure.shape[1]

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]


class Work(Protocol):
    """Seeded trials that any process can run, such as those of one scenario at one size."""

    @property
    def cost(self) -> int:
        """The time for one trial, as a number of people simulated and analysed."""

    def run(self, numbers: range) -> Replicates:
        """Return the results of the trials with these numbers."""


def one_analysis(arrays: Mapping[str, Array], failures: Sequence[str]) -> Replicates:
    """Return the replicates with these arrays (R, ...), and each trial's reason for failing."""
    code = _codes(["", *failures])
    failure = np.array([[code[why] for why in failures]], np.int32)
    return Replicates({name: x[None] for name, x in arrays.items()}, failure, list(code))


def join(parts: Sequence[Replicates], reps: int) -> Replicates:
    """Put together consecutive blocks that have the same arrays, and keep the first ``reps``."""
    code = _codes(why for part in parts for why in part.reasons)
    failures = [np.array([code[why] for why in x.reasons], np.int32)[x.failure] for x in parts]
    arrays = {k: np.concatenate([x[k] for x in parts], 1)[:, :reps] for k in parts[0].arrays}
    return Replicates(arrays, np.concatenate(failures, 1)[:, :reps], list(code))


def reason(error: Exception) -> str:
    """Say why a trial failed."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _codes(reasons: Iterable[str]) -> dict[str, int]:
    return {why: i for i, why in enumerate(dict.fromkeys(reasons))}
