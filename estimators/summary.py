"""An analysis in words and tables."""

import numpy as np
import pandas as pd

from estimators.comparisons import GlobalTest
from estimators.fitting.estimator import Estimator
from smartsim.display import Block, Table, figure
from smartsim.errors import listing
from smartsim.tree.design import describe
from smartsim.tree.trials import Trials

_WORDS = {
    "mean": "Means",
    "risk": "Risks",
    "log-odds": "Log odds",
    "design": "the design's probabilities",
    "observed": "the observed probabilities",
    "modelled": "probabilities modelled on the covariates",
    "sandwich": "the sandwich variance",
    "corrected": "the variance corrected for small samples",
}


def assumptions(outcome: str, n: int, estimator: Estimator, lower_is_better: bool) -> str:
    """Say what was estimated, and how."""
    text = (
        f"{_WORDS[str(estimator.scale)]} of {outcome} in {n:,} people; "
        f"{'lower' if lower_is_better else 'higher'} is better. {str(estimator.method).upper()} "
        f"with {_WORDS[estimator.probabilities]} and {_WORDS[estimator.variance]}."
    )
    if estimator.method == "aipw":
        models = estimator.working_models or ["a mean for each history, and the covariates so far"]
        kind = "Logistic" if estimator.binary else "Linear"
        text += f" {kind} working models: {'; '.join(models)}."
    if estimator.covariate_names:
        by_stage = [", ".join(names) or "none" for names in estimator.covariates]
        text += f" Covariates by stage: {'; '.join(by_stage)}."
    if estimator.msm is not None:
        msm = estimator.msm if isinstance(estimator.msm, str) else "a given matrix"
        text += f" Marginal structural model: {msm}."
    return text


def path_counts(trials: Trials) -> pd.DataFrame:
    """Count the records on each path, and at each fork where some stopped."""
    design, total = trials.design, trials.counts()[0]
    complete = trials.counts(trials.complete)[0]
    forks = [f"{describe(at)}, {node.variable} missing" for at, node in design.nodes.items()]
    table = pd.DataFrame(
        {
            "label": [path.label for path in design.paths] + forks,
            "treatment_probability": [p.treatment_probability for p in design.paths]
            + [np.nan] * len(forks),
            "complete": complete,
            "incomplete": total - complete,
        }
    )
    return table[(table.index < len(design.paths)) | (total > 0)].reset_index(drop=True)


def paths_table(title: str, counts: pd.DataFrame) -> Table:
    header = ["Path", "Chance of its treatments by design", "People"]
    columns = [
        counts["label"],
        [figure(p, 3) for p in counts["treatment_probability"]],
        counts["complete"],
    ]
    if counts["incomplete"].any():
        header[-1:] = ["Complete", "Incomplete"]
        columns.append(counts["incomplete"])
    return Table(title, header, [list(map(str, row)) for row in zip(*columns, strict=True)])


def regime_blocks(regimes: pd.DataFrame, alpha: float) -> list[Block]:
    """Show :meth:`Analysis.to_frame`, and say what it means."""
    level = _level(alpha)
    rows = [
        [
            str(number),
            row["label"],
            *_estimate(row),
            "not estimable" if np.isnan(row["estimate"]) else "yes" if row["in_best_set"] else "no",
            figure(row["max_distance"]),
        ]
        for number, row in regimes.iterrows()
    ]
    header = ["", "Regime", "Estimate", "SE", f"{level} CI", "Could be best", "Behind by at most"]
    numbers = regimes.index[regimes["in_best_set"]]
    kept = f"{'one of regimes' if len(numbers) > 1 else 'regime'} {listing(numbers, len(regimes))}"
    return [
        Table("Regimes", header, rows),
        f"With {level} confidence the best is {kept}. The limits on each regime's "
        "distance from the best hold together; the intervals for the means hold one at a time.",
    ]


def contrasts_table(
    title: str, names: dict[str, list[str]], table: pd.DataFrame, alpha: float
) -> Table:
    """Show estimated contrasts after the columns that name them."""
    tested = "p_value" in table
    header = [*names, "Estimate", "SE", f"{_level(alpha)} CI", *["p"] * tested]
    rows = [
        [*labels, *_estimate(row), *([_p(row["p_value"])] if tested else [])]
        for *labels, (_, row) in zip(*names.values(), table.iterrows(), strict=True)
    ]
    return Table(title, header, rows)


def pairs_table(pairs: pd.DataFrame, alpha: float) -> Table:
    names = [f"{a} - {b}" for a, b in zip(pairs["first"], pairs["second"], strict=True)]
    title = "All pairs, with simultaneous intervals"
    return contrasts_table(title, {"Regimes": names}, pairs, alpha)


def stage_effects_table(effects: pd.DataFrame, alpha: float) -> Table:
    rows = effects.to_dict("records")
    names = {
        "Comparison": [f"{r['treatment']}: {r['first']} against {r['second']}" for r in rows],
        "Among": [f"{r['among']} (n = {r['n']:,})" for r in rows],
    }
    return contrasts_table("Stage effects, averaged over later stages", names, effects, alpha)


def global_test_text(test: GlobalTest) -> str:
    if not test.df:
        return "The regimes cannot be tested for a difference: no contrast has a variance."
    statistic = (
        f"chi-square({test.df}) = {figure(test.statistic)}"
        if np.isinf(test.denominator_df)
        else f"F({test.df}, {test.denominator_df:.1f}) = {figure(test.statistic / test.df)}"
    )
    p_value = _p(test.p_value)
    return f"Any difference among regimes: {statistic}, p {'= ' * (p_value[0] != '<')}{p_value}."


def _estimate(row: pd.Series) -> list[str]:
    interval = f"({figure(row['lower'])}, {figure(row['upper'])})"
    return [figure(row["estimate"]), figure(row["se"]), "-" if np.isnan(row["lower"]) else interval]


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _p(value: float) -> str:
    return "-" if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"
