"""Simulated pilots as work for the study engine, which runs them anywhere and saves them."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.outcomes.clusters import records
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource, design_table
from smartsim.errors import InputError, collect_notices, keyword
from smartsim.generators.scenarios import Scenario, load_scenario
from smartsim.mcb.sizing import MAX_POWER, SampleSize
from smartsim.options.common import ALPHA, SEED
from smartsim.options.option import stated_or
from smartsim.tree.scales import LINKS
from smartsim.tree.trials import Trials
from studies.bootstrap import MainTrial
from studies.engine.execution.replicates import Replicates
from studies.engine.execution.rounds import RunOptions, started
from studies.engine.execution.streams import Streams, seeded_by, stream_key
from studies.engine.results.cells import TrialSeries
from studies.engine.saving.fingerprint import fingerprint
from studies.engine.saving.migration import check_same_numbers
from studies.engine.saving.opening import RunDescription
from studies.files import csv_bytes
from studies.pilots.sizing import assurance_factors, too_thin
from studies.planning.pilot_size import MAX_PILOT
from studies.truth import own_estimator, true_cov, true_delta

_BLOCK = 25


@dataclass(frozen=True)
class PilotScenario:
    """A scenario, how its pilots are analysed, and the truth."""

    scenario: Scenario
    estimator: Estimator
    main: MainTrial
    truth: SampleSize
    true_sizes: Array
    """From the few points that the pilots' sizes use, so that most of their error cancels."""

    def describe(self, reps: int) -> str:
        scenario, estimator, main, truth = self.scenario, self.estimator, self.main, self.truth
        return (
            f"In {scenario.name}, with {str(estimator.method).upper()} and the true effects, "
            f"{100 * main.power:g}% power to exclude regimes {main.min_delta:g} or more from the "
            f"best takes {truth.n_bound:,} {scenario.design.kind.unit} by the bound and "
            f"{truth.n_exact:,} by the exact power. Each row is {reps:,} simulated pilots, "
            f"analysed with the {estimator.variance} variance."
        )


def pilot_scenario(
    source: Scenario | DesignSource,
    estimator: Estimator | None,
    min_delta: float | None,
    power: float,
    alpha: float,
    lower_is_better: bool,
) -> PilotScenario:
    """Work out the true sizes of the main trial."""
    scenario = load_scenario(source)
    if (min_delta := scenario.min_delta if min_delta is None else min_delta) is None:
        raise InputError(
            f"{keyword('min_delta')} is not given. State the distance from the best that makes a "
            "regime inferior.",
            option="min_delta",
        )
    estimator = estimator or own_estimator(scenario, variance="corrected")
    estimator = estimator.for_kind(scenario.design.kind)
    if estimator.scale in LINKS:
        own = keyword("scale", scenario.design.kind.scales[0])
        raise InputError(
            f"A scenario's true effects are not on the {estimator.scale} scale. Use {own}.",
            option="scale",
        )
    lower_is_better = stated_or(lower_is_better, scenario.design.lower_is_better)
    delta, cov = true_delta(scenario, min_delta, lower_is_better), true_cov(scenario, estimator)
    checks.number(power, "power", ALPHA.check(alpha), MAX_POWER, ends="(]")
    main = MainTrial(delta, min_delta, power, alpha)
    truth = main.curves(cov).size(power)
    if not main.has_variance(cov):
        raise InputError(
            "An inferior regime's difference from the best has no variance in this scenario, so "
            "no pilot can estimate it. Give its paths a spread."
        )
    return PilotScenario(scenario, estimator, main, truth, main.sizes(cov))


@dataclass(frozen=True)
class Pilots:
    """The pilots of one size. ``assured`` has the assurance and resamples of their bootstrap."""

    setting: PilotScenario
    n: int
    seed: int
    assured: tuple[float, int] | None

    @property
    def cost(self) -> int:
        return (self.n + 5000) * (1 + (self.assured[1] if self.assured else 0))

    def run(self, numbers: range) -> Replicates:
        """Return ``ratios``: each pilot's sizes over the true ones, or NaN if it has none."""
        streams = Streams(stream_key(self.seed, self.setting.scenario, self.n), numbers)
        pilots, seeds = self.setting.scenario.generate(self.n, streams), streams.random(2)
        ratios = np.full((len(numbers), 4 if self.assured else 2), np.nan)
        with collect_notices():  # Each pilot's own notices would only repeat that it is small.
            for b in range(len(numbers)):
                ratios[b] = self._ratios(pilots.take(slice(b, b + 1)), seeds[b])
        return Replicates({"ratios": ratios[None]})

    def _ratios(self, pilot: Trials, seeds: Array) -> Any:
        estimator, main = self.setting.estimator, self.setting.main
        if too_thin(records(pilot, estimator), one := fit(pilot, estimator), main):
            return np.nan
        plug_in = main.sizes(one.n[0] * one.vcov[0]) / self.setting.true_sizes
        if self.assured is None:
            return plug_in
        factors, _ = assurance_factors(pilot, estimator, one, main, *self.assured, seeded_by(seeds))
        return np.nan if factors is None else [*plug_in, *np.minimum.accumulate(plug_in * factors)]


def run_pilots(
    setting: PilotScenario,
    n: ArrayLike,
    reps: int,
    seed: int,
    options: RunOptions,
    summarise: Callable[[int, Array], dict[str, float]],
    *,
    assured: tuple[float, int] | None = None,
    enough: Callable[[pd.DataFrame], bool] = lambda rows: False,
) -> pd.DataFrame:
    """Return a row for each size in turn, made from its ratios, until the rows are ``enough``."""
    sizes = sorted({checks.count(x, "n", 2, MAX_PILOT) for x in np.ravel(n).tolist()})
    if not sizes:
        raise InputError(
            f"{keyword('n')} is empty. Give one pilot size, or a list of them.", option="n"
        )
    reps, seed = checks.count(reps, "reps", 1, 10**6), SEED.check(seed)
    scenario, main = setting.scenario, setting.main
    settings = {
        "seed": seed,
        "scenario": {"name": scenario.name, "parameters": dict(scenario.parameters)},
        "design": design_table(scenario.design),
        "generator": fingerprint(scenario.generate),
        "estimator": asdict(setting.estimator),
        "effects": [float(f"{x:.10g}") for x in main.delta],
        "min_delta": float(main.min_delta),
        "power": float(main.power),
        "alpha": float(main.alpha),
        "assurance and resamples": assured,
    }
    extent = {"n": [sizes], "reps": reps, "target_mcse": None}
    work = [Pilots(setting, size, seed, assured) for size in sizes]
    series = [TrialSeries(index=1, n=size, block=_BLOCK) for size in sizes]
    check = partial(check_same_numbers, _changed_sizes, work)
    description = RunDescription("pilots", settings, extent, series, check)
    rows = []
    with started(work, description, options) as rounds:
        for c, size in enumerate(sizes):
            (blocks,) = rounds.blocks({c: reps})
            ratios = np.concatenate([block.arrays["ratios"][0] for block in blocks])
            rows.append(summarise(size, ratios[:reps]))
            if enough(table := pd.DataFrame(rows)):
                break
        if rounds.store:
            rounds.store.finish({"pilots.csv": [csv_bytes(table)]}, [reps] * len(rows))
    return table


def _changed_sizes(pilots: Pilots, first: int, block: Replicates, saved_format: int) -> str | None:
    again = pilots.run(range(first, first + len(block)))
    same = np.allclose(again.arrays["ratios"], block.arrays["ratios"], equal_nan=True)
    return None if same else "its pilots gave other sizes"
