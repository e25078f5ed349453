"""People with any distribution, correlated over visits, within clusters and with a covariate.

Each value is an increasing function f of a standard normal number, and those numbers are jointly
normal: a Gaussian copula. Their correlations are chosen so that the values have the stated ones.
By Mehler's formula, cov(f(Z), g(Z′)) = Σ_k a_k·b_k·ρ^k, where ρ = corr(Z, Z′), and a_k and b_k are
the coefficients of f and g in the orthonormal Hermite polynomials.
"""

from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, notify
from smartsim.tree.design import Design
from smartsim.tree.trials import Draws, Trials

_TERMS = 100
_CORRELATIONS = np.linspace(0, 1, 101)
_NOTICED = 0.005
"""A correlation that is missed by more than this draws a notice."""


class Loadings(NamedTuple):
    """A path's T normal numbers are covariate·X1 + own·e + shared·u.

    The person's e and their cluster's u are T independent standard normal numbers each.
    """

    covariate: Array
    own: Array
    shared: Array


def draw_people(design: Design, place: Array, draws: Draws, cluster: Array | None = None) -> Trials:
    """Draw the covariates, outcomes and dropout of people on the paths ``place`` (B, n)."""
    settings, schedule, n = design.simulation, design.kind.schedule, place.shape[1]
    baseline = {name: np.atleast_2d(draws.standard_normal(n)) for name in settings.covariate_names}
    trials = None
    if cluster is None and not (settings.correlation or settings.shaped):
        trials = schedule.draw(design, place, draws)
    if trials is None:
        normals = _normals(design, place, baseline.get("X1"), draws, cluster)
        trials = schedule.from_normals(design, place, normals, draws)
    trials = replace(trials, covariates=baseline)
    if settings.has_dropout:
        trials = schedule.drop_out(trials, draws)
    if settings.covariate_missing:
        recorded = np.where(draws.random(n) < settings.covariate_missing, np.nan, baseline["X1"])
        trials = replace(trials, covariates=baseline | {"X1": recorded})
    return trials


def _normals(
    design: Design, place: Array, covariate: Array | None, draws: Draws, cluster: Array | None
) -> Array:
    """Return everyone's correlated standard normal numbers (T, B, n)."""
    by_path = _loadings(design)

    def independent() -> Array:
        n, values = place.shape[1], len(by_path[0].own)
        return np.array([np.atleast_2d(draws.standard_normal(n)) for _ in range(values)])

    own = independent()
    shared = None if cluster is None else np.take_along_axis(independent(), cluster[None], axis=2)
    normals = np.empty(own.shape)
    for index, loadings in enumerate(by_path):
        here = place == index
        on_path = loadings.own @ own[:, here]
        if covariate is not None:
            on_path += np.outer(loadings.covariate, covariate[here])
        if shared is not None:
            on_path += loadings.shared @ shared[:, here]
        normals[:, here] = on_path
    return normals


@lru_cache(maxsize=64)
def _loadings(design: Design) -> list[Loadings]:
    """Return each path's loadings. Two members have the ICC times one person's covariance."""
    schedule, icc = design.kind.schedule, design.kind.grouping.averaging.icc
    normal, density = _grid()
    covariances, found = schedule.covariances(design), []
    for index, margins in enumerate(schedule.margins(design)):
        where = design.paths[index].label
        values = np.array([margin(normal) for margin in margins], float)
        values -= (values @ density)[:, None]
        sd = np.sqrt(values**2 @ density)
        sd[sd < 1e-12 * np.abs(values).max(axis=1).clip(1e-300)] = np.inf  # A constant has no ties.
        standardised = values / sd[:, None]
        wanted = np.ones((1, 1)) if covariances is None else covariances[index] / np.outer(sd, sd)

        whole = _normal_correlations(standardised, wanted, where) if len(sd) > 1 else np.eye(1)
        np.fill_diagonal(whole, 1)
        between = _normal_correlations(standardised, icc * wanted, where) if icc else 0 * whole
        with_covariate = _with_covariate(design, standardised, whole - between, where)
        within = whole - between - np.outer(with_covariate, with_covariate)
        own, shared = _root(within, where), _root(between, where)
        length = np.linalg.norm(np.column_stack([with_covariate, own, shared]), axis=1)[:, None]
        found.append(Loadings(with_covariate / length[:, 0], own / length, shared / length))
    return found


def _normal_correlations(standardised: Array, wanted: Array, where: str) -> Array:
    """Invert Mehler's formula, for values (T, grid) that are to have these correlations (T, T)."""
    density = _grid()[1]
    coefficients = (standardised * density) @ _hermite().T
    powers = _CORRELATIONS[:, None] ** np.arange(1, _TERMS + 1)
    reached = (coefficients * powers[:, None]) @ coefficients.T
    reached[-1] = (standardised * density) @ standardised.T  # The series is slowest at 1.
    if (wanted > reached[-1] + _NOTICED).any():
        raise InputError(
            f"The visits of ({where}) differ too much in shape to be as highly correlated as is "
            "stated. Lower the correlation.",
            option="visits.correlation",
        )
    found = np.zeros(wanted.shape)
    for pair in zip(*np.nonzero(wanted), strict=True):
        found[pair] = np.interp(wanted[pair], reached[:, *pair], _CORRELATIONS)
    return found


def _with_covariate(design: Design, standardised: Array, within: Array, where: str) -> Array:
    """Return each normal number's correlation with X1: corr(X1, Y) = corr(X1, Z)·corr(Z, Y)."""
    if not (wanted := design.simulation.correlation):
        return np.zeros(len(within))
    normal, density = _grid()
    with_normal = (standardised @ (normal * density)).clip(max=1)
    each = 1 / np.where(with_normal > 0, with_normal, np.inf)
    # What X1 explains must fit within the part of the normal numbers that is a person's own.
    variances, axes = np.linalg.eigh(within)
    most = 1 / np.sqrt(max(np.sum((each @ axes) ** 2 / variances.clip(1e-9)), 1))
    if abs(wanted) > most:
        raise InputError(
            f"simulation.correlation is {wanted:g}, but the outcome of {where} cannot have more "
            f"than {np.floor(100 * most) / 100:g} with a normal covariate, given its shape and its "
            "other correlations. Lower it.",
            option="simulation.correlation",
        )
    return wanted * each


def _root(cov: Array, where: str) -> Array:
    """Return the symmetric square root of a covariance, or of the nearest one that there is."""
    variances, axes = np.linalg.eigh(cov)
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    if np.abs(root @ root - cov).max() > _NOTICED:
        notify(
            f"No Gaussian copula has just the stated correlations on ({where}), so the nearest is "
            "simulated. Means and SDs are as stated."
        )
    return root


@cache
def _grid() -> tuple[Array, Array]:
    """Return standard normal numbers, and their weights in an expectation."""
    normal, step = np.linspace(-10, 12, 20_001, retstep=True)
    return normal, step * np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)


@cache
def _hermite() -> Array:
    """Return the orthonormal Hermite polynomials of degree 1 and up, on the grid."""
    normal = _grid()[0]
    rows = [np.ones(len(normal)), normal]
    for k in range(1, _TERMS):
        rows.append((normal * rows[k] - np.sqrt(k) * rows[k - 1]) / np.sqrt(k + 1))
    return np.array(rows[1:])
