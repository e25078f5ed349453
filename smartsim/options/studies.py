"""The options of simulation studies and of pilots."""

from smartsim.options import common
from smartsim.options.option import Option, Section
from smartsim.options.values import Choice, Number, Numbers, Source, Switch, Text, Whole

SIZES = Option("n", Numbers(Whole()), "Sample sizes, as in 100,200,300 or 50:500:50.")
REPS = Option("reps", Whole(), "Simulated trials at each size.", default=1000)
TARGET_MCSE = Option(
    "target_mcse", Number(1e-5, 0.5), "Run until the shares have this Monte Carlo error."
)
SCENARIO_DELTA = Option(
    "delta",
    Number(),
    "The effect size δ of a built-in scenario. 0 ties all regimes.",
    section=Section.SIMULATION,
)
EMPTY_PATHS = Option(
    "empty_paths",
    Choice({"fail": "Fail", "compare": "Compare"}),
    "Whether a trial with an empty path fails, or compares the regimes that are estimable.",
    default="fail",
)

SCHEDULER = Option(
    "scheduler",
    Source(),
    "Run on this Dask scheduler's workers.",
    section=Section.SIMULATION,
    metavar="ADDRESS",
)
RUN_FOLDER = Option(
    "out",
    Source(),
    "Save the run here as it goes. The same command resumes it.",
    section=Section.OUTPUT,
    metavar="DIR",
)
EXTEND = Option(
    "extend",
    Switch(),
    "Add to the saved run, and run only what is new.",
    default=False,
    section=Section.OUTPUT,
)
SHARD = Option(
    "shard",
    Source(),
    "Run only this part of the study, as in 3/50, in a folder of its own. Then use merge.",
    section=Section.SIMULATION,
    metavar="K/N",
)
OVERWRITE = Option(
    "overwrite",
    Switch(),
    "Replace earlier output that is different.",
    default=False,
    section=Section.OUTPUT,
)
RUN = (common.JOBS, SCHEDULER, RUN_FOLDER, EXTEND, OVERWRITE)
"""Where a study runs, and where it is saved."""

MEASURE = Option(
    "measure",
    Text(),
    "What to plot, such as bias.",
    default_help="power, or else best_kept",
    section=Section.FIGURE,
)
PLOT_KIND = Option(
    "kind",
    Choice({"lines": "Lines", "lollipop": "Lollipop", "zip": "Zip"}),
    "The kind of plot.",
    section=Section.FIGURE,
)
AGAINST = Option(
    "against",
    Text(),
    "Plot against n, scenario or this parameter.",
    section=Section.FIGURE,
    metavar="NAME",
)
PLOT_WHERE = Option(
    "where",
    Text(),
    "Plot only these rows, as in regime=2. Repeatable.",
    section=Section.FIGURE,
    repeatable=True,
    metavar="NAME=VALUE",
)
FIGURE = (MEASURE, PLOT_KIND, AGAINST, PLOT_WHERE)
"""What a study's figure shows."""

ASSURANCE = Option(
    "assurance",
    Number(0, 1),
    "The chance, over pilots, that the size reaches the power.",
    default=0.8,
)
RESAMPLES = Option(
    "resamples", Whole(0), "For the bootstrap.", default=1000, section=Section.SIMULATION
)
PER_PATH = Option("per_path", Whole(), "The fewest people wanted on any path.", default=3)
ACCURACY = Option(
    "accuracy", Number(0, 1), "The size is to be within this share of the truth.", default=0.2
)
PROBABILITY = Option("probability", Number(0, 1), "The chance of that.", default=0.8)
