"""Whether rows are independent people, judged by the data and not by the columns' names.

People who are randomised one by one share a treatment only by chance. So if the rows that share a
value of some column nearly always share their treatment, they are one cluster, one person's
visits, or copies of one row. The exception is a column that the treatment itself decides, such as
a dose. It has few values, or values that sort the arms apart.

The test, in :func:`_sharing`, and the rules that pass over such columns are our own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betainc

from estimators.reading.columns import Column
from estimators.reading.groups import combine, firsts, title
from estimators.reading.header import likely_ids
from smartsim.checks import Array
from smartsim.errors import Caution, keyword, notify
from smartsim.tree.design import Design

FALSE_ALARMS = 0.002
NEARLY_ALWAYS = 0.8
FEWEST_GROUPS = 8
MOST_ROWS = 50_000

_WRONG = "so the standard errors and the set of best are wrong"
_REPLICATES = "They share their outcome, and seem to be replicates: keep one row for each person."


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
    """One column or several, and a code for each row's values in them, or −1 if one is missing."""

    columns: tuple[Column, ...]
    codes: Array


def check_independence(
    design: Design, place: Array, outcome: Column, variables: Sequence[Array], others: list[Column]
) -> None:
    """Caution against a column, or several, whose repeated values share their treatments.

    ``variables`` are the codes of the design's columns, and ``others`` the columns to search
    beside the outcome. Of a long table, a fixed random sample of rows is searched.
    """
    rows: Array | slice = slice(None)
    if len(place) > MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(len(place), MOST_ROWS, replace=False))
        outcome, others = outcome.take(rows), [column.take(rows) for column in others]
    if not (keys := list(_keys([*others, outcome]))):
        return
    histories = combine(codes[rows] for codes in variables)
    if (results := outcome.identities).max() == 1:
        histories = combine([histories, results])
    splits = list(_splits(design, place[rows]))
    level = FALSE_ALARMS / max(len(keys) * len(splits), 1)
    alone = [[(key, _sharing(key.codes, split)) for key in keys] for split in splits]
    for search in (_single, _paired, _copied):
        found = [
            (key, split)
            for split, tested in zip(splits, alone, strict=True)
            for key in search(tested, split, level)
            if _marks_units(key, split, histories, outcome, len(design.regimes))
        ]
        if found:
            key, split = max(found, key=lambda pair: _preference(pair[0]))
            notify(Caution(_message(key, split, outcome, len(histories) == len(place))))
            return
    repeats = len(variables) > 1 and results.max() + 1 < np.count_nonzero(results >= 0)
    if repeats and _in_multiples(combine(x[rows] for x in variables[:-1]), results):
        notify(
            Caution(
                f"The rows are not independent people: after some histories, every value of "
                f"{outcome.name} occurs two or more times over, {_WRONG}. {_REPLICATES}"
            )
        )


def _in_multiples(histories: Array, results: Array) -> bool:
    """Whether outcomes come in whole multiples, as when each is copied for every last option.

    By chance, the counts of d different values are all even about once in 2^d.
    """
    histories, results = histories[results >= 0], results[results >= 0]
    if not len(results):
        return False
    _, leaders, counts = np.unique(combine([histories, results]), True, return_counts=True)
    divisor = np.zeros(histories.max() + 1, dtype=int)
    np.gcd.at(divisor, histories[leaders], counts)
    distinct = np.bincount(histories[leaders])
    return bool(distinct[(divisor > 1) & (distinct > 4)].sum() > 13)


