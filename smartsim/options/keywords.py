"""A function's keywords, made from declarations."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeVar

from smartsim import checks
from smartsim.options.option import Option

Result = TypeVar("Result")


def takes(options: Sequence[Option]) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Return a decorator that gives a function's ``**options`` a keyword for each declaration.

    The function gets only the keywords that were stated, checked. So it can tell a default from
    the same value typed, and let a design's own setting stand. None counts as not stated. In its
    docstring, the line ``**options`` is replaced by their descriptions.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Result:
            passed = {x.name: keywords.pop(x.name) for x in own if x.name in keywords}
            return function(*arguments, **passed, **checked(keywords, options))

        call.__signature__ = signature.replace(parameters=[*own, *map(_parameter, options)])  # type: ignore[attr-defined]
        described = "\n".join(map(_description, options))
        call.__doc__ = (inspect.getdoc(function) or "").replace("**options", described)
        return call

    return decorate


def checked(keywords: Mapping[str, Any], options: Iterable[Option]) -> dict[str, Any]:
    """Return the keywords that are not None, checked. One that is not declared is refused."""
    declared = {option.name: option for option in options}
    for name in keywords:
        checks.one_of(name, "option", declared)
    return {name: declared[name].check(x) for name, x in keywords.items() if x is not None}


def among(keywords: Mapping[str, Any], options: Iterable[Option]) -> dict[str, Any]:
    """Return those of the keywords that belong to some options."""
    return {option.name: keywords[option.name] for option in options if option.name in keywords}


def _parameter(option: Option) -> inspect.Parameter:
    """A choice shows the default None, since the design or the estimator makes it if nobody has."""
    default = None if option.choices else option.default
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default)


def _description(option: Option) -> str:
    words = ", ".join(f'"{word}"' for word in option.choices)
    form = f" : {{{words}}}" if words else " : list" if option.repeatable else ""
    text = option.help
    if option.shown_default:
        text += f" Default: {option.shown_default}."
    return f"{option.name}{form}\n{textwrap.indent(textwrap.fill(text, 92), '    ')}"
