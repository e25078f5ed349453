"""The features of one stage's working model, as observed and under each other option.

Every feature is a function of the place times a function of the covariates. The first is a small
table made once, so trying another treatment is a look-up, and formulas stay out of the loop.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.fitting import covariates
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import InputError, notify
from smartsim.tree.design import Design
from smartsim.tree.targets import Stage, design_stages
from smartsim.tree.trials import Trials

if TYPE_CHECKING:  # formulaic is slow to import, and the default model does without it.
    from estimators.fitting.factors import Coded, Factor
    from estimators.fitting.formulas import Term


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
        The features that depend on this stage's treatment and, for each row of
        :func:`other_options`, what giving that would add to them: (B, varying, n).
    fitted_on
        (B, n): the people on whom the model is fitted.
    """

    labels: Sequence[str]
    observed: Array
    varying: Array
    changes: Sequence[Array]
    fitted_on: Array


_Part = tuple[str, Array, Array | None]
"""A label, functions of the place (options, rows, places), and the column that they multiply.

The first axis has each other option, and last the observed treatment, so that −1 finds it.
"""


def stage_features(
    trials: Trials, stage: Stage, known: tuple[str, ...], formula: str | None, analysed: Array
) -> Features:
    """Build a stage's features for the people (B, n) who are analysed.

    The default model is fitted on those randomised at the stage. A formula may pool everyone, so
    it is fitted on all, unless the others lack one of its covariates.
    """
    randomised = trials.at(stage.randomised) & analysed
    if formula is None:
        cells, ones = _default_tables(trials.design, stage.index)
        fork = stage.fork.take(trials.place)
        fork[~analysed] = -1
        labels, columns = covariates.main_effects(trials, known, fork)
        slopes = ((label, ones, x) for label, x in zip(labels, columns, strict=True))
        return _assemble([("", cells, None), *slopes], trials.place, randomised)

    terms, of_design, of_covariates = _parse(trials.design, stage.index, formula, known)
    fitted_on = analysed
    for name in dict.fromkeys(name for factor in of_covariates for name in factor.names):
        absent = covariates.missing(covariates.values(trials, name))
        if absent.any() and (absent := absent & analysed).any():
            covariates.refuse_missing(trials, name, absent & randomised)
            fitted_on = np.where(absent.any(axis=1, keepdims=True), randomised, fitted_on)
            notify(f"Some lack {name}, so {formula!r} is fitted only on those randomised then.")

    def features(batch: Trials, on: Array, counts: tuple[int, ...] | None) -> Features:
        from estimators.fitting import factors

        coded = {f: _design_factor(batch.design, stage.index, f, counts) for f in of_design}
        for factor in of_covariates:
            coded[factor] = factors.on_batch(factor, batch.covariates, on)
            covariates.check_size(sum(len(c.columns) for c in coded.values()), on.shape[1])
        return _assemble(_parts(batch, stage.index, terms, coded, counts), batch.place, on)

    if all(factor.elementwise for factor in of_design):
        return features(trials, fitted_on, None)
    # A treatment's centre or knots depend on how many of the trial's own people had each.
    each = [
        features(trials.take(np.array([b])), fitted_on[[b]], tuple(counts))
        for b, counts in enumerate(trials.counts(fitted_on))
    ]
    return _stack(each, fitted_on)


def unused(trials: Trials, estimator: Estimator) -> list[str]:
    """Return the covariates that are listed, but are in no stage's working model."""
    design, visits = trials.design, tuple(visit.name for visit in trials.visits)
    used: set[str] = set()
    for stage in design_stages(design):
        known = estimator.known_by(stage.index)
        if formula := estimator.working_models and estimator.working_models[stage.index]:
            factors = _parse(design, stage.index, formula, known + visits)[2]
            used.update(name for factor in factors for name in factor.names)
        else:
            used.update(known)
    return [name for name in estimator.covariate_names if name not in used]


