"""The options that say what is reported of an analysis, and those that run a plan of several."""

from smartsim.options.option import Option, Section
from smartsim.options.values import Names, Numbers, Switch, Text, Whole

CONTRAST = Option(
    "contrasts",
    Numbers(),
    "A weight for each regime, as in 1,0,-1,0. Repeatable.",
    section=Section.COMPARISONS,
    repeatable=True,
    spelling="--contrast",
)
PAIRS = Option(
    "pairs",
    Switch(),
    "Compare all pairs, with simultaneous intervals.",
    section=Section.COMPARISONS,
)
COMPARISONS = (CONTRAST, PAIRS)

BASELINE = Option(
    "baseline",
    Names(),
    "The columns of the baseline table, as in age,sex,C(site).",
    default_help="the first stage's covariates, in a report",
    section=Section.OUTPUT,
)
TITLE = Option(
    "title", Text(), "The title of the report and of the figure.", section=Section.OUTPUT
)

PLAN = Option(
    "plan",
    Text(),
    "An analysis plan in TOML, which takes the place of the options that say what to analyse.",
    metavar="FILE",
)
SIMULATE = Option(
    "simulate",
    Whole(10, 100_000),
    "In place of DATA: try the plan on a simulated trial of so many people, or clusters.",
    section=Section.SIMULATION,
    metavar="N",
)
