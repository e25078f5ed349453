"""Many simulated pilots: how well they know the main trial's size, and whether it is enough."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource
from smartsim.display import Block, Printable, Table, percent
from smartsim.errors import InputError, collect_notices
from smartsim.generators.scenarios import Scenario, load_scenario
from smartsim.mcb.effects import require_inferior
from smartsim.mcb.sizing import SampleSize, sample_size
from smartsim.planning.pilot import MAX_PILOT
from studies.engine.measures import share_with_error
from studies.engine.runner import Progress
from studies.engine.streams import Streams, seeded_by, stream_key
from studies.pilots.sizing import Goal, assurance_factors, checked_assurance, too_thin
from studies.truth import own_estimator, true_cov, true_delta

SIZES = (20, 30, 40, 50, 60, 80, 100, 125, 150, 200, 250, 300, 400, 500, 750, 1000, 1500, 2000)
"""The pilots that are tried in turn when none are given."""

KINDS = ("bound", "exact")
_BLOCK = 25


@dataclass(frozen=True, repr=False, eq=False)
class PilotStudy(Printable):
    """Shares of simulated pilots, from :func:`pilot_accuracy` or :func:`pilot_assurance`.

    Attributes
    ----------
    rows
        For each pilot size ``n``: the number that ``failed`` (were too thin to give a size), and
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
    pilot_bound: int | None = None
    pilot_exact: int | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers by name."""
        names = ("reps", "n_bound", "n_exact", "pilot_bound", "pilot_exact")
        return {name: getattr(self, name) for name in names} | {
            "rows": self.rows.to_dict("records")
        }

    def blocks(self) -> list[Block]:
        def cell(share: float, error: float) -> str:
            return "-" if np.isnan(share) else f"{percent(share)} ({error:.1%})"

        shares = list(self.rows.columns[2::2])
        names = [x.replace("plug_in", "plug-in").replace("_", ", ").capitalize() for x in shares]
        cells = [
            [f"{r['n']:,}", f"{r['failed']:,}", *(cell(r[x], r[f"{x}_mcse"]) for x in shares)]
            for r in self.rows.to_dict("records")
        ]
        title = f"{self.title} (Monte Carlo error)"
        return [self.notes[0], Table(title, ["Pilot", "Too thin", *names], cells), *self.notes[1:]]


@dataclass(frozen=True)
class _World:
    """A scenario, how its pilots are analysed, and the truth."""

    scenario: Scenario
    estimator: Estimator
    goal: Goal
    min_delta: float
    truth: SampleSize
    true_sizes: Array
    """From the few points that the pilots' sizes use, so that most of their error cancels."""

    def describe(self, reps: int) -> str:
        return (
            f"In {self.scenario.name}, with {str(self.estimator.method).upper()} and the true "
            f"effects, {100 * self.goal.power:g}% power to exclude regimes {self.min_delta:g} or "
            f"more from the best takes {self.truth.n_bound:,} people by the bound and "
            f"{self.truth.n_exact:,} by the exact power. Each row is {reps:,} simulated pilots, "
            f"analysed with the {self.estimator.variance} variance."
        )


