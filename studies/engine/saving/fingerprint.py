"""A digest of a user's function and of what it refers to, so that a saved run notices a change."""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from estimators.fitting.estimator import Estimator
from smartsim.generators.scenarios import Scenario
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch, Node
from studies.engine.user_code.scenarios import CustomScenario

_OURS = ("smartsim", "estimators", "studies")
_BUILT_IN = ("smartsim.generators", "studies.engine.user_code")
"""Our own generators and wrappers, whose code may be tidied without changing a result."""

_FIRST_ESTIMATOR_FIELDS = (
    *("method", "variance", "probabilities", "covariates"),
    *("working_models", "msm", "scale", "dropout"),
)
"""The fields that an ``Estimator`` had in format 2. Later ones count only where they are set."""

_FIRST_SCENARIO_FIELDS = (
    *("name", "design", "generate", "theta", "parameters", "covariates"),
    *("working_models", "msm", "sizes", "min_delta", "blocks", "by_path"),
)


def fingerprint(value: object) -> str:
    """Digest a function's code, defaults, closure and the globals that it names, recursively.

    Comments and line numbers do not count, and installed libraries are not followed inside.

    Examples
    --------
    >>> fingerprint(lambda x: x + 1) == fingerprint(lambda x: x + 2)
    False
    """
    return hashlib.sha256("\0".join(_parts(value, {})).encode()).hexdigest()[:16]


def _parts(value: Any, seen: dict[int, tuple[int, Any]]) -> Iterator[str]:
    """``seen`` numbers what has been described, and holds it so that its id stays its own."""
    if value is None or isinstance(value, str | bytes | Number | range | Path | np.generic):
        yield repr(value)
    elif id(value) in seen:
        yield f"@{seen[id(value)][0]}"
    else:
        if not isinstance(value, tuple | frozenset | CodeType):  # Python may share these, or not.
            seen[id(value)] = len(seen), value
        yield "("
        for part in _contents(value):
            yield from _parts(part, seen)
        yield ")"


def _contents(value: Any) -> list[Any]:
    """Return what a value is made of."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, np.ndarray):
        return [value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, ModuleType):
        file = _users_file(value)
        return [file.read_bytes() if file and file.is_file() else value.__name__]
    if isinstance(value, FunctionType | type):
        return _definition(value)
    if isinstance(value, Design | Branch):
        return [type(value), *_design_fields(value)]
    if isinstance(value, Estimator):
        return [Estimator, *_estimator_fields(value)]
    if isinstance(value, Scenario):
        return [type(value), *_scenario_fields(value)]
    if dataclasses.is_dataclass(value):
        return [type(value), *(getattr(value, f.name) for f in dataclasses.fields(value))]
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_csv"):
        return [value.to_csv()]
    if type(value).__module__.startswith("scipy.stats") and hasattr(value, "kwds"):
        return [value.dist, value.args, value.kwds]
    own = getattr(value, "__dict__", None) if _is_users(type(value)) else None
    names = [getattr(value, name, None) for name in ("__name__", "__wrapped__")]
    return [type(value), *names, own]


def _estimator_fields(estimator: Estimator) -> list[Any]:
    """Return the first fields' values, and then each later field that is not at its default."""
    given, default = dataclasses.asdict(estimator), dataclasses.asdict(Estimator())
    first = [getattr(estimator, name) for name in _FIRST_ESTIMATOR_FIELDS]
    later = sorted(set(given) - set(_FIRST_ESTIMATOR_FIELDS))
    return [*first, *((name, given[name]) for name in later if given[name] != default[name])]


def _scenario_fields(scenario: Scenario) -> list[Any]:
    """Return what a scenario had in format 2, and then any estimands."""
    first = [getattr(scenario, name) for name in _FIRST_SCENARIO_FIELDS]
    if isinstance(scenario, CustomScenario):
        first += [scenario.theta_vcov, scenario.batched]
    return [*first, *scenario.estimands.items()]


def _design_fields(part: Design | Branch) -> list[Any]:
    """What a design of format 1 is digested as never changes. Anything more comes after that."""
    if isinstance(part, Design):
        tables = part.kind.tables() | part.simulation.tables()
        return [part.treatments, part.root, part.regime_order, *tables.items()]
    more = dict(part.outcome)
    first = [more.pop(key, None) for key in ("mean", "sd", "success")]
    return [part.level, part.then, part.probability, *first, *more.items()]


def _definition(value: Any) -> list[Any]:
    if str(value.__module__).startswith(_BUILT_IN):
        return []
    if value in (Design, Node, Branch):  # As saved runs know them, wherever they now live.
        return ["smartsim.design", value.__qualname__, 0]
    if not _is_users(value):
        return [value.__module__, value.__qualname__, getattr(value, "__code__", 0)]
    if isinstance(value, type):
        members = {k: x for k, x in vars(value).items() if k == "__call__" or k[:2] != "__"}
        return [value.__bases__, members]
    named = {k: value.__globals__[k] for k in _names(value.__code__) if k in value.__globals__}
    closure = inspect.getclosurevars(value).nonlocals
    return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, named]


def _names(code: CodeType) -> list[str]:
    inner = [name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c)]
    return [*code.co_names, *inner]


def _is_users(definition: Any) -> bool:
    module = sys.modules.get(definition.__module__)
    if module is None or module.__name__ == "__main__":
        return True
    return _users_file(module) is not None


def _users_file(module: ModuleType) -> Path | None:
    file = getattr(module, "__file__", None)
    if not file or module.__name__.partition(".")[0] in (*_OURS, *sys.stdlib_module_names):
        return None
    return None if {"site-packages", "dist-packages"} & set(Path(file).parts) else Path(file)
