"""Inverse probabilities of treatment and of staying, with the scores of whatever was estimated."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimators.fitting import covariates, dropout
from estimators.fitting.estimator import Estimator
from estimators.fitting.regression import invert, multinomial, option_chances
from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.tree.targets import Stage, Targets, design_stages
from smartsim.tree.trials import Memo, Trials

STAYING = -1
"""Stands in for a stage in the models of dropout."""

LARGE_WEIGHT = 20
"""The inverse of a 5% chance of staying, or of not being censored."""


@dataclass(frozen=True, eq=False)
class ChanceModel:
    """A fitted model of a randomisation, or of staying.

    Attributes
    ----------
    own
        (B, n): the fitted chance of what happened to each person, and 1 for those not at risk.
    scores, inverse
        Each person's score (B, q, n), and the inverse information (B, q, q).
    slopes, separated
        (B,): the number of coefficients on covariates, and of people whom those separate.
    """

    stage: int
    own: Array
    scores: Array
    inverse: Array
    slopes: Array
    separated: Array

    def projection(self, terms: Array) -> Array:
        """Return what estimating this model takes off ``terms`` (B, K, n), which it weights."""
        return terms @ self.scores.mT @ self.inverse @ self.scores


@dataclass(frozen=True, eq=False)
class DropoutModel:
    """The fitted model of a wave of dropout.

    Attributes
    ----------
    labels, asked
        A label for each of its covariates' columns, and how many come before the older visits'.
    memo
        Where AIPW keeps the wave's predictors, which serve every outcome too.
    """

    wave: dropout.Wave
    chances: ChanceModel
    labels: list[str]
    asked: int
    slopes: dropout.Slopes
    memo: Memo = field(default_factory=dict)

    @cached_property
    def weight(self) -> Array:
        """(B, n): 0 for those who left, and for the rest 1 over their chance of staying."""
        return ~self.wave.left / self.chances.own


@dataclass(frozen=True)
class Weights:
    """Everyone's weights.

    Attributes
    ----------
    staying, treatment
        (B, n): how much each record counts, which is 0 for an incomplete one, and the inverse
        probabilities by stage.
    abandoned
        (B, places): where dropouts were to be weighted for, but nobody stayed to stand for them.
    dropout
        In time order. Their ``chances`` are among ``models``.
    """

    staying: Array
    treatment: dict[int, Array]
    models: list[ChanceModel]
    abandoned: Array
    dropout: list[DropoutModel]

    def cumulative(self, targets: Targets, trials: Trials) -> Array:
        """Return the product (B, K, n) of each person's weights, or 0 where they are off target."""
        product = self.staying * trials.at(targets.population)
        for stage in targets.stages:
            product *= self.treatment[stage.index]
        return product[:, None] * trials.at(targets.follows[-1])

    def failures(self) -> dict[str, Array]:
        """Return the trials (B,) whose weights cannot be used, by reason."""
        failures: dict[str, Array] = {}
        for model in self.models:
            what = "dropout" if model.stage == STAYING else f"stage {model.stage + 1}'s treatment"
            reason = f"Separation: the covariates predict {what} perfectly. Use fewer covariates."
            least = dropout.MANY_DROPOUTS if model.stage == STAYING else 1
            failures[reason] = failures.get(reason, False) | (model.separated >= least)
        return failures


