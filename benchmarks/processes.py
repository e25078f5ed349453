"""Whole commands, from start to exit."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import smartsim
from benchmarks.measure import Row, at_most, side_by_side

SMARTSIM = str(Path(sys.executable).with_name("smartsim"))


def rows() -> Iterator[Row]:
    yield _beside_import("`smartsim --help`", [SMARTSIM, "--help"], "numpy", 2)
    trial = smartsim.extend_summary()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder) / "cov.csv", trial.cov, "%.2f", ",")
        means = ["--theta", ",".join(map(str, trial.theta)), "--lower-is-better"]
        command = [SMARTSIM, "size", "--cov", str(file), *means, "--min-delta", "2"]
        yield _beside_import("`smartsim size` from Σ", command, "scipy.stats", 1.5)


def _beside_import(work: str, command: list[str], module: str, most: float) -> Row:
    def run(arguments: list[str]) -> None:
        subprocess.run(arguments, check=True, capture_output=True)

    calls = [lambda _: run(command), lambda _: run([sys.executable, "-c", f"import {module}"])]
    ours, theirs = side_by_side(calls, range(12))
    return at_most(work, ours, f"`import {module}`", theirs, most)
