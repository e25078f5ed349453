"""How each kind of outcome is read, and how its records become what the solver averages."""

from estimators.fitting.equations import Fit, solve
from estimators.fitting.estimator import Estimator
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials


def fit(trials: Trials, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Estimate the regimes' values, or other targets, in every trial of a batch."""
    return solve(trials, estimator, targets)
