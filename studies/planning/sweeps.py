"""How a plan's answer moves as one assumption runs over a range."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.changes import matching
from smartsim.design.file import DesignSource, load_design
from smartsim.display import Block, Plottable, Table
from smartsim.errors import InputError, collect_notices, keyword, listing, notify
from smartsim.mcb.results import with_error
from studies.planning.plan import Plan, plan
from studies.planning.stated_design import keyword_for

if TYPE_CHECKING:
    import pandas as pd

SWEPT = (
    *("attrition", "correlation", "alpha", "min_delta", "effect_size", "response_rate"),
    *("cluster_size", "icc", "size_cv", "horizon", "margin"),
)
MAX_VALUES = 1000

_PREFIX = {"power": "", "size": "n_", "effect": "effect_"}
_KINDS = ("recommended", "bound", "exact")
_NUMBERS = (*_KINDS, "bound_mcse", "exact_mcse")


@dataclass(frozen=True)
class SweepRow:
    """One value's recommended, bound's and exact answers, or the reason that it has none."""

    value: float
    bound: float | None = None
    exact: float | None = None
    bound_mcse: float | None = None
    exact_mcse: float | None = None
    inferior: tuple[int, ...] = ()
    warning: str | None = None
    reason: str | None = None
    recommended: float | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Plottable):
    """The ``rows`` of a sweep. ``solved`` is ``"power"``, ``"size"`` or ``"effect"``.

    ``worst`` is the row with the least recommended power, or the largest size or effect, and
    ``worst_answer`` is its whole answer, with the text for the protocol.
    """

    name: str
    solved: str
    title: str
    rows: tuple[SweepRow, ...]
    worst: SweepRow
    worst_answer: Any

    def blocks(self) -> list[Block]:
        answer = self.worst_answer
        names, two = answer.headings, answer.two_powers
        rows = [
            [f"{row.value:g}", *(self._cell(row, kind) for kind in _KINDS[: len(names)])]
            + [listing(row.inferior)] * two
            for row in self.rows
        ]
        reasons = [f"No answer at {row.value:g}. {row.reason}" for row in self.rows if row.reason]
        at = f"{self.name} = {self.worst.value:g}"
        paragraphs = [x for x in answer.described.blocks() if type(x) is str]
        return [
            *filter(None, [answer.plan.caution]),
            f"The worst case{' with an answer' * bool(reasons)} is {at}. {answer.headline}",
            Table(self.title, [self.name, *names, *["Inferior"] * two], rows),
            *reasons,
            answer.legend,
            f"At {at}: {' '.join(paragraphs)}",
        ]

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each value, with its answers."""
        import pandas as pd

        frame = pd.DataFrame(
            asdict(row) | {"inferior": listing(row.inferior, 256) or None} for row in self.rows
        )
        names = {"value": self.name} | {key: _PREFIX[self.solved] + key for key in _NUMBERS}
        frame = frame[["value", *_NUMBERS, "inferior", "reason"]].dropna(axis="columns", how="all")
        return frame.rename(columns=names)

    def _cell(self, row: SweepRow, kind: str) -> str:
        return with_error(getattr(row, kind), getattr(row, f"{kind}_mcse", None), self.solved)


def sweep(
    name: str,
    values: ArrayLike,
    design: DesignSource | None = None,
    *,
    n: int | None = None,
    power: float | None = None,
    progress: Callable[[int, int], None] | None = None,
    **assumptions: Any,
) -> Sweep:
    """Solve a plan at each value of one assumption, and find the worst case.

    Parameters
    ----------
    name
        A dotted key of the design, as in :func:`change_design`, or one of ``attrition``,
        ``correlation``, ``alpha``, ``min_delta``, ``effect_size``, ``response_rate``,
        ``cluster_size``, ``icc``, ``size_cv``, ``horizon`` and ``margin``. Its values replace any
        that a keyword or ``change`` gives to the same setting.
    values
        The values to try. One that has no answer keeps its row, with the reason.
    n, power
        Give ``power`` to solve for the size, ``n`` for the power, or both for the smallest effect.
    progress
        Called with the number of values done, and their total.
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
        raise InputError(
            f"A sweep needs {keyword('power')} (to find the size), {keyword('n')} (the power), "
            "or both."
        )
    solved = "size" if n is None else "power" if power is None else "effect"
    n = n if n is None else checks.count(n, "n")
    question = {key: x for key, x in (("n", n), ("power", power)) if x is not None}
    if "." not in name:
        name = checks.one_of(name.replace("-", "_"), "assumption to sweep", SWEPT)
    elif design is None:
        raise InputError(f"{name} is a key of a design file, so sweeping it needs a design.")
    plan_at = _plans(name, design, assumptions)

    rows: list[SweepRow] = []
    worst_answer = None  # Only this one is kept, because each answer holds its plan's draws.
    with collect_notices() as notices:
        for value in points.tolist():
            if progress:
                progress(len(rows), len(points))
            try:
                answer = getattr(plan_at(value), solved)(**question)
            except InputError as error:
                rows.append(SweepRow(value, reason=str(error)))
                continue
            found = {key: getattr(answer, _PREFIX[solved] + key) for key in _NUMBERS}
            rows.append(
                SweepRow(value, **found, inferior=answer.plan.aim.inferior, warning=answer.warning)
            )
            if _worst(rows, solved) is rows[-1]:
                worst_answer = answer
    if progress:
        progress(len(rows), len(points))
    _pass_on(notices, name, rows)
    if worst_answer is None:
        raise InputError(f"No value of {name} has an answer. At {points[0]:g}: {rows[0].reason}")
    title = _title(worst_answer.plan, n, power)
    return Sweep(name, solved, title, tuple(rows), _worst(rows, solved), worst_answer)


def _plans(
    name: str, design: DesignSource | None, assumptions: dict[str, Any]
) -> Callable[[float], Plan]:
    """Return the plan as a function of the swept value, which replaces any that was stated."""
    if design is None:
        return lambda value: plan(None, **(assumptions | {name: value}))
    loaded = load_design(design)
    others = {
        key: x
        for key, x in (assumptions.get("change") or {}).items()
        if name not in (key, keyword_for(key, loaded, assumptions | {name: x}))
    }
    option = name if name in SWEPT else keyword_for(name, loaded, assumptions)
    if option is None:
        matching(loaded, name)
        return lambda value: plan(design, **(assumptions | {"change": others | {name: value}}))

    def plan_at(value: float) -> Plan:
        setting: float | list[float] = value
        if name.count(".") > 1:  # One entry of a list, as in visits.times.2.
            listed = np.ravel(assumptions.get(option, ())).tolist()
            entries = {str(k): x for k, x in enumerate(listed, 1)}
            place = checks.one_of(name.split(".", 2)[2], f"entry of {keyword(option)}", entries)
            setting = list((entries | {place: value}).values())
        return plan(design, **(assumptions | {"change": others or None, option: setting}))

    return plan_at


def _worst(rows: Sequence[SweepRow], solved: str) -> SweepRow:
    pick = min if solved == "power" else max
    answered = (row for row in rows if not row.reason)
    return pick(answered, key=lambda row: np.inf if row.recommended is None else row.recommended)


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
        title = f"{planned.model.unit.capitalize()} to enrol for {100 * power:g}% power"
    else:
        title = f"Smallest {planned.aim.effect_name}, with n = {n:,} and {100 * power:g}% power"
    return title + " (Monte Carlo error)" * (planned.assumptions.method == "monte-carlo")
