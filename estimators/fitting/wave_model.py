"""The predictors with which AIPW stands in for a wave of dropouts.

They do not depend on the outcome, so one set, and one inverse of their cross-product, serves every
later visit and every target.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.fitting.covariates import main_effects
from estimators.fitting.dropout import Wave, Way
from estimators.fitting.estimator import Estimator
from estimators.fitting.regression import Regression, cross_product, invert, leverages, regress
from estimators.fitting.weights import DropoutModel
from estimators.fitting.working_model import formula_columns
from smartsim.checks import Array
from smartsim.errors import Caution, notify
from smartsim.tree.targets import design_stages
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class Predictors:
    """A wave's features ``x`` (B, p, n), and the ``weights`` (B, n) of those who stayed.

    They are ``short`` if many who left go without a slope for a covariate that was asked for.
    """

    x: Array
    weights: Array
    short: bool

    def fit(self, response: Array, *, logistic: bool) -> Regression:
        """Regress the responses (B, R, n) on the features."""
        if logistic:
            return regress(self.x, response, self.weights, logistic=True)
        scores = (response * self.weights[:, None]) @ self.x.mT
        return Regression(scores @ self._inverse[:, 0], self._inverse)

    @cached_property
    def linear_leverage(self) -> Array:
        return leverages(self.x, self._inverse) * self.weights[:, None]

    @cached_property
    def _inverse(self) -> Array:
        return invert(cross_product(self.x, self.weights[:, None]))[:, None]


def predictors(
    trials: Trials, estimator: Estimator, model: DropoutModel, response: Array, counted: Array
) -> Predictors:
    """Return the predictors of a wave, which are the last ones if nothing in them has changed.

    There is a level for each history, and slopes for the covariates and for the working models'
    functions of them. With slopes by history they span those models.
    """
    wave = model.wave
    weights = counted * (wave.at_risk & ~wave.left)
    made_from = [estimator.working_models, weights.tobytes()]
    successes = None
    if trials.design.kind.family.logistic:
        successes = wave.sums(response.mean(axis=1) * (weights > 0))
        made_from.append(successes.tobytes())
    key = tuple(made_from)
    found = model.memo.get(key) or _built(trials, estimator, wave, weights, successes)
    model.memo.clear()
    if wave.way != Way.RETURNING:  # Each visit has several of those, which would fill the memory.
        model.memo[key] = found
    if found.short:
        notify(
            Caution(
                "Too few people or events remain to predict some dropouts' outcomes from all the "
                "covariates, so AIPW rests on the dropout model there. Use fewer covariates."
            )
        )
    return found


def _built(
    trials: Trials, estimator: Estimator, wave: Wave, weights: Array, successes: Array | None
) -> Predictors:
    _, columns = main_effects(trials, wave.predictors, wave.history, left=wave.left)
    if estimator.working_models:
        stages = [
            (stage.index, formula, estimator.known_by(stage.index))
            for stage in design_stages(trials.design)
            if stage.index <= wave.point.known_by
            and (formula := estimator.working_models[stage.index])
        ]
        usable = {*wave.predictors, *wave.older}
        columns += formula_columns(trials, stages, wave.history, wave.left, usable)
    asked = len(columns)
    columns += wave.older_columns(trials).values()
    columns += wave.older_columns(trials, gaps=True).values()
    events = wave.sums(weights > 0)
    if successes is not None:
        events = np.minimum(successes, events - successes)
    slopes = wave.slopes(columns, events)
    levels, pooled = wave.features(columns, slopes)
    x = np.stack([*levels, *pooled], axis=1, dtype=float)
    return Predictors(x, weights, wave.short_of(slopes, asked))
