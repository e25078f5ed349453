"""What is true of a scenario: which regimes are best and inferior, and an estimator's Σ."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import special

from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource
from smartsim.design.moments import target_moments
from smartsim.errors import InputError, collect_notices, keyword, listing, notify
from smartsim.generators.scenarios import Scenario, load_scenario
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.effects import distance_from_best, is_inferior
from smartsim.options.option import Default
from smartsim.tree.design import Design
from smartsim.tree.scales import LINKS
from smartsim.tree.targets import Targets, regime_targets

DOUBT = 4
"""A simulated distance within this many Monte Carlo errors of 0, or of Δ_min, is taken to be it."""

_DIMENSIONS = 12


def own_estimator(scenario: Scenario, /, **options: Any) -> Estimator:
    """Return the scenario's own analysis, with the paper's sandwich, changed by ``options``."""
    own: dict[str, Any] = asdict(Estimator(variance="sandwich", msm=scenario.msm)) | {
        "method": None
    }
    for key in options:
        checks.one_of(key, "estimator option", own)
    own |= {"covariates": scenario.covariates, **scenario.design.kind.analysis}
    own["probabilities"] = Default(own["probabilities"])
    if scenario.design.simulation.has_dropout:
        own |= scenario.design.kind.schedule.allowing_for_dropout
    if options.get("method") != "ipw" and "covariates" not in options:
        own["working_models"] = scenario.working_models
    for key in ("covariates", "working_models"):
        if not _is_words(given := options.get(key) or (), 2 if key == "covariates" else 1):
            example = '[["O11", "O12"], ["O21"]]' if key == "covariates" else '["A1", "A1 + A2"]'
            raise InputError(f"{key} is {given!r}, but takes an entry for each stage: {example}.")
    return Estimator(**own | options)


def true_cov(scenario: Scenario | DesignSource, estimator: Estimator | None = None) -> Array:
    """Return Σ: n times the covariance of an estimator's regime means, in large trials.

    It is in closed form for a design file. Otherwise it is the sandwich of one large,
    deterministic sample, which is quasi-random for the built-in scenarios.

    Parameters
    ----------
    scenario
        A scenario, or what :func:`smartsim.load_scenario` takes.
    estimator
        By default, the scenario's own.

    Examples
    --------
    >>> true_cov("design2").diagonal()[:2].round(1)
    array([ 8.5, 15.5])
    """
    scenario = load_scenario(scenario)
    checks.instance(estimator, "estimator", Estimator | None, "an Estimator(...)")
    estimator = estimator or own_estimator(scenario)
    return true_moments(scenario, estimator, regime_targets(scenario.design))[1]


def true_moments(scenario: Scenario, estimator: Estimator, targets: Targets) -> tuple[Array, Array]:
    """Return an estimator's θ and Σ in large trials, for the regimes or a stage's options.

    Σ = E[φφ′], for the estimator's influence function φ. It is in closed form where the design
    states every path's moments and no model is fitted. Otherwise it is n times the sandwich
    covariance of one quasi-random trial of n ≤ 2¹⁸.
    """
    kind = scenario.design.kind
    estimator = allowing_for_blocks(replace(estimator, variance="sandwich"), scenario.design)
    plain = estimator.msm is None and not (estimator.covariate_names or estimator.working_models)
    usual = estimator.method == kind.analysis.get("method", "ipw")
    # With one value on each person, AIPW by history is IPW with the observed shares.
    known = usual or kind.one_value_each
    if scenario.by_path and plain and known and estimator.scale not in LINKS:
        probabilities = estimator.probabilities if usual else "observed"
        return target_moments(scenario.design, targets, probabilities)
    n = 2 ** min(18, 23 - len(scenario.theta).bit_length())
    with collect_notices():  # They would be about a trial that the user never sees.
        trials = scenario.generate(n, _SobolDraws(n))
        result = fit(trials, estimator, targets)
    if np.isnan(result.theta).any():
        raise InputError(
            f"The true covariance of {scenario.name} cannot be found, even with {n:,} people. "
            + (result.failures[0] or "Some regime needs a path that nobody takes: remove it.")
        )
    return result.theta[0], result.vcov[0] * trials.n


def allowing_for_blocks(estimator: Estimator, design: Design) -> Estimator:
    """Return the estimator for the design's kind, weighted by observed shares if there are blocks.

    Permuted blocks make those shares the same as the design's probabilities.
    """
    estimator = estimator.for_kind(design.kind)
    if design.simulation.block_size and estimator.probabilities == "design":
        return replace(estimator, probabilities="observed")
    return estimator


def true_delta(scenario: Scenario, min_delta: float | None, lower_is_better: bool) -> Array:
    """Return each regime's distance from the best, Δ_k = max θ − θ_k.

    A simulated Δ_k within ``DOUBT`` Monte Carlo errors of 0, or of ``min_delta``, is set to that,
    with a notice. The rule is our own: without it, noise would decide which tied regime is best.
    """
    delta = distance_from_best(scenario.theta, lower_is_better=lower_is_better)
    if scenario.theta_vcov is None:
        return delta
    doubt = DOUBT * pair_sd(scenario.theta_vcov)[delta.argmin()]
    settled = np.zeros(len(delta), dtype=bool)
    for value, what in (
        (0.0, "tied with the best"),
        (min_delta, f"exactly {keyword('min_delta')} from the best"),
    ):
        if value is None:
            continue
        near = (np.abs(delta - value) <= doubt) & ~settled
        if (moved := np.flatnonzero(near & (doubt > 0))).size:
            notify(
                f"In {scenario_label(scenario.name, scenario.parameters)}, the simulated truth "
                f"cannot tell regime {listing(moved + 1)} from being {what} (to within "
                f"{doubt[moved].max():.2g}), so it is taken to be. Give theta, or raise truth_n."
            )
        delta, settled = np.where(near, value, delta), settled | near
    return delta


def true_inferior(delta: Array, min_delta: float | None) -> Array:
    """Mark the inferior regimes. With no ``min_delta`` there are none."""
    return np.zeros(len(delta), dtype=bool) if min_delta is None else is_inferior(delta, min_delta)


def scenario_label(name: str, parameters: Any) -> str:
    """Write a scenario as ``design1 (delta=0.25)``."""
    values = ", ".join(f"{key}={value}" for key, value in parameters.items())
    return f"{name} ({values})" if values else name


def _is_words(value: object, depth: int) -> bool:
    if depth == 0:
        return isinstance(value, str)
    return isinstance(value, list | tuple) and all(_is_words(x, depth - 1) for x in value)


class _SobolDraws:
    """Each n numbers are the next dimension of one scrambled Sobol sequence, while they last."""

    def __init__(self, n: int) -> None:
        from scipy.stats import qmc

        self._n, self._rng = n, np.random.default_rng(0)
        self._columns = iter(qmc.Sobol(_DIMENSIONS, bits=52, rng=self._rng).random(n).T)

    def random(self, size: int, /) -> Array:
        if size > self._n:
            return np.concatenate([self.random(self._n), self.random(size - self._n)])
        column = next(self._columns, None)
        return self._rng.random(size) if column is None else column[:size].copy()

    def standard_normal(self, size: int, /) -> Array:
        return special.ndtri(self.random(size))
