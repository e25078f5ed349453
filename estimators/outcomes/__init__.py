"""How each kind of outcome is read, and how its records become what the solver averages."""

from collections.abc import Callable

from estimators.fitting import fragility
from estimators.fitting.equations import Fit, solve
from estimators.fitting.estimator import Estimator
from estimators.outcomes import survival, visits
from smartsim.outcomes.survival import Survival
from smartsim.outcomes.visits import Visits
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials

_FITS: dict[type, Callable[[Trials, Estimator, Targets | None], Fit]] = {
    Visits: visits.fit,
    Survival: survival.fit,
}
"""The kinds whose record is more than one weighted value."""

_FRAGILE: dict[type, Callable[[Trials], None]] = {Survival: survival.note_fragile}
"""The kinds whose ``outcome`` is not itself what is averaged."""


def fit(trials: Trials, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Estimate the regimes' values, or other targets, in every trial of a batch."""
    own = (_FITS[type(kind)] for kind in trials.design.kind.layers if type(kind) in _FITS)
    return next(own, solve)(trials, estimator, targets)


def note_fragile(trials: Trials) -> None:
    """Say which regimes of one trial rest on too little for the stated error rates to hold."""
    own = (_FRAGILE[type(kind)] for kind in trials.design.kind.layers if type(kind) in _FRAGILE)
    next(own, fragility.note_fragile)(trials)
