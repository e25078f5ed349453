"""Critical values, power and sample size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, special

import smartsim
from benchmarks.measure import Row, at_most, duration, faster, in_new_process, in_r, side_by_side
from smartsim.checks import Array
from smartsim.errors import collect_notices
from smartsim.mcb.covariance import checked_cov

EXTEND_SIZES = np.array([483.9, 371.9])
"""By the bound and by exact power, for AIPW at Δ_min = 2, from an independent computation."""

_NODES, _WEIGHTS = special.roots_hermitenorm(80)


def rows() -> Iterator[Row]:
    with collect_notices():
        extend = list(_extend())
    yield from extend

    seconds, accuracy = independent_regimes(32, repeats=3)
    peer = in_r("mvtnorm", np.diag(_variances(32, 0)), 1)
    theirs = peer[0] * 32 if peer else None
    yield faster("A size for 32 regimes", seconds, "`qmvnorm` × 32", theirs, 20, _words(accuracy))

    code = "from benchmarks.sizes import *; s, a = independent_regimes(128, 1); print(s, *a)"
    (seconds, *accuracy), peak = in_new_process(code)
    work, memory = "A size for 128 regimes", f"{peak:.0f} MB"
    yield Row(work, duration(seconds), "", memory, "< 1 GB", peak < 1000, _words(accuracy))


def independent_regimes(regimes: int, repeats: int) -> tuple[float, list[float]]:
    """Time the hardest case, a Σ of full rank, whose answers are one-dimensional integrals."""
    delta, found = np.r_[0, np.linspace(0.3, 0.6, regimes - 1)], []

    def size(variances: Array) -> None:
        found.append(smartsim.sample_size(np.diag(variances), delta, 0.3))

    (seconds,) = side_by_side([size], (_variances(regimes, k) for k in range(repeats + 1)))
    sd = np.sqrt(_variances(regimes, repeats))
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
    errors = (
        np.abs(found[-1].critical_values - critical).max(),
        abs(found[-1].n_bound_unrounded / n - 1),
    )
    return seconds, list(errors)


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


def _variances(regimes: int, seed: int) -> Array:
    return np.random.default_rng(seed).uniform(1, 2, regimes)


def _words(errors: list[float]) -> str:
    return f"critical values within {errors[0]:.4f}, n within {errors[1]:.2%}"
