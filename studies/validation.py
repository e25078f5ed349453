"""The validation study: simulated power beside the power that the formulas predict."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.design.changes import with_options
from smartsim.design.file import DesignSource
from smartsim.display import Block, Plottable, Table, percent
from smartsim.errors import InputError, keyword
from smartsim.generators.scenarios import Scenario, load_scenario
from smartsim.options.common import MIN_DELTA
from smartsim.options.option import UNSTATED, Default, stated_or
from smartsim.text import FilePath
from smartsim.tree.names import regime_names
from studies.engine.execution.rounds import Progress
from studies.engine.results.printing import failure_blocks, truth_rows, with_error
from studies.engine.results.run import Run
from studies.engine.runner import run_study
from studies.engine.saving.store import MANIFEST, Store, read_manifest, resumable
from studies.engine.study import Study
from studies.files import csv_bytes
from studies.planning.assumptions import Assumptions
from studies.planning.implied_moments import ImpliedMoments
from studies.planning.power_calculation import PowerCalculation
from studies.predicted_power import CURVES, predicted_powers, true_model
from studies.simulated_power import aim_met, aim_settings
from studies.truth import (
    own_estimator,
    scenario_label,
    true_inferior,
)

_SANDWICH, _DESIGN = Default("sandwich"), Default("design")


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Plottable):
    """Simulated and predicted power. With no inferior regime, every power is NaN.

    Attributes
    ----------
    rows
        For each ``n``: the ``empirical`` power and its ``mcse``; ``bound`` and ``exact`` from the
        true Σ; for a design, the ``recommended`` power; for the set of best, the bound from the
        ``exchangeable`` and ``identity`` Σ (and each with ``_exact``); ``best_kept`` and
        ``set_size``; and how many of the ``reps`` trials ``failed``.
    model
        The truth, which ``theta``, ``delta`` and ``cov`` give.
    run
        The study itself, with its long table.
    plan
        The aim and its predictions, if it has any power.
    """

    rows: pd.DataFrame
    scenario: Scenario
    estimator: Estimator
    model: ImpliedMoments
    min_delta: float | None
    run: Run
    plan: PowerCalculation | None

    @property
    def theta(self) -> Array:
        """The true regime means, on the scale of ``delta`` and ``cov``."""
        return self.model.means

    @property
    def delta(self) -> Array:
        """Each regime's true distance from the best."""
        return self.model.delta

    @property
    def cov(self) -> Array:
        """The true Σ of the estimator."""
        return self.model.cov

    @property
    def has_power(self) -> bool:
        """Whether there is an effect to detect, or an inferior regime."""
        return self.plan is not None

    @property
    def curves(self) -> dict[str, str]:
        """The columns of predicted power that apply, with their labels."""
        if not self.plan:
            return {}
        curves = (
            CURVES
            if self.plan.aim.inferior
            else {"recommended": "Recommended", "exact": "Large-sample"}
        )
        return {key: label for key, label in curves.items() if self.rows[key].notna().any()}

    def predicted(self, n: Array) -> dict[str, Array]:
        """Return the predicted powers at any sizes, by their labels."""
        powers = predicted_powers(self.plan, self.scenario.blocks, n)
        return {label: powers[key] for key, label in self.curves.items()}

    def to_frame(self) -> pd.DataFrame:
        return self.rows

    def blocks(self) -> list[Block]:
        settings, estimator = self.run.settings, self.estimator
        inferior = true_inferior(self.delta, self.min_delta)
        truth, _ = truth_rows(regime_names(self.scenario.design), self.theta, self.delta, inferior)
        kind = self.scenario.design.kind
        value = self.model.value.capitalize() if self.model.linked else kind.heading
        of_set = not self.plan or bool(self.plan.aim.inferior)
        records = self.rows.to_dict("records")
        columns = {"n": [str(row["n"]) for row in records]}
        if self.plan:
            columns["Simulated power"] = [
                with_error(row["empirical"], row["mcse"], share=True) for row in records
            ]
        for key, label in self.curves.items():
            columns[key.title() if of_set else label] = [percent(row[key]) for row in records]
        if of_set:
            columns["Best kept"] = [
                with_error(row["best_kept"], row["best_kept_mcse"], share=True) for row in records
            ]
        columns["Failed"] = [f"{row['failed']:,}" for row in records]
        notes = [
            f"{self.rows['reps'].iloc[0]:,} trials at each size, with the {estimator.variance} "
            f"variance, {estimator.probabilities} probabilities, the {estimator.scale} scale, "
            f"α = {settings['alpha']:g} and seed {settings['seed']}.",
            f"{'Lower' if settings['lower_is_better'] else 'Higher'} is better." * of_set,
            "Monte Carlo errors are in brackets, in percentage points.",
            f"The aim is to {self.plan.aim.goal}."
            if self.plan
            else f"Power needs a {keyword('min_delta')} that some regime reaches.",
            "Exact and Bound use the true Σ; Exchangeable and Identity are the bound with those "
            "in its place." * ("identity" in self.curves),
        ]
        return [
            Table("The truth", ["", "Regime", value, "From best", ""], truth),
            Table(self.title, list(columns), list(zip(*columns.values(), strict=True))),
            *failure_blocks(self.run.failures),
            " ".join(filter(None, notes)),
        ]

    @property
    def title(self) -> str:
        label = scenario_label(self.scenario.name, self.scenario.parameters)
        threshold = f", Δ_min = {self.min_delta:g}" if self.min_delta else ""
        return f"{label}, {str(self.estimator.method).upper()}{threshold}"


