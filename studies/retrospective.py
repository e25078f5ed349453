"""What a finished trial says about the size of the next one."""

import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from estimators.analysis import Analysis
from estimators.wording import numbered
from smartsim import checks
from smartsim.checks import Array
from smartsim.display import Block, Plottable, Table, figure, percent
from smartsim.errors import collect_notices, keyword, notify
from smartsim.mcb.covariance import checked_cov, pair_sd
from smartsim.mcb.curves import exclusion_curves, quasi_draws
from smartsim.mcb.effects import distance_from_best, is_inferior
from smartsim.mcb.results import CHOICE
from smartsim.mcb.sizing import MAX_POWER, PowerCurves, best_set_curves
from smartsim.options.common import ALPHA
from studies import bootstrap
from studies.bootstrap import MainTrial
from studies.planning.published.extend import LUCK, RETROSPECTIVE, TrialSummary
from studies.planning.small_samples import small_sample_warning
from studies.size_intervals import SizeBootstrap, size_intervals

MOST_RESAMPLED = 32
"""With more regimes than this, the bootstrap runs only if it is asked for."""

CURVE_POINTS = 100
MOST_STEPS = 16
"""The curve over Δ_min is computed at each estimated distance, or at so many of them."""

_UNITS = {"risk": " in risk", "log-odds": " in log odds", "log": " on the log scale"}
_INTERVALS = (
    "The intervals are percentiles of {resamples:,} resamples of the {records}, each analysed "
    "afresh. 'Effects held' is the size needed if the estimated effects are the true ones, and "
    "reflects only the covariance's error. 'Effects resampled' reflects theirs too. It is rough, "
    "because the size jumps whenever a regime crosses the threshold. Both cover less often than "
    "they claim if the outcome is very skewed."
)


