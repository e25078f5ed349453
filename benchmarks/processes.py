"""Whole commands, from start to exit."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import smartsim
from benchmarks.measure import Row, at_most, cpu_seconds, in_r, side_by_side

SMARTSIM = [sys.executable, "-m", "smartsim"]

_PATHS = np.array([[14, 4], [10, 5], [12, 5], [13, 4], [8, 5], [9, 6]])
_RESPONSE_RATES = 0.4, 0.5
"""The means, SDs and response rates of the prototypical design, for R."""


def _start_up() -> Iterator[Row]:
    yield _beside_import("`smartsim --help`", [*SMARTSIM, "--help"], "numpy", 2)
    trial = smartsim.extend_summary()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder) / "cov.csv", trial.cov, "%.2f", ",")
        means = ["--theta", ",".join(map(str, trial.theta)), "--lower-is-better"]
        command = [*SMARTSIM, "size", "--cov", str(file), *means, "--min-delta", "2"]
        yield _beside_import("`smartsim size` from Σ", command, "scipy.stats", 1.5)


def _beside_import(work: str, command: list[str], module: str, most: float) -> Row:
    def run(arguments: list[str]) -> None:
        subprocess.run(arguments, check=True, capture_output=True)

    calls = [lambda _: run(command), lambda _: run([sys.executable, "-c", f"import {module}"])]
    ours, theirs = side_by_side(calls, range(6))
    return at_most(work, ours, f"`import {module}`", theirs, most)


def _validation() -> Iterator[Row]:
    """The whole command, start-up included, beside the loop alone of ``validation.R``."""
    n, min_delta, reps, reps_in_r = 300, 1.5, 50_000, 100
    options = f"--n {n} --min-delta {min_delta} --reps {reps} --variance sandwich --jobs 1 --json"
    command, start = [*SMARTSIM, "validate", "prototypical", *options.split()], cpu_seconds()
    printed = subprocess.run(command, check=True, capture_output=True).stdout
    rate, (found,) = reps / (cpu_seconds() - start), json.loads(printed)["rows"]
    work, ours, target = "`smartsim validate`, n = 300", f"{rate:,.0f} trials/s", "≥ 100× faster"
    accuracy = f"power {found['empirical']:.3f} ± {found['mcse']:.3f}"
    if not (peer := in_r("validation", _PATHS, *_RESPONSE_RATES, n, min_delta, reps_in_r)):
        yield Row(work, ours, "plain R: not found", "", target, None, accuracy)
        return
    rate_in_r, power = reps_in_r / peer[0], peer[1]
    accuracy += f" (R: {power:.2f} ± {np.sqrt(power * (1 - power) / reps_in_r):.2f})"
    beside, gain = f"plain R: {rate_in_r:.3g} trials/s", rate / rate_in_r
    yield Row(work, ours, beside, f"{gain:,.0f}× faster", target, gain >= 100, accuracy)


BENCHMARKS = {"start-up": _start_up, "validate": _validation}
