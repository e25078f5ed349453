"""The options that planning, analysis and simulation share."""

from smartsim.options.option import Option, Section
from smartsim.options.values import Choice, Number, Numbers, Source, Switch, Text, Whole

DESIGN = Option("design", Source(), "A design file, or a built-in name.", label="Design")
MIN_DELTA = Option(
    "min_delta",
    Number(0),
    "Regimes this far from the best, or farther, are inferior.",
    label="Δ_min",
)
POWER = Option("power", Number(0, 1), "The power to reach.", default=0.8, label="Power")
ALPHA = Option(
    "alpha",
    Number(1e-6, 0.5, "[)"),
    "The chance of losing the best regime, or of a false positive.",
    default=0.05,
    label="Alpha",
)
LOWER_IS_BETTER = Option(
    "lower_is_better",
    Switch(),
    "Whether low outcomes are good, or high ones.",
    default=False,
    default_help="as the design says, or else higher",
    label="Direction",
    opposite="--higher-is-better",
)

AIM = Option(
    "aim",
    Choice(
        {
            "best-set": "Screen out the inferior regimes",
            "first-stage": "Compare the first treatments",
            "second-stage": "Compare the second treatments",
            "two-regimes": "Compare two regimes",
            "any-difference": "Find any difference among regimes",
            "best-estimate": "Have the best regime come out top",
        }
    ),
    "The primary aim.",
    default="best-set",
    label="Aim",
    section=Section.AIM,
)
REGIMES = Option(
    "regimes",
    Numbers(Whole()),
    "For two-regimes: their numbers, as in 1,3.",
    label="Regimes",
    section=Section.AIM,
)
AMONG = Option(
    "among", Text(), "For a stage's effect: whose, as in R=no.", label="Among", section=Section.AIM
)
MARGIN = Option(
    "margin",
    Number(0),
    "Non-inferiority, for an aim with one comparison: a one-sided test that the first named is "
    "worse than the second by less than this, on the scale of the estimates.",
    label="Non-inferiority margin",
    section=Section.AIM,
)

SEED = Option(
    "seed", Whole(0), "The random seed.", default=0, label="Seed", section=Section.SIMULATION
)
JOBS = Option(
    "jobs",
    Whole(1, 1024),
    "Worker processes.",
    default_help="one for each core",
    section=Section.SIMULATION,
)
