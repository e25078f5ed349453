"""The design file: reading it, checking it and writing it."""

import json
import math
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from smartsim import checks
from smartsim.errors import InputError, listing, notify, suggest
from smartsim.text import FilePath, existing_file, level_key, read_text
from smartsim.tree.design import Branch, Design, History, Node, describe, walk

FORMAT = 1
MAX_BYTES = 1_000_000
MAX_STAGES = 10
MAX_DEPTH = 40
MAX_PATHS = 1024
BUILT_IN = ("everyone", "prototypical", "one-arm", "design1", "design2", "extend")

DesignSource = Design | FilePath | Mapping[str, Any]

_SETTINGS = ("format", "treatments", "regime_order")
_RANGES = {
    "probability": (0, 1),
    "mean": (-1e100, 1e100),
    "sd": (0, 1e100),
    "success": (0, 1),
}


def load_design(source: DesignSource) -> Design:
    """Load a design from a built-in name, a TOML file, or a dict laid out like the file.

    Parameters
    ----------
    source
        The built-in names are ``everyone``, ``prototypical`` (non-responders are re-randomised),
        ``one-arm`` (one arm's non-responders are), ``design1``, ``design2`` and ``extend``.

    Examples
    --------
    >>> load_design({"treatments": ["A1"], "A1": {"drug": {}, "placebo": {}}}).regimes
    ('A1=drug', 'A1=placebo')
    """
    if isinstance(source, Design):
        return source
    if isinstance(source, Mapping):
        return _design(source)
    if source in BUILT_IN:
        return _design(tomllib.loads(starter_file(str(source))))
    if not Path(source).exists():
        raise InputError(
            f"{source} is neither a file nor a built-in design. {suggest(str(source), BUILT_IN)}"
        )
    return _design(read_toml(source))


def read_toml(file: FilePath) -> dict[str, Any]:
    """Read a small TOML file in any usual encoding."""
    path = existing_file(file, MAX_BYTES)
    text = read_text(path)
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
        levels = {b.level: _stated(b) | (fork(b.then) if b.then else {}) for b in node.branches}
        return {node.variable: levels}

    order = {"regime_order": list(design.regime_order)} if design.regime_order else {}
    return {"format": FORMAT, "treatments": list(design.treatments), **order, **fork(design.root)}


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
    table = design_table(design)
    settings = [f"{key} = {_value(table[key])}" for key in _SETTINGS if key in table]
    return "\n".join([*settings, "", *_lines(design.root, "")]) + "\n"


def _lines(node: Node, prefix: str) -> Iterator[str]:
    for branch in node.branches:
        key = f"{prefix}{_key(node.variable)}.{_key(branch.level)}"
        stated = [f"{name} = {_value(x)}" for name, x in _stated(branch).items()]
        if branch.then:
            yield from (f"{key}.{entry}" for entry in stated)
            yield from _lines(branch.then, f"{key}.")
        else:
            yield f"{key} = {{ {', '.join(stated)} }}" if stated else f"{key} = {{}}"


def _stated(branch: Branch) -> dict[str, float]:
    return {key: x for key in _RANGES if (x := getattr(branch, key)) is not None}


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    """JSON's strings, numbers and lists are also TOML's, once DEL is escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _design(table: Mapping[str, Any]) -> Design:
    if checks.count(table.get("format", FORMAT), "format") > FORMAT:
        raise InputError(
            f"The design has format = {table['format']!r}, and this version of smartsim reads "
            f"format {FORMAT}. Upgrade smartsim to open it."
        )
    variable = _next_variable(table, _SETTINGS, ())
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
    design = Design(
        tuple(treatments), root, tuple(checks.count(k, "regime_order") for k in order) or None
    )
    _check_whole(design)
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
    if design.binary and any(b.mean is not None for n in design.nodes.values() for b in n.branches):
        raise InputError(
            "Some paths give success and others mean and sd. "
            "Use success on every path for a binary outcome, or on none."
        )


def _next_variable(table: Mapping[str, Any], keys: Collection[str], at: History) -> str | None:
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
    variable = _next_variable(table, _RANGES, at)
    stated = {
        key: checks.number(table[key], f"The {key} of {where}", *ends, ends="[]")
        for key, ends in _RANGES.items()
        if key in table and key != variable
    }
    outcome = [key for key in stated if key != "probability"]
    if variable and outcome:
        raise InputError(f"{where} has a {outcome[0]}, but goes on. Give outcomes where paths end.")
    if outcome not in ([], ["mean", "sd"], ["success"]):
        raise InputError(
            f"{where} gives {' and '.join(outcome)}. "
            "Give both mean and sd or, for a binary outcome, success alone."
        )
    then = _node(variable, table[variable], treatments, at) if variable else None
    return Branch(at[-1][1], then, **stated)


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
