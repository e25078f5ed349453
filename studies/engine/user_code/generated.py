"""What one call of a user's generator returned: kept as it came, and turned into trials."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.outcomes import analysis_of
from estimators.reading.columns import Column
from estimators.reading.placing import broken_records, place_people
from smartsim.checks import Array
from smartsim.errors import collect_notices, notify
from smartsim.tree.design import Design
from smartsim.tree.trials import EXPOSURE, Trials, probability_columns, unused_name
from studies.engine.user_code.coding import Coding
from studies.engine.user_code.cohorts import Cohorts

_LATER_VALUES = (
    "A record lacks a treatment or a tailoring variable, and yet has later values. The built-in "
    "estimators count it as incomplete, as analyze does. Your own get all of it."
)


@dataclass(slots=True)
class Generated:
    """B trials that have N rows, in which n people or clusters were randomised.

    Attributes
    ----------
    columns, dtypes
        Arrays (B, N) by name, but (B, n) for the design's variables, and the types that pandas
        alone has, such as categories.
    cluster
        Each row's cluster, counted from 0, if there are clusters: (B, N), or (1, N) for all.
    codes
        (B, n) for each of the design's variables: see :class:`Levels`.
    chances
        (B, n) for each treatment that ``assign`` gave with probabilities of the generator's own.
    """

    coding: Coding
    columns: Mapping[str, Array]
    dtypes: Mapping[str, Any]
    cluster: Array | None
    codes: Mapping[str, Array]
    chances: Mapping[str, Array]
    cohorts: Cohorts

    @property
    def design(self) -> Design:
        return self.coding.design

    @property
    def size(self) -> int:
        return self.codes[self.design.treatments[0]].shape[1]

    @property
    def form(self) -> tuple[Any, ...]:
        """What trials must share to make a batch."""
        return self.size, tuple(self.chances), tuple(self.columns)

    def __len__(self) -> int:
        return len(self.codes[self.design.treatments[0]])

    def take(self, some: slice) -> "Generated":
        def taken(arrays: Mapping[str, Array]) -> dict[str, Array]:
            return {name: x[some] for name, x in arrays.items()}

        return replace(
            self,
            columns=taken(self.columns),
            cluster=self.cluster[some]
            if self.cluster is not None and len(self.cluster) > 1
            else self.cluster,
            codes=taken(self.codes),
            chances=taken(self.chances),
        )

    @staticmethod
    def together(parts: Sequence["Generated"]) -> Trials:
        """Return the trials of parts of one form. Usually they can be read all at once."""

        def joined(each: Sequence[Mapping[str, Array]], names: Iterable[str]) -> dict[str, Array]:
            return {name: np.concatenate([x[name] for x in each]) for name in names}

        first, coding = parts[0], parts[0].coding
        if len(parts) > 1 and first.cluster is None:
            codes = joined([part.codes for part in parts], first.codes)
            if coding.to_place(codes.__getitem__).max() < coding.odd:
                others = [name for name in first.columns if name not in codes]
                columns = joined([part.columns for part in parts], others)
                chances = joined([part.chances for part in parts], first.chances)
                return replace(first, columns=columns, codes=codes, chances=chances).trials()
        return Trials.together([part.trials() for part in parts])

    def unassigned(self) -> list[str]:
        """Name the treatments that are not what ``assign`` gave."""
        treatments = self.design.treatments
        return [x for x in treatments if self.cohorts.chances(x, self.codes[x]) is None]

    def shown(self) -> dict[str, Array]:
        """Return the columns for a user's function, with an id and any recorded probabilities.

        No value is changed, except that a level is spelt as the design spells it.
        """
        columns = dict(self.columns)
        for name, levels in self.coding.levels.items():
            columns[name] = self._by_person(levels.respelt(columns[name], self.codes[name]))
        count, rows = columns[self.design.treatments[0]].shape
        if "id" not in columns:
            columns = {"id": np.tile(np.arange(rows) + 1, (count, 1))} | columns
        if self.chances:
            with collect_notices():
                chances = self._probabilities(self._placed()[0])
            for name, x in probability_columns(self.design, chances).items():
                columns[unused_name(columns, name)] = x
        return columns

    def trials(self) -> Trials:
        """Return the trials for the built-in estimators, as ``analyze`` would read them."""
        design, schedule = self.design, self.design.kind.schedule
        place, broken = self._placed()
        values = {name: _numbers(name, self.columns[name]) for name in self.coding.outcomes}
        trials = schedule.observed(design, place, values)
        if place.max() >= len(design.paths):
            known = analysis_of(trials).known_at(design).take(place, axis=1)
            known[-1] &= ~broken
            if (~known & ~np.isnan([*values.values()])).any():
                notify(_LATER_VALUES)
                values = dict(zip(values, np.where(known, [*values.values()], np.nan), strict=True))
                trials = schedule.observed(design, place, values)
        if design.kind.family.exposed and EXPOSURE in self.columns:
            exposure = _numbers(EXPOSURE, self.columns[EXPOSURE])
            trials = trials.with_measured([replace(x, exposure=exposure) for x in trials.measured])
        if optional := [x for x in schedule.optional_names(design) if x in self.columns]:
            given = {name: _numbers(name, self.columns[name]) for name in optional}
            trials = schedule.with_optional(trials, given)
        names = self.coding.covariates(self.columns)
        covariates = {x: _covariate(x, self.columns[x], self.dtypes.get(x)) for x in names}
        probabilities = self._probabilities(place) if self.chances else ()
        cluster = None if self.cluster is None else np.broadcast_to(self.cluster, place.shape)
        return replace(trials, covariates=covariates, cluster=cluster, probabilities=probabilities)

    def _placed(self) -> tuple[Array, Array]:
        """Return where each row ends (B, N), and whether it has values beyond a blank there.

        Rows that the look-up tables do not expect go to the reader of files, which knows every
        spelling and says what is wrong.
        """
        ends = self.coding.to_place(self.codes.__getitem__)
        place = self._by_person(ends)
        broken = np.zeros(place.shape, bool)
        if ends.max() == self.coding.odd:
            cells = {x: self._by_person(self.columns[x]) for x in self.design.variables}
            for b in np.flatnonzero((place == self.coding.odd).any(axis=1)):
                columns = {name: _column(name, x[b]) for name, x in cells.items()}
                place[b] = place_people(self.design, columns)
                broken[b] = broken_records(self.design, columns, place[b])
        return place, broken

    def _probabilities(self, place: Array) -> tuple[Array, ...]:
        """For each stage, each row's chance of its treatment. It is NaN for one who got none."""
        stages = []
        for name, by_place in self.coding.chances.items():
            stated = by_place.take(place)
            own = self._by_person(self.chances[name]) if name in self.chances else stated
            stages.append(np.where(np.isnan(own) | np.isnan(stated), stated, own))
        return tuple(stages)

    def _by_person(self, values: Array) -> Array:
        return values if self.cluster is None else pick(values, self.cluster)


def pick(x: Array, columns: Array) -> Array:
    """Take each row's own columns, or the same columns from every row, which is much quicker."""
    return x.take(columns[0], axis=1) if len(columns) == 1 else np.take_along_axis(x, columns, 1)


def _column(name: str, cells: Array, *, categorical: bool = False) -> Column:
    rows = np.arange(cells.size) % cells.shape[-1] + 1
    return Column(name, cells.ravel(), rows, categorical=categorical)


def _finite(x: Array) -> bool:
    """Whether these are numbers, none of them infinite. One quick product settles most cases."""
    return x.dtype.kind in "biuf" and (math.isfinite(np.vdot(x, x)) or not np.isinf(x).any())


def _numbers(name: str, x: Array) -> Array:
    return x.astype(float) if _finite(x) else _column(name, x).outcome().reshape(x.shape)


def _covariate(name: str, x: Array, dtype: Any) -> Array:
    categorical = isinstance(dtype, pd.CategoricalDtype)
    if _finite(x) and not categorical:
        return x.astype(float)
    return _column(name, x, categorical=categorical).covariate().reshape(x.shape)
