"""Each primary aim of a SMART, as power curves from the one model and as words."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing
from smartsim.mcb import normal
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.curves import Curve
from smartsim.mcb.effects import TOLERANCE, distance_from_best, is_inferior
from smartsim.mcb.sizing import PowerCurves, best_set_curves
from smartsim.options.planning import SCALE
from smartsim.planning.aims.contrasts import AimContrasts, with_the_best
from smartsim.planning.aims.power_curves import ChiSquareCurve, NormalCurve, leader_curve
from smartsim.planning.aims.stage_effects import stage_targets
from smartsim.planning.aims.wald import noncentrality, without_rounding
from smartsim.planning.assumptions import Assumptions
from smartsim.planning.implied_moments import ImpliedMoments
from smartsim.planning.text.histories import joined
from smartsim.tree.design import History
from smartsim.tree.targets import Targets, regime_targets

ODDS_AIMS = ("first-stage", "second-stage", "two-regimes")
"""The aims that can be planned on log odds, and by default are, for a binary outcome."""


@dataclass(frozen=True, eq=False)
class Aim:
    """An aim's power curves, and how to speak of it.

    Attributes
    ----------
    goal, test, method
        They complete "The aim is to …", "The analysis uses …" and "Power is computed …".
    effect, effect_name
        The assumed effect that stands for all of them when they are scaled together.
    inferior
        The numbers of the regimes to exclude, for the set of best.
    scale
        The scale of the analysis, as in :class:`estimators.Estimator`.
    targets, compared
        With a design: what its analysis estimates, and which of those ``comparisons`` are among.
    forks
        For a stage: where the options that it compares are drawn.
    """

    curves: PowerCurves
    comparisons: AimContrasts
    goal: str
    test: str
    effect: float
    effect_name: str
    inferior: tuple[int, ...] = ()
    method: str = "by a large-sample formula"
    scale: str = "mean"
    targets: Targets | None = None
    compared: tuple[int, ...] = ()
    forks: tuple[History, ...] = ()


def build_aim(assumed: Assumptions, model: ImpliedMoments) -> Aim:
    """Work out the power curves of the aim that the assumptions name."""
    alpha, design, scale = checks.significance(assumed.alpha), model.design, _scale(assumed, model)
    targets, compared = regime_targets(design) if design else None, list(range(len(model.regimes)))
    forks: list[History] = []
    match assumed.aim:
        case "best-set":
            aim = _best_set(assumed, model)
        case "best-estimate":
            aim = _best_estimate(model)
        case "any-difference":
            cov = model.cov
            if model.tree:  # The analysis tests only the contrasts that can differ from zero.
                free = model.tree.free_contrasts()
                cov = free.T @ free @ cov @ free.T @ free
            else:
                cov = without_rounding(cov, model.means)
            aim = _wald("the regimes", model.means, cov, alpha, scale)
        case "two-regimes":
            compared = _pair(assumed, model)
            words = f"regimes {compared[0] + 1} and {compared[1] + 1}"
            cov = model.cov[np.ix_(compared, compared)]
            aim = _wald(words, model.means[compared], cov, alpha, scale)
        case _:
            assert design and model.moments
            stage = int(assumed.aim == "second-stage")
            among = "R=no" if stage and assumed.effect_size else assumed.among
            words, targets, forks = stage_targets(design, stage, among)
            means, cov = model.moments(targets)
            aim, compared = _wald(words, means, cov, alpha, scale), list(range(len(means)))
    return replace(aim, scale=scale, targets=targets, compared=tuple(compared), forks=tuple(forks))


def _scale(assumed: Assumptions, model: ImpliedMoments) -> str:
    """Return the scale of the planned analysis: as stated, or the default for the aim."""
    has_odds = assumed.aim in ODDS_AIMS and model.design and "log-odds" in model.design.kind.scales
    if assumed.scale is None:
        return "log-odds" if has_odds else "risk" if model.binary else "mean"
    if not model.binary:
        raise InputError(
            f"{keyword('scale')} is for a design with a binary outcome. Leave it out.",
            option="scale",
        )
    if SCALE.check(assumed.scale) == "log-odds" and not has_odds:
        raise InputError(
            f"Log odds can be planned for one measurement's risk, with the aims "
            f"{listing(ODDS_AIMS)}. This plan is on the risks: leave out {keyword('scale')}.",
            option="scale",
        )
    return assumed.scale


def at_threshold(
    assumed: Assumptions, model: ImpliedMoments, aim: Aim
) -> tuple[ImpliedMoments, Aim]:
    """Put every inferior regime just ``min_delta`` behind the best, and leave Σ as it was."""
    min_delta = _min_delta(assumed, model)
    delta = np.where(is_inferior(model.delta, min_delta), min_delta, model.delta)
    model = replace(model, delta=delta)
    found = _best_set(assumed, model, aim.curves.critical_values)
    return model, replace(found, scale=aim.scale, targets=aim.targets, compared=aim.compared)


def _min_delta(assumed: Assumptions, model: ImpliedMoments) -> float:
    if (min_delta := assumed.threshold) is None:
        raise InputError(
            f"The set of best needs {keyword('min_delta')}: how far from the best a regime must be "
            "to count as inferior. "
            f"The distances are {listing(f'{x:.4g}' for x in model.delta)}.",
            option="min_delta",
        )
    return min_delta


def _best_set(assumed: Assumptions, model: ImpliedMoments, critical: Array | None = None) -> Aim:
    """Return the aim of excluding every inferior regime from the set of best.

    Its power and its lower bound are those of Artman et al. (arXiv 1804.04587), Section 3, and
    are computed in :mod:`smartsim.mcb.curves`.
    """
    min_delta = _min_delta(assumed, model)
    curves = best_set_curves(
        model.cov,
        model.delta,
        min_delta,
        assumed.alpha,
        assumed.standardized,
        assumed.method,
        assumed.draws,
        checks.count(assumed.seed, "seed", 0),
        critical,
    )
    inferior = is_inferior(model.delta, min_delta)
    numbers = tuple(int(k) + 1 for k in np.flatnonzero(inferior))
    nearest = float(model.delta[inferior].min())
    listed = joined(list(map(str, numbers))) if len(numbers) <= 16 else listing(numbers, 16)
    numerics = (
        "by deterministic quasi-random integration"
        if assumed.method == "deterministic"
        else f"by Monte Carlo, with {assumed.draws:,} draws and seed {assumed.seed}"
    )
    return Aim(
        curves,
        with_the_best(
            model.delta,
            model.cov,
            inferior,
            curves.critical_values,
            lower=model.lower_is_better,
            lost_stays=True,
        ),
        f"exclude from the set of best every regime that is {min_delta:g} or more from the best "
        f"(regime{'s' * (len(numbers) > 1)} {listed}, assumed to trail by "
        f"{'at least ' * (len(numbers) > 1)}{nearest:.4g}), while keeping the best with "
        f"probability {1 - assumed.alpha:g}",
        f"multiple comparisons with the best at α = {assumed.alpha:g}",
        nearest,
        "distance from the best to the nearest inferior regime",
        numbers,
        f"as in Artman et al. (arXiv 1804.04587), {numerics}",
    )


def _best_estimate(model: ImpliedMoments) -> Aim:
    """Return the aim that a best regime has the best estimate: see :class:`LeaderCurve`."""
    _require_effect("the regimes", model.means, model.cov)
    tied = np.count_nonzero(model.delta == 0) > 1
    if not pair_sd(model.cov).any():
        raise InputError(
            f"The differences between regimes have no variance. Check {keyword('cov')}.",
            option="cov",
        )
    return Aim(
        _one(leader_curve(model.cov, model.delta)),
        with_the_best(
            model.delta,
            model.cov,
            model.delta > 0,
            np.zeros(len(model.delta)),
            lower=model.lower_is_better,
            lost_stays=False,
        ),
        f"have {'one of the tied best regimes' if tied else 'the best regime'} come out with the "
        "best estimate",
        "the order of the estimates, with no test and so no α",
        float(model.delta[model.delta > 0].min()),
        "lead of the best regime over the next",
        method="as a multivariate normal probability",
    )


def _wald(words: str, means: Array, cov: Array, alpha: float, scale: str) -> Aim:
    """Test that all the means are equal: non-centrality n·(Cθ)′(CΣC′)⁺(Cθ), at the rank of CΣC′."""
    if scale == "log-odds":
        means, cov = _log_odds(words, means, cov)
    _require_effect(words, means, cov)
    signal, df = noncentrality(means, cov)
    if not df:
        raise InputError(
            f"The means of {words} differ in a contrast that has no variance, so the effects and "
            "the covariance contradict each other. Check that they come from the same model."
        )

    def signal_left(known: Array) -> float:
        if not known.any():
            return 0.0
        return noncentrality(means[known], cov[np.ix_(known, known)])[0] / signal

    effect, critical = float(np.ptp(means)), float(special.chdtri(df, alpha))
    axes = normal.reduced_factor(cov).T
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    axes *= np.where(axes @ means < 0, -1, 1)[:, None]
    comparisons = AimContrasts(
        axes, axes @ means, axes @ cov @ axes.T, np.sqrt([critical]), signal_left, joint=df > 1
    )
    if len(means) == 2:
        z = float(-special.ndtri(alpha / 2))
        name = {"log-odds": "log odds ratio", "risk": "risk difference"}.get(
            scale, "difference in means"
        )
        return Aim(
            _one(NormalCurve(signal, z), z),
            comparisons,
            f"detect the difference between {words}",
            f"a two-sided test of the {name.removesuffix(' in means')} (assumed to be "
            f"{effect:.4g}) at α = {alpha:g}",
            effect,
            name,
        )
    return Aim(
        _one(ChiSquareCurve(signal, critical, df), critical),
        comparisons,
        f"detect any difference among {words}",
        f"a Wald test on {df} degree{'s' * (df > 1)} of freedom at α = {alpha:g}",
        effect,
        f"difference between the highest and the lowest {scale.replace('-', ' ')}",
    )


def _pair(assumed: Assumptions, model: ImpliedMoments) -> list[int]:
    """Return the indices of the two regimes to compare."""
    total = len(model.regimes)
    if assumed.regimes is None and (assumed.effect_size or total == 2):
        return [0, total - 1]
    chosen = [] if assumed.regimes is None else np.ravel(assumed.regimes).tolist()
    pair = [checks.count(k, "A regime's number", 1, total) - 1 for k in chosen]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(
            f"The aim two-regimes needs {keyword('regimes')}: two different numbers from 1 to "
            f"{total}, such as 1,{total}. Found: {listing(chosen) or 'none'}.",
            option="regimes",
        )
    return pair


def _log_odds(words: str, risks: Array, cov: Array) -> tuple[Array, Array]:
    """Return logit(p), and by the delta method its covariance Σ_jk / (v_j·v_k), v = p(1 − p)."""
    if (variances := risks * (1 - risks)).min() < 1e-12:
        raise InputError(
            f"One of {words} always succeeds or always fails, so it has no log odds. "
            "Give success probabilities between 0 and 1."
        )
    return special.logit(risks), cov / np.outer(variances, variances)


def _require_effect(words: str, means: Array, cov: Array) -> None:
    # Means that cancel to zero leave a rounding error that is small only beside the spread.
    if distance_from_best(means).max() <= TOLERANCE * np.sqrt(cov.max()):
        raise InputError(
            f"The means of {words} are the same, so there is nothing to power for. "
            "Assume an effect."
        )


def _one(curve: Curve, *critical: float) -> PowerCurves:
    """An aim with one power: its bound is exact."""
    return PowerCurves([(curve, curve)], np.array(critical))
