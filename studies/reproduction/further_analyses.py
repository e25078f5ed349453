"""Simulated error rates of subgroups, pooled imputations, shifts and non-inferiority."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from estimators import inference
from estimators.aims import primary_aim
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.interaction import fit_by_level, interaction_tests
from estimators.outcomes import fit
from estimators.pooling import fit_copies
from estimators.selection import in_best_set
from estimators.shifted_fit import missing_share, shifted
from smartsim.checks import Array
from smartsim.design.file import load_design
from smartsim.generators.scenarios import load_scenario
from smartsim.tree.design import Design
from smartsim.tree.scales import LINKS
from smartsim.tree.targets import regime_targets
from smartsim.tree.trials import Trials
from studies.engine.execution.streams import Streams, stream_key
from studies.reproduction.simulator import Simulator

ALPHA, SEED, _BATCH = 0.05, 0, 250

BatchCheck = Callable[[Trials, Generator], Mapping[str, Array]]
"""Analyses a batch, and returns by name what happened in each trial (B,), or to each regime."""

CheckedCase = tuple[str, Design, int, BatchCheck]


def _design(
    first: Mapping[str, float],
    second: Mapping[str, float],
    time_to_decision: float = 0,
    **tables: Any,
) -> Design:
    """Return the prototypical design in which every path of an arm has the same outcome."""

    def arm(end: Mapping[str, float]) -> dict[str, Any]:
        timing = {**end, "time_to_decision": time_to_decision} if time_to_decision else {}
        response = {"yes": {"probability": 0.4, **end}, "no": {"A2": {"c": end, "d": end}}}
        return {**timing, "R": response}

    settings = {"format": 3, "treatments": ["A1", "A2"], "simulation": {"correlation": 0.5}}
    return load_design(settings | tables | {"A1": {"a": arm(first), "b": arm(second)}})


def _normal(mean: float) -> dict[str, float]:
    return {"mean": mean, "sd": 1}


_SKEWED = {"distribution": "lognormal", "skewness": 2, "correlation": 0.5}
_CLUSTERS = {"size": 12, "icc": 0.2}


def cases() -> list[CheckedCase]:
    """Return each case's name, design, size and check. The first arm is the worse, if either is."""
    normal, tied = _design(_normal(2), _normal(2.3)), _design(_normal(2), _normal(2))
    binary = _design({"success": 0.3}, {"success": 0.4})
    skewed = _design(_normal(2), _normal(2.3), simulation=_SKEWED)
    clustered = _design(_normal(2), _normal(2.3), clusters=_CLUSTERS)
    count = _design({"mean": 2, "sd": 2}, {"mean": 2.6, "sd": 2.4}, family="count")
    survival = _design({"median": 12}, {"median": 16}, time_to_decision=3, survival={"horizon": 18})
    visits = {"times": [0, 1, 2], "randomized_at": [0, 1], "correlation": 0.5}
    repeated = _design(_normal(2), _normal(2.3), visits=visits, simulation={})
    return [
        ("Subgroups: normal", normal, 300, _interaction),
        ("Subgroups: AIPW", normal, 300, partial(_interaction, covariates=[["X1"]])),
        ("Subgroups: 50%, 30% and 20%", normal, 300, partial(_interaction, shares=(5, 3, 2))),
        ("Subgroups: binary", binary, 300, _interaction),
        ("Subgroups: log odds", binary, 300, partial(_interaction, scale="log-odds")),
        ("Subgroups: skewed", skewed, 300, _interaction),
        ("Subgroups: log of a count", count, 300, partial(_interaction, scale="log")),
        ("Subgroups: visits", repeated, 300, _interaction),
        ("Subgroups: survival", survival, 300, _interaction),
        ("Subgroups: members of clusters", clustered, 300, _interaction),
        ("Subgroups: members of clusters", clustered, 60, _interaction),
        ("Imputation: 5 copies", tied, 300, partial(_imputation, m=5)),
        ("Imputation: 20 copies", tied, 300, partial(_imputation, m=20)),
        ("Imputation: 20 copies", tied, 100, partial(_imputation, m=20)),
        ("Shift of 1 SD", normal, 300, partial(_shift, shift=1, method="ipw")),
        ("Shift of 3 SD: AIPW", normal, 300, partial(_shift, shift=3, method="aipw")),
        ("Shift of 1 SD: clusters", clustered, 60, partial(_shift, shift=1, method="ipw")),
        ("Non-inferiority: normal", normal, 100, _non_inferiority),
        ("Non-inferiority: binary", binary, 300, _non_inferiority),
        ("Non-inferiority: log odds", binary, 300, partial(_non_inferiority, scale="log-odds")),
        ("Non-inferiority: skewed", skewed, 100, _non_inferiority),
        ("Non-inferiority: clusters", clustered, 40, _non_inferiority),
        ("Non-inferiority: survival", survival, 300, _non_inferiority),
    ]


def measure(simulator: Simulator, listed: list[CheckedCase], reps: int) -> pd.DataFrame:
    """Return each rate with its Monte Carlo error. One that each regime has is the lowest."""
    rows = []
    for name, design, n, check in listed:
        for event, rate in _rates(design, n, check, reps).items():
            mcse = np.sqrt(rate * (1 - rate) / reps)
            rows.append(
                {"case": name, "n": n, "reps": reps, "event": event, "rate": rate, "mcse": mcse}
            )
        simulator.report(reps, reps)
    return pd.DataFrame(rows)


