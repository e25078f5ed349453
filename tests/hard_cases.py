"""Trials with tied regimes, whose censoring or dropout depends on the path and on a covariate."""

from dataclasses import replace

import numpy as np
from scipy import special

import smartsim
from estimators import inference
from estimators.outcomes import fit
from estimators.selection import in_best_set
from smartsim.tree.trials import Trials, seats

HORIZON = 24
AFTER = {"R": {"yes": {}, "no": {"A2": {"p": {}, "q": {}}}}}


def tree(arms=2, **tables):
    levels = dict.fromkeys("abc"[:arms], AFTER)
    return smartsim.load_design({"treatments": ["A1", "A2"], "A1": levels, **tables})


def up(time):
    return np.ceil(4 * time) / 4


def censored_trials(case, shape, rng, summary="rmst"):
    """Return trials and their truth. X multiplies each hazard by exp(0.8·X), and lowers response.

    a: independent censoring. b: more for one arm's non-responders. c: more in one arm, rising with
    X. e: three arms, with b in one and c in another. f: b and c, with decisions from month 1 to 6.
    """
    design = tree(3 if case == "e" else 2, survival={"horizon": HORIZON, "summary": summary})
    arms = len(design.root.branches)
    x, arm, option = (
        rng.normal(size=shape),
        rng.integers(arms, size=shape),
        rng.integers(2, size=shape),
    )
    decisions = np.arange(1, 6.1, 0.25) if case == "f" else np.array([3.0])
    decision = rng.choice(decisions, shape)
    failed = rng.random(shape) > special.expit(-0.2 - 0.5 * x)
    early = rng.exponential(size=shape) / (0.03 * np.exp(0.8 * x))
    late = rng.exponential(size=shape) / (np.where(failed, 0.08, 0.02) * np.exp(0.8 * x))
    time = up(np.where(early <= decision, early, decision + late))

    end = np.minimum(rng.uniform(18, 42, shape), rng.exponential(1 / 0.005, shape))
    by_path = np.where((arm == 0) & failed, decision + rng.exponential(1 / 0.05, shape), np.inf)
    by_x = rng.exponential(size=shape) / (0.025 * np.exp(0.8 * x))
    by_x = np.where(arm == (0 if case == "c" else 1), by_x, np.inf)
    end = np.minimum(end, by_path) if case in "bef" else end
    end = up(np.minimum(end, by_x) if case in "cef" else end)

    seen = np.minimum(time, end)
    forks = np.array([design.places.index((("A1", level),)) for level in "abc"[:arms]])
    place = np.where(seen > decision, 3 * arm + failed * (1 + option), forks[arm])
    times = np.zeros(shape), np.where(seen > decision, decision, np.nan)
    trials = Trials(design, place, seen, {"X": x}, event=time <= end, randomized_at=times)

    nodes, weights = special.roots_hermitenorm(40)
    t, d = np.arange(0, HORIZON + 0.1, 0.25)[:, None, None], decisions[:, None]
    responds = special.expit(-0.2 - 0.5 * nodes)
    alive = sum(
        share * np.exp(-(0.03 * np.minimum(t, d) + rate * (t - d).clip(0)) * np.exp(0.8 * nodes))
        for share, rate in ((responds, 0.02), (1 - responds, 0.08))
    )
    curve = alive.mean(axis=1) @ weights / weights.sum()
    return trials, curve[:-1].sum() / 4 if summary == "rmst" else curve[-1]


def clusters_with_dropout(shape, rng, size=20):
    """Return case d and its truth: in one arm, members with a high X lack their outcome."""
    design, spread = tree(clusters={}), np.sqrt(np.log(1 + 0.7**2))
    log_size = rng.normal(size=shape)
    sizes = np.rint(size * np.exp(spread * log_size - spread**2 / 2)).clip(1).astype(int)
    arm, option = rng.integers(2, size=(2, *shape))
    responds = rng.random(shape) < 0.4
    level = 0.3 * log_size + 0.3 * responds + rng.normal(0, 0.25, shape)
    cluster, _, real = seats(sizes)
    arm, level, place = (
        np.take_along_axis(x, cluster, axis=1)
        for x in (arm, level, 3 * arm + ~responds * (1 + option))
    )
    x = rng.normal(size=real.shape)
    y = level + 0.6 * x + rng.normal(0, 0.75, real.shape)
    y[rng.random(real.shape) < np.where(arm == 0, special.expit(x - 1), 0.1)] = np.nan
    trials = Trials(design, place, y, {"X": x}, cluster=cluster, people=real * 1.0)
    return trials, 0.3 * spread + 0.3 * 0.4


def with_missing_covariate(shape, rng, by_value):
    """Return trials in which X explains a third of the variance, with and without 10% of it."""
    arm, option = rng.integers(2, size=(2, *shape))
    x, responds = rng.normal(size=shape), rng.random(shape) < 0.4
    y = 0.6 * x + 0.3 * (responds - 0.4) + rng.normal(0, 0.8, shape)
    whole = Trials(tree(), 3 * arm + ~responds * (1 + option), y, {"X": x})
    lacking = rng.random(shape) < (0.2 * special.ndtr(2 * x) if by_value else 0.1)
    return whole, replace(whole, covariates={"X": np.where(lacking, np.nan, x)})


def rates(trials, truth, **options):
    """Return the worst regime's bias over its SD, coverage and rate of being kept; and the SD."""
    estimator = smartsim.Estimator(**options).for_kind(trials.design.kind)
    estimates, covered, kept = [], [], []
    for start in range(0, len(trials.place), 100):
        found = fit(trials.take(slice(start, start + 100)), estimator)
        whole = ~np.isnan(found.theta).any(axis=1)
        lower, upper = inference.regimes(found).limits(0.05)
        estimates.append(found.theta[whole])
        covered.append(((lower <= truth) & (truth <= upper))[whole])
        kept.append(np.hstack([in_best_set(found, 0.05, low) for low in (False, True)])[whole])
    errors = np.concatenate(estimates) - truth
    return {
        "bias": np.abs(errors.mean(axis=0) / errors.std(axis=0)).max(),
        "covered": np.concatenate(covered).mean(axis=0).min(),
        "kept": np.concatenate(kept).mean(axis=0).min(),
        "sd": np.sqrt(errors.var(axis=0).mean()),
        "analysed": len(errors),
    }
