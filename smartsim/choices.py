"""The choices of the options of an outcome's parts. The first is the default."""

from smartsim.options.option import Default as Default

PLANNED_PROBABILITIES = ("design", "observed")
WEIGHT_BY = ("people", "clusters")
VISIT_SUMMARY = ("end", "change", "auc")
VISIT_STRUCTURE = ("exchangeable", "ar1")
SURVIVAL_SUMMARY = ("rmst", "survival")
DISTRIBUTION = ("normal", "lognormal", "gamma", "count")
DROPOUT_TIMING = ("end", "throughout")