def markdown(rates: pd.DataFrame) -> str:
    """Lay the rates out in percent, with a row for each case."""
    lines = ["| Case | n | Rates |", "|---|--:|---|"]
    for (case, n), rows in rates.groupby(["case", "n"], sort=False):
        cells = (f"{x} {100 * p:.1f}" for x, p in zip(rows["event"], rows["rate"], strict=True))
        lines.append(f"| {case} | {n} | {'; '.join(cells)} |")
    return "\n".join(lines)


def _rates(design: Design, n: int, check: BatchCheck, reps: int) -> dict[str, float]:
    scenario, rng = load_scenario(design), np.random.default_rng(SEED)
    batches = np.split(np.arange(reps), range(_BATCH, reps, _BATCH))
    streams = (Streams(stream_key(SEED, scenario, n), some.tolist()) for some in batches)
    found = [check(scenario.generate(n, draws), rng) for draws in streams]
    events = {name: np.concatenate([batch[name] for batch in found]) for name in found[0]}
    return {name: happened.mean(axis=0).min() for name, happened in events.items()}


def _interaction(
    trials: Trials, rng: Generator, shares: tuple[int, ...] = (1, 1), **options: Any
) -> dict[str, Array]:
    """Give people levels at random, within clusters too, so that there is no interaction."""
    level = rng.choice(len(shares), trials.place.shape[1], p=np.divide(shares, sum(shares)))
    levels, found = np.equal.outer(np.arange(len(shares)), level), {}
    estimator = Estimator(**options).for_kind(trials.design.kind)
    for name, event in ("best-set", "regimes"), ("first-stage", "first stage"):
        aim = primary_aim(trials.design, name)
        stacked = fit_by_level(trials, estimator, aim.targets, levels)
        tests = interaction_tests(stacked, len(shares), aim.free_contrasts)
        found[f"interaction with {event} rejects"] = tests.p_value < ALPHA
    return found


def _imputation(trials: Trials, rng: Generator, m: int) -> dict[str, Array]:
    """Lose 30% of the outcomes at random given the covariate, and impute them properly."""
    missing = rng.random(trials.place.shape) < special.expit(trials.covariates["X1"] - 1)
    pooled = fit_copies(list(_imputed(trials, missing, m, rng)), Estimator())
    return {
        "covered": _covered(pooled, load_scenario(trials.design).theta),
        "best kept": in_best_set(pooled, ALPHA),
        "global test rejects": inference.global_tests(pooled, trials.design).p_value < ALPHA,
    }


def _imputed(trials: Trials, missing: Array, m: int, rng: Generator) -> Iterator[Trials]:
    """Draw from the posterior predictive of a normal regression on the path and the covariate.

    With a flat prior, σ² = RSS / χ² on the residual df, and β is normal about least squares.
    """
    paths = np.eye(len(trials.design.paths))[trials.place]
    features = np.concatenate([paths, trials.covariates["X1"][..., None]], axis=2)
    seen = features * ~missing[..., None]
    # The ridge lets a path on which nobody was seen be drawn, very widely.
    inverse = np.linalg.inv(seen.mT @ seen + 1e-2 * np.eye(features.shape[2]))
    fitted = inverse @ seen.mT @ trials.outcome[..., None]
    predicted = (features @ fitted)[..., 0]
    squares = np.sum((trials.outcome - predicted) ** 2, axis=1, where=~missing)
    for _ in range(m):
        sd = np.sqrt(squares / rng.chisquare((~missing).sum(axis=1) - features.shape[2]))[:, None]
        error = features @ np.linalg.cholesky(inverse) @ rng.standard_normal(fitted.shape)
        drawn = predicted + sd * (error[..., 0] + rng.standard_normal(missing.shape))
        yield replace(trials, outcome=np.where(missing, drawn, trials.outcome))


def _shift(trials: Trials, rng: Generator, shift: float, method: str) -> dict[str, Array]:
    """Lose outcomes by path and covariate. The truth has the lost ones higher by the shift."""
    design, targets = trials.design, regime_targets(trials.design)
    log_odds = np.linspace(-2, -0.5, len(design.paths))
    chance = special.expit(log_odds[trials.place] + trials.covariates["X1"] / 2)
    missing = rng.random(chance.shape) < chance
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    by_path = special.expit(log_odds[:, None] + nodes / 2) @ weights / weights.sum()
    reached = (design.consistent * design.by_place("tailoring_probability"))[:, : len(by_path)]
    truth = load_scenario(design).theta + shift * reached @ by_path

    seen = replace(trials, outcome=np.where(missing, np.nan, trials.outcome))
    estimator = Estimator(method=method, covariates=[["X1"]], dropout="weight")
    share = missing_share(seen, estimator, targets, [missing])
    return {"covered": _covered(shifted(fit(seen, estimator), share, shift, None), truth)}


def _non_inferiority(trials: Trials, rng: Generator, scale: str | None = None) -> dict[str, Array]:
    """Make the margin just what the first arm is worse by."""
    design, found = trials.design, {}
    worse, better = load_scenario(design).theta[[0, -1]]
    margin = LINKS[scale].of(better) - LINKS[scale].of(worse) if scale else better - worse
    for name, regimes in ("first-stage", None), ("two-regimes", (1, 4)):
        aim = primary_aim(design, name, regimes, margin=float(margin))
        one = fit(trials, Estimator(scale=scale).for_kind(design.kind), aim.targets)
        found[f"{name} rejects"] = aim.p_values(one, lower_is_better=False) < ALPHA
    return found


def _covered(estimates: Fit, truth: Array) -> Array:
    lower, upper = inference.regimes(estimates).limits(ALPHA)
    return (lower <= truth) & (truth <= upper)
