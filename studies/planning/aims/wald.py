"""The non-centrality and the rank of the Wald test that some means are all equal."""

import numpy as np

from smartsim.checks import Array
from smartsim.errors import keyword, notify
from smartsim.mcb import normal
from smartsim.mcb.covariance import CLIP, pair_sd


def noncentrality(means: Array, cov: Array) -> tuple[float, int]:
    """Return the Wald test's non-centrality for one person, and its degrees of freedom.

    They are (Cθ)′(CΣC′)⁺(Cθ) and the rank of CΣC′, where C spans the contrasts. The rank is given
    as 0 if the means differ in a direction that has no variance.
    """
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
            f"{keyword('cov')} is nearly singular, which is taken for rounding, so the test has "
            f"{reduced} degrees of freedom. A design file leaves no such doubt."
        )
        return factor @ factor.T
    if full and not reduced:
        notify(
            f"The means differ where {keyword('cov')} has almost no variance. "
            "Check that neither is rounded."
        )
    return cov
