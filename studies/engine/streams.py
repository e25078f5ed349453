"""Random numbers: every trial has its own stream, which nothing else in a study can change."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from smartsim.checks import Array
from smartsim.generators.scenarios import Scenario


def stream_key(seed: int, scenario: Scenario, n: int) -> bytes:
    """Return what the trials of one scenario at one size share. A parameter of 1 is one of 1.0."""
    values = {k: x if isinstance(x, str) else x + 0.0 for k, x in scenario.parameters.items()}
    return json.dumps([seed, scenario.name, values, n], sort_keys=True).encode()


class Streams:
    """The ``Draws`` of a batch: row b comes from the stream of the b-th trial number."""

    def __init__(self, key: bytes, numbers: Iterable[int]) -> None:
        self._generators = [
            np.random.Generator(np.random.SFC64(_Hashed(b"%b%d" % (key, number))))  # type: ignore[arg-type]
            for number in numbers
        ]

    def standard_normal(self, size: int, /) -> Array:
        rows = np.empty((len(self._generators), size))
        for generator, row in zip(self._generators, rows, strict=True):
            generator.standard_normal(out=row)
        return rows

    def random(self, size: int, /) -> Array:
        rows = np.empty((len(self._generators), size))
        for generator, row in zip(self._generators, rows, strict=True):
            generator.random(out=row)
        return rows


def seeded_by(uniforms: Array) -> np.random.Generator:
    """Return a whole NumPy generator for a user's function, from a few of a stream's numbers."""
    return np.random.default_rng((uniforms * 2**53).astype(np.uint64))


class _Hashed(ISeedSequence):
    """Seed words from SHAKE-128, which is several times quicker than NumPy's SeedSequence."""

    def __init__(self, text: bytes) -> None:
        self._text = text

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        digest = hashlib.shake_128(self._text).digest(8 * n_words)
        return np.frombuffer(digest, "<u8").astype(dtype)
