"""The options that say how to read and analyse a trial's file, for ``analyze`` and ``pilot``."""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smartsim import choices
from studies.cli import options

if TYPE_CHECKING:
    from estimators.analysis import Analysis

_NAMES = options.NameList()
trial_options = options.together(
    click.argument("data"),
    click.option(
        "--outcome",
        required=True,
        help="The outcome's column, or one for each visit, as in Y0,Y1,Y2.",
    ),
    click.option("--design", help="A design file, or a built-in name."),
    click.option(
        "--treatments",
        type=_NAMES,
        help="In place of --design: the randomised columns in time order, as in A1,A2.",
    ),
    click.option("--tailoring", type=_NAMES, help="The columns that decide later options."),
    click.option(
        "--rerandomized",
        multiple=True,
        help="Who was randomised again, if the others' later treatment is not blank: R=0, or a "
        "0/1 column. Repeatable.",
    ),
    click.option("--id-column", help="The column that identifies people, or several: site,id."),
    click.option("--sheet", help="The workbook's sheet, or the R file's table."),
    click.option(
        "--ended-early",
        is_flag=True,
        help="Keep the outcomes of those whose path ended early, as by death.",
    ),
    click.option("--cluster", type=_NAMES, help="The column that names each randomised cluster."),
    click.option(
        "--weight-by",
        type=click.Choice(choices.WEIGHT_BY),
        help="With --cluster: which count equally.  [default: people]",
    ),
    click.option("--times", type=options.NumberList(), help="When the visits were, as in 0,2,8."),
    click.option("--time-column", help="If each visit has a row: the column with its time."),
    click.option(
        "--randomized-at",
        type=options.NumberList(),
        help="With visits: when each stage was randomised, as in 0,2.",
    ),
    click.option("--event", help="The column that is 1 for an event, and 0 for a censored time."),
    click.option("--horizon", type=float, help="With --event: the time up to which to compare."),
    click.option(
        "--summary",
        type=click.Choice((*choices.VISIT_SUMMARY, *choices.SURVIVAL_SUMMARY)),
        help="What to compare.  [default: end for visits, rmst for events]",
    ),
    click.option(
        "--covariates",
        type=_NAMES,
        multiple=True,
        help="Once a stage: what is newly known before that randomisation. '' is nothing.",
    ),
    click.option(
        "--method",
        type=click.Choice(choices.METHOD),
        help="Inverse probability weighting, plain or augmented by regressions.  "
        "[default: aipw with covariates, working models or visits, else ipw]",
    ),
    click.option(
        "--working-model",
        "working_models",
        multiple=True,
        metavar="FORMULA",
        help="Once a stage: AIPW's regression, as in 'A1 * O11 + O12'.",
    ),
    click.option(
        "--msm",
        metavar="FORMULA|FILE",
        help="The marginal structural model: 'A1 + A2', or a matrix with a row for each regime.  "
        "[default: saturated]",
    ),
    click.option(
        "--probabilities",
        type=click.Choice(choices.PROBABILITIES),
        help="Where the randomisation probabilities come from.  "
        "[default: design, or observed with --event]",
    ),
    click.option(
        "--variance",
        type=click.Choice(choices.VARIANCE),
        default="corrected",
        help="The plain sandwich variance is too small in small trials.",
    ),
    click.option(
        "--scale",
        type=click.Choice(choices.SCALE),
        help="What the estimates are.  [default: risk for a 0/1 outcome, else mean]",
    ),
    click.option(
        "--dropout",
        type=click.Choice(choices.DROPOUT),
        default="refuse",
        help="What to do about incomplete records.",
    ),
    options.lower_is_better,
    options.alpha,
)
_MATRIX_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def analysis_from(flags: dict[str, Any]) -> "Analysis":
    """Analyse the file as the shared options say."""
    import estimators

    if (msm := flags["msm"]) and _names_a_file(msm):
        from estimators.reading.msm_file import read_msm

        msm = read_msm(msm)
    return estimators.analyze(**flags | {"msm": msm})


def working(message: str) -> AbstractContextManager[object]:
    """Show on a terminal that a long step is running."""
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(message)


def _names_a_file(msm: str) -> bool:
    try:
        return msm.lower().endswith(_MATRIX_SUFFIXES) or Path(msm).is_file()
    except OSError:  # A formula can be too long for a file's name.
        return False
