"""The features of one stage's working model, as observed and under each other option.

Every feature is a function of the place times a function of the covariates. The first is a small
table made once, so trying another treatment is a look-up, and formulas stay out of the loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from estimators.fitting import covariates
from smartsim.checks import Array
from smartsim.errors import InputError, notify
from smartsim.tree.design import Design
from smartsim.tree.targets import Stage, design_stages, look_up
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class Features:
    """A working model's features.

    Attributes
    ----------
    labels
        For each feature, its covariates, or "" if it depends on the place alone.
    observed
        (B, p, n).
    varying, changes
        The features that depend on this stage's treatment and, for each option, what giving it
        would add to them: (B, varying, n).
    fitted_on
        (B, n): the people on whom the model is fitted.
    """

    labels: Sequence[str]
    observed: Array
    varying: Array
    changes: Sequence[Array]
    fitted_on: Array


@dataclass(frozen=True)
class _Term:
    """Functions of the place (options + 1, rows, places) that multiply one covariate term.

    The first axis has each option, and last the observed treatment, so that −1 finds it.
    """

    tables: Array
    factors: tuple[Any, ...] = ()
    variables: tuple[str, ...] = ()


def stage_features(
    trials: Trials, stage: Stage, known: tuple[str, ...], formula: str | None, analysed: Array
) -> Features:
    """Build a stage's features for the people (B, n) who are analysed.

    The default model is fitted on those randomised at the stage. A formula may pool everyone, so
    it is fitted on all, unless the others lack one of its covariates.
    """
    randomised = stage.randomised.take(trials.place) & analysed
    parts: list[tuple[str, Array, Array | None]]
    if formula is None:
        cells, ones = _default_tables(trials.design, stage.index)
        fork = np.where(randomised, stage.fork.take(trials.place), -1)
        labels, columns = covariates.main_effects(trials, known, fork)
        parts = [("", cells, None), *((x, ones, c) for x, c in zip(labels, columns, strict=True))]
        return _assemble(parts, trials.place, randomised)

    terms = _compile(trials.design, stage.index, formula, known)
    fitted_on = analysed
    for name in dict.fromkeys(name for term in terms for name in term.variables):
        absent = covariates.missing(covariates.values(trials, name)) & analysed
        if absent.any():
            covariates.refuse_missing(trials, name, absent & randomised)
            fitted_on = np.where(absent.any(axis=1, keepdims=True), randomised, fitted_on)
            notify(f"Some lack {name}, so {formula!r} is fitted only on those randomised then.")
    parts = [
        (":".join(map(str, term.factors)), term.tables, column)
        for term in terms
        for column in _evaluate(term, trials, fitted_on)
    ]
    return _assemble(parts, trials.place, fitted_on)


def _assemble(parts: list[tuple[str, Array, Array | None]], place: Array, on: Array) -> Features:
    tables = np.concatenate([table for _, table, _ in parts], axis=1)
    labels = [label for label, table, _ in parts for _ in table[0]]
    columns = [column for _, table, column in parts for _ in table[0]]

    def multiplied(table: Array, which: Sequence[int] | Array) -> Array:
        values = look_up(table[which], place)
        for row, j in enumerate(which):
            if columns[j] is not None:
                values[:, row] *= columns[j]
        return values

    changes = tables[:-1] - tables[-1]
    varying = np.flatnonzero(changes.any(axis=(0, 2)))
    observed = multiplied(tables[-1], np.arange(len(labels)))
    return Features(labels, observed, varying, [multiplied(c, varying) for c in changes], on)


def _evaluate(term: _Term, trials: Trials, on: Array) -> Sequence[Array | None]:
    """Return a term's covariate columns (B, n), which are 0 for people outside the fit."""
    data = {name: trials.covariates[name] for name in term.variables}
    if not data:
        return [None]
    if all(str(f) in data and data[str(f)].dtype != object for f in term.factors):
        first, *others = (data[str(factor)] for factor in term.factors)
        product = first * np.prod(others, axis=0) if others else first
        return [product if on.all() else np.where(on, product, 0)]

    from estimators.fitting import formulas

    # One trial at a time, because splines and categories depend on the data.
    each = [
        formulas.columns(term.factors, {k: x[b, people] for k, x in data.items()}, all_levels=False)
        for b, people in enumerate(on)
    ]
    columns = np.zeros((max(map(len, each)), *on.shape))
    for b, values in enumerate(each):
        columns[: len(values), b, on[b]] = values
    return list(columns)


