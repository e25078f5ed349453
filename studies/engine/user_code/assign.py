"""What a user's generator is given to randomise with."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, notify
from smartsim.tree.forks import History
from smartsim.tree.trials import Draws
from studies.engine.user_code.coding import Coding, Walk
from studies.engine.user_code.cohorts import Cohort, Cohorts

_MOST_REDRAWS = 100


class Assign:
    """A generator's ``assign``: it randomises or, while the truth is simulated, follows a regime.

    Attributes
    ----------
    for_truth
        Whether the truth is being simulated. The generator must then leave out censoring, dropout
        and early stopping.
    cohorts
        What it has given so far.
    """

    def __init__(
        self, coding: Coding, shape: tuple[int, ...], rng: Draws, regime: int | None
    ) -> None:
        self.shape, self.for_truth = shape, regime is not None
        self._coding, self._rng, self._regime = coding, rng, regime
        self._seen: dict[str, tuple[Array, bytes, Array]] = {}
        self.cohorts = Cohorts()

    def __call__(
        self, treatment: str, data: Any, probabilities: Any = None, *, n: int | None = None
    ) -> Array:
        """Return the treatment of each person, or cluster. Those who get none have None, or NaN.

        Parameters
        ----------
        data
            The earlier variables of those to randomise: the whole trial, or one cohort of it.
        probabilities
            The chance of each option, in the design's order at a person's fork: one row for
            everyone, or a row for each. By default, the design's. Each person's is recorded.
        n
            The size of the cohort, if ``data`` has no column yet.
        """
        lottery = _lottery(self._coding, treatment, self._regime)
        for variable in lottery.to_row.tables:
            if variable not in data:
                raise InputError(f"assign({treatment!r}, data) needs {variable} in data. Add it.")
        earlier = {name: self.codes(name, data[name]) for name in lottery.to_row.tables}
        shape = (*self.shape[:-1], self._cohort_size([*earlier.values()], data, probabilities, n))
        row = lottery.to_row(earlier.__getitem__)
        uniform, chance = self._rng.random(shape[-1]).reshape(shape), None
        if probabilities is None or self.for_truth:
            for edge in lottery.edges or [1]:
                row = row + (uniform >= edge)
            given = lottery.codes.take(row)
        else:
            options = lottery.options[np.broadcast_to(row // (len(lottery.edges) + 1), shape)]
            given, chance = _drawn(options, _checked(probabilities, options, treatment), uniform)
        self.cohorts.of.setdefault(treatment, []).append(Cohort(given, chance))
        if self.for_truth and self.cohorts.size(treatment) > _MOST_REDRAWS * self.shape[-1]:
            raise InputError(
                "It draws its trial again and again. Do not wait for every path to be taken when "
                "assign.for_truth is True."
            )
        names = self._coding.levels[treatment].values
        values = names.take(given)
        self._seen[treatment] = names, values.tobytes(), given
        return values

    def codes(self, variable: str, column: Any) -> Array:
        """Return a column's codes, which are remembered since a generator passes them again.

        Equal bytes are equal values, even for objects while something keeps them alive.
        """
        x, seen = np.asarray(column), self._seen.get(variable)
        content = x.tobytes()
        if not (seen and seen[0].dtype == x.dtype and seen[1] == content):
            codes = self._coding.levels[variable].codes(x)
            seen = self._seen[variable] = x.copy(), content, codes
        return seen[2].reshape(x.shape)

    def _cohort_size(self, earlier: list[Any], data: Any, probabilities: Any, n: Any) -> int:
        """Return the length of the earlier variables, or else ``n``, or of any other column."""
        most = self.shape[-1]
        if earlier:
            sizes = {x.shape[-1] for x in earlier if x.ndim} or {most}
            if len(sizes) > 1 or max(sizes) > most:
                raise InputError(
                    f"assign got {max(sizes):,} values of an earlier variable, but randomises at "
                    f"most n = {most:,} {self._coding.design.kind.unit}. Give it one value of "
                    "each variable for each."
                )
            return sizes.pop()
        if n is not None:
            return checks.count(n, "n", 0, most)
        if isinstance(data, pd.DataFrame):
            return len(data) if 0 < len(data) <= most else most
        for column in data.values() if isinstance(data, dict) else ():
            if len(shape := np.shape(column)) == len(self.shape) and shape[-1] <= most:
                return shape[-1]
        rows: Any = () if probabilities is None else np.shape(probabilities)[:-1]
        return rows[-1] if len(rows) == len(self.shape) and 1 < rows[-1] <= most else most


def _checked(probabilities: Any, options: Array, treatment: str) -> Array:
    """Return everyone's probabilities (..., L). ``options`` has their codes, and 0 for none."""
    chances = np.asarray(probabilities, dtype=float)
    if options.ndim == 3 and chances.ndim == 2:  # In a batch, that is a row for each trial.
        chances = chances[:, None]
    leading = zip(chances.shape[-2::-1], options.shape[-2::-1], strict=False)
    if (
        chances.shape[-1:] != options.shape[-1:]
        or chances.ndim > options.ndim
        or any(size not in (1, wanted) for size, wanted in leading)
    ):
        raise InputError(
            f"The probabilities of {treatment} have the shape {np.shape(probabilities)}. Give "
            f"one for each of its {options.shape[-1]} options, or such a row for everyone: "
            f"{options.shape}."
        )
    offered = options > 0
    count = offered.sum(axis=-1, keepdims=True)
    chances = np.where(offered, np.where(count > 1, chances, 1), 0)
    sums_to_one = np.abs(chances.sum(axis=-1) - 1) < 1e-6
    if (wrong := offered[..., 0] & ~(sums_to_one & (chances >= 0).all(axis=-1))).any():
        raise InputError(
            f"The probabilities of {treatment} must be at least 0 and add up to 1 over a person's "
            f"options, but include {chances[wrong][0].round(6).tolist()}."
        )
    if (offered & (chances == 0)).any():
        notify(
            Caution(
                f"An option of {treatment} had the probability 0. No weight makes up for that, "
                "so the estimates of its regimes may be biased."
            )
        )
    return chances


def _drawn(options: Array, chances: Array, uniform: Array) -> tuple[Array, Array]:
    """Return the code of the option that each uniform number falls on, and that option's chance."""
    cumulative = chances.cumsum(axis=-1)
    passed = uniform[..., None] * cumulative[..., -1:] >= cumulative[..., :-1]
    chosen = passed.sum(axis=-1, keepdims=True)
    given, chance = (np.take_along_axis(x, chosen, axis=-1)[..., 0] for x in (options, chances))
    return given, np.where(given > 0, chance, np.nan)


@dataclass(frozen=True)
class _Lottery:
    """One treatment's randomisations.

    A person's row of ``codes`` is found by ``to_row``, and their column is the number of ``edges``
    that their uniform number reaches. ``options`` has the same rows, with each fork's codes.
    """

    to_row: Walk
    edges: Sequence[float]
    codes: Array
    options: Array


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
    most = max((len(node.branches) for node in forks.values()), default=1)
    options = np.zeros((len(states), most), np.intp)
    for at, node in forks.items():
        own = [levels.names.index(branch.level) + 1 for branch in node.branches]
        options[index[at], : len(own)] = own
        if regime is None:
            codes[index[at]] = np.take(own, np.searchsorted(own_edges[at], [-1, *edges], "right"))
        else:
            codes[index[at]] = levels.names.index(design.rules[regime][at]) + 1
    return _Lottery(Walk.through(steps, 0, states * codes.shape[1]), edges, codes.ravel(), options)
