"""What a user's generator is given to randomise with, and how its columns become trials."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.columns import Column
from estimators.reading.trial import read_trial
from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.tree.design import History
from smartsim.tree.trials import Draws, Trials
from studies.engine.user_code.columns import OUTCOME, Coding, Walk


@dataclass(frozen=True)
class _Lottery:
    """One treatment's randomisations. A person's row of ``codes`` is found by ``to_row``, and
    their column is the number of ``edges`` that their uniform number reaches."""

    to_row: Walk
    edges: Sequence[float]
    codes: Array


@lru_cache(maxsize=1024)
def _lottery(coding: Coding, treatment: str, regime: int | None) -> _Lottery:
    design = coding.design
    levels = coding.levels[checks.one_of(treatment, "treatment", design.treatments)]
    forks = {at: node for at, node in design.nodes.items() if node.variable == treatment}
    if regime is not None:
        forks = {at: node for at, node in forks.items() if at in design.rules[regime]}
    own_edges = {at: np.cumsum(node.probabilities)[:-1] for at, node in forks.items()}
    edges = sorted({edge for some in own_edges.values() for edge in some.tolist()})

    histories = dict.fromkeys([(), *(at[:k] for at in forks for k in range(len(at) + 1))])
    index: dict[History, int] = {history: i for i, history in enumerate(histories)}
    states = np.arange(len(index) + 1)  # The last is for those who reach none of the forks.
    steps = {}
    for variable in design.variables:
        if onward := [history for history in index if history and history[-1][0] == variable]:
            step = states[:, None].repeat(len(coding.levels[variable].names) + 2, axis=1)
            step[[index[history[:-1]] for history in onward]] = states[-1]
            for history in onward:
                columns = coding.levels[variable].columns(history[-1][1])
                step[index[history[:-1]], columns] = index[history]
            steps[variable] = step

    codes = np.zeros((len(states), len(edges) + 1), np.intp)
    for at, node in forks.items():
        options = np.searchsorted(own_edges[at], [-1, *edges], side="right")
        names = [node.branches[option].level for option in options]
        given = names if regime is None else [design.rules[regime][at]]
        codes[index[at]] = [levels.names.index(name) + 1 for name in given]
    return _Lottery(Walk.through(steps, 0, states * codes.shape[1]), edges, codes.ravel())


class Assign:
    """A generator's ``assign``: randomise, or follow a regime. It remembers the codes it finds."""

    def __init__(
        self, coding: Coding, shape: tuple[int, ...], rng: Draws, regime: int | None
    ) -> None:
        self._coding, self._shape, self._rng, self._regime = coding, shape, rng, regime
        self._seen: dict[str, tuple[Array, bytes, Array]] = {}

    def __call__(self, treatment: str, data: Any) -> Array:
        """Return everyone's treatment. Those who get no such treatment have None, or NaN."""
        lottery = _lottery(self._coding, treatment, self._regime)
        for variable in lottery.to_row.tables:
            if variable not in data:
                raise InputError(f"assign({treatment!r}, data) needs {variable} in data. Add it.")
        at = lottery.to_row(lambda variable: self._codes(variable, data[variable]))
        uniform = self._rng.random(self._shape[-1]).reshape(self._shape)
        for edge in lottery.edges or [1]:
            at = at + (uniform >= edge)
        given, names = lottery.codes.take(at), self._coding.levels[treatment].values
        values = names.take(given)
        self._seen[treatment] = names, values.tobytes(), given
        return values

    def trials(self, data: Any) -> Trials:
        """Return the generator's columns as a batch. Following a regime needs no covariates."""
        names = self._coding.covariates(data) if self._regime is None else []
        if (plain := self._plain(data, names)) is not None:
            return plain
        design, n = self._coding.design, self._shape[-1]
        each = [
            read_trial(one, OUTCOME, design=design, covariates=[*map(str, names)], inspect=False)
            for one in self._each(data)
        ]
        if (rows := each[0].place.shape[1]) != n:
            raise InputError(f"The generator returned {rows} rows, but n is {n}.")
        return Trials.together(each)

    def _codes(self, variable: str, column: Any) -> Array:
        """Equal bytes are equal values, even for objects while something keeps them alive."""
        x, seen = np.asarray(column), self._seen.get(variable)
        content = x.tobytes()
        if not (seen and seen[0].dtype == x.dtype and seen[1] == content):
            codes = self._coding.levels[variable].codes(x)
            seen = self._seen[variable] = x.copy(), content, codes
        return seen[2]

    def _plain(self, data: Any, names: Sequence[Any]) -> Trials | None:
        design, batch, arrays = self._coding.design, (-1, self._shape[-1]), {}
        for name in (*design.variables, OUTCOME, *names):
            arrays[name] = x = np.asarray(data.get(name))
            if x.shape != self._shape:
                return None
        if not _finite(arrays[OUTCOME]):
            return None
        place = self._coding.to_place(lambda name: self._codes(name, arrays[name])).reshape(batch)
        outcome, last = arrays[OUTCOME].astype(float).reshape(batch), place.max()
        if last >= len(design.paths) and (
            last == self._coding.odd or not np.isnan(outcome[place >= len(design.paths)]).all()
        ):
            return None
        known = {str(x): _covariate(x, data[x], arrays[x]).reshape(batch) for x in names}
        return Trials(design, place, outcome, known)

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


def _finite(x: Array) -> bool:
    """Whether these are numbers, none of them infinite. One quick product settles most cases."""
    return x.dtype.kind in "biuf" and (math.isfinite(np.vdot(x, x)) or not np.isinf(x).any())


def _covariate(name: Any, column: Any, x: Array) -> Array:
    categorical = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    if _finite(x) and not categorical:
        return x.astype(float)
    rows = np.arange(x.size) % x.shape[-1] + 1
    return Column(str(name), x.ravel(), rows, categorical=categorical).covariate()
