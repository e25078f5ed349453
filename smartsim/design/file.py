"""The design file: reading it, checking it and writing it."""

import json
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from smartsim import checks
from smartsim.errors import InputError, listing, notify, suggest
from smartsim.options.common import LOWER_IS_BETTER
from smartsim.options.outcome import FAMILY, NAMING
from smartsim.outcomes import OUTCOME_KEYS, TABLES, kind_of
from smartsim.text import FilePath, existing_file, level_key, read_text
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch, History, Node, describe, walk
from smartsim.tree.kind import Kind
from smartsim.tree.simulation import Simulation

FORMAT = 3
"""Format 2 adds labels and tables of settings, and format 3 what is said of the outcome at the top.
A design is written in the earliest format that holds it."""

MAX_BYTES = 1_000_000
MAX_STAGES = 10
MAX_DEPTH = 40
MAX_PATHS = 1024
BUILT_IN = (
    *("everyone", "prototypical", "one-arm", "design1", "design2", "extend"),
    *("clustered", "visits", "survival"),
)

DesignSource = Design | FilePath | Mapping[str, Any]

_WORDS = (LOWER_IS_BETTER, *NAMING)
_SETTINGS = ("format", "treatments", "regime_order", FAMILY.name, *(x.name for x in _WORDS))
_LEVEL_KEYS = ("probability", "label", *OUTCOME_KEYS)


def load_design(source: DesignSource) -> Design:
    """Load a design from a built-in name, a TOML file, or a dict laid out like the file.

    Parameters
    ----------
    source
        The built-in names are ``everyone``, ``prototypical`` (non-responders are re-randomised),
        ``one-arm`` (one arm's non-responders are), ``design1``, ``design2`` and ``extend``; and
        for the other kinds of outcome, ``clustered``, ``visits`` and ``survival``.

    Examples
    --------
    >>> load_design({"treatments": ["A1"], "A1": {"drug": {}, "placebo": {}}}).regimes
    ('A1=drug', 'A1=placebo')
    """
    if isinstance(source, Design):
        return source
    if isinstance(source, Mapping):
        return _design(source)
    checks.instance(source, "The design", str | PathLike, "a built-in name, a file or a dict")
    if source in BUILT_IN:
        return _built_in(str(source))
    if not Path(source).exists():
        raise InputError(
            f"{source} is neither a file nor a built-in design. {suggest(str(source), BUILT_IN)}"
        )
    return _design(read_toml(source))


@cache
def _built_in(name: str) -> Design:
    return _design(tomllib.loads(starter_file(name)))


def read_toml(file: FilePath) -> dict[str, Any]:
    """Read a small TOML file in any usual encoding."""
    path = existing_file(file, MAX_BYTES)
    text = read_text(path)
    if text.lstrip().startswith("```"):
        raise InputError(f"{path} starts with a code fence, ```. Remove the lines that have one.")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Use straight quotes, plain spaces and decimal "
            "points, and quote any name with spaces, dots or accents."
        ) from None


def starter_file(name: str) -> str:
    """Return the commented design file of a built-in design."""
    checks.one_of(name, "built-in design", BUILT_IN)
    return (resources.files("smartsim.design") / f"examples/{name}.toml").read_text("utf-8")


def design_table(design: Design) -> dict[str, Any]:
    """Return a design as the nested dict that :func:`load_design` reads."""

    def fork(node: Node) -> dict[str, Any]:
        levels = {
            b.level: _listed(b.stated) | (fork(b.then) if b.then else {}) for b in node.branches
        }
        return {node.variable: levels}

    order = {"regime_order": list(design.regime_order)} if design.regime_order else {}
    tables = {k: _listed(x) for k, x in (design.kind.tables() | design.simulation.tables()).items()}
    labelled = any(branch.label for branch in design.branches.values())
    said = {x.name: value for x in _WORDS if (value := getattr(design, x.name))}
    family = design.kind.family
    if kind_of({}, family.keys).family != family:  # The paths' keys do not show it.
        said[FAMILY.key] = family.name
    top = {"format": 3 if said else 2 if tables or labelled else 1}
    return top | {"treatments": list(design.treatments)} | order | said | tables | fork(design.root)


