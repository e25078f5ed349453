"""The plan file. An analysis's keys are the keywords of ``analyze``, as they are declared."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from estimators.fitting.estimator import Estimator
from smartsim import checks
from smartsim.design.file import BUILT_IN, load_design, read_toml
from smartsim.errors import InputError, collect_notices, keyword, spelt_as
from smartsim.options.analysis import ANALYZE, ESTIMATOR, OUTCOME
from smartsim.options.keywords import among, checked
from smartsim.options.report import BASELINE, COMPARISONS, TITLE
from smartsim.outcomes import kind_of
from smartsim.text import FilePath, level_key, read_text
from smartsim.tree.design import Design

FORMAT = 1

_OPTIONS = (OUTCOME, *ANALYZE, *COMPARISONS)
_SHARED_KEYS = ("data", *(option.name for option in _OPTIONS))
"""What an analysis may state. At the top of the file, they hold for every analysis."""

_PLAN_KEYS = ("format", "title", "baseline", "primary", "secondary", "sensitivity", "simulate")
_OWN_KEYS = {
    "primary": ("name", "without"),
    "secondary": ("name", "without"),
    "sensitivity": ("name", "without", "of"),
}
_NOT_REPEATED = ("subgroup", "shift", "shift_among", "contrasts", "pairs")
"""Further questions about an outcome, which its sensitivity analyses do not ask again."""


@dataclass(frozen=True)
class PlannedAnalysis:
    """One analysis of a plan.

    Attributes
    ----------
    role, of
        ``primary``, ``secondary`` or ``sensitivity``; and for the last, the name of what it varies.
    options
        Its keywords, checked, with those that it inherits.
    data
        Its own file, if that is not the one on which the plan is run.
    """

    name: str
    role: str
    options: Mapping[str, Any]
    data: Path | None = None
    of: str | None = None


@dataclass(frozen=True)
class AnalysisPlan:
    """A plan that has been read and checked. Get one from :func:`load_plan`.

    Attributes
    ----------
    analyses
        The primary outcome, then the secondary ones, then the sensitivity analyses.
    baseline
        The columns of the baseline table, if the plan names them.
    simulated_values
        By column, the values that it takes in a simulated trial.
    text
        The file as it was written.
    """

    title: str | None = None
    analyses: Sequence[PlannedAnalysis] = ()
    baseline: Sequence[str] | None = None
    simulated_values: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    text: str = ""


def load_plan(file: FilePath) -> AnalysisPlan:
    """Read a plan, and refuse any key or value that is wrong whatever the data."""
    table, folder = read_toml(file), Path(file).parent
    with _within(str(file)):
        _check_format(table.get("format"))
        for key in table:
            checks.one_of(key, "key", (*_PLAN_KEYS, *_SHARED_KEYS))
        if not isinstance(table.get("primary"), Mapping):
            raise InputError('A plan needs one table [primary], with at least outcome = "...".')
        title, baseline = TITLE.check(table.get("title")), BASELINE.check(table.get("baseline"))
        values = _simulated_values(table.get("simulate", {}))
        stated = {role: _tables(table, role) for role in _OWN_KEYS}
        shared = _located({key: x for key, x in table.items() if key in _SHARED_KEYS}, folder)

    analyses: list[PlannedAnalysis] = []
    for role, tables in stated.items():
        for number, own in enumerate(tables, 1):
            where = "[primary]" if role == "primary" else f"[[{role}]] number {number}"
            with _within(f"{file}, {where}"):
                analyses.append(_analysis(role, _located(own, folder), shared, analyses))
    return AnalysisPlan(title, tuple(analyses), baseline, values, read_text(Path(file)))


def as_toml(name: str, value: object) -> str:
    """Spell an option as a plan's key.

    Examples
    --------
    >>> as_toml("dropout", "weight"), as_toml("ended_early", True)
    ('dropout = "weight"', 'ended_early = true')
    """
    written = json.dumps(value, ensure_ascii=False, default=str)
    return name if value is None else f"{name} = {written}"


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Have a block's errors say where in the plan they are, and name options as its keys."""
    try:
        with spelt_as(as_toml):
            yield
    except InputError as error:
        raise InputError(f"In {place}: {error}", option=error.option) from None


def _check_format(found: object) -> None:
    if found is None:
        raise InputError(f"A plan starts with its format. Put format = {FORMAT} on the first line.")
    checks.file_format(found, FORMAT, "The plan")


def _tables(plan: Mapping[str, Any], role: str) -> list[Mapping[str, Any]]:
    found = [plan[role]] if role == "primary" else plan.get(role, [])
    if not isinstance(found, list) or not all(isinstance(x, Mapping) for x in found):
        raise InputError(f"Start each {role} analysis with [[{role}]], in double brackets.")
    return found


