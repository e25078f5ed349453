"""How far from missing at random the truth must be to change one trial's conclusion."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators import summary
from estimators.aims import PrimaryAim
from estimators.breakdown import Breakdown
from estimators.comparisons import contrast_table, value_table
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import analysis_of, fit
from estimators.pooling import Copies, pool
from estimators.selection import in_best_set
from estimators.shifted_fit import missing_share, shifted
from estimators.terms import Terms
from smartsim.checks import Array
from smartsim.display import Block
from smartsim.errors import InputError, keyword, listing, notify
from smartsim.tree.compared import meets
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.names import group_name, joined, regime_names
from smartsim.tree.targets import Targets, regime_targets
from smartsim.tree.trials import Trials

_STEPS, _HALVINGS = 32, 14
"""A tipping point is bracketed in so many even steps, and the bracket is then halved so often."""


@dataclass(frozen=True, repr=False, eq=False)
class Shifts(Breakdown):
    """The results if the missing outcomes were higher than dropout at random implies.

    A shift is in the unit of the mean, risk or rate. Estimates are on the scale of the analysis.

    Attributes
    ----------
    regimes
        A row for each shift and regime.
    comparisons
        A row for each shift, with the primary aim's p-value, if the aim is one comparison.
    tipping_points
        On each side of 0, the nearest shift at which the conclusion changes, if there is one
        within the range of those given.
    whose
        The people whose missing outcomes are shifted, in words.
    """

    tipping_points: tuple[float, ...]
    whose: str

    @property
    def finding(self) -> str:
        """The tipping points in a sentence."""
        what = "The primary conclusion" if self.aim.has_test else "The set of best"
        if self.aim.name == "best-estimate":
            what = "The regime with the best estimate"
        outcomes = "the missing outcomes" + f" of {self.whose}" * (self.whose != "everyone")
        if self.terms.noun != "mean":
            outcomes = f"the {self.terms.noun} in {outcomes}"
        unit, shifts = self.terms.unit, [0, *self.regimes["shift"]]
        if not self.tipping_points:
            return (
                f"{what} was unchanged by shifts from {min(shifts):g} to {max(shifts):g}{unit} in "
                f"{outcomes}, relative to missing at random."
            )
        points = [
            f"{float(f'{abs(x):.3g}'):g}{unit} {'higher' if x > 0 else 'lower'}"
            for x in self.tipping_points
        ]
        return (
            f"{what} would change if {outcomes} were {joined(points, 'or')} than is implied by "
            f"missing at random (the tipping point{'s' * (len(points) > 1)})."
        )

    @property
    def methods(self) -> str:
        return (
            "Sensitivity to outcomes that are missing not at random is assessed by a delta "
            "adjustment in a pattern-mixture model, with a tipping-point analysis."
        )

    def blocks(self) -> list[Block]:
        terms, table = self.terms, self.regimes
        blocks: list[Block] = [self.finding]
        if (rows := self.comparisons) is not None:
            title = f"Primary comparison ({self.aim.words}), by shift in the missing outcomes"
            if self.aim.margin is not None:
                title += ", with the one-sided p of non-inferiority"
            shifts = {"Shift": rows["shift"].map("{:g}".format)}
            blocks.append(summary.contrasts_table(title, shifts, rows, terms.alpha, terms.ratio))
        names: dict[str, Iterable[str]] = {
            "Shift": table["shift"].map("{:g}".format).mask(table["shift"].duplicated(), ""),
            "Regime": regime_names(terms.design) * table["shift"].nunique(),
            "Could be best": summary.could_be_best(table),
        }
        title = f"Estimates of {terms.measure}, by shift in the missing outcomes"
        return [*blocks, summary.contrasts_table(title, names, table, terms.alpha)]


def analyse_shifts(
    copies: Copies,
    estimator: Estimator,
    aim: PrimaryAim,
    terms: Terms,
    original: Trials | None,
    shifts: Sequence[float] | None,
    among: str | None,
) -> Shifts | None:
    """Shift the missing outcomes, or those that were imputed: see :mod:`estimators.shifted_fit`."""
    if not shifts:
        if among is None:
            return None
        raise InputError(
            f"{keyword('shift_among')} says whose outcomes to shift. Give {keyword('shift')} too.",
            option="shift_among",
        )
    design, shifts = terms.design, list(dict.fromkeys(shifts))
    missing = analysis_of(copies[0]).missing_outcomes(original or copies[0])
    if len(copies) > 1 and original is None:
        raise InputError(
            f"{keyword('shift')} must know which outcomes were imputed. Include the original data "
            "as copy 0, with the same people in the same order, and with each person's path known "
            "up to where they left.",
            option="shift",
        )
    _check(shifts, design, estimator)
    chosen, whose = _chosen_places(design, among)
    marks = [[lost & trials.at(chosen) for lost in missing] for trials in copies]
    if not np.any(marks):
        where = "" if whose == "everyone" else f" among {whose}"
        notify(f"No outcome is missing{where}, so {keyword('shift')} changes nothing.")

    def shifting(targets: Targets) -> Callable[[float], Fit]:
        parts = [
            (fit(trials, estimator, targets), missing_share(trials, estimator, targets, marked))
            for trials, marked in zip(copies, marks, strict=True)
        ]
        return lambda shift: pool([shifted(*pair, shift, estimator.scale) for pair in parts])

    regimes_at = shifting(regime_targets(design))
    aim_at = regimes_at if aim.targets.regimes else shifting(aim.targets)
    table = pd.concat([_regimes(x, regimes_at(x), terms) for x in shifts], ignore_index=True)
    _note_impossible(shifts, regimes_at(0), terms)
    comparisons = None
    if aim.difference is not None:
        rows = [_comparison(x, aim_at(x), aim, terms) for x in shifts]
        comparisons = pd.concat(rows, ignore_index=True)

    def conclusion(shift: float) -> object:
        return aim.conclusion(aim_at(shift), terms.alpha, terms.lower_is_better)

    sides = [x for x in shifts if x < 0], [x for x in shifts if x > 0]
    points = [tipping_point(conclusion, side) for side in sides if side]
    found = tuple(x for x in points if x is not None)
    return Shifts("shift", table, comparisons, aim, terms, found, whose)


def tipping_point(conclusion: Callable[[float], object], shifts: Sequence[float]) -> float | None:
    """Find by bisection where a conclusion first changes, from 0 out to some shifts of one sign."""
    at_random, same = conclusion(0), 0.0
    steps = np.linspace(0, max(shifts, key=abs), _STEPS + 1)[1:]
    for changed in sorted({*steps.tolist(), *shifts}, key=abs):
        if conclusion(changed) != at_random:
            break
        same = changed
    else:
        return None
    for _ in range(_HALVINGS):
        middle = (same + changed) / 2
        same, changed = (middle, changed) if conclusion(middle) == at_random else (same, middle)
    return changed


def _check(shifts: Sequence[float], design: Design, estimator: Estimator) -> None:
    if estimator.dropout == "complete-cases":
        raise InputError(
            f"{keyword('shift')} departs from dropout at random, which complete cases do not "
            f"estimate. Give {keyword('dropout', 'weight')}, or {keyword('imputation')}.",
            option="shift",
        )
    low, high = design.kind.family.bounds
    if too_far := [f"{x:g}" for x in shifts if abs(x) > high - low]:
        raise InputError(
            f"{keyword('shift')} has {listing(too_far)}, but the outcome lies from {low:g} to "
            f"{high:g}. A shift is a difference in the {design.kind.family.noun}, whatever the "
            "scale, as in 0.1.",
            option="shift",
        )


def _chosen_places(design: Design, among: str | None) -> tuple[Array, str]:
    """Mark the places whose histories meet a condition, and name their people."""
    chosen = np.array([meets(design, place, among) for place in design.places])
    if not chosen.any():
        example = "=".join(design.paths[0].history[0])
        raise InputError(
            f"{keyword('shift_among')} is {among!r}, which no path of the design has. Give levels "
            f"of {listing(design.variables)}, as in {keyword('shift_among', example)}.",
            option="shift_among",
        )

    def first_met(place: History) -> History:
        return next(place[:k] for k in range(len(place) + 1) if meets(design, place[:k], among))

    starts = (first_met(place) for place, met in zip(design.places, chosen, strict=True) if met)
    return chosen, group_name(design, *dict.fromkeys(starts))


def _regimes(shift: float, one: Fit, terms: Terms) -> pd.DataFrame:
    labels = terms.design.regimes
    names = pd.DataFrame({"shift": shift, "regime": range(1, len(labels) + 1), "label": labels})
    table = names.join(value_table(one, terms))
    return table.assign(in_best_set=in_best_set(one, terms.alpha, terms.lower_is_better)[0])


def _comparison(shift: float, one: Fit, aim: PrimaryAim, terms: Terms) -> pd.DataFrame:
    assert aim.difference is not None
    table = contrast_table(one, aim.difference, terms.alpha)
    table.insert(0, "shift", shift)
    return table.assign(p_value=aim.p_values(one, terms.lower_is_better))


def _note_impossible(shifts: Sequence[float], at_random: Fit, terms: Terms) -> None:
    """The regimes' values stand in for those of the missing outcomes, which are not estimated."""
    low, high = terms.design.kind.bounds
    values = terms.plain(at_random.theta[0])
    beyond = [f"{x:g}" for x in shifts if x and ((values + x < low) | (values + x > high)).any()]
    if beyond:
        notify(
            f"With a shift of {listing(beyond)}, the {terms.noun} in the missing outcomes of some "
            f"regime would probably be outside {low:g} to {high:g}, which is impossible."
        )
