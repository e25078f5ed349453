"""One factor of a formula, such as ``age``, ``C(site)`` or ``bs(age, df=4)``, turned into columns.

formulaic supplies the transforms. They are called here, and not through its model matrix, so that
their size is checked first, and so that a batch of trials can be served by one call.
"""

import ast
import builtins
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, encode_contrasts

from estimators.fitting.covariates import MAX_COLUMNS, check_size
from smartsim.checks import Array
from smartsim.errors import InputError, listing

MAX_DF = 50
"""The limit on a spline's or polynomial's ``df``, ``degree`` and number of ``knots``."""


@dataclass(frozen=True)
class Coded:
    """A factor's columns, along the first axis.

    Categories, and some splines, have columns that add up to 1. Then the first is left out, and
    ``spans_constant`` says that the factor also stands for a column of ones.
    """

    columns: Array
    spans_constant: bool = False


@dataclass(frozen=True)
class Factor:
    """A Python expression in some columns.

    Attributes
    ----------
    text
        As messages show it.
    names
        The columns that it reads, each with the identifier that stands for it in ``code``.
    elementwise
        Whether each person's value is sure to depend on that person alone.
    """

    text: str
    names: Mapping[str, str] = field(compare=False)
    code: CodeType = field(compare=False)
    elementwise: bool = field(compare=False)


@dataclass(frozen=True)
class _Categories:
    """What ``C`` gives."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True  # formulaic's choice of coding, which cannot change a fit.


FUNCTIONS: dict[str, Any] = {
    **vars(builtins),
    **TRANSFORMS,
    "C": _Categories,
    "exp10": partial(np.power, 10.0),  # formulaic's is x to the power of 10.
    "hashed": lambda *args, **more: _Categories(np.asarray(TRANSFORMS["hashed"](*args, **more))),
}
_SPLINES = ("bs", "cc", "cr", "cs")
_FITTED = (*_SPLINES, "poly", "center", "scale", "standardize")
_ELEMENTWISE = {"I": 1, "abs": 1, "exp10": 1, "np.clip": 3, "np.round": 1, "np.where": 3}
"""With how many arguments. NumPy's ufuncs are elementwise too."""
_ELEMENTWISE_METHODS = ("abs", "astype", "between", "clip", "isin", "round")


def is_elementwise(node: ast.expr) -> bool:
    """Whether an expression is built only from operations known to take one row at a time."""
    match node:
        case ast.Name() | ast.Constant() | ast.Attribute(value=ast.Name(id="np")):
            return True
        case ast.UnaryOp(operand=operand):
            return is_elementwise(operand)
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            whole = isinstance(op, ast.MatMult | ast.In | ast.NotIn | ast.Is | ast.IsNot)
            return not whole and is_elementwise(left) and is_elementwise(right)
        case ast.Call(ast.Name(id="C"), [data, *settings], keywords):
            return is_elementwise(data) and _read_no_column(*settings, *keywords)
        case ast.Call(ast.Attribute(data, method), settings, keywords) if (
            method in _ELEMENTWISE_METHODS and not _read_no_column(data)
        ):
            return is_elementwise(data) and _read_no_column(*settings, *keywords)
        case ast.Call(function, arguments, []):
            name = ast.unparse(function)
            found = vars(np).get(name[3:]) if name.startswith("np.") else FUNCTIONS.get(name)
            plain = isinstance(found, np.ufunc) and found.signature is None
            expected = getattr(found, "nin", None) if plain else _ELEMENTWISE.get(name)
            return len(arguments) == expected and all(map(is_elementwise, arguments))
    return False


def _read_no_column(*nodes: ast.AST) -> bool:
    names = (part.id for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name))
    return all(name in FUNCTIONS for name in names)


def on_rows(factor: Factor, data: Mapping[str, Any], fitted_on: Array | None = None) -> Coded:
    """Return a factor's columns (k, rows).

    Centres, scales and knots come from the rows numbered in ``fitted_on``, or else from all.
    """
    if fitted_on is None:
        return _coded(factor, data, {})
    states: dict[int, Any] = {}
    fitted = _coded(factor, {name: data[name][fitted_on] for name in factor.names}, states)
    coded = _coded(factor, data, states)
    again = coded.columns[:, fitted_on]
    if again.shape != fitted.columns.shape or not np.allclose(again, fitted.columns, rtol=1e-9):
        raise InputError(
            f"The term {factor.text} cannot be used. It depends on other people's treatments, so "
            "it would change when predicting under another. Use center() or scale(), which do not."
        )
    return coded


