"""The marginal structural model: how the regime means are tied together."""

from functools import lru_cache
from typing import Any

import numpy as np

from estimators.fitting.regression import log_linear, regress
from smartsim.checks import Array, refusal
from smartsim.errors import InputError
from smartsim.tree.design import Design
from smartsim.tree.scales import LINKS


@lru_cache(maxsize=64)
def msm_matrix(design: Design, msm: str | tuple[tuple[float, ...], ...] | None) -> Array:
    """Return the model's matrix, with a column for each regime and a row for each coefficient."""
    regimes = len(design.regimes)
    if msm is None:
        return np.eye(regimes)
    matrix = _from_formula(design, msm) if isinstance(msm, str) else np.array(msm).T
    if matrix.shape[1] != regimes:
        raise refusal(
            "msm", f"has {matrix.shape[1]} rows, but needs one for each of {regimes} regimes."
        )
    residual = np.linalg.lstsq(matrix.T, np.ones(regimes))[0] @ matrix - 1
    if np.abs(residual).max() > 1e-8:
        raise refusal(
            "msm", "has no intercept, so its results would depend on the outcome's origin. Add one."
        )
    if np.linalg.matrix_rank(matrix) < 2:
        raise refusal("msm", "gives every regime the same mean. Add a term for a treatment.")
    return matrix


def solve_msm(
    model: Array, sums: Array, total: Array, scale: str | None
) -> tuple[Array, Array, Array]:
    """Solve Σ_k D_k·(sums_k − total_k·m_k) = 0 in each trial, leaving out targets with no total.

    The model is g(m) = D′β, for the scale's link g. Return the estimates g(m) (B, K), the means m,
    and the map (B, K, K) from equations to estimates.
    """
    estimable = total > 0
    raw = np.divide(sums, total, out=np.zeros(sums.shape), where=estimable)
    features = np.broadcast_to(model, (len(sums), *model.shape))
    if scale == "log":
        regression = log_linear(features, raw, total)
    else:
        regression = regress(features, raw[:, None], total, logistic=scale == "log-odds")
    theta = regression.coefficients[:, 0] @ model
    means = LINKS[scale].inverse(theta) if scale in LINKS else theta
    solve = model.T @ regression.inverse[:, 0] @ model * estimable[:, None]
    if regression.diverging is not None:
        estimable &= ~regression.diverging[:, 0]
    return np.where(estimable, theta, np.nan), means, solve


def _from_formula(design: Design, formula: str) -> Array:
    from estimators.fitting import factors, formulas

    table, regimes = _regime_table(design), len(design.regimes)
    terms = formulas.parse(formula, table, "a choice that regimes make")
    coded = {factor: factors.on_rows(factor, table) for term in terms for factor in term}
    blocks = [
        formulas.multiply([coded[factor].columns for factor in product], (regimes,))
        for product in formulas.products(terms, coded, regimes)
    ]
    if not blocks:
        raise InputError(f"The formula {formula!r} has no terms. Add a term for a treatment.")
    rows = np.concatenate(blocks)
    return rows[formulas.independent(rows)]


def _regime_table(design: Design) -> dict[str, Any]:
    """Each regime's choices: ``A2`` or, if that depends on tailoring, ``A2_yes``, ``A2_no``."""
    from estimators.fitting.formulas import level_column

    table = {}
    for stage, treatment in enumerate(design.treatments):
        forks = design.randomisations(stage)
        situations = dict.fromkeys(design.tailoring(history) for history in forks)
        for when in situations:
            here = [history for history in forks if design.tailoring(history) == when]
            levels = list(dict.fromkeys(b.level for at in here for b in forks[at].branches))
            chosen = [next((rule[at] for at in here if at in rule), None) for rule in design.rules]
            suffix = [level for _, level in when] if len(situations) > 1 else []
            table["_".join([treatment, *suffix])] = level_column(chosen, levels)
    return table