def formula_columns(
    trials: Trials,
    stages: Iterable[tuple[int, str, tuple[str, ...]]],
    group: Array,
    left: Array,
    usable: set[str],
) -> list[Array]:
    """Return the functions of covariates (B, n) in stages' formulas, other than plain covariates.

    ``stages`` has each one's index, formula and known covariates. Only functions of ``usable`` ones
    count. Gaps in a ``group`` (B, n) are treated as in any model of those who ``left``.
    """
    from estimators.fitting import factors, formulas

    products: dict[frozenset[Factor], Term] = {}
    for index, formula, known in stages:
        terms, _, of_covariates = _parse(trials.design, index, formula, known)
        for term in terms:
            product = tuple(f for f in term if f in of_covariates and f.names.keys() <= usable)
            if len(product) > 1 or any(factor.text.strip("`") not in known for factor in product):
                products[frozenset(product)] = product
    columns: list[Array] = []
    for product in products.values():
        names = [name for factor in product for name in factor.names]
        absent = np.any([covariates.missing(covariates.values(trials, x)) for x in names], axis=0)
        used = covariates.usable(absent, group, left)
        if used.any():
            coded = {x: factors.on_batch(x, trials.covariates, used & ~absent) for x in product}
            for part in filter(None, formulas.products([product], coded, group.shape[1])):
                block = formulas.multiply([coded[factor].columns for factor in part], group.shape)
                whole = (covariates.with_group_means(x, used & absent, group) for x in block)
                columns += [covariates.centred(column, used) for column in whole]
    return columns


def _parts(
    trials: Trials,
    index: int,
    terms: Sequence["Term"],
    coded: dict["Factor", "Coded"],
    counts: tuple[int, ...] | None,
) -> list[_Part]:
    """Gather the functions of the place that multiply each product of covariates."""
    from estimators.fitting import formulas

    variables = set(trials.design.variables)
    grouped: dict[Term, list[Term]] = {}
    for product in formulas.products(terms, coded, trials.place.shape[1]):
        rest = sorted((f for f in product if variables.isdisjoint(f.names)), key=lambda f: f.text)
        grouped.setdefault(tuple(rest), []).append(tuple(f for f in product if f not in rest))
    parts: list[_Part] = []
    for factors, of_design in grouped.items():
        tables = _tables(trials.design, index, tuple(of_design), counts)
        if factors:
            columns = formulas.multiply([coded[f].columns for f in factors], trials.place.shape)
            parts += [(":".join(f.text for f in factors), tables, column) for column in columns]
        else:
            parts.insert(0, ("", tables, None))
    return parts


def _assemble(parts: Sequence[_Part], place: Array, on: Array) -> Features:
    tables = np.concatenate([table for _, table, _ in parts], axis=1)
    labels = [label for label, table, _ in parts for _ in table[0]]
    columns = [column for _, table, column in parts for _ in table[0]]

    def multiplied(table: Array, which: Sequence[int] | Array) -> Array:
        values = np.empty((len(which), *place.shape))
        constant = (table == 1).all(axis=1).tolist()
        for row, j in zip(values, which, strict=True):
            if constant[j]:
                row[:] = 1 if columns[j] is None else columns[j]
                continue
            table[j].take(place, out=row, mode="clip")  # The default mode copies ``out``.
            if columns[j] is not None:
                row *= columns[j]
        return values.swapaxes(0, 1)

    changes = tables[:-1] - tables[-1]
    varying = np.flatnonzero(changes.any(axis=(0, 2)))
    observed = multiplied(tables[-1], np.arange(len(labels)))
    return Features(labels, observed, varying, [multiplied(c, varying) for c in changes], on)


def _stack(each: Sequence[Features], on: Array) -> Features:
    """Join single trials' features into a batch, with zeros where a trial has fewer."""
    labels = max((one.labels for one in each), key=len)
    *changes, observed = np.zeros((len(each[0].changes) + 1, len(on), len(labels), on.shape[1]))
    for b, one in enumerate(each):
        observed[b, : len(one.labels)] = one.observed[0]
        for change, own in zip(changes, one.changes, strict=True):
            change[b, one.varying] = own[0]
    return Features(labels, observed, np.arange(len(labels)), changes, on)


def other_options(design: Design, stage: Stage) -> Array:
    """Return the options (most − 1, places) that a place did not draw, padded with its own."""
    return _stage(design, stage.index)[1][:-1]