def _keys(columns: Sequence[Column]) -> Iterator[_Key]:
    """Yield the columns that vary and yet repeat."""
    for column in columns:
        if column.all_differ:
            continue
        codes = column.identities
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
    """Test whether rows with one value are in one arm more often than any two rows are.

    If a group's m rows are lined up at random, there are m − 1 pairs of neighbours, of which
    Σ mₐ(mₐ − 1)/m are expected to share an arm a. Under independence the total is less variable
    than a binomial count, whose tail therefore gives a conservative p-value. ``excess`` is the
    agreement corrected for chance, (observed − chance) / (1 − chance), as in Cohen's kappa.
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


def _copied(tested: Sequence[tuple[_Key, _Sharing]], split: _Split, level: float) -> Iterator[_Key]:
    """Find copies of rows that have no id, by all their measurements together."""
    keys = [k for k, s in tested if k.codes.max() >= FEWEST_GROUPS and s.excess <= NEARLY_ALWAYS]
    if len(keys) > 1:
        sharing = _sharing(codes := combine(key.codes for key in keys), split)
        if sharing.excess > 0.95 and sharing.p_value < level:
            yield _Key(tuple(key.columns[0] for key in keys), codes)


def _marks_units(key: _Key, split: _Split, histories: Array, outcome: Column, regimes: int) -> bool:
    """Whether the values stand for units, and not for something that the treatment decides."""
    rows = np.flatnonzero((key.codes >= 0) & (split.arms >= 0))
    codes = pd.factorize(key.codes[rows])[0]
    if combine([histories[rows], codes]).max() + 1 == len(np.unique(histories[rows])):
        return False  # The design's own columns, in other words.
    leaders, sizes = rows[firsts(codes)], np.bincount(codes)
    arms_with_repeats = np.count_nonzero(np.bincount(split.arms[leaders[sizes > 1]]) > 1)
    if arms_with_repeats < (1 if split.whole else 2):
        return False
    if split.whole and len(sizes) <= len(np.unique(split.arms[rows])):
        return False
    values = _values(key.columns[-1], leaders)
    adjacent = np.count_nonzero(np.diff(codes) == 0) > NEARLY_ALWAYS * (len(rows) - len(sizes))
    if not split.whole and len(sizes) < max(FEWEST_GROUPS, regimes + 1):
        return bool(adjacent) and not _sorts_arms(values, leaders, split)
    even = np.bincount(sizes)[2:].max() > NEARLY_ALWAYS * len(sizes)
    numbered = split.whole and values.dtype.kind == "i" and np.ptp(values) == len(values) - 1
    measured = key.columns[-1] is outcome or values.dtype.kind == "f"
    like_ids = not measured and (adjacent or even or numbered or _are_copies(key, outcome))
    return bool(like_ids) or not _sorts_arms(values, leaders, split)


def _values(column: Column, rows: Array) -> Array:
    """Return cells as numbers if they all are, and otherwise as text."""
    texts = pd.Series([str(cell).removesuffix(".0") for cell in column.cells[rows]])
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    return numbers.to_numpy() if numbers.notna().all() else texts.to_numpy(str)


def _sorts_arms(values: Array, rows: Array, split: _Split) -> bool:
    """Whether the arms fall apart when these rows are put in the order of their values."""
    cells = combine([split.forks[rows], split.arms[rows]])
    changes = np.count_nonzero(np.diff(cells[np.lexsort((values, split.forks[rows]))]))
    return bool(changes - cells.max() <= 0.15 * (len(rows) - cells.max()))


def _are_copies(key: _Key, outcome: Column) -> bool:
    results = outcome.identities
    return _sharing(key.codes, _Split("", np.zeros_like(results), results)).excess > 0.95


def _preference(key: _Key) -> tuple[bool, int, bool]:
    """Prefer names and whole numbers to measurements, and then the largest groups."""
    known = key.codes >= 0
    sample = [c.typed(row) for c in key.columns for row in np.flatnonzero(known)[:50]]
    fractions = pd.Series(sample).str.fullmatch(r"-?\d*[.,]\d+").any()
    repeats = int(known.sum()) - len(np.unique(key.codes[known]))
    return not fractions, repeats, bool(likely_ids([key.columns[-1].name]))


def _message(key: _Key, split: _Split, outcome: Column, whole: bool) -> str:
    name, known = title(key.columns[:6]), key.codes[key.codes >= 0]
    names = [column.name for column in key.columns[:6]]
    typed = names if names[1:] else names[0]
    counts = f" ({len(known):,} rows have {len(np.unique(known)):,} values)" if whole else ""
    remedy = (
        _REPLICATES
        if _are_copies(key, outcome)
        else f"Give {keyword('cluster', typed)} if they were randomised together, give "
        f"{keyword('id_column', typed)} with {keyword('time_column')} if they are one person's "
        "visits, or remove them if they are replicates."
    )
    return (
        f"The rows are not independent people: those with the same {name} share {split.what} far "
        f"beyond chance{counts}, {_WRONG}. {remedy}"
    )
