"""How each kind of outcome is read, and how its records become what the solver averages."""

from collections.abc import Callable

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


def fit(trials: Trials, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Estimate the regimes' values, or other targets, in every trial of a batch."""
    own = (_FITS[type(kind)] for kind in trials.design.kind.layers if type(kind) in _FITS)
    return next(own, solve)(trials, estimator, targets)
