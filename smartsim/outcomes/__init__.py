"""The choices of family, schedule and grouping, and which of them go together."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing
from smartsim.options.outcome import FAMILY
from smartsim.outcomes.families.binary import Binary
from smartsim.outcomes.families.continuous import Continuous
from smartsim.outcomes.families.count import Count
from smartsim.outcomes.groupings.clusters import Clusters
from smartsim.outcomes.groupings.people import People
from smartsim.outcomes.schedules import life_table
from smartsim.outcomes.schedules.once import Once
from smartsim.outcomes.schedules.survival import Survival
from smartsim.outcomes.schedules.visits import Visits
from smartsim.tree.kind import Kind
from smartsim.tree.parts import Family, Grouping, Schedule
from smartsim.tree.trials import Trials

FAMILIES: dict[str, Family] = {x.name: x for x in (Continuous(), Binary(), Count())}
SCHEDULES: tuple[type[Schedule], ...] = (Once, Visits, Survival)
GROUPINGS: tuple[type[Grouping], ...] = (People, Clusters)
"""The first of each is the default. A design file chooses another by having its table."""

TABLES = tuple(part.table for part in (*SCHEDULES, *GROUPINGS) if part.table)
OUTCOME_KEYS = (*dict.fromkeys(key for x in FAMILIES.values() for key in x.keys), *life_table.KEYS)


def kind_of(
    tables: Mapping[str, Mapping[str, Any]], keys: Collection[str] = (), family: str | None = None
) -> Kind:
    """Return the kind for a design's tables of settings, its levels' keys, and its family.

    This is the one place that refuses a combination of parts. Any other works.
    """
    if any(key in keys for key in life_table.KEYS):
        tables = {Survival.table: {}, **tables}
    if family is None:
        family = (
            Binary.name if "success" in keys and Survival.table not in tables else Continuous.name
        )
    FAMILY.check(family)
    if Survival.table in tables and (Visits.table in tables or family != Continuous.name):
        other = Visits.table if Visits.table in tables else f"the family {family}"
        raise InputError(f"A time to an event with {other} is not supported. Leave one out.")
    schedule = next((part for part in SCHEDULES if part.table in tables), Once)
    grouping = next((part for part in GROUPINGS if part.table in tables), People)
    return Kind(
        FAMILIES[family],
        schedule.from_table(tables.get(schedule.table, {})),
        grouping.from_table(tables.get(grouping.table, {})),
    )


def family_for(trials: Trials, scale: str | None) -> Family:
    """Return the family as which some trials are analysed, on a scale or by default.

    The data choose between continuous and binary: numbers that are all 0 or 1 are binary, unless
    the scale is the mean.
    """
    kind = trials.design.kind
    if kind.family not in (Continuous(), Binary()) or trials.exposure is not None:
        refuse_misfits(trials)
        return kind.family
    if scale == "mean":
        return Continuous()
    if trials.summed or not (measurements := kind.schedule.measurements(trials)):
        return kind.family
    for values in measurements:
        if (others := values[Binary().misfits(values)]).size:
            if scale in (None, *Continuous.scales):
                return Continuous()
            raise InputError(
                f"The scale {scale} needs an outcome of 0 or 1, but it has the value "
                f"{others[0]:g}. Recode it, or use {keyword('scale', 'mean')}.",
                option="scale",
            )
    return Binary()


def refuse_misfits(trials: Trials) -> None:
    """Refuse, by row, a measurement that is not of the design's family, or a wrong exposure."""
    kind = trials.design.kind
    if trials.summed:
        return

    def refuse(what: str, values: Array, wrong: Array, remedy: str, option: str) -> None:
        if wrong.any():
            trial = wrong.any(axis=1).argmax()
            found = listing(dict.fromkeys(f"{x:g}" for x in values[trial, wrong[trial]][:8]))
            raise InputError(
                f"The {what} is {found.replace('nan', 'blank')} in "
                f"{trials.cite(trial, wrong[trial])}, but must be {remedy}.",
                option=option,
            )

    for values in kind.schedule.measurements(trials):
        remedy = f"{kind.family.rule}. Correct it, or choose another {keyword('family')}"
        refuse("outcome", values, kind.family.misfits(values), remedy, "family")
    for one in trials.measured:
        if one.exposure is None:
            continue
        if not kind.family.exposed:
            raise InputError(
                f"An exposure goes with a count, and this is {kind.name}. Give "
                f"{keyword('family', 'count')}, or leave out {keyword('exposure')}.",
                option="exposure",
            )
        wrong = ~np.isnan(one.outcome) & ~(one.exposure > 0)
        remedy = "above 0 wherever there is a count. Correct it, or leave the count blank too"
        refuse("exposure", one.exposure, wrong, remedy, "exposure")


def checked_scale(kind: Kind, scale: str | None) -> str:
    """Return the scale, or the kind's default. Refuse one that the value compared does not have."""
    if scale is not None and scale not in kind.scales:
        raise InputError(
            f"The scale {scale} does not suit {kind.estimand('the outcome')}. Leave out "
            f"{keyword('scale')}, or choose from {listing(kind.scales)}.",
            option="scale",
        )
    return scale or kind.scales[0]