@dataclass(frozen=True, repr=False, eq=False)
class Retrospective(Plottable):
    """Power from a trial's own estimates. Get one from :func:`retrospective_power`.

    Attributes
    ----------
    bound, exact
        The power of a trial of the same size ``n``.
    n_bound, n_exact
        The size that reaches ``power``. ``bootstrap`` has its intervals.
    n_recommended, n_recommended_at_min_delta
        ``n_bound`` and ``n_at_min_delta`` with a plan's allowance for a small trial, from resamples
        of this one. A published summary has no data to resample, and so gets none.
    n_at_min_delta
        The size, by the bound, if every inferior regime trails by just ``min_delta``. It does not
        take the width of their estimated gaps on trust.
    inferior
        The regimes, counted from 1, estimated to be ``min_delta`` or more behind.
    reason
        Why there is no answer, if there is none. The powers and sizes are then None.
    """

    n: int
    min_delta: float
    power: float
    alpha: float
    inferior: tuple[int, ...]
    cov: Array
    delta: Array
    unit: str
    records: str = "people"
    bound: float | None = None
    exact: float | None = None
    n_bound: int | None = None
    n_exact: int | None = None
    n_at_min_delta: int | None = None
    bootstrap: SizeBootstrap | None = None
    reason: str | None = None
    notices: tuple[str, ...] = ()
    _curves: PowerCurves | None = field(default=None)
    _narrowest: PowerCurves | None = field(default=None)
    _analysis: Analysis | None = field(default=None)

    @cached_property
    def n_recommended(self) -> int | None:
        return self._recommended(self.delta, self._curves)

    @cached_property
    def n_recommended_at_min_delta(self) -> int | None:
        return self._recommended(self.delta.clip(max=self.min_delta), self._narrowest)

    def _recommended(self, delta: Array, curves: PowerCurves | None) -> int | None:
        if curves is None:
            return None
        size = curves.size(self.power)
        if self._analysis is None:
            return size.n_bound
        main = MainTrial(delta, self.min_delta, self.power, self.alpha)
        return bootstrap.recommended_size(self._analysis, main, size.n_bound_unrounded)

    @cached_property
    def curves(self) -> dict[str, pd.DataFrame]:
        """Tables of the bound and the exact power over ``n``, ``min_delta`` and ``uniform_effect``.

        The last two are at the trial's own size. Under a uniform effect every other regime is that
        far behind the estimated best. A curve that has no answer is left out.
        """
        found = {}
        if self._curves and self.n_bound:
            top = max(1.5 * self.n_bound, 1.2 * self.n)
            n = np.unique(np.linspace(1, top, CURVE_POINTS).round().astype(int))
            power = self._curves.power(n)
            found["n"] = {"n": n, "bound": power.bound, "exact": power.exact}
        if _comparable(self.cov):
            found |= self._effect_curves()
        return {name: pd.DataFrame(columns) for name, columns in found.items()}

    def _effect_curves(self) -> dict[str, dict[str, Array]]:
        found, unit = {}, pair_sd(self.cov).max()
        others = np.arange(len(self.delta)) != self.delta.argmin()
        uniform = best_set_curves(self.cov, unit * others, unit, self.alpha)
        if len(steps := np.unique(self.delta[self.delta > 0])):
            steps = steps[np.unique(np.linspace(0, len(steps) - 1, MOST_STEPS).round().astype(int))]
            draws = quasi_draws(self.cov)[:, : 2**14 if len(self.cov) > MOST_RESAMPLED else None]
            shared = uniform.critical_values, draws
            pairs = (
                exclusion_curves(self.cov, self.delta, is_inferior(self.delta, x), *shared)
                for x in steps
            )
            at_n = np.array([[c.power(np.array([self.n]))[0] for c in pair] for pair in pairs])
            found["min_delta"] = {"min_delta": steps, "bound": at_n[:, 0], "exact": at_n[:, 1]}
        # Power depends on √n times the effects, so a larger effect is a larger trial.
        bound, exact = uniform.pairs[0]
        top = max(unit * math.sqrt(bound.size(0.99) / self.n), 1.1 * self.min_delta)
        effect = np.linspace(0, top, CURVE_POINTS + 1)[1:]
        n = self.n * (effect / unit) ** 2
        columns = {"uniform_effect": effect, "bound": bound.power(n), "exact": exact.power(n)}
        return found | {"uniform_effect": columns}

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers and the curves by name."""
        names = ("min_delta", "power", "inferior", "bound", "exact", "n_bound", "n_exact", "reason")
        sizes = ("n_at_min_delta", "n_recommended", "n_recommended_at_min_delta")
        return {name: getattr(self, name) for name in (*names, *sizes)} | {
            "bootstrap": self.bootstrap and asdict(self.bootstrap),
            "curves": {name: table.to_dict("records") for name, table in self.curves.items()},
            "caveat": f"{RETROSPECTIVE} {LUCK} {CHOICE}",
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the power, the sizes and their limits, by the bound and exactly."""
        rows = {
            "power": (self.bound, self.exact),
            "n": (self.n_bound, self.n_exact),
            "n_at_min_delta": (self.n_at_min_delta, None),
            "n_recommended": (self.n_recommended, None),
            "n_recommended_at_min_delta": (self.n_recommended_at_min_delta, None),
        }
        for name in ("effects_held", "effects_resampled") if self.bootstrap else ():
            interval = getattr(self.bootstrap, name)
            limits = (x or (None, None) for x in (interval.n_bound, interval.n_exact))
            rows[f"n_lower_{name}"], rows[f"n_upper_{name}"] = zip(*limits, strict=True)
        index = pd.Index(list(rows), name="quantity")
        return pd.DataFrame(list(rows.values()), index, ["bound", "exact"], float)

    def tables(self) -> dict[str, pd.DataFrame]:
        words = {
            "power": f"Power with n = {self.n}",
            "n": f"Size for {100 * self.power:g}% power",
            "n_at_min_delta": f"Size if inferior regimes trail by just {self.min_delta:g}",
            "n_recommended": "Recommended size",
            "n_recommended_at_min_delta": f"Recommended if they trail by just {self.min_delta:g}",
            **{
                f"n_{side}_effects_{name}": f"{side.title()} limit of the size, effects {name}"
                for side in ("lower", "upper")
                for name in ("held", "resampled")
            },
        }
        return {"Retrospective power": self.to_frame().rename(index=words, columns=str.title)}

    def blocks(self) -> list[Block]:
        if self.reason:
            return [self.reason, RETROSPECTIVE]
        rows = [
            [f"Power with n = {self.n:,}", percent(self.bound), percent(self.exact)],
            [f"Size for {100 * self.power:g}% power", f"{self.n_bound:,}", f"{self.n_exact:,}"],
        ]
        notes = []
        if boot := self.bootstrap:
            for name, interval in (
                ("held", boot.effects_held),
                ("resampled", boot.effects_resampled),
            ):
                limits = interval.n_bound, interval.n_exact
                cells = ("-" if x is None else f"({x[0]:,}, {x[1]:,})" for x in limits)
                rows.append([f"{100 * boot.level:g}% interval, effects {name}", *cells])
            notes = [_INTERVALS.format(resamples=boot.resamples, records=self.records)]
            if boot.none_inferior:
                notes[0] += (
                    f" It leaves out the {boot.none_inferior:,} in which no regime was inferior: "
                    "by these data, there may be nothing to power for."
                )
        narrowest = f"Size if inferior regimes trail by just {self.min_delta:g}"
        rows.append([narrowest, f"{self.n_at_min_delta:,}", "-"])
        allowance = "Those sizes and the table are from large-sample theory."
        if self._analysis:
            allowance = (
                "Those sizes have a small-sample allowance, and the table's are from "
                "large-sample theory alone."
            )
        return [
            f"A new trial is to exclude every regime that is {self.min_delta:g} or more from the "
            f"best{self.unit} (by these estimates, {numbered(self.inferior)}). "
            "It is taken to have this design and this analysis, with "
            f"{self.records} counted as they are in this trial's n.",
            f"The recommended size is {self.n_recommended:,} {self.records}, for "
            f"{100 * self.power:g}% power, or {self.n_recommended_at_min_delta:,} if those regimes "
            f"trail by just {self.min_delta:g}. {allowance}",
            Table("Retrospective power", ["", "Bound", "Exact"], rows),
            f"{RETROSPECTIVE} {LUCK}",
            CHOICE,
            *notes,
        ]


