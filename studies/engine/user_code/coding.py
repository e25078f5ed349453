"""A design's look-up tables, which code a user's columns and place them in the tree quickly."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.columns import TRUTHS
from smartsim.checks import Array
from smartsim.errors import InputError, listing
from smartsim.text import level_key, level_number
from smartsim.tree.design import Design
from smartsim.tree.trials import EXPOSURE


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
        key = level_key(value)
        return self._by_key.get(key) or self._by_key.get(TRUTHS.get(key, key), -1)

    def codes(self, column: Array) -> Array:
        if column.dtype.kind in ("U" if self.values.dtype == object else "biuf"):
            codes = np.zeros(column.shape, self._small)
            for code, value in self._coded:
                codes = np.maximum(codes, (column == value) * code)
            if np.count_nonzero(codes) == codes.size or ((codes == 0) == (column != column)).all():
                return codes
        found, distinct = pd.factorize(column.ravel())
        return np.array([*map(self.code, distinct), 0]).take(found).reshape(column.shape)

    def respelt(self, column: Array, codes: Array) -> Array:
        """Return a column as it is, unless it spells some level otherwise, as True for "yes"."""
        values, missing = self.values.take(codes.clip(0)), codes == 0
        spelt = codes > 0
        comparable = (column.dtype.kind in "OUT") == (
            values.dtype == object
        ) or column.dtype == object
        if comparable and (values[spelt] == column[spelt]).all() and pd.isna(column[missing]).all():
            return column
        return np.where(codes < 0, column.astype(object), values) if (codes < 0).any() else values

    def columns(self, level: str) -> list[int]:
        """Return the code + 1 of each spelling of a level."""
        key = level_key(level)
        return [k for k, name in enumerate(self.names, 2) if level_key(name) == key]

    @cached_property
    def _small(self) -> np.dtype:
        return np.min_scalar_type(-len(self.values))

    @cached_property
    def _coded(self) -> list[tuple[Any, Array]]:
        """Each level's code and value, in the types that NumPy compares soonest."""
        return [(self._small.type(code), np.array(x)) for code, x in enumerate(self.values) if code]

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
            names[node.variable] |= dict.fromkeys(node.levels)
        self.levels = {variable: Levels(tuple(found)) for variable, found in names.items()}
        self.outcomes = design.kind.schedule.names(design)
        self.cluster: str | None = design.kind.grouping.reading(design).get("cluster")
        self._required = [*design.variables, *self.outcomes]
        optional = ["id", EXPOSURE] if design.kind.family.exposed else ["id"]
        optional += [self.cluster] if self.cluster else []
        self._own_names = {level_key(name): name for name in (*optional, *self._required)}
        self._checked: dict[tuple[Any, ...], list[str]] = {}
        steps = {variable: self._step(variable) for variable in design.variables}
        self.odd = len(design.places)
        ends = np.r_[np.tile(np.arange(self.odd), 2), self.odd]
        self.to_place = Walk.through(steps, len(design.paths), ends)
        """Finds where each record ends, or ``odd`` if it holds what the design does not expect."""

    def own_names(self, names: tuple[Any, ...]) -> list[str]:
        """Return columns' names as the design spells them, whatever their case. Refuse too few."""
        if names not in self._checked:
            own = [self._own_names.get(level_key(name), str(name)) for name in names]
            if lacking := [name for name in self._required if name not in own]:
                raise InputError(
                    f"The generator returned no {listing(lacking)}. For {self.design.kind.name}, "
                    f"this design needs the columns {listing(self._required, 30)}."
                )
            self._checked[names] = own
        return self._checked[names]

    def covariates(self, names: Iterable[str]) -> list[str]:
        """Return those of a generator's columns that have no other role."""
        return [name for name in names if level_key(name) not in self._own_names]

    @cached_property
    def chances(self) -> dict[str, Array]:
        """For each treatment, the design's chance of it at each place, or NaN for none."""
        design = self.design
        chances = {name: np.full(len(design.places), np.nan) for name in design.treatments}
        for history, node in design.nodes.items():
            if node.variable in chances:
                option = design.choices[history]
                here = option >= 0
                chances[node.variable][here] = np.take(node.probabilities, option[here])
        return chances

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
        index = self.design.place_number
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
