"""The search for the probabilities that make the largest of several sizes least."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.mcb import normal
from smartsim.mcb.covariance import pair_sd
from smartsim.tree.design import Design
from smartsim.tree.forks import History

_POINTS = 2**12
_TIE_BREAK = 0.01
"""The weight of the mean size, which settles the probabilities that the largest does not feel."""


@dataclass(frozen=True)
class Shares:
    """The randomisations to be chosen. An allocation lists all their probabilities, end to end."""

    design: Design
    forks: tuple[History, ...]

    @cached_property
    def stated(self) -> Array:
        return np.concatenate([self.design.nodes[at].probabilities for at in self.forks])

    @cached_property
    def fork(self) -> Array:
        """The number of the fork that each probability belongs to."""
        options = [len(self.design.nodes[at].branches) for at in self.forks]
        return np.repeat(np.arange(len(options)), options)

    @cached_property
    def equal(self) -> Array:
        return 1 / np.bincount(self.fork)[self.fork]

    def put(self, design: Design, allocation: Array) -> Design:
        """Return a design of this tree with these probabilities."""
        chosen: dict[History, float | None] = {}
        for k, fork in enumerate(self.forks):
            mine = allocation[self.fork == k]
            stated = mine.tolist() if np.ptp(mine) else [None] * len(mine)
            chosen.update(zip(design.children(fork), stated, strict=True))
        return design.with_branches(
            lambda place, branch: replace(branch, probability=chosen.get(place, branch.probability))
        )

    def rounded(self, allocation: Array, least: Array) -> Array:
        """Return whole thousandths that respect the floor, or equal shares where those are near."""
        result = self.equal.copy()
        for here in (self.fork == k for k in range(len(self.forks))):
            wanted, lowest = 1000 * allocation[here], np.ceil(1000 * least[here] - 1e-9)
            if lowest.sum() <= 1000 and np.abs(wanted - 1000 / len(wanted)).max() > 3:
                whole = lowest.copy()
                for _ in range(1000 - int(lowest.sum())):
                    whole[(wanted - whole).argmax()] += 1
                result[here] = whole / 1000
        return result

    def weights(self, allocation: Array) -> Array:
        """Return 1 / π for each distinct run of chosen options. Any Σ is linear in these."""
        return np.exp(-self._runs @ np.log(allocation))

    @cached_property
    def _runs(self) -> Array:
        taken = [
            self.design.choices[at] == option
            for at in self.forks
            for option in range(len(self.design.nodes[at].branches))
        ]
        return np.unique(np.transpose(taken), axis=0).astype(float)


def minimax(
    shares: Shares, sizes: Callable[[Array], Array], scale: Array, least: Array, start: Array
) -> Array:
    """Return the allocation, nowhere below ``least``, with the least largest ``scale * sizes``.

    The unknowns are a ceiling on the log sizes, and all but the last probability of each fork.
    """
    from scipy import optimize

    last = np.diff(shares.fork, append=-1) != 0
    same_fork = shares.fork[:, None] == shares.fork[~last]
    spread = np.eye(len(last))[:, ~last] - last[:, None] * same_fork

    def allocation(unknowns: Sequence[float] | Array) -> Array:
        return spread @ unknowns[1:] + last

    @lru_cache(maxsize=2 * len(last))
    def logs(*free: float) -> Array:
        return np.log(scale * sizes(allocation((0, *free)).clip(least / 2)))

    found = optimize.minimize(
        lambda x: x[0] + _TIE_BREAK * logs(*x[1:]).mean(),
        np.r_[logs(*start[~last]).max(), start[~last]],
        method="SLSQP",
        constraints=[
            {"type": "ineq", "fun": lambda x: x[0] - logs(*x[1:])},
            {"type": "ineq", "fun": lambda x: allocation(x) - least},
        ],
        options={"eps": 1e-4, "ftol": 1e-5, "maxiter": 60},
    )
    return allocation(found.x)


def linear_covariance(shares: Shares, cov: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Return a quick copy of ``cov``, a function of the allocation, from a few of its values."""
    count = len(shares.weights(shares.equal)) + 2
    tried = np.random.default_rng(0).uniform(0.2, 1, (count, len(shares.fork)))
    tried /= tried @ (shares.fork[:, None] == shares.fork)
    values = np.array([cov(allocation) for allocation in tried])
    parts = np.tensordot(np.linalg.pinv([shares.weights(x) for x in tried]), values, 1)
    return lambda allocation: np.tensordot(shares.weights(allocation), parts, 1)


def smooth_sizes(covs: Array, best: Array, gaps: Array, power: float, alpha: float | None) -> Array:
    """Return the bound's size in each of S cases, roughly, but smoothly enough to differentiate.

    It is the squared ``power`` quantile of max_i (Z_i − Z_best + c_i·s_i,best) / Δ_i, as in Artman
    et al. (arXiv 1804.04587), Section 3. The smoothing of the quantile is our own.

    ``covs`` is (S, K, K) and ``best`` (S,). ``gaps`` (S, K) is each regime's distance from the
    best, or 0 if it need not be beaten. With no ``alpha``, any lead will do.
    """
    critical = np.zeros(gaps.shape[1])
    if alpha is not None:
        errors, sd = _errors(covs.mean(axis=0)), pair_sd(covs.mean(axis=0))
        inverse = 1 / np.where(sd > 0, sd, np.inf)
        leads = [((errors - errors[i]) * row[:, None]).max(axis=0) for i, row in enumerate(inverse)]
        critical = _quantile(np.array(leads), 1 - alpha)
    needed = []
    for cov, k, gap in zip(covs, best, gaps, strict=True):
        errors, behind = _errors(cov), gap > 0
        margin = (critical * pair_sd(cov)[k])[behind, None]
        needed.append(((errors[behind] - errors[k] + margin) / gap[behind, None]).max(axis=0))
    return _quantile(np.array(needed), power).clip(1e-3) ** 2


def _errors(cov: Array) -> Array:
    """Return fixed draws of the errors. The symmetric root is the one that is smooth in Σ."""
    values, vectors = np.linalg.eigh(cov)
    root = vectors * np.sqrt(np.where(values > 1e-9 * values[-1], values, 0)) @ vectors.T
    return root @ normal.points(len(cov), _POINTS)


def _quantile(rows: Array, share: float) -> Array:
    """Return each row's quantile as a mean of order statistics, with beta weights.

    The window is wide. That smooths out the points' noise, for a small bias that varies slowly.
    """
    return np.sort(rows, axis=1) @ _order_weights(share)


@lru_cache(maxsize=4)
def _order_weights(share: float) -> Array:
    shape = 20 / min(share, 1 - share) * np.array([share, 1 - share])
    return np.diff(special.betainc(*shape, np.linspace(0, 1, _POINTS + 1)))
