"""Whether covariates were known as early as is said, and times were followed to their end."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from estimators.reading.columns import Column
from estimators.reading.groups import firsts
from smartsim.checks import Array
from smartsim.errors import Caution, keyword, notify
from smartsim.text import level_key
from smartsim.tree.trials import Trials

FALSE_ALARMS = 0.003
LEAST_EXPECTED = 3

_TIME = re.compile(r"time|surv|(?<![a-z])(days|weeks|months|years|os|pfs|dfs|tte|aval)(?![a-z])")
_STATUS = re.compile(
    r"((os|pfs|dfs|vital|surv|fu)[ _.]?)?"
    r"(event|stat(us)?|cens(or(ed)?)?|cnsr|dead|death|died|delta)"
)

Statistic = tuple[str, float, int]
"""What is compared between the arms, a chi-squared statistic, and its degrees of freedom."""


def check_timing(
    trials: Trials,
    covariates_by_stage: Sequence[Sequence[str]],
    remedy: str = "",
    *,
    may_decide: bool = False,
) -> None:
    """Caution against a covariate that differs by a treatment that it is said to precede.

    Randomisation makes a treatment independent of all that came before it, among the people at
    one fork. So each covariate is compared between the arms of every fork of its own and later
    stages, and each stage's statistics are added up. Bonferroni's adjustment covers all the tests.
    Only the batch's first trial is looked at, and only one member of each cluster.
    If the covariates ``may_decide`` the chances of treatment, a difference is only a notice.
    """
    design = trials.design
    people = slice(None) if trials.cluster is None else firsts(trials.cluster[0])
    place = trials.place[0, people]
    tests: dict[tuple[str, int, str], Array] = {}
    for stage in range(len(design.treatments)):
        known = dict.fromkeys(name for names in covariates_by_stage[: stage + 1] for name in names)
        for history in design.randomisations(stage) if known else ():
            arms = design.choices[history][place]
            here = np.flatnonzero(arms >= 0)
            for name in known:
                values = trials.covariates[name][0, people][here]
                for aspect, *statistic in _compare(values, arms[here]):
                    key = name, stage, aspect
                    tests[key] = tests.get(key, 0) + np.array(statistic)
    told = set()
    for (name, stage, aspect), (statistic, degrees) in tests.items():
        if name not in told and chdtrc(degrees, statistic) * len(tests) < FALSE_ALARMS:
            told.add(name)
            treatment = design.treatments[stage]
            advice = remedy or (
                "leave it out"
                if stage == len(design.treatments) - 1
                else f"list it for a later stage ({keyword('covariates')} is given once for "
                "each), or leave it out"
            )
            expected = ", as it would if it decided the chances of treatment" if may_decide else ""
            message = (
                f"{name} is listed as known before {treatment} was randomised, but differs by "
                f"{treatment} far beyond chance, in {aspect}{expected}. If it was measured "
                f"afterwards, adjusting for it biases the estimates: {advice}."
            )
            notify(message if may_decide else Caution(message))


def _compare(values: Array, arms: Array) -> Iterator[Statistic]:
    """Compare one covariate between the arms of one randomisation.

    Missingness and categories get Pearson's test. Numbers get the Kruskal–Wallis test of location,
    on mid-ranks, and a test of scale of the Ansari–Bradley type, on the ranks' distances from the
    middle. A test is left out where its expected counts are too small for the χ² approximation.
    """
    missing = pd.isna(values)
    if missing.any():
        yield from _by_category("how often it is missing", missing.astype(int), arms)
        values, arms = values[~missing], arms[~missing]
    if len(values) < 2 * LEAST_EXPECTED:
        return
    if values.dtype.kind == "O":
        yield from _by_category("its categories", pd.factorize(values)[0], arms)
        return
    _, codes, ties = np.unique(values, return_inverse=True, return_counts=True)
    if (len(values) - ties.max()) * _smallest_share(arms) >= LEAST_EXPECTED:
        ranks = (np.cumsum(ties) - ties / 2 - len(values) / 2)[codes]
        yield from _by_score("its level", ranks, arms)
        if len(ties) > 2:
            yield from _by_score("its spread", np.abs(ranks), arms)


def _smallest_share(arms: Array) -> float:
    sizes = np.bincount(arms)
    return sizes[sizes > 0].min() / len(arms)


def _by_score(aspect: str, scores: Array, arms: Array) -> Iterator[Statistic]:
    """Compute the linear rank statistic (n − 1) × between-arm / total sum of squares of the scores.

    Under random allocation it is about χ², with one degree of freedom fewer than there are arms.
    """
    scores, sizes = scores - scores.mean(), np.bincount(arms)
    if (used := sizes > 0).sum() > 1 and (total := scores @ scores) > 1e-9:
        between = np.sum(np.bincount(arms, scores)[used] ** 2 / sizes[used])
        yield aspect, (len(arms) - 1) * between / total, int(used.sum()) - 1


def _by_category(aspect: str, codes: Array, arms: Array) -> Iterator[Statistic]:
    """Compute Pearson's χ² = Σ (observed − expected)² / expected for categories by arms.

    Rare categories are pooled, and left out if they are rare even so.
    """
    least = LEAST_EXPECTED / _smallest_share(arms)
    codes = np.where(np.bincount(codes)[codes] < least, 0, codes + 1)
    width = arms.max() + 1
    table = np.bincount(codes * width + arms, minlength=(codes.max() + 1) * width)
    table = table.reshape(-1, width)
    table = table[table.sum(axis=1) >= least]
    table = table[:, table.any(axis=0)]
    if min(table.shape) > 1:
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        degrees = (table.shape[0] - 1) * (table.shape[1] - 1)
        yield aspect, np.sum((table - expected) ** 2 / expected), degrees


def check_censoring(outcome: Column, others: Sequence[Column]) -> None:
    """Caution against averaging times that another column seems to mark as censored."""
    if not _TIME.search(level_key(outcome.name)):
        return
    for column in others:
        if _STATUS.fullmatch(level_key(column.name)) and column.identities.max() == 1:
            notify(
                Caution(
                    f"{outcome.name} is averaged as it stands. If it is a time to an event, and "
                    f"{column.name} marks the times that are censored, that is biased: give "
                    f"{keyword('event')} and {keyword('horizon')}."
                )
            )
            return
