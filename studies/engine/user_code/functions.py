"""A user's own functions, written for one trial or for a batch, and what they must return."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from estimators.fitting.equations import Fit
from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.mcb.covariance import checked_cov
from smartsim.tree.trials import Trials
from studies.engine.execution.replicates import reason
from studies.engine.execution.streams import BatchRandom, Streams, all_seeded_by
from studies.engine.user_code.columns import as_frame, coding_of, frames, is_plain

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
    return getattr(_unwrapped(function), "__name__", None)


def estimates(function: Function, trials: Trials, key: bytes, numbers: range) -> Fit:
    """Return what an estimator function finds. An error fails a trial, but a lone one raises it."""
    (batch, n), regimes = trials.place.shape, len(trials.design.regimes)
    random = "rng" in inspect.signature(_unwrapped(function)).parameters
    streams = Streams(key + b"estimator", numbers) if random else None
    theta, cov = np.full((batch, regimes), np.nan), np.zeros((batch, regimes, regimes))
    failures = [""] * batch

    @contextmanager
    def failing(b: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if batch == 1 or isinstance(error, MemoryError):
                raise
            theta[b], cov[b], failures[b] = np.nan, 0, reason(error)

    if is_batched(function):
        extra = {"rng": BatchRandom(streams.generators, n)} if streams else {}
        pair = _pair(function(_columns(trials), **extra))
        theta[:] = _shaped(pair[0], theta.shape, "theta")
        cov[:] = _shaped(pair[1], cov.shape, "cov")
    else:
        extras = [{"rng": x} for x in all_seeded_by(streams.random(2))] if streams else [{}] * batch
        for b, (frame, options) in enumerate(zip(frames(trials), extras, strict=True)):
            with failing(b):
                theta[b], cov[b] = _one(*_pair(function(frame, **options)), regimes)
    for b in np.flatnonzero(~_sound(theta, cov)).tolist():
        if not failures[b]:
            with failing(b):
                checks.numbers(theta[b], "theta")
                cov[b] = checked_cov(cov[b])
    return replace(Fit.from_summaries(theta, (cov + cov.mT) / (2 * n), n), failures=failures)


def rule_sets(rule: Function, merit: Array, cov: Array, n: Array, alpha: float) -> Array:
    """Return the sets (B, K) of a user's rule. It sees only the regimes that have an estimate."""
    kept = np.ones(merit.shape, bool)
    patterns, which = np.unique(~np.isnan(merit), axis=0, return_inverse=True)
    for p, known in enumerate(patterns):
        if known.sum() < 2:
            continue
        rows = np.flatnonzero(which == p)
        theta, sigma = merit[np.ix_(rows, known)], cov[np.ix_(rows, known, known)]
        if is_batched(rule):
            sets = [_marks(rule(theta, sigma, n[rows], alpha), theta.shape)]
        else:
            each = zip(theta, sigma, n[rows].tolist(), strict=True)
            sets = [_marks(rule(*trial, alpha), theta.shape[1:]) for trial in each]
        kept[np.ix_(rows, known)] = np.vstack(sets)
    return kept


@dataclass(frozen=True)
class TrialResult:
    """What a user's measure is given: arrays by regime, named as in the table of trials.

    ``cov`` is n times the covariance of the estimates, and ``data`` the trial itself.
    """

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    in_best_set: Array
    cov: Array
    truth: Array
    best: Array
    inferior: Array
    _data: Callable[[], Any]

    @cached_property
    def data(self) -> Any:
        return self._data()


def scores(
    measure: Function,
    arrays: Mapping[str, Array],
    truth: Mapping[str, Any],
    trials: Callable[[Sequence[int]], Trials],
) -> Array:
    """Return a user's measure (B,) of each trial that has an estimate, and NaN for the rest.

    ``trials`` draws some of them again, for a measure that looks at the data.
    """
    rows = np.flatnonzero(~np.isnan(arrays["estimate"]).all(axis=1)).tolist()
    found = np.full(len(arrays["estimate"]), np.nan)

    def data(at: Any) -> Any:
        return _columns(trials(at)) if is_batched(measure) else as_frame(trials([at]))

    for at in [rows] * bool(rows) if is_batched(measure) else rows:
        own = {name: np.array(x[at]) for name, x in arrays.items()}
        own |= {name: np.array(x) for name, x in truth.items()}
        value = measure(TrialResult(**own, _data=partial(data, at)))
        found[at] = _shaped(value, np.shape(at), "Its value")
    if np.isinf(found).any():
        raise InputError("Its value is infinite. Return NaN to leave a trial out.")
    return found


def _unwrapped(function: Function) -> Function:
    if isinstance(function, partial):
        return partial(_unwrapped(function.func), *function.args, **function.keywords)
    return function.function if isinstance(function, _Batched) else function


def _columns(trials: Trials) -> dict[str, Array]:
    if not is_plain(trials):
        raise InputError(
            "A batched function needs one outcome for each person. Take one trial at a time."
        )
    return coding_of(trials.design).columns(trials)


def _pair(returned: Any) -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError("An estimator function must return the pair (theta, cov).")
    return returned[0], returned[1]


def _one(theta: Any, cov: Any, regimes: int) -> tuple[Array, Array]:
    """Check one trial's shapes. Its values are checked with the whole batch's."""
    means, matrix = checks.per_regime(theta, "theta", regimes), checks.numbers(cov, "cov")
    if matrix.shape != (regimes, regimes):
        raise InputError(f"cov has {len(checked_cov(cov))} rows, but there are {regimes} regimes.")
    return means, matrix


def _sound(theta: Array, cov: Array) -> Array:
    """Mark the trials (B,) whose matrices :func:`checked_cov` would pass unchanged."""
    finite: Any = np.isfinite(theta).all(axis=1) & np.isfinite(cov).all(axis=(1, 2))
    cov = np.where(finite[:, None, None], cov, 0)
    values = np.linalg.eigvalsh(cov)
    even = np.abs(cov - cov.mT).max(axis=(1, 2)) <= 1e-12 * values[:, -1]
    return even & (values[:, 0] > -1e-13 * values[:, -1]) & (values[:, -1] > 0)


def _shaped(value: Any, shape: tuple[int, ...], name: str) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.shape != shape:
        found = f"has the shape {array.shape}" if array.ndim else f"is {value!r}"
        wanted = f"numbers of the shape {shape}, by trial" if shape else "one number"
        raise InputError(f"{name} {found}, but must be {wanted}.")
    return array


def _marks(kept: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(getattr(kept, "in_best_set", kept))
    if array.dtype != bool or array.shape != shape:
        raise InputError(
            f"A rule must return True or False for each regime, in the shape {shape}, but gave "
            f"{array.dtype} in the shape {array.shape}."
        )
    return array
