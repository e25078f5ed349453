"""The main trial's size from a pilot's covariance, with a stated assurance.

The effects are the investigator's. Only Σ comes from the pilot, and the size is bounded above by
a studentised bootstrap on log n. The method is our own.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.analysis import Analysis
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from smartsim import checks
from smartsim.checks import Array
from smartsim.display import Block, Printable, Table, number_writer
from smartsim.errors import InputError, collect_notices, keyword, listing, notify
from smartsim.mcb.effects import checked_delta, require_inferior
from smartsim.mcb.results import CHOICE
from smartsim.mcb.sizing import MAX_POWER
from smartsim.options.common import SEED
from smartsim.tree.names import regime_names
from smartsim.tree.targets import regime_targets
from smartsim.tree.trials import Trials
from studies import bootstrap
from studies.bootstrap import MainTrial
from studies.planning.small_samples import small_sample_warning

FEWEST_ON_PATH = 2
"""One person says nothing about a path's variance, so a pilot with fewer than this is refused."""

THIN_PATH = 5
SMALL_PILOT = 100
MOST_FAILED = 0.25
MAX_ASSURANCE = 0.99

_POPULATION = 10_000
_NO_LARGER = (
    "The assured size is no larger than the plug-in one here, because the bootstrap also takes out "
    "the upward bias of a small pilot's corrected variance. The larger of the two is the safer."
)
_REMEDY = "Add people to it, or plan from a design file's assumptions with `smartsim size`."


@dataclass(frozen=True, repr=False, eq=False)
class SizeFromPilot(Printable):
    """The number to enrol in the main trial. Get one from :func:`size_from_pilot`.

    Attributes
    ----------
    n_recommended
        The size to write down: ``n_bound`` with a plan's allowance for a small trial, from
        resamples of the pilot.
    n_bound, n_exact
        The large-sample sizes that reach ``power`` with probability ``assurance``.
    n_bound_plug_in, n_exact_plug_in
        The sizes that would reach it if the pilot's Σ were the true one.
    failures
        How many resamples could not be analysed, by reason.
    """

    n_recommended: int
    n_bound: int
    n_exact: int
    n_bound_plug_in: int
    n_exact_plug_in: int
    power: float
    assurance: float
    attrition: float
    min_delta: float
    delta: Array
    resamples: int
    failures: Mapping[str, int]
    pilot: Analysis

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers by name, with the pilot's size, regimes and Σ."""
        own = {name: value for name, value in vars(self).items() if name != "pilot"}
        return own | {"n": self.pilot.n, "regimes": self.pilot.regimes, "cov": self.pilot.cov}

    def to_frame(self) -> pd.DataFrame:
        """Return the plug-in and the assured size, by the bound and by the exact power."""
        sizes = [[self.n_bound_plug_in, self.n_exact_plug_in], [self.n_bound, self.n_exact]]
        index = pd.Index(["plug-in", "assured"], name="size")
        return pd.DataFrame(sizes, index, ["n_bound", "n_exact"])

    def blocks(self) -> list[Block]:
        pilot, inferior = self.pilot, require_inferior(self.delta, self.min_delta)
        columns = zip(
            regime_names(pilot.design), self.delta, inferior, np.diag(pilot.cov), strict=True
        )
        distance, spread = number_writer(self.delta), number_writer(np.diag(pilot.cov))
        regimes = [
            [str(k), label, distance(gap), "yes" if behind else "", spread(variance)]
            for k, (label, gap, behind, variance) in enumerate(columns, 1)
        ]
        sizes = [
            ["Plug-in", f"{self.n_bound_plug_in:,}", f"{self.n_exact_plug_in:,}"],
            [f"With {100 * self.assurance:g}% assurance", f"{self.n_bound:,}", f"{self.n_exact:,}"],
        ]
        lost = f", with {100 * self.attrition:g}% attrition" if self.attrition else ""
        header = ["", "Regime", "From best, as stated", "Inferior", "Pilot's variance times n"]
        return [
            f"The recommended size is {self.n_recommended:,} {pilot.design.kind.unit}, for "
            f"{100 * self.power:g}% power with {100 * self.assurance:g}% assurance{lost}. That is "
            "the assured bound, with a small-sample allowance.",
            pilot.methods,
            pilot.design_table(),
            Table("Regimes", header, regimes),
            Table(
                f"Large-sample size for {100 * self.power:g}% power{lost}",
                ["", "Bound", "Exact"],
                sizes,
            ),
            "The plug-in size takes the pilot's covariance as true, and often falls short. "
            "The assured size allows for its error, by a studentised bootstrap of "
            f"{self.resamples:,} resamples. Both take the stated effects as true, and the main "
            f"trial as having the pilot's design, population and analysis. {CHOICE}",
            *[_NO_LARGER] * (self.n_bound <= self.n_bound_plug_in),
        ]


