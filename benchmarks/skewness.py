"""Set the allowance for skewness beside five alternatives: the table of docs/verification.md.

Each method turns the same trials into normal scores: for each regime against its true mean, and
for each pair of regimes against no difference. The set of best then follows from the pairs' scores
by the library's own rule, so the methods differ in nothing else.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import smartsim
from estimators import inference
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.selection import membership
from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.targets import regime_targets
from smartsim.tree.trials import Trials

TRIALS, RESAMPLES, SEED, ALPHA = 2000, 399, 1618, 0.05
SIZES = (100, 300)
_AT_ONCE = 25

REGIMES = 4
FIRST, SECOND = np.triu_indices(REGIMES, 1)
CONTRASTS = np.vstack([np.eye(REGIMES), np.eye(REGIMES)[FIRST] - np.eye(REGIMES)[SECOND]])
"""(C, K): each regime, and then each pair."""

Draw = Callable[[np.random.Generator, Array], Array]
"""Draws outcomes with the given means."""


def lognormal(rng: np.random.Generator, mean: Array, cv: Array | float = 1.31) -> Array:
    log_variance = np.log1p(cv**2)
    return mean * rng.lognormal(-log_variance / 2, np.sqrt(log_variance), mean.shape)


OUTCOMES: dict[str, tuple[Draw, float]] = {
    "lognormal": (lognormal, 1.0),
    "count": (lambda rng, mean: rng.negative_binomial(0.5, 0.5 / (0.5 + mean)), 1.0),
    "binary": (lambda rng, mean: rng.random(mean.shape) < mean, 0.1),
}
"""Each outcome, with its mean."""


@dataclass(frozen=True)
class Case:
    """Trials of the prototypical tree, the first arm's mean, and each regime's weights (K, P)."""

    trials: Trials
    mean: float
    weights: Array

    def fit(self, *, ignore_skewness: bool) -> Fit:
        return fit(self.trials, Estimator(scale="mean", ignore_skewness=ignore_skewness))

    @property
    def null(self) -> Array:
        """(C,): the contrasts' values if all regimes have the first arm's mean."""
        return CONTRASTS.sum(axis=1) * self.mean


def tree(share: float) -> Design:
    """Return the tree in which the first option of every randomisation gets this share."""
    design = smartsim.load_design("prototypical")
    (arm, *_), (*_, (_, second)) = design.paths[0].history, design.paths[1].history
    changes = {f"A1.{arm[1]}.probability": share, f"*.{second}.probability": share}
    return smartsim.change_design(design, changes | {"A1.*.R.yes.probability": 0.4})


def simulate(
    rng: np.random.Generator, outcome: str, n: int, share: float, second_arm: str = "same"
) -> Case:
    """Draw trials whose second arm is the ``same``, ``better`` (twice the mean) or ``tighter``."""
    design, (draw, mean) = tree(share), OUTCOMES[outcome]
    paths = design.paths
    place = rng.choice(len(paths), (TRIALS, n), p=[path.probability for path in paths])
    place = place[[len(set(row)) == len(paths) for row in place]]  # No method has an estimate else.
    in_second = np.array([path.history[0] != paths[0].history[0] for path in paths])[place]
    means = np.where(in_second & (second_arm == "better"), 2 * mean, mean)
    if second_arm == "tighter":
        values = lognormal(rng, means, np.where(in_second, 0.5, 1.31))
    else:
        values = draw(rng, means)
    follows = regime_targets(design).follows[-1][:, : len(paths)]
    weights = follows / [path.treatment_probability for path in paths]
    return Case(Trials(design, place, values.astype(float)), mean, weights)


def scores(case: Case, rng: np.random.Generator) -> Iterator[tuple[str, Array]]:
    """Yield each method's normal scores (B, C). NaN, where it has none, rejects nothing."""
    ours = inference.contrasts(case.fit(ignore_skewness=False), CONTRASTS)
    yield "Allowance for skewness", replace(ours, estimate=ours.estimate - case.null).score()

    one = case.fit(ignore_skewness=True)
    plain = inference.contrasts(one, CONTRASTS)
    t = (plain.estimate - case.null) / plain.se
    yield "Plain t", _normal_score(t, plain.df)

    # Hall's cubic, where the estimate's skewness is that of the sum of its influences.
    skewness = ((CONTRASTS @ one.influence) ** 3).sum(axis=2) / plain.se**3
    cubic = t + skewness * t**2 / 3 + skewness**2 * t**3 / 27 + skewness / 6
    yield "Hall's transformation", _normal_score(cubic, plain.df)

    yield "Log or logit link", _normal_score(_on_link_scale(case, one), plain.df)

    batches = np.array_split(np.arange(len(t)), len(t) // _AT_ONCE + 1)
    bootstrap, permutation = zip(*(_resampled(case, some, rng) for some in batches), strict=True)
    yield "Bootstrap t", np.concatenate(bootstrap)
    yield "Studentised permutation", np.concatenate(permutation)


def _normal_score(t: Array, df: Array) -> Array:
    return np.copysign(special.ndtri(special.stdtr(df, -np.abs(t))), t)


def _on_link_scale(case: Case, one: Fit) -> Array:
    """Return the t statistics (B, C) of the logs, or log odds, by the delta method."""
    binary = np.isin(case.trials.outcome, (0, 1)).all()
    link = special.logit if binary else np.log
    slope = 1 / (one.theta * (1 - one.theta)) if binary else 1 / one.theta
    departures = link(one.theta) - link(case.mean)
    used = CONTRASTS != 0  # A regime with no events spoils only the contrasts that have it.
    estimate = np.where(used, CONTRASTS * departures[:, None], 0).sum(axis=2)
    gradient = np.where(used, CONTRASTS * slope[:, None], 0)
    return estimate / np.sqrt(np.vecdot(gradient @ one.vcov, gradient))


def _resampled(case: Case, some: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return some trials' scores (B, C) by bootstrapping people, and by permuting outcomes."""
    outcome, n = case.trials.outcome[some], case.trials.place.shape[1]
    on_path = np.eye(case.weights.shape[1])[case.trials.place[some]]
    powers = [on_path * outcome[..., None] ** k for k in range(3)]
    estimate, se = _ipw(case, *(x.sum(axis=1, keepdims=True) for x in powers))
    observed = (estimate - case.null) / se

    copies = rng.multinomial(n, np.full(n, 1 / n), RESAMPLES).astype(float)
    again, its_se = _ipw(case, *(copies @ x for x in powers))
    bootstrap = _rank_score(observed, (again - estimate) / its_se)

    shuffled = outcome[:, rng.permuted(np.tile(np.arange(n), (RESAMPLES, 1)), axis=1)]
    counts = on_path.sum(axis=1, keepdims=True)
    again, its_se = _ipw(case, counts, shuffled @ on_path, shuffled**2 @ on_path)
    permutation = _rank_score(observed, again / its_se)
    permutation[:, :REGIMES] = np.nan  # It compares regimes, and has no interval for one.
    return bootstrap, permutation


def _ipw(case: Case, count: Array, total: Array, squares: Array) -> tuple[Array, Array]:
    """Return the contrasts and their sandwich errors (B, R, C), from sums by path (B, R, P).

    A person on path p has the influence a·Y − b on a contrast, where a and b depend only on p.
    """
    weight = count @ case.weights.T
    theta = total @ case.weights.T / weight
    by_path = (CONTRASTS[:, None] * case.weights.T).reshape(-1, REGIMES).T
    a, b = (
        (x @ by_path).reshape(*x.shape[:2], len(CONTRASTS), -1)
        for x in (1 / weight, theta / weight)
    )
    variance = sum(
        np.einsum("...cp,...p->...c", factor, sums)
        for factor, sums in ((a**2, squares), (-2 * a * b, total), (b**2, count))
    )
    return theta @ CONTRASTS.T, np.sqrt(np.maximum(variance, 0))


def _rank_score(observed: Array, resampled: Array) -> Array:
    """Return the normal score of a statistic's rank among its resamples. Ties count against it."""
    total = np.count_nonzero(~np.isnan(resampled), axis=1) + 1
    above = ((resampled >= observed - 1e-9).sum(axis=1) + 0.5) / total
    below = ((resampled <= observed + 1e-9).sum(axis=1) + 0.5) / total
    score = np.where(
        above < below, -special.ndtri(above).clip(max=0), special.ndtri(below).clip(max=0)
    )
    return np.where(np.isnan(observed[:, 0]), np.nan, score)


def rates(case: Case, rng: np.random.Generator) -> Iterator[dict[str, object]]:
    """Yield each method's rates: the worst regime's, or the worst pair's."""
    vcov = case.fit(ignore_skewness=True).vcov
    for method, score in scores(case, rng):
        ahead = np.zeros((len(score), REGIMES, REGIMES))
        ahead[:, FIRST, SECOND] = score[:, REGIMES:]
        ahead[:, SECOND, FIRST] = -score[:, REGIMES:]
        kept_if_higher, kept_if_lower = (membership(x, vcov, ALPHA) for x in (-ahead, ahead))
        rejects = (np.abs(score) > -special.ndtri(ALPHA / 2)).mean(axis=0)
        has_intervals = not np.isnan(score[:, :REGIMES]).all()
        first_arm = case.weights[:, 0] > 0
        yield {
            "method": method,
            "kept": min(kept_if_higher.mean(axis=0).min(), kept_if_lower.mean(axis=0).min()),
            "covered": 1 - rejects[:REGIMES].max() if has_intervals else np.nan,
            "type_i": rejects[REGIMES:].max(),
            "power": (~kept_if_higher[:, first_arm]).all(axis=1).mean(),
        }


def measure() -> pd.DataFrame:
    """Return a row for each case and method."""
    cases = [
        *product(OUTCOMES, SIZES, (0.5, 0.25), ["same", "better"]),
        *product(["lognormal"], SIZES, [0.5], ["tighter"]),
    ]
    rows = []
    for number, (outcome, n, share, second_arm) in enumerate(cases):
        rng = np.random.default_rng([SEED, number])
        names = {"outcome": outcome, "n": n, "share": share, "second_arm": second_arm}
        with np.errstate(divide="ignore", invalid="ignore"):  # Rare outcomes give no variance.
            rows += [
                names | row for row in rates(simulate(rng, outcome, n, share, second_arm), rng)
            ]
    return pd.DataFrame(rows)


def markdown(found: pd.DataFrame) -> str:
    """Lay out each method's range, or its worst, over the cases."""

    def span(values: pd.Series) -> str:
        return f"{100 * values.min():.0f}–{100 * values.max():.0f}"

    lines = [
        "| Method | Best kept, 1:1 | Best kept, 1:3 | Best kept, unequal spreads | Worst covered "
        "| Worst type I error | Power, 1:1 | Power, 1:3 |",
        "|---" + "|--:" * 7 + "|",
    ]
    for method, rows in found.groupby("method", sort=False):
        tied, tighter, better = (
            rows[rows["second_arm"] == x] for x in ("same", "tighter", "better")
        )
        covered = tied["covered"].min()
        cells = [
            *(span(tied["kept"][tied["share"] == share]) for share in (0.5, 0.25)),
            span(tighter["kept"]),
            "–" if np.isnan(covered) else f"{100 * covered:.0f}",
            f"{100 * tied['type_i'].max():.1f}",
            *(span(better["power"][better["share"] == share]) for share in (0.5, 0.25)),
        ]
        lines.append(f"| {method} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown(measure()))
