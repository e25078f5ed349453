"""What a user's estimator returns, and how that is checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, listing, notify
from smartsim.mcb.covariance import checked_cov


@dataclass(frozen=True)
class Estimates:
    """What a study's estimator function knows of one trial. It gives only the parts that it has.

    In a :func:`batched` function, every number and array gains a first axis for the trials.

    Parameters
    ----------
    theta
        The estimates: a list in the order of the regimes, or a dict by the names of regimes and of
        the scenario's ``estimands``. A list may instead follow the estimands, or the regimes and
        then the estimands. NaN marks what a trial cannot estimate. With only tests, give None.
    cov
        n times the covariance of ``theta``, where n counts the people, or clusters, in the trial.
        The standard errors, limits, set of best, contrasts and tests follow from it.
    df
        The degrees of freedom of their t quantiles: one number, or one for each estimate. A
        contrast has the smallest among its regimes. By default the quantiles are normal.
    lower, upper
        The estimator's own confidence limits, laid out as ``theta``.
    keep
        Its own set of best: True or False for each regime.
    p_values
        Its own tests, by name. One that is named after a test of the study takes that test's place.
    extras
        Any other numbers, by name. Each is averaged over the trials.

    Examples
    --------
    >>> import smartsim
    >>> def first_stage(data):
    ...     difference = data.Y[data.A1 == 1].mean() - data.Y[data.A1 == -1].mean()
    ...     return Estimates(None, extras={"difference": difference})
    >>> study = smartsim.Study("design1", n=400, reps=50, estimators={"mine": first_stage})
    >>> list(smartsim.run_study(study).summary)[-2:]
    ['difference', 'difference_mcse']
    """

    theta: Any
    cov: Any = None
    df: Any = None
    lower: Any = None
    upper: Any = None
    keep: Any = None
    p_values: Mapping[str, Any] = field(default_factory=dict)
    extras: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CheckedEstimates:
    """The :class:`Estimates` of B trials as arrays, for T estimates and K regimes.

    Attributes
    ----------
    names
        The regime or estimand that each of the T is of.
    theta, df, lower, upper
        (B, T). ``df`` is infinite, and the limits are NaN, where none was given.
    cov, keep
        (B, T, T) and (B, K), or None.
    may_lack
        Whether NaN may stand for a regime that is not estimable. In a plain pair it fails a trial.
    """

    names: tuple[str, ...]
    theta: Array
    df: Array
    lower: Array
    upper: Array
    cov: Array | None
    keep: Array | None
    p_values: Mapping[str, Array]
    extras: Mapping[str, Array]
    may_lack: bool

    @property
    def form(self) -> tuple[Any, ...]:
        """What trials must share to be stacked."""
        given = self.cov is None, self.keep is None, self.may_lack
        return self.names, given, tuple(self.p_values), tuple(self.extras)

    @staticmethod
    def stacked(each: Sequence["CheckedEstimates"]) -> "CheckedEstimates":
        """Join the estimates of trials that have the same form."""
        first, arrays = each[0], dict[str, Any]()
        for name in ("theta", "df", "lower", "upper", "cov", "keep"):
            if getattr(first, name) is not None:
                arrays[name] = np.concatenate([getattr(x, name) for x in each])
        for name in ("p_values", "extras"):
            named = [getattr(x, name) for x in each]
            arrays[name] = {key: np.concatenate([x[key] for x in named]) for key in named[0]}
        return replace(first, **arrays)

    def faults(self) -> dict[int, InputError]:
        """Return the trials whose values make no sense, each with its error.

        As it goes, the covariances of what is not estimable become 0, and rounded ones are tidied.
        """
        one_sided = np.isnan(self.lower) != np.isnan(self.upper)
        rules = {
            "theta is infinite. Return NaN for what is not estimable.": np.isinf(self.theta),
            "df must be above 0.": ~(self.df > 0) & ~np.isnan(self.theta),
            "lower is above upper.": self.lower > self.upper,
            "lower and upper go together. For a one-sided limit, make one infinite.": one_sided,
        }
        for name, p in self.p_values.items():
            rules[f"The p-value {name} is not between 0 and 1."] = (p < 0) | (p > 1)
        for name, x in self.extras.items():
            rules[f"{name} is infinite. Return NaN to leave a trial out."] = np.isinf(x)
        if not self.may_lack:
            rules["theta has NaN. Every entry must be a finite number."] = np.isnan(self.theta)
        faults = {
            int(b): InputError(message)
            for message, broken in rules.items()
            for b in np.nonzero(broken)[0]
        }
        if self.cov is not None and self.names:
            lost = np.isnan(self.theta)
            self.cov[lost[:, None] | lost[..., None]] = 0
            for b in np.flatnonzero(~_sound(self.cov) & ~lost.all(axis=1)).tolist():
                try:
                    self.cov[b] = checked_cov(self.cov[b])
                except InputError as error:
                    faults.setdefault(b, error)
        return faults


def checked(
    returned: Any, trials: tuple[int, ...], regimes: Sequence[str], estimands: Sequence[str]
) -> CheckedEstimates:
    """Check the shapes of what an estimator returned. ``trials`` is (), or (B,) for a batch."""
    is_pair = isinstance(returned, tuple | list) and len(returned) == 2
    if not (is_pair or isinstance(returned, Estimates)):
        raise InputError(
            "An estimator function must return smartsim.Estimates(...), the result of "
            "smartsim.analyze for a single trial, or the pair (theta, cov)."
        )
    given = Estimates(*returned) if is_pair else returned
    names = _names(given.theta, trials, regimes, estimands)
    count, size = trials[0] if trials else 1, len(names)

    def by_estimate(values: Any, part: str, default: float) -> Array:
        table = np.full((count, size), default)
        if _is_named(values, names):
            for name, value in values.items():
                column = names.index(checks.one_of(name, f"name in {part}", names))
                table[:, column] = shaped(value, trials, f"{part}[{name!r}]")
        elif values is not None:
            is_shared = part == "df" and np.shape(values) in ((), trials)
            if is_shared or (size == 1 and np.shape(values) == trials):
                table[:] = np.reshape(shaped(values, np.shape(values), part), (-1, 1))
            else:
                table[:] = shaped(values, (*trials, size), part)
        return table

    def by_name(values: Any, part: str) -> dict[str, Array]:
        if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
            raise InputError(f'{part} takes numbers by name, as in {{"log-rank": 0.03}}.')
        return {k: shaped(x, trials, k).astype(float).reshape(count) for k, x in values.items()}

    keep = None if given.keep is None else marks(given.keep, (*trials, len(regimes)), "keep")
    return CheckedEstimates(
        names,
        by_estimate(given.theta, "theta", np.nan),
        by_estimate(given.df, "df", np.inf),
        by_estimate(given.lower, "lower", np.nan),
        by_estimate(given.upper, "upper", np.nan),
        None if given.cov is None else _matrices(given.cov, trials, size),
        None if keep is None else keep.reshape(count, -1),
        by_name(given.p_values, "p_values"),
        by_name(given.extras, "extras"),
        may_lack=not is_pair,
    )


def shaped(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return a user's numbers, if they have this shape."""
    array = np.asarray(value)
    if array.dtype == object and value is not None:
        array = pd.to_numeric(array.ravel()).reshape(array.shape)
    if array.dtype.kind not in "biuf" or array.shape != shape:
        found = f"has the shape {array.shape}" if array.ndim else f"is {value!r}"
        wanted = f"numbers of the shape {shape}" if shape else "one number"
        raise InputError(f"{name} {found}, but must be {wanted}.")
    return array