def on_batch(factor: Factor, data: Mapping[str, Array], people: Array) -> Coded:
    """Return a factor's columns (k, B, n) from covariates (B, n). They are 0 outside ``people``."""
    everyone = people.all()
    if (x := data.get(factor.text)) is not None and factor.text.isidentifier() and x.dtype == float:
        return Coded((x if everyone else np.where(people, x, 0))[None])
    if factor.elementwise:
        pooled = {x: data[x].ravel() if everyone else data[x][people] for x in factor.names}
        with _explained(factor):
            value = _evaluate(factor, pooled, {})
            if not isinstance(value, _Categories) and not _is_text(value):
                columns = np.zeros((1, *people.shape))
                columns[0][people] = _finite(value, people.sum())[0]
                return Coded(columns)

    # One trial at a time, because levels, centres and knots depend on the trial's own data.
    each = {
        b: _coded(factor, {name: data[name][b, own] for name in factor.names}, {})
        for b, own in enumerate(people)
        if own.any()
    }
    columns = np.zeros((max((len(c.columns) for c in each.values()), default=1), *people.shape))
    for b, coded in each.items():
        columns[: len(coded.columns), b, people[b]] = coded.columns
    return Coded(columns, any(coded.spans_constant for coded in each.values()))


def _coded(factor: Factor, data: Mapping[str, Any], states: dict[int, Any]) -> Coded:
    rows = len(data[next(iter(factor.names))])
    with _explained(factor):
        value = _evaluate(factor, data, states)
        if isinstance(value, _Categories):
            value = _indicators(value)
        elif not isinstance(value, Coded):
            value = _indicators(_Categories(value)) if _is_text(value) else Coded(np.array(value).T)
        return Coded(_finite(value.columns, rows), value.spans_constant)


def _evaluate(factor: Factor, data: Mapping[str, Any], states: dict[int, Any]) -> Any:
    """Run the factor's code. ``states`` keeps what each transform fits, in the order of calling."""
    calls = count()

    def transform(name: str) -> Callable[..., Any]:
        return lambda *args, **more: _fit(name, states.setdefault(next(calls), {}), *args, **more)

    columns = {alias: pd.Series(data[name]) for name, alias in factor.names.items()}
    with np.errstate(all="ignore"):
        return eval(factor.code, FUNCTIONS | {name: transform(name) for name in _FITTED} | columns)


def _fit(name: str, state: dict[str, Any], x: Any, /, *args: Any, **more: Any) -> Any:
    """Call one of formulaic's transforms, once its size is known to be within the limits."""
    given = _signature(name).bind(x, *args, **more).arguments
    knots = 0 if given.get("knots") is None else len(given["knots"])
    sizes = {"df": given.get("df") or 0, "degree": given.get("degree", 0), "number of knots": knots}
    for what, size in sizes.items():
        if size > MAX_DF:
            raise ValueError(f"Its {what} is {size:,}, and the limit is {MAX_DF}. Use fewer.")
    if np.ndim(x) != 1:
        raise ValueError(f"{name}() takes one column.")
    x = np.asarray(x, dtype=float)
    check_size(sum(sizes.values()), len(x))
    if name == "poly" and not state and not given.get("raw"):
        distinct = len(np.unique(x))
        if distinct <= max(sizes["degree"], 1):
            raise ValueError(f"Its degree must be below the number of values, which is {distinct}.")
    value = TRANSFORMS[name](x, *args, **more, _state=state)
    if name not in _SPLINES:
        return np.asarray(value)
    whole = given.get("include_intercept") if name == "bs" else given.get("constraints") is None
    spans = bool(whole) and given.get("extrapolation") != "zero"
    return Coded(np.array(list(value.values()))[spans:], spans)


@cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(TRANSFORMS[name])


def _is_text(value: Any) -> bool:
    return getattr(value, "dtype", np.dtype(float)).kind in "OSUT"


def _indicators(categories: _Categories) -> Coded:
    values = pd.Series(categories.data)
    codes, found = pd.factorize(values, sort=True)
    levels = found if categories.levels is None else categories.levels
    if len(levels) > MAX_COLUMNS:
        raise ValueError(
            f"It has {len(levels):,} levels, and the limit is {MAX_COLUMNS}. Merge some, or use it "
            "as a number."
        )
    check_size(len(levels), len(values))
    if (codes < 0).any():
        raise ValueError("It has no value for some rows.")
    if unlisted := [level for level in found if level not in levels]:
        raise ValueError(f"Its levels leave out {listing(unlisted)}. List them all.")
    if categories.contrasts is None:
        return Coded(codes == np.arange(1, max(len(found), 2))[:, None], spans_constant=True)
    coding = encode_contrasts(
        values, categories.contrasts, levels=list(levels), reduced_rank=True, output="numpy"
    )
    return Coded(np.asarray(coding).T, spans_constant=coding.shape[1] == len(levels) - 1)


def _finite(value: Any, rows: int) -> Array:
    """Return floats (k, rows), or say why the value is not that."""
    columns = np.atleast_2d(np.asarray(value))
    if columns.shape[1:] != (rows,) or not len(columns) or columns.dtype.kind not in "biuf":
        raise ValueError("It must give a number or a category for each row.")
    if not np.isfinite(columns).all():
        raise ValueError("It is infinite or undefined for some rows. Change the formula.")
    return columns.astype(float, copy=False)


@contextmanager
def _explained(factor: Factor) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A factor is the user's own code, which can raise anything.
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"The term {factor.text} cannot be used. {reason}") from None
