"""Whether rows are independent people, judged by the data and not by the columns' names.

People who are randomised one by one share a treatment only by chance. So if the rows that share a
value of some column nearly always share their treatment, they are one cluster, one person's
visits, or copies of one row. The exception is a column that the treatment itself decides, such as
a dose. It has few values, or values that sort the arms apart.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betainc

from estimators.reading.columns import Column
from estimators.reading.groups import combine, firsts, title
from estimators.reading.header import likely_ids
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, notify
from smartsim.tree.design import Design

FALSE_ALARMS = 0.002
NEARLY_ALWAYS = 0.8
FEWEST_GROUPS = 8
MOST_ROWS = 50_000


@dataclass(frozen=True)
class _Split:
    """Each row's fork and its arm there, for one stage or for whole paths. −1 is neither."""

    what: str
    forks: Array
    arms: Array
    whole: bool = False


@dataclass(frozen=True)
class _Sharing:
    """How far the rows with one value agree: 0 is as by chance, and 1 is always."""

    repeats: int = 0
    excess: float = 0.0
    p_value: float = 1.0


@dataclass(frozen=True)
class _Key:
    """One or two columns, and a code for each row's values in them, or −1 if one is missing."""

    columns: tuple[Column, ...]
    codes: Array


def check_independence(
    design: Design, place: Array, outcome: Column, variables: Sequence[Array], others: list[Column]
) -> None:
    """Caution against a column, or a pair, whose repeated values share their treatments.

    ``variables`` are the codes of the design's columns, and ``others`` the columns to search
    beside the outcome. Of a long table, a fixed random sample of rows is searched.
    """
    rows: Array | slice = slice(None)
    if len(place) > MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(len(place), MOST_ROWS, replace=False))
    stories = combine(codes[rows] for codes in variables)
    keys = list(_keys([*(c.take(rows) for c in others), outcome := outcome.take(rows)]))
    splits = list(_splits(design, place[rows]))
    level = FALSE_ALARMS / max(len(keys) * len(splits), 1)
    alone = [[(key, _sharing(key.codes, split)) for key in keys] for split in splits]
    for search in (_single, _paired):
        found = [
            (key, split)
            for split, tested in zip(splits, alone, strict=True)
            for key in search(tested, split, level)
            if _marks_units(key, split, stories, outcome, len(design.regimes))
        ]
        if found:
            key, split = max(found, key=lambda pair: _preference(pair[0]))
            notify(Caution(_message(key, split, outcome, len(stories) == len(place))))
            return


def _keys(columns: Sequence[Column]) -> Iterator[_Key]:
    """Yield the columns that vary and yet repeat."""
    for column in columns:
        with suppress(InputError):  # A column of lists, say.
            codes = column.identities()
            if 1 < codes.max() + 1 < np.count_nonzero(codes >= 0):
                yield _Key((column,), codes)


def _splits(design: Design, place: Array) -> Iterator[_Split]:
    if len(design.treatments) > 1:
        yield _Split("their treatments", np.zeros_like(place), place, whole=True)
    for stage, treatment in enumerate(design.treatments):
        forks, arms = np.full((2, len(design.places)), -1)
        for number, history in enumerate(design.randomisations(stage)):
            here = design.choices[history] >= 0
            forks[here], arms[here] = number, design.choices[history][here]
        yield _Split(treatment, forks[place], arms[place])


def _sharing(codes: Array, split: _Split) -> _Sharing:
    """Compare how often rows with one value are in one arm with how often any two rows are.

    If a group's m rows are lined up at random, there are m − 1 pairs of neighbours, of which
    Σ mₐ(mₐ − 1)/m are expected to share an arm a. Under independence the total is less variable
    than a binomial count, whose tail therefore gives a cautious p-value.
    """
    known = (codes >= 0) & (split.arms >= 0)
    if not known.any():
        return _Sharing()
    forks, arms = split.forks[known], split.arms[known]
    groups = combine([codes[known], forks])
    size, mates = _sizes(groups), _sizes(combine([groups, arms]))
    weight = 1 - 1 / size
    if not (repeats := round(weight.sum())):
        return _Sharing()
    agree = min(np.sum((mates - 1) / size), repeats)
    cells = combine([forks, arms])
    shares = np.bincount(cells, weight)[cells] / np.bincount(forks, weight + 1e-12)[forks]
    if (chance := weight @ shares / repeats) > 0.99 or not agree:
        return _Sharing(repeats)
    excess = (agree / repeats - chance) / (1 - chance)
    return _Sharing(repeats, excess, betainc(agree, repeats - agree + 1, chance))


def _sizes(codes: Array) -> Array:
    return np.bincount(codes)[codes]