def fit_weights(trials: Trials, estimator: Estimator, memo: Memo | None = None) -> Weights:
    """Return everyone's weights, estimating the probabilities where the estimator says to.

    The visits of the same people may share a ``memo``, so that each wave's model is fitted once.
    """
    complete = trials.complete
    staying, of_dropout = complete.astype(float), []
    abandoned = np.zeros((len(complete), len(trials.design.places)), bool)
    if estimator.dropout == "weight":
        abandoned = dropout.abandoned(trials)
        of_dropout = _dropout_models(trials, estimator, {} if memo is None else memo)
        for model in of_dropout:
            staying *= model.weight
    elif estimator.dropout == "refuse" and not complete.all():
        _refuse_dropout(trials, complete)

    if trials.weight is not None:
        staying *= trials.weight

    counted = complete | (estimator.dropout == "weight")
    treatment, models = {}, [model.chances for model in of_dropout]
    for stage in design_stages(trials.design):
        if estimator.probabilities == "design" and trials.probabilities:
            treatment[stage.index] = 1 / _recorded_chances(trials, stage)
        elif estimator.probabilities == "design":
            treatment[stage.index] = (1 / stage.probability).take(trials.place)
        elif estimator.probabilities == "observed":
            models.append(_observed_shares(trials, stage, counted))
            treatment[stage.index] = 1 / models[-1].own
        else:
            forks = list(_treatment_models(trials, estimator, stage, counted))
            treatment[stage.index] = 1 / np.prod([model.own for model in forks], axis=0)
            models += forks
    return Weights(staying, treatment, models, abandoned, of_dropout)


def _recorded_chances(trials: Trials, stage: Stage) -> Array:
    """Return each record's own chance of its treatment, which is 1 if it was not randomised."""
    chances = np.where(trials.at(stage.randomised), trials.probabilities[stage.index], 1)
    if (wrong := ~((chances > 0) & (chances <= 1))).any():
        trial = wrong.any(axis=1).argmax()
        raise InputError(
            f"The probability of {trials.design.treatments[stage.index]} is blank, or is not above "
            f"0 and at most 1, in {trials.cite(trial, wrong[trial])}. Give everyone who was "
            "randomised the chance that they had of the treatment they got.",
            option="probability_columns",
        )
    return chances


def _refuse_dropout(trials: Trials, complete: Array) -> None:
    design, trial = trials.design, complete.all(axis=1).argmin()
    lost = ~complete[trial]
    lacks = ["the outcome"] * len(design.paths) + [node.variable for node in design.nodes.values()]
    names, counts = np.unique(np.take(lacks, trials.place[trial, lost]), return_counts=True)
    causes = ", ".join(
        f"{count} first lack {name}" for name, count in zip(names, counts, strict=True)
    )
    early = ""
    if any(name != "the outcome" for name in names):
        remedy = keyword("ended_early", True)
        early = f" If paths ended early with the outcome known, as by death, give {remedy}."
    raise InputError(
        f"{lost.sum()} of {lost.size} records have missing values: {causes} "
        f"({trials.cite(trial, lost)}). Choose how to treat dropout: "
        f"{keyword('dropout', 'complete-cases')} leaves them out, and "
        f"{keyword('dropout', 'weight')} lets similar people who stayed stand for them.{early}",
        option="dropout",
    )


def _treatment_models(
    trials: Trials, estimator: Estimator, stage: Stage, counted: Array
) -> Iterator[ChanceModel]:
    """One model for each fork: a multinomial logit on the covariates.

    Any covariates will do, since the treatment was randomised. So the markers of gaps are left out:
    one that marks few people would predict their treatment perfectly.
    """
    known = estimator.known_by(stage.index)
    names = [name for name in known if name not in map(covariates.gap_marker, known)]
    fork, option = stage.fork.take(trials.place), stage.option.take(trials.place)
    for number, history in enumerate(stage.forks):
        here = (fork == number) & counted
        _, columns = covariates.main_effects(trials, names, np.where(here, 0, -1))
        options = len(trials.design.nodes[history].branches)
        chosen = (option[:, None] == np.arange(options)[:, None]) & here[:, None]
        # An option that nobody drew also sends the fit off, and is reported as an empty path.
        at_stake = chosen.any(axis=2).all(axis=1, keepdims=True)
        yield _model(stage.index, here[:, None], columns, chosen, at_stake)


