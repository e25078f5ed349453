"""Check a plan by simulating the analysis that it was made for."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from smartsim import checks
from smartsim.design.changes import change_design
from smartsim.errors import InputError, keyword
from smartsim.mcb.effects import distance_from_best
from smartsim.tree.scales import LINKS
from studies.engine.execution.rounds import Progress
from studies.engine.hypothesis_tests import NonInferiority, Test
from studies.engine.results.run import Run
from studies.engine.runner import run_study
from studies.engine.study import Study
from studies.planning.assumptions import RANKINGS
from studies.planning.power_calculation import PowerCalculation
from studies.planning.results.effect import PlannedEffect
from studies.planning.results.power import PlannedPower
from studies.planning.results.simulated import REPS, Simulated, SimulatedPower
from studies.planning.results.size import PlannedSize
from studies.planning.text.commands import typed

Checked = TypeVar("Checked", PlannedPower, PlannedSize, PlannedEffect)

_MOST_ROUNDS = 15


def simulate_plan(
    answer: Checked,
    *,
    reps: int = REPS,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Checked:
    """Return a plan's answer with its simulated power or size added, as ``simulate=True`` does.

    Parameters
    ----------
    answer
        What a plan's ``power``, ``size`` or ``effect`` returned. An effect is checked by the power
        of the design that has it.
    reps, seed
        The trials at each size, and their seed.
    jobs, progress
        As in :func:`run_study`.

    Examples
    --------
    >>> import smartsim
    >>> plan = smartsim.plan("one-arm", aim="first-stage", effect_size=0.5, response_rate=0.4)
    >>> round(simulate_plan(plan.power(130), reps=2000).simulated, 1)
    0.8
    """
    if not isinstance(answer, PlannedPower | PlannedSize | PlannedEffect):
        raise InputError(
            f"A {type(answer).__name__} cannot be simulated. Give a plan's power, size or effect."
        )
    if isinstance(answer, PlannedEffect) and answer.effect_recommended is None:
        raise InputError("No effect is detectable, so there is none to simulate.")
    plan, reps, done = answer.described, checks.count(reps, "reps", 100), count()

    def simulate(*sizes: int) -> list[SimulatedPower]:
        before = next(done) * reps
        report = progress and (lambda trials, planned: progress(before + trials, before + planned))
        return _simulate(plan, sizes, reps, seed, jobs=jobs, progress=report)

    if isinstance(answer, PlannedPower | PlannedEffect):
        rows = simulate(*(checks.count(n, "n") for n in np.ravel(answer.n).tolist()))
        return replace(answer, simulation=Simulated(tuple(rows), reps, seed, _departures(plan)))
    rows, found = _search(answer, lambda n: simulate(n)[0], reps)
    return replace(
        answer,
        simulation=Simulated(tuple(rows), reps, seed, _departures(plan)),
        n_simulated=found.n,
        n_simulated_mcse=_size_error(answer, found.n, reps),
        power_simulated=found.power,
        power_simulated_mcse=found.mcse,
    )


def aim_settings(plan: PowerCalculation) -> dict[str, Any]:
    """Return the keywords that make a :class:`Study` measure a plan's aim."""
    assumed, aim = plan.assumptions, plan.aim
    settings = {"alpha": assumed.alpha, "lower_is_better": plan.model.lower_is_better}
    if assumed.aim in RANKINGS:
        return settings | {"min_delta": _threshold(plan) if aim.inferior else None}
    compared = list(aim.criterion.compared)
    weights = np.zeros(len(compared if aim.forks else plan.model.regimes))
    weights[compared[:2]] = 1, -1
    if assumed.margin is not None:
        advantage = tuple((-weights if plan.model.lower_is_better else weights).tolist())
        name = f"{assumed.aim}, margin {assumed.margin:g}"
        return settings | {"tests": [NonInferiority(name, advantage, aim.forks, assumed.margin)]}
    pair = tuple(weights.tolist()) if len(compared) == 2 else ()
    return settings | {"tests": [Test(assumed.aim, pair, aim.forks)]}


def _threshold(plan: PowerCalculation) -> float | None:
    """A study states Δ_min between means. On a link, one that picks the same regimes will do."""
    model = plan.model
    if not model.linked:
        return plan.assumptions.threshold
    means = LINKS[model.scale].inverse(model.means)
    delta = distance_from_best(means, lower_is_better=model.lower_is_better)
    return float(delta[plan.aim.criterion.beaten].min())


def aim_met(run: Run, aim: str) -> pd.DataFrame:
    """Return, for each size, the ``empirical`` share of trials that met the aim, and its error."""
    name = {"best-set": "power", "best-estimate": "best_chosen"}.get(aim, "rejection")
    table = run.tests if name == "rejection" else run.summary
    met = pd.DataFrame({"n": table["n"], "empirical": table[name], "mcse": table[f"{name}_mcse"]})
    return met.fillna(0.0) if name == "rejection" else met


