"""The columns of a trial, read as levels, as an outcome, as a covariate or as ids."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.reading import codes as coding
from estimators.reading.numerals import is_missing, parse_numbers, plain_numbers, readings
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, listing, notify
from smartsim.text import level_key, level_number, visible

MAX_LEVELS = 5000
TRUTHS = {"true": "1", "false": "0"}
YES_NO = {"yes": "1", "no": "0"}

_WHOLE = re.compile(r"0*(\d+)(?:[.,]0+)?")


@dataclass(frozen=True)
class Level:
    """One value of a column: its name, and every key by which a design may know it.

    The first key is the value itself, and the name of a ``labelled`` one is its value label.
    """

    name: str
    keys: tuple[str, ...]
    missing: bool
    labelled: bool = False

    @property
    def code(self) -> str:
        return self.keys[0]

    @property
    def order(self) -> tuple[bool, float, str]:
        number = level_number(self.code)
        return number is None, number or 0, self.code


@dataclass(frozen=True)
class Column:
    """A column's cells as they came, with their row numbers and any value labels by level key.

    ``stated_order`` has the keys of a factor's levels, in the factor's own order.
    """

    name: str
    cells: Array
    rows: Array
    labels: Mapping[str, str] = field(default_factory=dict)
    categorical: bool = False
    commas_likely: bool = False
    stated_order: tuple[str, ...] = ()

    @cached_property
    def _distinct(self) -> tuple[Array, list[str]]:
        """Each row's index into the distinct cells as text, of which the last is a blank."""
        cells = self.cells if self.cells.dtype.kind in "biufOmM" else self.cells.astype(object)
        try:
            codes, values = pd.factorize(cells)
        except TypeError:
            raise nested_error(self.name) from None
        # pandas.read_sas gives text as bytes.
        texts = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values)
        return codes, [*texts, ""]

    @cached_property
    def _levels(self) -> tuple[Array, list[Level]]:
        codes, texts = self._distinct
        if len(texts) > MAX_LEVELS:
            raise InputError(
                f"{self.name} has {len(texts) - 1:,} different values, but must have a few levels. "
                "Check that it is the right column, and group a continuous variable first."
            )
        spelt = [self._level(text) for text in texts]
        merged: dict[str, Level] = {}
        uses = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]  # A blank has code −1.
        # A level goes by its commonest spelling.
        for i in sorted(range(len(spelt)), key=lambda i: (spelt[i].order, -uses[i], spelt[i].name)):
            merged.setdefault(spelt[i].code, spelt[i])
        position = {key: i for i, key in enumerate(merged)}
        return np.array([position[level.code] for level in spelt])[codes], [*merged.values()]

    def _level(self, text: str) -> Level:
        key = written = level_key(text)
        if "," in key and math.isnan((both := readings(key))[0]) and not math.isnan(both[1]):
            key = level_key(both[1])
        key = _as_short_decimal(key)
        words = unicodedata.normalize("NFC", " ".join(visible(text).split()))
        name = key if level_number(key) is not None else words
        keys = (key, written, TRUTHS.get(key, key))
        label = self.labels.get(key, "")
        absent = bool(label) and coding.means_missing(label)
        if absent or key in self.names:
            return Level(label, (*keys, level_key(label)), absent, labelled=True)
        return Level(name, keys, is_missing(key))

    @cached_property
    def names(self) -> Mapping[str, str]:
        """The value labels that can name levels: none, if two codes would then be merged."""
        named = {key: x for key, x in self.labels.items() if x and not coding.means_missing(x)}
        return named if len(set(map(level_key, named.values()))) == len(named) else {}

    @property
    def codes(self) -> Array:
        """Each row's index into ``levels``."""
        return self._levels[0]

    @property
    def levels(self) -> list[Level]:
        """The distinct values in ascending order, with all spellings of one merged."""
        return self._levels[1]

    @property
    def known_levels(self) -> list[Level]:
        return [level for level in self.levels if not level.missing]

    @cached_property
    def filled(self) -> Array:
        return np.array([not level.missing for level in self.levels])[self.codes]

    @property
    def shown_levels(self) -> list[Level]:
        """The levels as a table lists them: in a factor's own order, and otherwise ascending."""
        place = {key: i for i, key in enumerate(self.stated_order)}
        return sorted(self.levels, key=lambda level: place.get(level.code, len(place)))

    def seen(self, people: Array) -> list[Level]:
        """Return the levels that these people have, in ascending order."""
        counts = np.bincount(self.codes[people], minlength=len(self.levels))
        return [x for x, count in zip(self.levels, counts, strict=True) if count and not x.missing]

    def outcome(self) -> Array:
        """Return floats, NaN where missing. True and False, or yes and no, are 1 and 0."""
        values, stray = self._numbers()
        if stray.any():
            codes, texts = self._distinct
            words = {level_key(texts[code]) for code in np.unique(codes[stray])[:50]}
            truth = words <= TRUTHS.keys() and np.isin(values[~np.isnan(values)], (0, 1)).all()
            if not (truth or (words <= YES_NO.keys() and np.isnan(values).all())):
                coding.check_categories(self.name, texts[:MAX_LEVELS])
                raise self._not_numbers(stray, "An outcome must be a number (1 or 0 if binary)")
            ones = np.array([level_key(text) in ("true", "yes") for text in texts])
            values = np.where(stray, ones[codes], values)
        values = coding.blank_absent(self.name, values, self.rows, self.labels)
        return self._checked(coding.labelled_outcome(self.name, values, self.labels))

    def covariate(self, *, as_categories: bool = False) -> Array:
        """Return floats with NaN or, for categories, text with None."""
        if self.categorical or as_categories:
            return self._categories()
        values, stray = self._numbers()
        if stray.any():
            codes, texts = self._distinct
            numeric = ~np.isnan(values)
            numbers, words = len(np.unique(values[numeric])), len(np.unique(codes[stray]))
            if numeric.sum() < stray.sum() and numbers <= max(words, 3):
                if numbers > coding.MANY_CATEGORIES:
                    notify(
                        Caution(
                            f"{self.name} is taken as categories, because it mixes {numbers:,} "
                            f"numbers with text such as {self.typed(int(stray.argmax()))!r}. If it "
                            "is a measurement, give it as bare numbers."
                        )
                    )
                return self._categories()
            coding.check_categories(self.name, texts[:MAX_LEVELS])
            raise self._not_numbers(stray, "A covariate must be all numbers or all categories")
        values = coding.blank_absent(self.name, values, self.rows, self.labels)
        used = coding.labels_in_use(values, self.labels)
        # With two values, numbers and categories give the same model.
        if len(used) > 2 and np.isin(values[~np.isnan(values)], list(used)).all():
            return self._categories()
        coding.check_labelled_numbers(self.name, values, self.labels)
        return self._checked(values)

    def amounts(self) -> Array:
        """Return plain numbers, NaN where missing."""
        values, stray = self._numbers()
        if stray.any():
            raise self._not_numbers(stray, "It must be a number")
        return self._checked(coding.blank_absent(self.name, values, self.rows, self.labels))

    def counts(self) -> Array:
        """Return whole numbers of people, none of them missing or negative."""
        values, _ = self._numbers()
        if (wrong := ~np.isfinite(values) | (values < 0) | (values != values.round())).any():
            raise InputError(
                f"{self.name} has {self.typed(int(wrong.argmax())) or 'a blank'} "
                f"({cite(self.rows[wrong])}), but a frequency is a whole number of people, 0 or "
                "more. Sampling weights are not supported.",
                option="frequency",
            )
        return values

    def _categories(self) -> Array:
        coding.check_categories(self.name, self._distinct[1][:MAX_LEVELS])
        names = [None if level.missing else level.name for level in self.levels]
        if {level.code for level in self.known_levels} <= TRUTHS.keys():
            return self.outcome()
        return np.array(names, dtype=object)[self.codes]

    def _numbers(self) -> tuple[Array, Array]:
        """Return the values, and which cells are neither numbers nor missing."""
        if self.cells.dtype.kind in "biuf":
            return self.cells.astype(float), np.zeros(len(self.cells), dtype=bool)
        if self.cells.dtype.kind in "mM":
            raise coding.dates_error(self.name, self._distinct[1][0])
        if self.cells.dtype.kind == "T":
            values = plain_numbers(self.cells, commas_likely=self.commas_likely)
            if values is not None:
                return values, np.zeros(len(values), dtype=bool)
        codes, texts = self._distinct
        values = parse_numbers(texts, f"Column {self.name}", commas_likely=self.commas_likely)
        stray = np.isnan(values)
        stray[stray] = [not is_missing(texts[i]) for i in np.flatnonzero(stray)]
        if not stray.any():
            del self.__dict__["_distinct"]  # A million strings, which are no longer needed.
        return values[codes], stray[codes]

    def _not_numbers(self, stray: Array, rule: str) -> InputError:
        found = listing(map(repr, dict.fromkeys(map(str, self.cells[stray][:8]))))
        return InputError(
            f"{self.name} has {found} in {cite(self.rows[stray])}. {rule}. "
            "Correct these cells, or leave them blank if the value is missing."
        )

    def _checked(self, values: Array) -> Array:
        if (infinite := np.isinf(values)).any():
            raise self._not_numbers(infinite, "Numbers must be finite")
        coding.check_far_codes(self.name, values, self.rows)
        return values

    def equals(self, value: str) -> Array:
        """Mark the rows that have a value, by its code or its label. An empty one is a blank."""
        key = level_key(value)
        if is_missing(key) and self.cells.dtype.kind in "biuf":
            return np.isnan(self.cells)
        codes, texts = self._distinct
        if is_missing(key):
            return np.array([is_missing(text) for text in texts])[codes]
        wanted = {key, TRUTHS.get(key, key)}
        levels = [self._level(text) for text in texts]
        by_code = np.array([level.code in wanted for level in levels])
        by_any = np.array([not wanted.isdisjoint(level.keys) for level in levels])
        return (by_code if by_code.any() else by_any)[codes]

    @cached_property
    def all_differ(self) -> bool:
        """Whether it is numbers of which none repeats. Sorting finds this sooner than coding."""
        if self.cells.dtype.kind not in "iuf":
            return False
        ordered = np.sort(self.cells)
        return bool((ordered[1:] != ordered[:-1]).all())

    def examples(self) -> Array:
        """Return the first row that has each value."""
        codes, rows = np.unique(self.identities, return_index=True)
        return rows[codes >= 0]

    @cached_property
    def identities(self) -> Array:
        """A code for each row, shared by the spellings of one id, or −1 if it is missing."""
        if self.cells.dtype.kind in "biufmM":
            return pd.factorize(self.cells)[0]
        codes, texts = self._distinct
        keys = [None if is_missing(text) else _id_key(text) for text in texts]
        return pd.factorize(np.array(keys, dtype=object))[0][codes]

    def typed(self, row: int) -> str:
        """Return a cell as the user would write it."""
        cell = self.cells[row]
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell).strip()
        return self.labels.get(level_key(text)) or text.removesuffix(".0")

    def take(self, rows: Array | slice) -> "Column":
        return replace(self, cells=self.cells[rows], rows=self.rows[rows])

    def blanked(self, marked: Array) -> "Column":
        """Return the column with the marked rows missing."""
        if not marked.any():
            return self
        return replace(self, cells=np.where(marked, None, self.cells.astype(object)))  # type: ignore[call-overload]


Found = tuple[str, list[str], dict[int, Column]]
"""A table's name, its titles, and by position the columns that were read."""


def nested_error(name: str) -> InputError:
    return InputError(f"{name} must hold one number or word in each row.")


def _id_key(text: str) -> str | None:
    """Return what the spellings of one id share. 1.1 and 1.10 may be two people, so they differ.

    Examples
    --------
    >>> _id_key("07"), _id_key("7.0"), _id_key("St\N{NO-BREAK SPACE} Mary"), _id_key("1.10")
    ('7', '7', 'st mary', '1.10')
    """
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", visible(text))
    key = " ".join(text.casefold().split())
    whole = _WHOLE.fullmatch(key)
    return whole[1] if whole else key or None


def _as_short_decimal(key: str) -> str:
    """Undo the rounding of single precision, in which 0.1 is stored as 0.10000000149.

    Examples
    --------
    >>> _as_short_decimal("0.10000000149011612"), _as_short_decimal("0.30000001")
    ('0.1', '0.3')
    >>> _as_short_decimal("0.1234567")
    '0.1234567'
    """
    if "." not in key or (number := level_number(key)) is None:
        return key
    short = float(f"{number:.5g}")
    return level_key(short) if math.isclose(short, number, rel_tol=1e-7) else key
