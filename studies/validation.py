"""The validation study: simulated power beside the power that the formulas predict."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.fitting.estimator import Estimator
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource
from smartsim.display import Block, Plottable, Table, figure, percent
from smartsim.errors import InputError, collect_notices
from smartsim.generators.scenarios import Scenario, load_scenario
from smartsim.mcb.covariance import nearest_exchangeable
from smartsim.mcb.sizing import power, sample_size
from smartsim.text import FilePath
from studies.engine.results import Run, roles, with_error
from studies.engine.runner import Progress, run_study
from studies.engine.store import Store, read_manifest, resumable
from studies.engine.study import Study
from studies.files import csv_bytes
from studies.truth import own_estimator, scenario_label, true_cov, true_delta, true_inferior

_CURVES = {
    "exact": "Exact, true Σ",
    "bound": "Bound, true Σ",
    "exchangeable": "Bound, exchangeable Σ",
    "identity": "Bound, identity Σ",
}
_PREDICTIONS = (*_CURVES, "exchangeable_exact", "identity_exact")


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Plottable):
    """Simulated and predicted power. With no inferior regime, every power is NaN.

    Attributes
    ----------
    rows
        For each ``n``: the ``empirical`` power and its ``mcse``; ``bound`` and ``exact`` from the
        true Σ; the bound from the ``exchangeable`` and ``identity`` Σ (and each with ``_exact``);
        ``best_kept`` and ``set_size``; and how many of the ``reps`` trials ``failed``.
    cov, delta
        The true Σ of the estimator, and each regime's true distance from the best.
    run
        The study itself, with its long table.
    """

    rows: pd.DataFrame
    scenario: Scenario
    estimator: Estimator
    cov: Array
    delta: Array
    min_delta: float | None
    run: Run

    @property
    def theta(self) -> Array:
        """The true regime means."""
        return self.scenario.theta

    @property
    def has_power(self) -> bool:
        """Whether some regime is inferior."""
        return bool(self.rows["empirical"].notna().any())

    def predicted(self, n: Array) -> dict[str, Array]:
        """Return the predicted powers at any sizes, by their labels."""
        alpha = self.run.settings["alpha"]
        curves = _predict(self.scenario, self.cov, self.delta, self.min_delta, n, alpha)
        return {label: curves[key] for key, label in _CURVES.items()}

    draw = Plottable.plot

    def to_frame(self) -> pd.DataFrame:
        return self.rows

    def blocks(self) -> list[Block]:
        settings, estimator = self.run.settings, self.estimator
        words = roles(self.delta, true_inferior(self.delta, self.min_delta))
        truth = [
            [str(k + 1), label, figure(self.theta[k]), figure(self.delta[k]), words[k]]
            for k, label in enumerate(self.scenario.design.regimes)
        ]
        powers = ["Simulated power", "Exact", "Bound", "Exchangeable", "Identity"]
        rows = [
            [str(row["n"])]
            + [
                with_error(row["empirical"], row["mcse"], share=True),
                *(percent(row[key]) for key in _CURVES),
            ]
            * self.has_power
            + [
                with_error(row["best_kept"], row["best_kept_mcse"], share=True),
                f"{row['failed']:,}",
            ]
            for row in self.rows.to_dict("records")
        ]
        notes = (
            f"{self.rows['reps'].iloc[0]:,} trials at each size, with the {estimator.variance} "
            f"variance, {estimator.probabilities} probabilities, α = {settings['alpha']:g} "
            f"and seed {settings['seed']}. "
            f"{'Lower' if settings['lower_is_better'] else 'Higher'} is better. "
            "Monte Carlo errors are in brackets, in percentage points. "
        ) + (
            "Exact and Bound use the true Σ; Exchangeable and Identity are the bound with those "
            "in its place."
            if self.has_power
            else "Power needs a min_delta that some regime reaches."
        )
        return [
            Table("The truth", ["", "Regime", "Mean", "Distance", ""], truth),
            Table(self.title, ["n", *powers * self.has_power, "Best kept", "Failed"], rows),
            *self.run.failure_blocks(),
            notes,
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
    min_delta: float | None = None,
    method: str | None = None,
    variance: str = "sandwich",
    probabilities: str = "design",
    alpha: float = 0.05,
    lower_is_better: bool = False,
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
        One size or several. By default the scenario's own, or else the size with 80% exact power.
    reps, min_delta, alpha, lower_is_better, seed
        As in :class:`Study`.
    method, variance, probabilities
        Changes to the scenario's own analysis, as in :class:`estimators.Estimator`.
    jobs, scheduler, out, overwrite, extend, progress
        As in :func:`run_study`. ``out`` also gets ``validation.csv`` and ``power.png``.

    Examples
    --------
    >>> result = validate("design1", n=[300, 500], reps=100)
    >>> result.rows["exact"].round(2).tolist()
    [0.65, 0.86]
    """
    scenario = load_scenario(scenario)
    estimator = own_estimator(
        scenario, method=method, variance=variance, probabilities=probabilities
    )
    min_delta = scenario.min_delta if min_delta is None else min_delta
    if min_delta is not None:
        min_delta = checks.number(min_delta, "min_delta", 0)
    with collect_notices():  # The study gives the same notices.
        delta = true_delta(scenario, min_delta, lower_is_better)
    cov = true_cov(scenario, estimator)
    if n is None and not scenario.sizes:
        if min_delta is None:
            raise InputError(
                f"{scenario.name} has no sample sizes of its own. Give n (--n), or min_delta "
                "(--min-delta) to check the size that has 80% exact power."
            )
        n = sample_size(cov, delta, min_delta, alpha=alpha).n_exact
    study = Study(
        scenario,
        n=n,
        estimators={str(estimator.method): estimator},
        reps=reps,
        min_delta=min_delta,
        alpha=alpha,
        lower_is_better=lower_is_better,
        seed=seed,
    )
    predicted = _predict(scenario, cov, delta, min_delta, np.array(study.sizes(scenario)), alpha)
    run = run_study(
        study,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        overwrite=overwrite,
        extend=extend,
        progress=progress,
    )
    found = run.summary
    rows = pd.DataFrame(
        {"n": found["n"], "empirical": found["power"], "mcse": found["power_mcse"], **predicted}
    ).join(found[["best_kept", "best_kept_mcse", "set_size", "set_size_mcse", "reps", "failed"]])
    result = Validation(rows, scenario, estimator, cov, delta, min_delta, run)
    if out is not None:
        with resumable(out):
            _save(result, Path(out))
    return result


def _predict(
    scenario: Scenario, cov: Array, delta: Array, min_delta: float | None, n: Array, alpha: float
) -> dict[str, Array]:
    if min_delta is None or not true_inferior(delta, min_delta).any():
        return {name: np.full(len(n), np.nan) for name in _PREDICTIONS}
    true, exchangeable, identity = (
        power(matrix, delta, min_delta, n.clip(1), alpha)
        for matrix in (cov, nearest_exchangeable(cov, scenario.blocks), np.eye(len(cov)))
    )
    curves = (true.exact, true.bound, exchangeable.bound, identity.bound)
    return dict(zip(_PREDICTIONS, (*curves, exchangeable.exact, identity.exact), strict=True))


def _save(result: Validation, folder: Path) -> None:
    store = Store(folder, read_manifest(folder))
    store.save("validation.csv", [csv_bytes(result.rows)])
    if result.has_power:
        image = io.BytesIO()
        result.plot().savefig(image, format="png", dpi=150)
        store.save("power.png", [image.getvalue()])
