"""The options of ``plan``: what is assumed, and what is asked."""

from dataclasses import replace

from smartsim.options import analysis, common, outcome
from smartsim.options.option import Option, Section
from smartsim.options.values import (
    Choice,
    KeyedNumbers,
    Names,
    Number,
    Numbers,
    Source,
    Switch,
    Text,
    Whole,
)

ATTRITION = Option(
    "attrition",
    Number(0, 1, "[)"),
    "The share of people whose outcome is lost.",
    default=0.0,
    label="Attrition",
)
SCALE = Option(
    "scale",
    analysis.SCALE.type,
    "The scale of the planned analysis, and so of its effects and its margin.",
    default_help="mean or risk, but log-odds for a binary outcome's two-sided comparison",
    label="Scale",
    section=Section.AIM,
)
PROBABILITIES = replace(
    analysis.PROBABILITIES,
    type=Choice({"design": "Planned probabilities", "observed": "Observed shares"}),
    help="What the analysis will weight by.",
)
"""A plan has no covariates to model them on."""

FAMILY = replace(outcome.FAMILY, default_help="the design's")
CORRELATION = Option(
    "correlation",
    Number(-1, 1),
    "Of a baseline measurement with the outcome, within each path. With visits: of one person's "
    "visits.",
    label="Baseline correlation",
    section=Section.ESTIMATION,
)
CHANGE = Option(
    "change",
    KeyedNumbers(),
    "Replace a number of the design, as in A1.*.R.yes.probability=0.3. Repeatable.",
    section=Section.WHAT_IF,
    repeatable=True,
    metavar="KEY=X",
)

EFFECT_SIZE = Option(
    "effect_size",
    Number(0, ends="[)"),
    "A standardised effect, for the designs everyone, prototypical and one-arm.",
    label="Effect size",
    section=Section.EFFECT_SIZE,
)
RESPONSE_RATE = Option(
    "response_rate",
    Numbers(Number(0, 1, "[)"), or_one=True),
    "One for both arms, or one for each.",
    label="Response rate",
    section=Section.EFFECT_SIZE,
)
RENAME = Option(
    "rename",
    Text(),
    "Your name for one of the standard design's treatments, as in therapy=CBT.",
    section=Section.EFFECT_SIZE,
    repeatable=True,
    metavar="OLD=NEW",
)

COV = Option(
    "cov",
    Source(),
    "n times the covariance of the regime estimates, or extend-ipw or extend-aipw.",
    section=Section.PUBLISHED,
    metavar="FILE",
)
DELTA = Option(
    "delta", Numbers(), "Each regime's distance from the best.", section=Section.PUBLISHED
)
THETA = Option("theta", Numbers(), "Or else each regime's mean.", section=Section.PUBLISHED)
SE = Option(
    "se",
    Numbers(),
    "In place of a covariance: the standard errors of a published table's means.",
    section=Section.PUBLISHED,
)
TRIAL_SIZE = Option(
    "trial_size", Whole(2), "The number that the table analysed.", section=Section.PUBLISHED
)
STANDARDIZED = Option(
    "standardized",
    Switch(),
    "The distances, and the least that is inferior, are in SDs of each difference from the best.",
    default=False,
    section=Section.PUBLISHED,
)

STRUCTURE = Option(
    "structure",
    Choice({"unstructured": "Unstructured", "exchangeable": "Exchangeable"}),
    "Replace the covariance by the nearest of this kind.",
    default="unstructured",
    section=Section.NUMERICS,
)
BLOCKS = Option(
    "blocks", Names(), "Each regime's exchangeable block, as in 1,2,2.", section=Section.NUMERICS
)
INTEGRATION = Option(
    "method",
    Choice({"deterministic": "Deterministic", "monte-carlo": "Monte Carlo"}),
    "How probabilities are integrated. The second is the paper's Algorithms 1 and 2.",
    default="deterministic",
    section=Section.NUMERICS,
)
DRAWS = Option(
    "draws", Whole(10_000, 10**7), "For monte-carlo.", default=200_000, section=Section.NUMERICS
)

AIMS = (common.AIM, common.MIN_DELTA, common.REGIMES, common.AMONG, common.MARGIN, SCALE)
"""What the trial is to show."""

KIND = (
    FAMILY,
    *outcome.CLUSTERS,
    outcome.TIMES,
    outcome.RANDOMIZED_AT,
    outcome.HORIZON,
    outcome.SUMMARY,
)
"""What states or changes a design's kind of outcome."""

PLAN = (
    common.DESIGN,
    *AIMS,
    common.LOWER_IS_BETTER,
    common.ALPHA,
    ATTRITION,
    EFFECT_SIZE,
    RESPONSE_RATE,
    RENAME,
    *outcome.NAMING,
    COV,
    DELTA,
    THETA,
    SE,
    TRIAL_SIZE,
    STANDARDIZED,
    *KIND,
    PROBABILITIES,
    CORRELATION,
    CHANGE,
    STRUCTURE,
    BLOCKS,
    INTEGRATION,
    DRAWS,
    common.SEED,
)
"""The keywords of ``plan``, and the flags that ``power``, ``size`` and ``effect`` share."""

ENROLLED = Option(
    "n",
    Numbers(Whole()),
    "The number enrolled: 100,200,300 or 50:500:50.",
    default_help="a published trial's own",
    label="Number enrolled",
)
SWEEP = Option(
    "sweep",
    KeyedNumbers(),
    "Vary a dotted key of the design, or attrition, correlation, alpha, min-delta, effect-size, "
    "response-rate, cluster-size, icc, size-cv, horizon or margin, as in attrition=0:0.3:0.1.",
    section=Section.WHAT_IF,
    repeatable=True,  # So that a second is refused, and does not replace the first unseen.
)
OPTIMIZE_ALLOCATION = Option(
    "optimize_allocation",
    Switch(),
    "Find the randomisation probabilities that need the fewest, whichever regime is best.",
    default=False,
    section=Section.ALLOCATION,
)
ALLOCATION_FLOOR = Option(
    "allocation_floor",
    Number(0.05, 1, "[]"),
    "Keep each probability at or above this multiple of its equal share.",
    default=0.5,
    section=Section.ALLOCATION,
)
SIMULATE = Option(
    "simulate",
    Switch(),
    "Also find the answer by simulating the planned analysis.",
    default=False,
    section=Section.SIMULATION,
)
REPS = Option(
    "reps", Whole(100), "Simulated trials at each size.", default=10_000, section=Section.SIMULATION
)
SIMULATED_CHECK = (SIMULATE, REPS, common.JOBS)
