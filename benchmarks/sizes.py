"""Critical values, power and sample size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, special

import smartsim
from benchmarks import large_jobs
from benchmarks.measure import (
    Row,
    at_most,
    beside_release,
    duration,
    faster,
    in_r,
    large_job,
    side_by_side,
)
from smartsim.checks import Array
from smartsim.mcb.covariance import checked_cov

EXTEND_SIZES = np.array([483.9, 371.9])
"""By the bound and by exact power, for AIPW at Δ_min = 2, from an independent computation."""

_NODES, _WEIGHTS = special.roots_hermitenorm(80)


def _32_regimes() -> Iterator[Row]:
    found = []
    (seconds,) = side_by_side([lambda seed: found.append(large_jobs.size(32, seed))], range(8))
    peer = in_r("mvtnorm", np.diag(large_jobs.variances(32, 0)), 1)
    theirs, accuracy = peer[0] * 32 if peer else None, _accuracy(*found[0])
    yield faster("A size for 32 regimes", seconds, "`qmvnorm` × 32", theirs, 70, accuracy)


def _128_regimes() -> Iterator[Row]:
    (seconds, *answers), peak = large_job("size", 128)
    work, memory = "A size for 128 regimes", f"{peak:.0f} MB"
    yield Row(work, duration(seconds), "", memory, "< 1 GB", peak < 1000, _accuracy(*answers))


def _256_regimes() -> Iterator[Row]:
    (seconds, *answers), _ = large_job("size", 256)
    yield beside_release("A size for 256 regimes", seconds, ["size", 256], 3, _accuracy(*answers))


def _accuracy(size: float, *critical_values: float) -> str:
    """Check the first Σ of independent regimes, whose answers are one-dimensional integrals."""
    regimes = len(critical_values)
    sd, delta = np.sqrt(large_jobs.variances(regimes, 0)), large_jobs.distances(regimes)
    pair_sd = np.hypot.outer(sd, sd)

    def all_below(i: int, limits: Array) -> float:
        """P(Z_j − Z_i < limit_j for every j ≠ i), given Z_i."""
        each = special.ndtr((sd[i] * _NODES[:, None] + limits) / sd)
        return float(np.delete(each, i, axis=1).prod(axis=1) @ _WEIGHTS / _WEIGHTS.sum())

    critical = np.array(
        [
            optimize.brentq(lambda c, i: all_below(i, c * pair_sd[i]) - 0.95, 1, 5, (i,))
            for i in range(regimes)
        ]
    )
    n = optimize.brentq(
        lambda n: all_below(0, n**0.5 * delta - critical * pair_sd[0]) - 0.8, 1, 1e5
    )
    error = np.abs(critical - critical_values).max()
    return f"critical values within {error:.4f}, n within {abs(size / n - 1):.2%}"


def _extend() -> Iterator[Row]:
    trial, rng = smartsim.extend_summary("aipw"), np.random.default_rng(0)
    delta = smartsim.distance_from_best(trial.theta, lower_is_better=True)
    found = []

    def fresh() -> tuple[Array, Array, float]:
        """The same question in another order and unit."""
        order, unit = rng.permutation(8), rng.uniform(0.5, 2)
        return trial.cov[np.ix_(order, order)] * unit**2, delta[order] * unit, 2 * unit

    def size(question: Any) -> None:
        answer = smartsim.sample_size(*question)
        found.append([answer.n_bound_unrounded, answer.n_exact_unrounded])

    def curve(question: Any) -> None:
        cov, gaps, min_delta = question
        smartsim.power(cov, gaps, min_delta, np.arange(10, 1001, 10))

    one, hundred = side_by_side([size, curve], (fresh() for _ in range(41)))
    accuracy = f"n within {np.abs(found / EXTEND_SIZES - 1).max():.2%}"
    peer = in_r("mvtnorm", checked_cov(trial.cov), 8)
    theirs = peer[0] if peer else None
    yield faster("Both EXTEND sizes", one, "8 × `qmvnorm`", theirs, 50, accuracy)
    at_size = smartsim.power(trial.cov, delta, 2, EXTEND_SIZES)
    error = max(abs(at_size.bound[0] - 0.8), abs(at_size.exact[1] - 0.8))
    work = "A power curve over 100 sizes"
    yield at_most(work, hundred, "one size", one, 3, f"power within {error:.4f}")


BENCHMARKS = {"extend": _extend, "32": _32_regimes, "128": _128_regimes, "256": _256_regimes}
