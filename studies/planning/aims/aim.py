"""Each primary aim of a SMART, as power curves from the one model and as words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from estimators.aims import PrimaryAim, primary_aim
from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.curves import Curve
from smartsim.mcb.effects import TOLERANCE, distance_from_best, is_inferior
from smartsim.mcb.sizing import PowerCurves, best_set_curves
from smartsim.tree.compared import regime_pair
from smartsim.tree.forks import History
from smartsim.tree.names import joined, regime_names
from studies.planning.aims.criterion import Criterion, Rule
from studies.planning.aims.power_curves import ChiSquareCurve, NormalCurve, leader_curve
from studies.planning.aims.wald import noncentrality, without_rounding
from studies.planning.implied_moments import ImpliedMoments, on_link


@dataclass(frozen=True, eq=False)
class Aim:
    """An aim's power curves, and how to speak of it.

    Attributes
    ----------
    goal, test, method
        They complete "The aim is to …, by …" and "Large-sample power was computed …".
    effect, effect_name
        The assumed effect that stands for all of them when they are scaled together.
    inferior
        The numbers of the regimes to exclude, for the set of best.
    """

    curves: PowerCurves
    criterion: Criterion
    goal: str
    test: str
    effect: float
    effect_name: str
    inferior: tuple[int, ...] = ()
    method: str = "in closed form"

    @property
    def forks(self) -> tuple[History, ...]:
        """For a stage: where the options that it compares are drawn."""
        return self.criterion.primary.forks if self.criterion.primary else ()


def build_aim(model: ImpliedMoments, critical: Array | None = None) -> Aim:
    """Work out the power curves of the aim that the assumptions name.

    The set of best's ``critical`` values, if they are known for this Σ, save most of the work.
    """
    assumed, total = model.assumed, len(model.regimes)
    pair, among = assumed.regimes, assumed.among
    if assumed.effect_size is not None:  # A standard design says where its effect lies.
        pair = (1, total) if assumed.aim == "two-regimes" else None
        among = "R=no" if assumed.aim == "second-stage" else None
    primary = primary_aim(model.design, assumed.aim, pair, among) if model.design else None
    compared = list(range(len(primary.targets.needs) if primary else total))
    match assumed.aim:
        case "best-set":
            aim = _best_set(model, critical)
        case "best-estimate":
            aim = _best_estimate(model)
        case "any-difference":
            cov = model.cov
            if model.tree:  # The analysis tests only the contrasts that can differ from zero.
                free = model.tree.free_contrasts()
                cov = free.T @ free @ cov @ free.T @ free
            else:
                cov = without_rounding(cov, model.means)
            aim = _difference(model, "the regimes", model.means, cov)
        case "two-regimes":
            compared = regime_pair(pair, total)
            names = [
                f"“{regime_names(model.tree)[k]}”" if model.tree else f"regime {k + 1}"
                for k in compared
            ]
            means, cov = model.means[compared], model.cov[np.ix_(compared, compared)]
            aim = _comparison(model, names, "", means, cov)
        case _:
            assert primary is not None
            aim = _stage(model, primary)
    if assumed.effect_size is not None:
        aim = replace(aim, effect=assumed.effect_size, effect_name="standardised effect")
    criterion = replace(aim.criterion, scale=model.scale, primary=primary, compared=tuple(compared))
    return replace(aim, criterion=criterion)


def _best_set(model: ImpliedMoments, critical: Array | None) -> Aim:
    """Return the aim of excluding every inferior regime from the set of best.

    Its power and its lower bound are those of Artman et al. (arXiv 1804.04587), Section 3, and
    are computed in :mod:`smartsim.mcb.curves`.
    """
    assumed = model.assumed
    if (min_delta := assumed.threshold) is None:
        raise InputError(
            f"The set of best needs {keyword('min_delta')}: how far from the best a regime must be "
            "to count as inferior. "
            f"The distances are {listing(f'{x:.4g}' for x in model.delta)}.",
            option="min_delta",
        )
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
    which = f"regime {listed}, assumed to trail by"
    if len(numbers) > 1:
        which = f"regimes {listed}, assumed to trail by at least"
    numerics = (
        "by deterministic quasi-random integration"
        if assumed.method == "deterministic"
        else f"by Monte Carlo, with {assumed.draws:,} draws and seed {assumed.seed}"
    )
    return Aim(
        curves,
        _ranking(Rule.EXCLUDE, model, assumed.alpha, inferior, curves.critical_values),
        f"exclude from the set of best every regime whose {model.value} is "
        f"{model.amount(min_delta)} or more from the best ({which} {model.amount(nearest)}), while "
        f"keeping the best with probability {1 - assumed.alpha:g}",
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
        _ranking(Rule.LEAD, model, 0.5, model.delta > 0, np.zeros(len(model.delta))),
        f"have {'one of the tied best regimes' if tied else 'the best regime'} come out with the "
        "best estimate",
        "the order of the estimates, with no test and so no α",
        float(model.delta[model.delta > 0].min()),
        "lead of the best regime over the next",
        method="as a multivariate normal probability",
    )


def _ranking(
    rule: Rule, model: ImpliedMoments, alpha: float, beaten: Array, critical: Array
) -> Criterion:
    lower = model.lower_is_better
    effects = model.delta if lower else -model.delta
    return Criterion(rule, effects, model.cov, alpha, lower, beaten, critical)


def _stage(model: ImpliedMoments, primary: PrimaryAim) -> Aim:
    """Return the aim of comparing a stage's options among those who are randomised between them.

    Forks f that offer the same options are pooled, in proportion to the chance q_f of reaching
    them, and later stages run as randomised. An option of probability p_f has the mean
    m = Σ q_f·μ_f / Q and the variance Σ (q_f / p_f)·E_f(Y − m)² / Q², where Q = Σ q_f.
    """
    assert model.moments is not None
    if not primary.design.by_place("probability") @ primary.targets.population:
        where = primary.design.in_words(primary.forks[0])
        raise InputError(f"Nobody reaches {where}. Check the response rates.")
    whose = f" for {primary.among}" if primary.among else " as the first treatment"
    return _comparison(model, primary.names, whose, *model.moments(primary.targets))


def _comparison(
    model: ImpliedMoments, names: Sequence[str], whose: str, means: Array, cov: Array
) -> Aim:
    """Return the aim of comparing some options, or two regimes, on the planned scale."""
    means, cov = on_link(model.scale, means, cov)
    if (margin := model.assumed.margin) is None:
        return _difference(model, joined(names) + whose, means, cov)
    if len(names) > 2:
        raise InputError(
            f"{keyword('margin')} is for one comparison, but there are {len(names)} options: "
            f"{joined(names)}. Compare two regimes instead.",
            option="margin",
        )
    claim = f"{names[0]} is not inferior to {names[1]}{whose}"
    return _non_inferiority(model, claim, means, cov, margin)


def _difference(model: ImpliedMoments, words: str, means: Array, cov: Array) -> Aim:
    """Return the aim of rejecting that some means are all equal, by a z test or Wald's test."""
    _require_effect(words, means, cov)
    signal, df = noncentrality(means, cov)
    if not df:
        raise InputError(
            f"The means of {words} differ in a contrast that has no variance, so the effects and "
            "the covariance contradict each other. Check that they come from the same model."
        )
    alpha, effect = model.assumed.alpha, float(np.ptp(means))
    if len(means) == 2:
        z = float(-special.ndtri(alpha / 2))
        return Aim(
            _one(NormalCurve(signal, z), z),
            Criterion(Rule.EXCEED, means, cov, alpha / 2, bool(means[0] < means[1])),
            f"detect the difference between {words}",
            f"a two-sided test at α = {alpha:g} of the {_contrast_name(model)}"
            f"{_assumed(model, effect)}",
            effect,
            _contrast_name(model),
        )
    critical = float(special.chdtri(df, alpha))
    return Aim(
        _one(ChiSquareCurve(signal, critical, df), critical),
        Criterion(Rule.DIFFER, means, cov, alpha),
        f"detect any difference among {words}",
        f"a Wald test at α = {alpha:g} on {df} {'degrees' if df > 1 else 'degree'} of freedom",
        effect,
        f"difference between the highest and the lowest {model.value}",
    )


