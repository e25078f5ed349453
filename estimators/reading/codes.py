"""Cells that are not the values they seem to be: labelled codes, marks of absence, and dates."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from estimators.reading.numerals import is_missing, is_number
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, listing, notify
from smartsim.text import level_key

MANY_CATEGORIES = 12
ANSWERS = {"yes": 1, "no": 0, "true": 1, "false": 0, "y": 1, "n": 0}

_ABSENT = re.compile(
    r"(data |value |system |user |item )?missing( (data|values?|answer|response|code|by design))?"
    r"|unknown|refus(ed|al)( to answer)?|declined( to answer)?|skip(ped)?|dk|n a|na|nk|unk|blank"
    r"|(do not|don t|dont) know|no (answer|data|information)|prefer not to (say|answer)"
    r"|(inapplic|unavail|unevalu)able|lost to follow ?up|ltfu|drop(ped)? ?out|withdr(ew|awn)"
    r"|not (applicable|available|evaluable|known|done|asked|answered|assessed|ascertained"
    r"|collected|measured|recorded|reported|stated)"
)
_CODE = re.compile(r"-[1-9]|-?(9+[0-9]|9+\.9+|66|77|88|(\d)\2{2,})|[789]")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d|\d{4})|\d{4}[-/](0\d|1[0-2])"
    rf"|(\d\d?(st|nd|rd|th)?[-/. ]*)?{_MONTH}[-/ ]*(\d\d?(st|nd|rd|th)?,? )?(\d\d|\d{{4}})"
    rf"|\d\d?[- ]{_MONTH}|\d{{4}}-{_MONTH}-\d\d?|\d{{4}}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    r"|-?\d+ days?,?(?= \+?\d\d?:)|(?=\d\d?:\d\d))"
    r"([ t:+]*\d\d?:\d\d.*)?"
)
_CENSORED = re.compile(r"[<>≤≥].+|[\d.,]+ ?\+|b?l?lo[dq]|blq|bql|bdl|uloq|(below|above) .+")
_WITH_UNIT = re.compile(r"([$€£¥] ?)?[-+]?[\d.,]*\d ?([^\d<>+-][^<>]*)?")


def means_missing(label: str) -> bool:
    """Whether a value label says that there is no value.

    Examples
    --------
    >>> [means_missing(x) for x in ("9. Don't know / refused", "Missing: moved", "No response")]
    [True, True, False]
    """
    first = re.split(r"[:;,(]|(?<!\bn)/| - | or ", _bare(label))[0]
    return bool(_ABSENT.fullmatch(" ".join(re.findall(r"\w+", first))))


def _bare(label: str) -> str:
    """Drop the code that some programs put before a label, as in '1. Yes' or '(1) Yes'."""
    return re.sub(r"^[(\[]?-?\d+[)\].:= ]+(?=[^\W\d])", "", level_key(label))


def quoted(labels: Mapping[float, str]) -> str:
    return listing((f"{code:g} = {label!r}" for code, label in labels.items()), 12)


def labels_in_use(values: Array, labels: Mapping[str, str]) -> dict[float, str]:
    """Return the labels of the values that occur, in ascending order."""
    codes = sorted((float(key), label) for key, label in labels.items() if is_number(key))
    return {code: label for code, label in codes if (values == code).any()}


def blank_absent(name: str, values: Array, rows: Array, labels: Mapping[str, str]) -> Array:
    """Return the values, with NaN for the codes whose labels say that they are missing."""
    absent = {x: text for x, text in labels_in_use(values, labels).items() if means_missing(text)}
    if not absent:
        return values
    marked = np.isin(values, list(absent))
    notify(f"{name} is taken as missing where it is {quoted(absent)} ({cite(rows[marked])}).")
    return np.where(marked, np.nan, values)


def labelled_outcome(name: str, values: Array, labels: Mapping[str, str]) -> Array:
    """Return an outcome as its value labels mean it, or refuse it if they leave that in doubt."""
    used, known = labels_in_use(values, labels), values[~np.isnan(values)]
    if not used:
        ones, twos = np.count_nonzero(known == 1), np.count_nonzero(known == 2)
        if ones and twos and ones + twos == len(known):
            notify(
                Caution(
                    f"{name} is only 1 or 2, and these are averaged as amounts. If they are codes, "
                    "recode it as 1 for the event of interest and 0 otherwise."
                )
            )
        return values
    answers = {code: ANSWERS.get(_bare(label)) for code, label in used.items()}
    distinct = np.unique(known)
    if len(used) == len(distinct) and None not in answers.values():
        if all(code == answer for code, answer in answers.items()):
            return values
        notify(f"{name} is coded {quoted(used)}. It is analysed with yes as 1 and no as 0.")
        return np.where(np.isnan(values), np.nan, np.isin(values, [x for x in used if answers[x]]))
    if set(distinct) <= {0, 1}:
        if any(answer not in (None, code) for code, answer in answers.items()):
            raise _not_amounts(name, used)
        notify(f"{name} is coded {quoted(used)}. The risk that is estimated is that of code 1.")
    elif len(distinct) <= 2 or {0, 1} <= set(answers.values()):
        raise _not_amounts(name, used)
    else:
        check_labelled_numbers(name, values, labels)
    return values


def _not_amounts(name: str, used: Mapping[float, str]) -> InputError:
    return InputError(
        f"{name} is coded {quoted(used)}, so an average of its codes has no clear meaning. "
        "Recode it as 1 for the event of interest and 0 otherwise, with blanks for missing values."
    )


def check_labelled_numbers(name: str, values: Array, labels: Mapping[str, str]) -> None:
    """Tell of labelled codes that are used as amounts, and refuse those that lie off the scale."""
    used = labels_in_use(values, labels)
    if not used or len(distinct := np.unique(values[~np.isnan(values)])) <= 2:
        return
    if apart := _apart(distinct, [code for code in used if _is_code(code)]):
        raise InputError(
            f"{name} has {quoted({code: used[code] for code, _ in apart})}, apart from its other "
            "values. Such a code is not an amount: blank it if it means missing, or else recode "
            "it or remove its label."
        )
    message = (
        f"{name} has the value labels {quoted(used)}, and these codes are used as numbers. Check "
        "that they are amounts on one scale, and which way it runs."
    )
    notify(Caution(message) if len(used) == len(distinct) else message)


def check_far_codes(name: str, values: Array, rows: Array) -> None:
    """Caution against numbers such as 999 and −9 that have no label, and lie far from the rest."""
    known = values[~np.isnan(values)]
    if known.size < 6 or not (_is_code(known.min()) or _is_code(known.max())):
        return
    distinct = np.unique(known)
    ends = np.union1d(distinct[:10], distinct[-10:])
    apart = _apart(distinct, [x for x in ends if _is_code(x)])
    rest = known[~np.isin(known, [code for code, _ in apart])]
    signed = np.count_nonzero(distinct < 0) > 3 or any(x < 0 and gap < 7 for x, gap in apart)
    far = [
        code
        for code, gap in apart
        if (rest.size > 4 and _is_far(code, gap, int(np.sum(known == code)), rest))
        or (code < 0 and not signed and rest.size >= 50 and rest.min() >= 0)
    ]
    if far:
        where = " and ".join(f"{code:g} in {cite(rows[values == code])}" for code in far)
        notify(
            Caution(
                f"{name} is {where}, far from its other values. Such a code is used as a number: "
                "if it means missing, blank it."
            )
        )


def _is_far(code: float, gap: float, count: int, rest: Array) -> bool:
    """Whether a code's gap from the other values is large beside their range (our own rule).

    A single digit is often a true count, so it must lie farther off than 99 or 999.
    """
    if abs(code) < 10:
        return abs(code) >= 8 and gap > np.ptp(rest) * (2 if count < 3 else 1 if count < 5 else 0.7)
    return gap > np.ptp(rest) / min(count, 3)


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def _apart(distinct: Array, suspects: list[float]) -> list[tuple[float, float]]:
    """Return the suspects that lie beyond the other values, each with its distance from them.

    The other values take in any suspect within a step of them, as 7 is on a scale of 1 to 7.
    """
    rest = distinct[~np.isin(distinct, suspects)]
    if not rest.size:
        return []
    low, high = rest[0], rest[-1]
    for code in sorted(suspects, key=lambda code: abs(code - rest[0])):
        if low - 1 <= code <= high + 1:
            low, high = min(low, code), max(high, code)
    return [(x, max(low - x, x - high)) for x in suspects if not low <= x <= high]


def check_categories(name: str, texts: Iterable[str]) -> None:
    """Refuse dates, numbers with a unit, and numbers of which some are only beyond a limit."""
    spelt = {level_key(text): text.strip() for text in texts if not is_missing(text)}
    dates = [text for key, text in spelt.items() if _DATE.fullmatch(key)]
    if dates and 2 * len(dates) >= len(spelt):
        raise dates_error(name, dates[0])
    censored = [text for key, text in spelt.items() if _CENSORED.fullmatch(key)]
    if censored and any(map(is_number, spelt)):
        raise InputError(
            f"{name} mixes numbers with {listing(map(repr, censored), 4)}, which only says that a "
            "value is beyond a limit. Put a number in its place, such as the limit or half of a "
            "detection limit, or group all the values into categories."
        )
    units = Counter(m.groups() for m in map(_WITH_UNIT.fullmatch, spelt) if m and any(m.groups()))
    if (most := max(units.values(), default=0)) > MANY_CATEGORIES and 2 * most > len(spelt):
        example = next(text for key, text in spelt.items() if not is_number(key))
        raise InputError(f"{name} has numbers with a unit, such as {example!r}. Give bare numbers.")


def dates_error(name: str, example: object) -> InputError:
    return InputError(
        f"{name} holds dates or times, such as {example}. Turn them into numbers, such as days "
        "since the trial began."
    )
