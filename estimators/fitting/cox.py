"""Cox's proportional hazards model on a grid of times, fitted apart in each of many groups.

Groups are often small, so each slope has a weak penalty: a standard normal prior on the log hazard
ratio for one SD. That keeps a slope finite however few the events, and fades as they grow.
"""

from dataclasses import dataclass

import numpy as np

from smartsim.checks import Array

_MOST_STEPS = 30


@dataclass(frozen=True)
class RiskSets:
    """Who is at risk when. Each of N people is in one of G groups, from ``first`` to ``last``.

    Those are numbers of the J steps of the grid. Someone with an ``event`` has it at their last.
    """

    group: Array
    first: Array
    last: Array
    event: Array
    shape: tuple[int, int]

    def at_risk(self, values: Array) -> Array:
        """Sum values (N,) over those at risk in each group at each step (G, J)."""
        return self._by_step(self.first, values).cumsum(axis=1) - self._left_before(values)

    def events(self) -> Array:
        """Count the events (G, J)."""
        return self._by_step(self.last, self.event)

    def by_group(self, values: Array) -> Array:
        return np.bincount(self.group, values, self.shape[0])

    def while_at_risk(self, steps: Array) -> Array:
        """Sum the steps' values (G, J) over each person's time at risk (N,)."""
        total = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
        return total[self.group, self.last + 1] - total[self.group, self.first]

    def _by_step(self, step: Array, values: Array) -> Array:
        cell = self.group * self.shape[1] + step
        return np.bincount(cell, values, np.prod(self.shape)).reshape(self.shape)

    def _left_before(self, values: Array) -> Array:
        leaving = self._by_step(self.last, values)
        return leaving.cumsum(axis=1) - leaving


def cox(sets: RiskSets, columns: Array) -> tuple[Array, Array]:
    """Return the baseline hazards Λ (G, J) and the relative risks r (N,), given covariates (p, N).

    A person passes a step without the event with the chance exp(−Λ·r). Λ is −log(1 − d/m) over the
    mean r of the m at risk, so that with no covariates the chances are Kaplan–Meier's.
    """
    events, count = sets.events(), sets.at_risk(np.ones(len(sets.group)))
    risk = _relative_risks(sets, columns) if len(columns) else np.ones(len(sets.group))
    some = events > 0
    hazard = np.zeros(sets.shape)
    with np.errstate(divide="ignore"):  # It is infinite where all who are at risk have the event.
        hazard[some] = -np.log1p(-events[some] / count[some]) * count[some]
    hazard[some] /= sets.at_risk(risk)[some]
    return hazard, risk


def _relative_risks(sets: RiskSets, columns: Array) -> Array:
    """Maximise the penalised partial likelihood, with Breslow's ties, by Newton's method."""
    people = sets.by_group(np.ones(len(sets.group))).clip(1)
    x = columns - np.array([sets.by_group(row) / people for row in columns])[:, sets.group]
    sd = np.sqrt([sets.by_group(row**2) / people for row in x])
    constant = sd <= 1e-10 * np.abs(columns).max(axis=1, keepdims=True)
    x /= np.where(constant, np.inf, sd)[:, sets.group]

    events, slopes = sets.events(), np.zeros((sets.shape[0], len(x)))
    for _ in range(_MOST_STEPS):
        risk = np.exp(np.einsum("pn,np->n", x, slopes[sets.group]))
        total = np.where(events > 0, sets.at_risk(risk), np.inf)
        expected = risk * sets.while_at_risk(events / total)
        means = np.stack([sets.at_risk(risk * row) / total for row in x], axis=1)
        score = np.array([sets.by_group(row * (sets.event - expected)) for row in x]).T - slopes
        squares = np.array([[sets.by_group(expected * one * other) for one in x] for other in x]).T
        information = squares - (means * events[:, None]) @ means.mT + np.eye(len(x))
        step = np.linalg.solve(information, score[..., None])[..., 0]
        longest = np.abs(step).max(axis=1, keepdims=True)
        if longest.max() < 1e-9:
            break
        slopes += step / longest.clip(1)
    return risk
