"""From what is typed in the form to the library's answer, or to what is wrong and where."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from smartsim.design.file import design_toml, load_design
from smartsim.errors import InputError, collect_notices
from smartsim.planning.answers import PlannedSize
from smartsim.planning.plan import plan
from smartsim.tree.design import Design, History
from studies.app.fields import Field, Step, Typed, outcome_fields, question_fields, remainder, steps

_BLAME = {
    "among": "among",
    "Choose another aim": "aim",
    "needs regimes": "versus",
    "min_delta": "min_delta",
    "power is": "power",
}
"""Words in the library's refusal of a plan, and the field that the refusal then stands beside."""


@dataclass(frozen=True, eq=False)
class Reading:
    """What one state of the form comes to.

    Attributes
    ----------
    errors
        Messages by field name. One that belongs to no field has the name ``""``.
    design
        The tree with those of its numbers that are sound, if that much can be drawn.
    file
        The name for the design file, once all its numbers are sound.
    """

    errors: Mapping[str, str]
    design: Design | None = None
    file: str | None = None
    answer: PlannedSize | None = None
    notices: list[str] = field(default_factory=list)


def read_form(tree: Design, form: Typed) -> Reading:
    """Plan the trial that a form describes. Of ``tree``, only the shape is used."""
    errors: dict[str, str] = {}
    try:
        design = _design(tree, form, errors)
    except InputError as error:
        design, errors[""] = None, str(error)
    reading = Reading(errors, design, _file_name(design) if design and not errors else None)
    options = _values([*outcome_fields(tree), *question_fields(tree)], form, errors)
    if errors:
        return reading
    del options["outcome"]
    power = options.pop("power")
    options["lower_is_better"] = options.get("lower_is_better") == "yes"
    if "regime" in options:
        options["regimes"] = int(options.pop("regime")), int(options.pop("versus"))
    try:
        with collect_notices() as notices:
            answer = plan(design, file=reading.file, **options).size(power)
    except InputError as error:
        shown = {"power", "versus" if "regimes" in options else "", *options}
        blamed = (name for words, name in _BLAME.items() if words in str(error) and name in shown)
        return replace(reading, errors={next(blamed, ""): str(error)})
    return replace(reading, answer=answer, notices=notices)


def _values(fields: Iterable[Field], form: Typed, errors: dict[str, str]) -> dict[str, Any]:
    """Read the fields that apply, and add to ``errors`` for those that cannot be read."""
    values = {}
    for one in fields:
        try:
            if one.applies(form):
                values[one.name] = one.read(form)
        except InputError as error:
            errors[one.name] = str(error)
    return values


def _design(tree: Design, form: Typed, errors: dict[str, str]) -> Design | None:
    rows = steps(tree)
    values = _values((one for step in rows for one in step.fields.values()), form, errors)
    forks: dict[History, list[Step]] = {at: [] for at in tree.nodes}
    for step in rows:
        forks[step.history[:-1]].append(step)
    sound = {at: _shares_fit(siblings, values, errors) for at, siblings in forks.items()}
    if any(node.randomised and not sound[at] for at, node in tree.nodes.items()):
        return None  # Left out, an allocation would be drawn as equal.

    tables: dict[History, dict[str, Any]] = {(): {"treatments": tree.treatments}}
    if tree.regime_order:
        tables[()]["regime_order"] = tree.regime_order
    for step in rows:
        numbers = {key: values.get(one.name) for key, one in step.fields.items()}
        if not sound[step.history[:-1]]:
            numbers["probability"] = None
        if numbers.get("mean") is None or numbers.get("sd") is None:
            numbers |= {"mean": None, "sd": None}
        variable, level = step.history[-1]
        tables[step.history] = {key: x for key, x in numbers.items() if x is not None}
        tables[step.history[:-1]].setdefault(variable, {})[level] = tables[step.history]
    return load_design(tables[()])


def _shares_fit(siblings: list[Step], values: Mapping[str, Any], errors: dict[str, str]) -> bool:
    """Whether a fork's probabilities could be read, and leave a share for the last branch."""
    node = siblings[0].node
    names = [step.fields["probability"].name for step in siblings if "probability" in step.fields]
    if any(name in errors for name in names):
        return False
    given = [name for name in names if values[name] is not None]
    total = math.fsum(values[name] for name in given)
    if total <= (1 - 1e-9 if node.randomised else 1 + 1e-9):
        return True
    message = (
        f"The probabilities of {node.variable} add up to {total:.10g}, which leaves nothing for "
        f"{remainder(node).level}. Lower one of them."
    )
    errors |= dict.fromkeys(given, message)
    return False


def _file_name(design: Design) -> str:
    """Name the file by its content, so that a protocol's command never meets an older download."""
    return f"design-{hashlib.sha256(design_toml(design).encode()).hexdigest()[:6]}.toml"