def size_from_pilot(
    pilot: Analysis,
    delta: ArrayLike,
    min_delta: float,
    power: float = 0.8,
    *,
    assurance: float = 0.8,
    attrition: float = 0.0,
    resamples: int = bootstrap.RESAMPLES,
    seed: int = 0,
) -> SizeFromPilot:
    """Return the main trial's size from a pilot's Σ and the effects that it is to detect.

    Parameters
    ----------
    pilot
        The pilot, analysed by :func:`estimators.analyze` as the main trial will be.
    delta, min_delta
        Each regime's assumed distance from the best, and the distance from which it is inferior.
        The pilot's own estimates are too noisy to stand in for them.
    power, assurance
        The power to reach, and the chance over pilots that the size reaches it.
    attrition
        The share of the main trial whose outcome will be lost.
    resamples, seed
        For the bootstrap.

    Examples
    --------
    >>> import smartsim
    >>> data = smartsim.simulate("design1", 100, seed=1)
    >>> pilot = smartsim.analyze(data, "Y", design="design1")
    >>> result = size_from_pilot(pilot, [0, 0.5, 0.125, 0.625], 0.5, resamples=200)
    >>> result.n_bound > result.n_bound_plug_in
    True
    """
    checks.instance(pilot, "pilot", Analysis, "what analyze() returns for the pilot's data")
    if pilot.imputations:
        raise InputError(
            "The pilot has imputed copies, which cannot be resampled without imputing "
            f"again. Analyse its original data with {keyword('dropout', 'weight')}."
        )
    gaps = checked_delta(delta, len(pilot.regimes))
    require_inferior(gaps, min_delta)
    main = MainTrial(gaps, min_delta, power, pilot.alpha)
    assurance, resamples = checked_assurance(assurance, resamples)
    rng = np.random.default_rng(SEED.check(seed))
    if reason := too_thin(pilot.records, pilot.fit, main):
        raise InputError(f"The pilot is too small to size a trial. {reason} {_REMEDY}")
    checks.number(power, "power", pilot.alpha, MAX_POWER, ends="(]")
    plug_in = main.curves(pilot.cov).size(power, attrition)
    factors, failures = assurance_factors(
        pilot.trials, pilot.estimator, pilot.fit, main, assurance, resamples, rng
    )
    failed = bootstrap.failure_text(failures, resamples)
    if factors is None:
        raise InputError(f"The pilot is too small to size a trial: {failed} {_REMEDY}")
    if failures:
        notify(f"{failed} The assured size is from the rest.")
    _note_limits(pilot, attrition, plug_in.n_exact)
    bound, exact = np.ceil(factors * [plug_in.n_bound_unrounded, plug_in.n_exact_unrounded])
    assured = float(factors[0] * plug_in.n_bound_unrounded)
    return SizeFromPilot(
        n_recommended=bootstrap.recommended_size(pilot, main, assured, 1 - attrition),
        n_bound=int(bound),
        n_exact=int(min(exact, bound)),  # What assures the bound assures the exact power too.
        n_bound_plug_in=plug_in.n_bound,
        n_exact_plug_in=plug_in.n_exact,
        power=power,
        assurance=assurance,
        attrition=attrition,
        min_delta=min_delta,
        delta=gaps,
        resamples=resamples,
        failures=dict(failures),
        pilot=pilot,
    )


def checked_assurance(assurance: float, resamples: int) -> tuple[float, int]:
    """Return an assurance, and a number of resamples that reaches its quantile."""
    level = checks.number(assurance, "assurance", 0.5, MAX_ASSURANCE, ends="[]")
    fewest = max(bootstrap.FEWEST, round(5 / (1 - level)))
    return level, checks.count(resamples, "resamples", fewest, bootstrap.MOST)


