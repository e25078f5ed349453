"""Covariance matrices of regime estimates: checks, distances and simpler structures."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import keyword, notify
from smartsim.tree.design import MAX_REGIMES

CLIP = 0.01
"""Negative eigenvalues down to this share of the largest are taken for rounding."""


def symmetric(cov: ArrayLike) -> Array:
    """Return ``cov`` as a finite, square, symmetric array."""
    matrix = checks.numbers(cov, "cov")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise checks.refusal("cov", f"has shape {matrix.shape}, but must be a square matrix.")
    if not 2 <= len(matrix) <= MAX_REGIMES:
        raise checks.refusal(
            "cov", f"has {len(matrix)} rows, but must have 2 to {MAX_REGIMES} regimes."
        )
    gap = np.abs(matrix - matrix.T)
    if gap.max() > 1e-8 * np.abs(matrix).max():
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise checks.refusal(
            "cov",
            f"is not symmetric: row {i + 1}, column {j + 1} is {matrix[i, j]:.10g}, but row "
            f"{j + 1}, column {i + 1} is {matrix[j, i]:.10g}. Make the two equal.",
        )
    return (matrix + matrix.T) / 2


def checked_cov(cov: ArrayLike) -> Array:
    """Return a positive semi-definite ``cov``, clipping rounding error with a notice."""
    matrix = symmetric(cov)
    if (lowest := np.diag(matrix).min()) < -1e-12 * np.abs(matrix).max():
        raise checks.refusal(
            "cov",
            f"has the negative variance {lowest:g} in row {np.diag(matrix).argmin() + 1}, so "
            "it has a negative eigenvalue and is not positive semi-definite. Check its diagonal.",
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[-1] <= 0:
        raise checks.refusal(
            "cov", "is all zero. Give the variances of the regime estimates, times n."
        )
    if values[0] < -CLIP * values[-1]:
        raise checks.refusal(
            "cov",
            f"is not positive semi-definite: it has the eigenvalue {values[0]:.4g}, against a "
            f"largest of {values[-1]:.4g}. No estimates can vary so. Check its entries.",
        )
    if values[0] > -1e-10 * values[-1]:
        return matrix
    notify(
        f"{keyword('cov')} has the slightly negative eigenvalue {values[0]:.3g} (the largest is "
        f"{values[-1]:.4g}), as rounded matrices do. Negative eigenvalues were clipped to zero."
    )
    return (vectors * values.clip(0)) @ vectors.T


def pair_sd(cov: Array) -> Array:
    """Return the standard deviation of each difference, s_ij = √(Σ_ii + Σ_jj − 2Σ_ij).

    That is √n·σ_ij in Artman et al. (2018, Section 2.2). ``cov`` has shape (..., K, K).
    What is left of a variance after cancellation to rounding error is set to exactly zero.
    """
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    total = variances[..., :, None] + variances[..., None, :]
    squared = total - 2 * cov
    return np.sqrt(np.where(squared > 1e-12 * total, squared, 0))


def nearest_exchangeable(cov: ArrayLike, blocks: Sequence[object] | None = None) -> Array:
    """Return the exchangeable or block-exchangeable matrix nearest to ``cov`` (Frobenius norm).

    Each variance is replaced by the mean of its block's, and each covariance by the mean of those
    between the same two blocks (Artman et al., 2018, Appendix B).

    Parameters
    ----------
    cov
        A covariance matrix.
    blocks
        One block label for each regime. By default all regimes form one block.

    Examples
    --------
    >>> nearest_exchangeable([[4, 1, 0], [1, 2, 1], [0, 1, 6]], blocks=["a", "b", "b"])
    array([[4. , 0.5, 0.5],
           [0.5, 4. , 1. ],
           [0.5, 1. , 4. ]])
    """
    matrix = checked_cov(cov)
    labels: list[object] = [0] * len(matrix) if blocks is None else list(blocks)
    if len(labels) != len(matrix):
        raise checks.refusal(
            "blocks",
            f"has length {len(labels)}, but there are {len(matrix)} regimes. "
            "Give one block label for each regime, such as [1, 2, 2, 2, 2].",
        )
    block = np.array([labels.index(label) for label in labels])
    # Entries share a mean if they join the same two blocks. Variances are numbered after them.
    group = block[:, None] * len(block) + block
    np.fill_diagonal(group, matrix.size + block)
    sums, counts = np.bincount(group.ravel(), matrix.ravel()), np.bincount(group.ravel())
    return sums[group] / counts[group]
