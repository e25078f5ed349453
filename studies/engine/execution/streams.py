"""Random numbers: every trial has its own stream, which nothing else in a study can change."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from smartsim.checks import Array
from smartsim.generators.scenarios import Scenario

_TAKE_MATRICES = ("multivariate_normal", "multinomial", "dirichlet", "choice", "permutation")
"""Their own arguments, such as a covariance, may by chance have as many rows as the batch."""


def stream_key(seed: int, scenario: Scenario | None, n: int) -> bytes:
    """Return what the trials of one scenario at one size share. A parameter of 1 is one of 1.0.

    With no scenario it is the key of common random numbers, which all scenarios then share.
    """
    if scenario is None:
        return json.dumps([seed, n]).encode()
    values = {k: x if isinstance(x, str) else x + 0.0 for k, x in scenario.parameters.items()}
    return json.dumps([seed, scenario.name, values, n], sort_keys=True).encode()


class Streams:
    """The ``Draws`` of a batch: row b comes from the stream of the b-th trial number."""

    def __init__(self, key: bytes, numbers: Iterable[int]) -> None:
        # SHAKE-128 gives seed words several times sooner than NumPy's SeedSequence.
        digests = (hashlib.shake_128(b"%b%d" % (key, number)).digest(24) for number in numbers)
        words = np.frombuffer(b"".join(digests), "<u8").astype(np.uint64).reshape(-1, 3)
        seeds: Any = _Seeds(words)
        self.generators = [np.random.Generator(np.random.SFC64(seeds)) for _ in range(len(words))]

    def standard_normal(self, size: int, /) -> Array:
        rows = np.empty((len(self.generators), size))
        for generator, row in zip(self.generators, rows, strict=True):
            generator.standard_normal(out=row)
        return rows

    def random(self, size: int, /) -> Array:
        rows = np.empty((len(self.generators), size))
        for generator, row in zip(self.generators, rows, strict=True):
            generator.random(out=row)
        return rows


class BatchRandom:
    """NumPy's generator for a batch. Each call is made for every trial, from that trial's stream.

    A shape ``(trials, ...)`` stands for the rest of it, and an array of such a shape for its row.

    Examples
    --------
    >>> rng = BatchRandom([np.random.default_rng(seed) for seed in (1, 2)], 3)
    >>> rng.poisson(rng.gamma(2, size=(2, 3))).shape
    (2, 3)
    """

    def __init__(self, generators: Sequence[np.random.Generator], n: int) -> None:
        self._generators, self._shape = generators, (len(generators), n)

    def __getattr__(self, name: str) -> Callable[..., Array]:
        method = getattr(np.random.Generator, name)
        by_trial = partial(self._by_trial, may_be_matrix=name in _TAKE_MATRICES)

        def draw(*args: Any, **options: Any) -> Array:
            each = zip(self._generators, *map(by_trial, args), strict=True)
            named = {key: by_trial(value) for key, value in options.items()}
            if any(isinstance(x, np.ndarray) for x in named.values()):
                rows = ({key: x[b] for key, x in named.items()} for b in range(self._shape[0]))
                return np.array([method(*own, **next(rows)) for own in each])
            shared = {key: x[0] for key, x in named.items()}
            return np.array([method(*own, **shared) for own in each])

        return draw

    def _by_trial(self, value: Any, *, may_be_matrix: bool) -> Any:
        trials, n = self._shape
        if isinstance(value, np.ndarray) and value.ndim > 1 and len(value) == trials:
            if not may_be_matrix or value.shape[1] in (n, 1):
                return value
        elif isinstance(value, tuple) and len(value) > 1 and value[0] == trials:
            is_shape = all(isinstance(size, int | np.integer) for size in value)
            value = value[1:] if is_shape and (not may_be_matrix or value[1] in (n, 1)) else value
        return [value] * trials


def seeded_by(uniforms: Array) -> np.random.Generator:
    """Return a whole NumPy generator for a user's function, from a few of a stream's numbers."""
    return np.random.default_rng((uniforms * 2**53).astype(np.uint64))


def all_seeded_by(uniforms: Array) -> list[np.random.Generator]:
    """Return :func:`seeded_by` of each row, more quickly.

    NumPy slowly splits each seed into words of 32 bits, and drops a leading zero.
    """
    words = np.ascontiguousarray(uniforms * 2**53, "<u8").view("<u4")
    if not words.all():
        return [seeded_by(row) for row in uniforms]
    return [np.random.Generator(np.random.PCG64(row)) for row in words]


class _Seeds(ISeedSequence):
    """Hands each new SFC64 in turn the three words that it asks for."""

    def __init__(self, words: Array) -> None:
        self._rows = iter(words)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return next(self._rows)