def too_thin(trial: Trials, one: Fit, main: MainTrial) -> str | None:
    """Return why one pilot and its fit cannot give a size, or None."""
    if paths := _paths_under(trial, FEWEST_ON_PATH):
        return f"Every path needs {FEWEST_ON_PATH} complete records, and these have fewer: {paths}."
    if np.isnan(one.theta).any():
        return one.failures[0] or "Some regime is not estimable."
    if not (main.has_variance(one.vcov[0]) and np.diag(one.vcov[0]).all()):
        return "A regime, or an inferior regime's difference from the best, has a variance of zero."
    return None


def assurance_factors(
    trial: Trials,
    estimator: Estimator,
    one: Fit,
    main: MainTrial,
    assurance: float,
    resamples: int,
    rng: np.random.Generator,
) -> tuple[Array | None, Counter[str]]:
    """Return what the two plug-in sizes are multiplied by, or None if too many resamples fail.

    A factor is exp(−SE·q), where q is the 1 − assurance quantile of the resamples' pivots.
    The pivot is (log n̂ − log n) / SE. Among resamples the population is the pilot itself, so
    their true n is what the same analysis finds in very many copies of it. The pilot's own n̂
    would not do: it has a small-sample correction, which a population has no need of.
    """
    people = trial.n
    copies = np.tile(np.arange(people), math.ceil(_POPULATION / people))
    with collect_notices():
        limit = fit(trial.resample(copies[None]), estimator)
        if limit.failures[0]:  # Copies turn a lone dropout, predicted perfectly, into separation.
            limit = fit(trial, replace(estimator, variance="sandwich"))
    failures: Counter[str] = Counter()
    sizes, errors = [], []
    everyone = np.ones(len(main.delta), bool)
    for _, cov, influence in bootstrap.refits(trial, estimator, everyone, resamples, rng, failures):
        if main.has_variance(cov) and (size := main.sizes(cov)).all():
            sizes.append(size)
            errors.append([_relative_error(main, influence)])
        else:
            failures["An inferior regime's difference from the best had no variance."] += 1
    if failures.total() > MOST_FAILED * resamples:
        return None, failures
    pivots = np.log(np.array(sizes) / main.sizes(limit.n[0] * limit.vcov[0])) / errors
    error = _relative_error(main, one.influence[0])
    return np.exp(-error * bootstrap.quantile(pivots, 1 - assurance)), failures


def _relative_error(main: MainTrial, influence: Array) -> float:
    """Approximate the standard error of log n by that of log Σ_i (s_i / Δ_i)².

    The sum is over the inferior regimes. A studentiser need only move with the true error.
    """
    best = influence[main.delta == 0].mean(axis=0)
    gaps = (influence[main.inferior] - best) / main.delta[main.inferior, None]
    shares = (gaps**2).sum(axis=0)
    return max(float(shares.std() / shares.mean() / np.sqrt(len(shares))), 1e-9)


def _paths_under(trial: Trials, fewest: int) -> str:
    paths, needed = trial.design.paths, regime_targets(trial.design).needs.any(axis=0)
    counts = trial.counts(trial.complete)[0, : len(paths)]
    thin = np.flatnonzero(needed & (counts < fewest))
    return listing(
        (f"{counts[p]} on ({trial.design.in_words(paths[p].history)})" for p in thin), most=4
    )


def _note_limits(pilot: Analysis, attrition: float, size: int) -> None:
    if paths := _paths_under(pilot.records, THIN_PATH):
        notify(
            f"The pilot has small paths: {paths}. With under {THIN_PATH} on a path the assurance "
            "is rough, so check it for a scenario like yours with `smartsim pilot check`."
        )
    if pilot.n < SMALL_PILOT:
        notify(
            f"In a pilot of under {SMALL_PILOT} the real assurance can be several points below the "
            "stated one. Ask for more than you need, or measure it with `smartsim pilot check`."
        )
    if np.isnan(pilot.trials.outcome).any():
        notify(
            f"The sizes already allow for dropout like the pilot's, so {keyword('attrition')} is "
            "on top of that."
            if pilot.estimator.dropout == "weight"
            else f"The pilot had dropouts, and the sizes allow for an attrition of {attrition:g}."
        )
    if warning := small_sample_warning(len(pilot.regimes), size * (1 - attrition)):
        notify(warning)
