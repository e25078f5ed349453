"""Probabilities and quantiles of the largest of several correlated standard normals.

A normal vector is L·R·u, with u uniform on a sphere and R chi-distributed. With m(u) the largest
entry of L·u, P(max > c) is the average over u of P(R > c / m(u)). The directions u are fixed
quasi-random points and their mirror images, so results are deterministic and smooth in c.
The spherical-radial form is standard. Binning m(u), so that one pass serves every c, is ours.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from scipy import special

from smartsim.checks import Array

CHUNK = 2**13
"""The most points that are worked on at a time."""

_LEAST_CHUNK = 2**11
_BINS = 1024
_REACHES = np.arange(1, _BINS + 1) / _BINS
"""m(u) is rounded to the nearest of these. They include 1, which is every m(u) at rank 1."""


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


def chunks(draws: Array, rows: int) -> Iterator[Array]:
    """Split draws (rank, count) so that ``rows`` values for each fit in the processor's cache."""
    step = min(CHUNK, max(_LEAST_CHUNK, 2**18 >> (rows - 1).bit_length()))
    return (draws[:, start : start + step] for start in range(0, draws.shape[1], step))


@contextmanager
def unbuffered() -> Iterator[None]:
    """Keep NumPy from copying a chunk's rows through its buffer, which triples a broadcast's cost.

    It does so for rows that are shorter than the buffer, to save on the overhead of each row.
    """
    with np.errstate():  # This restores the buffer's size.
        np.setbufsize(_LEAST_CHUNK)
        yield


@unbuffered()
def max_quantiles(factor: Array, sd: Array, alpha: float, count: int, *, pairs: bool) -> Array:
    """Return, for each i, the 1 − α quantile of the largest (Z_j − Z_i) / sd_ij over j.

    Here Z = ``factor`` @ N(0, I), and j runs over all that have sd_ij > 0. With ``pairs`` there
    is one quantile, of the largest over both i and j.
    """
    rank, scale = factor.shape[1], sd.max() or 1
    single = (factor / scale).astype(np.float32)
    per_bin = np.divide(_BINS * scale, sd, out=np.zeros(sd.shape), where=sd > 0).astype(np.float32)
    comparisons = [np.count_nonzero(sd)] if pairs else np.count_nonzero(sd, axis=1).tolist()
    counts = np.zeros((len(comparisons), _BINS + 1))
    for directions in chunks(_directions(rank, count), len(factor)):
        reaches = _largest_leads(single @ directions, per_bin)
        if pairs:
            reaches = reaches.max(axis=0, keepdims=True)
        np.rint(reaches, out=reaches).clip(0, _BINS, out=reaches)
        for row, bins in zip(counts, reaches, strict=True):
            row += np.bincount(bins.astype(np.intp).ravel(), minlength=_BINS + 1)

    quantiles = np.full(len(counts), -special.ndtri(alpha))
    for k, rivals in enumerate(comparisons):
        if rivals > 1:
            grid, tails = _tail_table(rank, alpha, rivals)
            # On the normal scale the tail probability is almost linear in c.
            scores = -special.ndtri(tails @ counts[k, 1:] / (2 * count))
            quantiles[k] = np.interp(-special.ndtri(alpha), scores, grid)
    return quantiles


def _largest_leads(z: Array, scale: Array) -> Array:
    """Return the largest (z_j − z_i)·scale_ij over j, for ``z`` (K, N) and for −z, as (K, 2, N).

    A lead is the negative of its reverse, so each pair is worked out once.
    """
    largest = np.zeros((len(z), 2, z.shape[1]), np.float32)
    highest, lowest, work = largest[:, 0], largest[:, 1], np.empty_like(z)
    for j in range(1, len(z)):
        leads = np.subtract(z[j], z[:j], out=work[:j])
        leads *= scale[j, :j, None]
        np.maximum(highest[:j], leads, out=highest[:j])
        np.minimum(lowest[:j], leads, out=lowest[:j])
        highest[j], lowest[j] = -leads.min(axis=0, initial=0), -leads.max(axis=0, initial=0)
    return np.abs(largest, out=largest)


def max_tail(rows: Array, threshold: Array, count: int) -> Array:
    """Return P(largest of ``rows @ Z`` > c), as the mean of P(R > c / m(u)) over the directions.

    ``rows`` (B, C, rank) have length one, and each ``threshold`` c is positive.
    """
    rank = rows.shape[-1]
    step, tails = _chi_tails(rank)
    scale = (threshold / step).astype(np.float32)[:, None]
    total = np.zeros(len(rows))
    for directions in chunks(_lattice_directions(rank, count), rows.shape[1]):
        values = rows @ directions
        reach = np.concatenate([values.max(axis=1), -values.min(axis=1)], axis=1)
        radius = scale / reach.clip(1e-6) + np.float32(0.5)
        total += tails.take(radius.astype(np.intp), mode="clip").sum(axis=-1)
    return total / (2 * count)


@lru_cache(maxsize=12)
def _directions(rank: int, count: int) -> Array:
    """Return Sobol points spread over the unit sphere, of shape (rank, count)."""
    normal = points(rank, count)
    return normal / np.linalg.norm(normal, axis=0)


@lru_cache(maxsize=12)
def _lattice_directions(rank: int, count: int) -> Array:
    """Directions from Richtmyer's points, frac(k·√prime).

    They are less even than Sobol's, but enough to place a tail on one side of α, and they spare
    every worker process the import of scipy.stats, a third of its start-up.
    """
    primes = (p for p in itertools.count(2) if all(p % d for d in range(2, math.isqrt(p) + 1)))
    roots = np.sqrt(list(itertools.islice(primes, rank)))
    normal = special.ndtri(np.outer(roots, np.arange(count) + 0.5) % 1)
    return (normal / np.linalg.norm(normal, axis=0)).astype(np.float32)


@lru_cache(maxsize=64)
def _tail_table(rank: int, alpha: float, comparisons: int) -> tuple[Array, Array]:
    """P(R > c / m) for each bin, on a grid of c from the one-sided to the Bonferroni quantile."""
    grid = np.linspace(-special.ndtri(alpha), -special.ndtri(alpha / comparisons), 24)
    return grid, special.chdtrc(rank, (grid[:, None] / _REACHES) ** 2)


@lru_cache(maxsize=64)
def _chi_tails(rank: int) -> tuple[float, Array]:
    """P(R > r) on an even grid of r that reaches where it is nil, and the grid's step."""
    step = 2.0**-11
    return step, special.chdtrc(rank, np.arange(0, np.sqrt(rank) + 8, step) ** 2)
