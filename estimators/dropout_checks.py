"""What one trial's analysis did about dropout: its notices, and the models behind its weights."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.fitting.estimator import Estimator
from estimators.fitting.weights import LARGE_WEIGHT, DropoutModel, Weights, fit_weights
from estimators.outcomes import analysis_of, prepared
from smartsim.checks import Array
from smartsim.display import Block, Table, figure
from smartsim.errors import Caution, keyword, listing, notify
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials


def note_dropout(trials: Trials, estimator: Estimator) -> None:
    """Say what was done about incomplete records."""
    if estimator.dropout == "refuse" or not (incomplete := _incomplete(trials, estimator)):
        return
    first, _ = incomplete[0]
    lost, unit = np.count_nonzero(~first.complete), trials.design.kind.grouping.records
    count = f"{lost:,} of {trials.n:,} {unit} are incomplete. "
    if len(trials.measured) > 1:
        count = ""  # Each has its own, which the account of the data gives.
    if estimator.dropout == "complete-cases":
        notify(
            f"{count}Missing outcomes are left out, which is unbiased only "
            "if dropout is unrelated to the path and the outcome."
        )
        return

    fitted = [
        fit_weights(replace(part, weight=None), its, trials.memo(estimator))
        for part, its in incomplete
    ]
    largest = max(weights.staying.max() for weights in fitted)
    effective, stayed = min(map(_effective_n, fitted))
    lowest = ", at its lowest" if len(fitted) > 1 else ""
    notify(
        f"{count}The largest weight for dropout is {figure(largest)}, and the effective n is "
        f"{effective:,.0f} of the {stayed:,} who stayed{lowest}."
    )
    _note_weak_models(largest, {model for weights in fitted for model in weights.dropout})


def _incomplete(trials: Trials, estimator: Estimator) -> list[tuple[Trials, Estimator]]:
    """Return the records of each measurement that someone missed, with its estimator."""
    problems = analysis_of(trials).problems(*prepared(trials, estimator))
    return [(part, its) for part, its in problems if not part.complete.all()]


def _effective_n(weights: Weights) -> tuple[float, int]:
    """Return Kish's effective number (Σw)² / Σw² of those who stayed, and their number."""
    staying = weights.staying[weights.staying > 0]
    return staying.sum() ** 2 / max(staying @ staying, 1), len(staying)


def _note_weak_models(largest: float, models: set[DropoutModel]) -> None:
    if largest > LARGE_WEIGHT:
        notify(
            Caution(
                f"One record has a dropout weight of {largest:,.0f}, because nearly all like it "
                "dropped out. The standard errors may be too small."
            )
        )
    if any(m.wave.short_of(m.slopes, m.asked) for m in models):
        notify(
            Caution(
                "The dropout model has too many covariates for the dropouts in some arm, so it "
                "uses only the first few there. List fewer, or the most important first, in "
                f"{keyword('dropout_covariates')}."
            )
        )
    if separated := max((model.chances.separated[0] for model in models), default=0):
        notify(
            f"The weights cannot represent {separated} of the dropouts, because all with "
            "covariates like theirs left (separation)."
        )


def dropout_models(trials: Trials, estimator: Estimator) -> pd.DataFrame | None:
    """Describe the logistic models of dropout, for the last visit that anyone missed.

    There is a row for each point at which people were lost, and each set of predictors there.
    """
    if estimator.dropout != "weight" or not (incomplete := _incomplete(trials, estimator)):
        return None
    part, its = incomplete[-1]
    models = fit_weights(replace(part, weight=None), its, trials.memo(estimator)).dropout
    rows = [row for model in models for row in _model_rows(model, estimator, trials.design)]
    return pd.DataFrame(rows, columns=["first_missing", "among", "lost", "predictors"])


def dropout_blocks(models: pd.DataFrame | None, estimator: Estimator) -> list[Block]:
    """Show the table of :func:`dropout_models`."""
    if models is None or models.empty:
        return []
    needs = "IPW needs these models to be right."
    if estimator.method == "aipw":
        needs = "AIPW needs either these models or the working models to be right."
    header = ["First missing", "Among", "Lost", "Predictors"]
    rows = [[lacks, among, f"{lost:,}", used] for lacks, among, lost, used in models.to_numpy()]
    footnote = f"Each is logistic, with a level for each path so far. {needs}"
    return [Table("Models of dropout", header, rows, footnote)]


def _model_rows(
    model: DropoutModel, estimator: Estimator, design: Design
) -> Iterator[tuple[str, str, int, str]]:
    """Yield what a wave's dropouts first lack, who shares slopes, how many left, and the slopes."""
    wave, point = model.wave, model.wave.point
    lacks = wave.missed or point.lacks
    if not wave.predictable and estimator.method == "aipw":
        lacks += ", and a covariate (so AIPW does not predict them)"
    present, lost = np.unique(wave.history[wave.at_risk]), wave.sums(wave.left)[0]
    pools = model.slopes.pool[0, present]
    sharing: dict[str, list[Array]] = defaultdict(list)
    for pool in np.unique(pools):
        histories = present[pools == pool]
        sharing[_predictors(model, histories)].append(histories)
    for predictors, each in sharing.items():
        among = listing((_pool(model, histories, present, design) for histories in each), 12)
        yield lacks, among, int(lost[np.concatenate(each)].sum()), predictors


def _predictors(model: DropoutModel, histories: Array) -> str:
    kept = model.slopes.kept[:, 0, histories]
    labels = [
        label if has.all() else f"{label} (where everyone has it)"
        for label, has in zip(model.labels, kept, strict=True)
        if has.any()
    ]
    simplified = (model.slopes.wanted[:, 0, histories] & ~kept).any()
    return (listing(labels, 6) or "none") + (" (too few for more)" if simplified else "")


def _pool(model: DropoutModel, histories: Array, present: Array, design: Design) -> str:
    """Name the histories that share their slopes."""
    point = model.wave.point
    arm = point.arms[histories[0]]
    if arm and len(histories) == sum(point.arms[h] == arm for h in present):
        return f"the {design.in_words(arm)} arm"
    names = (design.in_words(x) if (x := point.histories[h]) else "everyone" for h in histories)
    return " with ".join(f"({name})" for name in names)