def _non_inferiority(
    model: ImpliedMoments, claim: str, means: Array, cov: Array, margin: float
) -> Aim:
    """Return the aim of showing that the first mean is worse by less than the margin M.

    With d the first's true advantage and V its variance times n, the one-sided test at α has the
    power Φ(√n·(d + M)/√V − z_{1−α}). So the size is (z_{1−α} + z_power)²·V/(d + M)².
    """
    alpha, lower = model.assumed.alpha, model.lower_is_better
    sign = -1 if lower else 1
    advantage, sd = float(sign * (means[0] - means[1])), float(pair_sd(cov)[0, 1])
    if not sd:
        raise InputError("The comparison has no variance, so there is nothing to power for.")
    if (room := advantage + margin) <= TOLERANCE * margin:
        raise InputError(
            f"No trial can show that {claim}: it is assumed to be worse by "
            f"{model.amount(-advantage)}, which is not less than {keyword('margin')}.",
            option="margin",
        )
    z = float(-special.ndtri(alpha))
    return Aim(
        _one(NormalCurve((room / sd) ** 2, z), z),
        Criterion(Rule.EXCEED, np.array([sign * room, 0]), cov, alpha, lower),
        f"show that {claim}, with a margin of {model.amount(margin)}",
        f"a one-sided test at α = {alpha:g} of the {_contrast_name(model)}"
        f"{_assumed(model, float(means[0] - means[1]))}",
        abs(advantage),
        _contrast_name(model),
    )


def _contrast_name(model: ImpliedMoments) -> str:
    usual = {
        "mean": "difference in means",
        "risk": "risk difference",
        "log odds": "log odds ratio",
        "log risk": "log risk ratio",
        "log mean": "log ratio of means",
    }
    return usual.get(model.value, f"difference in {model.value}")


def _assumed(model: ImpliedMoments, effect: float) -> str:
    """State an effect, unless it is the effect size, which the text gives already."""
    if model.assumed.effect_size is not None:
        return ""
    return f", assumed to be {model.amount(round(effect, 12))}"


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
