"""The signal and the rank of a test that some means are all equal."""

import numpy as np

from smartsim.checks import Array
from smartsim.errors import notify
from smartsim.mcb import normal
from smartsim.mcb.covariance import CLIP, pair_sd


def noncentrality(means: Array, cov: Array) -> tuple[float, int]:
    """Return it for one record, with the rank: 0 if the means differ where nothing varies."""
    if not pair_sd(cov).any():
        return 0, 0
    factor, gaps = normal.reduced_factor(cov), means - means.mean()
    scores = gaps @ factor / (factor**2).sum(axis=0)  # The factor's columns are orthogonal.
    unexplained = np.linalg.norm(gaps - factor @ scores) / np.linalg.norm(gaps).clip(1e-300)
    return float(scores @ scores), len(scores) if unexplained <= 0.05 else 0  # But for rounding.


def without_rounding(cov: Array, means: Array) -> Array:
    """Take a typed-in matrix that is nearly singular as singular, if the means allow that.

    Otherwise the test would divide the means' rounding error by the matrix's.
    """
    # The correlations of the differences from the most precise regime are free of every unit.
    differences = np.eye(len(cov)) - np.eye(len(cov))[np.diag(cov).argmin()]
    sd = pair_sd(cov)[np.diag(cov).argmin()]
    scaled = differences / np.where(sd > 0, sd, np.inf)[:, None]
    values, vectors = np.linalg.eigh(scaled @ cov @ scaled.T)
    small = values < CLIP * values[-1]
    factor = sd[:, None] * vectors[:, ~small] * np.sqrt(values[~small])
    full, reduced = (noncentrality(means, x)[1] for x in (cov, factor @ factor.T))
    if reduced and reduced != full:
        notify(
            f"cov is nearly singular, which is taken for rounding, so the test has {reduced} "
            "degrees of freedom. A design file leaves no such doubt."
        )
        return factor @ factor.T
    if full and not reduced:
        notify("The means differ where cov has almost no variance. Check that neither is rounded.")
    return cov