@lru_cache(maxsize=64)
def _stage(design: Design, index: int) -> tuple[Stage, Array]:
    """Return a stage, and each place's options (options, places), with its own last."""
    stage = next(stage for stage in design_stages(design) if stage.index == index)
    offered = np.array([*(len(design.nodes[at].branches) for at in stage.forks), 1])[stage.fork]
    steps = np.arange(1, offered.max())[:, None]
    others = np.where(steps < offered, (stage.option + steps) % offered, stage.option)
    return stage, np.vstack([others, stage.option])


@lru_cache(maxsize=64)
def _default_tables(design: Design, index: int) -> tuple[Array, Array]:
    """Return an indicator for each option of each fork, and a table of ones."""
    stage, options = _stage(design, index)
    cell = np.where(stage.randomised, stage.fork * len(options) + options, -1)
    indicators = (cell[:, None] == np.unique(cell[cell >= 0])[:, None]).astype(float)
    return indicators, np.ones_like(indicators[:, :1])


@lru_cache(maxsize=64)
def _parse(
    design: Design, index: int, formula: str, known: tuple[str, ...]
) -> tuple[list["Term"], list["Factor"], list["Factor"]]:
    """Return a formula's terms, its factors of the design, and its factors of the covariates."""
    from estimators.fitting import formulas

    data = _design_columns(design, index)
    what = f"listed in covariates, or part of the design, and known by stage {index + 1}"
    terms = formulas.parse(formula, [*data, *known], what)
    if not terms:
        raise InputError(f"The working model {formula!r} has no terms. Use '1' for a constant.")
    factors = dict.fromkeys(factor for term in terms for factor in term)
    of_design = [factor for factor in factors if factor.names.keys() & data]
    if mixed := [factor.text for factor in of_design if factor.names.keys() - data]:
        raise InputError(
            f"{mixed[0]} mixes the design with covariates. Write it as a product, like A1:age."
        )
    return terms, of_design, [factor for factor in factors if factor not in of_design]


@lru_cache(maxsize=1024)
def _tables(
    design: Design, index: int, products: tuple["Term", ...], counts: tuple[int, ...] | None
) -> Array:
    """Return the products of the design's factors, less those that the earlier ones span."""
    from estimators.fitting import formulas

    shape = _stage(design, index)[1].shape
    blocks = [
        formulas.multiply([_design_factor(design, index, f, counts).columns for f in term], shape)
        for term in products
    ]
    tables = np.concatenate(blocks).swapaxes(0, 1)
    places = np.arange(len(design.paths)) if counts is None else np.flatnonzero(counts)
    return tables[:, formulas.independent(tables[-1][:, places])]


@lru_cache(maxsize=1024)
def _design_factor(
    design: Design, index: int, factor: "Factor", counts: tuple[int, ...] | None
) -> "Coded":
    """Return a factor's columns (k, options, places), fitted to ``counts`` people at each."""
    everywhere = np.ones(len(design.places), bool)
    try:
        return _coded_at(design, index, factor, counts, everywhere)
    except InputError:  # Such as log(dose), where the 0 stands for those who were given none.
        valued = np.array([factor.names.keys() <= dict(place).keys() for place in design.places])
        return _coded_at(design, index, factor, counts, valued)


def _coded_at(
    design: Design, index: int, factor: "Factor", counts: tuple[int, ...] | None, places: Array
) -> "Coded":
    """Evaluate a factor at the marked places. It is 0 at the others."""
    from estimators.fitting.factors import Coded, on_rows

    data, shape = _design_columns(design, index), _stage(design, index)[1].shape
    occupied, people = np.tile(places, (shape[0], 1)), None
    if counts is not None and np.dot(counts, places) and not factor.elementwise:
        occupied &= np.array(counts) > 0
        observed = np.arange(occupied.sum())[-occupied[-1].sum() :]
        people = observed.repeat(np.array(counts)[occupied[-1]])
    coded = on_rows(factor, {name: data[name][occupied.ravel()] for name in factor.names}, people)
    columns = np.zeros((len(coded.columns), *shape))
    columns[:, occupied] = coded.columns
    return Coded(columns, coded.spans_constant)


@lru_cache(maxsize=64)
def _design_columns(design: Design, index: int) -> dict[str, Any]:
    """The design's variables up to a stage, with a row for each option at each place."""
    from estimators.fitting.formulas import level_column

    stage, options = _stage(design, index)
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
