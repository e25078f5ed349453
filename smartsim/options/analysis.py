"""The options of ``analyze``: how to read a trial's file, and how to estimate."""

from dataclasses import replace

from smartsim.options import common, outcome
from smartsim.options.option import Option, Section
from smartsim.options.values import Choice, NamedNumbers, Names, Numbers, Source, Switch, Text

OUTCOME = Option(
    "outcome",
    Source(),
    "The outcome's column, or one for each visit, as in Y0,Y1,Y2. For an event, its time.",
    required=True,
    metavar="NAMES",
)
TREATMENTS = Option(
    "treatments",
    Names(),
    "In place of a design: the randomised columns in time order, as in A1,A2. The design is then "
    "inferred, with equal allocation.",
)
TAILORING = Option("tailoring", Names(), "The columns that decide later options.")
RERANDOMIZED = Option(
    "rerandomized",
    Text(),
    "Who was randomised again, if the others' later treatment is not blank: R=0, or a 0/1 column. "
    "Repeatable.",
    section=Section.FILE,
    repeatable=True,
)
ID_COLUMN = Option(
    "id_column",
    Source(),
    "The column that identifies people, or several: site,id.",
    section=Section.FILE,
    metavar="NAMES",
)
SHEET = Option(
    "sheet", Source(), "The workbook's sheet, or the R file's table.", section=Section.FILE
)
WHERE = Option(
    "where",
    Text(),
    "Keep these rows, as in PARAMCD=PHQ9, site!=3, or DTYPE= for a blank. A row must meet the "
    "conditions on every column, and one of those on each.",
    section=Section.FILE,
    repeatable=True,
    metavar="COLUMN=VALUE",
)
FREQUENCY = Option(
    "frequency",
    Source(),
    "The column that says how many people each row stands for.",
    section=Section.FILE,
    metavar="COLUMN",
)
NOT_RANDOMIZED = Option(
    "not_randomized",
    Text(),
    "A later treatment's code that means not randomised, as in A2=0. It is read as a blank.",
    section=Section.FILE,
    repeatable=True,
    metavar="COLUMN=CODE",
)
ENDED_EARLY = Option(
    "ended_early",
    Switch(),
    "Keep the outcomes of those whose path ended early, as by death.",
    default=False,
    section=Section.MISSING,
)
CLUSTER = Option(
    "cluster", Names(), "The column that names each randomised cluster.", section=Section.CLUSTERS
)
TIME_COLUMN = Option(
    "time_column",
    Source(),
    "If each visit has a row: the column with its time.",
    section=Section.TIME,
    metavar="COLUMN",
)
EXPOSURE = Option(
    "exposure",
    Names(),
    "For a count: the column with the time or units that it was counted over, or one for each "
    "visit. Regimes are then compared on their rates.",
    section=Section.OUTCOME,
    metavar="COLUMN",
)
EVENT = Option(
    "event",
    Source(),
    "The column that is 1 for an event and 0 for a censored time; or a column with the value that "
    "is the event, as in CNSR=0 or status=Dead.",
    section=Section.TIME,
    metavar="COLUMN[=VALUE]",
    repeatable=True,
)
RANDOMIZED_AT = replace(
    outcome.RANDOMIZED_AT,
    type=NamedNumbers(),
    help="When each stage was randomised, as in 0,2: with visits, or with weights for censoring. "
    "With an event, an entry may be a column of times.",
)
TIMES = replace(
    outcome.TIMES,
    type=NamedNumbers(),
    help="The times of the visits, as in 0,2,8. With a time column only these visits are used, "
    "and an entry may give a name its time, as in Baseline=0,Final=8.",
)

