"""How a plan's answer moves as one assumption runs over a range."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.changes import matching
from smartsim.design.file import DesignSource, load_design
from smartsim.display import Block, Printable, Table, figure, percent
from smartsim.errors import InputError, collect_notices, listing, notify
from smartsim.planning import wording
from smartsim.planning.plan import Plan, plan

SWEPT = ("attrition", "correlation", "alpha", "min_delta", "effect_size", "response_rate")
MAX_VALUES = 1000

_KEYS = {
    "power": ("bound", "exact"),
    "size": ("n_bound", "n_exact"),
    "effect": ("effect_bound", "effect_exact"),
}


@dataclass(frozen=True)
class SweepRow:
    """One value's answer by the bound and by the exact power, or the reason that it has none."""

    value: float
    bound: float | None = None
    exact: float | None = None
    bound_mcse: float | None = None
    exact_mcse: float | None = None
    inferior: tuple[int, ...] = ()
    warning: str | None = None
    reason: str | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Printable):
    """The ``rows`` of a sweep. ``solved`` is ``"power"``, ``"size"`` or ``"effect"``.

    ``worst`` is the row with the least power, or the largest size or effect, by the bound, and
    ``worst_answer`` is its whole answer, with the paragraph for the protocol.
    """

    name: str
    solved: str
    title: str
    rows: tuple[SweepRow, ...]
    worst: SweepRow
    worst_answer: Any

    def blocks(self) -> list[Block]:
        two = self.worst_answer.two_powers
        kinds = ("bound", "exact") if two else ("bound",)
        header = [self.name, *(["Bound", "Exact", "Inferior"] if two else [self.solved.title()])]
        rows = [
            [f"{row.value:g}", *(self._cell(row, kind) for kind in kinds)]
            + [listing(row.inferior)] * two
            for row in self.rows
        ]
        reasons = [f"No answer at {row.value:g}. {row.reason}" for row in self.rows if row.reason]
        worst = (
            f"The worst case{' with an answer' * bool(reasons)} is {self.name} = "
            f"{self.worst.value:g}: {self._cell(self.worst, 'bound')}"
        )
        if two:
            other = _worst(self.rows, self.solved, "exact")
            elsewhere = other.exact != self.worst.exact
            worst += f" by the bound. By the exact power it is {self._cell(other, 'exact')}"
            worst += f", at {other.value:g}" * elsewhere
        aim, source = self.worst_answer.plan.blocks()[:2]
        return [
            Table(self.title, header, rows),
            *reasons,
            f"{worst}.",
            f"At {self.name} = {self.worst.value:g}: {aim} {source}",
            *[wording.CHOICE] * two,
        ]

    def _cell(self, row: SweepRow, kind: str) -> str:
        if (x := getattr(row, kind)) is None:
            return "-"
        text = {"power": percent(x), "size": f"{x:,}", "effect": figure(x)}[self.solved]
        if (error := getattr(row, f"{kind}_mcse")) is None:
            return text
        return f"{text} ({error:.2%})" if self.solved == "power" else f"{text} ({figure(error, 2)})"


def sweep(
    name: str,
    values: ArrayLike,
    design: DesignSource | None = None,
    *,
    n: int | None = None,
    power: float | None = None,
    **assumptions: Any,
) -> Sweep:
    """Solve a plan at each value of one assumption, and find the worst case.

    Parameters
    ----------
    name
        A dotted key of the design, as in :func:`change_design`, or one of ``attrition``,
        ``correlation``, ``alpha``, ``min_delta``, ``effect_size`` and ``response_rate``.
    values
        The values to try. One that has no answer keeps its row, with the reason.
    n, power
        Give ``power`` to solve for the size, ``n`` for the power, or both for the smallest effect.
    design, **assumptions
        As in :func:`plan`.

    Examples
    --------
    >>> result = sweep("response_rate", [0.2, 0.4], "prototypical", power=0.8,
    ...                aim="second-stage", effect_size=0.5)
    >>> result.worst.value, result.worst.exact
    (0.4, 210)
    """
    points = np.atleast_1d(checks.numbers(values, "The sweep"))
    if points.ndim != 1 or not 1 <= len(points) <= MAX_VALUES:
        raise InputError(f"A sweep takes a flat list of 1 to {MAX_VALUES:,} values.")
    if n is None and power is None:
        raise InputError("A sweep needs power (to find the size), n (the power), or both.")
    solved = "size" if n is None else "power" if power is None else "effect"
    n = n if n is None else checks.count(n, "n")
    question = {key: x for key, x in (("n", n), ("power", power)) if x is not None}
    if "." not in name:
        name = checks.one_of(name.replace("-", "_"), "assumption to sweep", SWEPT)
    elif design is None:
        raise InputError(f"{name} is a key of a design file, so sweeping it needs a design.")
    else:
        matching(load_design(design), name)

    def plan_at(value: float) -> Plan:
        if name in SWEPT:
            return plan(design, **(assumptions | {name: value}))
        others = {key: x for key, x in (assumptions.get("change") or {}).items() if key != name}
        return plan(design, **(assumptions | {"change": others | {name: value}}))

    rows: list[SweepRow] = []
    worst_answer = None  # Only this one is kept, because each answer holds its plan's draws.
    with collect_notices() as notices:
        for value in points.tolist():
            try:
                answer = getattr(plan_at(value), solved)(**question)
            except InputError as error:
                rows.append(SweepRow(value, reason=str(error)))
                continue
            found = [getattr(answer, key + end) for end in ("", "_mcse") for key in _KEYS[solved]]
            bound, exact, bound_mcse, exact_mcse = found
            inferior, warning = answer.plan.aim.inferior, answer.warning
            rows.append(SweepRow(value, bound, exact, bound_mcse, exact_mcse, inferior, warning))
            if _worst(rows, solved, "bound") is rows[-1]:
                worst_answer = answer
    _pass_on(notices, name, rows)
    if worst_answer is None:
        raise InputError(f"No value of {name} has an answer. At {points[0]:g}: {rows[0].reason}")
    title = _title(worst_answer.plan, n, power)
    return Sweep(name, solved, title, tuple(rows), _worst(rows, solved, "bound"), worst_answer)


def _worst(rows: Sequence[SweepRow], solved: str, kind: str) -> SweepRow:
    pick = min if solved == "power" else max
    return pick((row for row in rows if not row.reason), key=lambda row: getattr(row, kind))


def _pass_on(notices: list[str], name: str, rows: list[SweepRow]) -> None:
    """Repeat a sweep's notices, with one warning for all the values whose trial is too small."""
    small = [row for row in rows if row.warning]
    for notice in notices:
        if all(notice != row.warning for row in small):
            notify(notice)
    if small:
        values = listing(f"{row.value:g}" for row in small)
        notify(f"The trial is small at {name} = {values}. At the first: {small[0].warning}")


def _title(planned: Plan, n: int | None, power: float | None) -> str:
    if power is None:
        title = f"Power with n = {n:,}"
    elif n is None:
        title = f"People to enrol for {100 * power:g}% power"
    else:
        title = f"Smallest {planned.aim.effect_name}, with n = {n:,} and {100 * power:g}% power"
    return title + " (Monte Carlo error)" * (planned.assumptions.method == "monte-carlo")
