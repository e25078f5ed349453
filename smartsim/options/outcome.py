"""The options of an outcome's parts. Each part lists its own, as the keys of its table."""

from smartsim.options.option import Option, Section
from smartsim.options.values import Choice, Number, Numbers, Text

MAX_CLUSTER_SIZE = 10_000

_NOT_NEGATIVE = Number(0, ends="[)")

FAMILY = Option(
    "family",
    Choice({"continuous": "Continuous", "binary": "Binary", "count": "Count"}),
    "What sort of number the outcome is.",
    default_help="the design's, or binary for a 0/1 outcome, and otherwise continuous",
    label="Outcome",
    section=Section.OUTCOME,
    key="family",
)
OUTCOME_NAME = Option(
    "outcome_name",
    Text(),
    "The outcome's name in sentences and figures, as in PHQ-9.",
    label="Name of the outcome",
    section=Section.OUTCOME,
    key="outcome_name",
)
OUTCOME_UNIT = Option(
    "outcome_unit",
    Text(),
    "Its unit, as in points.",
    label="Unit of the outcome",
    section=Section.OUTCOME,
    key="outcome_unit",
)
TIME_UNIT = Option(
    "time_unit",
    Text(),
    "The unit of time, as in weeks.",
    label="Unit of time",
    section=Section.OUTCOME,
    key="time_unit",
)
NAMING = (OUTCOME_NAME, OUTCOME_UNIT, TIME_UNIT)
"""What a design file may say at its top, besides the family and the direction."""

CLUSTER_SIZE = Option(
    "cluster_size",
    Number(1, MAX_CLUSTER_SIZE, "[]"),
    "Randomise clusters of so many people on average. Every size then counts clusters.",
    label="People in a cluster",
    hint="On average.",
    section=Section.CLUSTERS,
    key="clusters.size",
)
ICC = Option(
    "icc",
    Number(0, 1, "[]"),
    "The correlation of two people in one cluster, among the clusters on one path.",
    label="ICC",
    section=Section.CLUSTERS,
    key="clusters.icc",
)
SIZE_CV = Option(
    "size_cv",
    Number(0, 2, "[]"),
    "The SD of the cluster sizes, over their mean.",
    default=0.0,
    label="Variation in size",
    section=Section.CLUSTERS,
    key="clusters.size_cv",
)
WEIGHT_BY = Option(
    "weight_by",
    Choice({"people": "People", "clusters": "Clusters"}),
    "Whether people count equally, or clusters do.",
    default="people",
    label="Count equally",
    section=Section.CLUSTERS,
    key="clusters.weight_by",
)
CLUSTERS = (CLUSTER_SIZE, ICC, SIZE_CV, WEIGHT_BY)

TIMES = Option(
    "times",
    Numbers(rising=True),
    "The times of the visits, as in 0,2,8.",
    label="Times of the visits",
    hint="As in 0, 2, 8.",
    unit=TIME_UNIT,
    section=Section.TIME,
    key="visits.times",
)
RANDOMIZED_AT = Option(
    "randomized_at",
    Numbers(rising=True),
    "With visits: when each stage is randomised, as in 0,2.",
    label="Times of randomisation",
    hint="One for each stage.",
    unit=TIME_UNIT,
    section=Section.TIME,
    key="visits.randomized_at",
)
_VISIT_SUMMARIES = {
    "end": "The last visit",
    "change": "The change",
    "auc": "The area under the curve",
}
VISIT_SUMMARY = Option(
    "summary",
    Choice(_VISIT_SUMMARIES),
    "The last visit, the last less the first, or the area under the curve over its span.",
    default="end",
    label="Compare regimes on",
    key="visits.summary",
)
VISIT_CORRELATION = Option(
    "correlation",
    Number(0, 1, "[)"),
    "The correlation of one person's visits, within a path.",
    label="Correlation of visits",
    key="visits.correlation",
)
VISIT_STRUCTURE = Option(
    "structure",
    Choice({"exchangeable": "Same for all pairs", "ar1": "Fading, AR(1)"}),
    "Whether that correlation is the same for all pairs of visits, or shrinks with each step.",
    default="exchangeable",
    label="Its pattern",
    key="visits.structure",
)
BASELINE = Option(
    "baseline",
    Number(),
    "The mean at the first visit, if paths give only their last.",
    default_help="the last visit's average",
    label="Value at the start",
    unit=OUTCOME_UNIT,
    key="visits.baseline",
)
ONLY_IN_FILES = (VISIT_STRUCTURE, BASELINE)
"""The settings that a plan from an effect size has no keyword for."""

HORIZON = Option(
    "horizon",
    Number(0),
    "For survival: the time up to which regimes are compared.",
    label="Horizon",
    hint="Regimes are compared up to then.",
    unit=TIME_UNIT,
    section=Section.TIME,
    key="survival.horizon",
)
_SURVIVAL_SUMMARIES = {"rmst": "The restricted mean", "survival": "Survival at the horizon"}
SURVIVAL_SUMMARY = Option(
    "summary",
    Choice(_SURVIVAL_SUMMARIES),
    "The mean time without the event up to the horizon, or the chance of reaching it without.",
    default="rmst",
    label="Compare regimes on",
    key="survival.summary",
)
ACCRUAL = Option(
    "accrual",
    _NOT_NEGATIVE,
    "How long recruitment takes.",
    default=0.0,
    label="Accrual",
    unit=TIME_UNIT,
    key="survival.accrual",
)
FOLLOW_UP = Option(
    "follow_up",
    _NOT_NEGATIVE,
    "How long the trial goes on after the last person enters.",
    default_help="to the horizon",
    label="Follow-up",
    unit=TIME_UNIT,
    key="survival.follow_up",
)
LOSS = Option(
    "loss",
    _NOT_NEGATIVE,
    "The rate of loss to follow-up, per unit of time.",
    default=0.0,
    label="Loss to follow-up",
    key="survival.loss",
)

SUMMARY = Option(
    "summary",
    Choice(_VISIT_SUMMARIES | _SURVIVAL_SUMMARIES),
    "What to compare: the first three are for visits, and the last two for survival.",
    default_help="the design's, or else end or rmst",
    section=Section.TIME,
)
"""The one keyword and flag that stands for the summary of either schedule."""