def pilot_accuracy(
    scenario: Scenario | DesignSource,
    accuracy: float = 0.2,
    probability: float = 0.8,
    *,
    n: ArrayLike | None = None,
    min_delta: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    lower_is_better: bool = False,
    estimator: Estimator | None = None,
    reps: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> PilotStudy:
    """Find, by simulation, the pilot that knows the main trial's size to a stated accuracy.

    Parameters
    ----------
    scenario
        A scenario, or what :func:`smartsim.load_scenario` takes. Its true effects are used.
    accuracy, probability
        The plug-in size is to be within this share of the true one, with this probability.
        A pilot too thin to give a size counts as a miss.
    n
        The pilot sizes to try. By default they rise from 20 until one is enough, or to 2,000.
    min_delta, power, alpha, lower_is_better
        The main trial's aim. A built-in scenario has its own ``min_delta``.
    estimator
        By default the scenario's own, with the corrected variance.
    reps, seed, jobs, progress
        Pilots at each size, their seed, the worker processes (by default one for each core), and
        a function that is called with the pilots done and planned at the current size.

    Examples
    --------
    >>> pilot_accuracy("design1", 0.25, n=[30, 300], reps=50, jobs=1).pilot_bound
    300
    """
    accuracy = checks.number(accuracy, "accuracy", 0, 1)
    probability = checks.number(probability, "probability", 0, 1)
    world = _world(scenario, estimator, min_delta, power, alpha, lower_is_better)
    rows = []
    enough: dict[str, int] = {}
    for size, ratios in _simulate(world, SIZES if n is None else n, reps, seed, jobs, progress):
        rows.append(_row(size, ratios, KINDS, np.abs(ratios - 1) <= accuracy))
        enough = {kind: size for kind in KINDS if rows[-1][kind] >= probability} | enough
        if n is None and len(enough) == len(KINDS):
            break
    bound, exact = (f"{enough[kind]:,}" if kind in enough else "none of them" for kind in KINDS)
    answer = (
        f"The smallest pilot tried that is so accurate with probability {probability:g} is {bound} "
        f"for the bound's size, and {exact} for the exact one. A pilot too thin to give a size "
        "counts as a miss. To look further or more finely, give other pilot sizes (n)."
    )
    title = f"Pilots whose plug-in size is within {100 * accuracy:g}% of the true one"
    true = world.truth.n_bound, world.truth.n_exact
    notes = world.describe(reps), answer
    return PilotStudy(pd.DataFrame(rows), reps, *true, title, notes, *map(enough.get, KINDS))


def pilot_assurance(
    scenario: Scenario | DesignSource,
    n: ArrayLike,
    assurance: float = 0.8,
    *,
    min_delta: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    lower_is_better: bool = False,
    estimator: Estimator | None = None,
    resamples: int = 200,
    reps: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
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
    world = _world(scenario, estimator, min_delta, power, alpha, lower_is_better)
    names = [f"{size}_{kind}" for size in ("plug_in", "assured") for kind in KINDS]
    rows = [
        _row(size, ratios, names, ratios[~np.isnan(ratios[:, 0])] >= 1)
        for size, ratios in _simulate(world, n, reps, seed, jobs, progress, assured)
    ]
    note = (
        f"The assured sizes claim {100 * assurance:g}%, each from {resamples:,} resamples. The "
        "shares are among the pilots that gave a size: the rest were told that they are too thin."
    )
    true = world.truth.n_bound, world.truth.n_exact
    title = "Pilots whose size reaches the power"
    return PilotStudy(pd.DataFrame(rows), reps, *true, title, (world.describe(reps), note))


def _world(
    source: Scenario | DesignSource,
    estimator: Estimator | None,
    min_delta: float | None,
    power: float,
    alpha: float,
    lower_is_better: bool,
) -> _World:
    scenario = load_scenario(source)
    if (min_delta := scenario.min_delta if min_delta is None else min_delta) is None:
        raise InputError(
            "min_delta is not given. State the distance from the best that makes a regime inferior."
        )
    estimator = estimator or own_estimator(scenario, variance="corrected")
    if estimator.scale == "log-odds":
        raise InputError("A scenario's true effects are not log odds. Use the scale risk.")
    delta, cov = true_delta(scenario, min_delta, lower_is_better), true_cov(scenario, estimator)
    truth = sample_size(cov, delta, min_delta, power, alpha)
    goal = Goal(delta, require_inferior(delta, min_delta), power, alpha)
    if not goal.has_variance(cov):
        raise InputError(
            "An inferior regime's difference from the best has no variance in this scenario, so "
            "no pilot can estimate it. Give its paths a spread."
        )
    return _World(scenario, estimator, goal, min_delta, truth, goal.sizes(cov))


def _simulate(
    world: _World,
    n: ArrayLike,
    reps: int,
    seed: int,
    jobs: int | None,
    progress: Progress | None,
    assured: tuple[float, int] | None = None,
) -> Iterator[tuple[int, Array]]:
    """For each pilot size, yield each pilot's sizes over the true ones: NaN if it has none."""
    sizes = sorted({checks.count(x, "n", 2, MAX_PILOT) for x in np.ravel(n).tolist()})
    if not sizes:
        raise InputError("n is empty. Give one pilot size, or a list of them.")
    reps, seed = checks.count(reps, "reps", 1, 10**6), checks.count(seed, "seed", 0)
    workers = -1 if jobs is None else checks.count(jobs, "jobs", 1, 1024)
    blocks = [range(k, min(k + _BLOCK, reps + 1)) for k in range(1, reps + 1, _BLOCK)]
    for size in sizes:
        calls = (joblib.delayed(_block)(world, size, seed, block, assured) for block in blocks)
        ratios: list[Array] = []
        for block in joblib.Parallel(workers, return_as="generator")(calls):
            ratios.extend(block)
            if progress:
                progress(len(ratios), reps)
        yield size, np.array(ratios)


def _block(
    world: _World, n: int, seed: int, numbers: range, assured: tuple[float, int] | None
) -> Array:
    streams = Streams(stream_key(seed, world.scenario, n), numbers)
    pilots, seeds = world.scenario.generate(n, streams), streams.random(2)
    ratios = np.full((len(numbers), 4 if assured else 2), np.nan)
    with collect_notices():  # Each pilot's own notices would only repeat that it is small.
        for b in range(len(numbers)):
            pilot = pilots.take(slice(b, b + 1))
            one = fit(pilot, world.estimator)
            if too_thin(pilot, one, world.goal):
                continue
            plug_in = world.goal.sizes(one.n[0] * one.vcov[0]) / world.true_sizes
            if assured is None:
                ratios[b] = plug_in
                continue
            factors, _ = assurance_factors(
                pilot, world.estimator, one, world.goal, *assured, seeded_by(seeds[b])
            )
            if factors is not None:
                ratios[b] = [*plug_in, *np.minimum.accumulate(plug_in * factors)]
    return ratios


def _row(n: int, ratios: Array, names: Sequence[str], hits: Array) -> dict[str, float]:
    row: dict[str, float] = {"n": n, "failed": int(np.isnan(ratios[:, 0]).sum())}
    for name, column in zip(names, hits.T, strict=True):
        share = column.mean() if len(column) else np.nan
        row |= share_with_error(name, share, len(column))
    return row
