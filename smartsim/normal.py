"""Probabilities and quantiles of the largest of several correlated standard normals.

A normal vector is L·R·u, with u uniform on a sphere and R chi-distributed. With m(u) the largest
entry of L·u, P(max > c) is the average over u of P(R > c / m(u)). The directions u are fixed
quasi-random points and their mirror images, so results are deterministic and smooth in c.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from smartsim.checks import Array

CHUNK = 2**13
"""Points are worked through this many at a time, which keeps them in the processor's cache."""

_BINS = 1024
_MIDDLES = (np.arange(_BINS) + 0.5) / _BINS


def contrast_factor(cov: Array) -> tuple[Array, Array]:
    """Return L, with L·L′ the covariance of Z − mean(Z), and its rank.

    ``cov`` and L have shape (..., K, K). The columns of L run from the largest eigenvalue down,
    because the first dimensions of quasi-random points are the most even.
    """
    centred = cov - cov.mean(axis=-1, keepdims=True)
    centred = centred - centred.mean(axis=-2, keepdims=True)
    scale = np.abs(centred).max(axis=(-2, -1), keepdims=True).clip(1e-300)
    # Rounding gives tied eigenvalues the same vectors, whatever the outcome's unit.
    values, vectors = np.linalg.eigh(np.round(centred / scale, 13))
    values, vectors = values[..., ::-1], vectors[..., ::-1]
    kept = values > 1e-11 * values[..., :1]
    return vectors * np.sqrt(np.where(kept, values, 0)[..., None, :] * scale), kept.sum(axis=-1)


def reduced_factor(cov: Array) -> Array:
    """Return one matrix's :func:`contrast_factor` without its empty columns."""
    factor, rank = contrast_factor(cov)
    return factor[:, : max(rank, 1)]


def unit_rows(rows: Array) -> Array:
    """Scale rows to length one, in single precision. Rows of zeros stay so."""
    length = np.linalg.norm(rows, axis=-1, keepdims=True)
    return (rows / length.clip(1e-300)).astype(np.float32)


def direction_count(factor: Array) -> int:
    """Return how many directions the stated accuracy takes, by the dimensions that matter."""
    spread = np.cumsum((factor**2).sum(axis=0))
    dimensions = 1 + np.searchsorted(spread, 0.999 * spread[-1])
    return next(
        2**k for most, k in ((4, 14), (7, 16), (15, 17), (np.inf, 18)) if dimensions <= most
    )


@lru_cache(maxsize=6)
def points(rank: int, count: int) -> Array:
    """Return fixed quasi-random standard normal points, of shape (rank, count)."""
    from scipy.stats import qmc  # Slow to import, and many commands never get here.

    sobol = qmc.Sobol(rank, rng=0)
    result = np.empty((rank, count), np.float32)
    for start in range(0, count, CHUNK):
        uniform = sobol.random(min(CHUNK, count - start)) + 2.0**-31  # Never exactly 0.
        result[:, start : start + CHUNK] = special.ndtri(uniform).T
    return result


def chunks(draws: Array) -> Iterator[Array]:
    """Split draws of shape (rank, count) into cache-sized pieces."""
    return (draws[:, start : start + CHUNK] for start in range(0, draws.shape[1], CHUNK))


def max_quantile(rows: Array, alpha: float, count: int) -> float:
    """Return the 1 − α quantile of the largest of ``rows @ Z``, for unit rows (C, rank)."""
    if len(rows) < 2:
        return float(-special.ndtri(alpha))
    rank = rows.shape[1]
    if rank == 1:
        return float(-special.ndtri(alpha / len(np.unique(np.sign(rows)))))
    shares = np.zeros(_BINS + 1)
    for directions in chunks(_directions(rank, count)):
        shares += np.bincount(_bins(rows, directions), minlength=_BINS + 1)
    grid, tails = _tail_table(rank, alpha, len(rows))
    # On the normal scale the tail probability is almost linear in c.
    scores = -special.ndtri(tails @ shares[1:] / (2 * count))
    return float(np.interp(-special.ndtri(alpha), scores, grid))


def max_tail(rows: Array, threshold: Array, count: int) -> Array:
    """Return P(largest of ``rows @ Z`` > threshold), for unit rows (B, C, rank), thresholds > 0."""
    rank = rows.shape[-1]
    step, tails = _chi_tails(rank)
    scale = (threshold / step).astype(np.float32)[:, None]
    total = np.zeros(len(rows))
    for directions in chunks(_directions(rank, count)):
        radius = scale / _reach(rows, directions).clip(1e-6) + np.float32(0.5)
        total += tails.take(radius.astype(np.intp), mode="clip").sum(axis=-1)
    return total / (2 * count)


def _reach(rows: Array, directions: Array) -> Array:
    """m(u) for each direction and its mirror image, of shape (..., 2 · count)."""
    values = rows @ directions
    return np.concatenate([values.max(axis=-2), -values.min(axis=-2)], axis=-1)


def _bins(rows: Array, directions: Array) -> Array:
    """Bin m(u) over (0, 1]. Bin 0 holds the directions along which no entry is positive."""
    return (_reach(rows, directions) * _BINS + 1).clip(0, _BINS).astype(np.intp)


@lru_cache(maxsize=12)
def _directions(rank: int, count: int) -> Array:
    normal = points.__wrapped__(rank, count)
    return normal / np.linalg.norm(normal, axis=0)


@lru_cache(maxsize=64)
def _tail_table(rank: int, alpha: float, comparisons: int) -> tuple[Array, Array]:
    """P(R > c / m) for each bin, on a grid of c from the one-sided to the Bonferroni quantile."""
    grid = np.linspace(-special.ndtri(alpha), -special.ndtri(alpha / comparisons), 24)
    return grid, special.chdtrc(rank, (grid[:, None] / _MIDDLES) ** 2)


@lru_cache(maxsize=64)
def _chi_tails(rank: int) -> tuple[float, Array]:
    """P(R > r) on an even grid of r that reaches where it is nil, and the grid's step."""
    step = 2.0**-11
    return step, special.chdtrc(rank, np.arange(0, np.sqrt(rank) + 8, step) ** 2)
