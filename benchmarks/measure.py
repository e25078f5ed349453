"""Timing, peak memory, the R peers, and one row of results."""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from smartsim.checks import Array


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    beside: str
    result: str
    target: str
    met: bool | None
    accuracy: str = ""

    def markdown(self) -> str:
        verdict = {True: "yes", False: "**missed**", None: "skipped"}[self.met]
        cells = (
            self.work,
            self.ours,
            self.beside,
            self.result,
            self.target,
            verdict,
            self.accuracy,
        )
        return f"| {' | '.join(cells)} |"


def faster(
    work: str, ours: float, peer: str, theirs: float | None, least: int, accuracy: str
) -> Row:
    """A row for a target of being so many times faster than an R package."""
    target = f"≥ {least}× faster"
    if theirs is None:
        return Row(work, duration(ours), f"{peer}: not installed", "", target, None, accuracy)
    beside, ratio = f"{peer}: {duration(theirs)}", theirs / ours
    return Row(
        work, duration(ours), beside, f"{ratio:.0f}× faster", target, ratio >= least, accuracy
    )


def at_most(
    work: str, ours: float, base: str, theirs: float, most: float, accuracy: str = ""
) -> Row:
    """A row for a target of costing at most so many times something else."""
    beside, ratio = f"{base}: {duration(theirs)}", ours / theirs
    return Row(
        work, duration(ours), beside, f"{ratio:.2f}×", f"≤ {most:g}×", ratio <= most, accuracy
    )


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def cpu_seconds() -> float:
    """Return the time that this process and its ended children have used, whatever else runs."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def side_by_side(calls: Sequence[Callable[[Any], object]], inputs: Iterable[Any]) -> list[float]:
    """Return each call's median seconds. They take turns, and the first input only warms up."""
    times: list[list[float]] = [[] for _ in calls]
    for fresh in inputs:
        for call, taken in zip(calls, times, strict=True):
            start = cpu_seconds()
            call(fresh)
            taken.append(cpu_seconds() - start)
    return [statistics.median(taken[1:]) for taken in times]


def in_new_process(code: str) -> tuple[list[float], float]:
    """Run Python code. Return the numbers that it prints, and its peak memory in MB."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"This failed: {code}")
    return list(map(float, printed.split())), usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def in_r(package: str, table: Array, *arguments: object) -> list[float] | None:
    """Run a peer on a table. Return its median seconds and then its answers, or None without R."""
    script = Path(__file__).with_name(f"{package}.R")
    check = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print(f"Skipping R's {package}: install r-cran-{package} to compare.", file=sys.stderr)
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder) / "table.txt", table)
        command = ["Rscript", str(script), str(file), *map(str, arguments)]
        return list(map(float, subprocess.check_output(command, text=True).split()))


def r_versions() -> list[str]:
    """Name R and those of the peers that are installed, with their versions."""
    if not shutil.which("Rscript"):
        return []
    code = (
        'cat("R", format(getRversion()), "\\n"); for (p in c("mvtnorm", "geepack")) '
        'if (requireNamespace(p, quietly = TRUE)) cat(p, format(packageVersion(p)), "\\n")'
    )
    printed = subprocess.check_output(["Rscript", "-e", code], text=True)
    return [line.strip() for line in printed.splitlines()]
