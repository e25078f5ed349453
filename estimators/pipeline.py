"""From a trial's file to its analysis: read it, fit it, and answer what was asked."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimators.aims import PrimaryAim, primary_aim
from estimators.analysis import Analysis
from estimators.comparisons import msm_test
from estimators.fitting.estimator import Estimator
from estimators.notices import note_all
from estimators.outcomes import settled
from estimators.pooling import fit_copies
from estimators.primary import primary_result
from estimators.reading.imputed import read_copies
from estimators.reading.request import Names
from estimators.reading.table import Data
from estimators.shifts import analyse_shifts
from estimators.subgroups import analyse_subgroups
from estimators.terms import Terms
from smartsim import checks
from smartsim.design.file import load_design
from smartsim.errors import InputError, collect_notices, keyword, notify
from smartsim.options.analysis import ANALYZE, ESTIMATOR, PRIMARY_AIM
from smartsim.options.common import ALPHA
from smartsim.options.keywords import among, takes
from smartsim.tree.compared import STAGES, check_margin


@takes(ANALYZE)
def analyze(
    data: Data, outcome: Names, *, estimator: Estimator | None = None, **options: Any
) -> Analysis:
    """Estimate the embedded regimes of a SMART, and find those that could be the best.

    Parameters
    ----------
    data
        A row for each participant: a DataFrame, or a text, Excel, R, Parquet, SAS, Stata or SPSS
        file.
    outcome
        The outcome's column: the time, for an event. With ``times``, a column for each visit.
    estimator
        An :class:`Estimator`, in place of the keywords that it shares with this function.
    **options

    Examples
    --------
    >>> import smartsim
    >>> data = smartsim.simulate("design2", 2000, seed=1)
    >>> analyze(data, "Y", treatments=["A1", "A2"], tailoring="R").to_frame().label[2]
    'A1=-1; A2=2 if R=0'
    """
    estimator = _estimator(estimator, among(options, ESTIMATOR))
    with collect_notices(forward=True) as notices:
        stated = load_design(options["design"]) if "design" in options else None
        each, original = read_copies(data, outcome, stated, estimator, options)
        read, trials = each[0], each[0].trials
        if "family" in options and estimator.scale is None:
            # Its own scale keeps to the family that was stated, even if every value is 0 or 1.
            estimator = replace(estimator, scale=trials.design.kind.scales[0])
        if trials.probabilities and estimator.probabilities != "design":
            raise InputError(
                f"{keyword('probability_columns')} gives the probabilities, so they are not "
                "estimated. Leave out that or "
                f"{keyword('probabilities', estimator.probabilities)}.",
                option="probabilities",
            )
        trials, estimator = settled(trials, estimator.for_kind(trials.design.kind))
        copies = (trials, *(settled(x.trials, estimator)[0] for x in each[1:]))
        aim = primary_aim(trials.design, **among(options, PRIMARY_AIM))
        if aim.margin is not None:
            check_margin(aim.margin, trials.design, estimator.scale)
            if stated is None and aim.name in STAGES:
                _note_sorted_options(aim)
        one = fit_copies(copies, estimator)
        if one.failures[0]:
            raise InputError(one.failures[0])
        lack_of_fit = None if estimator.msm is None else msm_test(copies, estimator)
        note_all(copies, estimator, one, lack_of_fit)
        if np.isnan(one.theta).all():
            raise InputError("No regime is estimable. Check the design against the data.")

        alpha = options.get("alpha", ALPHA.default)
        lower_is_better = options.get("lower_is_better", trials.design.lower_is_better)
        terms = Terms.of(trials, read.name, estimator.scale, alpha, lower_is_better)
        asked = copies, estimator, aim, terms
        primary = primary_result(*asked, one) if aim.has_test else None
        columns, rows = dict.fromkeys(options.get("subgroup", ())), [x.rows for x in each]
        subgroups = tuple(analyse_subgroups(*asked, column, rows) for column in columns)
        shifts = analyse_shifts(*asked, original, options.get("shift"), options.get("shift_among"))
    return Analysis(
        read.name,
        estimator,
        alpha,
        lower_is_better,
        tuple(notices),
        stated is None,
        copies,
        one,
        lack_of_fit,
        replace(read.summary, lower_is_better=lower_is_better),
        read.rows,
        original,
        primary,
        subgroups,
        shifts,
    )


def _note_sorted_options(aim: PrimaryAim) -> None:
    first, second = aim.names
    notify(
        f"{keyword('margin')} tests that {first} is not inferior to {second}, because an inferred "
        f"design's options are sorted. For the reverse, give a {keyword('design')} that lists "
        f"{second} first."
    )


def _estimator(whole: Estimator | None, given: dict[str, Any]) -> Estimator:
    checks.instance(whole, "estimator", Estimator | None, "an Estimator(...)")
    if whole is not None and given:
        raise InputError(
            f"Both estimator and {keyword(next(iter(given)))} are given. Put every option in the "
            "estimator, or give them all as keywords.",
            option="estimator",
        )
    return whole or Estimator(**given)
