"""Many simulated pilots: how well they know the main trial's size, and whether it is enough."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.fitting.estimator import Estimator
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource
from smartsim.display import Block, Plottable, Table, percent
from smartsim.errors import keyword
from smartsim.generators.scenarios import Scenario
from smartsim.options.option import UNSTATED
from smartsim.text import FilePath
from studies.engine.execution.rounds import Progress, RunOptions
from studies.engine.results.performance import share_with_error
from studies.pilots.running import pilot_scenario, run_pilots
from studies.pilots.sizing import checked_assurance

SIZES = (20, 30, 40, 50, 60, 80, 100, 125, 150, 200, 250, 300, 400, 500, 750, 1000, 1500, 2000)
"""The pilots that are tried in turn when none are given."""

KINDS = ("bound", "exact")


@dataclass(frozen=True, repr=False, eq=False)
class PilotStudy(Plottable):
    """Shares of simulated pilots, from :func:`pilot_accuracy` or :func:`pilot_assurance`.

    Attributes
    ----------
    rows
        For each pilot size ``n``: the number that ``failed`` (were too small to give a size), and
        each share with its Monte Carlo error.
    n_bound, n_exact
        The main trial's true sizes.
    pilot_bound, pilot_exact
        From :func:`pilot_accuracy`: the smallest pilot tried that knows each size well enough.
    """

    rows: pd.DataFrame
    reps: int
    n_bound: int
    n_exact: int
    title: str
    notes: Sequence[str]
    target: float
    pilot_bound: int | None = None
    pilot_exact: int | None = None

    @property
    def shares(self) -> dict[str, str]:
        """The columns of ``rows`` that are shares, with their headings."""
        names = self.rows.columns[2::2]
        return {x: x.replace("plug_in", "plug-in").replace("_", ", ").capitalize() for x in names}

    @property
    def counted(self) -> Array:
        """The pilots behind each row's shares. Those of assurance leave out the failed ones."""
        return self.reps - self.rows["failed"].to_numpy() * ("assured_bound" in self.rows)

    def to_frame(self) -> pd.DataFrame:
        """Return the rows."""
        return self.rows.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        words = {"n": "Pilot size", "failed": "Too small"}
        for name, heading in self.shares.items():
            words[name] = f"{self.title}: {heading.lower()}"
            words[f"{name}_mcse"] = f"{heading}: Monte Carlo error"
        return {"Results": self.rows.rename(columns=words)}

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers by name."""
        names = ("reps", "n_bound", "n_exact", "pilot_bound", "pilot_exact")
        return {name: getattr(self, name) for name in names} | {
            "rows": self.rows.to_dict("records")
        }

    def blocks(self) -> list[Block]:
        def cell(share: float, error: float) -> str:
            return "-" if np.isnan(share) else f"{percent(share)} ({error:.1%})"

        shares, names = self.shares, self.shares.values()
        cells = [
            [f"{r['n']:,}", f"{r['failed']:,}", *(cell(r[x], r[f"{x}_mcse"]) for x in shares)]
            for r in self.rows.to_dict("records")
        ]
        title = f"{self.title} (Monte Carlo error)"
        return [self.notes[0], Table(title, ["Pilot", "Too small", *names], cells), *self.notes[1:]]


def pilot_accuracy(
    scenario: Scenario | DesignSource,
    accuracy: float = 0.2,
    probability: float = 0.8,
    *,
    n: ArrayLike | None = None,
    min_delta: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    lower_is_better: bool = UNSTATED,
    estimator: Estimator | None = None,
    reps: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    extend: bool = False,
    progress: Progress | None = None,
) -> PilotStudy:
    """Find, by simulation, the pilot that knows the main trial's size to a stated accuracy.

    Parameters
    ----------
    scenario
        A scenario, or what :func:`smartsim.load_scenario` takes. Its true effects are used.
    accuracy, probability
        The plug-in size is to be within this share of the true one, with this probability.
        A pilot too small to give a size counts as a miss.
    n
        The pilot sizes to try. By default they rise from 20 until one is enough, or to 2,000.
    min_delta, power, alpha, lower_is_better
        The main trial's aim. A built-in scenario has its own ``min_delta``.
    estimator
        By default the scenario's own, with the corrected variance.
    reps, seed
        The pilots at each size, and their seed.
    jobs, scheduler, out, overwrite, extend, progress
        Where they are run and saved, as in :func:`run_study`. Progress starts anew at each size.

    Examples
    --------
    >>> pilot_accuracy("design1", 0.25, n=[30, 300], reps=50, jobs=1).pilot_bound
    300
    """
    accuracy = checks.number(accuracy, "accuracy", 0, 1)
    probability = checks.number(probability, "probability", 0, 1)
    setting = pilot_scenario(scenario, estimator, min_delta, power, alpha, lower_is_better)
    rows = run_pilots(
        setting,
        SIZES if n is None else n,
        reps,
        seed,
        RunOptions(jobs, scheduler, out, overwrite, extend, progress),
        lambda size, ratios: _row(size, ratios, KINDS, np.abs(ratios - 1) <= accuracy),
        enough=lambda rows: n is None and len(_smallest(rows, probability)) == len(KINDS),
    )
    enough = _smallest(rows, probability)
    bound, exact = (f"{enough[kind]:,}" if kind in enough else "none of them" for kind in KINDS)
    answer = (
        f"The smallest pilot tried that is so accurate with probability {probability:g} is {bound} "
        f"for the bound's size, and {exact} for the exact one. A pilot too small to give a size "
        "counts as a miss. To look further or more finely, give other pilot sizes "
        f"({keyword('n')})."
    )
    title = f"Pilots whose plug-in size is within {100 * accuracy:g}% of the true one"
    true = setting.truth.n_bound, setting.truth.n_exact
    notes = setting.describe(reps), answer
    return PilotStudy(rows, reps, *true, title, notes, probability, *map(enough.get, KINDS))


def pilot_assurance(
    scenario: Scenario | DesignSource,
    n: ArrayLike,
    assurance: float = 0.8,
    *,
    min_delta: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    lower_is_better: bool = UNSTATED,
    estimator: Estimator | None = None,
    resamples: int = 200,
    reps: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    extend: bool = False,
    progress: Progress | None = None,
) -> PilotStudy:
    """Simulate how often the sizes of :func:`size_from_pilot` reach the power under the true Σ.

    ``n`` is one pilot size or several, and each pilot is bootstrapped ``resamples`` times. The
    shares are among the pilots that give a size. The rest is as in :func:`pilot_accuracy`.

    Examples
    --------
    >>> rows = pilot_assurance("design1", 100, resamples=100, reps=10, jobs=1).rows
    >>> bool(rows.assured_bound[0] >= rows.plug_in_bound[0])
    True
    """
    assured = checked_assurance(assurance, resamples)
    setting = pilot_scenario(scenario, estimator, min_delta, power, alpha, lower_is_better)
    names = [f"{size}_{kind}" for size in ("plug_in", "assured") for kind in KINDS]
    rows = run_pilots(
        setting,
        n,
        reps,
        seed,
        RunOptions(jobs, scheduler, out, overwrite, extend, progress),
        lambda size, ratios: _row(size, ratios, names, ratios[~np.isnan(ratios[:, 0])] >= 1),
        assured=assured,
    )
    note = (
        f"The assured sizes claim {100 * assurance:g}%, each from {resamples:,} resamples. The "
        "shares are among the pilots that gave a size: the rest were told that they are too small."
    )
    true = setting.truth.n_bound, setting.truth.n_exact
    title = "Pilots whose size reaches the power"
    return PilotStudy(rows, reps, *true, title, (setting.describe(reps), note), assured[0])


def _smallest(rows: pd.DataFrame, probability: float) -> dict[str, int]:
    reached = {kind: rows["n"][rows[kind] >= probability] for kind in KINDS}
    return {kind: int(sizes.min()) for kind, sizes in reached.items() if len(sizes)}


def _row(n: int, ratios: Array, names: Sequence[str], hits: Array) -> dict[str, float]:
    row: dict[str, float] = {"n": n, "failed": int(np.isnan(ratios[:, 0]).sum())}
    for name, column in zip(names, hits.T, strict=True):
        share = column.mean() if len(column) else np.nan
        row |= share_with_error(name, share, len(column))
    return row
