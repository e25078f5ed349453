"""Timing, peak memory, the R peers, and one row of results."""

import os
import re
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

CHECKOUT = Path(__file__).parents[1]
RELEASE = "0734300"
"""The commit that the largest jobs are measured against."""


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
            verdict if self.target else "",
            self.accuracy,
        )
        return f"| {' | '.join(cells)} |"


def faster(
    work: str, ours: float, peer: str, theirs: float | None, least: int, accuracy: str
) -> Row:
    """A row for a target of being so many times faster than an R package, or a release."""
    target = f"≥ {least}× faster"
    if theirs is None:
        return Row(work, duration(ours), f"{peer}: not found", "", target, None, accuracy)
    beside, ratio = f"{peer}: {duration(theirs)}", theirs / ours
    result = f"{ratio:,.{0 if ratio >= 20 else 1}f}× faster"
    return Row(work, duration(ours), beside, result, target, ratio >= least, accuracy)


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


def in_new_process(*arguments: str, source: Path = CHECKOUT) -> tuple[list[float], float]:
    """Run Python on some smartsim. Return the numbers that it prints, and its peak memory in MB."""
    command = [sys.executable, "-W", "ignore", *arguments]
    environment = os.environ | {"PYTHONPATH": str(source)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        assert child.stdout
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"This failed: {' '.join(arguments)}")
    units_in_a_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return list(map(float, printed.split())), usage.ru_maxrss / units_in_a_megabyte


def large_job(*job: object, source: Path = CHECKOUT) -> tuple[list[float], float]:
    """Run a job of ``large_jobs.py``. Return its seconds and answers, and its peak memory."""
    script = Path(__file__).with_name("large_jobs.py")
    return in_new_process(str(script), *map(str, job), source=source)


def beside_release(work: str, ours: float, job: Sequence[object], least: int, accuracy: str) -> Row:
    """A row for a target of being so many times faster than the release, if git has that."""
    theirs = None
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        export = ["git", "-C", str(CHECKOUT), "archive", "-o", str(archive), RELEASE]
        if shutil.which("git") and not subprocess.run(export, capture_output=True).returncode:
            shutil.unpack_archive(archive, folder)
            (theirs, *_), _ = large_job(*job, source=Path(folder))
    return faster(work, ours, f"commit {RELEASE}", theirs, least, accuracy)


def in_r(script: str, table: Array, *arguments: object) -> list[float] | None:
    """Run a peer on a table. Return its seconds and then its answers, or None without R."""
    path = Path(__file__).with_name(f"{script}.R")
    for package in re.findall(r"library\((\w+)\)", path.read_text("utf-8")):
        check = ["Rscript", "-e", f"library({package})"]
        if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
            print(f"Skipping R's {package}: install r-cran-{package} to compare.", file=sys.stderr)
            return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder) / "table.txt", table)
        command = ["Rscript", str(path), str(file), *map(str, arguments)]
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
