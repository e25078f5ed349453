"""Between a user's columns and the engine's trials, as quickly as arrays allow.

Columns that are just as the design spells them are placed by look-up tables. Any others go to the
reader of trial files, which is slower, but knows every spelling and says what is wrong.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.columns import TRUTHS, Column
from estimators.reading.trial import read_trial
from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.text import level_key, level_number
from smartsim.tree.design import Design, History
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
            codes = np.zeros(column.shape, np.intp)
            for code, value in enumerate(self.values[1:], 1):
                codes += (column == value) * code
            if codes.all() or np.array_equal(codes == 0, column != column):
                return codes
        found, distinct = pd.factorize(column.ravel())
        return np.array([*map(self.code, distinct), 0]).take(found).reshape(column.shape)

    @cached_property
    def _by_key(self) -> dict[str, int]:
        return {"": 0} | {level_key(name): code for code, name in enumerate(self.names, 1)}


class Layout:
    """A design's look-up tables. Get them from :func:`layout`."""

    def __init__(self, design: Design) -> None:
        self.design = design
        names: dict[str, dict[str, None]] = {variable: {} for variable in design.variables}
        for node in design.nodes.values():
            names[node.variable] |= dict.fromkeys(branch.level for branch in node.branches)
        self.levels = {variable: Levels(tuple(found)) for variable, found in names.items()}
        self._reserved = {level_key(name) for name in (*design.variables, OUTCOME, "id")}
        self._steps = {variable: self._step(variable) for variable in design.variables}

    def covariates(self, data: Any) -> list[Any]:
        """Return the names of the columns that are neither the design's nor the outcome."""
        return [name for name in data if _key(str(name)) not in self._reserved]

    def place(self, codes: Mapping[str, Array]) -> Array | None:
        """Return where each record ends, or None if any holds what the design does not expect."""
        places = len(self.design.places)
        state: Any = len(self.design.paths)
        for variable, step in self._steps.items():
            state = step.take(state * step.shape[1] + codes[variable] + 1)
        return None if state.max() == 2 * places else state % places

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
                    same = [_key(name) == _key(branch.level) for name in levels.names]
                    step[index[history], 2:][same] = index[*history, (variable, branch.level)]
        return step


layout = lru_cache(maxsize=64)(Layout)


