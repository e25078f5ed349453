"""The record of what ``assign`` gave each cohort, and its match with what a generator returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from smartsim.checks import Array


class Cohort(NamedTuple):
    """The codes that one call gave and, unless it used the design's, the chance of each."""

    codes: Array
    chances: Array | None


@dataclass(frozen=True)
class Cohorts:
    """Each treatment's cohorts, in the order in which they were randomised."""

    of: dict[str, list[Cohort]] = field(default_factory=dict)

    @property
    def adapted(self) -> list[str]:
        """The treatments that were given with probabilities of the generator's own."""
        return [name for name, each in self.of.items() if any(x.chances is not None for x in each)]

    def size(self, treatment: str) -> int:
        """Return how many were passed for a treatment in all."""
        return sum(cohort.codes.shape[-1] for cohort in self.of.get(treatment, ()))

    def in_trial(self, b: int) -> "Cohorts":
        """Return those of one trial of a batch."""

        def row(cohort: Cohort) -> Cohort:
            return Cohort(cohort.codes[b], None if cohort.chances is None else cohort.chances[b])

        return Cohorts({name: [*map(row, each)] for name, each in self.of.items()})

    def chances(self, treatment: str, returned: Array) -> Array | None:
        """Return the chances (B, n) of the codes that a generator returned, if they are these.

        They may be the first that were given, as in a trial that stopped early; the last, as in
        one that was drawn again; or all, for just those who were passed. NaN is the design's.
        """
        if not (cohorts := self.of.get(treatment)):
            return None
        given = np.atleast_2d(np.concatenate([codes for codes, _ in cohorts], axis=-1))
        each = [np.full(codes.shape, np.nan) if x is None else x for codes, x in cohorts]
        chances, size = np.atleast_2d(np.concatenate(each, axis=-1)), returned.shape[1]
        treated = returned > 0
        for some in (slice(size), slice(-size, None)) if given.shape[1] >= size else ():
            if not (treated & (given[:, some] != returned) & (given[:, some] > 0)).any():
                return chances[:, some]
        if not np.array_equal(given[given > 0], returned[treated]):
            return None
        spread = np.full(returned.shape, np.nan)
        spread[treated] = chances[given > 0]
        return spread