def marks(kept: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return a user's set of regimes, if it has this shape."""
    array = np.array(getattr(kept, "in_best_set", kept))
    if array.dtype != bool or array.shape != shape:
        raise InputError(
            f"{name} must give True or False for each regime, in the shape {shape}, but gave "
            f"{array.dtype} in the shape {array.shape}."
        )
    return array


def _is_named(values: Any, known: Sequence[str]) -> bool:
    """A Series counts as a list, unless its index has the names of what is estimated."""
    if isinstance(values, pd.Series):
        return all(name in known for name in values.index)
    return isinstance(values, Mapping)


def _names(
    theta: Any, trials: tuple[int, ...], regimes: Sequence[str], estimands: Sequence[str]
) -> tuple[str, ...]:
    """Say what each estimate is of."""
    known = (*regimes, *estimands)
    if theta is None:
        return ()
    if _is_named(theta, known):
        return tuple(checks.one_of(name, "name in theta", known) for name in dict(theta))
    shape = np.shape(theta)
    if shape[: len(trials)] != trials or len(shape) > len(trials) + 1:
        wanted = (*trials, len(regimes))
        raise InputError(f"theta has the shape {shape}, but must have the shape {wanted}.")
    size = shape[-1] if len(shape) > len(trials) else 1
    if size == len(estimands) == len(regimes):
        notify(
            f"theta was taken to estimate {listing(estimands)}, and not the {size} regimes. To "
            "leave no doubt, return it as a dict by name."
        )
    for names in (estimands, regimes, known):
        if size == len(names) > 0:
            return tuple(names)
    others = f", and the estimands are {listing(estimands)}" if estimands else ""
    raise InputError(
        f"theta has length {size}, but there are {len(regimes)} regimes{others}. Give a value for "
        "each, or a dict by name."
    )


def _matrices(cov: Any, trials: tuple[int, ...], size: int) -> Array:
    """Return (B, T, T). A single estimate's variance may be a plain number."""
    shape = np.shape(cov)
    if size == 1 and shape == trials:
        cov = np.reshape(cov, (*trials, 1, 1))
    elif len(shape) == len(trials) + 2 and shape[-2] != size:
        raise InputError(f"cov has {shape[-2]} rows, but theta has {size} estimates.")
    return shaped(cov, (*trials, size, size), "cov").astype(float).reshape(-1, size, size)


def _sound(cov: Array) -> Array:
    """Mark the matrices (B,) that :func:`checked_cov` would pass unchanged."""
    finite: Any = np.isfinite(cov).all(axis=(1, 2))
    cov = np.where(finite[:, None, None], cov, 0)
    values = np.linalg.eigvalsh(cov)
    symmetric = np.abs(cov - cov.mT).max(axis=(1, 2)) <= 1e-12 * values[:, -1]
    return symmetric & (values[:, 0] > -1e-13 * values[:, -1]) & (values[:, -1] > 0)