def design_toml(design: Design) -> str:
    """Return the text of a design file for a design.

    Examples
    --------
    >>> print(design_toml(load_design({"treatments": ["A"], "A": {"x": {}, "y": {}}})), end="")
    format = 1
    treatments = ["A"]
    <BLANKLINE>
    A.x = {}
    A.y = {}
    """
    checks.instance(design, "design", Design, "what load_design() returns")
    table = design_table(design)
    settings = [
        f"{key} = {_value(table[key])}"
        for key in _SETTINGS
        if key in table.keys() - [design.root.variable]
    ]
    lines = [*settings, "", *_lines(design.root, "")]
    for name in _tables(table):
        lines += ["", f"[{name}]", *(f"{key} = {_value(x)}" for key, x in table[name].items())]
    return "\n".join(lines) + "\n"


def _lines(node: Node, prefix: str) -> Iterator[str]:
    for branch in node.branches:
        key = f"{prefix}{_key(node.variable)}.{_key(branch.level)}"
        stated = [f"{name} = {_value(x)}" for name, x in branch.stated.items()]
        if branch.then:
            yield from (f"{key}.{entry}" for entry in stated)
            yield from _lines(branch.then, f"{key}.")
        else:
            yield f"{key} = {{ {', '.join(stated)} }}" if stated else f"{key} = {{}}"


def _listed(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: list(x) if isinstance(x, tuple) else x for key, x in values.items()}