def retrospective_power(
    trial: Analysis | TrialSummary,
    min_delta: float,
    power: float = 0.8,
    *,
    alpha: float | None = None,
    resamples: int | None = None,
    seed: int = 0,
) -> Retrospective:
    """Return a trial's power, and the size that a new one needs, were its estimates the truth.

    The estimates and their Σ are put into the power of the set of best, as Artman et al.
    (arXiv 1804.04587) do for EXTEND in their Section 6.

    Parameters
    ----------
    trial
        What :func:`estimators.analyze` or :func:`smartsim.extend_summary` returns.
    min_delta
        Regimes estimated this far from the best, or farther, are inferior. It is on the scale of
        the estimates.
    power
        The power that the new trial is to have.
    alpha
        The chance that its set of best loses the best regime. By default the analysis's, or 0.05.
    resamples, seed
        For the bootstrap intervals, which need an analysis. With 0 resamples there are none.
        The default is 1,000 up to 32 regimes, and 0 beyond, where each resample is slow.

    Examples
    --------
    >>> import smartsim
    >>> result = retrospective_power(smartsim.extend_summary("aipw"), min_delta=2)
    >>> round(result.bound, 2), result.inferior
    (0.46, (6, 8))
    """
    what = "what analyze() or extend_summary() returns"
    checks.instance(trial, "trial", Analysis | TrialSummary, what)
    alpha = ALPHA.check(getattr(trial, "alpha", 0.05) if alpha is None else alpha)
    power = checks.number(power, "power", alpha, MAX_POWER, ends="(]")
    min_delta, seed = checks.number(min_delta, "min_delta", 0), checks.count(seed, "seed", 0)
    if resamples not in (None, 0):
        resamples = checks.count(resamples, "resamples", bootstrap.FEWEST, bootstrap.MOST)
    known = ~np.isnan(trial.theta)
    with collect_notices(forward=True) as notices:
        result = _plug_in(trial, known, min_delta, power, alpha)
        if isinstance(trial, Analysis) and resamples != 0 and not result.reason:
            if trial.imputations:
                notify("The size has no bootstrap interval: each resample would need imputing.")
            elif resamples is None and known.sum() > MOST_RESAMPLED:
                notify(
                    f"The size has no bootstrap interval: with over {MOST_RESAMPLED} regimes it "
                    f"takes minutes. To have one, give {keyword('resamples', 200)} or so."
                )
            else:
                main = MainTrial(result.delta, min_delta, power, alpha)
                intervals = size_intervals(trial, main, resamples or bootstrap.RESAMPLES, seed)
                result = replace(result, bootstrap=intervals)
    return replace(result, notices=tuple(notices))


def _comparable(cov: Array) -> bool:
    return bool(pair_sd(cov).any())


def _plug_in(
    trial: Analysis | TrialSummary, known: Array, min_delta: float, power: float, alpha: float
) -> Retrospective:
    """Return the power and sizes with the ``known`` regimes' estimates and Σ as the truth."""
    cov, delta = trial.cov[np.ix_(known, known)], np.zeros(1)
    if known.sum() > 1:
        delta = distance_from_best(trial.theta[known], lower_is_better=trial.lower_is_better)
    inferior = tuple((np.flatnonzero(known)[is_inferior(delta, min_delta)] + 1).tolist())
    analysis, unit, records = None, "", "people"
    if isinstance(trial, Analysis):
        analysis, records = trial, trial.design.kind.unit
        unit = _UNITS.get(str(trial.estimator.scale), "")
    result = Retrospective(trial.n, min_delta, power, alpha, inferior, cov, delta, unit, records)
    if not _comparable(cov):
        why = "no two regimes have an estimated difference with a variance."
        return replace(result, reason=f"There is no power or size to give: {why}")
    result = replace(result, cov=checked_cov(cov))
    if not inferior:
        return replace(
            result,
            reason=f"There is no power or size to give: no regime is estimated to be {min_delta:g} "
            f"or more from the best, so none is inferior. The largest distance is "
            f"{figure(delta.max())}. Lower {keyword('min_delta')}, or state the effects that "
            "matter to `smartsim pilot data`.",
        )
    if not known.all():
        notify(
            "Power and size are for the estimable regimes alone. A new trial that compares all "
            "the regimes may need more people."
        )
    if (np.diag(cov) == 0).any():
        notify("Power and size take the variances of zero as true, so they are too hopeful.")
    curves = best_set_curves(result.cov, delta, min_delta, alpha)
    now, size = curves.power(trial.n), curves.size(power)
    narrowest = best_set_curves(result.cov, delta.clip(max=min_delta), min_delta, alpha)
    if warning := small_sample_warning(len(delta), size.n_exact):
        notify(warning)
    return replace(
        result,
        bound=now.bound,
        exact=now.exact,
        n_bound=size.n_bound,
        n_exact=size.n_exact,
        n_at_min_delta=narrowest.size(power).n_bound,
        _curves=curves,
        _narrowest=narrowest,
        _analysis=analysis,
    )