def _single(tested: Sequence[tuple[_Key, _Sharing]], _: _Split, level: float) -> Iterator[_Key]:
    for key, sharing in tested:
        if sharing.p_value < level and sharing.excess > NEARLY_ALWAYS:
            yield key


def _paired(tested: Sequence[tuple[_Key, _Sharing]], split: _Split, level: float) -> Iterator[_Key]:
    """Find numbers that start afresh at each site, and so mark units only together with it."""
    sites = [key for key, sharing in tested if sharing.excess < 0.3][:50]
    suspects = [(k, s) for k, s in tested if s.p_value < 0.01 and k.codes.max() >= FEWEST_GROUPS]
    for key, before in sorted(suspects, key=lambda pair: pair[1].p_value)[:5]:
        for site in sites if before.excess <= NEARLY_ALWAYS else ():
            known = np.minimum(site.codes, key.codes) >= 0
            codes = np.where(known, combine([site.codes, key.codes]), -1)
            after = _sharing(codes, split)
            kept = after.repeats > before.repeats / 4
            if kept and after.excess > 0.95 and after.p_value < level / len(sites):
                yield _Key((*site.columns, *key.columns), codes)


def _marks_units(key: _Key, split: _Split, stories: Array, outcome: Column, regimes: int) -> bool:
    """Whether the values stand for units, and not for something that the treatment decides."""
    rows = np.flatnonzero((key.codes >= 0) & (split.arms >= 0))
    codes = pd.factorize(key.codes[rows])[0]
    if combine([stories[rows], codes]).max() + 1 == len(np.unique(stories[rows])):
        return False  # The design's own columns, in other words.
    leaders, sizes = rows[firsts(codes)], np.bincount(codes)
    if np.count_nonzero(np.bincount(split.arms[leaders[sizes > 1]]) > 1) < 2 - split.whole:
        return False
    if split.whole:
        return len(sizes) > len(np.unique(split.arms[rows]))
    if len(sizes) < max(FEWEST_GROUPS, regimes + 1):
        return False
    adjacent = np.count_nonzero(np.diff(codes) == 0) > NEARLY_ALWAYS * (len(rows) - len(sizes))
    even = np.bincount(sizes)[2:].max() > NEARLY_ALWAYS * len(sizes)
    copies = key.columns[-1] is not outcome and _are_copies(key, outcome)
    return bool(adjacent or even or copies) or not _sorts_arms(key.columns[-1], leaders, split)


def _sorts_arms(column: Column, rows: Array, split: _Split) -> bool:
    """Whether the arms fall apart when these rows are put in the order of their values."""
    texts = pd.Series([str(cell) for cell in column.cells[rows]])
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    ranks = (numbers if numbers.notna().all() else texts).rank().to_numpy()
    cells = combine([split.forks[rows], split.arms[rows]])
    changes = np.count_nonzero(np.diff(cells[np.lexsort((ranks, split.forks[rows]))]))
    return changes <= cells.max() + 0.15 * len(rows)


def _are_copies(key: _Key, outcome: Column) -> bool:
    results = outcome.identities()
    return _sharing(key.codes, _Split("", np.zeros_like(results), results)).excess > 0.95


def _preference(key: _Key) -> tuple[bool, int, bool]:
    """Prefer names and whole numbers to measurements, and then the largest groups."""
    known = key.codes >= 0
    sample = [c.typed(row) for c in key.columns for row in np.flatnonzero(known)[:50]]
    fractions = pd.Series(sample).str.fullmatch(r"-?\d*[.,]\d+").any()
    repeats = int(known.sum()) - len(np.unique(key.codes[known]))
    return not fractions, repeats, bool(likely_ids([key.columns[-1].name]))


def _message(key: _Key, split: _Split, outcome: Column, whole: bool) -> str:
    name, known = title(key.columns), key.codes[key.codes >= 0]
    counts = f" ({len(known):,} rows have {len(np.unique(known)):,} values)" * whole
    remedies = [
        f"If they are clusters that were randomised together, give --cluster {_typed(name)}.",
        f"If they are one person's visits, give --id-column {_typed(name)} with --time-column and "
        "--randomized-at.",
    ]
    if _are_copies(key, outcome):
        remedies = [
            "They share their outcome too: if they are replicates, remove them.",
            remedies[0],
        ]
    else:
        remedies.append("If they are replicates, remove them.")
    return (
        f"The rows are not independent people: those with the same {name} share {split.what} far "
        f"beyond chance{counts}. The standard "
        f"errors and the set of best are then wrong. {' '.join(remedies)}"
    )


def _typed(name: str) -> str:
    return f"'{name}'" if " " in name else name
