"""The choices of each option, stated once. The first is the default, where there is a fixed one.

This module imports nothing, so that commands can list the choices and still start at once.
"""

from smartsim.options.option import Default as Default

METHOD = ("ipw", "aipw")
VARIANCE = ("corrected", "sandwich")
PROBABILITIES = ("design", "observed", "modelled")
PLANNED_PROBABILITIES = PROBABILITIES[:2]
"""A plan has no covariates to model them on."""
SCALE = ("mean", "risk", "log-odds")
BINARY_SCALE = SCALE[1:]
DROPOUT = ("refuse", "complete-cases", "weight")

AIM = ("best-set", "first-stage", "second-stage", "two-regimes", "any-difference", "best-estimate")
STRUCTURE = ("unstructured", "exchangeable")
INTEGRATION = ("deterministic", "monte-carlo")

EMPTY_PATHS = ("fail", "compare")
FIGURE = ("lollipop", "zip", "lines")

WEIGHT_BY = ("people", "clusters")
VISIT_SUMMARY = ("end", "change", "auc")
VISIT_STRUCTURE = ("exchangeable", "ar1")
SURVIVAL_SUMMARY = ("rmst", "survival")


DISTRIBUTION = ("normal", "lognormal", "gamma", "count")
DROPOUT_TIMING = ("end", "throughout")
STUDY_PLOT = ("lines", "lollipop", "zip")