COVARIATES = Option(
    "covariates",
    Names(),
    "Once a stage: what is newly known before that randomisation. '' is nothing, and "
    "C(site) takes a numeric code as a category.",
    section=Section.ESTIMATION,
    repeatable=True,
)
METHOD = Option(
    "method",
    Choice({"ipw": "IPW", "aipw": "AIPW"}),
    "Inverse probability weighting, plain or augmented by regressions.",
    default_help="aipw with covariates, working models or visits, else ipw",
    section=Section.ESTIMATION,
)
WORKING_MODELS = Option(
    "working_models",
    Source(),
    "Once a stage: AIPW's regression, as in 'A1 * O11 + O12'.",
    section=Section.ESTIMATION,
    repeatable=True,
    metavar="FORMULA",
    spelling="--working-model",
)
MSM = Option(
    "msm",
    Source(),
    "The marginal structural model: 'A1 + A2', or a matrix with a row for each regime.",
    default_help="saturated",
    section=Section.ESTIMATION,
    metavar="FORMULA|FILE",
)
PROBABILITIES = Option(
    "probabilities",
    Choice({"design": "Planned probabilities", "observed": "Observed shares", "modelled": "Model"}),
    "Where the randomisation probabilities come from.",
    default_help="design, or observed for survival",
    label="Weight by",
    section=Section.ESTIMATION,
)
PROBABILITY_COLUMNS = Option(
    "probability_columns",
    Names(),
    "For each stage, the column with the chance that each person had of the treatment they got, "
    "as under adaptive randomisation.",
    section=Section.ESTIMATION,
)
VARIANCE = Option(
    "variance",
    Choice({"corrected": "Corrected", "sandwich": "Sandwich"}),
    "The plain sandwich variance is too small in small trials.",
    default="corrected",
    section=Section.ESTIMATION,
)
IGNORE_SKEWNESS = Option(
    "ignore_skewness",
    Switch(),
    "Give plain t limits and tests: the corrected variance and its degrees of freedom, with no "
    "allowance for a rare or skewed outcome.",
    default=False,
    section=Section.ESTIMATION,
)
SCALE = Option(
    "scale",
    Choice({"mean": "Mean", "risk": "Risk", "log-odds": "Log odds", "log": "Log"}),
    "What the estimates are. On the last two, comparisons are ratios.",
    default_help="risk for a 0/1 outcome, else mean",
    section=Section.ESTIMATION,
)
DROPOUT = Option(
    "dropout",
    Choice({"refuse": "Refuse", "complete-cases": "Complete cases", "weight": "Weight"}),
    "What to do about incomplete records. Weighting assumes that they are missing at random.",
    default="refuse",
    section=Section.MISSING,
)
CENSORING = Option(
    "censoring",
    Choice({"independent": "Independent", "weight": "Weight"}),
    "For a time to an event. Weighting lets censoring depend on the path so far and on the "
    "covariates. It needs the times of randomisation.",
    default="independent",
    section=Section.MISSING,
)
DROPOUT_COVARIATES = Option(
    "dropout_covariates",
    Names(),
    "Once a stage: the covariates of the model of dropout or censoring, if it has its own.",
    default_help="the covariates",
    section=Section.MISSING,
    repeatable=True,
)

IMPUTATION = Option(
    "imputation",
    Source(),
    "If the file stacks imputed copies: the column that numbers them. They are pooled by Rubin's "
    "rules. Copy 0 is the original, and is left out.",
    section=Section.MISSING,
    metavar="COLUMN",
)
SHIFT = Option(
    "shift",
    Numbers(),
    "Suppose that the missing outcomes were so much higher than dropout at random implies, as in "
    "-2,0,2,4, and find the tipping point.",
    section=Section.MISSING,
)
SHIFT_AMONG = Option(
    "shift_among",
    Text(),
    "Whose missing outcomes are shifted, as in A1=CBT.",
    default_help="everyone's",
    section=Section.MISSING,
)
SUBGROUP = Option(
    "subgroup",
    Source(),
    "A baseline category: give the results within each level, and test for interaction. "
    "Repeatable.",
    section=Section.COMPARISONS,
    repeatable=True,
    metavar="COLUMN",
)

RECORDS = (TREATMENTS, TAILORING, RERANDOMIZED, NOT_RANDOMIZED, ID_COLUMN, SHEET, WHERE, FREQUENCY)
"""How to find each person's path in a file."""

MEASUREMENT = (
    outcome.FAMILY,
    EXPOSURE,
    PROBABILITY_COLUMNS,
    ENDED_EARLY,
    CLUSTER,
    outcome.WEIGHT_BY,
    TIMES,
    TIME_COLUMN,
    RANDOMIZED_AT,
    EVENT,
    outcome.HORIZON,
    outcome.SUMMARY,
)
"""How the outcome was measured, and in whom."""

ESTIMATOR = (
    COVARIATES,
    METHOD,
    WORKING_MODELS,
    MSM,
    PROBABILITIES,
    VARIANCE,
    IGNORE_SKEWNESS,
    SCALE,
    DROPOUT,
    CENSORING,
    DROPOUT_COVARIATES,
)
"""The fields of ``Estimator``."""

PRIMARY_AIM = (common.AIM, common.REGIMES, common.AMONG, common.MARGIN)

ONE_TRIAL = (
    common.DESIGN,
    *RECORDS,
    *MEASUREMENT,
    *outcome.NAMING,
    *ESTIMATOR,
    common.LOWER_IS_BETTER,
    common.ALPHA,
)
"""The flags of every command that analyses a file."""

ANALYZE = (*ONE_TRIAL, *PRIMARY_AIM, SUBGROUP, IMPUTATION, SHIFT, SHIFT_AMONG)
"""The keywords of ``analyze``."""