def _tables(table: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the tables of settings. A variable of the same name has only tables for its levels."""
    return {
        name: values
        for name in (*TABLES, Simulation.table)
        if isinstance(values := table.get(name), Mapping)
        and not any(isinstance(value, Mapping) for value in values.values())
    }


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    """JSON's strings, numbers and lists are also TOML's, once DEL is escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _design(table: Mapping[str, Any]) -> Design:
    checks.file_format(table.get("format", FORMAT), FORMAT, "The design")
    tables = _tables(table)
    variable = _next_variable({k: x for k, x in table.items() if k not in tables}, _SETTINGS, ())
    treatments = table.get("treatments")
    if (
        not isinstance(treatments, list | tuple)
        or not all(isinstance(name, str) for name in treatments)
        or not 1 <= len(set(treatments)) == len(treatments) <= MAX_STAGES
    ):
        raise InputError(
            f"A design must start by naming its 1 to {MAX_STAGES} randomised variables, each once "
            f'and in time order, as in treatments = ["A1", "A2"]. Found: {treatments!r}.'
        )
    if variable is None:
        raise InputError(f"The design has no tree. Add tables such as [{treatments[0]}.therapy].")
    order = table.get("regime_order", ())
    if not isinstance(order, list | tuple):
        raise InputError(f"regime_order is {order!r}, but must be a list of regime numbers.")
    root = _node(variable, table[variable], tuple(treatments), ())
    found = {node.variable for _, node in walk(root)}
    if absent := [name for name in treatments if name not in found]:
        raise InputError(
            f"treatments names {absent[0]!r}, which is not in the tree. {suggest(absent[0], found)}"
        )
    stated = {key for _, node in walk(root) for b in node.branches for key, _ in b.outcome}
    simulation = Simulation.from_table(tables.pop(Simulation.table, {}))
    top = {key: x for key, x in table.items() if key != variable}
    kind = kind_of(tables, stated, top.get(FAMILY.key))
    words = {x.name: x.check(top[x.name]) for x in _WORDS if x.name in top}
    numbers = tuple(checks.count(k, "regime_order") for k in order) or None
    design = Design(tuple(treatments), _checked(root, kind, ()), kind, numbers, simulation, **words)
    _check_whole(design)
    kind.check(design)
    simulation.check(design)
    return design


def _check_whole(design: Design) -> None:
    if len(design.paths) > MAX_PATHS:
        raise InputError(
            f"The design has {len(design.paths):,} paths, and the limit is {MAX_PATHS:,}. "
            "Merge levels of its tailoring variables."
        )
    _check_spellings(design.variables, "variables")
    if lone := [
        f"({describe(at)})"
        for at, n in design.nodes.items()
        if n.randomised and len(n.branches) == 1
    ]:
        notify(
            f"The next treatment has a single option after {listing(lone, most=4)}, so nobody is "
            "randomised there. If that is not meant, check the spelling of the levels."
        )


def _next_variable(table: Mapping[str, Any], keys: tuple[str, ...], at: History) -> str | None:
    """Return the one key of a table that is not a setting: the next variable."""
    others = [key for key in table if key not in keys or isinstance(table[key], Mapping)]
    for key in others:
        if not isinstance(table[key], Mapping):
            raise InputError(f"Unknown key {key!r} at {describe(at)}. {suggest(key, keys)}")
    if len(others) > 1:
        raise InputError(
            f"The variables {listing(map(repr, others))} all follow {describe(at)}, but only one "
            "can come next. Check their spelling, or nest one under the levels of the other."
        )
    return others[0] if others else None


def _node(
    variable: str, levels: Mapping[str, Any], treatments: tuple[str, ...], at: History
) -> Node:
    where = f"{variable} (after {describe(at)})" if at else variable
    earlier = [name for name, _ in at]
    if not levels:
        raise InputError(f"{where} has no levels. List them, as in {variable}.yes = {{}}.")
    if variable in earlier:
        raise InputError(
            f"{where} comes twice on one path. Give each stage's variable its own name."
        )
    if len(at) >= MAX_DEPTH:
        raise InputError(f"A path has over {MAX_DEPTH} variables, which is the limit.")
    if variable in treatments and set(treatments[treatments.index(variable) :]) & set(earlier):
        raise InputError(f"{where} is out of order. List treatments in time order.")
    _check_spellings(levels, f"levels of {where}")
    branches = tuple(
        _branch(table, treatments, (*at, (variable, str(level)))) for level, table in levels.items()
    )
    node = Node(variable, variable in treatments, branches)
    if abs((total := math.fsum(node.probabilities)) - 1) > 1e-9:
        raise InputError(
            f"The probabilities of {where} sum to {total:.10g}, not 1. "
            "Correct them, or leave one out and it takes the rest."
        )
    if node.randomised and min(node.probabilities) < 1e-9:
        raise InputError(f"An option of {where} has probability 0. Give it a share, or remove it.")
    return node


def _branch(table: object, treatments: tuple[str, ...], at: History) -> Branch:
    where = describe(at)
    if not isinstance(table, Mapping):
        raise InputError(
            f"{where} is set to {table!r}, but a level takes a table, such as {{}} or "
            "{ mean = 10, sd = 5 }. Tables nest as variable, level, variable, level."
        )
    variable = _next_variable(table, _LEVEL_KEYS, at)
    stated = {key: table[key] for key in _LEVEL_KEYS if key in table and key != variable}
    probability = None
    if "probability" in stated:
        name = f"The probability of {where}"
        probability = checks.number(stated.pop("probability"), name, 0, 1, ends="[]")
    if not isinstance(label := stated.pop("label", ""), str):
        raise InputError(f'The label of {where} is {label!r}, but must be text, as in "CBT".')
    then = _node(variable, table[variable], treatments, at) if variable else None
    return Branch(at[-1][1], then, probability, tuple(stated.items()), label.strip() or None)


def _checked(node: Node, kind: Kind, at: History) -> Node:
    """Return a fork with what it states of the outcome checked by the kind."""
    branches = []
    for branch in node.branches:
        here = (*at, (node.variable, branch.level))
        stated, goes_on = dict(branch.outcome), branch.then is not None
        outcome = kind.schedule.read_level(kind.family, stated, describe(here), goes_on)
        then = branch.then and _checked(branch.then, kind, here)
        branches.append(replace(branch, then=then, outcome=tuple(outcome.items())))
    return replace(node, branches=tuple(branches))


def _check_spellings(names: Iterable[str], what: str) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not (key := level_key(name)):
            raise InputError(f"One of the {what} has a blank name. Name it.")
        if key in seen:
            raise InputError(
                f"The {what} include {seen[key]!r} and {name!r}, which data files do not tell "
                "apart. Spell them alike if they are one, or else rename one."
            )
        seen[key] = name