class Assign:
    """A generator's ``assign``: randomise, or follow a regime. It remembers the codes it finds."""

    def __init__(
        self, tables: Layout, shape: tuple[int, ...], rng: Any, rule: Mapping[History, str] | None
    ) -> None:
        self._layout, self._shape, self._rng, self._rule = tables, shape, rng, rule
        self._seen: dict[str, tuple[Array, bytes, Array]] = {}

    def __call__(self, treatment: str, data: Any) -> Array:
        """Return everyone's treatment. Those who get no such treatment have None, or NaN."""
        design, rule = self._layout.design, self._rule
        levels = self._layout.levels[checks.one_of(treatment, "treatment", design.treatments)]
        uniform, given = self._rng.random(self._shape), np.zeros(self._shape, np.intp)
        earlier: dict[str, Array] = {}
        for history, node in design.nodes.items():
            if node.variable != treatment or (rule is not None and history not in rule):
                continue
            if rule is None:
                options = np.array([levels.names.index(x.level) + 1 for x in node.branches])
                edges = np.cumsum(node.probabilities)[:-1]
                chosen = options.take(sum(uniform >= edge for edge in edges))
            else:
                chosen = levels.names.index(rule[history]) + 1
            here: Any = True
            for variable, level in history:
                if variable not in data:
                    raise InputError(
                        f"assign({treatment!r}, data) needs {variable} in data. Add it."
                    )
                if variable not in earlier:
                    earlier[variable] = self._codes(variable, data[variable])
                here = here & self._is(variable, level, earlier[variable])
            given += here * chosen
        values = levels.values.take(given)
        self._seen[treatment] = levels.values, values.tobytes(), given
        return values

    def trials(self, data: Any, *, covariates: bool) -> Trials:
        """Return the generator's columns as a batch of trials."""
        names = self._layout.covariates(data) if covariates else []
        if (plain := self._plain(data, names)) is not None:
            return plain
        design, n = self._layout.design, self._shape[-1]
        each = [
            read_trial(one, OUTCOME, design=design, covariates=[*map(str, names)], inspect=False)
            for one in self._each(data)
        ]
        if (rows := each[0].place.shape[1]) != n:
            raise InputError(f"The generator returned {rows} rows, but n is {n}.")
        return together(each)

    def _is(self, variable: str, level: str, codes: Array) -> Array:
        names = enumerate(self._layout.levels[variable].names, 1)
        first, *others = (codes == code for code, name in names if _key(name) == _key(level))
        return np.any([first, *others], axis=0) if others else first

    def _codes(self, variable: str, column: Any) -> Array:
        """Equal bytes are equal values, even for objects while something keeps them alive."""
        x, seen = np.asarray(column), self._seen.get(variable)
        content = x.tobytes()
        if not (seen and seen[0].dtype == x.dtype and seen[1] == content):
            codes = self._layout.levels[variable].codes(x)
            seen = self._seen[variable] = x.copy(), content, codes
        return seen[2]

    def _plain(self, data: Any, names: Sequence[Any]) -> Trials | None:
        design, batch = self._layout.design, (-1, self._shape[-1])
        if not all(name in data for name in (*design.variables, OUTCOME)):
            return None
        arrays = {name: np.asarray(data[name]) for name in (*design.variables, OUTCOME, *names)}
        if any(x.shape != self._shape for x in arrays.values()) or not _finite(arrays[OUTCOME]):
            return None
        place = self._layout.place({v: self._codes(v, arrays[v]) for v in design.variables})
        outcome = arrays[OUTCOME].astype(float)
        if place is None or not np.isnan(outcome[place >= len(design.paths)]).all():
            return None
        known = {str(name): _covariate(name, data[name], arrays[name]) for name in names}
        known = {name: x.reshape(batch) for name, x in known.items()}
        return Trials(design, place.reshape(batch), outcome.reshape(batch), known)

    def _each(self, data: Any) -> Iterator[Any]:
        if len(self._shape) == 1:
            yield data
            return
        for name, column in data.items():
            if np.shape(column) != self._shape:
                raise InputError(
                    f"The generator's {name} has the shape {np.shape(column)}, but a batch needs "
                    f"{self._shape}: a row for each trial."
                )
        yield from ({name: x[b] for name, x in data.items()} for b in range(self._shape[0]))


def together(each: Sequence[Trials]) -> Trials:
    """Return a user's trials as one batch."""
    if len(each) == 1:
        return each[0]
    names = dict.fromkeys(name for trial in each for name in trial.covariates)
    return Trials(
        each[0].design,
        np.concatenate([trial.place for trial in each]),
        np.concatenate([trial.outcome for trial in each]),
        {name: np.concatenate([trial.covariates[name] for trial in each]) for name in names},
    )


def as_frame(trials: Trials, trial: int = 0) -> pd.DataFrame:
    """Return one trial for a user's function. Levels that are all numbers come as numbers."""
    frame = trials.to_frame(trial)
    for name, levels in layout(trials.design).levels.items():
        if levels.values.dtype != object:
            frame[name] = levels.values.take(levels.codes(np.asarray(frame[name])))
    return frame


def frames(trials: Trials) -> Iterator[pd.DataFrame]:
    """Yield each trial as :func:`as_frame` does. Slicing one long table is several times faster."""
    batch, n = trials.place.shape
    if not is_plain(trials):
        yield from (as_frame(trials, b) for b in range(batch))
        return
    columns = layout(trials.design).columns(trials)
    long = pd.DataFrame({name: x.ravel() for name, x in columns.items()})
    yield from (long.iloc[b * n : (b + 1) * n].reset_index(drop=True) for b in range(batch))


def is_plain(trials: Trials) -> bool:
    """Whether each record is one row with one outcome."""
    return not getattr(trials, "extras", None)


def _finite(x: Array) -> bool:
    return x.dtype.kind in "biuf" and not np.isinf(x).any()


def _covariate(name: Any, column: Any, x: Array) -> Array:
    categorical = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    if _finite(x) and not categorical:
        return x.astype(float)
    rows = np.arange(x.size) % x.shape[-1] + 1
    return Column(str(name), x.ravel(), rows, categorical=categorical).covariate()