def _simulate(
    plan: PowerCalculation, sizes: tuple[int, ...], reps: int, seed: int, **where: Any
) -> list[SimulatedPower]:
    """Return the share of ``reps`` simulated trials that meet the aim, at each size."""
    design, assumed = plan.model.design, plan.assumptions
    if design is None:
        raise InputError("A covariance alone cannot be simulated. Give a design with outcomes.")
    options = (
        {"variance": "corrected", "method": "ipw"} | design.kind.analysis | plan.analysis_changes
    )
    if plan.model.baseline:
        design = change_design(design, {"simulation.correlation": plan.model.baseline})
        options["method"] = "aipw"
    # A design that simulates its own dropout needs no other attrition.
    kept = 1 if design.simulation.has_dropout else assumed.retention
    analysed = [max(round(n * kept), 2) for n in sizes]
    study = Study(
        design,
        n=analysed,
        estimators={"planned": options},
        reps=reps,
        seed=seed,
        empty_paths="compare",
        **aim_settings(plan),
    )
    run = run_study(study, **where)
    met = aim_met(run, assumed.aim).assign(failed=run.summary["failed"]).set_index("n")
    return [
        SimulatedPower(
            n, plan.recommended_power(n), row["empirical"], row["mcse"], int(row["failed"])
        )
        for n, row in zip(sizes, met.loc[analysed].to_dict("records"), strict=True)
    ]


def _departures(plan: PowerCalculation) -> str:
    """Say what the design asks of simulated trials, which the plan's own text leaves out."""
    assert plan.model.design
    simulation = plan.model.design.simulation
    stated = simulation.tables().get(simulation.table, {})
    if plan.model.baseline:
        stated = {key: x for key, x in stated.items() if key != "correlation"}
    if not stated:
        return ""
    settings = "; ".join(f"{key} = {typed(x)}" for key, x in stated.items())
    sentences = [f"Those trials follow the design's settings for simulation ({settings})."]
    if simulation.has_dropout and plan.assumptions.attrition:
        sentences.append("Their dropout takes the place of the attrition.")
    if "correlation" in stated:
        remedy = keyword("correlation", stated["correlation"])
        sentences.append(f"To plan an analysis that adjusts for their covariate, give {remedy}.")
    return " ".join(sentences)


def _search(
    answer: PlannedSize, simulate: Callable[[int], SimulatedPower], reps: int
) -> tuple[list[SimulatedPower], SimulatedPower]:
    """Step from the recommended size to one whose power is within one error of the target.

    Each step is Newton's, with the formula's slope, and stays between the sizes ruled out so far.
    """
    target, rows = answer.power, [simulate(answer.n_recommended)]
    error = math.sqrt(target * (1 - target) / reps)
    while abs(rows[-1].power - target) > error:
        enough = min((x for x in rows if x.power > target), key=lambda x: x.n, default=None)
        low = max((x.n for x in rows if x.power < target), default=2)
        if enough and enough.n <= low + 1:
            return rows, enough
        if len(rows) == _MOST_ROUNDS:
            raise InputError(
                f"No size that was simulated has a power near {target:g}: with n = {rows[-1].n:,} "
                f"it is {rows[-1].power:.3f}. See why with `smartsim validate`."
            )
        last = rows[-1]
        gap = special.ndtri(target) - special.ndtri(np.clip(last.power, 1 / reps, 1 - 1 / reps))
        step = np.clip(1 + gap / _slope(answer) / math.sqrt(last.n), 0.7, 1.5) ** 2
        rows.append(
            simulate(int(np.clip(round(last.n * step), low + 1, enough.n - 1 if enough else None)))
        )
    return rows, rows[-1]


def _slope(answer: PlannedSize) -> float:
    """Return how fast the normal score of the recommended power grows with √n."""
    roots = math.sqrt(answer.n_recommended) * np.array([0.97, 1.03])
    powers = np.clip([answer.plan.recommended_power(x**2) for x in roots], 1e-6, 1 - 1e-6)
    return float(np.ptp(special.ndtri(powers)) / np.ptp(roots))


def _size_error(answer: PlannedSize, n: int, reps: int) -> float:
    """Return the Monte Carlo error of a simulated size, by the delta method.

    It is the power's error over d(power)/dn. The power has the binomial variance p(1 − p)/reps,
    and a third more from stopping anywhere within one error of the target.
    """
    error = math.sqrt(answer.power * (1 - answer.power) / reps * (1 + 1 / 3))
    density = math.exp(-(special.ndtri(answer.power) ** 2) / 2) / math.sqrt(2 * math.pi)
    return 2 * math.sqrt(n) * error / density / _slope(answer)