def validate(
    scenario: Scenario | DesignSource,
    n: Any = None,
    *,
    reps: int = 1000,
    aim: str = "best-set",
    regimes: Sequence[int] | None = None,
    among: str | None = None,
    margin: float | None = None,
    scale: str | None = None,
    family: str | None = None,
    min_delta: float | None = None,
    method: str | None = None,
    variance: str = _SANDWICH,
    probabilities: str = _DESIGN,
    alpha: float = 0.05,
    lower_is_better: bool = UNSTATED,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    extend: bool = False,
    progress: Progress | None = None,
) -> Validation:
    """Simulate trials, analyse each with its own estimated Σ, and compare the power to predictions.

    Parameters
    ----------
    scenario
        A scenario, or what :func:`smartsim.load_scenario` takes.
    n
        One size or several. By default the scenario's own, or else the recommended size for 80%
        power; for the set of best, the size with 80% exact power.
    aim, regimes, among, margin, scale, family
        As in :func:`smartsim.plan`.
    reps, min_delta, alpha, lower_is_better, seed
        As in :class:`Study`.
    method, variance, probabilities
        Changes to the scenario's own analysis, as in :class:`estimators.Estimator`. The paper's
        scenarios have its sandwich, and a design has the corrected variance, as ``analyze`` does.
    jobs, scheduler, out, overwrite, extend, progress
        As in :func:`run_study`. ``out`` also gets ``validation.csv`` and ``power.png``.

    Examples
    --------
    >>> result = validate("design1", n=[300, 500], reps=100)
    >>> result.rows["exact"].round(2).tolist()
    [0.65, 0.86]
    """
    scenario = _of_family(load_scenario(scenario), family)
    options = {"method": method, "variance": variance, "probabilities": probabilities}
    options = {key: x for key, x in options.items() if x and not isinstance(x, Default)}
    if "variance" not in options:
        options["variance"] = _own_variance(scenario, None if overwrite else out)
    estimator = own_estimator(scenario, **options)
    if min_delta is not None:
        min_delta = MIN_DELTA.check(min_delta)
    elif aim == "best-set":
        min_delta = scenario.min_delta
    assumed = Assumptions(
        scenario.design, aim=aim, min_delta=min_delta, regimes=regimes, among=among, scale=scale,
        margin=margin, alpha=alpha, lower_is_better=lower_is_better,
    )  # fmt: skip
    assumed.check_options()
    lower_is_better = stated_or(lower_is_better, scenario.design.lower_is_better)
    model = true_model(assumed, scenario, estimator, lower_is_better)
    estimator = replace(estimator, scale=model.scale)
    sized = n is not None or bool(scenario.sizes)
    if aim == "best-set" and min_delta is None and not sized:
        raise InputError(
            f"{scenario.name} has no sample sizes of its own. Give {keyword('n')}, or "
            f"{keyword('min_delta')} to check the size that has 80% exact power.",
            option="n",
        )
    settings: dict[str, Any] = {
        "min_delta": None if model.linked else min_delta,
        "alpha": alpha,
        "lower_is_better": lower_is_better,
    }
    plan = None
    if aim != "best-set" or not sized or true_inferior(model.delta, min_delta).any():
        plan = PowerCalculation.of(model)
        settings = aim_settings(plan)
        if not sized:
            of_set = aim == "best-set"
            n = plan.aim.curves.size(0.8).n_exact if of_set else plan.recommended_size(0.8)
    study = Study(
        scenario,
        n=n,
        estimators={str(estimator.method): estimator},
        reps=reps,
        seed=seed,
        empty_paths="compare" if estimator.variance == "corrected" else "fail",
        **settings,
    )
    predicted = predicted_powers(plan, scenario.blocks, np.array(study.sizes(scenario)))
    run = run_study(
        study,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        overwrite=overwrite,
        extend=extend,
        progress=progress,
    )
    others = ["best_kept", "best_kept_mcse", "set_size", "set_size_mcse", "reps", "failed"]
    rows = aim_met(run, aim).assign(**predicted).join(run.summary[others])
    result = Validation(rows, scenario, estimator, model, min_delta, run, plan)
    if out is not None:
        _save(result, Path(out))
    return result


def _of_family(scenario: Scenario, family: str | None) -> Scenario:
    if family in (None, scenario.design.kind.family.name):
        return scenario
    if not scenario.from_design:
        raise InputError(
            f"{scenario.name} has a generator of its own. Leave out {keyword('family')}.",
            option="family",
        )
    return replace(load_scenario(with_options(scenario.design, family)), name=scenario.name)


def _own_variance(scenario: Scenario, out: FilePath | None) -> str:
    """A saved run goes on with the variance that it began with."""
    if out is not None and Path(out, MANIFEST).is_file():
        saved = read_manifest(Path(out))["settings"].get("estimators", [{}])[0].values()
        if any(estimator.get("variance") == "sandwich" for estimator in saved):
            return "sandwich"
    return "corrected" if scenario.from_design else "sandwich"


def _save(result: Validation, folder: Path) -> None:
    with resumable(folder):
        store = Store(folder, read_manifest(folder))
        store.save("validation.csv", [csv_bytes(result.rows)])
        if result.has_power:
            image = io.BytesIO()
            result.plot().savefig(image, format="png", dpi=150)
            store.save("power.png", [image.getvalue()])