def _observed_shares(trials: Trials, stage: Stage, counted: Array) -> ChanceModel:
    """Estimate each option's chance by its share p of the m people at its fork.

    That is the logit with no covariates. Its scores are the options' indicators less p, and its
    information is m·(diag(p) − p·p′). Both leave out each fork's first option.
    """
    pairs = np.column_stack([stage.fork, stage.option])
    cells = np.unique(pairs[stage.randomised], axis=0)
    chose = (pairs == cells[:, None]).all(axis=2)
    same_fork, free = cells[:, :1] == cells[:, 0], cells[:, 1] > 0
    counts = trials.counts(counted).astype(float) @ chose.T
    shares = counts / (counts @ same_fork).clip(1)
    own = np.where(counted, trials.of_place(shares @ chose + ~stage.randomised), 1)
    scores = (chose - shares[..., None] * (same_fork @ chose))[:, free]
    information = counts[..., None] * (np.eye(len(cells)) - same_fork * shares[:, None])
    inverse, none = invert(information[:, free][..., free]), np.zeros(len(own), int)
    scores = trials.of_place(scores) * counted[:, None]
    return ChanceModel(stage.index, own, scores, inverse, slopes=none, separated=none)


def _dropout_models(trials: Trials, estimator: Estimator, memo: Memo) -> list[DropoutModel]:
    """Return each wave's model, fitting only those that no other visit has needed."""
    visit = estimator.covariates  # They include the earlier visits, and so tell which this is.
    if visit not in memo:
        models = []
        for wave in dropout.waves(trials, estimator):
            key = wave.point, wave.way, tuple(wave.covariates), tuple(wave.predictors)
            if key not in memo or not memo[key].wave.same_as(wave):
                if not wave.at_risk.any():
                    continue
                memo[key] = _dropout_model(trials, wave)
            models.append(memo[key])
        memo[visit] = models
    return memo[visit]


def _dropout_model(trials: Trials, wave: dropout.Wave) -> DropoutModel:
    """A level for each history, and slopes for the covariates that its leavers have."""
    labels, columns = covariates.main_effects(trials, wave.covariates, wave.history, left=wave.left)
    older = wave.older_columns(trials)
    columns += older.values()
    events = np.minimum(wave.sums(wave.left), wave.sums(~wave.left))
    slopes = wave.slopes(columns, events)
    levels, pooled = wave.features(columns, slopes)
    chosen = np.stack([wave.left, ~wave.left], axis=1) & wave.at_risk[:, None]
    chances = _model(STAYING, np.stack(levels, axis=1), pooled, chosen, wave.left)
    return DropoutModel(wave, chances, [*labels, *older], len(labels), slopes)


def _model(
    stage: int, groups: Array, columns: list[Array], chosen: Array, at_stake: Array
) -> ChanceModel:
    """Fit the choices (B, L, n) on group indicators (B, G, n) and covariate columns.

    ``at_stake`` marks the people for whom a fitted chance of 0 or 1 spoils the weights.
    """
    here = np.any(groups, axis=1)
    features = np.concatenate([groups, *(c[:, None] for c in columns)], axis=1, dtype=float)
    fit = multinomial(features, chosen[:, 1:], here.astype(float))
    others = option_chances(fit.coefficients @ features)
    chances = np.concatenate([1 - others.sum(axis=1, keepdims=True), others], axis=1)
    own = np.where(here, (chances * chosen).sum(axis=1), 1).clip(1e-300)
    scores = ((chosen[:, 1:] - others) * here[:, None])[:, :, None] * features[:, None]
    assert fit.diverging is not None
    return ChanceModel(
        stage,
        own,
        scores.reshape(len(here), -1, here.shape[1]),
        fit.inverse[:, 0],
        slopes=(~fit.aliased)
        .reshape(len(here), others.shape[1], -1)[..., groups.shape[1] :]
        .sum((1, 2)),
        separated=np.sum(fit.diverging.any(axis=1) & at_stake, axis=1),
    )
