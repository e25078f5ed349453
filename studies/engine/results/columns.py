"""The names of the columns of a study's tables, which a user's own names must not repeat."""

from studies.engine.results.performance import ESTIMATION, SELECTION

_MEASURES = (*SELECTION, *ESTIMATION, "truth", "mean_n")

COLUMNS = frozenset(
    ("scenario", "n", "estimator", "trial", "regime", "estimate", "se", "lower", "upper")
).union(
    ("in_best_set", "best", "inferior", "failure", "trial_n"),
    ("reps", "failed", "incomplete", "analysed"),
    _MEASURES,
    (f"{name}_mcse" for name in _MEASURES),
)

TEST_COLUMNS = ("test", "null_true", "reps", "untested", "rejection", "rejection_mcse")

ESTIMATE_COLUMNS = ("regime", "analysed", "truth", "truth_mcse", "coverage", "coverage_mcse")
"""Those that the table of estimates has even if no estimator gives an estimate."""