def _stage(design: Design, index: int) -> tuple[Stage, Array]:
    """Return a stage, and each place's option (options + 1, places) when each is given."""
    stage = next(stage for stage in design_stages(design) if stage.index == index)
    offered = np.array([*(len(design.nodes[at].branches) for at in stage.forks), 0])[stage.fork]
    options = np.arange(offered.max())[:, None]
    return stage, np.vstack([np.where(options < offered, options, stage.option), stage.option])


@lru_cache(maxsize=64)
def _default_tables(design: Design, index: int) -> tuple[Array, Array]:
    """Return an indicator for each option of each fork, and a table of ones."""
    stage, options = _stage(design, index)
    cell = np.where(stage.randomised, stage.fork * len(options) + options, -1)
    indicators = (cell[:, None] == np.unique(cell[cell >= 0])[:, None]).astype(float)
    return indicators, np.ones_like(indicators[:, :1])


@lru_cache(maxsize=64)
def _compile(design: Design, index: int, formula: str, known: tuple[str, ...]) -> list[_Term]:
    from estimators.fitting import formulas

    stage, options = _stage(design, index)
    data = _design_columns(design, stage, options)
    what = f"listed in covariates, or part of the design, and known by stage {index + 1}"
    grouped: dict[tuple[Any, ...], list[Array]] = {(): []}
    for term in formulas.parse(formula, [*data, *known], what):
        reads = {factor: formulas.variables(factor) for factor in term.factors}
        of_design = [factor for factor, names in reads.items() if names & set(data)]
        if mixed := [factor for factor in of_design if reads[factor] - set(data)]:
            raise InputError(
                f"{mixed[0]} mixes the design with covariates. Write it as a product, like A1:age."
            )
        rest = sorted((f for f, names in reads.items() if names and f not in of_design), key=str)
        rows = formulas.columns(of_design, data, all_levels=True)
        grouped.setdefault(tuple(rest), []).append(rows)

    terms = []
    for factors, blocks in grouped.items():
        if blocks:
            rows = np.concatenate(blocks)
            tables = rows.reshape(len(rows), *options.shape).swapaxes(0, 1)
            kept = formulas.independent(tables[-1][:, : len(design.paths)])
            terms.append(
                _Term(tables[:, kept], factors, tuple(sorted(formulas.variables(*factors))))
            )
    if not terms:
        raise InputError(f"The working model {formula!r} has no terms. Use '1' for a constant.")
    return terms


def _design_columns(design: Design, stage: Stage, options: Array) -> dict[str, Any]:
    """The design's variables up to this stage, with a row for each entry of ``options``."""
    from estimators.fitting.formulas import level_column

    treatment = design.treatments[stage.index]
    rows = [
        dict(place)
        | ({treatment: design.nodes[stage.forks[fork]].branches[option].level} if fork >= 0 else {})
        for chosen in options
        for place, fork, option in zip(design.places, stage.fork, chosen, strict=True)
    ]
    columns = {}
    for name in dict.fromkeys([*(name for at in stage.forks for name, _ in at), treatment]):
        nodes = [node for node in design.nodes.values() if node.variable == name]
        levels = list(dict.fromkeys(branch.level for node in nodes for branch in node.branches))
        columns[name] = level_column([row.get(name) for row in rows], levels)
    return columns
