"""Signs that rows are not what they are taken for: counts, copies, or values carried forward.

Each check is our own. It searches the columns that the analysis does not use, whatever their
names, for a pattern that is far beyond chance if each row is one observation.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from estimators.reading.columns import Column
from estimators.reading.groups import combine
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, notify
from smartsim.text import level_key

FALSE_ALARMS = 0.0005
"""The level of each check, over all the columns that it searches."""

MOST_CATEGORIES = 12
MOST_OUTCOMES = 100
MOST_COPIES = 1000
FULL_TABLE = 0.3
"""The least share of the possible combinations that a table of frequencies is taken to list."""


def _coded(columns: Sequence[Column], most: int) -> Iterator[tuple[Column, Array]]:
    """Yield the columns with from 2 to ``most`` values, with codes from 0. A blank is a value."""
    for column in columns:
        if len(pd.unique(column.cells[: most + 1])) <= most:
            codes = pd.factorize(column.identities)[0]
            if 0 < codes.max() < most:
                yield column, codes


def check_frequencies(place: Array, outcome: Column, others: Sequence[Column]) -> bool:
    """Caution against a table with a row for each kind of person, and a column that counts them.

    No two rows of such a table are alike, apart from the count. If n people fall at random into M
    equally likely cells, that has the chance Π_{i<n} (1 − i/M), as in the birthday problem. M is
    the product over the path, the outcome and the categories of 1 / Σ (each value's share)².
    """
    if not any(_coded([outcome], MOST_OUTCOMES)):
        return False  # A table has few values of the outcome.
    n, own = len(place), [place, outcome.identities + 1]
    categories = {id(column): x for column, x in _coded(others, min(MOST_CATEGORIES, n // 2))}
    widths = {key: _effective_values(codes) for key, codes in categories.items()}
    all_cells = np.sum(np.log([*map(_effective_values, own), *widths.values()]))
    for column in others:
        log_cells = all_cells - np.log(widths.get(id(column), 1))
        if not np.log(n / 20) < log_cells < np.log(n / FULL_TABLE) or not _holds_counts(column):
            continue
        cells = combine([*own, *(x for key, x in categories.items() if key != id(column))])
        chance = np.prod(1 - np.arange(n) / max(np.exp(log_cells), n))
        if cells.max() + 1 == n and chance * len(others) < FALSE_ALARMS:
            notify(
                Caution(
                    f"Each row is taken as one person, but no two are alike apart from "
                    f"{column.name}, as in a table of frequencies. If {column.name} counts the "
                    f"people in each row, give {keyword('frequency', column.name)}."
                )
            )
            return True
    return False


def _effective_values(codes: Array) -> float:
    shares = np.bincount(codes) / len(codes)
    return float(1 / (shares @ shares))


def _holds_counts(column: Column) -> bool:
    """Whether a column is whole numbers, which do not merely number the rows."""
    with suppress(InputError):
        counts = column.counts()
        return bool(counts.max() > 1 and (np.diff(counts) != 1).any())
    return False


def check_copies(place: Array, outcome: Column, others: Sequence[Column]) -> bool:
    """Caution against stacked copies of one set of people, as multiple imputation writes them.

    A column that numbers copies has each value equally often, and the k-th rows of two copies
    mostly share their path and outcome. The binomial test compares that with the k-th row of one
    and the next of the other, which allows for a file that is sorted.
    """
    for column, codes in _coded(others, min(MOST_COPIES, len(place) // 10)):
        sizes = np.bincount(codes)
        if sizes.min() < sizes.max():
            continue
        records = combine([place, outcome.identities + 1])
        # The first copy may be the original, with its gaps.
        one, other = records[codes == len(sizes) - 2], records[codes == len(sizes) - 1]
        size, agree = len(one), np.count_nonzero(one == other)
        chance = (np.count_nonzero(one == np.roll(other, 1)) + 1) / (size + 2)
        mostly = agree / size > chance + 0.4 * (1 - chance)
        if mostly and bdtrc(agree - 1, size, chance) * len(others) < FALSE_ALARMS:
            notify(
                Caution(
                    f"The rows are not independent people: they seem to be {len(sizes):,} copies "
                    f"of the same {size:,}, one for each value of {column.name}, so the standard "
                    f"errors are wrong. {remedies(column)}"
                )
            )
            return True
    return False


def remedies(column: Column) -> str:
    """Say how to analyse a file in which a column tells each person's rows apart."""
    usual = np.bincount(column.identities + 1)[column.identities + 1].argmax()
    value = column.typed(usual) if column.identities[usual] >= 0 else ""
    choose = f"Choose one with {keyword('where', f'{column.name}={value}')}"
    if not any(character.isdigit() for character in value):
        return f"{choose}."
    return f"{choose}, or give {keyword('imputation', column.name)} if they are imputed copies."


def telling_apart(groups: Array, others: Sequence[Column]) -> Column | None:
    """Return the column with the fewest values that tells apart most rows that share a group."""
    distinct = len(np.unique(groups))
    repeats = len(groups) - distinct
    found = [
        (codes.max(), k, column)
        for k, (column, codes) in enumerate(_coded(others, min(MOST_COPIES, len(groups) // 4)))
        if combine([groups, codes]).max() + 1 - distinct >= repeats / 2
        and _is_crossed(groups, codes)
    ]
    return min(found)[2] if found else None


def _is_crossed(groups: Array, codes: Array) -> bool:
    """Whether a column has hardly more values than the largest group has rows."""
    return bool(codes.max() < np.bincount(groups + 1).max() + 1)


def check_derived(values: Array, cell: tuple[Array, Array], others: Sequence[Column]) -> None:
    """Caution against a column that marks values which were filled in, and not observed.

    ``values`` is (visits, people), and ``cell`` each row's visit and person. The marked rows of a
    column are those without its commonest value. If all k of them repeat an earlier value of the
    same person, where a share q of the other rows do, that has the chance q^k. In CDISC's ADaM,
    any value of DTYPE marks a derived row.
    """
    earlier = np.array([(values[:k] == row).any(axis=0) for k, row in enumerate(values)])
    repeated, later, own = earlier[cell], cell[0] > 0, values[cell]
    suspects = [(c, c.identities >= 0) for c in others if level_key(c.name) == "dtype"]
    for column, codes in _coded(others, MOST_CATEGORIES):
        marked = codes != np.bincount(codes).argmax()
        if repeated[marked].all() and np.ptp(own[marked]) > 0:
            share = (repeated[later & ~marked].sum() + 1) / ((later & ~marked).sum() + 2)
            if share ** marked.sum() * len(others) < FALSE_ALARMS:
                suspects.append((column, marked))
    for column, marked in suspects:
        if marked.any():
            usual = "" if marked.all() else column.typed(int(marked.argmin()))
            keep = f"{column.name}={'' if column.identities[marked.argmin()] < 0 else usual}"
            notify(
                Caution(
                    f"{column.name} ({column.typed(int(marked.argmax())) or 'blank'} in "
                    f"{cite(column.rows[marked])}) seems to mark values that were carried forward "
                    f"or derived, and they count as observed. Leave them out with "
                    f"{keyword('where', keep)}, and use {keyword('dropout', 'weight')}."
                )
            )
            return
