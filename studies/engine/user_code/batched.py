"""The mark on a user's function that handles many trials at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from smartsim.errors import InputError

Function = Callable[..., Any]


@dataclass(frozen=True)
class _Batched:
    function: Function

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self.function(*args, **options)


def batched(function: Function) -> Function:
    """Mark a study's generator, estimator, rule or measure as handling many trials at once.

    Every array that it takes or returns gains a first axis, with a row for each trial. A generator
    gets the shape ``(trials, people)`` in place of ``n``, and an estimator a dict of arrays in
    place of a DataFrame.

    Examples
    --------
    >>> import smartsim
    >>> @batched
    ... def generate(shape, rng, assign):
    ...     arm = assign("A", {})
    ...     return {"A": arm, "Y": arm + rng.normal(size=shape)}
    >>> design = {"treatments": ["A"], "A": {"1": {}, "0": {}}}
    >>> smartsim.make_scenarios(generate, design=design, theta=[1, 0])[0].name
    'generate'
    """
    if not callable(function):
        raise InputError(f"batched takes a function, not {function!r}. Write @batched above one.")
    return _Batched(function)


def is_batched(function: object) -> bool:
    if isinstance(function, partial):
        return is_batched(function.func)
    return isinstance(function, _Batched)


def name_of(function: Function) -> str | None:
    """Return the name that a function was defined with."""
    return getattr(unwrapped(function), "__name__", None)


def unwrapped(function: Function) -> Function:
    """Return a function without its mark."""
    if isinstance(function, partial):
        return partial(unwrapped(function.func), *function.args, **function.keywords)
    return function.function if isinstance(function, _Batched) else function