def _simulated_values(table: object) -> dict[str, list[Any]]:
    if not isinstance(table, Mapping) or not all(
        isinstance(values, list)
        and values
        and all(isinstance(x, str | int | float) for x in values)
        for values in table.values()
    ):
        raise InputError('[simulate] lists values by column, as in sex = ["female", "male"].')
    return dict(table)


def _located(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Open a table's design. Its files are named from the plan's own folder."""
    found = dict(table)
    if "data" in found:
        checks.instance(found["data"], "data", str, "a file's name")
        found["data"] = folder / found["data"]
    if "design" in found:
        source = found["design"]
        is_file = isinstance(source, str) and source not in BUILT_IN
        found["design"] = load_design(folder / source if is_file else source)
    return found


def _analysis(
    role: str,
    own: Mapping[str, Any],
    shared: Mapping[str, Any],
    earlier: Sequence[PlannedAnalysis],
) -> PlannedAnalysis:
    """An outcome starts from the top of the file, and a sensitivity analysis from its outcome."""
    for key in own:
        if key in _PLAN_KEYS:
            raise InputError(f"{key} is for the whole plan. Move it above the first table.")
        checks.one_of(key, "key", (*_OWN_KEYS[role], *_SHARED_KEYS))
    inherited, varied = dict(shared), None
    if role == "sensitivity":
        outcomes = {x.name: x for x in earlier if x.role != "sensitivity"}
        varied = outcomes[checks.one_of(own.get("of", earlier[0].name), "outcome", outcomes)]
        inherited = {key: x for key, x in varied.options.items() if key not in _NOT_REPEATED}
        inherited |= {"data": varied.data} if varied.data else {}
    without = own.get("without", [])
    for key in without if isinstance(without, list) else [without]:
        del inherited[checks.one_of(key, "inherited key", inherited)]

    _check_margin_is_restated(inherited, own)
    stated = inherited | {key: x for key, x in own.items() if key in _SHARED_KEYS}
    data = stated.pop("data", None)
    if "outcome" not in stated:
        raise InputError('It has no outcome. Name the column, as in outcome = "Y".')
    if "design" not in stated and "treatments" not in stated:
        raise InputError('It has no design. State one at the top, as in design = "design.toml".')
    name = _name(own, earlier)
    options = checked({"outcome_name": name} | stated, _OPTIONS)
    if role == "secondary" and "design" in options:
        options["design"] = _for_secondary_outcome(options["design"], options)
    _check_estimator(options, inherited.keys() - own.keys())
    return PlannedAnalysis(name, role, options, data, varied.name if varied else None)


def _check_estimator(options: Mapping[str, Any], inherited: set[str]) -> None:
    try:
        with collect_notices():  # The analysis gives them again.
            Estimator(**among(options, ESTIMATOR))
    except InputError as error:
        if error.option not in inherited:
            raise
        remedy = f'It is inherited, so give without = ["{error.option}"] to leave it out.'
        raise InputError(f"{error} {remedy}", option=error.option) from None


def _check_margin_is_restated(inherited: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    """A difference in risk, say, is not a log odds ratio."""
    if "margin" not in inherited or "margin" in own:
        return
    for key in ("scale", "summary"):
        if own.get(key, inherited.get(key)) != inherited.get(key):
            raise InputError(
                f"It has its own {keyword(key)}, which changes what a margin means. State "
                f'{keyword("margin")} for it too, or give without = ["margin"].',
                option="margin",
            )


def _for_secondary_outcome(design: Design, options: Mapping[str, Any]) -> Design:
    """What a design says of its outcome is of the primary one, and is not assumed of another."""
    said = {"lower_is_better": design.lower_is_better, "family": design.kind.family.name}
    defaults = {"lower_is_better": False, "family": kind_of({}).family.name}
    for key, value in said.items():
        if value != defaults[key] and key not in options:
            raise InputError(
                f"The design has {keyword(key, value)}, for the primary outcome. State "
                f"{keyword(key)} for this one too.",
                option=key,
            )
    return replace(design, outcome_name=None, outcome_unit=None)


def _name(own: Mapping[str, Any], earlier: Sequence[PlannedAnalysis]) -> str:
    name = own.get("name")
    if not isinstance(name, str) or not name.strip():
        raise InputError('It needs a name for the report, as in name = "Depression score".')
    if level_key(name) in (level_key(other.name) for other in earlier):
        raise InputError(f"Two analyses are named {name!r}. Give each a name of its own.")
    return name
