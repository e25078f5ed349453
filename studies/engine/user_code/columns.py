"""Between a user's columns and the engine's trials, as quickly as arrays allow.

Columns that are just as the design spells them are placed by look-up tables. Any others go to the
reader of trial files, which is slower, but knows every spelling and says what is wrong.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.columns import TRUTHS
from smartsim.checks import Array
from smartsim.text import level_key, level_number
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials

OUTCOME = "Y"

_key = lru_cache(maxsize=4096)(level_key)


@dataclass(frozen=True)
class Levels:
    """A variable's levels. Their codes count from 1, with 0 for missing and −1 for any other."""

    names: tuple[str, ...]

    @cached_property
    def values(self) -> Array:
        """What a user sees, by code. Levels that are all numbers come as numbers."""
        numbers = [level_number(name) for name in self.names]
        return np.array([None, *self.names] if None in numbers else [np.nan, *numbers])

    def code(self, value: object) -> int:
        key = _key(str(value))
        return self._by_key.get(key) or self._by_key.get(TRUTHS.get(key, key), -1)

    def codes(self, column: Array) -> Array:
        if column.dtype.kind in ("U" if self.values.dtype == object else "biuf"):
            codes = np.zeros(column.shape, np.min_scalar_type(-len(self.values)))
            for code in np.arange(1, len(self.values), dtype=codes.dtype):
                codes = np.maximum(codes, (column == self.values[code]) * code)
            if np.count_nonzero(codes) == codes.size or ((codes == 0) == (column != column)).all():
                return codes
        found, distinct = pd.factorize(column.ravel())
        return np.array([*map(self.code, distinct), 0]).take(found).reshape(column.shape)

    def columns(self, level: str) -> list[int]:
        """Return the code + 1 of each spelling of a level."""
        return [k for k, name in enumerate(self.names, 2) if _key(name) == _key(level)]

    @cached_property
    def _by_key(self) -> dict[str, int]:
        return {"": 0} | {level_key(name): code for code, name in enumerate(self.names, 1)}


@dataclass(frozen=True)
class Walk:
    """Follows everyone down a tree at once, with one look-up for each variable.

    A state is held as the position of its row in the next variable's flattened table.
    """

    start: int
    tables: Mapping[str, Array]

    @classmethod
    def through(cls, steps: Mapping[str, Array], start: int, ends: Array) -> "Walk":
        """``steps`` give the next state by state and code + 1, and ``ends`` each one's result."""
        tables = {}
        for variable, step in reversed(list(steps.items())):
            tables[variable] = ends[step].ravel()
            ends = np.arange(len(step)) * step.shape[1] + 1
        return cls(int(ends[start]), {variable: tables[variable] for variable in steps})

    def __call__(self, codes: Callable[[str], Array]) -> Any:
        state: Any = np.intp(self.start)  # Codes may be single bytes, which a sum would overflow.
        for variable, table in self.tables.items():
            state = table.take(codes(variable) + state)
        return state


class Coding:
    """A design's look-up tables. Get them from :func:`coding_of`."""

    def __init__(self, design: Design) -> None:
        self.design = design
        names: dict[str, dict[str, None]] = {variable: {} for variable in design.variables}
        for node in design.nodes.values():
            names[node.variable] |= dict.fromkeys(branch.level for branch in node.branches)
        self.levels = {variable: Levels(tuple(found)) for variable, found in names.items()}
        self._reserved = {level_key(name) for name in (*design.variables, OUTCOME, "id")}
        steps = {variable: self._step(variable) for variable in design.variables}
        self.odd = len(design.places)
        ends = np.r_[np.tile(np.arange(self.odd), 2), self.odd]
        self.to_place = Walk.through(steps, len(design.paths), ends)
        """Finds where each record ends, or ``odd`` if it holds what the design does not expect."""

    def covariates(self, data: Any) -> list[Any]:
        """Return the names of the columns that are neither the design's nor the outcome."""
        return [name for name in data if _key(str(name)) not in self._reserved]

    def columns(self, trials: Trials) -> dict[str, Array]:
        """Return arrays (B, n) by name: covariates, the design's variables, and the outcome."""
        levels = {name: table.take(trials.place) for name, table in self.by_place.items()}
        covariates = {name: x.copy() for name, x in trials.covariates.items()}
        ids = np.tile(np.arange(trials.place.shape[1]) + 1, (len(trials.place), 1))
        columns = {"id": ids, **covariates, **levels}
        return columns | {"outcome" if OUTCOME in columns else OUTCOME: trials.outcome.copy()}

    @cached_property
    def by_place(self) -> dict[str, Array]:
        """Each variable's value at each place."""
        steps = [dict(place) for place in self.design.places]
        return {
            name: levels.values[[(None, *levels.names).index(step.get(name)) for step in steps]]
            for name, levels in self.levels.items()
        }

    def _step(self, variable: str) -> Array:
        """Return the next state for each state (row) and code + 1 (column) of a variable.

        The states are the places, the same again for records that stopped there at a blank, and
        last a state for all that is unexpected.
        """
        index = {place: i for i, place in enumerate(self.design.places)}
        levels, odd = self.levels[variable], 2 * len(index)
        step = np.full((odd + 1, len(levels.names) + 2), odd)
        step[:, 1] = np.arange(odd + 1)
        if variable not in self.design.treatments:  # It may be measured where it decides nothing.
            step[: len(index)] = np.arange(len(index))[:, None]
        for history, node in self.design.nodes.items():
            if node.variable == variable:
                step[index[history]] = odd
                step[index[history], 1] = index[history] + len(index) if history else odd
                for branch in node.branches:
                    after = index[*history, (variable, branch.level)]
                    step[index[history], levels.columns(branch.level)] = after
        return step


coding_of = lru_cache(maxsize=64)(Coding)


def as_frame(trials: Trials, trial: int = 0) -> pd.DataFrame:
    """Return one trial for a user's function. Levels that are all numbers come as numbers."""
    frame = trials.to_frame(trial)
    for name, levels in coding_of(trials.design).levels.items():
        if levels.values.dtype != object:
            frame[name] = levels.values.take(levels.codes(np.asarray(frame[name])))
    return frame


def frames(trials: Trials) -> Iterator[pd.DataFrame]:
    """Yield each trial as :func:`as_frame` does. Slicing one long table is several times faster."""
    batch, n = trials.place.shape
    if not is_plain(trials):
        yield from (as_frame(trials, b) for b in range(batch))
        return
    columns = coding_of(trials.design).columns(trials)
    long = pd.DataFrame({name: x.ravel() for name, x in columns.items()})
    yield from (long.iloc[b * n : (b + 1) * n].reset_index(drop=True) for b in range(batch))


def is_plain(trials: Trials) -> bool:
    """Whether each record is one row with one outcome."""
    return not trials.design.kind.tables()
